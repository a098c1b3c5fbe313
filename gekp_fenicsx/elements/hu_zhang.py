"""Hu and Zhang's cubic H³-nonconforming macro element (not their stress element).

The cell is split at its barycentre into three cubics. The 12 DOFs are the value and the
gradient at the vertices, and ∂nn at the edge midpoints. Basix has no such split, so each
piece is one component of a vector-valued element.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from gekp_fenicsx.elements.element import Element
from gekp_fenicsx.elements.registration import (
    GuardedElement,
    midpoint_normal_derivatives,
    polynomials,
    register,
    vertex_jets,
)
from gekp_fenicsx.elements.triangle import (
    REFERENCE_VERTICES,
    Row,
    Triangle,
    derivative_along,
    jet_slice,
)


def _span() -> NDArray[np.float64]:
    """The 12 of the 30 piecewise cubics that meet the element's continuity conditions."""
    x = REFERENCE_VERTICES
    centre = x.mean(axis=0)
    conditions = []
    third_derivative_jumps = np.zeros(30)
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        # Jumps of all derivatives across the inner edge to vertex i, between pieces j and k
        at_vertex, at_centre, at_middle = (
            np.kron(np.eye(3)[j] - np.eye(3)[k], polynomials(3, 3, point)[:, :, 0])
            for point in (x[i], centre, (x[i] + centre) / 2)
        )
        conditions += [at_vertex[:3], at_centre[:3], at_middle[jet_slice(2)]]
        third_derivative_jumps += derivative_along(*[x[k] - x[j]] * 3) @ at_middle[jet_slice(3)]
    matrix = np.vstack([*conditions, third_derivative_jumps])
    return np.linalg.svd(matrix / np.linalg.norm(matrix, axis=1, keepdims=True)).Vh[-12:]


def _transformation(cell: Triangle) -> list[Row]:
    rows = cell.vertex_rows(1)
    for number in range(3):
        edge = cell.edge(number)
        row = {9 + number: edge.a * edge.a}
        # The gradient is quadratic along the edge, so its ends give ∂t∇v at the midpoint.
        for axis in range(2):
            direction = 2.0 * edge.a * edge.normal[axis] + edge.b * edge.tangent[axis]
            weight = edge.b * direction / edge.length
            row |= {3 * edge.start + 1 + axis: -weight, 3 * edge.end + 1 + axis: weight}
        rows.append(row)
    return rows


@functools.cache
def hu_zhang() -> Element:
    """The Hu–Zhang element."""
    basis = register(
        _span(),
        vertex_jets(1, pieces=3),
        midpoint_normal_derivatives(2, degree=3, pieces=3),
        degrees=(-1, 3),
    )
    return Element("Hu-Zhang", basis, basis, _transformation, vertex_order=1, edge_order=2)


def hu_zhang_element() -> GuardedElement:
    """The Basix custom element; component k is the cubic on the piece opposite vertex k."""
    return hu_zhang().layout
