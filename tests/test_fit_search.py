"""How a fit finds its start and its minimum, and what it says of the end. Data are closed forms."""

import warnings

import numpy as np
import pytest
from closeness import approx
from command import COMM, refusal, run, shared, summary

import gekp_fenicsx as gekp
from gekp_fenicsx.parallel import on_root
from gekp_fenicsx.studies import descent
from gekp_fenicsx.studies.lumped import LumpedPlate

parallel, slow = pytest.mark.parallel, pytest.mark.slow

#: With ν = 0 this plate is a beam of span 200, clamped at both ends. It is in µm, MPa and kg.
SHAPE = "rectangle:200,40"
ENDS = {"left": "clamped", "right": "clamped"}
BRIDGE = {"iota": 0, "poisson": 0, "youngs": 160e3, "thickness": 1, "supports": ENDS}
BRIDGE |= {"density": 2330e-18}
COMMAND = "--iota 0 --poisson 0 --thickness 1 --support left=clamped --support right=clamped"
#: Its Euler stress, and its lowest frequency without stress
EULER = 4 * np.pi**2 * 160e3 / 12 / 200**2
FREQUENCY = 4.73004074**2 / 200**2 * np.sqrt(160e3 / 12 / 2330e-18) / (2 * np.pi)
#: A simply supported square of silicon, in SI units
SQUARE = {"iota": 0, "youngs": 169e9, "thickness": 2e-6, "density": 2330.0}
SQUARE |= {"supports": "simply-supported"}
SIDE, RIGIDITY = 3e-4, 169e9 * 2e-6**3 / 12 / 0.91
#: A clamped unit disc, to whose rigidity a couple stress length adds μtL²
DISC = {"youngs": 1e4, "thickness": 0.1, "supports": "clamped", "pressure": 0.1}


def fit(shape, rows, unknown, options, **starts):
    """Return a fit and its notes. The unknowns have no values but the starts."""
    known = {key: value for key, value in options.items() if key not in unknown.split()}
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="warn"):
        warnings.simplefilter("always")
        found = gekp.fit(shape, rows, unknown.split(), **known | starts)
    assert {each.category for each in caught} <= {gekp.GekpWarning}
    return found, [str(each.message) for each in caught]


def sheet(folder, text):
    path = shared(folder) / "data.csv"
    on_root(COMM, lambda: path.write_text(text))
    return path


def estimate_no_stress(monkeypatch):
    """Spoil the estimate that a search starts from, so that the search must recover by itself."""
    monkeypatch.setattr(LumpedPlate, "_start", lambda *_: 0.0)


def square_frequency(stress=0.0, foundation=0.0):
    wave = 2 * (np.pi / SIDE) ** 2
    stiffness = RIGIDITY * wave**2 + stress * 2e-6 * wave + foundation
    value = np.sqrt(stiffness / (2330 * 2e-6)) / (2 * np.pi)
    return {"frequency": value, "sigma": value / 1000}


def disc_rows(length, sigma=None):
    rigidity = 1e4 * (0.1**3 / 12 / 0.91 + 0.1 * length**2 / 2.6)
    return [
        {"deflection": 0.1 * (1 - r * r) ** 2 / 64 / rigidity, "x": r, "y": 0, "sigma": sigma}
        for r in (0, 0.3)
    ]


@pytest.mark.parametrize(
    ("unknown", "value", "starts"),
    [
        ("youngs", 169e9, {}),
        ("youngs", 169e9, {"youngs": 169e-3}),
        ("thickness", 2e-6, {}),
        ("density", 2330, {}),
        ("foundation", 3e10, {}),
        pytest.param("residual_stress", 2e8, {}, marks=slow),
        pytest.param("residual_stress", -1e7, {"residual_stress": -5e7}, marks=parallel),
    ],
)
@pytest.mark.slow
def test_a_start_may_be_absent_far_off_or_buckled(unknown, value, starts):
    added = {"stress": value} if unknown == "residual_stress" else {}
    added |= {"foundation": value} if unknown == "foundation" else {}
    found, notes = fit(
        "rectangle:3e-4,3e-4", [square_frequency(**added)], unknown, SQUARE, **starts
    )
    assert found.fitted[unknown].value == approx(value, rel=3e-4)
    assert found.converged and notes == []


