"""A load case, and its integrals against each cell's polynomials."""

import copy
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.errors import InputError
from gekp_fenicsx.fem.conversion import on_finest
from gekp_fenicsx.fem.expressions import Source, is_ufl
from gekp_fenicsx.formula import parse_formula
from gekp_fenicsx.geometry.bends import Bends
from gekp_fenicsx.geometry.cells import Indices, cell_vertices, incident, owned, owned_areas
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.parallel import require_alike, sum_shared
from gekp_fenicsx.plate.model.edges import find_edges
from gekp_fenicsx.plate.model.fields import Field, FieldLike
from gekp_fenicsx.quadrature.moments import Moments, integrate
from gekp_fenicsx.quadrature.pieces import Pieces

#: Forces per length by `EdgeKey`
LineLoads: TypeAlias = Mapping[Any, Source | str]


class LoadCase:
    """The checked arguments of `Plate.solve`. Collective."""

    def __init__(
        self,
        shape: Hierarchy,
        pressure: FieldLike | None,
        point_loads: ArrayLike,
        line_loads: LineLoads,
        tolerance: float | None,
    ):
        try:
            self.points = np.array(point_loads, dtype=np.float64, ndmin=2)
            valid = self.points.size == 0 or self.points.shape[1:] == (3,)
        except (TypeError, ValueError):
            valid = False
        if not valid or not np.isfinite(self.points).all():
            raise InputError(
                f"each point load must be three finite numbers (x, y, P): {point_loads!r}"
            )
        self.points = self.points.reshape(-1, 3)
        require_alike(shape.mesh.comm, self.points, "point load")
        if not isinstance(line_loads, Mapping):
            raise InputError("line_loads must be a dict such as {'right': 1.0}")
        self.lines = [
            (find_edges(shape, key), parse_formula(load) if isinstance(load, str) else load)
            for key, load in line_loads.items()
        ]
        if pressure is None:
            pressure = 0.0 if len(self.points) or self.lines else 1.0
        self.pressure = Field("the pressure", pressure)
        self.tolerance = tolerance
        self.varies = callable(pressure) or any(callable(load) for _, load in self.lines)

    @property
    def is_tied_to_mesh(self) -> bool:
        """Whether any load is a UFL expression or a Function, which lives on one mesh."""
        return self.pressure.is_tied_to_mesh or any(is_ufl(load) for _, load in self.lines)

    def on_edges(self, moved: Callable[[Indices], Indices]) -> "LoadCase":
        """The same loads on another mesh, given a map from sets of edges to those there."""
        other = copy.copy(self)
        other.lines = [(moved(edges), load) for edges, load in self.lines]
        return other

    def moments(self, hierarchy: Hierarchy, degree: int, *, curved: bool = False) -> Moments:
        """The work of the loads on the polynomials of the finest mesh's straight or true cells."""
        return Moments.join(
            list(self._parts(hierarchy, degree, hierarchy.bends if curved else None))
        )

    def _parts(self, hierarchy: Hierarchy, degree: int, bends: Bends | None) -> Iterator[Moments]:
        mesh, accuracy = hierarchy.mesh, (self.tolerance or 3e-3) / 30
        over = partial(integrate, mesh, degree=degree, accuracy=accuracy, bends=bends)
        cells, source = owned(mesh, 2), self.pressure.source(hierarchy)
        if source is None:
            points, weights = quadrature(degree if bends is None else degree + 8)
            forces = np.outer(2 * owned_areas(mesh), weights) * self.pressure.at(hierarchy, points)
            pieces = Pieces.whole(cell_vertices(mesh), cells, None, bends)
            yield Moments.on_pieces(pieces, points[None], forces, degree)
        else:
            yield over(source, cells, None, what=self.pressure.what)
        if len(self.points):
            found = hierarchy.locate(self.points[:, :2], "point load")
            forces = self.points[found.point, 2] * found.share
            yield Moments.of_forces(found.cell, found.reference[:, None], forces[:, None], degree)
        for group, load in self.lines:
            # The cells on the two sides of an inner edge bear half each.
            sides, source = incident(mesh, 2, 1)[cells], on_finest(hierarchy, load)
            is_loaded = np.isin(sides, hierarchy.descendants(group))
            counts = sum_shared(mesh.topology.index_map(1), sides, is_loaded)[sides]
            for side in range(3):
                part = over(source, cells[is_loaded[:, side]], side, what="a line load")
                yield part.scaled(1 / counts[part.cells, side])
