"""Estimate the size of each unknown from the data, with the plate as one mass on one spring.

For each unit of area the spring is k = λD, where λ belongs to the plate's shape and supports. A
measurement gives k too: it is about q/w, or mω², or 27εV²/8g³ at pull-in. Equating the two gives
the unknowns to within a factor of some tens, in any units. That is where a search starts, so the
numbers in this file affect what a fit costs and not how accurate it is.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.errors import InputError, SolverError
from gekp_fenicsx.geometry.cells import Array, diameter
from gekp_fenicsx.geometry.curves import Curves
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.parallel import reduce_all
from gekp_fenicsx.plate.model.fields import Field
from gekp_fenicsx.plate.model.material import Orthotropic
from gekp_fenicsx.plate.model.supports import with_tags
from gekp_fenicsx.studies.bench import SHAPE_KEYWORDS, Bench, Keywords
from gekp_fenicsx.studies.measurements import Measurement
from gekp_fenicsx.studies.quantities import LAM_LENGTHS, QUANTITIES, Range

Sizes = Mapping[str, float]

#: λ of a strip of unit span with both ends clamped, 4.73⁴. It turns any λ into a span.
_BRIDGE = 500.0
#: A plate buckles under about this times D√λ: 1 if simply supported, and 1.8 as a bridge.
_BUCKLING = 1.5
#: A deflection w between held edges adds about this times (w/t)² to the stiffness: ¾ for a bridge.
_STRETCHING = 0.6
#: Without other evidence, the thickness, the gap and ι are these shares of the span.
_SHARES_OF_SPAN = {"thickness": 0.01, "gap": 0.02, "iota": 0.02, "micro_inertia": 0.05}
#: A theory's length of this share of the thickness adds about half to the rigidity.
_SHARE_OF_THICKNESS = 1 / 3
#: Without other evidence, a bias has this share of the pull at pull-in.
_SHARE_OF_PULL_IN = 0.1
#: The weights of what a measurement says, of what is usual for a device, and of a value of 1. The
#: later ones decide only what the earlier ones leave open.
_MEASURED, _USUAL, _ARBITRARY = 1.0, 1e-2, 1e-5
#: The tolerance of the runs that find λ
_TOLERANCE = 1e-2
#: If a plate buckles only under more than this many times `_BUCKLING`, its stress relaxes.
_RELAXED = 10.0
#: These multiples of the buckling stress are a flat and a buckled start. Both are near buckling,
#: from where a descent does not overshoot to the other side.
_SIDES_OF_BUCKLING = (0.8, 1.2)
#: The quantities that set the rigidity, with their powers in the buckling stress
_POWERS_IN_BUCKLING = {"youngs": 1, "rigidity": 1, "thickness": 2}


class LumpedPlate:
    """The plate of a fit, as one mass on one spring. Collective.

    Attributes:
        sizes: For each unknown, a size that suits the data. That of a residual stress or a
            foundation is the one that is as stiff as the plate without it.
        starts: For each unknown, a value to start the search from.
        floors: For some positive quantities, the least value that makes sense. A Young's modulus
            below the residual stress would mean a strain of over 100%.
    """

    def __init__(
        self, bench: Bench, rows: Sequence[Measurement], options: Keywords, names: Sequence[str]
    ):
        self._bench, self._is_nonlinear = bench, bool(options.get("large_deflection"))
        self._unit_plate = {key: options[key] for key in SHAPE_KEYWORDS & options.keys()}
        self._unit_plate |= {"iota": 0, "element": "argyris", "tolerance": _TOLERANCE, "count": 1}
        if options.get("edge_spring"):
            self._unit_plate.setdefault("supports", {})
        root = with_tags(bench.mesh(options), options.get("facet_tags"), options.get("cell_tags"))
        extent = diameter(root.mesh)
        self._eigenvalue = self._unit_eigenvalue() or _BRIDGE / extent**4
        self._span = min((_BRIDGE / self._eigenvalue) ** 0.25, extent)
        known = {key: value for key, value in options.items() if key not in names}
        self._known = _sizes_of(known, Hierarchy(root, Curves()), self._span)
        self._rows = _telling_rows(rows)

        try:
            factors = self._balance([name for name in names if _is_factor(name)])
            self.sizes = {name: factors.get(name) or self._size(name, factors) for name in names}
            self.starts = {name: self._start(name, factors) for name in names}
            is_sound = all(0 < size < math.inf for size in self.sizes.values())
        except (ArithmeticError, ValueError):
            is_sound = False
        if not is_sound:
            raise InputError("the data are out of all proportion to the options; check the units")
        stress = abs(self._specimen(self._rows[0], {}).get("residual_stress", 0.0))
        self.floors = {"youngs": stress} if stress else {}

    def _start(self, name: str, factors: Sizes) -> float:
        """Return an unknown's first value, given those of the unknowns that are factors."""
        size, mismatches = self.sizes[name], self._mismatches(factors)
        # What the spring leaves unexplained of the measured stiffness, as a multiple of its own
        excess = math.expm1(max(mismatches.values(), default=0.0))
        deflections = [row.value for row in self._rows if row.kind == "deflection"]
        if name == "residual_stress":
            # Only a compression has a load factor, or bows a plate that has no load.
            bows = self._is_nonlinear and deflections and "deflection" not in mismatches
            if bows or "load_factor" in mismatches:
                return -size * (self._buckling_factor or 1.0)
            return size * max(excess, 0.0)
        if name == "foundation":
            return size * max(excess, 1.0)
        if name == "pressure":
            return math.copysign(size, max(deflections, key=abs, default=1.0))
        return 0.3 if name == "poisson" else size

    def near_buckling(self, unknowns: Sizes) -> Iterator[Sizes]:
        """Yield the unknowns with one of them changed: so that the plate is just flat, and buckled.

        Nothing is yielded if no unknown decides whether a residual stress buckles it. Collective.
        """
        stress = self._specimen(self._rows[0], unknowns).get("residual_stress", 0.0)
        name = next((name for name in _POWERS_IN_BUCKLING if name in unknowns), None)
        if "residual_stress" not in unknowns and (stress >= 0 or name is None):
            return
        if self._buckling_factor is None:
            return
        specimen = self._specimen(self._rows[0], unknowns)
        critical = -self._buckling_factor * self._buckling_stress(specimen)
        for side in _SIDES_OF_BUCKLING:
            if "residual_stress" in unknowns:
                yield {**unknowns, "residual_stress": side * critical}
            elif name is not None:
                factor = (stress / (side * critical)) ** (1 / _POWERS_IN_BUCKLING[name])
                yield {**unknowns, name: factor * unknowns[name]}

    @cached_property
    def _buckling_factor(self) -> float | None:
        """The multiple of `_buckling_stress` that buckles this plate; ``None`` if it relaxes."""
        # The lowest ω² is nearly linear in the stress, and 0 at buckling.
        force = _BUCKLING * math.sqrt(self._eigenvalue)
        gain = self._unit_eigenvalue(residual_stress=force, thickness=1) / self._eigenvalue - 1
        return 1 / gain if gain > 1 / _RELAXED else None

    def _buckling_stress(self, specimen: Sizes) -> float:
        """Return the size of the stress that buckles a usual plate with this λ."""
        return _BUCKLING * math.sqrt(self._eigenvalue) * _rigidity(specimen) / specimen["thickness"]

    def _stretching(self, row: Measurement, unknowns: Sizes) -> float:
        """Return the factor by which a row's deflection stiffens the spring."""
        if row.kind != "deflection" or not self._is_nonlinear or self._buckling_factor is None:
            return 1.0
        return 1 + _STRETCHING * (row.value / self._specimen(row, unknowns)["thickness"]) ** 2

    def _unit_eigenvalue(self, **more: float) -> float:
        """Return the lowest ω² of the classical plate with D = m = 1; or 0, if it is not held."""
        try:
            result = self._bench.run("modes", self._unit_plate | more)
        except (InputError, SolverError):
            # A fault of the input is reported by the fit's own runs.
            return 0.0
        return self._bench.comm.bcast(float(result.angular_frequencies[0] ** 2))  # type: ignore[union-attr]

    def _specimen(self, row: Measurement, unknowns: Sizes) -> Sizes:
        """Return the options of a row's run, with a usual thickness and gap if it has none."""
        usual = {name: self._span * _SHARES_OF_SPAN[name] for name in ("thickness", "gap")}
        return {**usual, **self._known, **row.options, **unknowns}

    def _size(self, name: str, unknowns: Sizes) -> float:
        """Return the size at which a quantity that only adds to the stiffness begins to matter."""
        specimen = self._specimen(self._rows[0], unknowns)
        stretching = max(self._stretching(row, unknowns) for row in self._rows)
        if name == "residual_stress":
            return stretching * self._buckling_stress(specimen)
        if name == "foundation":
            return stretching * self._eigenvalue * _rigidity(specimen)
        if name in ("couple_stress", "lam", *LAM_LENGTHS):
            return _SHARE_OF_THICKNESS * specimen["thickness"]
        return 1.0 if name == "poisson" else self._span * _SHARES_OF_SPAN[name]

    def _balance(self, names: Sequence[str]) -> dict[str, float]:
        """Return the factors with which the spring best gives the data."""
        from scipy.optimize import least_squares

        def values(logarithms: Array) -> dict[str, float]:
            return dict(zip(names, np.exp(logarithms).tolist(), strict=True))

        def residuals(logarithms: Array) -> Array:
            unknowns = values(logarithms)
            measured = [_MEASURED * each for each in self._mismatches(unknowns).values()]
            usual = [_USUAL * math.log(ratio) for ratio in self._oddities(unknowns)]
            return np.array([*measured, *usual, *(_ARBITRARY * logarithms)])

        if not names:
            return {}
        return values(least_squares(residuals, np.zeros(len(names)), gtol=None).x)

    def _mismatches(self, unknowns: Sizes) -> dict[str, float]:
        """Return, for each kind of row, the mean logarithm of its k over that of the spring."""
        logarithms: dict[str, list[float]] = {}
        for row in self._rows:
            specimen = self._specimen(row, unknowns)
            measured = self._measured_stiffness(row, specimen)
            if row.kind != "load_factor":
                # The spring has to bear a compression too, before any load.
                measured += max(-self._prestiffness(specimen), 0.0)
            if measured:
                ratio = measured / self._stiffness(row, unknowns)
                logarithms.setdefault(row.kind, []).append(math.log(ratio))
        return {kind: float(np.mean(each)) for kind, each in logarithms.items()}

    def _oddities(self, unknowns: Sizes) -> Iterator[float]:
        """Yield ratios that are about 1 in a usual device."""
        most_biased = max(self._rows, key=lambda row: abs(row.options.get("voltage", 0)))
        specimen = self._specimen(most_biased, unknowns)
        stiffness = self._stiffness(most_biased, unknowns)
        for name in ("thickness", "gap"):
            if name in unknowns:
                yield unknowns[name] / (self._span * _SHARES_OF_SPAN[name])
        if "pressure" in unknowns:
            yield unknowns["pressure"] / (stiffness * specimen["thickness"])
        if prestiffness := abs(self._prestiffness(specimen)) + specimen.get("foundation", 0.0):
            yield prestiffness / stiffness
        if voltage := specimen.get("voltage"):
            yield _stiffness_at_pull_in(specimen, voltage) / (_SHARE_OF_PULL_IN * stiffness)

    def _stiffness(self, row: Measurement, unknowns: Sizes) -> float:
        """Return the spring k of a row's specimen."""
        specimen = self._specimen(row, unknowns)
        bending = self._eigenvalue * _rigidity(specimen) * self._stretching(row, unknowns)
        if unknowns.keys() & _POWERS_IN_BUCKLING.keys():
            # The rigidity alone then explains the data. That errs towards a stiff plate, which is
            # stable and quick to solve.
            return bending
        return bending + max(self._prestiffness(specimen), 0.0) + specimen.get("foundation", 0.0)

    def _prestiffness(self, specimen: Sizes) -> float:
        """Return what the membrane forces add to the spring k; it is negative in compression."""
        force = specimen.get("residual_stress", 0.0) * specimen["thickness"]
        force += specimen.get("membrane", 0.0)
        return force * math.sqrt(self._eigenvalue) / _BUCKLING

    def _measured_stiffness(self, row: Measurement, specimen: Sizes) -> float:
        """Return the spring k that a row shows, or 0 if it shows none."""
        if row.kind == "pull_in_voltage":
            return _stiffness_at_pull_in(specimen, row.value)
        if row.kind == "frequency":
            density = specimen.get("density")
            mass = density * specimen["thickness"] if density else specimen.get("mass", 1.0)
            # A plate's frequencies grow about in proportion to their number.
            return mass * (2 * math.pi * row.value / row.mode) ** 2
        if row.kind == "load_factor":
            # Without membrane forces, a load factor is that of a compression of 1.
            unit = math.sqrt(self._eigenvalue) / _BUCKLING
            return row.value / row.mode * (abs(self._prestiffness(specimen)) or unit)
        has_load = specimen.keys() & {"pressure", "other_loads", "voltage"}
        load = abs(specimen.get("pressure", 0.0 if has_load else 1.0))
        load += specimen.get("other_loads", 0.0) + _pull(specimen, specimen.get("voltage", 0.0))
        return load / abs(row.value)


