"""A bowed bridge snaps to another stable state, under a rising voltage or a rising load."""

import numpy as np
import pytest
from bowed_beam import Beam
from closeness import approx
from command import run, shared, summary
from plate_tools import square

import gekp_fenicsx as gekp

parallel, slow = pytest.mark.parallel, pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore::gekp_fenicsx.GekpWarning")
PERMITTIVITY = 8.854e-6
SILICON = {"iota": 0, "poisson": 0, "youngs": 160e3, "thickness": 1, "large_deflection": True}
ENDS = {"left": "clamped", "right": "clamped"}
#: In µm and MPa. The pressure makes it bow away from the electrode.
BOWED = (
    "rectangle:200,40 --iota 0 --poisson 0 --youngs 160e3 --thickness 1 --support left=clamped "
    "--support right=clamped --large-deflection --residual-stress -20 --pressure -1e-6 --gap 4 "
    f"--permittivity {PERMITTIVITY} --probe 100,20"
)


def bridge(stress, element):
    outline = gekp.Outline.rectangle(200, 40)
    return gekp.Plate(outline, supports=ENDS, residual_stress=stress, element=element, **SILICON)


def beam_voltages(stress, pressure, gap, bowed_by=None):
    beam = Beam(200, 160e3, 1, stress)
    pulls = beam.jumps(
        beam.loaded(lambda x: (bowed_by or pressure) + 0 * x, 5), pressure, gap, 2e-4
    )
    return gap * np.sqrt(2 * np.array(pulls) / PERMITTIVITY)


@parallel
def test_the_command_goes_on_to_pull_in(tmp_path):
    """The voltages are those of a spectral solver for the beam."""
    found = summary(f"pull-in {BOWED} --degree 6 --plot", picture := shared(tmp_path) / "a.png")
    assert found["snap_through_voltages"] == approx([48.106], rel=2e-5)
    assert found["pull_in_voltage"] == approx(159.205, rel=2e-5)
    curve = np.array([list(point.values()) for point in found["curve"]])
    before, after = curve[curve[:, 0] == found["snap_through_voltages"][0], 1]
    assert before < -0.4 and after > 1 and (np.diff(curve, axis=0) >= 0).all()
    assert picture.exists() and "after snapping through" in run(f"pull-in {BOWED}").stdout


@parallel
@pytest.mark.slow
def test_a_voltage_beyond_the_snap_has_a_state_and_modes():
    found = summary(f"modes {BOWED} --voltage 60 --count 1 --degree 6")
    assert found["state"]["probes"][0]["deflection"] == approx(1.1426, rel=1e-4)
    assert any("snapped through at 48.10" in note for note in found["warnings"])
    beam, pull = Beam(200, 160e3, 1, -20), PERMITTIVITY * (60 / 4) ** 2 / 2
    w = beam.values @ beam.settle(beam.loaded(lambda x: 1e-3 + 0 * x, 2), -1e-6, pull, 4)
    assert found["capacitance"] == approx(40 * beam.weights @ (PERMITTIVITY / (4 - w)), rel=1e-5)
    before = summary(f"solve {BOWED} --voltage 48 --degree 6")
    assert before["max_deflection"] < 0 and before["snap_through_voltages"] == []
    assert (
        "past the pull-in voltage, 159.2" in run(f"solve {BOWED} --voltage 160 --degree 6").stderr
    )


@pytest.mark.parametrize(
    ("stress", "pressure", "gap", "jumps"),
    [
        pytest.param(-14, -1e-4, 4, 1, id="a slight bow"),
        pytest.param(-40, -1e-4, 5, 1, id="an antisymmetric mode gives way"),
        pytest.param(-30, -1e-4, 1.5, 0, id="no room for the other bow"),
        pytest.param(-20, 1e-4, 4, 0, id="bowed towards the electrode"),
        pytest.param(0, -0.02, 8, 1, id="taut, then slack, then taut"),
    ],
)
@pytest.mark.slow
def test_against_a_beam(stress, pressure, gap, jumps):
    result = bridge(stress, "argyris").pull_in(
        gap=gap, permittivity=PERMITTIVITY, pressure=pressure
    )
    found = [*result.snap_through_voltages, result.pull_in_voltage]
    assert len(found) == jumps + 1
    assert found == approx(beam_voltages(stress, pressure, gap), rel=5e-4)


