"""The unknowns of the high-order scheme, and the polynomial that they give each cell.

They are the Argyris element's DOFs, with three changes:

- On a curved edge the DOFs are taken on the curve, so that a support holds there.
- Along a joint the curvature may jump, which a vertex's one Hessian forbids. In a mesh that was
  made for the scheme, such a vertex has a further DOF: the jump of ∂nn w.
- Around a graded corner that moves, the DOFs are what is left after the corner's tangent plane.
  Tiny cells that move with the plate would otherwise drown in round-off.
"""

from collections.abc import Hashable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.elements.triangle import EDGE_VERTICES, REFERENCE_VERTICES, Triangle, jet_size
from gekp_fenicsx.fem import jets
from gekp_fenicsx.fem.conversion import on_finest
from gekp_fenicsx.fem.expressions import Source
from gekp_fenicsx.fem.interpolation import cell_dofs
from gekp_fenicsx.fem.matrices import global_indices
from gekp_fenicsx.fem.spaces import functionspace
from gekp_fenicsx.geometry.cells import (
    Array,
    Indices,
    barycentric_gradients,
    cell_vertices,
    edge_ends,
    incident,
    to_physical_points,
)
from gekp_fenicsx.geometry.polylines import TrueLine
from gekp_fenicsx.parallel import any_rank, gather_rows, mark_shared, reduce_all, sum_shared
from gekp_fenicsx.plate.schemes.basis import CellBasis
from gekp_fenicsx.plate.schemes.cells import TrueCells, batches, differentiation, tabulate
from gekp_fenicsx.plate.schemes.coefficients import Coefficients
from gekp_fenicsx.plate.schemes.spaces import SupportedSpace

#: Further basis functions: their coefficients ``[cell, polynomial, function]``, and global DOFs
Columns = tuple[Array, Indices]


@dataclass(frozen=True)
class Tailoring:
    """What is known of a mesh that was made for the scheme. Arrays are over the owned cells.

    Attributes:
        corners: The graded corners that move, on every rank.
        hosts: The one that each cell lies around, or -1.
        is_near: Whether it is within the corner's first ring.
        is_thin: Whether it is very stiff by design, and harmless.
    """

    corners: Array
    hosts: Indices
    is_near: NDArray[np.bool_]
    is_thin: NDArray[np.bool_]