def _is_factor(name: str) -> bool:
    """Return whether a quantity multiplies a stiffness, a mass or a load."""
    return QUANTITIES[name].range is Range.POSITIVE or name in ("pressure", "voltage")


def _rigidity(specimen: Sizes) -> float:
    """Return the bending stiffness D."""
    if "youngs" not in specimen:
        return specimen.get("rigidity", 1.0)
    poisson = specimen.get("poisson", 0.3)
    return specimen["youngs"] * specimen["thickness"] ** 3 / (12 * (1 - poisson**2))


def _pull(specimen: Sizes, voltage: float) -> float:
    """Return εV²/2g², the pressure of an electrode on the flat plate."""
    return specimen.get("permittivity", 1.0) * (voltage / specimen["gap"]) ** 2 / 2


def _stiffness_at_pull_in(specimen: Sizes, voltage: float) -> float:
    """Return the spring k that pulls in at a voltage, which it does at a third of the gap."""
    return 27 / 4 * _pull(specimen, voltage) / specimen["gap"]


def _telling_rows(rows: Sequence[Measurement]) -> list[Measurement]:
    """Return one row of each specimen and load: its largest deflection, or its lowest mode."""
    runs: dict[object, Measurement] = {}
    for row in sorted(rows, key=lambda row: (row.mode, -abs(row.value))):
        if row.value:
            runs.setdefault((row.kind, tuple(row.options.items())), row)
    return list(runs.values())


