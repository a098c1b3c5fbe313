"""Data that may vary over the plate."""

import math
import numbers
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.elements.registration import polynomials
from gekp_fenicsx.elements.triangle import jet_size
from gekp_fenicsx.errors import InputError
from gekp_fenicsx.fem.conversion import on_finest
from gekp_fenicsx.fem.expressions import Source, is_ufl, require_scalar, sample, values_at
from gekp_fenicsx.fem.jets import projector
from gekp_fenicsx.formula import parse_formula
from gekp_fenicsx.formula.symbolic import as_formula
from gekp_fenicsx.geometry.cells import Array, Indices, cell_vertices, owned, to_physical_points
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.parallel import any_rank, local_size, shared_errors
from gekp_fenicsx.quadrature.pieces import lattice_rule


class Sites(NamedTuple):
    """Reference ``points[cell, point, axis]`` in some owned cells; one row serves them all.

    In a curved cell they may be outside the reference triangle.
    """

    cells: Indices
    points: Array


#: A number, or values as ``[cell, point]``; one column serves all points
Samples: TypeAlias = float | Array
#: Where to sample: `Sites`, or the same reference points in each owned cell
Points: TypeAlias = Sites | Array
#: Gives a quantity at some points. Collective.
Sampler: TypeAlias = Callable[[Points], Samples]
#: What a user may give for a field: a `Source`, a formula, or numbers by cell group
FieldLike: TypeAlias = Source | str | Mapping[Any, float]
#: The degree of the polynomials that carry a Function's values to other points of a cell. What
#: they miss counts in the error estimate, unless it is below the share that is round-off.
_CARRIED_DEGREE, _ROUND_OFF = 6, 1e-12


def number(value: object, what: str) -> float:
    """The value as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a finite number, not {value!r}")
    return float(value)


def length(value: object, what: str) -> float:
    """The value as a float that is not negative, and whose square is finite."""
    if not 0 <= (checked := number(value, what)) < 1e100:
        raise InputError(f"{what} must be zero or positive, and below 1e100, not {value!r}")
    return checked


def whole_number(value: object, what: str, least: int) -> int:
    """The value as an int that is not below a bound."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number, {least} or more, not {value!r}")
    return int(value)


