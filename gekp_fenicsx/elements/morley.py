"""Morley's quadratic H²-nonconforming element.

The 6 DOFs are the values at the vertices and ∂n at the edge midpoints.
"""

import functools

import numpy as np

from gekp_fenicsx.elements.element import Element
from gekp_fenicsx.elements.registration import midpoint_normal_derivatives, register, vertex_jets
from gekp_fenicsx.elements.triangle import Row, Triangle


def _transformation(cell: Triangle) -> list[Row]:
    rows = cell.vertex_rows(0)
    for number in range(3):
        edge = cell.edge(number)
        slope = edge.b / edge.length
        rows.append({edge.start: -slope, edge.end: slope, 3 + number: edge.a})
    return rows


@functools.cache
def morley() -> Element:
    """The Morley element."""
    on_edges = midpoint_normal_derivatives(1, degree=2)
    basis = register(np.eye(6), vertex_jets(0), on_edges, degrees=(2, 2), continuous=False)
    return Element("Morley", basis, basis, _transformation, vertex_order=0, edge_order=1)
