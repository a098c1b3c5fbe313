"""Linear and nonlinear variational problems, as in `dolfinx.fem.petsc`.

Unlike DOLFINx's, they factorise with MUMPS unless told otherwise, and a failed solve raises.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from petsc4py import PETSc

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx.fem.forms import derivative_block

from gekp_fenicsx.errors import InputError, SolverError
from gekp_fenicsx.fem.blocks import BlockConditions, as_list
from gekp_fenicsx.fem.compat import cpp
from gekp_fenicsx.fem.forms import form
from gekp_fenicsx.fem.functions import new_function
from gekp_fenicsx.fem.matrices import petsc_comm
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.solvers import direct
from gekp_fenicsx.solvers.options import petsc_options as options_set
from gekp_fenicsx.solvers.options import reason_name
from gekp_fenicsx.solvers.refinement import refine

#: A residual's norm is mostly its rough part, which says little of the error at high order. So
#: Newton's method measures its steps instead, both to damp them and to stop.
_NEWTON = {"snes_rtol": 0.0, "snes_stol": 1e-8, "snes_linesearch_type": "nleqerr"}


class _Problem:
    """The matrices, vectors and assembly that both kinds of problem need."""

    def __init__(
        self,
        matrix_form: Any,
        vector_form: Any,
        preconditioner: Any,
        u: Any,
        bcs: Sequence[Any] | None,
        kind: Any,
        prefix: str,
        options: Mapping[str, Any] | None,
    ):
        if not prefix:
            raise InputError("the PETSc options prefix cannot be empty")
        self._prefix, self._options = prefix, dict(options or {})
        self._u, self._preconditioner, self._matrix_form = u, preconditioner, matrix_form
        self.bcs = list(bcs or [])
        self._spaces = [function.function_space for function in as_list(u)]
        _require_square(matrix_form, vector_form, self._spaces)
        self._conditions = BlockConditions(self._spaces, self.bcs)
        self._comm = petsc_comm(self._spaces[0].mesh.comm)

        self._A = dolfinx.fem.petsc.create_matrix(matrix_form, kind)
        self._P_mat = preconditioner and dolfinx.fem.petsc.create_matrix(preconditioner, kind)
        is_nest, is_block = self._A.getType() == PETSc.Mat.Type.NEST, isinstance(u, Sequence)
        layout = (self._spaces, "nest" if is_nest else "mpi") if is_block else (self._spaces[0],)
        self._b, self._x = (dolfinx.fem.petsc.create_vector(*layout) for _ in range(2))
        for name in ("A", "P_mat", "b", "x"):
            if (owned := getattr(self, name)) is not None:
                owned.setOptionsPrefix(f"{prefix}{name}_")
        if is_nest:
            # A KSP that is set up before it sees b takes its work vectors from the matrices.
            for matrix in filter(None, (self._A, self._P_mat)):
                matrix.setNestVecType(PETSc.Vec.Type.NEST)

    def _option(self, key: str, default: str) -> str:
        return self._options.get(key, PETSc.Options(self._prefix).getString(key, default))

    def _configure(self, solver: Any, ksp: PETSc.KSP, defaults: Mapping[str, Any]) -> None:
        """Read the options. MUMPS is the default, unless they name another preconditioner."""
        factorises = self._option("pc_type", "lu") in ("lu", "cholesky")
        defaults = {**defaults, **(direct.LU if factorises else {})}
        solver.setOptionsPrefix(self._prefix)
        with options_set(self._prefix, defaults, self._options):
            solver.setFromOptions()
        if ksp.pc.getType() == "fieldsplit" and isinstance(self._u, Sequence):
            names = [f"{u.name}_{i}" if u.name != "f" else str(i) for i, u in enumerate(self._u)]
            fields = self._conditions.fields(self._A)
            ksp.pc.setFieldSplitIS(*zip(names, fields, strict=True))

    def _read_conditions(self) -> Array:
        """The prescribed values, after any change to `bcs` or to the mesh."""
        if not self._conditions.describes(self.bcs):
            self._conditions = BlockConditions(self._spaces, self.bcs)
        return self._conditions.values()

    def _assemble_matrices(self) -> Array:
        """Assemble and constrain A and P; return the weights of A's constrained rows."""
        weights = []
        for matrix, forms in ((self._A, self._matrix_form), (self._P_mat, self._preconditioner)):
            if matrix is not None:
                matrix.zeroEntries()
                dolfinx.fem.petsc.assemble_matrix(matrix, forms, bcs=[])
                matrix.assemble()
                weights.append(self._conditions.apply(matrix))
        return weights[0]

    def _residual(self, rows: Sequence[Any]) -> Array:
        """The owned entries of each block's linear forms, less their part on the constraints."""
        parts = []
        for V, forms in zip(self._spaces, rows, strict=True):
            vector = dolfinx.la.vector(V.dofmap.index_map, V.dofmap.index_map_bs)
            for compiled in filter(None, as_list(forms)):
                dolfinx.fem.assemble_vector(vector.array, compiled)
            vector.scatter_reverse(dolfinx.la.InsertMode.add)
            parts.append(vector.array[: vector.index_map.size_local * vector.block_size])
        r = np.concatenate(parts)
        return r - self._conditions.joined.fixed_part_transposed(r)

    @property
    def A(self) -> PETSc.Mat:
        """The matrix, with the boundary conditions applied."""
        return self._A

    @property
    def P_mat(self) -> PETSc.Mat | None:
        """The preconditioner's matrix, if it has its own form."""
        return self._P_mat

    @property
    def preconditioner(self) -> Any:
        """The preconditioner's compiled form, if any."""
        return self._preconditioner

    @property
    def b(self) -> PETSc.Vec:
        """The right-hand side, or the residual."""
        return self._b

    @property
    def x(self) -> PETSc.Vec:
        """The solution's DOFs."""
        return self._x

    @property
    def u(self) -> Any:
        """The solution: a function, or one for each block."""
        return self._u


