"""Residual stress, and large deflection."""

from mpi4py import MPI

import numpy as np
import precise_values as precise
import pytest
from closeness import approx
from command import refusal, summary
from plate_tools import CENTRE, build, grid, line, square, turning

import gekp_fenicsx as gekp

parallel = pytest.mark.parallel
LARGE = {"thickness": 1, "large_deflection": True}
STRESSED = {"thickness": 0.1, "residual_stress": 2e3, "supports": {"rim": "clamped"}}


@parallel
def test_a_residual_stress_relaxes_to_lames_field():
    iota, deflection, compliance, _ = precise.STRESSED_ANNULUS[1]
    plate = gekp.Plate(gekp.Outline.annulus(0.3, 1), iota=iota, element="argyris", **STRESSED)
    solution = plate.solve(probes=[(0.65, 0)], tolerance=1e-5)
    found = [*solution.deflection_at([0.65, 0]), solution.compliance]
    assert solution.reached_tolerance and found == approx([deflection, compliance], rel=1e-5)
    scale, r = 200 / (1.3 + 0.7 / 0.09), 0.5
    forces = [200 - scale * (1.3 + 0.7 / r**2), 200 - scale * (1.3 - 0.7 / r**2), 0]
    assert solution.membrane_force_at([r, 0])[0] == approx(forces, abs=0.05)
    faces = solution.stress_at([r, 0]) - 600 * solution.moment_at([r, 0])
    assert faces == approx(10 * solution.membrane_force_at([r, 0]), abs=1e-6)


def test_the_papers_method_converges_to_the_stressed_annulus():
    _, _, compliance, _ = precise.STRESSED_ANNULUS[0]
    plates = (
        gekp.Plate(gekp.Outline.annulus(0.3, 1), iota=0, refine=k, **STRESSED) for k in (2, 3)
    )
    errors = [plate.solve().compliance / compliance - 1 for plate in plates]
    assert errors[0] / errors[1] == approx(4, rel=0.25)


@parallel
@pytest.mark.parametrize("element", ["hu-zhang", "argyris"])
def test_slanted_symmetry_edges_slide(element):
    """A strip between them keeps νσ across it, once its free end has relaxed it lengthwise."""
    points, cells = grid(3, jitter=0.2)
    mesh, along = build(points @ turning(25).T, cells), turning(25).T

    def side(axis, *values):
        return lambda x: np.isclose((along @ x[:2])[axis, :, None], values).any(axis=1)

    supports = {side(0, 0): "clamped", side(1, 0): "symmetry", side(1, 1): "symmetry"}
    plate = gekp.Plate(
        mesh, iota=0.1, thickness=0.5, residual_stress=8, supports=supports, element=element
    )
    xx, yy, xy = plate.solve().membrane_force_at(turning(25) @ [0.6, 0.3])[0]
    assert along @ [[xx, xy], [xy, yy]] @ along.T == approx(np.diag([0, 4 * 0.7]), abs=1e-9)


@parallel
@pytest.mark.parametrize("element", ["hu-zhang", "argyris"])
def test_held_edges_keep_the_stress_and_free_ones_lose_it(element):
    def plate(**options):
        return gekp.Plate(square(4), iota=0.1, thickness=0.5, element=element, **options)

    given, residual = plate(membrane=(-3, -3, 0)), plate(residual_stress=-6)
    assert residual.buckle(1).load_factors == approx(given.buckle(1).load_factors, rel=1e-9)
    assert residual.modes(1).frequencies == approx(given.modes(1).frequencies, rel=1e-9)
    with pytest.warns(gekp.GekpWarning, match="stretch freely"):
        loose = plate(residual_stress=-6, supports="free", foundation=1)
    assert not loose.solve().membrane_force_at(CENTRE).any()
    with pytest.raises(gekp.InputError, match="compress it nowhere"):
        loose.buckle(1)


def test_a_bridges_corners_concentrate_its_residual_stress():
    line = "solve rectangle:2,1 --iota .1 --thickness .1 --residual-stress 300 --probe 1,.5"
    line += " --support left=clamped --support right=clamped --tolerance"
    rough, fine = summary(line, 1e-3), summary(line, 1e-5)
    assert rough["compliance"] == approx(fine["compliance"], rel=1e-3)
    assert fine["peak_moment"]["bounded"] and not fine["peak_stress"]["bounded"]
    assert len(fine["singular_points"]) == 4 and len(fine["probes"][0]["membrane_force"]) == 3


@parallel
def test_large_deflection_and_the_frequency_about_it():
    _, kind, iota, q, N, centre, frequency = precise.LARGE_DEFLECTION[2]
    plate = gekp.Plate(
        gekp.Outline.circle(1),
        iota=iota,
        supports=kind,
        membrane=(N, N, 0),
        degree=7,
        element="argyris",
        **LARGE,
    )
    modes = plate.modes(1, pressure=q)
    assert modes.state.deflection_at([0, 0]) == approx(centre, rel=1e-5)
    assert modes.angular_frequencies == approx(frequency, rel=1e-5)
    energy = modes.state.energy
    assert modes.state.compliance == approx(
        2 * sum(energy.values()) + 2 * energy["stretching"], rel=1e-8
    )
    assert modes.state.total_reaction == approx(q * np.pi, rel=1e-8)


