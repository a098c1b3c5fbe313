"""Each part of an estimate, on a plate where the other parts see too little of the error.

The tolerances are loose, so that the first mesh decides. Where no closed form is known, the
reference is a far tighter run on a mesh that follows the feature.
"""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from exact_plates import navier
from plate_tools import line, square

import gekp_fenicsx as gekp
from gekp_fenicsx.plate.adapt.estimates import Local, estimate

pytestmark = pytest.mark.filterwarnings("ignore::gekp_fenicsx.GekpWarning")
ELEMENTS = ["argyris", "hu-zhang"]
LOOSE = 0.9
STRIP = gekp.Outline.rectangle(1, 0.2)
BAND = gekp.Outline.rectangle(0.004, 0.2, origin=(0.3, 0))
ENDS = {"left": "simply-supported", "right": "simply-supported", "all": "symmetry"}


def assert_covered(result, found, exact, multiple):
    error = abs(found / exact - 1)
    assert error <= result.estimated_error <= multiple * error


@pytest.mark.parametrize(
    ("field", "outside", "inside", "data", "pressure"),
    [
        ("membrane", 1e7, 1e6, {"iota": 0}, 1.0),
        ("iota", 0.1, 0.01, {}, 1.0),
        ("youngs", 12e9, 1.2e9, {"iota": 0, "thickness": 1e-3, "large_deflection": True}, 1e4),
    ],
)
def test_a_narrow_soft_band(field, outside, inside, data, pressure):
    def solve(outline, value, tolerance):
        value = (value, 0, 0) if field == "membrane" else value
        plate = gekp.Plate(outline, supports=ENDS, element="argyris", **data, **{field: value})
        return plate.solve(pressure, tolerance=tolerance)

    result = solve(STRIP, f"{outside} + {inside - outside} * (0.3 < x < 0.304)", LOOSE)
    exact = solve(STRIP.with_region("band", BAND), {"all": outside, "band": inside}, 3e-4)
    assert_covered(result, result.compliance, exact.compliance, 30)


@pytest.mark.parametrize("element", ELEMENTS)
def test_a_load_that_cannot_be_integrated_well(element):
    """It holds a Function, so it is sampled on a fixed rule. Navier's series gives the work."""
    mesh = square(2)
    x = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.mesh, ("P", 1)))
    x.interpolate(lambda x: x[0])
    supports = {line(0, 0): "simply-supported", line(0, 1): "simply-supported", "all": "symmetry"}
    plate = gekp.Plate(mesh, iota=0, supports=supports, element=element)
    result = plate.solve(ufl.conditional(ufl.And(x > 0.29, x < 0.43), 1.0, 0.0), tolerance=LOOSE)
    k = np.pi * np.arange(1, 200)
    exact = np.sum(2 * (np.cos(0.29 * k) - np.cos(0.43 * k)) ** 2 / k**6)
    assert_covered(result, result.compliance, exact, 300)


def test_membrane_forces_that_are_infinite_at_a_corner():
    corners = [(0, 0), (3, 0), (3, 1), (1.6, 1), (1.6, 2), (1.4, 2), (1.4, 1), (0, 1)]
    supports = dict.fromkeys(["side1", "side5"], "simply-supported")
    data = {"iota": 0, "thickness": 1, "residual_stress": 30, "supports": supports}
    plate = gekp.Plate(gekp.Outline.polygon(corners), element="argyris", **data)
    result, exact = (plate.solve(tolerance=tolerance) for tolerance in (LOOSE, 1e-4))
    assert_covered(result, result.compliance, exact.compliance, 30)


def test_a_watched_moment():
    plate, probe = (
        gekp.Plate(square(2), iota=0, supports="simply-supported", element="auto"),
        (0.3, 0.2),
    )
    result = plate.solve(probes=[probe], tolerance=0.1, watch="moments")
    xx, yy, _ = navier(probe, 0)[1]
    error = abs(result.moment_at([probe])[0, 0] + xx + 0.3 * yy) / abs(result.peak_moment.value)
    assert error <= result.estimated_error <= 100 * error


@pytest.mark.parametrize("element", ELEMENTS)
def test_a_probe_counts_where_its_own_value_does_not_change(element):
    """Antisymmetry keeps it at 0 on every mesh, yet a force there would find the mesh coarse."""
    plate = gekp.Plate(square(2), iota=0, supports="simply-supported", element=element)
    load = "sin(2*pi*x) * sin(pi*y)"
    alone, probed = (plate.solve(load, probes=p, tolerance=LOOSE) for p in ([], [(0.5, 0.5)]))
    assert probed.steps[0].estimated_error > 3 * alone.steps[0].estimated_error


def test_the_capacitance_of_a_polygon_that_stands_for_a_disc():
    plate = gekp.Plate(gekp.Outline.circle(1), iota=0, element="hu-zhang")
    result = plate.solve(voltage=0, gap=1, permittivity=1, tolerance=LOOSE)
    assert_covered(result, result.capacitance, np.pi, 1000)


def test_two_extrapolations_that_agree_by_chance_are_not_trusted():
    middle, fine = (Local(np.full((1, 1), spread), *np.zeros((2, 1, 1))) for spread in (4.0, 1.0))
    found = estimate(MPI.COMM_SELF, 0.0, 0.1, middle, fine, 2, 2)
    assert found.extrapolate and 0.001 < found.error < 0.1
