"""The residuals near a point as a linear function, and what that says of the way to a minimum."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gekp_fenicsx.geometry.cells import Array, Flags
from gekp_fenicsx.studies.axes import Axes

Residuals = Callable[[Array], Array]

#: Differences over a step of √tolerance have an error of √tolerance at worst. Neighbouring runs
#: share most of their error, so a slope counts as real from this share of that on.
_FAINTEST = 0.1
#: Results are mostly low powers of the unknowns. A steeper slope than this means that buckling or
#: pull-in is near, and the step of a difference is then shorter in proportion.
_STEEP = 2.0
#: A difference is taken again if its step proves too long or too short by more than this factor.
_SLACK = 2.5
#: The most attempts at one difference, and the factor that shortens a step that cannot be solved
_ATTEMPTS, _SHORTENING = 4, 8.0
#: A step away from 0 is doubled until it moves the residuals by this many standard deviations.
_TELLING_CHANGE = 0.5
#: No step is lengthened beyond this, over which an unknown changes several times.
_LONGEST_STEP = 2.0


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The residuals and their Jacobian at a point.

    Attributes:
        axes: The unknowns.
        point: Their coordinates.
        residuals: The residuals there.
        slopes: Their derivatives by differences, with a column for each unknown.
        sizes: How much each residual would change if its result changed by its own size.
        tolerance: The relative error of the results.
    """

    axes: Axes
    point: Array
    residuals: Array
    slopes: Array
    sizes: Array
    tolerance: float

    @property
    def cost(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residuals @ self.residuals)

    @property
    def noise(self) -> float:
        """The most by which the runs' own errors can move the residuals."""
        return float(self.tolerance * np.linalg.norm(self.sizes))

    @property
    def effects(self) -> Array:
        """For each unknown, the root mean square of the results' relative slopes."""
        return _root_mean_square(self.slopes / self.sizes[:, None])

    @property
    def has_effect(self) -> Flags:
        """Whether each unknown changes the results by more than the runs' errors could feign."""
        return self.effects > _faintest(self.tolerance)

    @cached_property
    def directions(self) -> tuple[Array, Array]:
        """Orthonormal rows: the directions in which the results change, and those of no change."""
        relative = self.slopes / self.sizes[:, None] * self.has_effect
        rows, count = relative.shape
        # With fewer rows than unknowns, the padding makes the SVD return every direction.
        padded = np.pad(relative / np.sqrt(rows), [(0, max(count - rows, 0)), (0, 0)])
        _, values, directions = np.linalg.svd(padded, full_matrices=False)
        # A steep slope comes of a short step, and has a larger error.
        steepness = np.linalg.norm(directions * self.effects, axis=1) / _STEEP
        is_seen = values > _faintest(self.tolerance) * np.maximum(steepness, 1)
        return directions[is_seen], directions[~is_seen]

    @property
    def freedom(self) -> int:
        """The number of rows, less that of the combinations of unknowns that they determine."""
        return len(self.residuals) - len(self.directions[0])

    @cached_property
    def system(self) -> tuple[Array, Array]:
        """The Jacobian and the residuals, with rows that hold the directions of no change still."""
        seen, unseen = self.directions
        anchors = self.noise * unseen.T @ unseen
        jacobian = np.vstack([self.slopes @ seen.T @ seen, anchors])
        return jacobian, np.pad(self.residuals, (0, len(anchors)))

    @cached_property
    def step(self) -> Array:
        """The Gauss–Newton step to the least cost within the bounds."""
        from scipy.optimize import lsq_linear

        jacobian, residuals = self.system
        return lsq_linear(jacobian, -residuals, tuple(self.axes.bounds - self.point), "bvls").x

    @property
    def distance(self) -> float:
        """How far the Gauss–Newton step would move the residuals. It is 0 at a minimum."""
        return float(np.linalg.norm(self.system[0] @ self.step))

    @property
    def is_held(self) -> Flags:
        """Whether the Gauss–Newton step ends on a bound of each unknown."""
        is_on_bound = np.isclose(self.point + self.step, self.axes.bounds, rtol=0, atol=1e-9)
        return is_on_bound.any(axis=0) & self.has_effect


