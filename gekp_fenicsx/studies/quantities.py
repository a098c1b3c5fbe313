"""The options that are one real number, and the values that each can take."""

from enum import Enum
from typing import NamedTuple


class Range(Enum):
    """The values that a quantity can take, in the words of a message."""

    POSITIVE = "positive"
    FROM_ZERO = "zero or positive"
    #: Any value, of which only the size has an effect
    UNSIGNED = "a number of either sign"
    SIGNED = "a number"
    RATIO = "above -1 and below 1"

    def holds(self, value: float) -> bool:
        """Return whether a value is in this range."""
        if self is Range.POSITIVE:
            return value > 0
        if self is Range.FROM_ZERO:
            return value >= 0
        return self is not Range.RATIO or -1 < value < 1


class Quantity(NamedTuple):
    """What a fit needs to know of an option.

    Attributes:
        range: The values that it can take.
        steadying: 1 if a larger value takes the plate further from buckling and from pull-in,
            −1 if a smaller one does, and 0 if it hardly matters.
    """

    range: Range
    steadying: int


#: Each stands for one of Lam's lengths; a number for ``lam`` stands for all three.
LAM_LENGTHS = ("l0", "l1", "l2")
#: Each of these options chooses a gradient theory, and gives its length.
THEORIES = ("iota", "couple_stress", "lam")
#: The options that are one real number, and describe the plate or its load
QUANTITIES = {
    **dict.fromkeys((*THEORIES, *LAM_LENGTHS), Quantity(Range.FROM_ZERO, 1)),
    "poisson": Quantity(Range.RATIO, 0),
    "rigidity": Quantity(Range.POSITIVE, 1),
    "youngs": Quantity(Range.POSITIVE, 1),
    "thickness": Quantity(Range.POSITIVE, 1),
    "mass": Quantity(Range.POSITIVE, 0),
    "density": Quantity(Range.POSITIVE, 0),
    "micro_inertia": Quantity(Range.FROM_ZERO, 0),
    "foundation": Quantity(Range.FROM_ZERO, 1),
    "residual_stress": Quantity(Range.SIGNED, 1),
    "pressure": Quantity(Range.SIGNED, -1),
    "voltage": Quantity(Range.UNSIGNED, -1),
    "gap": Quantity(Range.POSITIVE, 1),
    "permittivity": Quantity(Range.POSITIVE, -1),
}
