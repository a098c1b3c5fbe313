"""`gekp.LinearProblem` and `gekp.NonlinearProblem` against exact solutions."""

from mpi4py import MPI
from petsc4py import PETSc

import basix.ufl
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
    rotation,
    standard_function,
)
from ufl import div, dot, dx, grad, inner

import gekp_fenicsx as gekp

parallel = pytest.mark.parallel


def bending(u, v, order=2):
    return inner(derivatives(u, order), derivatives(v, order)) * dx


def relative_error(u, exact):
    """In the largest DOF, each scaled to the unit of a value."""
    V = u.function_space
    scales, expected = V.dof_scales, gekp.interpolate(V, exact).x.array
    comm = V.mesh.comm
    return largest(comm, scales * (u.x.array - expected)) / largest(comm, scales * expected)


def patch_problem(mesh, name, *, size=1.0, rigidity=1.0, bcs=None, **options):
    """A problem whose boundary data and load are those of a polynomial in the space."""
    V = gekp.functionspace(mesh, name)
    u, v = gekp.TrialFunction(V), gekp.TestFunction(V)
    exact = Polynomial(mesh, DEGREES[name], size=size).ufl
    order = 3 if name == "Hu-Zhang" else 2
    D = dolfinx.fem.Constant(mesh, rigidity)
    load = div(grad(div(grad(exact)))) if name == "Argyris" else dolfinx.fem.Constant(mesh, 0.0)
    if bcs is None:
        bcs = [gekp.dirichletbc(V, boundary(mesh), orders=range(order), value=exact)]
    a, L = D * bending(u, v, order), D * load * v * dx
    return gekp.LinearProblem(a, L, bcs=bcs, jit_options=QUICK, **options), exact


@parallel
@pytest.mark.parametrize("name", DEGREES)
@pytest.mark.parametrize(("size", "rigidity"), [(1.0, 1.0), (1e-6, 1e-25)])
@pytest.mark.slow
def test_patch_test_on_slanted_edges_in_any_units(name, size, rigidity):
    mesh = distorted_square(3, angle=0.4, size=size)
    problem, exact = patch_problem(mesh, name, size=size, rigidity=rigidity)
    u = problem.solve()
    assert isinstance(u, gekp.Function)
    assert relative_error(u, exact) < 1e-10
    residual = problem.b.duplicate()
    problem.A.mult(problem.x, residual)
    assert (residual - problem.b).norm() < 1e-10 * problem.b.norm()


@parallel
def test_ranks_without_cells_solve():
    problem, exact = patch_problem(distorted_square(2, angle=0.4, on_first_rank=True), "Hu-Zhang")
    assert relative_error(problem.solve(), exact) < 1e-10


@parallel
def test_dolfinx_conditions_take_our_function_and_follow_its_changes():
    problem, exact = patch_problem(distorted_square(3, angle=0.4), "Hu-Zhang", bcs=[])
    V = problem.u.function_space
    data = gekp.Function(V)
    dofs = dolfinx.fem.locate_dofs_topological(V, 1, boundary(V.mesh))
    problem.bcs.append(dolfinx.fem.dirichletbc(data, dofs))
    assert largest(V.mesh.comm, problem.solve().x.array) == 0
    data.interpolate(exact)
    assert relative_error(problem.solve(), exact) < 1e-10


@parallel
def test_dolfinx_s_own_assembly_and_lifting_solve_a_problem():
    problem, exact = patch_problem(distorted_square(3, angle=0.4), "Hu-Zhang")
    u, V = problem.u, problem.u.function_space
    dofs = dolfinx.fem.locate_dofs_topological(V, 1, boundary(V.mesh))
    bcs = [dolfinx.fem.dirichletbc(gekp.interpolate(V, exact), dofs)]
    A = dolfinx.fem.petsc.assemble_matrix(problem.a, bcs=bcs)
    A.assemble()
    b = dolfinx.fem.petsc.assemble_vector(problem.L)
    dolfinx.fem.petsc.apply_lifting(b, [problem.a], [bcs])
    b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    dolfinx.fem.petsc.set_bc(b, bcs)
    problem.solver.setOperators(A)
    problem.solver.solve(b, u.x.petsc_vec)
    u.x.scatter_forward()
    assert relative_error(u, exact) < 1e-10


