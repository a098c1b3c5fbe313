"""Linear and nonlinear variational problems, as in `dolfinx.fem.petsc`.

Unlike DOLFINx's, they factorise with MUMPS unless told otherwise, and a failed solve raises.
"""

from collections.abc import Sequence
from typing import Any

from petsc4py import PETSc

import dolfinx
import numpy as np
import ufl

from gekp_fenicsx.errors import InputError, SolverError, warn
from gekp_fenicsx.fem.blocks import Condition, Forms, MatrixKind, Unknowns, as_list
from gekp_fenicsx.fem.compat import derivative_block
from gekp_fenicsx.fem.forms import form
from gekp_fenicsx.fem.functions import new_function
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.lifetimes import Callback, Destroyable, free_dropped, petsc_comm
from gekp_fenicsx.parallel import any_rank
from gekp_fenicsx.solvers import direct
from gekp_fenicsx.solvers.assembly import Assembly
from gekp_fenicsx.solvers.options import (
    Options,
    petsc_errors,
    reason_name,
    spelled,
    steering_options,
)
from gekp_fenicsx.solvers.options import petsc_options as options_set
from gekp_fenicsx.solvers.refinement import refine
from gekp_fenicsx.solvers.user_options import UserOptions

#: A residual's norm is mostly its rough part, which says little of the error at high order. So
#: Newton's method measures its steps instead, both to damp them and to stop.
_NEWTON: Options = {"snes_rtol": 0.0, "snes_stol": 1e-8, "snes_linesearch_type": "nleqerr"}
#: A run that SNES did not test counts as unfinished if one more step would have this relative size.
_UNFINISHED = 1e-6


class _Problem(Destroyable):
    """What both kinds of problem have."""

    _solver: PETSc.KSP | PETSc.SNES

    def __init__(
        self,
        matrix_form: Forms,
        vector_form: Forms,
        preconditioner: "Forms | None",
        u: Unknowns,
        bcs: Sequence[Condition] | None,
        kind: MatrixKind,
        prefix: str,
        options: Options | None,
    ):
        if not prefix:
            raise InputError("the PETSc options prefix cannot be empty")
        self._prefix, self._options = prefix, dict(options or {})
        self._user_options = UserOptions(prefix, self._options)
        self._u, self._preconditioner, self.bcs = u, preconditioner, list(bcs or [])
        self._assembly = Assembly(matrix_form, vector_form, preconditioner, u, self.bcs, kind)
        self._comm = petsc_comm(self._assembly.comm)
        for name in ("A", "P_mat", "b", "x"):
            if (owned := getattr(self, name)) is not None:
                owned.setOptionsPrefix(f"{prefix}{name}_")

    def destroy(self) -> None:
        """Free the solver, the matrices and the vectors now; `u` stays. Collective."""
        for each in (self._solver, *self._assembly.objects):
            each.destroy()
        free_dropped(self._comm)

    def _option(self, key: str, default: str) -> str:
        return str(self._options.get(key, PETSc.Options(self._prefix).getString(key, default)))

    def _configure(self, solver: PETSc.KSP | PETSc.SNES, ksp: PETSc.KSP, defaults: Options) -> None:
        """Read the options. MUMPS is the default, unless they name another preconditioner."""
        factorises = self._option("pc_type", "lu") in ("lu", "cholesky")
        defaults = {**defaults, **(direct.LU if factorises else {})}
        solver.setOptionsPrefix(self._prefix)
        with self._user_options.in_force(), options_set(self._prefix, defaults):
            solver.setFromOptions()
        if ksp.pc.getType() == "fieldsplit" and isinstance(self._u, Sequence):
            names = [f"{u.name}_{i}" if u.name != "f" else str(i) for i, u in enumerate(self._u)]
            fields = self._assembly.conditions.fields(self.A)
            ksp.pc.setFieldSplitIS(*zip(names, fields, strict=True))

    @property
    def A(self) -> PETSc.Mat:
        """The matrix, with the boundary conditions applied."""
        return self._assembly.A

    @property
    def P_mat(self) -> PETSc.Mat | None:
        """The preconditioner's matrix, if it has its own form."""
        return self._assembly.P

    @property
    def preconditioner(self) -> "Forms | None":
        """The preconditioner's compiled form, if any."""
        return self._preconditioner

    @property
    def b(self) -> PETSc.Vec:
        """The right-hand side, or the residual."""
        return self._assembly.b

    @property
    def x(self) -> PETSc.Vec:
        """The solution's DOFs."""
        return self._assembly.x

    @property
    def u(self) -> Unknowns:
        """The solution: a function, or one for each block."""
        return self._u


