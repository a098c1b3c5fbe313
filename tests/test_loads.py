"""Loads that jump within cells are integrated accurately, or their error is known."""

from mpi4py import MPI

import dolfinx
import exact_plates
import numpy as np
import pytest
import ufl
from closeness import approx
from command import summary
from hypothesis import given
from hypothesis import strategies as st
from plate_tools import CENTRE, build, grid, square

import gekp_fenicsx as gekp
from gekp_fenicsx.formula import parse_formula
from gekp_fenicsx.formula.enclosures import Enclosure

parallel = pytest.mark.parallel
PATCH, BOX = "(0.47<x<0.53)*(0.47<y<0.53)", (0.47, 0.53, 0.47, 0.53)
R2 = "((x-.43)^2+(y-.52)^2)"
TOTALS = {
    PATCH: 0.0036,
    "max(abs(x-.5), abs(y-.5)) < .03": 0.0036,
    "(abs(x-.3) < 1e-6) * (abs(y-.7) < 1e-6)": 4e-12,
    "(x + y > .9) * (x + y <= .9001)": (0.9001**2 - 0.81) / 2,
    "1 + sign(x - y/2 - .1)": 1.3,
    f"{R2} < .09": np.pi * 0.09,
    f"sqrt{R2} < 1e-5": np.pi * 1e-10,
    f"abs(sqrt{R2} - .3) < 1e-5": 2 * np.pi * 0.3 * 2e-5,
    "x^2 + y^2 - x - y + .4999 < 0": np.pi * 1e-4,
    f"({R2} < .01) * (0 < atan2(y-.52, x-.43) < 1)": 0.005,
    f"sqrt(max(0, .04 - {R2}))": 2 / 3 * np.pi * 0.008,
    f"exp(-{R2} / 1e-8)": np.pi * 1e-8,
    "y < x^2": 1 / 3,
}


def navier_plate(n=4, **options):
    return gekp.Plate(square(n), **{"iota": 0, "supports": "doubly-simply-supported"} | options)


@pytest.mark.parametrize("formula", TOTALS)
@pytest.mark.slow
def test_a_formula_has_its_total_on_any_mesh(formula):
    plate = gekp.Plate(build(*grid(3, jitter=0.2)), iota=0)
    assert plate.solve(formula).total_load == approx(TOTALS[formula], rel=1e-6, abs=0)


def test_a_cut_load_does_the_work_of_its_exact_integral():
    """The bent plate is x², whose integral over the disc is known, so reciprocity gives F·w."""
    plate = gekp.Plate(square(4), iota=0, supports=gekp.Support("clamped", lambda x: x[0] ** 2))
    tiny = plate.solve(f"1e-9 * ({R2} < .09)")
    assert tiny.compliance == approx(1e-9 * np.pi * 0.09 * (0.43**2 + 0.09 / 4), rel=1e-8, abs=0)


@parallel
def test_a_patch_meets_the_tolerance():
    line = "solve square:4 --iota 0 --support all=simply-supported --probe .5,.5 --tolerance 1e-3"
    found = summary(line, "--element", "hu-zhang", "--pressure", PATCH)
    exact = exact_plates.navier(CENTRE, 0, patch=BOX)[0]
    assert exact == approx(4.14207e-5, rel=1e-5)
    assert found["probes"][0]["deflection"] == approx(exact, rel=1e-3, abs=0)


@parallel
def test_line_loads_jump_too():
    loads = ["--line-load", "right=.31<y<.310001", "--line-load", "right=1e-6*(y^2<.5)"]
    found = summary("solve square:2 --iota 0 --support left=clamped", *loads)
    assert found["total_load"] == approx(1e-6 * (1 + 0.5**0.5), rel=1e-6, abs=0)


