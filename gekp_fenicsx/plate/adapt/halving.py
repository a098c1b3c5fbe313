"""The `Refiner` of a scheme of second order.

Each step solves on a base mesh and on two uniform refinements, then adapts the base.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic

from mpi4py import MPI

import numpy as np

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.geometry.balance import balanced
from gekp_fenicsx.geometry.cells import Array, cell_count, incident, owned
from gekp_fenicsx.geometry.marking import mark, refine_marked
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.parallel import reduce_all
from gekp_fenicsx.plate.adapt.estimates import Estimate, Local, estimate
from gekp_fenicsx.plate.adapt.extrapolation import correction, extrapolated, limit
from gekp_fenicsx.plate.adapt.goals import (
    BucklingGoal,
    Goal,
    R,
    StaticGoal,
    electrode_values,
    largest_change,
)
from gekp_fenicsx.plate.adapt.loop import Attempt, OutOfReach, Target, require_tractable
from gekp_fenicsx.plate.adapt.progress import Progress
from gekp_fenicsx.plate.adapt.roughness import Roughness
from gekp_fenicsx.plate.analyses import waves
from gekp_fenicsx.plate.analyses.spectra import TooFewEigenvalues
from gekp_fenicsx.plate.analyses.system import System
from gekp_fenicsx.plate.model.model import Weights
from gekp_fenicsx.plate.results.data import Buckling, Modes, Solution
from gekp_fenicsx.plate.schemes.corners import slowest_rate
from gekp_fenicsx.plate.schemes.indicators import Indicators, layer_edges
from gekp_fenicsx.plate.schemes.protocol import Deflection
from gekp_fenicsx.plate.schemes.tips import find_tips

#: A step aims this far below the tolerance, so that it seldom just misses.
_AIM = 0.5
#: The most by which one step multiplies the number of cells
_GROWTH = 4.0
#: Waves whose error is within this many times that of the modes found are taken to be like them.
#: The margin is for the spread of a wave's error with its direction and the cells' shapes.
_SHOWN = 3.0


@dataclass(frozen=True)
class _Level(Generic[R]):
    """A result, with its errors as ``[indicator, quantity, owned cell]``; not its factorisation."""

    hierarchy: Hierarchy
    result: R
    errors: Array

    def by_cell_of(self, level: int) -> Local:
        """Its errors, summed over the cells of a coarser level."""
        ancestors = self.hierarchy.ancestors(level)
        sums = np.zeros((*self.errors.shape[:2], len(owned(self.hierarchy.meshes[level], 2))))
        np.add.at(sums.T, ancestors, self.errors.T)
        return Local(*sums)


def halve_cells(
    system: System, goal: Goal[R], target: Target, progress: Progress
) -> Iterator[Attempt[R]]:
    """See `Refiner`."""
    if isinstance(goal, StaticGoal) and goal.watches_moments:
        raise InputError(
            "the hu-zhang element has no estimate for moments; to watch them, choose argyris"
        )
    first, element = system.scheme, system.scheme.space.V.definition
    rate, data = slowest_rate(first.coefficients), first.coefficients
    unseen = 2 * find_tips(data).plane_powers.min(initial=2) - 2 if data.model.moves_in_plane else 2

    def fits(hierarchy: Hierarchy, refinements: int) -> float:
        """The budget, over the DOFs after some uniform refinements."""
        topology = hierarchy.mesh.topology
        topology.create_entities(1)
        vertices, edges, cells = (topology.index_map(dim).size_global for dim in range(3))
        for _ in range(refinements):
            vertices, edges, cells = vertices + edges, 2 * edges + 3 * cells, 4 * cells
        on_edges = edges * (element.edge_order is not None)
        return target.max_dofs / (element.dofs_per_vertex * vertices + on_edges)

    while system.scheme.free_dofs < goal.least_dofs:
        system = System(first.on(system.hierarchy.refined()))
    if (even := balanced(system.hierarchy)) is not system.hierarchy:
        system = System(first.on(even))
    levels: list[_Level[R]] = []
    while True:
        progress.solving(cell_count(system.mesh), system.scheme.space.dofs)
        try:
            result = goal.run(system)
        except TooFewEigenvalues as lack:
            if not isinstance(goal, BucklingGoal):
                raise
            marks = waves.cells_to_refine(system.scheme.coefficients)
            finer = refine_marked(system.hierarchy, marks.astype(float))
            if fits(finer, 0) < 1:
                raise OutOfReach(f"{lack.cause}; raise max_dofs (--max-dofs)") from None
            system, levels = System(first.on(balanced(finer))), []
            continue
        errors = _errors(system, goal, result) if levels else np.zeros(0)
        levels.append(_Level(system.hierarchy, result, errors))
        del system
        if len(levels) < 3:
            yield Attempt(result, goal.values(result))
            require_tractable(rate)
            if fits(levels[-1].hierarchy, 1) < 1:
                return
            system = System(first.on(levels[-1].hierarchy.refined()))
            continue
        found, attempt = _judge(goal, levels, (rate, unseen))
        yield attempt
        base = _next_base(levels[0].hierarchy, found, target.tolerance, fits)
        if base is None:
            return
        is_uniform = base is levels[0].hierarchy
        system = System(first.on(levels[-1].hierarchy.refined() if is_uniform else balanced(base)))
        levels = levels[1:] if is_uniform else []


def _errors(system: System, goal: Goal[R], result: R) -> Array:
    """The relative errors of the energy, and of the probes, as ``[indicator, quantity, cell]``."""
    edges = layer_edges(system.scheme.coefficients, system.scheme.space)
    roughness = Roughness(system.scheme.coefficients)
    stiffness: Weights = system.model.stiffness

    def indicators(deflection: Deflection, weights: Weights = stiffness) -> Array:
        each = Indicators(deflection, edges)
        unresolved = each.unresolved() + roughness.errors(deflection, weights)
        return np.array([each.spread(), unresolved, each.layers()])

    def load_error(deflection: Deflection) -> Array:
        """The work of the load's quadrature error, which counts as unresolved."""
        z, cells = deflection.z, owned(system.mesh, 2)
        dofs = z.function_space.vertex_dofs[incident(system.mesh, 2, 0)[cells], 0]
        doubts = result.load_doubts if isinstance(result, Solution) else 0.0
        return np.outer([0, 1, 0], doubts * np.abs(z.x.array[dofs]).max(axis=1))

    total = np.zeros((3, len(owned(system.mesh, 2))))
    state: Solution | None = result.state if isinstance(result, Modes) else None
    shapes = list(zip(goal.shapes(result), goal.weights(system.model, result), strict=True))
    if state:
        shapes.append(((state, 1 / (state.energy_scale or 1.0)), stiffness))
    for (shape, factor), weights in shapes:
        primal = indicators(shape.approximation, weights)
        total += factor * (primal + 2 * load_error(shape.approximation))
    if (dual := goal.influence(system, result)) is None:
        return np.stack([total], axis=1)
    return np.stack([total, np.sqrt(primal) * np.sqrt(indicators(dual)) + load_error(dual)], axis=1)


