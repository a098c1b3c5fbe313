"""What must not change a result: position, units, numbering and the number of ranks."""

from mpi4py import MPI

import numpy as np
import pytest
from closeness import approx
from hypothesis import given
from hypothesis import strategies as st
from plate_tools import (
    CENTRE,
    arrays,
    assert_close,
    build,
    fan,
    grid,
    line,
    on_circle,
    square,
    tags,
    turned_tensor,
    turning,
)

import gekp_fenicsx as gekp

PROBES = np.array([(0.31, 0.57), CENTRE, (1.0, 0.83)])
METHODS = [{"iota": 0.15}, {"iota": 0}, {"iota": 0, "element": "argyris"}]


def mixed_plate(iota, *, angle=0, shift=0, length=1, force=1, shuffle=False, **options):
    """The results of a plate with some of everything, turned and scaled back."""

    def place(points):
        return length * (np.asarray(points) @ turning(angle).T + shift)

    def side(axis, value):
        return lambda x: abs((x[:2].T / length - shift) @ turning(angle)[:, axis] - value) < 1e-6

    points, cells = grid(4, jitter=0.2)
    kinds = {(0, 0): "doubly-clamped", (1, 0): "simply-supported", (1, 1): "symmetry"}
    plate = gekp.Plate(
        build(place(points), cells, shuffle=shuffle),
        iota=iota * length,
        rigidity=gekp.Orthotropic(*force * length * np.array([2, 1, 0.3, 0.4]), angle=angle + 10),
        supports={side(*where): kind for where, kind in kinds.items()},
        point_supports=place([(0.8, 0.65)]),
        foundation=30 * force / length**3,
        membrane=turned_tensor([-2, 1, 0.5], angle) * force / length,
        mass=force / length**3,
        **options,
    )
    solution = plate.solve(
        force / length**2,
        point_loads=[(*place((0.4, 0.3)), force)],
        line_loads={side(0, 1): force / length},
    )
    probes = place(PROBES)
    return [
        solution.deflection_at(probes) / length,
        solution.slope_at(probes) @ turning(angle),
        turned_tensor(solution.moment_at(probes), -angle) / force,
        np.array(list(solution.reactions.values())) / force,
        plate.modes(2).angular_frequencies,
        plate.buckle(1).load_factors,
    ]


def assert_same(results, expected, tolerance=1e-9):
    for result, value in zip(results, expected, strict=True):
        assert_close(result, value, tolerance)


@given(
    method=st.sampled_from(METHODS),
    angle=st.floats(0, 360),
    shift=st.floats(-100, 100),
    length=st.floats(-9, 6).map(lambda power: 10**power),
    force=st.floats(-12, 12).map(lambda power: 10**power),
    shuffle=st.booleans(),
)
@pytest.mark.slow
def test_position_units_and_numbering_change_nothing(method, **changes):
    assert_same(mixed_plate(**method, **changes), mixed_plate(**method))


@pytest.mark.parametrize("refine", [0, 1])
@pytest.mark.parametrize("method", METHODS)
def test_plate_a_million_sides_from_the_origin(method, refine):
    far = mixed_plate(**method, angle=30, shift=1e6, refine=refine)
    # Its coordinates have only ten digits left.
    assert_same(far, mixed_plate(**method, refine=refine), 1e-7)


def test_micro_plate_in_metres_and_in_micrometres():
    points, cells = grid(8)
    results = []
    for metre in (1, 1e6):
        plate = gekp.Plate(
            build(20e-6 * metre * points, cells),
            iota=1e-6 * metre,
            youngs=169e9 / metre**2,
            thickness=1e-7 * metre,
            density=2330 / metre**4,
            through_thickness=True,
        )
        solution = plate.solve(1e3 / metre**2)
        stress = solution.stress_at([6e-6 * metre, 9e-6 * metre]) * metre**2
        results.append([solution.max_deflection / metre, stress, plate.modes(3).frequencies])
    assert_same(*results)


