"""Divide cells until some functions are smooth on every piece, but for one gently curved jump.

A formula is read: its straight jumps are cut along, and its bounds show the smallest patch. A
callable can only be sampled. Pieces with a curved jump, or with a callable's, are *swept*; see
`cuts.py`. All other pieces that are in doubt are halved.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from gekp_fenicsx.fem.expressions import values_at
from gekp_fenicsx.geometry.cells import Array, Flags
from gekp_fenicsx.parallel import shared_errors
from gekp_fenicsx.quadrature.cuts import (
    Crossings,
    Readable,
    crossings,
    enclose,
    sampled_crossings,
    swept_rule,
)
from gekp_fenicsx.quadrature.moments import LEAST_PIECES, Moments, is_gentle, sampled
from gekp_fenicsx.quadrature.pieces import Pieces

#: A function of ``x[axis, point]``, with its name in messages
Named = tuple[Callable[[Array], Any], str]

#: A piece is settled once its error is below this share of its cell's integral. What is left
#: counts in the estimate, so neither this number nor the limits below affect a claim of accuracy.
_ACCURACY = 1e-10
#: Division stops once it has cost as much as this many plain pieces, plus some for each cell.
_BUDGET, _BUDGET_PER_CELL = 500_000, 50
#: What a sweep costs, in plain pieces
_SWEEP_COST = 100
#: Enough halvings to reach the round-off of the coordinates
_MOST_ROUNDS = 50
#: A sweep at the lower of these degrees is checked by one at the higher.
SWEEP_DEGREES = (10, 14)
#: A callable seems to jump in a piece if two rules differ by this share of its range there. Where
#: it is smooth, that share falls like the sixth power of the piece's width.
_JUMPING = 1e-3
#: A callable is also sampled along the rim of each piece, where the corner of a patch may poke in:
#: this often on each side of the fewest pieces, and no more densely than that on finer meshes.
_RIM_STEPS, _LEAST_RIM_STEPS = 128, 6
#: So many pieces are examined at once, which bounds the temporary arrays.
_BATCH = 4096


class Functions:
    """Formulas and callables, seen as one function that jumps wherever any of them does."""

    def __init__(self, named: Sequence[Named]):
        self.named = named
        self._formulas: list[Any] = [each for each, _ in named if isinstance(each, Readable)]
        self.callables = [pair for pair in named if not isinstance(pair[0], Readable)]

    def apply(self, x: Any, y: Any) -> Any:
        """Evaluate the sum of the formulas, which is good for finding their jumps alone."""
        return sum((formula.apply(x, y) for formula in self._formulas), 0.0 * x)

    def crossings(self, segments: Pieces) -> Crossings:
        """Find where any of the functions jumps along some segments."""
        found = [crossings(self, segments)] if self._formulas else []
        for function, what in self.callables:
            found.append(sampled_crossings(partial(values_at, function, what=what), segments))
        indices, fractions = zip(*found, strict=True)
        return np.concatenate(indices), np.concatenate(fractions)


class Division(NamedTuple):
    """The pieces of some cells.

    Attributes:
        pieces: The pieces.
        is_swept: Whether a jump still crosses each.
        across: There, a linear function that is steepest across the jump, at the piece's corners.
        unsure_areas: For each cell, the error of the functions' integrals over their size there.
        moments: Each function's integrals against the linear polynomials, ``[function, cell, 3]``.
        sizes: About the largest size of each function in each cell.
    """

    pieces: Pieces
    is_swept: Flags
    across: Array
    unsure_areas: Array
    moments: Array
    sizes: Array


class _Findings(NamedTuple):
    """What some pieces show. All arrays begin with ``[piece]``.

    Attributes:
        moments: Each function's integrals against the linear polynomials.
        doubts: Their errors.
        levels: Each function's mean size.
        across: A linear function whose zeros are near a jump, at the corners.
        is_cut: Whether those zeros are the jump itself.
        is_swept: Whether the integrals are those of a sweep.
    """

    moments: Array
    doubts: Array
    levels: Array
    across: Array
    is_cut: Flags
    is_swept: Flags


def divide(comm: MPI.Comm, pieces: Pieces, functions: Functions, areas: Array) -> Division:
    """Divide the pieces of the owned cells, which have the given areas. Collective.

    Raises:
        InputError: If a function is not finite.
    """
    # No bound shows what a callable hides between its samples.
    while functions.callables and comm.allreduce(len(pieces)) < LEAST_PIECES:
        pieces = pieces.halved()
    density = (LEAST_PIECES / comm.allreduce(len(pieces))) ** 0.5
    examine = partial(_examine, functions, max(int(_RIM_STEPS * density), _LEAST_RIM_STEPS))
    sizes = np.zeros((len(areas), len(functions.named)))
    moments, unsure_areas = np.zeros((*sizes.shape, 3)), np.zeros(len(areas))
    settled, is_swept, across = pieces[:0], np.zeros(0, dtype=bool), np.zeros((0, 3))
    budget = _BUDGET + _BUDGET_PER_CELL * comm.allreduce(len(areas))
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        with shared_errors(comm):
            starts = range(0, max(len(pieces), 1), _BATCH)
            parts = [examine(pieces[start : start + _BATCH]) for start in starts]
        found = _Findings(*map(np.concatenate, zip(*parts, strict=True)))
        # Each function is measured by its own size in the cell, so no contrast hides a jump.
        np.maximum.at(sizes, pieces.cells, found.levels)
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.where(found.doubts == 0, 0, found.doubts / sizes[pieces.cells])
        unsure = np.fmin(shares.sum(axis=1), pieces.measures)

        is_open = unsure > _ACCURACY * areas[pieces.cells]
        costs = np.where(found.is_swept, _SWEEP_COST, 1)
        budget -= comm.allreduce(3 * costs[is_open].sum())
        if budget < 0 or not rounds_left:
            is_open[:] = False
        is_done = ~is_open
        settled = settled + pieces[is_done]
        is_swept = np.append(is_swept, found.is_swept[is_done])
        across = np.vstack([across, found.across[is_done]])
        np.add.at(unsure_areas, pieces.cells[is_done], unsure[is_done])
        np.add.at(moments, pieces.cells[is_done], found.moments[is_done])

        is_cut = is_open & found.is_cut
        pieces = pieces[is_open & ~is_cut].halved() + pieces[is_cut].cut(found.across[is_cut])
        if not comm.allreduce(len(pieces)):
            break
    return Division(settled, is_swept, across, unsure_areas, moments.swapaxes(0, 1), sizes.T)


def _examine(functions: Functions, rim_steps: int, pieces: Pieces) -> _Findings:
    """Integrate each function on some pieces, by a sweep where one jump may cross them."""
    plain = [sampled(function, 1, what, pieces) for function, what in functions.named]
    moments = np.stack([each.moments.values for each in plain], axis=1)
    doubts = np.column_stack([each.moments.doubts for each in plain])
    levels = np.column_stack([np.abs(each.values).max(axis=1) for each in plain])
    ranges = np.column_stack([np.ptp(each.values, axis=1) for each in plain])

    line = enclose(functions, pieces).line
    across, is_swept = np.array(line.values), is_gentle(line)
    unseen = np.zeros(doubts.shape)
    for k, each in enumerate(plain):
        if each.bounds is None:
            jumps = doubts[:, k] > _JUMPING * ranges[:, k] * pieces.measures
            jumps &= ~line.is_present & (ranges[:, k] > _ACCURACY * levels[:, k])
            across[jumps] = each.values[jumps] @ np.linalg.pinv(each.points).T
            is_swept |= jumps
            steps = _step_on_rim(functions.named[k], pieces, rim_steps)
            unseen[:, k] = np.where(steps > ranges[:, k], steps * pieces.measures / rim_steps, 0)
    # Each formula alone may be fit to be swept where two of them together are not.
    doubts[line.is_present & ~is_swept] = np.inf

    if is_swept.any():
        (rough, _), (fine, seen) = (
            _sweep(pieces[is_swept], across[is_swept], functions, degree)
            for degree in SWEEP_DEGREES
        )
        # A sweep that has not met both sides of a jump proves nothing.
        has_missed = seen < ranges[is_swept] / 2
        moments[is_swept] = fine
        doubts[is_swept] = np.where(has_missed, doubts[is_swept], np.abs(fine - rough).sum(axis=2))
        levels[is_swept] = np.maximum(levels[is_swept], seen)
    return _Findings(moments, doubts + unseen, levels, across, line.is_straight, is_swept)


def _step_on_rim(named: Named, pieces: Pieces, steps: int) -> Array:
    """The largest change of a callable between neighbouring samples on each piece's rim."""
    (function, what), fractions = named, np.linspace(0, 1, steps, endpoint=False)[:, None]
    corners = np.eye(3)
    rim = (1 - fractions) * corners[:, None] + fractions * np.roll(corners, 1, axis=0)[:, None]
    just_inside = (1 - 1e-9) * rim[[0, 2, 1]].reshape(-1, 3) + 1e-9 / 3
    values = values_at(function, pieces.physical(pieces.reference(just_inside)), what)
    return np.abs(np.diff(values)).max(axis=1)


def _sweep(pieces: Pieces, across: Array, functions: Functions, degree: int) -> tuple[Array, Array]:
    """Each function's first moments, and the range of its values, as ``[piece, function]``."""
    owner, points, weights = swept_rule(functions.crossings, pieces, across, degree)
    rows, starts = pieces[owner], np.searchsorted(owner, np.arange(len(pieces)))
    x, moments, ranges = rows.physical(points), [], []
    for function, what in functions.named:
        values = values_at(function, x, what)
        by_row = Moments.on_pieces(rows, points, values * weights, 1).values
        moments.append(np.add.reduceat(by_row, starts))
        highest = np.maximum.reduceat(values.max(axis=1), starts)
        ranges.append(highest - np.minimum.reduceat(values.min(axis=1), starts))
    return np.stack(moments, axis=1), np.column_stack(ranges)
