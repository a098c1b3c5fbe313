"""Mesh files give the right mesh and groups, or an error that names the cause."""

import re
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import h5py
import meshio
import numpy as np
import pytest
from closeness import approx
from launch import ROOT
from mesh_checks import check_sides, corners, measure, positions, read, shared_file
from mesh_samples import (
    REFERENCE_POINT,
    SAMPLES,
    Model,
    abaqus,
    fan,
    gmsh,
    medit,
    second_order,
    square,
    with_meshio,
    write,
    write_sample,
)

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.io import meshes
from gekp_fenicsx.io.meshes import read_mesh

SQUARE = square()
TEXT, TEXT_2 = gmsh(SQUARE), gmsh(SQUARE, "2.2")


def curved_fan():
    model = second_order(fan(6, np.pi))
    radius = np.linalg.norm(model.points, axis=1)
    model.points[radius > 0.9] /= radius[radius > 0.9, None]
    return model


@pytest.mark.parametrize("name", SAMPLES)
def test_sample_is_the_clean_square(name, tmp_path, capfd):
    sample, path = SAMPLES[name], write_sample(name, tmp_path)
    capfd.readouterr()
    tagged = read(path, sample.note)
    assert capfd.readouterr() == ("", "")
    assert tagged.mesh.geometry.dim == 2
    assert tagged.mesh.topology.index_map(0).size_global == 25
    centres = (corners(tagged, 2) - sample.origin).mean(axis=1) / sample.size
    expected = SQUARE.points[SQUARE.cells, :2].mean(axis=1)
    assert sorted(np.round(centres, 9).tolist()) == sorted(np.round(expected, 9).tolist())
    check_sides(tagged, sample.sides, sample.size, sample.origin)
    assert sample.sides or not tagged.edge_groups
    assert len(tagged.cells(sample.plate)) == 32 if sample.plate else not tagged.cell_groups


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_overlapping_groups_and_inner_lines_are_kept(version, tmp_path):
    parts = [("line", cells, (*groups, 9)) for _, cells, groups in SQUARE.parts[:4]]
    parts += [("line", np.array([[0, 6], [6, 12]]), (-8,))]
    parts += [("triangle", SQUARE.cells[:8], (5, 1)), ("triangle", SQUARE.cells[8:], (5,))]
    tagged = read(write(tmp_path / "a.msh", gmsh(replace(SQUARE, parts=parts), version)))
    lengths = {g.number: measure(tagged, 1, g.entities) for g in tagged.edge_groups}
    areas = {g.number: measure(tagged, 2, g.entities) for g in tagged.cell_groups}
    assert lengths == approx({1: 1, 2: 1, 3: 1, 4: 1, 8: 0.5**0.5, 9: 4})
    assert areas == approx({1: 0.25, 5: 1})


def test_half_disc_with_its_centre_as_a_stray_point(tmp_path):
    model = fan(6, np.pi).with_cells([[1, k, k + 1] for k in range(2, 7)])
    tagged = read(
        write(tmp_path / "a.msh", gmsh(model.plus("vertex", [[0]], (2,)))),
        "groups 2 are no vertices",
    )
    assert not tagged.point_groups
    assert measure(tagged, 2) == approx(1.5)
    assert measure(tagged, 1, tagged.edges("arc")) == approx(12 * np.sin(np.pi / 12))


@pytest.mark.parametrize("first", range(4))
@pytest.mark.parametrize("step", [1, -1])
def test_non_convex_quadrilateral_is_split_inside(first, step, tmp_path):
    # The dart's shorter diagonal is the one outside it.
    dart = np.array([[0, -1, 0], [9, 0, 0], [0, 1, 0], [1, 0, 0]], float)
    model = Model(dart, [("quad", np.roll(np.arange(4), first)[None, ::step], ())])
    assert measure(read(write(tmp_path / "a.msh", gmsh(model)), "split"), 2) == approx(8)


