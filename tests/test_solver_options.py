"""An option of PETSc or SLEPc is obeyed with a right result, or a message names it."""

import contextlib
import warnings
from functools import cache

from mpi4py import MPI
from petsc4py import PETSc

import dolfinx
import numpy as np
import pytest
import ufl
from closeness import approx
from command import refusal, run
from plate_tools import square

import gekp_fenicsx as gekp
from gekp_fenicsx.solvers.mumps_errors import mumps_failure

parallel = pytest.mark.parallel
STRETCHING = {"iota": 0, "youngs": 10.92e6, "thickness": 0.01, "large_deflection": True}


def is_refused_as_buckled(**data):
    plate = gekp.Plate(square(3), refine=1, iota=0.05, membrane=(-200, 0, 0), **data)
    with pytest.raises(gekp.InputError, match="beyond buckling"):
        plate.solve()
    return True


ANALYSES = {
    "solve": lambda **data: gekp.Plate(square(6), iota=0.05, **data).solve().compliance,
    "modes": lambda **data: gekp.Plate(square(6), iota=0.05, **data).modes(4).frequencies,
    "pairs": lambda **data: (
        gekp.Plate(gekp.read_mesh("disc:4"), iota=0.1, **data).modes(5).frequencies
    ),
    "shear": lambda **data: (
        gekp.Plate(square(8), iota=0, membrane=(0, 0.3, 1), **data).buckle(3).load_factors
    ),
    "large": lambda **data: gekp.Plate(square(4), **STRETCHING, **data).solve(30).compliance,
    "multigrid": lambda **data: (
        gekp.Plate(square(3), iota=0.05, refine=1, solver="multigrid", **data).solve().compliance
    ),
}


@cache
def plain(analysis):
    return ANALYSES[analysis]()


def parsed(line):
    """Return the options of a line such as ``"eps_tol=0.1 eps_monitor"`` as a dict."""
    return {word.partition("=")[0]: word.partition("=")[2] or None for word in line.split()}


@contextlib.contextmanager
def in_database(line, prefix=""):
    """Stand in for PETSC_OPTIONS, which PETSc puts into this database as it starts."""
    database = PETSc.Options(prefix or None)
    for name, value in parsed(line).items():
        database[name] = value
    try:
        yield
    finally:
        for name in parsed(line):
            del database[name]


