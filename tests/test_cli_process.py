"""What only a process of its own can show: streams, signals, and ranks that fail alone."""

import json
import os
import pty
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from closeness import approx
from launch import run_python

pytestmark = pytest.mark.slow

SOLVE = ["solve", "square:4", "--iota", "0.2"]
COMMAND = [sys.executable, "-m", "gekp_fenicsx"]


def test_json_is_alone_on_stdout():
    options = {"PETSC_OPTIONS": "-ksp_monitor -ksp_view -log_view -version"}
    done = run_python(*COMMAND[1:], *SOLVE, "--json", ranks=2, env=options, timeout=120)
    assert done.returncode == 0
    assert json.loads(done.stdout)["total_reaction"] == approx(1)
    assert "KSP Object" in done.stderr and "PETSc Performance Summary" in done.stderr


def test_bad_input_on_three_ranks_gives_one_message():
    done = run_python(*COMMAND[1:], "solve", "caf\udce9.msh", "--iota", 0, ranks=3, timeout=60)
    assert (done.returncode, done.stdout) == (2, "")
    (message,) = done.stderr.splitlines()
    assert "no such file" in message


def test_a_solver_that_fails_gives_status_1():
    done = run_python(*COMMAND[1:], *SOLVE, env={"PETSC_OPTIONS": "-pc_type unheard_of"})
    assert (done.returncode, done.stdout) == (1, "")
    (message,) = done.stderr.splitlines()
    assert "unheard_of" in message


def test_ranks_that_fail_alone_end_the_job():
    program = """if True:
        import sys
        import gekp_fenicsx.cli as cli
        from mpi4py import MPI
        if MPI.COMM_WORLD.rank:
            cli.commands.Bench.plate = lambda *_: bytearray(2**62)
        sys.exit(cli.main())"""
    done = run_python("-c", program, *SOLVE, ranks=3, timeout=60)
    assert done.returncode == 1
    assert done.stderr.count("out of memory") == 1 and "Traceback" not in done.stderr


def test_closed_stdout_costs_neither_the_files_nor_a_report(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*COMMAND, "solve", "square:4", "--iota", "0", "--output", tmp_path / "a.xdmf"]
    done = subprocess.run(
        command, stdout=writer, stderr=subprocess.PIPE, env=dict(os.environ), timeout=120
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "a.xdmf").exists()


def test_ctrl_c_ends_a_run_without_a_traceback():
    with subprocess.Popen(
        [*COMMAND, "solve", "square:200", "--iota", "0.1", "--progress"],
        stderr=subprocess.PIPE,
        env=dict(os.environ),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert b"reading" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == -signal.SIGINT


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_progress_reaches_a_terminal_through_mpirun():
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [shutil.which("mpirun", path=search), "-n", "2", *COMMAND, *SOLVE]
    screen, terminal = pty.openpty()
    with open(screen, "rb", buffering=0) as shown, open(terminal, "wb") as stderr:
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": stderr}
        subprocess.run(command, **streams, env=dict(os.environ), timeout=120, check=True)
        os.set_blocking(screen, False)
        assert shown.read(10_000).count(b"reading square:4") == 1


def test_a_plain_solve_loads_no_heavy_library():
    program = """if True:
        import sys
        from gekp_fenicsx.cli import main
        assert main() == 0
        assert not {"matplotlib", "meshio", "h5py"} & set(sys.modules)"""
    done = run_python("-c", program, *SOLVE)
    assert done.returncode == 0, done.stderr
