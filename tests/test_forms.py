"""`gekp.form` against plain DOLFINx."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import pytest
import ufl
from closeness import approx
from element_samples import (
    DEGREES,
    QUICK,
    Polynomial,
    boundary,
    derivatives,
    distorted_square,
    largest,
    owned,
    random_function,
    standard_function,
    value,
)
from ufl import avg, div, dot, grad, inner, jump

import gekp_fenicsx as gekp

pytestmark = pytest.mark.parallel


def ours(form):
    return gekp.form(form, jit_options=QUICK)


def plain(form):
    return dolfinx.fem.form(form, jit_options=QUICK)


def close(expected):
    return approx(expected, rel=1e-10, abs=0)


def tag(mesh, dim):
    """Tags 1 and 2, left and right of x = 0.45."""
    mesh.topology.create_connectivity(dim, 2)
    index_map = mesh.topology.index_map(dim)
    entities = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    right = dolfinx.mesh.compute_midpoints(mesh, dim, entities)[:, 0] > 0.45
    return dolfinx.mesh.meshtags(mesh, dim, entities, 1 + right.astype(np.int32))


@pytest.fixture(scope="module")
def mesh():
    return distorted_square(3)


def one_by_one(switches, compute):
    """What ``compute`` gives with each switch on alone."""
    results = []
    for row in np.eye(len(switches.value)):
        switches.value = row
        results.append(compute())
    return np.array(results)


@pytest.mark.parametrize("name", DEGREES)
@pytest.mark.slow
def test_every_kind_of_integral_and_form_matches_dolfinx(mesh, name):
    dx = ufl.Measure("dx", subdomain_data=tag(mesh, 2))
    facets = tag(mesh, 1)
    ds, dS = (ufl.Measure(kind, subdomain_data=facets) for kind in ("ds", "dS"))
    n, on = ufl.FacetNormal(mesh), dolfinx.fem.Constant(mesh, np.zeros(8))
    b = standard_function(mesh, ("P", 1, (2,)), lambda x: np.array([1 + x[1], 2 - x[0]]))

    def integrals(u, v, r):
        hessian = derivatives(u, 2)
        return (
            on[0] * (r * dot(b, grad(u)) * v + inner(hessian, derivatives(v, 2))) * dx
            + on[1] * (u.dx(0, 0, 1) + u) * v * dx(1)
            + on[2] * u * v.dx(1) * dx((1, 2))
            + on[3] * r * dot(hessian * n, b) * v * ds
            + on[4] * u * dot(grad(v), n) * ds(2)
            + on[5] * r("-") * b[0] * avg(dot(hessian * n, n)) * avg(v) * dS
            + on[6] * (u("+").dx(0) * v("-") + u("-").dx(0) * v("+")) * r("+").dx(1) * dS(1)
            + on[7] * r * u * v.dx(0) * ufl.dP
        )

    polynomials = [Polynomial(mesh, DEGREES[name], seed) for seed in range(3)]
    exact = plain(integrals(*(standard_function(mesh, ("P", 5), p) for p in polynomials)))
    expected = one_by_one(on, lambda: value(exact))

    V = gekp.functionspace(mesh, name)
    p, q, r = (gekp.interpolate(V, each.ufl) for each in polynomials)
    a = integrals(gekp.TrialFunction(V), gekp.TestFunction(V), r)
    forms = ours([integrals(p, q, r), ufl.action(a, p), a])
    assert [form.rank for form in forms] == [0, 1, 2]
    for form in forms:
        assert type(form) is dolfinx.fem.Form
        assert one_by_one(on, lambda form=form: value(form, q, p)) == close(expected)


def test_quadrature_is_exact_on_each_piece(mesh):
    u = random_function(gekp.functionspace(mesh, "Hu-Zhang"))
    lagrange = gekp.to_lagrange(u)
    results = []
    for w, compile_form in ((u, ours), (lagrange, plain)):
        on = dolfinx.fem.Constant(w.function_space.mesh, np.zeros(5))
        squares = [inner(derivatives(w, k), derivatives(w, k)) for k in range(4)]
        form = compile_form(
            on[0] * squares[0] * ufl.dx
            + on[1] * squares[2] * ufl.dx(degree=2)
            + on[2] * squares[3] * ufl.dx(metadata={"quadrature_rule": "default"})
            + on[3] * squares[3] * ufl.ds
            + on[4] * squares[2] * ufl.ds(degree=3, scheme="GLL")
        )
        results.append(one_by_one(on, lambda form=form: value(form)))
    assert results[0] == close(results[1])


def test_a_one_point_rule_does_not_leak_into_other_terms(mesh):
    """FFCx reuses what it has evaluated at a lone point in a kernel's other rules."""
    p = Polynomial(mesh, 3)
    u = gekp.interpolate(gekp.functionspace(mesh, "Hu-Zhang"), p.ufl)
    w, q = (standard_function(mesh, ("P", degree), p) for degree in (3, 1))
    dx, ds, dS = ufl.dx, ufl.ds(2, subdomain_data=tag(mesh, 1)), ufl.dS

    def exact_terms(u):
        return q * dx + q * u * dx + q * u * ds + q("+") * u("-") * dS

    def midpoint_terms(u):
        return q * q * dx(degree=1) + q * u * ds(degree=1) + q("+") * u("-") * dS(degree=1)

    expected = value(plain(exact_terms(w))) + value(plain(midpoint_terms(w)))
    assert value(ours(exact_terms(u) + midpoint_terms(u))) == close(expected)


