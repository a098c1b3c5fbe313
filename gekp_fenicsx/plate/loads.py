"""A load case, and its load vector F."""

from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

import basix
import numpy as np
import ufl

from gekp_fenicsx.elements.triangle import EDGE_VERTICES, REFERENCE_VERTICES
from gekp_fenicsx.errors import InputError
from gekp_fenicsx.fem.conversion import on_finest
from gekp_fenicsx.fem.expressions import sample
from gekp_fenicsx.fem.forms import form
from gekp_fenicsx.fem.maps import basis_values
from gekp_fenicsx.fem.operators import assemble_vector
from gekp_fenicsx.fem.spaces import FunctionSpace
from gekp_fenicsx.geometry.cells import Array, Indices, edge_cells, edge_ends
from gekp_fenicsx.geometry.points import locate
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.geometry.tagged import TaggedMesh
from gekp_fenicsx.parallel import require_alike, sum_shared
from gekp_fenicsx.plate.fields import Field, coefficient
from gekp_fenicsx.plate.supports import find_edges


class LoadCase:
    """The checked arguments of `Plate.solve`. Collective."""

    def __init__(self, root: TaggedMesh, pressure: Any, point_loads: Any, line_loads: Any):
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
        require_alike(root.mesh.comm, self.points, "point load")
        if not isinstance(line_loads, Mapping):
            raise InputError("line_loads must be a dict such as {'right': 1.0}")
        self.lines = [(find_edges(root, key), load) for key, load in line_loads.items()]
        if pressure is None:
            pressure = 0.0 if len(self.points) or self.lines else 1.0
        self.pressure = Field("the pressure", pressure)

    def vector(self, W: FunctionSpace, hierarchy: Hierarchy) -> PETSc.Vec:
        """F, the work of the loads on each basis function of W."""
        degree = W.definition.degree + 4 * (self.pressure.constant is None)
        q, dx = coefficient(W.mesh, lambda points: self.pressure.at(hierarchy, points), degree)
        F = assemble_vector(form(q * ufl.TestFunction(W) * dx))

        def add(cells: Indices, points: Array, forces: Array) -> None:
            work = (forces[..., None] * basis_values(W, cells, points)).sum(axis=1)
            F.array += sum_shared(W.dofmap.index_map, W.dofmap.list[cells], work)[: F.local_size]

        if len(self.points):
            found = locate(W.mesh, self.points[:, :2], "point load")
            forces = self.points[found.point, 2] * found.share
            add(found.cell, found.reference[:, None], forces[:, None])
        for edges, load in self.lines:
            add(*_as_point_loads(hierarchy, edges, load))
        return F


def _as_point_loads(
    hierarchy: Hierarchy, edges: Indices, load: Any
) -> tuple[Indices, Array, Array]:
    """A line load at Gauss points. Unlike a form's inner facets, these need no ghost cells."""
    mesh, edges = hierarchy.mesh, hierarchy.descendants(edges)
    edges = edges[edges < mesh.topology.index_map(1).size_local]
    cells, sides = edge_cells(mesh, edges)
    steps, weights = basix.make_quadrature(basix.CellType.interval, 9)
    starts, ends = REFERENCE_VERTICES[EDGE_VERTICES.T][:, :, None]
    points = starts + steps * (ends - starts)
    load, values = on_finest(hierarchy, load), np.empty((len(edges), len(steps)))
    for side in range(3):
        values[sides == side] = sample(
            mesh, load, points[side], cells[sides == side], "a line load"
        )
    lengths = np.linalg.norm(np.diff(edge_ends(mesh, edges), axis=1), axis=2)
    return cells, points[sides], values * weights * lengths
