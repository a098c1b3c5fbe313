"""Linear, nonlinear and eigenvalue solvers on PETSc and SLEPc."""
