"""The map from the reference triangle onto a cell with curved sides."""

import numpy as np
from dolfinx.mesh import Mesh
from numpy.polynomial import chebyshev

from gekp_fenicsx.elements.triangle import EDGE_VERTICES
from gekp_fenicsx.geometry.cells import Array, Indices, barycentric_gradients, cell_vertices
from gekp_fenicsx.geometry.curves import NODES, Curves

_INNER = NODES[1:-1]
#: From a side's offsets to the Chebyshev series of φ = offset / s(1 − s)
_TO_SERIES = np.linalg.inv(
    chebyshev.chebvander(2 * _INNER - 1, len(_INNER) - 1) * (_INNER * (1 - _INNER))[:, None]
)
#: From a Chebyshev series to that of its derivative
_DERIVATIVE = chebyshev.chebder(np.eye(len(_INNER)))
_GRADIENTS = np.array([[-1.0, -1.0], [1.0, 0.0], [0.0, 1.0]])


class Bends:
    """Each curved side from vertex a to b shifts a point by λa λb φ(λb − λa).

    The map is a polynomial, and leaves the other sides where they are. Its images are given in
    the reference coordinates of the straight cell, in which a cell's polynomials are written.

    Attributes:
        is_curved: Whether each side of each local cell is, as ``[cell, side]``.
        sags: For each local cell, a bound on the distance between its sides and their chords.
    """

    def __init__(self, mesh: Mesh, curves: Curves):
        vertices = cell_vertices(mesh)
        cell, side, offsets = curves.on_sides(mesh, np.arange(len(vertices)))
        self.is_curved = np.zeros((len(vertices), 3), dtype=bool)
        self.is_curved[cell, side] = True
        series = _TO_SERIES @ offsets[:, 1:-1]
        self.sags = np.bincount(cell, np.linalg.norm(series, axis=2).sum(axis=1) / 4, len(vertices))
        self._curved, rows = np.unique(cell, return_inverse=True)
        to_reference = barycentric_gradients(vertices[cell])[:, 1:].swapaxes(1, 2)
        #: The series of φ on each side of each curved cell, as ``[cell, side, term, axis]``
        self._series = np.zeros((len(self._curved), 3, len(_INNER), 2))
        self._series[rows, side] = series @ to_reference

    def place(self, cells: Indices, points: Array) -> tuple[Array, Array]:
        """The images of ``points[cell or one, point, axis]``, and the map's Jacobians there.

        If none of the cells is curved, the points come back as they are.
        """
        (rows,) = np.nonzero(self.is_curved[cells].any(axis=1))
        if not len(rows):
            return points, np.broadcast_to(np.eye(2), (*points.shape, 2))
        series = self._series[np.searchsorted(self._curved, cells[rows])].reshape(len(rows), -1, 2)
        # The shift and its two derivatives, as [cell, point, axis, 3]
        shifts = np.zeros((len(cells), points.shape[1], 2, 3))
        table = _blends(points if len(points) == 1 else points[rows])
        shifts[rows] = (table @ series).reshape(len(rows), -1, 3, 2).swapaxes(2, 3)
        return points + shifts[..., 0], np.eye(2) + shifts[..., 1:]


def _blends(points: Array) -> Array:
    """λa λb Tn(λb − λa) and its gradient at ``points[cell, point, axis]``.

    Returns:
        A matrix for each cell. Its rows are by point and then derivative, and its columns by
        side and then term.
    """
    barycentric = points @ _GRADIENTS.T + [1, 0, 0]
    a, b = (barycentric[..., ends, None] for ends in EDGE_VERTICES.T)
    terms = chebyshev.chebvander((b - a)[..., 0], len(_INNER) - 1)
    slopes = a * b * (terms[..., :-1] @ _DERIVATIVE)
    by_a, by_b = b * terms - slopes, a * terms + slopes
    of_a, of_b = (_GRADIENTS[ends].T[..., None] for ends in EDGE_VERTICES.T)
    parts = [a * b * terms, *(by_a * of_a[axis] + by_b * of_b[axis] for axis in range(2))]
    return np.stack(parts, axis=2).reshape(len(points), 3 * points.shape[1], 3 * len(_INNER))
