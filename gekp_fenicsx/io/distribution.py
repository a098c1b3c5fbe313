"""From a triangulation on rank 0 to a distributed DOLFINx mesh with its groups."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import entities_to_geometry

from gekp_fenicsx.geometry.shapes import create_triangle_mesh
from gekp_fenicsx.geometry.tagged import Group, TaggedMesh
from gekp_fenicsx.io.checks import Reals
from gekp_fenicsx.io.formats.raw import Indices, RawGroup, search
from gekp_fenicsx.io.triangulation import Triangulation, edge_keys
from gekp_fenicsx.parallel import local_size


class SerialMesh(NamedTuple):
    """A whole mesh with its numbered groups."""

    triangulation: Triangulation
    edge_groups: list[RawGroup]
    cell_groups: list[RawGroup]


def distribute(comm: MPI.Comm, serial: SerialMesh | None) -> TaggedMesh:
    """Share out the mesh that rank 0 holds. Collective; the other ranks pass ``None``."""
    cells, x = np.empty((0, 3), np.int64), np.empty((0, 2))
    if serial is not None:
        cells, x = serial.triangulation.cells, serial.triangulation.nodes.x
    mesh = create_triangle_mesh(comm, x, cells)

    mesh.topology.create_connectivity(1, 2)
    edges = np.arange(local_size(mesh.topology.index_map(1)), dtype=np.int32)
    ends = mesh.geometry.input_global_indices[entities_to_geometry(mesh, 1, edges)]
    held = comm.gather((edge_keys(ends.reshape(-1, 2)), mesh.topology.original_cell_index))
    shares = None if serial is None or held is None else [_share(serial, *part) for part in held]
    return TaggedMesh(mesh, *comm.scatter(shares))


def _share(
    serial: SerialMesh, keys: Indices, cells: Indices
) -> tuple[list[Group], list[Group], Reals | None]:
    """The groups and bulges of a rank that holds these edges and cells."""
    edges = np.searchsorted(serial.triangulation.edge_keys, keys)
    bulges = serial.triangulation.bulges
    return (
        _localised(serial.edge_groups, edges),
        _localised(serial.cell_groups, cells),
        None if bulges is None else bulges[edges],
    )


def _localised(groups: list[RawGroup], held: Indices) -> list[Group]:
    order = np.argsort(held).astype(np.int32)
    known = held[order]
    local = []
    for group in groups:
        positions, found = search(known, group.members)
        local.append(Group(group.number or 0, group.name, np.sort(order[positions[found]])))
    return local
