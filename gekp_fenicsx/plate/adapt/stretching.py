"""What the error of the membrane forces adds to that of the high-order scheme."""

from functools import cached_property

import numpy as np

from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.parallel import reduce_all
from gekp_fenicsx.plate.schemes.cells import degree_of
from gekp_fenicsx.plate.schemes.coefficients import CENTRE, Coefficients
from gekp_fenicsx.plate.schemes.high_order.deflection import Piecewise
from gekp_fenicsx.plate.schemes.in_plane import stretching


class InPlaneErrors:
    """Compares the plane problem at its two degrees, on one mesh. All is collective.

    The residual stress acts through ∫ N ∇w · ∇v. The error of that is the product of two errors in
    the plane: that of the stress's own relief, and that of the stretching by w and v.
    """

    def __init__(self, fine: Coefficients, coarse: Coefficients):
        self._fine, self._coarse = fine, coarse

    def of_energy(self, w: Piecewise) -> Array | float:
        """Each owned cell's part of the change in twice a deflection's energy.

        For a large deflection, the square of the error of its own stretching counts too.
        """
        if not self._fine.is_stretched_unevenly:
            return 0.0
        own = self._of_stretching(w, w)
        is_large = self._fine.model.large_deflection and w.forces is not None
        return 2 * np.sqrt(own * self._of_relief) + (own if is_large else 0.0)

    def of_work(self, w: Piecewise, v: Piecewise) -> Array | float:
        """Each owned cell's part of the change in ∫ N ∇w · ∇v, for the residual stress."""
        if self._fine.relaxed is None:
            return 0.0
        return 2 * np.sqrt(self._of_stretching(w, v) * self._of_relief)

    def of_forces(self) -> Array:
        """The largest change of the relaxed forces in any direction, at the rule's points."""
        if self._relief_change is None:
            return np.zeros(self._fine.rule.weights.shape)
        xx, yy, xy = np.moveaxis(self._relief_change, 2, 0)
        return np.abs(xx + yy) / 2 + np.sqrt((xx - yy) ** 2 / 4 + xy**2)

    @cached_property
    def _relief_change(self) -> Array | None:
        if self._fine.relaxed is None or self._coarse.relaxed is None:
            return None
        return self._change(self._fine.relaxed, self._coarse.relaxed)

    @cached_property
    def _of_relief(self) -> Array | float:
        if self._relief_change is None:
            return 0.0
        return self._fine.plane.space.energies(self._relief_change)

    def _of_stretching(self, w: Piecewise, v: Piecewise) -> Array:
        def stretch(data: Coefficients) -> Array:
            first = data.rule.slopes(w.polynomials, degree_of(w.polynomials))
            second = first if v is w else data.rule.slopes(v.polynomials, degree_of(v.polynomials))
            return data.plane.space.forces(stretching(first, second) / 2)

        fine, coarse = self._fine, self._coarse
        forces = stretch(fine)
        lower = forces if coarse.rule is fine.rule else stretch(coarse)
        change = self._change(fine.plane.relief(forces), coarse.plane.relief(lower))
        return fine.plane.space.energies(change)

    def _change(self, higher: Array, lower: Array) -> Array:
        """The difference between the two degrees' forces, at the points of the higher's rule."""
        rule, other = self._fine.rule, self._coarse.rule
        if other is not rule:
            lower = rule.sample(*other.fields(lower, other.degree))
        return higher - lower


def mean_stretch(w: Piecewise) -> float:
    """The mean tension that a large deflection adds. Collective."""
    xx, yy = (np.ravel(force(CENTRE)) for force in (w.forces or ())[:2])
    given = sum(np.ravel(force(CENTRE)) for force in w.coefficients.prestress[:2])
    areas = w.cells.areas
    total, area = reduce_all(w.cells.mesh.comm, [((xx + yy - given) * areas).sum(), areas.sum()])
    return max(total / area / 2, 0.0)
