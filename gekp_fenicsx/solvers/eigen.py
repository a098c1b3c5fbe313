"""The largest eigenvalues μ of B x = μ A x, by SLEPc.

A is positive definite under the constraints. B is symmetric, but may be singular or indefinite:
its null space then only adds the harmless μ = 0. Neither matrix offers an accurate inner
product, so Arnoldi's method finds an invariant subspace of A⁻¹B, and a Rayleigh–Ritz step
with A's matrix-free action finds the values.
"""

import contextlib
import logging
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from petsc4py import PETSc

import numpy as np

from gekp_fenicsx.errors import InputError, SolverError, warn
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.lifetimes import Callback
from gekp_fenicsx.parallel import reduce_all
from gekp_fenicsx.solvers.linear import LinearSolver
from gekp_fenicsx.solvers.options import (
    OWN_PREFIX,
    option_names,
    petsc_errors,
    spelled,
    steering_options,
)
from gekp_fenicsx.solvers.refinement import Action, shell_matrix

if TYPE_CHECKING:
    from slepc4py import SLEPc

logger = logging.getLogger(__name__)

#: What the names of the options of an EPS and its parts start with
EIGEN_OPTIONS = ("eps_", "st_", "bv_", "ds_", "rg_")

#: Rayleigh–Ritz squares the error of the vectors.
_TOLERANCE = 1e-7
#: Pairs that the user's options gave stand up to this residual, whose square is a value's error.
_CHECKED_RESIDUAL = 1e-5
_MOST_RESTARTS = 2000
#: An eigenvalue this much smaller than the operator is B's null space.
_NULL = 1e-11
#: This share of the operator's size is added to it. That keeps the null space away from 0, where
#: relative tolerances cannot be met.
_OFFSET = 1e-4
#: Ritz values come near enough to the spectrum's ends in this many restarts to compare the two.
_SETTLING_RESTARTS = 3


class Dwarfed(Exception):
    """The negative eigenvalues are so much larger than those wanted that they hide them.

    Attributes:
        size: About the largest magnitude of an eigenvalue.
    """

    def __init__(self, size: float):
        super().__init__(size)
        self.size = size


def largest_eigenpairs(
    solver: LinearSolver, B: Action, count: int, *, most_negative: float = math.inf
) -> tuple[Array, list[PETSc.Vec]]:
    """Return up to ``count`` positive eigenvalues, descending, with their vectors. Collective.

    Args:
        solver: It is set up for A.
        B: The action of B.
        count: How many eigenvalues are wanted.
        most_negative: Give up if a negative eigenvalue is this many times the least one wanted.

    Raises:
        Dwarfed: If it gave up.
        InputError: If the user's options ask for other eigenvalues.
    """
    search = _Search(solver, B)
    search.begin(count, most_negative)
    # One Krylov space holds one vector of a repeated eigenvalue, so look again, without
    # those found, until nothing that belongs among them turns up. The user's options play no
    # part in this, so it also finds what they have missed.
    for _ in range(count + 1):
        floor = search.values[count - 1] if len(search.values) >= count else _NULL * search.size
        if search.arnoldi(1, 1e-2)[0] < 0.97 * floor:
            break
        value, vectors = search.arnoldi(1, _TOLERANCE)
        if value <= floor * (1 + _TOLERANCE):
            break
        search.extend(vectors)
    return search.values[:count], [search.vector(row) for row in search.basis[:count]]


class _Balance:
    """Watches the Ritz values, and stops SLEPc once the negative ones dwarf the wanted ones."""

    def __init__(self, count: int, most_negative: float):
        self._count, self._most_negative = count, most_negative
        self._negative = 0.0
        self._has_stopped = self.is_dwarfed = False

    def watch(
        self, _: object, restarts: int, converged: int, values: Sequence[complex], errors: object
    ) -> None:
        # SLEPc calls this once more after it was told to stop.
        if self._has_stopped or not len(values):
            return
        ritz = np.sort(np.real(values))[::-1] - _OFFSET
        self._negative = max(self._negative, -ritz.min(initial=0))
        # Round-off alone makes some of the null space's values negative.
        if self._negative > _OFFSET:
            least_wanted = ritz[: self._count][-1]
            self.is_dwarfed = least_wanted < self._negative / self._most_negative

    def judge(self, _: object, restarts: int, most: int, converged: int, wanted: int) -> int:
        from slepc4py import SLEPc

        reasons = SLEPc.EPS.ConvergedReason
        if converged >= wanted:
            return reasons.CONVERGED_TOL
        self._has_stopped = self.is_dwarfed and restarts >= _SETTLING_RESTARTS
        if restarts >= most or self._has_stopped:
            return reasons.DIVERGED_ITS
        return reasons.CONVERGED_ITERATING


