"""Triangles and segments within the cells of a mesh, and ways to divide them."""

import functools
from dataclasses import dataclass, replace

import basix
import numpy as np

from gekp_fenicsx.elements.triangle import EDGE_VERTICES, REFERENCE_VERTICES
from gekp_fenicsx.formula.enclosures import Enclosure
from gekp_fenicsx.geometry.bends import Bends
from gekp_fenicsx.geometry.cells import Array, Flags, Indices, signed_areas

#: The corners of a piece's children, as weights of its own, by number of corners
_CHILDREN = {
    2: np.array([[2, 0], [1, 1], [0, 2]])[[[0, 1], [1, 2]]] / 2,
    3: np.vstack([np.eye(3), (1 - np.eye(3)) / 2])[[[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]]],
}


def reference_corners(side: int | None) -> Array:
    """The corners of the reference cell, or the ends of one of its sides."""
    return REFERENCE_VERTICES if side is None else REFERENCE_VERTICES[EDGE_VERTICES[side]]


@dataclass(frozen=True)
class Pieces:
    """Triangles, or segments.

    Attributes:
        vertices: The coordinates of all cells, as ``[cell, vertex, axis]``.
        cells: The cell of each piece.
        corners: Their corners on the reference cell, as ``[piece, corner, axis]``.
        bends: The maps onto the true cells, if these count.
    """

    vertices: Array
    cells: Indices
    corners: Array
    bends: Bends | None = None

    @classmethod
    def whole(
        cls, vertices: Array, cells: Indices, side: int | None, bends: Bends | None
    ) -> "Pieces":
        """These cells, or one side of each."""
        corners = reference_corners(side)
        return cls(vertices, cells, np.broadcast_to(corners, (len(cells), *corners.shape)), bends)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, chosen: Indices | Flags | slice) -> "Pieces":
        return replace(self, cells=self.cells[chosen], corners=self.corners[chosen])

    def __add__(self, other: "Pieces") -> "Pieces":
        corners = np.concatenate([self.corners, other.corners])
        return replace(self, cells=np.concatenate([self.cells, other.cells]), corners=corners)

    @property
    def are_triangles(self) -> bool:
        """Whether they are triangles, and not segments."""
        return self.corners.shape[1] == 3

    @property
    def measures(self) -> Array:
        """Their areas or lengths, as if the cells were straight."""
        vertices = self.vertices[self.cells]
        if self.are_triangles:
            return 2 * np.abs(signed_areas(self.corners) * signed_areas(vertices))
        chords = np.diff(self.corners, axis=1) @ (vertices[:, 1:] - vertices[:, :1])
        return np.linalg.norm(chords[:, 0], axis=1)

    def reference(self, weights: Array) -> Array:
        """Points ``[piece, point, axis]`` on the reference cell; one row if all are alike."""
        are_alike = self.corners.strides[0] == 0
        return weights @ (self.corners[:1] if are_alike else self.corners)

    def placed(self, points: Array) -> tuple[Array, Array | float]:
        """Reference points moved onto the true cells, and by what factor that stretches them."""
        if self.bends is None or not self.bends.is_curved[self.cells].any():
            return points, 1.0
        points, jacobians = self.bends.place(self.cells, points)
        if self.are_triangles:
            return points, np.linalg.det(jacobians)
        vertices, along = self.vertices[self.cells], np.diff(self.corners, axis=1)
        tangents = (jacobians @ along[..., None])[..., 0] @ (vertices[:, 1:] - vertices[:, :1])
        return points, np.linalg.norm(tangents, axis=2) / self.measures[:, None]

    def physical(self, points: Array) -> Array:
        """The coordinates of points on the reference cell."""
        vertices = self.vertices[self.cells]
        if self.bends is not None:
            points = self.bends.place(self.cells, points)[0]
        return vertices[:, :1] + points @ (vertices[:, 1:] - vertices[:, :1])

    def coordinates(self) -> list[Enclosure]:
        """The functions x and y on each piece."""
        x, sizes = self.physical(self.corners), np.abs(self.vertices[self.cells]).max(axis=1)
        widths = np.ptp(self.corners, axis=1).sum(axis=1)
        slack = 0.0 if self.bends is None else 4 * self.bends.sags[self.cells] * widths**2
        return [Enclosure.of(x[..., axis], slack, sizes[:, axis]) for axis in range(2)]

    def parts(self, weights: Array) -> "Pieces":
        """Parts of each piece, whose corners have ``weights[piece, part, corner, own corner]``."""
        corners = weights @ self.corners[:, None]
        cells = np.repeat(self.cells, corners.shape[1])
        return replace(self, cells=cells, corners=corners.reshape(-1, *corners.shape[2:]))

    def halved(self) -> "Pieces":
        """Pieces of half the width."""
        return self.parts(_CHILDREN[self.corners.shape[1]])

    def in_thirds(self) -> "Pieces":
        """Cut each triangle into three, from its centre to its corners."""
        centres = np.full((3, 1, 3), 1 / 3)
        return self.parts(np.concatenate([np.eye(3)[EDGE_VERTICES], centres], axis=1))

    def cut(self, values: Array) -> "Pieces":
        """Cut each triangle into three, along the zeros of a linear function."""
        order = np.argsort(values * np.where(np.median(values, axis=1) > 0, 1, -1)[:, None], axis=1)
        lone, *others = np.eye(3)[order].swapaxes(0, 1)
        g = np.take_along_axis(values, order, axis=1)
        p, q = (
            lone + (other - lone) * (g[:, :1] / (g[:, :1] - g[:, k, None]))
            for k, other in enumerate(others, 1)
        )
        weights = np.array([[lone, p, q], [p, *others], [p, others[1], q]])
        parts = self.parts(weights.transpose(2, 0, 1, 3))
        return parts[parts.measures > 0]


@functools.cache
def gauss_rule(corners: int, degree: int) -> tuple[Array, Array]:
    """Points as weights of a piece's corners, and weights that sum to 1."""
    points, weights = basix.make_quadrature(_cell(corners), degree)
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


@functools.cache
def lattice_rule(corners: int, inset: float) -> tuple[Array, Array]:
    """As `gauss_rule`, of degree 6, with points that come within ``inset`` of the corners."""
    cell = _cell(corners)
    lattice = basix.create_lattice(
        cell, 6, basix.LatticeType.gll, True, basix.LatticeSimplexMethod.warp
    )
    points = (1 - inset) * lattice + inset / corners
    table = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, 6, points)
    weights = np.linalg.solve(table, np.eye(len(table))[0] * table[0, 0])
    return np.column_stack([1 - points.sum(axis=1), points]), weights


def _cell(corners: int) -> basix.CellType:
    return basix.CellType.triangle if corners == 3 else basix.CellType.interval
