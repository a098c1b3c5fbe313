"""The command's options, summaries and refusals."""

import json
import math
import random
import re
import warnings

import numpy as np
import pytest
from closeness import approx
from command import COMM, refusal, run, shared, summary
from launch import ROOT
from mesh_samples import SAMPLES, gmsh, square, write, write_sample

import gekp_fenicsx as gekp
from gekp_fenicsx.cli.options import OPTIONS
from gekp_fenicsx.parallel import on_root

SOLVE = "solve square:4 --iota 0.2"
NAVIER = "square:16 --iota 0.1 --support all=doubly-simply-supported"
# The factor by which ι = 0.1 stiffens the shape sin πx sin πy
STIFFENING = 1 + 2 * (0.1 * math.pi) ** 2


@pytest.mark.parallel
def test_sine_load_gives_the_exact_solution():
    found = summary(
        f"solve {NAVIER} --youngs 2.88 --thickness 2 --poisson 0.2 --pressure -sin(pi*x)*sin(pi*y)"
        " --probe 0.5,0.5 --probe 0.25,0.5"
    )
    D, pi, root = 2, math.pi, math.sqrt(0.5)
    w = -1 / (4 * D * pi**4 * STIFFENING)
    moment = D * 1.2 * pi**2 * w
    centre, aside = found["probes"]
    assert (found["cells"], found["dofs"], found["corners"]) == (512, 3 * 17**2 + 800, 4)
    assert found["max_deflection"] == approx(w, rel=0.01) == centre["deflection"]
    assert found["compliance"] == approx(-w / 4, rel=0.01)
    assert found["total_load"] == approx(-4 / pi**2) == found["total_reaction"]
    assert found["reactions"] == approx({"all": -4 / pi**2})
    assert found["energy"]["gradient"] == approx(-w / 8 * (1 - 1 / STIFFENING), rel=0.03)
    assert centre["moment"] == approx([moment, moment, 0], abs=-0.02 * moment)
    assert centre["stress"] == approx(1.5 * np.array(centre["moment"]))
    assert (aside["x"], aside["y"]) == (0.25, 0.5)
    assert aside["slope"] == approx([pi * root * w, 0], abs=-0.03 * w)
    higher = 0.01 * pi * root * moment
    assert np.array(aside["higher_moment"])[:2, 0] == approx(higher, rel=0.05)
    seconds = found["seconds"]
    assert 0 < seconds["assembly"] + seconds["solve"] <= seconds["total"] * (1 + 1e-9)


@pytest.mark.parallel
def test_modes_give_the_exact_frequency_and_shape():
    found = summary(f"modes {NAVIER} --count 1 --density 8 --thickness 0.5 --probe 0.25,0.5")
    omega = math.pi**2 * math.sqrt(STIFFENING)
    assert found["angular_frequencies"] == approx([omega], rel=0.005)
    assert found["frequencies"] == approx([omega / 2 / math.pi], rel=0.005)
    assert found["probes"][0]["deflections"] == approx([math.sqrt(0.5)], rel=0.005)


@pytest.mark.parametrize(("membrane", "factor"), [("", 2), ("--membrane -1,0,0", 4)])
def test_buckle_gives_the_exact_load(membrane, factor):
    found = summary(f"buckle {NAVIER} --count 1 {membrane}")
    assert found["load_factors"] == approx([factor * math.pi**2 * STIFFENING], rel=0.01)


def test_argyris_gives_the_clamped_square():
    found = summary("solve square:4 --refine 1 --iota 0 --element argyris")
    assert (found["cells"], found["max_deflection"]) == (128, approx(1.26532e-3, rel=1e-5))


