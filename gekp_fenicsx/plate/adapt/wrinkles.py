"""Tell true wrinkles of a taut plate from those that a coarse mesh feigns or hides.

A thin film buckles under a tiny share of its tension. So the error of the membrane forces can pass
for a compression that buckles it, and a true one can buckle it in waves too short for the cells.
"""

import numpy as np

from gekp_fenicsx.geometry.cells import Array, Flags
from gekp_fenicsx.plate.adapt.stretching import InPlaneErrors
from gekp_fenicsx.plate.analyses.system import Buckled, System
from gekp_fenicsx.plate.analyses.waves import favoured_wave_numbers
from gekp_fenicsx.plate.model.model import Weights
from gekp_fenicsx.plate.schemes.coefficients import Coefficients
from gekp_fenicsx.plate.schemes.high_order.scheme import HighOrder

#: Polynomials follow a wave whose phase changes across a cell by up to this many times their
#: degree. With 2 or 2.5, a strip that is 1% beyond wrinkling is refused, and with 3 it is not.
_PHASE_PER_DEGREE = 2.0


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

    A compression c favours the wave number √(c / 2D) in its direction, or less if ι > 0. The
    membrane forces are taken ``factor`` times, and only what is beyond their error counts.
    """
    assert data.degree is not None
    xx, yy, xy = np.moveaxis(data.membrane_at_points, 2, 0)
    mean, deviator = (xx + yy) / 2, (xx - yy) / 2 + 1j * xy
    compression = np.abs(deviator) - mean - in_plane.of_forces().max(axis=1, keepdims=True)
    cell, point = np.nonzero(compression > 0)
    compression, deviator = compression[cell, point], deviator[cell, point]
    # The greatest compression is across the direction that is at half the deviator's angle.
    corners = data.rule.cells.vertices[cell] @ [1, 1j]
    widths = np.ptp((corners * np.exp(-0.5j * np.angle(deviator))[:, None]).imag, axis=1)
    loads = factor * compression / _least_rigidity(data)[cell, point]
    layers = data.rule.sample(data.layer_width)[cell, point, 0]
    phases = widths * favoured_wave_numbers(loads, layers)
    # Any error of a wave stretches it across the compression too, which a tension there resists.
    tension = np.maximum(np.abs(deviator) + mean[cell, point], compression)
    followed = _PHASE_PER_DEGREE * data.degree * (compression / tension) ** (0.5 / data.degree)
    return np.isin(data.rule.cells.all, cell[phases > followed])


def _least_rigidity(data: Coefficients) -> Array:
    """The bending stiffness in the softer of x and y, at the rule's points. Collective."""
    return data.rule.sample(data.total_rigidity)[..., 0] * data.mean_matrix.diagonal()[:2].min()
