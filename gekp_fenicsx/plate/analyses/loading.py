"""Raise the loads on a plate that stretches, through stable states.

Each load step minimises the potential. A plate whose prestress buckles it has several stable
states, and may snap from one to another on the way. It starts in the buckled state that a tiny
load chooses, and its steps are short enough to stay on a branch for as long as that is stable.
"""

import logging

from petsc4py import PETSc

from gekp_fenicsx.errors import SolverError, warn
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.parallel import any_rank
from gekp_fenicsx.plate.analyses.descent import Descent, Mechanics
from gekp_fenicsx.plate.analyses.potential import State

logger = logging.getLogger(__name__)

#: The thicknesses by which the first step would deflect a linear plate: in general, and if the
#: prestress buckles it
_FIRST, _FIRST_IF_BUCKLED = 3.0, 1e-2
#: The factor between load steps, which about doubles the deflection of a membrane
_GROWTH = 10.0
#: A step that would reach this share of the load goes all the way.
_NEARLY_ALL = 0.7
#: The last step of Newton's method on the way, on the way of a buckled plate, and at the full load
_ROUGH, _CAREFUL, _FINE = 0.1, 0.02, 1e-5
#: The load steps that may fail, and the most that a buckled plate may take
_FAILURES, _MOST_STEPS = 3, 200


class Loading:
    """The way to a stable state under a load and the supports' values. All is collective.

    Attributes:
        has_met_instability: Whether any tangent on the way was indefinite.
    """

    def __init__(self, mechanics: Mechanics, load: PETSc.Vec, held: Array):
        self._mechanics, self._load, self._held = mechanics, load, held
        self._potential, self._tangent = mechanics.potential, mechanics.tangent
        self.has_met_instability = False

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
            descent = Descent(self._mechanics, self._load)
            steps = descent.newton(x, _FINE)
        except SolverError:
            return None
        return None if steps is None or descent.was_ever_unstable else x

    def _from_flat(self) -> PETSc.Vec:
        """The state at the end of the load steps."""
        (flat := Descent(self._mechanics, self._load)).factorise(self._load.duplicate())
        thickness = self._mechanics.thickness
        share_for_thickness = thickness / (self._deflection_rate() or 1e-300 * thickness)
        if flat.is_stable:
            return self._in_growing_steps(min(_FIRST * share_for_thickness, 1.0))
        self.has_met_instability = True
        warn(
            "the prestress buckles the flat plate, so this is a stable buckled state: the one "
            "that the load leads to, or else towards positive w; the plate may have others"
        )
        return self._in_short_steps(min(_FIRST_IF_BUCKLED * share_for_thickness, 1.0))

    def _deflection_rate(self) -> float:
        """The largest deflection under the whole load, by the latest tangent."""
        return self._mechanics.size(self._tangent.solve(self._load, self._held))

    def _in_growing_steps(self, first: float) -> PETSc.Vec:
        """The state of a plate that is stable when flat, from a first share of the load."""
        x, reached, growth, failures = self._load.duplicate(), 0.0, _GROWTH, 0
        while reached < 1:
            share = reached * growth if reached else first
            share = share if share < _NEARLY_ALL else 1.0
            trial = self._moved_with_supports(x, share - reached)
            if self._settle(Descent(self._mechanics, share * self._load), trial, share, _ROUGH):
                x, reached = trial, share
                continue
            failures, growth, first = failures + 1, growth**0.5, first / _GROWTH
            if failures > _FAILURES:
                raise _no_state_beyond(reached)
        return x

    def _in_short_steps(self, share: float) -> PETSc.Vec:
        """The state of a plate that the prestress buckles, from a first share of the load."""
        x, reached = self._load.duplicate(), 0.0
        for _ in range(_MOST_STEPS):
            x = self._moved_with_supports(x, share - reached)
            descent = Descent(self._mechanics, share * self._load, is_careful=True)
            if not reached:
                descent.escape(x)
            is_settled = self._settle(descent, x, share, _CAREFUL)
            if share == 1 and is_settled:
                return x
            if share == 1:
                break
            reached, stride = share, self._mechanics.stride(x)
            share = min(reached + stride / self._deflection_rate(), 1.0)
        raise _no_state_beyond(reached)

    def _moved_with_supports(self, x: PETSc.Vec, increase: float) -> PETSc.Vec:
        """A copy of x that has a further share of the supports' prescribed values."""
        if not any_rank(self._potential.comm, self._held):
            return x.copy()
        return x + self._tangent.solve(increase * self._load, increase * self._held)

    def _settle(self, descent: Descent, x: PETSc.Vec, share: float, on_the_way: float) -> bool:
        """Move x to a stable state under a share of the load, and say whether that worked."""
        steps = descent.settle(x, _FINE if share == 1 else on_the_way)
        self.has_met_instability |= descent.was_ever_unstable
        if steps is not None:
            logger.info("%.3g of the load, after %d Newton steps", share, steps)
        return steps is not None


def _no_state_beyond(share: float) -> SolverError:
    return SolverError(
        f"no stable state was found beyond {share:.3g} of the load; the plate may wrinkle or be "
        "on the edge of buckling there, or the mesh may be too coarse"
    )
