"""The user's PETSc options during an analysis: none is passed over in silence."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from mpi4py import MPI
from petsc4py import PETSc

from gekp_fenicsx.errors import InputError, SolverError, warn
from gekp_fenicsx.solvers.direct import HARMLESS_OPTIONS, LINEAR_OPTIONS
from gekp_fenicsx.solvers.eigen import EIGEN_OPTIONS
from gekp_fenicsx.solvers.newton import IGNORED_BY_NEWTON, NEWTON_OPTIONS
from gekp_fenicsx.solvers.options import (
    OWN_PREFIX,
    Options,
    option_names,
    petsc_options,
    spelled,
    steering_options,
)

#: What the names of the solvers' options start with
_SOLVERS = LINEAR_OPTIONS + NEWTON_OPTIONS + EIGEN_OPTIONS
#: The prefixes of inner solvers whose results nothing checks
_INNER_PREFIXES = (OWN_PREFIX, "gekp_newton_", "gekp_in_plane_")
#: Options of PETSc itself, which it may read only as the process ends
_READ_AT_EXIT = ("options_", "log_", "malloc", "memory_", "objects_", "citations", "mpidump", "nox")

_BY_STEPS = "Newton's method stops by the size of its steps, at a tolerance of its own"
#: The options that PETSc reads and that a plate's solvers then overrule, with the reasons
OVERRULED_BY_PLATES = {
    "ksp_atol": "an absolute tolerance would depend on the units",
    **dict.fromkeys(IGNORED_BY_NEWTON, _BY_STEPS),
}


@dataclass(frozen=True)
class UserOptions:
    """The options of one plate or problem: those given to it, and those in PETSc's database.

    Attributes:
        prefix: Their prefix in the database.
        given: Options without the prefix, which win over the database's.
        overruled: Options that PETSc reads in vain, each with the reason.
        minds_bare_names: Whether a solver's option that lacks the prefix gets a warning too.
    """

    prefix: str
    given: Options
    overruled: Mapping[str, str] = field(default_factory=dict)
    minds_bare_names: bool = False
    #: The full names of those that were used, or warned of. A factor that is kept reads none again.
    _settled: set[str] = field(default_factory=set)

    @contextlib.contextmanager
    def in_force(self) -> Iterator[None]:
        """Put the options into the database for a block, and name them if a solver fails in it."""
        with petsc_options(self.prefix, {}, self.given):
            try:
                yield
            except SolverError as failure:
                suspects = [
                    name for name in steering_options(self.prefix, _SOLVERS) if self._is_read(name)
                ]
                if suspects:
                    failure.args = (f"{failure} (with {spelled(self.prefix, suspects)})",)
                raise
            finally:
                read = filter(self._is_read, option_names(self.prefix))
                self._settled.update(self.prefix + n for n in read if n not in self.overruled)

    @contextlib.contextmanager
    def solving(self, comm: MPI.Comm) -> Iterator[None]:
        """Act as `in_force` does, and then warn of each option that had no effect. Collective."""
        with self.in_force():
            _refuse_inner_options()
            yield
            names = option_names(self.prefix)
        # Some options are read by one rank alone.
        self._settled.update(*comm.allgather(self._settled))
        for name in names:
            if not name.startswith(_READ_AT_EXIT):
                self._warn_once(self.prefix + name, self._why_unused(name))
        if self.prefix and self.minds_bare_names:
            for name in option_names(None, _SOLVERS):
                if not name.startswith(self.prefix.lower()) and not PETSc.Options().used(name):
                    self._warn_once(name, f"here it needs a prefix, as -{self.prefix}{name}")

    def _why_unused(self, name: str) -> str:
        if not self.prefix and name.startswith("gekp_"):
            return f"here it has no prefix, and is -{name.removeprefix('gekp_')}"
        unread = "check its spelling, and that this analysis has such a solver"
        return self.overruled.get(name, unread)

    def _is_read(self, name: str) -> bool:
        return bool(PETSc.Options().used(self.prefix + name))

    def _warn_once(self, name: str, reason: str) -> None:
        if name not in self._settled:
            self._settled.add(name)
            warn(f"the PETSc option -{name} is unused; {reason}")


def _refuse_inner_options() -> None:
    """Raise `InputError` if an option could change the result of an inner solver."""
    for prefix in _INNER_PREFIXES:
        if names := sorted(set(steering_options(prefix, _SOLVERS)) - HARMLESS_OPTIONS):
            raise InputError(
                f"{spelled(prefix, names)} would change an inner solver that must stay exact; "
                "leave that out"
            )
