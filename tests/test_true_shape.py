"""Corners stay corners and curves become curves, and the user is told which is which."""

import warnings

import mesh_samples
import numpy as np
import pytest
from closeness import approx
from command import refusal, run, shared, summary
from plate_tools import build, fan, grid, on_circle, square, turning

import gekp_fenicsx as gekp
from gekp_fenicsx.parallel import on_root

parallel = pytest.mark.parallel
ROOF = np.array([[0, 0], [2, 0], [2, 1], [1, 1.15], [0, 1]])
ARC = on_circle(np.arange(5, 176, 10)) - [0, np.sin(np.radians(5))]
FILLET = np.vstack([[(2, -2), (2, -1)], 2 * on_circle([0, 15, 30, 45, 60, 75, 90]), [(-1, 2)]])


def polygon(sides):
    return on_circle(np.arange(sides) * 360 / sides)


def boundary(mesh, **options):
    """The corners, straight sides and curves; and the notes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = gekp.Plate(mesh, iota=0, supports="clamped", **options).boundary
    return (found.corners, found.straight_sides, found.curves), [str(w.message) for w in caught]


def gmsh_file(folder, points, cells, entities, version="2.2"):
    """A Gmsh file whose entity k, and group k, is the chain of vertices ``entities[k - 1]``."""
    parts = [("line", np.column_stack([e[:-1], e[1:]]), (k,)) for k, e in enumerate(entities, 1)]
    model = mesh_samples.Model(
        np.pad(points, [(0, 0), (0, 1)]), [*parts, ("triangle", cells, (1,))]
    )
    path = shared(folder) / "plate.msh"
    on_root(square(1).mesh.comm, lambda: path.write_bytes(mesh_samples.gmsh(model, version)))
    return path


def sides_of(count):
    return [[k, (k + 1) % count] for k in range(count)]


def annulus_file(folder, inner=12, version="2.2"):
    """Radii 0.3 and 1, with groups 1 at the hole and 2 at the rim."""
    rings, k = (0.3, 0.5, 0.75, 1.0), np.arange(inner)
    points = np.vstack([radius * polygon(inner) for radius in rings])
    ring = np.array(
        [[k, (k + 1) % inner, (k + 1) % inner + inner], [k, (k + 1) % inner + inner, k + inner]]
    )
    cells = np.vstack([ring.transpose(0, 2, 1).reshape(-1, 3) + inner * j for j in range(3)])
    loops = [np.append(k, 0), np.append(k, 0) + 3 * inner]
    return gmsh_file(folder, points, cells, loops, version)


@pytest.mark.parametrize(
    ("rim", "expected"),
    [
        pytest.param(ROOF, (5, 5, 0), marks=parallel),
        (polygon(200), (0, 0, 1)),
        (polygon(200).round(4), (0, 0, 1)),
        (polygon(1000).astype(np.float32), (0, 0, 1)),
        pytest.param(np.vstack([ARC[:-1], -ARC[:-1]]), (2, 0, 2), marks=parallel),
        (np.vstack([FILLET, [(-2, 2), (-2, -2)]]), (3, 4, 1)),
        (np.array([[0, 0], [1, 0], [2, 0], [3, 0.01], [4, 0.02], [4, 1], [0, 1]]), (5, 5, 0)),
        (polygon(240) * (1 + 0.2 * np.cos(np.arange(240) * np.pi / 40))[:, None], (0, 0, 1)),
    ],
    ids=["roof", "circle", "rounded", "single", "lens", "fillet", "kink", "wavy"],
)
def test_the_turns_alone(rim, expected):
    for scale in (1, 1e-6):
        assert boundary(build(*fan(scale * rim.astype(float))))[0] == expected


def test_rounded_coordinates_make_no_corner():
    points, cells = grid(24)
    plates = [
        gekp.Plate(build(x, cells), iota=0, supports="simply-supported")
        for x in (points, (points @ turning(17)).round(5))
    ]
    assert plates[1].corners == 4
    assert plates[1].solve().compliance == approx(plates[0].solve().compliance, rel=1e-4)


@pytest.mark.parametrize(("sides", "default", "other"), [(12, 12, 0), (24, 0, 24)])
@pytest.mark.parametrize("has_one_entity", [False, True])
def test_a_regular_polygon_is_noted_with_the_option(
    sides, default, other, has_one_entity, tmp_path
):
    path = gmsh_file(tmp_path, *fan(polygon(sides)), [[*range(sides), 0]])
    mesh = gekp.read_mesh(path) if has_one_entity else build(*fan(polygon(sides)))
    (corners, *_), (note,) = boundary(mesh)
    assert corners == default and "polygon" in note and "curve" in note
    angle = float(note.split("--corner-angle ")[1].split()[0])
    for chosen, expected in ((angle, other), (20, default)):
        (corners, *_), notes = boundary(mesh, corner_angle=chosen)
        assert (corners, notes) == (expected, [])


@parallel
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_entities_settle_it(version, tmp_path):
    path = gmsh_file(tmp_path, *fan(polygon(24)), sides_of(24), version)
    assert boundary(gekp.read_mesh(path)) == ((24, 24, 0), [])
    assert boundary(gekp.read_mesh(annulus_file(tmp_path, 7, version))) == ((0, 0, 2), [])


def test_a_sharp_or_odd_turn_is_a_corner_within_an_entity(tmp_path):
    path = gmsh_file(tmp_path, *fan(ROOF), [[0, 1], [1, 2, 3, 4, 0]])
    assert boundary(gekp.read_mesh(path)) == ((5, 5, 0), [])


@parallel
def test_a_blunt_ridge_is_not_rounded():
    """The value is from a high-order solver of the C1 interior penalty kind, at two resolutions."""
    plate = gekp.Plate(build(*fan(ROOF)), iota=0, supports="clamped")
    solution = plate.solve(probes=[(1, 0.5)], tolerance=1e-3)
    assert solution.deflection_at([1, 0.5]) == approx(0.00365736, rel=1e-3)


@parallel
def test_a_coarse_hole_becomes_round(tmp_path):
    """The value is the annulus's closed form."""
    line = f"solve {annulus_file(tmp_path)} --iota 0 --support 2=simply-supported --probe .65,0"
    found = summary(line, "--tolerance", 1e-3, "--element", "hu-zhang")
    assert found["probes"][0]["deflection"] == approx(0.03940643, rel=1e-3)
    assert found["warnings"] == [] and found["boundary"]["holes"] == 1
    assert "0 corners, 0 straight sides, 2 curves (from the entities)" in run(line).stdout


