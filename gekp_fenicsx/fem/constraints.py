"""Impose linear constraints N x = g on PETSc systems, where N is a projector.

With Π = I − N and D the diagonal of A, the constrained matrix is ΠᵀAΠ + NᵀDN. It keeps A's
size, symmetry and scaling, and if N is diagonal it is A with some rows and columns zeroed.
"""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from scipy import sparse

from gekp_fenicsx.fem.matrices import (
    create_vector,
    from_rows,
    galerkin,
    in_global_columns,
    stored_as,
    to_rows,
)
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.parallel import any_rank, reduce_all


class Constraints:
    """A projector N on a distributed vector. Collective.

    Args:
        comm: The communicator.
        projector: This rank's diagonal block of N, a SciPy array.
        functionals: Further constraints eᵀx = 0, a column each. They are meant to be few.
        scales: With functionals, the factors that give all DOFs one unit.

    Attributes:
        functional_count: How many of the functionals are independent of the rest.
        is_free: Whether the projector leaves each owned DOF some freedom.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        projector: sparse.csr_array,
        functionals: PETSc.Mat | None = None,
        scales: Array | None = None,
    ):
        self._comm, self._block, self.functionals = comm, projector, functionals
        size, self._transposed = projector.shape[0], projector.T
        self._columns = self._directions = self._reduced = sparse.csr_array((size, 0))
        self._rows = in_global_columns(comm, projector)
        self.functional_count = 0
        if functionals is not None and scales is not None:
            self._add_functionals(to_rows(functionals), scales)
        self._start = sum(comm.allgather(size)[: comm.rank])
        self._fixed = np.flatnonzero(projector.diagonal())
        self.is_free = projector.diagonal() < 0.99
        self._is_diagonal = not self.functional_count and not any_rank(
            comm, projector.count_nonzero() > len(self._fixed)
        )

    def _add_functionals(self, functionals: sparse.csr_array, scales: Array) -> None:
        """Extend N along the smallest changes that the other constraints allow."""
        comm, N = self._comm, self._block
        reduced = functionals - N.T @ functionals
        directions = sparse.diags_array(scales**-2.0) @ reduced
        directions = directions - N @ directions
        spectrum, axes = np.linalg.eigh(reduce_all(comm, (reduced.T @ directions).toarray()))
        independent = spectrum > 1e-12
        inverse = axes[:, independent] / spectrum[independent] @ axes[:, independent].T
        inverse[np.abs(inverse) < 1e-15 * np.abs(inverse).max()] = 0
        self.functional_count = int(independent.sum())
        self._columns, self._reduced = functionals, reduced
        self._directions = directions @ sparse.csr_array(inverse)
        # Only nonzeros travel, in coordinate form: a dozen for each functional.
        self._rows = (
            self._rows + self._directions @ sparse.vstack(comm.allgather(reduced.tocoo())).T
        )

    def _sum(self, columns: sparse.csr_array, x: Array) -> Array:
        return reduce_all(self._comm, columns.T @ x) if columns.shape[1] else np.zeros(0)

    def fixed_part(self, x: Array) -> Array:
        """N x, for this rank's entries."""
        return self._block @ x + self._directions @ self._sum(self._reduced, x)

    def fixed_part_transposed(self, r: Array) -> Array:
        """Nᵀ r, for this rank's entries."""
        return self._transposed @ r + self._reduced @ self.multipliers(r)

    def multipliers(self, r: Array) -> Array:
        """The force along each functional in a residual, on every rank."""
        return self._sum(self._directions, r)

    def without_multipliers(self, r: Array) -> Array:
        """A residual less the forces along the functionals."""
        return r - self._columns @ self.multipliers(r)

    def lift(self, g: Array) -> Array:
        """Turn values that meet the projector's constraints into values that meet them all."""
        return g - self._directions @ self._sum(self._columns, g)

    def free_projector(self) -> PETSc.Mat:
        """Π as a matrix."""
        identity = sparse.eye_array(*self._rows.shape, k=self._start, format="csr")
        return from_rows(self._comm, identity - self._rows, self._rows.shape[0])

    def restrict(self, A: PETSc.Mat, columns: "Constraints | None" = None) -> PETSc.Mat:
        """ΠᵀAΠ, which may be A itself, changed in place.

        An off-diagonal block also takes the constraints of its ``columns``.
        """
        right = columns or self
        if self._is_diagonal and right._is_diagonal:
            rows = self._free_mask()
            A.diagonalScale(rows, right._free_mask() if columns else rows)
            return A
        if columns is None:
            return galerkin(
                stored_as(A, "aij") if "sbaij" in A.getType() else A, self.free_projector()
            )
        return self.free_projector().transposeMatMult(A.matMult(columns.free_projector()))

    def restrict_map(self, M: PETSc.Mat, source: "Constraints") -> PETSc.Mat:
        """Π M Π, the map from the source's free DOFs to these. M may be changed in place."""
        if self._is_diagonal and source._is_diagonal:
            return self.restrict(M, source)
        return self.free_projector().matMult(M.matMult(source.free_projector())).copy()

    def _free_mask(self) -> PETSc.Vec:
        return create_vector(self._comm, 1 - self._block.diagonal())

    def apply(self, A: PETSc.Mat) -> tuple[PETSc.Mat, Array]:
        """ΠᵀAΠ + NᵀDN, which may be A itself, changed in place; and D."""
        diagonal = A.getDiagonal()
        weights = np.abs(diagonal.array_r)
        weights[weights == 0] = 1
        if not self._is_diagonal and not self.functional_count and "sbaij" in A.getType():
            return self._corrected(A, weights), weights
        A = self.restrict(A)
        if self._is_diagonal:
            diagonal.array[self._fixed] = weights[self._fixed]
            A.setDiagonal(diagonal)
        else:
            scaled = sparse.diags_array(np.sqrt(weights)) @ self._rows
            root = from_rows(self._comm, scaled, len(weights))
            A.axpy(1.0, root.transposeMatMult(root), PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        return A, weights

    def _corrected(self, A: PETSc.Mat, weights: Array) -> PETSc.Mat:
        """The same for an upper triangle, in place, as N mixes only DOFs with like neighbours."""
        N, own = self._block, slice(self._start, self._start + len(weights))
        A.setOption(PETSc.Mat.Option.GETROW_UPPERTRIANGULAR, True)
        # A is U + Uᵀ, and likewise the change in A.
        U = to_rows(A)
        halves = in_global_columns(self._comm, sparse.diags_array(A.getDiagonal().array_r / 2))
        whole = sparse.vstack(self._comm.allgather(self._rows.tocoo()), format="csr")
        right = U @ whole - halves @ whole
        left = sparse.csr_array(N.T)
        change = left @ right - left @ U + left @ halves - right
        change += left @ sparse.diags_array(weights / 2) @ self._rows
        mirrored = in_global_columns(self._comm, change[:, own].T)
        upper = sparse.triu(change + mirrored, self._start, format="csr")
        indices = (each.astype(PETSc.IntType) for each in (upper.indptr, upper.indices))
        A.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        A.setValuesCSR(*indices, upper.data, addv=True)
        A.assemble()
        return A
