"""Buckling under forces that are mostly tensile, whose waves are short."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
from closeness import approx
from command import refusal, summary
from exact_plates import navier_stiffness
from plate_tools import build, grid, square
from scipy.linalg import eigh
from scipy.optimize import brentq

import gekp_fenicsx as gekp
from gekp_fenicsx.solvers import slicing

parallel, slow = pytest.mark.parallel, pytest.mark.slow
NAVIER = {"supports": "doubly-simply-supported"}


def navier_factors(tension, count, iota=0.0, width=1.0, height=1.0):
    """Return the lowest factors of a simply supported rectangle under (−1, tension, 0)."""
    p, q = np.meshgrid(np.arange(1, 400) * np.pi / width, np.arange(1, 20) * np.pi / height)
    work = p**2 - tension * q**2
    return np.sort(navier_stiffness(p, q, iota)[work > 0] / work[work > 0])[:count]


@parallel
def test_the_default_mesh_gives_way_to_one_that_follows_the_waves():
    result = summary(
        "buckle rectangle:1,1 --iota 0 --support all=simply-supported --membrane -1,100,0 --count 1"
    )
    assert result["load_factors"] == approx(navier_factors(100, 1), rel=1e-5)
    assert result["reached_tolerance"]


@pytest.mark.parametrize(
    ("element", "tolerance", "iota", "tension", "width", "count"),
    [
        ("argyris", 1e-5, 0, 12, 2.0, 4),
        pytest.param("argyris", 1e-4, 0.03, 30, 0.4, 2, marks=parallel),
        pytest.param("hu-zhang", 2e-2, 0, 30, 0.3, 1, marks=parallel),
        pytest.param("hu-zhang", 1e-2, 0.02, 20, 0.5, 2, marks=slow),
        pytest.param("argyris", 1e-3, 0, 1000, 0.5, 3, marks=slow),
    ],
)
def test_a_tolerance_ends_on_naviers_factors(element, tolerance, iota, tension, width, count):
    mesh = gekp.read_mesh(f"rectangle:{width},1")
    plate = gekp.Plate(mesh, iota=iota, membrane=(-1, tension, 0), element=element, **NAVIER)
    result = plate.buckle(count, tolerance=tolerance)
    assert result.reached_tolerance
    assert result.load_factors == approx(navier_factors(tension, count, iota, width), rel=tolerance)


def levy_factor(tension, waves):
    """Return the factor of a unit square whose edges y = 0 and y = 1 are clamped.

    Its shape is sin(px) (cos βs + C cosh αs), where s = y − ½.
    """
    p = waves * np.pi

    def slope_at_edge(factor):
        roots = np.roots([1, -2 * p**2 - factor * tension, p**4 - factor * p**2])
        alpha, beta = np.sqrt(roots.max()), np.sqrt(-roots.min())
        return beta * np.sin(beta / 2) + alpha * np.tanh(alpha / 2) * np.cos(beta / 2)

    hinged = (p**2 + np.pi**2) ** 2 / (p**2 - tension * np.pi**2)
    return brentq(slope_at_edge, hinged, 1.5 * hinged, xtol=1e-12)


@pytest.mark.slow
def test_the_estimate_holds_in_a_layer_of_tension_whatever_the_unit():
    supports = {"top": "clamped", "bottom": "clamped", "all": "simply-supported"}
    exact, estimates = min(levy_factor(30, waves) for waves in range(7, 11)), []
    for unit in (1e-7, 1e7):
        data = {"membrane": (-unit, 30 * unit, 0), "supports": supports, "element": "argyris"}
        result = gekp.Plate(square(3), iota=0, **data).buckle(1, tolerance=1e-4, max_dofs=20_000)
        assert result.reached_tolerance and result.load_factors[0] * unit == approx(exact, rel=1e-4)
        estimates.append(result.estimated_error)
    # The first meshes differ, as they are laid out before any factor is known.
    assert max(estimates) < 10 * min(estimates)


@pytest.mark.filterwarnings("ignore:.*short waves")
@pytest.mark.slow
def test_no_tension_falls_between_the_searches_with_and_without_shifts():
    mesh = square(6)
    for tension in np.linspace(7, 14, 15):
        plate = gekp.Plate(mesh, iota=0, membrane=(-1, tension, 0), element="argyris", **NAVIER)
        assert plate.buckle(1).load_factors == approx(navier_factors(tension, 1), rel=2e-3)


def dense(matrix):
    return matrix.convert("dense").getDenseArray().copy()


@pytest.mark.filterwarnings("ignore:.*short waves")
@pytest.mark.parametrize(
    "method", [{"iota": 0}, {"iota": 0.05}, {"iota": 0.05, "element": "argyris"}]
)
@pytest.mark.parametrize(
    "forces", [(-1, 40, 0), (10, 10, 10.5), ("30-31*(x<0.25)*(y<0.25)-30.001*(x>0.75)", 0, 0)]
)
@pytest.mark.slow
def test_no_factor_of_the_matrices_is_missed(forces, method):
    """A free plate on a foundation has no constraint, so LAPACK can take its matrices as is."""
    mesh, data = square(4, MPI.COMM_SELF), {"supports": "free", "foundation": 1e3, **method}
    plate = gekp.Plate(mesh, membrane=forces, **data)
    stiffness = dense(gekp.Plate(mesh, **data).A)
    inverses = eigh(stiffness - dense(plate.A), stiffness, eigvals_only=True)[::-1]
    inverses = inverses[inverses > 1e-8 * np.abs(inverses).max()][:25]
    assert plate.buckle(len(inverses)).load_factors == approx(1 / inverses, rel=1e-6)


def two_squares(n):
    points, cells = grid(n)
    moved = points + np.array([2, 0])
    return build(np.vstack([points, moved]), np.vstack([cells, cells + len(points)]))


@parallel
def test_a_repeated_factor_is_found_twice():
    plate = gekp.Plate(two_squares(8), iota=0, membrane=(-1, 20, 0), element="argyris", **NAVIER)
    assert plate.buckle(3).load_factors == approx(navier_factors(20, 2)[[0, 0, 1]], rel=1e-3)


def test_a_factor_that_the_search_misses_is_noticed(monkeypatch):
    search = slicing.largest_eigenpairs

    def without_the_first(solver, B, count):
        values, vectors = search(solver, B, count + 1)
        return values[1:], vectors[1:]

    monkeypatch.setattr(slicing, "largest_eigenpairs", without_the_first)
    plate = gekp.Plate(square(8), iota=0, membrane=(-1, 20, 0), element="argyris", **NAVIER)
    with pytest.raises(gekp.SolverError, match="pivots count 2"):
        plate.buckle(2)


@pytest.mark.parametrize("element", ["argyris", "hu-zhang"])
@pytest.mark.slow
def test_long_waves_elsewhere_do_not_end_the_run(element):
    """The second square buckles in one long wave, at a factor 10% above the first one's."""
    (lowest,) = navier_factors(30, 1)
    forces = (f"-(x<1.5)-{4 * np.pi**2 / (1.1 * lowest)}*(x>1.5)", "30*(x<1.5)", 0)
    plate = gekp.Plate(two_squares(3), iota=0, membrane=forces, element=element, **NAVIER)
    result = plate.buckle(1, tolerance=4e-2)
    assert result.reached_tolerance and result.load_factors[0] == approx(lowest, rel=4e-2)


