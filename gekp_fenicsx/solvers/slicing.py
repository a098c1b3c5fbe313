"""The lowest positive λ of A x = λ B x, when B is mostly negative, by spectrum slicing.

The wanted eigenvalues 1/λ of A⁻¹B are then tiny beside its negative ones, and Arnoldi's method
stalls. With a shift σ > 0, the eigenvalues of (A − σB)⁻¹B are 1/(λ − σ). Those of negative λ lie
within 1/σ of zero, so those of the λ just above σ stand out.

By Sylvester's law of inertia, a factor of A − σB has one negative pivot for each λ in (0, σ).
That count places the shifts, and at the end it proves that no eigenvalue was missed.

SLEPc's own slicing works on the assembled matrices alone, whose round-off spoils the values of a
sixth-order problem. Here they only count and precondition.
"""

import logging
import math
from collections.abc import Callable
from typing import NamedTuple

from petsc4py import PETSc

import numpy as np

from gekp_fenicsx.errors import SolverError
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.solvers.eigen import largest_eigenpairs
from gekp_fenicsx.solvers.linear import LinearSolver
from gekp_fenicsx.solvers.refinement import Action

logger = logging.getLogger(__name__)

# These five numbers place the shifts, and affect only the time.
#: The largest ratio between trial shifts, until an eigenvalue lies between two of them
_STRIDE = 8.0
#: The first such ratio, around a guess that is close
_FIRST_STRIDE = 1.15
#: Bisection stops at this ratio. A closer shift saves fewer solves than a factorisation costs.
_BRACKET = 1.2
#: A shift is this share of the bracket's lower end, so that A − σB is not nearly singular.
_BACK_OFF = 0.97
#: One shift serves the eigenvalues up to this many times itself.
_REACH = 10.0

#: Where σ is this many times the least |λ|, or as many times less, round-off hides A or σB.
_RANGE = 1e12
#: The last count is taken at least this share below the last eigenvalue, clear of that one's error.
_LEAST_MARGIN = 1e-6
#: The factor's round-off moves its eigenvalues, so the margin is also this many times its error.
_MARGIN_PER_ERROR = 10.0


class Start(NamedTuple):
    """What is known of the eigenvalues beforehand.

    Attributes:
        scale: About the least |λ|, of either sign.
        guess: A guess at the lowest positive λ.
        is_close: Whether that is likely to be within some percent.
    """

    scale: float
    guess: float
    is_close: bool = False


def sliced_eigenpairs(
    shifted: Callable[[float], LinearSolver], B: Action, count: int, start: Start
) -> tuple[Array, list[PETSc.Vec]]:
    """Return up to ``count`` values 1/λ, descending, and their vectors with xᵀA x = 1. Collective.

    Args:
        shifted: Factorises A − σB for a shift σ. The solver before it is then of no more use.
        B: The action of B.
        count: How many eigenvalues are wanted.
        start: Where to look first.

    Raises:
        SolverError: If the eigenvalues that were found are not those that the pivots count.
    """
    inertia = _Inertia(shifted, start)
    values: list[float] = []
    vectors: list[PETSc.Vec] = []
    margin = _LEAST_MARGIN
    while len(values) < count and (lower := inertia.just_below(len(values) + 1)) is not None:
        shift = _BACK_OFF * lower
        last = inertia.count_within(_REACH * shift, count)
        solver = inertia.factorise(shift)
        first = inertia.count_below(shift)
        inverses, found = largest_eigenpairs(solver, B, last - first)
        if first > len(values) or first + len(found) < last:
            raise _miscount(first + len(found), last, _REACH * shift)
        # The shift has backed off, maybe past some eigenvalues, which were then found again.
        values[first:] = shift + 1 / inverses
        # The vectors come with xᵀ(A − σB) x = 1 and xᵀB x = 1/(λ − σ).
        energies = 1 + shift * inverses
        vectors[first:] = [x / math.sqrt(energy) for x, energy in zip(found, energies, strict=True)]
        margin = max(margin, _MARGIN_PER_ERROR * solver.factor_error)
    if values:
        _require_complete(inertia, np.array(values), margin)
    return 1 / np.array(values), vectors


class _Inertia:
    """Counts the eigenvalues below shifts, and remembers each count. Every method is collective."""

    def __init__(self, shifted: Callable[[float], LinearSolver], start: Start):
        self._shifted, self._start = shifted, start
        self._counts: dict[float, int] = {}

    def factorise(self, shift: float) -> LinearSolver:
        """Return the solver for A − σB, and note its count."""
        solver = self._shifted(shift)
        self._counts[shift] = solver.negative_eigenvalues()
        logger.info("eigenvalues: %d below %.6g", self._counts[shift], shift)
        return solver

    def count_below(self, shift: float) -> int:
        """Return the number of eigenvalues between 0 and a shift."""
        if shift not in self._counts:
            self.factorise(shift)
        return self._counts[shift]

    def count_within(self, limit: float, most: int) -> int:
        """Return the number of eigenvalues below a limit, but no more than ``most``."""
        if any(count >= most for shift, count in self._counts.items() if shift <= limit):
            return most
        return min(self.count_below(limit), most)

    def just_below(self, number: int) -> float | None:
        """Return a shift just below the eigenvalue of this number, from 1; ``None`` if none is.

        Shifts stride up or down until two of them enclose the eigenvalue, and then bisect that
        interval on a logarithmic scale. Every earlier count serves too.
        """
        scale, guess, is_close = self._start
        stride = _FIRST_STRIDE if is_close else _STRIDE
        if not self._counts:
            self.factorise(guess / math.sqrt(stride))
        while True:
            counts = self._counts.items()
            upper = min((shift for shift, count in counts if count >= number), default=math.inf)
            lower = max((shift for shift in self._counts if shift < upper), default=0.0)
            if upper < _BRACKET * lower:
                return lower
            if lower > scale * _RANGE:
                return None
            if upper < scale / _RANGE:
                raise SolverError(
                    "round-off makes the stiffness indefinite; use a coarser or less graded mesh"
                )
            if upper == math.inf:
                self.factorise(lower * stride)
            elif lower == 0:
                self.factorise(upper / stride)
            else:
                self.factorise(math.sqrt(lower) * math.sqrt(upper))
            stride = min(stride**2, _STRIDE)


def _require_complete(inertia: _Inertia, values: Array, margin: float) -> None:
    """Prove by one more count that no eigenvalue below the last was missed, or found twice."""
    limit = values[-1] / (1 + margin)
    # Round-off could put an eigenvalue that is close to the limit on either side of it.
    for value in values[::-1]:
        if value > limit / (1 + margin):
            limit = min(limit, value / (1 + margin))
    found, counted = int(np.count_nonzero(values < limit)), inertia.count_below(limit)
    if found != counted:
        raise _miscount(found, counted, limit)


def _miscount(found: int, counted: int, limit: float) -> SolverError:
    return SolverError(
        f"{found} eigenvalues were found below {limit:.6g}, but the factor's pivots count "
        f"{counted}; round-off is the likely cause, so use a coarser or less graded mesh"
    )