def test_round_off_is_corrected_on_a_fine_mesh():
    problem, exact = patch_problem(distorted_square(48, angle=0.4), "Hu-Zhang")
    refined = relative_error(problem.solve(), exact)
    assert refined < 1e-10
    problem.solver.solve(problem.b, problem.u.x.petsc_vec)
    assert relative_error(problem.u, exact) > 10 * refined


@parallel
def test_conditions_follow_a_mesh_that_is_turned():
    mesh = distorted_square(3)
    problem, exact = patch_problem(mesh, "Argyris")
    problem.solve()
    mesh.geometry.x[:, :2] = mesh.geometry.x[:, :2] @ rotation(2.0).T
    assert relative_error(problem.solve(), exact) < 1e-10


@pytest.mark.parametrize(
    ("name", "sizes", "rates"), [("Morley", (16, 32), [2, 2, 1]), ("Argyris", (8, 16), [6, 5, 4])]
)
@pytest.mark.slow
def test_rates_on_unstructured_meshes(name, sizes, rates):
    """The simply supported plate sin(πs) sin(πt), on a turned square."""
    errors = []
    for n in sizes:
        mesh = distorted_square(n, angle=0.4)
        V = gekp.functionspace(mesh, name)
        s, t = ufl.as_matrix(rotation(-0.4).tolist()) * ufl.SpatialCoordinate(mesh)
        exact = ufl.sin(np.pi * s) * ufl.sin(np.pi * t)
        u, v = gekp.TrialFunction(V), gekp.TestFunction(V)
        bcs = [gekp.dirichletbc(V, boundary(mesh), orders=[0])]
        L = 4 * np.pi**4 * exact * v * dx
        solution = gekp.LinearProblem(bending(u, v), L, bcs=bcs, jit_options=QUICK).solve()
        errors.append(gekp.broken_norms(exact - solution, degree=14))
    assert np.log2(np.divide(*errors)) == approx(rates, abs=0.3)


def test_argyris_gives_the_clamped_square_to_six_digits():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 16, 16)
    V = gekp.functionspace(mesh, "Argyris")
    u, v = gekp.TrialFunction(V), gekp.TestFunction(V)
    bcs = [gekp.dirichletbc(V, boundary(mesh), orders=[0, 1])]
    w = gekp.LinearProblem(bending(u, v), v * dx, bcs=bcs, jit_options=QUICK).solve()
    assert w.eval([0.5, 0.5]) == approx(1.265319087e-3, rel=1e-6)


@parallel
def test_an_iterative_solver_is_used_and_its_options_are_removed():
    options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-11}
    mesh = distorted_square(2, angle=0.4)
    problem, exact = patch_problem(mesh, "NZT", petsc_options=options, petsc_options_prefix="my_")
    assert relative_error(problem.solve(), exact) < 1e-9
    assert (problem.solver.getType(), problem.solver.pc.getType()) == ("cg", "jacobi")
    assert not [key for key in PETSc.Options().getAll() if key.startswith("my_")]


def test_a_preconditioner_from_the_global_options_gets_a_krylov_method():
    database = PETSc.Options("global_")
    database["pc_type"], database["ksp_rtol"] = "jacobi", 1e-11
    try:
        problem, exact = patch_problem(distorted_square(3), "NZT", petsc_options_prefix="global_")
    finally:
        del database["pc_type"], database["ksp_rtol"]
    assert relative_error(problem.solve(), exact) < 1e-9
    assert problem.solver.getType() == "gmres"


