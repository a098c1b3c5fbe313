"""One round of the high-order scheme's run: two degrees on one mesh, and what they show."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gekp_fenicsx.geometry.cells import Flags, incident, owned
from gekp_fenicsx.parallel import gather_rows, reduce_all
from gekp_fenicsx.plate.adapt import wrinkles
from gekp_fenicsx.plate.adapt.differences import Comparison
from gekp_fenicsx.plate.adapt.goals import Goal, R
from gekp_fenicsx.plate.adapt.layouts import Layout
from gekp_fenicsx.plate.adapt.planning import Survey
from gekp_fenicsx.plate.adapt.smoothness import SMOOTH, layer_rates, rough_rates
from gekp_fenicsx.plate.adapt.stretching import InPlaneErrors, mean_stretch
from gekp_fenicsx.plate.adapt.transfer import Snapshot
from gekp_fenicsx.plate.analyses import waves
from gekp_fenicsx.plate.analyses.system import System, Workspace
from gekp_fenicsx.plate.results.data import Buckling, Result, state_of
from gekp_fenicsx.plate.schemes.coefficients import Coefficients
from gekp_fenicsx.plate.schemes.high_order.deflection import Piecewise
from gekp_fenicsx.plate.schemes.high_order.scheme import HighOrder
from gekp_fenicsx.plate.schemes.high_order.space import Tailoring


class Round:
    """A layout's mesh, shared out among the ranks, with a system at each of its two degrees.

    Nothing is assembled before `solve`. Every method is collective, and the arrays that they
    return are over all cells of the draft, on every rank.

    Args:
        source: The plate on the mesh that the layout was cut from.
        layout: The layout.
        watches_moments: Whether the tolerance covers moments.

    Attributes:
        stretch: After `solve`, the mean tension that a large deflection or a load factor adds.
    """

    def __init__(self, source: System, layout: Layout, watches_moments: bool):
        self._layout, self._cut, self.stretch = layout, layout.cut, 0.0
        hierarchy, self._numbers = layout.cut.draft.shared_out(source.hierarchy)
        model, degree = source.model, layout.degree + 1
        # With a rule and membrane forces of its own, the lower degree also shows what their errors
        # do to a moment, or a field's error of quadrature. Otherwise the estimate needs neither.
        is_shared = not (watches_moments or model.varies_within_cells)
        plane_degree = layout.degree + (
            layout.plane_lead if is_shared else max(layout.plane_lead, 1)
        )
        settings = replace(source.scheme.settings, degree=degree, solver="direct")
        self._data = Coefficients(model, hierarchy, degree, plane_degree)
        self._high = HighOrder(self._data, settings, self._tailoring())
        low = self._high.lowered(shared=is_shared)
        self._in_plane = InPlaneErrors(self._data, low.coefficients)
        # What holds the plate does not depend on the mesh.
        self._fine, self._coarse = (
            System(scheme, Workspace(mechanisms=source.workspace.mechanisms, is_budgeted=True))
            for scheme in (self._high, low)
        )

    def _tailoring(self) -> Tailoring:
        layout, cut, own = self._layout, self._cut, self._numbers
        is_carried = np.append(layout.tips.is_carried & (layout.rings > 0), False)
        hosts = np.where(is_carried, np.cumsum(is_carried) - 1, -1)[cut.hosts]
        # Stiff cells are harmless where they do not move, or move relative to their tip.
        is_near = cut.is_ring & (hosts >= 0)
        is_thin = is_near | cut.is_held & (cut.is_strip | cut.is_ring)
        corners = layout.tips.points[is_carried[:-1]]
        return Tailoring(corners, hosts[own], is_near[own], is_thin[own])

    def solve(self, goal: Goal[R], start: Snapshot | None) -> R:
        """The result of the higher degree. A large deflection may begin at an earlier round's."""
        if start is not None:
            origins = self._cut.draft.origins[self._numbers]
            self._fine.guess = start.on(self._data.rule.cells, origins, self._high.degree)
        result = goal.run(self._fine)
        self._coarse.guess = self._fine.carried
        if self._data.model.large_deflection and (state := state_of(result)):
            assert isinstance(state.approximation, Piecewise)
            self.stretch = mean_stretch(state.approximation)
        if isinstance(result, Buckling):
            self.stretch = waves.added_tension(self._data, result.load_factors[-1])
        return result

    def snapshot(self) -> Snapshot | None:
        """The large deflection that was found, if a later round may begin at it."""
        if self._fine.carried is None:
            return None
        return Snapshot.of(
            self._cut.draft, self._numbers, self._data.rule.cells, self._fine.carried
        )

    def survey(self, goal: Goal[R], result: R) -> Survey:
        """The errors of a result of `solve`."""
        data, tips = self._data, self._cut.tips[self._numbers]
        rough = rough_rates(data, state_of(result))
        at_tips = np.append(self._layout.rates, SMOOTH)[tips]
        rates = np.min([rough, at_tips, layer_rates(data, self.stretch)], axis=0)
        comparison = Comparison(self._fine, self._coarse, self._in_plane, rates, self.stretch)
        errors = comparison.errors(goal, result)
        may_hide_wrinkles = self._may_hide_wrinkles(result)
        # The result outlives the round, and must not keep a factorisation.
        data.drop_plane()

        sides = incident(data.mesh, 2, 1)[owned(data.mesh, 2)]
        lines, count = (
            data.hierarchy.levels[-1].parent_edges[sides],
            len(self._layout.strips.is_layered),
        )
        by_line = np.bincount(lines.ravel() + 1, errors.layers.ravel(), count + 1)[1:]
        return Survey(
            cautious=errors.cautious,
            likely=errors.likely,
            reactions=errors.reactions,
            summed=self._gathered(errors.summed),
            local=self._gathered(errors.local),
            gains=self._gathered(errors.gains),
            is_rough=self._gathered((rough < SMOOTH) & (tips < 0)),
            may_hide_wrinkles=self._gathered(may_hide_wrinkles),
            by_line=reduce_all(data.mesh.comm, by_line),
        )

    def _may_hide_wrinkles(self, result: Result) -> Flags:
        data = self._data
        is_buckling = isinstance(result, Buckling)
        is_stressed = is_buckling or data.model.stiffness.membrane
        if not is_stressed or data.model.large_deflection or not data.is_compressed:
            return np.zeros(len(self._numbers), dtype=bool)
        factor = result.load_factors[-1] if isinstance(result, Buckling) else 1.0
        return wrinkles.may_hide_wrinkles(data, self._in_plane, factor)

    def doubts_of_buckling(self, goal: Goal[R]) -> Flags | None:
        """After `solve` has met buckling, the cells that may have feigned it; or ``None``."""
        operator, _ = goal.pencil(self._fine) or (self._data.model.stiffness, None)
        if wrinkles.is_surely_buckled(self._high, self._in_plane, operator):
            return None
        return self._gathered(wrinkles.may_feign_wrinkles(self._data, self._in_plane))

    def compressed_cells(self) -> Flags:
        """Flag the cells to refine, after `solve` has found too few buckling factors."""
        return self._gathered(waves.cells_to_refine(self._data))

    def _gathered(self, values: NDArray[Any]) -> NDArray[Any]:
        comm = self._data.mesh.comm
        return gather_rows(comm, values)[np.argsort(gather_rows(comm, self._numbers))]
