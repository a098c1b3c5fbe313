"""Choose the quadrature rules of a form on reference bases."""

from typing import Any

import basix
import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, extract_elements

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.fem.compat import ReferenceElement

_CELLS = {
    "cell": basix.CellType.triangle,
    "exterior_facet": basix.CellType.interval,
    "interior_facet": basix.CellType.interval,
}


def exact_metadata(integral: ufl.Integral) -> str:
    """An integral's metadata as text. UFL's own signature rounds arrays and cuts long ones."""
    return repr(sorted((key, np.asarray(v).tolist()) for key, v in integral.metadata().items()))


def with_rules(form: ufl.Form) -> ufl.Form:
    """Give split cells a rule on each piece. Terms of one measure share a rule, as in FFCx."""
    terms: dict[Any, list[ufl.Integral]] = {}
    for integral in form.integrals():
        measure = integral.integral_type(), integral.subdomain_id(), exact_metadata(integral)
        terms.setdefault(measure, []).append(integral)
    kinds = [kind for kind, _, _ in terms]
    sums = (same[0].reconstruct(sum(term.integrand() for term in same)) for same in terms.values())
    return ufl.Form([_with_rule(each, kinds.count(each.integral_type()) == 1) for each in sums])


def _with_rule(integral: ufl.Integral, is_alone: bool) -> ufl.Integral:
    elements, metadata = extract_elements(integral), integral.metadata()
    cell, scheme = _CELLS.get(integral.integral_type()), metadata.get("quadrature_rule")
    if cell is None or scheme == "vertex" or any(e.has_custom_quadrature for e in elements):
        return integral
    degree = metadata.get("quadrature_degree", -1)
    if degree < 0:
        degree = int(np.max(estimate_total_polynomial_degree(integral.integrand())))

    if scheme == "custom":
        points, weights = metadata["quadrature_points"], metadata["quadrature_weights"]
    elif cell == basix.CellType.triangle and any(
        isinstance(e, ReferenceElement) and e.definition.is_split for e in elements
    ):
        points, weights = quadrature(degree, split=True)
    elif degree <= 1 and scheme != "GLL" and not is_alone:
        points, weights = basix.make_quadrature(cell, degree)
    else:
        return integral
    if len(weights) == 1 and not is_alone:
        # FFCx takes whatever it evaluates at a lone point for constant on the cell, and reuses
        # it in the kernel's other rules. Idle points show it what varies.
        idle = basix.make_quadrature(cell, 2)[0]
        points, weights = np.vstack([points, idle]), np.append(weights, np.zeros(len(idle)))
    rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
    return integral.reconstruct(metadata=metadata | rule)