@parallel
@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 2},
        {"ksp_type": "preonly", "pc_type": "jacobi"},
        {"ksp_type": "no_such_method"},
    ],
)
def test_a_failed_solve_raises(options):
    with pytest.raises(gekp.SolverError):
        patch_problem(distorted_square(4), "NZT", petsc_options=options)[0].solve()


@parallel
@pytest.mark.parametrize("hinged", [False, True])
def test_a_plate_that_can_move_freely_raises(hinged):
    mesh = distorted_square(3)
    V = gekp.functionspace(mesh, "Morley")
    u, v = gekp.TrialFunction(V), gekp.TestFunction(V)
    hinge = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] < 1e-9)
    bcs = [gekp.dirichletbc(V, hinge, orders=[0])] if hinged else []
    with pytest.raises(gekp.SolverError):
        gekp.LinearProblem(bending(u, v), v * dx, bcs=bcs, jit_options=QUICK).solve()
    w = gekp.Function(V)
    with pytest.raises(gekp.SolverError):
        gekp.NonlinearProblem(bending(w, v) - v * dx, w, bcs=bcs, jit_options=QUICK).solve()


class Coupled:
    """A plate and a Lagrange vector field with known solutions, on a turned square."""

    def __init__(self):
        self.mesh = mesh = distorted_square(3, angle=0.4)
        self.V = gekp.functionspace(mesh, "NZT")
        self.s = standard_function(mesh, ("P", 1, (2,)), lambda x: np.array([1 + x[1], x[0]]))
        self.Q = self.s.function_space
        self.w = Polynomial(mesh, 2).ufl
        edges = boundary(mesh)
        self.bcs = [
            gekp.dirichletbc(self.V, edges, orders=[0], value=self.w),
            dolfinx.fem.dirichletbc(self.s, dolfinx.fem.locate_dofs_topological(self.Q, 1, edges)),
        ]
        self.space = ufl.MixedFunctionSpace(self.V, self.Q)
        self.tests = ufl.TestFunctions(self.space)
        self.target = gekp.interpolate(self.V, self.w)

    def form(self, w, s):
        v, t = self.tests
        return bending(w, v) + (inner(grad(s), grad(t)) + dot(grad(w) - s, grad(v) - t)) * dx

    def error(self, w, s):
        return max(relative_error(w, self.w), largest(self.mesh.comm, s.x.array - self.s.x.array))


FIELDSPLIT = {"ksp_type": "gmres", "ksp_rtol": 1e-12, "pc_type": "fieldsplit"} | {
    f"fieldsplit_{field}_{key}": choice
    for field in ("w_0", "1")
    for key, choice in {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}.items()
}
BLOCK_SOLVERS = [(kind, options) for kind in (None, "nest") for options in ({}, FIELDSPLIT)]


@parallel
@pytest.mark.parametrize(("kind", "options"), BLOCK_SOLVERS)
@pytest.mark.slow
def test_a_block_problem_takes_conditions_of_both_kinds(kind, options):
    case = Coupled()
    a = ufl.extract_blocks(case.form(*ufl.TrialFunctions(case.space)))
    problem = gekp.LinearProblem(
        a,
        ufl.extract_blocks(case.form(case.target, case.s)),
        bcs=case.bcs,
        u=[gekp.Function(case.V, name="w"), dolfinx.fem.Function(case.Q)],
        P=[[a[0][0], None], [None, a[1][1]]] if options else None,
        kind=kind,
        petsc_options=options,
        jit_options=QUICK,
    )
    for _ in range(2):
        assert case.error(*problem.solve()) < 1e-10
    if options:
        inner_solvers = problem.solver.pc.getFieldSplitSubKSP()
        assert [ksp.pc.getType() for ksp in inner_solvers] == ["lu", "lu"]


