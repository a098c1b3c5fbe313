"""Richardson's extrapolation of second-order results, from a mesh and its uniform refinement."""

from dataclasses import replace
from functools import singledispatch
from typing import Any, TypeVar

import numpy as np

from gekp_fenicsx.fem.conversion import prolong
from gekp_fenicsx.fem.functions import Function
from gekp_fenicsx.fem.maps import inject
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.plate.results.data import Buckling, Modes, PullIn, Solution
from gekp_fenicsx.plate.schemes.classical import FittedDeflection

T = TypeVar("T", float, Array)


def limit(fine: T, coarse: T) -> T:
    """That of a number or an array whose error falls like h²."""
    return fine + (fine - coarse) / 3


def correction(fine: Solution, coarse: Solution) -> Function:
    """What takes a deflection to its limit, on the coarse mesh. Collective.

    Only the old vertices are compared: between them, the coarse function has an error of
    third order, which extrapolation would magnify.
    """
    parents = fine.approximation.coefficients.hierarchy.levels[-1].parent_cells
    difference = Function(coarse.z.function_space)
    values = inject(fine.z.x.array, fine.z.function_space, coarse.z.function_space, parents)
    difference.x.array[:] = limit(values, coarse.z.x.array) - values
    return difference


@singledispatch
def extrapolated(fine: Any, coarse: Any) -> Any:
    """A result whose watched values, deflection and energies are at their limits. Collective."""
    raise NotImplementedError(type(fine))


@extrapolated.register
def _(fine: Solution, coarse: Solution) -> Solution:
    old, z = fine.approximation, fine.z.copy()
    assert isinstance(old, FittedDeflection)
    parents, N = old.coefficients.hierarchy.levels[-1].parent_cells, old.space.projector
    step = prolong(correction(fine, coarse), z.function_space, parents).x.array[: old.space.size]
    z.x.array[: len(step)] += step - N @ step
    z.x.scatter_forward()
    capacitance, jumps = fine.capacitance, fine.snap_through_voltages
    if capacitance is not None and coarse.capacitance is not None:
        capacitance = limit(capacitance, coarse.capacitance)
    if len(jumps) == len(coarse.snap_through_voltages):
        jumps = limit(jumps, coarse.snap_through_voltages)
    if isinstance(fine, PullIn) and isinstance(coarse, PullIn):
        voltage = limit(fine.pull_in_voltage, coarse.pull_in_voltage)
        # The curve is stretched so that its jumps and its end are at their limits.
        before = [0, *fine.snap_through_voltages, fine.pull_in_voltage]
        voltages = np.interp(fine.voltages, before, [0, *jumps, voltage])
        fine = replace(fine, pull_in_voltage=voltage, voltages=voltages)
    return replace(
        fine,
        capacitance=capacitance,
        snap_through_voltages=jumps,
        approximation=replace(old, z=z),
        compliance=limit(fine.compliance, coarse.compliance),
        energy={name: limit(part, coarse.energy[name]) for name, part in fine.energy.items()},
    )


@extrapolated.register
def _(fine: Modes, coarse: Modes) -> Modes:
    values = limit(fine.angular_frequencies, coarse.angular_frequencies)
    state = fine.state and extrapolated(fine.state, coarse.state)
    return replace(fine, angular_frequencies=np.sort(values), state=state)


@extrapolated.register
def _(fine: Buckling, coarse: Buckling) -> Buckling:
    return replace(fine, load_factors=np.sort(limit(fine.load_factors, coarse.load_factors)))
