"""Distributed PETSc matrices and vectors, from arrays that each rank holds."""

from collections.abc import Iterable

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from dolfinx.common import IndexMap
from scipy import sparse

from gekp_fenicsx.geometry.cells import Array, Indices
from gekp_fenicsx.lifetimes import petsc_comm

#: Rows, columns and entries of dense blocks, each as ``[block, ...]``
Blocks = tuple[Indices, Indices, Array]


def global_indices(index_map: IndexMap) -> Indices:
    """The global number of each owned and ghost entry."""
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts]).astype(
        PETSc.IntType
    )


def create_vector(comm: MPI.Comm, owned: Array) -> PETSc.Vec:
    """A vector with a copy of these owned entries."""
    vector = PETSc.Vec().createMPI((len(owned), None), comm=petsc_comm(comm))
    vector.array[:] = owned
    return vector


def from_rows(comm: MPI.Comm, rows: sparse.sparray, owned_columns: int) -> PETSc.Mat:
    """A matrix from each rank's rows, a SciPy array with global column numbers."""
    rows = sparse.csr_array(rows)
    rows.sum_duplicates()
    csr = [array.astype(PETSc.IntType, copy=False) for array in (rows.indptr, rows.indices)]
    sizes = (rows.shape[0], None), (owned_columns, rows.shape[1])
    return PETSc.Mat().createAIJ(sizes, csr=(*csr, rows.data), comm=petsc_comm(comm))


def upper_room(rows: Indices, columns: Indices, starts: Indices) -> Array:
    """How many entries each dense block adds to each of its rows in an upper triangle.

    Args:
        rows: The global rows of each block; -1 is none.
        columns: Its global columns, which may repeat; -1 is none.
        starts: The first row of each rank, and the number of all.

    Returns:
        The counts in the columns of the row's own rank, and in those of later ranks, as
        ``[2, block, row]``.
    """
    # With each block in a range of its own, one search serves all.
    offsets = (starts[-1] + 1) * np.arange(len(rows))[:, None]
    keys = np.sort(columns + offsets, axis=1).ravel()
    keys = keys[np.diff(keys, prepend=-2) > 0]
    first = np.searchsorted(keys, rows + offsets)
    last = np.searchsorted(keys, starts[-1] + offsets)
    border = last
    if len(starts) > 2:
        border = np.searchsorted(keys, starts[np.searchsorted(starts, rows, "right")] + offsets)
    return np.where(rows >= 0, np.broadcast_arrays(border - first, last - border), 0.0)


def from_blocks(
    comm: MPI.Comm, room: Array, blocks: Iterable[Blocks], upper: sparse.csr_array | None = None
) -> PETSc.Mat:
    """The upper triangle of a sum of dense blocks, in global numbers; -1 is left out. Collective.

    Args:
        comm: The communicator.
        room: For each owned row, the sums of the blocks' `upper_room`, as ``[2, row]``.
        blocks: The blocks.
        upper: This rank's rows of a further upper triangle to add.
    """
    size, matrix = room.shape[1], PETSc.Mat().create(petsc_comm(comm))
    total = comm.allreduce(size)
    matrix.setSizes([(size, total)] * 2, 1)
    matrix.setType(PETSc.Mat.Type.SBAIJ)
    # PETSc keeps a place for every diagonal entry.
    own, others = np.clip(room[0], 1, size), np.minimum(room[1], total - size)
    matrix.setPreallocationNNZ([each.astype(PETSc.IntType) for each in (own, others)])
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    if upper is not None:
        indices = (each.astype(PETSc.IntType) for each in (upper.indptr, upper.indices))
        matrix.setValuesCSR(*indices, upper.data, addv=True)
    return add_blocks(matrix, blocks)


def add_blocks(matrix: PETSc.Mat, blocks: Iterable[Blocks]) -> PETSc.Mat:
    """The same matrix, with such blocks added. Collective."""
    for rows, columns, values in blocks:
        indices = (each.astype(PETSc.IntType) for each in (rows, columns))
        matrix.setValuesRCV(*indices, values.reshape(len(rows), -1), addv=True)
    matrix.assemble()
    return matrix


