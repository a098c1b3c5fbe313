"""A bilinear form, both as a matrix and as a matrix-free action."""

import functools

from petsc4py import PETSc

import dolfinx.fem.petsc
import ufl

from gekp_fenicsx.fem.forms import form
from gekp_fenicsx.fem.functions import Function
from gekp_fenicsx.fem.matrices import create_vector
from gekp_fenicsx.fem.spaces import FunctionSpace


def assemble_vector(linear: dolfinx.fem.Form) -> PETSc.Vec:
    """The owned entries of a compiled linear form. Collective."""
    vector = dolfinx.fem.assemble_vector(linear)
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    return create_vector(linear.mesh.comm, vector.array[: vector.index_map.size_local])


def assign(function: dolfinx.fem.Function, vector: PETSc.Vec) -> None:
    """Set a function's DOFs, ghosts included. Collective."""
    function.x.array[: vector.getLocalSize()] = vector.array_r
    function.x.scatter_forward()


def as_function(V: FunctionSpace, vector: PETSc.Vec, name: str | None = None) -> Function:
    """A new function with these DOFs. Collective."""
    function = Function(V, name=name)
    assign(function, vector)
    return function


class FormOperator:
    """A bilinear form on one space. Each part is compiled and assembled when first used."""

    def __init__(self, bilinear: ufl.Form):
        self._bilinear = bilinear
        self._operand = Function(bilinear.arguments()[1].ufl_function_space())

    @functools.cached_property
    def matrix(self) -> PETSc.Mat:
        """The assembled matrix."""
        matrix = dolfinx.fem.petsc.assemble_matrix(form(self._bilinear))
        matrix.assemble()
        return matrix

    @functools.cached_property
    def _action(self) -> dolfinx.fem.Form:
        return form(ufl.action(self._bilinear, self._operand))

    def __call__(self, x: PETSc.Vec) -> PETSc.Vec:
        """The matrix times a vector, without the matrix.

        Taking x's derivatives first keeps the digits that the matrix's entries have lost.
        """
        assign(self._operand, x)
        return assemble_vector(self._action)
