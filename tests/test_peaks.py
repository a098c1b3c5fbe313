"""Peak moments and stresses: their values, their places, and where they are infinite."""

import exact_plates
import numpy as np
import precise_values as precise
import pytest
from closeness import approx
from command import refusal, run, summary
from plate_tools import CENTRE, line, square

import gekp_fenicsx as gekp

parallel = pytest.mark.parallel
STRIP = {line(0, 0): "doubly-clamped", line(0, 1): "doubly-clamped", "all": "symmetry"}


@parallel
@pytest.mark.slow
def test_a_peak_inside_the_layer():
    x = np.linspace(0, 0.1, 2001)
    moments = -np.array([exact_plates.strip(s, 0.01, 2) for s in x])
    plate = gekp.Plate(square(2), iota=0.01, thickness=0.1, supports=STRIP, element="argyris")
    solution = plate.solve(tolerance=1e-4, watch="moments")
    peak, stress = solution.peak_moment, solution.peak_stress
    assert peak.bounded and peak.value == approx(moments.min(), rel=1e-4)
    assert min(peak.x, 1 - peak.x) == approx(x[moments.argmin()], abs=1e-3)
    assert stress.value == approx(-600 * moments.min() * np.sqrt(1 - 0.3 + 0.09), rel=1e-4)


@parallel
def test_the_papers_method_reports_the_peak_too():
    peak = gekp.Plate(square(32), iota=0, supports="simply-supported").solve().peak_moment
    assert (peak.value, peak.x, peak.y) == approx((0.04788638, *CENTRE), rel=2e-2)


@pytest.mark.parametrize("row", [12, 13])
@pytest.mark.slow
def test_the_edge_moment_under_tension(row):
    _, _, N, _, _, moment = precise.DISC[row]
    line = f"solve disc:4 --iota 0 --support all=clamped --membrane {N},{N},0 --probe 1,0"
    found = summary(line, "--tolerance", 1e-3, "--watch", "moments")
    assert found["probes"][0]["moment"][0] == approx(moment, rel=1e-3)
    assert "moments and stresses were not watched" in run(line, "--tolerance", 1e-2).stdout


@parallel
def test_the_hoop_moment_at_a_hole():
    line = "solve annulus:.3,1 --iota 0 --support rim=simply-supported --probe .3,0"
    found = summary(line, "--tolerance", 1e-4, "--watch", "moments")
    assert found["probes"][0]["moment"][1] == approx(precise.ANNULUS[0][-1], rel=1e-4)
    assert np.hypot(found["peak_moment"]["x"], found["peak_moment"]["y"]) == approx(0.3)


@parallel
@pytest.mark.parametrize("element", ["hu-zhang", "argyris"])
@pytest.mark.parametrize("iota", [0, 0.1])
def test_theory_says_which_peaks_are_infinite(element, iota):
    notched = gekp.Plate(gekp.Outline.polygon(precise.L_SHAPE), iota=iota, element=element).solve()
    plate = gekp.Plate(square(4), iota=iota, element=element)
    assert notched.singular_points.tolist() == [[0, 0]] * (iota == 0)
    assert notched.peak_moment.bounded == (iota > 0)
    assert plate.solve(point_loads=[(0.4, 0.6, 1)]).peak_moment.bounded == (iota > 0)
    assert plate.solve(1.0, point_loads=[(0, 0.6, 1)]).peak_moment.bounded


def test_an_infinite_peak_is_never_called_converged():
    corners = ",".join(map(str, np.ravel(precise.L_SHAPE)))
    done = run(f"solve polygon:{corners} --iota 0 --tolerance 1e-2 --watch moments")
    assert "infinite in theory, at (0, 0)" in done.stdout and "are not watched" in done.stderr


def test_watching_needs_a_tolerance_and_an_estimate():
    line = "solve square:2 --iota 0.1 --watch"
    assert "needs a tolerance" in refusal(line, "moments")
    assert "argyris" in refusal(line, "moments", "--tolerance", 1e-2, "--element", "hu-zhang")
    assert "choose from moments" in refusal(line, "slopes", "--tolerance", 1e-2)
