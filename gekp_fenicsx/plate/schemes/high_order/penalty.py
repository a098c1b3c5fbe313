"""The edge terms of the sixth-order form, on inner edges and where a support fixes ∂nn w.

    − ∫ {∂n m_nn(w)} [∂nn v] − ∫ {∂n m_nn(v)} [∂nn w] + ∫ σ [∂nn w] [∂nn v]

Here m is the moment of a curvature. The mean gives each side the weight area/stiffness, which
keeps σ small beside a needle. σ is 4/3 of what the trace inequality for polynomials asks.
"""

from collections.abc import Iterator
from math import comb

import numpy as np

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.elements.triangle import EDGE_VERTICES
from gekp_fenicsx.fem.matrices import Blocks, global_indices
from gekp_fenicsx.geometry.cells import Array, Indices, boundary_edges, incident, signed_areas
from gekp_fenicsx.parallel import sum_shared
from gekp_fenicsx.plate.model.fields import Sampler, Sites
from gekp_fenicsx.plate.schemes.cells import (
    TrueCells,
    batches,
    differentiation,
    side_rule,
    tabulate,
)
from gekp_fenicsx.plate.schemes.rules import in_rough_cells
from gekp_fenicsx.quadrature.subcells import SubcellRule

#: Where ι jumps to 0, some polynomials have an energy below this share of the others'. That is
#: round-off, and so are their traces.
_NEGLIGIBLE = 1e-13


def _trace_constants(grams: Array, table: Array, weights: Array) -> Array:
    """Return the largest ∫ D p² along each side, among polynomials p with ∫ D p² = 1 in the cell.

    Args:
        grams: The cells' matrices of ∫ D p q.
        table: The polynomials on the sides, as ``[cell, side, point, polynomial]``.
        weights: Those of the points, times D.
    """
    spectrum, axes = np.linalg.eigh(grams)
    units = axes / np.sqrt(np.maximum(spectrum, _NEGLIGIBLE * spectrum[:, -1:]))[:, None]
    traces = np.sqrt(weights)[..., None] * table @ units[:, None]
    return np.linalg.norm(traces, 2, axis=(2, 3)) ** 2