def _sizes_of(options: Keywords, shape: Hierarchy, span: float) -> dict[str, float]:
    """Return one number for each option that matters to the spring. Collective.

    Point loads and line loads are spread over the plate, as the pressure ``other_loads``. An option
    that is of no use is left out, and the fit's own runs say what is wrong with it.
    """

    def size(value: Any) -> float:
        if isinstance(value, Orthotropic):
            return math.sqrt(value.d11 * value.d22)
        if (field := Field("an option", value)).constant is not None:
            return field.constant
        samples = np.ravel(field.at(shape, quadrature(2)[0]))
        sums = [np.abs(samples).sum(), samples.sum(), samples.size]
        absolute, signed, count = reduce_all(shape.mesh.comm, sums)
        return math.copysign(absolute / count, signed)

    sizes = {}
    for name in (name for name in QUANTITIES if name in options and name != "lam"):
        with contextlib.suppress(InputError):
            if QUANTITIES[name].range.holds(value := size(options[name])):
                sizes[name] = value
    with contextlib.suppress(ValueError, TypeError):
        if isinstance(forces := options.get("membrane"), tuple | list | np.ndarray):
            sizes["membrane"] = max(map(size, forces), key=abs)
    with contextlib.suppress(ValueError, TypeError, AttributeError):
        points = np.abs(np.reshape(options.get("point_loads", ()), (-1, 3))[:, 2]).sum()
        lines = sum(abs(size(load)) for load in options.get("line_loads", {}).values())
        if points or lines:
            sizes["other_loads"] = float(points / span**2 + lines / span)
    return sizes
