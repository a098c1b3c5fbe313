"""Chen and Huang's method: (ι²A3 + PᵀB2P) w = PᵀF.

A3 is the sixth-order form on the Hu–Zhang space V. B2 and F are the fourth-order form and the
load on the NZT space W, and P is the interpolation I^NZT from V to W. The deflection is z = P w.
"""

import copy
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Self

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.fem.maps import interpolation_matrix
from gekp_fenicsx.fem.matrices import from_rows, galerkin, stored_as, to_rows
from gekp_fenicsx.fem.operators import FormOperator, as_function, forget_matrices
from gekp_fenicsx.fem.spaces import functionspace
from gekp_fenicsx.geometry.cells import (
    Array,
    Indices,
    barycentric_gradients,
    cell_count,
    cell_vertices,
    owned,
    owned_areas,
)
from gekp_fenicsx.geometry.points import Located
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.plate.model.fields import Points, Sampler, Sites
from gekp_fenicsx.plate.model.loads import LoadCase
from gekp_fenicsx.plate.model.model import Weights
from gekp_fenicsx.plate.schemes import terms
from gekp_fenicsx.plate.schemes.basis import CellBasis
from gekp_fenicsx.plate.schemes.classical import SUBSET, Classical, nzt_basis
from gekp_fenicsx.plate.schemes.coefficients import CENTRE, Coefficients
from gekp_fenicsx.plate.schemes.indicators import Indicators, layer_edges
from gekp_fenicsx.plate.schemes.protocol import Deflection, Settings
from gekp_fenicsx.plate.schemes.spaces import SupportedSpace
from gekp_fenicsx.quadrature.moments import Moments
from gekp_fenicsx.solvers.groups import Groups, can_group
from gekp_fenicsx.solvers.methods import BlockSweep, Factorisation, Method

#: Below this ι/h, the edge DOFs change the vertex DOFs by less than about 1e-4.
_LOOSE_COUPLING = 1e-3
#: Between these numbers of cells, grouping saves more in the ordering than it adds to the factor.
_GROUPED_CELLS = (20_000, 300_000)
#: The least length scale of a coarse level of multigrid, in cell widths
_LEAST_IOTA = 0.15


class ChenHuang:
    """The paper's `Scheme` for ι > 0; see there for its methods.

    Attributes:
        classical: All that lives on W. At ι = 0 it is the whole method, as A is singular on V.
    """

    element, memory_factor, has_multigrid = "hu-zhang", 1.0, True

    def __init__(self, coefficients: Coefficients, settings: Settings):
        self.coefficients, self.settings = coefficients, settings
        self.classical = Classical(coefficients, settings)
        self._on_V = _OnV(self.classical)

    def matrix(self, weights: Weights, *, coarse: bool = False) -> PETSc.Mat:
        """ι²A3 + PᵀB2P."""
        A = weights.gradient * self.iota**2 * self.A3.matrix
        if self.settings.interpolation == "averaged":
            B2 = stored_as(self.classical.matrix(weights, coarse=coarse), "aij")
            A.axpy(1.0, stored_as(galerkin(B2, self.P), "sbaij"))
            return A
        # The nodal P only renumbers, so each part of PᵀB2P is assembled in V's numbers.
        for factor, term in self.classical.terms(weights, coarse=coarse):
            A.axpy(factor, term.matrix_in(self.space.V), SUBSET)
        return A

    def action(self, weights: Weights, x: PETSc.Vec) -> PETSc.Vec:
        """(ι²A3 + PᵀB2P) x."""
        forces = self._to_V(self.classical.action(weights, self.P @ x))
        if weights.gradient:
            forces.axpy(weights.gradient * self.iota**2, self.A3(x))
        return forces

    def integrate(self, loads: LoadCase) -> Moments:
        return self.classical.integrate(loads)

    def support_load(self) -> None:
        return None

    def load(self, moments: Moments) -> PETSc.Vec:
        """PᵀF."""
        return self._to_V(self.classical.load(moments))

    def deflection(self, x: PETSc.Vec, kinks: Sequence[Indices] = (), name: str = "") -> Deflection:
        """Z = P w."""
        return self.classical.fitted(self.P @ x, as_function(self.space.V, x, "w"), kinks, name)

    def point_values(self, found: Located) -> PETSc.Mat:
        return self.P.transposeMatMult(self.classical.point_values(found))

    def _to_V(self, F: PETSc.Vec) -> PETSc.Vec:
        result = self.P.createVecRight()
        self.P.multTranspose(F, result)
        return result

    @property
    def iota(self) -> float:
        """The length scale; 1 if it varies, and is then part of A3."""
        return self.coefficients.model.iota

    @property
    def A3(self) -> FormOperator:
        """The sixth-order form."""
        return self._on_V.A3

    @property
    def P(self) -> PETSc.Mat:
        """I^NZT."""
        return self._on_V.P

    @property
    def space(self) -> SupportedSpace:
        return self._on_V.space

    @property
    def basis(self) -> CellBasis:
        if self.settings.interpolation != "nodal":
            raise InputError(
                "the averaged interpolation serves neither large deflection, an electrode nor "
                "edge springs; choose the nodal one"
            )
        return self._on_V.basis

    @property
    def free_dofs(self) -> int:
        return self.classical.free_dofs

    @property
    def reduced(self) -> "ChenHuang | Classical":
        return self if self.iota else self.classical

    def on(self, hierarchy: Hierarchy) -> "ChenHuang":
        return ChenHuang(Coefficients(self.coefficients.model, hierarchy), self.settings)

    def sibling(self, coefficients: Coefficients) -> Self:
        other = copy.copy(self)
        other.coefficients, other.classical = coefficients, self.classical.sibling(coefficients)
        return other

    def forget(self) -> None:
        self.classical.forget()
        made = vars(self._on_V)
        forget_matrices([made.get("A3"), *made.get("edge_stiffeners", ())])

    def coarse_matrix(self, weights: Weights) -> PETSc.Mat:
        A = self.matrix(weights, coarse=True)
        factors = 1.0, self.coefficients.model.stiffening
        for factor, term in zip(factors, self._on_V.edge_stiffeners, strict=False):
            A.axpy(factor, term.matrix, SUBSET)
        return A

    def factorisation(self, weights: Weights) -> Method:
        # A sweep over ι keeps the full factor once it has one, and so its ordering.
        self._on_V.has_full_factor = self._on_V.has_full_factor or not self._edges_follow(weights)
        return self._on_V.full_factor if self._on_V.has_full_factor else self._on_V.vertices_first

    def _edges_follow(self, weights: Weights) -> bool:
        """Whether ι ≪ h, so that a factor of the vertex block alone will do."""
        data, mesh = self.coefficients, self.coefficients.mesh
        if cell_count(mesh) < 10_000 or self.settings.interpolation != "nodal":
            return False
        if data.model.stiffness.membrane and data.is_compressed:
            return False
        vertices = cell_vertices(mesh, owned(mesh, 2))
        inverse_heights = np.abs(barycentric_gradients(vertices)).max(axis=(1, 2), initial=0)
        profile = data.model.iota_profile.at(data.hierarchy, CENTRE)
        ratio = self.iota * np.max(profile * inverse_heights[:, None], initial=0)
        return mesh.comm.allreduce(ratio, MPI.MAX) < _LOOSE_COUPLING

    def missed_layers(self, deflection: Deflection) -> float:
        energies = Indicators(deflection, layer_edges(self.coefficients, self.space)).layers()
        return self.coefficients.mesh.comm.allreduce(float(energies.sum()))