def test_collapsed_quadrilaterals_are_triangles(tmp_path):
    model = SQUARE.with_cells(SQUARE.cells[:, [0, 1, 2, 2]], "quad")
    assert len(read(write(tmp_path / "a.msh", gmsh(model)), "split").cells("plate")) == 32


def test_mixed_cells_keep_their_tags_in_xdmf(tmp_path):
    quads = square(quadrilaterals=True).cells
    parts = [("quad", quads[:4], (1,)), ("triangle", SQUARE.cells[8:-2], (2,))]
    model = replace(SQUARE, parts=[*parts, ("quad", quads[-1:], (3,))])
    tagged = read(write(tmp_path / "a.xdmf", with_meshio(model)), "split")
    areas = [measure(tagged, 2, tagged.cells(number)) for number in (1, 2, 3)]
    assert areas == approx([4 / 16, 11 / 16, 1 / 16])


def test_arrays_that_share_numbers_are_told_apart(tmp_path):
    data = {"layer": [np.repeat([1, 2], [8, 24])], "zone": [np.repeat([3, 1], [30, 2])]}
    mesh = meshio.Mesh(SQUARE.points, [("triangle", SQUARE.cells)], cell_data=data)
    tagged = read(write(tmp_path / "a.vtu", mesh.write), "ARRAY:NUMBER")
    assert [len(tagged.cells(key)) for key in ("layer:1", "zone:1", 2, 3)] == [8, 2, 24, 30]
    with pytest.raises(InputError):
        tagged.cells(1)


def test_scikit_fem_flags_are_groups(tmp_path):
    data = {"skfem:b:bottom": [np.where(np.arange(32) < 8, np.arange(1, 33) % 2, 0)]}
    mesh = meshio.Mesh(SQUARE.points, [("triangle", SQUARE.cells)], cell_data=data)
    tagged = read(write(tmp_path / "a.vtu", mesh.write))
    assert np.all(corners(tagged, 1, tagged.edges("bottom"))[:, :, 1] == np.zeros((4, 2)))


def test_dolfinx_vtu_is_read(tmp_path):
    with dolfinx.io.VTKFile(MPI.COMM_SELF, tmp_path / "a.pvd", "w") as file:
        file.write_mesh(dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 3, 3))
    assert measure(read(next(tmp_path.glob("*.vtu"))), 2) == approx(1)


def test_second_order_xdmf_keeps_its_curves(tmp_path):
    tagged = read(write(tmp_path / "a.xdmf", with_meshio(curved_fan())), "corner nodes")
    middles = corners(tagged, 1).mean(axis=1) + tagged.bulges
    assert np.linalg.norm(middles[tagged.edges(1)], axis=1) == approx([1] * 6)


def test_medit_keeps_all_digits(tmp_path):
    tagged = read(write(tmp_path / "a.mesh", medit(SQUARE.moved(lambda x: x / 3))))
    assert tagged.mesh.geometry.x.max() == 1 / 3


def test_abaqus_instance_is_put_in_its_place(tmp_path):
    position = "2., 0., 0.\n0., 0., 0., 0., 0., 1., 90.\n"
    tagged = read(write(tmp_path / "a.inp", abaqus(SQUARE, position)), REFERENCE_POINT)
    left = corners(tagged, 1, tagged.edges("left")).reshape(-1, 2)
    assert np.allclose([left.min(axis=0), left.max(axis=0)], [[-1, 2], [0, 2]])


def test_abaqus_include_and_node_sets(tmp_path):
    write(tmp_path / "the mesh.inp", abaqus(SQUARE))
    sets = {
        "corner": "1, 2, 3, 4, 5, 10, 15, 20, 25",
        "middle": "11, 12, 13, 14, 15",
        "points": "1, 5, 21, 25",
    }
    text = '*Include, input="the mesh.inp"\n'
    text += "".join(f"*Nset, nset={name}\n{nodes}\n" for name, nodes in sets.items())
    tagged = read(write(tmp_path / "a.inp", text.encode()), REFERENCE_POINT)
    assert measure(tagged, 1, tagged.edges("corner")) == approx(2)
    assert measure(tagged, 1, tagged.edges("middle")) == approx(1)
    assert "points" not in [group.name for group in tagged.edge_groups]
    assert positions(tagged, tagged.points("points")) == [[0, 0], [0, 1], [1, 0], [1, 1]]


