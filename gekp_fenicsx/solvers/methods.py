"""Ways to precondition a constrained, symmetric positive definite matrix."""

from dataclasses import dataclass
from typing import Protocol

from petsc4py import PETSc

import numpy as np
from numpy.typing import NDArray

from gekp_fenicsx.solvers.direct import cholesky_options
from gekp_fenicsx.solvers.groups import Groups
from gekp_fenicsx.solvers.options import Options

#: MUMPS's ICNTL(7) for the approximate minimum fill ordering
_MINIMUM_FILL = 2


class Method(Protocol):
    """Prepares a KSP."""

    @property
    def storage(self) -> str:
        """The type of matrix that it needs."""

    def prepare(self, ksp: PETSc.KSP, matrix: PETSc.Mat) -> Options:
        """Give the KSP what options cannot, and return its default options."""


@dataclass(frozen=True)
class Factorisation:
    """A Cholesky factorisation.

    Attributes:
        storage: The upper triangle suffices, unless the user chooses another preconditioner.
        block_size: How many consecutive DOFs always have the same neighbours.
        pattern: Tells apart matrices on one space whose nonzeros differ, and so their orderings.
        groups: Unknowns to order as one, in place of a block size.
        quick_ordering: Order by approximate minimum fill. On the few, large blocks of a high
            degree, that fills no more than nested dissection does, in a quarter of its time.
    """

    storage: str = "sbaij"
    block_size: int = 1
    pattern: str = ""
    groups: Groups | None = None
    quick_ordering: bool = False

    def prepare(self, ksp: PETSc.KSP, matrix: PETSc.Mat) -> Options:
        """See `Method`."""
        options = cholesky_options(self.block_size)
        if self.quick_ordering:
            options["mat_mumps_icntl_7"] = _MINIMUM_FILL
        if self.groups is not None and ksp.pc.getType() is None:
            ksp.pc.setType("cholesky")
            ksp.pc.setFactorSolverType("mumps")
            ksp.pc.setFactorSetUpSolverType()
            options |= self.groups.give(ksp.pc.getFactorMatrix())
        return options


@dataclass(frozen=True, eq=False)
class BlockSweep:
    """Factorise one block, then iterate on the rest, which must barely act on it.

    Attributes:
        is_leading: Which owned DOFs are in the factorised block.
        block_size: As in `Factorisation`, for that block.
    """

    is_leading: NDArray[np.bool_]
    block_size: int
    storage: str = "aij"

    def prepare(self, ksp: PETSc.KSP, matrix: PETSc.Mat) -> Options:
        """See `Method`."""
        if ksp.pc.getType() != "fieldsplit":
            ksp.pc.setType("fieldsplit")
            rows = np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)
            for name, flags in (("0", self.is_leading), ("1", ~self.is_leading)):
                ksp.pc.setFieldSplitIS((name, PETSc.IS().createGeneral(rows[flags], matrix.comm)))
        leading = cholesky_options(self.block_size, nested=True)
        rest: Options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-7, "ksp_atol": 0.0}
        return {
            "ksp_type": "preonly",
            "pc_fieldsplit_type": "multiplicative",
            **{f"fieldsplit_0_{key}": value for key, value in leading.items()},
            **{f"fieldsplit_1_{key}": value for key, value in rest.items()},
        }