@pytest.mark.parametrize("element", ["argyris", "hu-zhang"])
def test_a_budget_too_small_for_any_wave_is_named(element):
    plate = gekp.Plate(square(2), iota=0, membrane=(-1, 1e4, 0), element=element, **NAVIER)
    with pytest.raises(gekp.InputError, match=r"only 0 of the 1 .* raise max_dofs"):
        plate.buckle(1, tolerance=1e-2, max_dofs=1500)


def test_a_chosen_mesh_is_kept_with_a_note_if_it_is_too_coarse():
    def buckle(n):
        return gekp.Plate(square(n), iota=0, membrane=(-1, 10, 0), **NAVIER).buckle(1)

    with pytest.raises(gekp.InputError, match=r"only 0 of the 1 .* give a tolerance"):
        buckle(2)
    with pytest.warns(gekp.GekpWarning, match="cells are too long"):
        assert buckle(12).cells == 288
    with warnings.catch_warnings(action="error"):
        assert buckle(36).load_factors == approx(navier_factors(10, 1), rel=1e-2)


@parallel
def test_multigrid_refuses_them_by_name():
    message = refusal(
        "buckle square:6 --refine 2 --solver multigrid --iota 0 --membrane -1,100,0 --count 1"
    )
    assert "mostly tensile" in message and "--solver direct" in message


@slow
def test_a_tensioned_bridge_wrinkles_where_it_relaxes():
    """No closed form is known, so the two schemes check each other."""
    data = {"iota": 0, "youngs": 160e3, "thickness": 1, "residual_stress": 100}
    supports = {"left": "clamped", "right": "clamped"}
    first, second = (
        gekp.Plate(gekp.read_mesh("rectangle:80,40"), supports=supports, element=element, **data)
        .buckle(1, tolerance=tolerance)
        .load_factors
        for element, tolerance in (("argyris", 1e-3), ("hu-zhang", 3e-2))
    )
    assert second == approx(first, rel=3e-2)
