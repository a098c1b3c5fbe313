"""Chen and Huang's experiment: convergence that is uniform in the length scale ι.

On the doubly clamped unit square, with D = 1 and ν = 0, solve

    Δ²w − ι²Δ³w = Δ²w₀,    w₀ = sin²(πx) sin²(πy).

w₀ solves the classical problem, ι = 0, but ∂nn w₀ ≠ 0 on the boundary, so w has a boundary
layer of width ι. The method finds w_h in the Hu–Zhang space, and reports z_h = I w_h, where I
interpolates into the NZT space. Its error falls like h, however small ι is, in the norm

    ‖v‖²_ι = ι² |v|²₃ + |I v|²₂.

    mpirun -n 2 python demo_paper.py [--quick]

prints the errors with their rates, and draws them in demo_paper.png.
"""

from mpi4py import MPI  # noqa: F401  # DOLFINx's wheels need MPI loaded first.

import numpy as np
import ufl
from convergence import run_study
from dolfinx.mesh import Mesh, exterior_facet_indices

import gekp_fenicsx as gekp


def classical_solution(mesh: Mesh) -> ufl.core.expr.Expr:
    """The function w₀."""
    x, y = ufl.SpatialCoordinate(mesh)
    return (ufl.sin(np.pi * x) * ufl.sin(np.pi * y)) ** 2


def solve(plate: gekp.Plate) -> gekp.Solution:
    """The solution under the load Δ²w₀."""
    w0 = classical_solution(plate.mesh)
    return plate.solve(ufl.div(ufl.grad(ufl.div(ufl.grad(w0)))))


def measure(solution: gekp.Solution, iota: float) -> dict[str, float]:
    """The errors of the paper's table, and those of z_h."""
    mesh, z, w = solution.mesh, solution.z, solution.w
    w0, W = classical_solution(mesh), z.function_space
    mesh.topology.create_connectivity(1, 2)
    clamped = gekp.dirichletbc(W, exterior_facet_indices(mesh.topology), orders=(0, 1))
    interpolant = gekp.quasi_interpolate(W, w0, bcs=[clamped])

    (bending,) = gekp.broken_norms(interpolant - z, [2])
    of_z = dict(
        zip(("‖w₀ − z‖₀", "|w₀ − z|₁", "|w₀ − z|₂"), gekp.broken_norms(w0 - z), strict=True)
    )
    if w is None:
        return {"|Iw₀ − z|₂": bending, **of_z}
    of_w = gekp.broken_norms(w0 - w, range(4))
    return {
        "‖Iw₀ − w‖ι": np.hypot(bending, iota * gekp.broken_norms(interpolant - w, [3])[0]),
        "‖w₀ − w‖ι": np.hypot(bending, iota * of_w[3]),
        **dict(zip(("‖w₀ − w‖₀", "|w₀ − w|₁", "|w₀ − w|₂", "|w₀ − w|₃"), of_w, strict=True)),
        **of_z,
    }


if __name__ == "__main__":
    run_study(
        __doc__.splitlines()[0],
        "demo_paper.png",
        (1e-6, 1e-8, 1e-10, 0),
        lambda plate, iota: measure(solve(plate.with_iota(iota)), iota),
    )
