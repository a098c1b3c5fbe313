"""Recovered moments against exact solutions, up to the edges."""

import dolfinx
import numpy as np
import pytest
from closeness import approx
from exact_plates import disc, navier, strip
from plate_tools import assert_close, build, grid, line, on_circle, square

import gekp_fenicsx as gekp

STRIP = {"all": "symmetry", line(0, 0): "doubly-clamped", line(0, 1): "doubly-clamped"}


def along_x(x):
    return np.column_stack([x, np.linspace(0.2, 0.8, len(x))])


def error(actual, expected):
    return np.abs(actual - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize("jitter", [0, 0.2])
def test_moments_converge_in_a_boundary_layer(jitter):
    x, iota, errors = np.linspace(0, 1, 201), 0.1, []
    for n in (24, 48):
        solution = gekp.Plate(build(*grid(n, jitter=jitter)), iota=iota, supports=STRIP).solve()
        moment, higher = solution.moment_at(along_x(x)), solution.higher_moment_at(along_x(x))
        errors.append(
            [
                error(moment, -np.outer(strip(x, iota, 2), [1, 0.3, 0])),
                error(
                    higher,
                    -(iota**2) * np.einsum("p,c,a", strip(x, iota, 3), [1, 0.3, 0], [1, 0]).T,
                ),
            ]
        )
    coarse, fine = np.array(errors)
    assert np.all(fine < coarse / 2) and np.all(fine < [0.04, 0.1])


def test_unresolved_layer_gives_the_moment_just_outside_it():
    x = np.linspace(0, 1, 101)
    solution = gekp.Plate(build(*grid(32, jitter=0.2)), iota=1e-5, supports=STRIP).solve()
    assert_close(solution.moment_at(along_x(x))[:, 0], -(x**2 - x + 1 / 6) / 2, 2e-2)


def test_moments_on_a_disc():
    r, iota = np.linspace(0.01, 1, 100), 0.3
    solution = gekp.Plate(gekp.read_mesh("disc:32"), iota=iota).solve()
    points = r[:, None] * on_circle(90)
    slope, radial, third = (disc(r, iota, order) for order in (1, 2, 3))
    hoop = slope / r
    assert_close(solution.moment_at(points)[:, 1], -radial - 0.3 * hoop, 2e-2)
    assert_close(solution.moment_at(points)[:, 0], -hoop - 0.3 * radial, 2e-2)
    higher = -(iota**2) * (third + 0.3 * (radial - hoop) / r)
    assert_close(solution.higher_moment_at(points)[:, 1, 1], higher, 4e-2)


@pytest.mark.parametrize("iota", [0, 0.2])
def test_moments_of_a_sine_load(iota):
    plate = gekp.Plate(build(*grid(32, jitter=0.2)), iota=iota, supports="doubly-simply-supported")
    p, q = np.pi, 2 * np.pi
    solution = plate.solve(lambda x: np.sin(p * x[0]) * np.sin(q * x[1]))
    points = np.random.default_rng(0).uniform(0.1, 0.9, (200, 2))
    (sx, sy), (cx, cy) = (f(points * [p, q]).T for f in (np.sin, np.cos))
    factors = np.array([p * p + 0.3 * q * q, q * q + 0.3 * p * p, -0.7 * p * q])
    factors /= (p * p + q * q) ** 2 * (1 + iota**2 * (p * p + q * q))
    assert_close(
        solution.moment_at(points), np.transpose([sx * sy, sx * sy, cx * cy]) * factors, 1e-2
    )
    by_x, by_y = [cx * sy, cx * sy, -sx * cy], [sx * cy, sx * cy, -cx * sy]
    higher = iota**2 * np.transpose([by_x, by_y]) * np.outer(factors, [p, q])
    assert_close(solution.higher_moment_at(points), higher, 4e-2)


def test_moments_three_cells_from_a_point_load():
    load, probes = (0.5, 0.5), [(0.5 + 3 / 32, 0.5), (0.43, 0.43)]
    plate = gekp.Plate(square(32), iota=0.02, supports="doubly-simply-supported")
    curvatures = np.array([navier(probe, 0.02, load_at=load)[1] for probe in probes])
    expected = -curvatures @ [[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.35]]
    assert_close(plate.solve(point_loads=[(*load, 1)]).moment_at(probes), expected, 2e-2)


def test_moment_in_a_strip_one_cell_wide():
    points, cells = grid(32, 1)
    supports = {line(0, 0): "simply-supported", line(0, 1): "simply-supported"}
    solution = gekp.Plate(build(points / [1, 32], cells), iota=0, supports=supports).solve()
    x = np.linspace(0, 1, 23)
    assert_close(solution.moment_at(np.column_stack([x, x / 32]))[:, 0], x * (1 - x) / 2, 1e-2)


@pytest.mark.parallel
def test_fields_hold_the_values_at_the_vertices():
    solution = gekp.Plate(build(*grid(3, jitter=0.2)), iota=0.2, thickness=0.1).solve()
    assert solution.field_names == ["deflection", "slope", "moment", "higher_moment", "stress"]
    comm = solution.mesh.comm
    for name in solution.field_names:
        field = solution.field(name)
        assert isinstance(field, dolfinx.fem.Function)
        points = np.vstack(comm.allgather(field.function_space.tabulate_dof_coordinates()))
        probed = getattr(solution, f"{name}_at")(points).ravel()
        assert np.concatenate(comm.allgather(field.x.array)) == approx(probed, rel=1e-9, abs=1e-14)
