"""The connected pieces of a distributed mesh."""

import numpy as np
from dolfinx.mesh import Mesh
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gekp_fenicsx.geometry.cells import Indices, incident
from gekp_fenicsx.parallel import local_size, sum_shared


def label_pieces(mesh: Mesh) -> tuple[int, Indices]:
    """The number of pieces, and the piece of each local vertex. Collective."""
    comm, vertex_map = mesh.comm, mesh.topology.index_map(0)
    count, labels = _components(local_size(vertex_map), incident(mesh, 1, 0))
    counts = comm.allgather(count)
    labels = labels + sum(counts[: comm.rank])

    # Each ghost joins a piece of this rank to a piece of its owner.
    owned = np.arange(vertex_map.size_local)
    by_owner = sum_shared(vertex_map, owned, labels[owned]).astype(np.int64)
    joins = np.unique(np.column_stack([labels, by_owner])[len(owned) :], axis=0)
    count, merged = _components(sum(counts), np.vstack(comm.allgather(joins)))
    return count, merged[labels]


def _components(size: int, pairs: Indices) -> tuple[int, Indices]:
    graph = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))
    return connected_components(graph, directed=False)