class LinearProblem(_Problem):
    """The problem a(u, v) = L(v). Collective.

    The arguments are those of `dolfinx.fem.petsc.LinearProblem`. The conditions may come from
    `gekp.dirichletbc` and from DOLFINx. The solution is refined against the action of ``a``.
    """

    def __init__(
        self,
        a: Forms,
        L: Forms,
        *,
        petsc_options_prefix: str = "gekp_linear_",
        bcs: Sequence[Condition] | None = None,
        u: Unknowns | None = None,
        P: "Forms | None" = None,
        kind: MatrixKind = None,
        petsc_options: Options | None = None,
        form_compiler_options: dict[str, Any] | None = None,
        jit_options: dict[str, Any] | None = None,
        entity_maps: Sequence[dolfinx.mesh.EntityMap] | None = None,
    ):
        def compiled(forms: object) -> Forms:
            return form(forms, np.float64, form_compiler_options, jit_options, None, entity_maps)

        is_block = isinstance(a, Sequence)
        rows: list[list[ufl.Form | None]] = list(map(as_list, as_list(a)))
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
        self._solver.setOperators(self.A, self.P_mat)
        self._configure(self._solver, self._solver, {})

    def solve(self) -> Unknowns:
        """Assemble and solve, and return `u`.

        Raises:
            SolverError: If the solver fails, or the solution cannot be trusted.
        """
        # Inner solvers read their options only when they are first used.
        with self._user_options.solving(self._comm):
            return self._solve()

    def _solve(self) -> Unknowns:
        assembly = self._assembly
        g, weights = assembly.start(self.bcs), assembly.assemble_matrices()
        conditions, load = assembly.conditions, assembly.residual(as_list(self._L))
        constraints = conditions.joined
        direct.forget_failure(self._solver)
        direct.set_up(self._solver, {}, {})

        def residual(x: Array) -> PETSc.Vec:
            fixed = constraints.fixed_part(x)
            conditions.assign(x - fixed + g, self._iterates)
            r = self.b.duplicate()
            unmet = constraints.fixed_part_transposed(weights * (g - fixed))
            r.array[:] = load - assembly.residual(self._actions) + unmet
            return r

        residual(np.zeros_like(g)).copy(self.b)
        tolerance = 1e-11 if self._solver.getType() == "preonly" else self._solver.rtol
        scales = conditions.scales(weights)
        x, *_ = refine(self._solver, lambda x: residual(x.array_r), self.b, scales, tolerance)
        x.copy(self.x)
        conditions.assign(x.array_r - constraints.fixed_part(x.array_r) + g, as_list(self._u))
        return self._u

    @property
    def a(self) -> Forms:
        """The compiled bilinear form."""
        return self._a

    @property
    def L(self) -> Forms:
        """The compiled linear form."""
        return self._L

    @property
    def solver(self) -> PETSc.KSP:
        """The linear solver."""
        return self._solver


def _trial_space(column: Sequence[ufl.Form | None]) -> dolfinx.fem.FunctionSpace:
    blocks = [block for block in column if block is not None]
    if not blocks or not all(
        isinstance(a, ufl.BaseForm) and len(a.arguments()) == 2 for a in blocks
    ):
        raise InputError("a must be a bilinear UFL form, not yet compiled, or rows of them")
    return blocks[0].arguments()[1].ufl_function_space()


