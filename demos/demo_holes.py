"""A perforated MEMS bridge, from a Gmsh file.

A polysilicon bridge of 200 × 100 × 2 µm, with eight release holes, is doubly clamped at its two
anchors and free elsewhere. Under a pressure q it obeys

    D(Δ²w − ι²Δ³w) = q,    D = Et³/12(1 − ν²).

The mesh is in µm, so forces are in µN and stresses in MPa. Refinement puts its new vertices on
the rounded corners of the holes.

    mpirun -n 2 python demo_holes.py

draws demo_holes.png, and writes demo_holes.xdmf for ParaView.
"""

from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

import gekp_fenicsx as gekp

mesh = gekp.read_mesh(Path(__file__).parent / "meshes" / "perforated_plate.msh", MPI.COMM_WORLD)
plate = gekp.Plate(
    mesh,
    iota=3.0,
    youngs=160e3,
    poisson=0.22,
    thickness=2.0,
    supports={"anchors": "doubly-clamped"},
    refine=1,
)
solution = plate.solve(pressure=0.01)
classical = plate.with_iota(0).solve(pressure=0.01)

# Results are collective: every rank computes them, and PETSc prints them once.
PETSc.Sys.Print(
    f"{solution.cells} cells, {solution.dofs} unknowns\n"
    f"largest deflection  {solution.max_deflection:.4f} µm"
    f" ({classical.max_deflection:.4f} at ι = 0)\n"
    f"stress xx, mid-span {solution.stress_at([100, 50])[0, 0]:.2f} MPa\n"
    f"load                {solution.total_load:.4f} µN\n"
    f"anchors bear        {solution.reactions['anchors']:.4f} µN"
)
gekp.plot("demo_holes.png", solution, title="Perforated bridge under 10 kPa (lengths in µm)")
gekp.write_results("demo_holes.xdmf", solution)