@pytest.mark.slow
def test_obtuse_simple_supports_are_noted(tmp_path):
    """A convex polygon's value follows from two Poisson problems."""
    hexagon = gekp.read_mesh(gmsh_file(tmp_path, *fan(polygon(6)), sides_of(6)))
    plate = gekp.Plate(hexagon, iota=0, supports="simply-supported", refine=1)
    assert "obtuse" in plate.solve().hint and "obtuse" in plate.modes(1).hint
    solution = plate.solve(probes=[(0, 0)], tolerance=1e-2)
    assert abs(solution.deflection_at([0, 0])[0] / 0.03069678 - 1) <= solution.estimated_error
    assert gekp.Plate(square(4), iota=0, supports="simply-supported").solve().hint is None


@parallel
def test_a_simply_supported_24_gon_claims_nothing():
    plate = gekp.Plate(
        build(*fan(polygon(24))), iota=0, supports="simply-supported", corner_angle=0
    )
    with pytest.warns(gekp.GekpWarning, match="not reached.*near to 180°"):
        assert plate.solve(tolerance=0.5).reached_tolerance is False


def test_a_rough_fit_is_noted_beside_a_tolerance():
    ellipse = build(*fan(polygon(40) * [1.5, 1]))
    with pytest.warns(gekp.GekpWarning, match="curves fitted|not reached") as caught:
        gekp.Plate(ellipse, iota=0, corner_angle=20).solve(tolerance=1e-5, max_dofs=100)
    assert any("curves fitted" in str(w.message) for w in caught)


@parallel
def test_points_on_the_true_rim_are_on_the_plate(tmp_path):
    props = [(0.8, 0.6), (-1, 0), (0.6, -0.8)]
    plate = gekp.Plate(gekp.read_mesh("disc:8"), iota=0.1, supports="free", point_supports=props)
    solution = plate.solve(point_loads=[(-0.6, 0.8, 1)])
    assert solution.deflection_at(props) == approx(0, abs=1e-12)
    # Statics alone gives the three reactions.
    balance = np.linalg.solve(np.vstack([np.ones(3), np.transpose(props)]), [1, -0.6, 0.8])
    assert [solution.reactions[point] for point in props] == approx(balance)
    assert "outside" in refusal("solve disc:8 --iota 0 --probe .8001,.6")
    # Between a hole's chord and its arc is the hole.
    x, y = 0.295 * on_circle(15)[0]
    assert "outside" in refusal(f"solve {annulus_file(tmp_path)} --iota 0 --probe {x},{y}")


@parallel
def test_a_formula_picks_edges():
    line = "solve square:4 --iota 0.1 --probe 1,.3"
    named = summary(line, "--support", "left=clamped", "--line-load", "right=y")
    picked = summary(line, "--support", "x<0.001=clamped", "--line-load", "x>=1=y")
    assert picked["probes"][0]["deflection"] == approx(named["probes"][0]["deflection"], rel=1e-12)
    assert picked["warnings"] == named["warnings"]
    assert "no whole edge" in refusal(line, "--support", "x<-1=clamped")
    assert "only a part" in summary(line, "--support", "x<0.4=clamped")["warnings"][0]


@parallel
def test_a_formula_sees_the_true_rim_and_the_default_support_notes_holes(tmp_path):
    line = f"solve {annulus_file(tmp_path)} --iota 0"
    picked, named = (summary(line, "--support", f"{key}=clamped") for key in ("x^2+y^2>.999", 2))
    assert picked["compliance"] == approx(named["compliance"], rel=1e-12)
    assert "holes too" in summary(line)["warnings"][0]


@parallel
def test_a_group_of_points_is_a_support(tmp_path):
    model = mesh_samples.square().plus("vertex", [[0], [4], [20]], (9,))
    path = shared(tmp_path) / "a.msh"
    on_root(square(1).mesh.comm, lambda: path.write_bytes(mesh_samples.gmsh(model)))
    line = f"solve {path} --iota 0 --support"
    found = summary(line, "9=simply-supported")
    assert found["reactions"] == approx({"0.0,0.0": 0, "1.0,0.0": 0.5, "0.0,1.0": 0.5}, abs=1e-9)
    assert "no slope" in summary(line, "9=clamped")["warnings"][0]
    assert "w = 0" in refusal(line, "9=symmetry")
