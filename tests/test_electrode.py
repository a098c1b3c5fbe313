"""An electrode: the deflection and the frequencies under a bias, and pull-in."""

from mpi4py import MPI

import numpy as np
import precise_values as precise
import pytest
from closeness import approx
from command import refusal, shared, summary
from plate_tools import CENTRE, square

import gekp_fenicsx as gekp
from gekp_fenicsx.plate.analyses.potential import Potential
from gekp_fenicsx.plate.analyses.tangent import Tangent
from gekp_fenicsx.plate.model.electrode import Electrode

parallel = pytest.mark.parallel
#: With these, the voltage's square is the pressure on the flat plate.
UNIT = {"gap": 1, "permittivity": 2}
ELEMENTS = ["hu-zhang", "argyris"]


@pytest.mark.parametrize("row", [2, 4, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 6))])
def test_pull_in(row):
    shape, kind, iota, N, thickness, pull, centre = precise.PULL_IN[row]
    data = {"thickness": thickness, "large_deflection": bool(thickness), "membrane": (N, N, 0)}
    plate = gekp.Plate(
        gekp.read_mesh(f"{shape}:4"), iota=iota, supports=kind, element="auto", **data
    )
    result = plate.pull_in(tolerance=1e-5, **UNIT)
    assert result.reached_tolerance and result.pull_in_voltage == approx(pull**0.5, rel=1e-5)
    assert result.max_deflection == approx(centre, abs=1e-4)
    assert (np.diff(result.curve, axis=0) > 0).all() and result.curve[0].tolist() == [0, 0]


@parallel
def test_the_papers_method_converges_to_pull_in():
    pull = precise.PULL_IN[4][5]
    errors = [
        gekp.Plate(square(n), iota=0).pull_in(**UNIT).pull_in_voltage ** 2 / pull - 1
        for n in (8, 16)
    ]
    assert errors[0] / errors[1] == approx(4, rel=0.15)


@parallel
@pytest.mark.parametrize("element", ELEMENTS)
def test_a_stiff_plate_on_a_foundation_is_the_textbooks_spring(element):
    """It pulls in at a third of the gap, and its frequency falls as k − 2λ/(1 − w)³ does."""
    plate = gekp.Plate(square(2), iota=0.1, supports="symmetry", foundation=27, element=element)
    result = plate.pull_in(**UNIT)
    assert (result.pull_in_voltage, result.max_deflection) == approx((2, 1 / 3), rel=1e-7)
    voltages, w = result.curve.T
    assert voltages**2 == approx(27 * w * (1 - w) ** 2, rel=1e-6)
    for w in (1e-9, 0.2, 0.33):
        modes = plate.modes(1, voltage=-np.sqrt(27 * w) * (1 - w), **UNIT)
        assert modes.state.max_deflection == approx(w, rel=1e-7, abs=0)
        assert modes.angular_frequencies**2 == approx(27 * (1 - 2 * w / (1 - w)), rel=1e-5)
        assert modes.state.total_reaction == approx(27 * w, rel=1e-7, abs=0)
    assert plate.pull_in(pressure=2.7, **UNIT).max_deflection == approx(0.1 + 0.9 / 3, rel=1e-6)
    with pytest.raises(gekp.InputError, match="past the pull-in voltage, 2,"):
        plate.solve(voltage=2.00001, **UNIT)
    with pytest.raises(gekp.InputError, match="touches the electrode"):
        plate.pull_in(pressure=30, **UNIT)


def test_a_see_saw_tips_before_the_fold():
    """Rigid, on a rotational spring and a foundation, it tips once 2λ/(1 − w)³ is too much."""
    outline = gekp.Outline.rectangle(2, 1).with_line("axis", [(1, 0), (1, 1)])
    data = {"edge_spring": {"axis": (54, 2)}, "rigidity": 1e6, "element": "argyris"}
    result = gekp.Plate(outline, iota=0, **data).pull_in(**UNIT)
    # Its stiffness is 27 for each area against sinking, and 3 against tipping.
    w = 3 / (2 * 27 + 3)
    assert result.pull_in_voltage**2 == approx(27 * w * (1 - w) ** 2, rel=1e-4)


@parallel
@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.slow
def test_a_formula_and_a_group_give_the_same_electrode(element):
    """At a small voltage it is a patch of pressure, whether or not the cells follow its edge."""
    patch = "(x - .4)^2 + (y - .55)^2 < .25^2"
    plate = gekp.Plate(square(4), iota=0.1, element=element)
    biased = plate.solve(voltage=1e-3, electrode=patch, **UNIT)
    assert biased.compliance == approx(1e-12 * plate.solve(patch).compliance, rel=1e-6, abs=0)
    outline = gekp.Outline.rectangle(1, 1).with_region("pad", gekp.Outline.rectangle(0.5, 1))
    plate = gekp.Plate(outline, iota=0.1, element=element, refine=1)
    by_name, by_formula = (plate.pull_in(electrode=e, **UNIT) for e in ("pad", "x < .5"))
    assert by_name.pull_in_voltage == approx(by_formula.pull_in_voltage, rel=1e-6)


