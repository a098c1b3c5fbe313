"""The plate in its own plane: ∫ (N₀ + C ε(u)) : ε(v) = 0, for given forces N₀.

The displacement u is in a Lagrange space, mapped onto the true cells. Edges that hold w hold u,
symmetry edges slide, and the others are free. Forces are (xx, yy, xy), and strains (xx, yy, 2xy).
"""

from collections.abc import Iterator
from functools import cache

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
from scipy import sparse

from gekp_fenicsx.elements.triangle import EDGE_VERTICES, REFERENCE_VERTICES
from gekp_fenicsx.fem.matrices import Blocks, global_indices
from gekp_fenicsx.geometry.cells import (
    Array,
    Indices,
    diameter,
    incident,
)
from gekp_fenicsx.geometry.pieces import label_pieces
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.parallel import reduce_all, sum_shared
from gekp_fenicsx.plate.schemes.cells import batches
from gekp_fenicsx.plate.schemes.rules import CellRule, columns

#: Sliding edges that meet at less than about a degree are one smooth edge.
_IN_LINE = 1e-4
#: The strain (xx, yy, 2xy) that each entry of ∇u is part of
_STRAIN_OF = np.array([[0, 2], [2, 1]])


def stretching(first: Array, second: Array) -> Array:
    """The strain of the symmetric product of two vectors, each along a last axis."""
    (a, b), (c, d) = np.moveaxis(first, -1, 0), np.moveaxis(second, -1, 0)
    return columns(a * c, b * d, a * d + b * c)


def traction(forces: Array, vectors: Array) -> Array:
    """N times a vector."""
    (xx, yy, xy), (x, y) = np.moveaxis(forces, -1, 0), np.moveaxis(vectors, -1, 0)
    return columns(xx * x + xy * y, xy * x + yy * y)


def as_tensor(forces: Array) -> list[list[Array]]:
    """The rows of N."""
    xx, yy, xy = np.moveaxis(forces, -1, 0)
    return [[xx, xy], [xy, yy]]


def _times(matrix: Array, triples: Array) -> Array:
    """A 3 × 3 matrix times the forces or strains along a last axis."""
    return np.moveaxis(np.tensordot(matrix, np.moveaxis(triples, -1, 0), 1), 0, -1)


@cache
def _lagrange(degree: int) -> basix.ufl._ElementBase:
    return basix.ufl.element("P", "triangle", degree)


