"""Fields that jump or peak within cells are integrated, or their error counts in the estimate."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from closeness import approx
from plate_tools import build, grid, line, square
from random_analyses import FIELDS, Patch, random_analysis

import gekp_fenicsx as gekp
from gekp_fenicsx.geometry.cells import cell_vertices, to_physical_points

parallel, slow = pytest.mark.parallel, pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore::gekp_fenicsx.GekpWarning")
ELEMENTS = ["hu-zhang", "argyris"]
STRIP = gekp.Outline.rectangle(1, 0.25)
PATCHES = {
    "disc": Patch(0.43 + 0.52j, 0.21),
    "dot": Patch(0.43 + 0.52j, 0.004),
    "box": Patch(0.43 + 0.52j, 0.3, 0.02, 0.7),
}


@parallel
@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("form", ["formula", "callable"])
@pytest.mark.parametrize("shape", PATCHES)
@pytest.mark.slow
def test_the_rule_gives_a_patchs_polar_moment(element, form, shape):
    patch = PATCHES[shape]
    plate = gekp.Plate(square(3), iota=0, foundation=getattr(patch, form)(0, 1), element=element)
    data = plate._system.scheme.coefficients
    rule = data.subcells
    x = to_physical_points(cell_vertices(data.mesh, rule.cells[rule.owners]), rule.points)
    squares = np.abs(x @ [1, 1j] - patch.centre) ** 2
    found = data.mesh.comm.allreduce(
        (data.in_rough_cells(data.foundation) * rule.weights * squares).sum()
    )
    a, b = patch.a, patch.b
    assert found == approx(np.pi * a**4 / 2 if b is None else 4 * a * b * (a * a + b * b) / 3, 1e-6)
    assert (rule.weights >= 0).all()


def test_smooth_fields_and_jumps_along_edges_leave_no_cell_rough():
    fields = {
        "rigidity": "2 + sin(3*x*y)",
        "mass": "1 + (x > .5)",
        "foundation": lambda x: x[1] < 0.25,
    }
    assert not gekp.Plate(square(4), iota=0, **fields)._system.scheme.coefficients.has_rough_cells


@parallel
@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize(
    ("field", "tolerance", "frequency"),
    [("1+500*(x^2+y^2<0.01^2)", 1e-4, 1.43405), ("1+(x^2+y^2<0.16)", 3e-5, 1.277818)],
)
def test_a_mass_on_a_clamped_disc(element, field, tolerance, frequency):
    """The frequencies are those of a radial solver that breaks its polynomials at the jump."""
    plate = gekp.Plate(gekp.Outline.circle(1), iota=0, mass=field, element=element)
    modes = plate.modes(1, tolerance=tolerance)
    assert modes.reached_tolerance and modes.frequencies[0] == approx(frequency, rel=tolerance)


@parallel
@pytest.mark.parametrize("element", ELEMENTS)
def test_a_foundation_and_a_compression_on_part_of_a_beam(element):
    """The values are those of the beam's equation, solved piece by piece."""
    data = {"iota": 0, "poisson": 0, "element": element}
    plate = gekp.Plate(STRIP, supports={"left": "clamped"}, foundation="100*(0.8<x<0.9)", **data)
    modes = plate.modes(1, tolerance=1e-6)
    assert modes.reached_tolerance and modes.frequencies[0] == approx(0.973379, rel=1e-6)
    ends = {"left": "clamped", "right": "clamped"}
    plate = gekp.Plate(STRIP, supports=ends, membrane=("-(0.2<x<0.3)", 0, 0), **data)
    result = plate.buckle(1, tolerance=1e-4)
    assert result.reached_tolerance and result.load_factors[0] == approx(150.412, rel=1e-4)


def against_a_mesh_that_follows(case, element, tolerance):
    result, values, _ = case.run(tolerance, element, max_dofs=60_000)
    _, exact, scales = case.run(tolerance / 10, comm=MPI.COMM_SELF, follow=True)
    assert result.reached_tolerance
    assert (abs(values - exact) / scales).max() < min(tolerance, 2 * result.estimated_error)


@pytest.mark.parametrize("element", ["argyris", pytest.param("hu-zhang", marks=[parallel, slow])])
@pytest.mark.parametrize("field", FIELDS)
def test_each_field(element, field):
    tolerance = 1e-2 if field in FIELDS[5:] or element == "hu-zhang" else 1e-4
    against_a_mesh_that_follows(random_analysis(6, field, "modes"), element, tolerance)


@slow
@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("analysis", ["solve", "buckle", "large deflection", "pull-in"])
@pytest.mark.parametrize("field", ["residual_stress", "thickness"])
def test_each_analysis(element, analysis, field):
    against_a_mesh_that_follows(random_analysis(6, field, analysis), element, 3e-3)


