"""Free vibration and buckling."""

from collections.abc import Sequence

from petsc4py import PETSc

import numpy as np

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.errors import InputError
from gekp_fenicsx.fem.operators import FormOperator, as_function
from gekp_fenicsx.geometry.cells import Array, diameter
from gekp_fenicsx.parallel import reduce_all
from gekp_fenicsx.plate.report import Report, Stopwatch
from gekp_fenicsx.plate.shapes import Shape, signed_peak
from gekp_fenicsx.plate.stiffness import Stiffness
from gekp_fenicsx.plate.system import System, beyond_buckling
from gekp_fenicsx.solvers.eigen import largest_eigenpairs


class Spectrum(Report):
    """Eigenvalues in ascending order, with their shapes.

    Attributes:
        shapes: The mode shapes, each scaled to a largest vertex deflection of 1.
    """

    #: The eigenvalues are this power of the values that are reported.
    _power: int
    _values: Array

    def _find(
        self, system: System, stiffness: Stiffness, term: FormOperator, sign: int, count: int
    ) -> Array:
        """The lowest positive λ of A x = sign · λ Pᵀ term P x; their shapes are kept."""

        def action(x: PETSc.Vec) -> PETSc.Vec:
            return sign * stiffness.load(term(stiffness.deflection(x)))

        solver = system.solver(stiffness)
        inverses, vectors = largest_eigenpairs(solver, action, min(count, system.free_dofs))
        if len(inverses) < count:
            raise InputError(
                f"this mesh has only {len(inverses)} of the {count} eigenvalues asked for; "
                "refine it, or ask for fewer"
            )
        self.shapes: Sequence[Shape] = [_shape(stiffness, x, k) for k, x in enumerate(vectors, 1)]
        return 1 / inverses


def _shape(stiffness: Stiffness, x: PETSc.Vec, number: int) -> Shape:
    z = as_function(stiffness.plate.W, stiffness.deflection(x), f"mode_{number}")
    peak = signed_peak(z) or 1.0
    z.x.array[:] /= peak
    return Shape(
        stiffness, z, as_function(stiffness.space.V, x / peak, "w") if stiffness.iota else None
    )


class Modes(Spectrum):
    """The result of `Plate.modes`."""

    _power = 2

    def __init__(self, system: System, iota: float, count: int):
        plate, stopwatch = system.plate, Stopwatch(system)
        system.require_fit(Stiffness(plate, iota), many_solves=True)
        typical, rigid = _typical_eigenvalue(system, iota), system.mechanisms(prestressed=True)
        stiffness = Stiffness(plate, iota, shift=typical if rigid else 0.0)
        squares = self._find(system, stiffness, plate.mass, 1, count) - stiffness.shift
        # Ritz values are upper bounds, so only round-off can make a stable plate's negative.
        if squares[0] < -1e-10 * stiffness.shift:
            raise beyond_buckling()
        # Rigid motions are known to be exact, and their square roots would magnify round-off.
        squares[:rigid] *= np.abs(squares[:rigid]) > 1e-6 * stiffness.shift
        self._values = np.sqrt(np.abs(squares))
        super().__init__(stiffness, stopwatch)

    @property
    def angular_frequencies(self) -> Array:
        """In radians per unit of time; 0 for a rigid motion."""
        return self._values

    @property
    def frequencies(self) -> Array:
        """In cycles per unit of time."""
        return self.angular_frequencies / (2 * np.pi)


def _typical_eigenvalue(system: System, iota: float) -> float:
    """Somewhat below the lowest ω² of a free plate of this size."""
    plate, (points, _) = system.plate, quadrature(2)
    material = plate.model.material
    rigidity = Stiffness(plate, iota).rigidity(points)
    pair = np.broadcast_arrays(rigidity, material.mass(plate.hierarchy, points))
    D, mass = reduce_all(plate.comm, [values.sum() for values in pair])
    if mass == 0:
        raise InputError("the plate has no mass")
    return float(100 * D * np.trace(material.matrix) / 2 / mass / diameter(plate.mesh) ** 4)


class Buckling(Spectrum):
    """The result of `Plate.buckle`."""

    _power = 1

    def __init__(self, system: System, iota: float, count: int):
        plate, stopwatch = system.plate, Stopwatch(system)
        stiffness = Stiffness(plate, iota, prestressed=False)
        system.require_fit(stiffness, many_solves=True)
        if not plate.is_compressed:
            raise InputError(
                "these membrane forces cannot buckle the plate: they compress it nowhere, in no "
                "direction (tension is positive, so compression is negative)"
            )
        system.require_held(prestressed=False)
        self._values = self._find(system, stiffness, plate.membrane, -1, count)
        super().__init__(stiffness, stopwatch)

    @property
    def load_factors(self) -> Array:
        """The positive multiples of the membrane forces at which the plate buckles."""
        return self._values