@given(angle=st.floats(0, 360), method=st.sampled_from(METHODS))
@pytest.mark.slow
def test_turned_disc_is_refined_and_supported_alike(angle, method):
    points, cells = arrays(gekp.read_mesh("disc:4", MPI.COMM_SELF).mesh)
    plain, turned = (
        gekp.Plate(build(x, cells), supports="doubly-simply-supported", refine=1, **method).solve()
        for x in (points, points @ turning(angle))
    )
    assert turned.compliance == approx(plain.compliance, rel=1e-9)


def on_ranks(comm, **options):
    """The results of a slanted plate with an inner line, on a communicator."""
    points, cells = grid(4, jitter=0.2)
    layout = {name: options.pop(name) for name in ("ghosts", "shuffle")}
    mesh = build(points @ [[1, 0], [0.3, 1]], cells, comm, **layout)
    edges = {1: line(1, 0.5), 2: lambda x: np.isclose(x[0], 0.3 * x[1]), 3: line(1, 0)}
    plate = gekp.Plate(
        mesh,
        facet_tags=tags(mesh, 1, edges),
        supports={2: "doubly-simply-supported", 3: "symmetry"},
        point_supports=[(1.1, 0.7)],
        **options,
    )
    # At a vertex, on an edge and inside a cell
    forces = [(0.65, 0.5, 1), (0.7, 0.5, 2), (0.6, 0.8, 3)]
    solution = plate.solve(-1, point_loads=forces, line_loads={1: 0.5})
    assert [solution.total_load, solution.total_reaction] == approx([5.5, 5.5], rel=1e-9)
    probes = [(0.65, 0.5), (0.4, 0.2), (1.3, 1)]
    return [
        solution.max_deflection,
        solution.deflection_at(probes),
        solution.moment_at(probes),
        solution.higher_moment_at(probes),
        list(solution.reactions.values()),
        list(solution.energy.values()),
        plate.corners,
    ]


@pytest.mark.parallel
@pytest.mark.parametrize(
    "options",
    [
        {"iota": 0.15, "ghosts": True, "shuffle": False},
        {"iota": 0.15, "ghosts": False, "shuffle": True, "interpolation": "averaged"},
        {"iota": 0.01, "ghosts": True, "shuffle": True, "refine": 1},
        {"iota": 0, "ghosts": False, "shuffle": True, "element": "argyris"},
    ],
)
def test_ranks_change_nothing(options):
    serial = on_ranks(MPI.COMM_SELF, **{**options, "shuffle": False})
    assert_same(on_ranks(MPI.COMM_WORLD, **options), serial)


@pytest.mark.parallel
def test_two_triangles_may_leave_a_rank_empty():
    results = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        plate = gekp.Plate(square(1, comm), iota=0.1, supports={"left": "clamped"})
        solution = plate.solve(-1)
        assert solution.max_deflection < 0 and solution.total_reaction == approx(-1)
        probed = [solution.deflection_at(PROBES), solution.moment_at(PROBES)]
        results.append([*probed, plate.modes(1).frequencies])
    assert_same(*results)


@pytest.mark.parallel
def test_ranks_fit_and_support_a_curve_alike():
    half_disc = fan(on_circle(np.arange(0, 181, 15)))
    supports = {"all": "simply-supported", line(1, 0): "symmetry"}
    plates = (
        gekp.Plate(build(*half_disc, comm, ghosts=False), iota=0.1, supports=supports, refine=1)
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    shared, serial = (plate.solve().compliance for plate in plates)
    assert shared == approx(serial, rel=1e-9)


@pytest.mark.parallel
def test_ranks_find_the_same_buckling_load():
    shared, serial = (
        gekp.Plate(square(3, comm), iota=0.1, membrane=(-1, 0.2, 0.5)).buckle(1).load_factors
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    assert shared == approx(serial, rel=1e-9)
