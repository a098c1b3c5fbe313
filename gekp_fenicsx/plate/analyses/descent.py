"""Go downhill in the potential energy, to a stable state under fixed loads and a fixed voltage.

Where the tangent is indefinite, Newton's method leaves out enough of the compression and of the
electrode's softening to make it positive definite, which still gives a step downhill. A saddle is
left along its buckling mode.
"""

import math
from dataclasses import dataclass

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from gekp_fenicsx.errors import SolverError
from gekp_fenicsx.fem.constraints import Constraints
from gekp_fenicsx.plate.analyses.potential import Potential, State
from gekp_fenicsx.plate.analyses.tangent import Tangent
from gekp_fenicsx.plate.results.peaks import largest_deflection
from gekp_fenicsx.solvers.newton import newton

#: Newton's steps before a look at the buckling mode, and the number of such looks
_STEPS, _ESCAPES = 20, 8
#: A saddle is left by this many thicknesses, before the line search takes over.
_PUSH = 0.1
#: The share that is left out of an indefinite tangent changes by this factor from try to try. The
#: less it is, the sooner a saddle is left; below the least, the tangent is as good as the true one.
_DAMPING_FACTOR, _LEAST_DAMPING = 4.0, 1e-4
#: A careful line search looks at the energy whenever the plate has moved by this share of its
#: deflection, or of its thickness. Two stable states of a buckled plate are several times as far
#: apart, so it does not step over the ridge between them.
_STRIDE = 0.2
#: The most of the gap left that one step closes. The next step can then turn towards a stable
#: state that lies beside the line.
_CLOSING = 1 / 3
#: The plate has hit the electrode when this share of the gap is left. The pull is then 2,500 times
#: that on the flat plate, and softens it 125,000 times as much.
_CONTACT = 0.02
#: A whole step is taken if the energy's slope at its end is below this share of that at its start.
_LEVEL = 0.2


class Collapse(SolverError):
    """The plate falls onto the electrode, and meets no stable state on the way."""


@dataclass(frozen=True, eq=False)
class Mechanics:
    """What the searches for an equilibrium work with: the energy, its tangent and the supports."""

    potential: Potential
    tangent: Tangent
    constraints: Constraints

    @property
    def thickness(self) -> float:
        """The least thickness of a plate that stretches. Collective."""
        return self.potential.scheme.coefficients.least_thickness

    def size(self, x: PETSc.Vec) -> float:
        """Return the largest size of the deflection with these unknowns. Collective."""
        each = self.potential
        local = np.abs(each.deflections(each.basis.coefficients(x))).max(initial=0)
        return each.comm.allreduce(float(local), MPI.MAX)

    def stride(self, x: PETSc.Vec) -> float:
        """Return how far a plate can move from x without passing a stable state. Collective."""
        return _STRIDE * max(self.size(x), self.thickness)


