"""The solvers agree, multigrid's work is level, and failures are loud."""

import contextlib
import itertools

from mpi4py import MPI
from petsc4py import PETSc

import exact_plates
import numpy as np
import pytest
from closeness import approx
from command import refusal, run, summary
from plate_tools import CENTRE, assert_close, build, grid, line, square
from reference_values import SUPPORTS
from scipy import sparse

import gekp_fenicsx as gekp
from gekp_fenicsx.fem.constraints import Constraints
from gekp_fenicsx.fem.matrices import create_vector, from_rows, upper_room
from gekp_fenicsx.geometry.balance import imbalance
from gekp_fenicsx.lifetimes import petsc_comm
from gekp_fenicsx.plate.analyses import system
from gekp_fenicsx.solvers import direct
from gekp_fenicsx.solvers.eigen import largest_eigenpairs
from gekp_fenicsx.solvers.groups import can_group
from gekp_fenicsx.solvers.linear import LinearSolver
from gekp_fenicsx.solvers.methods import Factorisation

parallel = pytest.mark.parallel
PROBES = [CENTRE, (0.23, 0.61)]


def both(mesh, **options):
    return [gekp.Plate(mesh, refine=2, solver=name, **options) for name in ("multigrid", "direct")]


def assert_same_deflections(mesh, **options):
    first, second = (plate.solve() for plate in both(mesh, **options))
    assert (first.solver, second.solver) == ("multigrid", "direct")
    assert_close(first.deflection_at(PROBES), second.deflection_at(PROBES), 1e-7)
    assert first.total_reaction == approx(first.total_load, rel=1e-8)
    return first.iterations


@pytest.mark.parametrize("iota", [0, 1e-6, 0.05, pytest.param(1, marks=parallel)])
@pytest.mark.parametrize("kind", ["doubly-clamped", "simply-supported", "cantilever"])
def test_multigrid_on_squares(kind, iota):
    assert assert_same_deflections(square(4), iota=iota, supports=SUPPORTS[kind]) <= 30


@pytest.mark.parametrize("iota", [pytest.param(1e-6, marks=parallel), 0.05])
@pytest.mark.parametrize("kind", ["clamped", "doubly-simply-supported"])
def test_multigrid_on_a_curved_edge(kind, iota):
    assert assert_same_deflections(gekp.read_mesh("disc:4"), iota=iota, supports=kind) <= 30


@pytest.mark.parametrize(
    "options",
    [
        {"supports": "free", "foundation": 100},
        pytest.param(
            {"supports": "free", "point_supports": [(0.1, 0.13), (0.9, 0.2), (0.5, 0.77)]},
            marks=parallel,
        ),
        {"supports": {"left": "clamped", "all": "symmetry"}},
        {"supports": gekp.Support("clamped", lambda x: 1e-3 * x[0] * x[1])},
        {"supports": "simply-supported", "membrane": (300, -100, 20)},
        {"rigidity": lambda x: 1 + 9 * x[0]},
        {"youngs": 1e9, "thickness": 0.002, "through_thickness": True},
        {"interpolation": "averaged"},
        {"element": "argyris", "iota": 0},
    ],
    ids=lambda options: "-".join(options),
)
@pytest.mark.slow
def test_multigrid_with_other_terms(options):
    assert_same_deflections(square(4), **{"iota": 0.03} | options)


@parallel
def test_multigrid_with_an_empty_rank():
    assert_same_deflections(square(1), iota=0.1)


@pytest.mark.parametrize("iota", [1e-6, 0.05])
def test_multigrid_in_si_units(iota):
    points, cells = grid(4)
    unit, small = (
        gekp.Plate(
            build(size * points, cells), iota=iota * size, rigidity=D, refine=2, solver="multigrid"
        ).solve()
        for size, D in ((1, 1), (1e-7, 1e-19))
    )
    assert small.max_deflection == approx(1e-9 * unit.max_deflection, rel=1e-7, abs=0)


@pytest.mark.parametrize("iota", [1e-6, 1e-2, 1])
@pytest.mark.slow
def test_iterations_level_off(iota):
    coarse, fine = (
        gekp.Plate(square(8), iota=iota, refine=k, solver="multigrid").solve().iterations
        for k in (2, 3)
    )
    assert fine <= min(coarse + 4, 30)


def test_multigrid_inside_the_eigensolvers():
    first, second = (plate.modes(5) for plate in both(square(3), iota=0.05, supports="free"))
    assert_close(first.angular_frequencies, second.angular_frequencies, 1e-7)
    first, second = (plate.buckle(2) for plate in both(square(3), iota=0.05, membrane=(0, 0, 1)))
    assert first.solver == "multigrid"
    assert_close(first.load_factors, second.load_factors, 1e-7)


