"""What a FEniCSx user would write: a C0 interior penalty method, in plain DOLFINx.

With m = (1 − ν)∇²u + νΔu I, the form on continuous Lagrange elements is

    ∫ m : ∇²v + ι² ∇m ⋮ ∇³v
    − Σ ∫ {(m − ι²Δm) n} · [∇v] + ι² {∂n m} : [∇²v], and the same with u and v exchanged,
    + Σ ∫ (σ/h + ι²σ²/h³) [∂n u][∂n v] + ι² σ/h [∂nn u][∂nn v],

where the sums run over all edges, which makes the boundary doubly clamped.
"""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import ufl
from ufl import div, dot, grad, inner

POISSON = 0.3


def centre_deflection(
    n: int, degree: int, iota: float, penalty: float, load: Callable[[Any, Any], Any]
) -> float:
    """Solve on the unit square in 2n² cells, with n even, by MUMPS's Cholesky factorisation."""
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, n, n)
    V = dolfinx.fem.functionspace(mesh, ("P", degree))
    u, v, normal = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.FacetNormal(mesh)
    scale, sigma, h = (dolfinx.fem.Constant(mesh, float(c)) for c in (iota, penalty, 1 / n))

    def hessian(u: Any) -> Any:
        return grad(grad(u))

    def moment(u: Any) -> Any:
        return (1 - POISSON) * hessian(u) + POISSON * div(grad(u)) * ufl.Identity(2)

    def on_edges(jump: Any, mean: Any, n: Any) -> Any:
        def fluxes(u: Any, v: Any) -> Any:
            bending = dot(mean(moment(u) - scale**2 * div(grad(moment(u)))), n)
            twisting = dot(mean(grad(moment(u))), n)
            return dot(bending, jump(grad(v))) + scale**2 * inner(twisting, jump(hessian(v)))

        slopes = dot(jump(grad(u)), n) * dot(jump(grad(v)), n)
        curvatures = dot(jump(hessian(u)) * n, n) * dot(jump(hessian(v)) * n, n)
        penalties = (sigma / h + scale**2 * sigma**2 / h**3) * slopes
        return penalties + scale**2 * sigma / h * curvatures - fluxes(u, v) - fluxes(v, u)

    a = inner(moment(u), hessian(v)) * ufl.dx
    a += scale**2 * inner(grad(moment(u)), grad(hessian(v))) * ufl.dx
    a += on_edges(ufl.jump, ufl.avg, normal("+")) * ufl.dS
    a += on_edges(lambda f: f, lambda f: f, normal) * ufl.ds
    mesh.topology.create_connectivity(1, 2)
    edges = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    problem = dolfinx.fem.petsc.LinearProblem(
        a,
        load(ufl.SpatialCoordinate(mesh), scale) * v * ufl.dx(degree=2 * degree),
        bcs=[dolfinx.fem.dirichletbc(0.0, dolfinx.fem.locate_dofs_topological(V, 1, edges), V)],
        petsc_options_prefix="penalty_",
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "cholesky",
            "pc_factor_mat_solver_type": "mumps",
            "ksp_error_if_not_converged": True,
        },
    )
    w = problem.solve()
    if problem.solver.pc.getFactorMatrix().getMumpsInfog(12):
        return np.nan  # negative pivots: the penalty is too small for stability
    return float(
        w.x.array[np.argmin(np.abs(V.tabulate_dof_coordinates()[:, :2] - 0.5).sum(axis=1))]
    )
