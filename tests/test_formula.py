"""Formulas mean what they mean in mathematics, or are refused with a hint."""

import math
import random

import numpy as np
import pytest
from closeness import approx

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.formula import MAX_LENGTH, MAX_NESTING, parse_formula

pytestmark = pytest.mark.filterwarnings("error")

POINTS = np.array([[0.1, 0.3, 0.9], [0.7, -0.2, 0.4], [5.0, 5.0, 5.0]])
x, y, _ = POINTS
CONSTANTS = {
    "-1e3": -1000,
    " .5E+1 ": 5,
    "2.": 2,
    "010": 10,
    "-2^2": -4,
    "2^3^2": 512,
    "2**-1*4": 2,
    "1 + 2*3^2": 19,
    "8/4/2 - 1 - 1": -1,
    "2*-3 - -1": -5,
    "1 + 1 < 3": 1,
    "3 > 2 > 1": 1,
    "(1 <= 1) + (1 >= 1) + (1 < 1)": 2,
    "−2×π": -2 * math.pi,
    "ln(e) + log(e^2) + log10(1000)": 6,
    "min(3, 1, 2) + max(1, 2, 7, 3)": 8,
    "atan2(1, -1)": 0.75 * math.pi,
    "abs(-3) * sign(-2)": -3,
}
FIELDS = {
    "x": x,
    "x^2": x**2,
    "sin(pi*x)*y**2": np.sin(np.pi * x) * y**2,
    "exp(-x^2-y^2)": np.exp(-(x**2) - y**2),
    "1e3*(0.2 < x < 0.5)": [0, 1000, 0],
    "(x > 0.2) - (y > 0)": [-1, 1, 0],
    "0*x + 2": [2, 2, 2],
    "1/(x - 0.3)": [-5, np.inf, 1 / 0.6],
    "sqrt(y) > 0": [1, np.nan, 1],
    "max(sqrt(y), 1)": [1, np.nan, 1],
}
REFUSED = {
    "0,3": "decimals with a point",
    "sin(0,3)": "one argument, not 2",
    "atan2(x)": "two arguments",
    "2x": r"character 2.*2\*x",
    "2e": "operator",
    "1 000": "operator",
    "x(y)": "operator",
    "1.2.3": "operator",
    "z": "unknown name 'z'.*x, y, pi",
    "Sin(x)": "did you mean 'sin'",
    "nan": "unknown name",
    "sin x": "needs brackets",
    "x[0]": "x and y",
    "x²": r"x\^2",
    "x == 1": "compare with",
    "x > 0 and y > 0": "arithmetic",
    "(x": "closing bracket",
    "x)": "opening bracket",
    "x +": "at its end",
    "": "at its end",
    "__import__('os')": "unknown name",
    "x.real": "unexpected",
    "1e999*x": "too large",
    "9**9**9": "not a finite number",
    "1/0": "not a finite number",
    "(-8)^(1/3)": "not a finite number",
}


@pytest.mark.parametrize("text", CONSTANTS)
def test_constant(text):
    formula = parse_formula(text)
    assert formula.constant == approx(CONSTANTS[text], rel=1e-15)
    assert formula(POINTS).tolist() == [formula.constant] * 3
    assert str(formula) == text


@pytest.mark.parametrize("text", FIELDS)
def test_field(text):
    formula = parse_formula(text)
    assert formula.constant is None
    for points in POINTS, POINTS[:2]:
        np.testing.assert_allclose(formula(points), FIELDS[text], rtol=1e-14)
        assert not np.shares_memory(formula(points), points)
    assert formula(np.empty((3, 0))).shape == (0,)


@pytest.mark.parametrize("name", "sin cos tan asin acos atan sinh cosh tanh exp log sqrt".split())
def test_function(name):
    expected = [getattr(math, name)(value) for value in x]
    np.testing.assert_allclose(parse_formula(f"{name}(x)")(POINTS), expected, rtol=1e-14)


@pytest.mark.parametrize("text", REFUSED)
def test_refused(text):
    with pytest.raises(InputError, match=REFUSED[text]):
        parse_formula(text)


def test_limits():
    terms = MAX_LENGTH // 2
    np.testing.assert_allclose(parse_formula("+x" * terms)(POINTS), terms * x)
    with pytest.raises(InputError, match="limit is 100,000"):
        parse_formula("+x" * (terms + 1))
    for opening, closing in ("(", ")"), ("abs(", ")"), ("1^", ""):
        assert parse_formula(opening * MAX_NESTING + "1" + closing * MAX_NESTING).constant == 1
        with pytest.raises(InputError, match="limit of 100"):
            parse_formula(opening * (MAX_NESTING + 1) + "1" + closing * (MAX_NESTING + 1))


def test_mutated_formula_gives_values_or_an_input_error():
    rng = random.Random(0)
    pieces = [*"xye()+-*/^<>=,.09 \n\0π²٣\udc80", "**", "min(", "1e308", ""]
    for _ in range(3000):
        text = rng.choice([*CONSTANTS, *FIELDS])
        for _ in range(rng.randint(1, 3)):
            at = rng.randint(0, len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.randint(0, 2) :]
        try:
            assert parse_formula(text)(POINTS).shape == (3,)
        except InputError as error:
            assert len(str(error).encode().splitlines()) == 1
