"""The error of the high-order scheme, from its difference to the degree below on the same mesh.

If one more degree cuts an error by the factor q, the error left is the difference over q − 1.
The *likely* error takes the mean q of the degrees so far, or at a singularity the power of the
degrees' ratio that theory gives. The *cautious* error takes q = 2, or half that power, since a
single degree can gain much less than the mean.
"""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from gekp_fenicsx.elements.triangle import jet_size
from gekp_fenicsx.geometry.cells import Array, Indices, owned
from gekp_fenicsx.geometry.points import Located
from gekp_fenicsx.parallel import reduce_all
from gekp_fenicsx.plate.adapt.goals import (
    Goal,
    ModalGoal,
    R,
    StaticGoal,
    electrode_values,
    largest_change,
)
from gekp_fenicsx.plate.adapt.roughness import Roughness
from gekp_fenicsx.plate.adapt.stretching import InPlaneErrors
from gekp_fenicsx.plate.analyses.system import System
from gekp_fenicsx.plate.model.model import Weights
from gekp_fenicsx.plate.results.data import Buckling, Modes, Solution
from gekp_fenicsx.plate.results.fields import (
    Evaluator,
    evaluator,
    lattice,
    on_true_cells,
    principal,
)
from gekp_fenicsx.plate.results.peaks import amplitude, measure
from gekp_fenicsx.plate.schemes.high_order.deflection import Piecewise
from gekp_fenicsx.plate.schemes.high_order.scheme import HighOrder
from gekp_fenicsx.plate.schemes.protocol import Deflection


@dataclass(frozen=True)
class Errors:
    """Relative errors. Arrays are cautious, and over the owned cells.

    Attributes:
        cautious: That of the worst quantity.
        likely: The same, as it more probably is.
        summed: Each cell's part of those that add up over the plate.
        local: That of a value at a point in each cell.
        layers: What each side's unresolved layer adds to either.
        gains: The q that each cell is expected to have next.
        reactions: The largest change of a reaction, over the load; no tolerance covers it.
    """

    cautious: float
    likely: float
    summed: Array
    local: Array
    layers: Array
    gains: Array
    reactions: float = 0.0


class _Step(NamedTuple):
    """From the lower degree's deflection to the higher's. Arrays are over the owned cells.

    Attributes:
        energies: Twice the energy of the difference.
        gains: The cautious q and the likely one, as ``[2, cell]``.
        errors: Twice the error in energy, as ``[2, cell, 4]``: within it, then in each layer.
        moments: The moment that each side's layer misses.
        prospects: The q to plan with: at least the mean of the whole plate, where it is smooth.
    """

    energies: Array
    gains: Array
    errors: Array
    moments: Array
    prospects: Array


def _piecewise(deflection: Deflection | None) -> Piecewise:
    assert isinstance(deflection, Piecewise)
    return deflection


def _with_layers(within: Array, layers: Array) -> Array:
    return np.concatenate([within[..., None], np.broadcast_to(layers, (*within.shape, 3))], axis=-1)