class _OnV:
    """What lives on the Hu–Zhang space, and does not depend on the size of ι."""

    def __init__(self, classical: Classical):
        self._classical, self._data = classical, classical.coefficients
        self.has_full_factor = False

    @cached_property
    def space(self) -> SupportedSpace:
        return SupportedSpace(self._data, functionspace(self._data.mesh, "Hu-Zhang"))

    @cached_property
    def basis(self) -> CellBasis:
        return nzt_basis(self._data, self._classical.space.V, self.space.V)

    @cached_property
    def A3(self) -> FormOperator:
        return self._gradient_bending(self._data.gradient_rigidity)

    @cached_property
    def P(self) -> PETSc.Mat:
        V, W = self.space, self._classical.space
        nodal = interpolation_matrix(V.V, W.V)
        if self._classical.settings.interpolation == "nodal":
            return nodal
        # Averaging would move the supports, so along them the DOFs are copied.
        averaged, N = to_rows(interpolation_matrix(V.V, W.V, "averaged")), W.projector
        return from_rows(V.V.mesh.comm, averaged - N @ averaged + N @ to_rows(nodal), V.size)

    @cached_property
    def full_factor(self) -> Method:
        is_nodal = self._classical.settings.interpolation == "nodal"
        low, high = _GROUPED_CELLS
        is_grouped = is_nodal and low <= cell_count(self._data.mesh) <= high and can_group()
        return Factorisation(groups=Groups.by_vertex(self.space.V) if is_grouped else None)

    @cached_property
    def vertices_first(self) -> BlockSweep:
        return BlockSweep(self.space.orders < 2, block_size=3)

    @cached_property
    def edge_stiffeners(self) -> list[FormOperator]:
        """Where ι ≪ h, edge DOFs cost nothing here, yet they move the next level's vertices.

        So a coarse level's length scale is raised. The terms are those of D and of its stiffening.
        """
        data = self._data
        squares = 2 * _LEAST_IOTA**2 * owned_areas(data.mesh)

        def weighted(rigidity: Sampler, points: Points) -> Array:
            if isinstance(points, Sites):
                return squares[points.cells, None] * rigidity(points)
            return np.outer(squares, np.ones(len(points))) * rigidity(points)

        parts = [data.rigidity] + [data.thickness_rigidity] * bool(
            data.model.material.stiffening(1.0)
        )
        return [self._gradient_bending(partial(weighted, part)) for part in parts]

    def _gradient_bending(self, rigidity: Sampler) -> FormOperator:
        matrix = self._data.model.material.gradient_matrix
        return terms.gradient_bending(self.space.V, self._data, matrix, rigidity)
