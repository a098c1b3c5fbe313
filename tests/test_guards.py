"""What would give wrong numbers is refused, on every rank, with the call to use."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import ffcx.compiler
import numpy as np
import pytest
import ufl
from element_samples import DEGREES, distorted_square

import gekp_fenicsx as gekp

pytestmark = pytest.mark.parallel
COMM = MPI.COMM_WORLD


@pytest.fixture(scope="module")
def mesh():
    return distorted_square(2)


@pytest.fixture
def u(mesh):
    return gekp.Function(gekp.functionspace(mesh, "NZT"))


@pytest.mark.parametrize("name", DEGREES)
def test_dolfinx_s_compiler_names_our_call(mesh, name):
    V = gekp.functionspace(mesh, name)
    w, u, v = gekp.Function(V), gekp.TrialFunction(V), gekp.TestFunction(V)
    for form in (w * ufl.dx, v.dx(0) * ufl.ds, [[u * v * ufl.dx]]):
        with pytest.raises(gekp.InputError, match=r"gekp\.form"):
            dolfinx.fem.form(form)
    for expression in (w, ufl.grad(v)):
        with pytest.raises(gekp.InputError, match=r"gekp\.interpolate"):
            dolfinx.fem.Expression(expression, np.zeros((1, 2)))
    with pytest.raises(gekp.InputError, match=r"gekp\.Function"):
        dolfinx.fem.Function(V)


def test_ffcx_refuses_the_bare_elements():
    domain = ufl.Mesh(basix.ufl.element("P", "triangle", 1, shape=(2,)))
    v = ufl.TestFunction(ufl.FunctionSpace(domain, gekp.nzt_element()))
    with pytest.raises(gekp.InputError, match=r"gekp\.form"):
        ffcx.compiler.compile_ufl_objects([v * ufl.dx], ffcx.get_options())


def test_writers_name_our_call(mesh, u, tmp_path):
    folder = COMM.bcast(tmp_path)
    for kind, name in ((dolfinx.io.XDMFFile, "u.xdmf"), (dolfinx.io.VTKFile, "u.pvd")):
        with kind(COMM, folder / name, "w") as file:
            file.write_mesh(mesh)
            with pytest.raises(gekp.InputError, match=r"gekp\.to_lagrange"):
                file.write_function(u)
    for output in (u, [u]) if dolfinx.has_adios2 else ():
        with pytest.raises(gekp.InputError, match=r"gekp\.to_lagrange"):
            dolfinx.io.VTXWriter(COMM, folder / "u.bp", output)


def test_standard_functions_do_not_interpolate_ours(mesh, u):
    standard = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1)))
    with pytest.raises(gekp.InputError, match=r"gekp\.interpolate"):
        standard.interpolate(u)
    with pytest.raises(gekp.InputError, match=r"gekp\.to_lagrange"):
        standard.interpolate_nonmatching(u, None, None)
    with pytest.raises(gekp.InputError, match=r"gekp\.transfer"):
        u.interpolate_nonmatching(standard, None, None)


@pytest.mark.parametrize("name", DEGREES)
def test_dolfinx_does_not_take_derivative_dofs_for_point_values(mesh, name):
    V = gekp.functionspace(mesh, name)
    with pytest.raises(RuntimeError, match=r"point-evaluation|Rank mismatch"):
        dolfinx.fem.dirichletbc(1.0, np.zeros(0, dtype=np.int32), V)
    with pytest.raises(RuntimeError, match="pointwise"):
        V.tabulate_dof_coordinates()


def test_spaces_made_by_dolfinx_are_refused(mesh, u):
    mixed = basix.ufl.mixed_element([gekp.nzt_element(), basix.ufl.element("P", "triangle", 1)])
    blocked = basix.ufl.blocked_element(gekp.nzt_element(), shape=(2,))
    for element in (gekp.nzt_element(), gekp.hu_zhang_element(), u.ufl_element(), mixed, blocked):
        w = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
        for compile_form in (gekp.form, dolfinx.fem.form):
            with pytest.raises(gekp.InputError, match=r"gekp\.functionspace"):
                compile_form(ufl.inner(w, w) * ufl.dx)


def test_forms_that_cannot_be_right_are_refused(mesh, u):
    x = ufl.SpatialCoordinate(mesh)
    direction = ufl.TestFunction(dolfinx.fem.functionspace(mesh, ("P", 1, (2,))))
    first, second = ([(1, np.zeros(0, dtype=np.int32))] for _ in range(2))
    for form, message in [
        (u, "measure"),
        (ufl.derivative(u * ufl.dx, x, direction), "shape derivatives"),
        (u * ufl.dx(domain=distorted_square(1)), "own mesh"),
        (u * ufl.dx(1), "subdomain_data"),
        (u * ufl.dx(1, subdomain_data=first) + u * ufl.dx(1, subdomain_data=second), "the same"),
    ]:
        with pytest.raises(gekp.InputError, match=message):
            gekp.form(form)


def test_what_jumps_must_be_restricted_on_inner_facets(mesh, u):
    morley = gekp.Function(gekp.functionspace(mesh, "Morley"))
    for integrand in (u.dx(0), morley):
        with pytest.raises(ValueError, match="must be restricted"):
            gekp.form(integrand * ufl.dS)


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_other_scalar_types_are_refused_by_name(u, dtype):
    with pytest.raises(gekp.InputError, match=dtype.__name__):
        gekp.form(u * ufl.dx, dtype=dtype)
    with pytest.raises(gekp.InputError, match=dtype.__name__):
        gekp.Function(u.function_space, dtype=dtype)


def one_triangle(points, degree):
    points, cells = np.array(points, dtype=float), np.arange(len(points))[None]
    element = basix.ufl.element("P", "triangle", degree, shape=points.shape[1:])
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, points)


def test_other_meshes_are_refused_by_name(mesh):
    quadrilateral = dolfinx.mesh.CellType.quadrilateral
    for message, other in {
        "quadrilateral": dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1, quadrilateral),
        "tetrahedron": dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 1, 1, 1),
        "float32": dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1, dtype=np.float32),
        "curved": one_triangle([[0, 0], [2, 0], [0, 2], [1.2, 1.2], [0, 1], [1, 0]], 2),
        "3D": one_triangle(np.eye(3), 1),
    }.items():
        with pytest.raises(gekp.InputError, match=message):
            gekp.functionspace(other, "Hu-Zhang")
    with pytest.raises(gekp.InputError, match="choose from Hu-Zhang"):
        gekp.functionspace(mesh, "Bell")
