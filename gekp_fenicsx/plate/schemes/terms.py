"""The bilinear forms of the plate's energy."""

from collections.abc import Sequence

import basix.ufl
import dolfinx
import numpy as np
import ufl
from ufl.core.expr import Expr

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.fem.operators import FormOperator
from gekp_fenicsx.fem.spaces import FunctionSpace
from gekp_fenicsx.geometry.cells import Array, Indices, owned_areas
from gekp_fenicsx.plate.model.fields import Sampler
from gekp_fenicsx.plate.schemes.cells import tabulate
from gekp_fenicsx.plate.schemes.coefficients import CENTRE, Coefficients
from gekp_fenicsx.quadrature.subcells import SubcellRule

#: The degrees that a rule has to spare for a smooth field, whose error then falls faster than the
#: method's own
_EXTRA_DEGREE = 2


def _curvatures(w: Expr) -> Expr:
    return ufl.as_vector([w.dx(0, 0), w.dx(1, 1), 2 * w.dx(0, 1)])


def _coefficient(
    data: Coefficients, field: Sampler, degree: int, *, split: bool
) -> tuple[Expr, ufl.Measure]:
    """Return a form's coefficient, sampled on a quadrature rule, and that rule's measure.

    Forms thus stay the same whatever the data, and are compiled once. ``degree`` is that of the
    polynomials which the field multiplies. In a rough cell, the field's projection onto them takes
    its place, and the rule is exact for the product. Collective.
    """
    mesh, subcells = data.mesh, data.subcells
    is_constant = isinstance(field(CENTRE), float)
    is_rough = not is_constant and data.has_rough_cells
    extra = 0 if is_constant else max(_EXTRA_DEGREE, degree if is_rough else 0)
    points, weights = quadrature(degree + extra, split=split)
    samples = field(points)
    rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
    dx = ufl.dx(domain=mesh, metadata=rule)
    if not isinstance(samples, np.ndarray):
        return dolfinx.fem.Constant(mesh, np.float64(samples)), dx
    element = basix.ufl.quadrature_element("triangle", points=points, weights=weights)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    dofs = function.function_space.dofmap.list
    function.x.array[dofs[: len(samples)]] = samples
    if is_rough:
        values, areas = data.in_rough_cells(field), owned_areas(mesh)[subcells.cells, None]
        if split:
            assert degree == 0
            projection = (_integrals_by_third(subcells, values) / (areas / 3))[:, _third(points)]
        else:
            projection = subcells.moments(values, degree) / (2 * areas) @ tabulate(degree, points).T
        function.x.array[dofs[subcells.cells]] = projection
    return function, dx


def _third(points: Array) -> Indices:
    """The third of a split cell that holds each reference point, by the vertex opposite it."""
    return np.argmin([1 - points.sum(axis=-1), points[..., 0], points[..., 1]], axis=0)


def _integrals_by_third(subcells: SubcellRule, values: Array) -> Array:
    """Integrate values over each third of each rough cell."""
    is_in_third = _third(subcells.points)[..., None] == np.arange(3)
    by_row = ((values * subcells.weights)[..., None] * is_in_third).sum(axis=1)
    return subcells.by_cell(np.add, by_row)


def _term(
    V: FunctionSpace, data: Coefficients, order: int, parts: Sequence[tuple[Sampler, Expr]]
) -> FormOperator:
    """The integral of Σ field · product, for products of derivatives of this order."""
    element, integrals = V.definition, []
    for field, product in parts:
        factor, dx = _coefficient(data, field, 2 * (element.degree - order), split=element.is_split)
        integrals.append(factor * product * dx)
    return FormOperator(sum(integrals[1:], integrals[0]))


def bending(
    W: FunctionSpace, data: Coefficients, stiffness: Array, rigidity: Sampler
) -> FormOperator:
    """b(w, v) = ∫ D [(1 − ν) ∇²w : ∇²v + ν Δw Δv], or its orthotropic form."""
    w, v = ufl.TrialFunction(W), ufl.TestFunction(W)
    C = dolfinx.fem.Constant(W.mesh, stiffness)
    return _term(W, data, 2, [(rigidity, ufl.dot(C * _curvatures(w), _curvatures(v)))])


def gradient_bending(
    V: FunctionSpace, data: Coefficients, stiffness: Array, rigidity: Sampler
) -> FormOperator:
    """a(w, v) = b(∂x w, ∂x v) + b(∂y w, ∂y v)."""
    w, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    C = dolfinx.fem.Constant(V.mesh, stiffness)
    product = sum(ufl.dot(C * _curvatures(w.dx(i)), _curvatures(v.dx(i))) for i in range(2))
    return _term(V, data, 3, [(rigidity, product)])


def mass(
    W: FunctionSpace, data: Coefficients, density: Sampler, micro_inertia: float = 0.0
) -> FormOperator:
    """∫ m (w v + L² ∇w · ∇v), which serves for a foundation too."""
    w, v = ufl.TrialFunction(W), ufl.TestFunction(W)
    if not micro_inertia:
        return _term(W, data, 0, [(density, w * v)])
    square = dolfinx.fem.Constant(W.mesh, micro_inertia**2)
    return _term(W, data, 0, [(density, w * v + square * ufl.dot(ufl.grad(w), ufl.grad(v)))])


def membrane(W: FunctionSpace, data: Coefficients, forces: Sequence[Sampler]) -> FormOperator:
    """∫ N ∇w · ∇v, from N_xx, N_yy and N_xy."""
    (wx, wy), (vx, vy) = ufl.grad(ufl.TrialFunction(W)), ufl.grad(ufl.TestFunction(W))
    return _term(W, data, 1, list(zip(forces, [wx * vx, wy * vy, wx * vy + wy * vx], strict=True)))