def _require_square(matrix_form: Any, vector_form: Any, spaces: Sequence[Any]) -> None:
    """Refuse forms whose blocks are not on the solution's spaces, in their order."""
    rows, loads = [as_list(row) for row in as_list(matrix_form)], as_list(vector_form)
    if {len(rows), len(loads), *map(len, rows)} != {len(spaces)}:
        raise InputError("the forms must have one row and one column of blocks for each unknown")
    blocks = [(rows[i][j], (i, j)) for i, j in np.ndindex(len(spaces), len(spaces))]
    for block, places in blocks + [(load, (i,)) for i, load in enumerate(loads)]:
        if block is not None and block.function_spaces != [cpp(spaces[k]) for k in places]:
            raise InputError(
                "test functions, trial functions and unknowns must be from the same spaces, "
                "in the same order"
            )


class LinearProblem(_Problem):
    """The problem a(u, v) = L(v). Collective.

    The arguments are those of `dolfinx.fem.petsc.LinearProblem`. The conditions may come from
    `gekp.dirichletbc` and from DOLFINx. The solution is refined against the action of ``a``.
    """

    def __init__(
        self,
        a: Any,
        L: Any,
        *,
        petsc_options_prefix: str = "gekp_linear_",
        bcs: Sequence[Any] | None = None,
        u: Any = None,
        P: Any = None,
        kind: Any = None,
        petsc_options: Mapping[str, Any] | None = None,
        form_compiler_options: dict[str, Any] | None = None,
        jit_options: dict[str, Any] | None = None,
        entity_maps: Sequence[Any] | None = None,
    ):
        def compiled(forms: Any) -> Any:
            return form(forms, np.float64, form_compiler_options, jit_options, None, entity_maps)

        is_block = isinstance(a, Sequence)
        rows = a if is_block else [[a]]
        spaces = [_trial_space(column) for column in zip(*rows, strict=True)]
        self._iterates = [new_function(V) for V in spaces]
        if u is None:
            u = list(map(new_function, spaces)) if is_block else new_function(spaces[0])
        self._a, self._L = compiled(a), compiled(L)
        super().__init__(
            self._a, self._L, compiled(P), u, bcs, kind, petsc_options_prefix, petsc_options
        )
        self._actions = compiled([map(_action, row, self._iterates) for row in rows])
        self._solver = PETSc.KSP().create(self._comm)
        self._solver.setOperators(self._A, self._P_mat)
        self._configure(self._solver, self._solver, {})

    def solve(self) -> Any:
        """Assemble and solve, and return `u`.

        Raises:
            SolverError: If the solver fails, or the solution cannot be trusted.
        """
        g, weights = self._read_conditions(), self._assemble_matrices()
        conditions, load = self._conditions, self._residual(as_list(self._L))
        constraints = conditions.joined
        direct.set_up(self._solver, {}, self._options)

        def residual(x: Array) -> PETSc.Vec:
            fixed = constraints.fixed_part(x)
            conditions.assign(x - fixed + g, self._iterates)
            r = self._b.duplicate()
            unmet = constraints.fixed_part_transposed(weights * (g - fixed))
            r.array[:] = load - self._residual(self._actions) + unmet
            return r

        residual(np.zeros_like(g)).copy(self._b)
        tolerance = 1e-11 if self._solver.getType() == "preonly" else self._solver.rtol
        scales = conditions.scales(weights)
        # Inner solvers read their options only when they are first used.
        with options_set(self._prefix, {}, self._options):
            x, _ = refine(self._solver, lambda x: residual(x.array_r), self._b, scales, tolerance)
        x.copy(self._x)
        conditions.assign(x.array_r - constraints.fixed_part(x.array_r) + g, as_list(self._u))
        return self._u

    @property
    def a(self) -> Any:
        """The compiled bilinear form."""
        return self._a

    @property
    def L(self) -> Any:
        """The compiled linear form."""
        return self._L

    @property
    def solver(self) -> PETSc.KSP:
        """The linear solver."""
        return self._solver


