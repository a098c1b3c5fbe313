"""Vibration and buckling."""

import numpy as np
import pytest
from closeness import approx
from exact_plates import navier_stiffness, wave_numbers
from plate_tools import assert_close, build, grid, square, turned_tensor, turning
from scipy.linalg import eigh

import gekp_fenicsx as gekp

NAVIER = {"supports": "doubly-simply-supported"}
METHODS = pytest.mark.parametrize(
    ("iota", "element", "n", "tolerance"), [(0.05, "hu-zhang", 32, 8e-3), (0, "argyris", 10, 1e-5)]
)


def lowest(values, count):
    return np.sort(values[values > 0])[:count]


@METHODS
@pytest.mark.parametrize("membrane", [(40, 10), (-25, 0)])
def test_prestressed_vibration_matches_navier(membrane, iota, element, n, tolerance):
    data = {"iota": iota, "foundation": 200}
    plate = gekp.Plate(
        square(n), membrane=(*membrane, 0), mass=2, element=element, **data, **NAVIER
    )
    squares = navier_stiffness(*wave_numbers(), membrane=membrane, **data) / 2
    modes = plate.modes(4)
    assert modes.angular_frequencies == approx(np.sqrt(lowest(squares, 4)), rel=tolerance)
    assert modes.frequencies == approx(modes.angular_frequencies / 2 / np.pi)


@METHODS
@pytest.mark.parametrize("membrane", [(-1, 0), (-1, 0.55), (-2, -2)])
def test_buckling_matches_navier(membrane, iota, element, n, tolerance):
    plate = gekp.Plate(square(n), iota=iota, membrane=(*membrane, 0), element=element, **NAVIER)
    p, q = wave_numbers()
    factors = -navier_stiffness(p, q, iota) / (membrane[0] * p**2 + membrane[1] * q**2)
    assert plate.buckle(3).load_factors == approx(lowest(factors, 3), rel=tolerance)


def shear_factor(iota, count=24):
    """By the Ritz method with products of sines."""
    p, q = (numbers.ravel() for numbers in wave_numbers(count))

    def cosine_times_sine(k):
        odd = np.rint((k + k[:, None]) / np.pi) % 2 == 1
        return odd * 2 * k * k[:, None] / np.where(odd, k**2 - k[:, None] ** 2, 1)

    half = cosine_times_sine(p) * cosine_times_sine(q).T
    stiffness = np.diag(navier_stiffness(p, q, iota) / 4)
    return 1 / eigh(-half - half.T, stiffness, eigvals_only=True)[-1]


@METHODS
@pytest.mark.parametrize("sign", [1, -1])
def test_shear_buckling(sign, iota, element, n, tolerance):
    plate = gekp.Plate(square(n), iota=iota, membrane=(0, 0, sign), element=element, **NAVIER)
    buckling = plate.buckle(1)
    assert buckling.load_factors[0] == approx(shear_factor(iota), rel=max(tolerance, 3e-5))
    # The crest runs along the diagonal that is in tension.
    rising, falling = buckling.shapes[0].deflection_at([(0.3, 0.3), (0.3, 0.7)])
    assert sign * (rising - falling) > 0.3


def test_membrane_forces_turn_with_the_plate():
    (points, cells), forces = grid(6), (-1, 0.3, 0.5)
    plain, turned = (
        gekp.Plate(build(points @ turning(a).T, cells), iota=0.1, membrane=turned_tensor(forces, a))
        for a in (0, 25)
    )
    assert turned.buckle(3).load_factors == approx(plain.buckle(3).load_factors, rel=1e-9)


def test_column_buckles_under_its_own_weight():
    supports = {"left": "clamped", "top": "symmetry", "bottom": "symmetry"}
    column = gekp.Plate(square(24), iota=0, supports=supports, membrane=(lambda x: x[0] - 1, 0, 0))
    # Greenhill: 9j²/4, where j is the first zero of the Bessel function of order −1/3.
    assert column.buckle(1).load_factors[0] == approx(7.837347, rel=2e-3)


def test_mode_shapes_are_scaled_to_one():
    shape = gekp.Plate(square(16), iota=0.1, **NAVIER).modes(1).shapes[0]
    points = np.array([(0.5, 0.5), (0.2, 0.7)])
    sines = np.sin(np.pi * points).prod(axis=1)
    assert shape.max_deflection == approx(1)
    assert shape.deflection_at(points) == approx(sines, rel=2e-3)
    assert_close(shape.moment_at(points)[:, 0], 1.3 * np.pi**2 * sines, 1e-2)


def separate_squares(count, n=4):
    points, cells = grid(n)
    return build(
        np.vstack([points + np.array([2 * k, 0]) for k in range(count)]),
        np.vstack([cells + k * len(points) for k in range(count)]),
    )


@pytest.mark.parametrize("iota", [0, 0.1])
def test_every_copy_of_a_repeated_eigenvalue_is_found(iota):
    one, four = (gekp.Plate(separate_squares(count), iota=iota) for count in (1, 4))
    expected = np.repeat(one.modes(2).angular_frequencies, 4)[:6]
    assert four.modes(6).angular_frequencies == approx(expected, rel=1e-9)
    assert four.buckle(4).load_factors == approx([one.buckle(1).load_factors[0]] * 4, rel=1e-9)


