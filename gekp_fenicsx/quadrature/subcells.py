"""A quadrature rule that follows the jumps and narrow peaks of some functions within cells.

Each cell is divided until every function is smooth on every piece. The cells where that changes
the integrals are *rough*, and keep a rule with positive weights on their pieces. So any product of
the functions can be integrated there, and a positive definite form stays so.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from gekp_fenicsx.elements.registration import polynomials
from gekp_fenicsx.elements.triangle import jet_size
from gekp_fenicsx.fem.expressions import values_at
from gekp_fenicsx.geometry.cells import Array, Flags, Indices
from gekp_fenicsx.parallel import shared_errors
from gekp_fenicsx.quadrature.cuts import Readable, enclose, swept_rule
from gekp_fenicsx.quadrature.moments import (
    LEAST_PIECES,
    Moments,
    examine_callable,
    examine_formula,
    is_gentle,
)
from gekp_fenicsx.quadrature.pieces import Pieces, gauss_rule

#: A function of ``x[axis, point]``, with its name in messages
Named = tuple[Callable[[Array], Any], str]

#: A piece is settled once its error is below this share of its cell's integral. What is left
#: counts in the estimate, so neither this number nor the limits below affect a claim of accuracy.
_ACCURACY = 1e-11
#: Division stops at this many pieces, plus some for each cell. A formula seldom comes near that;
#: a callable's jump, which can only be closed in on, always does.
_MOST_PIECES, _PIECES_PER_CELL = 60_000, 8
#: Enough halvings to reach the round-off of the coordinates
_MOST_ROUNDS = 50
#: A cell is smooth if Gauss's rule of this degree, the least that the high-order scheme uses,
#: integrates each function and its first moments to this relative error.
_PLAIN_DEGREE, _SMOOTH = 14, 1e-9
#: On a piece of less than this share of its cell, the polynomials are nearly flat. The rule that
#: it was settled with, of this degree, is then enough.
_TINY, _TINY_DEGREE = 1e-3, 6
#: The points in a row of the rule, the rows that are tabulated at once, and the pieces that are
#: examined at once. They keep temporary arrays in the cache.
_ROW, _ROWS_AT_ONCE, _PIECES_AT_ONCE = 64, 128, 8192


@dataclass(frozen=True, eq=False)
class SubcellRule:
    """A rule on this rank's rough cells, in rows of points. Values are ``[row, point]``.

    Attributes:
        cells: The rough cells, ascending.
        owners: For each row, the place of its cell in ``cells``; ascending.
        points: Reference coordinates, already bent onto the true cells.
        weights: Their weights, which are 0 where a row is filled up.
        unsure_areas: For each rough cell, the error of the functions' integrals over their size
            there. It is the area on which they are, in effect, not known.
    """

    cells: Indices
    owners: Indices
    points: Array
    weights: Array
    unsure_areas: Array

    @classmethod
    def empty(cls) -> "SubcellRule":
        """Return the rule for a mesh with no rough cell."""
        none = np.zeros(0, dtype=np.int32)
        return cls(none, none, np.zeros((0, _ROW, 2)), np.zeros((0, _ROW)), np.zeros(0))

    def by_cell(self, combine: np.ufunc, by_row: Array) -> Array:
        """Combine the rows of each rough cell, with ``np.add`` or ``np.maximum`` for instance."""
        return combine.reduceat(by_row, np.searchsorted(self.owners, np.arange(len(self.cells))))

    def varies(self, values: Array) -> Flags:
        """Whether some values differ within each rough cell."""
        highest = self.by_cell(np.maximum, values.max(axis=1))
        return highest > self.by_cell(np.minimum, values.min(axis=1))

    def moments(self, values: Array, degree: int) -> Array:
        """Integrate values against the orthonormal polynomials, as ``[rough cell, polynomial]``."""
        by_row = np.empty((len(self.owners), jet_size(degree)))
        for rows in self._batches():
            forces = (values[rows] * self.weights[rows])[:, None]
            by_row[rows] = (forces @ self._table(rows, degree))[:, 0]
        return self.by_cell(np.add, by_row)

    def grams(self, values: Sequence[Array], degree: int) -> Array:
        """Return ∫ f φi φj for each f of some values, as ``[f, rough cell, i, j]``."""
        size = jet_size(degree)
        grams = np.zeros((len(values), len(self.cells), size, size))
        for rows in self._batches():
            table = self._table(rows, degree)
            owners, starts = np.unique(self.owners[rows], return_index=True)
            for gram, each in zip(grams, values, strict=True):
                weighted = table * (each[rows] * self.weights[rows])[..., None]
                gram[owners] += np.add.reduceat(weighted.swapaxes(1, 2) @ table, starts)
        return grams

    def _batches(self) -> list[slice]:
        starts = range(0, len(self.owners), _ROWS_AT_ONCE)
        return [slice(start, start + _ROWS_AT_ONCE) for start in starts]

    def _table(self, rows: slice, degree: int) -> Array:
        """The orthonormal polynomials, as ``[row, point, polynomial]``."""
        return polynomials(degree, 0, self.points[rows])[0].T.reshape(-1, _ROW, jet_size(degree))


@dataclass(frozen=True)
class _AllFormulas:
    """A formula that may jump wherever one of several does. Its values mean nothing."""

    formulas: Sequence[Readable]

    def apply(self, x: Any, y: Any) -> Any:
        return sum((formula.apply(x, y) for formula in self.formulas), 0.0 * x)


class _Division(NamedTuple):
    """Pieces on which each function is smooth, but for at most one gently curved jump.

    Attributes:
        pieces: The pieces.
        is_swept: Whether each has such a jump.
        unsure_areas: See `SubcellRule`; for each cell.
        moments: Each function's integrals against 1, x and y, as ``[function, cell, 3]``.
        sizes: About the largest size of each function in each cell.
    """

    pieces: Pieces
    is_swept: Flags
    unsure_areas: Array
    moments: Array
    sizes: Array


def subcell_rule(
    comm: MPI.Comm, cells: Pieces, functions: Sequence[Named], degree: int, *, split: bool
) -> SubcellRule:
    """Find the cells where some functions are rough, and a rule for them. Collective.

    Args:
        comm: The mesh's communicator.
        cells: The owned cells, whole and in order.
        functions: Formulas, whose jumps are read off, and callables, which are sampled.
        degree: That of the polynomials which the rule is to integrate, times the functions.
        split: Whether the polynomials may break along the lines from each cell's centre to its
            vertices, as those of the Hu–Zhang element do.

    Raises:
        InputError: If a function is not finite.
    """
    sources: list[Any] = [function for function, _ in functions]
    jumps = _AllFormulas([source for source in sources if isinstance(source, Readable)])
    pieces = cells.in_thirds() if split else cells
    if len(jumps.formulas) < len(functions):
        # No bound shows what a callable hides between its samples.
        while comm.allreduce(len(pieces)) < LEAST_PIECES:
            pieces = pieces.halved()
    division = _divide(comm, cells, pieces, functions, jumps)
    with shared_errors(comm):
        is_rough = _is_rough(cells, functions, division)
    if not is_rough.any():
        return SubcellRule.empty()

    pieces, is_kept = division.pieces, is_rough[division.pieces.cells]
    is_tiny = pieces.measures < _TINY * cells.measures[pieces.cells]
    is_plain = is_kept & ~division.is_swept
    parts = [
        _gauss_points(pieces[is_plain & ~is_tiny], degree),
        _gauss_points(pieces[is_plain & is_tiny], _TINY_DEGREE),
        _swept_points(pieces[is_kept & division.is_swept], jumps, degree),
    ]
    owners, points, weights = _in_rows(*map(np.concatenate, zip(*parts, strict=True)))
    rough = np.flatnonzero(is_rough).astype(np.int32)
    return SubcellRule(rough, owners, points, weights, division.unsure_areas[rough])


def _divide(
    comm: MPI.Comm, cells: Pieces, pieces: Pieces, functions: Sequence[Named], jumps: _AllFormulas
) -> _Division:
    """Cut pieces along straight jumps, and halve the others that are in doubt. Collective."""
    count, areas = len(cells), cells.measures
    sizes, moments = np.zeros((len(functions), count)), np.zeros((len(functions), count, 3))
    settled, is_swept, unsure_areas = pieces[:0], np.zeros(0, dtype=bool), np.zeros(count)
    budget = _MOST_PIECES + _PIECES_PER_CELL * comm.allreduce(count)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        with shared_errors(comm):
            findings = [_examined(function, pieces) for function in functions]
        measures, line = pieces.measures, enclose(jumps, pieces).line
        # Each function is measured by its own size in the cell, so no contrast hides a jump.
        unsure = np.zeros(len(pieces))
        for size, found in zip(sizes, findings, strict=True):
            np.maximum.at(size, pieces.cells, found.sizes / measures)
            with np.errstate(divide="ignore", invalid="ignore"):
                unsure += np.where(found.doubts == 0, 0, found.doubts / size[pieces.cells])
        unsure = np.where(line.is_present & ~is_gentle(line), measures, np.fmin(unsure, measures))

        is_open = unsure > _ACCURACY * areas[pieces.cells]
        budget -= comm.allreduce(3 * np.count_nonzero(is_open))
        if budget < 0 or not rounds_left:
            is_open[:] = False
        done = pieces.cells[~is_open]
        settled, is_swept = (
            settled + pieces[~is_open],
            np.append(is_swept, is_gentle(line)[~is_open]),
        )
        np.add.at(unsure_areas, done, unsure[~is_open])
        for total, found in zip(moments, findings, strict=True):
            np.add.at(total, done, found.values[~is_open])

        is_cut = is_open & line.is_straight
        pieces = pieces[is_open & ~is_cut].halved() + pieces[is_cut].cut(line.values[is_cut])
        if not comm.allreduce(len(pieces)):
            break
    return _Division(settled, is_swept, unsure_areas, moments, sizes)


def _examined(named: Named, pieces: Pieces) -> Moments:
    """A function's first moments on each piece, with their error."""
    function, what = named
    examine: Any = examine_formula if isinstance(function, Readable) else examine_callable
    starts = range(0, max(len(pieces), 1), _PIECES_AT_ONCE)
    batches = (pieces[start : start + _PIECES_AT_ONCE] for start in starts)
    return Moments.join([examine(function, 1, what, batch)[0] for batch in batches])


