"""Raise the voltage of an electrode, along stable branches and up to pull-in.

Newton's method at a fixed voltage fails near the fold, and can land on the unstable branch. So the
deflection δ of one point is prescribed, and the pull λ is the unknown. With a spring at that
point, which bears nothing, the tangent stays positive definite through the fold. The state itself
is stable as long as that tangent is, and the plate resists a force at that point by itself.

Where a branch ends, a plate that stretches goes downhill in energy. It may *snap through* to
another stable state, from which the voltage rises on. If it hits the electrode, that is pull-in.
"""

import logging
import math
from dataclasses import dataclass, field, replace
from typing import Literal

from petsc4py import PETSc

import numpy as np

from gekp_fenicsx.errors import InputError, SolverError
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.plate.analyses.descent import Collapse, Descent, Mechanics
from gekp_fenicsx.plate.analyses.potential import State
from gekp_fenicsx.solvers.newton import newton

logger = logging.getLogger(__name__)

#: The most of the gap left that a step closes: for a curve, and on the way to one voltage
_SHORT, _LONG = 0.08, 0.2
#: The last step of Newton's method, and of the search along the path; each leaves its square.
_NEWTON, _SEARCH = 1e-4, 1e-6
#: The most steps along one branch, and the most branches
_MOST_STEPS, _MOST_BRANCHES = 300, 50
#: A step is taken again in halves if λ seems to rise somewhere within it by less than this share
#: of its rise at both ends. Two folds could hide there.
_DIP = 0.2
#: The plate leaves the end of a branch under a pull that is larger by this share, and with a push
#: of this share of a stride or of the gap left. A branch that is shorter than either is missed.
_OVERSHOOT, _PUSH = 2e-5, 0.1
#: A new state is a jump if it is this many times as far off as its own branch goes in the
#: overshoot. Where a stable branch forks off, that ratio is 2.
_JUMP = 20.0


@dataclass(frozen=True, eq=False)
class Point:
    """An equilibrium, and the direction of the path there.

    Attributes:
        x: The unknowns.
        pull: λ.
        rate: The change of x along the path.
        rise: That of λ.
        is_stable: Whether its tangent is positive definite.
    """

    x: PETSc.Vec
    pull: float
    rate: PETSc.Vec
    rise: float
    is_stable: bool = True

    def ahead(self, step: float) -> "Point":
        """The point some way along the path's tangent."""
        return replace(self, x=self.x + self.rate * step, pull=float(self.pull + step * self.rise))


def _rise_between(start: Point, end: Point, step: float) -> list[float]:
    """The slope of the cubic λ through two points, as a polynomial in the fraction of the step."""
    mean = (end.pull - start.pull) / step
    return [
        3 * (start.rise + end.rise) - 6 * mean,
        6 * mean - 4 * start.rise - 2 * end.rise,
        start.rise,
    ]


def _may_hide_folds(start: Point, end: Point, step: float) -> bool:
    """Whether λ may fall somewhere between two points at which it rises."""
    least = np.polyval(_rise_between(start, end, step), np.linspace(0, 1, 21)).min()
    return bool(least < _DIP * min(start.rise, end.rise))


