"""Sweeps over an option, their tables and their curves."""

import csv
import json

import pytest
from closeness import approx
from command import COMM, refusal, run, shared, summary

from gekp_fenicsx.output.tables import Table
from gekp_fenicsx.studies.bench import Bench

parallel = pytest.mark.parallel


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@parallel
@pytest.mark.parametrize(
    ("line", "name", "key"),
    [
        ("solve --probe .5,.5", "iota", "compliance"),
        ("solve --iota .1", "pressure", "max_deflection"),
        ("modes --youngs 1 --thickness .1 --count 2", "couple-stress", "frequencies"),
        ("buckle --iota .1 --count 1", "poisson", "load_factors"),
        ("pull-in --iota 0 --permittivity 1", "gap", "pull_in_voltage"),
    ],
)
@pytest.mark.slow
def test_each_run_is_the_single_run(line, name, key, tmp_path):
    table, picture = shared(tmp_path) / "a.csv", shared(tmp_path) / "a.png"
    sweep = f"{line} square:4 --sweep {name}=0.1:0.3:3 --table"
    runs = summary(sweep, table, "--plot", picture)["runs"]
    assert [each[name] for each in runs] == [0.1, 0.2, 0.3] and picture.stat().st_size > 5000
    single = summary(f"{line} square:4 --{name} 0.3")
    assert runs[-1][key] == approx(single[key], rel=1e-8, abs=0)
    assert runs[-1].keys() == {name, *single}
    assert [(float(row[name]), row["status"]) for row in rows_of(table)] == [
        (v, "ok") for v in (0.1, 0.2, 0.3)
    ]


@parallel
def test_a_failed_run_is_marked_and_the_others_are_kept(tmp_path):
    table, fields = shared(tmp_path) / "a.csv", shared(tmp_path) / "a.xdmf"
    line = "solve square:4 --iota 0 --gap 1 --permittivity 2 --sweep voltage=-99,1,2 --table"
    done = run(line, table, "--output", fields, "--json", "--progress")
    first, *others = json.loads(done.stdout)["runs"]
    assert done.status == 1 and "past the pull-in" in first["error"] and "run 3 of 3" in done.stderr
    rows = rows_of(table)
    assert [row["status"] for row in rows] == ["failed", "ok", "ok"]
    assert [float(row["max_deflection"]) for row in rows[1:]] == [
        r["max_deflection"] for r in others
    ]
    assert rows[0]["notes"].startswith("'-99") and rows[0]["voltage"] == "-99.0"
    assert sorted(path.name for path in fields.parent.glob("*.xdmf")) == [
        "a_002.xdmf",
        "a_003.xdmf",
    ]
    assert run("solve square:2 --sweep iota=-1,-2").status == 2


def test_two_sweeps_make_a_grid():
    done = run("solve rectangle:1,1 --iota 0 --sweep cell_size=1,.3 --sweep refine=0:1:2")
    assert [line.split()[:2] for line in done.stdout.splitlines()[-4:]] == [
        ["1", "0"],
        ["1", "1"],
        ["0.3", "0"],
        ["0.3", "1"],
    ]


def test_what_does_not_change_is_kept():
    bench, options = Bench("square:4"), {"iota": 0.1, "supports": {"left": "clamped"}}
    plate = bench.plate(options)
    assert bench.plate(options | {"pressure": 2.0}) is plate
    assert bench.plate(options | {"iota": 0.2}).P is plate.P
    other = bench.plate(options | {"poisson": 0.2})
    assert other.mesh is plate.mesh and other.P is not plate.P


@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", " -cmd|x", "@SUM(A1)", "a;=1", "a,\t=1", "\r=1", "＝1"]
)
def test_no_text_can_be_taken_for_a_formula(text, tmp_path):
    Table(COMM, path := tmp_path / "a.csv").add({text: text, "n": -1.5})
    for separator in ",;\t":
        cells = [
            cell for line in path.read_text("utf-8").splitlines() for cell in line.split(separator)
        ]
        assert not [c for c in cells if c.strip(' "').startswith(tuple("=+-@＝")) and c != "-1.5"]
    assert rows_of(path)[0]["n"] == "-1.5"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--sweep iota", "NAME=A:B:N"),
        ("--sweep iota=0:1", "NAME=A:B:N"),
        ("--sweep iota=0:1:0.1", "whole number"),
        ("--sweep iota=0:1:1e9", "number of values"),
        ("--sweep element=1,2", "no numeric option"),
        ("--sweep mass=1,2", "no effect on gekp solve"),
        ("--sweep refine=0.5,1", "whole number"),
        ("--sweep iota=0:1:200 --sweep poisson=0:.4:200", "10,000 runs"),
        ("--sweep iota=0,1 --sweep iota=2", "twice"),
        ("--sweep iota=0,1 --table a.txt", ".csv"),
    ],
)
def test_refusals(options, words):
    assert words in refusal(f"solve square:2 {options}")