class ArgyrisSpace(SupportedSpace):
    """See the module, and `SupportedSpace`.

    Attributes:
        basis: The polynomials of the unknowns.
    """

    def __init__(
        self, data: Coefficients, cells: TrueCells, degree: int, tailoring: Tailoring | None
    ):
        super().__init__(data, functionspace(data.mesh, "Argyris", degree=degree))
        self._cells, self._comm, self._element = cells, data.mesh.comm, self.V.definition
        self._plain_size, self._local = self.size, self.V.dofmap.list[cells.all]
        self._is_relative = np.zeros(self.size, dtype=bool)
        self._functions = self._straight_basis(cells.all)
        curved = cells.all[cells.is_curved]
        for batch in (curved[rows] for rows in batches(len(curved))):
            self._functions[batch] = self._on_arcs(batch, self._functions[batch])

        split = np.zeros(0, dtype=np.int32) if tailoring is None else self._split_vertices(data)
        self._add_unknowns(split)
        self._numbers = self._renumbered[self._local]
        further = []
        if any_rank(self._comm, len(split)):
            further.append(self._jumps(split))
        if tailoring is not None:
            is_thin = mark_shared(self.V.dofmap.index_map, self._local[tailoring.is_thin])
            self.is_watched = self._padded(~is_thin, False)
            if len(tailoring.corners):
                further.append(self._tangent_planes(tailoring))
        for basis, numbers in further:
            self._functions = np.concatenate(
                [self._functions, basis * (numbers >= 0)[:, None]], axis=2
            )
            self._numbers = np.hstack([self._numbers, numbers])
        self.basis = CellBasis(cells, degree, self.size, self._functions, self._numbers)

    def interpolant(self, value: Source, cells: Indices) -> Array:
        """The polynomials that interpolate a support's data on some local cells."""
        dofs = cell_dofs(self.V, on_finest(self._hierarchy, value), cells)
        return (self._straight_basis(cells) @ dofs[..., None])[..., 0]

    def _dofs_of(self, value: Source, cells: Indices) -> Array:
        dofs, own = super()._dofs_of(value, cells), self._element.on_edges.ravel()
        (rows,) = np.nonzero(self._cells.bends.is_curved[cells].any(axis=1))
        maps = self._arc_maps(cells[rows], self._straight_basis(cells[rows]))
        dofs[rows[:, None], own] = (maps @ dofs[rows, :, None])[..., 0]
        return dofs

    def prescribed(self) -> Array:
        return self._padded(super().prescribed(), 0.0)

    def bearers(self) -> dict[Hashable, NDArray[np.bool_]]:
        pairs = super().bearers().items()
        bearers = {key: self._padded(held & ~self._is_relative, False) for key, held in pairs}
        if not bearers or not any_rank(self._comm, ~self.is_watched):
            return bearers
        # Round-off leaves forces on free values near thin cells; the nearest support takes them.
        from scipy.spatial import KDTree

        points, flags = self.planes[0][:, 1:], np.array(list(bearers.values()))
        is_held = flags.any(axis=0)
        (free,) = np.nonzero(~is_held & (self.one > 0))
        places, owners = (gather_rows(self._comm, each[is_held]) for each in (points, flags.T))
        if len(places):
            flags[:, free] = owners[KDTree(places).query(points[free])[1]].T
        return dict(zip(bearers, flags, strict=True))

    @property
    def one(self) -> Array:
        return super().one * ~self._padded(self._is_relative, False)

    @property
    def planes(self) -> tuple[Array, Indices]:
        dofs = self._plane_dofs(self._cells.all, np.zeros((len(self._local), 2)))
        index_map, ends = self.V.dofmap.index_map, incident(self.V.mesh, 2, 0)
        values = (sum_shared(index_map, self._local, dofs) / self.V.valences[:, None])[
            : self._plain_size
        ]
        values[self._is_relative] = 0
        near = np.empty(len(self.V.valences), dtype=int)
        near[self.V.dofmap.list] = ends[:, :1]
        return self._padded(values, 0.0), np.append(near[: self._plain_size], self._split)

    def _padded(self, values: NDArray, fill: float) -> NDArray:
        """An array over the element's DOFs, extended to the unknowns."""
        more = np.full((self.size - self._plain_size, *values.shape[1:]), fill, dtype=values.dtype)
        return np.concatenate([values[: self._plain_size], more])

    def _straight_basis(self, cells: Indices) -> Array:
        return self._element.physical_basis(cell_vertices(self.V.mesh, cells))

    def _edge_sites(self, cells: Indices) -> tuple[Array, Array]:
        """The reference points of the DOFs beyond the vertices', and the normals of the edges'."""
        element, vertices = self._element, cell_vertices(self.V.mesh, cells)
        placed, jacobians = self._cells.bends.place(cells, element.dof_points[None, 3:])
        count, on_edges = element.on_edges.shape[1], element.on_edges.size
        placed = np.array(np.broadcast_to(placed, (len(cells), *placed.shape[1:])))
        placed[:, on_edges:] = element.inner_points
        along = np.repeat(np.diff(REFERENCE_VERTICES[EDGE_VERTICES], axis=1)[:, 0], count, axis=0)
        tangents = (jacobians[:, :on_edges] @ along[..., None])[..., 0] @ (
            vertices[:, 1:] - vertices[:, :1]
        )
        normals = tangents[..., ::-1] * [1, -1] / np.linalg.norm(tangents, axis=2, keepdims=True)
        triangle = Triangle(vertices.transpose(1, 2, 0))
        chords = np.repeat(
            np.transpose([triangle.edge(k).normal for k in range(3)], (2, 0, 1)), count, axis=1
        )
        return placed, normals * np.sign((normals * chords).sum(axis=2, keepdims=True))

    def _arc_maps(self, cells: Indices, straight: Array) -> Array:
        """The edges' DOFs on the curves of some local cells, from all DOFs on their chords.

        ``straight`` is the basis of those DOFs. The result is ``[cell, edge's DOF, DOF]``.
        """
        element, degree, own = self._element, self._element.degree, self._element.on_edges.ravel()
        maps = np.tile(np.eye(element.layout.dim)[own], (len(cells), 1, 1))
        if not len(cells):
            return maps
        vertices, (points, normals) = cell_vertices(self.V.mesh, cells), self._edge_sites(cells)
        directions = normals @ barycentric_gradients(vertices)[:, 1:].swapaxes(1, 2)
        is_bent = np.repeat(self._cells.bends.is_curved[cells], len(own) // 3, axis=1)
        values = tabulate(degree, points[:, : len(own)][is_bent])
        gradients = values[:, : jet_size(degree - 1)] @ differentiation(degree, 1)
        slopes = (gradients * directions[is_bent].T[..., None]).sum(axis=0)
        is_slope = np.broadcast_to(element.dof_orders[own] == 1, is_bent.shape)[is_bent]
        functionals = np.zeros(maps.shape)
        functionals[is_bent] = np.where(is_slope[:, None], slopes, values)
        maps[is_bent] = (functionals @ straight)[is_bent]
        return maps

    def _on_arcs(self, cells: Indices, straight: Array) -> Array:
        """The basis of some curved cells whose DOFs are on the curves, from that on the chords."""
        own, maps = self._element.on_edges.ravel(), self._arc_maps(cells, straight)
        # Only the edges' own block needs inverting, and it is near the identity in like units.
        sizes = np.sqrt(self._cells.areas[cells])[:, None]
        units = sizes ** self._element.dof_orders[own]
        inverse = np.linalg.inv(maps[..., own] * units[..., None] / units[:, None])
        of_edges = straight[..., own] @ (inverse * units[:, None] / units[..., None])
        basis = straight - of_edges @ maps
        basis[..., own] = of_edges
        return basis

    def _plane_dofs(self, cells: Indices, centres: Array) -> Array:
        """The DOFs ``[cell, dof, function]`` of 1, x and y, taken from some points."""
        points, normals = self._edge_sites(cells)
        vertices, own = (
            self._cells.vertices[cells] - centres[:, None],
            self._element.on_edges.ravel(),
        )
        at_vertices = np.tile(np.eye(6, 3), (len(cells), 3, 1, 1))
        at_vertices[:, :, 0, 1:] = vertices
        others = np.pad(
            to_physical_points(vertices, points), [(0, 0), (0, 0), (1, 0)], constant_values=1
        )
        (slopes,) = np.nonzero(self._element.dof_orders[own])
        others[:, slopes, 0], others[:, slopes, 1:] = 0, normals[:, slopes]
        return np.concatenate([at_vertices.reshape(len(cells), 18, 3), others], axis=1)

    def _split_vertices(self, data: Coefficients) -> Indices:
        """The local vertices at which ∂nn w may jump: where a joint is smooth, or ends freely."""
        if not any_rank(self._comm, len(data.curvature_jumps)):
            return np.zeros(0, dtype=np.int32)
        vertex_map, ends = data.mesh.topology.index_map(0), incident(data.mesh, 1, 0)
        self._joints = line = TrueLine(data.mesh, data.curvature_jumps, data.hierarchy.curves)
        is_supported = mark_shared(
            vertex_map, ends[np.setdiff1d(self.edges.line.edges, line.edges)]
        )
        is_end = (line.neighbours == 0) & mark_shared(vertex_map, ends[data.boundary])[
            line.vertices
        ]
        return np.flatnonzero(
            mark_shared(vertex_map, line.vertices[line.is_smooth | is_end]) & ~is_supported
        )

    def _add_unknowns(self, split: Indices) -> None:
        """Number the jumps at the owned split vertices after this rank's other unknowns."""
        index_map, vertex_map = self.V.dofmap.index_map, self.V.mesh.topology.index_map(0)
        self._split = split[split < vertex_map.size_local]
        counts = np.array(self._comm.allgather((self.size, len(self._split))))
        self._starts = np.append(0, np.cumsum(counts.sum(axis=1)))
        owners = np.append(np.full(self.size, self._comm.rank), index_map.owners)
        self._renumbered = (
            global_indices(index_map) + (np.cumsum(counts[:, 1]) - counts[:, 1])[owners]
        )
        self.size, self.dofs = self.size + len(self._split), int(self._starts[-1])
        self.scales = np.append(self.scales, self.V.dof_scales[self.V.vertex_dofs[self._split, 3]])
        self.orders, self.is_watched = (
            self._padded(self.orders, 2),
            self._padded(self.is_watched, False),
        )
        self.projector = sparse.csr_array(self.projector, copy=True)
        self.projector.resize((self.size, self.size))

    def _jumps(self, split: Indices) -> Columns:
        """At each split vertex, the function with the Hessian n ⊗ n on one side of the joint."""
        mesh, line = self.V.mesh, self._joints
        first = self._starts[self._comm.rank] + self._plain_size
        ids = (
            sum_shared(
                mesh.topology.index_map(0), self._split, first + 1 + np.arange(len(self._split))
            )
            - 1
        )
        ends = edge_ends(mesh, line.edges) @ [1, 1j]
        bearings, tangents = np.angle(ends[:, ::-1] - ends), (line.away @ [1, 1j]) ** 2
        parts = np.ones(bearings.shape), bearings, tangents.real, tangents.imag
        count, total, *doubled = line.at_vertices(np.stack(parts, axis=2)).T
        # One side is the sector between the two chords; at a joint's end, a half plane.
        middle = np.where(count == 2, total / 2, total + np.pi / 2)
        reach = line.at_vertices(np.cos(bearings - middle[line.vertices])) / np.maximum(count, 1)
        vertices, corners = incident(mesh, 2, 0)[self._cells.all], self._cells.vertices @ [1, 1j]
        towards = np.angle(corners.mean(axis=1, keepdims=True) - corners)
        is_beyond = np.cos(towards - middle[vertices]) > reach[vertices]
        angle = np.arctan2(doubled[1], doubled[0])[vertices]
        hessians = np.stack([1 - np.cos(angle), -np.sin(angle), 1 + np.cos(angle)], axis=2) / 2
        own = self._functions[..., :18].reshape(*self._functions.shape[:2], 3, 6)[..., 3:]
        return np.einsum("cmvh,cvh->cmv", own, hessians), np.where(
            is_beyond, ids[vertices], -1
        ).astype(int)

    def _tangent_planes(self, tailoring: Tailoring) -> Columns:
        """Each graded corner's 1, x and y, which replace its three functions within its rings."""
        (cells,) = np.nonzero(tailoring.hosts >= 0)
        hosts, is_near = tailoring.hosts[cells], tailoring.is_near[cells]
        centres = tailoring.corners[hosts]
        row, vertex = np.nonzero((self._cells.vertices[cells] == centres[:, None]).all(axis=2))
        tip, own = cells[row, None], 6 * vertex[:, None] + np.arange(3)
        known = np.full((len(tailoring.corners), 3), -1)
        known[hosts[row]] = self._numbers[tip, own]
        numbers = np.full((len(self._numbers), 3), -1)
        numbers[cells] = reduce_all(self._comm, known, MPI.MAX)[hosts]

        index_map = self.V.dofmap.index_map
        is_relative = mark_shared(index_map, self._local[cells[is_near]])
        is_relative &= ~mark_shared(index_map, self._local[tip, own])
        self._is_relative = is_relative[: self._plain_size]
        basis = np.zeros((*self._functions.shape[:2], 3))
        dofs = self._plane_dofs(cells, centres) * is_relative[self._local[cells], None]
        basis[cells] = self._functions[cells] @ dofs
        # Within the rings they are whole, and their higher derivatives must be exactly zero.
        rule, near = quadrature(2), cells[is_near]
        x = to_physical_points(self._cells.vertices[near] - centres[is_near, None], rule[0])
        basis[near] = 0
        basis[near, 0, 0], basis[near, :3, 1:] = 0.5**0.5, jets.projector(1, rule) @ x
        numbers[~basis.any(axis=(1, 2))] = -1
        self._functions[tip, :, own], self._numbers[tip, own] = 0, -1
        return basis, numbers
