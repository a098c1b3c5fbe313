"""Raise the loads on a plate that stretches, through stable states.

Each load step minimises the potential. Where the tangent is indefinite, Newton's method leaves
the compression out of it, which still gives a step downhill; and a saddle is left along its
buckling mode.
"""

import logging

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from gekp_fenicsx.errors import SolverError, warn
from gekp_fenicsx.fem.constraints import Constraints
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.parallel import any_rank
from gekp_fenicsx.plate.analyses.potential import Potential, State
from gekp_fenicsx.plate.analyses.tangent import Tangent
from gekp_fenicsx.plate.results.peaks import largest_deflection
from gekp_fenicsx.plate.schemes.coefficients import CENTRE
from gekp_fenicsx.solvers.newton import newton

logger = logging.getLogger(__name__)

#: The first step would deflect a linear plate by this many thicknesses.
_FIRST = 3.0
#: The factor between load steps, which about doubles the deflection of a membrane
_GROWTH = 10.0
#: The last step of Newton's method on the way, and at the full load
_ROUGH, _FINE = 0.1, 1e-5
#: Newton's steps before a look at the buckling mode, the number of such looks, and of failed steps
_STEPS, _ESCAPES, _FAILURES = 20, 8, 3


class _Descent:
    """The `Equations` of the potential's minimum under one load."""

    def __init__(
        self, potential: Potential, tangent: Tangent, constraints: Constraints, load: PETSc.Vec
    ):
        self._potential, self._tangent, self._constraints, self._load = (
            potential,
            tangent,
            constraints,
            load,
        )
        self._state: State | None = None
        #: Whether the latest true tangent was positive definite
        self.is_stable = False
        self.was_ever_unstable = False

    def state(self, x: PETSc.Vec) -> State:
        if self._state is None or not self._state.x.equal(x):
            self._state = self._potential.at(x)
        return self._state

    def residual(self, x: PETSc.Vec) -> PETSc.Vec:
        forces = self.state(x).resistance - self._load
        forces.array -= self._constraints.fixed_part_transposed(forces.array_r)
        return forces

    def factorise(self, x: PETSc.Vec) -> None:
        operator = self.state(x).linearised(0.0)
        try:
            self._tangent.factorise(operator)
            self.is_stable = self._tangent.is_stable
        except SolverError:
            self.is_stable = False
        if not self.is_stable:
            self.was_ever_unstable = True
            self._tangent.factorise(operator.without_compression())

    def step(self, x: PETSc.Vec, residual: PETSc.Vec) -> PETSc.Vec:
        self.factorise(x)
        return self._tangent.solve(residual)

    def length(self, x: PETSc.Vec, step: PETSc.Vec) -> float:
        """About that of least energy."""
        from scipy.optimize import brentq

        def fall(length: float) -> float:
            return step.dot(self.residual(x - length * step))

        first, low, high = fall(0.0), 0.0, 1.0
        if abs(last := fall(high)) <= 0.2 * first:
            return high
        while last > 0 and high < 1e6:
            low, high = high, 3 * high
            last = fall(high)
        if not low and first <= 0:
            low, first = 1e-3, fall(1e-3)
        if not first > 0 > last:
            return high
        # SciPy leaves its function in a cycle, but not the arguments; see lifetimes.py.
        return brentq(lambda length, f: f(length), low, high, (fall,), rtol=0.03)

    def escape(self, x: PETSc.Vec, size: float) -> None:
        """Move along the buckling mode, with the load or else upwards in w, from some size."""
        potential, true = self._potential, self.state(x).linearised(0.0)
        compression = true.without_compression().forces - np.asarray(true.forces)
        self._tangent.factorise(true.without_compression())
        _, modes = self._tangent.eigenpairs(lambda y: potential.at(y).membrane_load(compression), 1)
        for mode in modes:
            step = mode * (-size / largest_deflection(potential.scheme.deflection(mode)))
            residual = self.residual(x)
            if step.dot(residual) < -1e-6 * abs(step.dot(potential.at(step).resistance)):
                step.scale(-1.0)
            x.axpy(-self.length(x, step), step)


