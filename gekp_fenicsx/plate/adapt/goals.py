"""The analyses, each with the quantities whose error a tolerance bounds."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, Self, TypeVar

import numpy as np

from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.plate.analyses import equilibrium, spectra, statics
from gekp_fenicsx.plate.analyses.system import System
from gekp_fenicsx.plate.model.electrode import Electrode
from gekp_fenicsx.plate.model.loads import LoadCase
from gekp_fenicsx.plate.model.model import Model, Weights
from gekp_fenicsx.plate.results.data import Buckling, Modes, PullIn, Result, Solution, state_of
from gekp_fenicsx.plate.results.peaks import amplitude
from gekp_fenicsx.plate.results.shapes import Shape
from gekp_fenicsx.plate.schemes.protocol import Deflection

R = TypeVar("R", Solution, Modes, Buckling)

#: A probe that moves less than this share of the largest deflection is measured against that.
_SMALLEST_PROBE = 1e-2


class Goal(Protocol[R]):
    """An analysis, and what is watched of its result. Every method is collective."""

    @property
    def least_dofs(self) -> int:
        """The number of free DOFs below which a mesh says nothing."""

    @property
    def loads(self) -> LoadCase | None:
        """The loads on the plate, if the analysis has any."""

    def under(self, loads: LoadCase) -> Self:
        """The same analysis under other loads."""

    def is_nonlinear(self, model: Model) -> bool:
        """Whether the analysis of a plate takes Newton steps."""

    def run(self, system: System) -> R:
        """The result on one mesh."""

    def values(self, result: R) -> Array:
        """The quantities."""

    def scales(self, result: R) -> Array:
        """What their errors are relative to."""

    def shapes(self, result: R) -> Sequence[tuple[Shape, float]]:
        """Its shapes, each with the factor from its error in energy to the relative error."""

    def weights(self, model: Model, result: R) -> Sequence[Weights]:
        """For each of its shapes, the size of each form's factor in the equation that it solves."""

    def influence(self, system: System, result: R) -> Deflection | None:
        """The deflection whose error, times ours, is that of the values at points, if any."""

    def pencil(self, system: System) -> tuple[Weights, Weights] | None:
        """The A and B of an eigenproblem A x = λ B x, if it is one."""

    def caveats(self, result: R) -> list[str]:
        """Where the estimate is not the relative error of a quantity."""


@dataclass(frozen=True, eq=False)
class StaticGoal:
    """The `Goal` of a load case: the compliance, then the deflections at the probes.

    If it ``watches_moments``, those at the probes and the peaks count too, relative to the peak.
    """

    loads: LoadCase
    probes: Array = field(default_factory=lambda: np.zeros((0, 2)))
    watches_moments: bool = False
    electrode: Electrode | None = None
    least_dofs: int = 30

    def under(self, loads: LoadCase) -> Self:
        return replace(self, loads=loads)

    def is_nonlinear(self, model: Model) -> bool:
        return self.electrode is not None or model.large_deflection

    def run(self, system: System) -> Solution:
        if self.is_nonlinear(system.model):
            return equilibrium.solve(system, self.loads, self.electrode)
        return statics.solve(system, self.loads)

    def values(self, result: Solution) -> Array:
        return np.append(result.compliance, result.deflection_at(self.probes))

    def scales(self, result: Solution) -> Array:
        floors = np.full(1 + len(self.probes), _SMALLEST_PROBE * amplitude(result.approximation))
        floors[0] = 0
        return np.maximum(np.abs(self.values(result)), floors)

    def shapes(self, result: Solution) -> Sequence[tuple[Shape, float]]:
        return [(result, 1 / (result.energy_scale or 1.0))]

    def weights(self, model: Model, result: Solution) -> Sequence[Weights]:
        return [model.stiffness]

    def influence(self, system: System, result: Solution) -> Deflection | None:
        """By reciprocity, it is the deflection under point loads at the probes."""
        if not len(self.probes) or not amplitude(result.approximation):
            return None
        functionals = system.scheme.point_values(system.hierarchy.locate(self.probes, "probe"))
        forces = functionals.createVecRight()
        forces.array[:] = (1 / self.scales(result)[1:] / len(self.probes))[: forces.local_size]
        response = system.respond(system.model.stiffness, functionals @ forces, 1e-4)
        return system.scheme.deflection(response)

    def pencil(self, system: System) -> None:
        return None

    def caveats(self, result: Solution) -> list[str]:
        size = amplitude(result.approximation) or 1.0
        shares = np.abs(result.deflection_at(self.probes)) / size
        infinite = [
            f"theory makes the membrane forces infinite at ({x:g}, {y:g}), so the peak stress is "
            "not watched; they stay finite where no edge turns inwards or changes its support"
            if result.has_bounded_moments
            else f"theory makes the moments infinite at ({x:g}, {y:g}), so the peaks are not "
            "watched, and the probes' moments are relative to the largest of them; a positive "
            "iota, or rounded corners and spread loads, would make them finite"
            for x, y in (result.singular_points[:1] if self.watches_moments else ())
        ]
        return infinite + [
            f"the probe ({x:g}, {y:g}) moves less than {_SMALLEST_PROBE:.0%} of the largest "
            "deflection, so its error is estimated relative to that much, and not to its own value"
            for x, y in self.probes[(shares > 1e-12) & (shares < _SMALLEST_PROBE)]
        ]


