"""Run an analysis, refining the mesh if a tolerance is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gekp_fenicsx.plate.system import System


@dataclass(frozen=True)
class Goal:
    """The accuracy asked for."""

    tolerance: float | None
    max_dofs: int | None
    probes: Any = ()


def analyse(system: System, iota: float, run: Callable[[System], Any], goal: Goal) -> Any:
    """Run an analysis."""
    if goal.tolerance is not None:
        raise NotImplementedError("adaptive refinement")
    return run(system)
