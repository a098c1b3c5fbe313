"""Run the command on two ranks; and the tests marked ``parallel`` again on two and on three."""

import json

import pytest
from closeness import approx
from command import summary
from launch import ROOT, run_python


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ("solve square:8 --iota 0.1", "compliance"),
        ("modes circle:1 --iota 0.05 --count 3 --tolerance 1e-4", "frequencies"),
    ],
)
def test_two_ranks_give_one_ranks_result(line, key):
    done = run_python("-m", "gekp_fenicsx", *line.split(), "--json", ranks=2)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)[key] == approx(summary(line)[key], rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_parallel_tests_pass(ranks):
    arguments = ["-m", "pytest", "-m", "parallel", "-x", "-q", "-p", "no:cacheprovider"]
    done = run_python(*arguments, ranks=ranks, cwd=ROOT, timeout=2400)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-6000:]