def test_jumps_see_each_side_of_an_inner_edge(mesh):
    u = random_function(gekp.functionspace(mesh, "Morley"))
    V, n = u.function_space, ufl.FacetNormal(mesh)

    def penalty(u, v):
        return (jump(u) * jump(v) + jump(grad(u), n) * jump(grad(v), n)) * ufl.dS

    broken = gekp.to_lagrange(u)
    a = ours(penalty(gekp.TrialFunction(V), gekp.TestFunction(V)))
    assert value(a, u, u) == close(value(plain(penalty(broken, broken))))


def test_coefficients_of_every_family_mix_with_ours(mesh):
    x, polynomials = ufl.SpatialCoordinate(mesh), [Polynomial(mesh, 2, seed) for seed in range(4)]
    lagrange = basix.ufl.element("P", "triangle", 1)
    others = [
        dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
        for element in (
            ("RT", 2),
            basix.ufl.real_element("triangle", ()),
            basix.ufl.mixed_element([lagrange, lagrange]),
            ("DG", 0, (2, 2), True),
        )
    ]
    flux, real, pair, tensor = others
    flux.interpolate(lambda x: x[:2] ** 2)
    pair.sub(1).interpolate(lambda x: 1 + x[0])
    real.x.array[:] = 3.0
    tensor.x.array.reshape(-1, 3)[:] = 1, 2, 3
    matrix = dolfinx.fem.Constant(mesh, np.array([[1.0, 2.0], [3.0, 5.0]]))

    def functional(a, b, c, d):
        return (
            (dot(flux, grad(a)) + real * b + pair[1] * c + inner(tensor * matrix, grad(grad(d))))
            * x[0]
            * ufl.dx
        ) + avg(div(flux)) * avg(c) * avg(d) * b * ufl.dS

    functions = [
        gekp.interpolate(gekp.functionspace(mesh, name), p.ufl)
        for name, p in zip(DEGREES, polynomials, strict=True)
    ]
    standard = [standard_function(mesh, ("P", 2), p) for p in polynomials]
    assert value(ours(functional(*functions))) == close(value(plain(functional(*standard))))


@pytest.mark.parametrize("kind", ["mpi", "nest"])
@pytest.mark.slow
def test_rectangular_blocks_match_dolfinx(mesh, kind):
    p, q = Polynomial(mesh, 3), Polynomial(mesh, 2, seed=1)
    # Both standard elements have DOFs that DOLFINx must itself transform or permute.
    flux = standard_function(mesh, ("RT", 2), lambda x: x[1::-1] ** 2)
    shift = standard_function(mesh, ("P", 3, (2,)), lambda x: x[:2] ** 3)
    w = gekp.interpolate(gekp.functionspace(mesh, "Hu-Zhang"), p.ufl)
    z = gekp.interpolate(gekp.functionspace(mesh, "NZT"), q.ufl)

    def coupling(u, v):
        cells = (
            u[0] * v[1].dx(0) + dot(grad(u[1]), v[2]) + dot(u[3], grad(v[0])) + div(u[2]) * v[3][0]
        )
        return cells * ufl.dx + (avg(u[3][1]) * avg(v[0]) + avg(u[1]) * avg(div(v[2]))) * ufl.dS

    functions = [w, z, flux, shift]
    space = ufl.MixedFunctionSpace(*(u.function_space for u in functions))
    tests = ufl.TestFunctions(space)
    a = coupling(ufl.TrialFunctions(space), tests)
    A = dolfinx.fem.petsc.assemble_matrix(ours(ufl.extract_blocks(a)), bcs=[], kind=kind)
    A.assemble()
    L = ours(ufl.extract_blocks(coupling(functions, tests)))
    b = dolfinx.fem.petsc.assemble_vector(L, kind=kind)
    for part in b.getNestSubVecs() if kind == "nest" else [b]:
        part.ghostUpdate(addv=True, mode=True)
    x, y = b.duplicate(), b.duplicate()
    x.array[:] = np.concatenate([owned(u) for u in functions])
    A.mult(x, y)

    standard = [*(standard_function(mesh, ("P", 3), each) for each in (p, q)), flux, shift]
    assert [x.dot(y), x.dot(b)] == close([value(plain(coupling(standard, standard)))] * 2)
    with pytest.raises(gekp.InputError, match="extract_blocks"):
        ours(a)


