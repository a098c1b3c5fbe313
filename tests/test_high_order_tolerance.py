"""The high-order scheme meets a tolerance from the coarsest mesh, or says that it cannot."""

from mpi4py import MPI

import exact_plates
import numpy as np
import precise_values as precise
import pytest
import ufl
from closeness import approx
from command import run, summary
from plate_tools import CENTRE, build, grid, line, on_circle, square, tags
from random_plates import random_plate

import gekp_fenicsx as gekp
from gekp_fenicsx.geometry.cells import signed_areas
from gekp_fenicsx.geometry.drafts import Draft
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.geometry.survey import true_shape
from gekp_fenicsx.plate.schemes.wedges import Sector, least_power

parallel = pytest.mark.parallel


def argyris(mesh, **options):
    return gekp.Plate(mesh, element="argyris", **options)


def assert_met(plate, point, deflection, compliance, tolerance):
    solution = plate.solve(probes=[point], tolerance=tolerance)
    assert solution.reached_tolerance and solution.estimated_error <= tolerance
    found = [*solution.deflection_at([point]), solution.compliance]
    assert found == approx([deflection, compliance], rel=tolerance)
    assert solution.total_reaction == approx(solution.total_load, rel=1e-6)


@pytest.mark.parametrize("row", precise.SQUARE[::3] + precise.SQUARE[-1:], ids=str)
def test_squares(row):
    kind, iota, *values, _ = row
    assert_met(argyris(square(2), iota=iota, supports=kind), CENTRE, *values, 1e-6)


@parallel
@pytest.mark.parametrize("row", [precise.ANNULUS[1], precise.ANNULUS[5]], ids=str)
def test_annuli(row):
    hole, rim, iota, *values, _ = row
    plate = argyris(gekp.Outline.annulus(0.3, 1), iota=iota, supports={"hole": hole, "rim": rim})
    assert_met(plate, (0.65, 0), *values, 1e-5)


@parallel
def test_a_reentrant_corner():
    corners, kind, iota, *values = precise.POLYGON[2]
    assert_met(argyris(gekp.Outline.polygon(corners), iota=iota, supports=kind), *values, 1e-5)


@parallel
def test_eigenvalues():
    kind, iota, _, _, frequency = precise.SQUARE[0]
    modes = argyris(square(2), iota=iota, supports=kind).modes(1, tolerance=1e-6)
    assert modes.reached_tolerance and modes.angular_frequencies[0] == approx(frequency, rel=1e-6)
    plate = argyris(gekp.Outline.polygon(precise.L_SHAPE), iota=0, supports="clamped")
    found = plate.buckle(1, tolerance=1e-4).load_factors[0]
    assert found == approx(precise.L_LOAD_FACTOR, rel=1e-4)


@parallel
def test_the_curvature_jumps_with_the_stiffness():
    """A cantilever strip with a stiffer root and a load on its tip: w = ∫ (1 − x)²/D."""
    mesh = build(*grid(4, jitter=0.2))
    cells = tags(mesh, 2, {1: lambda x: x[0] < 0.501, 2: lambda x: x[0] > 0.499})
    data = {"rigidity": {1: 5.0, 2: 1.0}, "supports": {line(0, 0): "clamped"}, "cell_tags": cells}
    plate = argyris(mesh, iota=0, poisson=0, **data)
    solution = plate.solve(line_loads={line(0, 1): 1.0}, tolerance=1e-7)
    assert solution.reached_tolerance and solution.compliance == approx(7 / 120 + 1 / 24, rel=1e-7)


@parallel
def test_a_point_support_is_the_force_that_cancels_the_deflection():
    prop, probe, iota = (0.71, 0.43), (0.3, 0.6), 0.1
    plate = argyris(square(2), iota=iota, supports="doubly-simply-supported", point_supports=[prop])
    solution = plate.solve(probes=[probe], tolerance=1e-4)

    def navier(point, **load):
        return exact_plates.navier(point, iota, **load)[0]

    force = navier(prop) / navier(prop, load_at=prop)
    exact = navier(probe) - force * navier(probe, load_at=prop)
    assert solution.deflection_at([probe]) == approx(exact, rel=1e-4)
    assert solution.reactions[prop] == approx(force, rel=1e-3)


