"""A bilinear form, both as a matrix and as a matrix-free action."""

import functools

from petsc4py import PETSc

import dolfinx.fem.petsc
import numpy as np
import ufl

from gekp_fenicsx.fem.forms import form
from gekp_fenicsx.fem.functions import Function
from gekp_fenicsx.fem.matrices import create_vector, global_indices, petsc_comm
from gekp_fenicsx.fem.spaces import FunctionSpace
from gekp_fenicsx.geometry.cells import owned
from gekp_fenicsx.parallel import mark_shared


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


def _empty_matrix(V: FunctionSpace) -> PETSc.Mat:
    """A matrix with room for cell integrals; counting is much cheaper than a sparsity pattern."""
    index_map, element, comm = V.dofmap.index_map, V.definition, petsc_comm(V.mesh.comm)
    size, dofs = index_map.size_local, V.dofmap.list[: len(owned(V.mesh, 2))]
    # Around a DOF, each cell after the first shares an edge with the one before.
    per_edge = len(element.layout.entity_closure_dofs[1][0])
    counts = per_edge + V.valences[:size] * (element.layout.dim - per_edge)
    is_remote = mark_shared(index_map, dofs[(dofs >= size).any(axis=1)])[:size]
    room = np.minimum(counts, size), np.minimum(counts * is_remote, index_map.size_global - size)

    matrix = PETSc.Mat().create(comm)
    matrix.setSizes([(size, index_map.size_global)] * 2, 1)
    matrix.setType(PETSc.Mat.Type.SBAIJ)
    matrix.setPreallocationNNZ([part.astype(PETSc.IntType) for part in room])
    # Pieces that touch at a vertex need more.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    numbers = PETSc.LGMap().create(global_indices(index_map), comm=comm)
    matrix.setLGMap(numbers, numbers)
    return matrix


class FormOperator:
    """A symmetric form of cell integrals. Each part is compiled and assembled when first used."""

    def __init__(self, bilinear: ufl.Form):
        self._bilinear = bilinear
        self._operand = Function(bilinear.arguments()[1].ufl_function_space())

    @functools.cached_property
    def matrix(self) -> PETSc.Mat:
        """The assembled matrix, stored as its upper triangle."""
        matrix = _empty_matrix(self._operand.function_space)
        dolfinx.fem.petsc.assemble_matrix(matrix, form(self._bilinear))
        matrix.assemble()
        compact = matrix.copy()
        matrix.destroy()
        return compact

    @functools.cached_property
    def _action(self) -> dolfinx.fem.Form:
        return form(ufl.action(self._bilinear, self._operand))

    def __call__(self, x: PETSc.Vec) -> PETSc.Vec:
        """The matrix times a vector, without the matrix.

        Taking x's derivatives first keeps the digits that the matrix's entries have lost.
        """
        assign(self._operand, x)
        return assemble_vector(self._action)