def test_demo_plate():
    tagged = read(ROOT / "demos/meshes/perforated_plate.msh")
    lengths = {g.name: measure(tagged, 1, g.entities) for g in tagged.edge_groups}
    hole, rim = 16**2 - (4 - np.pi) * 5**2, 4 * 6 + 2 * np.pi * 5
    assert lengths == approx({"anchors": 200, "sides": 400, "holes": 8 * rim}, rel=3e-3)
    assert measure(tagged, 2, tagged.cells("plate")) == approx(2e4 - 8 * hole, rel=1e-3)


def moved_point(index, to):
    points = SQUARE.points.copy()
    points[index] = to
    return gmsh(replace(SQUARE, points=points))


def triangles(points, cells, kind="triangle"):
    points = np.column_stack([points, np.zeros(len(points))])
    return gmsh(Model(points, [(kind, np.array(cells), ())]))


def slit():
    cells = SQUARE.cells.copy()
    cells[16:][cells[16:] == 14] = 25
    model = replace(SQUARE, points=np.vstack([SQUARE.points, SQUARE.points[14]]))
    return gmsh(model.with_cells(cells).tagged_in())


UNIT = [[0, 0], [1, 0], [1, 1], [0, 1]]
NOTED = {
    r"coincident.* 15, 26 near \(1, 0.5\)": slit(),
    r"hanging.* 5 near \(0.5, 0.5\)": triangles(
        [*UNIT, [0.5, 0.5]], [[0, 1, 2], [0, 4, 3], [4, 2, 3]]
    ),
    "touch at a point": triangles([*UNIT, [-1, 0], [0, -1]], [[0, 1, 3], [0, 4, 5]]),
    "times as long as high": moved_point(12, [0.75 - 1e-6, 0.6, 0]),
    "far from the origin": gmsh(SQUARE.moved(lambda x: x + 1e12)),
    "1 of the 5 lines of group 'left'": gmsh(SQUARE.plus("line", [[0, 24]], (1,))),
    "no elements are in the groups 'left'": gmsh(replace(SQUARE.tagged_in(), names=SQUARE.names)),
}


@pytest.mark.parametrize("note", NOTED)
def test_doubtful_mesh_is_read_with_a_note(note, tmp_path):
    read(write(tmp_path / "a.msh", NOTED[note]), note)


def test_abaqus_file_cut_between_elements_is_noted(tmp_path):
    text = abaqus(SQUARE)
    read(write(tmp_path / "a.inp", text[: text.index(b"\n17, 11,")]), "may be cut off")


def huge_dataset(path):
    with_meshio(SQUARE)(path)
    with h5py.File(path.with_suffix(".h5"), "a") as file:
        del file["data0"]
        file.create_dataset("data0", (10**12, 3), "f8", chunks=(8, 3))


def without_data(path):
    with_meshio(SQUARE)(path)
    path.with_suffix(".h5").unlink()


def edited(old, new, **options):
    def writer(path):
        with_meshio(SQUARE, **options)(path)
        path.write_bytes(re.sub(old, new, path.read_bytes(), count=1, flags=re.DOTALL))

    return writer


