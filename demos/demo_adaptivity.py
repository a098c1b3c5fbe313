"""Refinement to a tolerance, beside uniform refinement, on Morley's rhombus.

The rhombus has sides of 1 and angles of 30°, and is simply supported under a unit pressure,
with D = 1 and ι = 0. Its moments are singular at the obtuse corners, like r^(−0.8), so on
uniform meshes the error of the centre deflection, 0.408e-3, falls only like h^0.4.

    mpirun -n 2 python demo_adaptivity.py [--quick]

prints both errors, and draws them and the adapted mesh in demo_adaptivity.png.
"""

import argparse

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from dolfinx.mesh import create_unit_square
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

import gekp_fenicsx as gekp

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="ask for less accuracy")
tolerance, levels = (5e-2, 5) if parser.parse_args().quick else (1e-2, 7)

comm, exact = MPI.COMM_WORLD, 0.408e-3
sides = np.array([[-1, 0], [np.cos(np.pi / 6), np.sin(np.pi / 6)]])
mesh = create_unit_square(comm, 4, 4)
mesh.geometry.x[:, :2] = mesh.geometry.x[:, :2] @ sides
centre = [sides.sum(axis=0) / 2]

plate = gekp.Plate(mesh, iota=0, supports="simply-supported")
solution = plate.solve(1.0, probes=centre, tolerance=tolerance)
adaptive = [(s.dofs, abs(s.values[1] / exact - 1), s.estimated_error) for s in solution.steps]

uniform = []
for refine in range(1, levels):
    result = gekp.Plate(mesh, iota=0, supports="simply-supported", refine=refine).solve(1.0)
    uniform.append((result.dofs, abs(result.deflection_at(centre)[0] / exact - 1)))

PETSc.Sys.Print("mesh           DOFs     error  estimate")
for name, rows in (("uniform", uniform), ("adaptive", adaptive)):
    for k, (dofs, *errors) in enumerate(rows, 1):
        PETSc.Sys.Print(f"{name:9}{k:<2}{dofs:8}" + "".join(f"{error:10.2e}" for error in errors))

geometry, owned = solution.mesh.geometry, solution.mesh.topology.index_map(2).size_local
triangles = comm.gather(geometry.x[geometry.dofmaps[0][:owned], :2])
if comm.rank == 0:
    figure = Figure(figsize=(9, 7.5), layout="constrained")
    top, bottom = figure.subplots(2, height_ratios=[2, 3])
    top.add_collection(PolyCollection(np.concatenate(triangles), fc="none", ec="k", lw=0.1))
    top.autoscale()
    top.set(aspect="equal", xlabel="x", ylabel="y", title=f"{solution.cells:,} adapted cells")
    dofs, errors, estimates = np.transpose(adaptive)
    bottom.loglog(*np.transpose(uniform), "s-", label="uniform")
    bottom.loglog(dofs, errors, "o-", label="adaptive")
    bottom.loglog(dofs, estimates, "C1:", label="its estimate")
    bottom.set(xlabel="DOFs", ylabel="relative error of the centre deflection")
    bottom.grid(alpha=0.3)
    bottom.legend()
    figure.savefig("demo_adaptivity.png", dpi=130)
