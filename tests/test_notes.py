"""A result at the model's edge gets a note with its figure, and an ordinary one gets none."""

import re

import numpy as np
import pytest
from closeness import approx
from command import summary

pytestmark = pytest.mark.parallel
SILICON = "--iota 0 --youngs 160e3"
AIR = "--permittivity 8.854e-6"
BOTH_ENDS = "--support left=clamped --support right=clamped"
SCHEMES = ["", "--degree 6"]


def figure(line, pattern):
    """The number in the one note that matches."""
    (found,) = filter(None, (re.search(pattern, note) for note in summary(line)["warnings"]))
    return float(found[1])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("more", "theory"), [("--large-deflection", "von Kármán"), ("", "linear")])
def test_steep_slopes(scheme, more, theory):
    """A cantilever's tip has the slope P L² / 2D."""
    line = "solve rectangle:100,10 --iota 0 --poisson 0 --youngs 12e4 --thickness 1"
    line += f" --support left=clamped {more} {scheme} --line-load right="
    assert figure(line + "2", rf"slope is ([\d.]+), which is beyond .*{theory}") == approx(1, 0.01)
    assert not summary(line + "0.6")["warnings"]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_lever_passes_the_electrodes_plane(scheme):
    line = "rectangle:300,20 --iota 0 --poisson 0 --youngs 153e3 --thickness 2 --gap 2"
    line += f" --support left=clamped {AIR} --electrode '60<x<100' {scheme}"
    voltage = figure(f"pull-in {line}", r"electrode's plane.* voltage of about ([\d.]+)")
    assert summary(f"solve {line} --voltage {voltage}")["max_deflection"] == approx(2, rel=0.02)
    assert 2 < figure(f"solve {line} --voltage 59", r"deflects by ([\d.]+) in a gap of 2") < 3


@pytest.mark.parametrize("scheme", SCHEMES)
def test_fringing_at_a_narrow_beam(scheme):
    line = f"pull-in rectangle:150,10 {SILICON} --thickness 3 {BOTH_ENDS} --gap 2.7 {AIR} {scheme}"
    assert figure(line, r"fringing .* roughly (\d+)% more") == round(65 * 2.7 / 10)


def test_fringing_at_a_narrow_electrode():
    line = f"solve rectangle:100,100 {SILICON} --thickness 1 --gap 2 {AIR} --voltage 5"
    assert figure(f"{line} --electrode '40<x<50'", r"fringing .* roughly (\d+)%") == approx(13, 0.2)
    assert not summary(line)["warnings"]


@pytest.mark.parametrize(
    "analysis", ["solve --pressure 1e-3", "modes --count 1", "buckle --count 1"]
)
def test_shear_in_a_thick_plate(analysis):
    """Mindlin's simply supported square is softer by 2π²t²/5(1 − ν)."""
    line = f"{analysis} rectangle:5,5 {SILICON} --thickness 1 --support all=simply-supported"
    line += " --degree 6"
    share = 2 * np.pi**2 / 25 / 3.5
    assert figure(line, r"shear .*left out.* roughly (\d+)%") == approx(100 * share, rel=0.1)


def test_shear_in_a_stubby_cantilever_and_in_short_waves():
    line = f"modes rectangle:5,5 {SILICON} --thickness 1 --support left=clamped --count 1"
    assert figure(line, r"shear .*left out.* ([\d.]+) times as thick") == 0.14
    # On a side of 20, the share is π²(m² + n²)/1400: 3.5% for modes 2 and 3, and 5.6% for mode 4.
    line = (
        f"modes rectangle:20,20 {SILICON} --thickness 1 --support all=simply-supported --degree 6"
    )
    assert figure(f"{line} --count 6", r"shear .*left out.* mode (\d+)") == 4
    assert not summary(f"{line} --count 3")["warnings"]


@pytest.mark.parametrize("scheme", ["", "--degree 5"])
def test_a_taut_drum_on_a_fixed_mesh(scheme):
    """It is a membrane, whose frequency is 2.405 √(σ/ρ) / R."""
    line = "modes circle:1500 --iota 0 --youngs 250e3 --thickness 0.1 --residual-stress 1000"
    line += f" --density 3e-15 --count 1 {scheme}"
    excess = (summary(line)["angular_frequencies"][0] * 1500 / 2.405) ** 2 * 3e-18 - 1
    share = figure(line, r"not resolve the boundary layer of width 0.48.* roughly (\d+)%") / 100
    assert excess / 2 < share < 2 * excess


def test_a_stiff_foundation_on_a_fixed_mesh():
    line = "solve square:8 --iota 0 --support all=simply-supported --foundation"
    assert figure(f"{line} 1e12", r"not resolve the boundary layer of width ([\d.]+),") == 0.001
    assert not summary(f"{line} 1e3")["warnings"]


@pytest.mark.parametrize(
    "line",
    [
        "solve square:8 --iota 0 --pressure 1e4",
        "pull-in square:4 --iota 0 --gap 1 --permittivity 2",
        f"modes circle:50 {SILICON} --thickness 1 --residual-stress 20",
        f"buckle rectangle:100,50 {SILICON} --thickness 1 --count 3",
        f"solve circle:50 {SILICON} --thickness 1 --pressure 1 --large-deflection",
        f"pull-in rectangle:200,40 {SILICON} --thickness 2 {BOTH_ENDS} --gap 2 {AIR}",
    ],
)
def test_ordinary_runs_stay_quiet(line):
    assert summary(line)["warnings"] == []
