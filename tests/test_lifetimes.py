"""What is dropped is freed, and a job whose rank has failed ends."""

import gc
import json

from mpi4py import MPI
from petsc4py import PETSc

import pytest
from closeness import approx
from launch import ROOT, run_python
from lifetimes import KINDS, problem
from plate_tools import CENTRE, square

import gekp_fenicsx as gekp

pytestmark = pytest.mark.slow

PROGRAM = ROOT / "tests/lifetimes.py"


@pytest.mark.parametrize("ranks", [1, 2])
def test_no_communicator_is_left_behind(ranks):
    done = run_python(PROGRAM, 2, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == dict.fromkeys(KINDS, 0)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", KINDS)
def test_no_cycle_holds_a_petsc_object(kind):
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        KINDS[kind](MPI.COMM_WORLD)
        gc.collect()
        held = [type(each) for each in gc.garbage if isinstance(each, PETSc.Object) and each]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not held


def test_an_object_left_on_one_rank_does_not_hang_the_next_plate():
    script = """if True:
        from mpi4py import MPI
        from gekp_fenicsx.fem.matrices import create_vector
        left = create_vector(MPI.COMM_WORLD, [1.0])
        if MPI.COMM_WORLD.rank:
            left.destroy()
        assert create_vector(MPI.COMM_WORLD, [1.0]).sum() == 2
        left.destroy()"""
    done = run_python("-c", script, ranks=2, timeout=30)
    assert done.returncode == 0, done.stderr


def test_500_plates_in_a_row_on_two_ranks():
    done = run_python(PROGRAM, 500, "modes", ranks=2, timeout=900)
    assert (done.returncode, done.stdout) == (0, '{"modes": 0}\n'), done.stderr


@pytest.mark.parallel
def test_a_destroyed_plate_lets_go_of_its_solver_and_keeps_its_results():
    with gekp.Plate(square(4), iota=0.1) as plate:
        solution, ksp, other = plate.solve(), plate.ksp, plate.with_iota(0.1)
    assert plate.ksp != ksp
    assert solution.total_reaction == approx(1)
    assert other.solve().moment_at(CENTRE) == approx(solution.moment_at(CENTRE))


@pytest.mark.parallel
@pytest.mark.parametrize("is_linear", [True, False])
def test_a_destroyed_problem_keeps_its_solution(is_linear):
    with problem(MPI.COMM_WORLD, is_linear) as made:
        u = made.solve()
    assert u.eval(CENTRE) > 0 and not made.A and not made.solver
    with pytest.raises(gekp.InputError, match="destroyed"):
        made.solve()


@pytest.mark.parallel
def test_a_matrix_outlives_its_problem():
    made = problem(MPI.COMM_WORLD, True)
    made.solve()
    A, size = made.A, made.A.norm()
    del made
    problem(MPI.COMM_WORLD, True).solve()
    assert A.norm() == size


SCRIPT = """if True:
    import gekp_fenicsx as gekp
    with gekp.Plate(gekp.read_mesh("square:2"), iota=0.1) as plate:
        plate.solve()
        if plate.mesh.comm.rank in {ranks}:
            raise RuntimeError("a mistake")
        plate.solve()"""


@pytest.mark.parametrize("runner", [[], ["-m", "mpi4py"]])
def test_a_script_that_raises_on_one_rank_ends(runner):
    done = run_python(*runner, "-c", SCRIPT.format(ranks=[1]), ranks=2, timeout=60)
    assert done.returncode == 1 and "a mistake" in done.stderr


def test_a_script_that_raises_on_all_ranks_is_not_aborted():
    done = run_python("-c", SCRIPT.format(ranks=[0, 1]), ranks=2, timeout=60)
    assert done.returncode == 1 and "MPI_Abort" not in done.stderr


def test_a_test_that_fails_on_one_rank_ends_the_run_and_is_named(tmp_path):
    (tmp_path / "test_it.py").write_text(
        "from mpi4py import MPI\n"
        "def test_alone():\n"
        "    assert MPI.COMM_WORLD.rank == 0\n"
        "    MPI.COMM_WORLD.barrier()\n"
    )
    options = {"ranks": 2, "timeout": 60, "cwd": tmp_path, "env": {"PYTHONPATH": f"{ROOT}/tests"}}
    done = run_python("-m", "pytest", "-p", "conftest", **options)
    assert done.returncode == 1 and "FAILED on rank 1: test_it.py::test_alone" in done.stderr


def test_a_run_that_times_out_shows_its_output():
    with pytest.raises(AssertionError, match="took over 1 s\nso far"):
        run_python("-c", "import time; print('so far'); time.sleep(60)", timeout=1)
