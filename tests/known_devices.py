"""Three ordinary devices in µm, MPa and kg, and their values.

This package and NGSolve's Hellan–Herrmann–Johnson method agree on the values, to `good_to`.
"""

from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from random_devices import box, grid, trampoline, with_round_holes, with_square_holes

import gekp_fenicsx as gekp

NITRIDE = {"youngs": 250e3, "poisson": 0.23, "thickness": 0.05, "density": 3100e-18}
NITRIDE |= {"residual_stress": 1000}
GOLD = {"youngs": 79e3, "poisson": 0.42, "thickness": 1.5, "density": 19300e-18}
GOLD |= {"residual_stress": 20}


def lattice(columns=11, rows=13):
    """A membrane with round holes in a triangular lattice, less the one at its middle."""
    pitch, rise = 160, 80 * 3**0.5
    centres = [
        x + 1j * rise * (row - rows // 2)
        for row in range(rows)
        for x in grid(columns - (row - rows // 2) % 2, 1, pitch).real.ravel()
    ]
    frame = box(pitch * (columns + 0.5), rise * (rows + 0.6), ["anchor"] * 4)
    return with_round_holes(frame, [z for z in centres if z], 62)


def switch(columns=16, rows=5):
    """A bridge with square release holes."""
    bridge = box(18 * columns + 32, 18 * rows + 10, ["free", "anchor", "free", "anchor"])
    return with_square_holes(bridge, grid(columns, rows, 18), 8, 8)


class Device(NamedTuple):
    outline: Callable
    film: dict
    #: Its three lowest frequencies, or its centre's deflection under the pressure 1e-4
    values: list
    good_to: float

    def run(self, tolerance, *size, comm=MPI.COMM_WORLD, **options):
        """The result and its values; a size is the columns and the rows of holes."""
        mesh, supports = gekp.read_mesh(self.outline(*size), comm), {"anchor": "clamped"}
        plate = gekp.Plate(mesh, iota=0, supports=supports, element="argyris", **self.film)
        if len(self.values) == 3:
            modes = plate.modes(3, tolerance=tolerance, **options)
            return modes, modes.frequencies
        solution = plate.solve(1e-4, probes=[(0, 0)], tolerance=tolerance, **options)
        return solution, solution.deflection_at([(0, 0)])

    def error(self, values):
        return float(np.abs(np.divide(values, self.values) - 1).max())


DEVICES = {
    "trampoline": Device(
        lambda: trampoline(reach=500, tether=5, pad=50, fillet=20, overhang=5),
        NITRIDE,
        [216023.4, 516332.6, 516332.6],
        1e-6,
    ),
    "lattice": Device(lattice, NITRIDE, [161705.8, 256534.7, 261497.2], 1e-5),
    "switch": Device(switch, GOLD, [0.04436], 3e-4),
}
