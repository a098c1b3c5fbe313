"""Result files and pictures."""

import math
import os
import re
import resource
from pathlib import Path

import matplotlib.image
import meshio
import numpy as np
import pytest
from closeness import approx
from command import COMM, refusal, shared
from matplotlib.figure import Figure
from mesh_samples import gmsh, square, write, write_sample

import gekp_fenicsx as gekp
from gekp_fenicsx.io.formats.hdf5 import read_dataset

# The plates here are thick, which makes their numbers simple.
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:transverse shear", "ignore:the steepest slope"
)


@pytest.fixture(scope="module")
def plate():
    supports = {"left": "clamped"}
    return gekp.Plate(gekp.read_mesh("square:4"), iota=0.2, thickness=0.5, supports=supports)


@pytest.fixture(scope="module")
def solution(plate):
    return plate.solve(lambda x: 1 + 3 * x[1])


@pytest.fixture
def figures(monkeypatch):
    """The figures that are saved."""
    saved, save = [], Figure.savefig

    def keep(figure, *args, **kwargs):
        saved.append(figure)
        save(figure, *args, **kwargs)

    monkeypatch.setattr(Figure, "savefig", keep)
    return saved


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parallel
def test_xdmf_holds_every_field_on_one_grid(solution, tmp_path, monkeypatch):
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "FALSE")
    path = shared(tmp_path) / "a & <b> é.xdmf"
    gekp.write_results(path, solution)
    assert sorted(os.listdir(path.parent)) == [f"{path.stem}.h5", path.name]
    grid = meshio.read(path)
    x, fields = grid.points, {name: v.squeeze() for name, v in grid.point_data.items()}
    assert (len(x), len(grid.cells_dict["triangle"])) == (25, 32)
    assert fields.pop("deflection") == approx(solution.deflection_at(x))
    assert fields.pop("slope") == approx(np.pad(solution.slope_at(x), [(0, 0), (0, 1)]))
    moment, stress, higher = (
        solution.moment_at(x),
        solution.stress_at(x),
        solution.higher_moment_at(x),
    )
    for k, pair in enumerate(["xx", "yy", "xy"]):
        assert fields.pop(f"moment_{pair}") == approx(moment[:, k])
        assert fields.pop(f"stress_{pair}") == approx(stress[:, k])
        assert fields.pop(f"higher_moment_{pair}_x") == approx(higher[:, k, 0])
        assert fields.pop(f"higher_moment_{pair}_y") == approx(higher[:, k, 1])
    xx, yy, xy = stress.T
    # The cells around a vertex differ a little, and the file has the mean of their norms.
    norms = np.sqrt(xx * xx - xx * yy + yy * yy + 3 * xy * xy)
    assert fields.pop("von_mises") == approx(norms, rel=1e-2)
    assert not fields


def test_each_mode_is_written(plate, tmp_path):
    modes = plate.modes(2)
    gekp.write_results(tmp_path / "modes.XDMF", modes)
    x = read_dataset(tmp_path / "modes.h5", "Mesh/mesh/geometry")
    for k, shape in enumerate(modes.shapes, 1):
        values = read_dataset(tmp_path / "modes.h5", f"Function/mode_{k}_deflection/0")
        assert values.ravel() == approx(shape.deflection_at(x))


@pytest.mark.parallel
def test_two_triangles_are_written_and_drawn_though_a_rank_is_empty(tmp_path):
    folder = shared(tmp_path)
    plate = gekp.Plate(gekp.read_mesh("square:1"), iota=0.2, supports={"left": "clamped"})
    first, second = plate.solve(1.0), plate.solve(-3.0)
    for result in (first, second):
        gekp.write_results(folder / "a.bp", result)
    gekp.write_results(folder / "a.xdmf", second)
    gekp.plot(folder / "a.png", second)
    assert sorted(os.listdir(folder)) == ["a.bp", "a.h5", "a.png", "a.xdmf"]
    values = read_dataset(folder / "a.h5", "Function/deflection/0")
    assert values.min() == approx(second.max_deflection)
    # ADIOS2 stores the numbers as they are.
    data = b"".join(path.read_bytes() for path in (folder / "a.bp").glob("data.*"))
    assert values.min().tobytes() in data and np.float64(first.max_deflection).tobytes() not in data
    assert b'Name="moment_xy"' in (folder / "a.bp" / "md.0").read_bytes()


@pytest.mark.parametrize("name", ["a.xdmf", "a.bp"])
def test_a_full_disk_leaves_the_earlier_result(name, plate, solution, tmp_path):
    gekp.write_results(tmp_path / name, solution)
    before, other = contents(tmp_path), plate.solve(2.0)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(OSError, match="cannot write"):
            gekp.write_results(tmp_path / name, other)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("name", "moves"), [("a.xdmf", 4), ("a.bp", 2)])
