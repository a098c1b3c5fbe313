"""The high-order scheme: ι²(a + edge terms) + b on the Argyris space of any degree."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

from petsc4py import PETSc

import numpy as np
from scipy import sparse

from gekp_fenicsx.elements.triangle import jet_size
from gekp_fenicsx.fem.matrices import Blocks, from_blocks, from_rows
from gekp_fenicsx.geometry.cells import Array, Indices
from gekp_fenicsx.geometry.points import Located
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.parallel import gather_rows, reduce_all
from gekp_fenicsx.plate.model.fields import Sampler
from gekp_fenicsx.plate.model.loads import LoadCase
from gekp_fenicsx.plate.model.model import Weights
from gekp_fenicsx.plate.model.supports import KINDS
from gekp_fenicsx.plate.schemes.basis import CellBasis
from gekp_fenicsx.plate.schemes.cells import Term, TrueCells, tabulate
from gekp_fenicsx.plate.schemes.coefficients import Coefficients
from gekp_fenicsx.plate.schemes.high_order.deflection import Piecewise
from gekp_fenicsx.plate.schemes.high_order.forms import CellForm, MembraneForm
from gekp_fenicsx.plate.schemes.high_order.layers import Missed, TensionLayers, missed_by_gradient
from gekp_fenicsx.plate.schemes.high_order.penalty import Penalty
from gekp_fenicsx.plate.schemes.high_order.space import ArgyrisSpace, Tailoring
from gekp_fenicsx.plate.schemes.protocol import Deflection, Settings
from gekp_fenicsx.plate.schemes.springs import spring_terms
from gekp_fenicsx.quadrature.moments import Moments
from gekp_fenicsx.solvers.methods import Factorisation, Method

#: From the derivatives (xx, xy, yy) to the curvatures (xx, yy, 2xy)
_CURVATURES = np.array([[1, 0, 0], [0, 0, 1], [0, 2, 0]])


def _on_hessians(matrix: Array) -> Array:
    """A bending stiffness, on the derivatives (xx, xy, yy)."""
    return _CURVATURES.T @ matrix @ _CURVATURES


class HighOrder:
    """The `Scheme` on the Argyris space, for any ι; see there for its methods."""

    element = "argyris"

    def __init__(
        self, coefficients: Coefficients, settings: Settings, tailoring: Tailoring | None = None
    ):
        self.settings, self.degree = settings, settings.degree
        self.coefficients = coefficients.at_degree(self.degree)
        self.parts = _Parts(self.coefficients, self.degree, tailoring)

    def terms(self, weights: Weights) -> list[tuple[float, Term]]:
        """The parts of an operator, with their factors."""
        model, parts = self.coefficients.model, self.parts
        factors = weights._replace(gradient=weights.gradient * model.iota**2)._asdict()
        factors["through_thickness"] = weights.gradient * model.stiffening
        return [(f, term) for name, f in factors.items() if f for term in parts.forms(name)]

    def matrix(self, weights: Weights) -> PETSc.Mat:
        return self._assemble(self.terms(weights))

    def forget(self) -> None:
        """None are kept."""

    def coarse_matrix(self, weights: Weights) -> PETSc.Mat:
        may_buckle = weights.membrane and self.coefficients.is_compressed
        return self._assemble(
            self.terms(weights) + ([(1.0, self.parts.tension)] if may_buckle else [])
        )

    def _assemble(self, terms: list[tuple[float, Term]]) -> PETSc.Mat:
        basis = self.basis
        edge_terms = [(f, term) for f, term in terms if isinstance(term, Penalty)]

        def blocks() -> Iterator[Blocks]:
            yield from basis.blocks(terms)
            for factor, penalty in edge_terms:
                for rows, columns, values in penalty.couplings(basis.functions, basis.numbers):
                    values *= factor
                    yield rows, columns, values
                    yield columns, rows, values.swapaxes(1, 2)

        columns = self.parts.penalty.neighbours(basis.numbers) if edge_terms else basis.numbers
        return from_blocks(self.coefficients.mesh.comm, basis.room(columns), blocks())

    def forces(self, weights: Weights, c: Array) -> Array:
        """The operator between a function and each cell's polynomials."""
        return sum((factor * term.action(c) for factor, term in self.terms(weights)), 0 * c)

    def energies(self, weights: Weights, c: Array) -> Array:
        """Each owned cell's share of twice a function's energy; none is negative."""
        terms = self.terms(weights)
        signed = [factor * (term.action(c) * c).sum(axis=1) for factor, term in terms]
        shares = sum(
            factor * term.energies(term.jumps(c)) if isinstance(term, Penalty) else np.abs(own)
            for (factor, term), own in zip(terms, signed, strict=True)
        )
        total, size = reduce_all(self.coefficients.mesh.comm, [np.sum(signed), np.sum(shares)])
        return shares * np.clip(total / (size or 1.0), 0.1, 1)

    def action(self, weights: Weights, x: PETSc.Vec) -> PETSc.Vec:
        if weights == Weights(mass=1.0):
            return self.basis.product(self.parts.cell_masses, x)
        return self.basis.functional(self.forces(weights, self.basis.coefficients(x)))

    def integrate(self, loads: LoadCase) -> Moments:
        moments = self.parts.shared.integrate(loads)
        return replace(moments, values=moments.values[:, : jet_size(self.degree)])

    def load(self, moments: Moments) -> PETSc.Vec:
        return self.basis.functional(moments.by_cell(len(self.basis.numbers)))

    def held_curvatures(self) -> Array | None:
        """∂nn of the supports' data on the sides that it is fixed on, unless it is all zero."""
        entries = [e for e in self.coefficients.model.supports if 2 in KINDS[e.support.kind]]
        entries = [entry for entry in entries if not entry.support.is_constant]
        if not entries or not self.coefficients.model.iota:
            return None
        penalty, data = self.parts.penalty, np.zeros(self.parts.penalty.weights.shape)
        for entry in entries:
            is_held = penalty.lies_on(self.coefficients.hierarchy.descendants(entry.edges))
            c = np.zeros(self.basis.functions.shape[:2])
            cells = self.parts.cells.all[is_held.any(axis=1)]
            c[cells] = self.space.interpolant(entry.support.value, cells)
            data[is_held] = penalty.curvatures(c)[is_held]
        return data

    def support_load(self) -> tuple[PETSc.Vec, float] | None:
        if (data := self.held_curvatures()) is None:
            return None
        square, (work, energies) = self.coefficients.model.iota**2, self.parts.penalty.imposed(data)
        energy = self.coefficients.mesh.comm.allreduce(square * energies.sum() / 2)
        return self.basis.functional(square * work[:, : jet_size(self.degree)]), energy

    def point_values(self, found: Located) -> PETSc.Mat:
        space, comm = self.space, found.comm
        table = tabulate(self.degree, found.reference) * found.share[:, None]
        values = (table[:, None] @ self.basis.functions[found.cell])[:, 0]
        rows = self.basis.numbers[found.cell]
        entries = np.broadcast_arrays(rows, found.point[:, None], values)
        rows, columns, values = (gather_rows(comm, each[rows >= 0]) for each in entries)
        rows -= self.basis.starts[comm.rank]
        is_own = (rows >= 0) & (rows < space.size)
        rows, columns, values = rows[is_own], columns[is_own], values[is_own]
        # At a vertex only its value is left, which keeps the constraint there to one DOF.
        values[np.abs(values) < 1e-13 * space.scales[rows]] = 0
        functionals = sparse.csr_array((values, (rows, columns)), (space.size, found.count))
        functionals.eliminate_zeros()
        return from_rows(comm, functionals, found.count if comm.rank == 0 else 0)

    def deflection(self, x: PETSc.Vec, kinks: Sequence[Indices] = (), name: str = "") -> Piecewise:
        parts, c = self.parts, self.basis.coefficients(x)
        return Piecewise(
            self.coefficients, parts.cells, self.space.V, c, name, parts.tailoring is not None
        )

    def factorisation(self, weights: Weights) -> Method:
        return Factorisation(pattern="edges" if weights.gradient else "cells", quick_ordering=True)

    def layer_residuals(self, deflection: Piecewise) -> Missed:
        """What the mesh misses of the layers of width ι."""
        c = deflection.polynomials
        if not self.coefficients.model.iota:
            return Missed(np.zeros((len(c), 3)), np.zeros((len(c), 3)))
        return missed_by_gradient(self.coefficients, self.parts.penalty, c, self.held_curvatures())

    def tension_layers(self, stretch: float) -> TensionLayers:
        """The layers along the edges that turn freely, under a further tension."""
        data = self.coefficients
        return TensionLayers(data, _on_hessians(data.mean_matrix), stretch)

    def missed_layers(self, deflection: Deflection) -> float:
        assert isinstance(deflection, Piecewise)
        energies = self.layer_residuals(deflection).energies
        return self.coefficients.mesh.comm.allreduce(float(energies.sum()))

    @property
    def space(self) -> ArgyrisSpace:
        return self.parts.space

    @property
    def basis(self) -> CellBasis:
        return self.space.basis

    @property
    def free_dofs(self) -> int:
        return self.space.free_dofs

    @property
    def memory_factor(self) -> float:
        return (6.4 if self.coefficients.model.iota else 3.2) * (self.degree / 5) ** 3.5

    @property
    def has_multigrid(self) -> bool:
        return self.degree == 5 and not self.coefficients.model.iota

    @property
    def reduced(self) -> Self:
        return self

    def sibling(self, coefficients: Coefficients) -> Self:
        other = copy.copy(self)
        other.coefficients = coefficients.at_degree(self.degree)
        return other

    def on(self, hierarchy: Hierarchy) -> "HighOrder":
        return HighOrder(Coefficients(self.coefficients.model, hierarchy), self.settings)

    def tightened(self, tension: Array) -> "HighOrder":
        """The same scheme under a further tension, which is given at the rule's points."""
        other, data = copy.copy(self), self.coefficients
        other.parts = copy.copy(self.parts)
        forces = data.membrane_at_points + tension[..., None] * [1, 1, 0]
        other.parts.membrane = [MembraneForm(data.rule, forces)]
        return other

    def lowered(self, *, shared: bool) -> "HighOrder":
        """The scheme of one degree less on the same mesh, which may share the forms over cells."""
        data = self.coefficients.lowered(shared=shared)
        settings = replace(self.settings, degree=self.degree - 1)
        other = HighOrder(data, settings, self.parts.tailoring)
        if shared:
            other.parts.shared = self.parts.shared
        return other


