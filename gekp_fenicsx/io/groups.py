"""From the sets of a file to numbered groups of edges and of cells."""

import unicodedata
from collections import Counter
from dataclasses import replace

import numpy as np

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.io.formats.raw import Indices, RawGroup, RawMesh, Shape, search
from gekp_fenicsx.io.triangulation import Triangulation, edge_keys

_NO_LINE, _STRAY = -1, -2


def cell_groups(raw: RawMesh, mesh: Triangulation) -> list[RawGroup]:
    """The groups that have cells, with cell indices as their members."""
    groups = []
    for group in raw.groups:
        cells = np.unique(mesh.element_cells[group.members])
        groups.append(replace(group, members=cells[cells >= 0]))
    return _numbered(groups, "cell", raw.notes)


def edge_groups(raw: RawMesh, mesh: Triangulation) -> list[RawGroup]:
    """The groups that have edges, with edge indices as their members."""
    element_edges = np.full(raw.element_count, _NO_LINE)
    for block in raw.blocks:
        if block.shape == Shape.LINE:
            edges, found = search(mesh.edge_keys, edge_keys(mesh.vertices(block.nodes[:, :2])))
            element_edges[block.elements] = np.where(found, edges, _STRAY)

    groups = []
    for group in raw.groups:
        edges = element_edges[group.members]
        if stray := np.count_nonzero(edges == _STRAY):
            raw.notes.append(
                f"{stray:,} of the {np.count_nonzero(edges != _NO_LINE):,} lines of group "
                f"{group.name or group.number!r} are no edges of cells, and are left out; embed "
                "an inner curve in its surface (in Gmsh, with Curve{…} In Surface{…})"
            )
        groups.append(replace(group, members=np.unique(edges[edges >= 0])))

    # Lines say which edges are meant better than nodes of the same name do.
    taken = {str(group.name).lower() for group in groups if len(group.members)}
    for group in raw.node_sets:
        if str(group.name).lower() not in taken:
            groups.append(replace(group, members=_traced_edges(mesh, group.members)))
    return _numbered(groups, "edge", raw.notes)


def _traced_edges(mesh: Triangulation, numbers: Indices) -> Indices:
    """The edges along a set of nodes; none if it fills an area or has lone points."""
    vertices, edges = mesh.vertices(numbers), mesh.edges
    listed, inner = np.zeros(len(mesh.nodes.x), bool), np.ones(len(mesh.nodes.x), bool)
    listed[vertices[vertices >= 0]] = True
    inner[edges[mesh.on_boundary]] = False
    # An inner edge between two boundary nodes only cuts a corner.
    chosen = listed[edges].all(axis=1) & (mesh.on_boundary | inner[edges].any(axis=1))
    fills_area = np.any(listed[mesh.cells].all(axis=1) & inner[mesh.cells].any(axis=1))
    if fills_area or len(np.unique(edges[chosen])) < np.count_nonzero(listed):
        return np.empty(0, np.int64)
    return np.flatnonzero(chosen)


def _numbered(groups: list[RawGroup], noun: str, notes: list[str]) -> list[RawGroup]:
    """Drop empty groups, and give a new number to each that has none of its own."""
    groups = [group for group in groups if len(group.members)]
    claims = Counter(group.number for group in groups if group.number is not None)
    if shared := {group.array for group in groups if claims[group.number or 0] > 1} - {None}:
        notes.append(
            f"the arrays {', '.join(sorted(map(repr, shared)))} give the same number to "
            f"different {noun} groups; name such a group as ARRAY:NUMBER"
        )
    last = max([0, *claims])
    numbered = []
    for group in groups:
        if group.number is None or claims[group.number] > 1:
            last += 1
            group = replace(group, number=last, name=group.name or f"{group.array}:{group.number}")
        # A keyboard gives an accented letter as one character; macOS may store two.
        name = group.name and unicodedata.normalize("NFC", group.name)
        numbered.append(replace(group, name=name))
    if max([last, *map(abs, claims)]) >= 2**31:
        raise InputError(f"its {noun} groups have numbers past 32 bits; renumber them")
    return sorted(numbered, key=lambda group: group.number or 0)
