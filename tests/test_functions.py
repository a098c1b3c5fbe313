"""Interpolation, evaluation, conversion and transfer of functions."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from closeness import approx
from element_samples import (
    DEGREES,
    Polynomial,
    boundary,
    distorted_square,
    largest,
    owned,
    random_function,
    standard_function,
)
from plate_tools import build, grid

import gekp_fenicsx as gekp
from gekp_fenicsx.geometry.points import locate

parallel = pytest.mark.parallel
each_element = pytest.mark.parametrize("name", DEGREES)
#: Inside cells, on the boundary and at a corner
POINTS = np.array([[0.31, 0.23], [0.77, 0.52], [0.13, 0.94], [0.4, 0.0], [1.0, 1.0]])


@pytest.fixture(scope="module")
def mesh():
    return distorted_square(3)


def wave(x):
    return np.sin(2 * x[0] + 1) * np.exp(x[1])


def cell_points(mesh, reference):
    """Reference points on every local cell, as ``[cell, point, axis]``."""
    vertices = mesh.geometry.x[mesh.geometry.dofmaps[0]]
    return vertices[:, :1] + np.array(reference) @ (vertices[:, 1:] - vertices[:, :1])


@parallel
@each_element
@pytest.mark.parametrize("on_first_rank", [False, True])
def test_eval_gives_all_derivatives_on_every_rank(name, on_first_rank):
    mesh = distorted_square(2, on_first_rank=on_first_rank)
    p = Polynomial(mesh, DEGREES[name])
    u = gekp.interpolate(gekp.functionspace(mesh, name), p.ufl)
    for order in range(4):
        values = u.eval(POINTS, derivative=order)
        assert values.shape == (len(POINTS), *[2] * order)
        for index in np.ndindex(*[2] * order):
            expected = p(POINTS.T, index.count(0), index.count(1))
            assert values[:, *index] == approx(expected, abs=1e-9)
    lagrange = gekp.to_lagrange(u)
    x = lagrange.function_space.tabulate_dof_coordinates()
    assert largest(mesh.comm, lagrange.x.array - p(x.T)) < 1e-11


@parallel
def test_eval_on_local_cells_has_dolfinx_s_shapes(mesh):
    p = Polynomial(mesh, 2)
    u = gekp.interpolate(gekp.functionspace(mesh, "NZT"), p.ufl)
    standard, x = standard_function(mesh, ("P", 2), p), cell_points(mesh, [[0.2, 0.3]])[:, 0]
    for count in (0, 1, 3):
        points, cells = x[:count], np.arange(count, dtype=np.int32)
        assert u.eval(points, cells) == approx(standard.eval(points, cells))
    for arguments, message in [
        (([[2.0, 0.5]],), "outside"),
        ((x[:1], [len(x)]), "local cell"),
        ((x[:2], [0]), "local cell"),
    ]:
        with pytest.raises(gekp.InputError, match=message):
            u.eval(*arguments)


@parallel
@each_element
def test_to_lagrange_is_exact_even_after_the_mesh_moves(name):
    mesh = distorted_square(2)
    u = random_function(gekp.functionspace(mesh, name))
    assert gekp.to_lagrange(u).function_space is gekp.to_lagrange(u).function_space
    for stretch in (1.0, 1.5):
        mesh.geometry.x[:, 0] *= stretch
        lagrange = gekp.to_lagrange(u)
        x = cell_points(lagrange.function_space.mesh, [[0.21, 0.33]])[:, 0]
        values = lagrange.eval(x, np.arange(len(x))).ravel()
        x, values = (np.concatenate(mesh.comm.allgather(each)) for each in (x, values))
        assert u.eval(x) == approx(values, abs=1e-12)


@parallel
def test_expressions_of_our_functions_interpolate_into_standard_spaces(mesh):
    u = random_function(gekp.functionspace(mesh, "Hu-Zhang"))
    reference = np.array([[0.1, 0.2], [0.6, 0.3], [0.2, 0.7]])
    element = basix.ufl.quadrature_element("triangle", (2, 2), points=reference, weights=np.ones(3))
    Q = dolfinx.fem.functionspace(mesh, element)
    hessian = gekp.interpolate(Q, ufl.grad(ufl.grad(u))).x.array.reshape(-1, 2, 2)
    x = cell_points(mesh, reference)
    expected = u.eval(x.reshape(-1, 3), np.repeat(np.arange(len(x)), 3), derivative=2)
    assert largest(mesh.comm, hessian[Q.dofmap.list.ravel()] - expected) < 1e-10

    p = Polynomial(mesh, 2)
    u.interpolate(p.ufl)
    expected = standard_function(mesh, ("N2curl", 1), lambda x: np.array([p(x, 1, 0), p(x, 0, 1)]))
    gradient = gekp.interpolate(expected.function_space, ufl.grad(u))
    assert largest(mesh.comm, gradient.x.array - expected.x.array) < 1e-11
    assert (
        largest(
            mesh.comm, gekp.interpolate(dolfinx.fem.functionspace(mesh, ("P", 1)), 2).x.array - 2
        )
        == 0
    )


@parallel
def test_every_kind_of_source_interpolates(mesh):
    V, p = gekp.functionspace(mesh, "Hu-Zhang"), Polynomial(mesh, 3)
    standard = standard_function(mesh, ("P", 3), p)
    other = gekp.interpolate(gekp.functionspace(mesh, "Argyris"), p.ufl)
    for source in (p, standard, other, dolfinx.fem.Expression(standard, np.zeros((1, 2)))):
        assert gekp.interpolate(V, source).eval(POINTS) == approx(p(POINTS.T), abs=1e-11)

    u = gekp.interpolate(V, 2.5)
    copy = u.copy()
    u.interpolate(0)
    assert [*copy.eval(POINTS[0]), *u.eval(POINTS[0])] == approx([2.5, 0])
    for source, message in [
        (ufl.SpatialCoordinate(mesh), "scalar"),
        (ufl.SpatialCoordinate(distorted_square(1))[0], "another mesh"),
        (ufl.sqrt(ufl.SpatialCoordinate(mesh)[0]), "not finite"),
        (lambda x: np.where(x[0] > 0.99, np.nan, 0), "not finite"),
        ("x", "real number"),
    ]:
        with pytest.raises(gekp.InputError, match=message):
            u.interpolate(source)


@parallel
@each_element
@pytest.mark.parametrize("ghosted", [False, True])
def test_transfer_keeps_polynomials_and_old_vertices(name, ghosted):
    mesh = distorted_square(2, ghosted=ghosted)
    mesh.topology.create_entities(1)
    edges = dolfinx.mesh.locate_entities(mesh, 1, lambda x: x[0] < 0.7) if ghosted else None
    fine, parents, _ = dolfinx.mesh.refine(mesh, edges)
    V, refined = (gekp.functionspace(each, name) for each in (mesh, fine))
    p = Polynomial(mesh, DEGREES[name])
    result = gekp.transfer(gekp.interpolate(V, p.ufl), refined, parents)
    expected = gekp.interpolate(refined, Polynomial(fine, DEGREES[name]).ufl)
    assert largest(mesh.comm, result.x.array - expected.x.array) < 1e-9

    u, vertices = random_function(V), np.vstack(mesh.comm.allgather(mesh.geometry.x))
    assert gekp.transfer(u, refined, parents).eval(vertices) == approx(u.eval(vertices))
    with pytest.raises(gekp.InputError, match="parent cells"):
        gekp.transfer(u, refined, 0 * parents)


def projected_derivatives(mesh, values):
    """The means over cells of the derivatives of L² projections onto P3, by least squares.

    Returns the vertices, the gradients there, the edges' midpoints and normals, and ∂nn there.
    """
    points, weights = basix.make_quadrature(basix.CellType.triangle, 16)
    corners = np.array([[0, 0], [1, 0], [0, 1]])
    pieces = [1 / 3 + points @ (np.delete(corners, k, axis=0) - 1 / 3) for k in range(3)]
    roots = np.sqrt(np.tile(weights, 3))
    is_cubic = np.add.outer(range(4), range(4)) <= 3
    polynomial = np.polynomial.polynomial

    found = []
    for cell in range(mesh.topology.index_map(2).size_local):
        vertices = cell_points(mesh, corners)[cell, :, :2]
        x = cell_points(mesh, np.vstack(pieces))[cell, :, :2]
        table, centre = np.zeros((4, 4)), vertices.mean(axis=0)
        matrix = polynomial.polyvander2d(*(x - centre).T, [3, 3])[:, is_cubic.ravel()]
        table[is_cubic] = np.linalg.lstsq(matrix * np.c_[roots], values(x, cell) * roots)[0]

        def partial(point, i, j, table=table, centre=centre):
            derivative = polynomial.polyder(polynomial.polyder(table, i, axis=0), j, axis=1)
            return polynomial.polyval2d(*(point - centre), derivative)

        for vertex, other in zip(vertices, np.roll(vertices, 1, axis=0), strict=True):
            middle, (tx, ty) = (vertex + other) / 2, (other - vertex) / np.hypot(*(other - vertex))
            hessian = [partial(middle, 2 - q, q) for q in range(3)]
            normal = np.array([ty, -tx])
            second = np.dot([ty * ty, -2 * tx * ty, tx * tx], hessian)
            found.append(
                [*vertex, partial(vertex, 1, 0), partial(vertex, 0, 1), *middle, second, *normal]
            )
    found = np.array([row for rows in mesh.comm.allgather(found) for row in rows])

    def means(places, data):
        unique, first, group = np.unique(places, axis=0, return_index=True, return_inverse=True)
        return unique, np.array([data[group == k].mean(axis=0) for k in range(len(unique))]), first

    vertices, gradients, _ = means(found[:, :2], found[:, 2:4])
    middles, seconds, first = means(found[:, 4:6], found[:, 6])
    return vertices, gradients, middles, found[first, 7:], seconds


@parallel
@pytest.mark.parametrize("kind", ["nodal", "averaged"])
@pytest.mark.parametrize("options", [{}, {"ghosted": False}, {"on_first_rank": True}])
def test_the_interpolation_matrix_meets_its_definition(kind, options):
    mesh = distorted_square(2, **options)
    V, W = (gekp.functionspace(mesh, name) for name in ("Hu-Zhang", "NZT"))
    w, z = random_function(V), gekp.Function(W)
    P = gekp.interpolation_matrix(V, W, kind=kind)
    assert P.getLocalSize() == (len(owned(z)), len(owned(w)))
    P.mult(w.x.petsc_vec, z.x.petsc_vec)
    z.x.scatter_forward()

    vertices, gradients, *_ = projected_derivatives(
        mesh, lambda x, cell: w.eval(x, [cell] * len(x))[:, 0]
    )
    if kind == "nodal":
        gradients = w.eval(vertices, derivative=1)
    assert z.eval(vertices) == approx(w.eval(vertices), abs=1e-12)
    assert z.eval(vertices, derivative=1) == approx(gradients, abs=1e-10)


@parallel
@pytest.mark.parametrize("name", ["Hu-Zhang", "NZT"])
def test_the_quasi_interpolant_meets_its_definition(name):
    mesh = distorted_square(2)
    V, p = gekp.functionspace(mesh, name), Polynomial(mesh, 5)
    vertices, gradients, middles, normals, seconds = projected_derivatives(
        mesh, lambda x, _: p(x.T)
    )
    clamped = [gekp.dirichletbc(V, boundary(mesh), orders=range(3 if name == "Hu-Zhang" else 2))]
    for source, bcs in ((p, []), (p.ufl, []), (p, clamped)):
        u = gekp.quasi_interpolate(V, source, bcs=bcs)
        free, free_edge = (((x > 0) & (x < 1)).all(axis=1) | (not bcs) for x in (vertices, middles))
        assert u.eval(vertices) == approx(free * p(vertices.T), abs=1e-12)
        assert u.eval(vertices, derivative=1) == approx(np.c_[free] * gradients, abs=1e-10)
        if name == "Hu-Zhang":
            found = np.einsum("ei,eij,ej->e", normals, u.eval(middles, derivative=2), normals)
            assert found == approx(free_edge * seconds, abs=1e-9)


@pytest.mark.parametrize(("name", "rates"), [("Hu-Zhang", [4, 3, 2, 1]), ("NZT", [3, 2, 1])])
@pytest.mark.slow
def test_the_quasi_interpolant_has_the_paper_s_rates(name, rates):
    errors = []
    for n in (16, 32):
        mesh = distorted_square(n, comm=MPI.COMM_SELF)
        x = ufl.SpatialCoordinate(mesh)
        u = gekp.quasi_interpolate(gekp.functionspace(mesh, name), wave)
        errors.append(
            gekp.broken_norms(ufl.sin(2 * x[0] + 1) * ufl.exp(x[1]) - u, range(len(rates)))
        )
    assert np.log2(np.divide(*errors)) == approx(rates, abs=0.15)


@parallel
def test_broken_norms_count_every_mixed_derivative(mesh):
    x, y = ufl.SpatialCoordinate(mesh)
    assert gekp.broken_norms(x * y, (0, 2)) == approx([1 / 3, 2**0.5])


def test_a_point_that_misses_the_only_nearby_cell():
    corner, far = (0.999, 0.99), (3.0, 3.0)
    points, cells = grid(
        200, keep=lambda x: (x[0] < 0.9) | (x[0] > 0.997) & (abs(x[1] - 0.9917) < 1e-3)
    )
    mesh = build(points, cells, MPI.COMM_SELF)
    with pytest.raises(gekp.InputError, match=r"\(3, 3\) is outside"):
        locate(mesh, [corner, far])
