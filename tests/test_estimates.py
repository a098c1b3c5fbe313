"""Each step's estimate lies between its true error and a stated multiple of it.

Every case takes more than one step, so an estimate that is too small also ends the run too soon.
"""

import numpy as np
import precise_values as precise
import pytest
from plate_tools import CENTRE, line, square

import gekp_fenicsx as gekp

pytestmark = pytest.mark.filterwarnings("ignore::gekp_fenicsx.GekpWarning")
#: The centre of the simply supported square under a unit force there, from Lévy's series
ODD = np.arange(1, 20_001, 2) * np.pi / 2
UNDER_FORCE = np.sum((np.tanh(ODD) - ODD * (1 - np.tanh(ODD) ** 2)) / ODD**3) / 16


def l_shape(element):
    outline = gekp.Outline.polygon(precise.L_SHAPE)
    return gekp.Plate(outline, iota=0, supports="clamped", element=element)


def corner(element, tolerance):
    return l_shape(element).solve(tolerance=tolerance), precise.POLYGON[2][5:]


def frequency(element, tolerance):
    return l_shape(element).modes(1, tolerance=tolerance), [precise.L_EIGENVALUE**0.5]


def load_factor(element, tolerance):
    return l_shape(element).buckle(1, tolerance=tolerance), [precise.L_LOAD_FACTOR]


def force(element, tolerance):
    plate = gekp.Plate(square(2), iota=0, supports="simply-supported", element=element)
    return plate.solve(point_loads=[(*CENTRE, 1)], tolerance=tolerance), [UNDER_FORCE]


def layer(row):
    kind, iota, deflection, compliance, _ = precise.SQUARE[row]

    def case(element, tolerance):
        plate = gekp.Plate(square(2), iota=iota, supports=kind, element=element)
        return plate.solve(probes=[CENTRE], tolerance=tolerance), [compliance, deflection]

    case.__name__ = f"{kind} layer"
    return case


def relaxed_stress(element, tolerance):
    data = {"thickness": 1, "residual_stress": 200, "supports": {"rim": "clamped"}}
    plate = gekp.Plate(gekp.Outline.annulus(0.3, 1), iota=0, element=element, **data)
    return plate.solve(tolerance=tolerance), precise.STRESSED_ANNULUS[0][2:3]


def hinged_membrane(element, tolerance):
    """A strip under tension N has the compliance 1/12N − 1/N² + 2 tanh(√N/2)/N^2.5."""
    N, hinge = 1e5, "simply-supported"
    supports = {line(0, 0): hinge, line(0, 1): hinge, "all": "symmetry"}
    plate = gekp.Plate(square(2), iota=0, membrane=(N, N, 0), supports=supports, element=element)
    return plate.solve(tolerance=tolerance), [
        1 / 12 / N - 1 / N**2 + 2 * np.tanh(N**0.5 / 2) / N**2.5
    ]


def stiffness_jump(element, tolerance):
    """A cantilever with a load on its tip has w = ∫ (1 − x)²/D."""
    data = {"rigidity": "1 + 2*(x < .37)", "poisson": 0, "supports": {"left": "clamped"}}
    plate = gekp.Plate(square(2), iota=0, element=element, **data)
    return plate.solve(line_loads={"right": 1.0}, tolerance=tolerance), [(1 + 2 * 0.63**3) / 9]


@pytest.mark.parametrize(
    ("element", "case", "tolerance", "multiple"),
    [
        ("argyris", corner, 1e-3, 4),
        ("argyris", frequency, 1e-4, 4),
        ("argyris", load_factor, 1e-3, 4),
        ("argyris", force, 1e-4, 8),
        ("argyris", layer(3), 1e-4, 30),
        ("argyris", layer(9), 1e-4, 15),
        ("argyris", relaxed_stress, 1e-4, 60),
        ("argyris", hinged_membrane, 1e-8, 30),
        ("argyris", stiffness_jump, 3e-3, 15),
        ("hu-zhang", corner, 1e-2, 5),
        ("hu-zhang", frequency, 3e-3, 5),
        ("hu-zhang", force, 1e-3, 8),
        ("hu-zhang", layer(0), 1e-2, 8),
        ("hu-zhang", layer(9), 1e-3, 10),
        ("hu-zhang", stiffness_jump, 5e-3, 15),
    ],
    ids=lambda value: getattr(value, "__name__", value),
)
def test_the_estimate_is_near_the_true_error(element, case, tolerance, multiple):
    result, exact = case(element, tolerance)
    errors = [np.abs(np.divide(step.values, exact) - 1).max() for step in result.steps]
    ratios = np.divide([step.estimated_error for step in result.steps], errors)
    assert result.reached_tolerance and len(result.steps) > 1
    assert ratios.min() >= 1 and ratios.max() <= multiple, ratios