def _is_rough(cells: Pieces, functions: Sequence[Named], division: _Division) -> Flags:
    """Whether a plain rule gets any function wrong in each cell."""
    areas = cells.measures
    is_rough = division.unsure_areas > _SMOOTH * areas
    is_divided = np.bincount(division.pieces.cells, 1 + division.is_swept, len(cells)) > 1
    chosen, (corner_weights, weights) = cells[is_divided], gauss_rule(3, _PLAIN_DEGREE)
    points = chosen.reference(corner_weights)
    for (function, what), moments, sizes in zip(
        functions, division.moments, division.sizes, strict=True
    ):
        forces = values_at(function, chosen.physical(points), what) * weights
        plain = Moments.on_pieces(chosen, points, forces * areas[is_divided, None], 1).values
        errors = np.abs(plain - moments[is_divided]).max(axis=1)
        is_rough[is_divided] |= errors > _SMOOTH * (sizes * areas)[is_divided]
    return is_rough


def _gauss_points(pieces: Pieces, degree: int) -> tuple[Indices, Array, Array]:
    """The cell, the place and the weight of each point of Gauss's rule on some pieces."""
    corner_weights, weights = gauss_rule(3, degree)
    return _flattened(pieces, corner_weights @ pieces.corners, np.outer(pieces.measures, weights))


