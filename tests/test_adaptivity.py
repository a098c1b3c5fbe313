"""A tolerance is met by the true error, and its estimate is honest."""

from mpi4py import MPI

import exact_plates
import numpy as np
import pytest
from closeness import approx
from command import run, summary
from plate_tools import CENTRE, build, grid, line, on_circle, square, tags
from reference_values import CLASSICAL, EXACT_DISC, EXACT_EIGENVALUES, EXACT_SQUARE, SUPPORTS

import gekp_fenicsx as gekp

parallel = pytest.mark.parallel
STRIP = {line(0, 0): "doubly-clamped", line(0, 1): "doubly-clamped", "all": "symmetry"}


def assert_honest(result, values, exact, tolerance):
    error = np.abs(np.divide(values, exact) - 1).max()
    assert result.reached_tolerance and error <= result.estimated_error <= tolerance
    return result.estimated_error / error


def deflect(plate, point, exact, tolerance, **loads):
    solution = plate.solve(probes=[point], tolerance=tolerance, **loads)
    return assert_honest(solution, solution.deflection_at([point]), exact, tolerance)


@pytest.mark.slow
def test_squares_of_every_support():
    ratios = [
        deflect(gekp.Plate(square(4), iota=iota, supports=SUPPORTS[kind]), point, exact, 1e-3)
        for kind, iota, point, exact, _ in EXACT_SQUARE
        if iota == 0.05
    ]
    assert np.median(ratios) < 5


@parallel
@pytest.mark.slow
def test_a_disc_is_refined_onto_its_circle():
    (exact,) = [row[2] for row in EXACT_DISC if row[:2] == ("simply-supported", 0.2)]
    plate = gekp.Plate(gekp.read_mesh("disc:4"), iota=0.2, supports="simply-supported")
    deflect(plate, (0, 0), exact, 1e-4)


@parallel
@pytest.mark.slow
def test_morleys_rhombus():
    points, cells = grid(4)
    sides = np.vstack([[-1, 0], on_circle(30)])
    plate = gekp.Plate(build(points @ sides, cells), iota=0, supports="simply-supported")
    exact = CLASSICAL["simply supported rhombus"]["centre_deflection"]
    deflect(plate, sides.mean(axis=0), exact, 5e-2)


def test_a_layer_that_no_mesh_sees_is_in_the_estimate():
    iota, point = 3e-4, (0.37, 0.61)
    solution = gekp.Plate(square(4), iota=iota, supports=STRIP).solve(
        probes=[point], tolerance=1e-2
    )
    missed = 1 - exact_plates.strip(point[0], iota) / (point[0] * (1 - point[0])) ** 2 * 24
    assert solution.estimated_error > missed > 2e-3
    assert_honest(solution, solution.deflection_at([point]), exact_plates.strip(0.37, iota), 1e-2)


@parallel
def test_a_point_load_and_a_probe_between_vertices():
    plate = gekp.Plate(square(1), iota=0.1, supports="doubly-simply-supported")
    exact = exact_plates.navier((0.37, 0.61), 0.1, load_at=(0.71, 0.43))[0]
    deflect(plate, (0.37, 0.61), exact, 3e-3, point_loads=[(0.71, 0.43, 1)])


@parallel
def test_tags_follow_the_refinement():
    """A cantilever strip with a stiffer root and a load on its tip: w = ∫ (1 − x)²/D."""
    mesh = build(*grid(4, jitter=0.2))
    plate = gekp.Plate(
        mesh,
        iota=0,
        poisson=0,
        rigidity={1: 5.0, 2: 1.0},
        supports={7: "clamped"},
        facet_tags=tags(mesh, 1, {7: line(0, 0), 8: line(0, 1)}),
        cell_tags=tags(mesh, 2, {1: lambda x: x[0] < 0.501, 2: lambda x: x[0] > 0.499}),
    )
    solution = plate.solve(line_loads={8: 1.0}, probes=[(1, 0.3)], tolerance=1e-3)
    values = [solution.compliance, *solution.deflection_at([(1, 0.3)])]
    assert_honest(solution, values, 7 / 24 / 5 + 1 / 24, 1e-3)
    assert solution.reactions == {7: approx(1, rel=1e-8)}
    assert sum(solution.energy.values()) == approx(solution.compliance / 2, rel=1e-8)


@parallel
@pytest.mark.slow
def test_eigenvalues():
    wanted = ("doubly-simply-supported", 0.05)
    ((frequencies, factors),) = [row[2:] for row in EXACT_EIGENVALUES if row[:2] == wanted]
    plate = gekp.Plate(square(4), iota=0.05, supports=wanted[0])
    modes, buckling = plate.modes(3, tolerance=3e-3), plate.buckle(1, tolerance=3e-3)
    assert_honest(modes, modes.angular_frequencies, frequencies[:3], 3e-3)
    assert_honest(buckling, buckling.load_factors, factors[:1], 3e-3)


