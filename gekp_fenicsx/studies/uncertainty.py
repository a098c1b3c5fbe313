"""What a least squares fit can tell of its unknowns, from its Jacobian."""

from typing import NamedTuple

import numpy as np

from gekp_fenicsx.geometry.cells import Array, Flags
from gekp_fenicsx.studies.descent import End
from gekp_fenicsx.studies.linearisation import Linearisation

#: The share of a normal distribution below two standard deviations
_TWO_SIGMA = 0.97725
#: An unknown takes part in a direction of no change from this share on. The share of an unknown
#: that takes no part is the Jacobian's own error, which is some ten times less.
_INVOLVED = 0.02
#: For the correlations, a direction of no change has this many times the largest other deviation.
_UNBOUNDED = 1e6


class Spread(NamedTuple):
    """What the data leave open of the unknowns.

    Attributes:
        uncertainties: The standard uncertainty of each value; infinite if the data do not give it.
        correlations: The correlation of each pair.
        is_lost: Whether each unknown can change, alone or with others, and leave the results be.
        are_tied: Whether a change of one unknown of each pair can make up for the other.
    """

    uncertainties: Array
    correlations: Array
    is_lost: Flags
    are_tied: Flags


def spread(end: End) -> Spread:
    """Return the uncertainties of the linearised fit at the end of a search.

    They include the effect of the model's errors, which are taken to act together, and the step
    that is left to the minimum.
    """
    local, (seen, unseen) = end.local, end.local.directions
    # A change of the residuals moves the best point by this matrix times it.
    inverse = seen.T @ np.linalg.pinv(local.slopes @ seen.T)
    deviations = np.linalg.norm(inverse, axis=1)
    scatter = 1.0 if end.has_sigma else _widened_scatter(local)
    are_tied = _ties(local)
    is_lost = ~local.has_effect | are_tied.any(axis=1)
    is_lost |= np.linalg.norm(unseen, axis=0) > _INVOLVED

    uncertainties = np.full(len(deviations), np.inf)
    if np.isfinite(scatter):
        bias = np.abs(inverse) @ end.errors + np.abs(local.step)
        in_coordinates = np.hypot(scatter * deviations, bias)
        in_values = in_coordinates * np.abs(local.axes.slopes(local.point))
        uncertainties[~is_lost] = in_values[~is_lost]

    open_ways = unseen * is_lost * _UNBOUNDED * (deviations.max() or 1.0)
    covariance = inverse @ inverse.T + open_ways.T @ open_ways
    scales = np.sqrt(covariance.diagonal()) * np.sign(local.axes.slopes(local.point))
    return Spread(uncertainties, covariance / np.outer(scales, scales), is_lost, are_tied)


def _ties(local: Linearisation) -> Flags:
    """Return which pairs of unknowns have effects that cancel in a direction of no change."""
    # Weighted by their effects, unknowns are compared by what they do and not by how far they move.
    ways = local.directions[1] * local.effects * local.has_effect
    if not ways.size:
        return np.zeros((len(local.point),) * 2, dtype=bool)
    _, values, basis = np.linalg.svd(ways, full_matrices=False)
    basis = basis[values > 1e-12 * local.effects.max()]
    are_tied = np.abs(basis.T @ basis) > _INVOLVED
    np.fill_diagonal(are_tied, False)
    return are_tied


def _widened_scatter(local: Linearisation) -> float:
    """Return the residuals' scatter, widened by Student's t so that twice it covers 95%."""
    from scipy.special import stdtrit

    if local.freedom < 1:
        return np.inf
    return float(np.sqrt(local.cost / local.freedom) * stdtrit(local.freedom, _TWO_SIGMA) / 2)
