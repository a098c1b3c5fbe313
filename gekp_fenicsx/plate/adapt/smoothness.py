"""How fast the high-order scheme's error can fall in each cell, by theory.

A cell's *rate* is the power of h / degree² that its error in energy goes like. The estimate needs
it where it is low, since one more degree then gains little and the difference shows little.
"""

import numpy as np

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.elements.triangle import jet_size
from gekp_fenicsx.fem.jets import projector
from gekp_fenicsx.geometry.cells import Array, Flags, incident
from gekp_fenicsx.parallel import any_rank
from gekp_fenicsx.plate.model.fields import Sampler
from gekp_fenicsx.plate.results.data import Solution
from gekp_fenicsx.plate.schemes.coefficients import CENTRE, Coefficients
from gekp_fenicsx.plate.schemes.high_order.layers import is_at_mitre, is_at_taper, resolved_widths

#: The rate of a smooth cell, which is as good as infinite
SMOOTH = 100.0
#: The rates at a point force or a jump in the load, and at a jump in a stiffness or a prestress
_AT_FORCE, _AT_JUMP = 1.0, 0.5
#: A cell that is too wide for a layer of tension feigns one of its own, and errs by its width.
#: That is a rate of 1, of which the cautious error takes half.
_IN_LAYER = 1.0
#: A field counts as a jump in a cell if the last two degrees of its series, up to this one, hold
#: more than this share of its variation. A straight jump leaves about a tenth there.
_SERIES_DEGREE, _SLOW_TAIL = 6, 1e-2


def rough_rates(data: Coefficients, state: Solution | None) -> Array:
    """Each owned cell's rate, by the forces near it and the jumps within it. Collective."""
    cells, points = data.rule.cells, data.model.point_supports
    rates = np.full(len(cells.all), SMOOTH)
    if state is not None:
        points = np.vstack([points, state.point_loads[:, :2]])
        # On a curved cell, even a constant's series falls slowly.
        rates[state.load_is_rough & ~cells.is_curved] = _AT_FORCE
    if len(points):
        rates[data.hierarchy.locate(points, "point").cell] = _AT_FORCE
        rates[_is_beside(cells.vertices, points)] = _AT_FORCE
    # A small patch of mass or of foundation acts like a force.
    for fields, rate in (
        ([data.mass, data.foundation], _AT_FORCE),
        ([data.total_rigidity, data.gradient_rigidity, *data.unrelaxed_membrane], _AT_JUMP),
    ):
        for field in fields if data.model.varies_within_cells else ():
            is_far = is_far_from_polynomial(data, field)
            rates[is_far] = np.minimum(rates[is_far], rate)
    return rates


def is_far_from_polynomial(data: Coefficients, field: Sampler) -> Flags:
    """Whether a field's series falls slowly in each owned cell. Collective."""
    rule, subcells = quadrature(2 * _SERIES_DEGREE), data.subcells
    if not np.ndim(samples := field(rule[0])):
        return np.zeros(len(data.rule.cells.all), dtype=bool)
    series, values = samples @ projector(_SERIES_DEGREE, rule).T, data.in_rough_cells(field)
    # On a curved cell even a constant's moments fall slowly, so the least value is taken away.
    values = subcells.above_lowest(values)
    series[subcells.cells] = subcells.moments(values, _SERIES_DEGREE)
    squares = series**2
    tail, varying = squares[:, jet_size(_SERIES_DEGREE - 2) :], squares[:, 1:]
    return tail.sum(axis=1) > _SLOW_TAIL * varying.sum(axis=1) + 1e-20 * squares[:, 0]


def layer_rates(data: Coefficients, stretch: float) -> Array:
    """Each owned cell's rate, by the unresolved layers along it. Collective.

    ``stretch`` is the tension that a large deflection adds.
    """
    assert data.degree is not None
    sides = incident(data.mesh, 2, 1)[data.rule.cells.all]
    is_kinked = np.isin(sides, np.setdiff1d(data.lines, data.turning_edges))
    string_length = data.string_length(CENTRE, stretch)
    is_slow = (is_kinked & (resolved_widths(data, data.degree) > string_length)).any(axis=1)
    if data.model.iota:
        is_slow |= is_at_taper(data, data.layer_width(CENTRE))
    if any_rank(data.mesh.comm, np.isfinite(string_length)):
        is_slow |= is_at_taper(data, string_length) | is_at_mitre(data, string_length)
    return np.where(is_slow, _IN_LAYER, SMOOTH)


def _is_beside(vertices: Array, points: Array) -> Flags:
    """Whether any point is nearer to each cell's centre than its farthest vertex is."""
    from scipy.spatial import KDTree

    centres = vertices.mean(axis=1)
    reaches = np.linalg.norm(vertices - centres[:, None], axis=2).max(axis=1)
    return KDTree(points).query(centres)[0] < reaches
