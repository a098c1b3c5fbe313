"""Run an analysis, refining the mesh if a tolerance is given."""

import logging
import math
import time
import warnings
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from gekp_fenicsx.errors import GekpWarning, InputError, SolverError
from gekp_fenicsx.geometry.cells import owned
from gekp_fenicsx.geometry.marking import mark, refine_marked
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.memory import TooLarge
from gekp_fenicsx.parallel import reduce_all
from gekp_fenicsx.plate.discretisation import Discretisation
from gekp_fenicsx.plate.estimates import Estimate, Local, estimate
from gekp_fenicsx.plate.fields import number, whole_number
from gekp_fenicsx.plate.goals import Goal
from gekp_fenicsx.plate.report import Step
from gekp_fenicsx.plate.strategy import cell_count
from gekp_fenicsx.plate.system import System

logger = logging.getLogger(__name__)

DEFAULT_MAX_DOFS = 3_000_000
#: A step aims this far below the tolerance, so that it seldom just misses.
_AIM = 0.5
#: The most by which one step multiplies the number of cells
_GROWTH = 4.0
#: The share of the energy from which an unresolved layer is worth a hint
_NOTABLE_LAYER = 3e-3
_HINT = (
    "the mesh does not resolve the boundary layer of width iota, which is large enough to matter; "
    "refine it, or give a tolerance (--tolerance 1e-3)"
)


def analyse(system: System, goal: Goal, tolerance: float | None, max_dofs: int | None) -> Any:
    """The goal's result on the plate's mesh, or to a tolerance. Collective."""
    budget = DEFAULT_MAX_DOFS if max_dofs is None else whole_number(max_dofs, "max_dofs", 1)
    if tolerance is None:
        system.require_levels()
        result = goal.run(system)
        if goal.missed_layers(result) > _NOTABLE_LAYER:
            result.hint = _HINT
        return result
    if not 1e-12 <= number(tolerance, "the tolerance") < 1:
        raise InputError(
            f"the tolerance is relative: give 1e-12 or more and below 1, not {tolerance}"
        )
    run = _Run(system, goal, tolerance, budget)
    try:
        run.refine()
        cause = f"more than {budget:,} DOFs would be needed; raise max_dofs (--max-dofs)"
    except (SolverError, TooLarge) as error:
        if run.best is None:
            raise
        cause = f"on a finer mesh, {error}"
    result = run.result()
    for caveat in goal.caveats(result):
        warnings.warn(caveat, GekpWarning, stacklevel=3)
    if not result.reached_tolerance:
        left = result.estimated_error
        size = f"about {left:.1e}" if math.isfinite(left) else "unknown"
        warnings.warn(
            f"the tolerance of {tolerance:g} was not reached, and the error is {size}: {cause}",
            GekpWarning,
            stacklevel=3,
        )
    return result


@dataclass(frozen=True)
class _Level:
    hierarchy: Hierarchy
    result: Any
    errors: Any

    def by_cell_of(self, level: int) -> Local:
        """Its errors, summed over the cells of a coarser level."""
        ancestors = self.hierarchy.ancestors(level)
        sums = np.zeros((*self.errors.shape[:2], len(owned(self.hierarchy.meshes[level], 2))))
        np.add.at(sums.T, ancestors, self.errors.T)
        return Local(*sums)