class Field:
    """A number, a formula, a callable, a UFL expression, a Function, or numbers by cell group.

    Args:
        what: Its name in messages.
        value: The user's data.
        sign: ``"positive"``, ``"zero or positive"``, or ``None`` for any.
    """

    def __init__(
        self,
        what: str,
        value: FieldLike,
        sign: Literal["positive", "zero or positive"] | None = None,
    ):
        self.what, self._sign = what, sign
        if isinstance(value, str):
            try:
                formula = parse_formula(value)
            except InputError as error:
                raise InputError(f"{what} must be a finite number or a formula; {error}") from None
            value = formula if formula.constant is None else formula.constant
        if isinstance(value, Mapping):
            value = {group: self._checked(entry) for group, entry in value.items()}
        elif not callable(value) and not is_ufl(value):
            value = self._checked(value)
        self._value: Any = value

    @property
    def constant(self) -> float | None:
        """Its value, if that is one number."""
        return self._value if isinstance(self._value, float) else None

    @property
    def varies_within_cells(self) -> bool:
        """Whether it is anything but a number, or numbers by cell group."""
        return not isinstance(self._value, float | dict)

    @property
    def is_tied_to_mesh(self) -> bool:
        """Whether it is a UFL expression or a Function, which lives on one mesh."""
        return is_ufl(self._value)

    def source(self, hierarchy: Hierarchy) -> Source | None:
        """It as a function on the finest mesh; ``None`` if it is constant on each cell."""
        return on_finest(hierarchy, self._value) if self.varies_within_cells else None

    def _checked(self, value: object) -> float:
        if self._breaks_sign(checked := number(value, self.what)):
            raise InputError(f"{self.what} must be {self._sign}, not {value!r}")
        return checked

    def _breaks_sign(self, values: Samples) -> bool:
        return bool(self._sign and np.any(values <= 0 if self._sign == "positive" else values < 0))

    def at(self, hierarchy: Hierarchy, points: Points) -> Samples:
        """Its values in the finest mesh. Collective."""
        mesh = hierarchy.mesh
        if self.constant is not None:
            return self.constant
        if isinstance(self._value, dict):
            by_cell = self._by_cell(hierarchy, self._value)[:, None]
            if isinstance(points, Sites):
                return by_cell[points.cells]
            return by_cell[owned(mesh, 2)].repeat(len(points), 1)
        if isinstance(points, Sites):
            values = self._at_sites(hierarchy, points)
        else:
            values = sample(
                mesh, on_finest(hierarchy, self._value), points, owned(mesh, 2), self.what
            )
        if any_rank(mesh.comm, self._breaks_sign(values)):
            raise InputError(f"{self.what} must be {self._sign} all over the plate")
        return values

    @cached_property
    def function(self) -> Callable[[Array], Any] | None:
        """It as a callable of x, unless it is constant on each cell or holds a Function."""
        if not self.varies_within_cells:
            return None
        if not is_ufl(self._value):
            return self._value
        require_scalar(self._value, self.what)
        return as_formula(self._value)

    def _at_sites(self, hierarchy: Hierarchy, sites: Sites) -> Array:
        mesh, (cells, points) = hierarchy.mesh, sites
        if self.function is None:
            # UFL is compiled for fixed points, so a polynomial carries its values to these.
            rule = quadrature(2 * _CARRIED_DEGREE)
            samples = sample(mesh, on_finest(hierarchy, self._value), rule[0], cells, self.what)
            return _projected(samples, rule, _CARRIED_DEGREE, points)
        # A field that jumps at an edge has the cell's own value just inside it.
        x = to_physical_points(cell_vertices(mesh, cells), points + 1e-9 * (1 / 3 - points))
        with shared_errors(mesh.comm):
            values = values_at(self.function, x, self.what)
        return values

    def unsure_shares(self, hierarchy: Hierarchy) -> Samples:
        """The relative error of its values at `Sites`, in each owned cell. Collective.

        Only a field that holds a Function has one, since a polynomial stands in for it there.
        """
        if not self.varies_within_cells or self.function is not None:
            return 0.0
        rule, checks = quadrature(2 * _CARRIED_DEGREE), _check_points()
        samples = self.at(hierarchy, np.vstack([rule[0], checks]))
        at_rule, at_checks = np.split(samples, [len(rule[1])], axis=1)
        misfits = np.abs(_projected(at_rule, rule, _CARRIED_DEGREE, checks[None]) - at_checks)
        sizes = np.abs(samples).max(axis=1)
        shares = np.divide(misfits.mean(axis=1), sizes, out=0 * sizes, where=sizes > 0)
        return np.where(shares > _ROUND_OFF, shares, 0.0)

    def _by_cell(self, hierarchy: Hierarchy, by_group: dict[Any, float]) -> Array:
        root = hierarchy.root
        values = np.full(local_size(root.mesh.topology.index_map(2)), by_group.get("all", np.nan))
        for group, value in by_group.items():
            if group != "all":
                values[root.cells(group)] = value
        values = hierarchy.inherit(values)
        if any_rank(root.mesh.comm, np.isnan(values)):
            raise InputError(
                f"{self.what} is missing on some cells; add a value for 'all' the rest"
            )
        return values


def _check_points() -> Array:
    """Reference points that lie between those of a Gauss rule, and close to the cell's sides."""
    return lattice_rule(3, 1e-9)[0][:, 1:]


def added(first: Sampler, second: Sampler) -> Sampler:
    """The sum of two quantities."""
    return lambda points: first(points) + second(points)


def interpolated(values: Sampler, cells: Indices, points: Array) -> Array:
    """A field at ``points[cell, point]``, from its projection onto each cell's quadratics."""
    rule = quadrature(4)
    samples = values(rule[0])
    if not isinstance(samples, np.ndarray):
        return np.array(samples)
    return _projected(samples[cells], rule, 2, points)


def _projected(samples: Array, rule: tuple[Array, Array], degree: int, points: Array) -> Array:
    basis = polynomials(degree, 0, points)[0].T.reshape(*points.shape[:2], jet_size(degree))
    return (basis @ (samples @ projector(degree, rule).T)[..., None])[..., 0]
