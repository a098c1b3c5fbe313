"""Solve for the displacements in the plate's plane, with the nodes inside cells condensed.

At a high degree those are half of all nodes. Each cell eliminates its own, so the matrix that is
factorised is on the *skeleton*: the nodes at vertices and on edges.
"""

from collections.abc import Iterator
from functools import cached_property

from mpi4py import MPI

import numpy as np

from gekp_fenicsx.fem.constraints import Constraints
from gekp_fenicsx.fem.matrices import Blocks, create_vector, from_blocks, upper_room
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.lifetimes import petsc_comm
from gekp_fenicsx.parallel import reduce_all
from gekp_fenicsx.plate.schemes.cells import batches
from gekp_fenicsx.plate.schemes.in_plane import Displacements, stretching
from gekp_fenicsx.solvers.linear import LinearSolver
from gekp_fenicsx.solvers.methods import Factorisation

#: Forces are in equilibrium if their load on the free unknowns is this share of that on all.
_BALANCED = 1e-11


class PlaneStress:
    """Solves for the `Displacements`, with one factorisation. All is collective."""

    def __init__(self, space: Displacements):
        self.space = space

    @cached_property
    def _condensed(self) -> "_Condensed":
        return _Condensed(self.space)

    def relief(self, forces: Array) -> Array:
        """The forces C ε(u) that bring some others into equilibrium; exactly 0 if they are."""
        space, by_cell = self.space, -self.space.cell_work(forces)
        load = space.summed(by_cell)
        sizes = [np.abs(each).max(initial=0) for each in (load - space.projector @ load, load)]
        unbalanced, size = reduce_all(space.comm, sizes, MPI.MAX)
        if unbalanced <= _BALANCED * size:
            return np.zeros_like(forces)
        return space.forces(space.strains(self._condensed.solve(by_cell)))

    def stretch(self, slopes: Array) -> Array:
        """The membrane forces that a deflection with these slopes causes."""
        forces = self.space.forces(stretching(slopes, slopes) / 2)
        return forces + self.relief(forces)


class _Condensed:
    """The factorised stiffness. A cell's unknowns on its rim come before those inside it."""

    def __init__(self, space: Displacements):
        self._space, comm = space, space.comm
        self._rim = rim = 6 * space.degree
        count, inner = len(space.numbers), space.numbers.shape[1] - rim
        #: Each cell's inverse stiffness inside, and how its inside follows its rim
        self._inverses, self._follows = (
            np.empty((count, inner, inner)),
            np.empty((count, inner, rim)),
        )

        on_rim = np.zeros(space.numbers.shape)
        on_rim[:, :rim] = 1
        self._skeleton = np.flatnonzero(space.summed(on_rim))
        starts = np.append(0, np.cumsum(comm.allgather(len(self._skeleton))))
        numbers = np.zeros(space.size)
        numbers[self._skeleton] = np.arange(starts[comm.rank], starts[comm.rank + 1])
        self._numbers = space.at_cells(numbers)[:, :rim].astype(int)

        by_cell = np.pad(
            upper_room(self._numbers, self._numbers, starts), [(0, 0), (0, 0), (0, inner)]
        )
        room = np.array([space.summed(each)[self._skeleton] for each in by_cell])
        matrix, ones = from_blocks(comm, room, self._blocks()), np.ones(len(self._skeleton))
        constraints = Constraints(comm, space.projector[self._skeleton][:, self._skeleton])
        self._solver = LinearSolver(
            petsc_comm(comm), constraints, ones, "gekp_in_plane_", {}, ones < 0
        )
        self._solver.set_operator(matrix, None, Factorisation(quick_ordering=True))

    def _blocks(self) -> Iterator[Blocks]:
        """The cell matrices on the skeleton. Each cell's elimination is kept on the way."""
        rim, (anchored, springs) = self._rim, self._space.anchors
        for cells in batches(len(self._numbers)):
            K = self._space.cell_matrices(cells)
            self._inverses[cells] = np.linalg.inv(K[:, rim:, rim:])
            self._follows[cells] = -self._inverses[cells] @ K[:, rim:, :rim]
            condensed = K[:, :rim, :rim] + K[:, :rim, rim:] @ self._follows[cells]
            yield self._numbers[cells], self._numbers[cells], condensed
        if len(anchored):
            yield self._numbers[anchored, :6], self._numbers[anchored, :6], springs

    def solve(self, loads: Array) -> Array:
        """Each cell's unknowns, under each cell's loads on them."""
        space, rim = self._space, self._rim
        inside, moved = loads[:, rim:], loads.copy()
        moved[:, :rim] += (inside[:, None] @ self._follows)[:, 0]
        b = create_vector(space.comm, space.summed(moved)[self._skeleton])
        # A second-order form loses too few digits to need refinement.
        u = np.zeros(space.size)
        u[self._skeleton] = self._solver.solve_unrefined(b).array_r
        own = space.at_cells(u)
        own[:, rim:] = (self._follows @ own[:, :rim, None] + self._inverses @ inside[..., None])[
            ..., 0
        ]
        return own
