"""Stiffness, foundation, prestress and data that vary over the plate."""

import dolfinx
import numpy as np
import pytest
import ufl
from closeness import approx
from exact_plates import navier, navier_stiffness, wave_numbers
from plate_tools import (
    CENTRE,
    assert_close,
    build,
    grid,
    line,
    square,
    tags,
    turned_tensor,
    turning,
)
from scipy.integrate import solve_bvp

import gekp_fenicsx as gekp

NAVIER = {"supports": "doubly-simply-supported"}
ORTHOTROPIC = (3.0, 0.8, 0.25, 0.4)
PROBE = (0.3, 0.6)
METHODS = pytest.mark.parametrize(
    ("iota", "element", "n", "tolerance"), [(0.1, "hu-zhang", 32, 4e-3), (0, "argyris", 10, 1e-5)]
)


@METHODS
@pytest.mark.parametrize("angle", [0, 35])
def test_orthotropic_plate_matches_navier(angle, iota, element, n, tolerance):
    points, cells = grid(n)
    stiffness = gekp.Orthotropic(*ORTHOTROPIC, angle=angle)
    mesh = build(points @ turning(angle).T, cells)
    solution = gekp.Plate(mesh, iota=iota, rigidity=stiffness, element=element, **NAVIER).solve()
    deflection, (xx, yy, twist) = navier(PROBE, iota, d=ORTHOTROPIC)
    d11, d22, d12, d66 = ORTHOTROPIC
    moment = turned_tensor([-d11 * xx - d12 * yy, -d12 * xx - d22 * yy, -d66 * twist], angle)
    probe = turning(angle) @ PROBE
    assert solution.deflection_at(probe)[0] == approx(deflection, rel=tolerance)
    assert_close(solution.moment_at(probe)[0], moment, max(tolerance, 1e-4))


@METHODS
@pytest.mark.parametrize(
    ("foundation", "membrane"), [(2000, (0, 0)), (0, (50, 20)), (300, (-20, 5))]
)
def test_foundation_and_prestress_match_navier(foundation, membrane, iota, element, n, tolerance):
    data = {"iota": iota, "foundation": foundation}
    plate = gekp.Plate(square(n), membrane=(*membrane, 0), element=element, **data, **NAVIER)
    solution = plate.solve()
    expected, _ = navier(PROBE, membrane=membrane, **data)
    assert solution.deflection_at(PROBE)[0] == approx(expected, rel=tolerance)
    assert solution.total_reaction == approx(1, rel=1e-8)
    assert sum(solution.energy.values()) == approx(solution.compliance / 2, rel=1e-9, abs=0)


@pytest.mark.parametrize("iota", [0, 0.1])
def test_free_plate_sinks_evenly_into_its_foundation(iota):
    solution = gekp.Plate(square(4), iota=iota, supports="free", foundation=50).solve(2)
    assert solution.deflection_at([(0, 0), PROBE]) == approx(0.04, rel=1e-9)
    assert solution.reactions == approx({"foundation": 2}, rel=1e-9)


def test_energy_splits_into_classical_and_gradient_parts():
    p, q = wave_numbers()
    amplitudes = 4 * (1 - np.cos(p)) * (1 - np.cos(q)) / (p * q) / navier_stiffness(p, q, 0.2)
    total, classical = ((amplitudes**2 * navier_stiffness(p, q, i)).sum() / 8 for i in (0.2, 0))
    energy = gekp.Plate(square(32), iota=0.2, **NAVIER).solve().energy
    expected = {"classical": classical, "gradient": total - classical}
    assert energy == approx({**expected, "foundation": 0, "membrane": 0}, rel=6e-3)


def test_youngs_modulus_thickness_and_density_give_rigidity_and_mass():
    E, t, nu, rho = 7.0, 0.2, 0.25, 3.0
    common = {"iota": 0.1, "poisson": nu}
    derived = gekp.Plate(square(4), youngs=E, thickness=t, density=rho, **common)
    given = gekp.Plate(square(4), rigidity=E * t**3 / 12 / (1 - nu**2), mass=rho * t, **common)
    assert derived.modes(2).frequencies == approx(given.modes(2).frequencies, rel=1e-9)


