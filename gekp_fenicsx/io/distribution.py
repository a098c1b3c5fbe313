"""From a triangulation on rank 0 to a distributed DOLFINx mesh with its groups."""

from collections.abc import Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh, entities_to_geometry
from numpy.typing import NDArray

from gekp_fenicsx.geometry.curves import exact_curves
from gekp_fenicsx.geometry.shapes import create_triangle_mesh
from gekp_fenicsx.geometry.tagged import Group, TaggedMesh
from gekp_fenicsx.io.checks import Reals
from gekp_fenicsx.io.formats.raw import Indices, RawGroup, search
from gekp_fenicsx.io.triangulation import Triangulation, edge_keys
from gekp_fenicsx.parallel import local_size


class SerialMesh(NamedTuple):
    """A whole mesh with its numbered groups, and what is known of its shape.

    Attributes:
        paths: For an outline, the keys of its curved edges, and their points at the `NODES`.
        pieces: For an outline, the keys of the edges on its lines, and their pieces' numbers.
    """

    triangulation: Triangulation
    edge_groups: list[RawGroup]
    cell_groups: list[RawGroup]
    point_groups: Sequence[RawGroup] = ()
    junctions: Indices | None = None
    within_curves: Indices | None = None
    paths: tuple[Indices, Reals] | None = None
    pieces: tuple[Indices, Indices] | None = None


def distribute(comm: MPI.Comm, serial: SerialMesh | None) -> TaggedMesh:
    """Share out the mesh that rank 0 holds. Collective; the other ranks pass ``None``."""
    cells, x = np.empty((0, 3), np.int64), np.empty((0, 2))
    if serial is not None:
        cells, x = serial.triangulation.cells, serial.triangulation.nodes.x
    mesh = create_triangle_mesh(comm, x, cells)

    cells = mesh.topology.original_cell_index
    held = comm.gather(
        (_input_vertices(mesh, 0).ravel(), edge_keys(_input_vertices(mesh, 1)), cells)
    )
    shares = None if serial is None or held is None else [_share(serial, *part) for part in held]
    fields = comm.scatter(shares)
    paths = fields.pop("paths")
    return TaggedMesh(mesh, **fields, curves=paths and exact_curves(mesh, *paths))


def _input_vertices(mesh: Mesh, dim: int) -> Indices:
    """The vertices of each local entity, as rank 0 numbered them."""
    mesh.topology.create_connectivity(dim, 2)
    entities = np.arange(local_size(mesh.topology.index_map(dim)), dtype=np.int32)
    nodes = entities_to_geometry(mesh, dim, entities)
    return mesh.geometry.input_global_indices[nodes].reshape(-1, dim + 1)


def _share(
    serial: SerialMesh, vertices: Indices, keys: Indices, cells: Indices
) -> dict[str, object]:
    """The fields of the ``TaggedMesh`` of a rank that holds these vertices, edges and cells."""
    edges, bulges = (
        np.searchsorted(serial.triangulation.edge_keys, keys),
        serial.triangulation.bulges,
    )

    def among(listed: Indices | None) -> NDArray[np.int32] | None:
        return (
            None if listed is None else np.flatnonzero(np.isin(vertices, listed)).astype(np.int32)
        )

    paths = None
    if serial.paths is not None:
        _, here, there = np.intersect1d(keys, serial.paths[0], return_indices=True)
        paths = here, serial.paths[1][there]
    pieces = None
    if serial.pieces is not None:
        _, here, there = np.intersect1d(keys, serial.pieces[0], return_indices=True)
        pieces = np.full(len(keys), -1)
        pieces[here] = serial.pieces[1][there]
    return {
        "edge_groups": _localised(serial.edge_groups, edges),
        "cell_groups": _localised(serial.cell_groups, cells),
        "bulges": None if bulges is None else bulges[edges],
        "point_groups": _localised(serial.point_groups, vertices),
        "junctions": among(serial.junctions),
        "within_curves": among(serial.within_curves),
        "paths": paths,
        "pieces": pieces,
    }


def _localised(groups: Sequence[RawGroup], held: Indices) -> list[Group]:
    order = np.argsort(held).astype(np.int32)
    known = held[order]
    local = []
    for group in groups:
        positions, found = search(known, group.members)
        local.append(Group(group.number or 0, group.name, np.sort(order[positions[found]])))
    return local
