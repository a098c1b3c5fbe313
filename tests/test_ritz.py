"""The Ritz solver against closed forms, and the exact reference values against the Ritz solver."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import exact_plates
import numpy as np
import pytest
from closeness import approx
from numpy.polynomial import polynomial
from reference_values import CLASSICAL, EXACT_DISC, EXACT_EIGENVALUES, EXACT_SQUARE
from ritz import Annulus, Disc, Plate, Square, references
from ritz.shapes import FIXED_ORDERS
from scipy import linalg, optimize, special


def close(expected, rel):
    """Within a share of the largest entry, with no absolute allowance."""
    return approx(expected, rel=0, abs=rel * np.max(np.abs(expected)))


def round_moments(radial, hoop, angle):
    """(M_xx, M_yy, M_xy) of an axisymmetric deflection, from w″ and w′/r."""
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    tensor = -turn @ np.diag([radial + 0.3 * hoop, hoop + 0.3 * radial]) @ turn.T
    return tensor[[0, 1, 0], [0, 1, 1]]


@pytest.mark.parametrize("across", [0, 1])
def test_symmetry_sides_make_a_strip(across):
    sides = np.roll(["doubly-clamped"] * 2 + ["symmetry"] * 2, 2 * across)
    plate, point = Plate(Square(*sides), 0.1, degree=24), np.roll([0.2, 0.7], across)
    moments = -exact_plates.strip(0.2, 0.1, 2) * np.array([*np.roll([1, 0.3], across), 0])
    assert plate.deflection(*point).value == close(exact_plates.strip(0.2, 0.1), 1e-11)
    assert plate.moments(*point).value == close(moments, 1e-10)


@pytest.mark.parametrize(("iota", "tension"), [(0, 0), (0.1, 0), (0.1, 30)])
def test_square_matches_naviers_series(iota, tension):
    shape, membrane = Square.supported("doubly-simply-supported"), (tension, tension)
    plate = Plate(shape, iota, tension=tension, degree=26)
    w, (xx, yy, twist) = exact_plates.navier((0.3, 0.6), iota, membrane=membrane)
    assert plate.deflection(0.3, 0.6).value == close(w, 1e-7)
    moments = -np.array([xx + 0.3 * yy, yy + 0.3 * xx, 0.35 * twist])
    assert plate.moments(0.3, 0.6).value == close(moments, 2e-5)

    p, q = exact_plates.wave_numbers()
    stiffness = exact_plates.navier_stiffness(p, q, iota, membrane=membrane)
    loads = 2 * (1 - np.cos(p)) * (1 - np.cos(q)) / (p * q)
    assert plate.compliance().value == close(np.sum(loads**2 / stiffness), 1e-9)
    frequencies, factors = (
        np.sort(a, None)[:6] for a in (stiffness**0.5, stiffness / (p**2 + q**2))
    )
    assert plate.angular_frequencies(6).value == close(frequencies, 1e-11)
    assert plate.load_factors(6).value == close(factors, 1e-11)


def test_classical_squares_match_the_published_figures():
    plate, known = Plate(Square.supported("clamped"), 0, degree=30), CLASSICAL["clamped square"]
    assert plate.deflection(0.5, 0.5).value == close(known["centre_deflection"], 1e-9)
    assert plate.moments(0.5, 0.5).value[0] == close(known["centre_moment"], 1e-7)
    assert plate.moments(0, 0.5).value[0] == close(known["mid_edge_moment"], 1e-5)
    assert plate.angular_frequencies(6).value == approx(known["angular_frequencies"], rel=5e-5)
    assert plate.load_factors(1).value == approx([known["load_factor"]], rel=1e-8)
    plate = Plate(Square.supported("simply-supported"), 0, degree=26)
    known = CLASSICAL["simply supported square"]
    assert plate.deflection(0.5, 0.5).value == close(known["centre_deflection"], 1e-8)
    assert plate.moments(0.5, 0.5).value[0] == close(known["centre_moment"], 1e-5)
    free = Plate(Square(), 0, degree=20).angular_frequencies(8).value
    assert free == approx([0, 0, 0, *CLASSICAL["free square"]["angular_frequencies"]], rel=5e-5)


@pytest.mark.parametrize("iota", [0.02, 0.2, 2])
def test_disc_matches_its_closed_form(iota):
    plate = Plate(Disc("doubly-clamped"), iota)
    for r, angle in [(0, 0), (0.6, 2), (1, -0.5)]:
        point = r * np.cos(angle), r * np.sin(angle)
        w, slope, radial = (exact_plates.disc(r, iota, order) for order in range(3))
        scale = exact_plates.disc(0, iota)
        assert plate.deflection(*point).value == approx(w, abs=1e-9 * scale)
        moments = round_moments(radial, slope / r if r else radial, angle)
        assert plate.moments(*point).value == approx(moments, abs=1e-8 * scale)


def test_disc_under_tension_matches_its_closed_form():
    # w = (1 − r²)/4N + (I₀(kr) − I₀(k))/(2NkI₁(k)), with k² = N
    k, plate = 20, Plate(Disc("clamped"), 0, tension=400)
    i0, i1, i2 = special.iv([0, 1, 2], k)
    assert plate.deflection(0, 0).value == close((1 / 4 + (1 - i0) / (2 * k * i1)) / k**2, 1e-10)
    assert plate.compliance().value == close(np.pi * (1 / 8 - i2 / (2 * k * i1)) / k**2, 1e-10)


def test_clamped_disc_has_the_classical_spectra():
    plate = Plate(Disc("clamped"), 0, degree=20)
    known = CLASSICAL["clamped disc"]["angular_frequencies"]
    assert plate.angular_frequencies(6).value == approx(known, rel=5e-5)
    roots = np.sort([special.jn_zeros(abs(m) + 1, 3) for m in range(-5, 6)], None)
    assert plate.load_factors(10).value == close(roots[:10] ** 2, 1e-10)


@pytest.mark.parametrize("hole", [0, 0.3])
def test_doubly_clamped_round_plates_buckle_at_the_roots_of_bessel_determinants(hole):
    # Δ²w − ι²Δ³w + λΔw = 0 is solved by harmonic functions, and by Bessel functions of αr and,
    # modified, of βr, where λ = α² + ι²α⁴ and β² = α² + 1/ι².
    iota = 0.1

    def determinant(alpha, m):
        beta, rows = np.hypot(alpha, 1 / iota), []
        for r, n in itertools.product([1.0, hole] if hole else [1.0], range(3)):
            row = [special.poch(m - n + 1, n) * r ** (m - n) if m >= n else 0]
            row += [alpha**n * special.jvp(m, alpha * r, n), beta**n * special.ivp(m, beta * r, n)]
            if hole:
                row += [(-1) ** n * special.poch(m, n) / r ** (m + n)]
                row[-1] = row[-1] if m else [np.log(r), 1 / r, -1 / r**2][n]
                row += [alpha**n * special.yvp(m, alpha * r, n)]
                row += [beta**n * special.kvp(m, beta * r, n)]
            rows.append(row)
        return np.linalg.det(rows)

    factors, grid = [], np.arange(2.0, 14)
    for m in range(8):
        signs = np.sign([determinant(alpha, m) for alpha in grid])
        for start in grid[np.flatnonzero(np.diff(signs))]:
            alpha = optimize.brentq(determinant, start, start + 1, args=(m,))
            factors += [alpha**2 + iota**2 * alpha**4] * (2 if m else 1)
    shape = Annulus(hole, *["doubly-clamped"] * 2) if hole else Disc("doubly-clamped")
    assert Plate(shape, iota, degree=24).load_factors(7).value == close(sorted(factors)[:7], 1e-9)


def test_polar_forms_equal_the_cartesian_ones():
    # w = (r² + r⁴) cos 2θ = x² − y² + x⁴ − y⁴. The forms count the mean of cos² 2θ as 1.
    w = np.zeros((5, 5))
    w[2, 0], w[0, 2], w[4, 0], w[0, 4] = 1, -1, 1, -1
    space = list(Annulus(0.3).spaces(9, iota=1))[2]
    radial = np.linalg.lstsq(space.R(space.r), space.r**2 + space.r**4, rcond=None)[0]
    z = np.outer(space.r, np.exp(2j * np.pi * np.arange(16) / 16))

    def derivative(axes):
        series = polynomial.polyder(polynomial.polyder(w, axes.count(0)), axes.count(1), axis=1)
        return polynomial.polyval2d(z.real, z.imag, series)

    def integral(k, function):
        squares = sum(function(axes) ** 2 for axes in itertools.product([0, 1], repeat=k))
        return 2 * space.weights @ squares.mean(axis=1)

    def laplacian(axes):
        return derivative((*axes, 0, 0)) + derivative((*axes, 1, 1))

    for k in range(4):
        assert radial @ space.gradient_form(k) @ radial == close(integral(k, derivative), 1e-10)
    for k in range(2):
        assert radial @ space.laplacian_form(k) @ radial == close(integral(k, laplacian), 1e-10)


def test_classical_annulus_matches_its_closed_form():
    # No shear at the free hole a gives w = r⁴/64 − a² r² ln(r)/8 + c₀ + c₁r² + c₂ ln r.
    a = 0.3

    def terms(r):
        log = np.log(r)
        w = [r**4 / 64 - a**2 * r**2 * log / 8, 1, r**2, log]
        hoop = [r**2 / 16 - a**2 * (2 * log + 1) / 8, 0, 2, 1 / r**2]
        radial = [3 * r**2 / 16 - a**2 * (2 * log + 3) / 8, 0, 2, -1 / r**2]
        return np.array([w, radial, hoop])

    rows = np.array([terms(1)[0], [0, 1, 0.3] @ terms(1), [0, 1, 0.3] @ terms(a)])
    weights = np.append(1, np.linalg.solve(rows[:, 1:], -rows[:, 0]))
    plate = Plate(Annulus(a, outer="simply-supported"), 0)
    for r in (a, 0.65):
        w, radial, hoop = terms(r) @ weights
        point = r * np.cos(1), r * np.sin(1)
        assert plate.deflection(*point).value == close(w, 1e-10)
        assert plate.moments(*point).value == close(round_moments(radial, hoop, 1), 1e-9)


@pytest.mark.parametrize("tension", [0, 1])
def test_rigid_motions_are_the_null_space_of_the_stiffness(tension):
    pairs = list(itertools.product(FIXED_ORDERS, repeat=2))
    shapes = [Square(left=a, right=b) for a, b in pairs] + [Square(a, top=b) for a, b in pairs]
    shapes += [Annulus(0.3, *pair) for pair in pairs] + [Disc(kind) for kind in FIXED_ORDERS]
    for shape in shapes:
        plate = Plate(shape, 0.1, tension=tension)
        for space in itertools.islice(shape.spaces(6, 0.1), 3):
            values = linalg.eigvalsh(plate._stiffness(space), space.gradient_form(0))
            assert plate._rigid_motions(space) == np.sum(values < 1e-4), shape


@pytest.mark.parametrize("degree", [12, 24, 48, 96])
def test_change_covers_the_error_of_an_unresolved_layer(degree):
    value, change = Plate(Disc("doubly-clamped"), 1e-3, degree=degree).deflection(0, 0)
    assert 0 < abs(value - exact_plates.disc(0, 1e-3)) < change < 0.2 * value


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Plate(Disc("glued"), 0).compliance(), "no support"),
        (lambda: Plate(Disc("clamped"), -1), "iota ≥ 0"),
        (lambda: Plate(Disc("clamped"), 0, tension=np.nan), "tension ≥ 0"),
        (lambda: Plate(Square(), 0, degree=1000), "degree"),
        (lambda: Annulus(1), "between 0 and 1"),
        (lambda: Plate(Annulus(0.3, "clamped"), 0).deflection(0, 0), "not on"),
        (lambda: Plate(Square(left="simply-supported"), 0.1).compliance(), "without bending"),
        (lambda: Plate(Disc("symmetry"), 0, tension=1).load_factors(1), "without bending"),
        (lambda: Plate(Disc("clamped"), 0).angular_frequencies(0), "at least one"),
        (lambda: Plate(Square(), 0, degree=9).angular_frequencies(500), "raise the degree"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def cases(figures, rows, is_quick):
    return [
        pytest.param(
            figures,
            row,
            id=f"{figures.__name__}-{row[0]}-{row[1]}",
            marks=() if is_quick(row) else pytest.mark.slow,
        )
        for row in rows
    ]


@pytest.mark.parametrize(
    ("figures", "row"),
    cases(references.square_figures, EXACT_SQUARE, lambda row: row[:2] == ("bridge", 0.05))
    + cases(references.disc_figures, EXACT_DISC, lambda row: True)
    + cases(references.eigenvalue_figures, EXACT_EIGENVALUES, lambda row: False),
)
def test_exact_figures_are_regenerated_to_their_digits(figures, row):
    found = list(figures(*row))
    assert [f.rounded for f in found] == [f.reference for f in found]
    assert found and all(f.change <= 5 * 10.0**-f.digits * abs(f.value) for f in found)


@pytest.mark.slow
def test_program_prints_every_figure_without_the_package():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "ritz"],
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parent), "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        check=True,
    )
    imported = set(run.stderr.split())
    assert "numpy" in imported and not imported & {"gekp_fenicsx", "dolfinx"}
    expected = [figure for row in EXACT_SQUARE for figure in row[3:] if figure is not None]
    expected += [row[2] for row in EXACT_DISC]
    expected += [figure for row in EXACT_EIGENVALUES for figure in (*row[2], *(row[3] or ()))]
    lines = [line.split() for line in run.stdout.splitlines() if line and "reference" not in line]
    assert [float(line[3]) for line in lines] == expected
    assert [float(line[4]) for line in lines] == approx(expected, rel=5e-5)
    assert not any("differs" in line for line in lines)
