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
        series = self._series[np.searchsorted(self._curved, cells[rows])]
        # The shift and its two derivatives, as [cell, point, derivative, axis]
        shifts = np.zeros((len(cells), points.shape[1], 3, 2))
        if len(points) == 1:
            # The shifts are linear in the series, so those of its terms serve all cells.
            terms = np.eye(len(_INNER))[None]
            table = np.concatenate([_shifts(side, terms, points) for side in range(3)], axis=3)
            products = table.reshape(-1, table.shape[3]) @ series.reshape(len(rows), -1, 2)
            shifts[rows] = products.reshape(len(rows), -1, 3, 2)
        else:
            for side, has_it in enumerate(self.is_curved[cells[rows]].T):
                shifts[rows[has_it]] += _shifts(side, series[has_it, side], points[rows[has_it]])
        return points + shifts[:, :, 0], np.eye(2) + shifts[:, :, 1:].swapaxes(2, 3)


def _shifts(side: int, series: Array, points: Array) -> Array:
    """λa λb φ(λb − λa) of one side and its gradient, as ``[cell, point, derivative, column]``.

    φ has the Chebyshev ``series[cell, term, column]``, and the points are ``[cell, point, axis]``.
    """
    barycentric = points @ _GRADIENTS.T + [1, 0, 0]
    a, b = (barycentric[..., end, None] for end in EDGE_VERTICES[side])
    terms = chebyshev.chebvander((b - a)[..., 0], len(_INNER) - 1)
    shape, slope = terms @ series, a * b * (terms[..., :-1] @ (_DERIVATIVE @ series))
    by_a, by_b = b * shape - slope, a * shape + slope
    of_a, of_b = _GRADIENTS[EDGE_VERTICES[side]]
    gradient = [by_a * of_a[axis] + by_b * of_b[axis] for axis in range(2)]
    return np.stack([a * b * shape, *gradient], axis=2)