@parallel
@pytest.mark.parametrize(("kind", "options"), BLOCK_SOLVERS)
@pytest.mark.slow
def test_a_nonlinear_block_problem_takes_conditions_of_both_kinds(kind, options):
    case = Coupled()
    w, s = gekp.Function(case.V, name="w"), dolfinx.fem.Function(case.Q)
    F = case.form(w, s) - case.form(case.target, case.s)
    F += 10 * (w**3 - case.target**3) * case.tests[0] * dx(degree=4)
    problem = gekp.NonlinearProblem(
        ufl.extract_blocks(F),
        [w, s],
        bcs=case.bcs,
        kind=kind,
        petsc_options=options,
        jit_options=QUICK,
    )
    # The second solve starts at the solution, where the residual is all round-off.
    for most_steps in (8, 1):
        assert case.error(*problem.solve()) < 1e-10
        assert problem.solver.getIterationNumber() <= most_steps
    w.x.array[:] = 0
    problem.solver.setTolerances(max_it=1)
    with pytest.raises(gekp.SolverError, match="DIVERGED_MAX_IT"):
        problem.solve()


@pytest.mark.parametrize(("size", "n"), [(1.0, 48), (1e-6, 4)])
@pytest.mark.slow
def test_newton_is_not_misled_by_a_rough_first_residual(size, n):
    """Boundary data give a residual of order h⁻⁶, which hides that of a lower-order term."""
    mesh = distorted_square(n, angle=0.4, size=size)
    V = gekp.functionspace(mesh, "Hu-Zhang")
    exact = Polynomial(mesh, 3, size=size).ufl
    u, target, v = gekp.Function(V), gekp.interpolate(V, exact), gekp.TestFunction(V)
    k = dolfinx.fem.Constant(mesh, 1e3 / size**6)
    F = bending(u, v, 3) + k * (u**3 - target**3) * v * dx(degree=2)
    bcs = [gekp.dirichletbc(V, boundary(mesh), orders=[0, 1, 2], value=exact)]
    gekp.NonlinearProblem(F, u, bcs=bcs, jit_options=QUICK).solve()
    assert relative_error(u, exact) < 1e-10


@parallel
@pytest.mark.parametrize("angle", [0.0, 0.4])
@pytest.mark.slow
def test_a_real_multiplier_fixes_the_mean(angle):
    mesh = distorted_square(3, angle=angle)
    V = gekp.functionspace(mesh, "Morley" if angle == 0 else "NZT")
    R = dolfinx.fem.functionspace(mesh, basix.ufl.real_element("triangle", ()))
    u, v, force, c = (f(space) for space in (V, R) for f in (ufl.TrialFunction, ufl.TestFunction))
    problem = gekp.LinearProblem(
        [[bending(u, v), force * v * dx], [u * c * dx, None]],
        [None, 3 * c * dx],
        bcs=[gekp.dirichletbc(V, boundary(mesh), orders=[1])],
        jit_options=QUICK,
    )
    w, multiplier = problem.solve()
    assert relative_error(w, 3.0) < 1e-10
    assert largest(mesh.comm, multiplier.x.array) < 1e-9


@parallel
def test_mismatched_spaces_are_refused():
    mesh = distorted_square(2)
    V = gekp.functionspace(mesh, "Morley")
    other = V.clone()
    a, L = bending(gekp.TrialFunction(V), gekp.TestFunction(V)), gekp.TestFunction(V) * dx
    own, foreign = (gekp.dirichletbc(space, boundary(mesh), orders=[0]) for space in (V, other))
    for message, forms, arguments in [
        ("does not solve for", (a, L), {"bcs": [foreign]}),
        ("same spaces", (a, L), {"u": gekp.Function(other)}),
        ("same spaces", (a, gekp.TestFunction(other) * dx), {}),
        ("fits two blocks", ([[a, None], [None, a]], [L, L]), {"bcs": [own]}),
        ("for each unknown", (a, [L, L]), {}),
        ("not yet compiled", (gekp.form(a, jit_options=QUICK), L), {}),
        ("prefix", (a, L), {"petsc_options_prefix": ""}),
    ]:
        with pytest.raises(gekp.InputError, match=message):
            gekp.LinearProblem(*forms, **arguments, jit_options=QUICK)
