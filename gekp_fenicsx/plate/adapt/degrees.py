"""The `Refiner` of the high-order scheme.

Each round solves at two degrees on a `Layout`'s mesh. Their difference says what to do next: more
rings at a tip, strips along a line, smaller cells, or a higher degree.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.elements.triangle import jet_size
from gekp_fenicsx.errors import SolverError, warn
from gekp_fenicsx.fem.jets import projector
from gekp_fenicsx.geometry.cells import (
    Array,
    Flags,
    Indices,
    cell_count,
    cell_vertices,
    incident,
    owned,
)
from gekp_fenicsx.parallel import gather_rows, reduce_all
from gekp_fenicsx.plate.adapt.coarsening import on_coarse_mesh
from gekp_fenicsx.plate.adapt.differences import Comparison, Errors
from gekp_fenicsx.plate.adapt.goals import Goal, R, StaticGoal
from gekp_fenicsx.plate.adapt.layouts import Cut, Layout, Lines
from gekp_fenicsx.plate.adapt.loop import Attempt, OutOfReach, Target
from gekp_fenicsx.plate.adapt.planning import AIM, HIGHEST, Survey, improved
from gekp_fenicsx.plate.adapt.stretching import mean_stretch
from gekp_fenicsx.plate.analyses.system import System, Workspace
from gekp_fenicsx.plate.results.data import Result, Solution, state_of
from gekp_fenicsx.plate.schemes.coefficients import Coefficients
from gekp_fenicsx.plate.schemes.high_order.deflection import Piecewise
from gekp_fenicsx.plate.schemes.high_order.scheme import HighOrder
from gekp_fenicsx.plate.schemes.high_order.space import Tailoring

logger = logging.getLogger(__name__)

#: A run ends when this many rounds have not halved its error.
_PATIENCE = 4
#: If round-off defeats the solver, the degree drops and the least sizes triple, up to this factor.
_MOST_CAUTION = 20
#: The rate of a smooth cell; see `Comparison`
_SMOOTH = 100.0
#: Reactions that are less certain than this share of the load get a hint.
_LOOSE_REACTION = 1e-3
_REACTION_HINT = (
    "the reactions are not watched, and change by {:.0e} of the load with the degree; where two "
    "supports meet, theory can give each an infinite force, and only their sum means anything"
)


def raise_degrees(system: System, goal: Goal[R], target: Target) -> Iterator[Attempt[R]]:
    """See `Refiner`."""
    # Moments err like the square root of the energy.
    watches = isinstance(goal, StaticGoal) and goal.watches_moments
    accuracy = AIM * target.tolerance
    accuracy, in_layers = (accuracy**1.7, (accuracy / 5) ** 2) if watches else (accuracy, accuracy)
    data, goal = on_coarse_mesh(system.scheme.coefficients, goal)
    if data is not system.scheme.coefficients:
        system = System(HighOrder(data, system.scheme.settings))
    degree = _first_degree(accuracy, cell_count(system.mesh))
    layout = Layout.first(system.scheme.coefficients, degree, accuracy, max(in_layers, 1e-14))
    while len(layout.base.cells) * layout.degree**2 < 8 * goal.least_dofs:
        layout = layout.bisected(np.ones(len(layout.base.cells), dtype=int))
    for x, y in layout.tips.points[layout.tips.is_pinched][:1]:
        warn(
            f"at ({x:g}, {y:g}) the curvature of a simply supported edge jumps; with iota > 0 the "
            "theory stiffens such a point without limit as cells shrink, by about (iota / radius)² "
            "for each halving, so digits beyond that depend on the mesh"
        )

    if system.scheme.settings.solver == "multigrid":
        warn("with a tolerance, the argyris element is solved directly and not by multigrid")

    history: list[float] = []
    cut, settled = _cut(layout, target)
    cut, layout = (cut, settled) if cut else _cut(layout.plain(), target)
    if cut is None:
        yield Attempt(result := goal.run(system), goal.values(result))
    while cut is not None:
        fine, coarse, numbers = _systems(system, layout, cut)
        try:
            result = goal.run(fine)
            rates = _rates(fine, result, np.append(layout.rates, _SMOOTH)[cut.tips[numbers]])
            stretch = 0.0
            if system.model.large_deflection and (state := state_of(result)):
                assert isinstance(state.approximation, Piecewise)
                stretch = mean_stretch(state.approximation)
            errors = Comparison(fine, coarse, rates, stretch).errors(goal, result)
        except SolverError:
            if layout.caution > _MOST_CAUTION or not (cut.is_ring | cut.is_strip).any():
                raise
            safer = replace(layout, caution=3 * layout.caution, degree=max(layout.degree - 1, 5))
            cut, layout = _cut(safer, target)
            continue
        logger.debug("degree %d, %d cells: %.1e", layout.degree + 1, result.cells, errors.cautious)
        # Only the cautious error can end a run.
        error = errors.likely if errors.cautious <= target.tolerance else errors.cautious
        if errors.reactions > max(target.tolerance, _LOOSE_REACTION) and isinstance(
            result, Solution
        ):
            result.hint = _REACTION_HINT.format(errors.reactions)
        yield Attempt(result, goal.values(result), error)

        history.append(errors.cautious)
        if min(history[-_PATIENCE:]) > min(history[:-_PATIENCE], default=math.inf) / 2:
            raise OutOfReach("finer meshes and higher degrees have stopped improving it")
        is_rough = (rates < _SMOOTH) & (cut.tips[numbers] < 0)
        survey = _survey(fine, errors, is_rough, numbers, len(layout.is_layered))
        if stretch:
            layout = replace(layout, lines=Lines.of(system.scheme.coefficients, stretch))
        del fine, coarse
        layout = improved(layout, cut, survey, target.tolerance, _room(target, layout))
        cut, layout = _cut(layout, target)


def _first_degree(accuracy: float, cells: int) -> int:
    """A digit takes about a degree on a coarse mesh, and fewer on a finer one."""
    degree = 3.4 - 0.62 * math.log10(accuracy) - 0.5 * math.log2(max(cells / 60, 1))
    return int(np.clip(round(degree), 5, HIGHEST - 2))


def _room(target: Target, layout: Layout) -> float:
    """About the most cells that the budget allows at the higher degree."""
    k = layout.degree + 1
    return target.max_dofs / (3 + 1.5 * (2 * k - 9) + (k - 4) * (k - 5) / 2)


def _cut(layout: Layout, target: Target) -> tuple[Cut | None, Layout]:
    """A layout's mesh, unless it is beyond the budget; and the layout as it had to be made."""
    layout = layout.settled(room := _room(target, layout))
    cut = layout.cut() if len(layout.base.cells) <= room else None
    return cut if cut and len(cut.parents) <= room else None, layout