class Displacements:
    """The space of u with its supports, and its stiffness at a rule's points. All is collective.

    Args:
        hierarchy: The mesh.
        rule: The rule.
        degree: That of the space.
        matrix: C for a modulus of 1.
        moduli: Its factor, as ``[cell, point, 1]``.
        edges: The local edges that are held, and those that slide.

    Attributes:
        size: The number of owned unknowns, two for each node.
        numbers: The global unknowns of each cell.
        projector: N, where the supports ask for N u = 0.
        anchors: The cells whose vertices have springs against rigid motion, and their matrices.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        rule: CellRule,
        degree: int,
        matrix: Array,
        moduli: Array,
        edges: tuple[Indices, Indices],
    ):
        self.rule, self.degree, self.matrix, self.moduli = rule, degree, matrix, moduli
        # In a rough cell, the moduli are a projection's values. Only their mean is surely positive.
        weights = rule.weights[..., None]
        self._mean_moduli = (weights * moduli).sum(axis=1, keepdims=True)
        self._mean_moduli /= weights.sum(axis=1, keepdims=True)
        self._hierarchy, cells, self.comm = hierarchy, rule.cells, hierarchy.mesh.comm
        element = _lagrange(degree)
        self._element, dofmap = (
            element.basix_element,
            dolfinx.fem.functionspace(cells.mesh, element).dofmap,
        )
        self._map, self._nodes = dofmap.index_map, dofmap.list[cells.all]
        self._vector, self.size = dolfinx.la.vector(self._map, 2), 2 * self._map.size_local
        self._slots = (2 * self._nodes[..., None] + np.arange(2)).reshape(-1, 2 * element.dim)
        self.numbers = 2 * global_indices(self._map)[self._slots // 2] + self._slots % 2
        #: The gradients of the reference basis, as ``[axis, point, node]``
        self._table = np.ascontiguousarray(self._element.tabulate(1, rule.points)[1:, ..., 0])
        blocks = self._held_directions(*edges)
        owned = np.arange(self._map.size_local + 1)
        self.projector = sparse.bsr_array(
            (blocks[owned[:-1]], owned[:-1], owned), shape=(self.size, self.size)
        ).tocsr()
        self.projector.eliminate_zeros()
        self.anchors = self._anchor(blocks)

    def _held_directions(self, held: Indices, sliding: Indices) -> Array:
        """The projector onto them, at each local node."""
        cells, on_sides = self.rule.cells, np.array(self._element.entity_closure_dofs[1])
        sides = incident(cells.mesh, 2, 1)[cells.all]
        cell, side = np.nonzero(np.isin(sides, np.append(held, sliding)))
        jacobians = self._hierarchy.bends.place(cell, self._element.points[on_sides[side]])[1]
        along = np.diff(REFERENCE_VERTICES[EDGE_VERTICES[side]], axis=1)[..., None]
        tangents = (jacobians @ along)[..., 0] @ (
            cells.vertices[cell, 1:] - cells.vertices[cell, :1]
        )
        tangents *= np.isin(sides[cell, side], sliding)[:, None, None] / np.linalg.norm(
            tangents, axis=2, keepdims=True
        )
        grams = np.eye(2) - tangents[..., None] * tangents[..., None, :]
        totals = sum_shared(self._map, self._nodes[cell[:, None], on_sides[side]], grams)
        spectrum, axes = np.linalg.eigh(totals[is_held := totals.any(axis=(1, 2))])
        blocks = axes * (spectrum > _IN_LINE * spectrum[:, -1:])[:, None] @ axes.swapaxes(1, 2)
        totals[is_held] = np.where(
            np.abs(blocks - np.rint(blocks)) < 1e-14, np.rint(blocks), blocks
        )
        return totals

    def _anchor(self, blocks: Array) -> tuple[Indices, Array]:
        """Springs against the rigid motions that nothing holds, at the vertices of some cells.

        The loads do no work on those motions, so the springs bear nothing and change no force.
        """
        cells, (count, labels) = self.rule.cells, label_pieces(self.rule.cells.mesh)
        pieces = labels[incident(cells.mesh, 2, 0)[cells.all, 0]]
        order = np.lexsort([-cells.areas, pieces])
        largest = order[np.unique(pieces[order], return_index=True)[1]]
        owners, centres = np.full(count, self.comm.size), np.zeros((count, 2))
        owners[pieces[largest]] = self.comm.rank
        largest = largest[reduce_all(self.comm, owners, MPI.MIN)[pieces[largest]] == self.comm.rank]
        centres[pieces[largest]] = cells.vertices[largest].mean(axis=1)
        centres, size = reduce_all(self.comm, centres), diameter(cells.mesh)

        def motions(chosen: Indices) -> Array:
            x = (cells.vertices[chosen] - centres[pieces[chosen], None]) / size
            shifts = np.broadcast_to(np.eye(2), (*x.shape, 2))
            return np.concatenate([shifts, (x[..., ::-1] * [-1, 1])[..., None]], axis=3)

        at_vertices = blocks[self._nodes[:, :3]]
        (chosen,) = np.nonzero(at_vertices.any(axis=(1, 2, 3)))
        held, grams = at_vertices[chosen] @ motions(chosen), np.zeros((count, 3, 3))
        np.add.at(grams, pieces[chosen], np.einsum("cvak,cval->ckl", held, held))
        spectrum, axes = np.linalg.eigh(reduce_all(self.comm, grams)[pieces[largest]])
        loose = axes * (spectrum <= 1e-13 * spectrum[:, -1:])[:, None]
        # The loose motions come first, so the factor's first columns span them.
        rows = motions(largest).reshape(-1, 6, 3) @ loose
        frames = np.linalg.qr(rows)[0] * loose.any(axis=1)[:, None]
        return largest, self._mean_moduli[largest] * frames @ frames.swapaxes(1, 2)

    def at_cells(self, u: Array) -> Array:
        """Each cell's unknowns, from the owned ones."""
        self._vector.array[: self.size] = u
        self._vector.scatter_forward()
        return self._vector.array[self._slots]

    def summed(self, values: Array) -> Array:
        """Each owned unknown's sum of ``values[cell, unknown]``."""
        array = self._vector.array
        array[:] = np.bincount(self._slots.ravel(), values.ravel(), len(array))
        self._vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return array[: self.size].copy()

    def forces(self, strains: Array) -> Array:
        """The forces of ``strains[cell, point]``."""
        return self.moduli * _times(self.matrix, strains)

    def energies(self, forces: Array) -> Array:
        """Twice the energy of some forces in each cell, for its mean stiffness."""
        strains = _times(np.linalg.inv(self.matrix), forces) / self._mean_moduli
        return ((forces * strains).sum(axis=2) * self.rule.weights).sum(axis=1)

    def strains(self, own: Array) -> Array:
        """The strains of the cells' unknowns."""
        by_axis = np.stack([own[:, 0::2], own[:, 1::2]])
        by_xi, by_eta = by_axis @ self._table.swapaxes(1, 2)[:, None]
        (xi_x, xi_y), (eta_x, eta_y) = self.rule.inverse_jacobians
        (ux, vx), (uy, vy) = by_xi * xi_x + by_eta * eta_x, by_xi * xi_y + by_eta * eta_y
        return columns(ux, vy, uy + vx)

    def cell_work(self, forces: Array) -> Array:
        """The work of some forces on each cell's unknowns."""
        xx, yy, xy = np.moveaxis(forces, 2, 0) * self.rule.weights
        work = np.zeros(self._slots.shape)
        for (x, y), table in zip(self.rule.inverse_jacobians, self._table, strict=True):
            work[:, 0::2] += (xx * x + xy * y) @ table
            work[:, 1::2] += (xy * x + yy * y) @ table
        return work

    def work(self, forces: Array, own: Array) -> Array:
        """The work on each owned unknown of some forces, and of the anchors under ``own``."""
        work, (anchored, springs) = self.cell_work(forces), self.anchors
        work[anchored, :6] += (springs @ own[anchored, :6, None])[..., 0]
        return self.summed(work)

    def basis_slopes(self, cells: slice) -> Array:
        """The gradients of some cells' scalar basis, as ``[cell, axis, point, node]``."""
        of_xi, of_eta = self.rule.inverse_jacobians[:, :, cells].swapaxes(1, 2)[..., None]
        slopes = np.multiply(of_xi, self._table[0], order="C")
        slopes += of_eta * self._table[1]
        return slopes

    def cell_matrices(self, cells: slice) -> Array:
        """The stiffness matrices of some cells."""
        nodes, slopes = self._nodes.shape[1], self.basis_slopes(cells)
        weighted = slopes * (self.rule.weights[cells, :, None] * self.moduli[cells])[:, None]
        products = weighted.swapaxes(2, 3)[:, :, None] @ slopes[:, None]
        # C between ∂i u_a and ∂j v_b, with rows (a, b) and columns (i, j)
        C = self.matrix[_STRAIN_OF[:, None, :, None], _STRAIN_OF[None, :, None, :]].reshape(4, 4)
        by_axes = (C @ products.reshape(-1, 4, nodes * nodes)).reshape(-1, 2, 2, nodes, nodes)
        matrices = np.empty((len(slopes), 2 * nodes, 2 * nodes))
        for a, b in np.ndindex(2, 2):
            matrices[:, a::2, b::2] = by_axes[:, a, b]
        return matrices

    def blocks(self) -> Iterator[Blocks]:
        """The cell matrices of the stiffness, and the anchors' springs."""
        for cells in batches(len(self.numbers)):
            yield self.numbers[cells], self.numbers[cells], self.cell_matrices(cells)
        anchored, springs = self.anchors
        if len(anchored):
            yield self.numbers[anchored, :6], self.numbers[anchored, :6], springs