class _Control:
    """The `Equations` with the deflection prescribed where the gap closes fastest after a point.

    Attributes:
        start: That point, with the rates for each unit of that deflection.
        room: The gap left there.
    """

    def __init__(self, branch: "Branch", start: Point):
        self._load, self._constraints = branch.load, branch.mechanics.constraints
        self._tangent, self._potential = branch.mechanics.tangent, branch.mechanics.potential
        each, state = self._potential, self._potential.at(start.x)
        rates, weights = each.deflections(each.basis.coefficients(start.rate)), each.rule.weights
        closing = np.where(each.is_covered[:, None], rates / state.clearance, -np.inf)
        own = closing.max(initial=-np.inf)
        owner = int(np.argmax(each.comm.allgather(own)))
        #: A unit force at that point, as a pressure
        self._spike: Array = np.zeros(weights.shape)
        if each.comm.rank == owner:
            self._spike.flat[closing.argmax()] = 1 / weights.flat[closing.argmax()]
        self._force = each.load(self._spike)
        speed = self._force.dot(start.rate)
        self.start = replace(start, rate=start.rate / speed, rise=start.rise / speed)
        self.room = each.gap - self._force.dot(start.x)
        softening = (weights * state.linearised(start.pull).bedding * rates**2).sum()
        stiffness = abs(start.rise * state.attraction.dot(start.rate)) - each.comm.allreduce(
            softening
        )
        self._spring, self._target, self._pull = 2 * stiffness / speed**2, 0.0, 0.0
        self._state = state

    def residual(self, x: PETSc.Vec) -> PETSc.Vec:
        """With the λ that balances the work along the start's rate."""
        self._state = state = self._potential.at(x)
        forces, rate = state.resistance - self._load, self.start.rate
        self._pull = forces.dot(rate) / state.attraction.dot(rate)
        forces.axpy(-self._pull, state.attraction)
        forces.axpy(self._spring * (self._force.dot(x) - self._target), self._force)
        forces.array -= self._constraints.fixed_part_transposed(forces.array_r)
        return forces

    def step(self, x: PETSc.Vec, residual: PETSc.Vec) -> PETSc.Vec:
        tangent, operator = self._tangent, self._state.linearised(self._pull)
        tangent.factorise(replace(operator, bedding=operator.bedding + self._spring * self._spike))
        step, self._response = tangent.solve(residual), tangent.solve(self._state.attraction)
        excess = self._force.dot(x) - self._target - self._force.dot(step)
        return step + excess / self._force.dot(self._response) * self._response

    def length(self, x: PETSc.Vec, step: PETSc.Vec) -> float:
        """No step closes more than half the gap left."""
        each = self._potential
        closing = -each.deflections(each.basis.coefficients(step)) / self._state.clearance
        return 0.5 / max(each.largest(closing) / each.gap, 0.5)

    def reach(self, origin: Point, step: float, tolerance: float = _NEWTON) -> Point:
        """The equilibrium some way on from a point that has this control's rates.

        Raises:
            SolverError: If it is not found.
        """
        scheme, x = self._potential.scheme, origin.ahead(step).x
        self._target, prefix = self._force.dot(x), scheme.settings.petsc_options_prefix
        steps = newton(self, x, scheme.space.scales, tolerance, 8, prefix)
        if steps is None:
            raise SolverError("Newton's method does not converge on the way to pull-in")
        if steps == 0:
            self.step(x, self.residual(x))
        held = self._tangent.solve(self._force) * self._spring
        # This is the plate's own share of a force at the point.
        share = 1 - self._force.dot(held)
        rise, is_stable = share / self._force.dot(self._response), self._tangent.is_stable
        return Point(x, self._pull, held + rise * self._response, rise, is_stable and share > 0)

    def fold(self, beyond: Point, step: float) -> Point:
        """The greatest λ, between the start and a point a step on where λ falls."""
        older, newer, apart = self.start, beyond, step
        # The first guess is that of the cubic through both ends; then the secant method follows.
        roots = np.roots(_rise_between(older, beyond, step)).real
        move = step * (roots[np.abs(roots - 0.5).argmin()] - 1)
        for _ in range(12):
            if abs(move) <= _SEARCH * self.room:
                return newer.ahead(move)
            older, newer, apart = newer, self.reach(newer, move, _SEARCH), move
            move = float(np.clip(apart * newer.rise / (older.rise - newer.rise), -step, step))
        raise SolverError("round-off hides the fold at which the plate pulls in")


@dataclass
class Path:
    """The stable equilibria that a rising pull leads through.

    Attributes:
        points: Some of them, in order. A jump has two, with the same pull.
        jumps: The pulls at which the plate snaps through.
        has_pulled_in: Whether the last point is the last stable state.
    """

    points: list[Point]
    jumps: list[float] = field(default_factory=list)
    has_pulled_in: bool = False


