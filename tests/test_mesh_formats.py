"""The formats of other programs give the same mesh, and any other is refused by its name."""

import gzip
import re

import format_samples as formats
import h5py
import numpy as np
import pytest
from closeness import approx
from format_samples import FORMATS
from mesh_checks import check_sides, corners, measure, positions, read, refusal
from mesh_samples import PLATE, Model, gmsh, second_order, square, with_meshio, write

SQUARE = square()
WRITERS = {
    "a.bdf": lambda model: formats.nastran(model, "free"),
    "a.vtk": lambda model: with_meshio(model, binary=False),
    "a.e": lambda model: formats.exodus(model, kind=model.parts[-1][0]),
    "a.med": formats.med,
    "a.unv": formats.unv,
    "a.mphtxt": formats.comsol,
    "a.node": formats.triangle,
    "a.msh": formats.fluent,
}


def written(file, model, folder, notes):
    return read(write(folder / file, WRITERS[file](model)), notes + ["SPC1"] * (file == "a.bdf"))


@pytest.mark.parametrize("name", FORMATS)
def test_sample_is_the_clean_square(name, tmp_path):
    sample = FORMATS[name]
    tagged = read(write(tmp_path / sample.file, sample.contents), sample.note)
    centres = np.round(corners(tagged, 2).mean(axis=1), 9)
    expected = np.round(SQUARE.points[SQUARE.cells, :2].mean(axis=1), 9)
    assert sorted(centres.tolist()) == sorted(expected.tolist())
    check_sides(tagged, sample.sides)
    assert len(tagged.cells(sample.plate)) == 32


@pytest.mark.parametrize("file", [file for file in WRITERS if file != "a.node"])
def test_quadrilaterals_keep_their_corners_in_turn_and_all_digits(file, tmp_path):
    tagged = written(file, square(3, quadrilaterals=True), tmp_path, ["split"])
    assert measure(tagged, 2) == approx(1, rel=1e-14)
    assert np.unique(tagged.mesh.geometry.x).tolist() == [0, 1 / 3, 2 / 3, 1]


@pytest.mark.parametrize("file", [file for file in WRITERS if file != "a.msh"])
def test_mid_side_nodes_belong_to_their_own_sides(file, tmp_path):
    model = second_order(SQUARE)
    model.points[(model.points == [0.375, 0, 0]).all(axis=1), 1] = -0.0625
    tagged = written(file, model, tmp_path, ["corner nodes"])
    (edge,) = np.flatnonzero(tagged.bulges.any(axis=1))
    assert (corners(tagged, 1)[edge].mean(axis=0) + tagged.bulges[edge]).tolist() == [
        0.375,
        -0.0625,
    ]


@pytest.mark.parametrize("file, group", [("a.med", "origin"), ("a.unv", "origin"), ("a.mphtxt", 1)])
def test_named_node_is_a_point_group(file, group, tmp_path):
    tagged = written(file, SQUARE, tmp_path, [])
    assert positions(tagged, tagged.points(group)) == [[0, 0]]


@pytest.mark.parametrize("name", ["nastran-small", "vtk-polydata", "unv", "comsol-4", "freefem"])
def test_text_as_editors_save_it(name, tmp_path):
    sample = FORMATS[name]
    text = sample.contents.decode().replace(" ", "\N{NO-BREAK SPACE}").replace("\n", " \r\n")
    path = write(tmp_path / sample.file.upper(), (text + "\x1a").encode("utf-16"))
    check_sides(read(path, sample.note), sample.sides)