def to_rows(matrix: PETSc.Mat) -> sparse.csr_array:
    """This rank's rows, as a SciPy array with global column numbers."""
    shape = matrix.getLocalSize()[0], matrix.getSize()[1]
    return sparse.csr_array(matrix.getValuesCSR()[::-1], shape=shape)


def in_global_columns(comm: MPI.Comm, block: sparse.sparray) -> sparse.csr_array:
    """The rows of a block-diagonal matrix, from each rank's square block."""
    sizes, block = comm.allgather(block.shape[0]), sparse.csr_array(block)
    arrays = block.data, block.indices + sum(sizes[: comm.rank]), block.indptr
    return sparse.csr_array(arrays, shape=(block.shape[0], sum(sizes)))


def sum_entries(
    comm: MPI.Comm, row_map: IndexMap, width: int, rows: Indices, columns: Indices, values: Array
) -> sparse.csr_array:
    """The owned rows of the sum of all ranks' entries. Collective.

    Args:
        comm: The communicator.
        row_map: The layout of the rows.
        width: The global number of columns.
        rows: Local rows, ghosts allowed.
        columns: Global columns.
        values: The entries. The last three are broadcast together.
    """
    rows, columns, values = (a.ravel() for a in np.broadcast_arrays(rows, columns, values))
    size = row_map.size_local
    if comm.size > 1:
        ghost = np.flatnonzero(rows >= size)
        owners = row_map.owners[rows[ghost] - size]
        sent = (ghost[owners == rank] for rank in range(comm.size))
        parts = comm.alltoall(
            [(row_map.ghosts[rows[k] - size], columns[k], values[k]) for k in sent]
        )
        theirs, their_columns, their_values = map(np.concatenate, zip(*parts, strict=True))
        theirs = (theirs - row_map.local_range[0]).astype(rows.dtype)
        rows = np.append(np.delete(rows, ghost), theirs)
        columns = np.append(np.delete(columns, ghost), their_columns)
        values = np.append(np.delete(values, ghost), their_values)
    return sparse.csr_array((values, (rows, columns)), shape=(size, width))


def stored_as(matrix: PETSc.Mat, storage: str) -> PETSc.Mat:
    """A symmetric matrix as ``"aij"``, or its upper triangle, ``"sbaij"``; it is used up."""
    if matrix.getType()[3:] == storage:
        return matrix
    if storage == "aij" and matrix.comm.size > 1:
        return _mirrored(matrix)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return matrix.convert(matrix.getType()[:3] + storage)


def _mirrored(upper: PETSc.Mat) -> PETSc.Mat:
    """In parallel, this is several times faster than PETSc's conversion."""
    comm, columns = upper.comm.tompi4py(), upper.getLocalSize()[1]
    upper.setOption(PETSc.Mat.Option.GETROW_UPPERTRIANGULAR, True)
    half = from_rows(comm, to_rows(upper), columns)
    upper.destroy()
    half.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    half.setDiagonal(half.getDiagonal() / 2)
    whole = half.transpose(PETSc.Mat())
    whole.axpy(1.0, half)
    half.destroy()
    whole.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return whole


def galerkin(A: PETSc.Mat, P: PETSc.Mat) -> PETSc.Mat:
    """PᵀAP, without the workspace that PETSc would keep for doing it again."""
    product = A.ptap(P)
    compact = product.copy()
    product.destroy()
    return compact


def gather_entries(vector: PETSc.Vec, indices: Indices) -> Array:
    """The entries with these global numbers, wherever they live. Collective."""
    wanted = PETSc.IS().createGeneral(indices.ravel().astype(PETSc.IntType), comm=MPI.COMM_SELF)
    target = PETSc.Vec().createSeq(indices.size, comm=MPI.COMM_SELF)
    scatter = PETSc.Scatter().create(vector, wanted, target, None)
    scatter.scatter(vector, target)
    scatter.destroy()
    return target.array_r.reshape(indices.shape).copy()
