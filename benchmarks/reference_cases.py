"""Plates with known answers, each on a coarse mesh, for `tolerances.py`."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gekp_fenicsx as gekp

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import exact_plates
import reference_values as known
from plate_tools import CENTRE, build, grid, line, on_circle


@dataclass(frozen=True)
class Case:
    """An analysis that takes a tolerance, and the last values of its result.

    Attributes:
        name: What it is.
        run: Gives the result and its values.
        exact: The values that are known.
        digits: The relative uncertainty of each.
    """

    name: str
    run: Callable[[float], tuple[Any, Any]]
    exact: Any
    digits: Any


def rounding(values: Any) -> Any:
    """Half a unit in the last digit, relative, of figures that are printed alike."""
    places = max(len(Decimal(repr(value)).normalize().as_tuple().digits) for value in values)
    return 0.5 * 10.0 ** (np.floor(np.log10(values)) + 1 - places) / values


def mesh(name: str) -> Any:
    """The coarse mesh of a shape."""
    if name == "rhombus":
        points, cells = grid(4)
        return build(points @ np.vstack([[-1, 0], on_circle(30)]), cells)
    if name == "L-shape":
        points, cells = grid(4, keep=lambda x: (x[0] < 0.5) | (x[1] < 0.5))
        return build(2 * points - 1, cells)
    return gekp.read_mesh(f"{name}:4")


def deflection(
    shape: str, supports: Any, iota: float, point: Any, tolerance: float, **loads: Any
) -> tuple[Any, Any]:
    """The deflection at a point."""
    plate = gekp.Plate(mesh(shape), iota=iota, supports=supports)
    solution = plate.solve(probes=[point], tolerance=tolerance, **loads)
    return solution, solution.deflection_at([point])


def spectrum(
    analysis: str, shape: str, supports: Any, iota: float, count: int, tolerance: float
) -> tuple[Any, Any]:
    """Angular frequencies or load factors."""
    plate = gekp.Plate(mesh(shape), iota=iota, supports=supports)
    result = getattr(plate, analysis)(count, tolerance=tolerance)
    return result, result.load_factors if analysis == "buckle" else result.angular_frequencies


def _static(shape: str, kind: str, iota: float, point: Any, value: float, **loads: Any) -> Case:
    run = partial(deflection, shape, known.SUPPORTS[kind], iota, point, **loads)
    name = f"{kind} {shape}, ι = {iota:g}" + ", point load" * bool(loads)
    return Case(name, run, [value], rounding([value]))


def _spectral(analysis: str, shape: str, kind: str, iota: float, values: Any) -> Case:
    run = partial(spectrum, analysis, shape, known.SUPPORTS[kind], iota, len(values))
    elastic = [value for value in values if value]
    return Case(f"{kind} {shape}, ι = {iota:g}, {analysis}", run, elastic, rounding(elastic))


def reference_cases() -> Iterator[Case]:
    """The Ritz solutions and the published figures."""
    for kind, iota, point, value, _ in known.EXACT_SQUARE:
        yield _static("square", kind, iota, point, value)
    for kind, iota, value in known.EXACT_DISC:
        case = _static("disc", kind, iota, (0, 0), value)
        yield Case(case.name, case.run, case.exact, np.minimum(case.digits, 5e-7))
    for kind, iota, frequencies, factors in known.EXACT_EIGENVALUES:
        yield _spectral("modes", "square", kind, iota, frequencies)
        if factors:
            yield _spectral("buckle", "square", kind, iota, factors)
    for name, row in known.CLASSICAL.items():
        kind, _, shape = name.rpartition(" ")
        kind = kind.replace(" ", "-")
        centre = (0.5 * (np.cos(np.pi / 6) - 1), 0.25) if shape == "rhombus" else CENTRE
        if value := row.get("centre_deflection"):
            yield _static(shape, kind, 0, centre, value)
        if value := row.get("centre_deflection_under_point_load"):
            yield _static(shape, kind, 0, centre, value, point_loads=[(*centre, 1)])
        if values := row.get("angular_frequencies"):
            yield _spectral("modes", shape, kind, 0, (0,) * 3 * (kind == "free") + values)
        if value := row.get("first_angular_frequency_squared"):
            yield _spectral("modes", shape, kind, 0, [round(value**0.5, 6)])
        if value := row.get("load_factor"):
            yield _spectral("buckle", shape, kind, 0, [value])


def closed_forms() -> Iterator[Case]:
    """Probes that are no vertices, near edges too, and layers of many widths."""
    strip = {line(0, 0): "doubly-clamped", line(0, 1): "doubly-clamped", "all": "symmetry"}
    for iota in (1e-4, 0.003, 0.03, 0.3):
        for point in ((0.37, 0.61), (0.09, 0.27)):
            x, where = point[0], f"ι = {iota:g}, at {point}"
            run = partial(deflection, "square", strip, iota, point)
            yield Case(f"strip, {where}", run, [exact_plates.strip(x, iota)], [0])
            run = partial(deflection, "disc", "doubly-clamped", iota, point)
            yield Case(f"disc, {where}", run, [exact_plates.disc(np.hypot(*point), iota)], [0])
            load = {"point_loads": [(0.71, 0.43, 1)]}
            run = partial(deflection, "square", "doubly-simply-supported", iota, point, **load)
            exact = exact_plates.navier(point, iota, load_at=(0.71, 0.43))[0]
            yield Case(f"Navier, {where}", run, [exact], [1e-6])
