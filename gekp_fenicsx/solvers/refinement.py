"""Iterative refinement against matrix-free residuals.

The condition number of a sixth-order matrix grows like h⁻⁶, and the rounding of its entries
alone can spoil a solution. Residuals from the action of the forms do not share that error, so
the assembled matrix serves only as the preconditioner.
"""

import logging
from collections.abc import Callable
from functools import partial

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from gekp_fenicsx.errors import SolverError
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.lifetimes import Callback
from gekp_fenicsx.solvers.direct import require_factorised
from gekp_fenicsx.solvers.options import petsc_errors, reason_name

logger = logging.getLogger(__name__)

Action = Callable[[PETSc.Vec], PETSc.Vec]

#: Corrections that stop shrinking are round-off; up to this size the result still stands.
_NOISE_LIMIT = 1e-6
_MAX_STEPS = 40


class _Shell:
    def __init__(self, action: Action):
        self._action = Callback(action)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        product = self._action(x)
        product.copy(y)
        product.destroy()


def shell_matrix(like: PETSc.Mat | PETSc.Vec, action: Action) -> PETSc.Mat:
    """A matrix that only multiplies, of a matrix's size, or for vectors of a vector's."""
    sizes = like.getSizes() if isinstance(like, PETSc.Mat) else [like.getSizes()] * 2
    shell = PETSc.Mat().createPython(sizes, _Shell(action), comm=like.comm)
    shell.setUp()
    return shell


def checked_solve(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> int:
    """Solve and return the number of iterations; raise on every rank if that fails."""
    with petsc_errors():
        ksp.solve(b, x)
    if (reason := ksp.getConvergedReason()) < 0:
        require_factorised(ksp)
        stretched = "use the direct solver on stretched cells, " * (ksp.pc.getType() == "mg")
        raise SolverError(
            f"the linear solver stopped with {reason_name(PETSc.KSP.ConvergedReason, reason)} "
            f"after {ksp.getIterationNumber()} iterations; {stretched}check the PETSc options, or, "
            "if round-off is the cause (a large iota on a very fine mesh), use a coarser mesh"
        )
    return ksp.getIterationNumber()


def scaled_norm(scales: Array, vector: PETSc.Vec) -> float:
    """The maximum norm of DOFs that are scaled to one unit; NaN counts as infinite. Collective."""
    local = np.nan_to_num(np.abs(scales * vector.array_r).max(initial=0), nan=np.inf, posinf=np.inf)
    return vector.comm.tompi4py().allreduce(float(local), MPI.MAX)


def refine(
    ksp: PETSc.KSP,
    residual: Action,
    b: PETSc.Vec,
    scales: Array,
    tolerance: float,
    stalled: Callable[[], bool] = lambda: False,
) -> tuple[PETSc.Vec, int, float]:
    """Solve, then correct until the error left is below a tolerance. Collective.

    Args:
        ksp: Gives approximate solutions.
        residual: Gives b − A x accurately.
        b: The right-hand side.
        scales: The owned DOFs' factors in the maximum norm.
        tolerance: The relative error to reach, if round-off allows.
        stalled: Called when the corrections stop shrinking; says if it strengthened the KSP.

    Returns:
        The solution, the number of KSP iterations, and the relative size of the first correction.
    """
    norm = partial(scaled_norm, scales)
    x, correction = b.duplicate(), b.duplicate()
    iterations = checked_solve(ksp, b, x)
    if norm(b) == 0:
        return x, iterations, 0.0
    size, first_size, first_rtol = 1.0, 0.0, ksp.rtol
    try:
        for step in range(_MAX_STEPS):
            if not 0 < (magnitude := norm(x)) < np.inf:
                raise SolverError("the solution is out of the range of floats; rescale the units")
            is_krylov = ksp.getType() != "preonly"
            # With a preconditioner this good, a rough correction is enough to measure the error.
            if is_krylov and ksp.pc.getType() == "mg":
                ksp.rtol = max(first_rtol, 3e-2)
            iterations += checked_solve(ksp, residual(x), correction)
            x.axpy(1.0, correction)
            previous, size = size, norm(correction) / magnitude
            first_size = size if step == 0 else first_size
            logger.debug("refinement step %d: correction %.1e", step + 1, size)
            if size * min(max(size / previous, is_krylov * ksp.rtol), 1) <= tolerance:
                return x, iterations, first_size
            if size > 0.25 * previous:
                if size <= _NOISE_LIMIT:
                    return x, iterations, first_size
                if not stalled():
                    break
                size, first_rtol = max(size, 1.0) * 4, ksp.rtol
    finally:
        ksp.rtol = first_rtol
    raise SolverError(
        f"round-off defeats the solver: corrections stall at a relative size of {size:.1e}; "
        "use a coarser or less graded mesh, and check the PETSc options"
    )
