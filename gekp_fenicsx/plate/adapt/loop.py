"""Run an analysis once, or keep the best of ever better attempts until one meets a tolerance."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, Protocol

from gekp_fenicsx.errors import InputError, SolverError, warn
from gekp_fenicsx.geometry.cells import Array, diameter
from gekp_fenicsx.memory import TooLarge
from gekp_fenicsx.plate.adapt.goals import Goal, R
from gekp_fenicsx.plate.adapt.hints import FOLLOW_THE_JUMP, hint_for
from gekp_fenicsx.plate.adapt.progress import Progress
from gekp_fenicsx.plate.analyses.system import System
from gekp_fenicsx.plate.model.fields import number, whole_number
from gekp_fenicsx.plate.results.data import Step

DEFAULT_MAX_DOFS = 3_000_000
#: No mesh shows the size of a corner's error that falls more slowly than this power of h.
_HOPELESS_RATE = 0.25


class OutOfReach(Exception):
    """A `Refiner` cannot do better; the message says why."""


@dataclass(frozen=True)
class Target:
    """The relative error to reach, and the most DOFs to spend on it."""

    tolerance: float
    max_dofs: int

    @classmethod
    def of(cls, tolerance: float | None, max_dofs: int | None) -> "Target | None":
        """The checked arguments of an analysis; ``None`` without a tolerance."""
        budget = DEFAULT_MAX_DOFS if max_dofs is None else whole_number(max_dofs, "max_dofs", 1)
        if tolerance is None:
            return None
        if not 1e-12 <= number(tolerance, "the tolerance") < 1:
            raise InputError(
                f"the tolerance is relative: give 1e-12 or more and below 1, not {tolerance}"
            )
        return cls(tolerance, budget)


@dataclass(frozen=True)
class Attempt(Generic[R]):
    """One solve of an adaptive run.

    Attributes:
        result: What it gave.
        values: The best values that are known by now.
        error: Their worst relative error; infinite if it cannot be estimated yet.
        improve: Turns the result into one with those values, if it has others.
    """

    result: R
    values: Array
    error: float = math.inf
    improve: Callable[[R], R] = lambda result: result


class Refiner(Protocol):
    """A way to improve a scheme's discretisation."""

    def __call__(
        self, system: System, goal: Goal[R], target: Target, progress: Progress
    ) -> Iterator[Attempt[R]]:
        """Yield each solve for as long as the budget allows. Collective."""


def require_tractable(rate: float) -> None:
    """Give up on a corner whose error falls like h^rate, if no mesh could even show its size."""
    if rate < _HOPELESS_RATE:
        raise OutOfReach(
            f"at a simply supported corner so near to 180° the error falls only like h^{rate:.2g}, "
            "and the mesh clamps the corner; if the edge is meant to be smooth, make it a curve"
        )


def run_once(system: System, goal: Goal[R]) -> R:
    """The result on the plate's own mesh, with a hint if that looks too coarse. Collective."""
    result = goal.run(system)
    return replace(result, hint=hint_for(system, goal, result))


def run_to_tolerance(system: System, goal: Goal[R], target: Target, refine: Refiner) -> R:
    """The first result that meets the target; or the best one, with a warning. Collective."""
    progress, assembly = Progress(system.mesh.comm), 0.0
    steps: list[Step] = []
    best: Attempt[R] | None = None

    cause = f"more than {target.max_dofs:,} DOFs would be needed; raise max_dofs (--max-dofs)"
    try:
        for attempt in refine(system, goal, target, progress):
            result, error = attempt.result, attempt.error
            assembly += result.seconds["assembly"]
            # A solve with no estimate counts as a step only if it is the last.
            steps = [step for step in steps if math.isfinite(step.estimated_error)]
            values = tuple(attempt.values.tolist())
            steps.append(Step(result.cells, result.dofs, values, error, progress.seconds()))
            progress.solved(len(steps), result.dofs, error)
            if best is None or error <= best.error:
                best = attempt
            if error <= target.tolerance:
                break
    except OutOfReach as reason:
        if best is None:
            raise InputError(f"the plate cannot be solved: {reason}") from None
        cause = str(reason)
    except (SolverError, TooLarge) as failure:
        if best is None:
            raise
        cause = f"on a finer mesh, {failure}"

    assert best is not None
    result, is_met = best.improve(best.result), best.error <= target.tolerance
    for caveat in goal.caveats(result):
        warn(caveat)
    if (misfit := system.hierarchy.curves.misfit / diameter(system.mesh)) > target.tolerance / 10:
        warn(
            f"the curves fitted to the mesh may be off by {misfit:.0e} of its size, which the "
            "estimate does not count; give an outline, or a mesh that is finer along them"
        )
    if not is_met:
        size = f"about {best.error:.1e}" if math.isfinite(best.error) else "unknown"
        asked = f"the tolerance of {target.tolerance:g}"
        if system.scheme.coefficients.has_rough_cells:
            cause += f"; also, a field jumps or peaks within cells, so {FOLLOW_THE_JUMP}"
        warn(f"{asked} was not reached, and the error is {size}: {cause}")
    total = progress.seconds()
    return replace(
        result,
        estimated_error=best.error,
        reached_tolerance=is_met,
        steps=tuple(steps),
        seconds={"assembly": assembly, "solve": total - assembly, "total": total},
    )
