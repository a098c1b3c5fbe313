"""PETSc's database of options, and its errors."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import TypeAlias

from petsc4py import PETSc

from gekp_fenicsx.errors import SolverError
from gekp_fenicsx.solvers.mumps_errors import mumps_failure

#: PETSc's options by name, without a prefix
Options: TypeAlias = Mapping[str, str | float | bool | None]

#: The prefix of the solvers that must not depend on the user's options
OWN_PREFIX = "gekp_own_"
#: Options that only report, and so cannot change a result
_REPORTING = re.compile(r"monitor|view|converged_(reason|rate)|_error_|test_jacobian")

#: What the enclosing `petsc_options` blocks have set, by full name. PETSc marks an option as used
#: when anyone reads it, so it cannot be asked.
_SET: dict[str, object] = {}


def option_names(prefix: str | None, families: str | tuple[str, ...] = "") -> list[str]:
    """Return the names in the database that have a prefix, without it. None is marked as used.

    Args:
        prefix: The prefix.
        families: What the names start with, such as ``"eps_"``.
    """
    # Given a prefix, petsc4py takes the name after a flag for the flag's value.
    names, prefix = map(str.lower, PETSc.Options().getAll()), (prefix or "").lower()
    own = (name.removeprefix(prefix) for name in names if name.startswith(prefix))
    return [name for name in own if name.startswith(families)]


def steering_options(prefix: str | None, families: str | tuple[str, ...]) -> list[str]:
    """Return those of the `option_names` that can change a result."""
    return [name for name in option_names(prefix, families) if not _REPORTING.search(name)]


def spelled(prefix: str | None, names: list[str]) -> str:
    """Return a list of options for a message, as they are written on a command line."""
    return ", ".join(f"-{prefix or ''}{name}" for name in names)


@contextlib.contextmanager
def petsc_options(
    prefix: str | None, defaults: Options, overrides: Options | None = None
) -> Iterator[None]:
    """Set options for a block, and turn PETSc's errors in it into `SolverError`.

    What is already in PETSc's database, from ``PETSC_OPTIONS`` say, wins over the defaults
    and loses to the overrides.
    """
    present = option_names(prefix) if defaults or overrides else []
    wanted = {key: value for key, value in defaults.items() if key not in present}
    wanted |= {key.lstrip("-").lower(): value for key, value in (overrides or {}).items()}
    with contextlib.ExitStack() as stack:
        stack.enter_context(petsc_errors())
        for key, value in wanted.items():
            stack.enter_context(_setting(f"{prefix or ''}{key}", value, key in present))
        yield


@contextlib.contextmanager
def _setting(name: str, value: object, is_present: bool) -> Iterator[None]:
    """Set one option for a block. If it has that value already, keep its mark of use."""
    if name in _SET and _SET[name] == value:
        yield
        return
    database, outer = PETSc.Options(), dict(_SET)
    before = database.getString(name, "") if is_present else None
    database.delValue(name)
    database[name] = value
    _SET[name] = value
    try:
        yield
    finally:
        _SET.clear()
        _SET.update(outer)
        if before is None:
            database.delValue(name)
        else:
            database[name] = before


@contextlib.contextmanager
def petsc_errors() -> Iterator[None]:
    """Turn the errors of PETSc and SLEPc in a block into `SolverError`."""
    try:
        yield
    except (PETSc.Error, SystemError) as raised:
        # Python wraps the errors of some builds of slepc4py in a SystemError.
        error = raised if isinstance(raised, PETSc.Error) else raised.__cause__
        if not isinstance(error, PETSc.Error):
            raise
        if error.__cause__ is not None and not isinstance(error.__cause__, PETSc.Error):
            # One of our callbacks raised this.
            raise error.__cause__ from None
        raise _explained(str(error)) from None


def _explained(report: str) -> SolverError:
    """Return the error for PETSc's report, which lists the calls and then the cause."""
    if codes := re.search(r"INFOG\(1\)=(-\d+)(?:.*?INFOG?\(2\)=(-?\d+))?", report):
        return mumps_failure(int(codes[1]), int(codes[2] or 0))
    lines = [line.split("] ", 1)[-1].strip() for line in report.strip().splitlines()]
    causes = [line for line in lines[1:] if line and "() at " not in line]
    cause = causes[-1] if causes else f"{lines[-1].partition(' at ')[0]} cannot be used here"
    return SolverError(f"PETSc failed: {cause}; check the PETSc options")


def reason_name(reasons: type, code: int) -> str:
    """The name of a convergence reason, such as ``DIVERGED_MAX_IT``."""
    names = (name for name in dir(reasons) if name.isupper() and getattr(reasons, name) == code)
    return next(names, str(code))