@parallel
def test_prescribed_data():
    mesh = square(2)
    x, y = ufl.SpatialCoordinate(mesh.mesh)
    plate = argyris(
        mesh, iota=0.05, supports=gekp.Support("doubly-clamped", ufl.exp(x) * ufl.sin(y))
    )
    solution = plate.solve(0.0, probes=[(0.3, 0.6)], tolerance=1e-6)
    assert solution.deflection_at([(0.3, 0.6)]) == approx(np.exp(0.3) * np.sin(0.6), rel=1e-6)


@parallel
@pytest.mark.filterwarnings("ignore::gekp_fenicsx.GekpWarning")
@pytest.mark.parametrize("seed", [4, 7, 9])
@pytest.mark.slow
def test_random_plates_agree_with_a_tighter_run_on_one_rank(seed):
    plate = random_plate(seed)
    (result, values), (_, exact) = plate.solve(1e-3), plate.solve(3e-5, comm=MPI.COMM_SELF)
    assert result.reached_tolerance and values == approx(exact, rel=1e-3, abs=0)
    size = sum(map(abs, result.reactions.values()))
    assert result.total_reaction == approx(result.total_load, rel=1e-6, abs=1e-11 * size)
    assert size < 10 * result.total_load or "only their sum" in result.hint
    owned = result.mesh.comm.allgather(result.mesh.topology.index_map(2).size_local)
    assert max(owned) - min(owned) <= 1


def test_what_is_out_of_reach_is_not_claimed():
    corners = ",".join(map(str, on_circle(15 * np.arange(24)).ravel()))
    line = f"solve polygon:{corners} --iota 0 --support all=simply-supported --tolerance 1e-4"
    done = run(line, "--max-dofs", 12_000)
    assert done.status == 1 and "was not reached" in done.stderr and "NOT within" in done.stdout


@pytest.mark.slow
def test_the_command_chooses_the_scheme():
    line = "solve square:4 --iota 0.2"
    choices = {
        "": "hu-zhang",
        "--degree 6": "argyris",
        "--tolerance 1e-2": "argyris",
        "--tolerance 1e-2 --interpolation nodal": "hu-zhang",
        "--tolerance 1e-2 --solver multigrid": "hu-zhang",
    }
    assert {more: summary(f"{line} {more}")["element"] for more in choices} == choices


@pytest.mark.parametrize(
    ("angle", "held", "power"),
    [(270, (3, 3), 1.544484), (360, (3, 3), 1.5), (150, (1, 1), 1.2), (180, (3, 1), 1.5)],
)
def test_williams_powers(angle, held, power):
    assert least_power((Sector(angle, 1.0, *held, False),), 0.3) == approx(power, abs=1e-5)


def test_strips_with_unlike_numbers_of_cuts_tile_the_plate():
    mesh = square(3, MPI.COMM_SELF)
    draft = Draft.of(Hierarchy(mesh, true_shape(mesh, None)[0]))
    starts = draft.points[:, 0] == 0
    counts = np.random.default_rng(0).integers(0, 5, (len(draft.rays(starts)[0]), 1))
    cut = draft.layered(starts, np.where(np.arange(4) < counts, [0.01, 0.05, 0.2, 0.5], 1.0))
    assert signed_areas(cut.points[cut.cells]).sum() == approx(1, rel=1e-13)
    assert len(cut.points) - len(cut.edges) + len(cut.cells) == 1


@pytest.mark.filterwarnings("ignore::gekp_fenicsx.GekpWarning")
@pytest.mark.parametrize("seed", [120, 359])
@pytest.mark.slow
def test_a_degree_that_gains_little_is_not_taken_for_convergence(seed):
    """From 5 to 6, a force and a corner here gain half as much as theory's mean."""
    plate = random_plate(seed)
    assert plate.solve(1e-3)[1] == approx(plate.solve(3e-5)[1], rel=1e-3, abs=0)


@pytest.mark.slow
def test_a_force_slows_the_cells_beside_its_own():
    plate = random_plate(537)
    assert plate.solve(1e-5)[1] == approx(plate.solve(1e-6)[1], rel=1e-5, abs=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gekp_fenicsx.GekpWarning")
def test_a_kink_of_a_fifth_of_a_degree_is_not_taken_for_a_straight_line():
    """The compliance rises like 1 / log h there, and is still rising at 4.4024e-10."""
    result, _ = random_plate(542).solve(1e-3)
    assert not result.reached_tolerance
    assert 4.4024e-10 / result.compliance - 1 < result.estimated_error < 1e-2
