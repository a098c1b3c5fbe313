"""The plate without its sixth-order term, B2 z = F, on the NZT space W.

It is the paper's method at ι = 0, and the part of it that lives on W at any ι.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from petsc4py import PETSc

import numpy as np

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.elements.triangle import jet_size
from gekp_fenicsx.fem.functions import Function
from gekp_fenicsx.fem.jets import projector
from gekp_fenicsx.fem.maps import moment_functional, point_functionals
from gekp_fenicsx.fem.matrices import from_blocks, global_indices
from gekp_fenicsx.fem.operators import FormOperator, as_function, forget_matrices
from gekp_fenicsx.fem.recovery import NARROW, WIDE, PatchRecovery
from gekp_fenicsx.fem.spaces import FunctionSpace, functionspace
from gekp_fenicsx.geometry.cells import Array, Indices, incident, owned_areas
from gekp_fenicsx.geometry.points import Located
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.parallel import any_rank
from gekp_fenicsx.plate.model.fields import Sampler
from gekp_fenicsx.plate.model.loads import LoadCase
from gekp_fenicsx.plate.model.model import Weights
from gekp_fenicsx.plate.schemes import terms
from gekp_fenicsx.plate.schemes.basis import CellBasis
from gekp_fenicsx.plate.schemes.cells import TrueCells
from gekp_fenicsx.plate.schemes.coefficients import CENTRE, Coefficients
from gekp_fenicsx.plate.schemes.protocol import Deflection, Settings
from gekp_fenicsx.plate.schemes.spaces import SupportedSpace
from gekp_fenicsx.plate.schemes.springs import spring_terms
from gekp_fenicsx.quadrature.moments import Moments
from gekp_fenicsx.solvers.methods import Factorisation, Method

SUBSET = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
#: Cells up to this many length scales wide have no discrete boundary layer. No round number,
#: so that round-off does not decide for the cells of a regular mesh.
_RESOLVED = 1.87


@dataclass(frozen=True, eq=False)
class FittedDeflection:
    """A `Deflection` whose second and third derivatives come from fits over patches of cells.

    Attributes:
        space: The space of z. No patch crosses its supports.
        kinks: The edges of level 0 under line loads, which no patch crosses either.
    """

    coefficients: Coefficients
    z: Function
    w: Function | None
    space: SupportedSpace
    kinks: Sequence[Indices]
    forces: Sequence[Sampler] | None = None
    subdivisions, is_tailored = 1, False

    def under(self, forces: Sequence[Sampler]) -> Self:
        return replace(self, forces=forces)

    def rough_jets(self, cells: Indices, points: Array, order: int) -> Array:
        return self.z.jets(cells, points, order)

    def jets(self, cells: Indices, points: Array, order: int) -> Array:
        if order < 2:
            return self.z.jets(cells, points, order)
        mesh = self.coefficients.mesh
        widths = np.ravel(self.coefficients.layer_width(CENTRE))
        resolved = (2 * owned_areas(mesh) < (_RESOLVED * widths) ** 2)[cells]
        points = np.broadcast_to(points, (len(cells), *points.shape[1:]))
        jets = np.empty((*points.shape[:2], jet_size(3)))
        for stencil, chosen in ((NARROW, resolved), (WIDE, ~resolved)):
            if any_rank(mesh.comm, chosen):
                jets[chosen] = self._recovery.jets(self.z, cells[chosen], points[chosen], stencil)
        return jets

    @cached_property
    def _recovery(self) -> PatchRecovery:
        loaded = map(self.coefficients.hierarchy.descendants, self.kinks)
        sprung = self.coefficients.sprung("deflection"), self.coefficients.sprung("rotation")
        barriers = [self.space.edges.line.edges, *loaded, *sprung, self.coefficients.joints]
        return PatchRecovery(self.space.V, np.concatenate(barriers))


def nzt_basis(data: Coefficients, W: FunctionSpace, host: FunctionSpace) -> CellBasis:
    """That of the NZT space, in the numbers of a space that has its vertex DOFs. Collective."""
    cells, element = TrueCells(data.hierarchy, straight=True), W.definition
    rule, index_map = quadrature(2 * element.degree), host.dofmap.index_map
    reference = projector(element.degree, rule) @ element.tabulate(0, rule[0])[0]
    functions = np.ascontiguousarray(element.to_physical(cells.vertices, reference[None]))
    dofs = host.vertex_dofs[incident(W.mesh, 2, 0)[cells.all]].reshape(-1, element.layout.dim)
    numbers = global_indices(index_map)[dofs]
    return CellBasis(cells, element.degree, index_map.size_local, functions, numbers)


class _Springs:
    """The edge springs on W, with the methods of a `FormOperator`."""

    def __init__(self, data: Coefficients, W: FunctionSpace, basis: CellBasis):
        self._data, self._W, self._basis = data, W, basis
        self._terms = spring_terms(data, basis.cells, basis.degree)

    @property
    def matrix(self) -> PETSc.Mat:
        return self.matrix_in(self._W)

    def matrix_in(self, host: FunctionSpace) -> PETSc.Mat:
        basis = self._basis if host is self._W else nzt_basis(self._data, self._W, host)
        room = basis.room(basis.numbers)
        return from_blocks(host.mesh.comm, room, basis.blocks([(1.0, t) for t in self._terms]))

    def __call__(self, x: PETSc.Vec) -> PETSc.Vec:
        c = self._basis.coefficients(x)
        return self._basis.functional(np.sum([term.action(c) for term in self._terms], axis=0))


class _Forms:
    """The space and the forms, which do not depend on the size of ι."""

    def __init__(self, coefficients: Coefficients):
        self._data = coefficients

    @cached_property
    def space(self) -> SupportedSpace:
        return SupportedSpace(self._data, functionspace(self._data.mesh, "NZT"))

    @cached_property
    def classical(self) -> FormOperator:
        return terms.bending(
            self.space.V, self._data, self._data.model.material.matrix, self._data.rigidity
        )

    @cached_property
    def gradient(self) -> FormOperator:
        matrix = self._data.model.material.thickness_matrix
        return terms.bending(self.space.V, self._data, matrix, self._data.thickness_rigidity)

    @cached_property
    def foundation(self) -> FormOperator:
        return terms.mass(self.space.V, self._data, self._data.foundation)

    @cached_property
    def membrane(self) -> FormOperator:
        return terms.membrane(self.space.V, self._data, self._data.membrane)

    @cached_property
    def mass(self) -> FormOperator:
        return terms.mass(
            self.space.V, self._data, self._data.mass, self._data.model.material.micro_inertia
        )

    @cached_property
    def basis(self) -> CellBasis:
        return nzt_basis(self._data, self.space.V, self.space.V)

    @cached_property
    def springs(self) -> "_Springs":
        return _Springs(self._data, self.space.V, self.basis)

    @cached_property
    def tension(self) -> FormOperator:
        """Enough to cancel the compression, under which a coarse mesh could buckle first."""
        compression = self._data.compression
        return terms.membrane(self.space.V, self._data, [compression, compression, lambda _: 0.0])


class Classical:
    """The `Scheme` on the NZT space; see there for its methods."""

    element, memory_factor, has_multigrid = "hu-zhang", 0.5, True

    def __init__(self, coefficients: Coefficients, settings: Settings):
        self.coefficients, self.settings = coefficients, settings
        self._forms = _Forms(coefficients)

    @property
    def space(self) -> SupportedSpace:
        return self._forms.space

    @property
    def basis(self) -> CellBasis:
        return self._forms.basis

    @property
    def free_dofs(self) -> int:
        return self.space.free_dofs

    @property
    def reduced(self) -> Self:
        return self

    def on(self, hierarchy: Hierarchy) -> Self:
        return type(self)(Coefficients(self.coefficients.model, hierarchy), self.settings)

    def sibling(self, coefficients: Coefficients) -> Self:
        other = copy.copy(self)
        other.coefficients = coefficients
        return other

    def terms(self, weights: Weights, *, coarse: bool = False) -> list[tuple[float, FormOperator]]:
        """The forms of an operator that live on W, with their factors."""
        model = self.coefficients.model
        through_thickness = weights.gradient * model.stiffening
        factors = weights._replace(gradient=through_thickness)._asdict()
        factors["tension"] = coarse and weights.membrane and self.coefficients.is_compressed
        return [(float(f), getattr(self._forms, name)) for name, f in factors.items() if f]

    def matrix(self, weights: Weights, *, coarse: bool = False) -> PETSc.Mat:
        (factor, first), *others = self.terms(weights, coarse=coarse)
        B2 = factor * first.matrix
        for factor, term in others:
            B2.axpy(factor, term.matrix, SUBSET)
        return B2

    def forget(self) -> None:
        forget_matrices(vars(self._forms).values())

    def coarse_matrix(self, weights: Weights) -> PETSc.Mat:
        return self.matrix(weights, coarse=True)

    def action(self, weights: Weights, x: PETSc.Vec) -> PETSc.Vec:
        forces = x.duplicate()
        for factor, term in self.terms(weights):
            forces.axpy(factor, term(x))
        return forces

    def integrate(self, loads: LoadCase) -> Moments:
        return loads.moments(self.coefficients.hierarchy, self.space.V.definition.degree)

    def support_load(self) -> None:
        return None

    def load(self, moments: Moments) -> PETSc.Vec:
        return moment_functional(self.space.V, moments.cells, moments.values)

    def point_values(self, found: Located) -> PETSc.Mat:
        return point_functionals(self.space.V, found)

    def factorisation(self, weights: Weights) -> Method:
        return Factorisation(block_size=3)

    def deflection(self, x: PETSc.Vec, kinks: Sequence[Indices] = (), name: str = "") -> Deflection:
        return self.fitted(x, None, kinks, name)

    def fitted(
        self, z: PETSc.Vec, w: Function | None, kinks: Sequence[Indices], name: str
    ) -> FittedDeflection:
        """The deflection with the DOFs z."""
        function = as_function(self.space.V, z, name)
        return FittedDeflection(self.coefficients, function, w, self.space, kinks)

    def missed_layers(self, deflection: Deflection) -> float:
        return 0.0