def test_every_option_reaches_the_plate():
    found = summary(
        "solve disc:3 --iota 0.1 --poisson -0.2 --rigidity 3 --thickness 0.4 --through-thickness "
        "--support rim=simply-supported --corner-angle 25 --point-support -0.3,0 --foundation 7 "
        "--membrane -1,2,-0.5 --pressure -x --point-load -0.1,0.4,-2 --interpolation averaged "
        "--solver direct --probe -0.5,0"
    )
    solution = gekp.Plate(
        gekp.read_mesh("disc:3"),
        iota=0.1,
        poisson=-0.2,
        rigidity=3,
        thickness=0.4,
        through_thickness=True,
        supports="simply-supported",
        corner_angle=25,
        point_supports=[(-0.3, 0)],
        foundation=7,
        membrane=(-1, 2, -0.5),
        interpolation="averaged",
    ).solve(lambda x: -x[0], point_loads=[(-0.1, 0.4, -2)])
    assert found["probes"][0]["deflection"] == approx(solution.deflection_at([(-0.5, 0)])[0])
    assert list(found["reactions"]) == ["rim", "-0.3,0.0", "foundation"]
    assert list(found["reactions"].values()) == approx(list(solution.reactions.values()))


@pytest.mark.parametrize(
    ("loads", "total"),
    [
        ("", 1),
        ("--pressure 0", 0),
        ("--pressure -1e3", -1000),
        ("--pressure=−2", -2),
        ("--pressure x^2", 1 / 3),
        ("--pressure '-x * 2'", -1),
        ("--point-load 0.5,0.5,2 --point-load 0.3,0.6,-5", -3),
        ("--line-load top=-x", -0.5),
        ("--line-load 'top = 4*(x>=0.75)'", 1),
        ("--line-load top=1 --line-load top=x --line-load 4=2", 3.5),
        ("--line-load top=1 --line-load top=2", 3),
    ],
)
def test_loads_add_up(loads, total):
    found = summary(f"{SOLVE} --support left=clamped {loads}")
    assert found["total_load"] == approx(total) == found["total_reaction"]


@pytest.mark.parametrize("name", ["x=0", "left edge", "x<=0", "<left>", "-x", "Bord encastré"])
@pytest.mark.slow
def test_odd_group_names(name, tmp_path):
    model = square()
    model.names[1, 1] = name
    path = write(tmp_path / "odd.msh", gmsh(model))
    held = summary("solve --iota 0.2 --support", f"{name}=clamped", path)
    assert held["reactions"] == approx({name: 1})
    assert summary("solve --iota 0.2 --line-load", f"{name}=2*y", path)["total_load"] == approx(1)


@pytest.fixture(scope="module")
def clean_results():
    """The square's compliance and one deflection, with all or one of its sides clamped."""
    mesh = gekp.read_mesh("square:4", COMM.Split(COMM.rank))
    solutions = {
        side: gekp.Plate(mesh, iota=0.2, supports={side: "clamped"}).solve(lambda x: 1 + x[1])
        for side in ("all", "left")
    }
    return {side: [s.compliance, *s.deflection_at([(0.7, 0.4)])] for side, s in solutions.items()}


