"""Convergence to a smooth solution of the sixth-order problem.

On the doubly clamped unit square, with D = 1 and ν = 0,

    u = sin³(πx) sin³(πy)    solves    Δ²u − ι²Δ³u = f

for a load f that UFL derives. Once h is below ι, the Hu–Zhang solution w converges like h in the
third derivatives and like h² in the lower ones; z is its interpolant in the NZT space.

The condition number grows like ι²h⁻⁶. At ι = 1 and h = 1/256, the rates survive only because
the solver corrects the factorisation's result with matrix-free residuals.

    mpirun -n 2 python demo_smooth.py [--quick]

prints the errors with their rates, and draws them in demo_smooth.png.
"""

from mpi4py import MPI  # noqa: F401  # DOLFINx's wheels need MPI loaded first.

import numpy as np
import ufl
from convergence import run_study
from dolfinx.fem import Constant
from dolfinx.mesh import Mesh

import gekp_fenicsx as gekp


def exact_solution(mesh: Mesh) -> ufl.core.expr.Expr:
    """The function u."""
    x, y = ufl.SpatialCoordinate(mesh)
    return (ufl.sin(np.pi * x) * ufl.sin(np.pi * y)) ** 3


def laplacian(u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """Δu."""
    return u.dx(0, 0) + u.dx(1, 1)


def solve(plate: gekp.Plate, iota: float) -> gekp.Solution:
    """The solution, at this length scale, under the load that gives u."""
    classical = laplacian(laplacian(exact_solution(plate.mesh)))
    # As a Constant, ι can change without the load being compiled again.
    f = classical - Constant(plate.mesh, float(iota)) ** 2 * laplacian(classical)
    return plate.with_iota(iota).solve(f)


def measure(solution: gekp.Solution) -> dict[str, float]:
    """The broken seminorms of the errors of w and z."""
    u = exact_solution(solution.mesh)
    norms = gekp.broken_norms(u - solution.w, range(4)) + gekp.broken_norms(u - solution.z)
    names = "‖u − w‖₀", "|u − w|₁", "|u − w|₂", "|u − w|₃", "‖u − z‖₀", "|u − z|₁", "|u − z|₂"
    return dict(zip(names, norms, strict=True))


if __name__ == "__main__":
    run_study(
        __doc__.splitlines()[0],
        "demo_smooth.png",
        (1, 0.01),
        lambda plate, iota: measure(solve(plate, iota)),
    )
