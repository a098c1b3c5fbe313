"""The high-order scheme on a fixed mesh, against closed forms and series."""

from mpi4py import MPI

import exact_plates
import numpy as np
import pytest
import ufl
from closeness import approx
from plate_tools import CENTRE, build, grid, line, square, turning
from precise_values import DISC

import gekp_fenicsx as gekp

pytestmark = pytest.mark.parallel
STRIP = {line(0, 0): "doubly-clamped", line(0, 1): "doubly-clamped", "all": "symmetry"}


def argyris(mesh, degree=7, **options):
    return gekp.Plate(mesh, element="argyris", degree=degree, **options)


@pytest.mark.parametrize("degree", [5, 6])
def test_the_error_in_energy_falls_at_the_optimal_rate(degree):
    x, weights = np.polynomial.legendre.leggauss(30)
    exact = weights / 2 @ [exact_plates.strip((s + 1) / 2, 0.3) for s in x]
    errors = [
        argyris(square(n), degree, iota=0.3, supports=STRIP).solve().compliance / exact - 1
        for n in (3, 6)
    ]
    assert np.log2(abs(errors[0] / errors[1])) > 2 * (degree - 2) - 0.5


def test_a_disc_converges_at_high_order():
    (row,) = [row for row in DISC if row[:2] == ("simply-supported", 0.2)]
    mesh = gekp.read_mesh("disc:4")
    solution = argyris(mesh, iota=0.2, supports="simply-supported").solve()
    assert [*solution.deflection_at([0, 0]), solution.compliance] == approx(row[3:5], rel=1e-7)
    classical = argyris(gekp.read_mesh("disc:16"), 5, iota=0, supports="clamped").solve()
    assert classical.deflection_at([0, 0]) == approx(1 / 64, rel=1e-9)


def test_orthotropy_foundation_and_prestress_match_naviers_series():
    d, point = (4, 1, 0.3, 0.5), (0.37, 0.61)
    data = {"iota": 0.2, "foundation": 150, "supports": "doubly-simply-supported"}
    plate = argyris(square(4), rigidity=gekp.Orthotropic(*d), membrane=(30, -8, 0), **data)
    x, y = ufl.SpatialCoordinate(plate.mesh)
    solution = plate.solve(ufl.sin(np.pi * x) * ufl.sin(2 * np.pi * y))
    # The series meets the natural conditions only if they are those of a prescribed ∂nn w.
    stiffness = exact_plates.navier_stiffness(np.pi, 2 * np.pi, 0.2, d, 150, (30, -8))
    shape = np.sin(np.pi * point[0]) * np.sin(2 * np.pi * point[1])
    assert solution.deflection_at([point]) == approx(shape / stiffness, rel=1e-6)
    assert sum(solution.energy.values()) == approx(solution.compliance / 2, rel=1e-9, abs=0)


def test_prescribed_data_reproduce_a_polynomial():
    mesh = build(*grid(3, jitter=0.25))
    x, y = ufl.SpatialCoordinate(mesh)
    exact = x**4 * y + 0.3 * y**3 - x * y
    plate = argyris(mesh, 5, iota=0.1, supports=gekp.Support("doubly-clamped", exact))
    found = plate.solve(24 * y).deflection_at([(0.4, 0.7)])
    assert found == approx(0.4**4 * 0.7 + 0.3 * 0.7**3 - 0.28, rel=1e-10)


def test_point_supports_and_line_loads_balance():
    props = [(0.1, 0.1), (0.9, 0.15), (0.45, 0.8)]
    plate = argyris(square(3), iota=0.1, supports="free", point_supports=props)
    solution = plate.solve(1.0, line_loads={"right": 2.0})
    statics = np.linalg.solve(np.vstack([np.ones(3), np.transpose(props)]), [3, 2.5, 1.5])
    assert [solution.reactions[point] for point in props] == approx(statics, rel=1e-8)


def test_turning_scaling_and_renumbering_change_nothing():
    points, cells = grid(3, jitter=0.25)
    probe, size = np.array([[0.4, 0.55]]), 1e-5
    first = argyris(build(points, cells, MPI.COMM_SELF), iota=0.1, supports="simply-supported")
    mesh = build(size * points @ turning(35).T + 3 * size, cells, ghosts=False, shuffle=True)
    second = argyris(mesh, iota=0.1 * size, supports="simply-supported", rigidity=size**4)
    moved = second.solve().deflection_at(size * probe @ turning(35).T + 3 * size)
    assert moved == approx(first.solve().deflection_at(probe), rel=1e-9)


def test_a_rank_without_cells():
    solution = argyris(square(1), 10, iota=0.3, supports=STRIP).solve()
    assert solution.deflection_at([CENTRE]) == approx(exact_plates.strip(0.5, 0.3), rel=1e-5)
    assert solution.peak_moment.x == approx(0.5, abs=1e-2)


@pytest.mark.parametrize("degree", [6, 9])
@pytest.mark.slow
def test_users_spaces_hold_the_polynomials_of_their_degree(degree):
    mesh = build(*grid(2, jitter=0.2), shuffle=True)
    x, y = ufl.SpatialCoordinate(mesh)
    exact = (x - 0.7 * y + 0.1) ** degree
    u = gekp.interpolate(gekp.functionspace(mesh, "Argyris", degree=degree), exact)
    assert max(gekp.broken_norms(u - exact)) < 1e-9
