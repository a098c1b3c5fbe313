"""The wheel, a missing DOLFINx, and ./run. check_install.sh tries the real installations."""

import os
import shutil
import subprocess
import zipfile

from mpi4py import MPI

import pytest
from launch import ROOT, run_python

import gekp_fenicsx


def test_the_wheel_holds_every_module(tmp_path):
    package = shutil.copytree(
        ROOT / "gekp_fenicsx", tmp_path / "gekp_fenicsx", ignore=shutil.ignore_patterns("*.pyc")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    done = run_python("-c", "import setuptools.build_meta as b; b.build_wheel('.')", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    files = {str(path.relative_to(tmp_path)) for path in package.rglob("*") if path.is_file()}
    with zipfile.ZipFile(*tmp_path.glob("*.whl")) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("gekp_fenicsx/")} == files
        scripts = wheel.read(f"gekp_fenicsx-{gekp_fenicsx.__version__}.dist-info/entry_points.txt")
    assert b"gekp = gekp_fenicsx.cli:main" in scripts


def test_the_citation_has_the_version():
    assert f"\nversion: {gekp_fenicsx.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("start", ["import", "module", "script"])
def test_without_dolfinx_the_error_says_how_to_get_it(start, tmp_path):
    (tmp_path / "gekp").write_text("from gekp_fenicsx.cli import main")
    arguments = {
        "import": ["-c", "import gekp_fenicsx"],
        "module": ["-m", "gekp_fenicsx", "solve", "square:4"],
        "script": [tmp_path / "gekp"],
    }
    # -S leaves out every installed package.
    done = run_python("-S", *arguments[start], env={"PYTHONPATH": str(ROOT)})
    *traceback, message = done.stderr.splitlines()
    assert done.returncode == 1 and "[wheels]" in message and "conda" in message
    assert message.startswith("ImportError") if start == "import" else not traceback


@pytest.fixture
def run(tmp_path):
    """Call a copy of ./run on a machine that has only the shell's tools and the given scripts."""
    checkout, tools = tmp_path / "a checkout", tmp_path / "bin"
    checkout.mkdir()
    tools.mkdir()
    for name in ("run", "pyproject.toml", "environment.yml"):
        shutil.copy(ROOT / name, checkout)
    for name in "bash cat cksum dirname env find flock grep mkdir readlink rm touch".split():
        if found := shutil.which(name):
            (tools / name).symlink_to(found)

    def call(*command, scripts, env=()):
        for name, text in scripts.items():
            (tools / name).write_text(f"#!/bin/sh\n{text}\n")
            (tools / name).chmod(0o755)
        return subprocess.run(
            [checkout / "run", *command],
            env={"PATH": str(tools), "HOME": str(tmp_path), **dict(env)},
            capture_output=True,
            text=True,
            timeout=60,
        )

    return call


LINUX = {"uname": "echo Linux x86_64", "getconf": "echo glibc 2.36", "cc": ""}
# Passes for a Python with DOLFINx, and logs what it is asked to build.
PYTHON = f"""PATH={os.defpath}
case "$*" in
"-m venv"*) echo venv >>"$HOME/log"; mkdir -p "$3/bin"
    for name in python pytest ruff mypy; do cp "$0" "$3/bin/$name"; done ;;
*--editable*) echo install >>"$HOME/log"; echo chatter; [ -z "$FAIL" ] ;;
*purelib*) echo "$HOME" ;;
*dolfinx.__version__*) case $0 in *.venv*) echo 0.11.0 ;; *) echo ${{VERSION:-0.11.0}} ;; esac ;;
esac"""
# Passes for micromamba, given the Python above as python-to-copy.
CONDA = f"""PATH=$PATH:{os.defpath}
echo "${{0##*/}}" >>"$HOME/log"; mkdir -p "$5/bin"
for name in python pytest ruff mypy; do cp "$(command -v python-to-copy)" "$5/bin/$name"; done"""


@pytest.mark.parametrize(
    ("scripts", "words"),
    [
        ({}, "C compiler"),
        (LINUX, "Python 3.12"),
        (LINUX | {"uname": "echo Darwin arm64"}, "conda-forge"),
        (LINUX | {"getconf": "echo glibc 2.31"}, "glibc 2.34"),
    ],
)
def test_run_names_what_is_missing(run, scripts, words):
    done = run("env", scripts=scripts)
    assert (done.returncode, done.stdout) == (1, "") and words in done.stderr


def test_run_builds_only_when_it_must(run, tmp_path):
    def builds(status=0, **env):
        (tmp_path / "log").write_text("")
        done = run("bash", "-c", "echo done", scripts=LINUX | {"python3": PYTHON}, env=env)
        assert (done.returncode, done.stdout) == (status, "" if status else "done\n"), done.stderr
        return (tmp_path / "log").read_text().split()

    assert builds(1, FAIL="1") == ["venv", "install"]
    assert builds() == ["venv", "install"]
    assert builds() == []
    (tmp_path / "a checkout" / "pyproject.toml").write_text("# changed")
    assert builds(1, FAIL="1") == ["install"]
    assert builds() == ["install"]


@pytest.mark.parametrize(
    ("tools", "env", "builder", "words"),
    [
        (["python3", "micromamba"], {}, "venv", "'active'"),
        (["python3", "conda", "mamba"], {"VERSION": "0.10.0"}, "mamba", "has DOLFINx 0.10.0"),
        (["python3"], {"VERSION": "0.10.0"}, "venv", "a third party's build"),
        (["python3", "micromamba"], {"GEKP_ROUTE": "conda"}, "micromamba", "'conda'"),
        (["python3", "micromamba"], {"GEKP_ROUTE": "wheel"}, "venv", "dolfinx-solver-real"),
        (["python3"], {"GEKP_ROUTE": "conda"}, None, "not on PATH"),
        (["micromamba"], {"GEKP_ROUTE": "active"}, None, "no python3 on PATH has DOLFINx"),
        (["python3"], {"GEKP_ROUTE": "spack"}, None, "must be active, conda or wheel"),
    ],
)
def test_run_takes_the_routes_in_order(run, tmp_path, tools, env, builder, words):
    scripts = {name: PYTHON if name == "python3" else CONDA for name in tools}
    done = run("env", scripts=LINUX | scripts | {"python-to-copy": PYTHON}, env=env)
    assert done.returncode == (builder is None) and words in done.stderr, done.stderr
    assert builder is None or (tmp_path / "log").read_text().split() == [builder, "install"]


def test_run_builds_anew_for_another_route_or_environment(run, tmp_path):
    def builds(**env):
        (tmp_path / "log").write_text("")
        scripts = {"python3": PYTHON, "python-to-copy": PYTHON, "micromamba": CONDA}
        assert run("env", scripts=LINUX | scripts, env=env).returncode == 0
        return (tmp_path / "log").read_text().split()[:1]

    assert (builds(), builds(GEKP_ROUTE="conda"), builds()) == (["venv"], ["micromamba"], [])
    (tmp_path / "a checkout" / "environment.yml").write_text("# changed")
    assert builds(GEKP_ROUTE="conda") == ["micromamba"]


def test_run_keeps_the_users_own_environment(run, tmp_path):
    own = tmp_path / "a checkout" / ".venv" / "bin"
    own.mkdir(parents=True)
    for name in ("python", "pytest", "ruff", "mypy", "pip"):
        (own / name).write_text(f"#!/bin/sh\n# {own}/python\n{PYTHON}")
        (own / name).chmod(0o755)
    assert run("env", scripts=LINUX).returncode == 0
    assert (tmp_path / "log").read_text().split() == ["install"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("dolfinx.__version__ = '0.10.0'", "needs DOLFINx 0.11, not 0.10.0"),
        ("PETSc.ScalarType = numpy.complex128", "this one is complex"),
        ("PETSc.ScalarType = numpy.float32", "not in double precision (float32)"),
        ("os.environ['PMI_SIZE'] = '2'", "each of its 2 ranks would solve the whole plate alone"),
    ],
)
@pytest.mark.slow
def test_a_build_or_a_launcher_of_another_kind_is_named(change, words):
    start = "from mpi4py import MPI; from petsc4py import PETSc; import dolfinx, numpy, os"
    done = run_python("-c", f"{start}; {change}; import gekp_fenicsx")
    assert done.returncode == 1 and words in done.stderr.splitlines()[-1]


@pytest.mark.skipif(MPI.get_vendor()[0] != "MPICH", reason="it is MPICH that would abort")
def test_open_mpis_launcher_is_named_before_mpich_starts():
    env = {"OMPI_COMM_WORLD_SIZE": "2", "PMIX_RANK": "0"}
    done = run_python("-m", "gekp_fenicsx", "solve", "square:2", env=env)
    assert done.returncode == 1 and done.stderr.startswith("gekp: error: the launcher is Open MPI")


@pytest.mark.parametrize(
    ("arguments", "env", "expected"),
    [
        ([], {}, "self,sm 1"),
        ([], {"UCX_TLS": "rc", "OMP_NUM_THREADS": "4"}, "rc 4"),
        ([], {"SLURM_JOB_ID": "7"}, "1"),
        (["-hostfile", "nodes"], {}, "1"),
    ],
)
def test_run_leaves_clusters_and_the_users_settings_alone(run, arguments, env, expected):
    scripts = LINUX | {"python3": PYTHON, "mpirun": "echo $UCX_TLS $OPENBLAS_NUM_THREADS"}
    assert run("mpirun", *arguments, scripts=scripts, env=env).stdout.strip() == expected
