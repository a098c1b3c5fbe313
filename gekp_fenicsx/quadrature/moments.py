"""The integrals of a function against each cell's polynomials, with a bound on their error.

Pieces of cells are divided until two rules agree on them. A formula is also cut along its jumps,
and its bounds show what both rules would miss.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh

from gekp_fenicsx.elements.registration import polynomials
from gekp_fenicsx.elements.triangle import jet_size
from gekp_fenicsx.fem.expressions import (
    Source,
    is_ufl,
    require_mesh,
    require_scalar,
    sample,
    values_at,
)
from gekp_fenicsx.formula.enclosures import Break, Enclosure
from gekp_fenicsx.formula.symbolic import as_formula, may_jump
from gekp_fenicsx.geometry.bends import Bends
from gekp_fenicsx.geometry.cells import Array, Flags, Indices, cell_vertices
from gekp_fenicsx.parallel import any_rank, reduce_all, shared_errors
from gekp_fenicsx.quadrature.cuts import Readable, crossings, enclose, swept_rule
from gekp_fenicsx.quadrature.pieces import Pieces, gauss_rule, lattice_rule, reference_corners

#: A formula is integrated this much more closely than a callable, as that costs little.
_FORMULA_GAIN = 1e-3
#: Division stops once it has cost as much as this many pieces, or after this many rounds.
_BUDGET, _MAX_ROUNDS = 1_000_000, 100
#: What a sweep costs, in plain pieces
_SWEEP_COST = 150
#: A callable is first sampled on at least this many pieces, as it may hide a small patch.
LEAST_PIECES = 4000
#: The rule's degree, beyond that of the polynomials
_EXTRA_DEGREE = 8
#: A jump is swept if the strip that holds it is at most this share of the piece.
_GENTLE = 0.15
_BATCH = 8192


@dataclass(frozen=True)
class Moments:
    """A function's integrals against Basix's orthonormal polynomials on some cells.

    Attributes:
        cells: The cell of each row. Rows of one cell add up.
        values: The integrals, as ``[row, polynomial]``.
        doubts: The estimated integral of the absolute error, by row.
        sizes: The integral of the absolute value, by row.
    """

    cells: Indices
    values: Array
    doubts: Array
    sizes: Array

    def __getitem__(self, rows: Indices) -> "Moments":
        return Moments(*(array[rows] for array in vars(self).values()))

    @classmethod
    def join(cls, parts: "list[Moments]") -> "Moments":
        """The sum of several."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def scaled(self, factors: Array) -> "Moments":
        """Each row times a positive factor."""
        return Moments(
            self.cells, self.values * factors[:, None], self.doubts * factors, self.sizes * factors
        )

    def by_cell(self, count: int) -> Array:
        """The sum of the rows of each of the first cells."""
        if len(self.cells) == count and np.array_equal(self.cells, np.arange(count)):
            return self.values
        totals = np.zeros((count, self.values.shape[1]))
        np.add.at(totals, self.cells, self.values)
        return totals

    def is_rough(self, count: int) -> Flags:
        """Whether the function is concentrated in each of the first cells, as its series shows."""
        squares = self.by_cell(count) ** 2
        return squares[:, squares.shape[1] // 2 :].sum(axis=1) > 0.1 * squares.sum(axis=1)

    @classmethod
    def on_pieces(cls, pieces: Pieces, points: Array, forces: Array, degree: int) -> "Moments":
        """As `of_forces`, for points and forces that are yet to be bent onto the true cells."""
        points, stretch = pieces.placed(points)
        return cls.of_forces(pieces.cells, points, forces * stretch, degree)

    @classmethod
    def of_forces(cls, cells: Indices, points: Array, forces: Array, degree: int) -> "Moments":
        """Those of ``forces[row, point]`` at reference ``points[row, point]``, or at one row."""
        table = polynomials(degree, 0, points)[0].T.reshape(*points.shape[:2], jet_size(degree))
        values = forces @ table[0] if len(table) == 1 else (forces[:, None] @ table)[:, 0]
        return cls(cells, values, np.zeros(len(cells)), np.abs(forces).sum(axis=1))


def integrate(
    mesh: Mesh,
    source: Source,
    cells: Indices,
    side: int | None,
    *,
    degree: int,
    accuracy: float,
    what: str,
    bends: Bends | None = None,
) -> Moments:
    """Integrate over whole cells, or over one side of each. Collective.

    Args:
        mesh: The mesh.
        source: A formula, a callable, a UFL expression on the mesh, or a number.
        cells: Local cells.
        side: The number of their side, or ``None`` for the whole of each.
        degree: That of the polynomials.
        accuracy: The relative error to aim for with a callable.
        what: The source's name in messages.
        bends: With these, the integrals are over the true cells.

    Raises:
        InputError: If the source is not finite, or is no scalar function.
    """
    pieces = Pieces.whole(cell_vertices(mesh), cells, side, bends)
    if is_ufl(source):
        require_scalar(source, what)
        require_mesh(mesh, source)
        # Compiled UFL knows only the straight cells.
        is_curved = bends is not None and any_rank(mesh.comm, bends.is_curved)
        if (may_jump(source) or is_curved) and (formula := as_formula(source)):
            source = formula if may_jump(source) else formula.__call__
    if isinstance(source, Readable):
        examine = functools.partial(_examine_formula, source, degree, what)
        return _divide(mesh.comm, examine, pieces, max(_FORMULA_GAIN * accuracy, 1e-11))
    if callable(source) and not is_ufl(source):
        while 0 < mesh.comm.allreduce(len(pieces)) < LEAST_PIECES:
            pieces = pieces.halved()
        examine = functools.partial(_examine_callable, source, degree, what)
        return _divide(mesh.comm, examine, pieces, accuracy)
    # A UFL expression is compiled for its points, which are therefore the same in every cell.
    corners = reference_corners(side)
    rules = _Rules(len(corners), degree, 1e-9)
    return rules.compare(pieces, sample(mesh, source, rules.points @ corners, pieces.cells, what))


class _Rules:
    """A Gauss rule, and a rule of lower degree with points near the corners that checks it."""

    def __init__(self, corners: int, degree: int, inset: float):
        self._degree = degree
        self._gauss, self._weights = gauss_rule(corners, degree + _EXTRA_DEGREE)
        lattice, check = lattice_rule(corners, inset)
        self.points = np.vstack([self._gauss, lattice])
        self._differences = np.append(self._weights, -check)[:, None] * self.points

    def compare(self, pieces: Pieces, values: Array) -> Moments:
        """The moments, from values at the `points` of each piece."""
        measures = pieces.measures
        forces = values[:, : len(self._weights)] * self._weights * measures[:, None]
        found = Moments.on_pieces(pieces, pieces.reference(self._gauss), forces, self._degree)
        found.doubts[:] = 2 * np.abs(values @ self._differences).sum(axis=1) * measures
        return found


#: The moments of some pieces; for each, a linear function to cut it along, or zeros; the cost
_Finding = tuple[Moments, Array, int]


def is_gentle(line: Break) -> Flags:
    """Whether one jump crosses each piece, which is curved, but little enough to be swept."""
    return line.is_present & ~line.is_straight & ~line.is_tangled & (line.crookedness < _GENTLE)


class Sampled(NamedTuple):
    """What plain rules show of a function on some pieces.

    Attributes:
        moments: Its integrals. Their doubts are the difference of two rules; for a formula, they
            also hold what its bounds leave open.
        values: Its values, as ``[piece, point]``.
        points: Those points, as weights of a piece's corners.
        bounds: A formula's bounds.
    """

    moments: Moments
    values: Array
    points: Array
    bounds: Enclosure | None = None


def sampled(source: Any, degree: int, what: str, pieces: Pieces) -> Sampled:
    """Integrate a formula or a callable on some pieces, without regard to its jumps."""
    is_formula = isinstance(source, Readable)
    # A formula's pieces end at its jumps, and its bounds watch their rims.
    rules = _Rules(pieces.corners.shape[1], degree, 0.03 if is_formula else 1e-9)
    values = values_at(source, pieces.physical(pieces.reference(rules.points)), what)
    found = rules.compare(pieces, values)
    if not is_formula:
        return Sampled(found, values, rules.points)
    bounds = enclose(source, pieces)
    is_unseen = bounds.line.is_present | (bounds.slack > 8 * np.ptp(values, axis=1) + bounds.noise)
    found.doubts[is_unseen] += 2 * (bounds.slack * pieces.measures)[is_unseen]
    return Sampled(found, values, rules.points, bounds)


def _examine_callable(source: Source, degree: int, what: str, pieces: Pieces) -> _Finding:
    found = sampled(source, degree, what, pieces).moments
    return found, np.zeros(pieces.corners.shape[:2]), len(pieces)


def _examine_formula(formula: Readable, degree: int, what: str, pieces: Pieces) -> _Finding:
    def values(part: Pieces, points: Array) -> Array:
        return values_at(lambda x: formula.apply(x[0], x[1]), part.physical(points), what)

    found, _, _, bounds = sampled(formula, degree, what, pieces)
    assert bounds is not None
    line, find = bounds.line, functools.partial(crossings, formula)
    if not pieces.are_triangles:
        return found, 0 * line.values, len(pieces)

    if len(swept := np.flatnonzero(is_gentle(line))):
        part, sums = pieces[swept], []
        for extra in (_EXTRA_DEGREE, _EXTRA_DEGREE + 4):
            owner, points, weights = swept_rule(find, part, line.values[swept], degree + extra)
            rows = Moments.on_pieces(
                part[owner], points, values(part[owner], points) * weights, degree
            )
            sums.append(np.zeros((len(part), 1 + jet_size(degree))))
            np.add.at(sums[-1], owner, np.column_stack([rows.sizes, rows.values]))
        found.sizes[swept], found.values[swept] = sums[1][:, 0], sums[1][:, 1:]
        round_off = (line.blur * bounds.slack * pieces.measures)[swept]
        found.doubts[swept] = (np.abs(sums[1] - sums[0])[:, 1:4].sum(axis=1) - round_off).clip(0)
    return found, line.values * line.is_straight[:, None], len(pieces) + _SWEEP_COST * len(swept)


def _divide(
    comm: MPI.Comm, examine: Callable[[Pieces], _Finding], pieces: Pieces, accuracy: float
) -> Moments:
    """Divide the pieces whose doubt is too large a share of the whole integral."""
    extent, count = reduce_all(comm, [pieces.measures.sum(), len(pieces)])
    settled: list[Moments] = []
    total, budget = 0.0, _BUDGET + 8 * count
    for rounds_left in reversed(range(_MAX_ROUNDS)):
        with shared_errors(comm):
            starts = range(0, max(len(pieces), 1), _BATCH)
            parts, lines, costs = zip(
                *(examine(pieces[k : k + _BATCH]) for k in starts), strict=True
            )
        found, cuts = Moments.join(list(parts)), np.concatenate(lines)
        allowed = accuracy * comm.allreduce(total + found.sizes.sum())
        is_open = found.doubts > allowed * np.maximum(pieces.measures / (extent or 1), 1e-5) / 4
        doubt, cost = reduce_all(comm, [found.doubts[is_open].sum(), sum(costs)])
        budget -= cost
        is_last = doubt <= allowed / 2 or budget < 2 * cost or not rounds_left
        settled.append(found[~is_open | is_last])
        total += settled[-1].sizes.sum()
        if is_last:
            break
        is_cut = cuts.any(axis=1)
        finer = pieces[is_open & ~is_cut].halved()
        pieces = (
            finer + pieces[is_open & is_cut].cut(cuts[is_open & is_cut]) if is_cut.any() else finer
        )
    result = Moments.join(settled)
    # Where the bounds are infinite, all of a piece's integral is in doubt.
    np.copyto(result.doubts, result.sizes, where=~np.isfinite(result.doubts))
    return result
