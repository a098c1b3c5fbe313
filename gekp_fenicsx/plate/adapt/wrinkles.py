"""Tell true wrinkles of a taut plate from those that a coarse mesh feigns or hides.

A thin film buckles under a tiny share of its tension. So the error of the membrane forces can pass
for a compression that buckles it, and a true one can buckle it in waves too short for the cells.
"""

import numpy as np

from gekp_fenicsx.geometry.cells import Array, Flags
from gekp_fenicsx.plate.adapt.stretching import InPlaneErrors
from gekp_fenicsx.plate.analyses.system import Buckled, System
from gekp_fenicsx.plate.model.model import Weights
from gekp_fenicsx.plate.schemes.coefficients import Coefficients
from gekp_fenicsx.plate.schemes.high_order.scheme import HighOrder
from gekp_fenicsx.plate.schemes.in_plane import stretching

#: Polynomials follow a wave whose phase changes across a cell by up to this many times their
#: degree; at 2, they would not begin to. A larger value could let a wrinkle go unseen.
_PHASE_PER_DEGREE = 1.5


def is_surely_buckled(scheme: HighOrder, in_plane: InPlaneErrors, operator: Weights) -> bool:
    """Whether a plate still buckles under a further tension as large as its forces' error.

    A coarse mesh is too stiff, so a finer one would then buckle too. Collective.
    """
    if scheme.coefficients.relaxed is None:
        return True
    try:
        System(scheme.tightened(in_plane.of_forces())).solver(operator)
    except Buckled:
        return True
    return False


def may_feign_wrinkles(data: Coefficients, in_plane: InPlaneErrors) -> Flags:
    """The owned cells where the error of the membrane forces could buckle them. Collective."""
    sides = data.rule.cells.vertices - np.roll(data.rule.cells.vertices, 1, axis=1)
    squares = (sides**2).sum(axis=2).max(axis=1, keepdims=True)
    loads = in_plane.of_forces() * squares / _least_rigidity(data)
    # A hinged strip buckles under π² D / h². If no cell comes near that, the worst ones count.
    least = min(np.pi**2, 0.1 * max(data.mesh.comm.allgather(loads.max(initial=0))))
    return loads.max(axis=1) > least


def may_hide_wrinkles(data: Coefficients, in_plane: InPlaneErrors, factor: float) -> Flags:
    """The owned cells too long for the waves that their compression favours. Collective.

    A compression c favours the wave number √(c / 2D) in its direction. The membrane forces are
    taken ``factor`` times, and only what is beyond their error counts.
    """
    assert data.degree is not None
    vertices, forces = data.rule.cells.vertices, data.membrane_at_points
    sides = vertices - np.roll(vertices, 1, axis=1)
    # The compression along each side times the square of its length, as [cell, point, side]
    loads = -forces @ stretching(sides, sides).swapaxes(1, 2)
    loads -= in_plane.of_forces()[..., None] * (sides**2).sum(axis=2)[:, None]
    squared_phases = factor * loads.max(axis=2) / (2 * _least_rigidity(data))
    return squared_phases.max(axis=1) > (_PHASE_PER_DEGREE * data.degree) ** 2


def _least_rigidity(data: Coefficients) -> Array:
    """The bending stiffness in the softer of x and y, at the rule's points. Collective."""
    return data.rule.sample(data.total_rigidity)[..., 0] * data.mean_matrix.diagonal()[:2].min()