def _limits(goal: Goal[R], fine: R, coarse: R) -> Array:
    """The extrapolated values, without the cost of extrapolating a whole deflection."""
    if not isinstance(goal, StaticGoal):
        return goal.values(extrapolated(fine, coarse))
    assert isinstance(fine, Solution) and isinstance(coarse, Solution)
    found = coarse.approximation.coefficients.hierarchy.locate(goal.probes, "probe")
    steps = correction(fine, coarse).jets(found.cell, found.reference[:, None], 0)[:, 0, 0]
    probes = fine.deflection_at(goal.probes) + found.average(steps)
    return np.append(limit(goal.values(fine)[0], goal.values(coarse)[0]), probes)


def _judge(
    goal: Goal[R], levels: list[_Level[R]], rates: tuple[float, float]
) -> tuple[Estimate, Attempt[R]]:
    """The error of the finest of three levels."""
    base = levels[0].hierarchy
    coarse, middle, fine = (level.result for level in levels)
    indicators = [level.by_cell_of(len(base.levels)) for level in levels[1:]]
    scales, values, limits = goal.scales(fine), goal.values(fine), _limits(goal, fine, middle)

    def worst(difference: Array) -> float:
        return float(np.max(np.abs(difference[scales > 0] / scales[scales > 0]), initial=0))

    change = worst(limits - _limits(goal, middle, coarse))
    first, second, third = (electrode_values(level.result) for level in levels)
    corrected = worst(limits - values)
    if len(first) == len(second) == len(third):
        change = max(change, largest_change(limit(third, second), limit(second, first)))
        corrected = max(corrected, largest_change(limit(third, second), third))
    else:
        # The meshes do not agree on how often the plate snaps through.
        change = 1.0
    found = estimate(base.mesh.comm, change, corrected, indicators[0], indicators[1], *rates)
    if isinstance(fine, Buckling):
        found = _with_hidden_waves(found, levels[-1].hierarchy, base, fine, corrected)
    if not found.extrapolate:
        return found, Attempt(fine, values, found.error)
    return found, Attempt(fine, limits, found.error, lambda result: extrapolated(result, middle))


def _with_hidden_waves(
    found: Estimate, finest: Hierarchy, base: Hierarchy, result: Buckling, correction: float
) -> Estimate:
    """Add the error of short buckling waves that the modes found do not show. Collective.

    A mode whose error is far above theirs could have the lowest factor, and still not be listed.
    """
    data = result.shapes[0].approximation.coefficients
    by_cell = waves.wave_errors(data, result.load_factors[-1]) - _SHOWN * correction
    hidden = np.zeros(len(found.remainder))
    np.maximum.at(hidden, finest.ancestors(len(base.levels)), by_cell)
    comm = base.mesh.comm
    largest, total = comm.allreduce(hidden.max(initial=0), MPI.MAX), comm.allreduce(hidden.sum())
    if largest <= found.error:
        return found
    return replace(found, error=largest, remainder=found.remainder + hidden * largest / total)


def _next_base(
    base: Hierarchy, found: Estimate, tolerance: float, fits: Callable[[Hierarchy, int], float]
) -> Hierarchy | None:
    """An adapted base mesh; this one, to refine uniformly; or none, if the budget forbids both."""
    comm, errors, ratios, cells = (
        base.mesh.comm,
        found.remainder,
        found.ratios,
        cell_count(base.mesh),
    )
    share, growth = min(_AIM * tolerance / found.error, 0.5), min(_GROWTH, fits(base, 2))
    while growth > 1.1:
        halvings = mark(comm, errors, ratios, share, growth * cells)
        finer = refine_marked(base, halvings)
        adapted, uniform = reduce_all(comm, [errors @ ratios**-halvings, errors @ (1 / ratios)])
        # Uniform refinement keeps two of the levels, and the regularity that helps the rate.
        rivals = cell_count(finer.mesh) > 2 * cells and uniform <= 1.5 * adapted
        if rivals and fits(base, 3) >= 1:
            return base
        if fits(finer, 2) >= 1:
            return finer
        # Keeping the mesh conforming added cells that were not asked for.
        growth = 1 + 0.7 * (growth - 1)
    return None