def _trial_space(column: Sequence[Any]) -> dolfinx.fem.FunctionSpace:
    blocks = [block for block in column if block is not None]
    if not blocks or not all(
        isinstance(a, ufl.BaseForm) and len(a.arguments()) == 2 for a in blocks
    ):
        raise InputError("a must be a bilinear UFL form, not yet compiled, or rows of them")
    return blocks[0].arguments()[1].ufl_function_space()


def _action(a: Any, u: dolfinx.fem.Function) -> ufl.Form | None:
    """A block applied to a function, unless it is zero."""
    if not isinstance(a, ufl.Form):
        return None
    action = ufl.replace(a, {a.arguments()[1]: u})
    return None if action.empty() else action


class NonlinearProblem(_Problem):
    """The problem F(u; v) = 0, solved by SNES. Collective.

    The arguments are those of `dolfinx.fem.petsc.NonlinearProblem`. The conditions may come
    from `gekp.dirichletbc` and from DOLFINx; they are put on ``u`` before the first step.
    By default, Newton's method stops at a relative step of 1e-8, whatever the residual.
    """

    def __init__(
        self,
        F: Any,
        u: Any,
        *,
        petsc_options_prefix: str = "gekp_nonlinear_",
        bcs: Sequence[Any] | None = None,
        J: Any = None,
        P: Any = None,
        kind: Any = None,
        petsc_options: Mapping[str, Any] | None = None,
        form_compiler_options: dict[str, Any] | None = None,
        jit_options: dict[str, Any] | None = None,
        entity_maps: Sequence[Any] | None = None,
    ):
        self._F, self._J, preconditioner = (
            form(forms, np.float64, form_compiler_options, jit_options, None, entity_maps)
            for forms in (F, derivative_block(F, u) if J is None else J, P)
        )
        super().__init__(
            self._J, self._F, preconditioner, u, bcs, kind, petsc_options_prefix, petsc_options
        )
        self._solver = PETSc.SNES().create(self._comm)
        is_newton = self._option("snes_type", "newtonls") == "newtonls"
        self._configure(self._solver, self._solver.ksp, _NEWTON if is_newton else {})

    def solve(self) -> Any:
        """Solve from the current `u`, and return it.

        Raises:
            SolverError: If SNES does not converge.
        """
        g, snes = self._read_conditions(), self._solver
        conditions, functions = self._conditions, as_list(self._u)

        def assign(x: Array) -> None:
            conditions.assign(x - conditions.joined.fixed_part(x) + g, functions)

        def residual(_: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec) -> None:
            assign(x.array_r)
            b.array[:] = self._residual(as_list(self._F))

        def jacobian(_: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
            assign(x.array_r)
            self._assemble_matrices()

        assign(conditions.gather(functions))
        self._x.array[:] = conditions.gather(functions)
        snes.setFunction(residual, self._b)
        snes.setJacobian(jacobian, self._A, self._P_mat)
        with options_set(self._prefix, {}, self._options):
            snes.solve(None, self._x)
        assign(self._x.array_r)
        if (reason := snes.getConvergedReason()) <= 0:
            raise SolverError(
                f"SNES stopped with {reason_name(PETSc.SNES.ConvergedReason, reason)} after "
                f"{snes.getIterationNumber()} steps; try a closer start or smaller load steps"
            )
        return self._u

    @property
    def F(self) -> Any:
        """The compiled residual."""
        return self._F

    @property
    def J(self) -> Any:
        """The compiled Jacobian."""
        return self._J

    @property
    def solver(self) -> PETSc.SNES:
        """The nonlinear solver."""
        return self._solver
