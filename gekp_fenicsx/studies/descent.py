"""Go downhill from one start with SciPy's least squares, and judge where that ends."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.studies.linearisation import Differences, Linearisation, Residuals
from gekp_fenicsx.studies.trials import Trials

#: The most steps of one descent. A usual one takes under ten, and one along a curved valley 25.
_MOST_STEPS = 40
#: A rough descent ends once a step gains less than this share of the cost, and an exact one too.
_ROUGH_GAIN, _EXACT_GAIN = 1e-3, 1e-6
#: In standard deviations, how near to the minimum a descent tries to get, and how near it must get
_AIM, _NEAR_ENOUGH = 0.02, 0.2
#: Steps shorter than this share of the runs' tolerance are lost in their errors, and end a descent.
_SHORTEST = 0.01
#: No descent goes on for a relative change below this, which is beyond the six digits shown.
_FINEST = 1e-7
#: Residuals that sigma would explain in less than this share of all fits show a misfit.
_UNLIKELY = 1e-3
#: Without sigma, a relative residual above this shows a misfit: few instruments are that poor.
_POOR = 0.1


@dataclass(frozen=True, eq=False)
class End:
    """The point at which a descent has ended.

    Attributes:
        local: The residuals in sigmas, and their Jacobian.
        has_sigma: Whether the sigmas are the user's. If not, the residuals are relative ones.
        errors: The estimated errors of the model's values, in sigmas.
    """

    local: Linearisation
    has_sigma: bool
    errors: Array

    @property
    def shown_scatter(self) -> float:
        """The standard deviation of a residual, as the residuals themselves show it."""
        return float(np.sqrt(self.local.cost / max(self.local.freedom, 1)))

    @property
    def scatter(self) -> float:
        """The standard deviation of a residual that distances to the minimum are measured in."""
        if self.has_sigma:
            return max(self.shown_scatter, 1.0)
        return self.shown_scatter if self.local.freedom else 0.0

    @property
    def is_misfit(self) -> bool:
        """Whether the residuals are too large for errors of the measurements and of the runs."""
        from scipy.special import chdtrc

        unexplained = max(np.sqrt(self.local.cost) - float(np.linalg.norm(self.errors)), 0.0)
        if self.has_sigma:
            return bool(chdtrc(max(self.local.freedom, 1), unexplained**2) < _UNLIKELY)
        return bool(unexplained / np.sqrt(len(self.local.residuals)) > _POOR)

    @property
    def is_on_plateau(self) -> bool:
        """Whether the model misses the data where an unknown has no effect.

        The slope is 0 there, but that is no sign of a minimum.
        """
        return self.is_misfit and not self.local.has_effect.all()

    @property
    def is_minimum(self) -> bool:
        """Whether a further Gauss–Newton step would change nothing that the data can tell."""
        allowed = max(_NEAR_ENOUGH * self.scatter, self.local.noise)
        return self.local.distance <= allowed and not self.is_on_plateau


def approach(trials: Trials, start: Array, tolerance: float) -> Linearisation:
    """Get near a minimum from a solvable start, however far off, by the logarithms. Collective."""
    function = partial(trials.log_ratios, tolerance=tolerance)

    def linearise(point: Array, nearby: Linearisation | None) -> Linearisation:
        sizes = np.ones(len(function(point)))
        return Differences(function, trials.axes, point, sizes, tolerance, nearby).forward()

    def has_arrived(local: Linearisation) -> bool:
        return local.distance <= max(local.noise, np.sqrt(_ROUGH_GAIN * local.cost))

    return _descend(function, linearise, has_arrived, start, _ROUGH_GAIN)


def settle(trials: Trials, start: Array, tolerance: float) -> End:
    """Minimise the squared residuals in sigmas, from a solvable start nearby. Collective."""
    function = partial(trials.residuals, tolerance=tolerance)

    def linearise(point: Array, nearby: Linearisation | None) -> Linearisation:
        residuals = function(point)
        predicted = trials.measured + residuals * trials.sigmas
        sizes = trials.sizes(np.maximum(np.abs(predicted), np.abs(trials.measured))) / trials.sigmas
        scatter = 1.0 if trials.has_sigma else float(np.sqrt(np.mean(residuals**2)))
        return Differences(function, trials.axes, point, sizes, tolerance, nearby).central(scatter)

    def end_at(local: Linearisation) -> End:
        return End(local, trials.has_sigma, trials.errors(local.point, tolerance))

    def has_arrived(local: Linearisation) -> bool:
        aim = max(_AIM * end_at(local).scatter, _FINEST * float(np.linalg.norm(local.sizes)))
        is_short_of_bound = np.any(local.is_held & (np.abs(local.step) > tolerance))
        return local.distance <= aim and not is_short_of_bound

    return end_at(_descend(function, linearise, has_arrived, start, _EXACT_GAIN))


class _Arrived(Exception):
    """Ends SciPy's iteration, whose own tests know nothing of the errors of the runs."""


def _descend(
    function: Residuals,
    linearise: Callable[[Array, Linearisation | None], Linearisation],
    has_arrived: Callable[[Linearisation], bool],
    start: Array,
    least_gain: float,
) -> Linearisation:
    """Return the linearisation at the best point that a trust-region method reaches.

    The method shortens a step whose residuals are infinite, and so steps back from a trial that
    cannot be solved. Its status is not used: it reports success wherever its steps get short.
    """
    from scipy.optimize import least_squares

    latest = linearise(start, None)
    lowest, highest = latest.axes.bounds

    # SciPy takes its first radius and its test of short steps from the size of x. So x is the
    # change since the start plus 1, and no first step is longer than 1.
    def point_of(x: Array) -> Array:
        point = start + (x - 1)
        # The round-off of that shift must not leave a point just beside a bound.
        point = np.where(point < lowest + 1e-12, lowest, point)
        return np.where(point > highest - 1e-12, highest, point)

    def residuals(x: Array) -> Array:
        # The zeros belong to the rows that `Linearisation.system` adds to the Jacobian.
        return np.pad(function(point_of(x)), (0, len(x)))

    def jacobian(x: Array) -> Array:
        nonlocal latest
        if not np.allclose(point_of(x), latest.point, rtol=0, atol=1e-12):
            latest = linearise(point_of(x), latest)
        if has_arrived(latest):
            raise _Arrived
        return latest.system[0]

    with contextlib.suppress(_Arrived):
        least_squares(
            residuals,
            np.ones(len(start)),
            jacobian,
            bounds=(lowest - start + 1, highest - start + 1),
            # Unlike the default method, this one can land on a bound.
            method="dogbox",
            x_scale=1.0,
            xtol=max(_SHORTEST * latest.tolerance, _FINEST),
            ftol=least_gain,
            gtol=None,
            max_nfev=_MOST_STEPS,
        )
    return latest