def _action(a: ufl.Form | None, u: dolfinx.fem.Function) -> ufl.Form | None:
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
        F: Forms,
        u: Unknowns,
        *,
        petsc_options_prefix: str = "gekp_nonlinear_",
        bcs: Sequence[Condition] | None = None,
        J: "Forms | None" = None,
        P: "Forms | None" = None,
        kind: MatrixKind = None,
        petsc_options: Options | None = None,
        form_compiler_options: dict[str, Any] | None = None,
        jit_options: dict[str, Any] | None = None,
        entity_maps: Sequence[dolfinx.mesh.EntityMap] | None = None,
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

    def solve(self) -> Unknowns:
        """Solve from the current `u`, and return it.

        Raises:
            SolverError: If SNES does not converge.
        """
        with self._user_options.solving(self._comm):
            return self._solve()

    def _solve(self) -> Unknowns:
        assembly, forms, snes = self._assembly, as_list(self._F), self._solver
        g = assembly.start(self.bcs)
        conditions, functions = assembly.conditions, as_list(self._u)

        def assign(x: Array) -> None:
            conditions.assign(x - conditions.joined.fixed_part(x) + g, functions)

        def residual(_: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec) -> None:
            assign(x.array_r)
            b.array[:] = assembly.residual(forms)

        def jacobian(_: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
            assign(x.array_r)
            assembly.assemble_matrices()

        assign(conditions.gather(functions))
        self.x.array[:] = start = conditions.gather(functions)
        direct.forget_failure(snes.ksp)
        snes.setFunction(Callback(residual), self.b)
        snes.setJacobian(Callback(jacobian), self.A, self.P_mat)
        with petsc_errors():
            snes.solve(None, self.x)
        # After an overflow, a further attempt could not start from the last iterate.
        assign(start if any_rank(self._comm, ~np.isfinite(self.x.array_r)) else self.x.array_r)
        # A step that is all round-off can fail any line search, and yet is small enough to stop at.
        has_stalled = snes.getConvergedReason() == PETSc.SNES.ConvergedReason.DIVERGED_LINE_SEARCH
        if has_stalled and snes.getSolutionUpdate().norm() <= snes.stol * self.x.norm():
            snes.setConvergedReason(PETSc.SNES.ConvergedReason.CONVERGED_SNORM_RELATIVE)
        if (reason := snes.getConvergedReason()) <= 0:
            if reason == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
                direct.require_factorised(snes.ksp)
            raise SolverError(
                f"SNES stopped with {reason_name(PETSc.SNES.ConvergedReason, reason)} after "
                f"{snes.getIterationNumber()} steps; try a closer start or smaller load steps"
            )
        if reason == PETSc.SNES.ConvergedReason.CONVERGED_ITS:
            self._note_if_unfinished()
        return self._u

    def _note_if_unfinished(self) -> None:
        """Warn if SNES took a fixed number of steps, and F is not yet zero."""
        snes, step = self._solver, self.x.duplicate()
        with petsc_errors():
            snes.computeFunction(self.x, self.b)
            has_tangent = snes.getLinearSolveIterations() > 0
            if has_tangent:
                snes.ksp.solve(self.b, step)
        if not has_tangent or not step.norm() <= _UNFINISHED * self.x.norm():
            names = spelled(self._prefix, steering_options(self._prefix, "snes_"))
            warn(
                f"with {names}, SNES stopped after {snes.getIterationNumber()} steps and made no "
                "test of convergence; the result may not solve the nonlinear problem"
            )
        step.destroy()

    @property
    def F(self) -> Forms:
        """The compiled residual."""
        return self._F

    @property
    def J(self) -> Forms:
        """The compiled Jacobian."""
        return self._J

    @property
    def solver(self) -> PETSc.SNES:
        """The nonlinear solver."""
        return self._solver