def test_comsol_entities_give_the_junctions(tmp_path):
    tagged = written("a.mphtxt", SQUARE, tmp_path, [])
    assert positions(tagged, tagged.junctions) == [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert written("a.unv", SQUARE, tmp_path, []).junctions is None


def test_vtk_text_of_single_precision_keeps_its_digits(tmp_path):
    tagged = read(write(tmp_path / "a.vtk", formats.polydata(SQUARE.moved(lambda x: x / 3))))
    assert tagged.mesh.geometry.x.max() == 1 / 3


def test_exodus_triangles_in_space_with_plane_sides(tmp_path):
    cells = SQUARE.cells.copy()
    cells[0] = np.roll(cells[0], 1)
    model = SQUARE.with_cells(cells)
    tagged = read(write(tmp_path / "a.e", formats.exodus(model, dimension=3)))
    check_sides(tagged, ["left", "right", "bottom", "top"])
    # With one side number to a set, nothing tells these from shells.
    read(write(tmp_path / "b.e", formats.exodus(SQUARE, dimension=3)), "taken for faces")


def test_triangle_with_only_node_markers(tmp_path):
    tagged = read(write(tmp_path / "a.node", formats.triangle(SQUARE, None)))
    assert measure(tagged, 1, tagged.edges(1)) == approx(4)


def test_med_family_without_a_group(tmp_path):
    path = write(tmp_path / "a.med", formats.med(SQUARE))
    with h5py.File(path, "a") as file:
        file["FAS/mesh/ELEME"].create_group("bare").attrs["NUM"] = -9
    assert len(read(path).cells("plate")) == 32


@pytest.mark.parametrize("name", ["nastran-small", "unv", "fluent", "comsol-4", "exodus"])
@pytest.mark.parametrize("file", ["a.txt", "a.inp"])
def test_contents_win_over_the_suffix(name, file, tmp_path):
    sample = FORMATS[name]
    check_sides(read(write(tmp_path / file, sample.contents), sample.note), sample.sides)


TETRAHEDRON = Model(np.eye(4, 3), [("tetra", np.array([[0, 1, 2, 3]]), (PLATE,))])
NOT_READ = [
    ("a.stl", b"solid a\n", "STL.*meshio convert"),
    ("a.msh", gzip.compress(gmsh(SQUARE)), "compressed.*unpack"),
    ("a.msh", b"$NOD\n1\n1 0 0 0\n$ENDNOD\n", "Gmsh 1.*open it in Gmsh"),
    ("a.msh", b"MESH dimension 2 ElemType Triangle Nnode 3\n", "GiD"),
    ("a.msh", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ("a.msh", b"Some mesh\n", "Gmsh or Fluent or FreeFEM"),
    ("a.mesh", b"MFEM mesh v1.0\n\ndimension\n2\nvertices\n3\n", "MFEM"),
    ("a.inp", b"/PREP7\nET,1,181\n", "ANSYS APDL.*Nastran"),
    ("a.inp", b"3 1 0 0 0\n1 0 0 0\n2 1 0 0\n3 0 1 0\n1 1 tri 1 2 3\n", "AVS UCD"),
    ("a.inp", b"&control\n/\n", r"no \*NODE"),
    ("a.k", b"*KEYWORD\n*NODE\n", "LS-DYNA"),
    ("a.dat", b'TITLE = "a"\nVARIABLES = "x" "y"\n', "Tecplot"),
    ("a.dat", b"0.5 0.25\n", "no GRID"),
    ("a.vtu", b'<VTKFile type="PolyData"></VTKFile>', "VTK dataset.*ParaView"),
    (
        "a.vtk",
        b"# vtk DataFile Version 3.0\na\nASCII\nDATASET STRUCTURED_GRID\n",
        "STRUCTURED_GRID",
    ),
    ("a.xml", b"<dolfin></dolfin>", "DOLFIN XML"),
    ("a.step", b"ISO-10303-21;\n", "STEP.*gmsh -2"),
    ("a.mphbin", b"\0\1", "COMSOL.*mphtxt"),
    ("a.h5", lambda path: h5py.File(path, "w").close(), "xdmf"),
    ("a.e", b"CDF\5\0\0", "CDF-5.*nccopy"),
    ("a.e", formats.exodus(SQUARE, kind="TETRA"), "tetrahedra"),
    (
        "a.e.2.0",
        formats.exodus(SQUARE, dimensions=("num_processors", "num_nodes_global")),
        "one part.*epu",
    ),
    ("a.vtk", with_meshio(TETRAHEDRON), "tetrahedra"),
    ("a.med", with_meshio(TETRAHEDRON), "tetrahedra"),
    ("a.msh", formats.fluent(SQUARE).replace(b"(2 2)", b"(2 3)"), "three-dimensional Fluent"),
    ("a.mphtxt", formats.comsol(SQUARE, 8), "version 8"),
    ("a.unv", formats.unv(SQUARE).replace(b"  2412", b"   780"), "780"),
    ("a.node", b"1 2 0 0\n1 0 0\n", "Triangle needs both"),
]


@pytest.mark.parametrize("file, contents, cause", NOT_READ, ids=[case[2] for case in NOT_READ])
def test_what_is_not_read_is_named_and_not_called_damaged(file, contents, cause, tmp_path):
    message = refusal(write(tmp_path / file, contents))
    assert re.search(cause, message)
    assert "damaged" not in message


@pytest.mark.parametrize(
    "name", ["vtk-4", "vtk-5-text", "exodus", "med", "unv", "comsol-4", "freefem", "fluent"]
)
def test_file_that_is_cut_off_is_refused(name, tmp_path):
    path = write(tmp_path / FORMATS[name].file, FORMATS[name].contents)
    data = path.read_bytes()
    for share in (0.3, 0.5, 0.7):
        assert "cut off" in refusal(write(path, data[: int(share * len(data))]))