def test_disc_has_pairs_of_modes():
    frequencies = gekp.Plate(gekp.read_mesh("disc:6"), iota=0.1).modes(5).angular_frequencies
    assert frequencies[[2, 4]] == approx(frequencies[[1, 3]], rel=1e-9)
    assert frequencies[3] > 1.2 * frequencies[2] > 1.44 * frequencies[0]


@pytest.mark.parametrize("method", [{"iota": 0.1}, {"iota": 0, "element": "argyris"}])
@pytest.mark.parametrize(
    ("data", "rigid"),
    [
        ({"supports": "free"}, 3),
        ({"supports": {"left": "doubly-simply-supported"}}, 1),
        ({"supports": {"left": "symmetry"}}, 2),
        ({"supports": "symmetry"}, 1),
        ({"supports": {}, "point_supports": [(0.3, 0.4)]}, 2),
        ({"supports": {}, "point_supports": [(0, 0.1), (0.3, 0.4), (0.6, 0.7)]}, 1),
        ({"supports": "free", "membrane": (1, 0, 0)}, 2),
        ({"supports": "free", "membrane": (1, 2, 0)}, 1),
        ({"supports": {"left": "simply-supported"}, "membrane": (0, 1, 0)}, 1),
    ],
)
def test_mechanisms_are_rigid_modes_and_cannot_be_loaded(data, rigid, method):
    plate = gekp.Plate(square(3), **data, **method)
    frequencies = plate.modes(4).angular_frequencies
    assert np.all(frequencies[:rigid] == 0) and np.all(frequencies[rigid:] > 1)
    with pytest.raises(gekp.InputError, match=rf"can move without bending \({rigid} rigid"):
        plate.solve()


def test_tension_holds_a_hinged_plate():
    plate = gekp.Plate(
        square(4), iota=0.1, supports={"left": "simply-supported"}, membrane=(5, 0, 0)
    )
    assert plate.solve(line_loads={"right": 1}).deflection_at([1, 0.3])[0] == approx(1 / 5)


def test_free_plate_bounces_on_its_foundation():
    modes = gekp.Plate(square(4), iota=0.1, supports="free", foundation=18, mass=2).modes(3)
    assert modes.angular_frequencies == approx([3] * 3, rel=1e-9)


@pytest.mark.parallel
def test_loose_piece():
    plate = gekp.Plate(
        separate_squares(2, 2), iota=0.1, supports={lambda x: x[0] < 0.01: "clamped"}
    )
    for analysis in (plate.solve, plate.buckle):
        with pytest.raises(gekp.InputError, match="3 rigid motions; the mesh has 2 separate"):
            analysis()


def test_loose_piece_still_has_modes():
    plate = gekp.Plate(separate_squares(2), iota=0.1, supports={lambda x: x[0] < 0.01: "clamped"})
    held = gekp.Plate(square(4), iota=0.1, supports={"left": "clamped"}).modes(2)
    expected = [0, 0, 0, *held.angular_frequencies]
    assert plate.modes(5).angular_frequencies == approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("iota", [0, 0.1])
def test_singular_mass_gives_no_spurious_frequency(iota):
    plate = gekp.Plate(square(2), iota=iota)
    frequencies = plate.modes(3).angular_frequencies
    assert frequencies[0] > 30 and frequencies[-1] < 1000
    with pytest.raises(gekp.InputError, match="only 3 of the 4 eigenvalues"):
        plate.modes(4)


@pytest.mark.parametrize("iota", [0, 0.1])
def test_prestress_beyond_buckling_is_refused(iota):
    factor = gekp.Plate(square(6), iota=iota, membrane=(-1, 0, 0.5)).buckle(1).load_factors[0]
    forces = factor * np.array([-1, 0, 0.5])
    below, beyond = (gekp.Plate(square(6), iota=iota, membrane=k * forces) for k in (0.999, 1.001))
    assert 0 < below.modes(1).angular_frequencies[0] < 5
    for analysis in (beyond.solve, beyond.modes):
        with pytest.raises(gekp.InputError, match="beyond buckling"):
            analysis()
    assert beyond.buckle(1).load_factors[0] == approx(1 / 1.001, rel=1e-9)


@pytest.mark.parametrize("membrane", [(-1e-3, 0, 0), (0, 0, 1e-3), (-1e-6, 0, 0), (-50, -50, 0)])
def test_any_compression_topples_a_free_plate(membrane):
    with pytest.raises(gekp.InputError, match="beyond buckling"):
        gekp.Plate(square(4), iota=0.1, supports="free", membrane=membrane).modes()


@pytest.mark.parametrize("membrane", [(1, 1, 0), (1, 0, 0), (1, 1, 1), (0, 0, 0)])
def test_tension_cannot_buckle(membrane):
    with pytest.raises(gekp.InputError, match="cannot buckle"):
        gekp.Plate(square(4), iota=0.1, membrane=membrane).buckle()