@parallel
@pytest.mark.parametrize(("element", "n"), [("hu-zhang", 6), ("argyris", 2)])
@pytest.mark.slow
def test_units_and_ranks_change_nothing(element, n):
    """A device of 100 µm in SI units, against the same in µm, µN and MPa on one rank."""

    def pull_in(comm, metre, pascal):
        outline = gekp.Outline.rectangle(1e-4 * metre, 1e-4 * metre)
        plate = gekp.Plate(
            gekp.read_mesh(outline, comm, cell_size=1e-4 * metre / n * 1.01),
            lam=np.array([0.3e-6, 0.2e-6, 0.4e-6]) * metre,
            youngs=169e9 * pascal,
            thickness=1e-6 * metre,
            residual_stress=2e7 * pascal,
            large_deflection=True,
            supports={"left": "clamped", "right": "simply-supported"},
            element=element,
        )
        return plate.pull_in(gap=2e-6 * metre, permittivity=8.854e-12 * pascal * metre**2)

    si, micro = pull_in(MPI.COMM_WORLD, 1, 1), pull_in(MPI.COMM_SELF, 1e6, 1e-6)
    assert si.pull_in_voltage == approx(micro.pull_in_voltage, rel=1e-7)
    assert si.peak_moment.value == approx(1e-6 * micro.peak_moment.value, rel=1e-5)


@parallel
@pytest.mark.parametrize("element", ELEMENTS)
def test_the_tangent_passes_a_taylor_test(element):
    data = {"thickness": 0.5, "large_deflection": True, "residual_stress": 20, "element": element}
    supports = {"x < 1e-9": "clamped"}
    system = gekp.Plate(
        gekp.Outline.rectangle(1, 1, 0.3), iota=0.1, supports=supports, **data
    )._system
    potential = Potential(system.scheme, Electrode(system.hierarchy, 1, 2, "x > .45", None, None))
    tangent, pull = Tangent(potential, system.constraints, "sbaij"), 0.3
    x = potential.load(np.ones(potential.cover.shape))
    tangent.factorise(potential.at(0 * x).linearised(0.0))
    x, b = (
        tangent.solve(x),
        potential.load(
            potential.rule.sample(system.scheme.coefficients.thickness)[..., 0] - potential.cover
        ),
    )
    tangent.factorise(potential.at(x).linearised(pull))
    direction = tangent.solve(b, tolerance=1e-10)

    def work(step):
        state = potential.at(x + direction * step)
        return (state.resistance - state.attraction * pull).dot(x)

    remainders = [work(h) - work(0) - h * b.dot(x) for h in (2e-2, 1e-2, 5e-3)]
    assert np.divide(remainders[:-1], remainders[1:]) == approx([4, 4], rel=0.02)


@pytest.mark.slow
def test_a_voltage_is_judged_by_a_converged_pull_in_voltage():
    """The coarsest mesh of the paper's method pulls in too early, or too late."""
    limit = precise.PULL_IN[4][5] ** 0.5
    for element in ELEMENTS:
        plate = gekp.Plate(square(2), iota=0, element=element)
        with pytest.raises(gekp.InputError, match=r"past the pull-in voltage, 13\.1[01]"):
            plate.solve(voltage=1.2 * limit, tolerance=1e-3, **UNIT)
        solution = plate.solve(voltage=0.98 * limit, probes=[CENTRE], tolerance=1e-2, **UNIT)
        assert solution.reached_tolerance and 0.3 < solution.max_deflection < 0.4637


@parallel
def test_the_command(tmp_path):
    line = "square:4 --iota 0 --gap 1 --permittivity 2 --probe .5,.5 --tolerance 1e-4"
    picture, fields = shared(tmp_path) / "a.png", shared(tmp_path) / "a.xdmf"
    found = summary(f"pull-in {line} --plot", picture, "--output", fields)
    assert found["pull_in_voltage"] == approx(precise.PULL_IN[4][5] ** 0.5, rel=1e-4)
    assert found["probes"][0]["deflection"] == approx(found["max_deflection"])
    assert picture.exists() and fields.exists()
    point = found["curve"][4]
    biased = summary(f"modes {line} --count 1 --voltage", point["voltage"])
    assert biased["state"]["max_deflection"] == approx(point["max_deflection"], rel=1e-4)
    assert biased["angular_frequencies"][0] < 35


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("pull-in --gap 1", "--permittivity"),
        ("pull-in --permittivity 1", "--gap"),
        ("pull-in --gap 0 --permittivity 1", "gap must be positive"),
        ("pull-in --gap 1 --permittivity 1 --voltage 1", "takes no --voltage"),
        ("buckle --voltage 1", "takes no --voltage"),
        ("solve --gap 1", "needs a voltage"),
        ("pull-in --gap 1 --permittivity 1 --electrode x>5", "no part of the plate"),
        ("pull-in --gap 1 --permittivity 1 --electrode pad", "electrode:"),
        ("modes --gap 1 --permittivity 1 --voltage 1e3", "past the pull-in voltage"),
    ],
)
def test_refusals(line, words):
    assert words in refusal(f"{line} square:2 --iota .1")


@parallel
@pytest.mark.parametrize("method", [{"refine": 1}, {"element": "argyris", "degree": 7}])
def test_a_rank_without_cells(method):
    data = {"thickness": 0.5, "residual_stress": 3, "large_deflection": True, "micro_inertia": 0.1}
    edges = {"supports": {"left": "clamped", "top": "symmetry"}, "edge_spring": {"right": (90, 1)}}
    plates = (
        gekp.Plate(square(1, comm), iota=0.2, **data, **edges, **method)
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    parted, alone = (plate.modes(1, voltage=2, pressure=1, **UNIT) for plate in plates)
    assert parted.frequencies == approx(alone.frequencies, rel=1e-7)
    assert parted.state.peak_stress.value == approx(alone.state.peak_stress.value, rel=1e-6)