class Descent:
    """The `Equations` of the potential's minimum, for a plate that stretches. All is collective.

    Args:
        mechanics: The plate.
        load: The loads' work on each unknown.
        pull: That of the electrode.
        is_careful: Whether the plate may have several stable states, so that the first one on the
            way must not be stepped over.

    Attributes:
        is_stable: Whether the latest true tangent was positive definite.
        was_ever_unstable: Whether any was not.
    """

    def __init__(
        self, mechanics: Mechanics, load: PETSc.Vec, pull: float = 0.0, *, is_careful: bool = False
    ):
        self._mechanics, self._load, self._pull = mechanics, load, pull
        self._potential, self._tangent = mechanics.potential, mechanics.tangent
        self._is_careful, self._state = is_careful, mechanics.potential.at(load.duplicate())
        self._damping, self._is_falling, self._has_collapsed = _DAMPING_FACTOR, False, False
        self.is_stable = self.was_ever_unstable = False

    def settle(self, x: PETSc.Vec, tolerance: float) -> int | None:
        """Move x to a stable state. Return the last run's Newton steps, or ``None`` for no state.

        Raises:
            Collapse: If the plate hits the electrode first.
        """
        for _ in range(_ESCAPES):
            steps = self.newton(x, tolerance)
            if steps == 0:
                self.factorise(x)
            if self.is_stable and steps is not None:
                return steps
            if not self.is_stable:
                self.escape(x)
        return None

    def newton(self, x: PETSc.Vec, tolerance: float) -> int | None:
        """Improve x in place. Return the number of steps, or ``None`` if they did not converge."""
        scheme = self._potential.scheme
        prefix = scheme.settings.petsc_options_prefix
        try:
            return newton(self, x, scheme.space.scales, tolerance, _STEPS, prefix)
        except SolverError:
            if self._has_collapsed:
                raise Collapse from None
            raise

    def state(self, x: PETSc.Vec) -> State:
        """Return the state with these unknowns. The latest is kept, with all that it computed."""
        if not self._state.x.equal(x):
            self._state = self._potential.at(x)
        return self._state

    def residual(self, x: PETSc.Vec) -> PETSc.Vec:
        """Return the gradient of the energy, on the free unknowns."""
        forces = self.state(x).resistance - self._load
        if self._pull:
            forces.axpy(-self._pull, self.state(x).attraction)
        forces.array -= self._mechanics.constraints.fixed_part_transposed(forces.array_r)
        return forces

    def factorise(self, x: PETSc.Vec) -> None:
        """Factorise the true tangent; or a positive definite one near it, if it is indefinite."""
        operator = self.state(x).linearised(self._pull)

        def is_definite(damping: float) -> bool:
            try:
                self._tangent.factorise(operator.stabilised(damping))
            except SolverError:
                return False
            return self._tangent.is_stable

        self.is_stable = is_definite(0.0)
        if self.is_stable:
            return
        self.was_ever_unstable = True
        self._damping = max(self._damping / _DAMPING_FACTOR, _LEAST_DAMPING)
        while self._is_careful and self._damping < 1:
            if is_definite(self._damping):
                return
            self._damping *= _DAMPING_FACTOR
        self._damping = 1.0
        self._tangent.factorise(operator.stabilised(1.0))

    def step(self, x: PETSc.Vec, residual: PETSc.Vec) -> PETSc.Vec:
        """Return Newton's step. A plate that falls ever faster keeps its tangent."""
        if self._pull and self.state(x).least_clearance < _CONTACT:
            self._has_collapsed = True
            raise SolverError("the plate hits the electrode")
        if not self._is_falling:
            self.factorise(x)
        return self._tangent.solve(residual)

    def length(self, x: PETSc.Vec, step: PETSc.Vec) -> float:
        """Line search: return the multiple of a step at which the energy first stops falling."""
        from scipy.optimize import brentq

        def fall(length: float) -> float:
            return step.dot(self.residual(x - length * step))

        to_electrode = self._safe_length(x, step)
        longest, stride = min(to_electrode, 1e6), math.inf
        if self._is_careful:
            stride = self._mechanics.stride(x) / self._mechanics.size(step)
            # Near a fold, the ridge is only a few Newton steps away.
            longest = min(longest, 1.0) if self.is_stable else longest
        self._is_falling = False
        first, low, high = fall(0.0), 0.0, min(1.0, stride, longest)
        if abs(last := fall(high)) <= _LEVEL * first:
            return high
        while last > 0 and high < longest:
            low, high = high, min(3 * high, high + stride, longest)
            last = fall(high)
        self._is_falling = last > first > 0 and high == to_electrode and not self.is_stable
        if not low and first <= 0:
            low, first = 1e-3 * high, fall(1e-3 * high)
        if not first > 0 > last:
            return high
        # SciPy leaves its function in a cycle, but not the arguments; see lifetimes.py.
        return brentq(lambda length, f: f(length), low, high, (fall,), 1e-12 * high, 0.03)

    def _safe_length(self, x: PETSc.Vec, step: PETSc.Vec) -> float:
        """The multiple of a step that closes as much of the gap as one step may."""
        if not self._pull:
            return math.inf
        each = self._potential
        closing = -each.deflections(each.basis.coefficients(step)) / self.state(x).clearance
        fastest = each.largest(closing) / each.gap
        return _CLOSING / fastest if fastest > 0 else math.inf

    def escape(self, x: PETSc.Vec) -> None:
        """Move x along its buckling mode, for as long as the energy falls."""
        step = self.buckling_mode(x) * (-_PUSH * self._mechanics.thickness)
        if self._mechanics.size(step):
            x.axpy(-self.length(x, step), step)
        self._is_falling = False

    def buckling_mode(self, x: PETSc.Vec) -> PETSc.Vec:
        """Return the least stable mode, with a peak of size 1; or 0, if nothing destabilises x.

        It points downhill, or else its peak is towards positive w.
        """
        potential, true = self._potential, self.state(x).linearised(self._pull)
        stable = true.stabilised(1.0)
        compression = np.asarray(stable.forces) - np.asarray(true.forces)

        def softening(y: PETSc.Vec) -> PETSc.Vec:
            change = potential.at(y)
            pressure = -true.bedding * potential.deflections(change.c)
            return change.membrane_load(compression) + potential.load(pressure)

        self._tangent.factorise(stable)
        _, modes = self._tangent.eigenpairs(softening, 1)
        if not modes:
            return x.duplicate()
        mode = modes[0] / largest_deflection(potential.scheme.deflection(modes[0]))
        push = mode * (_PUSH * self._mechanics.thickness)
        round_off = 1e-6 * abs(push.dot(potential.at(push).resistance))
        return -mode if push.dot(self.residual(x)) > round_off else mode