class Comparison:
    """Two degrees on one mesh. All is collective.

    Args:
        fine: The higher degree.
        coarse: The lower.
        in_plane: The same comparison of their plane problems.
        rates: For each owned cell, the error in energy goes like (h / degree²)^rate.
        stretch: The mean tension that a large deflection adds.
    """

    def __init__(
        self, fine: System, coarse: System, in_plane: InPlaneErrors, rates: Array, stretch: float
    ):
        assert isinstance(fine.scheme, HighOrder) and isinstance(coarse.scheme, HighOrder)
        self._fine, self._coarse, self._comm = fine, coarse, fine.mesh.comm
        self._high, self._low = fine.scheme, coarse.scheme
        self._in_plane, self._roughness = in_plane, Roughness(fine.scheme.coefficients)
        is_taut = fine.model.stiffness.membrane or stretch
        self._tension_layers = self._high.tension_layers(stretch) if is_taut else None
        self._best_gains = (self._high.degree / self._low.degree) ** (2 * rates)

    def errors(self, goal: Goal[R], result: R) -> Errors:
        """The errors of a result of the higher degree.

        Each degree's factorisation is freed before the next is made, which halves the memory.
        """
        pencil = goal.pencil(self._fine)
        dual = goal.influence(self._fine, result)
        self._fine.release()
        if pencil is None:
            assert isinstance(goal, StaticGoal) and isinstance(result, Solution)
            lower = goal.run(self._coarse)
            duals = None
            if dual is not None:
                duals = _piecewise(dual), _piecewise(goal.influence(self._coarse, result))
            self._coarse.release()
            return self._static(goal, result, lower, duals)
        if not isinstance(goal, ModalGoal) or goal.about is None:
            return self._spectral(goal, result, pencil)
        modes = goal.run(self._coarse)
        assert isinstance(result, Modes) and result.state and modes.state
        change = np.abs(goal.values(modes) / goal.values(result) - 1).max()
        state = self._static(goal.about, result.state, modes.state, None, change)
        pairs = zip(astuple(state), astuple(self._spectral(goal, result, pencil)), strict=True)
        return replace(Errors(*(first + second for first, second in pairs)), gains=state.gains)

    def _spectral(self, goal: Goal[R], result: R, pencil: tuple[Weights, Weights]) -> Errors:
        pairs, parts, gains = [], [], []
        for shape, factor in goal.shapes(result):
            mode = _piecewise(shape.approximation)
            lower = self._projected(mode, shape.energy_scale, *pencil) if factor else mode
            pairs.append((mode, lower, factor))
        self._coarse.release()
        all_weights = goal.weights(self._fine.model, result)
        for (mode, lower, factor), weights in zip(pairs, all_weights, strict=True):
            if isinstance(result, Buckling):
                by_forces = weights.membrane * self._of_unit_forces(mode, lower)
                step = self._step(mode, lower, weights, by_forces, stiffness=pencil[0])
            else:
                step = self._step(mode, lower, weights, self._in_plane.of_energy(mode))
            parts.append(factor * step.errors)
            gains.append(step.prospects)
        # A mode's factor is its share of a mean.
        table = np.array(parts) * sum(bool(factor) for _, factor in goal.shapes(result))
        cautious, likely = reduce_all(self._comm, table.sum(axis=(2, 3))).max(axis=0).tolist()
        worst = table[:, 0].max(axis=0)
        gain = np.take_along_axis(np.array(gains), table[:, 0, :, 0].argmax(axis=0)[None], 0)[0]
        return Errors(cautious, likely, worst[:, 0], 0 * worst[:, 0], worst[:, 1:], gain)

    def _projected(self, mode: Piecewise, work: float, A: Weights, B: Weights) -> Piecewise:
        """The lower degree's deflection under a mode's own inertia or membrane load."""
        c, low = mode.polynomials, self._low
        load = self._high.forces(B, c)
        load *= work / self._comm.allreduce((load * c).sum())
        b = low.basis.functional(load[:, : jet_size(low.degree)])
        return low.deflection(self._coarse.respond(A, b, 1e-10))

    def _of_unit_forces(self, mode: Piecewise, lower: Piecewise) -> Array:
        """Return each cell's error in a buckling mode's membrane energy, for a load factor of 1.

        A tension resists the mode's error as bending does, and can far outweigh it.
        """
        change = (mode - lower).polynomials
        energies = (self._high.forces(Weights(membrane=1.0), change) * change).sum(axis=1)
        return np.maximum(energies, 0) + self._in_plane.of_energy(mode)

    def _step(
        self,
        fine: Piecewise,
        coarse: Piecewise,
        weights: Weights,
        in_plane: Array | float = 0.0,
        stiffness: Weights | None = None,
    ) -> _Step:
        """Compare two degrees' solutions.

        Args:
            fine: That of the higher degree.
            coarse: That of the lower.
            weights: The size of each form's factor in their equation.
            in_plane: What the membrane forces add to each cell's energy of the difference.
            stiffness: The operator that measures the difference, if it is not the plate's own.
        """
        stiffness, c = stiffness or self._fine.model.stiffness, fine.polynomials
        whole, step = (self._high.energies(stiffness, x) for x in (c, (fine - coarse).polynomials))
        step += in_plane
        # At degree 1, all of the energy was error.
        mean = np.divide(whole, step, out=0 * step, where=step > 0) ** (1 / (self._low.degree - 1))
        moments, missed = self._high.layer_residuals(fine)
        gains = np.maximum([0 * mean, mean * ~missed.any(axis=1)], 2)
        if self._tension_layers is not None:
            moments, missed = np.add((moments, missed), self._tension_layers.missed(c))
        gains = gains.clip(None, self._best_gains ** np.array([[0.5], [1]]))
        top, bottom = reduce_all(self._comm, [whole.sum(), step.sum()])
        overall = (top / bottom) ** (1 / (self._low.degree - 1)) if bottom else 2.0
        prospects = np.maximum(gains[1], overall).clip(None, self._best_gains)
        within = step / (gains - 1) + self._roughness.errors(fine, weights)
        return _Step(step, gains, _with_layers(within, missed), moments, prospects)

    def _static(
        self,
        goal: StaticGoal,
        result: Solution,
        lower: Solution,
        duals: tuple[Piecewise, Piecewise] | None,
        change: float = 0.0,
    ) -> Errors:
        """The errors of a deflection.

        Args:
            goal: What is watched.
            result: The solution of the higher degree.
            lower: That of the lower.
            duals: The `Goal.influence` of each, if there are probes.
            change: The relative difference of further values that follow from these.
        """
        fine, coarse = _piecewise(result.approximation), _piecewise(lower.approximation)
        stiffness = self._fine.model.stiffness
        step = self._step(fine, coarse, stiffness, self._in_plane.of_energy(fine))
        scales = goal.scales(result)
        weights = np.divide(1, scales, out=np.zeros(len(scales)), where=scales > 0)
        sums = [(step.errors + 2 * _load_work(result, fine)) / (result.energy_scale or 1.0)]

        # At one point a difference could vanish by chance, so the probe's whole cell is searched.
        found = self._fine.hierarchy.locate(goal.probes, "probe")
        sizes = np.abs(self._on_lattice(evaluator("deflection", fine - coarse), found.cell))
        local = np.zeros(step.errors.shape)
        np.maximum.at(
            local[..., 0].T, found.cell, (sizes.max(axis=1) * weights[1:][found.point])[:, None]
        )
        local[..., 0] /= step.gains - 1
        if duals is not None:
            # From afar, their error is the product of the errors of two deflections.
            dual, dual_errors = duals[0], self._step(*duals, stiffness).errors
            dual_errors[:, found.cell, 0] = dual_errors[1] = 0
            from_afar = np.sqrt(step.errors * dual_errors) + _load_work(result, dual)
            from_afar[..., 0] += self._in_plane.of_work(fine, dual) / (step.gains - 1)
            sums.append(from_afar)
        if goal.watches_moments:
            local = np.max([local, *self._moments(result, coarse, found, step)], axis=0)

        totals = reduce_all(self._comm, np.sum(sums, axis=(2, 3))).max(axis=0)
        largest = reduce_all(self._comm, local.sum(axis=2).max(axis=1, initial=0), MPI.MAX)
        # Prescribed deflections and round-off change the values by more than the energy shows.
        parts = [*step.errors[..., 0].sum(axis=1), step.energies.sum()]
        *left, whole = reduce_all(self._comm, parts)
        change = max(change, largest_change(electrode_values(result), electrode_values(lower)))
        change = np.max(np.abs(goal.values(result) - goal.values(lower)) * weights, initial=change)
        changes = change * np.divide(left, whole) if whole else np.full(2, change)
        cautious, likely = np.max([totals, largest, changes], axis=0).tolist()
        summed = np.max(sums, axis=0)[0]
        layers = (summed + local[0])[:, 1:]
        by_cell = summed[:, 0], local[0, :, 0], layers, step.prospects
        return Errors(cautious, likely, *by_cell, _reaction_change(result, lower))

    def _on_lattice(self, evaluate: Evaluator, cells: Indices) -> Array:
        return on_true_cells(self._fine.hierarchy, evaluate, cells, lattice(self._high.degree))

    def _largest(self, values: Array) -> float:
        return self._comm.allreduce(float(np.abs(values).max(initial=0)), MPI.MAX)

    def _moments(
        self, result: Solution, coarse: Piecewise, found: Located, step: _Step
    ) -> Iterator[Array]:
        """The errors of the probes' moments, and of each peak. They go like the energy's root."""
        fine, cells = _piecewise(result.approximation), owned(self._fine.mesh, 2)
        factors = 1 / (np.maximum(step.gains, np.minimum(self._best_gains, 4)) ** 0.5 - 1)
        moments = self._on_lattice(evaluator("moment", fine), cells)
        changes = principal(moments - self._on_lattice(evaluator("moment", coarse), cells))
        sizes, at_jumps = np.abs(principal(moments)).max(axis=1), self._roughness.moment_shares()
        errors = _with_layers(
            factors * np.abs(changes).max(axis=1) + at_jumps * sizes, step.moments
        )
        is_bounded, peak = result.has_bounded_moments, self._largest(sizes)
        if not is_bounded:
            at_probes = evaluator("moment", fine)(found.cell, found.reference[:, None])
            total, area = reduce_all(self._comm, [sizes @ fine.cells.areas, fine.cells.areas.sum()])
            peak = max(self._largest(principal(at_probes)), total / area)
        yield errors * np.isin(cells, found.cell)[:, None] / (peak or 1.0)

        has_stress = "stress" in result.field_names and not len(result.singular_points)
        for name in ["moment"] * is_bounded + ["von_mises"] * has_stress:
            values, others = (
                np.abs(self._on_lattice(measure(name, w), cells)) for w in (fine, coarse)
            )
            highest, peak = values.max(axis=1), self._largest(values)
            units = np.divide(highest, sizes, out=0 * sizes, where=sizes > 0)[:, None]
            changes = np.abs(values - others)
            # Only the part of a cell that comes near the peak counts.
            changes *= values + changes.max(axis=1, keepdims=True) > 0.7 * peak
            within = factors * changes.max(axis=1) + at_jumps * highest
            if name == "von_mises":
                within += self._roughness.stress_steps()
            errors = _with_layers(within, step.moments * units)
            could_hold = highest + errors[0].sum(axis=1) > 0.98 * peak
            yield errors * could_hold[:, None] / (peak or 1.0)


def _reaction_change(fine: Solution, coarse: Solution) -> float:
    forces = np.array([list(each.reactions.values()) for each in (fine, coarse)])
    # Without a resultant, the force is that which stores the energy at this deflection.
    size = max(abs(fine.total_load), fine.energy_scale / (amplitude(fine.approximation) or 1.0))
    return float(np.abs(forces[0] - forces[1]).max(initial=0) / (size or 1.0))


def _load_work(result: Solution, deflection: Piecewise) -> Array:
    """The work of the load's quadrature error, as errors within cells."""
    sizes = np.abs(deflection.jets(deflection.cells.all, lattice(2)[None], 0)).max(axis=(1, 2))
    return _with_layers(result.load_doubts * sizes, np.zeros(3))
