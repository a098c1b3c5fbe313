"""What node sets, named points, curve entities and partitions of a file become."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from closeness import approx
from mesh_checks import corners, measure, positions, read, refusal, shared_file
from mesh_samples import Model, flat_abaqus, gmsh, second_order, square, with_meshio, write
from scipy.spatial import Delaunay

import gekp_fenicsx as gekp

SQUARE = square()
CORNERS = [[0, 0], [0, 1], [1, 0], [1, 1]]


def with_set(folder, model, where, note=None):
    """Read a mesh with the node set "a" of the points for which ``where(x, y)`` holds."""
    text = flat_abaqus(model, a=where(*model.points[:, :2].T))
    return read(write(folder / "a.inp", text.encode()), note)


def rim(x, y):
    return (x == 0) | (x == 1) | (y == 0) | (y == 1)


def strip(quadrilaterals=False):
    """A plate of 4 by 1, one element wide."""
    model = square(quadrilaterals=quadrilaterals).moved(lambda x: 4 * x)
    cells = model.cells[: 4 if quadrilaterals else 8]
    return Model(model.points[:10], model.with_cells(cells, model.parts[-1][0]).parts[-1:])


LINES = {
    "rim and wall": (lambda x, y: rim(x, y) | (x == 0.5), 5),
    "rim and cross": (lambda x, y: rim(x, y) | (x == 0.5) | (y == 0.5), 6),
    "wall that ends inside": (lambda x, y: (y == 0) | ((x == 0.5) & (y <= 0.5)), 1.5),
    "inner frame": (lambda x, y: np.maximum(abs(x - 0.5), abs(y - 0.5)) == 0.25, 2),
    "inner tee": (lambda x, y: (y == 0.75) | ((x == 0.5) & (y < 0.75)), 1.75),
}


@pytest.mark.parametrize("quadrilaterals", [False, True])
@pytest.mark.parametrize("name", LINES)
def test_node_set_traces_its_lines_and_cuts_no_corner(name, quadrilaterals, tmp_path):
    where, length = LINES[name]
    tagged = with_set(tmp_path, square(8, quadrilaterals), where, ["split"] * quadrilaterals)
    assert measure(tagged, 1, tagged.edges("a")) == approx(length)
    assert where(*corners(tagged, 1, tagged.edges("a")).mean(axis=1).T).all()


@pytest.mark.parametrize("seed", range(5))
def test_rim_and_wall_on_an_irregular_mesh(seed, tmp_path):
    points = square(8).points
    where, length = LINES["rim and wall"]
    free = ~where(*points[:, :2].T)
    points[free, :2] += np.random.default_rng(seed).uniform(-0.04, 0.04, (free.sum(), 2))
    model = Model(points, [("triangle", Delaunay(points[:, :2]).simplices, ())])
    tagged = with_set(tmp_path, model, where)
    assert measure(tagged, 1, tagged.edges("a")) == approx(length)


def test_plate_on_a_rim_and_a_wall_is_two_squares_clamped_on_one_side(tmp_path):
    model = square(8).moved(lambda x: x * [2, 1, 1])
    tagged = with_set(tmp_path, model, lambda x, y: rim(x / 2, y) | (x == 1))
    plate = gekp.Plate(tagged, iota=0, supports={"a": "simply-supported"}, refine=3)
    # Lévy's series for three sides simply supported and one clamped.
    assert plate.solve(1).deflection_at([[0.5, 0.5]]) == approx([0.002785], rel=3e-3)


def test_ends_of_a_strip_are_doubtful(tmp_path):
    note = r"'a' is ambiguous.* 1, 6 near \(0, 0.5\); 5, 10 .*'a.certain'"
    tagged = with_set(tmp_path, strip(), lambda x, y: x == x, note)
    assert measure(tagged, 1, tagged.edges("a")) == approx(10)
    supports = {"a.certain": "simply-supported"}
    plate = gekp.Plate(tagged, iota=0, poisson=0, supports=supports, refine=4)
    assert plate.solve(1).deflection_at([[2, 0.5]]) == approx([5 / 384], rel=3e-3)


def test_mid_side_nodes_settle_the_ends_of_a_strip(tmp_path):
    tagged = with_set(tmp_path, second_order(strip()), lambda x, y: y % 1 == 0, "corner nodes")
    assert measure(tagged, 1, tagged.edges("a")) == approx(8)


def test_rim_of_a_single_second_order_element_is_no_area(tmp_path):
    model = second_order(SQUARE.with_cells([[0, 4, 20]]))
    where = np.isin(np.arange(len(model.points)), model.cells)
    tagged = with_set(tmp_path, model, lambda x, y: where, ["corner nodes"])
    assert measure(tagged, 1, tagged.edges("a")) == approx(2 + 2**0.5)


def test_line_across_a_strip(tmp_path):
    tagged = with_set(tmp_path, strip(quadrilaterals=True), lambda x, y: x == 2, "split")
    assert measure(tagged, 1, tagged.edges("a")) == approx(1)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("width", [0.25, 0.5, 1])
def test_node_set_that_fills_an_area_is_no_group(order, width, tmp_path):
    model = SQUARE if order == 1 else second_order(SQUARE)
    notes = ["'a' fill an area"] * (width < 1) + ["corner nodes"] * (order == 2)
    tagged = with_set(tmp_path, model, lambda x, y: x <= width, notes)
    assert not tagged.edge_groups and not tagged.point_groups


def test_neither_half_of_a_mixed_set_passes_for_the_whole(tmp_path):
    tagged = with_set(tmp_path, SQUARE, lambda x, y: (x == 0) | (x * y == 1), "lone points")
    assert [group.name for group in (*tagged.edge_groups, *tagged.point_groups)] == [
        "a.edges",
        "a.points",
    ]
    assert positions(tagged, tagged.points("a.points")) == [[1, 1]]


def test_lone_mid_side_node_is_noted(tmp_path):
    notes = ["corner nodes", "'a' are no vertices"]
    tagged = with_set(tmp_path, second_order(SQUARE), lambda x, y: x + y / 9 == 0.125, notes)
    assert not tagged.point_groups


def local_among(tagged, points):
    """The local vertices, ghosts included, that are at any of these points."""
    x = corners(tagged, 0)
    return np.flatnonzero((x == np.array(points)).all(axis=2).any(axis=1)).tolist()


@pytest.mark.parallel
@pytest.mark.parametrize("n", [1, 4])
@pytest.mark.parametrize("kind", ["2.2", "4.1", "vtu"])
def test_points_and_junctions_reach_every_rank_and_ghost(kind, n, tmp_path):
    model = square(n)
    # Each side is also in group 9, for which version 2.2 lists its lines twice.
    parts = [
        (k, cells, (*groups, 9) if k == "line" else groups) for k, cells, groups in model.parts
    ]
    model = replace(model, parts=parts, names={(0, 7): "posts"})
    model = model.plus("vertex", [[0], [len(model.points) // 2]], (7,))
    posts = model.points[[0, len(model.points) // 2], :2]
    contents, name = (
        (with_meshio(model), "a.vtu") if kind == "vtu" else (gmsh(model, kind), "a.msh")
    )
    tagged = read(shared_file(tmp_path, contents, name), comm=MPI.COMM_WORLD)
    (group,) = tagged.point_groups
    assert (group.number, group.name) == (7, None if kind == "vtu" else "posts")
    assert group.entities.tolist() == local_among(tagged, posts)
    assert tagged.junctions.tolist() == local_among(tagged, CORNERS)
    assert tagged.junctions.dtype == group.entities.dtype == np.int32


def test_junctions_follow_entities_and_not_groups(tmp_path):
    left, right, bottom, top, cells = SQUARE.parts
    bend = ("line", np.vstack([left[1], top[1]]), (1,))
    halves = [("line", half, (3,)) for half in np.split(bottom[1], 2)]
    for version in ("2.2", "4.1"):
        text = gmsh(Model(SQUARE.points, [bend, right, *halves, cells]), version)
        tagged = read(write(tmp_path / "a.msh", text))
        assert positions(tagged, tagged.junctions) == [[0, 0], [0.5, 0], [1, 0], [1, 1]]
        text = gmsh(Model(SQUARE.points, [cells]), version)
        assert read(write(tmp_path / "a.msh", text)).junctions is None


def partitioned(held):
    """Gmsh 4.1: some of a square's two triangles, each a partition, with a cut along node 1 to 3.

    Node 2 is on a point of the geometry, and node 3 on a point that only the cut has made.
    """
    box = "0 0 0 1 1 0"
    cells = "".join(f"2 {k + 1} 2 1\n{k} 1 {k + 1} {k + 2}\n" for k in held)
    return f"""$MeshFormat\n4.1 0 8\n$EndMeshFormat