def test_rigid_modes_stay_exact():
    modes = gekp.Plate(square(4), iota=0, supports="free").modes(5, tolerance=1e-3)
    assert modes.angular_frequencies[:3].tolist() == [0, 0, 0]
    exact = CLASSICAL["free square"]["angular_frequencies"][:2]
    assert_honest(modes, modes.angular_frequencies[3:], exact, 1e-3)


def test_argyris_gives_six_digits():
    plate = gekp.Plate(square(4), iota=0, element="argyris")
    exact = CLASSICAL["clamped square"]["centre_deflection"]
    solution = plate.solve(probes=[CENTRE], tolerance=1e-6)
    assert_honest(solution, solution.deflection_at([CENTRE]), exact, 1e-6)


@pytest.mark.parametrize("options", [{"solver": "multigrid"}, {"interpolation": "averaged"}])
@pytest.mark.slow
def test_other_options(options):
    plate = gekp.Plate(square(4), iota=0.1, supports=STRIP, **options)
    deflect(plate, (0.37, 0.61), exact_plates.strip(0.37, 0.1), 3e-3)


@pytest.mark.slow
def test_a_varying_iota_is_judged_as_a_number_is():
    results = [
        gekp.Plate(square(4), iota=iota, supports=STRIP).solve(tolerance=3e-3)
        for iota in (0.1, lambda x: 0.1 + 0 * x[0])
    ]
    assert results[1].estimated_error == approx(results[0].estimated_error, rel=1e-5)


@pytest.mark.slow
def test_units_change_no_step():
    points, cells = grid(4, jitter=0.2)
    first, second = (
        gekp.Plate(build(size * points, cells), iota=0.1 * size, rigidity=D).solve(
            probes=[(0.4 * size, 0.5 * size)], tolerance=1e-2
        )
        for size, D in ((1, 1), (2.0**-20, 1e-12))
    )
    assert [step.dofs for step in first.steps] == [step.dofs for step in second.steps]
    assert second.estimated_error == approx(first.estimated_error, rel=1e-4)


@parallel
@pytest.mark.parametrize("value", [0.0, 0.25])
def test_a_plate_that_does_not_bend_needs_one_step(value):
    plate = gekp.Plate(square(4), iota=0.1, supports=gekp.Support("clamped", value))
    solution = plate.solve(0.0, probes=[CENTRE], tolerance=1e-4)
    assert solution.reached_tolerance and len(solution.steps) == 1
    assert solution.deflection_at([CENTRE]) == approx(value, abs=1e-10)


@parallel
@pytest.mark.parametrize("budget", [100, 3000, 20_000])
@pytest.mark.slow
def test_the_budget_ends_a_run_with_its_best_result(budget):
    plate = gekp.Plate(square(4), iota=0.1, supports=STRIP)
    with pytest.warns(gekp.GekpWarning, match="not reached.*max_dofs"):
        solution = plate.solve(probes=[CENTRE], tolerance=1e-7, max_dofs=budget)
    assert solution.reached_tolerance is False and solution.dofs <= max(budget, 131)
    error = abs(solution.deflection_at([CENTRE])[0] / exact_plates.strip(0.5, 0.1) - 1)
    assert error < solution.estimated_error == min(s.estimated_error for s in solution.steps)


def test_a_probe_that_barely_moves_is_named():
    plate = gekp.Plate(square(4), iota=0)
    with pytest.warns(gekp.GekpWarning, match=r"probe \(0.01, 0.5\)") as caught:
        plate.solve(probes=[(0, 0.5), (0.01, 0.5), CENTRE], tolerance=5e-2)
    assert len(caught) == 1


@pytest.mark.parametrize("tolerance", [0, -1e-3, 1, float("nan"), "fine"])
def test_bad_tolerances(tolerance):
    with pytest.raises(gekp.InputError, match="tolerance"):
        gekp.Plate(square(2), iota=0.1).solve(tolerance=tolerance)


@parallel
@pytest.mark.parametrize(
    ("n", "iota", "kind", "is_hinted"),
    [
        (16, 1e-2, "doubly-clamped", True),
        (16, 1e-6, "doubly-clamped", False),
        (16, 0.2, "doubly-clamped", False),
        (16, 0, "doubly-clamped", False),
        (16, 1e-2, "clamped", False),
        (16, 1e-2, "doubly-simply-supported", False),
    ],
)
def test_the_hint(n, iota, kind, is_hinted):
    line = f"square:{n} --iota {iota} --support all={kind}"
    assert run(f"solve {line}").stderr.count("--tolerance") == is_hinted
    assert len(summary(f"modes {line} --count 1")["warnings"]) == is_hinted


@parallel
@pytest.mark.slow
def test_ranks_agree():
    results = [
        gekp.Plate(square(4, comm), iota=0.05, supports=SUPPORTS["cantilever"]).solve(
            tolerance=1e-2
        )
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    ]
    assert results[0].steps[0].values == approx(results[1].steps[0].values, rel=1e-9)
    assert results[0].compliance == approx(results[1].compliance, rel=results[1].estimated_error)