def rough_loads(mesh):
    x, y = ufl.SpatialCoordinate(mesh)
    inside = ufl.conditional(ufl.And(abs(x - 0.5) < 0.03, abs(y - 0.5) < 0.03), 1, 0)
    one = gekp.interpolate(dolfinx.fem.functionspace(mesh, ("P", 1)), 1.0)
    return {
        "callable": lambda p: np.abs(p[:2] - 0.5).max(axis=0) < 0.03,
        "ufl": inside,
        "function": inside * one,
    }


@parallel
@pytest.mark.parametrize("kind", ["callable", "ufl"])
def test_other_patches_have_their_total(kind):
    plate = navier_plate()
    assert plate.solve(rough_loads(plate.mesh)[kind]).total_load == approx(0.0036, rel=1e-4)


@pytest.mark.parametrize("kind", ["callable", "ufl", pytest.param("function", marks=parallel)])
def test_the_estimate_covers_the_quadrature(kind):
    plate = navier_plate()
    solution = plate.solve(rough_loads(plate.mesh)[kind], probes=[CENTRE], tolerance=3e-2)
    error = abs(solution.deflection_at([CENTRE])[0] / 4.14207e-5 - 1)
    assert error <= solution.estimated_error <= 3e-2


def test_what_cannot_be_integrated_well_is_said():
    plate = navier_plate()
    with pytest.warns(gekp.GekpWarning, match="integrated only to about"):
        plate.solve(rough_loads(plate.mesh)["function"])
    with pytest.warns(gekp.GekpWarning, match="zero wherever"):
        plate.solve(lambda x: np.hypot(x[0] - 0.3117, x[1] - 0.7213) < 1e-7)


def test_a_ufl_branch_that_is_not_taken_may_be_undefined():
    plate = navier_plate()
    x = ufl.SpatialCoordinate(plate.mesh) - ufl.as_vector([0.4, 0.5])
    height = dolfinx.fem.Constant(plate.mesh, 0.04) - ufl.dot(x, x)
    total = plate.solve(ufl.conditional(height > 0, ufl.sqrt(height), 0)).total_load
    assert total == approx(2 / 3 * np.pi * 0.008, rel=1e-6)


@parallel
def test_a_load_that_fails_on_one_rank_fails_on_all():
    with pytest.raises(gekp.InputError, match="not finite"):
        navier_plate().solve("sqrt(1.9 - x - y)")
    assert MPI.COMM_WORLD.allreduce(1) == MPI.COMM_WORLD.size


UNARY = "sin cos tan atan tanh exp sqrt abs sign log asin cosh -".split()
FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "(x-.4)", "(3*y-x)", "2", ".3"]),
    lambda parts: st.one_of(
        st.builds("{}({})".format, st.sampled_from(UNARY), parts),
        st.builds("({}){}({})".format, parts, st.sampled_from("+-*/<^"), parts),
        st.builds("{}({},{})".format, st.sampled_from(["min", "max", "atan2"]), parts, parts),
    ),
    max_leaves=6,
)


@given(st.lists(FORMULAS, min_size=10, max_size=10))
def test_an_enclosure_holds_the_formula(texts):
    random = np.random.default_rng(0)
    sizes = 10 ** random.uniform(-3, 0, (200, 1, 1))
    corners = random.uniform(-1, 1, (200, 1, 2)) + sizes * random.normal(size=(200, 3, 2))
    weights = random.dirichlet([0.5] * 3, 40)
    x, y = (Enclosure.of(corners[..., axis], size=4.0) for axis in range(2))
    for text in texts:
        formula = parse_formula(f"0*x + {text}")
        with np.errstate(all="ignore"):
            bounds, values = formula.apply(x, y), formula((weights @ corners).transpose(2, 0, 1))
            gaps = np.abs(values - bounds.values @ weights.T) - 1e-9 * (1 + np.abs(values))
        is_defined = np.isfinite(values).all(axis=1)
        assert (gaps.max(axis=1) <= bounds.slack + bounds.noise)[is_defined].all(), text