def _systems(source: System, layout: Layout, cut: Cut) -> tuple[System, System, Indices]:
    """The higher and the lower degree on a mesh, and the draft's number of each owned cell."""
    hierarchy, numbers = cut.draft.shared_out(source.hierarchy)
    is_carried = np.append(layout.tips.is_carried & (layout.rings > 0), False)
    hosts = np.where(is_carried, np.cumsum(is_carried) - 1, -1)[cut.hosts]
    # Stiff cells are harmless where they do not move, or move relative to their tip.
    is_near = cut.is_ring & (hosts >= 0)
    is_thin = is_near | cut.is_held & (cut.is_strip | cut.is_ring)
    corners = layout.tips.points[is_carried[:-1]]
    tailoring = Tailoring(corners, hosts[numbers], is_near[numbers], is_thin[numbers])
    settings = replace(source.scheme.settings, degree=layout.degree + 1, solver="direct")
    data = Coefficients(source.model, hierarchy, settings.degree, settings.degree - 1)
    scheme = HighOrder(data, settings, tailoring)
    # What holds the plate does not depend on the mesh.
    fine, coarse = (
        System(each, Workspace(mechanisms=source.workspace.mechanisms))
        for each in (scheme, scheme.lowered(shared=True))
    )
    return fine, coarse, numbers


def _rates(system: System, result: Result, at_tips: Array) -> Array:
    """Each owned cell's rate: that of its tip, of a force near it, or of a jump within it."""
    data, rates = system.scheme.coefficients, at_tips.copy()
    points = system.model.point_supports
    if state := state_of(result):
        points = np.vstack([points, state.point_loads[:, :2]])
        # On a curved cell, even a constant's series falls slowly.
        is_curved = system.hierarchy.bends.is_curved[: len(rates)].any(axis=1)
        np.minimum(rates, 1, out=rates, where=state.load_is_rough & ~is_curved)
    np.minimum.at(rates, system.hierarchy.locate(points, "point").cell, 1)
    np.minimum(rates, 1, out=rates, where=_is_beside(system, points))
    rule = quadrature(12)
    for sampler in (data.total_rigidity, data.gradient_rigidity):
        if np.ndim(D := sampler(rule[0])):
            parts = (D @ projector(6, rule).T) ** 2
            is_rough = (
                parts[:, jet_size(4) :].sum(axis=1)
                > 1e-2 * parts[:, 1:].sum(axis=1) + 1e-20 * parts[:, 0]
            )
            rates[is_rough] = np.minimum(rates[is_rough], 0.5)
    return rates


def _is_beside(system: System, points: Array) -> Flags:
    """Whether any point is nearer to each owned cell's centre than its farthest vertex is."""
    vertices = cell_vertices(system.mesh, owned(system.mesh, 2))
    if not len(points):
        return np.zeros(len(vertices), dtype=bool)
    from scipy.spatial import KDTree

    centres = vertices.mean(axis=1)
    reaches = np.linalg.norm(vertices - centres[:, None], axis=2).max(axis=1)
    return KDTree(points).query(centres)[0] < reaches


def _survey(
    system: System, errors: Errors, is_rough: Flags, numbers: Indices, lines: int
) -> Survey:
    """Give every rank the errors of all cells, and those along each of the source's edges."""
    comm, sides = system.mesh.comm, incident(system.mesh, 2, 1)[owned(system.mesh, 2)]
    origins = system.hierarchy.levels[-1].parent_edges[sides]
    by_line = reduce_all(comm, np.bincount(origins.ravel() + 1, errors.layers.ravel(), lines + 1))
    order = np.argsort(gather_rows(comm, numbers))
    summed, local, gains, is_rough = (
        gather_rows(comm, each)[order]
        for each in (errors.summed, errors.local, errors.gains, is_rough)
    )
    return Survey(errors.cautious, summed, local, gains, is_rough, by_line[1:])