def test_gradient_through_the_thickness_rescales_rigidity_and_iota():
    iota, t = 0.1, 0.15
    factor = 1 + 12 * iota**2 / t**2
    thick = gekp.Plate(square(8), iota=0.3, thickness=t, through_thickness=True)
    same = gekp.Plate(square(8), iota=iota / np.sqrt(factor), rigidity=factor).solve()
    solution = thick.with_iota(iota).solve()
    assert solution.compliance == approx(same.compliance, rel=1e-10, abs=0)
    assert sum(solution.energy.values()) == approx(solution.compliance / 2, rel=1e-10, abs=0)
    assert_close(solution.moment_at(PROBE), same.moment_at(PROBE), 1e-9)
    assert_close(solution.higher_moment_at(PROBE), same.higher_moment_at(PROBE), 1e-9)
    # Hooke's stress follows from the strain, so the stiffening leaves it out.
    assert_close(solution.stress_at(PROBE), 6 * same.moment_at(PROBE) / factor / t**2, 1e-9)


def test_stress_is_hookes_on_the_face_towards_positive_w():
    E, t, nu = 5.0, 0.1, 0.3
    plate = gekp.Plate(square(10), iota=0, youngs=E, thickness=t, element="argyris", **NAVIER)
    xx, yy, twist = -t / 2 * navier(PROBE, 0)[1] / (E * t**3 / 12 / (1 - nu**2))
    stress = E / (1 - nu**2) * np.array([xx + nu * yy, yy + nu * xx, (1 - nu) / 2 * twist])
    assert stress[0] > 0
    assert_close(plate.solve().stress_at(PROBE)[0], stress, 1e-4)


def beam(supports, n=32, **data):
    """A plate between two mirrors."""
    return gekp.Plate(
        square(n), supports={"top": "symmetry", "bottom": "symmetry", **supports}, **data
    )


@pytest.mark.slow
def test_smoothly_varying_data_match_an_ode_solver():
    def D(x):
        return 1 + 2 * x[0] ** 2

    def iota(x):
        return 0.1 + 0.2 * x[0]

    def k(x):
        return 400 * x[0]

    def N(x):
        return 30 - 40 * x[0]

    def equations(x, y):
        """For (D w″ − (ι²D w‴)′)″ − (N w′)′ + k w = 1, as a first-order system."""
        w, slope, curvature, higher, moment, shear = y
        x = x[None]
        third = higher / (iota(x) ** 2 * D(x))
        change = D(x) * curvature - moment
        return slope, curvature, third, change, shear + N(x) * slope, 1 - k(x) * w

    x = np.linspace(0, 1, 41)
    exact = solve_bvp(equations, lambda a, b: [*a[:3], *b[:3]], x, np.zeros((6, 41)), tol=1e-8)
    w, _, curvature, higher, *_ = exact.sol(x)
    ends = dict.fromkeys(["left", "right"], "doubly-clamped")
    solution = beam(ends, 64, iota=iota, rigidity=D, foundation=k, membrane=(N, 0, 0)).solve()
    points = np.column_stack([x, np.full_like(x, 0.4)])
    assert_close(solution.deflection_at(points), w, 3e-3)
    assert_close(solution.moment_at(points)[:, 0], -D(x[None]) * curvature, 3e-2)
    assert_close(solution.higher_moment_at(points)[:, 0, 0], -higher, 5e-2)
    assert solution.total_reaction == approx(1, rel=1e-8)


def test_stepped_cantilever_keeps_its_moment_across_the_joint():
    plate = beam({"left": "clamped"}, iota=0, rigidity=lambda x: np.where(x[0] < 0.5, 8, 1))
    solution = plate.solve(line_loads={"right": 1})
    x = np.array([0.1, 0.49, 0.5, 0.51, 0.9])
    assert solution.max_deflection == approx(7 / 24 / 8 + 1 / 24, rel=2e-3)
    assert_close(solution.moment_at(np.column_stack([x, 0 * x + 0.5]))[:, 0], x - 1, 5e-3)


def test_iota_that_is_zero_in_part():
    # Under a tip force, the curvature κ obeys κ − ι²κ″ = 1 − x for x < ½, with κ(0) = 0 and
    # κ′(½) = 0. Beyond, it is 1 − x.
    iota, x = 0.2, np.linspace(0, 0.5, 2001)
    layer = iota * np.sinh(x / iota) - np.cosh((x - 0.5) / iota)
    curvature = 1 - x + layer / np.cosh(0.5 / iota)
    tip = np.trapezoid(curvature * (1 - x), x) + 1 / 24
    plate = beam({"left": "doubly-clamped"}, iota=lambda x: iota * (x[0] < 0.5))
    assert plate.solve(line_loads={"right": 1}).max_deflection == approx(tip, rel=5e-3)


