"""Carry a deflection from one round's mesh to the next, as a start for Newton's method."""

from dataclasses import dataclass

import numpy as np

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.fem.jets import projector
from gekp_fenicsx.geometry.cells import Array, Indices, to_physical_points, to_reference_points
from gekp_fenicsx.geometry.drafts import Draft
from gekp_fenicsx.parallel import gather_rows
from gekp_fenicsx.plate.schemes.cells import TrueCells, degree_of, tabulate


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A deflection on all cells of a draft, the same on every rank.

    Attributes:
        draft: The mesh.
        vertices: Those of each cell, in the order that its polynomial is written for.
        polynomials: The coefficients of each cell's polynomial.
    """

    draft: Draft
    vertices: Array
    polynomials: Array

    @classmethod
    def of(cls, draft: Draft, numbers: Indices, cells: TrueCells, c: Array) -> "Snapshot":
        """Gather the polynomials of the owned cells, whose numbers in the draft are given."""
        comm = cells.mesh.comm
        order = np.argsort(gather_rows(comm, numbers))
        return cls(draft, gather_rows(comm, cells.vertices)[order], gather_rows(comm, c)[order])

    def on(self, cells: TrueCells, origins: Indices, degree: int) -> Array:
        """The nearest polynomials of a degree on the cells of another draft of the same source.

        ``origins`` are the source's cells that hold them.
        """
        rule = quadrature(2 * degree)
        points = to_physical_points(cells.vertices, rule[0]).reshape(-1, 2)
        holders = self.draft.holders(points, np.repeat(origins, len(rule[0])))
        reference = to_reference_points(self.vertices[holders], points[:, None])[:, 0]
        table = tabulate(degree_of(self.polynomials), reference)
        values = (table * self.polynomials[holders]).sum(axis=1)
        return values.reshape(-1, len(rule[0])) @ projector(degree, rule).T
