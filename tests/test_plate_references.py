"""Uniform plates against exact and published values."""

import functools

import numpy as np
import pytest
from closeness import approx
from plate_tools import CENTRE, square
from reference_values import CLASSICAL, EXACT_DISC, EXACT_EIGENVALUES, EXACT_SQUARE, SUPPORTS

import gekp_fenicsx as gekp


@functools.lru_cache(maxsize=1)
def fine_plate(mesh, supports):
    """Consecutive rows share its matrices."""
    return gekp.Plate(gekp.read_mesh(mesh), iota=0, supports=SUPPORTS[supports])


@pytest.mark.parametrize(("supports", "iota", "point", "deflection", "moment"), EXACT_SQUARE)
def test_square(supports, iota, point, deflection, moment):
    solution = fine_plate("square:64", supports).with_iota(iota).solve()
    assert solution.deflection_at(point)[0] == approx(deflection, rel=4e-3)
    assert solution.total_reaction == approx(1, rel=1e-8)
    if moment is not None:
        assert solution.moment_at(point)[0, 0] == approx(moment, rel=5e-3)


@pytest.mark.parametrize("row", [row for row in EXACT_SQUARE if row[1] == 0.2], ids=lambda r: r[0])
def test_deflection_is_second_order(row):
    supports, iota, point, deflection, _ = row
    coarse, fine = (
        gekp.Plate(square(n), iota=iota, supports=SUPPORTS[supports]).solve().deflection_at(point)
        for n in (16, 32)
    )
    assert np.log2((coarse - deflection) / (fine - deflection))[0] == approx(2, abs=0.2)


@pytest.mark.parametrize(("support", "iota", "deflection"), sorted(EXACT_DISC))
@pytest.mark.slow
def test_disc(support, iota, deflection):
    solution = fine_plate("disc:64", support).with_iota(iota).solve()
    assert solution.deflection_at([0, 0])[0] == approx(deflection, rel=3e-3)
    assert solution.total_reaction == approx(solution.total_load, rel=1e-8)


@pytest.mark.parametrize(("supports", "iota", "frequencies", "factors"), EXACT_EIGENVALUES)
@pytest.mark.slow
def test_eigenvalues(supports, iota, frequencies, factors):
    plate = fine_plate("square:64", supports).with_iota(iota)
    assert plate.modes().angular_frequencies == approx(frequencies, rel=3e-3, abs=0)
    if factors is not None:
        assert plate.buckle(2).load_factors == approx(factors, rel=3e-3)


def test_classical_clamped_square():
    plate, known = fine_plate("square:64", "clamped"), CLASSICAL["clamped square"]
    solution = plate.solve()
    centre, left, bottom = solution.moment_at([CENTRE, (0, 0.5), (0.5, 0)])
    assert solution.max_deflection == approx(known["centre_deflection"], rel=2e-3)
    assert centre[:2] == approx(known["centre_moment"], rel=2e-3)
    assert [left[0], bottom[1]] == approx([known["mid_edge_moment"]] * 2, rel=1e-2)
    assert plate.modes().angular_frequencies == approx(known["angular_frequencies"], rel=3e-3)
    assert plate.buckle(1).load_factors[0] == approx(known["load_factor"], rel=3e-3)


def test_classical_simply_supported_square():
    plate, known = fine_plate("square:64", "simply-supported"), CLASSICAL["simply supported square"]
    solution = plate.solve()
    assert solution.max_deflection == approx(known["centre_deflection"], rel=2e-3)
    assert solution.moment_at(CENTRE)[0, :2] == approx(known["centre_moment"], rel=2e-3)
    pressed = plate.solve(point_loads=[(*CENTRE, 1)])
    assert pressed.max_deflection == approx(known["centre_deflection_under_point_load"], rel=2e-3)


def test_classical_free_square():
    expected = (0, 0, 0, *CLASSICAL["free square"]["angular_frequencies"])
    modes = fine_plate("square:64", "free").modes(8)
    assert modes.angular_frequencies == approx(expected, rel=3e-3, abs=0)


@pytest.mark.slow
def test_classical_clamped_disc():
    expected = CLASSICAL["clamped disc"]["angular_frequencies"]
    assert fine_plate("disc:64", "clamped").modes().angular_frequencies == approx(
        expected, rel=3e-3
    )


def test_argyris_clamped_square():
    plate, known = gekp.Plate(square(16), iota=0, element="argyris"), CLASSICAL["clamped square"]
    solution = plate.solve()
    moments = solution.moment_at([CENTRE, (0, 0.5)])[:, 0]
    assert solution.max_deflection == approx(known["centre_deflection"], rel=1e-6)
    assert moments == approx([known["centre_moment"], known["mid_edge_moment"]], rel=1e-4)
    assert plate.modes().angular_frequencies == approx(known["angular_frequencies"], rel=5e-5)
    assert plate.buckle(1).load_factors[0] == approx(known["load_factor"], rel=1e-6)


def test_argyris_simply_supported_square():
    plate = gekp.Plate(square(16), iota=0, element="argyris", supports="simply-supported")
    known = CLASSICAL["simply supported square"]
    assert plate.solve().max_deflection == approx(known["centre_deflection"], rel=1e-6)
    pressed = plate.solve(point_loads=[(*CENTRE, 1)])
    assert pressed.max_deflection == approx(known["centre_deflection_under_point_load"], rel=1e-3)


def test_argyris_free_square():
    modes = gekp.Plate(square(8), iota=0, element="argyris", supports="free").modes(8)
    expected = (0, 0, 0, *CLASSICAL["free square"]["angular_frequencies"])
    assert modes.angular_frequencies == approx(expected, rel=5e-5, abs=0)


@pytest.mark.parametrize(("support", "iota", "deflection"), EXACT_DISC[:2])
def test_argyris_disc(support, iota, deflection):
    plate = gekp.Plate(gekp.read_mesh("disc:16"), iota=iota, element="argyris", supports=support)
    assert plate.solve().max_deflection == approx(deflection, rel=3e-3)