class Penalty:
    """The edge terms. Arrays are ``[cell, side, point, ...]``, and all is collective.

    Each cell knows only its own traces. They meet in sums over edges, so no ghost cell is needed.

    Args:
        cells: The cells.
        degree: That of their polynomials. The terms serve any lower degree too.
        S: The moment of a unit rigidity, on the second derivatives.
        rigidity: The factor of the sixth-order form.
        held: The local edges where a support fixes ∂nn w.
        subcells: The rule for the cells within which the rigidity may jump.

    Attributes:
        is_held: Whether each side is one of those.
        is_inner: Whether it is coupled to a neighbour.
        weights: Those of the rule along each side.
        stiffness: That of each side against ∂nn w.
    """

    def __init__(
        self,
        cells: TrueCells,
        degree: int,
        S: Array,
        rigidity: Sampler,
        held: Indices,
        subcells: SubcellRule,
    ):
        mesh, vertices = cells.mesh, cells.vertices
        self._mesh, self._edges = mesh, incident(mesh, 2, 1)[cells.all]
        self.is_held = np.isin(self._edges, held)
        self.is_inner = ~self.is_held & ~np.isin(self._edges, boundary_edges(mesh))
        # Both cells of an edge take its points from the end that comes first by x, then y.
        chords = np.diff(vertices[:, EDGE_VERTICES], axis=2)[:, :, 0]
        self._is_reversed = 2 * np.sign(chords[..., 0]) + np.sign(chords[..., 1]) < 0

        placed, self.weights, normals = cells.sides(cells.all, rule := side_rule(2 * degree))
        points, (nx, ny) = rule[0], np.moveaxis(normals, 3, 0)
        placed = placed.reshape(len(placed), points.size // 2, 2)
        outward = np.sign(signed_areas(vertices))[:, None] * [1, -1, 1]

        direction = np.stack([nx * nx, nx * ny, ny * ny], axis=3)
        moment = direction @ S
        flux = np.zeros((*nx.shape, 4))
        flux[..., :3] = nx[..., None] * moment
        flux[..., 1:] += ny[..., None] * moment
        D = np.broadcast_to(
            rigidity(Sites(cells.all, placed)), (len(nx), points.size // 2)
        ).reshape(nx.shape)
        self.stiffness = (D * (direction * moment).sum(axis=3)).max(axis=2)
        # By how much a rigidity that varies raises the constant of the trace inequality
        least = np.atleast_2d(rigidity(Sites(cells.all, quadrature(4)[0][None]))).min(axis=1)
        excess = D.max(axis=2) / least[:, None]
        rough, values = subcells.cells, in_rough_cells(subcells, rigidity)
        if len(rough):
            on_sides = np.broadcast_to(placed, (len(nx), *placed.shape[1:]))[rough]
            table = tabulate(degree - 3, on_sides.reshape(len(rough), *nx.shape[1:], 2))
            constants = _trace_constants(
                subcells.grams([values], degree - 3)[0], table, (D * self.weights)[rough]
            )
            lengths = self.weights[rough].sum(axis=2)
            excess[rough] = constants * cells.areas[rough, None] / (comb(degree - 1, 2) * lengths)
        excess = np.maximum(excess, 1)

        shares = cells.areas[:, None] / (self.stiffness * excess)
        total = self._totals(shares[..., None], oriented=False)[..., 0]
        signs = np.where(self._is_reversed, -outward, outward)[..., None, None]
        self._sigma = 4 * comb(degree - 1, 2) * self.weights.sum(axis=2) / total
        self._active = self.weights * (self.is_inner | self.is_held)[..., None]
        #: From a cell's coefficients to its part of the jump, and of the mean
        self._jump, self._flux = (
            _traces(cells, degree, m, signs * factors, points, placed)
            for m, factors in (
                (2, direction * [1, 2, 1]),
                (3, flux * (D * (shares / total)[..., None])[..., None]),
            )
        )
        self._to_outward = signs[..., 0, 0] * total / shares

    def _oriented(self, values: Array) -> Array:
        """Turn ``values[cell, side, point, ...]`` to the edge's own direction, or back."""
        turned = values.copy()
        turned[self._is_reversed] = values[self._is_reversed][:, ::-1]
        return turned

    def _totals(self, values: Array, *, oriented: bool = True) -> Array:
        """Each side's values, plus its neighbour's."""
        turned = self._oriented(values) if oriented else values
        inner = self.is_inner
        sums = sum_shared(self._mesh.topology.index_map(1), self._edges[inner], turned[inner])[
            self._edges
        ]
        return np.where(inner.T, (self._oriented(sums) if oriented else sums).T, values.T).T

    def _apply(self, rows: Array, c: Array) -> Array:
        flat = rows.reshape(len(c), 3 * rows.shape[2], rows.shape[3])[..., : c.shape[1]]
        return (flat @ c[..., None]).reshape(rows.shape[:3])

    def _pull(self, jumps: Array, fluxes: Array) -> Array:
        """The forces on each cell's polynomials, from the jumps and the means."""
        on_jump, on_flux = (
            self._active * (self._sigma[..., None] * jumps - fluxes),
            -self._active * jumps,
        )
        return (on_jump[:, :, None] @ self._jump + on_flux[:, :, None] @ self._flux).sum(
            axis=(1, 2)
        )

    def action(self, c: Array) -> Array:
        """The terms of a function with each cell's polynomials, as ``[cell, polynomial]``."""
        traces = np.stack([self._apply(self._jump, c), self._apply(self._flux, c)], axis=3)
        return self._pull(*np.moveaxis(self._totals(traces), 3, 0))[:, : c.shape[1]]

    def imposed(self, data: Array) -> tuple[Array, Array]:
        """The load that holds ∂nn w at values on the held sides, and its energy by cell."""
        return self._pull(data, 0 * data), self.energies(data)

    def curvatures(self, c: Array) -> Array:
        """Each side's ∂nn w, with the sign that it has in the jump."""
        return self._apply(self._jump, c)

    def jumps(self, c: Array) -> Array:
        """[∂nn w]; on a side with no neighbour, its own."""
        return self._totals(self.curvatures(c))

    def unbalanced(self, c: Array) -> Array:
        """The sum of ∂n m_nn out of the cells, which the natural conditions make zero."""
        return self._totals(self._apply(self._flux, c) * self._to_outward[..., None])

    def lies_on(self, edges: Indices) -> Indices:
        """Whether each side is among some local edges."""
        return np.isin(self._edges, edges)

    def energies(self, jumps: Array) -> Array:
        """Each cell's share of ∫ σ [∂nn w]²."""
        shares = np.where(self.is_inner, 0.5, 1.0) * self._sigma
        return np.einsum("cs,csp,csp->c", shares, self._active, jumps * jumps)

    def matrices(self, cells: slice, basis: Array) -> Array:
        """The blocks that couple some cells to themselves; see `CellForm.matrices`."""
        shape, size = (len(basis), -1, self._jump.shape[3]), basis.shape[1]
        jump, flux = (
            rows[cells].reshape(shape)[..., :size] @ basis for rows in (self._jump, self._flux)
        )
        weights = self._active[cells].reshape(len(basis), -1, 1)
        sigma = np.repeat(self._sigma[cells], self._active.shape[2], axis=1)[..., None]
        half = jump.swapaxes(1, 2) @ (weights * (sigma / 2 * jump - flux))
        return half + half.swapaxes(1, 2)

    def neighbours(self, dofs: Indices) -> Indices:
        """The DOFs of each cell and of those that it is coupled to, from ``dofs[cell]``."""
        own = np.repeat(dofs[:, None], 3, axis=1)
        beyond = self._totals(own, oriented=False).astype(int) - own
        beyond[~self.is_inner] = -1
        return np.hstack([dofs, beyond.reshape(len(dofs), 3 * dofs.shape[1])])

    def couplings(self, basis: Array, dofs: Indices) -> Iterator[Blocks]:
        """One of the two blocks that couple the cells of each inner edge that this rank owns."""
        inner, edge_map = self.is_inner, self._mesh.topology.index_map(1)
        jump, flux = (
            self._oriented(rows[..., : basis.shape[1]] @ basis[:, None])[inner]
            for rows in (self._jump, self._flux)
        )
        edges, weights = self._edges[inner], self._oriented(self._active)[inner]
        halves = [
            global_indices(edge_map)[edges],
            dofs[np.nonzero(inner)[0]],
            jump,
            flux,
            weights,
            self._sigma[inner],
        ]
        if self._mesh.comm.size > 1:
            owners = np.append(np.full(edge_map.size_local, self._mesh.comm.rank), edge_map.owners)[
                edges
            ]
            ranks = range(self._mesh.comm.size)
            parts = self._mesh.comm.alltoall(
                [[each[owners == rank] for each in halves] for rank in ranks]
            )
            halves = list(map(np.concatenate, zip(*parts, strict=True)))
        numbers, dofs, jump, flux, weights, sigma = halves
        pairs = np.argsort(numbers).reshape(-1, 2)
        for batch in batches(len(pairs)):
            a, b = pairs[batch].T
            left = np.concatenate([jump[a], flux[a]], axis=1) * np.tile(weights[a], 2)[..., None]
            right = np.concatenate([sigma[a, None, None] * jump[b] - flux[b], -jump[b]], axis=1)
            yield dofs[a], dofs[b], left.swapaxes(1, 2) @ right


def _traces(
    cells: TrueCells, degree: int, order: int, factors: Array, points: Array, placed: Array
) -> Array:
    """Rows ``[cell, side, point, polynomial]`` that combine the derivatives of one order."""
    maps = differentiation(degree, order)
    on_reference = factors @ cells.chain_rules[order][:, None]
    tables = np.einsum("spn,dnm->spdm", tabulate(degree - order, points), maps)
    rows = np.ascontiguousarray((on_reference.transpose(1, 2, 0, 3) @ tables).transpose(2, 0, 1, 3))
    cell, side = np.nonzero(cells.bends.is_curved[cells.all])
    if len(cell):
        values = tabulate(degree - order, placed.reshape(-1, *points.shape)[cell, side])
        products = on_reference[cell, side][..., None] * values[:, :, None]
        rows[cell, side] = products.reshape(*values.shape[:2], -1) @ maps.reshape(-1, maps.shape[2])
    return rows
