"""Geometric multigrid by PETSc's PCMG, as a preconditioner for conjugate gradients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from petsc4py import PETSc

from gekp_fenicsx.fem.constraints import Constraints


@dataclass(frozen=True)
class CoarseLevel:
    """A level's constraints, and its prolongation to the next finer level's free DOFs."""

    constraints: Constraints
    prolongation: PETSc.Mat


class Multigrid:
    """The `Method` of W-cycles with Galerkin operators and symmetric Gauss–Seidel smoothing.

    V-cycles would need more iterations on each finer mesh, as the spaces are not nested.

    Args:
        levels: The coarse levels, from the coarsest.
    """

    def __init__(self, levels: Sequence[CoarseLevel]):
        self._levels = levels
        self._prolongations = [
            level.prolongation.matMult(level.constraints.free_projector()) for level in levels
        ]

    def __call__(self, ksp: PETSc.KSP, matrix: PETSc.Mat) -> Mapping[str, Any]:
        """Give each level its operators."""
        pc, count = ksp.pc, len(self._levels)
        pc.setType("mg")
        pc.setMGLevels(count + 1)
        pc.setUseAmat(False)
        for k in range(count, 0, -1):
            pc.getMGSmoother(k).setOperators(matrix, matrix)
            pc.setMGInterpolation(k, self._prolongations[k - 1])
            level = self._levels[k - 1]
            matrix, _ = level.constraints.apply(matrix.ptap(level.prolongation))
            matrix.setOption(PETSc.Mat.Option.SPD, True)
        pc.getMGCoarseSolve().setOperators(matrix, matrix)
        return {
            "ksp_type": "cg",
            "ksp_rtol": 1e-7,
            "ksp_norm_type": "natural",
            "ksp_max_it": 300,
            "pc_type": "mg",
            "pc_mg_cycle_type": "w",
            "mg_levels_ksp_type": "richardson",
            "mg_levels_ksp_max_it": 2,
            "mg_levels_pc_type": "sor",
            "mg_coarse_ksp_type": "preonly",
            "mg_coarse_pc_type": "cholesky",
            "mg_coarse_pc_factor_mat_solver_type": "mumps",
            "mg_coarse_mat_mumps_icntl_13": 1,
            "mg_coarse_mat_mumps_icntl_14": 100,
        }
