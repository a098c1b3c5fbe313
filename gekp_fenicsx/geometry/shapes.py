"""The built-in meshes, and meshes made from arrays."""

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as dmesh
from numpy.typing import NDArray

from gekp_fenicsx.fem.compat import cell_partitioner, create_mesh
from gekp_fenicsx.geometry.cells import boundary_edges, edge_ends
from gekp_fenicsx.geometry.tagged import Group, TaggedMesh


def unit_square(comm: MPI.Comm, n: int) -> TaggedMesh:
    """The unit square in 2n² cells, with edges ``left``, ``right``, ``bottom`` and ``top``."""
    partitioner = cell_partitioner() if comm.size > 1 else None
    mesh = dmesh.create_unit_square(comm, n, n, dtype=np.float64, partitioner=partitioner)
    edges = boundary_edges(mesh)
    x, y = edge_ends(mesh, edges).mean(axis=1).T
    distances = {"left": x, "right": 1 - x, "bottom": y, "top": 1 - y}
    groups = [
        Group(number, name, edges[distance < 0.25 / n])
        for number, (name, distance) in enumerate(distances.items(), 1)
    ]
    return TaggedMesh(mesh, groups)


def unit_disc(comm: MPI.Comm, n: int) -> TaggedMesh:
    """The unit disc in n rings and 6n² cells, with the edge ``rim``."""
    # Each rank makes its share of the rings, so none holds the whole mesh.
    rings = np.array_split(np.arange(n + 1), comm.size)[comm.rank]
    ring, place = _expand(rings, np.maximum(6 * rings, 1))
    angle = 2 * np.pi * place / np.maximum(6 * ring, 1)
    points = (ring / n * np.array([np.cos(angle), np.sin(angle)])).T

    ring, place = _expand(rings, 6 * rings)
    inner = place - place // np.maximum(ring, 1)
    outward = [_node(ring, place), _node(ring, place + 1), _node(ring - 1, inner)]
    inward = [_node(ring - 1, inner), _node(ring, place + 1), _node(ring - 1, inner + 1)]
    within_sextant = (place + 1) % np.maximum(ring, 1) > 0
    cells = np.vstack([np.transpose(outward), np.transpose(inward)[within_sextant]])
    mesh = create_triangle_mesh(comm, points, cells)

    rim = boundary_edges(mesh)
    edge_map = mesh.topology.index_map(1)
    bulges = np.zeros((edge_map.size_local + edge_map.num_ghosts, 2))
    middle = edge_ends(mesh, rim).mean(axis=1)
    bulges[rim] = middle / np.linalg.norm(middle, axis=1, keepdims=True) - middle
    return TaggedMesh(mesh, [Group(1, "rim", rim)], bulges=bulges)


def _expand(rings: NDArray[np.int64], counts: NDArray[np.int64]) -> tuple[NDArray[np.int64], ...]:
    """The ring of every item, and its place on that ring."""
    starts = np.cumsum(counts) - counts
    return np.repeat(rings, counts), np.arange(counts.sum()) - np.repeat(starts, counts)


def _node(ring: NDArray[np.int64], place: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.where(ring > 0, 1 + 3 * ring * (ring - 1) + place % np.maximum(6 * ring, 1), 0)


def create_triangle_mesh(
    comm: MPI.Comm, points: NDArray[np.float64], cells: NDArray[np.int64]
) -> dmesh.Mesh:
    """Distribute a mesh whose points are numbered through the ranks in turn."""
    return create_mesh(comm, points, cells)
