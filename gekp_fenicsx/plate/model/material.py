"""What the plate is made of and what acts in its plane."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from ufl.core.expr import Expr

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.plate.model.fields import Field, FieldLike, Points, Samples, length, number

#: The fields (Nxx, Nyy, Nxy), or a 2 × 2 UFL tensor
Membrane: TypeAlias = Sequence[FieldLike] | Expr


@dataclass(frozen=True)
class Orthotropic:
    """Bending stiffnesses, for the energy ½(d11 w₁₁² + 2 d12 w₁₁w₂₂ + d22 w₂₂² + 4 d66 w₁₂²).

    An isotropic plate has d11 = d22 = D, d12 = νD and d66 = (1 − ν)D/2.

    Attributes:
        angle: Degrees from the x axis to the material's first axis, anticlockwise.
    """

    d11: float
    d22: float
    d12: float
    d66: float
    angle: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            number(value, name)
        if min(self.d11, self.d22, self.d66) <= 0 or self.d12**2 >= self.d11 * self.d22:
            raise InputError("an orthotropic stiffness needs d11, d22, d66 > 0 and d12² < d11·d22")

    def matrix(self) -> Array:
        """The matrix from the curvatures (w_xx, w_yy, 2 w_xy) to −(M_xx, M_yy, M_xy)."""
        c, s = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        turn = np.array(
            [[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]]
        )
        own = [[self.d11, self.d12, 0], [self.d12, self.d22, 0], [0, 0, self.d66]]
        return turn.T @ own @ turn


def _isotropic(poisson: float) -> Array:
    return np.array([[1, poisson, 0], [poisson, 1, 0], [0, 0, (1 - poisson) / 2]])


class Material:
    """The checked material data of a `Plate`, which documents them, except for ι.

    A gradient theory adds a sixth-order form, and may add a fourth-order one that comes of the
    gradient through the thickness.

    Attributes:
        matrix: The bending stiffness for a `rigidity` of 1; see `Orthotropic.matrix`.
        gradient_matrix: The same for the sixth-order form.
        thickness_matrix: And for the added fourth-order form.
        iota: The ι of the sixth-order form if a theory's lengths were given, and else ``None``.
        micro_inertia: That length.
    """

    def __init__(
        self,
        *,
        poisson: float | None,
        rigidity: FieldLike | Orthotropic | None,
        youngs: FieldLike | None,
        thickness: FieldLike | None,
        through_thickness: bool,
        mass: FieldLike | None,
        density: FieldLike | None,
        foundation: FieldLike,
        lengths: Sequence[float] | None,
        micro_inertia: float,
    ):
        if rigidity is not None and youngs is not None:
            raise InputError("give the rigidity or Young's modulus, not both")
        if mass is not None and density is not None:
            raise InputError("give the mass per area or the density, not both")
        for what, given in [
            ("Young's modulus", youngs is not None),
            ("the density", density is not None),
            ("the through-thickness gradient", through_thickness),
        ]:
            if given and thickness is None:
                raise InputError(f"{what} needs the thickness too")

        nu = 0.3 if poisson is None else number(poisson, "Poisson's ratio")
        if not -1 < nu < 1:
            raise InputError(f"Poisson's ratio must be above -1 and below 1, not {nu:g}")
        if not isinstance(rigidity, Orthotropic):
            self.matrix = _isotropic(nu)
        elif poisson is None:
            self.matrix, rigidity = rigidity.matrix(), None
        else:
            raise InputError("an orthotropic stiffness already holds Poisson's ratios")

        def positive(what: str, value: FieldLike | None) -> Field | None:
            return None if value is None else Field(what, value, "positive")

        self._nu, self.through_thickness = nu, bool(through_thickness)
        self.thickness = positive("the thickness", thickness)
        self._youngs, self._density = (
            positive("Young's modulus", youngs),
            positive("the density", density),
        )
        self._rigidity = Field("the rigidity", 1.0 if rigidity is None else rigidity, "positive")
        self._mass = Field("the mass per area", 1.0 if mass is None else mass, "zero or positive")
        self.foundation = Field("the foundation modulus", foundation, "zero or positive")
        if self._mass.constant == 0:
            raise InputError("the mass per area must be positive, not 0")
        self.micro_inertia = length(micro_inertia, "the micro-inertia")
        self.gradient_matrix = self.thickness_matrix = self.matrix
        self.iota: float | None = None
        self._stiffening = 0.0
        if lengths is not None:
            self._follow_lam(*lengths)

    def _follow_lam(self, l0: float, l1: float, l2: float) -> None:
        """With the shear modulus μ, the forms' factors are μt³ = 6(1 − ν)D and μt."""
        if self._youngs is None:
            raise InputError(
                "the couple stress theory and Lam's need Young's modulus and the thickness "
                "(--youngs, --thickness)"
            )
        if self.through_thickness:
            raise InputError(
                "the couple stress theory and Lam's hold the gradient through the thickness "
                "already; leave out --through-thickness"
            )
        a, b, c = l0 * l0, l1 * l1, l2 * l2
        fourth, sixth = 2 * a + 8 * b / 15 + c, a / 6 + b / 15
        self.thickness_matrix = _isotropic((2 * a - 2 * b / 15 - c) / (fourth or 1.0))
        self.gradient_matrix = _isotropic((a / 6 - b / 10) / (sixth or 1.0))
        self.iota = math.sqrt(6 * (1 - self._nu) * sixth)
        self._stiffening = (1 - self._nu) * fourth / 2

    @property
    def fields(self) -> list[Field]:
        """All the fields that it holds."""
        optional = self.thickness, self._youngs, self._density
        return [self._rigidity, self._mass, self.foundation, *filter(None, optional)]

    def stiffening(self, iota: float) -> float:
        """The added fourth-order form has this many times the rigidity 12D/t²."""
        return iota**2 if self.through_thickness else self._stiffening

    def rigidity(self, hierarchy: Hierarchy, points: Points) -> Samples:
        """The factor D of `matrix`."""
        if self._youngs is None or self.thickness is None:
            return self._rigidity.at(hierarchy, points)
        E, t = self._youngs.at(hierarchy, points), self.thickness.at(hierarchy, points)
        return E * t * t * t / (12 * (1 - self._nu**2))

    def mass(self, hierarchy: Hierarchy, points: Points) -> Samples:
        """The mass per area."""
        if self._density is None or self.thickness is None:
            return self._mass.at(hierarchy, points)
        return self._density.at(hierarchy, points) * self.thickness.at(hierarchy, points)

    def thickness_gradient(self, hierarchy: Hierarchy, points: Points) -> Samples:
        """12/t² if the strain gradient through the thickness counts, and otherwise 0."""
        if not self.stiffening(1.0) or self.thickness is None:
            return 0.0
        t = self.thickness.at(hierarchy, points)
        return 12 / t / t


