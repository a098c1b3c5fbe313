"""A fixed electrode under the plate, which pulls it with the pressure εV²/2(g − w)²."""

import math

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.plate.model.fields import FieldLike, number
from gekp_fenicsx.plate.model.loads import LoadCase


class Electrode:
    """The checked arguments of `Plate.pull_in`. Collective.

    The analyses work with the *pull* λ = εV²/2g², which is the pressure on the flat plate.

    Attributes:
        gap: Its distance g from the flat plate, towards positive w.
        permittivity: That of the gap, ε.
        region: A unit pressure on the part of the plate that is over it.
        voltage: That of a bias, if one is given.
    """

    def __init__(
        self,
        shape: Hierarchy,
        gap: float | None,
        permittivity: float | None,
        place: str | int | None,
        voltage: float | None,
        tolerance: float | None,
    ):
        self.gap = _positive(gap, "gap")
        self.permittivity = _positive(permittivity, "permittivity")
        self.voltage = None if voltage is None else number(voltage, "the voltage")
        self.region = LoadCase(shape, _indicator(shape, place), (), {}, tolerance)
        if not math.isfinite(self.pull):
            raise InputError("the voltage over the gap overflows; choose other units")

    @property
    def pull(self) -> float:
        """That of the bias."""
        field = (self.voltage or 0.0) / self.gap
        return self.permittivity * field * field / 2

    def voltage_of(self, pull: float) -> float:
        """The voltage that has some pull."""
        return self.gap * math.sqrt(2 * max(pull, 0.0) / self.permittivity)


def _positive(value: float | None, name: str) -> float:
    if value is None:
        units = "; no unit is assumed, and that of a vacuum is 8.854e-12 F/m" * (name != "gap")
        raise InputError(f"an electrode needs the {name} (--{name}){units}")
    if (checked := number(value, f"the {name}")) <= 0:
        raise InputError(f"the {name} must be positive, not {value!r}")
    return checked


def _indicator(shape: Hierarchy, place: str | int | None) -> FieldLike:
    if place is None or place == "all":
        return 1.0
    is_name = any(group.name == place for group in shape.root.cell_groups)
    if isinstance(place, str) and not is_name and ("<" in place or ">" in place):
        return place
    try:
        shape.root.cells(place)
    except InputError as error:
        raise InputError(f"electrode: {error}; or give a formula such as 'x<0.5'") from None
    return {"all": 0.0, place: 1.0}
