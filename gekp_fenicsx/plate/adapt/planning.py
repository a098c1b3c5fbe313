"""From the errors on a layout's mesh to the cheapest layout that should meet a tolerance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gekp_fenicsx.geometry.cells import Array, Flags, Indices
from gekp_fenicsx.plate.adapt.budget import Budget
from gekp_fenicsx.plate.adapt.layouts import Cut, Layout
from gekp_fenicsx.plate.adapt.loop import OutOfReach, require_tractable
from gekp_fenicsx.plate.adapt.strips import Strips

# These numbers choose the next mesh, and so affect the time. The estimate does not rely on them.

#: A round aims this far below the tolerance, so that it seldom just misses.
AIM = 0.5
#: The highest degree of the lower of the two solutions
HIGHEST = 10
#: The time for each cell goes like this power of the degree.
_COST = 4.0
#: Below this rate, the moments or the membrane forces at a tip are infinite.
_SINGULAR = 2.0
#: What making room for rings gains by itself. It is 4 to 5 among square holes.
_FIRST_RING_GAIN = 4.0
#: On a small mesh, a miss costs a whole round and more cells cost next to nothing. So a plan aims
#: this many times lower there. Small is fewer than so many cells, with some for each tip's rings.
_SPARE, _SMALL, _CELLS_PER_TIP = 3.0, 600, 20
#: The shares of the aim that the tips and the other cells may have. They add up to more than 1, as
#: rings and bisections come in whole numbers, and mostly gain more than is asked.
_TIPS_SHARE, _CELLS_SHARE = 0.6, 0.7


class Survey(NamedTuple):
    """The `Errors` of a round, on every rank. Arrays are over all cells, in the draft's order.

    Attributes:
        cautious: The relative error of the worst quantity, on the safe side.
        likely: The same, as it more probably is.
        reactions: The largest change of a reaction with the degree, over the load.
        summed: Each cell's part of the errors that add up over the plate.
        local: The error of a value at a point in each cell.
        gains: The factor by which one more degree should cut each cell's errors.
        is_rough: Whether a force or a jump lies within each cell.
        may_hide_wrinkles: Whether each cell is too long to show that its compression buckles it.
        by_line: The errors of the unresolved layers, by edge of the source.
    """

    cautious: float
    likely: float
    reactions: float
    summed: Array
    local: Array
    gains: Array
    is_rough: Flags
    may_hide_wrinkles: Flags
    by_line: Array


class _Plan(NamedTuple):
    layout: Layout
    #: By how much more than its bisections it will later have to grow
    backlog: float
    is_thin_coarse: bool
    #: Whether it is within the budget
    fits: bool

    def cost(self) -> float:
        cells = len(self.layout.cut.parents) if self.fits else 10 * self.layout.least_cells()
        return cells * self.backlog * (self.layout.degree + 1) ** _COST


def refined_at(layout: Layout, is_marked: Flags) -> Layout:
    """A layout that is finer in some cells of its mesh: by a ring at a tip, or by bisection."""
    cut = layout.cut
    rings = (_sums(cut.tips, is_marked, len(layout.rings)) > 0) & (layout.rates < _SINGULAR)
    is_ringed = np.append(rings, False)[cut.tips]
    is_split = _sums(cut.parents, is_marked & ~is_ringed, len(layout.base.cells)) > 0
    return layout.bisected(2 * is_split).graded(rings.astype(int))


def improved(
    layout: Layout, strips: Strips, survey: Survey, tolerance: float, budget: Budget
) -> Layout:
    """The next layout, fit to be cut. No plan is worked out far beyond the budget.

    Args:
        layout: That of the latest round.
        strips: Its strips, as the layers now are.
        survey: The errors on its mesh.
        tolerance: The relative error to reach.
        budget: The limits of the run.

    Raises:
        OutOfReach: If most of the error is at tips that can have no more rings.
    """
    aim, cut = AIM * tolerance, layout.cut
    stuck = _sums(cut.tips, survey.summed + survey.local, len(layout.rings))
    stuck *= layout.rings >= layout.most_rings
    is_stuck = stuck.sum() > max(aim, survey.cautious / 2)
    if is_stuck and (stuck.sum() > 1.5 * tolerance or layout.degree == HIGHEST):
        if not layout.tips.widths[worst := stuck.argmax()]:
            require_tractable(layout.rates[worst])
        raise OutOfReach(
            "at ({:g}, {:g}) the error falls only like h^{:.2g}, and round-off forbids smaller "
            "cells".format(*layout.tips.points[worst], layout.rates[worst])
        )

    strips = _with_missed_layers(strips, survey, aim)
    # New strips change the errors beside them beyond prediction.
    is_new = (strips.is_layered & ~layout.strips.is_layered).any(axis=1)[layout.base.line_origins]
    is_kept = ~np.isin(layout.base.cells, layout.base.lines[is_new]).any(axis=1)[cut.parents]
    if len(layout.base.cells) + _CELLS_PER_TIP * len(layout.rings) < _SMALL:
        aim /= _SPARE
    # An error at a point also comes from afar, so the sum must fall with it.
    allowed = min(survey.summed.sum() * aim / survey.cautious, 2 * aim)
    survey = survey._replace(
        summed=survey.summed * is_kept / (allowed or 1), local=survey.local * is_kept / aim
    )

    layout = replace(layout, strips=strips)
    most_steps = min(2, HIGHEST - layout.degree)
    plans = [_plan(layout, cut, survey, steps, budget) for steps in range(most_steps + 1)]
    # Bisection makes no ring or strip thinner, so only a higher degree is sure to help there.
    must_rise = (plans[0].is_thin_coarse or is_stuck) and len(plans) > 1
    return min(plans[int(must_rise) :], key=_Plan.cost).layout


def _with_missed_layers(strips: Strips, survey: Survey, aim: float) -> Strips:
    """Give each line that misses too much the strips of one more of its layers."""
    is_missed = _excess(survey.by_line, aim / 4) > 1
    is_lacking = ~strips.is_layered & np.isfinite(strips.lines.widths) & is_missed[:, None]
    # The layer of ι goes first, as it holds more energy. What looks like a missed layer of tension
    # is mostly the cells' own error, as long as that is the larger.
    is_lacking[:, 1] &= ~is_lacking[:, 0] & (survey.by_line.sum() > survey.summed.sum())
    return replace(strips, is_layered=strips.is_layered | is_lacking)


def _plan(layout: Layout, cut: Cut, survey: Survey, steps: int, budget: Budget) -> _Plan:
    """What else is needed after raising the degree by some steps; errors of 1 are allowed."""
    summed, local = survey.summed / survey.gains**steps, survey.local / survey.gains ** (steps / 2)

    rings, count = _rings(layout, cut, summed, local), len(layout.base.cells)
    # A tip's own cells are left to its rings.
    parents = np.where(np.append(rings + layout.rings > 0, False)[cut.tips], -1, cut.parents)
    excess = _excess(_sums(parents, summed, count), _CELLS_SHARE)
    excess = np.maximum(excess, _maxima(parents, local, count))
    is_rough = _sums(parents, survey.is_rough, count) > 0
    # A higher degree mostly gains more than expected, so it is given the benefit of the doubt.
    # Two bisections halve h. At a force the error goes like h², and where smooth like h^(2k − 2).
    gains = np.where(is_rough, 2.0, 2.0 ** (layout.degree + steps - 2))
    excess = np.maximum(excess * (0.6 if steps else 1), 1)
    wanted = np.ceil(np.log(excess) / np.log(gains)).astype(int)

    in_thin = _sums(parents, (summed + local) * (cut.is_ring | cut.is_strip), count)
    is_thin = in_thin > _sums(parents, summed + local, count) / 2
    times = np.minimum(wanted, np.where(is_rough, 4, 2))
    times = np.maximum(times, 2 * (_sums(cut.parents, survey.may_hide_wrinkles, count) > 0))
    planned = replace(layout.bisected(times).graded(rings), degree=layout.degree + steps)
    planned = budget.settled(planned)
    return _Plan(
        planned,
        float(np.mean(2.0 ** ((wanted - times) * ~is_rough).clip(0, 10))),
        bool((is_thin & (wanted > 0) & ~is_rough).any()),
        budget.allows(planned),
    )


def _rings(layout: Layout, cut: Cut, summed: Array, local: Array) -> Indices:
    """The fewest further rings that should bring the errors at the tips within their share."""
    count, shares = len(layout.rings), 1 / np.maximum((cut.blamed >= 0).sum(axis=1), 1)
    errors = _sums(cut.blamed.ravel(), np.repeat(summed * shares, 3), count)
    at_points = _maxima(cut.blamed.ravel(), np.repeat(local, 3), count)
    per_ring = layout.rates * layout.ring_depths
    # A tip's first ring comes with shorter edges and narrower angles around it.
    bonus = np.where(layout.rings == 0, np.log(_FIRST_RING_GAIN), 0)

    def needed(excess: Array) -> Array:
        rings = np.ceil((np.log(np.maximum(excess, 1)) - bonus) / per_ring)
        return np.where(excess > 1, np.maximum(rings, 1), 0)

    # The level that each tip is cut down to falls in small steps, until the sum is small enough.
    for level in np.geomspace(_TIPS_SHARE, _TIPS_SHARE / (count + 1), 30):
        rings = needed(np.maximum(errors / level, at_points))
        if errors @ np.exp(-rings * per_ring - bonus * (rings > 0)) <= _TIPS_SHARE:
            break
    return layout.allowed_rings(rings)


def _maxima(groups: Indices, values: Array, count: int) -> Array:
    """The largest of some values in each group; -1 is none."""
    largest = np.zeros(count + 1)
    np.maximum.at(largest, groups, values)
    return largest[:-1]


def _sums(groups: Indices, values: Array | Flags, count: int) -> Array:
    """Those of each group; -1 is none."""
    return np.bincount(groups + 1, values, count + 1)[1:].astype(float)


def _excess(errors: Array, budget: float) -> Array:
    """Each error over the highest level such that, cut down to it, they are within a budget."""
    ascending = np.sort(errors)
    levels = (budget - np.cumsum(ascending) + ascending) / np.arange(len(errors), 0, -1)
    level = levels[levels < ascending][:1]
    return errors / level if len(level) else 0 * errors