$PartitionedEntities\n2\n0\n2 1 2 0
2 0 1 1 1 1 0 0 0\n3 1 1 2 1 2 1 1 0 0
2 2 1 2 1 2 {box} 1 5 0
2 2 1 1 1 {box} 1 5 0\n3 2 1 1 2 {box} 1 5 0
$EndPartitionedEntities
$Nodes\n3 4 1 4\n0 2 0 1\n2\n1 0 0\n0 3 0 1\n3\n1 1 0\n2 2 0 2\n1\n4\n0 0 0\n0 1 0\n$EndNodes
$Elements\n{len(held) + 1} {len(held) + 1} 1 3\n1 2 1 1\n3 1 3\n{cells}$EndElements
""".encode()


def partitioned_2(held):
    nodes = "$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n"
    cells = "".join(f"{k} 2 4 5 1 1 {k} 1 {k + 1} {k + 2}\n" for k in held)
    elements = f"$Elements\n{len(held)}\n{cells}$EndElements\n"
    return f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{nodes}{elements}".encode()


def test_cuts_between_partitions_are_no_junctions(tmp_path):
    tagged = read(write(tmp_path / "a.msh", partitioned([1, 2])))
    assert positions(tagged, tagged.junctions) == [[1, 0]]


@pytest.mark.parametrize("writer", [partitioned, partitioned_2])
def test_one_file_of_a_split_mesh_is_refused(writer, tmp_path):
    whole = read(write(tmp_path / "a.msh", writer([1, 2])))
    assert measure(whole, 2, whole.cells(5)) == approx(1)
    for k in (1, 2):
        assert "only one part" in refusal(write(tmp_path / f"a_{k}.msh", writer([k])))


def test_renamed_first_part_of_version_2_is_noted(tmp_path):
    read(write(tmp_path / "a.msh", partitioned_2([1])), "partition 1")


def test_one_piece_of_a_parallel_vtu_is_refused(tmp_path):
    pieces = '<Piece Source="a_p0.vtu"/><Piece Source="a_p1.vtu"/>'
    write(tmp_path / "a.pvtu", f"<VTKFile>{pieces}</VTKFile>".encode())
    assert "only one part" in refusal(write(tmp_path / "a_p0.vtu", with_meshio(SQUARE)))