def outcome(analysis, line, route):
    """Return an analysis's values under some options, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        if route == "argument":
            values = ANALYSES[analysis](petsc_options=parsed(line))
        else:
            with in_database(line, "gekp_"):
                values = ANALYSES[analysis]()
    return values, "\n".join(str(each.message) for each in caught)


ROUTES = pytest.mark.parametrize("route", ["argument", "database"])


@ROUTES
@pytest.mark.parametrize(
    ("analysis", "line"),
    [
        pytest.param("pairs", "eps_error_relative", marks=parallel),
        ("modes", "eps_nev=1"),
        ("modes", "eps_nev=9"),
        ("modes", "eps_type=arnoldi eps_tol=1e-10"),
        ("shear", "eps_largest_magnitude"),
        ("large", "snes_linesearch_damping=0.5 snes_max_it=200"),
        ("large", "snes_linesearch_type=cp"),
        ("solve", "pc_type=lu mat_mumps_icntl_14=50"),
        ("multigrid", "ksp_rtol=1e-2"),
    ],
)
def test_an_option_is_obeyed_with_the_same_result(analysis, line, route):
    values, notes = outcome(analysis, line, route)
    assert values == approx(plain(analysis), rel=1e-7) and not notes


@ROUTES
@pytest.mark.parametrize(
    ("analysis", "line", "words"),
    [
        pytest.param("shear", "eps_tol=0.1", "found again without", marks=parallel),
        pytest.param("large", "snes_type=ksponly", "went on without", marks=parallel),
        ("large", "snes_max_it=0", "went on without"),
        ("large", "snes_rtol=0.1", "unused; Newton's method stops by"),
        ("multigrid", "ksp_atol=1e9", "unused; an absolute tolerance"),
        pytest.param("solve", "eps_tol=1e-3", "unused; check", marks=parallel),
        ("modes", "esp_tol=1e-3", "unused; check its spelling"),
        ("multigrid", "mat_mumps_icntl_13=0", "unused"),
    ],
)
def test_an_option_that_is_passed_over_is_named(analysis, line, words, route):
    values, notes = outcome(analysis, line, route)
    assert values == approx(plain(analysis), rel=1e-7)
    assert words in notes and f"-gekp_{next(iter(parsed(line)))}" in notes


@ROUTES
@pytest.mark.parametrize(
    ("analysis", "line", "words"),
    [
        pytest.param("modes", "eps_type=bogus", "Unknown EPS type given: bogus", marks=parallel),
        pytest.param("modes", "eps_smallest_real", "cannot be changed", marks=parallel),
        ("shear", "eps_target=0.2", "cannot be changed"),
        ("modes", "rg_type=interval rg_interval_endpoints=0,0.5,-1,1", "cannot be changed"),
        ("modes", "eps_hermitian", "not symmetric"),
        ("modes", "st_type=sinvert", "PETSc failed"),
        pytest.param("large", "snes_type=qn", "qn cannot be used", marks=parallel),
        ("large", "snes_type=bogus", "SNES type bogus"),
        ("solve", "pc_type=jacobi", "stall"),
        ("solve", "in_plane_pc_type=jacobi", "must stay exact"),
        ("solve", "mat_mumps_icntl_24=1 mat_mumps_cntl_3=0.1 pc_type=lu", "pivots for zero"),
        ("solve", "pc_type=bjacobi sub_pc_type=svd sub_pc_svd_zero_sing=1e3", "stalled"),
        pytest.param("solve", "mat_mumps_icntl_15=-11", "-57: the blocks", marks=parallel),
        ("multigrid", "mg_coarse_mat_mumps_icntl_15=-11", "-57: the blocks"),
        ("solve", "mat_mumps_icntl_31=1", "-44: the factor was discarded"),
        ("solve", "mat_mumps_icntl_22=1 mat_mumps_ooc_tmpdir=no/such/folder", "-90: it could not"),
    ],
)
def test_an_option_is_refused_by_name(analysis, line, words, route):
    with pytest.raises((gekp.InputError, gekp.SolverError), match=words) as refused:
        outcome(analysis, line, route)
    assert f"-gekp_{next(iter(parsed(line)))}" in str(refused.value)


def test_lu_scales_the_matrix_and_so_fits_its_workspace():
    mesh = square(48)
    first, second = (gekp.Plate(mesh, iota=1, petsc_options=o) for o in ({}, {"pc_type": "lu"}))
    assert second.solve().compliance == approx(first.solve().compliance, rel=1e-9)


def test_an_ordering_that_the_build_lacks_is_named():
    if PETSc.Sys.hasExternalPackage("parmetis"):
        pytest.skip("this build has ParMETIS")
    with pytest.raises(gekp.SolverError, match="-38: this build lacks the parallel ordering"):
        outcome("solve", "mat_mumps_icntl_28=2 mat_mumps_icntl_29=2", "argument")


def test_only_the_codes_for_it_speak_of_a_singular_matrix():
    codes = [code for code in range(-100, 0) if "singular" in str(mumps_failure(code, 0))]
    assert codes == [-10, -6]


@pytest.mark.filterwarnings("ignore:the PETSc option")
@pytest.mark.parametrize(
    ("solver", "line"),
    [("multigrid", "ksp_rtol=0.99"), ("multigrid", "ksp_max_it=1 ksp_convergence_test=skip")],
)
def test_a_loose_solver_does_not_hide_buckling(solver, line):
    assert is_refused_as_buckled(solver=solver, petsc_options=parsed(line))


def test_a_stale_factor_does_not_count_the_buckling_factors():
    data = {"iota": 0, "membrane": (-1, 20, 0), "element": "argyris"}
    first, second = (
        gekp.Plate(square(6), petsc_options=options, **data)
        for options in ({}, {"ksp_reuse_preconditioner": None})
    )
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(gekp.SolverError):
        assert second.buckle(1).load_factors == approx(first.buckle(1).load_factors, rel=1e-7)


def test_a_kept_factor_does_not_make_its_options_unused():
    plate = gekp.Plate(square(4), iota=0.1, petsc_options={"mat_mumps_icntl_14": 60})
    with warnings.catch_warnings(action="error"):
        assert plate.ksp.pc.getFactorMatrix().getMumpsIcntl(14) == 60
        plate.solve(), plate.solve(2.0), plate.with_iota(0.2).solve()
    assert not PETSc.Options().hasName("gekp_mat_mumps_icntl_14")


def test_an_argument_wins_over_the_database_and_leaves_it_as_it_was():
    with in_database("eps_type=bogus", "gekp_"):
        values, _ = outcome("modes", "eps_type=arnoldi", "argument")
        assert PETSc.Options().getString("gekp_eps_type") == "bogus"
    assert values == approx(plain("modes"), rel=1e-7)


def test_a_missing_prefix_is_named():
    with in_database("eps_smallest_real"), pytest.warns(match="as -gekp_eps_smallest_real"):
        assert ANALYSES["modes"]() == approx(plain("modes"))


@parallel
def test_the_command_takes_options_with_no_prefix():
    command = "modes square:4 --iota 0 --count 1"
    with in_database("eps_smallest_real"):
        assert "-eps_smallest_real" in refusal(command)
    with in_database("gekp_eps_tol=1e-9 kps_type=cg eps_ncv=20"):
        done = run(command)
    assert done.status == 0 and done.stderr.count("is unused") == 2
    assert "no prefix, and is -eps_tol" in done.stderr and "-kps_type" in done.stderr
    assert "PETSC_OPTIONS" in refusal(f"{command} -eps_tol 1e-9")


def cubic_problem(factor, options):
    """Return the problem u + factor u³ = 2, which is linear for a factor of 0."""
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    u, factor = dolfinx.fem.Function(V), dolfinx.fem.Constant(mesh, np.float64(factor))
    F = (u + factor * u**3 - 2) * ufl.TestFunction(V) * ufl.dx
    return gekp.NonlinearProblem(F, u, petsc_options=parsed(options))


@parallel
def test_a_nonlinear_problem_names_unused_options_and_untested_results():
    with pytest.warns(gekp.GekpWarning, match="-gekp_nonlinear_snes_type, SNES stopped after 1"):
        cubic_problem(1, "snes_type=ksponly").solve()
    with pytest.warns(gekp.GekpWarning, match="-gekp_nonlinear_snes_rtoll is unused"):
        cubic_problem(1, "snes_rtoll=1e-3").solve()
    with warnings.catch_warnings(action="error", category=gekp.GekpWarning):
        assert cubic_problem(0, "snes_type=ksponly").solve().x.array == approx(2)
        assert cubic_problem(1, "snes_rtol=1e-12 pc_type=lu").solve().x.array == approx(1)
    with pytest.raises(gekp.SolverError, match="-57: the blocks"):
        cubic_problem(1, "mat_mumps_icntl_15=-11").solve()
