"""The elements on random triangles, against bases built on the physical cell by SymPy."""

import itertools

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import sympy
import ufl
from closeness import approx
from element_samples import (
    DEGREES,
    QUICK,
    Polynomial,
    create_mesh,
    random_function,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy.polys.matrices import DomainMatrix

import gekp_fenicsx as gekp

RING, X, Y = sympy.ring("x, y", sympy.QQ)
EDGES = [(1, 2), (0, 2), (0, 1)]
each_element = pytest.mark.parametrize("name", DEGREES)


@st.composite
def triangles(draw):
    """Integer vertices, in either sense of rotation, with no sliver."""

    def is_fat(vertices):
        sides = np.roll(vertices, 1, axis=0) - vertices
        return 12 * abs(np.linalg.det(sides[:2])) > np.sum(sides**2)

    point = st.tuples(st.integers(-9, 9), st.integers(-9, 9))
    return draw(st.tuples(point, point, point).map(np.array).filter(is_fat))


@st.composite
def pairs_of_cells(draw):
    """Two cells that share the points 0 and 1, each with its vertices in any order."""
    a, b, c = draw(triangles())
    opposite = a + draw(st.floats(0, 1)) * (b - a) + draw(st.floats(0.5, 2)) * ((a + b) / 2 - c)
    cells = [draw(st.permutations([0, 1, apex])) for apex in (2, 3)]
    return np.array([a, b, c, opposite]), cells


def one_cell(vertices, name):
    return gekp.functionspace(create_mesh(vertices, [[0, 1, 2]], MPI.COMM_SELF), name)


def basis(V):
    functions = [gekp.Function(V) for _ in V.dofmap.list[0]]
    for function, dof in zip(functions, V.dofmap.list[0], strict=True):
        function.x.array[dof] = 1
    return functions


def on_cell(u, points, order=0, cell=0):
    points = np.atleast_2d(points)
    values = u.eval(points, [cell] * len(points), derivative=order)
    return values.reshape(len(points), *[2] * order)


def normal(start, end):
    """Not normalised. It points right of the edge, run from its lexicographically first end."""
    first, second = sorted([tuple(start), tuple(end)])
    return np.array([second[1] - first[1], first[0] - second[0]])


def inner_points(vertices):
    return np.random.default_rng(0).dirichlet([1, 1, 1], 30) @ vertices


@each_element
@given(triangles())
def test_basis_and_dofs_are_dual(name, vertices):
    V = one_cell(vertices, name)
    element = V.definition

    points = np.vstack([vertices, vertices[EDGES].mean(axis=1)])

    def dofs(u):
        tensors = [on_cell(u, points, order) for order in range(3)]
        for vertex, order in itertools.product(range(3), range(element.vertex_order + 1)):
            partials = [(0,) * (order - q) + (1,) * q for q in range(order + 1)]
            yield from (tensors[order][vertex][index] for index in partials)
        for k, edge in enumerate(EDGES if element.edge_order else []):
            n, tensor = normal(*vertices[list(edge)]), tensors[element.edge_order][3 + k]
            for _ in range(element.edge_order):
                tensor = tensor @ n / np.linalg.norm(n)
            yield tensor

    matrix = np.array([list(dofs(u)) for u in basis(V)])
    assert len(matrix) == {"Hu-Zhang": 12, "NZT": 9, "Morley": 6, "Argyris": 21}[name]
    assert matrix == approx(np.eye(len(matrix)), abs=1e-9)


@each_element
@given(triangles(), st.integers(0, 100))
@pytest.mark.slow
def test_polynomials_are_reproduced(name, vertices, seed):
    V = one_cell(vertices, name)
    p, points = Polynomial(V.mesh, DEGREES[name], seed, size=10), inner_points(vertices)
    assert on_cell(gekp.interpolate(V, p.ufl), points) == approx(p(points.T), abs=1e-11)


def edge_traces(name, points, cells, order):
    """A random function's derivatives at an edge's Gauss points, from both sides; the weights."""
    u = random_function(gekp.functionspace(create_mesh(points, cells, MPI.COMM_SELF), name))
    steps, weights = np.polynomial.legendre.leggauss(6)
    x = points[0] + np.outer((steps + 1) / 2, points[1] - points[0])
    return *(on_cell(u, x, order, cell) for cell in (0, 1)), weights / 2


@pytest.mark.parametrize(("name", "order"), [("Hu-Zhang", 0), ("NZT", 0), ("Argyris", 1)])
@given(pairs_of_cells())
def test_functions_are_continuous(name, order, pair):
    for k in range(order + 1):
        first, second, _ = edge_traces(name, *pair, k)
        assert first == approx(second, abs=1e-10)


@pytest.mark.parametrize(("name", "order"), [("Hu-Zhang", 2), ("NZT", 1), ("Morley", 1)])
@given(pairs_of_cells())
def test_jumps_have_zero_mean(name, order, pair):
    first, second, weights = edge_traces(name, *pair, order)
    assert np.abs(first - second).max() > 1e-5
    assert (first - second).T @ weights == approx(0, abs=1e-10)


def monomials(degree):
    return [X ** (k - q) * Y**q for k in range(degree + 1) for q in range(k + 1)]


def along(f, *directions):
    for direction in directions:
        f = direction[0] * f.diff(X) + direction[1] * f.diff(Y)
    return f


def partials(order):
    return [[(1, 0)] * (order - q) + [(0, 1)] * q for q in range(order + 1)]


def nzt_span(x):
    """P2 and the paper's b_ij, with n = 2."""
    areas = [
        (x[i - 2][0] - X) * (x[i - 1][1] - Y) - (x[i - 2][1] - Y) * (x[i - 1][0] - X)
        for i in range(3)
    ]
    lam = [area.quo_ground(area(*vertex)) for area, vertex in zip(areas, x, strict=True)]
    slopes = np.array([[each.coeff(X), each.coeff(Y)] for each in lam])
    span = monomials(2)
    for k, (i, j) in enumerate(EDGES):
        ratio = (slopes[i] - slopes[j]) @ slopes[k] / (slopes[k] @ slopes[k])
        factor = 2 * (lam[i] - lam[j]) + 3 * ratio * (2 * lam[k] - 1)
        span.append(lam[i] * lam[j] * (lam[i] - lam[j] + factor * lam[k]))
    return span


def hu_zhang_conditions(x):
    """The conditions that join the three pieces, as functions of them."""
    centre = x.sum(axis=0) / 3

    def jump(i, point, directions):
        return lambda f: along(f[i - 2] - f[i - 1], *directions)(*point)

    def jumps(i, point, orders):
        return [jump(i, point, directions) for k in orders for directions in partials(k)]

    middles = (x + centre) / 2
    third = [jump(i, middles[i], [x[i - 1] - x[i - 2]] * 3) for i in range(3)]
    return [
        *(c for i in range(3) for c in jumps(i, x[i], (0, 1)) + jumps(i, middles[i], (2,))),
        *(c for i in range(2) for c in jumps(i, centre, (0, 1))),
        lambda f: sum(term(f) for term in third),
    ]


def symbolic_basis(name, vertices):
    """Each basis function's exact pieces, and the irrational factor that normalises it."""
    x = np.array([[sympy.QQ(int(c)) for c in vertex] for vertex in vertices])
    vertex_order, edge_order = {"Hu-Zhang": (1, 2), "NZT": (1, 0), "Morley": (0, 1)}.get(
        name, (2, 1)
    )
    if name == "Hu-Zhang":
        span = [[m * int(k == piece) for k in range(3)] for piece in range(3) for m in monomials(3)]
    else:
        span = [[f] * 3 for f in (nzt_span(x) if name == "NZT" else monomials(DEGREES[name]))]

    def dof(piece, point, directions):
        return lambda f: along(f[piece], *directions)(*point)

    dofs = [
        dof(i - 1, x[i], d) for i in range(3) for k in range(vertex_order + 1) for d in partials(k)
    ]
    factors = [1.0] * len(dofs)
    for k, (i, j) in enumerate(EDGES if edge_order else []):
        dofs.append(dof(k, (x[i] + x[j]) / 2, [normal(x[i], x[j])] * edge_order))
        factors.append(np.linalg.norm(vertices[i] - vertices[j]) ** edge_order)

    functionals = dofs + (hu_zhang_conditions(x) if name == "Hu-Zhang" else [])
    rows = [[functional(f) for f in span] for functional in functionals]
    # The conditions are not all independent, so eliminate rather than invert.
    matrix = DomainMatrix(rows, (len(rows), len(span)), sympy.QQ)
    reduced, pivots = matrix.hstack(matrix.eye((len(rows), len(dofs)), sympy.QQ).to_dense()).rref()
    assert pivots == tuple(range(len(span))), "the DOFs are not unisolvent"
    columns = reduced[: len(span), len(span) :].transpose().to_list()
    return [
        [sum(c * f[piece] for c, f in zip(column, span, strict=True)) for piece in range(3)]
        for column in columns
    ], factors


def evaluate(polynomial, points):
    terms = [float(c) * np.prod(points**powers, axis=1) for powers, c in polynomial.terms()]
    return sum(terms, np.zeros(len(points)))


@each_element
@settings(max_examples=5)
@given(triangles())
def test_evaluated_and_assembled_bases_are_the_symbolic_one(name, vertices):
    exact, factors = symbolic_basis(name, vertices)
    steps, weights = np.polynomial.legendre.leggauss(6)
    s, t = ((1 + each.ravel()) / 2 for each in np.meshgrid(steps, steps))
    area = abs(np.linalg.det(vertices[1:] - vertices[0])) / 2
    weights = np.outer(weights, weights).ravel() / 2 * s * area / 3
    centre = vertices.mean(axis=0)

    V = one_cell(vertices, name)
    gram = 0
    for piece, edge in enumerate(EDGES):
        points = centre + np.column_stack([s * t, s * (1 - t)]) @ (vertices[list(edge)] - centre)
        table = np.array([evaluate(f[piece], points) for f in exact]) * np.c_[factors]
        assert np.array([on_cell(u, points) for u in basis(V)]) == approx(table, abs=1e-10)
        gram += table * weights @ table.T

    u, v = gekp.TrialFunction(V), gekp.TestFunction(V)
    mass = gekp.form(u * v * ufl.dx, jit_options=QUICK)
    dofs = V.dofmap.list[0]
    assembled = dolfinx.fem.assemble_matrix(mass).to_dense()[np.ix_(dofs, dofs)]
    assert assembled == approx(gram, abs=1e-11 * np.abs(gram).max())


def test_the_public_basix_elements_tabulate_the_reference_cell_s_basis():
    vertices = np.array([[0, 0], [1, 0], [0, 1]])
    points = inner_points(vertices)
    table = gekp.nzt_element().basix_element.tabulate(0, points)[0, :, :, 0]
    exact, _ = symbolic_basis("NZT", vertices)
    assert table.T == approx(np.array([evaluate(f[0], points) for f in exact]), abs=1e-12)

    table = gekp.hu_zhang_element().basix_element.tabulate(0, points)[0]
    exact, factors = symbolic_basis("Hu-Zhang", vertices)
    # The reference normals reach across the cell, and so have the lengths 1/√2, 1/2 and 1/2.
    factors = np.divide(factors, [1] * 9 + [1 / 2, 1 / 4, 1 / 4])
    expected = np.array([[evaluate(piece, points) for piece in f] for f in exact])
    assert table == approx(expected.transpose(2, 0, 1) * np.c_[factors], abs=1e-12)