TETRAHEDRON = Model(np.eye(4, 3), [("tetra", np.array([[0, 1, 2, 3]]), (1,))])
HUGE = b"1000000000000"
REFUSED = [
    ("a.msh", moved_point(12, [0.5, 0.5, 0.01]), "not flat"),
    ("a.msh", gmsh(SQUARE.moved(lambda x: x[:, [0, 1, 1]])), "tilted plane"),
    ("a.msh", moved_point(12, [np.nan, 0.5, 0]), "node 13 .*NaN"),
    ("a.msh", moved_point(12, [1e300, 0.5, 0]), "node 13 .*at most"),
    ("a.msh", TEXT[:-9], "cut off"),
    ("a.msh", moved_point(12, [0.75, 0.6, 0]), "flat .*triangles"),
    ("a.msh", moved_point(12, [0.85, 0.55, 0]), "folded"),
    ("a.msh", gmsh(SQUARE.plus("triangle", [[0, 0, 1]])), "flat .*triangles"),
    ("a.msh", gmsh(SQUARE.plus("triangle", [[6, 12, 20]])), "three or more cells.* 7, 13"),
    (
        "a.msh",
        triangles([*UNIT, [0.6, 0.1], [0.9, 0.1], [0.9, 0.4]], [[0, 1, 2], [4, 5, 6]]),
        "overlap",
    ),
    ("a.msh", triangles(UNIT, [[0, 1, 3, 2]], "quad"), "self-crossing"),
    (
        "a.msh",
        triangles([*UNIT, [0.5, 0], [1, 0.5]], [[0, 1, 2, 5, 3, 4]], "triangle6"),
        "mid-side",
    ),
    ("a.msh", gmsh(replace(SQUARE, parts=SQUARE.parts[:4])), "no triangles.*Physical Surface"),
    ("a.msh", gmsh(TETRAHEDRON), "tetrahedra"),
    ("a.vtu", with_meshio(TETRAHEDRON), "tetrahedra"),
    ("a.xdmf", with_meshio(TETRAHEDRON), "tetrahedra"),
    ("a.inp", abaqus(SQUARE).replace(b"CPE3", b"C3D4"), "tetrahedra"),
    ("a.mesh", medit(SQUARE).replace(b"End", b"Tetrahedra 1 1 2 3 4 0"), "tetrahedra"),
    ("a.msh", TEXT.replace(b"1 25 1 25", b"1 " + HUGE + b" 1 25"), "1,000,000,000,000 nodes"),
    ("a.msh", TEXT.replace(b"2 5 0 25", b"2 5 0 " + HUGE), "less than it declares"),
    ("a.msh", TEXT_2.replace(b"$Nodes\n25", b"$Nodes\n" + HUGE), "1,000,000,000,000 nodes"),
    ("a.mesh", medit(SQUARE).replace(b"\n25\n", b"\n%b\n" % HUGE), "1,000,000,000,000 vert"),
    ("a.xdmf", edited(b'"25 3"', b'"%b 3"' % HUGE), "3,000,000,000,000 numbers"),
    ("a.xdmf", huge_dataset, "too small"),
    ("a.vtu", edited(b'Points="25"', b'Points="%b"' % HUGE), "damaged"),
    ("a.vtu", edited(rb"(<Piece .*</Piece>)", rb"\1\1"), "several pieces"),
    ("a.xdmf", without_data, "a.h5' is missing"),
    ("a.msh", TEXT.replace(b"0.25", b"0,25"), "'0,25' is not a number"),
    ("a.inp", abaqus(SQUARE).replace(b"0.25", b"0,25").replace(b"0.0", b"0,0"), "decimal points"),
    ("a.msh", TEXT.replace(b"4.1 0 8", b"4 0 8"), "save it as version 4.1"),
    ("a.msh", TEXT_2.replace(b"\n25 1.0", b"\n26 1.0"), "node 25 is used but not defined"),
    ("a.msh", TEXT_2.replace(b"\n25 1.0", b"\n24 1.0"), "node 24 is defined twice"),
    ("a.inp", abaqus(SQUARE) + b"*Instance, name=Second, part=Square\n", "several instances"),
    ("a.inp", abaqus(SQUARE) + b"*Nmap\n1, 9\n", "NMAP"),
    ("a.inp", b"*Include, input=a.inp\n", "includes itself"),
    *((f"a.{suffix}", b"", "empty") for suffix in ("msh", "xdmf", "vtu", "inp", "mesh")),
    ("a.geo", b"Point(1) = {0, 0, 0};", "gmsh -2"),
    ("a.xyz", b"1 2", r"Gmsh \(.msh\)"),
    ("a.msh", lambda path: None, "no such file"),
    ("a.msh", lambda path: path.mkdir(), "folder"),
]


