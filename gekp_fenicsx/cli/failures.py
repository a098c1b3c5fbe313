"""End a run that has failed with one message, and with no rank left waiting."""

import math
import sys
import time
import traceback
from pathlib import Path

from mpi4py import MPI

from gekp_fenicsx.cli.console import say
from gekp_fenicsx.errors import InputError, SolverError

#: Seconds that a failed rank waits for the others to fail too
_PATIENCE = 2.0


def report_failure(comm: MPI.Comm, error: BaseException) -> int:
    """Print an error once and return the exit status, or abort if only some ranks have failed."""
    status, message = _describe(error)
    together = _all_arrive(comm)
    if together:
        status = comm.bcast(status)
    if comm.rank == 0 or not together:
        if sys.flags.dev_mode:
            traceback.print_exception(error)
        say(f"error: {message}" if together else f"error on rank {comm.rank}: {message}")
    if not together:
        # The launcher drops what it has not yet copied from the rank's stderr.
        time.sleep(0.1)
        MPI.COMM_WORLD.Abort(status)
    return status


def _describe(error: BaseException) -> tuple[int, str]:
    if isinstance(error, InputError):
        return 2, str(error)
    if isinstance(error, SolverError | OSError):
        return 1, str(error)
    if isinstance(error, KeyboardInterrupt):
        return 130, "interrupted"
    if isinstance(error, MemoryError):
        return 1, "out of memory; use a coarser mesh, --solver multigrid, or more nodes"
    place = traceback.extract_tb(error.__traceback__)[-1]
    cause = " ".join(str(error).split())[:300]
    return 1, (
        f"unexpected {type(error).__name__} at {Path(place.filename).name}:{place.lineno} "
        f"({cause}); please report it, with the traceback that PYTHONDEVMODE=1 adds"
    )


def _all_arrive(comm: MPI.Comm) -> bool:
    # Higher ranks wait longer, so that of several that fail, the lowest speaks and ends the rest.
    deadline = time.monotonic() + _PATIENCE + 0.5 * math.log2(1 + comm.rank)
    barrier = comm.Ibarrier()
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True