@dataclass(frozen=True, eq=False)
class Branch:
    """The stable equilibria under a fixed load and a rising pull. All is collective.

    Attributes:
        mechanics: The plate.
        load: The loads' work on each unknown.
        tolerance: That of the run, if it has one.
    """

    mechanics: Mechanics
    load: PETSc.Vec
    tolerance: float | None

    @property
    def precision(self) -> float:
        """The share of the gap to which a fork is found: well within the tolerance."""
        return float(np.clip((self.tolerance or 1.0) / 100, _SEARCH / 100, _SEARCH))

    def follow(self, state: State, pull: float = math.inf) -> Path:
        """Go from a stable state without voltage, up to a pull or to pull-in.

        The tangent must be that of the state.
        """
        each = self.mechanics.potential
        if state.least_clearance <= 0:
            raise InputError("the plate touches the electrode with no voltage; widen the gap")
        path = Path([self._start(state, 0.0)])
        if not state.attraction.dot(path.points[0].rate) > 0:
            raise InputError("the electrode moves no part of the plate; refine the mesh")
        for _ in range(_MOST_BRANCHES):
            ending = self._climb(path.points, pull)
            if ending == "reached":
                return path
            # Without stretching, the states with a positive definite tangent form a convex set. The
            # energy is convex on it, so no voltage has a second stable state.
            landing = self._leave(path, pull, is_fold=ending == "fold") if each.plane else None
            if landing is None:
                return replace(path, has_pulled_in=True)
            end = path.points[-1]
            overshoot, size = landing.pull - end.pull, self.mechanics.size
            if size(landing.x - end.x) > _JUMP * overshoot * size(landing.rate):
                path.jumps.append(end.pull)
                landing = replace(landing.ahead(-overshoot), pull=end.pull)
            path.points.append(landing)
        raise SolverError(f"the plate has lost its stability {_MOST_BRANCHES} times before pull-in")

    def _start(self, state: State, pull: float) -> Point:
        """The point of a stable state, whose tangent has been factorised."""
        return Point(state.x, pull, self.mechanics.tangent.solve(state.attraction), 1.0)

    def _leave(self, path: Path, pull: float, *, is_fold: bool) -> Point | None:
        """The stable state that the plate falls into at a branch's end; ``None`` if it pulls in."""
        end = path.points[-1]
        mechanics, beyond = self.mechanics, min(end.pull * (1 + _OVERSHOOT), pull)
        each, descent = mechanics.potential, Descent(mechanics, self.load, beyond, is_careful=True)
        mode = end.rate if is_fold else descent.buckling_mode(end.x)
        room = each.gap * descent.state(end.x).least_clearance
        push = _PUSH * min(mechanics.stride(end.x), room)
        x = end.x + mode * (push / (mechanics.size(mode) or 1.0))
        try:
            if descent.settle(x, _SEARCH) is None:
                raise SolverError(
                    "the plate loses its stability, and then neither comes to rest nor pulls in; "
                    "it may wrinkle, or the mesh may be too coarse"
                )
        except Collapse:
            return None if path.jumps else self._turned_over(x, path.points[0], beyond)
        return self._start(descent.state(x), beyond)

    def _turned_over(self, x: PETSc.Vec, origin: Point, pull: float) -> Point | None:
        """The stable state of a buckled plate that bows the other way, if it has one at a pull.

        Close to that state's own pull-in, the way downhill can pass it by. So the plate is released
        from where it fell, at x, and the voltage is raised again.
        """
        mechanics, each = self.mechanics, self.mechanics.potential
        if not each.is_precompressed:
            return None
        released = Descent(mechanics, self.load, is_careful=True)
        if released.settle(x, _SEARCH) is None or released.state(x).least_clearance <= 0:
            return None
        if mechanics.size(x - origin.x) < mechanics.stride(x):
            return None
        points = [self._start(released.state(x), 0.0)]
        if self._climb(points, pull) != "reached":
            return None
        state = each.at(points[-1].x)
        mechanics.tangent.factorise(state.linearised(pull))
        return self._start(state, pull) if mechanics.tangent.is_stable else None

    def _climb(self, points: list[Point], pull: float) -> Literal["reached", "fold", "fork"]:
        """Add points along the last one's branch, up to a pull or to its end; and say which came.

        At a *fork*, another mode gives way before the fold, as when a see-saw tips.
        """
        each, tangent = self.mechanics.potential, self.mechanics.tangent
        share = longest = _SHORT if pull == math.inf else _LONG
        # The share of the gap left within which an unstable state is known to lie
        bracket, failure, successes = math.inf, "", 0
        for _ in range(_MOST_STEPS):
            # Bisection ends with a step across, as the state may have been on another branch.
            is_last = bracket < self.precision
            share = 2 * bracket if is_last else min(share, bracket / 2)
            control = _Control(self, points[-1])
            start = control.start
            step = min(share * control.room, (pull - start.pull) / start.rise)
            size = each.largest(np.abs(each.deflections(each.basis.coefficients(start.x))))
            if abs(step) <= _SEARCH * size and step < share * control.room:
                points.append(start.ahead(step))
                return "reached"
            share, is_long = abs(step) / control.room, abs(step) > _NEWTON * control.room
            try:
                point = control.reach(start, step)
                if not point.is_stable or point.rise <= 0:
                    bracket = share
                    if tangent.is_stable and not point.is_stable and point.rise <= 0:
                        end = control.fold(point, step)
                        if tangent.is_stable and start.pull <= end.pull < pull:
                            points.append(end)
                            return "fold"
                elif not (is_long and _may_hide_folds(start, point, step)):
                    logger.info("%.0f%% of the gap is left", 100 * (control.room - step) / each.gap)
                    # The many short steps towards a fork add nothing to a curve.
                    if len(points) > 2 and bracket < longest / 8:
                        points.pop()
                    points.append(point)
                    bracket, successes = math.inf if is_last else bracket - share, successes + 1
                    share = min(2 * share, longest) if successes > 2 else share
                    continue
            except SolverError as error:
                failure = str(error)
            if is_last or share < _SEARCH / 100:
                if bracket < math.inf:
                    return "fork"
                raise SolverError(failure)
            share, successes = share / 2, 0
        raise SolverError(f"the way to pull-in has no end after {_MOST_STEPS} steps")
