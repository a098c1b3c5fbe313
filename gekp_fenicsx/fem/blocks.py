"""Boundary conditions on a system of one or more spaces, ours and standard ones."""

from collections.abc import Sequence
from typing import Any

from petsc4py import PETSc

import dolfinx
import numpy as np
from scipy import sparse

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.fem.compat import cpp
from gekp_fenicsx.fem.conditions import DirichletBC, EdgeConstraints
from gekp_fenicsx.fem.constraints import Constraints
from gekp_fenicsx.fem.spaces import FunctionSpace
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.parallel import any_rank


def as_list(blocks: Any) -> list[Any]:
    """The blocks of a list, or the one block of a single form, function or space."""
    return list(blocks) if isinstance(blocks, Sequence) else [blocks]


class _SpaceConditions:
    """The conditions on one space, as a projector on its owned DOFs."""

    def __init__(self, V: dolfinx.fem.FunctionSpace, bcs: Sequence[Any]):
        index_map, width = V.dofmap.index_map, V.dofmap.index_map_bs
        self.size, self._ghosts = index_map.size_local * width, index_map.num_ghosts * width
        ours = [bc for bc in bcs if isinstance(bc, DirichletBC) and bc.function_space is V]
        self._plain = [
            bc
            for bc in bcs
            if not isinstance(bc, DirichletBC) and cpp(V).contains(bc.function_space)
        ]
        self.count = len(ours) + len(self._plain)
        self._edges = EdgeConstraints(V, ours) if ours else None
        self.scales = (
            V.dof_scales[: self.size] if isinstance(V, FunctionSpace) else np.ones(self.size)
        )

        listed = np.zeros(self.size)
        for bc in self._plain:
            dofs, owned = bc.dof_indices()
            listed[dofs[:owned]] = 1
        N = self._edges.projector if self._edges else sparse.csr_array((self.size, self.size))
        if any_rank(V.mesh.comm, listed * (N.diagonal() % 1)):
            raise InputError(
                "a DOLFINx condition fixes a slope that a slanted edge also constrains"
            )
        self.projector = N + sparse.diags_array(listed * (1 - N.diagonal()), format="csr")

    def values(self) -> Array:
        g = np.zeros(self.size + self._ghosts)
        if self._edges:
            g[: self.size] = self._edges.values()
        for bc in self._plain:
            bc.set(g)
        return g[: self.size]


class BlockConditions:
    """Conditions on vectors that hold each space's owned DOFs in turn. Collective.

    Attributes:
        bcs: The conditions.
        joined: Their projector on the whole vector.
        scales: The factors that give a space's DOFs one unit.
    """

    def __init__(self, spaces: Sequence[dolfinx.fem.FunctionSpace], bcs: Sequence[Any]):
        self.bcs, self._comm = list(bcs), spaces[0].mesh.comm
        self._blocks = [_SpaceConditions(V, bcs) for V in spaces]
        if sum(block.count for block in self._blocks) < len(bcs):
            raise InputError(
                "a boundary condition is on a space that the problem does not solve for"
            )
        projectors = [block.projector for block in self._blocks]
        self.joined = Constraints(self._comm, sparse.csr_array(sparse.block_diag(projectors)))
        self.scales = np.concatenate([block.scales for block in self._blocks])

    def values(self) -> Array:
        """The prescribed values, as the conditions' data now give them."""
        return np.concatenate([block.values() for block in self._blocks])

    def gather(self, functions: Sequence[dolfinx.fem.Function]) -> Array:
        """The functions' owned DOFs as one vector."""
        pairs = zip(functions, self._blocks, strict=True)
        return np.concatenate([u.x.array[: block.size] for u, block in pairs])

    def assign(self, x: Array, functions: Sequence[dolfinx.fem.Function]) -> None:
        """Set the functions from one vector."""
        ends = np.cumsum([block.size for block in self._blocks])
        for function, part in zip(functions, np.split(x, ends[:-1]), strict=True):
            function.x.array[: len(part)] = part
            function.x.scatter_forward()

    def apply(self, A: PETSc.Mat) -> Array:
        """Constrain an assembled matrix in place, and return D; see `Constraints`."""
        if A.getType() != PETSc.Mat.Type.NEST:
            return _constrain(A, self.joined)
        each = [Constraints(self._comm, block.projector) for block in self._blocks]
        weights = [np.ones(block.size) for block in self._blocks]
        for i, j in np.ndindex(len(each), len(each)):
            block = A.getNestSubMatrix(i, j)
            if block and i == j:
                weights[i] = _constrain(block, each[i])
            elif block:
                _overwrite(block, each[i].restrict(block, each[j]))
            elif i == j and self._blocks[i].count:
                raise InputError(f"block ({i}, {i}) has conditions, so it cannot be None")
        A.assemble()
        return np.concatenate(weights)


def _constrain(A: PETSc.Mat, constraints: Constraints) -> Array:
    constrained, weights = constraints.apply(A)
    _overwrite(A, constrained)
    return weights


def _overwrite(A: PETSc.Mat, result: PETSc.Mat) -> None:
    if result is not A:
        A.zeroEntries()
        A.axpy(1.0, result, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        result.destroy()