class _Run:
    """Each step solves on a base mesh and on two uniform refinements, then adapts the base."""

    def __init__(self, system: System, goal: Goal, tolerance: float, budget: int):
        self._first, self._goal, self._tolerance, self._budget = system, goal, tolerance, budget
        self._comm, self._start = system.plate.comm, time.perf_counter()
        self._steps: list[Step] = []
        self._levels: list[_Level] = []
        self._assembly = 0.0
        #: The least error so far, its result, and the coarser result to extrapolate with
        self.best: tuple[float, Any, Any] | None = None

    def refine(self) -> None:
        """Take steps until the tolerance or the budget is reached."""
        base = self._first
        while base.free_dofs < self._goal.least_dofs:
            base = self._system(base.plate.hierarchy.refined())
        self._solve(base)
        while self._complete_levels():
            found = self._estimate()
            if found.error <= self._tolerance or not self._adapt(found):
                return
        self._record(self._levels[-1].result, None, math.inf)

    def _complete_levels(self) -> bool:
        """Refine uniformly until there are three levels, if the budget allows."""
        while len(self._levels) < 3:
            hierarchy = self._levels[-1].hierarchy
            if self._dofs(hierarchy, 1) > self._budget:
                return False
            self._solve(self._system(hierarchy.refined()))
        return True

    def _system(self, hierarchy: Hierarchy) -> System:
        return System(Discretisation(self._first.plate.model, hierarchy))

    def _dofs(self, hierarchy: Hierarchy, refinements: int) -> int:
        """The size of the system after some uniform refinements."""
        topology = hierarchy.mesh.topology
        topology.create_entities(1)
        vertices, edges, cells = (topology.index_map(dim).size_global for dim in range(3))
        for _ in range(refinements):
            vertices, edges, cells = vertices + edges, 2 * edges + 3 * cells, 4 * cells
        element = self._first.plate.element(self._goal.iota)
        return element.dofs_per_vertex * vertices + edges * (element.edge_order is not None)

    def _solve(self, system: System) -> None:
        """Add a level. Only its result is kept, and not its factorisation."""
        result = self._goal.run(system)
        self._assembly += result.seconds["assembly"]
        errors = self._goal.local(system, result) if self._levels else None
        self._levels.append(_Level(system.plate.hierarchy, result, errors))
        if self.best is None or math.isinf(self.best[0]):
            self.best = math.inf, result, None

    def _estimate(self) -> Estimate:
        goal, base = self._goal, len(self._levels[0].hierarchy.levels)
        coarse, middle, fine = (level.result for level in self._levels)
        indicators = [level.by_cell_of(base) for level in self._levels[1:]]
        scales = goal.scales(fine)

        def worst(difference: Any) -> float:
            return float(np.max(np.abs(difference[scales > 0] / scales[scales > 0]), initial=0))

        limit = goal.values(fine, middle)
        is_second_order = self._first.plate.model.element != "argyris"
        change = worst(limit - goal.values(middle, coarse)) if is_second_order else None
        found = estimate(self._comm, change, worst(limit - goal.values(fine)), *indicators)
        self._record(fine, middle if found.extrapolate else None, found.error)
        return found

    def _record(self, result: Any, coarser: Any, error: float) -> None:
        values = tuple(self._goal.values(result, coarser).tolist())
        self._steps.append(Step(result.cells, result.dofs, values, error, self._seconds()))
        logger.info("step %d: %d DOFs, estimated error %.1e", len(self._steps), result.dofs, error)
        if self.best is None or error <= self.best[0]:
            self.best = error, result, coarser

    def _adapt(self, found: Estimate) -> bool:
        """Move on to a finer base mesh, if the budget leaves room for a useful one."""
        hierarchy, errors, ratios = self._levels[0].hierarchy, found.remainder, found.ratios
        cells, room = cell_count(hierarchy.mesh), self._budget / self._dofs(hierarchy, 2)
        share, growth = min(_AIM * self._tolerance / found.error, 0.5), min(_GROWTH, room)
        while growth > 1.1:
            halvings = mark(self._comm, errors, ratios, share, growth * cells)
            finer = refine_marked(hierarchy, halvings)
            adapted, uniform = reduce_all(
                self._comm, [errors @ ratios**-halvings, errors @ (1 / ratios)]
            )
            # Uniform refinement keeps two of the levels, and the regularity that helps the rate.
            rivals = cell_count(finer.mesh) > 2 * cells and uniform <= 1.5 * adapted
            if rivals and self._dofs(hierarchy, 3) <= self._budget:
                del self._levels[0]
                return True
            if self._dofs(finer, 2) <= self._budget:
                self._levels.clear()
                self._solve(self._system(finer))
                return True
            # Keeping the mesh conforming added cells that were not asked for.
            growth = 1 + 0.7 * (growth - 1)
        return False

    def _seconds(self) -> float:
        return self._comm.allreduce(time.perf_counter() - self._start, MPI.MAX)

    def result(self) -> Any:
        """The best result, with its report."""
        assert self.best is not None
        error, result, coarser = self.best
        if coarser is not None:
            self._goal.extrapolate(result, coarser)
        result.estimated_error, result.reached_tolerance = error, error <= self._tolerance
        result.steps, total = tuple(self._steps), self._seconds()
        result.seconds = {
            "assembly": self._assembly,
            "solve": total - self._assembly,
            "total": total,
        }
        return result
