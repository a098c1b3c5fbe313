"""The size effect: a micro-plate is stiffer than classical theory says.

A square silicon plate of side a = 20 µm and thickness 0.5 µm, in SI units, obeys

    D(Δ²w − ι²Δ³w) = q.

Its stiffness is q over the largest deflection. Against that at ι = 0, it grows like (ι/a)² on
most supports. A doubly clamped edge also holds the curvature, ∂nn w = 0, in a layer of width ι,
which stiffens the plate in proportion to ι/a.

    mpirun -n 2 python demo_size_effect.py [--quick]

prints the stiffness against ι for each support, and draws it in demo_size_effect.png.
"""

import argparse

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_rectangle
from matplotlib.figure import Figure

import gekp_fenicsx as gekp

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="use a coarse mesh and few values of ι")
n, steps = (16, 3) if parser.parse_args().quick else (64, 11)

side, pressure = 20e-6, 1e3
iotas = np.linspace(0, 2e-6, steps)
mesh = create_rectangle(MPI.COMM_WORLD, [(0, 0), (side, side)], (n, n))
cases = {
    "doubly clamped": "doubly-clamped",
    "clamped": "clamped",
    "doubly simply supported": "doubly-simply-supported",
    "simply supported": "simply-supported",
    "cantilever, doubly clamped": {lambda x: x[0] < 1e-6 * side: "doubly-clamped"},
}

stiffness = {}
for name, supports in cases.items():
    plate = gekp.Plate(mesh, iota=0, youngs=169e9, poisson=0.3, thickness=0.5e-6, supports=supports)
    # The sweep assembles the plate's matrices once.
    deflections = [plate.with_iota(iota).solve(pressure).max_deflection for iota in iotas]
    stiffness[name] = pressure / np.array(deflections)

if mesh.comm.rank == 0:
    print(f"{'':28}{'Pa/m at ι = 0':>14}   times that, at ι in µm")
    print(f"{'':42}" + "".join(f"{1e6 * iota:7.1f}" for iota in iotas[1:]))
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for name, values in stiffness.items():
        ratios = values / values[0]
        print(f"{name:28}{values[0]:14.4e}" + "".join(f"{ratio:7.3f}" for ratio in ratios[1:]))
        axes.plot(1e6 * iotas, ratios, "o-", label=name, markersize=3)
    axes.set(
        xlabel="ι (µm)", ylabel="stiffness / classical stiffness", title="A 20 µm square plate"
    )
    axes.legend()
    axes.grid(alpha=0.3)
    figure.savefig("demo_size_effect.png", dpi=120)
