"""A quadrature rule that follows the jumps and narrow peaks of some functions within cells.

Each cell is divided until every function is smooth on every piece. The cells where that changes
the integrals are *rough*, and keep a rule with positive weights on their pieces. So any product of
the functions can be integrated there, and a positive definite form stays so.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from gekp_fenicsx.elements.registration import polynomials
from gekp_fenicsx.elements.triangle import jet_size
from gekp_fenicsx.fem.expressions import values_at
from gekp_fenicsx.geometry.cells import Array, Flags, Indices
from gekp_fenicsx.parallel import shared_errors
from gekp_fenicsx.quadrature.cuts import swept_rule
from gekp_fenicsx.quadrature.division import SWEEP_DEGREES, Division, Functions, Named, divide
from gekp_fenicsx.quadrature.moments import Moments
from gekp_fenicsx.quadrature.pieces import Pieces, gauss_rule

#: A cell is smooth if Gauss's rule of this degree, the least that the high-order scheme uses,
#: integrates each function and its first moments to this relative error.
_PLAIN_DEGREE, _SMOOTH = 14, 1e-9
#: On a piece of less than this share of its cell, the polynomials are nearly flat. The rule that
#: it was settled with, of this degree, is then enough.
_TINY, _TINY_DEGREE = 1e-3, 6
#: The points in a row of the rule, and the rows that are tabulated at once. They keep temporary
#: arrays in the cache.
_ROW, _ROWS_AT_ONCE = 64, 128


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

    def lowest(self, values: Array) -> Array:
        """Return the least of some values in each rough cell."""
        return self.by_cell(np.minimum, values.min(axis=1))

    def highest(self, values: Array) -> Array:
        """Return the greatest of some values in each rough cell."""
        return self.by_cell(np.maximum, values.max(axis=1))

    def varies(self, values: Array) -> Flags:
        """Whether some values differ within each rough cell."""
        return self.highest(values) > self.lowest(values)

    def above_lowest(self, values: Array) -> Array:
        """Return some values less the least in their cell, which leaves a constant at exactly 0."""
        return values - self.lowest(values)[self.owners, None]

    def integrals(self, values: Array | float) -> Array:
        """Return the integral of some values over each rough cell."""
        return self.by_cell(np.add, (values * self.weights).sum(axis=1))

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
    jumps = Functions(functions)
    division = divide(comm, cells.in_thirds() if split else cells, jumps, cells.measures)
    with shared_errors(comm):
        is_rough = _is_rough(cells, functions, division)
    if not is_rough.any():
        return SubcellRule.empty()

    pieces, is_kept = division.pieces, is_rough[division.pieces.cells]
    is_tiny = pieces.measures < _TINY * cells.measures[pieces.cells]
    is_plain, is_swept = is_kept & ~division.is_swept, is_kept & division.is_swept
    parts = []
    for is_of_size, own_degree in ((~is_tiny, degree), (is_tiny, _TINY_DEGREE)):
        swept, sweep_degree = is_swept & is_of_size, max(own_degree, SWEEP_DEGREES[0])
        parts.append(_gauss_points(pieces[is_plain & is_of_size], own_degree))
        parts.append(_swept_points(pieces[swept], division.across[swept], jumps, sweep_degree))
    owners, points, weights = _in_rows(*map(np.concatenate, zip(*parts, strict=True)))
    rough = np.flatnonzero(is_rough).astype(np.int32)
    return SubcellRule(rough, owners, points, weights, division.unsure_areas[rough])


def _is_rough(cells: Pieces, functions: Sequence[Named], division: Division) -> Flags:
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


def _swept_points(
    pieces: Pieces, across: Array, jumps: Functions, degree: int
) -> tuple[Indices, Array, Array]:
    """The cell, the place and the weight of each point, on pieces that a jump crosses."""
    if not len(pieces):
        return _gauss_points(pieces, degree)
    owner, points, weights = swept_rule(jumps.crossings, pieces, across, degree)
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