def test_an_interrupt_at_any_move_leaves_the_earlier_result(
    name, moves, plate, solution, tmp_path, monkeypatch
):
    gekp.write_results(tmp_path / name, solution)
    before, other, replace = contents(tmp_path), plate.solve(2.0), Path.replace
    for fatal in range(moves):
        calls = iter(range(-fatal, 10))

        def interrupted(source, target, calls=calls):
            replace(source, target)
            if next(calls) == 0:
                raise KeyboardInterrupt

        monkeypatch.setattr(Path, "replace", interrupted)
        with pytest.raises(KeyboardInterrupt):
            gekp.write_results(tmp_path / name, other)
        assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--output missing/a.xdmf", "no folder"),
        ("--plot missing/a.png", "no folder"),
        ("--output a.vtk", ".xdmf or .bp"),
        ("--plot a", ".png"),
        ("--output a:b.xdmf", "colon"),
        (f"--plot {'a' * 300}.png", "too long"),
        ("--output thesis.bp", "no earlier result"),
        ("--output mesh.xdmf", "input mesh"),
        ("--output thesis.bp/../mesh.xdmf", "input mesh"),
        ("--output link.xdmf", "input mesh"),
        ("--output square.xdmf", "input mesh"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_destinations_are_refused_before_the_solve(options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(gekp.Plate, "solve")
    # Its data stay in square.h5.
    write_sample("xdmf-dolfinx", tmp_path).rename("mesh.xdmf")
    Path("link.xdmf").symlink_to("mesh.xdmf")
    write(tmp_path / "thesis.bp" / "chapter.tex", b"irreplaceable")
    before = contents(tmp_path)
    assert words in refusal(f"solve mesh.xdmf --iota 0 {options}")
    assert contents(tmp_path) == before


def test_the_picture_shows_the_deflection_and_the_hole(figures, tmp_path):
    model = square(5)
    inside = np.abs(model.points[model.cells].mean(axis=1)[:, :2] - 0.5).max(axis=1) < 0.1
    path = write(tmp_path / "ring.msh", gmsh(model.with_cells(model.cells[~inside])))
    solution = gekp.Plate(gekp.read_mesh(path), iota=0, supports={"left": "clamped"}).solve()
    gekp.plot(tmp_path / "ring.png", solution, title=r"$\nonsense$ 板")
    assert matplotlib.image.imread(tmp_path / "ring.png").shape[1] > 500

    (figure,) = figures
    axes, bar = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel(), bar.get_ylabel()) == ("x", "y", "deflection")
    assert axes.get_aspect() == 1
    assert bar.get_ylim()[1] == approx(solution.max_deflection, rel=0.01)
    shading = axes.collections[-1]
    points = [(0.9, 0.2), (0.5, 0.8), (0.5, 0.5)]
    expected = [*shading.to_rgba(solution.deflection_at(points[:2])), axes.get_facecolor()]
    figure.suptitle("")
    figure.savefig(tmp_path / "whole.png", dpi=figure.dpi)
    image = matplotlib.image.imread(tmp_path / "whole.png")[::-1]
    for (column, row), colour in zip(axes.transData.transform(points), expected, strict=True):
        assert image[math.floor(row), math.floor(column)] == approx(colour, abs=0.03)


def test_modes_get_a_panel_each(plate, figures, tmp_path):
    modes = plate.modes(3)
    gekp.plot(tmp_path / "modes.pdf", modes)
    assert (tmp_path / "modes.pdf").read_bytes().startswith(b"%PDF")
    titles = [axes.get_title() for axes in figures[0].axes[:-1]]
    angular, cycles = np.array([re.findall(r"= (\S+)", title) for title in titles], dtype=float).T
    assert angular == approx(modes.angular_frequencies, 1e-4)
    assert cycles == approx(modes.frequencies, 1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize("writer", [gekp.write_results, gekp.plot])
def test_every_rank_hears_of_a_bad_call(writer, plate, solution):
    with pytest.raises(gekp.InputError, match="cannot write"):
        writer("a.txt", solution)
    with pytest.raises(gekp.InputError, match="not a Plate"):
        writer("a.png", plate)
    COMM.Barrier()


@pytest.mark.parallel
def test_a_high_order_file_keeps_the_shape_and_the_accuracy(tmp_path):
    plate = gekp.Plate(
        gekp.Outline.circle(1), iota=0, thickness=1, supports="clamped", degree=7, element="argyris"
    )
    gekp.write_results(path := shared(tmp_path) / "a.xdmf", plate.solve())
    written = meshio.read(path)
    squares = (written.points**2).sum(axis=1)
    assert np.isclose(squares, 1, rtol=1e-10).sum() >= 7 * 12 and squares.max() < 1 + 1e-10
    assert written.point_data["deflection"].ravel() == approx((1 - squares) ** 2 / 64, abs=1e-7)
    assert written.point_data["von_mises"].max() == approx(0.75 * np.sqrt(0.79), rel=1e-3)


@pytest.mark.parametrize("field", ["moment", "stress_xy", "slope", "von_mises", "mesh"])
def test_any_field_can_be_drawn(field, solution, tmp_path, figures):
    gekp.plot(tmp_path / "a.png", solution, field=field)
    assert len(figures[0].axes) == 1 + (field != "mesh")
    with pytest.raises(gekp.InputError, match="unknown field 'torque'"):
        gekp.plot(tmp_path / "a.png", solution, field="torque")
