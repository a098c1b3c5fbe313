"""Broken Sobolev seminorms."""

from collections.abc import Sequence
from math import comb, sqrt
from typing import Any

import dolfinx
import ufl

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.fem.expressions import is_ufl, require_scalar
from gekp_fenicsx.fem.forms import form


def broken_norms(error: Any, orders: Sequence[int] = (0, 1, 2), *, degree: int = 10) -> list[float]:
    """The seminorms (Σ_K ‖∇ᵐe‖²_K)^½ of a scalar UFL expression. Collective.

    Args:
        error: The expression, such as ``exact - u``.
        orders: The orders m; 0 gives the L² norm.
        degree: The degree of the quadrature rule, on each piece of a split cell.
    """
    if not is_ufl(error) or (domain := ufl.domain.extract_unique_domain(error)) is None:
        raise InputError("broken_norms needs a UFL expression on a mesh, such as exact - u")
    require_scalar(error, "the error")
    dx = ufl.dx(domain=domain, degree=degree)
    norms = []
    for m in orders:
        partials = [error.dx(*[0] * (m - q), *[1] * q) if m else error for q in range(m + 1)]
        square = form(sum(comb(m, q) * part**2 for q, part in enumerate(partials)) * dx)
        norms.append(sqrt(square.mesh.comm.allreduce(dolfinx.fem.assemble_scalar(square))))
    return norms
