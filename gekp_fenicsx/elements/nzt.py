"""The new Zienkiewicz-type (NZT) H²-nonconforming element of Wang, Shi and Xu.

Its functions are those of P3 + λ1λ2λ3·P1 whose mean normal derivative on each edge is the
average of its end values. The 9 DOFs are the value and the gradient at the vertices. Normals
are not affine invariant, so the whole 12-dimensional space is tabulated, and the
transformation picks each cell's subspace.
"""

import functools

import basix
import numpy as np
from numpy.typing import NDArray

from gekp_fenicsx.elements.element import Element, quadrature
from gekp_fenicsx.elements.registration import (
    Functionals,
    GuardedElement,
    polynomials,
    register,
    vertex_jets,
)
from gekp_fenicsx.elements.triangle import (
    EDGE_VERTICES,
    REFERENCE_NORMALS,
    REFERENCE_VERTICES,
    Row,
    Triangle,
)


def _enriched_span() -> NDArray[np.float64]:
    points, weights = quadrature(8)
    x, y = points.T
    bubbles = x * y * (1 - x - y) * points.T
    return np.vstack([np.eye(10, 15), (weights * bubbles) @ polynomials(4, 0, points)[0].T])


def _mean_normal_derivatives() -> list[Functionals]:
    steps, weights = basix.make_quadrature(basix.CellType.interval, 3)
    return [
        Functionals(start + steps * (end - start), np.outer(weights, [0, *normal])[None, None])
        for (start, end), normal in zip(
            REFERENCE_VERTICES[EDGE_VERTICES], REFERENCE_NORMALS, strict=True
        )
    ]


def _transformation(cell: Triangle) -> list[Row]:
    rows = cell.vertex_rows(1)
    for edge in map(cell.edge, range(3)):
        slope = edge.b / edge.length
        half_normal = [0.5 * edge.a * component for component in edge.normal]
        rows.append(
            dict(enumerate([-slope, *half_normal], 3 * edge.start))
            | dict(enumerate([slope, *half_normal], 3 * edge.end))
        )
    return rows


@functools.cache
def nzt() -> Element:
    """The NZT element."""
    enriched = register(
        _enriched_span(), vertex_jets(1), _mean_normal_derivatives(), degrees=(3, 4)
    )
    rows = _transformation(Triangle(REFERENCE_VERTICES))
    T = np.array([[row.get(dof, 0.0) for dof in range(9)] for row in rows])
    span = T.T @ enriched.basix_element.coefficient_matrix
    layout = register(span, vertex_jets(1), degrees=(2, 4))
    return Element("NZT", layout, enriched, _transformation, vertex_order=1, edge_order=None)


def nzt_element() -> GuardedElement:
    """The Basix custom element on the reference cell."""
    return nzt().layout
