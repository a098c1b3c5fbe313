"""The couple stress theory and Lam's, micro-inertia, and elastic edges."""

import numpy as np
import precise_values as precise
import pytest
from closeness import approx
from command import refusal, summary
from plate_tools import CENTRE, line, square

import gekp_fenicsx as gekp

pytestmark = pytest.mark.parallel
ELEMENTS = ["hu-zhang", "argyris"]


def plate_of(shape, element, **options):
    """A fixed mesh that gives about three digits by the paper's method, and six by the other."""
    if element == "argyris":
        return gekp.Plate(gekp.read_mesh(f"{shape}:4"), element=element, degree=8, **options)
    return gekp.Plate(gekp.read_mesh(f"{shape}:32"), **options)


@pytest.mark.parametrize("row", precise.LAM[::4], ids=str)
def test_lams_theory(row):
    shape, kind, lengths, centre, frequency = row
    mesh, point = gekp.read_mesh(f"{shape}:4"), CENTRE if shape == "square" else (0, 0)
    plate = gekp.Plate(mesh, lam=lengths, supports=kind, element="auto", **precise.LAM_MATERIAL)
    assert plate.solve(probes=[point], tolerance=1e-6).deflection_at(point) == approx(
        centre, rel=1e-6
    )
    assert plate.modes(1, tolerance=1e-6).angular_frequencies == approx(frequency, rel=1e-6)


@pytest.mark.parametrize("row", precise.LAM[4:6], ids=str)
def test_the_papers_method_converges_to_lams_theory(row):
    _, kind, lengths, centre, _ = row
    plates = (
        gekp.Plate(square(n), lam=lengths, supports=kind, **precise.LAM_MATERIAL) for n in (16, 32)
    )
    errors = [plate.solve().deflection_at(CENTRE)[0] / centre - 1 for plate in plates]
    assert errors[0] / errors[1] == approx(4, rel=0.25)


@pytest.mark.parametrize(("element", "tolerance"), [("hu-zhang", 2e-2), ("argyris", 1e-5)])
def test_couple_stresses_bear_moments_but_the_stress_is_cauchys(element, tolerance):
    E, nu, t, length = 1e4, 0.3, 0.1, 0.08
    data = {"youngs": E, "thickness": t, "supports": "clamped"}
    solution = plate_of("disc", element, couple_stress=length, **data).solve()
    D, added = E * t**3 / 12 / (1 - nu**2), E / 2 / (1 + nu) * t * length**2
    assert solution.deflection_at([0, 0]) == approx(1 / 64 / (D + added), rel=tolerance)
    rim = [(1, 0)]
    assert solution.moment_at(rim)[0, 0] == approx(-1 / 8, rel=10 * tolerance)
    stress = -6 / 8 / t**2 * D / (D + added)
    assert solution.stress_at(rim)[0, :2] == approx([stress, nu * stress], rel=10 * tolerance)
    share = solution.energy["gradient"] / solution.energy["classical"]
    assert share == approx(added / D, rel=tolerance)


@pytest.mark.parametrize(("element", "tolerance"), [("hu-zhang", 1e-3), ("argyris", 1e-6)])
def test_micro_inertia(element, tolerance):
    kind, iota, length, frequency = precise.MICRO_INERTIA[1]
    plate = plate_of("disc", element, iota=iota, supports=kind, micro_inertia=length)
    assert plate.modes(1).angular_frequencies == approx(frequency, rel=tolerance)


@pytest.mark.parametrize(("element", "tolerance"), [("hu-zhang", 2e-3), ("argyris", 1e-6)])
def test_a_disc_on_springs(element, tolerance):
    kw, kr, nu = 30.0, 2.0, 0.3
    solution = plate_of("disc", element, iota=0, edge_spring={"all": (kw, kr)}).solve()
    exact = (5 + nu + kr) / (1 + nu + kr) / 64 + 1 / 2 / kw
    assert solution.deflection_at([0, 0]) == approx(exact, rel=tolerance)
    assert solution.reactions == {"all": approx(solution.total_load, rel=1e-9)}
    assert 2 * sum(solution.energy.values()) == approx(solution.compliance, rel=1e-9)


@pytest.mark.parametrize("element", ELEMENTS)
def test_a_cantilever_with_an_elastic_root(element):
    """With ν = 0 it is a beam, whose root sinks by 1/kw and turns by 1/2kr."""
    plate = gekp.Plate(
        square(4), iota=0, poisson=0, edge_spring={line(0, 0): (50, 4)}, element=element
    )
    solution = plate.solve(probes=[(1, 0.5)], tolerance=1e-3)
    assert solution.deflection_at([1, 0.5]) == approx(1 / 8 + 1 / 50 + 1 / 8, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"interpolation": "averaged"}, {"element": "argyris"}])
def test_stiff_springs_are_a_clamp(options):
    sprung, clamped = (
        gekp.Plate(square(6), iota=0.1, **options, **edges).modes(2).angular_frequencies
        for edges in ({"edge_spring": {"all": (1e11, 1e8)}}, {"supports": "clamped"})
    )
    assert sprung == approx(clamped, rel=1e-4 if "element" in options else 2e-2)


@pytest.mark.parametrize(("element", "tolerance"), [("hu-zhang", 1e-3), ("argyris", 1e-5)])
def test_stiff_springs_do_not_clamp_a_curve(element, tolerance):
    solution = plate_of("disc", element, iota=0, edge_spring={"all": (1e8, 0)}).solve()
    assert solution.deflection_at([0, 0]) == approx(5.3 / 1.3 / 64, rel=tolerance)


def test_a_spring_on_an_inner_line_counts_once():
    outline = gekp.Outline.rectangle(2, 1).with_line("rib", [(1, 0), (1, 1)])
    data = {"supports": {"left": "simply-supported", "right": "simply-supported"}, "poisson": 0}
    plate = gekp.Plate(outline, iota=0, edge_spring={"rib": (9, 0)}, element="argyris", **data)
    deflection = 5 * 16 / 384 / (1 + 9 * 8 / 48)
    assert plate.solve().reactions["rib"] == approx(9 * deflection, rel=1e-8)


def test_the_command_takes_them():
    line = "modes disc:4 --youngs 1e4 --thickness .1 --poisson .38 --count 1 --tolerance 1e-5"
    found = summary(line, "--couple-stress", 0.1, "--support", "all=simply-supported")
    assert found["angular_frequencies"] == approx([precise.LAM[-1][-1]], rel=1e-5)
    found = summary(
        "solve circle:1 --iota 0 --degree 7 --edge-spring rim=10,0 --edge-spring rim=20,2"
    )
    assert found["max_deflection"] == approx(7.3 / 3.3 / 64 + 1 / 60, rel=5e-2)
    assert found["reactions"] == {"rim": approx(np.pi)} and found["warnings"] == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--iota .1 --couple-stress .1", "different theories"),
        ("--lam .1,.1,.1 --couple-stress .1", "different theories"),
        ("--lam .1,.1,.1", "--youngs"),
        ("--lam .1,.1", "3 numbers"),
        ("--couple-stress -1 --youngs 1 --thickness 1", "zero or positive"),
        ("--couple-stress 1 --youngs 1 --thickness 1 --through-thickness", "--through-thickness"),
        ("--iota 0 --edge-spring all=-1,0", "zero or positive"),
        ("--iota 0 --edge-spring left=5,0", "can move without bending"),
    ],
)
def test_refusals(options, words):
    assert words in refusal(f"solve square:2 {options}")