class _Search:
    """The eigenpairs found so far, as rows of owned entries with xᵀA x = 1."""

    def __init__(self, solver: LinearSolver, B: Action):
        self._solver, self._B = solver, B
        self._matrix = solver.ksp.getOperators()[1]
        self._comm = self._matrix.comm.tompi4py()
        self._random = np.random.default_rng(self._comm.rank)
        self._most_restarts = _MOST_RESTARTS
        self.values = np.zeros(0)
        self.basis = self._images = np.zeros((0, len(solver.scales)))
        # The operator's size, which SLEPc's tolerances take to be near 1
        self.size = 1.0
        first = self._apply(self._noise())
        self.size = self._norm(self._apply(first)) / (self._norm(first) or 1.0)

    def vector(self, entries: Array) -> PETSc.Vec:
        vector = self._matrix.createVecRight()
        vector.array[:] = entries
        return vector

    def _noise(self) -> Array:
        return self._random.normal(size=len(self._solver.scales))

    def _norm(self, entries: Array) -> float:
        return float(np.sqrt(reduce_all(self._comm, entries @ entries)))

    def _free(self, scaled: Array) -> Array:
        x = scaled / self._solver.scales
        return x - self._solver.constraints.fixed_part(x)

    def _apply(self, scaled: Array) -> Array:
        """A⁻¹B less the pairs found, on DOFs scaled to one unit."""
        x = self._free(scaled)
        y = self._solver.approximate(self._B(self.vector(x)), _TOLERANCE).array_r
        y = y - reduce_all(self._comm, self._images @ x) @ self.basis
        return y * self._solver.scales / self.size

    def begin(self, count: int, most_negative: float) -> None:
        """Find the first pairs, with the user's options if they give true ones."""
        prefix = self._solver.ksp.getOptionsPrefix() or ""
        if names := option_names(prefix, EIGEN_OPTIONS):
            self.extend(self.arnoldi(count, _TOLERANCE, most_negative, prefix)[1])
            if all(map(self._is_eigenpair, self.values[:count], self.basis[:count])):
                # Pairs beyond those wanted were not checked, and would spoil further searches.
                self._keep(count)
                return
            warn(
                f"the eigenvectors that were found with {spelled(prefix, names)} are not accurate "
                "enough, so they were found again without"
            )
            self._keep(0)
        self.extend(self.arnoldi(count, _TOLERANCE, most_negative)[1])

    def _keep(self, count: int) -> None:
        self.values = self.values[:count]
        self.basis, self._images = self.basis[:count], self._images[:count]

    def _is_eigenpair(self, value: float, x: Array) -> bool:
        """Check the residual of a pair found, which is all that the deflated operator leaves."""
        scaled = x * self._solver.scales
        allowed = _CHECKED_RESIDUAL * (value / self.size + _OFFSET) * self._norm(scaled)
        return self._norm(self._apply(scaled)) <= allowed

    def arnoldi(
        self,
        count: int,
        tolerance: float,
        most_negative: float = math.inf,
        prefix: str = OWN_PREFIX,
    ) -> tuple[float, list[Array]]:
        """Return the largest eigenvalue left, and a basis for the ``count`` largest."""
        from slepc4py import SLEPc

        if self.size == 0:
            return 0.0, []
        failures: list[str] = []

        def shifted(x: PETSc.Vec) -> PETSc.Vec:
            # An error must not cross SLEPc. After one, the identity makes it stop soon.
            try:
                if not failures:
                    return self.vector(self._apply(x.array_r) + _OFFSET * x.array_r)
            except SolverError as failure:
                failures.append(str(failure))
            return x.copy()

        balance = _Balance(count, most_negative)
        with petsc_errors(), contextlib.ExitStack() as made:
            operator = shell_matrix(self._matrix, shifted)
            made.callback(operator.destroy)
            eps = SLEPc.EPS().create(self._matrix.comm)
            made.callback(eps.destroy)
            eps.setOperators(operator)
            self._configure(eps, count, tolerance, prefix)
            # What is left of plain noise would hold much energy in tiny cells.
            start = self._apply(noise := self._noise())
            eps.setInitialSpace(self.vector(start if self._norm(start) > _NULL else noise))
            if most_negative < math.inf:
                eps.setMonitor(Callback(balance.watch))
                eps.setStoppingTest(Callback(balance.judge))
            eps.solve()
            if failures:
                raise SolverError(failures[0])
            if balance.is_dwarfed:
                raise Dwarfed(self.size)
            if eps.getConvergedReason() <= 0 or not eps.getConverged():
                raise SolverError(
                    f"SLEPc found {eps.getConverged()} of {count} eigenvalues in "
                    f"{eps.getIterationNumber()} restarts; ask for fewer, or raise -eps_max_it"
                )
            logger.info("eigenvalues: %d more after %d restarts", count, eps.getIterationNumber())
            largest = (eps.getEigenvalue(0).real - _OFFSET) * self.size
            # Options such as -eps_error_relative make SLEPc drop the invariant subspace's basis.
            basis = eps.getInvariantSubspace() if prefix == OWN_PREFIX else self._eigenvectors(eps)
            return largest, [self._free(vector.array_r) for vector in basis]

    def _configure(self, eps: "SLEPc.EPS", count: int, tolerance: float, prefix: str) -> None:
        """Set an EPS up to find the largest eigenvalues, and read the options of a prefix."""
        dimension = self._matrix.getSize()[0]

        def make_room(wanted: int) -> None:
            width = 2 * wanted + (10 if tolerance < 1e-3 else 6)
            eps.setDimensions(min(wanted, dimension), min(width, dimension))

        eps.setOptionsPrefix(prefix or None)
        eps.setProblemType(eps.ProblemType.NHEP)
        eps.setWhichEigenpairs(eps.Which.LARGEST_REAL)
        eps.setTolerances(tolerance, self._most_restarts)
        make_room(count)
        eps.setFromOptions()
        if prefix == OWN_PREFIX:
            return
        _require_our_problem(eps, prefix)
        self._most_restarts = max(self._most_restarts, eps.getTolerances()[1] or 0)
        if not option_names(prefix, ("eps_ncv", "eps_mpd")):
            make_room(eps.getDimensions()[0])

    def _eigenvectors(self, eps: "SLEPc.EPS") -> list[PETSc.Vec]:
        """Return the real and imaginary parts of the eigenvectors that an EPS has found."""
        parts = []
        for number in range(eps.getConverged()):
            real, imaginary = self._matrix.createVecs()
            # Round-off can turn a repeated eigenvalue into a complex pair.
            is_second_of_pair = eps.getEigenpair(number, real, imaginary).imag < 0
            parts.append(imaginary if is_second_of_pair else real)
        return parts

    def extend(self, vectors: Sequence[Array]) -> None:
        """Replace the pairs by the positive Ritz pairs of their span and more vectors."""
        X = np.vstack([self.basis, *vectors])
        if not len(X):
            return
        AX, BX = (
            np.array([action(self.vector(x)).array_r.copy() for x in X])
            for action in (self._solver.action, self._B)
        )
        A, B = (reduce_all(self._comm, X @ images.T) for images in (AX, BX))
        # Vectors from the null space may be constrained to nothing, or depend on the others.
        lengths = np.sqrt(reduce_all(self._comm, ((X * self._solver.scales) ** 2).sum(axis=1)))
        is_noise = (lengths < 1e-6) & (np.arange(len(X)) >= len(self.basis))
        unit = np.where(is_noise, 0, 1 / np.sqrt(np.where(is_noise, 1, np.abs(A.diagonal()))))
        spectrum, axes = np.linalg.eigh(unit * (A + A.T) / 2 * unit[:, None])
        frame = unit[:, None] * axes[:, spectrum > 1e-12] / np.sqrt(spectrum[spectrum > 1e-12])
        values, axes = np.linalg.eigh(frame.T @ (B + B.T) / 2 @ frame)
        wanted = np.flatnonzero(values > _NULL * self.size)[::-1]
        self.values, ritz = values[wanted], (frame @ axes[:, wanted]).T
        self.basis, self._images = ritz @ X, ritz @ BX


def _require_our_problem(eps: "SLEPc.EPS", prefix: str) -> None:
    """Refuse options that make SLEPc seek other eigenvalues, or misjudge the operator."""
    largest = (eps.Which.LARGEST_REAL, eps.Which.LARGEST_MAGNITUDE, eps.Which.LARGEST_IMAGINARY)
    if eps.getWhichEigenpairs() not in largest or not eps.getRG().isTrivial():
        cause = "the lowest frequencies and load factors are its largest eigenvalues, 1/λ"
    elif eps.getProblemType() != eps.ProblemType.NHEP:
        cause = "its operator, A⁻¹B, is not symmetric and has no second matrix"
    else:
        return
    names = spelled(prefix, steering_options(prefix, EIGEN_OPTIONS))
    raise InputError(f"SLEPc's problem cannot be changed by {names}: {cause}")
