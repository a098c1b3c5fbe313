"""The potential energy of a plate that stretches, or that an electrode pulls.

    ½ xᵀA x + ½ ∫ N₀ ∇w · ∇w + ½ ∫ e : C e − λ g ∫ χ / (1 − w/g),    e = ε(u) + ½ ∇w ⊗ ∇w

A is the scheme's matrix, N₀ the prestress, and χ is 1 over the electrode. The displacement u is
always that of least energy for the given w, so the unknowns are the scheme's alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.fem.matrices import Blocks
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.parallel import any_rank
from gekp_fenicsx.plate.model.electrode import Electrode
from gekp_fenicsx.plate.schemes.cells import degree_of
from gekp_fenicsx.plate.schemes.in_plane import as_tensor, stretching, traction
from gekp_fenicsx.plate.schemes.protocol import Scheme
from gekp_fenicsx.plate.schemes.rules import columns


class Potential:
    """What does not depend on the deflection. Arrays are at a rule's points; all is collective.

    Attributes:
        weights: Those of A. It holds the prestress too, unless the plate stretches.
        plane: The problem in the plane, if the plate stretches.
        prestress: N₀, in that case.
        cover: χ, as the polynomials that have its moments, so that no edge of it is blurred.
        is_covered: Whether any of each cell is over the electrode.
    """

    def __init__(self, scheme: Scheme, electrode: Electrode | None):
        self.scheme, self.basis, data = scheme, scheme.basis, scheme.coefficients
        self.comm, self.weights = data.mesh.comm, data.model.stiffness
        self.plane = data.plane if data.model.large_deflection else None
        cells = self.basis.cells
        self.rule = rule = data.rule
        self.prestress = np.zeros(3)
        if self.plane and self.weights.membrane:
            self.prestress = data.membrane_at_points
            self.weights = self.weights._replace(membrane=0.0)
        self.gap, self.cover = np.inf, np.zeros(rule.weights.shape)
        if electrode:
            self.region = electrode.region.moments(
                data.hierarchy, rule.degree, curved=not cells.is_straight
            )
            c = rule.with_moments(self.region.by_cell(len(cells.all))[..., None])
            self.gap, self.cover = electrode.gap, rule.values(c)[..., 0]
            values = rule.sample(partial(electrode.region.pressure.at, data.hierarchy))
            if any_rank(self.comm, values * (1 - values)):
                raise InputError(
                    "the electrode's formula must be 1 over it and 0 elsewhere; join regions that "
                    "overlap by max(a, b)"
                )
            if not any_rank(self.comm, self.cover):
                raise InputError("the electrode is under no part of the plate")
        self.is_covered = self.cover.any(axis=1)

    @property
    def is_precompressed(self) -> bool:
        """Whether a prestress compresses the flat plate anywhere."""
        data = self.scheme.coefficients
        return bool(data.model.stiffness.membrane) and data.is_compressed

    def at(self, x: PETSc.Vec) -> "State":
        """The state with these unknowns."""
        return State(self, self.basis.coefficients(x), x.copy())

    def deflections(self, c: Array) -> Array:
        """Those of each cell's polynomial."""
        return self.rule.values(c[..., None])[..., 0]

    def load(self, pressure: Array) -> PETSc.Vec:
        """The work of a pressure on each unknown."""
        work = self.rule.moments(pressure[..., None], self.basis.degree)[..., 0]
        return self.basis.functional(work)

    def largest(self, values: Array) -> float:
        """That of some values over the electrode."""
        return self.comm.allreduce(float(values[self.is_covered].max(initial=-np.inf)), MPI.MAX)