def test_a_multiplier_may_live_on_the_boundary_mesh(mesh):
    edges, entity_map = dolfinx.mesh.create_submesh(mesh, 1, boundary(mesh))[:2]
    multiplier = standard_function(edges, ("P", 1), lambda x: 1 + x[0] + 2 * x[1])
    p = Polynomial(mesh, 3)
    u = gekp.interpolate(gekp.functionspace(mesh, "Hu-Zhang"), p.ufl)
    w, ds = standard_function(mesh, ("P", 3), p), ufl.ds(domain=mesh)
    options = {"entity_maps": [entity_map], "jit_options": QUICK}
    form = gekp.form(multiplier * gekp.TestFunction(u.function_space).dx(0) * ds, **options)
    assert value(form, u) == close(value(dolfinx.fem.form(multiplier * w.dx(0) * ds, **options)))


def test_the_jacobian_passes_a_taylor_test(mesh):
    V = gekp.functionspace(mesh, "Hu-Zhang")
    u, step, v = (random_function(V, seed) for seed in range(3))
    energy = ufl.sqrt(1 + inner(grad(u), grad(u))) * ufl.dx(degree=4) + u**4 * ufl.ds
    residual = ufl.derivative(energy, u)
    E, F, J = ours([energy, residual, ufl.derivative(residual, u)])
    start, slopes = np.array([value(E), value(F, v)]), np.array([value(F, step), value(J, v, step)])
    origin, remainders = u.x.array.copy(), []
    for h in (4e-4, 2e-4, 1e-4):
        u.x.array[:] = origin + h * step.x.array
        remainders.append(np.abs([value(E), value(F, v)] - start - h * slopes))
    assert -np.diff(np.log2(remainders), axis=0) == approx(2, abs=0.05)


def test_data_that_a_derivative_removes_is_not_misread(mesh):
    V = gekp.functionspace(mesh, "Morley")
    gone, u, kept = (gekp.interpolate(V, number) for number in (2.0, 3.0, 5.0))
    lost, factor = (dolfinx.fem.Constant(mesh, number) for number in (7.0, 11.0))
    one = gekp.interpolate(V, 1.0)
    form = ours(ufl.derivative((lost * gone + factor * kept * u) * ufl.dx, u))
    assert value(form, one) == close(55)
    zero = ours(ufl.derivative(gone * ufl.dx, u))
    assert zero.rank == 1
    assert largest(mesh.comm, dolfinx.fem.assemble_vector(zero).array) == 0


def test_similar_forms_do_not_share_a_kernel(mesh):
    V = gekp.functionspace(mesh, "Morley")
    first, second = gekp.interpolate(V, 2.0), gekp.interpolate(V, 3.0)
    assert value(ours(first * second**2 * ufl.dx)) == close(18)
    assert value(ours(second * first**2 * ufl.dx)) == close(12)
    # These rules look the same in UFL's signature, which keeps eight digits.
    for weight in (0.5, 0.5 + 1e-9):
        rule = {
            "quadrature_rule": "custom",
            "quadrature_points": np.array([[0.3, 0.3]]),
            "quadrature_weights": np.array([weight]),
        }
        assert value(ours(first * ufl.dx(metadata=rule))) == close(4 * weight)


def test_ranks_without_cells_take_part():
    mesh = distorted_square(2, on_first_rank=True)
    assert mesh.comm.allreduce(len(mesh.geometry.x) > 0, MPI.SUM) == 1
    V = gekp.functionspace(mesh, "Morley")
    first, second = gekp.interpolate(V, lambda x: x[0]), gekp.interpolate(V, 3.0)
    assert value(ours(first * second**2 * ufl.dx)) == close(4.5)