class _Shared:
    """The forms and loads that depend on neither the size of ι nor the plane problem.

    They are built when first used, and serve any lower degree too.
    """

    def __init__(self, data: Coefficients, degree: int):
        self._data, self._degree, self._material = data, degree, data.model.material
        self._latest: tuple[LoadCase, Moments] | None = None

    def integrate(self, loads: LoadCase) -> Moments:
        """The work of some loads on the polynomials. That of the latest is kept."""
        if self._latest is None or self._latest[0] is not loads:
            self._latest = loads, loads.moments(self._data.hierarchy, self._degree, curved=True)
        return self._latest[1]

    def form(self, order: int, S: Array, field: Sampler) -> CellForm:
        return CellForm(self._data.rule, self._degree, order, S, field)

    @cached_property
    def classical(self) -> list[CellForm]:
        return [self.form(2, _on_hessians(self._material.matrix), self._data.rigidity)]

    @cached_property
    def penalty(self) -> Penalty:
        data = self._data
        held = data.supported([kind for kind, orders in KINDS.items() if 2 in orders])
        S = _on_hessians(self._material.gradient_matrix)
        return Penalty(
            data.rule.cells, self._degree, S, data.gradient_rigidity, held, data.subcells
        )

    @cached_property
    def gradient(self) -> list[Term]:
        """a(w, v) = b(∂x w, ∂x v) + b(∂y w, ∂y v), and its edge terms."""
        S = _on_hessians(self._material.gradient_matrix)
        both = np.pad(S, (0, 1)) + np.pad(S, (1, 0))
        return [self.form(3, both, self._data.gradient_rigidity), self.penalty]

    @cached_property
    def through_thickness(self) -> list[CellForm]:
        S = _on_hessians(self._material.thickness_matrix)
        return [self.form(2, S, self._data.thickness_rigidity)]

    @cached_property
    def foundation(self) -> list[CellForm]:
        return [self.form(0, np.eye(1), self._data.foundation)]

    @cached_property
    def mass(self) -> list[CellForm]:
        pairs = enumerate([np.eye(1), self._material.micro_inertia**2 * np.eye(2)])
        return [self.form(order, S, self._data.mass) for order, S in pairs if S.any()]


