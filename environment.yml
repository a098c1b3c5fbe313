# FEniCS's own build of DOLFINx, and the package's other compiled dependencies. ./run makes this
# environment by itself. To make it by hand:
#
#   micromamba create -f environment.yml && micromamba activate gekp && pip install ".[cad]"
name: gekp
channels:
  - conda-forge
dependencies:
  - python>=3.12
  # It brings a C compiler, for the forms. Its PETSc has MUMPS.
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - slepc4py
  # Open MPI works too: write openmpi here.
  - mpich
  # The solver may otherwise take BLIS, which is slow on the small matrices of cells.
  - libblas=*=*openblas
  - numpy>=2.0.1
  - scipy>=1.13
  - h5py>=3.11
  - matplotlib-base>=3.8.4
  - shapely>=2.1
  - pip