@pytest.mark.parallel
@pytest.mark.skipif(COMM.size > 2, reason="two ranks suffice")
@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.slow
def test_awkward_meshes_give_the_clean_result(name, clean_results, tmp_path):
    sample = SAMPLES[name]
    path = COMM.bcast(on_root(COMM, lambda: write_sample(name, tmp_path)))
    a, origin, side = sample.size, sample.origin, (*sample.sides, "all")[0]
    found = summary(
        f"solve --iota {0.2 * a} --rigidity {a**3} --pressure 1+(y-{origin})/{a} "
        f"--probe {origin + 0.7 * a},{origin + 0.4 * a} --support",
        f"{side}=clamped",
        path,
    )
    scaled = [found["compliance"] / a**3, found["probes"][0]["deflection"] / a]
    assert scaled == approx(clean_results["left" if sample.sides else "all"], rel=1e-8)
    notes = [note for note in found["warnings"] if note.startswith(str(path))]
    assert [sample.note in note for note in notes] == [True] * bool(sample.note)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "required"),
        ("slove square:4 --iota 0", "modes"),
        ("solve square:4", "--iota is required"),
        ("solve square:4 --iota", "--iota needs a value"),
        ("solve square:4 --iota --json", "--iota needs a value"),
        ("solve square:4 --iota=--", "--iota needs a value"),
        ("solve square:4 --iota -0.1", "zero or positive"),
        ("solve square:4 --iota 2um", "no unit"),
        ("solve square:4 --iota nan", "finite"),
        ("solve square:1 --iota 0", "no free DOF"),
        ("solve nowhere.msh --iota 0", "no such file"),
        (f"{SOLVE} --poisson 0,3", "decimals with a point"),
        (f"{SOLVE} --pressure 0,3", "decimals with a point"),
        (f"{SOLVE} --probe 0,5,0,5", "decimals with a point"),
        (f"{SOLVE} --probe 0.5 0.5", "quote a value"),
        (f"{SOLVE} --poisson 1", "below 1"),
        (f"{SOLVE} --foundation 1e-999", "too small"),
        (f"{SOLVE} --refine 1.5", "whole number"),
        (f"{SOLVE} --refine 99", "memory"),
        (f"{SOLVE} --poison 0.2", "did you mean --poisson"),
        (f"{SOLVE} -ksp_monitor", "PETSC_OPTIONS"),
        (f"{SOLVE} --solver lu", "multigrid"),
        (f"{SOLVE} --support clamped", "all=clamped"),
        (f"{SOLVE} --support left=clampd", "simply-supported"),
        (f"{SOLVE} --support lefft=clamped", "'bottom'"),
        (f"{SOLVE} --support left=clamped --support left=free", "both clamped and free"),
        (f"{SOLVE} --support all=free", "can move"),
        (f"{SOLVE} --line-load 3", "NAME=Q"),
        (f"{SOLVE} --pressure \"__import__('os')\"", "unknown name"),
        (f"{SOLVE} --pressure sqrt(x-0.5)", "pressure"),
        (f"{SOLVE} --youngs 1e9", "thickness"),
        (f"{SOLVE} --element argyris --degree 4", "degrees 5 to 12"),
        (f"{SOLVE} --probe 2,0", "outside"),
        ("modes square:4 --iota 0 --probe 2,0", "outside"),
        ("buckle square:4 --iota 0 --membrane 1,0,0", "cannot buckle"),
    ],
)
def test_bad_input_is_refused(line, words):
    assert words in refusal(line)


@pytest.mark.parametrize(
    ("line", "note"),
    [
        (f"{SOLVE} --density 2", "--density has no effect on gekp solve"),
        (f"{SOLVE} --count 2", "--count has no effect"),
        (f"{SOLVE} --max-dofs 1e6", "without --tolerance"),
        (f"{SOLVE} --pressure 1 --pressure 2", "only the last"),
        (f"{SOLVE} --point-support 0,0", "adds nothing"),
        ("modes square:4 --iota 0 --count 1 --point-load 0.5,0.5,1", "--point-load has no effect"),
    ],
)
def test_what_has_no_effect_is_noted_once(line, note):
    done = run(line, "--json")
    assert (done.status, done.stderr.count(note)) == (0, 1)
    notes = json.loads(done.stdout)["warnings"]
    assert done.stderr.splitlines() == [f"gekp: note: {text}" for text in notes]


def test_the_text_has_the_numbers_of_the_json():
    line = f"{SOLVE} --probe 0.25,0.5 --thickness 0.1"
    text, found = run(line).stdout, summary(line)
    (probe,) = found["probes"]
    for value in (found["max_deflection"], found["compliance"], *probe["moment"], *probe["stress"]):
        assert f"{value:.6g}" in text
    assert "4 on supported edges" in text
    line = "modes square:4 --iota 0.2 --count 1"
    found = summary(line)
    row = [1, *found["angular_frequencies"], *found["frequencies"]]
    assert list(map(float, run(line).stdout.splitlines()[-1].split())) == approx(row, rel=1e-5)


