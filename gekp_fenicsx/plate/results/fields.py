"""The result fields of a deflection, at points of its cells."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import TypeAlias

import basix
import numpy as np

from gekp_fenicsx.elements.registration import TRIANGLE
from gekp_fenicsx.errors import InputError
from gekp_fenicsx.geometry.cells import Array, Indices
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.plate.model.fields import Sampler, Sites
from gekp_fenicsx.plate.schemes.protocol import Deflection

_TENSOR = ("xx", "yy", "xy")
#: The suffixes that name a field's components
COMPONENTS = {
    "slope": ("x", "y"),
    "moment": _TENSOR,
    "stress": _TENSOR,
    "membrane_force": _TENSOR,
    "higher_moment": tuple(f"{pair}_{axis}" for pair in _TENSOR for axis in "xy"),
}
_PARTS = {
    f"{name}_{part}": (name, k) for name in COMPONENTS for k, part in enumerate(COMPONENTS[name])
}
#: The order of derivative that each field needs
_ORDERS = {"deflection": 0, "slope": 1, "moment": 2, "stress": 2, "von_mises": 2}
_ORDERS |= {"higher_moment": 3, "membrane_force": 0}

#: Gives a quantity as ``[cell, point, ...]``, from owned cells and reference points. Collective.
Evaluator: TypeAlias = Callable[[Indices, Array], Array]


def check_field(label: str, names: list[str]) -> None:
    """Refuse a label that is neither a field nor a component; ``names`` are the plate's fields."""
    name = _PARTS.get(label, (label,))[0]
    if name not in _ORDERS:
        raise InputError(
            f"unknown field {label!r}; choose from {', '.join(names)}, von_mises, or a "
            "component such as moment_xy"
        )
    if name in ("stress", "von_mises") and "stress" not in names:
        raise InputError("the stress needs the thickness")
    if name == "membrane_force" and name not in names:
        raise InputError(
            "membrane forces are a field of a load case with a residual stress or large deflection"
        )


def field_names(deflection: Deflection) -> list[str]:
    """Those of a deflection. A mode has no size, so no membrane force goes with it."""
    names = deflection.coefficients.model.field_names
    return [name for name in names if name != "membrane_force" or deflection.forces is not None]


def order_of(label: str) -> int:
    """The order of the deflection's derivatives in a field or a component."""
    return _ORDERS[_PARTS.get(label, (label,))[0]]


def evaluator(label: str, deflection: Deflection, *, rough: bool = False) -> Evaluator:
    """That of a field or a component; see `Deflection.rough_jets`."""
    check_field(label, field_names(deflection))
    jets, order = deflection.rough_jets if rough else deflection.jets, order_of(label)

    def evaluate(cells: Indices, points: Array) -> Array:
        sites = Sites(cells, points)
        return from_jets(label, deflection, sites, jets(cells, points, order))

    return evaluate


def from_jets(label: str, deflection: Deflection, sites: Sites, jets: Array) -> Array:
    """A field or a component, from the deflection's derivatives. Collective."""
    if label in _PARTS:
        name, part = _PARTS[label]
        values = from_jets(name, deflection, sites, jets)
        return values.reshape(*values.shape[:2], len(COMPONENTS[name]))[..., part]
    if label in ("deflection", "slope"):
        return jets[..., 0] if label == "deflection" else jets[..., 1:3]

    data, material = deflection.coefficients, deflection.coefficients.model.material

    def sampled(sampler: Sampler) -> Array:
        return np.asarray(sampler(sites))[..., None]

    def moments(rigidity: Sampler, matrix: Array, xx_yy_xy: Sequence[int] = (3, 5, 4)) -> Array:
        return -sampled(rigidity) * ((jets[..., xx_yy_xy] * [1, 1, 2]) @ matrix)

    if label == "moment":
        added = moments(data.thickness_rigidity, material.thickness_matrix)
        return moments(data.rigidity, material.matrix) + data.model.stiffening * added
    if label == "higher_moment":
        axes = (6, 8, 7), (7, 9, 8)
        along = [moments(data.gradient_rigidity, material.gradient_matrix, axis) for axis in axes]
        return data.model.iota**2 * np.stack(along, axis=-1)
    forces = np.zeros((*jets.shape[:2], 3))
    for k, force in enumerate(deflection.forces or ()):
        forces[..., k] = force(sites)
    if label == "membrane_force":
        return forces
    thickness = sampled(data.thickness)
    bending = 6 * moments(data.rigidity, material.matrix) / thickness**2
    if label == "stress":
        return bending + data.model.moves_in_plane * forces / thickness
    return np.maximum(*(_von_mises(forces / thickness + face * bending) for face in (1, -1)))


def _von_mises(stress: Array) -> Array:
    xx, yy, xy = np.moveaxis(stress, -1, 0)
    return np.hypot((xx + yy) / 2, 3**0.5 * np.hypot((xx - yy) / 2, xy))


def principal(tensor: Array) -> Array:
    """The principal value of largest size, with its sign; of two alike, the positive one."""
    xx, yy, xy = np.moveaxis(tensor, -1, 0)
    mean, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    return mean + np.where(mean < -1e-9 * radius, -radius, radius)


@cache
def lattice(steps: int) -> Array:
    """Evenly spaced points of the reference cell, its rim included."""
    return basix.create_lattice(TRIANGLE, steps, basix.LatticeType.equispaced, True)


def on_true_cells(
    hierarchy: Hierarchy, evaluate: Evaluator, cells: Indices, points: Array
) -> Array:
    """A quantity at the same points of some true cells. The straight ones share their tables."""
    bends = hierarchy.bends
    is_curved = bends.is_curved[cells].any(axis=1)
    parts = (cells[~is_curved], cells[is_curved])
    straight, curved = (evaluate(part, bends.place(part, points[None])[0]) for part in parts)
    values = np.empty((len(cells), *straight.shape[1:]))
    values[~is_curved], values[is_curved] = straight, curved
    return values