def test_a_modulus_from_a_buckling_load():
    row = {"load_factor": 4 * np.pi**2 * RIGIDITY / SIDE**2 / 10, "sigma": 0.01}
    found, _ = fit("rectangle:3e-4,3e-4", [row], "youngs", SQUARE, membrane=(-10, 0, 0))
    assert found.fitted["youngs"].value == approx(169e9, rel=3e-4)


@slow
def test_a_stress_from_the_bow_of_a_buckled_bridge(tmp_path, monkeypatch):
    """The bow of a buckled beam is 2t√((σ/σ_Euler − 1)/3). A flat start has no slope to follow."""
    path = sheet(tmp_path, f"x,y,deflection,sigma\n100,20,{2 * np.sqrt((40 / EULER - 1) / 3)},0.01")
    line = f"fit {SHAPE} {COMMAND} --youngs 160e3 --large-deflection --pressure 0"
    for starts_flat in (False, True):
        if starts_flat:
            estimate_no_stress(monkeypatch)
        found = summary(f"{line} --unknown residual-stress --data", path)
        assert found["fitted"]["residual-stress"]["value"] == approx(-40, rel=1e-3)
        (note,) = found["warnings"]
        assert found["converged"] and "buckles the flat plate" in note


@slow
def test_a_stress_from_biased_frequencies_with_a_start_past_pull_in(monkeypatch):
    """Without stress the bridge pulls in at 32.5 V. The data are the package's own, at 50 MPa."""
    rows = [{"voltage": v, "frequency": f, "sigma": 100} for v, f in ((0, 451276), (50, 403337))]
    options = BRIDGE | {"gap": 2, "permittivity": 8.854e-6}
    estimate_no_stress(monkeypatch)
    found, notes = fit(SHAPE, rows, "residual_stress", options)
    assert found.fitted["residual_stress"].value == approx(50, rel=1e-3) and notes == []


def bulge(pressure, youngs=160e3, stress=50.0):
    """Return the centre's deflection of the bridge, whose tension grows as it stretches."""
    from scipy.integrate import quad
    from scipy.optimize import brentq

    def excess(tension):
        k = np.sqrt(tension * 12 / youngs)
        slopes = quad(lambda x: (x - 100 * np.sinh(k * x) / np.sinh(100 * k)) ** 2, 0, 100)[0]
        return stress + youngs * (pressure / tension) ** 2 * slopes / 200 - tension

    tension = brentq(excess, stress, 100 * stress)
    k = np.sqrt(tension * 12 / youngs)
    return pressure / tension * (100**2 / 2 - 100 / k * np.tanh(50 * k))


@slow
def test_a_modulus_and_a_stress_from_a_bulge():
    rows = [
        {"deflection": bulge(q), "x": 100, "y": 50, "pressure": q, "sigma": 0.005}
        for q in (0.01, 0.05)
    ]
    options = BRIDGE | {"supports": ENDS | {"all": "symmetry"}, "large_deflection": True}
    found, notes = fit("rectangle:200,100", rows, "youngs residual_stress", options)
    assert [each.value for each in found.fitted.values()] == approx([160e3, 50], rel=2e-3)
    assert found.converged and notes == []


@slow
def test_a_flat_and_a_buckled_bridge_with_one_frequency_are_both_named():
    """One mode has f² = f₀²(1 − s) when flat and 2f₀²(s − 1) when buckled, with s = σ/σ_Euler."""
    rows = [{"frequency": 0.6 * FREQUENCY, "sigma": 2000}]
    found, (note,) = fit(SHAPE, rows, "residual_stress", BRIDGE, large_deflection=True)
    assert found.fitted["residual_stress"].value == approx(-0.64 * EULER, rel=0.03)
    assert "cannot tell this fit from another" in note
    assert float(note.split(" = ")[1].split(";")[0]) == approx(-1.18 * EULER, rel=0.03)


@pytest.mark.slow
def test_a_length_from_a_start_at_which_it_has_no_effect():
    found, notes = fit("circle:1", disc_rows(0.05), "couple_stress", DISC, couple_stress=1e-4)
    assert found.fitted["couple_stress"].value == approx(0.05, rel=1e-5)
    assert found.converged and notes == []


def test_a_descent_that_is_cut_short_has_not_converged(monkeypatch):
    monkeypatch.setattr(descent, "_MOST_STEPS", 1)
    found, notes = fit("circle:1", disc_rows(0.05, 1e-6), "couple_stress", DISC)
    assert not found.converged and "found no minimum" in notes[0]


