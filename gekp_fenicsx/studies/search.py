"""Find the best fit: choose starts that can be solved, descend from them, and scan for others."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.studies.descent import End, approach, settle
from gekp_fenicsx.studies.linearisation import Linearisation
from gekp_fenicsx.studies.quantities import QUANTITIES
from gekp_fenicsx.studies.trials import Trials

#: The discretisation error is kept at this share of what the data can tell.
_MARGIN = 0.1
#: A start further than this from the lumped plate's, which is a factor of 100, is tried last. It is
#: likely a slip of units, and such a plate can take minutes to solve.
_PLAUSIBLE = 4.6
#: A length or a voltage has next to no effect below this coordinate, so no search starts there.
_LEAST_START = 0.3
#: The steps towards stability that are tried, in turn, from a start that cannot be solved
_RETREATS = (0.0, 1.0, 2.0, 4.0, 8.0, -1.0)
#: A scan takes up to so many steps of 1 each way along each axis, which span a factor of 400.
_SCAN_STEPS = 6
#: The most scans, and the most descents from the dips that one scan finds
_MOST_SCANS, _MOST_DIPS = 3, 2
#: No further descent begins after this many trials for each unknown. A usual fit takes 10 to 20.
_MOST_TRIALS = 100
#: Without sigma, a relative residual above this is reason to look for a better minimum.
_SUSPICIOUS = 0.02
#: Descents that end within this of each other, which is 5% of each value, found the same minimum.
_SAME_POINT = 0.05
#: A rough descent is not carried on if its cost is over this many times the least so far.
_HOPELESS = 4.0
#: Another minimum is a rival if it is within three standard deviations, or this much in cost.
_RIVAL_COST = 9.0


class Tolerances(NamedTuple):
    """The tolerance of the rough trials, and the range from which that of the others is chosen."""

    rough: float
    tightest: float
    loosest: float


class Search:
    """The descents of one fit. Every method that solves is collective."""

    def __init__(self, trials: Trials, tolerances: Tolerances):
        self._trials, self._axes, self._tolerances = trials, trials.axes, tolerances
        self._approaches: list[Linearisation] = []
        self._ends: list[End] = []

    @property
    def best(self) -> End:
        """The end of least cost; among those that are equally good, the first that is a minimum."""
        return min(self._near_least(1.0), key=lambda end: not end.is_minimum)

    @property
    def rivals(self) -> list[End]:
        """The other minima that fit the data about as well as the best."""
        best = self.best
        return [end for end in self._near_least(_RIVAL_COST) if end is not best and end.is_minimum]

    def _near_least(self, variances: float) -> list[End]:
        """Return the ends whose cost is within some variances of the least, in their order."""
        least = min(self._ends, key=lambda end: end.local.cost)
        slack = variances * max(least.scatter, least.local.noise) ** 2
        return [end for end in self._ends if end.local.cost <= least.local.cost + slack]

    def run(self, estimates: Mapping[str, float], given: Mapping[str, float]) -> None:
        """Search until a minimum fits the data, or nothing is left to try.

        1. Descend from the user's start, with an estimate for each value that is absent or far off.
        2. Descend from the estimates alone.
        3. Scan along each axis through the best point, and descend from the dips.
        4. If there is still no minimum, descend from the user's start just as it was given.

        Args:
            estimates: The start that the data suggest for each unknown.
            given: The user's starts, for some of the unknowns.

        Raises:
            InputError: If no start can be solved.
            SolverError: If a solver fails at every start.
        """
        own, users = self._axes.point(estimates), self._axes.point({**estimates, **given})
        is_idle = np.array([axis.ends_at_zero for axis in self._axes]) & (users < _LEAST_START)
        is_plausible = (np.abs(users - own) <= _PLAUSIBLE) & ~is_idle
        first = np.where(is_plausible, users, own)
        self.descend_from(first)
        if not self.is_satisfied():
            self.descend_from(own)
        for _ in range(_MOST_SCANS):
            if not self._ends or self.is_satisfied() or self._is_exhausted():
                break
            before = self.best
            for dip in self._dips(before.local.point):
                if not self.is_satisfied():
                    self.descend_from(dip)
            if self.best is before:
                break
        if not self._ends or not self.best.is_minimum:
            self.descend_from(users)
        if not self._ends:
            raise self._reason_for_no_start()

    def descend_from(self, start: Array) -> None:
        """Go downhill from a start or a solvable point near it, and keep the end if it is new."""
        if self._is_exhausted():
            return
        rough = self._tolerances.rough
        solvable = (point for point in self._retreats(start) if np.isfinite(self._cost(point)))
        if (point := next(solvable, None)) is None:
            return
        near = approach(self._trials, point, rough)
        for earlier in self._approaches:
            is_same = np.abs(near.point - earlier.point).max() < _SAME_POINT
            is_worse = near.cost > _HOPELESS * earlier.cost + len(near.residuals) * _SUSPICIOUS**2
            if is_same or (is_worse and self.best.is_minimum):
                return
        # The step that is left costs no trial, and mostly saves the exact descent one of its own.
        last_step = near.step if np.abs(near.step).max() < _SAME_POINT else 0.0
        point = np.clip(near.point + last_step, *self._axes.bounds)
        if end := self._settled(point, near):
            self._approaches.append(near)
            self._ends.append(end)

    def _settled(self, point: Array, near: Linearisation) -> End | None:
        """Return the end of an exact descent, with a tolerance that suits the residuals."""
        trials, end = self._trials, None
        # Without sigma, the logarithms of a rough descent are a first guess of the scatter.
        guess = float(np.sqrt(near.cost / len(near.residuals)))
        tolerance = self._tolerance_for(1.0 if trials.has_sigma else guess)
        # A finer mesh can find a plate unstable that the rough one found just stable.
        for start in self._retreats(point, scale=_SAME_POINT):
            while np.isfinite(trials.residuals(start, tolerance)).all():
                end = settle(trials, start, tolerance)
                wanted = self._tolerance_for(1.0 if trials.has_sigma else end.scatter)
                if wanted > tolerance / 2:
                    return end
                start, tolerance = end.local.point, wanted
            if end:
                break
        return end

    def _tolerance_for(self, scatter: float) -> float:
        """Return a share of the relative error that all the data have together."""
        resolution = scatter / np.linalg.norm(self._trials.measured / self._trials.sigmas)
        _, tightest, loosest = self._tolerances
        return float(np.clip(_MARGIN * resolution, tightest, loosest))

    def is_satisfied(self) -> bool:
        """Return whether there is a minimum that fits so well that no better one is looked for."""
        if not self._ends:
            return False
        best = self.best
        is_close = best.has_sigma or best.shown_scatter <= _SUSPICIOUS
        return best.is_minimum and is_close and not best.is_misfit

    def _is_exhausted(self) -> bool:
        """Return whether there is a result, and too many trials have been spent to go on."""
        return bool(self._ends) and self._trials.count > _MOST_TRIALS * len(self._axes)

    def _cost(self, point: Array) -> float:
        """Return the sum of the squared logarithms; infinite if the plate cannot be solved."""
        return float(np.sum(self._trials.log_ratios(point, self._tolerances.rough) ** 2))

    def _retreats(self, start: Array, scale: float = 1.0) -> Iterator[Array]:
        """Yield a start, and then points that are ever further from buckling and pull-in."""
        steadying = np.array([QUANTITIES[name].steadying for name in self._axes.names])
        for distance in _RETREATS:
            yield np.clip(start + scale * distance * steadying, *self._axes.bounds)

    def _dips(self, centre: Array) -> list[Array]:
        """Return the best points on the axes through a centre that are lower than those beside."""
        dips = []
        for step in np.eye(len(centre)):
            line = [*reversed(self._walk(centre, -step)), centre, *self._walk(centre, step)]
            costs = [np.inf, *map(self._cost, line), np.inf]
            for k, point in enumerate(line):
                before, here, after = costs[k : k + 3]
                # On a plateau the runs' errors make dips too, but only shallow ones.
                rim = max(cost for cost in (before, here, after, 0.0) if np.isfinite(cost))
                is_deep = np.sqrt(rim) - np.sqrt(here) > self._tolerances.rough
                if point is not centre and here <= min(before, after) and is_deep:
                    dips.append(point)
        return sorted(dips, key=self._cost)[:_MOST_DIPS]

    def _walk(self, centre: Array, step: Array) -> list[Array]:
        """Return points a step apart, up to a bound or until two in a row have got worse."""
        points, setbacks = [centre], 0
        while len(points) <= _SCAN_STEPS and setbacks < 2:
            point = np.clip(points[-1] + step, *self._axes.bounds)
            if np.array_equal(point, points[-1]):
                break
            last, cost = np.sqrt(self._cost(points[-1])), np.sqrt(self._cost(point))
            is_worse = np.isinf(cost) or cost > last + self._tolerances.rough
            setbacks = setbacks + 1 if is_worse else 0
            points.append(point)
        return points[1:]

    def _reason_for_no_start(self) -> Exception:
        """Return the error of the first trial, and say so if other values failed otherwise."""
        first, *others = self._trials.failures
        if all(other.message == first.message for other in others):
            return first.kind(first.message)
        return first.kind(
            f"the plate cannot be solved with any of {len(others) + 1} trial values; with "
            f"{self._axes.describe(first.point)}: {first.message}"
        )
