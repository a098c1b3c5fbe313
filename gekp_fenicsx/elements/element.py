"""What the package needs to know about an element with derivative DOFs."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import basix
import numpy as np
from numpy.typing import NDArray

from gekp_fenicsx.elements.registration import TRIANGLE, GuardedElement
from gekp_fenicsx.elements.triangle import (
    EDGE_VERTICES,
    REFERENCE_VERTICES,
    Row,
    Triangle,
    jet_size,
)

Array = NDArray[np.float64]
#: Cells whose transformations are written out at once, which keeps them in the cache
_BATCH = 128


@dataclass(frozen=True, eq=False)
class Element:
    """An element on triangles, with its map from the reference cell.

    Its DOFs are the jet at each vertex, then normal derivatives at points of each edge, then
    values inside.

    Attributes:
        name: The element's name.
        layout: The Basix element from which DOLFINx builds the dofmap.
        reference: The Basix element that is tabulated. It is larger than ``layout`` if the
            polynomial space depends on the cell's shape.
        transformation: The rows of T, where reference DOFs = T · physical DOFs.
        vertex_order: The highest order of derivative at a vertex.
        edge_order: The order of the normal derivative at an edge's midpoint, if any; or the
            highest among the ``edge_dofs``.
        edge_dofs: The fraction of the edge and the order of each of its DOFs. They are
            symmetric about the midpoint, so that DOLFINx need only reverse their numbers.
        inner_points: The reference points of the DOFs inside.
    """

    name: str
    layout: GuardedElement
    reference: GuardedElement
    transformation: Callable[[Triangle], list[Row]]
    vertex_order: int
    edge_order: int | None
    edge_dofs: tuple[tuple[float, int], ...] = ()
    inner_points: Array = field(default_factory=lambda: np.zeros((0, 2)))

    def __post_init__(self) -> None:
        if not self.edge_dofs and self.edge_order is not None:
            object.__setattr__(self, "edge_dofs", ((0.5, self.edge_order),))
        if not self.layout.basix_element.dof_transformations_are_permutations:
            raise RuntimeError(f"DOLFINx would alter the {self.name} element's edge DOFs")

    @property
    def degree(self) -> int:
        """The highest polynomial degree."""
        return self.reference.embedded_superdegree

    @property
    def is_split(self) -> bool:
        """Whether the cell is split at its barycentre; piece k is opposite vertex k."""
        return self.reference.reference_value_size == 3

    @property
    def dofs_per_vertex(self) -> int:
        """The number of DOFs at each vertex."""
        return jet_size(self.vertex_order)

    @property
    def dof_orders(self) -> NDArray[np.int64]:
        """The order of derivative of each of a cell's DOFs."""
        orders = np.arange(self.vertex_order + 1)
        others = [order for _, order in self.edge_dofs] * 3 + [0] * len(self.inner_points)
        return np.array([*np.tile(np.repeat(orders, orders + 1), 3), *others])

    @property
    def dof_points(self) -> Array:
        """Where the DOFs are taken: the vertices, then a point for each further DOF."""
        start, end = REFERENCE_VERTICES[EDGE_VERTICES.T][:, :, None]
        s = np.array([fraction for fraction, _ in self.edge_dofs])[:, None]
        on_edges = (start + s * (end - start)).reshape(-1, 2)
        return np.vstack([REFERENCE_VERTICES, on_edges, self.inner_points])

    @property
    def on_edges(self) -> NDArray[np.int64]:
        """The numbers in a cell of the edges' own DOFs, as ``[edge, dof]``."""
        count = len(self.edge_dofs)
        return 3 * self.dofs_per_vertex + np.arange(3 * count).reshape(3, count)

    def tabulate(self, order: int, points: Array) -> Array:
        """The scalar reference basis, as ``[derivative, point, function]``.

        Where pieces meet, it is their mean.
        """
        points = np.ascontiguousarray(points, dtype=np.float64)
        table = self.reference.basix_element.tabulate(order, points)
        if not self.is_split:
            return table[..., 0]
        barycentric = np.column_stack([1 - points.sum(axis=1), points])
        inside = barycentric <= barycentric.min(axis=1, keepdims=True) + 1e-8
        return np.einsum("dpfk,pk->dpf", table, inside / inside.sum(axis=1, keepdims=True))

    def to_reference(self, vertices: Array, dofs: Array) -> Array:
        """T · dofs, for ``vertices[cell, vertex, axis]`` and ``dofs[cell, dof]``."""
        rows = self.transformation(Triangle(vertices.transpose(1, 2, 0)))
        return np.stack([sum(t * dofs[:, j] for j, t in row.items()) for row in rows], axis=1)

    def physical_basis(self, vertices: Array) -> Array:
        """Each cell's basis in Basix's orthonormal polynomials, as ``[cell, polynomial, DOF]``."""
        rows = self.transformation(Triangle(vertices.transpose(1, 2, 0).copy()))
        places = [i * self.layout.dim + j for i, row in enumerate(rows) for j in row]
        entries = np.empty((len(places), len(vertices)))
        for entry, t in zip(entries, (t for row in rows for t in row.values()), strict=True):
            entry[:] = t
        reference = self.reference.basix_element.coefficient_matrix.T
        basis = np.empty((len(vertices), len(reference), self.layout.dim))
        T = np.zeros((_BATCH, len(rows), self.layout.dim))
        for start in range(0, len(vertices), _BATCH):
            part = entries[:, start : start + _BATCH].T
            T.reshape(_BATCH, -1)[: len(part), places] = part
            np.matmul(reference, T[: len(part)], out=basis[start : start + _BATCH])
        return basis

    def to_physical(self, vertices: Array, weights: Array) -> Array:
        """Turn functionals ``weights[cell, ..., reference DOF]`` into those of physical DOFs."""
        rows = self.transformation(Triangle(vertices.transpose(1, 2, 0).copy()))
        result = np.zeros((self.layout.dim, *weights.shape[-2:0:-1], len(vertices)))
        for weight, row in zip(np.ascontiguousarray(weights.T), rows, strict=True):
            for j, t in row.items():
                result[j] += t * weight
        return result.T


@functools.cache
def quadrature(degree: int, *, split: bool = False) -> tuple[Array, Array]:
    """Points and weights on the reference cell, exact on each piece if it is split."""
    points, weights = basix.make_quadrature(TRIANGLE, degree)
    if not split:
        return points, weights
    centre = REFERENCE_VERTICES.mean(axis=0)
    pieces = centre + points @ (REFERENCE_VERTICES[EDGE_VERTICES] - centre)
    return pieces.reshape(-1, 2), np.tile(weights / 3, 3)