@pytest.mark.parametrize("file, contents, cause", REFUSED, ids=[case[2] for case in REFUSED])
def test_bad_file_is_refused_by_name(file, contents, cause, tmp_path):
    with pytest.raises(InputError) as caught:
        read_mesh(write(tmp_path / file, contents), MPI.COMM_SELF)
    assert re.search(f"{file}': .*{cause}", str(caught.value))


def test_built_in_shapes():
    check_sides(read("square:3"), ["left", "right", "bottom", "top"])
    assert measure(read("disc:8"), 2) == approx(np.pi, rel=0.01)


@pytest.mark.parametrize("n", ["", "0", "-1", "2.5", "x", "²", pytest.param("9" * 5000, id="long")])
def test_bad_shape_size_is_refused(n):
    with pytest.raises(InputError, match="whole number"):
        read_mesh(f"square:{n}", MPI.COMM_SELF)


def test_mesh_past_the_limits_is_refused(monkeypatch, tmp_path):
    with pytest.raises(InputError, match=r"memory for 2,000,000,000,000 cells"):
        read_mesh("square:1000000", MPI.COMM_SELF)
    monkeypatch.setattr(meshes, "_BYTES_PER_CELL", 1e15)
    with pytest.raises(InputError, match="memory for 32 cells"):
        read_mesh(write_sample("gmsh-4.1", tmp_path), MPI.COMM_SELF)
    monkeypatch.setattr(meshes, "require_memory", lambda *arguments: None)
    with pytest.raises(InputError, match="bit indices"):
        read_mesh("disc:100000000000", MPI.COMM_SELF)


@pytest.mark.parallel
@pytest.mark.parametrize("n", [1, 6])
def test_groups_reach_every_rank_and_ghost(n, tmp_path):
    model = square(n)
    lower = model.points[model.cells, 1].mean(axis=1) < 0.5
    model = model.plus("triangle", model.cells[lower], (6,))
    tagged = read(shared_file(tmp_path, gmsh(model)), comm=MPI.COMM_WORLD)
    assert [group.number for group in tagged.edge_groups] == [1, 2, 3, 4]
    check_sides(tagged, ["left", "right", "bottom", "top"])
    centres = corners(tagged, 2).mean(axis=1)
    assert tagged.cells(6).tolist() == np.flatnonzero(centres[:, 1] < 0.5).tolist()
    assert measure(tagged, 2) == approx(1)
    ghosts = MPI.COMM_WORLD.allreduce(tagged.mesh.topology.index_map(2).num_ghosts)
    assert ghosts > 0 or n == 1 or MPI.COMM_WORLD.size == 1


@pytest.mark.parallel
def test_bulges_lead_to_the_curve_and_the_note_reaches_every_rank(tmp_path):
    tagged = read(shared_file(tmp_path, gmsh(curved_fan())), "corner nodes", MPI.COMM_WORLD)
    arc, middles = tagged.edges("arc"), corners(tagged, 1).mean(axis=1)
    assert np.allclose(np.linalg.norm((middles + tagged.bulges)[arc], axis=1), 1)
    assert not np.delete(tagged.bulges, arc, axis=0).any()


@pytest.mark.parallel
@pytest.mark.parametrize("cause", ["cut off", "not flat"])
def test_error_reaches_every_rank(cause, tmp_path):
    contents = TEXT[:-99] if cause == "cut off" else moved_point(12, 0.5)
    with pytest.raises(InputError, match=cause):
        read_mesh(shared_file(tmp_path, contents))
