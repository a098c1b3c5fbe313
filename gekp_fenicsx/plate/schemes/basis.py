"""A scheme's unknowns, seen as one polynomial on each cell."""

from collections.abc import Iterator, Sequence
from functools import reduce

from petsc4py import PETSc

import numpy as np
from dolfinx import la

from gekp_fenicsx.fem.compat import create_index_map
from gekp_fenicsx.fem.matrices import Blocks, create_vector, upper_room
from gekp_fenicsx.geometry.cells import Array, Indices
from gekp_fenicsx.plate.schemes.cells import Term, TrueCells, batches


class CellBasis:
    """The deflection that each unknown stands for. All is collective.

    Attributes:
        cells: The owned cells.
        degree: That of their polynomials.
        size: The number of owned unknowns.
        functions: Each cell's basis functions, as ``[cell, polynomial, function]``.
        numbers: Their global unknowns; -1 where a cell lacks the function.
        starts: The global number of each rank's first unknown, and the number of all.
    """

    def __init__(
        self, cells: TrueCells, degree: int, size: int, functions: Array, numbers: Indices
    ):
        self.cells, self.degree, self.size = cells, degree, size
        self.functions, self.numbers, self._comm = functions, numbers, cells.mesh.comm
        self.starts = np.append(0, np.cumsum(self._comm.allgather(size)))
        start = self.starts[self._comm.rank]
        is_ghost = (numbers >= 0) & ((numbers < start) | (numbers >= start + size))
        ghosts, places = np.unique(numbers[is_ghost], return_inverse=True)
        owners = np.searchsorted(self.starts, ghosts, side="right") - 1
        self._vector = la.vector(create_index_map(self._comm, size, ghosts, owners))
        self._slots = np.maximum(numbers - start, 0)
        self._slots[is_ghost] = size + places

    def coefficients(self, x: PETSc.Vec) -> Array:
        """Each cell's polynomial, as ``[cell, polynomial]``."""
        return (self.functions @ self._at_cells(x))[..., 0]

    def product(self, matrices: Array, x: PETSc.Vec) -> PETSc.Vec:
        """The sum of some cell matrices, times a vector."""
        return create_vector(self._comm, self.summed((matrices @ self._at_cells(x))[..., 0]))

    def _at_cells(self, x: PETSc.Vec) -> Array:
        """Each cell's unknowns, as a column."""
        self._vector.array[: self.size] = x.array_r
        self._vector.scatter_forward()
        return self._vector.array[self._slots][..., None]

    def functional(self, work: Array) -> PETSc.Vec:
        """A load's work on each unknown, from ``work[cell, polynomial]``."""
        return create_vector(self._comm, self.summed((work[:, None] @ self.functions)[:, 0]))

    def summed(self, values: Array) -> Array:
        """Each owned unknown's sum of ``values[cell, function]``."""
        array = self._vector.array
        array[:] = np.bincount(self._slots.ravel(), values.ravel(), len(array))
        self._vector.scatter_reverse(la.InsertMode.add)
        return array[: self.size].copy()

    def room(self, columns: Indices) -> Array:
        """The `upper_room` of each owned unknown, if each cell's meet ``columns[cell]``."""
        return np.array(
            [self.summed(each) for each in upper_room(self.numbers, columns, self.starts)]
        )

    def batches(self) -> list[slice]:
        """The cells, a few at a time."""
        return batches(len(self.numbers), self.functions.shape[2])

    def blocks(self, terms: Sequence[tuple[float, Term]]) -> Iterator[Blocks]:
        """The cell matrices of a weighted sum of terms."""
        for cells in self.batches():
            parts = (factor * term.matrices(cells, self.functions[cells]) for factor, term in terms)
            yield self.numbers[cells], self.numbers[cells], reduce(np.add, parts)