@parallel
@pytest.mark.parametrize("element", ["argyris", pytest.param("hu-zhang", marks=slow)])
@pytest.mark.parametrize("form", ["formula", "ufl", "function"])
def test_a_hinge_that_no_degree_can_see_is_not_taken_for_convergence(element, form):
    """A cantilever with a load on its tip and a narrow soft band has w = ∫ (1 − x)²/D."""
    mesh = build(*grid(2, 1))
    x, (start, end, soft) = ufl.SpatialCoordinate(mesh)[0], (0.3, 0.303, 0.1)
    if form == "function":
        x = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1)))
        x.interpolate(lambda x: x[0])
        # A Function is only sampled, so its band is wide enough to be met.
        start, end, soft = 0.3, 0.45, 0.8
    rigidity = ufl.conditional(ufl.And(x > start, x < end), soft, 1.0)
    rigidity = f"1 + {soft - 1} * ({start} < x < {end})" if form == "formula" else rigidity
    data = {"poisson": 0, "supports": {line(0, 0): "clamped"}, "element": element}
    plate = gekp.Plate(mesh, iota=0, rigidity=rigidity, **data)
    result = plate.solve(line_loads={line(0, 1): 1.0}, tolerance=1e-2, max_dofs=6_000)
    exact = (1 + (1 / soft - 1) * ((1 - start) ** 3 - (1 - end) ** 3)) / 3
    assert abs(result.compliance / exact - 1) < result.estimated_error < 0.5


@parallel
@pytest.mark.parametrize("element", ELEMENTS)
def test_a_function_that_jumps_counts_in_the_estimate(element):
    mesh = gekp.read_mesh(STRIP)
    x = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.mesh, ("P", 1)))
    x.interpolate(lambda x: x[0])
    mass = ufl.conditional(x > 0.83, 2.0, 1.0)
    data = {"iota": 0, "poisson": 0, "supports": {"left": "clamped"}}
    found = gekp.Plate(mesh, mass=mass, element=element, **data).modes(1, tolerance=2e-2)
    exact = gekp.Plate(mesh, mass="1 + (x > .83)", element="argyris", **data).modes(
        1, tolerance=1e-6
    )
    assert abs(found.frequencies[0] / exact.frequencies[0] - 1) < found.estimated_error < 2e-2


@parallel
@pytest.mark.parametrize("element", ELEMENTS)
def test_a_small_patch_holds_a_free_plate_and_gives_it_mass(element):
    """The plate is all but rigid, and bounces on the patch with ω² = k/m."""
    dot = "((x - .43)^2 + (y - .52)^2 < .02^2)"
    data = {"foundation": f"4*{dot}", "mass": dot, "supports": "symmetry", "element": element}
    plate = gekp.Plate(square(2), iota=0.1, rigidity=1e3, **data)
    assert plate.modes(1).angular_frequencies[0] == approx(2, rel=1e-6)
    assert plate.solve(1.0).compliance == approx(1 / (4 * np.pi * 0.02**2), rel=1e-6)


@pytest.mark.parametrize("element", ELEMENTS)
def test_iota_that_jumps_from_zero(element):
    """More ι stiffens a plate, so the compliance lies between those of its least and its most."""
    plates = (gekp.Plate(square(6), iota=i, element=element) for i in (0.1, "0.1*(x<.43)", 0))
    stiffest, found, softest = (plate.solve().compliance for plate in plates)
    assert 1.1 * stiffest < found < 0.9 * softest


@parallel
@pytest.mark.parametrize("element", ELEMENTS)
def test_a_fixed_mesh_hints_at_a_stiffness_that_jumps_in_its_cells(element):
    across, along = (
        gekp.Plate(square(4), iota=0, rigidity=f"1 + 9*(x > {x})", element=element).solve().hint
        for x in (0.4, 0.5)
    )
    assert "jumps within its cells" in across and along is None


@parallel
def test_multigrid_takes_fields_that_jump():
    data = {"iota": 0.05, "rigidity": "1 + (x > .4)", "foundation": "1e4*(y < .33)", "refine": 1}
    direct, multigrid = (gekp.Plate(square(4), solver=s, **data) for s in ("direct", "multigrid"))
    assert multigrid.solve().compliance == approx(direct.solve().compliance, rel=1e-7)


@parallel
@pytest.mark.parametrize(
    "data",
    [
        {"thickness": "0.01 * (1 - 0.5*(0.1 < x < 0.1001))"},
        {"thickness": 0.01, "residual_stress": "1e5 * ((x - .5)^2 + (y - .1)^2 < 1e-8)"},
    ],
)
def test_a_peak_stress_in_a_tiny_patch_is_not_claimed(data):
    """The notch has over three times the root's stress, and the dot about twice."""
    plate = gekp.Plate(
        STRIP, iota=0, youngs=1e9, poisson=0, supports={"left": "clamped"}, element="auto", **data
    )
    result = plate.solve(tolerance=0.05, watch="moments", max_dofs=3000)
    assert not result.reached_tolerance or result.peak_stress.value > 1.5 * 3e4


@parallel
def test_the_sixth_order_matrix_holds_a_jump_exactly():
    """For w = x³/6, its form is ∫ ι² D."""
    plate = gekp.Plate(square(3), iota=PATCHES["disc"].formula(1, 2))
    w = gekp.Function(plate.V)
    w.interpolate(ufl.SpatialCoordinate(plate.mesh)[0] ** 3 / 6)
    x = w.x.petsc_vec
    assert x.dot(plate.A3 @ x) == approx(1 + 3 * np.pi * 0.21**2, rel=1e-8)


def test_a_callables_corners_are_found_where_they_poke_into_a_piece():
    for angle in np.linspace(0.1, 1.5, 8):
        patch = Patch(0.43 + 0.52j, 0.03, 0.02, angle)
        plate = gekp.Plate(square(3), iota=0, foundation=patch.callable(0, 1), element="argyris")
        data = plate._system.scheme.coefficients
        assert data.integral(data.foundation) == approx(4 * 0.03 * 0.02, rel=3e-6)
