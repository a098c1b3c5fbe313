"""Gradient-elastic Kirchhoff plates in FEniCSx."""

from mpi4py import MPI  # noqa: F401
