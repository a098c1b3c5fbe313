"""The solver of a constrained, symmetric positive definite system."""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from numpy.typing import NDArray

from gekp_fenicsx.errors import SolverError
from gekp_fenicsx.fem.constraints import Constraints
from gekp_fenicsx.fem.matrices import stored_as
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.solvers import direct
from gekp_fenicsx.solvers.methods import Method
from gekp_fenicsx.solvers.options import Options, petsc_options, steering_options
from gekp_fenicsx.solvers.refinement import Action, checked_solve, refine, scaled_norm, shell_matrix

#: Refinement sees round-off as long as the stiffness that it adds is within this many times the
#: true one. It mends it up to about 1.
_PINNED = 100.0
#: A factor that solves to this relative error has the signs of the true matrix's eigenvalues.
_TRUE_FACTOR = 1e-2
#: Conjugate gradients that get this far from a random load have met any negative curvature.
_TELLING_RESIDUAL = 1e-7
#: A row's entries add up to less than this many times its diagonal one, on DOFs of one unit.
_JACOBI_GAIN = 100.0
#: A residual is not expected to show a relative error below this, which is near its round-off.
_LEAST_IMBALANCE = 1e-10


class LinearSolver:
    """Solves A x = b under constraints, to the accuracy of A's matrix-free action.

    Args:
        comm: The communicator.
        constraints: The constraints.
        scales: The factors that give the owned DOFs one unit.
        prefix: The prefix of the KSP's options.
        options: PETSc options, without the prefix.
        is_watched: Which owned DOFs to check for being pinned by round-off.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        constraints: Constraints,
        scales: Array,
        prefix: str,
        options: Options,
        is_watched: NDArray[np.bool_],
    ):
        self.constraints, self.scales, self._options = constraints, scales, options
        self._is_watched = is_watched
        #: The user's options that can change a result, as they were when the KSP last read them
        self._steering: list[str] = []
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOptionsPrefix(prefix or None)
        self._matrix: PETSc.Mat | None = None
        self._method: Method | None = None

    def set_operator(self, matrix: PETSc.Mat, action: Action | None, method: Method) -> None:
        """Take over an unconstrained matrix. With the same pattern, the ordering is kept.

        Without a matrix-free action, only `solve_unrefined` is of use.
        """
        matrix, weights = self.constraints.apply(matrix)
        matrix = stored_as(matrix, method.storage)
        if self._matrix is not None and method == self._method:
            matrix.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            matrix.destroy()
        else:
            prefix = self.ksp.getOptionsPrefix()
            self.ksp = PETSc.KSP().create(self.ksp.comm)
            self.ksp.setOptionsPrefix(prefix)
            self._matrix, self._method = matrix, method
        matrix, constraints = self._matrix, self.constraints
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        action = action or matrix.__matmul__

        def constrained(x: PETSc.Vec) -> PETSc.Vec:
            fixed, free = constraints.fixed_part(x.array_r), x.copy()
            free.array -= fixed
            y = action(free)
            y.array -= constraints.fixed_part_transposed(y.array_r - weights * fixed)
            free.destroy()
            return y

        stiffnesses = (weights / self.scales**2)[constraints.is_free & self._is_watched]
        self._stiffest = self.ksp.comm.tompi4py().allreduce(stiffnesses.max(initial=0), MPI.MAX)
        #: The relative errors of the solutions so far, before they were refined
        self._first_errors: list[float] = []
        self.action, self._constrained = action, constrained
        self.ksp.setOperators(shell_matrix(matrix, constrained), matrix)
        try:
            prefix = self.ksp.getOptionsPrefix()
            with petsc_options(prefix, {}, self._options):
                self._steering = steering_options(prefix, direct.LINEAR_OPTIONS)
                defaults = method.prepare(self.ksp, matrix)
                with petsc_options(prefix, defaults):
                    self.ksp.setFromOptions()
                if self.ksp.pc.getType() == "lu":
                    # LU pivots, and without scaling it would put off most pivots, and fill up.
                    defaults = {k: v for k, v in defaults.items() if k != "mat_mumps_icntl_8"}
                direct.set_up(self.ksp, defaults, {})
            direct.require_all_pivots(self.ksp)
        except SolverError:
            self._matrix = None
            raise
        # An absolute tolerance has units, and a micro-plate's residuals are all tiny.
        self.ksp.atol = 0.0

    def solve(
        self,
        b: PETSc.Vec,
        values: Array | None = None,
        *,
        tolerance: float | None = None,
        balanced: Array | None = None,
    ) -> tuple[PETSc.Vec, int]:
        """The solution, and the number of iterations.

        Args:
            b: The right-hand side.
            values: The constrained values; 0 by default.
            tolerance: The relative error to reach, in place of the method's own.
            balanced: A direction along which an inexact method must leave no residual.
        """
        constraints, load, b = self.constraints, b, b.copy()
        is_inexact = self.ksp.pc.getType() == "mg"
        lift = b.duplicate()
        lift.array[:] = 0 if values is None else constraints.lift(values)
        if lift.norm(PETSc.NormType.INFINITY) > 0:
            b.axpy(-1.0, self.action(lift))
        b.array -= constraints.fixed_part_transposed(b.array_r)
        # A unit load keeps the squares in norms within the range of floats.
        magnitude = b.norm(PETSc.NormType.INFINITY) or 1.0
        b.array /= magnitude
        if tolerance is None:
            tolerance = 1e-8 if is_inexact else 1e-10
        x, iterations, first_error = refine(
            self.ksp,
            lambda x: b - self._constrained(x),
            b,
            self.scales,
            tolerance,
            self._accelerate,
        )
        self._require_unpinned(x, b)
        if not direct.HARMLESS_OPTIONS.issuperset(self._steering):
            self._require_balanced(x, b, tolerance)
        if first_error:
            self._first_errors.append(first_error)
        x.array[:] = magnitude * (x.array_r - constraints.fixed_part(x.array_r)) + lift.array_r
        if is_inexact and balanced is not None:
            self._settle(x, load, balanced)
        return x, iterations

    def _settle(self, x: PETSc.Vec, b: PETSc.Vec, direction: Array) -> None:
        """Move a solution to the least energy along the free part of one direction."""
        step = x.duplicate()
        step.array[:] = direction - self.constraints.fixed_part(direction)
        forces = self.action(step)
        if (stiffness := step.dot(forces)) > 0:
            x.axpy((step.dot(b) - x.dot(forces)) / stiffness, step)

    def _require_unpinned(self, x: PETSc.Vec, b: PETSc.Vec) -> None:
        """Rounding a large enough diagonal entry pins its DOF, and leaves no correction to see."""
        peak = scaled_norm(self.scales, x)
        if peak and np.finfo(float).eps * self._stiffest * peak > _PINNED * abs(x.dot(b)) / peak:
            raise SolverError(
                "round-off defeats the solver: one part is far too stiff beside the whole; mend "
                "the mesh's slivers and tiny cells, or lower the contrast in stiffness"
            )

    def _require_balanced(self, x: PETSc.Vec, b: PETSc.Vec, tolerance: float) -> None:
        """Check the residual, since a solver that the user chose may stall, and so seem done.

        One step of Jacobi's method is no larger than some multiple of the error.
        """
        step = b - self._constrained(x)
        step.array /= self.ksp.getOperators()[1].getDiagonal().array_r
        allowed = _JACOBI_GAIN * max(tolerance, _LEAST_IMBALANCE) * scaled_norm(self.scales, x)
        if scaled_norm(self.scales, step) > allowed:
            raise SolverError("the linear solver has stalled far from the solution")

    def approximate(self, b: PETSc.Vec, tolerance: float) -> PETSc.Vec:
        """As `solve`, but skipping refinement once it has proved needless at this tolerance."""
        if len(self._first_errors) < 2 or max(self._first_errors) > tolerance:
            return self.solve(b, tolerance=tolerance)[0]
        return self.solve_unrefined(b)

    def solve_unrefined(self, b: PETSc.Vec) -> PETSc.Vec:
        """The solution by the KSP alone, with the constrained values at 0."""
        free, x = b.copy(), b.duplicate()
        free.array -= self.constraints.fixed_part_transposed(b.array_r)
        checked_solve(self.ksp, free, x)
        x.array -= self.constraints.fixed_part(x.array_r)
        return x

    def _accelerate(self) -> bool:
        """Put a factor that round-off has spoilt inside a Krylov method, which mends it."""
        if self.ksp.getType() != "preonly" or direct.mumps_factor(self.ksp.pc) is None:
            return False
        self.ksp.setType("gmres")
        self.ksp.setGMRESRestart(60)
        self.ksp.setNormType(PETSc.KSP.NormType.PRECONDITIONED)
        self.ksp.setPCSide(PETSc.PC.Side.LEFT)
        self.ksp.setTolerances(rtol=1e-6, max_it=60)
        return True

    @property
    def factor_error(self) -> float:
        """The largest relative error that a solution has had before it was refined."""
        return max(self._first_errors, default=0.0)

    def negative_eigenvalues(self) -> int:
        """Count the constrained matrix's negative eigenvalues by a factor's pivots. Collective."""
        return direct.negative_pivots(self.ksp, self._steering)

    def require_true_pivots(self) -> None:
        """Raise `SolverError` if round-off alone could have made a pivot negative. Collective."""
        if self.ksp.pc.getType() != "cholesky":
            return
        load = self.ksp.getOperators()[1].createVecLeft()
        load.array[:] = self.scales
        self.solve(load, tolerance=_TRUE_FACTOR)
        if self.factor_error > _TRUE_FACTOR:
            raise SolverError(
                "round-off hides whether the plate is stable; use a coarser or less graded mesh"
            )

    def is_positive_definite(self) -> bool:
        """Whether the constrained matrix has no negative eigenvalue. Collective."""
        may_stop_early = self.ksp.rtol > _TELLING_RESIDUAL or any(
            name.startswith(("ksp_converge", "ksp_norm_type", "ksp_reuse"))
            for name in self._steering
        )
        if (self.ksp.getType(), self.ksp.pc.getType()) != ("cg", "mg") or may_stop_early:
            return self.negative_eigenvalues() == 0
        # From a random load, conjugate gradients meet negative curvature before they converge.
        x, b = self.ksp.getOperators()[1].createVecs()
        b.array[:] = self.scales * np.random.default_rng(b.comm.rank).normal(size=len(self.scales))
        try:
            checked_solve(self.ksp, b, x)
        except SolverError:
            reasons = PETSc.KSP.ConvergedReason
            indefinite = (reasons.DIVERGED_INDEFINITE_MAT, reasons.DIVERGED_INDEFINITE_PC)
            if self.ksp.getConvergedReason() in indefinite:
                return False
            raise
        return True
