"""Data may change between solves, and results have the names and sizes that are documented."""

import dolfinx
import numpy as np
import pytest
import ufl
from closeness import approx
from command import summary
from plate_tools import CENTRE, build, grid, square

import gekp_fenicsx as gekp

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("refine", [0, 1])
@pytest.mark.parametrize("kind", ["alone", "product", "function"])
def test_a_support_is_read_at_each_solve(kind, refine):
    mesh = square(2).mesh
    c, x = dolfinx.fem.Constant(mesh, 1.0), ufl.SpatialCoordinate(mesh)
    function = gekp.interpolate(gekp.functionspace(mesh, "NZT"), 1.0)
    value = {"alone": c, "product": 2 * c * x[0], "function": function}[kind]
    plate = gekp.Plate(mesh, iota=0.1, supports=gekp.Support("clamped", value), refine=refine)
    assert plate.solve(0).deflection_at(CENTRE) == approx(1)
    c.value = 3.0
    function.interpolate(3.0)
    assert plate.solve(0).deflection_at(CENTRE) == approx(3)


def test_modes_in_which_no_vertex_moves_have_size_1():
    line = "modes square:2 --iota 0 --support all=simply-supported --count 3 --probe .25,.3"
    sizes = np.abs(summary(line)["probes"][0]["deflections"])
    assert sizes.max() <= 1 and np.hypot(*sizes[1:]) > 0.5


def test_a_deflection_that_no_vertex_sees_has_its_maximum():
    solution = gekp.Plate(square(1), iota=0, element="argyris", supports="simply-supported").solve()
    assert solution.max_deflection == approx(solution.deflection_at(CENTRE)[0])


@pytest.mark.parametrize("D", [1, 1e-20])
def test_multigrid_exposes_the_direct_solvers_matrix(D):
    mesh = build(*grid(2))
    first, second = (
        gekp.Plate(mesh, iota=0.05, rigidity=D, refine=1, solver=name).ksp.getOperators()[1]
        for name in ("multigrid", "direct")
    )
    assert first.getDiagonal().array == approx(second.getDiagonal().array, rel=1e-12, abs=0)


def test_a_field_is_known_by_its_name_in_result_files():
    solution = gekp.Plate(square(4), iota=0.1, thickness=0.1).solve()
    for label, name, size, k in [
        ("stress_xx", "stress", 3, 0),
        ("moment_xy", "moment", 3, 2),
        ("higher_moment_yy_x", "higher_moment", 6, 2),
        ("slope_y", "slope", 2, 1),
    ]:
        assert solution.field(label).x.array == approx(solution.field(name).x.array[k::size])


@pytest.mark.parametrize("is_linear", [True, False])
@pytest.mark.parametrize("broken", [0.0, np.nan])
def test_a_problem_solves_once_it_is_mended(is_linear, broken):
    V = gekp.functionspace(square(2).mesh, "NZT")
    c, v = dolfinx.fem.Constant(V.mesh, broken), ufl.TestFunction(V)
    if is_linear:
        problem = gekp.LinearProblem(c * ufl.TrialFunction(V) * v * ufl.dx, v * ufl.dx)
    else:
        u = gekp.Function(V)
        problem = gekp.NonlinearProblem((c * u - 1) * v * ufl.dx, u)
    with pytest.raises(gekp.SolverError):
        problem.solve()
    c.value = 4.0
    assert problem.solve().eval(CENTRE) == approx(0.25)
