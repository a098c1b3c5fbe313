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
from gekp_fenicsx.fem.forms import form
from gekp_fenicsx.fem.functions import new_function
from gekp_fenicsx.solvers import direct
from gekp_fenicsx.solvers.options import petsc_options as options_set
from gekp_fenicsx.solvers.options import reason_name
from gekp_fenicsx.solvers.refinement import refine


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
    ):
        if not prefix:
            raise InputError("the PETSc options prefix cannot be empty")
        self._u, self._preconditioner, self._matrix_form = u, preconditioner, matrix_form
        self.bcs = list(bcs or [])
        self._spaces = [function.function_space for function in as_list(u)]
        self._A = dolfinx.fem.petsc.create_matrix(matrix_form, kind)
        self._P_mat = preconditioner and dolfinx.fem.petsc.create_matrix(preconditioner, kind)
        is_nest = self._A.getType() == PETSc.Mat.Type.NEST
        tests = dolfinx.fem.extract_function_spaces(vector_form)
        vector_kind = "nest" if is_nest else "mpi" if isinstance(u, Sequence) else None
        self._b, self._x = (dolfinx.fem.petsc.create_vector(tests, vector_kind) for _ in range(2))
        for name in ("A", "P_mat", "b", "x"):
            if (owned := getattr(self, name)) is not None:
                owned.setOptionsPrefix(f"{prefix}{name}_")
        self._conditions = BlockConditions(self._spaces, self.bcs)

    def _read_conditions(self) -> np.ndarray:
        """The prescribed values, after any change to `bcs`."""
        if self._conditions.bcs != list(self.bcs):
            self._conditions = BlockConditions(self._spaces, self.bcs)
        return self._conditions.values()

    def _assemble_matrices(self) -> np.ndarray:
        """Assemble and constrain A and P; return the weights of A's constrained rows."""
        weights = []
        for matrix, forms in ((self._A, self._matrix_form), (self._P_mat, self._preconditioner)):
            if matrix is not None:
                matrix.zeroEntries()
                dolfinx.fem.petsc.assemble_matrix(matrix, forms, bcs=[])
                matrix.assemble()
                weights.append(self._conditions.apply(matrix))
        return weights[0]

    def _residual(self, forms: Any) -> np.ndarray:
        """The owned entries of linear forms, without their part along the constraints."""
        parts = []
        for compiled in as_list(forms):
            vector = dolfinx.fem.assemble_vector(compiled)
            vector.scatter_reverse(dolfinx.la.InsertMode.add)
            parts.append(vector.array[: vector.index_map.size_local * vector.block_size])
        r = np.concatenate(parts)
        return r - self._conditions.joined.fixed_part_transposed(r)

    def _split_fields(self, ksp: PETSc.KSP) -> None:
        if self._A.getType() == PETSc.Mat.Type.NEST and ksp.pc.getType() == "fieldsplit":
            names = [f"{u.name}_{i}" if u.name != "f" else str(i) for i, u in enumerate(self._u)]
            ksp.pc.setFieldSplitIS(*zip(names, self._A.getNestISs()[0], strict=True))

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


def _defaults(options: Mapping[str, Any]) -> Mapping[str, Any]:
    """MUMPS, unless the user has chosen a Krylov method or another preconditioner."""
    factorises = options.get("pc_type", "lu") in ("lu", "cholesky")
    return direct.LU if factorises else {"ksp_atol": 0.0}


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
        spaces = [
            next(block for block in column if block is not None).arguments()[1].ufl_function_space()
            for column in zip(*rows, strict=True)
        ]
        self._iterates = [new_function(V) for V in spaces]
        if u is None:
            u = [new_function(V) for V in spaces] if is_block else new_function(spaces[0])
        self._a, self._L = compiled(a), compiled(L)
        self._actions = [compiled(_action(row, self._iterates)) for row in rows]
        super().__init__(self._a, self._L, compiled(P), u, bcs, kind, petsc_options_prefix)

        self._options = dict(petsc_options or {})
        self._solver = PETSc.KSP().create(self._A.comm)
        self._solver.setOperators(self._A, self._P_mat)
        self._solver.setOptionsPrefix(petsc_options_prefix)
        with options_set(petsc_options_prefix, _defaults(self._options), self._options):
            self._solver.setFromOptions()
        self._split_fields(self._solver)

    def solve(self) -> Any:
        """Assemble and solve, and return `u`.

        Raises:
            SolverError: If the solver fails, or the solution cannot be trusted.
        """
        g, weights = self._read_conditions(), self._assemble_matrices()
        conditions, load = self._conditions, self._residual(self._L)
        constraints = conditions.joined
        direct.set_up(self._solver, {}, self._options)

        def residual(x: np.ndarray) -> PETSc.Vec:
            fixed = constraints.fixed_part(x)
            conditions.assign(x - fixed + g, self._iterates)
            r = self._b.duplicate()
            unmet = constraints.fixed_part_transposed(weights * (g - fixed))
            r.array[:] = load - self._residual(self._actions) + unmet
            return r

        residual(np.zeros_like(g)).copy(self._b)
        tolerance = 1e-11 if self._solver.getType() == "preonly" else self._solver.rtol
        x, _ = refine(
            self._solver, lambda x: residual(x.array_r), self._b, conditions.scales, tolerance
        )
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


def _action(row: Sequence[Any], functions: Sequence[Any]) -> Any:
    """A row of bilinear forms applied to a function for each block."""
    blocks = [(a, u) for a, u in zip(row, functions, strict=True) if isinstance(a, ufl.Form)]
    return sum(ufl.replace(a, {a.arguments()[1]: u}) for a, u in blocks)


class NonlinearProblem(_Problem):
    """The problem F(u; v) = 0, solved by SNES. Collective.

    The arguments are those of `dolfinx.fem.petsc.NonlinearProblem`. The conditions may come
    from `gekp.dirichletbc` and from DOLFINx; they are put on ``u`` before the first step.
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
        super().__init__(self._J, self._F, preconditioner, u, bcs, kind, petsc_options_prefix)
        self._options = dict(petsc_options or {})
        self._solver = PETSc.SNES().create(self._A.comm)
        self._solver.setOptionsPrefix(petsc_options_prefix)
        with options_set(petsc_options_prefix, _defaults(self._options), self._options):
            self._solver.setFromOptions()
        self._split_fields(self._solver.ksp)

    def solve(self) -> Any:
        """Solve from the current `u`, and return it.

        Raises:
            SolverError: If SNES does not converge.
        """
        g, snes = self._read_conditions(), self._solver
        conditions, functions = self._conditions, as_list(self._u)

        def assign(x: np.ndarray) -> None:
            conditions.assign(x - conditions.joined.fixed_part(x) + g, functions)

        def residual(_: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec) -> None:
            assign(x.array_r)
            b.array[:] = self._residual(self._F)

        def jacobian(_: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
            assign(x.array_r)
            self._assemble_matrices()

        assign(conditions.gather(functions))
        self._x.array[:] = conditions.gather(functions)
        snes.setFunction(residual, self._b)
        snes.setJacobian(jacobian, self._A, self._P_mat)
        with options_set(snes.getOptionsPrefix(), {}, self._options):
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
