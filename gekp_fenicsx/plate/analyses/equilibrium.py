"""The nonlinear analyses: large deflection, a bias, pull-in, and vibration about such a state."""

import dataclasses
from collections.abc import Sequence
from functools import partial

from petsc4py import PETSc

import numpy as np

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.geometry.cells import cell_count
from gekp_fenicsx.memory import require_memory
from gekp_fenicsx.plate.analyses import spectra, statics
from gekp_fenicsx.plate.analyses.biasing import Branch
from gekp_fenicsx.plate.analyses.descent import Mechanics
from gekp_fenicsx.plate.analyses.loading import Loading
from gekp_fenicsx.plate.analyses.potential import Potential, State
from gekp_fenicsx.plate.analyses.reports import costs
from gekp_fenicsx.plate.analyses.system import Buckled, System
from gekp_fenicsx.plate.analyses.tangent import Tangent
from gekp_fenicsx.plate.model.electrode import Electrode
from gekp_fenicsx.plate.model.fields import Sampler, added
from gekp_fenicsx.plate.model.loads import LoadCase
from gekp_fenicsx.plate.model.model import Weights
from gekp_fenicsx.plate.results.data import Modes, PullIn, Solution
from gekp_fenicsx.plate.results.shapes import Shape

#: What a cell of the paper's method takes, without stretching and with it
_BYTES = (15_000, 70_000)


class PastPullIn(InputError):
    """A voltage has no stable state."""

    def __init__(self, voltage: float, limit: float):
        super().__init__(voltage, limit)

    def __str__(self) -> str:
        return (
            "{:g} is past the pull-in voltage, {:.6g}, so the plate has no stable state; lower "
            "the voltage, or see the way there with gekp pull-in".format(*self.args)
        )


class _Run:
    """A plate in its stable state under the loads alone. All is collective."""

    def __init__(self, system: System, loads: LoadCase, electrode: Electrode | None):
        scheme, model = system.scheme, system.model
        if scheme.settings.solver == "multigrid":
            raise InputError(
                "multigrid serves neither large deflection nor an electrode, as stability is read "
                "from a factorisation; choose the direct solver"
            )
        system.begin(many_solves=True)
        if not system.workspace.is_budgeted:
            size = _BYTES[model.large_deflection] * scheme.memory_factor
            require_memory(system.mesh.comm, cell_count(system.mesh), size, "a nonlinear analysis")
        self.system, self.applied = system, statics.apply(system, loads)
        system.require_held(model.stiffness)
        with system.assembling():
            self.potential = potential = Potential(scheme, electrode)
            self.tangent = tangent = Tangent(potential, system.constraints, system.storage)
        system.tangent, load, held = tangent, self.applied.whole, scheme.space.prescribed()
        mechanics = Mechanics(potential, tangent, system.constraints)
        self.branch, self._electrode = Branch(mechanics, load, loads.tolerance), electrode
        if model.large_deflection:
            loading = Loading(mechanics, load, held)
            self.state = loading.carry(system.guess)
            system.carried = None if loading.has_met_instability else self.state.c
            return
        tangent.factorise(potential.at(load.duplicate()).linearised(0.0))
        if not tangent.is_stable:
            tangent.require_true_pivots()
            raise Buckled
        self.state = potential.at(tangent.solve(load, held, 1e-10))

    def solution(self, x: PETSc.Vec, pull: float, jumps: Sequence[float] = ()) -> Solution:
        """The result in a state, which was reached by snapping through at some pulls."""
        system, potential, applied = self.system, self.potential, self.applied
        state, parts = potential.at(x), statics.linear_parts(system, x, potential.weights)
        forces: list[Sampler] = system.scheme.coefficients.prestress
        if potential.plane:
            prestress = state.membrane_load(potential.prestress)
            space, stretch = potential.plane.space, state.membrane_load(state.stretch)
            parts["membrane"] = prestress, x.dot(prestress) / 2
            parts["stretching"] = stretch, x.dot(stretch) / 4
            own: list[Sampler] = [*space.rule.fields(state.stretch, space.degree)]
            forces = list(map(added, forces, own)) if forces else own
        if pull:
            applied = applied.plus(pull * state.attraction, potential.region, pull)
        result = statics.report(system, applied, x, parts, forces, self.tangent.iterations)
        if electrode := self._electrode:
            result.capacitance = state.capacitance(electrode.permittivity)
            result.snap_through_voltages = np.array(list(map(electrode.voltage_of, jumps)))
        return dataclasses.replace(result, solver="direct")

    def biased(self, electrode: Electrode | None) -> Solution:
        """The result under the electrode's voltage; the tangent is left at about that state."""
        if electrode is None or not electrode.pull:
            return self.solution(self.state.x, 0.0)
        path = self.branch.follow(self.state, electrode.pull)
        last = path.points[-1]
        if path.has_pulled_in:
            raise PastPullIn(electrode.voltage or 0.0, electrode.voltage_of(last.pull))
        state: State = self.potential.at(last.x)
        self.tangent.factorise(state.linearised(electrode.pull))
        if not self.tangent.is_stable:
            raise PastPullIn(electrode.voltage or 0.0, abs(electrode.voltage or 0.0))
        return self.solution(last.x, electrode.pull, path.jumps)


def solve(system: System, loads: LoadCase, electrode: Electrode | None) -> Solution:
    """The stable state that is reached by raising the loads, and then the voltage. Collective."""
    return _Run(system, loads, electrode).biased(electrode)


def pull_in(system: System, loads: LoadCase, electrode: Electrode) -> PullIn:
    """The last stable state as the voltage rises, past any snap-through. Collective."""
    run = _Run(system, loads, electrode)
    path = run.branch.follow(run.state)
    points = path.points
    last = run.solution(points[-1].x, points[-1].pull, path.jumps)
    voltages = np.array([electrode.voltage_of(point.pull) for point in points])
    deflections = (system.scheme.deflection(point.x, name="deflection") for point in points)
    return PullIn(
        **{each.name: getattr(last, each.name) for each in dataclasses.fields(last)},
        pull_in_voltage=float(voltages[-1]),
        voltages=voltages,
        shapes=[Shape(approximation=w, energy_scale=last.energy_scale) for w in deflections],
    )


def vibrate(system: System, count: int, loads: LoadCase, electrode: Electrode | None) -> Modes:
    """The lowest ω of K x = ω² M x, for the tangent K of the state of `solve`. Collective."""
    run = _Run(system, loads, electrode)
    if electrode is None or not electrode.pull:
        run.tangent.factorise(run.state.linearised(0.0))
    state, mass = run.biased(electrode), partial(system.scheme.action, Weights(mass=1.0))
    squares, shapes = spectra.lowest(system, partial(run.tangent.eigenpairs, mass), count)
    modes = Modes(angular_frequencies=np.sqrt(squares), shapes=shapes, state=state, **costs(system))
    return dataclasses.replace(modes, solver="direct")
