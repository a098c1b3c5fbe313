"""The coarse levels of multigrid: the same plate, assembled on each coarser mesh.

Galerkin products would have five times as many entries in a row, and take three times as long.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

from petsc4py import PETSc

import numpy as np

from gekp_fenicsx.fem.constraints import Constraints
from gekp_fenicsx.fem.maps import prolongation_matrix
from gekp_fenicsx.fem.matrices import stored_as
from gekp_fenicsx.fem.operators import FormOperator
from gekp_fenicsx.geometry.cells import Array, owned_areas
from gekp_fenicsx.plate import terms
from gekp_fenicsx.plate.discretisation import Discretisation
from gekp_fenicsx.plate.stiffness import Stiffness
from gekp_fenicsx.solvers.multigrid import CoarseLevel, Multigrid

#: The least length scale of a coarse level, in cell widths
_LEAST_IOTA = 0.15


class _Rung:
    """One coarse level, with what keeps its matrix as stiff as its prolongation is."""

    def __init__(self, plate: Discretisation, constraints: Constraints, prolongation: PETSc.Mat):
        self._plate, self._constraints, self._prolongation = plate, constraints, prolongation

    def level(self, finest: Stiffness) -> CoarseLevel:
        stiffness = replace(finest, plate=self._plate)
        matrix, subset = stiffness.matrix(), PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
        if stiffness.iota:
            for power, term in enumerate(self._edge_terms):
                matrix.axpy(stiffness.iota ** (2 * power), term.matrix, subset)
        if stiffness.may_buckle:
            matrix.axpy(1.0, self._tension.matrix_in(stiffness.space.V), subset)
        matrix = stored_as(self._constraints.apply(matrix)[0], "aij")
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return CoarseLevel(matrix, self._prolongation)

    @cached_property
    def _edge_terms(self) -> list[FormOperator]:
        """Where ι ≪ h, edge DOFs cost nothing here, yet they move the next level's vertices.

        So the length scale is raised. The terms are those of D, and of its part in ι².
        """
        plate, material = self._plate, self._plate.model.material
        areas = owned_areas(plate.mesh)

        def weighted(rigidity: terms.Values, points: Array) -> Array:
            return np.outer(2 * _LEAST_IOTA**2 * areas, np.ones(len(points))) * rigidity(points)

        parts = [plate.rigidity] + [plate.thickness_rigidity] * material.through_thickness
        return [
            terms.gradient_bending(plate.gradient.V, material.matrix, partial(weighted, part))
            for part in parts
        ]

    @cached_property
    def _tension(self) -> FormOperator:
        """Enough to cancel the compression, under which a coarse mesh could buckle first."""
        compression = self._plate.compression
        return terms.membrane(self._plate.W, [compression, compression, lambda _: 0.0])


class Ladder:
    """The levels below a plate's mesh, given from fine to coarse by number. Collective."""

    def __init__(self, stiffness: Stiffness, constraints: Constraints, numbers: Sequence[int]):
        model, hierarchy, fine = stiffness.plate.model, stiffness.plate.hierarchy, stiffness.space
        self._rungs: list[_Rung] = []
        for number in numbers:
            parents, hierarchy = hierarchy.ancestors(number), hierarchy.up_to(number)
            plate = Discretisation(model, hierarchy)
            coarse = plate.space(stiffness.iota)
            full = prolongation_matrix(coarse.V, fine.V, parents)
            points = constraints.functionals and full.transposeMatMult(constraints.functionals)
            coarse_constraints = coarse.constraints(points)
            free = constraints.restrict_map(full, coarse_constraints)
            self._rungs.append(_Rung(plate, coarse_constraints, free))
            fine, constraints = coarse, coarse_constraints

    def multigrid(self, stiffness: Stiffness) -> Multigrid:
        """The method for this operator on the finest mesh."""
        return Multigrid([rung.level(stiffness) for rung in reversed(self._rungs)])
