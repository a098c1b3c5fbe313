"""Geometric multigrid by PETSc's PCMG, as a preconditioner for conjugate gradients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from petsc4py import PETSc

from gekp_fenicsx.fem.constraints import Constraints
from gekp_fenicsx.fem.matrices import galerkin
from gekp_fenicsx.solvers.direct import cholesky_options


@dataclass(frozen=True)
class CoarseLevel:
    """A level's constraints, and the prolongation from its free DOFs to the next level's."""

    constraints: Constraints
    prolongation: PETSc.Mat


@dataclass(frozen=True, eq=False)
class Multigrid:
    """The `Method` of W-cycles with Galerkin operators.

    V-cycles would need more iterations on each finer mesh, as the spaces are not nested.

    Attributes:
        levels: The coarse levels, from the coarsest.
    """

    levels: Sequence[CoarseLevel]
    storage: str = "aij"

    def prepare(self, ksp: PETSc.KSP, matrix: PETSc.Mat) -> dict[str, Any]:
        """Give each level its operators."""
        pc = ksp.pc
        # PCMG would keep the last matrices for its residuals.
        pc.setType("none")
        pc.setType("mg")
        pc.setMGLevels(len(self.levels) + 1)
        pc.setUseAmat(False)
        for number, level in reversed(list(enumerate(self.levels, 1))):
            pc.getMGSmoother(number).setOperators(matrix, matrix)
            pc.setMGInterpolation(number, level.prolongation)
            matrix, _ = level.constraints.apply(galerkin(matrix, level.prolongation))
            matrix.setOption(PETSc.Mat.Option.SPD, True)
        pc.getMGCoarseSolve().setOperators(matrix, matrix)
        coarse = cholesky_options(matrix.getSize()[0], nested=True)
        return {
            "ksp_type": "cg",
            "ksp_rtol": 1e-7,
            "ksp_norm_type": "natural",
            "ksp_max_it": 300,
            "pc_type": "mg",
            "pc_mg_cycle_type": "w",
            # Gauss–Seidel is local to a rank, and alone it can diverge between ranks.
            "mg_levels_ksp_type": "chebyshev",
            "mg_levels_ksp_max_it": 2,
            "mg_levels_pc_type": "sor",
            **{f"mg_coarse_{key}": value for key, value in coarse.items()},
        }
