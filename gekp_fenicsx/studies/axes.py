"""The coordinates in which a fit searches: one for each unknown, in which a step of 1 is large."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.studies.quantities import QUANTITIES, Range

#: A coordinate stays within this of 0, which is a factor of 10¹³; so no power of it overflows.
_FARTHEST = 30.0
#: The bound of Poisson's ratio. At 1 itself, the plate has no stiffness against twisting.
_LARGEST_RATIO = 0.999
#: The change of Poisson's ratio that counts as a step of 1
_RATIO_STEP = 0.5


@dataclass(frozen=True)
class Axis:
    """The coordinate u of one unknown.

    A positive quantity is size · exp(u). One that can be 0 is size · sinh(u), which is linear up to
    its size and logarithmic beyond. Poisson's ratio is linear in u.

    Attributes:
        name: The unknown's keyword.
        size: A value that suits the data. If it is negative, so is the unknown for u > 0.
        floor: The least value of a positive quantity, or 0 if it has none.
    """

    name: str
    size: float
    floor: float = 0.0

    @property
    def range(self) -> Range:
        """The values that the unknown can take."""
        return QUANTITIES[self.name].range

    @property
    def ends_at_zero(self) -> bool:
        """Whether the value 0 is a bound that the search can reach."""
        return self.range in (Range.FROM_ZERO, Range.UNSIGNED)

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest coordinate."""
        highest = _LARGEST_RATIO / _RATIO_STEP if self.range is Range.RATIO else _FARTHEST
        if self.floor:
            return min(math.log(self.floor / self.size), highest - 1), highest
        return 0.0 if self.ends_at_zero else -highest, highest

    def value(self, u: float) -> float:
        """Return the unknown's value at a coordinate."""
        if self.range is Range.RATIO:
            return _RATIO_STEP * u
        return self.size * (math.exp(u) if self.range is Range.POSITIVE else math.sinh(u))

    def slope(self, u: float) -> float:
        """Return the derivative of the value with respect to the coordinate."""
        if self.range is Range.RATIO:
            return _RATIO_STEP
        return self.size * (math.exp(u) if self.range is Range.POSITIVE else math.cosh(u))

    def coordinate(self, value: float) -> float:
        """Return the coordinate of a value, or the bound that is nearest to it."""
        if self.range is Range.RATIO:
            u = value / _RATIO_STEP
        elif self.range is Range.POSITIVE:
            u = math.log(value) - math.log(self.size) if value > 0 else -math.inf
        else:
            u = math.asinh(value / self.size)
        return float(np.clip(u, *self.bounds))


class Axes(tuple[Axis, ...]):
    """The axes of all unknowns. A *point* is an array with a coordinate for each."""

    @property
    def names(self) -> list[str]:
        """The unknowns' keywords."""
        return [axis.name for axis in self]

    @property
    def bounds(self) -> Array:
        """Two rows: the least coordinates, and the greatest."""
        return np.transpose([axis.bounds for axis in self])

    def values(self, point: Array) -> dict[str, float]:
        """Return the unknowns' values at a point, by keyword."""
        return {axis.name: axis.value(u) for axis, u in zip(self, point.tolist(), strict=True)}

    def slopes(self, point: Array) -> Array:
        """Return the derivative of each value with respect to its coordinate."""
        return np.array([axis.slope(u) for axis, u in zip(self, point.tolist(), strict=True)])

    def point(self, values: Mapping[str, float]) -> Array:
        """Return the point at which the unknowns have some values."""
        return np.array([axis.coordinate(values[axis.name]) for axis in self])

    def describe(self, point: Array) -> str:
        """Return the values at a point as text."""
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.values(point).items())