def theory_lengths(
    iota: object, couple_stress: float | None, lam: Sequence[float] | None
) -> list[float] | None:
    """Lam's three lengths, if a theory was chosen in place of ι."""
    choices = {"iota": iota, "couple_stress": couple_stress, "lam": lam}
    given = [name for name, value in choices.items() if value is not None]
    if len(given) != 1:
        names = " and ".join(f"{name} (--{name.replace('_', '-')})" for name in given)
        raise InputError(
            f"{names} are different theories; give one"
            if given
            else "give iota, the length scale: a finite number, 0 for the classical plate, or a "
            "field; or give couple_stress or lam in its place"
        )
    if couple_stress is not None:
        return [0.0, 0.0, length(couple_stress, "the couple stress length")]
    if lam is not None and (not isinstance(lam, tuple | list | np.ndarray) or len(lam) != 3):
        raise InputError(f"Lam's theory takes three lengths (l0, l1, l2), not {lam!r}")
    return None if lam is None else [length(each, "each of Lam's lengths") for each in lam]


def membrane_fields(forces: Membrane) -> Sequence[Field]:
    """The fields N_xx, N_yy, N_xy, from three values or from a 2 × 2 UFL tensor."""
    if isinstance(forces, Expr) and forces.ufl_shape == (2, 2):
        forces = forces[0, 0], forces[1, 1], (forces[0, 1] + forces[1, 0]) / 2
    if not isinstance(forces, tuple | list | np.ndarray) or len(forces) != 3:
        raise InputError(f"the membrane forces must be (Nxx, Nyy, Nxy), not {forces!r}")
    return [Field("a membrane force", force) for force in forces]
