"""Geometric checks of a triangulation: what is refused, and what earns a note."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.io.formats.raw import Indices

Reals = NDArray[np.float64]

# Powers of the cell size down to h⁻⁶ must stay far from overflow.
_SIZES = (1e-30, 1e30)
# Out-of-plane deviation over the plate's size.
_FLATNESS = 1e-6
# A triangle's height over its longest side.
_FLAT, _SLENDER = 1e-8, 1e-4
# A distance over the length of the nearby edge.
_TOUCHING = 1e-4
_NEIGHBOURS = 12


@dataclass(frozen=True)
class Nodes:
    """Points in the plane, with the file's numbers for use in messages."""

    x: Reals
    numbers: Indices

    def describe(self, nodes: Indices) -> str:
        """Say which nodes these are, and where."""
        x, y = self.x[nodes].mean(axis=0)
        return f"{', '.join(map(str, self.numbers[nodes]))} near ({x:.9g}, {y:.9g})"

    def examples(self, rows: Indices) -> str:
        """Describe the first few of these sets of nodes, and count the rest."""
        more = f"; and {len(rows) - 3:,} more" if len(rows) > 3 else ""
        return "nodes " + "; ".join(map(self.describe, rows[:3])) + more


def cross(a: Reals, b: Reals) -> Reals:
    """The cross product of plane vectors, along the last axis."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def length(vectors: Reals) -> Reals:
    """The length of plane vectors, along the last axis."""
    return np.hypot(vectors[..., 0], vectors[..., 1])


def round_off(x: Reals) -> float:
    """A distance that coordinates of this size, printed to 16 digits, cannot resolve."""
    return 8 * float(np.spacing(np.abs(x).max()))


def plane_axes(points: Reals, numbers: Indices, notes: list[str]) -> list[int]:
    """The two coordinates that vary over the plate."""
    if points.shape[1] not in (2, 3):
        raise InputError(f"its nodes have {points.shape[1]} coordinates; give two or three")
    wrong = ~(np.abs(points) <= _SIZES[1]).all(axis=1)
    if wrong.any():
        raise InputError(
            f"node {numbers[wrong][0]} has the coordinates {points[wrong][0].tolist()}; "
            f"each must be finite (not NaN), and at most {_SIZES[1]:g} in size"
        )
    extent = np.ptp(points, axis=0)
    if extent.max() < _SIZES[0]:
        raise InputError(
            f"the mesh is {extent.max():g} across; rescale it to {_SIZES[0]:g} or more"
        )
    if points.shape[1] == 2:
        return [0, 1]
    tolerance = _FLATNESS * extent.max()
    constant = [extent[k] <= tolerance + round_off(points[:, k]) for k in range(3)]
    if constant[2]:
        return [0, 1]
    if constant[0] or constant[1]:
        plane = "xz" if constant[1] else "yz"
        notes.append(f"the mesh lies in the {plane} plane; its {' and '.join(plane)} are x and y")
        return ["xy".index(plane[0]), 2]
    centred = points - points.mean(axis=0)
    deviation = np.ptp(centred @ np.linalg.eigh(centred.T @ centred).eigenvectors[:, 0])
    if deviation <= tolerance + round_off(points):
        raise InputError("the mesh lies in a tilted plane; rotate it into the xy plane")
    raise InputError(
        f"the mesh is not flat: it is bent out of its plane by {deviation:.3g}, over a size of "
        f"{extent.max():.3g}; a plate needs a flat mid-surface, with one z for all nodes"
    )


def check_shapes(nodes: Nodes, cells: Indices) -> Iterator[str]:
    """Refuse triangles without area, and yield notes on those that cost accuracy."""
    sides = nodes.x[np.roll(cells, -1, axis=1)] - nodes.x[cells]
    longest = length(sides).max(axis=1)
    height = np.abs(cross(sides[:, 0], sides[:, 1])) / np.maximum(longest, _SIZES[0])
    noise = round_off(nodes.x)
    if len(flat := cells[height <= _FLAT * longest + noise]):
        raise InputError(
            f"it has flat (degenerate) triangles, with no area: {nodes.examples(flat)}; "
            "mesh the surface again"
        )
    if len(slender := cells[height < _SLENDER * longest]):
        yield (
            f"some triangles are over {1 / _SLENDER:,.0f} times as long as high, which costs "
            f"accuracy: {nodes.examples(slender)}"
        )
    if noise > 1e-4 * longest.min():
        yield (
            "the mesh is so far from the origin that its coordinates fix the smallest cells "
            "to five digits or fewer; move it nearer"
        )


def check_edges(nodes: Nodes, cells: Indices, edges: Indices, cell_edges: Indices) -> None:
    """Refuse counter-clockwise cells that do not lie side by side."""
    sharing = np.bincount(cell_edges.ravel())
    if len(crowded := edges[sharing > 2]):
        raise InputError(
            f"three or more cells share an edge (non-manifold): {nodes.examples(crowded)}; "
            "remove the surfaces that overlap or branch off"
        )
    # Two neighbours run along their common edge in opposite directions.
    directions = np.sign(np.roll(cells, -1, axis=1) - cells)
    if len(folded := edges[np.abs(np.bincount(cell_edges.ravel(), directions.ravel())) > 1]):
        raise InputError(
            f"cells are folded over their neighbours and overlap: {nodes.examples(folded)}; "
            "mesh the surface again"
        )


def check_overlap(nodes: Nodes, cells: Indices, outer: Indices) -> None:
    """Refuse pieces that lie on one another: the rim of one then runs over the other."""
    corners = nodes.x[cells]
    centres = corners.mean(axis=1)
    _, near = _nearest(centres, centres[outer], _NEIGHBOURS)
    rays = corners[near] - centres[outer, None, None]
    covering = (cross(rays, np.roll(rays, -1, axis=2)) >= 0).all(axis=2) & (near != outer[:, None])
    if len(covered := cells[outer[covering.any(axis=1)]]):
        raise InputError(
            f"cells overlap: {nodes.examples(covered)}; "
            "cut one surface out of the other (in Gmsh, with BooleanFragments)"
        )


def boundary_notes(nodes: Nodes, boundary: Indices) -> Iterator[str]:
    """Notes on boundary edges that touch, as a slit or a forgotten merge leaves them."""
    vertices, valence = np.unique(boundary, return_counts=True)
    x, start = nodes.x[vertices], nodes.x[boundary[:, 0]]
    tangent = nodes.x[boundary[:, 1]] - start
    size = np.full(len(nodes.x), np.inf)
    np.minimum.at(size, boundary, length(tangent)[:, None])

    distance, near = _nearest(x, x, 2)
    pairs = np.sort(vertices[near[distance[:, 1] <= _TOUCHING * size[vertices]]], axis=1)
    if len(pairs):
        yield (
            f"coincident nodes are not merged, so the plate has a slit there: "
            f"{nodes.examples(np.unique(pairs, axis=0))}; if none is meant, merge them "
            "(in Gmsh, with Coherence)"
        )

    _, near = _nearest(start + tangent / 2, x, _NEIGHBOURS)
    offset, tangent = x[:, None] - start[near], tangent[near]
    squared = (tangent**2).sum(axis=2)
    along, across = (offset * tangent).sum(axis=2) / squared, cross(tangent, offset) / squared
    within = (np.abs(along - 0.5) < 0.5 - _TOUCHING) & (np.abs(across) < _TOUCHING)
    if len(hanging := vertices[within.any(axis=1)]):
        yield (
            f"hanging nodes lie within the side of another cell, so the plate has a slit there: "
            f"{nodes.examples(hanging[:, None])}; if none is meant, make the mesh conforming"
        )
    elif len(pinched := vertices[valence > 2]):
        yield (
            f"parts of the plate touch at a point, where they share deflection and slope: "
            f"{nodes.examples(pinched[:, None])}"
        )


def _nearest(points: Reals, queries: Reals, count: int) -> tuple[Reals, Indices]:
    from scipy.spatial import KDTree

    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    return tree.query(queries, range(1, min(count, len(points)) + 1))
