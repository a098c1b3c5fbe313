"""How fast the high-order scheme's error can fall in each cell, by theory.

A cell's *rate* is the power of h / degree² that its error in energy goes like. The estimate needs
it where it is low, since one more degree then gains little and the difference shows little.
"""

import numpy as np

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.elements.triangle import jet_size
from gekp_fenicsx.fem.jets import projector
from gekp_fenicsx.geometry.cells import Array, Flags, incident
from gekp_fenicsx.plate.results.data import Solution
from gekp_fenicsx.plate.schemes.coefficients import CENTRE, Coefficients
from gekp_fenicsx.plate.schemes.high_order.layers import resolved_widths

#: The rate of a smooth cell, which is as good as infinite
SMOOTH = 100.0
#: The rates at a point force or a jump in the load, and at a jump in the stiffness
_AT_FORCE, _AT_JUMP = 1.0, 0.5
#: A cell that is too wide for a layer of tension feigns one of its own, and errs by its width.
#: That is a rate of 1, of which the cautious error takes half.
_IN_LAYER = 1.0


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
    rule = quadrature(12)
    for sampler in (data.total_rigidity, data.gradient_rigidity):
        if np.ndim(D := sampler(rule[0])):
            parts = (D @ projector(6, rule).T) ** 2
            highest, varying = parts[:, jet_size(4) :].sum(axis=1), parts[:, 1:].sum(axis=1)
            rates[highest > 1e-2 * varying + 1e-20 * parts[:, 0]] = _AT_JUMP
    return rates


def layer_rates(data: Coefficients, stretch: float) -> Array:
    """Each owned cell's rate, by the unresolved layers of tension along it. Collective.

    ``stretch`` is the tension that a large deflection adds.
    """
    assert data.degree is not None
    sides = incident(data.mesh, 2, 1)[data.rule.cells.all]
    is_kinked = np.isin(sides, np.setdiff1d(data.lines, data.turning_edges))
    is_too_wide = resolved_widths(data, data.degree) > data.string_length(CENTRE, stretch)
    return np.where((is_kinked & is_too_wide).any(axis=1), _IN_LAYER, SMOOTH)


def _is_beside(vertices: Array, points: Array) -> Flags:
    """Whether any point is nearer to each cell's centre than its farthest vertex is."""
    from scipy.spatial import KDTree

    centres = vertices.mean(axis=1)
    reaches = np.linalg.norm(vertices - centres[:, None], axis=2).max(axis=1)
    return KDTree(points).query(centres)[0] < reaches
