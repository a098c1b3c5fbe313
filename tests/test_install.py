"""The wheel, a missing DOLFINx, and ./run. check_install.sh tries the real installations."""

import os
import shutil
import subprocess
import zipfile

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
    for name in ("run", "pyproject.toml"):
        shutil.copy(ROOT / name, checkout)
    for name in "bash cat cksum dirname env find flock mkdir readlink rm touch".split():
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
esac"""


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
