"""A clamped von Kármán beam on Hermite elements, which shares nothing with the package.

A strip with ν = 0 is such a beam. Inner supports hold it in both directions, so each span has its
own axial force. States are found by trust regions that are small beside the distance between two.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import CubicHermiteSpline
from scipy.linalg import eigh
from scipy.optimize import minimize


class Beam:
    def __init__(self, length, youngs, thickness, stress, spans=1, cells=24):
        nodes = np.linspace(0, length, spans * cells + 1)
        points, weights = legendre.leggauss(5)
        h = nodes[1]
        self.x = (nodes[:-1, None] + h * (points + 1) / 2).ravel()
        self.weights = np.tile(h * weights / 2, spans * cells)
        dofs = np.eye(2 * len(nodes))
        dofs = np.delete(dofs, [1, -1, *range(0, len(dofs), 2 * cells)], axis=1)
        self.basis = CubicHermiteSpline(nodes, dofs[0::2], dofs[1::2] / h)
        self.values, slopes, curvatures = (self.basis(self.x, order) for order in range(3))
        self.bending = youngs * thickness**3 / 12 * self._gram(curvatures)
        span = self.x * spans // length
        self.geometric = [self._gram(slopes, span == k) for k in range(spans)]
        self.force, self.axial = stress * thickness, youngs * thickness * spans / length
        self.scale = np.abs(self.bending).max() * 1e-6

    def _gram(self, table, factors=1.0):
        return table.T @ (table * (self.weights * factors)[:, None])

    def _potential(self, c, pressure, pull, gap):
        """The energy, its gradient and its Hessian; the electrode pulls with pull / (1 − w/g)²."""
        w = self.values @ c
        clearance = np.maximum(1 - w / gap, 1e-2)
        energy = c @ self.bending @ c / 2 - self.weights @ (pressure * w + pull * gap / clearance)
        load = self.values.T @ (self.weights * (pressure + pull / clearance**2))
        gradient = self.bending @ c - load
        hessian = self.bending - self._gram(self.values, 2 * pull / gap / clearance**3)
        for G in self.geometric:
            stretch = c @ G @ c / 2
            N = self.force + self.axial * stretch
            energy += (self.force + N) * stretch / 2
            gradient += N * G @ c
            hessian += N * G + self.axial * np.outer(G @ c, G @ c)
        return energy / self.scale, gradient / self.scale, hessian / self.scale

    def settle(self, c, pressure, pull=0.0, gap=1e9):
        """The stable state downhill from c; None if the beam hits the electrode."""

        def stop(intermediate_result):
            if (self.values @ intermediate_result.x).max() > 0.95 * gap:
                raise StopIteration

        found = minimize(
            lambda c: self._potential(c, pressure, pull, gap)[:2],
            c,
            method="trust-exact",
            jac=True,
            hess=lambda c: self._potential(c, pressure, pull, gap)[2],
            callback=stop,
            options={"initial_trust_radius": 0.1, "max_trust_radius": 0.5, "gtol": 1e-9},
        )
        c = found.x
        if (self.values @ c).max() > 0.95 * gap:
            return None
        # Symmetry can leave it on a saddle.
        spectrum, axes = np.linalg.eigh(self._potential(c, pressure, pull, gap)[2])
        return c if spectrum[0] > 0 else self.settle(c + 0.1 * axes[:, 0], pressure, pull, gap)

    def loaded(self, pressure, steps=40):
        """The state under a pressure, a function of x, that rises from zero in equal steps."""
        # It starts a little way along its first buckling mode, with the load.
        mode = eigh(sum(self.geometric), self.bending)[1][:, -1]
        w = self.values @ mode
        c = 0.3 * mode / np.abs(w).max() * np.sign(self.weights @ (w * pressure(self.x)))
        for share in [1e-3, *np.linspace(0, 1, steps + 1)[1:]]:
            c = self.settle(c, share * pressure(self.x))
        return c

    def jumps(self, c, pressure, gap, step):
        """The pulls at which the beam snaps through, and at last the one at which it pulls in."""
        found, pull, longest = [], 0.0, step
        while True:
            new = self.settle(c, pressure, pull + step, gap)
            if new is not None and np.abs(self.values @ (new - c)).max() < 0.05 * gap:
                c, pull = new, pull + step
            elif step > 1e-6 * pull:
                step /= 4
            elif new is None:
                return [*found, pull]
            else:
                found.append(pull)
                c, pull, step = new, pull + step, longest
