"""Buckling of a rectangular plate under compression and under shear.

In-plane forces λN, with tension positive, buckle the plate when

    D(Δ²w − ι²Δ³w) = λ N : ∇²w

has a solution w ≠ 0. The plate is 2 × 1 and doubly simply supported, with D = 1. Under
N_xx = −1 its modes are sin(px) sin(qy), with p = mπ/2 and q = nπ, so that

    λ = k⁴(1 + ι²k²)/p²,    k² = p² + q².

Shear has no closed form.

    mpirun -n 2 python demo_buckling.py [--quick]

prints the load factors, and draws the shapes under shear in demo_buckling.png.
"""

import argparse

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from dolfinx.mesh import create_rectangle

import gekp_fenicsx as gekp

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
n = 12 if parser.parse_args().quick else 48

iota, count = 0.05, 4
mesh = create_rectangle(MPI.COMM_WORLD, [(0, 0), (2, 1)], (2 * n, n))
compressed, sheared = (
    gekp.Plate(mesh, iota=iota, supports="doubly-simply-supported", membrane=forces).buckle(count)
    for forces in [(-1, 0, 0), (0, 0, 1)]
)

p, q = np.meshgrid(np.pi / 2 * np.arange(1, 10), np.pi * np.arange(1, 10))
k2 = p**2 + q**2
exact = np.sort(k2**2 * (1 + iota**2 * k2) / p**2, axis=None)[:count]

PETSc.Sys.Print("mode  compression       exact       shear")
for k, row in enumerate(zip(compressed.load_factors, exact, sheared.load_factors, strict=True), 1):
    PETSc.Sys.Print(f"{k:4} " + "".join(f"{factor:12.4f}" for factor in row))
gekp.plot("demo_buckling.png", sheared, title="Buckling under shear, ι = 0.05")