@pytest.mark.slow
def test_a_plateau_is_no_minimum(tmp_path):
    path = sheet(tmp_path, "x,y,deflection,sigma\n100,20,1.649,0.01")
    done = run(f"fit {SHAPE} {COMMAND} --pressure 0 --unknown youngs --data", path)
    assert done.status == 1 and "found no minimum" in done.stderr
    assert "165 times as large as sigma" in done.stderr and "encountered" not in done.stderr


@parallel
@pytest.mark.slow
def test_poissons_ratio_on_its_bound():
    """The centre of a simply supported disc deflects by (5 + ν)/64(1 + ν); here ν is 1.06."""
    rows = [{"deflection": 6.06 / 2.06 / 64, "x": 0, "y": 0, "sigma": 4e-4}]
    options = {"iota": 0, "rigidity": 1, "pressure": 1, "supports": "simply-supported"}
    found, (note,) = fit("circle:1", rows, "poisson", options)
    assert found.fitted["poisson"].value == approx(0.999) and "poisson ended on its bound" in note


@pytest.mark.slow
def test_a_length_on_its_bound_has_an_upper_limit():
    rows = [row | {"deflection": 1.001 * row["deflection"]} for row in disc_rows(0, 2e-6)][:1]
    found, notes = fit("circle:1", rows, "couple_stress", DISC)
    value, uncertainty = found.fitted["couple_stress"]
    assert value == 0 and "ended on its bound of 0" in notes[0]
    # This length changes the deflection by two sigmas.
    limit = 0.1 * np.sqrt(2 * 2e-6 / rows[0]["deflection"] / 4.2)
    assert limit <= 2 * uncertainty <= 2 * limit


@slow
def test_a_modulus_that_would_have_to_be_negative():
    """The tension alone gives a frequency of 366 kHz."""
    rows = [{"frequency": 1e5, "sigma": 100}]
    _, notes = fit(SHAPE, rows, "youngs", BRIDGE, residual_stress=50)
    assert "youngs ended on its bound" in notes[0] and "as large as sigma explains" in notes[1]


@slow
def test_the_odd_row_is_named_without_sigma():
    rows = [{"frequency": share * FREQUENCY} for share in (1, 1.01, 1e-3, 0.99)]
    _, notes = fit(SHAPE, rows, "youngs", BRIDGE)
    assert "does not fit" in notes[0] and "row 3 of the data is furthest off" in notes[0]


def test_three_unknowns_that_only_act_together():
    found, notes = fit(
        "rectangle:3e-4,3e-4", [square_frequency()], "youngs thickness density", SQUARE
    )
    assert np.isinf([each.uncertainty for each in found.fitted.values()]).all()
    assert sum("cannot tell" in note for note in notes) == 3


@pytest.mark.slow
def test_only_the_notes_of_the_fitted_plate_are_given_and_each_once():
    """A beam deflects by qL⁴/384D. The start, and a pressure of 1, would deflect it far more."""
    rows = [
        {"deflection": q * 200**4 / 384 / (160e3 / 12), "x": 100, "y": 20, "pressure": q}
        for q in (1e-3, 2e-3)
    ]
    options = BRIDGE | {"edge_spring": {"left": (1, 0)}}
    _, (of_plate, of_run) = fit(SHAPE, rows, "youngs", options, youngs=3e4)
    assert "has no effect, as a support holds it" in of_plate
    assert "the deflection is 0.6" in of_run
    # All trials of a load share one plate, whose note must not be lost with the first of them.
    _, notes = fit(
        SHAPE, [{"deflection": 0.1, "x": 100, "y": 20, "sigma": 1e-3}], "pressure", options
    )
    assert notes == [of_plate]


@parallel
def test_a_point_outside_the_plate_is_named_by_its_file_and_line(tmp_path):
    path = sheet(tmp_path, "x,y,deflection\n100,20,1\n\n100,41,1\n")
    message = refusal(f"fit {SHAPE} {COMMAND} --pressure 1 --unknown youngs --data", path)
    assert f"line 4 of {str(path)!r}: the point (100, 41) is outside" in message


@parallel
def test_a_row_that_no_trial_can_solve_is_named():
    rows = [{"frequency": 2e5, "voltage": 500}]
    with pytest.raises(gekp.InputError, match="for row 1 of the data, 500 is past the pull-in"):
        fit(SHAPE, rows, "density", BRIDGE, gap=2, permittivity=8.854e-6)