def _swept_points(pieces: Pieces, jumps: Readable, degree: int) -> tuple[Indices, Array, Array]:
    """The cell, the place and the weight of each point, on pieces that a curved jump crosses."""
    if not len(pieces):
        return _gauss_points(pieces, degree)
    line = enclose(jumps, pieces).line
    owner, points, weights = swept_rule(jumps, pieces, line.values, max(degree, _PLAIN_DEGREE))
    return _flattened(pieces[owner], points, weights)


def _flattened(pieces: Pieces, points: Array, weights: Array) -> tuple[Indices, Array, Array]:
    points, stretch = pieces.placed(points)
    cells = np.repeat(pieces.cells, weights.shape[1])
    return cells, points.reshape(-1, 2), (weights * stretch).ravel()


def _in_rows(cells: Indices, points: Array, weights: Array) -> tuple[Indices, Array, Array]:
    """Sort points into rows of one cell each. A cell's last point fills up its last row."""
    order, counts = np.argsort(cells, kind="stable"), np.unique(cells, return_counts=True)[1]
    row_counts = -(-counts // _ROW)
    owners = np.repeat(np.arange(len(counts)), row_counts)
    row_in_cell = np.arange(len(owners)) - (np.cumsum(row_counts) - row_counts)[owners]
    place_in_cell = _ROW * row_in_cell[:, None] + np.arange(_ROW)
    last, first = counts[owners, None] - 1, (np.cumsum(counts) - counts)[owners, None]
    chosen = order[first + np.minimum(place_in_cell, last)]
    return owners, points[chosen], np.where(place_in_cell <= last, weights[chosen], 0.0)
