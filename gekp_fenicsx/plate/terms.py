"""The bilinear forms of the plate's energy."""

from collections.abc import Callable, Sequence
from typing import Any

import dolfinx
import ufl

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.fem.operators import FormOperator
from gekp_fenicsx.fem.spaces import FunctionSpace
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.plate.fields import Samples, coefficient

Values = Callable[[Array], Samples]


def _curvatures(w: Any) -> Any:
    return ufl.as_vector([w.dx(0, 0), w.dx(1, 1), 2 * w.dx(0, 1)])


def _term(V: FunctionSpace, order: int, parts: Sequence[tuple[Values, Any]]) -> FormOperator:
    """The integral of Σ field · product, for products of derivatives of this order."""
    element, integrals = V.definition, []
    for values, product in parts:
        degree = 2 * (element.degree - order)
        varies = not isinstance(values(quadrature(0)[0]), float)
        factor, dx = coefficient(V.mesh, values, degree + 2 * varies, split=element.is_split)
        integrals.append(factor * product * dx)
    return FormOperator(sum(integrals[1:], integrals[0]))


def bending(W: FunctionSpace, stiffness: Array, rigidity: Values) -> FormOperator:
    """b(w, v) = ∫ D [(1 − ν) ∇²w : ∇²v + ν Δw Δv], or its orthotropic form."""
    w, v = ufl.TrialFunction(W), ufl.TestFunction(W)
    C = dolfinx.fem.Constant(W.mesh, stiffness)
    return _term(W, 2, [(rigidity, ufl.dot(C * _curvatures(w), _curvatures(v)))])


def gradient_bending(V: FunctionSpace, stiffness: Array, rigidity: Values) -> FormOperator:
    """a(w, v) = b(∂x w, ∂x v) + b(∂y w, ∂y v)."""
    w, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    C = dolfinx.fem.Constant(V.mesh, stiffness)
    product = sum(ufl.dot(C * _curvatures(w.dx(i)), _curvatures(v.dx(i))) for i in range(2))
    return _term(V, 3, [(rigidity, product)])


def mass(W: FunctionSpace, density: Values) -> FormOperator:
    """∫ m w v, which serves for a foundation too."""
    return _term(W, 0, [(density, ufl.TrialFunction(W) * ufl.TestFunction(W))])


def membrane(W: FunctionSpace, forces: Sequence[Values]) -> FormOperator:
    """∫ N ∇w · ∇v, from N_xx, N_yy and N_xy."""
    (wx, wy), (vx, vy) = ufl.grad(ufl.TrialFunction(W)), ufl.grad(ufl.TestFunction(W))
    return _term(W, 1, list(zip(forces, [wx * vx, wy * vy, wx * vy + wy * vx], strict=True)))