def test_iota_that_is_zero_everywhere_is_the_classical_plate():
    plate = gekp.Plate(square(4), iota=0)
    as_field = plate.with_iota(lambda x: 0 * x[0])
    assert as_field.solve().compliance == approx(plate.solve().compliance, rel=1e-10, abs=0)


@pytest.mark.parallel
@pytest.mark.parametrize("refine", [0, 1])
@pytest.mark.slow
def test_every_kind_of_field_gives_the_same_plate(refine):
    mesh = build(*grid(4))
    cell_tags = tags(mesh, 2, {3: lambda x: x[0] < 0.501})
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    function.interpolate(lambda x: np.where(x[0] < 0.5, 0.3, 0.1))
    expression = ufl.conditional(ufl.SpatialCoordinate(mesh)[0] < 0.5, 0.3, 0.1)
    fields = [lambda x: np.where(x[0] < 0.5, 0.3, 0.1), {3: 0.3, "all": 0.1}, function, expression]
    results = []
    for field in fields:
        data = {"iota": field, "rigidity": field, "cell_tags": cell_tags, "refine": refine}
        solution = gekp.Plate(mesh, supports={line(0, 0): "clamped"}, **data).solve(field)
        results.append([solution.total_load, solution.compliance, *solution.moment_at(PROBE)[0]])
    assert results[0][0] == approx(0.2, rel=1e-12)
    np.testing.assert_allclose(results, [results[0]] * 4, rtol=1e-9)


def test_varying_mass_matches_a_ritz_solution():
    p, q = (numbers.ravel() for numbers in wave_numbers(8))
    x, weights = np.polynomial.legendre.leggauss(40)
    x, sines = (x + 1) / 2, np.sin(np.outer(p, (x + 1) / 2))
    mass = (sines * weights * (0.2 + 3 * x**2)) @ sines.T * (q[:, None] == q)
    inverses = np.linalg.eigvals(mass / navier_stiffness(p, q, 0.1)).real
    plate = gekp.Plate(square(32), iota=0.1, mass=lambda x: 0.2 + 3 * x[0] ** 2, **NAVIER)
    assert plate.modes(3).angular_frequencies == approx(np.sort(inverses)[:-4:-1] ** -0.5, rel=5e-3)


def test_varying_thickness_sets_rigidity_mass_and_stress():
    def t(x):
        return 0.1 + 0.1 * x[0]

    derived = gekp.Plate(square(8), iota=0.1, poisson=0, youngs=12, density=2, thickness=t)
    given = gekp.Plate(
        square(8), iota=0.1, poisson=0, rigidity=lambda x: t(x) ** 3, mass=lambda x: 2 * t(x)
    )
    assert derived.modes(2).frequencies == approx(given.modes(2).frequencies, rel=1e-9)
    moment = given.solve().moment_at(PROBE)
    assert_close(derived.solve().stress_at(PROBE), 6 * moment / t(PROBE) ** 2, 1e-4)


def test_sweep_and_load_cases_assemble_nothing_again(monkeypatch):
    plate = gekp.Plate(square(6), iota=0.1)
    first = plate.solve()
    expected = [gekp.Plate(square(6), iota=iota).solve().compliance for iota in (0.02, 0)]
    factor = plate.ksp.getPC().handle

    def refuse(*args, **kwargs):
        raise AssertionError("a matrix was assembled again")

    monkeypatch.setattr(dolfinx.fem.petsc, "assemble_matrix", refuse)
    monkeypatch.setattr(dolfinx.fem, "assemble_matrix", refuse)
    assert plate.solve(3).compliance == approx(9 * first.compliance, rel=1e-12)
    assert plate.ksp.getPC().handle == factor
    swept = [plate.with_iota(iota).solve().compliance for iota in (0.02, 0)]
    assert swept == approx(expected, rel=1e-10, abs=0)
    # Neither the first plate nor its result is disturbed.
    assert plate.solve().compliance == approx(first.compliance, rel=1e-12)
    assert first.total_reaction == approx(1, rel=1e-10)
    assert first.deflection_at(CENTRE)[0] == approx(first.max_deflection, rel=1e-12)
