"""What MUMPS's error codes, its INFOG(1), mean for a user."""

from gekp_fenicsx.errors import SolverError

#: The codes for a work array or a buffer that was too small, which more workspace mends
WORKSPACE_ERRORS = (-8, -9, -11, -12, -14, -15, -17, -20)

_SMALLER = "use the multigrid solver, more nodes or a coarser mesh"
_CAUSES = {
    WORKSPACE_ERRORS: "its workspace was too small; raise -mat_mumps_icntl_14",
    (-5, -7, -13): f"it ran out of memory; {_SMALLER}",
    (-19,): "the memory that -mat_mumps_icntl_23 allows is too little; raise or drop that limit",
    (-6,): "the matrix is singular in its structure, so some unknown is in no equation",
    (-10,): "the matrix may be singular, or too ill-conditioned on so fine a mesh",
    (-40,): "the matrix is not positive definite, which ScaLAPACK needs; set -mat_mumps_icntl_13 1",
    (-2, -16): "the matrix is empty, or has more entries than its integers can count",
    (-18,): "the block of right-hand sides is too large; lower -mat_mumps_icntl_27",
    (-4,): "the ordering that it was handed is not valid; choose another by -mat_mumps_icntl_7",
    (-38,): (
        "this build lacks the parallel ordering (PT-SCOTCH or ParMETIS) that was asked for; drop "
        "-mat_mumps_icntl_28 2, or choose the other by -mat_mumps_icntl_29"
    ),
    (-39,): "the parallel ordering does not go with the other options; drop -mat_mumps_icntl_28 2",
    (-50, -88, -89): "the ordering library failed; choose another by -mat_mumps_icntl_7",
    (-51,): (
        "the matrix is too large for the 32-bit integers of the ordering library; order with "
        f"-mat_mumps_icntl_7 2, or {_SMALLER}"
    ),
    (-52, -69): "it and its libraries were built with integers of different sizes; rebuild them",
    (-57,): "the blocks of -mat_mumps_icntl_15 do not fit the matrix; drop that option",
    (-58,): "this build cannot use the threads of -mat_mumps_icntl_48; set that option to 0",
    (-54,): "the low-rank option changed after the analysis; check -mat_mumps_icntl_35",
    (-44,): "the factor was discarded, so it cannot solve; drop -mat_mumps_icntl_31",
    (-32, -36, -37): "the null space that was asked for cannot be given; drop -mat_mumps_icntl_25",
    (-30, -31, -33, -34, -35, -49): (
        "no Schur complement was defined; drop -mat_mumps_icntl_19 and -mat_mumps_icntl_26"
    ),
    (-42, -43): "it cannot solve while it factorises; drop -mat_mumps_icntl_32",
    (-46, -47, -48): "it cannot give entries of the inverse here; drop -mat_mumps_icntl_30",
    (-22,): "an option asks for an array that PETSc does not hand it; check the -mat_mumps options",
    (-23, -25): "MPI or BLACS did not start; check that all libraries were built on one MPI",
    (-79, -90): (
        "it could not write or read its files for -mat_mumps_icntl_22; check that the folder "
        "-mat_mumps_ooc_tmpdir exists, and has room"
    ),
}


def mumps_failure(code: int, detail: int) -> SolverError:
    """Return the error for MUMPS's INFOG(1) and INFOG(2)."""
    unlisted = f"INFOG(2) is {detail}; look both up under the error diagnostics of its users' guide"
    cause = next((cause for codes, cause in _CAUSES.items() if code in codes), unlisted)
    return SolverError(f"MUMPS failed with INFOG(1) = {code}: {cause}")