def test_a_tolerance_is_reached():
    done = run(
        f"solve {NAVIER.replace('16', '4')} --pressure sin(pi*x)*sin(pi*y) --json",
        "--tolerance",
        1e-3,
    )
    found = json.loads(done.stdout)
    assert done.status == 0 and found["reached_tolerance"] and found["estimated_error"] <= 1e-3
    assert found["compliance"] == approx(1 / (16 * math.pi**4 * STIFFENING), rel=1e-3)
    assert found["steps"][-1]["dofs"] == found["dofs"]


def test_a_tolerance_out_of_reach_gives_the_best_result_and_status_1(tmp_path):
    done = run(f"{SOLVE} --tolerance 1e-6 --max-dofs 1000 --output", tmp_path / "best.xdmf")
    assert done.status == 1 and (tmp_path / "best.h5").exists()
    assert "NOT within" in done.stdout and "max deflection" in done.stdout
    assert len(done.stderr.splitlines()) == 1 and "tolerance" in done.stderr


def test_results_that_overflow_are_not_printed():
    done = run(f"{SOLVE} --pressure 1e300 --json")
    assert done.status in (1, 2) and done.stdout == "" and "unexpected" not in done.stderr


@pytest.mark.parallel
def test_one_rank_speaks(tmp_path):
    assert run("--version") == (0, f"gekp {gekp.__version__}\n", "")
    assert run("solve --help").stdout.count("usage:") == 1
    assert run(f"{SOLVE} --progress").stderr.count("reading square:4") == 1
    assert "no folder" in refusal(f"{SOLVE} --plot", shared(tmp_path) / "missing" / "a.png")
    assert "outside" in refusal(f"{SOLVE} --point-load 0.5,1.5,1")


def test_the_manual_lists_every_option():
    manual = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    assert [flag for flag in OPTIONS if not re.search(f"`{flag}[ `]", manual)] == []


PIECES = [
    *"-+*/^(),.=<> e0159xy",
    "",
    "--",
    "1e308",
    "1e-308",
    "nan",
    "sqrt",
    "log(",
    "é",
    "\udce9",
]
VALUES = {
    "--iota": "0.2",
    "--poisson": "0.25",
    "--youngs": "1e3",
    "--thickness": "0.1",
    "--density": "2",
    "--support": "left=clamped",
    "--point-support": "1,1",
    "--corner-angle": "30",
    "--foundation": "3",
    "--pressure": "sin(pi*x)*y^2-1/(2+x)",
    "--point-load": "0.5,0.25,-1",
    "--line-load": "top=2*(x<=0.5)",
    "--membrane": "-0.01,0,0.01",
    "--count": "2",
    "--probe": "0.5,0.5",
}


@pytest.mark.slow
def test_mutated_arguments_give_a_result_or_a_clear_error():
    rng, statuses = random.Random(0), set()
    for _ in range(150):
        words = [word for pair in VALUES.items() for word in pair]
        k = rng.randrange(len(words)) | (rng.random() < 0.9)
        start = rng.randrange(len(words[k]) + 1)
        stop = rng.choice([start, start + 1, None])
        words[k] = words[k][:start] + rng.choice(PIECES) + (words[k][stop:] if stop else "")
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            done = run(
                f"{rng.choice(['solve', 'solve', 'modes', 'buckle'])} square:2 --json", *words
            )
        statuses.add(done.status)
        errors = [line for line in done.stderr.splitlines() if not line.startswith("gekp: note: ")]
        assert len(errors) == bool(done.status), (words, done)
        assert "error: unexpected" not in done.stderr.replace("unexpected argument", ""), words
        assert done.stdout == "" if done.status else json.loads(done.stdout)["cells"] == 8
    assert {0, 2} <= statuses <= {0, 1, 2}
