"""From the errors on a layout's mesh to the cheapest layout that should meet a tolerance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gekp_fenicsx.geometry.cells import Array, Flags, Indices
from gekp_fenicsx.plate.adapt.layouts import Cut, Layout
from gekp_fenicsx.plate.adapt.loop import OutOfReach, require_tractable

#: A round aims this far below the tolerance, so that it seldom just misses.
AIM = 0.5
#: The highest degree of the lower of the two solutions
HIGHEST = 10
#: The time for each cell goes like this power of the degree.
_COST = 4.0


class Survey(NamedTuple):
    """The `Errors` of all cells, in the draft's order.

    Attributes:
        total: The cautious error.
        summed: See `Errors`.
        local: Likewise.
        gains: Likewise.
        is_rough: Whether a force or a jump lies within the cell.
        by_line: The errors of the layers, by edge of the source.
    """

    total: float
    summed: Array
    local: Array
    gains: Array
    is_rough: Flags
    by_line: Array


class _Plan(NamedTuple):
    layout: Layout
    #: By how much more than its bisections it will later have to grow
    backlog: float
    is_thin_coarse: bool

    def cost(self, room: float) -> float:
        layout = self.layout.settled(room)
        cells = len(layout.base.cells)
        cells = len(layout.cut().parents) if cells <= room else 10 * cells
        return cells * self.backlog * (layout.degree + 1) ** _COST


def improved(layout: Layout, cut: Cut, survey: Survey, tolerance: float, room: float) -> Layout:
    """The next layout; there is no use in planning beyond ``room`` cells.

    Raises:
        OutOfReach: If most of the error is at tips that can have no more rings.
    """
    aim = AIM * tolerance
    stuck = _sums(cut.tips, survey.summed + survey.local, len(layout.rings))
    stuck *= layout.rings >= layout.most_rings
    is_stuck = stuck.sum() > max(aim, survey.total / 2)
    if is_stuck and (stuck.sum() > 1.5 * tolerance or layout.degree == HIGHEST):
        if not layout.tips.widths[worst := stuck.argmax()]:
            require_tractable(layout.rates[worst])
        raise OutOfReach(
            "at ({:g}, {:g}) the error falls only like h^{:.2g}, and round-off forbids smaller "
            "cells".format(*layout.tips.points[worst], layout.rates[worst])
        )

    is_layered = _with_missed_layers(layout, _excess(survey.by_line, aim / 4) > 1)
    # New strips change the errors beside them beyond prediction.
    is_new = (is_layered & ~layout.is_layered).any(axis=1)[layout.base.line_origins]
    is_kept = ~np.isin(layout.base.cells, layout.base.lines[is_new]).any(axis=1)[cut.parents]
    # An error at a point also comes from afar, so the sum must fall with it.
    budget = min(survey.summed.sum() * aim / survey.total, aim)
    survey = survey._replace(
        summed=survey.summed * is_kept / (budget or 1), local=survey.local * is_kept / aim
    )

    layout = replace(layout, is_layered=is_layered)
    plans = [_plan(layout, cut, survey, n) for n in range(min(2, HIGHEST - layout.degree) + 1)]
    # Bisection makes no ring or strip thinner, so only a higher degree is sure to help there.
    must_rise = (plans[0].is_thin_coarse or is_stuck) and len(plans) > 1
    return min(plans[int(must_rise) :], key=lambda plan: plan.cost(room)).layout


def _with_missed_layers(layout: Layout, is_missed: Flags) -> Flags:
    """Which layers get strips, after each line that misses too much gets those of one more."""
    is_lacking = ~layout.is_layered & np.isfinite(layout.lines.widths) & is_missed[:, None]
    # The layer of ι goes first, as it holds more energy.
    is_lacking[:, 1] &= ~is_lacking[:, 0]
    return layout.is_layered | is_lacking


def _plan(layout: Layout, cut: Cut, survey: Survey, steps: int) -> _Plan:
    """What else is needed after raising the degree by some steps; errors of 1 are allowed."""
    summed, local = survey.summed / survey.gains**steps, survey.local / survey.gains ** (steps / 2)

    def excesses(groups: Indices, count: int, share: float) -> Array:
        largest = np.zeros(count + 1)
        np.maximum.at(largest, groups, local)
        return np.maximum(_excess(_sums(groups, summed, count), share), largest[:-1])

    rates, count = layout.rates, len(layout.base.cells)
    rings = layout.rings_to_cut(excesses(cut.tips, len(rates), 0.5), rates)
    # A tip's own cells are left to its rings.
    parents = np.where(np.append(rings + layout.rings > 0, False)[cut.tips], -1, cut.parents)
    excess, is_rough = excesses(parents, count, 0.7), _sums(parents, survey.is_rough, count) > 0
    # A higher degree mostly gains more than expected, so it is given the benefit of the doubt.
    # Two bisections halve h. At a force the error goes like h², and where smooth like h^(2k − 2).
    gains = np.where(is_rough, 2.0, 2.0 ** (layout.degree + steps - 2))
    wanted = np.ceil(np.log(np.maximum(excess * (0.6 if steps else 1), 1)) / np.log(gains)).astype(
        int
    )

    in_thin = _sums(parents, (summed + local) * (cut.is_ring | cut.is_strip), count)
    is_thin = in_thin > _sums(parents, summed + local, count) / 2
    times = np.minimum(wanted, np.where(is_rough, 4, 2))
    return _Plan(
        replace(layout.bisected(times).graded(rings), degree=layout.degree + steps),
        float(np.mean(2.0 ** ((wanted - times) * ~is_rough).clip(0, 10))),
        bool((is_thin & (wanted > 0) & ~is_rough).any()),
    )


def _sums(groups: Indices, values: Array | Flags, count: int) -> Array:
    """Those of each group; -1 is none."""
    return np.bincount(groups + 1, values, count + 1)[1:].astype(float)


def _excess(errors: Array, budget: float) -> Array:
    """Each error over the highest level such that, cut down to it, they are within a budget."""
    ascending = np.sort(errors)
    levels = (budget - np.cumsum(ascending) + ascending) / np.arange(len(errors), 0, -1)
    level = levels[levels < ascending][:1]
    return errors / level if len(level) else 0 * errors