@dataclass(frozen=True, eq=False)
class State:
    """A deflection, as polynomials and as unknowns, and the forces in it. All is collective."""

    potential: Potential
    c: Array
    x: PETSc.Vec

    @cached_property
    def slopes(self) -> Array:
        """∇w."""
        return self.potential.rule.slopes(self.c, degree_of(self.c))

    @cached_property
    def stretch(self) -> Array:
        """The membrane forces C e, of a plate that stretches."""
        assert self.potential.plane
        return self.potential.plane.stretch(self.slopes)

    @cached_property
    def clearance(self) -> Array:
        """1 − w/g; but 1 away from the electrode."""
        each = self.potential
        return 1 - each.deflections(self.c) / each.gap * each.is_covered[:, None]

    @cached_property
    def least_clearance(self) -> float:
        """The share of the gap that is left where the plate is nearest to the electrode."""
        return -self.potential.largest(-self.clearance)

    @cached_property
    def attraction(self) -> PETSc.Vec:
        """The electrode's load for a pull of 1."""
        return self.potential.load(self.potential.cover / self.clearance**2)

    def capacitance(self, permittivity: float) -> float | None:
        """Return ∫ ε/(g − w) over the electrode; ``None`` if the plate touches it."""
        each = self.potential
        if self.least_clearance <= 0:
            return None
        local = (each.rule.weights * each.cover / self.clearance).sum()
        return permittivity / each.gap * each.comm.allreduce(float(local))

    def membrane_load(self, forces: Array) -> PETSc.Vec:
        """∫ N ∇w · ∇v."""
        rule, basis = self.potential.rule, self.potential.basis
        return basis.functional(rule.on_slopes(traction(forces, self.slopes), basis.degree))

    @cached_property
    def resistance(self) -> PETSc.Vec:
        """The plate's own forces on the unknowns."""
        each = self.potential
        forces = each.scheme.action(each.weights, self.x)
        return forces + self.membrane_load(each.prestress + self.stretch) if each.plane else forces

    def linearised(self, pull: float) -> "Linearisation":
        """The second derivative of the potential."""
        each = self.potential
        bedding = -2 * pull / each.gap * each.cover / self.clearance**3
        forces = each.prestress + self.stretch if each.plane else None
        return Linearisation(each, bedding, forces, self.slopes if each.plane else None)


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A + ∫ k w v + ∫ N ∇w · ∇v + ∫ δe : C δe, on the changes of w and u. All is collective.

    Attributes:
        potential: The plate.
        bedding: k, which the electrode makes negative.
        forces: N, of a plate that stretches.
        slopes: Those of the state, in that case.
    """

    potential: Potential
    bedding: Array
    forces: Array | None
    slopes: Array | None

    def stabilised(self, share: float) -> "Linearisation":
        """Leave out a share of the compression and of the electrode's softening.

        With all of them left out, the operator is positive definite.
        """
        assert self.forces is not None
        if not share:
            return self
        xx, yy, xy = np.moveaxis(self.forces, 2, 0)
        mean, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
        high, low = np.maximum(mean + radius, 0), np.maximum(mean - radius, 0)
        kept = (high - low) / 2 / np.where(radius > 0, radius, 1)
        deviator = np.stack([xx - mean, yy - mean, xy], axis=2) * kept[..., None]
        tension = deviator + ((high + low) / 2)[..., None] * [1, 1, 0]
        forces = (1 - share) * self.forces + share * tension
        return replace(self, forces=forces, bedding=(1 - share) * self.bedding)

    def action(self, x: PETSc.Vec, u: Array) -> Array:
        """The owned forces on the scheme's unknowns, and then on those of u."""
        each, on_u = self.potential, np.zeros(0)
        rule, basis, c = each.rule, each.basis, each.basis.coefficients(x)
        pressure = self.bedding * each.deflections(c)
        work = rule.moments(pressure[..., None], basis.degree)[..., 0]
        if each.plane and self.forces is not None and self.slopes is not None:
            space, turns = each.plane.space, rule.slopes(c, basis.degree)
            own = space.at_cells(u)
            changes = space.forces(space.strains(own) + stretching(self.slopes, turns))
            fluxes = traction(self.forces, turns) + traction(changes, self.slopes)
            work, on_u = work + rule.on_slopes(fluxes, basis.degree), space.work(changes, own)
        on_x = each.scheme.action(each.weights, x) + basis.functional(work)
        return np.append(on_x.array_r, on_u)

    def blocks(self, of_x: Array, of_u: Array) -> Iterator[Blocks]:
        """The cell matrices that depend on the state, given the numbers of the cells' unknowns."""
        each = self.potential
        rule, basis, has_bedding = each.rule, each.basis, self.bedding.any()
        if each.plane and self.forces is not None and self.slopes is not None:
            # The forces that a unit change of the slope causes, along x and along y
            responses = [each.plane.space.forces(stretching(self.slopes, e)) for e in np.eye(2)]
            (xx, xy), (_, yy) = (np.moveaxis(traction(N, self.slopes), 2, 0) for N in responses)
            stiffened = self.forces + columns(xx, yy, xy)
        for cells in basis.batches():
            functions = basis.functions[cells]
            own = np.zeros((len(functions), functions.shape[2], functions.shape[2]))
            if has_bedding:
                values = rule.tables(cells, functions.shape[1]) @ functions
                masses = rule.weights[cells] * self.bedding[cells]
                own += (values * masses[..., None]).swapaxes(1, 2) @ values
            if each.plane:
                turns = rule.basis_slopes(cells, functions, basis.degree)
                own += rule.slope_products(cells, turns, as_tensor(stiffened[cells]), turns)
                shifts = each.plane.space.basis_slopes(cells)
                for axis in range(2):
                    tensor = [as_tensor(N[cells])[axis] for N in responses]
                    coupling = rule.slope_products(cells, turns, tensor, shifts)
                    yield of_x[cells], of_u[cells, axis::2], coupling
                    yield of_u[cells, axis::2], of_x[cells], coupling.swapaxes(1, 2)
            yield of_x[cells], of_x[cells], own