def _faintest(tolerance: float) -> float:
    """Return the least relative change of the results, over a step of 1, that counts as real."""
    return _FAINTEST * np.sqrt(tolerance)


def _root_mean_square(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))


@dataclass(frozen=True, eq=False)
class Differences:
    """Takes the Jacobian of some residuals at a point, by differences. Collective.

    Attributes:
        function: Gives the residuals, which are infinite where the plate cannot be solved.
        axes: The unknowns.
        point: Their coordinates.
        sizes: As in `Linearisation`.
        tolerance: The relative error of the results.
        nearby: A linearisation at a point nearby, which suggests the steps; or ``None``.
    """

    function: Residuals
    axes: Axes
    point: Array
    sizes: Array
    tolerance: float
    nearby: Linearisation | None

    def forward(self) -> Linearisation:
        """Linearise with one trial for each unknown, which is enough to find the way."""
        return self._with([self._slope(k, is_central=False) for k in range(len(self.axes))])

    def central(self, scatter: float) -> Linearisation:
        """Linearise accurately enough for uncertainties, given a residual's standard deviation."""
        columns = []
        for k, axis in enumerate(self.axes):
            is_near_zero = axis.ends_at_zero and self.point[k] < self._step
            if is_near_zero:
                columns.append(self._from_zero(k, scatter))
            else:
                columns.append(self._slope(k, is_central=True))
        return self._with(columns)

    @property
    def _step(self) -> float:
        """A step this long keeps the runs' own errors out of the differences."""
        return float(np.sqrt(self.tolerance))

    def _step_for(self, effect: float) -> float:
        """Return the step for an unknown on which the results have some relative slope."""
        return self._step / max(effect / _STEEP, 1.0)

    def _with(self, columns: list[Array]) -> Linearisation:
        residuals, slopes = self.function(self.point), np.transpose(columns)
        return Linearisation(self.axes, self.point, residuals, slopes, self.sizes, self.tolerance)

    def _secant(self, k: int, step: float) -> Array | None:
        """Return the slope over a step of unknown k, unless that is out of bounds or unsolvable."""
        moved, (lowest, highest) = self.point.copy(), self.axes[k].bounds
        moved[k] += step
        if not lowest <= moved[k] <= highest:
            return None
        change = self.function(moved) - self.function(self.point)
        return change / step if np.isfinite(change).all() else None

    def _slope(self, k: int, *, is_central: bool) -> Array:
        """Return the difference quotient of unknown k; zeros if no neighbour can be solved."""
        step = self._step_for(self.nearby.effects[k] if self.nearby else 0.0)
        slope = np.zeros(len(self.sizes))
        for _ in range(_ATTEMPTS):
            ahead = self._secant(k, step)
            behind = self._secant(k, -step) if is_central or ahead is None else None
            sides = [side for side in (ahead, behind) if side is not None]
            if not sides:
                step /= _SHORTENING
                continue
            slope = np.mean(sides, axis=0)
            wanted = self._step_for(float(_root_mean_square(slope / self.sizes)))
            if wanted / _SLACK <= step <= wanted * _SLACK:
                break
            step = wanted
        return slope

    def _from_zero(self, k: int, scatter: float) -> Array:
        """Return the slope of an unknown that is about 0, over a step that the data can notice.

        A length acts through its square, so its derivative at 0 is 0. The slope over such a step
        gives an uncertainty of which twice is an upper limit of the length.
        """
        step = self._step
        slope = self._slope(k, is_central=False)
        while 2 * step <= _LONGEST_STEP:
            is_real = _root_mean_square(slope / self.sizes) > 2 * _faintest(self.tolerance)
            if is_real and np.linalg.norm(slope) * step >= _TELLING_CHANGE * scatter:
                break
            step *= 2
            if (longer := self._secant(k, step)) is None:
                break
            slope = longer
        return slope