@pytest.mark.parametrize("row", [3, pytest.param(4, marks=pytest.mark.slow)])
def test_large_deflection_to_a_tolerance(row):
    _, kind, iota, q, _, centre, _ = precise.LARGE_DEFLECTION[row]
    plate = gekp.Plate(square(2), iota=iota, supports=kind, element="argyris", **LARGE)
    solution = plate.solve(q, probes=[CENTRE], tolerance=1e-5)
    assert solution.reached_tolerance and solution.deflection_at(CENTRE) == approx(centre, rel=1e-5)


@parallel
def test_the_papers_method_converges_to_a_large_deflection():
    _, kind, iota, q, _, centre, frequency = precise.LARGE_DEFLECTION[3]
    errors = []
    for n in (12, 24):
        modes = gekp.Plate(square(n), iota=iota, supports=kind, **LARGE).modes(1, pressure=q)
        found = [*modes.state.deflection_at(CENTRE), *modes.angular_frequencies]
        errors.append(np.divide(found, [centre, frequency]) - 1)
    assert errors[0] / errors[1] == approx([4, 4], rel=0.3)


def test_levys_table():
    plate = gekp.Plate(square(4), iota=0, youngs=1, poisson=0.316, element="argyris", **LARGE)
    found = [plate.solve(q).deflection_at(CENTRE)[0] for q, _ in precise.LEVY]
    assert found == approx([centre for _, centre in precise.LEVY], rel=0.03)


@pytest.mark.slow
def test_twenty_thicknesses_are_nearly_henckys_membrane():
    """Hencky's centre deflection is 0.6534 a (q a / E t)^⅓ at ν = 0.3."""
    plate = gekp.Plate(
        gekp.Outline.circle(1), iota=0, supports="simply-supported", element="argyris", **LARGE
    )
    solution = plate.solve(10.92 * (20.1 / 0.6534) ** 3, tolerance=1e-2)
    assert solution.reached_tolerance and solution.max_deflection == approx(20.1, rel=3e-3)


@parallel
@pytest.mark.parametrize("pressure", [0, -0.01])
@pytest.mark.parametrize(
    ("element", "n", "tolerance"), [("argyris", 3, 1e-4), ("hu-zhang", 16, 3e-2)]
)
def test_a_compressed_strip_buckles_to_eulers_amplitude(element, n, tolerance, pressure):
    """Past N = π², w = A sin πx with 12 π²A²/4 = N − π²."""
    supports = {line(0, 0): "simply-supported", line(0, 1): "simply-supported", "all": "symmetry"}
    plate = gekp.Plate(
        square(n), iota=0, supports=supports, residual_stress=-55, element=element, **LARGE
    )
    with pytest.warns(gekp.GekpWarning, match="stable buckled state"):
        modes = plate.modes(1, pressure=pressure)
    amplitude = np.sqrt((55 - np.pi**2) / 3) / np.pi * (np.sign(pressure) or 1)
    assert modes.state.deflection_at(CENTRE) == approx(amplitude, rel=tolerance)
    assert modes.state.membrane_force_at(CENTRE)[0, 0] == approx(-(np.pi**2), rel=100 * tolerance)
    assert modes.frequencies[0] > 0


@parallel
def test_prescribed_data_and_point_supports_with_large_deflection():
    """A strip that is tilted as a whole stretches by half the slope's square."""
    supports = {
        line(0, 0): "simply-supported",
        line(0, 1): gekp.Support("simply-supported", 9.0),
        "all": "symmetry",
    }
    solution = gekp.Plate(square(3), iota=0.1, supports=supports, element="argyris", **LARGE).solve(
        0.0
    )
    assert solution.membrane_force_at(CENTRE)[0] == approx([486, 0.3 * 486, 0], abs=1e-5)
    with pytest.warns(gekp.GekpWarning, match="stretch freely"):
        results = [
            gekp.Plate(
                square(4, comm),
                iota=0.1,
                supports="free",
                point_supports=[(0, 0), (1, 0.1), (0.4, 0.9)],
                **LARGE,
            ).solve(100)
            for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
        ]
    assert results[0].compliance == approx(results[1].compliance, rel=1e-8)
    assert results[0].total_reaction == approx(100, rel=1e-7)


def test_a_linear_run_that_deflects_far_gets_a_note():
    line = "solve square:4 --iota 0 --thickness .001 --pressure"
    assert "--large-deflection" in summary(line, 0.5)["warnings"][0]
    assert summary(line, 0.3)["warnings"] == []
    assert summary(line, 0.5, "--large-deflection")["warnings"] == []
    assert summary(line, 0.5, "--support", "left=clamped")["warnings"] == []


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve --residual-stress 1", "needs the thickness"),
        ("solve --large-deflection", "needs the thickness"),
        ("solve --thickness 1 --residual-stress -1e3", "beyond buckling"),
        ("buckle --thickness 1 --large-deflection", "takes no --large-deflection"),
        ("solve --thickness 1 --large-deflection --refine 1 --solver multigrid", "multigrid"),
        ("solve --thickness 1 --large-deflection --interpolation averaged", "averaged"),
    ],
)
def test_refusals(line, words):
    assert words in refusal(f"{line} square:2 --iota .1")
