"""The plate demos run, print the right numbers and draw their pictures."""

import importlib
import re

import numpy as np
import pytest
from closeness import approx
from launch import ROOT, run_python
from plate_tools import square
from reference_values import EXACT_SQUARE, PAPER_EXAMPLE, SMOOTH_EXAMPLE

import gekp_fenicsx as gekp

pytestmark = pytest.mark.slow


def run_demo(name, folder, *options, ranks=1):
    """The decimal numbers on each line that has some, by the line's first words."""
    done = run_python(ROOT / "demos" / f"{name}.py", *options, ranks=ranks, cwd=folder)
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stdout + done.stderr
    assert (folder / f"{name}.png").stat().st_size > 10_000
    rows = {}
    for line in done.stdout.splitlines():
        label, *numbers = re.split(r"\(?(\d+\.\d+(?:e[-+]\d+)?)", line)
        rows.setdefault(label.strip(), [float(number) for number in numbers[::2]])
    return rows


@pytest.fixture
def demo(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "demos")
    return importlib.import_module


def quick(table):
    return [key for key in table if key[1] <= 32]


@pytest.mark.parametrize(("iota", "n", "interpolation"), quick(PAPER_EXAMPLE))
def test_errors_of_the_papers_example(iota, n, interpolation, demo):
    paper, (of_z, of_w) = demo("demo_paper"), PAPER_EXAMPLE[iota, n, interpolation]
    plate = gekp.Plate(square(n), iota=iota, poisson=0, interpolation=interpolation)
    errors = list(paper.measure(paper.solve(plate), iota).values())
    assert errors[2 if iota else 1 :] == approx([*(of_w or ()), *of_z], rel=1e-4)


@pytest.mark.parametrize(("iota", "n", "interpolation"), quick(SMOOTH_EXAMPLE))
def test_errors_of_the_smooth_example(iota, n, interpolation, demo):
    smooth, (of_z, of_w) = demo("demo_smooth"), SMOOTH_EXAMPLE[iota, n, interpolation]
    plate = gekp.Plate(square(n), iota=0, poisson=0, interpolation=interpolation)
    errors = list(smooth.measure(smooth.solve(plate, iota)).values())
    assert errors == approx([*of_w, *of_z], rel=1e-4)


def test_paper(tmp_path):
    rows = run_demo("demo_paper", tmp_path, "--quick", ranks=2)
    expected = [PAPER_EXAMPLE[1e-6, n, "nodal"][0][0] for n in (16, 32)]
    assert rows["‖w₀ − z‖₀"][:2] == approx(expected, rel=1e-4)
    assert rows["‖Iw₀ − w‖ι"][2] == approx(1, abs=0.1)


def test_smooth(tmp_path):
    rows = run_demo("demo_smooth", tmp_path, "--quick")
    assert [rows[name][2] for name in ("|u − w|₂", "|u − w|₃")] == approx([2, 1], abs=0.05)


def test_holes(tmp_path):
    rows = run_demo("demo_holes", tmp_path, ranks=2)
    area = 200 * 100 - 8 * (16**2 - (4 - np.pi) * 5**2)
    assert rows["load"] == rows["anchors bear"] == approx([0.01 * area], rel=2e-4)
    assert 0 < rows["largest deflection"][0] < rows["largest deflection"][1]
    assert (tmp_path / "demo_holes.xdmf").exists()


def test_size_effect(tmp_path):
    rows = run_demo("demo_size_effect", tmp_path, "--quick")
    D = 169e9 * 0.5e-6**3 / 12 / (1 - 0.3**2)
    exact = {kind: deflection for kind, iota, _, deflection, _ in EXACT_SQUARE if iota == 0.05}
    for kind in ("clamped", "simply-supported", "doubly-simply-supported"):
        classical, ratio, _ = rows[kind.replace("-", " ")]
        assert classical * ratio == approx(D / 20e-6**4 / exact[kind], rel=0.03)


def test_modes(tmp_path):
    rows = run_demo("demo_modes", tmp_path, "--quick")
    gradient, classical = np.transpose([rows[str(k)] for k in range(1, 7)])
    # The first frequency lies between a beam's and that of a plate in cylindrical bending.
    beam = 1.8751**2 / (2 * np.pi * 30e-6**2) * np.sqrt(169e9 * 0.5e-6**2 / 12 / 2330) / 1e6
    assert beam < classical[0] < beam / np.sqrt(1 - 0.3**2)
    assert np.all(gradient > classical)


def test_buckling(tmp_path):
    rows = run_demo("demo_buckling", tmp_path, "--quick", ranks=2)
    computed, exact, _ = np.transpose([rows[str(k)] for k in range(1, 5)])
    assert computed == approx(exact, rel=0.03)


def test_code_in_the_manual_runs(tmp_path, monkeypatch):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/plates.md").read_text(), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks), names)
    assert names["solution"].total_reaction == approx(names["solution"].total_load, rel=1e-8)


def test_adaptivity(tmp_path):
    rows = run_demo("demo_adaptivity", tmp_path, "--quick", ranks=2)
    uniform, adaptive = (
        [row for label, row in rows.items() if label.startswith(name)][-1]
        for name in ("uniform", "adaptive")
    )
    assert adaptive[0] < adaptive[1] < 5e-2 < uniform[0]


def test_notch(tmp_path):
    done = run_python(ROOT / "demos/demo_notch.py", "--quick", cwd=tmp_path)
    wide, thin = map(float, re.findall(r"peak moment (\S+),", done.stdout))
    assert "infinite" in done.stdout.splitlines()[-1] and (tmp_path / "demo_notch.png").exists()
    assert thin / wide == approx(3 ** (2 - 1.544), rel=0.15)


def test_transducer(tmp_path):
    done = run_python(ROOT / "demos/demo_transducer.py", "--quick", cwd=tmp_path, timeout=600)
    classical, stiffened = np.loadtxt(done.stdout.splitlines()[1:])
    # The couple stresses add 29% to D, and nothing to the tension.
    assert 1.05 < stiffened[1] / classical[1] < 1.29**0.5
    assert stiffened[2] > classical[2] and 50 < stiffened[3] < classical[3]