@pytest.mark.parametrize("element", ["argyris", pytest.param("hu-zhang", marks=slow)])
@pytest.mark.slow
def test_the_tolerance_covers_the_snap(element):
    data = {"gap": 4, "permittivity": PERMITTIVITY, "pressure": -1e-6, "tolerance": 3e-4}
    result = bridge(-20, element).pull_in(**data)
    assert result.reached_tolerance and result.snap_through_voltages == approx([48.106], rel=3e-4)
    assert np.count_nonzero(result.voltages == result.snap_through_voltages[0]) == 2


def test_a_second_state_that_barely_outlasts_the_first_is_found(monkeypatch):
    """The beam's other bow pulls in at a voltage that is less than 1% above the snap.

    Whether the way downhill meets that state depends on the mesh. Here it is made to miss it.
    """
    monkeypatch.setattr("gekp_fenicsx.plate.analyses.descent._CONTACT", 0.4)
    result = bridge(-100, "argyris").pull_in(gap=6, permittivity=PERMITTIVITY, pressure=-1e-6)
    assert result.pull_in_voltage == approx(beam_voltages(-100, -1e-6, 6, 1e-4)[0], rel=5e-4)
    assert result.snap_through_voltages / result.pull_in_voltage == approx([0.995], abs=0.004)


@parallel
@pytest.mark.parametrize(("element", "error"), [("argyris", 1e-3), ("hu-zhang", 0.15)])
@pytest.mark.parametrize("pressure", [1.5e-3, 2e-3])
def test_a_rising_load_snaps_a_span_only_when_it_must(element, error, pressure):
    """Two spans buckle opposite ways. The one against the load snaps between these pressures."""
    outline = gekp.Outline.rectangle(400, 40).with_line("pier", [(200, 0), (200, 40)])
    data = {"supports": ENDS | {"pier": "simply-supported"}, "residual_stress": -20}
    plate = gekp.Plate(outline, element=element, **data, **SILICON)
    found = plate.solve(f"{pressure} * (1 - 0.1*(x > 200))").deflection_at([(100, 20), (300, 20)])
    beam = Beam(400, 160e3, 1, -20, spans=2)
    exact = beam.basis([100, 300]) @ beam.loaded(lambda x: pressure * np.where(x < 200, 1, 0.9), 15)
    assert found == approx(exact, rel=error) and (exact[1] > 0) == (pressure == 2e-3)


@parallel
@pytest.mark.parametrize("element", ["hu-zhang", "argyris"])
def test_the_capacitance_of_parallel_plates(element):
    plate = gekp.Plate(square(2), iota=0.1, supports="symmetry", foundation=27, element=element)
    electrode = {"gap": 1, "permittivity": 2}
    assert plate.pull_in(**electrode).capacitance == approx(2 / (1 - 1 / 3), rel=1e-6)
    dot = plate.modes(1, voltage=0, electrode="(x - .4)^2 + (y - .5)^2 < .3^2", **electrode)
    assert dot.capacitance == approx(2 * np.pi * 0.3**2, rel=1e-6)
    assert plate.solve().capacitance is None and plate.modes(1).capacitance is None


def test_a_snap_that_is_shorter_than_a_step_is_listed():
    """Just beyond buckling, the bow is Euler's mode A sin²(πx/L), with a cubic spring force."""
    L, E, stress = 200, 160e3, 13.3
    slopes = np.pi**2 / (2 * L)
    bow = np.sqrt((stress - np.pi**2 * E / 3 / L**2) * 2 * L / E / slopes)
    pull = 2 / 27**0.5 * E / L * slopes**2 / 2 * bow**3 / (L / 2) + 1e-8
    result = bridge(-stress, "argyris").pull_in(gap=8, permittivity=PERMITTIVITY, pressure=-1e-8)
    assert result.snap_through_voltages == approx([8 * np.sqrt(2 * pull / PERMITTIVITY)], rel=0.03)