class _Parts:
    """The space and the forms, which do not depend on the size of ι."""

    def __init__(self, data: Coefficients, degree: int, tailoring: Tailoring | None):
        self._data, self._degree, self.tailoring = data, degree, tailoring
        self.shared = _Shared(data, degree)

    def forms(self, name: str) -> Sequence[Term]:
        """The terms of the form with this name; see `Weights`."""
        return getattr(self if name in ("springs", "membrane") else self.shared, name)

    @property
    def cells(self) -> TrueCells:
        return self._data.rule.cells

    @property
    def penalty(self) -> Penalty:
        return self.shared.penalty

    @cached_property
    def space(self) -> ArgyrisSpace:
        return ArgyrisSpace(self._data, self.cells, self._degree, self.tailoring)

    @cached_property
    def cell_masses(self) -> Array:
        """The mass matrix of each cell. It loses no digits, and eigenvalues need it often."""
        basis, terms = self.space.basis, [(1.0, term) for term in self.shared.mass]
        masses = np.empty((*basis.numbers.shape, basis.numbers.shape[1]))
        for cells, (_, _, matrices) in zip(basis.batches(), basis.blocks(terms), strict=True):
            masses[cells] = matrices
        return masses

    @cached_property
    def springs(self) -> Sequence[Term]:
        return spring_terms(self._data, self.cells, self._degree)

    @cached_property
    def membrane(self) -> list[MembraneForm]:
        return [MembraneForm(self._data.rule, self._data.membrane_at_points)]

    @cached_property
    def tension(self) -> CellForm:
        """Enough to cancel the compression, under which a coarse mesh could buckle first."""
        return self.shared.form(1, np.eye(2), self._data.compression)