def electrode_values(result: Result) -> Array:
    """Return what a tolerance also covers with an electrode: the capacitance, then the jumps."""
    state = state_of(result)
    if state is None or state.capacitance is None:
        return np.zeros(0)
    return np.append(state.capacitance, state.snap_through_voltages)


def largest_change(values: Array, others: Array) -> float:
    """Return the largest relative difference; 1, if there are not even as many."""
    if len(values) != len(others):
        return 1.0
    return float(np.abs(others / values - 1).max(initial=0))


class PullInGoal(StaticGoal):
    """The `Goal` of pull-in: its voltage, then the deflections at the probes."""

    def run(self, system: System) -> Solution:
        assert self.electrode is not None
        return equilibrium.pull_in(system, self.loads, self.electrode)

    def values(self, result: Solution) -> Array:
        assert isinstance(result, PullIn)
        return np.append(result.pull_in_voltage, result.deflection_at(self.probes))


@dataclass(frozen=True)
class _SpectralGoal:
    count: int

    @property
    def least_dofs(self) -> int:
        return 30 + 10 * self.count

    def influence(self, system: System, result: Modes | Buckling) -> None:
        return None

    def caveats(self, result: Modes | Buckling) -> list[str]:
        return []


def _shares(shapes: Sequence[Shape], values: Array, power: int) -> list[tuple[Shape, float]]:
    """A mean over the elastic shapes, which does not mind how those of one eigenvalue mix."""
    count = int(np.count_nonzero(values)) or 1
    pairs = zip(shapes, values, strict=True)
    return [(shape, bool(value) / shape.energy_scale / count / power) for shape, value in pairs]


@dataclass(frozen=True)
class ModalGoal(_SpectralGoal):
    """The `Goal` of angular frequencies: of the flat plate, or ``about`` a nonlinear state."""

    about: StaticGoal | None = None

    @property
    def loads(self) -> LoadCase | None:
        return self.about.loads if self.about else None

    def under(self, loads: LoadCase) -> Self:
        return replace(self, about=self.about and self.about.under(loads))

    def is_nonlinear(self, model: Model) -> bool:
        return self.about is not None

    def run(self, system: System) -> Modes:
        if self.about:
            return equilibrium.vibrate(system, self.count, self.about.loads, self.about.electrode)
        return spectra.vibrate(system, self.count)

    pencil = staticmethod(spectra.vibration)

    def values(self, result: Modes) -> Array:
        return result.angular_frequencies

    scales = values

    def shapes(self, result: Modes) -> Sequence[tuple[Shape, float]]:
        return _shares(result.shapes, result.angular_frequencies, 2)

    def weights(self, model: Model, result: Modes) -> Sequence[Weights]:
        return [model.stiffness._replace(mass=omega**2) for omega in result.angular_frequencies]


@dataclass(frozen=True)
class BucklingGoal(_SpectralGoal):
    """The `Goal` of load factors."""

    memory: spectra.ShiftMemory = field(default_factory=spectra.ShiftMemory)
    loads = None

    def under(self, loads: LoadCase) -> Self:
        return self

    def is_nonlinear(self, model: Model) -> bool:
        return False

    def run(self, system: System) -> Buckling:
        return spectra.buckle(system, self.count, self.memory)

    pencil = staticmethod(spectra.buckling)

    def values(self, result: Buckling) -> Array:
        return result.load_factors

    scales = values

    def shapes(self, result: Buckling) -> Sequence[tuple[Shape, float]]:
        return _shares(result.shapes, result.load_factors, 1)

    def weights(self, model: Model, result: Buckling) -> Sequence[Weights]:
        return [model.stiffness._replace(membrane=factor) for factor in result.load_factors]
