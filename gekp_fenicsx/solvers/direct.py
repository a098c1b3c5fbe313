"""Sparse factorisation by MUMPS."""

import logging
from collections.abc import Collection
from typing import Any

from petsc4py import PETSc

from gekp_fenicsx.errors import SolverError
from gekp_fenicsx.parallel import any_rank
from gekp_fenicsx.solvers.mumps_errors import WORKSPACE_ERRORS, mumps_failure
from gekp_fenicsx.solvers.options import OWN_PREFIX, Options, petsc_options

logger = logging.getLogger(__name__)

CHOLESKY = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
LU = CHOLESKY | {"pc_type": "lu"}

#: What the names of the options of a KSP and its parts start with
LINEAR_OPTIONS = ("ksp_", "pc_", "mg_", "mat_", "fieldsplit_")
#: MUMPS's options for printing, ordering, threads and memory, which leave the factor exact
HARMLESS_OPTIONS = {
    *(f"mat_mumps_icntl_{n}" for n in (1, 2, 3, 4, 7, 14, 15, 16, 22, 23, 28, 29, 48, 58)),
    "mat_mumps_ooc_tmpdir",
}


def cholesky_options(block_size: int = 1, *, nested: bool = False) -> dict[str, Any]:
    """Options for MUMPS's Cholesky factorisation.

    Args:
        block_size: How many consecutive unknowns are ordered as one.
        nested: The factor is inside another preconditioner, where `set_up` cannot retry it.
    """
    options: dict[str, Any] = dict(CHOLESKY)
    # Without pivoting, scaling changes nothing; ScaLAPACK's root would hide negative pivots.
    options |= {"mat_mumps_icntl_8": 0, "mat_mumps_icntl_13": 1}
    if block_size > 1:
        options["mat_mumps_icntl_15"] = -block_size
    if nested:
        options["mat_mumps_icntl_14"] = 200
    return options


def mumps_factor(pc: PETSc.PC) -> PETSc.Mat | None:
    """The preconditioner's factor, if it is MUMPS's."""
    is_mumps = pc.getType() in ("cholesky", "lu") and pc.getFactorSolverType() == "mumps"
    return pc.getFactorMatrix() if is_mumps else None


def set_up(ksp: PETSc.KSP, defaults: Options, overrides: Options) -> None:
    """Set a KSP up, with more workspace each time that MUMPS runs out. Collective.

    The options are for the factors and inner solvers, which read theirs only now.
    """
    overrides = dict(overrides)
    for _ in range(6):
        with petsc_options(ksp.getOptionsPrefix(), defaults, overrides):
            ksp.setUp()
            for inner in _inner_solvers(ksp.pc):
                inner.setUp()
        factor = mumps_factor(ksp.pc)
        if factor is None or factor.getMumpsInfog(1) not in WORKSPACE_ERRORS:
            break
        status = factor.getMumpsInfog(1), factor.getMumpsInfog(2)
        overrides["mat_mumps_icntl_14"] = max(2 * factor.getMumpsIcntl(14), 50)
        # A new factor has no groups.
        overrides |= {"mat_mumps_icntl_15": 0} if defaults.get("mat_mumps_icntl_15") == 1 else {}
        logger.info("MUMPS ran out of workspace; retrying with more")
        _reset(ksp)
    else:
        raise mumps_failure(*status)
    require_factorised(ksp)


def require_factorised(ksp: PETSc.KSP) -> None:
    """Raise `SolverError` if MUMPS has failed in a KSP that is set up, or in one within it."""
    for inner in _inner_solvers(ksp.pc):
        require_factorised(inner)
    if (factor := mumps_factor(ksp.pc)) is not None and factor.getMumpsInfog(1) < 0:
        raise mumps_failure(factor.getMumpsInfog(1), factor.getMumpsInfog(2))


def require_all_pivots(ksp: PETSc.KSP) -> None:
    """Raise `SolverError` if MUMPS took pivots for zero, as it then holds their unknowns."""
    if (factor := mumps_factor(ksp.pc)) is not None and (count := factor.getMumpsInfog(28)) > 0:
        raise SolverError(
            f"MUMPS took {count:,} pivots for zero, which would hold the plate there; drop "
            "-mat_mumps_icntl_24, or lower -mat_mumps_cntl_3"
        )


def forget_failure(ksp: PETSc.KSP) -> None:
    """Drop a factor that has failed, as PETSc would never try it again. Collective."""
    if any_rank(ksp.comm.tompi4py(), ksp.pc.getFailedReason()):
        ksp.pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
        if ksp.pc.getType() in ("cholesky", "lu"):
            _reset(ksp)


def _reset(ksp: PETSc.KSP) -> None:
    operators = ksp.getOperators()
    ksp.reset()
    ksp.setOperators(*operators)


def _inner_solvers(pc: PETSc.PC) -> list[PETSc.KSP]:
    """Return the solvers within a preconditioner that may factorise."""
    if pc.getType() == "fieldsplit":
        return list(pc.getFieldSplitSubKSP())
    return [pc.getMGCoarseSolve()] if pc.getType() == "mg" else []


def negative_pivots(ksp: PETSc.KSP, steering: Collection[str] = ()) -> int:
    """Count the negative eigenvalues of a KSP's matrix, by its factor or a new one. Collective.

    Args:
        ksp: The solver, which is set up.
        steering: The user's options for it. Some make its factor stale, shifted or approximate.
    """
    factor = mumps_factor(ksp.pc)
    if factor and ksp.pc.getType() == "cholesky" and HARMLESS_OPTIONS.issuperset(steering):
        return factor.getMumpsInfog(12)
    other = PETSc.KSP().create(ksp.comm)
    try:
        other.setOptionsPrefix(OWN_PREFIX)
        other.setOperators(ksp.getOperators()[1])
        options = cholesky_options()
        with petsc_options(OWN_PREFIX, {}, options):
            other.setFromOptions()
        set_up(other, {}, options)
        return other.pc.getFactorMatrix().getMumpsInfog(12)
    finally:
        other.destroy()
