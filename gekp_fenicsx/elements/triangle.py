"""The geometry of a physical cell, as the elements' transformations need it.

Only arithmetic is used, so a coordinate can be a number, an array over many cells, or
a symbol from which C code is written. Derivatives are in Basix's order: v, ∂x, ∂y,
∂xx, ∂xy, ∂yy, and so on. A list of them at one point is called a jet.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Scalar = Any
Vector = tuple[Scalar, Scalar]
#: A sparse row of a transformation: the weights of the physical DOFs, by their number.
Row = dict[int, Scalar]

REFERENCE_VERTICES = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
#: Edge k is opposite vertex k.
EDGE_VERTICES = np.array([[1, 2], [0, 2], [0, 1]])
REFERENCE_MIDPOINTS = REFERENCE_VERTICES[EDGE_VERTICES].mean(axis=1)
#: From each reference edge's midpoint along its inward normal, as far as the cell reaches.
REFERENCE_NORMALS = np.array([[-0.5, -0.5], [0.5, 0.0], [0.0, 0.5]])


def jet_size(order: int) -> int:
    """The number of partial derivatives up to this order."""
    return (order + 1) * (order + 2) // 2


def jet_slice(order: int) -> slice:
    """Where a jet holds the derivatives of exactly this order."""
    return slice(jet_size(order - 1), jet_size(order))


def derivative_along(*directions: Any) -> list[Scalar]:
    """Weights of the partial derivatives of one order in a repeated directional derivative."""
    weights: list[Scalar] = [1.0]
    for dx, dy in directions:
        inner = [dx * weights[i] + dy * weights[i - 1] for i in range(1, len(weights))]
        weights = [dx * weights[0], *inner, dy * weights[-1]]
    return weights


def chain_rule(first: Sequence[Scalar], second: Sequence[Scalar], order: int) -> list[list[Scalar]]:
    """The matrix from partial derivatives of one order to those along two other axes."""
    return [derivative_along(*[first] * (order - q), *[second] * q) for q in range(order + 1)]


@dataclass(frozen=True)
class Edge:
    """An edge from local vertex ``start`` to ``end``.

    Both of its cells agree on ``normal``. The reference normal maps to
    ``a * normal + b * tangent``.
    """

    start: int
    end: int
    length: Scalar
    tangent: Vector
    normal: Vector
    a: Scalar
    b: Scalar


class Triangle:
    """A cell given by its vertices, ``x[vertex][axis]``."""

    def __init__(self, x: Any):
        self._x = x
        self.axes = (self._chord(0, 1), self._chord(0, 2))

    def _chord(self, start: int, end: int) -> Vector:
        return self._x[end][0] - self._x[start][0], self._x[end][1] - self._x[start][1]

    def edge(self, number: int) -> Edge:
        """The edge opposite this vertex."""
        start, end = EDGE_VERTICES[number].tolist()
        dx, dy = self._chord(start, end)
        length = (dx * dx + dy * dy) ** 0.5
        tx, ty = dx / length, dy / length
        # Kernels see no vertex numbers, so order the ends by x, then y. This is exact.
        side = _sign(2.0 * _sign(dx) + _sign(dy))
        nx, ny = side * ty, -1.0 * side * tx
        p, q = REFERENCE_NORMALS[number].tolist()
        mx, my = (p * first + q * second for first, second in zip(*self.axes, strict=True))
        return Edge(start, end, length, (tx, ty), (nx, ny), mx * nx + my * ny, mx * tx + my * ty)

    def vertex_rows(self, order: int) -> list[Row]:
        """The rows that take the three vertex jets to the reference cell."""
        blocks = [chain_rule(*self.axes, k) for k in range(order + 1)]
        return [
            dict(enumerate(weights, vertex * jet_size(order) + jet_size(k - 1)))
            for vertex in range(3)
            for k, block in enumerate(blocks)
            for weights in block
        ]


def _sign(value: Scalar) -> Scalar:
    return 1.0 * (value > 0.0) - 1.0 * (value < 0.0)
