"""Refinement follows curves, and keeps straight sides, corners and tags."""

import mesh_samples
import numpy as np
import pytest
from closeness import approx
from launch import ROOT
from plate_tools import build, fan, grid, line, on_circle, square, tags

import gekp_fenicsx as gekp
from gekp_fenicsx.geometry.cells import (
    boundary_edges,
    cell_vertices,
    edge_ends,
    owned,
    signed_areas,
)
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.geometry.survey import true_shape
from gekp_fenicsx.geometry.tagged import Group


def refined(mesh, times, corner_angle=None):
    tagged = mesh if isinstance(mesh, gekp.TaggedMesh) else gekp.TaggedMesh(mesh)
    hierarchy = Hierarchy(tagged, true_shape(tagged, corner_angle)[0])
    for _ in range(times):
        hierarchy = hierarchy.refined()
    return hierarchy


def points_on(mesh, edges=None):
    """The ends of some edges, or of the boundary's, from all ranks."""
    ends = edge_ends(mesh, boundary_edges(mesh) if edges is None else edges)
    return np.vstack(mesh.comm.allgather(ends.reshape(-1, 2)))


def area(mesh):
    return mesh.comm.allreduce(np.abs(signed_areas(cell_vertices(mesh, owned(mesh, 2)))).sum())


@pytest.mark.parallel
def test_unevenly_divided_arc_is_fitted_and_its_chord_stays_straight():
    arc = on_circle(np.cumsum([0, *[8, 17, 11] * 5]))
    points = points_on(refined(build(*fan(arc)), 2).mesh)
    on_arc = points[:, 1] > 1e-12
    assert np.hypot(*points[on_arc].T) == approx(1, abs=1e-12)
    assert len(np.unique(points[~on_arc, 0].round(9))) == 5


def test_sides_that_run_into_arcs_stay_straight():
    arc = on_circle(np.arange(-90, 91, 15)) + np.array([1, 0])
    right = np.vstack([[(0.5, -1)], arc, [(0.5, 1), (0, 1)]])
    x, y = points_on(refined(build(*fan(np.vstack([right, -right]))), 2).mesh).T
    assert np.hypot(np.maximum(abs(x) - 1, 0), y) == approx(1, abs=1e-12)


def test_slight_kink_between_straight_sides_is_kept():
    points, cells = grid(4)
    points[:, 1] *= 1 + 0.2 * abs(points[:, 0] - 0.5)
    mesh = build(points, cells)
    assert area(refined(mesh, 2).mesh) == approx(area(mesh), rel=1e-13)


def test_fitted_ellipse_is_far_closer_than_its_polygon():
    rim = on_circle(np.arange(0, 360, 7.5)) * [1.5, 1]
    points = points_on(refined(build(*fan(rim)), 2).mesh)
    assert abs(np.hypot(*(points / [1.5, 1]).T) - 1).max() < (1 - np.cos(np.pi / 48)) / 20


def test_holes_of_the_demo_mesh_approach_their_true_area():
    mesh = refined(gekp.read_mesh(ROOT / "demos/meshes/perforated_plate.msh"), 2).mesh
    # Each fillet is then 20 chords of a quarter circle of radius 5.
    hole = 16**2 - 10**2 + 80 * 5**2 / 2 * np.sin(np.pi / 40)
    assert area(mesh) == approx(200 * 100 - 8 * hole, rel=1e-9)


@pytest.mark.parallel
def test_built_in_disc_stays_round_under_local_refinement():
    hierarchy = refined(gekp.read_mesh("disc:1"), 1)
    for _ in range(2):
        edges = owned(hierarchy.mesh, 1)
        hierarchy = hierarchy.refined(
            edges[edge_ends(hierarchy.mesh, edges)[..., 0].min(axis=1) > 0]
        )
    rim = points_on(hierarchy.mesh, hierarchy.descendants(hierarchy.root.edges("rim")))
    assert np.hypot(*rim.T) == approx(1, abs=1e-13)
    assert len(np.unique(rim.round(9), axis=0)) > 20


def test_six_node_triangles_give_the_curve(tmp_path):
    model = mesh_samples.second_order(mesh_samples.fan(3, np.pi))
    radii = np.linalg.norm(model.points, axis=1)
    model.points[radii > 0.8] /= radii[radii > 0.8, None]
    (tmp_path / "half.msh").write_bytes(mesh_samples.gmsh(model))
    with pytest.warns(gekp.GekpWarning):
        half_disc = gekp.read_mesh(tmp_path / "half.msh")
    points = points_on(refined(half_disc, 3).mesh)
    on_arc = points[:, 1] > 1e-12
    assert np.hypot(*points[on_arc].T) == approx(1, abs=1e-12)
    assert len(np.unique(points[~on_arc, 0].round(9))) == 17


def test_tagged_inner_circle_is_fitted():
    mesh = gekp.read_mesh("disc:8").mesh
    ring = tags(mesh, 1, {1: lambda x: np.isclose(np.hypot(x[0], x[1]), 0.5)})
    edges = ring.indices
    hierarchy = refined(gekp.TaggedMesh(mesh, [Group(1, None, edges)]), 2)
    assert np.hypot(*points_on(hierarchy.mesh, hierarchy.descendants(edges)).T) == approx(0.5)


def test_refined_square_is_the_finer_square():
    supports = {"left": "doubly-clamped", line(1, 1): "simply-supported"}
    coarse = gekp.Plate(square(2), iota=0.1, supports=supports, refine=2).solve()
    fine = gekp.Plate(square(8), iota=0.1, supports=supports).solve()
    assert (coarse.cells, coarse.dofs) == (fine.cells, fine.dofs)
    assert coarse.compliance == approx(fine.compliance, rel=1e-10)
