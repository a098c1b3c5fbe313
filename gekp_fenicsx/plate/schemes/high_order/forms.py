"""The high-order scheme's integrals over cells.

The orthonormal polynomials of a degree begin with those of the degree below. So a form that is
made for one degree serves all lower ones, and it reads the degree from the size of its argument.
"""

import numpy as np

from gekp_fenicsx.elements.triangle import jet_size
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.plate.model.fields import Sampler
from gekp_fenicsx.plate.schemes.cells import batches, degree_of
from gekp_fenicsx.plate.schemes.in_plane import as_tensor, traction
from gekp_fenicsx.plate.schemes.rules import EVERY, CellRule


class CellForm:
    """The `Term` ∫ f ∂ᵐw · S ∂ᵐv, for a field f and a constant matrix S on the derivatives.

    On a straight cell with constant f the orthonormal polynomials need no quadrature. The other
    cells keep their Gram matrices. Collective.
    """

    def __init__(self, rule: CellRule, degree: int, order: int, S: Array, field: Sampler):
        self._cells, self._order, self._S = rule.cells, order, S
        values = rule.coefficients(field)[..., 0]
        is_plain = ~rule.cells.is_curved & (values == values[:, :1]).all(axis=1)
        self._scales = np.where(is_plain, 2 * rule.cells.areas * values[:, 0], 0)
        self._general, size = rule.cells.all[~is_plain], jet_size(degree - order)
        self._grams = np.empty((len(self._general), size, size))
        for rows in batches(len(self._general)):
            batch = self._general[rows]
            tables, masses = rule.tables(batch, size), values[batch] * rule.weights[batch]
            self._grams[rows] = (tables * masses[..., None]).swapaxes(1, 2) @ tables

    def _weighted(self, cells: slice, u: Array) -> Array:
        """S times the Gram matrix times derivatives ``u[cell, derivative, polynomial, column]``."""
        stresses = (self._S @ u.reshape(*u.shape[:2], u.shape[2] * u.shape[3])).reshape(u.shape)
        result = stresses * self._scales[cells, None, None, None]
        start, size = cells.start or 0, u.shape[2]
        rows = slice(*np.searchsorted(self._general, [start, start + len(u)]))
        general = self._general[rows] - start
        result[general] = self._grams[rows, None, :size, :size] @ stresses[general]
        return result

    def action(self, c: Array) -> Array:
        if self._order == 0:
            return self._weighted(EVERY, c[:, None, :, None])[:, 0, :, 0]
        degree = degree_of(c)
        u = self._cells.derivatives(EVERY, c, degree, self._order)
        return self._cells.work(self._weighted(EVERY, u[..., None])[..., 0], degree, self._order)

    def matrices(self, cells: slice, basis: Array) -> Array:
        u = self._cells.derivatives(cells, basis, degree_of(basis), self._order)
        shape = len(u), -1, u.shape[3]
        return u.reshape(shape).swapaxes(1, 2) @ self._weighted(cells, u).reshape(shape)


class MembraneForm:
    """The `Term` ∫ N ∇w · ∇v, for forces ``[cell, point, (xx, yy, xy)]`` at a rule's points."""

    def __init__(self, rule: CellRule, forces: Array):
        self._rule, self._forces = rule, forces

    def action(self, c: Array) -> Array:
        rule, degree = self._rule, degree_of(c)
        return rule.on_slopes(traction(self._forces, rule.slopes(c, degree)), degree)

    def matrices(self, cells: slice, basis: Array) -> Array:
        slopes = self._rule.basis_slopes(cells, basis, degree_of(basis))
        return self._rule.slope_products(cells, slopes, as_tensor(self._forces[cells]), slopes)
