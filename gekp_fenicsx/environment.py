"""Check that DOLFINx is there before anything needs it."""

_REMEDY = (
    "On Linux x86_64 with Python 3.12 or later, install this package with its extra `wheels` "
    "(pip install '.[wheels]' in its checkout). Elsewhere, use conda-forge's fenics-dolfinx, "
    "Spack, or the official DOLFINx Docker image."
)


def require_dolfinx() -> None:
    """Import DOLFINx 0.11 with PETSc, or say how to get it."""
    try:
        # The wheels' libraries find MPI only if it is loaded first.
        from mpi4py import MPI  # noqa: F401
        from petsc4py import PETSc  # noqa: F401

        import dolfinx
    except ImportError as error:
        raise ImportError(
            f"gekp_fenicsx needs DOLFINx 0.11 with PETSc ({error}). {_REMEDY}"
        ) from None
    if not dolfinx.__version__.startswith("0.11."):
        raise ImportError(f"gekp_fenicsx needs DOLFINx 0.11, not {dolfinx.__version__}. {_REMEDY}")
