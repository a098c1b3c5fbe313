"""Argyris's quintic H²-conforming element.

The 21 DOFs are the value, gradient and Hessian at the vertices, and ∂n at the edge midpoints.
"""

import functools

import numpy as np

from gekp_fenicsx.elements.element import Element
from gekp_fenicsx.elements.registration import midpoint_normal_derivatives, register, vertex_jets
from gekp_fenicsx.elements.triangle import Row, Triangle, derivative_along


def _transformation(cell: Triangle) -> list[Row]:
    rows = cell.vertex_rows(2)
    for number in range(3):
        edge = cell.edge(number)
        t, length = edge.tangent, edge.length
        row = {18 + number: edge.a}
        # ∂t v at the midpoint, from the quintic Hermite data at the edge's ends
        for vertex, sign in ((edge.start, -1.0), (edge.end, 1.0)):
            weights = [
                sign * 15 / 8 / length,
                *(-7 / 16 * weight for weight in derivative_along(t)),
                *(sign / 32 * length * weight for weight in derivative_along(t, t)),
            ]
            row |= {6 * vertex + k: edge.b * weight for k, weight in enumerate(weights)}
        rows.append(row)
    return rows


@functools.cache
def argyris() -> Element:
    """The Argyris element."""
    on_edges = midpoint_normal_derivatives(1, degree=5)
    basis = register(np.eye(21), vertex_jets(2), on_edges, degrees=(5, 5))
    return Element("Argyris", basis, basis, _transformation, vertex_order=2, edge_order=1)
