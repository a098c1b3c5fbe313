"""The error of a result, from a base mesh and two uniform refinements of it.

Within each base cell the mesh is regular, so where the solution is smooth the error falls
like h², and Richardson's extrapolation removes that term. What it leaves is judged twice:
by the change between two extrapolations, and by indicators, which cannot cancel by chance.
"""

import logging
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.parallel import reduce_all

logger = logging.getLogger(__name__)

#: The error of second order must fall by at least this, of 4, to be extrapolated.
_LEAST_RATIO = 3.0


@dataclass(frozen=True)
class Local:
    """Relative errors of one level, summed over each base cell, a row for each quantity.

    Attributes:
        spread: See `Indicators.spread`.
        unresolved: See `Indicators.unresolved`.
    """

    spread: Array
    unresolved: Array


@dataclass(frozen=True)
class Estimate:
    """How far the finest result is off.

    Attributes:
        error: The worst relative error.
        extrapolate: Whether that is the error of the extrapolated result.
        remainder: The error that extrapolation leaves, by base cell: where to refine.
        ratios: By what factor halving each base cell should cut that.
    """

    error: float
    extrapolate: bool
    remainder: Array
    ratios: Array


def estimate(
    comm: MPI.Comm, change: float, correction: float, middle: Local, fine: Local
) -> Estimate:
    """Judge the finest of three levels. Collective.

    Args:
        comm: The mesh's communicator.
        change: The worst relative difference between the two extrapolations.
        correction: The worst relative difference that the last one makes.
        middle: The indicators of the middle level.
        fine: Those of the finest.
    """
    irregular = np.abs(4 * fine.spread - middle.spread) / 3
    ratios = np.clip(middle.spread / np.maximum(fine.spread, 1e-300), 1.25, 4)
    singular = irregular / (ratios - 1) * np.clip((3.2 - ratios) / 0.6, 0, 1)
    remainder = 0.12 * irregular + fine.unresolved + 1.5 * singular
    totals, before, after, a, b, c = reduce_all(
        comm, [part.sum(axis=1) for part in (remainder, middle.spread, fine.spread, irregular, fine.unresolved, singular)]
    )
    logger.debug(f"dR {change:.1e} cor {correction:.1e} irr {a.max():.1e} U {b.max():.1e} sing {c.max():.1e} r {before.sum()/after.sum():.2f}")
    error = change / 5 + totals.max()
    extrapolate = bool(before.sum() >= _LEAST_RATIO * after.sum())
    is_slow = (1.5 * singular > 0.5 * remainder).any(axis=0)
    return Estimate(
        float(error + correction * (not extrapolate)),
        extrapolate,
        remainder.max(axis=0),
        np.where(is_slow, 2.5, 10.0),
    )
