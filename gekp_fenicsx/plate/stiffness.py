"""The method itself: A = ι²A3 + PᵀB2P."""

from dataclasses import dataclass

from petsc4py import PETSc

from gekp_fenicsx.fem.matrices import galerkin, stored_as
from gekp_fenicsx.fem.operators import FormOperator
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.plate.discretisation import Discretisation, SupportedSpace
from gekp_fenicsx.plate.fields import Samples

_SUBSET = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN


@dataclass(frozen=True)
class Stiffness:
    """The operator of one analysis. At ι = 0 it is B2 on W alone, as it is singular on V.

    Attributes:
        plate: The spaces and forms.
        iota: The length scale.
        prestressed: Whether the membrane forces stiffen the plate.
        shift: The multiple of the mass that is added, to hold a free plate.
    """

    plate: Discretisation
    iota: float
    prestressed: bool = True
    shift: float = 0.0

    @property
    def space(self) -> SupportedSpace:
        """The space of the unknowns."""
        return self.plate.space(self.iota)

    @property
    def may_buckle(self) -> bool:
        """Whether a prestress compresses the plate, so that A may be indefinite. Collective."""
        return self.prestressed and self.plate.prestress is not None and self.plate.is_compressed

    def rigidity(self, points: Array) -> Samples:
        """D at reference points, with the gradient through the thickness."""
        return self.plate.rigidity(points) + self.iota**2 * self.plate.thickness_rigidity(points)

    @property
    def lower_terms(self) -> list[tuple[float, FormOperator]]:
        """The forms on W, with their factors."""
        plate = self.plate
        terms = [
            (1.0, plate.b),
            (self.iota**2, plate.through_thickness if self.iota else None),
            (1.0, plate.foundation),
            (1.0, plate.prestress if self.prestressed else None),
            (self.shift, plate.mass if self.shift else None),
        ]
        return [(factor, term) for factor, term in terms if term is not None]

    def B2(self) -> PETSc.Mat:
        """A new matrix of all the forms on W, in symmetric storage."""
        (_, bending), *others = self.lower_terms
        B2 = bending.matrix.copy()
        for factor, term in others:
            B2.axpy(factor, term.matrix, _SUBSET)
        return B2

    def matrix(self) -> PETSc.Mat:
        """A new matrix A = ι²A3 + PᵀB2P, in symmetric storage."""
        if not self.iota:
            return self.B2()
        plate = self.plate
        A = self.iota**2 * plate.a.matrix
        if plate.model.interpolation == "averaged":
            A.axpy(1.0, stored_as(galerkin(stored_as(self.B2(), "aij"), plate.P), "sbaij"))
            return A
        # The nodal P only renumbers, so each part of PᵀB2P is assembled in V's numbers.
        for factor, term in self.lower_terms:
            A.axpy(factor, term.matrix_in(plate.gradient.V), _SUBSET)
        return A

    def __call__(self, w: PETSc.Vec) -> PETSc.Vec:
        """A w, without the matrices."""
        z = self.deflection(w)
        forces = z.duplicate()
        for factor, term in self.lower_terms:
            forces.axpy(factor, term(z))
        result = self.load(forces)
        if self.iota:
            result.axpy(self.iota**2, self.plate.a(w))
        return result

    def deflection(self, w: PETSc.Vec) -> PETSc.Vec:
        """The deflection z = P w, on W."""
        return self.plate.P @ w if self.iota else w

    def load(self, F: PETSc.Vec) -> PETSc.Vec:
        """PᵀF."""
        if not self.iota:
            return F
        result = self.plate.P.createVecRight()
        self.plate.P.multTranspose(F, result)
        return result