class Loading:
    """The way to a stable state under a load and the supports' values. All is collective.

    Attributes:
        has_met_instability: Whether any tangent on the way was indefinite.
    """

    def __init__(
        self,
        potential: Potential,
        tangent: Tangent,
        constraints: Constraints,
        load: PETSc.Vec,
        held: Array,
    ):
        self._potential, self._tangent, self._constraints = potential, tangent, constraints
        self._load, self._held, self.has_met_instability = load, held, False
        thinnest = np.min(potential.scheme.coefficients.thickness(CENTRE), initial=np.inf)
        self._thickness = potential.comm.allreduce(thinnest, MPI.MIN)

    def carry(self, guess: Array | None = None) -> State:
        """The stable state: from each cell's polynomial of a nearby one, or from the flat plate.

        Raises:
            SolverError: If none is found.
        """
        x = None if guess is None else self._from_guess(guess)
        return self._potential.at(self._from_flat() if x is None else x)

    def _from_guess(self, c: Array) -> PETSc.Vec | None:
        """The state that Newton's method finds from some polynomials, if it stays stable."""
        state = State(self._potential, c, self._load.duplicate())
        try:
            self._tangent.factorise(state.linearised(0.0))
            if not self._tangent.is_stable:
                return None
            # Newton's step, written for the new state itself, needs no unknowns of the old one.
            # The stretching is cubic in w, so the tangent overstates its force by twice that force.
            x = self._tangent.solve(self._load + 2 * state.membrane_load(state.stretch), self._held)
            descent = self._descent(1.0)
            steps = self._newton(descent, x, _FINE)
        except SolverError:
            return None
        return None if steps is None or descent.was_ever_unstable else x

    def _from_flat(self) -> PETSc.Vec:
        """The state at the end of ever larger load steps."""
        scheme, tangent, load, held = self._potential.scheme, self._tangent, self._load, self._held
        x, reached, growth = load.duplicate(), 0.0, _GROWTH
        (flat := self._descent(1.0)).factorise(x)
        if not flat.is_stable:
            self.has_met_instability = True
            warn(
                "the prestress buckles the flat plate, so this is a stable buckled state: the one "
                "that the load leads to, or else towards positive w; the plate may have others"
            )
        linear = abs(largest_deflection(scheme.deflection(tangent.solve(load, held))))
        first = min(float(_FIRST * self._thickness / (linear or self._thickness)), 1.0)
        failures = 0
        while reached < 1:
            share = reached * growth if reached else first
            share, trial = share if share < 0.7 else 1.0, x.copy()
            if any_rank(self._potential.comm, held):
                trial += tangent.solve((share - reached) * load, (share - reached) * held)
            if self._settle(trial, share):
                x, reached = trial, share
                continue
            failures, growth, first = failures + 1, growth**0.5, first / _GROWTH
            if failures > _FAILURES:
                raise SolverError(
                    f"no stable state was found beyond {reached:.3g} of the load; the plate may "
                    "wrinkle or be on the edge of buckling there, or the mesh may be too coarse"
                )
        return x

    def _settle(self, x: PETSc.Vec, share: float) -> bool:
        """Move x to a stable state under a share of the load, and say whether that worked."""
        descent = self._descent(share)
        for _ in range(_ESCAPES):
            steps = self._newton(descent, x, _FINE if share == 1 else _ROUGH)
            if steps == 0:
                descent.factorise(x)
            self.has_met_instability |= descent.was_ever_unstable
            if descent.is_stable and steps is not None:
                logger.info("%.3g of the load, after %d Newton steps", share, steps)
                return True
            if not descent.is_stable:
                descent.escape(x, 0.1 * self._thickness)
        return False

    def _descent(self, share: float) -> _Descent:
        return _Descent(self._potential, self._tangent, self._constraints, share * self._load)

    def _newton(self, descent: _Descent, x: PETSc.Vec, tolerance: float) -> int | None:
        scheme = self._potential.scheme
        prefix = scheme.settings.petsc_options_prefix
        return newton(descent, x, scheme.space.scales, tolerance, _STEPS, prefix)
