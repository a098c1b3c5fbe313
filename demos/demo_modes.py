"""Natural frequencies and mode shapes of a micro-cantilever.

With a mass ρt per area, the free vibrations of angular frequency ω solve

    D(Δ²w − ι²Δ³w) = ω² ρt w.

The plate is of silicon, 30 × 20 × 0.5 µm, and is doubly clamped at x = 0. The strain gradient
raises every frequency.

    mpirun -n 2 python demo_modes.py [--quick]

prints the frequencies, and draws the shapes in demo_modes.png.
"""

import argparse

from mpi4py import MPI
from petsc4py import PETSc

from dolfinx.mesh import create_rectangle

import gekp_fenicsx as gekp

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
n = 4 if parser.parse_args().quick else 24

plate = gekp.Plate(
    create_rectangle(MPI.COMM_WORLD, [(0, 0), (30e-6, 20e-6)], (3 * n, 2 * n)),
    iota=1e-6,
    youngs=169e9,
    thickness=0.5e-6,
    density=2330,
    supports={lambda x: x[0] < 1e-12: "doubly-clamped"},
)
modes, classical = plate.modes(6), plate.with_iota(0).modes(6)

PETSc.Sys.Print("mode   ι = 1 µm      ι = 0   (MHz)")
for k, pair in enumerate(zip(modes.frequencies / 1e6, classical.frequencies / 1e6, strict=True), 1):
    PETSc.Sys.Print(f"{k:4} {pair[0]:10.4f} {pair[1]:10.4f}")
gekp.plot("demo_modes.png", modes, title="Micro-cantilever, ι = 1 µm (lengths in m, ω in rad/s)")
