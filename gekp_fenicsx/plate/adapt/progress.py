"""Tell the user how a run to a tolerance is getting on."""

import logging
import math
import time

from mpi4py import MPI

logger = logging.getLogger("gekp_fenicsx.progress")

#: A run counts as long after this many seconds, or from a solve with this many DOFs, which takes
#: about as long.
_LONG_SECONDS, _LONG_DOFS = 10.0, 200_000


class Progress:
    """The size and the estimate of each step, in the log.

    Those of a long run are logged as warnings, on rank 0, so that Python prints them even where
    no log was set up.
    """

    def __init__(self, comm: MPI.Comm):
        self._comm, self._start, self._is_large = comm, time.perf_counter(), False

    def seconds(self) -> float:
        """The slowest rank's time since the run began. Collective."""
        return self._comm.allreduce(time.perf_counter() - self._start, MPI.MAX)

    def solving(self, cells: int, dofs: int) -> None:
        """Announce a solve, before it is assembled."""
        self._is_large |= dofs >= _LONG_DOFS
        self._log(f"solving on {cells:,} cells, with about {float(f'{dofs:.2g}'):,.0f} DOFs")

    def solved(self, step: int, dofs: int, error: float) -> None:
        """Report a step, if it has an estimate."""
        if math.isfinite(error):
            self._log(f"step {step}: {dofs} DOFs, estimated error {error:.1e}")

    def _log(self, message: str) -> None:
        is_long = self._is_large or time.perf_counter() - self._start > _LONG_SECONDS
        logger.log(logging.WARNING if is_long and self._comm.rank == 0 else logging.INFO, message)
