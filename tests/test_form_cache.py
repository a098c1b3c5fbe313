"""A form is compiled once, however many processes ask for it."""

import shutil
from concurrent.futures import ThreadPoolExecutor

from mpi4py import MPI

import dolfinx
import pytest
import ufl
from closeness import approx
from launch import run_python

import gekp_fenicsx as gekp

pytestmark = pytest.mark.slow

PROGRAM = """
from mpi4py import MPI
import dolfinx, ufl
import gekp_fenicsx as gekp
mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
u = gekp.interpolate(gekp.functionspace(mesh, "Morley"), 3.0)
total = mesh.comm.allreduce(dolfinx.fem.assemble_scalar(gekp.form(u * ufl.dx)))
assert abs(total - 3) < 1e-12
"""


def test_processes_that_start_together_compile_once(tmp_path):
    log, compiler = tmp_path / "log", tmp_path / "slow-cc"
    # The pause keeps the first compilation going until the other job arrives.
    compiler.write_text(
        f'#!/bin/sh\necho run >> "{log}"\nsleep 1.5\nexec {shutil.which("cc")} "$@"\n'
    )
    compiler.chmod(0o755)
    env = {"CC": str(compiler), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def run(ranks, seed):
        return run_python("-c", PROGRAM, ranks=ranks, env=env | {"PYTHONHASHSEED": seed})

    with ThreadPoolExecutor() as pool:
        jobs = list(pool.map(run, (2, 1), ("1", "2")))
    for job in [*jobs, run(1, "3")]:
        assert job.returncode == 0, job.stderr
    assert log.read_text() == "run\n"


@pytest.fixture
def form():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
    return gekp.interpolate(gekp.functionspace(mesh, "Morley"), 3.0) * ufl.dx


def test_a_damaged_library_is_compiled_again(form, tmp_path):
    gekp.form(form, jit_options={"cache_dir": tmp_path / "good"})
    (library,) = (tmp_path / "good").glob("*.so")
    (tmp_path / "bad").mkdir()
    (tmp_path / "bad" / library.name).write_bytes(b"")
    compiled = gekp.form(form, jit_options={"cache_dir": tmp_path / "bad"})
    assert dolfinx.fem.assemble_scalar(compiled) == approx(3)


@pytest.mark.parallel
def test_a_failure_to_compile_reaches_every_rank(form, tmp_path):
    options = {"cache_dir": tmp_path, "cffi_extra_compile_args": ["--no-such-flag"]}
    with pytest.raises(gekp.SolverError, match="C compiler failed"):
        gekp.form(form, jit_options=options)
    assert not list(tmp_path.glob("*.so"))
    (tmp_path / "file").touch()
    with pytest.raises(gekp.SolverError, match="XDG_CACHE_HOME"):
        gekp.form(form, jit_options={"cache_dir": tmp_path / "file" / "cache"})
