"""Supports, loads and reactions, against statics and closed forms."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from closeness import approx
from exact_plates import navier, strip
from launch import ROOT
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
    turning,
)
from reference_values import EXACT_DISC, EXACT_SQUARE

import gekp_fenicsx as gekp

pytestmark = pytest.mark.filterwarnings("error::gekp_fenicsx.GekpWarning")

#: The three discretisations
METHODS = pytest.mark.parametrize(
    "method",
    [{"iota": 0.1}, {"iota": 0}, {"iota": 0, "element": "argyris"}],
    ids=["hu-zhang", "nzt", "argyris"],
)
#: Between two mirrors, a plate bends like a beam of stiffness D.
BEAM = {"top": "symmetry", "bottom": "symmetry"}


@pytest.mark.parametrize("row", [row for row in EXACT_SQUARE[:12] if row[1] == 0.2])
def test_quarter_plate_converges_to_the_whole(row):
    kind, iota, _, deflection, _ = row
    supports = {"all": kind, line(0, 0.5): "symmetry", line(1, 0.5): "symmetry"}
    errors = []
    for n in (16, 32):
        points, cells = grid(n)
        quarter = gekp.Plate(build(points / 2, cells), iota=iota, supports=supports).solve()
        errors.append(quarter.deflection_at(CENTRE)[0] / deflection - 1)
    assert np.log2(errors[0] / errors[1]) == approx(2, abs=0.3)
    assert abs(4 * errors[1] - errors[0]) / 3 < 3e-4


@pytest.mark.parametrize(
    ("row", "element"),
    [(EXACT_DISC[1], "argyris"), (EXACT_DISC[1], "hu-zhang"), (EXACT_DISC[-1], "hu-zhang")],
)
def test_sector_between_slanted_mirrors_is_the_disc(row, element):
    kind, iota, deflection = row
    points, cells = arrays(gekp.read_mesh("disc:16", MPI.COMM_SELF).mesh)
    x, y = points[cells].mean(axis=1).T
    sector = build(points @ turning(10), cells[(y > 0) & (y < np.sqrt(3) * x)])
    supports = {"all": "symmetry", lambda x: np.hypot(x[0], x[1]) > 0.999: kind}
    solution = gekp.Plate(sector, iota=iota, supports=supports, element=element).solve()
    assert solution.max_deflection == approx(deflection, rel=3e-3)


def test_doubly_clamped_strip_has_its_boundary_layer():
    x = np.linspace(0, 1, 21)
    solution = gekp.Plate(square(48), iota=0.1, supports={"all": "doubly-clamped", **BEAM}).solve()
    points = np.column_stack([x, np.full_like(x, 0.37)])
    assert_close(solution.deflection_at(points), strip(x, 0.1), 5e-3)
    assert_close(solution.slope_at(points)[:, 0], strip(x, 0.1, 1), 5e-3)


@METHODS
def test_reactions_of_a_simple_span_obey_statics(method):
    supports = {"left": "simply-supported", "right": "doubly-simply-supported"}
    solution = gekp.Plate(square(6), supports=supports, **method).solve(
        lambda x: x[0], point_loads=[(0.3, 0.8, 2)], line_loads={"top": lambda x: x[0] ** 2}
    )
    total, about_left = 1 / 2 + 2 + 1 / 3, 1 / 3 + 0.6 + 1 / 4
    assert solution.total_load == approx(total, rel=1e-12)
    assert solution.reactions == approx({"left": total - about_left, "right": about_left}, rel=1e-8)


@METHODS
def test_reactions_of_three_points_obey_statics(method):
    points = [(0.0, 0.0), (1.0, 0.25), (0.33, 0.71)]
    solution = gekp.Plate(square(6), supports={}, point_supports=points, **method).solve()
    forces = np.linalg.solve(np.vstack([np.ones(3), np.transpose(points)]), [1, *CENTRE])
    assert solution.reactions == approx(dict(zip(points, forces, strict=True)), rel=1e-8)
    assert solution.deflection_at(points) == approx(0, abs=1e-12 * solution.max_deflection)


@METHODS
def test_point_support_takes_the_force_that_cancels_the_deflection(method):
    point = (0.4, 0.55)
    plain = gekp.Plate(square(6), **method)
    pressed, poked = plain.solve(), plain.solve(point_loads=[(*point, 1)])
    force = (pressed.deflection_at(point) / poked.deflection_at(point))[0]
    propped = gekp.Plate(square(6), point_supports=[point], **method).solve()
    assert propped.reactions == approx({point: force, "all": 1 - force}, rel=1e-8)


@METHODS
def test_corner_force_twists_a_plate_on_three_corners(method):
    plate = gekp.Plate(square(4), supports={}, point_supports=[(0, 0), (1, 0), (0, 1)], **method)
    solution = plate.solve(point_loads=[(1, 1, 1)])
    assert solution.deflection_at([(1, 1), (0.3, 0.6)]) == approx(np.array([1, 0.18]) / 1.4)
    assert_close(solution.moment_at([(0, 0), (0.3, 0.6)]), [[0, 0, -0.5]] * 2, 1e-8)


def test_four_sides_share_the_load_equally():
    sides = dict.fromkeys(["left", "right", "bottom", "top"], "clamped")
    reactions = gekp.Plate(square(8), iota=0.1, supports=sides).solve().reactions
    assert reactions == approx(dict.fromkeys(sides, 0.25), rel=1e-8)


@pytest.mark.parametrize(("element", "tolerance"), [("hu-zhang", 5e-3), ("argyris", 1e-9)])
def test_line_load_on_a_cantilever_tip(element, tolerance):
    plate = gekp.Plate(square(16), iota=0, supports={"left": "clamped", **BEAM}, element=element)
    solution = plate.solve(line_loads={"right": 3})
    assert solution.deflection_at([1, 0.3])[0] == approx(1, rel=tolerance)
    assert solution.moment_at([0, 0.5])[0, :2] == approx([-3, -0.9], rel=4 * tolerance)


@pytest.mark.parametrize(("element", "tolerance"), [("hu-zhang", 1e-2), ("argyris", 1e-9)])
def test_inner_lines_carry_supports_and_loads(element, tolerance):
    mesh = build(*grid(12, jitter=0.2))
    sides = {1: line(0, 0), 2: line(0, 0.5), 3: line(0, 1)}
    options = {"facet_tags": tags(mesh, 1, sides), "iota": 0, "element": element, "refine": 1}
    ends = {"all": "symmetry", 1: "simply-supported", 3: "simply-supported"}

    two_spans = gekp.Plate(mesh, supports={**ends, 2: "simply-supported"}, **options).solve()
    assert two_spans.reactions == approx({1: 3 / 16, 2: 5 / 8, 3: 3 / 16}, rel=tolerance)
    assert two_spans.moment_at(CENTRE)[0, 0] == approx(-1 / 32, rel=3 * tolerance)

    one_span = gekp.Plate(mesh, supports=ends, **options).solve(line_loads={2: 1})
    assert one_span.total_load == approx(1, rel=1e-12)
    assert one_span.deflection_at(CENTRE)[0] == approx(1 / 48, rel=tolerance)
    assert one_span.moment_at(CENTRE)[0, 0] == approx(1 / 4, rel=tolerance)


def test_doubly_clamped_inner_line_parts_the_plate():
    points, cells = grid(16, 8)
    mesh = build(points * [2, 1], cells)
    supports = dict.fromkeys(["all", 1], "doubly-clamped")
    both = gekp.Plate(mesh, iota=0.1, supports=supports, facet_tags=tags(mesh, 1, {1: line(0, 1)}))
    loaded, alone = both.solve(lambda x: x[0] < 1), gekp.Plate(square(8), iota=0.1).solve()
    probes = [(0.97, 0.52), (0.3, 0.4)]
    assert_close(loaded.moment_at(probes), alone.moment_at(probes), 1e-9)
    assert loaded.deflection_at([1.1, 0.5])[0] == approx(0, abs=1e-15)


@pytest.mark.parametrize("point", [CENTRE, (0.5, 0.515625), (0.3, 0.62)])
def test_point_load_matches_navier(point):
    plate = gekp.Plate(square(32), iota=0.1, supports="doubly-simply-supported")
    solution, probes = plate.solve(point_loads=[(*point, 1)]), [point, (0.8, 0.3)]
    assert solution.total_load == approx(1, rel=1e-12)
    expected = [navier(probe, 0.1, load_at=point)[0] for probe in probes]
    assert solution.deflection_at(probes) == approx(expected, rel=4e-3)


@METHODS
def test_loads_add_and_are_reciprocal(method):
    plate, a, b = gekp.Plate(square(5), **method), (0.21, 0.33), (0.6, 0.8)
    at_a, at_b = (plate.solve(point_loads=[(*point, 1)]) for point in (a, b))
    assert at_a.deflection_at(b) == approx(at_b.deflection_at(a), rel=1e-9, abs=0)
    both = plate.solve(-1, point_loads=[(*a, 2), (*b, 1), (*b, 2)]).deflection_at(CENTRE)
    parts = [solution.deflection_at(CENTRE)[0] for solution in (plate.solve(), at_a, at_b)]
    assert both[0] == approx(np.dot([-1, 2, 3], parts), rel=1e-9)


@METHODS
@pytest.mark.parametrize("kind", ["doubly-clamped", "clamped"])
def test_prescribed_twist_is_exact_on_slanted_edges(method, kind):
    points, cells = grid(4, jitter=0.2)
    mesh = build(points @ turning(30), cells, shuffle=True)
    support = gekp.Support(kind, lambda x: x[0] * x[1])
    solution = gekp.Plate(mesh, supports=support, **method).solve(0)
    probes = np.array([(0.3, 0.4), (0.9, 0.2)]) @ turning(30)
    assert solution.deflection_at(probes) == approx(probes.prod(axis=1), abs=1e-11)
    assert_close(solution.moment_at(probes), [[0, 0, -0.7]] * 2, 1e-8)


@pytest.mark.parametrize("kind", ["doubly-clamped", "doubly-simply-supported", "simply-supported"])
def test_prescribed_expression_is_carried_to_a_refined_mesh(kind):
    mesh = square(2)
    x = ufl.SpatialCoordinate(mesh.mesh)
    plate = gekp.Plate(mesh, iota=0.1, supports=gekp.Support(kind, x[0] * x[1]), refine=1)
    assert plate.solve(0).deflection_at([0.2, 0.4])[0] == approx(0.08, abs=1e-12)


def test_settled_support_bends_a_beam():
    supports = {"left": "clamped", "right": gekp.Support("clamped", 2), **BEAM}
    solution = gekp.Plate(square(4), iota=0, supports=supports, element="argyris").solve(0)
    assert solution.reactions == approx({"left": 24, "right": -24}, rel=1e-9)
    assert solution.energy["classical"] == approx(24, rel=1e-9)


def test_step_in_the_prescribed_deflection_warns():
    supports = {"left": "clamped", "top": gekp.Support("simply-supported", 1)}
    with pytest.warns(gekp.GekpWarning, match="disagree where two edges meet"):
        gekp.Plate(square(4), iota=0.1, supports=supports).solve(0)


def test_names_numbers_tags_and_locators_pick_the_same_edges():
    tagged = square(4)
    ways = [
        (tagged, "left", "top", None),
        (tagged, 1, "4", None),
        (tagged.mesh, line(0, 0), line(1, 1), None),
        (tagged.mesh, 7, 9, tags(tagged.mesh, 1, {7: line(0, 0), 9: line(1, 1)})),
    ]
    compliances = [
        gekp.Plate(mesh, iota=0.1, supports={held: "clamped"}, facet_tags=facet_tags, refine=1)
        .solve(line_loads={loaded: 1})
        .compliance
        for mesh, held, loaded, facet_tags in ways
    ]
    assert compliances == approx([compliances[0]] * 4, rel=1e-11)


def test_all_is_the_rest_of_the_boundary():
    rest = {"left": "free", "all": "clamped"}
    named = dict.fromkeys(["right", "bottom", "top"], "clamped")
    first, second = (gekp.Plate(square(4), iota=0.1, supports=s).solve() for s in (rest, named))
    assert first.compliance == approx(second.compliance, rel=1e-11)


def test_later_support_wins_with_a_warning():
    with pytest.warns(gekp.GekpWarning, match="share edges; these are simply-supported"):
        plate = gekp.Plate(
            square(4), iota=0, supports={"left": "clamped", line(0, 0): "simply-supported"}
        )
    assert plate.modes(1).angular_frequencies[0] == 0


def test_repeated_point_support_warns_and_changes_nothing():
    once = gekp.Plate(square(4), iota=0.1, point_supports=[CENTRE]).solve()
    with pytest.warns(gekp.GekpWarning, match="adds nothing"):
        more = gekp.Plate(square(4), iota=0.1, point_supports=[CENTRE, CENTRE, (0, 0.3)]).solve()
    assert more.compliance == approx(once.compliance, rel=1e-10, abs=0)
    assert more.reactions[CENTRE] == approx(once.reactions[CENTRE], rel=1e-10)
    assert more.total_reaction == approx(1, rel=1e-10)


def test_corners_are_counted_on_supported_edges():
    def corners(mesh, **options):
        return gekp.Plate(mesh, iota=0, **options).corners

    points, cells = grid(4)
    assert corners(square(4), refine=1) == 4
    assert corners(square(4), supports={"left": "clamped", "top": "clamped"}) == 1
    assert corners(gekp.read_mesh("disc:4")) == 0
    assert corners(build(points @ on_circle([0, 30]), cells)) == 4
    assert corners(build(*grid(4, keep=lambda x: x.min(axis=0) < 0.5))) == 6
    perforated = gekp.read_mesh(ROOT / "demos/meshes/perforated_plate.msh")
    assert corners(perforated, supports="clamped") == 4


def test_coarse_curve_warns_until_the_corner_angle_is_raised():
    dodecagon = build(*fan(on_circle(np.arange(0, 360, 30))))
    with pytest.warns(gekp.GekpWarning, match="30° .* coarse curve.* --corner-angle 3[12]"):
        assert gekp.Plate(dodecagon, iota=0, supports="simply-supported").corners == 12
    with warnings.catch_warnings(action="error"):
        disc = gekp.Plate(dodecagon, iota=0, supports="simply-supported", corner_angle=35, refine=4)
    assert disc.solve().max_deflection == approx(EXACT_DISC[1][2], rel=3e-3)


@pytest.mark.parametrize("element", ["hu-zhang", "argyris"])
def test_an_edge_that_is_called_free_is_like_one_that_is_not_named(element):
    named, unnamed = (
        gekp.Plate(square(3), iota=0.2, supports={"left": "clamped"} | rest, element=element)
        for rest in ({"all": "free"}, {})
    )
    assert named.solve().compliance == approx(unnamed.solve().compliance, rel=1e-10)