@parallel
def test_multigrid_knows_where_buckling_is():
    options = {"iota": 0.05, "supports": "simply-supported", "refine": 3}
    (critical,) = gekp.Plate(square(2), **options).buckle(1).load_factors

    def solve(factor):
        forces = -factor * critical * np.array([1, 1, 0])
        return gekp.Plate(square(2), membrane=forces, solver="multigrid", **options).solve()

    assert solve(0.99).max_deflection == approx(100 * solve(0).max_deflection, rel=0.05)
    with pytest.raises(gekp.InputError, match="beyond buckling"):
        solve(1.01)


def test_a_sweep_with_multigrid():
    first, second = both(square(4), iota=0.3)
    for iota in (0.3, 1e-4, 0, 0.05):
        values = [plate.with_iota(iota).solve().compliance for plate in (first, second)]
        assert values[0] == approx(values[1], rel=1e-8, abs=0)


@parallel
def test_multigrid_needs_levels():
    assert "--refine" in refusal("solve square:8 --iota 0.1 --solver multigrid")


def test_auto_takes_the_solver_that_fits(monkeypatch):
    command = "solve square:4 --iota 0.1 --refine 2"
    assert summary(command)["solver"] == "direct"
    monkeypatch.setattr(system, "available_bytes", lambda comm: 1000)
    assert summary(command)["solver"] == "multigrid"


@parallel
@pytest.mark.parametrize("kind", ["doubly-clamped", "simply-supported"])
@pytest.mark.slow
def test_the_vertex_block_suffices_for_a_tiny_iota(kind):
    mesh, full = square(72), {"petsc_options": {"pc_type": "cholesky"}}
    plates = [gekp.Plate(mesh, iota=1e-6, supports=kind, **options) for options in ({}, full)]
    first, second = (plate.solve() for plate in plates)
    assert [plate.ksp.pc.getType() for plate in plates] == ["fieldsplit", "cholesky"]
    assert_close(first.deflection_at(PROBES), second.deflection_at(PROBES), 1e-9)


@parallel
def test_a_further_iota_keeps_the_ordering():
    PETSc.Log.begin()
    plate = gekp.Plate(square(8), iota=0.1)
    plate.solve()
    events = [PETSc.Log.Event(name) for name in ("MatCholFctrSym", "MatCholFctrNum")]
    before = np.array([event.getPerfInfo()["count"] for event in events])
    plate.solve(2.0)
    plate.with_iota(0.2).solve()
    assert ([event.getPerfInfo()["count"] for event in events] - before).tolist() == [0, 1]


def test_mumps_is_retried_with_more_workspace(caplog):
    """An indefinite matrix, whose delayed pivots outgrow the workspace that was foreseen."""
    n, random = 600, np.random.default_rng(0)
    matrix = PETSc.Mat().createAIJ((2 * n, 2 * n), nnz=2 * n, comm=MPI.COMM_SELF)
    dense = np.zeros((2 * n, 2 * n))
    for offset in (1, 30):
        dense += np.diag(random.normal(size=2 * n - offset), offset)
    dense += dense.T + 1e-14 * np.eye(2 * n)
    for row, column in zip(*np.nonzero(dense), strict=True):
        matrix[row, column] = dense[row, column]
    matrix.assemble()
    ksp = PETSc.KSP().create(MPI.COMM_SELF)
    ksp.setOptionsPrefix("retry_")
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    ksp.pc.setType("lu")
    ksp.pc.setFactorSolverType("mumps")
    with caplog.at_level("INFO", "gekp_fenicsx"):
        direct.set_up(ksp, {"mat_mumps_icntl_14": 0, "mat_mumps_cntl_1": 1.0}, {})
    assert "retrying" in caplog.text
    x, b = matrix.createVecs()
    b.array[:] = dense @ np.ones(2 * n)
    ksp.solve(b, x)
    assert_close(x.array, np.ones(2 * n), 1e-8)


def graded_strip(power):
    """Cells that shrink towards x = ½, where they ruin the condition number."""
    points, cells = grid(64, 1)
    s = 2 * points[:, 0] - 1
    return build(
        np.column_stack([(1 + s * np.abs(s) ** (power - 1)) / 2, points[:, 1] / 64]), cells
    )


@pytest.mark.parametrize(("power", "is_solvable"), [(1, True), (1.5, True), (3, False), (4, False)])
def test_round_off_gives_the_right_number_or_none(power, is_solvable):
    supports = {line(0, 0): "doubly-clamped", line(0, 1): "doubly-clamped", "all": "symmetry"}
    plate = gekp.Plate(graded_strip(power), iota=1, supports=supports)
    try:
        deflection = plate.solve().max_deflection
    except gekp.SolverError as error:
        assert not is_solvable and "round-off" in str(error)
    else:
        assert deflection == approx(exact_plates.strip(0.5, 1), rel=0.01)


