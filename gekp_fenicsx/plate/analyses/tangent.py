"""Solve with a `Linearisation`, on the scheme's unknowns and the in-plane ones together.

The in-plane block is positive definite, so the factor's negative pivots are the unstable modes.
"""

from functools import partial
from itertools import chain

from petsc4py import PETSc

import numpy as np
from scipy import sparse

from gekp_fenicsx.fem.constraints import Constraints
from gekp_fenicsx.fem.matrices import (
    add_blocks,
    create_vector,
    from_blocks,
    from_rows,
    to_rows,
    upper_room,
)
from gekp_fenicsx.geometry.cells import Array, Indices
from gekp_fenicsx.lifetimes import petsc_comm
from gekp_fenicsx.plate.analyses.potential import Linearisation, Potential
from gekp_fenicsx.solvers.eigen import largest_eigenpairs
from gekp_fenicsx.solvers.linear import LinearSolver
from gekp_fenicsx.solvers.methods import Factorisation
from gekp_fenicsx.solvers.refinement import Action


class Tangent:
    """One factorisation at a time. Its vectors are on the scheme's unknowns; all is collective.

    Args:
        potential: The plate.
        constraints: Its supports.
        storage: The type of matrix that the user's solver needs.

    Attributes:
        is_stable: Whether the latest is positive definite.
        iterations: The linear solver's, so far.
    """

    def __init__(self, potential: Potential, constraints: Constraints, storage: str):
        scheme, basis, self._comm = potential.scheme, potential.basis, potential.comm
        self._matrix, self._method = (
            scheme.matrix(potential.weights),
            Factorisation(storage, quick_ordering=scheme.coefficients.degree is not None),
        )
        self._size, self._more = basis.size, 0
        self._numbers = basis.numbers, basis.numbers[:, :0]
        if potential.plane:
            constraints = self._join_plane(potential, constraints)
        scales, is_watched = (
            self._padded(scheme.space.scales, 1),
            self._padded(scheme.space.is_watched, 0),
        )
        options = scheme.settings.petsc_options_prefix, scheme.settings.petsc_options
        comm = petsc_comm(self._comm)
        self._solver = LinearSolver(comm, constraints, scales, *options, is_watched > 0)
        self.is_stable, self.iterations = False, 0

    def _join_plane(self, potential: Potential, constraints: Constraints) -> Constraints:
        """Number each rank's in-plane unknowns after its others, and assemble their block."""
        assert potential.plane
        comm, basis, space = self._comm, potential.basis, potential.plane.space
        self._more, starts = space.size, np.append(0, np.cumsum(comm.allgather(space.size)))

        def of_x(numbers: Indices) -> Indices:
            owners = np.searchsorted(basis.starts, numbers, side="right") - 1
            return np.where(numbers < 0, -1, numbers + starts[owners])

        def of_u(numbers: Indices) -> Indices:
            return numbers + basis.starts[np.searchsorted(starts, numbers, side="right")]

        self._numbers = x, u = of_x(basis.numbers), of_u(space.numbers)
        self._matrix.setOption(PETSc.Mat.Option.GETROW_UPPERTRIANGULAR, True)
        rows, size = to_rows(self._matrix), self._size + self._more
        offsets = np.pad(rows.indptr, (0, self._more), "edge")
        upper = sparse.csr_array(
            (rows.data, of_x(rows.indices), offsets), (size, basis.starts[-1] + starts[-1])
        )
        both = np.hstack([x, u])
        by_cell = np.split(upper_room(both, both, basis.starts + starts), [x.shape[1]], axis=2)
        on_x = [np.diff(rows.indptr) + basis.summed(each) for each in by_cell[0]]
        on_u = [space.summed(each) for each in by_cell[1]]
        own = ((of_u(first), of_u(second), values) for first, second, values in space.blocks())
        pairs = (
            pair
            for cells in basis.batches()
            for pair in ((x[cells], u[cells]), (u[cells], x[cells]))
        )
        room = ((a, b, np.zeros((*a.shape, b.shape[1]))) for a, b in pairs)
        self._matrix = from_blocks(comm, np.hstack([on_x, on_u]), chain(own, room), upper)

        if (points := constraints.functionals) is not None:
            columns = to_rows(points)
            columns.resize((size, columns.shape[1]))
            points = from_rows(comm, columns, points.getLocalSize()[1])
        supports = potential.scheme.space
        projector = sparse.block_diag([supports.projector, space.projector], format="csr")
        return Constraints(comm, projector, points, self._padded(supports.scales, 1))

    def _padded(self, values: Array, fill: float) -> Array:
        return np.append(values, np.full(self._more, float(fill)))

    def _head(self, y: PETSc.Vec) -> PETSc.Vec:
        return create_vector(self._comm, y.array_r[: self._size])

    def _extended(self, x: PETSc.Vec) -> PETSc.Vec:
        return create_vector(self._comm, self._padded(x.array_r, 0))

    def factorise(self, operator: Linearisation) -> None:
        """Take up an operator."""
        matrix = add_blocks(self._matrix.copy(), operator.blocks(*self._numbers))
        self._solver.set_operator(matrix, partial(_joint_action, operator), self._method)
        self.is_stable = self._solver.is_positive_definite()

    def require_true_pivots(self) -> None:
        """Raise `SolverError` if round-off alone could have made it seem unstable."""
        self._solver.require_true_pivots()

    def solve(
        self, b: PETSc.Vec, values: Array | None = None, tolerance: float = 1e-7
    ) -> PETSc.Vec:
        """The change of the unknowns under a load, and under a change of the supports' values."""
        lift = None if values is None else self._padded(values, 0)
        y, iterations = self._solver.solve(self._extended(b), lift, tolerance=tolerance)
        self.iterations += iterations
        return self._head(y)

    def eigenpairs(self, B: Action, count: int) -> tuple[Array, list[PETSc.Vec]]:
        """As `largest_eigenpairs`, for a B on the scheme's unknowns alone."""
        values, vectors = largest_eigenpairs(
            self._solver, lambda y: self._extended(B(self._head(y))), count
        )
        return values, list(map(self._head, vectors))


def _joint_action(operator: Linearisation, y: PETSc.Vec) -> PETSc.Vec:
    comm, size = operator.potential.comm, operator.potential.basis.size
    return create_vector(
        comm, operator.action(create_vector(comm, y.array_r[:size]), y.array_r[size:])
    )
