"""Load DOLFINx before anything needs it, and look after the process while libraries run."""

import atexit
import contextlib
import ctypes
import os
import signal
import sys
import threading
from collections.abc import Iterator

_REMEDY = (
    "Use conda-forge's build, as environment.yml in this package's checkout does; or Spack's, or "
    "the official Docker image. On Linux x86_64 with Python 3.12 or later, the extra `wheels` adds "
    "a third party's build (pip install '.[wheels]' in the checkout)."
)
#: The libraries that take their ranks from MPICH's launcher, and cannot from Open MPI's
_MPICH_FAMILY = ("MPICH", "Intel MPI", "MVAPICH")


def require_dolfinx() -> None:
    """Import DOLFINx 0.11 with PETSc, or say how to get it."""
    if not _is_command():
        _import_dolfinx()
        return
    # The command imports the package before its main() can catch or redirect anything.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        with stdout_to_stderr() if "--json" in sys.argv else contextlib.nullcontext():
            _import_dolfinx()
    except ImportError as error:
        sys.exit(f"gekp: error: {error}")


def _is_command() -> bool:
    if sys.argv[:1] == ["-m"]:
        # Python is still looking for the module, whose name precedes the arguments.
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "gekp_fenicsx"
    return bool(sys.argv) and os.path.basename(sys.argv[0]) == "gekp"


def _start_mpi() -> str | None:
    """Start MPI; or return a message, if the job's launcher belongs to another MPI."""
    import mpi4py

    # MPICH aborts as it starts under Open MPI's launcher, so it is asked for its name first.
    is_under_open_mpi = "OMPI_COMM_WORLD_SIZE" in os.environ
    is_put_off = is_under_open_mpi and "mpi4py.MPI" not in sys.modules and mpi4py.rc.initialize
    if is_put_off:
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    vendor = MPI.get_vendor()[0]
    remedy = f"use the mpirun that came with this Python's {vendor}, as ./run does"
    if is_put_off and vendor.startswith(_MPICH_FAMILY):
        return f"the launcher is Open MPI's, and cannot start ranks of {vendor}; {remedy}"
    if is_put_off:
        MPI.Init_thread()
    # Slurm sets this too, and may be asked to start separate runs.
    ranks = "1" if "SLURM_STEP_ID" in os.environ else os.environ.get("PMI_SIZE", "1")
    if ranks != "1" and MPI.Is_initialized() and MPI.COMM_WORLD.size == 1:
        return (
            f"the launcher belongs to another MPI, such as MPICH, so each of its {ranks} ranks "
            f"would solve the whole plate alone; {remedy}"
        )
    return None


def _import_dolfinx() -> None:
    arguments = sys.argv
    # DOLFINx hands the arguments to C++, which takes only UTF-8.
    sys.argv = [word.encode(errors="replace").decode() for word in arguments]
    try:
        # The wheels' libraries find MPI only if it is loaded first.
        launcher = _start_mpi()
        if launcher is None:
            from petsc4py import PETSc

            import dolfinx
    except (ImportError, RuntimeError) as error:
        # mpi4py raises RuntimeError if there is no MPI library, and PETSc if it cannot start.
        cause = str(error).partition("\n")[0]
        if hasattr(error, "ierr"):
            raise ImportError(f"PETSc cannot start ({cause}); check PETSC_OPTIONS") from error
        raise ImportError(
            f"gekp_fenicsx needs DOLFINx 0.11 with PETSc ({cause}). {_REMEDY}"
        ) from None
    finally:
        sys.argv = arguments
    if launcher is not None:
        raise ImportError(launcher)
    if not dolfinx.__version__.startswith("0.11."):
        raise ImportError(f"gekp_fenicsx needs DOLFINx 0.11, not {dolfinx.__version__}. {_REMEDY}")
    if (scalar := PETSc.ScalarType.__name__) != "float64":
        kind = "complex" if "complex" in scalar else "not in double precision"
        raise ImportError(
            f"gekp_fenicsx needs a PETSc in real double precision, and this one is {kind} "
            f"({scalar}). With conda, ask for 'petsc=*=real*'; in the official Docker image, run "
            "'source dolfinx-real-mode'."
        )

    from gekp_fenicsx.ending import abort_if_failed_alone

    # Registered after petsc4py's clean-up, this runs before it.
    atexit.register(abort_if_failed_alone)


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Send to stderr what a block prints, in Python, C or Fortran."""
    if sys.stdout is None or sys.stderr is None:
        yield
        return
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(original, 1)
        os.close(original)


def restore_signals() -> None:
    """Take back from PETSc the signals that it would report as crashes, though they are none."""
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGPIPE, signal.SIGTERM, signal.SIGHUP):
            # Python remembers its own handlers, and knows nothing of PETSc's.
            if (handler := signal.getsignal(number)) is not None:
                signal.signal(number, handler)


@contextlib.contextmanager
def on_interrupt(*, unwind: bool) -> Iterator[None]:
    """Choose what Ctrl-C does in a block, unless the program has chosen otherwise.

    Args:
        unwind: Raise KeyboardInterrupt, which waits for a library call to return. If false,
            end the process at once.
    """
    usual, before = (signal.SIG_DFL, signal.default_int_handler), signal.getsignal(signal.SIGINT)
    if before not in usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, usual[unwind])
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