@pytest.mark.parametrize("analysis", [pytest.param("solve", marks=parallel), "modes", "buckle"])
@pytest.mark.slow
def test_a_rigid_boss_is_not_pinned_by_round_off(analysis):
    def run_with(contrast):
        def rigidity(x):
            return np.where(np.abs(x[:2] - 0.5).max(axis=0) < 0.125, contrast, 1)

        result = getattr(gekp.Plate(square(8), iota=0.05, rigidity=rigidity), analysis)()
        return (result if analysis == "solve" else result.shapes[0]).deflection_at([(0.25, 0.5)])

    rigid = approx(run_with(1e7), rel=1e-4)
    assert run_with(1e10) == rigid
    for contrast in (1e17, 1e20, 1e40):
        with contextlib.suppress(gekp.SolverError):
            assert run_with(contrast) == rigid


@parallel
def test_a_solver_that_fails_exits_with_1():
    options = PETSc.Options()
    options["ksp_max_it"] = 1
    try:
        done = run("solve square:4 --refine 2 --iota 0.1 --solver multigrid")
    finally:
        del options["ksp_max_it"]
    assert (done.status, done.stdout, done.stderr.count("DIVERGED_MAX_IT")) == (1, "", 1)


@pytest.mark.parallel
def test_petscs_own_smoothers_can_be_chosen():
    own, theirs = (
        gekp.Plate(square(4), iota=0.1, refine=2, solver="multigrid", petsc_options=options)
        for options in ({}, {"mg_levels_ksp_type": "chebyshev"})
    )
    first, second = own.solve(), theirs.solve()
    assert [p.ksp.pc.getMGSmoother(1).pc.getType() for p in (own, theirs)] == ["python", "sor"]
    assert first.compliance == approx(second.compliance, rel=1e-8)
    assert abs(first.iterations - second.iterations) <= 3


@pytest.mark.parallel
def test_grouped_unknowns_give_the_same_factorisation(monkeypatch):
    plain = gekp.Plate(gekp.read_mesh("disc:8"), iota=0.1, supports="simply-supported").solve()
    monkeypatch.setattr("gekp_fenicsx.plate.schemes.chen_huang._GROUPED_CELLS", (0, 10**6))
    plate = gekp.Plate(gekp.read_mesh("disc:8"), iota=0.1, supports="simply-supported")
    assert plate.solve().compliance == approx(plain.compliance, rel=1e-10)
    assert plate.ksp.pc.getFactorMatrix().getMumpsIcntl(15) == can_group()
    assert plate.with_iota(0.2).solve().compliance < plain.compliance


@pytest.mark.parallel
@pytest.mark.slow
def test_refined_and_adapted_meshes_are_shared_evenly():
    data = {"iota": 0.1, "supports": {"left": "clamped"}, "rigidity": "1 + x"}
    refined = gekp.Plate(square(1), refine=4, solver="multigrid", **data).solve()
    assert refined.compliance == approx(gekp.Plate(square(16), **data).solve().compliance, rel=1e-7)
    assert refined.solver == "multigrid" and imbalance(refined.mesh) < 1.11
    adapted = gekp.Plate(square(4), iota=0).solve(point_loads=[(0.2, 0.2, 1)], tolerance=5e-3)
    assert len(adapted.steps) > 1 and imbalance(adapted.mesh) < 1.11


def _diagonal_solver(assembled, true):
    """A solver whose matrix has one diagonal, and whose matrix-free action has another."""
    comm, size = MPI.COMM_SELF, len(true)
    constraints, ones = Constraints(comm, sparse.csr_array((size, size))), np.ones(size)
    solver = LinearSolver(petsc_comm(comm), constraints, ones, "diagonal_", {}, ones < 0)
    matrix = from_rows(comm, sparse.diags_array(assembled), size)
    solver.set_operator(matrix, lambda x: create_vector(comm, true * x.array_r), Factorisation())
    return solver


def test_a_negative_pivot_counts_only_if_the_factor_is_true():
    indefinite = np.array([1.0, -2, 3])
    solver = _diagonal_solver(indefinite, indefinite)
    solver.require_true_pivots()
    assert not solver.is_positive_definite()
    with pytest.raises(gekp.SolverError, match="round-off"):
        _diagonal_solver(indefinite, np.abs(indefinite)).require_true_pivots()


def test_a_failure_within_the_eigenvalue_iteration_keeps_its_message():
    diagonal, calls = np.arange(1.0, 200), itertools.count()

    def mass(x):
        if next(calls) > 8:
            raise gekp.SolverError("a failure of its own")
        return x.copy()

    with pytest.raises(gekp.SolverError, match="a failure of its own"):
        largest_eigenpairs(_diagonal_solver(diagonal, diagonal), mass, 3)


def test_the_room_of_an_upper_triangle_counts_each_column_once():
    random, starts = np.random.default_rng(0), np.array([0, 7, 7, 12, 20])
    rows, columns = random.integers(-1, 20, (30, 4)), random.integers(-1, 20, (30, 9))
    room = upper_room(rows, columns, starts)
    for (block, place), row in np.ndenumerate(rows):
        upper = {column for column in columns[block] if 0 <= row <= column}
        own = {column for column in upper if column < starts[starts > row][0]}
        assert room[:, block, place].tolist() == [len(own), len(upper - own)]
