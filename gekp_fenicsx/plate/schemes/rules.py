"""One quadrature rule on all owned cells, with the tables that its users share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.elements.triangle import jet_size
from gekp_fenicsx.errors import InputError
from gekp_fenicsx.geometry.cells import Array, Indices, barycentric_gradients
from gekp_fenicsx.parallel import any_rank
from gekp_fenicsx.plate.model.fields import Points, Sampler, Sites
from gekp_fenicsx.plate.schemes.cells import TrueCells, batches, tabulate
from gekp_fenicsx.quadrature.subcells import SubcellRule

EVERY = slice(None)
#: On true cells, the rule integrates products of polynomials of this many degrees above the
#: deflection's. Curves, varying coefficients and nonlinear terms then err less than the scheme.
_EXTRA_DEGREE = 2


def columns(*parts: Array) -> Array:
    """Arrays side by side along a last axis; each stays contiguous, which makes NumPy quick."""
    return np.moveaxis(np.stack(parts), 0, -1)


class CellRule:
    """A rule for the integrals over cells of a deflection of some degree.

    Values are ``[cell, point, column]``, and coefficients ``[cell, polynomial, column]``.

    In a rough cell, a field enters by its L² projection onto the polynomials of twice the
    deflection's degree, and the rule is exact to four times that degree. So each bilinear form is
    integrated there as it would be with the field itself.

    Args:
        cells: The cells.
        degree: That of the deflection.
        subcells: The rule for the rough cells, if any rank has some.

    Attributes:
        cells: The cells.
        degree: The degree up to which it is safe to fit polynomials to values at its points.
        curved: The cells that have a curved side, in ascending order.
        points: The rule's points in the reference cell, before it is bent.
        weights: Their weights, as ``[cell, point]``.
    """

    def __init__(self, cells: TrueCells, degree: int, subcells: SubcellRule | None = None):
        self.cells, self.curved = cells, cells.all[cells.is_curved]
        self.degree = degree if cells.is_straight else degree + _EXTRA_DEGREE
        self._subcells, self._projection_degree = subcells, 2 * degree
        self.points, weights = quadrature(2 * (self.degree if subcells is None else 2 * degree))
        placed, jacobians = cells.bends.place(self.curved, self.points[None])
        self._placed, self._jacobians = placed[: len(self.curved)], jacobians[: len(self.curved)]
        self.weights = np.outer(2 * cells.areas, weights)
        self.weights[self.curved] *= _determinants(self._jacobians)
        if any_rank(cells.mesh.comm, self.weights <= 0):
            raise InputError(
                "a curved edge bulges across a whole cell; use a mesh that is finer along the curve"
            )
        self._table = np.ascontiguousarray(tabulate(self.degree, self.points))
        self._curved_tables = np.ascontiguousarray(tabulate(degree, self._placed))

    def _on_curved(self, size: int) -> Array:
        """The first polynomials at each curved cell's points, as ``[cell, point, polynomial]``."""
        if size > self._curved_tables.shape[2]:
            self._curved_tables = np.ascontiguousarray(tabulate(self.degree, self._placed))
        return self._curved_tables[..., :size]

    def tables(self, cells: slice | Indices, size: int) -> Array:
        """The first polynomials at some cells' points, as ``[cell or one, point, polynomial]``."""
        chosen = self.cells.all[cells]
        is_curved = self.cells.is_curved[chosen]
        if not is_curved.any():
            return self._table[None, :, :size]
        tables = np.empty((len(chosen), len(self.points), size))
        tables[~is_curved] = self._table[:, :size]
        tables[is_curved] = self._on_curved(size)[np.searchsorted(self.curved, chosen[is_curved])]
        return tables

    def values(self, c: Array) -> Array:
        """The values of each cell's polynomials, of which there are a few."""
        size = c.shape[1]
        values = np.moveaxis(np.moveaxis(c, 2, 0).copy() @ self._table[:, :size].T, 0, 2)
        values[self.curved] = self._on_curved(size) @ c[self.curved]
        return values

    def moments(self, values: Array, degree: int) -> Array:
        """The integrals of some values against the polynomials of a degree."""
        size, forces = jet_size(degree), np.moveaxis(values, 2, 0) * self.weights
        moments = np.moveaxis(forces @ self._table[:, :size], 0, 2)
        on_curved = forces[:, self.curved].swapaxes(0, 1) @ self._on_curved(size)
        moments[self.curved] = on_curved.swapaxes(1, 2)
        return moments

    def with_moments(self, moments: Array) -> Array:
        """The polynomials whose integrals against those of their degree are given."""
        c = moments / (2 * self.cells.areas[:, None, None])
        tables = np.sqrt(self.weights[self.curved])[..., None] * self._on_curved(moments.shape[1])
        # A QR factorisation keeps the digits that the Gram matrix would lose.
        R = np.linalg.qr(tables, mode="r")
        c[self.curved] = np.linalg.solve(R, np.linalg.solve(R.swapaxes(1, 2), moments[self.curved]))
        return c

    def fields(self, values: Array, degree: int) -> list[Sampler]:
        """For each column of values, the nearest polynomials of a degree."""
        fit = _Fit(self, values, degree)
        return [_FittedField(fit, column) for column in range(values.shape[2])]

    def slopes(self, c: Array, degree: int) -> Array:
        """The gradient of ``c[cell, polynomial]``."""
        return self.values(self.cells.derivatives(EVERY, c, degree, 1).swapaxes(1, 2))

    def on_slopes(self, fluxes: Array, degree: int) -> Array:
        """∫ flux · ∇v, as ``[cell, polynomial]``."""
        return self.cells.work(self.moments(fluxes, degree - 1).swapaxes(1, 2), degree, 1)

    def basis_slopes(self, cells: slice, basis: Array, degree: int) -> Array:
        """The gradients of some cells' basis functions, as ``[cell, axis, point, function]``."""
        derivatives = self.cells.derivatives(cells, basis, degree, 1)
        return self.tables(cells, derivatives.shape[2])[:, None] @ derivatives

    def slope_products(
        self, cells: slice, first: Array, tensor: Sequence[Sequence[Array]], second: Array
    ) -> Array:
        """The cell matrices of ∫ ∇u · T ∇v.

        Args:
            cells: Some cells.
            first: The gradients of the functions u, as `basis_slopes` gives them.
            tensor: The rows of T; each entry is given at the points of these cells.
            second: The gradients of the functions v.
        """
        weights, fluxes = self.weights[cells], np.empty(second.shape)
        for axis, (along_x, along_y) in enumerate(tensor):
            np.multiply((weights * along_x)[..., None], second[:, 0], out=fluxes[:, axis])
            fluxes[:, axis] += (weights * along_y)[..., None] * second[:, 1]
        count, rows = len(weights), 2 * len(self.points)
        return first.reshape(count, rows, -1).swapaxes(1, 2) @ fluxes.reshape(count, rows, -1)

    @cached_property
    def inverse_jacobians(self) -> Array:
        """∂ξ/∂x of the map onto the true cells, as ``[ξ's axis, x's axis, cell, point]``."""
        straight = np.moveaxis(barycentric_gradients(self.cells.vertices)[:, 1:], 0, 2)[..., None]
        inverses = np.repeat(straight, len(self.points), axis=3)
        (a, b), (c, d) = np.moveaxis(self._jacobians, (2, 3), (0, 1))
        first, second = straight[:, :, self.curved] / _determinants(self._jacobians)
        inverses[:, :, self.curved] = d * first - b * second, a * second - c * first
        return inverses

    def sample(self, *fields: Sampler) -> Array:
        """The values of some fields, a column each. Collective."""
        values = np.empty((len(fields), *self.weights.shape))
        straight = self.cells.all[~self.cells.is_curved]
        for column, field in zip(values, fields, strict=True):
            column[straight] = field(Sites(straight, self.points[None]))
            column[self.curved] = field(Sites(self.curved, self._placed))
        return np.moveaxis(values, 0, 2)

    def coefficients(self, *fields: Sampler) -> Array:
        """The values to integrate some fields with, a column each. Collective.

        They are the fields' own, but in rough cells those of their projections. These overshoot
        at a jump, so they may be negative where the field is not.
        """
        values, subcells = self.sample(*fields), self._subcells
        if subcells is None:
            return values
        for column, field in zip(np.moveaxis(values, 2, 0), fields, strict=True):
            samples = in_rough_cells(subcells, field)
            varies = subcells.varies(samples)
            if varies.any():
                moments = subcells.moments(samples, self._projection_degree)[varies]
                column[subcells.cells[varies]] = self._projection(subcells.cells[varies], moments)
        return values

    def _projection(self, cells: Indices, moments: Array) -> Array:
        """The values, in some cells, of the polynomials that have the given moments."""
        degree, is_curved = self._projection_degree, self.cells.is_curved[cells]
        values = moments / (2 * self.cells.areas[cells, None]) @ tabulate(degree, self.points).T
        (curved,) = np.nonzero(is_curved)
        for batch in batches(len(curved)):
            rows = curved[batch]
            roots = np.sqrt(self.weights[cells[rows]])
            placed = self._placed[np.searchsorted(self.curved, cells[rows])]
            # The coefficients themselves would lose twice as many digits as these values do.
            Q, R = np.linalg.qr(roots[..., None] * tabulate(degree, placed))
            values[rows] = (Q @ np.linalg.solve(R.swapaxes(1, 2), moments[rows, :, None]))[..., 0]
            values[rows] /= roots
        return values


def in_rough_cells(subcells: SubcellRule, field: Sampler) -> Array:
    """Return a field's values at the points of the rule for rough cells. Collective."""
    values = field(Sites(subcells.cells[subcells.owners], subcells.points))
    return np.broadcast_to(values, subcells.weights.shape)


def _determinants(matrices: Array) -> Array:
    """Those of 2 × 2 matrices; LAPACK takes ten times as long."""
    return matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]


@dataclass(frozen=True, eq=False)
class _Fit:
    """Polynomials through values at a rule's points. Most are never asked for, so they wait."""

    rule: CellRule
    values: Array
    degree: int

    @cached_property
    def coefficients(self) -> Array:
        return self.rule.with_moments(self.rule.moments(self.values, self.degree))


@dataclass(frozen=True, eq=False)
class _FittedField:
    """The `Sampler` of one column of a fit."""

    fit: _Fit
    column: int

    def __call__(self, points: Points) -> Array:
        cells, sites = points if isinstance(points, Sites) else (EVERY, points[None])
        c, table = self.fit.coefficients[cells, :, self.column], tabulate(self.fit.degree, sites)
        return c @ table[0].T if len(table) == 1 else (table @ c[..., None])[..., 0]
