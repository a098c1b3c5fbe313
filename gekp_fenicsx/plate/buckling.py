"""Buckling with no tolerance, on a mesh that may be too coarse for its waves."""

from collections.abc import Callable

from gekp_fenicsx.errors import warn
from gekp_fenicsx.plate.analyses import waves
from gekp_fenicsx.plate.analyses.spectra import TooFewEigenvalues
from gekp_fenicsx.plate.results.data import Buckling
from gekp_fenicsx.plate.schemes.coefficients import Coefficients

#: The tolerances that stand in for a default mesh: what each element reaches in seconds
_TOLERANCES = {"hu-zhang": 1e-2, "argyris": 1e-4}
_CAUSE = "the forces are mostly tensile, so the plate buckles in short waves"


def buckle_without_tolerance(
    data: Coefficients, run: Callable[[float | None], Buckling], adaptive_element: str | None
) -> Buckling:
    """Return the factors on the plate's own mesh, if that can follow the waves. Collective.

    If it cannot, a mesh that the user chose gets a note. An outline's default mesh, which nobody
    chose, gives way to a run to a tolerance.

    Args:
        data: The plate on its own mesh.
        run: Runs the analysis to a tolerance, or on that mesh.
        adaptive_element: The element that a run to a tolerance takes; ``None`` if the user
            chose a degree, and so a discretisation.
    """
    is_default = data.hierarchy.root.coarser is not None and not data.hierarchy.levels
    tolerance = _TOLERANCES[adaptive_element] if is_default and adaptive_element else None
    try:
        result = run(None)
    except TooFewEigenvalues:
        if tolerance is None or not waves.is_mostly_tensile(data):
            raise
    else:
        if not waves.is_too_coarse(data, result.load_factors[-1]):
            return result
        if tolerance is None:
            warn(
                f"{_CAUSE}; the cells are too long for them, and the factors may be far too high; "
                "refine the mesh, or give a tolerance (--tolerance 1e-3)"
            )
            return result
    warn(
        f"{_CAUSE}; the default mesh is too coarse for them, so it is refined to a tolerance "
        f"of {tolerance:g}"
    )
    return run(tolerance)
