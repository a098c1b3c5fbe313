"""Newton's method by PETSc's SNES, for a problem that solves with its own tangent."""

from typing import Protocol

from petsc4py import PETSc

from gekp_fenicsx.errors import InputError, SolverError, warn
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.lifetimes import Callback
from gekp_fenicsx.solvers.options import OWN_PREFIX, petsc_options, spelled, steering_options
from gekp_fenicsx.solvers.refinement import scaled_norm, shell_matrix

_REASONS = PETSc.SNES.ConvergedReason
#: What the names of a SNES's options start with
NEWTON_OPTIONS = ("snes_", "npc_")
#: The types of SNES that take Newton's steps, and need nothing but a solve with the tangent
_TYPES = ("newtonls", "ksponly", "vinewtonrsls", "vinewtonssls")
#: The options of SNES's own test of convergence, which the test of the steps' size replaces
IGNORED_BY_NEWTON = (
    *("snes_rtol", "snes_atol", "snes_stol", "snes_max_funcs"),
    *("snes_divergence_tolerance", "snes_convergence_test"),
)


class _TangentError(SolverError):
    """A tangent could not be solved with."""


class Equations(Protocol):
    """F(x) = 0. Every method is collective."""

    def residual(self, x: PETSc.Vec) -> PETSc.Vec:
        """F(x)."""

    def step(self, x: PETSc.Vec, residual: PETSc.Vec) -> PETSc.Vec:
        """What to take from x: the tangent's inverse times the residual."""

    def length(self, x: PETSc.Vec, step: PETSc.Vec) -> float:
        """The multiple of that step to take."""


class _Iteration:
    """What SNES calls. A failure ends the run by its convergence test, as none may cross PETSc."""

    def __init__(self, equations: Equations, scales: Array, tolerance: float):
        self._equations, self._scales, self._tolerance = equations, scales, tolerance
        self._x: PETSc.Vec | None = None
        self._is_small = False
        self.failure: str | None = None

    def residual(self, _: PETSc.SNES, x: PETSc.Vec, result: PETSc.Vec) -> None:
        self._equations.residual(x).copy(result)

    def linearise(self, _: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        self._x = x.copy()

    def step(self, residual: PETSc.Vec) -> PETSc.Vec:
        try:
            return self._equations.step(self._x, residual)
        except SolverError as failure:
            self.failure = str(failure)
            return residual.duplicate()

    def shorten(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        # A residual's norm is mostly its rough part, which says little of the error at high order.
        size = scaled_norm(self._scales, step)
        self._is_small = size <= self._tolerance * scaled_norm(self._scales, x)
        if not self._is_small:
            step.scale(self._equations.length(x, step))
        return True

    def judge(self, snes: PETSc.SNES, steps: int, norms: tuple[float, ...]) -> int:
        if self.failure is not None:
            return _REASONS.DIVERGED_LINEAR_SOLVE
        if self._is_small or norms[2] == 0:
            return _REASONS.CONVERGED_SNORM_RELATIVE
        return _REASONS.DIVERGED_MAX_IT if steps >= snes.max_it else _REASONS.CONVERGED_ITERATING


def newton(
    equations: Equations, x: PETSc.Vec, scales: Array, tolerance: float, most: int, prefix: str
) -> int | None:
    """Improve x in place, until a step is within a relative tolerance. Collective.

    Args:
        equations: The problem.
        x: The start.
        scales: The factors that give the owned DOFs one unit.
        tolerance: The relative size of the last step; the error left is about its square.
        most: The most steps to take.
        prefix: That of SNES's options.

    Returns:
        The number of steps, or ``None`` if they did not converge.

    Raises:
        InputError: If the options choose another method than Newton's.
        SolverError: If a tangent could not be solved with.
    """
    steering = sorted(set(steering_options(prefix, NEWTON_OPTIONS)) - set(IGNORED_BY_NEWTON))
    if not steering:
        return _run(equations, x, scales, tolerance, most, prefix)
    # The user's options can end a run early, or slow it so that the error is not the last step's
    # square. So a plain run goes on from its result, and takes one small step if that was right.
    start = x.copy()
    try:
        theirs = _run(equations, x, scales, tolerance, most, prefix)
    except _TangentError:
        theirs = None
    if theirs is None:
        start.copy(x)
    start.destroy()
    ours = _run(equations, x, scales, tolerance, most, OWN_PREFIX)
    if ours is None:
        return None
    if theirs is None or ours > 1:
        warn(
            f"Newton's method did not converge with {spelled(prefix, steering)}, so it went on "
            "without"
        )
    return ours + (theirs or 0)


def _run(
    equations: Equations, x: PETSc.Vec, scales: Array, tolerance: float, most: int, prefix: str
) -> int | None:
    """Run one SNES with the options of a prefix. The arguments and result are those of `newton`."""
    iteration, snes = _Iteration(equations, scales, tolerance), PETSc.SNES().create(x.comm)
    inverse = shell_matrix(x, iteration.step)
    try:
        snes.setOptionsPrefix(prefix or None)
        snes.setFunction(Callback(iteration.residual), x.duplicate())
        snes.setJacobian(Callback(iteration.linearise), inverse, inverse)
        snes.ksp.setOptionsPrefix("gekp_newton_")
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("mat")
        with petsc_options(prefix, {"snes_linesearch_type": "basic", "snes_max_it": most}):
            snes.setFromOptions()
            if snes.getType() not in _TYPES:
                raise InputError(
                    f"{spelled(prefix, ['snes_type'])} {snes.getType()} cannot be used: a plate's "
                    "stability is read off the tangents of Newton's method; leave the option out"
                )
            snes.setLineSearchPreCheck(Callback(iteration.shorten))
            snes.setConvergenceTest(Callback(iteration.judge))
            snes.solve(None, x)
        if iteration.failure is not None:
            raise _TangentError(iteration.failure)
        return snes.getIterationNumber() if snes.getConvergedReason() > 0 else None
    finally:
        snes.destroy()
        inverse.destroy()
