"""Solve the plate for trial values of the unknowns, and measure how far it is from the data."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gekp_fenicsx.errors import InputError, SolverError
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.studies.axes import Axes
from gekp_fenicsx.studies.measurements import Measurement
from gekp_fenicsx.studies.predictions import Prediction, Predictor

logger = logging.getLogger(__name__)

#: A rough trial may have this many times the DOFs of the first, and at least so many. A trial far
#: from the answer can have wrinkles or thin layers, which are not worth resolving.
_GROWTH_OF_DOFS, _LEAST_DOFS = 4, 5_000
#: A ratio to a measurement says little if that is below this share of the largest of its run.
_SMALL = 0.1
#: Below this size, a ratio is counted linearly and not by its logarithm, so it may change its sign.
_LEAST_RATIO = 1e-4


class Failure(NamedTuple):
    """A trial that could not be solved. The error itself is not kept, as it holds a plate."""

    point: Array
    kind: type[Exception]
    message: str


class Trials:
    """The data of a fit, and the trials so far. Every method that solves is collective.

    Attributes:
        axes: The unknowns.
        measured: The value of each row.
        has_sigma: Whether the rows have standard deviations.
        sigmas: Those; or in their place, the size that each row's error is proportional to.
        failures: The trials that could not be solved, in their order.
    """

    def __init__(
        self, predict: Predictor, rows: Sequence[Measurement], axes: Axes, max_dofs: int | None
    ):
        self.axes, self._predict, self._max_dofs = axes, predict, max_dofs
        self._is_deflection = np.array([row.kind == "deflection" for row in rows])
        self.measured = np.array([row.value for row in rows])
        self.has_sigma = rows[0].sigma is not None
        self.sigmas = self.sizes(self.measured)
        if self.has_sigma:
            self.sigmas = np.array([row.sigma for row in rows])
        self._is_large = np.abs(self.measured) >= _SMALL * self.sizes(self.measured)
        is_significant = np.abs(self.measured) > 3 * self.sigmas
        if self.has_sigma and (self._is_large & is_significant).any():
            self._is_large &= is_significant
        self.failures: list[Failure] = []
        self._known: dict[tuple[float | None, ...], Prediction | None] = {}
        self._rough_dofs = max_dofs

    @property
    def count(self) -> int:
        """The number of trials so far."""
        return len(self._known)

    def sizes(self, values: Array) -> Array:
        """Return the size of each row's value; for a deflection, the largest in its run."""
        specimens, largest = self._predict.specimens, np.zeros(len(values))
        np.maximum.at(largest, specimens, np.abs(values))
        sizes = np.where(self._is_deflection, largest[specimens], np.abs(values))
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def predicted(
        self, point: Array, tolerance: float, *, rough: bool = False
    ) -> Prediction | None:
        """Return the model's answer to the rows, or ``None`` if the plate cannot be solved."""
        max_dofs = self._rough_dofs if rough else self._max_dofs
        key = (tolerance, rough, *point.tolist())
        if key not in self._known:
            self._known[key] = self._solve(point, tolerance, max_dofs)
        prediction = self._known[key]
        if prediction is not None and self._rough_dofs is None:
            self._rough_dofs = max(_GROWTH_OF_DOFS * prediction.dofs, _LEAST_DOFS)
        return prediction

    def _solve(self, point: Array, tolerance: float, max_dofs: int | None) -> Prediction | None:
        logger.info("trial %d: %s", self.count + 1, self.axes.describe(point))
        try:
            prediction = self._predict(
                self.axes.values(point) | {"tolerance": tolerance, "max_dofs": max_dofs}
            )
            if not np.isfinite(prediction.values).all():
                raise SolverError("the result is not finite; check the units")
        except (InputError, SolverError) as error:
            kind = InputError if isinstance(error, InputError) else SolverError
            self.failures.append(Failure(point.copy(), kind, str(error)))
            logger.info("that trial cannot be solved: %s", error)
            return None
        return prediction

    def residuals(self, point: Array, tolerance: float) -> Array:
        """Return the model less the data, in sigmas; infinite if the plate cannot be solved."""
        predicted = self.predicted(point, tolerance)
        if predicted is None:
            return np.full(len(self.measured), np.inf)
        return (predicted.values - self.measured) / self.sigmas

    def errors(self, point: Array, tolerance: float) -> Array:
        """Return the estimated error of the model's values at a solvable point, in sigmas."""
        predicted = self.predicted(point, tolerance)
        assert predicted is not None
        # An error that cannot be estimated is infinite. It counts as all of the value.
        return np.minimum(predicted.errors, 1.0) * np.abs(predicted.values) / self.sigmas

    def log_ratios(self, point: Array, tolerance: float) -> Array:
        """Return the logarithm of the model over the data, for the rows that are not near 0.

        Results are nearly powers of the unknowns, so these are nearly linear in the coordinates
        however far off the trial is. They are infinite if the plate cannot be solved.
        """
        predicted = self.predicted(point, tolerance, rough=True)
        if predicted is None:
            return np.full(np.count_nonzero(self._is_large), np.inf)
        ratios = predicted.values[self._is_large] / self.measured[self._is_large]
        return np.arcsinh(ratios / _LEAST_RATIO) - np.arcsinh(1 / _LEAST_RATIO)
