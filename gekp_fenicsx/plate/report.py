"""What every analysis says about itself."""

import time
from dataclasses import dataclass

from mpi4py import MPI

from gekp_fenicsx.parallel import reduce_all
from gekp_fenicsx.plate.stiffness import Stiffness
from gekp_fenicsx.plate.system import System


@dataclass(frozen=True)
class Step:
    """One round of an adaptive run.

    Attributes:
        cells: The number of cells of its finest mesh.
        dofs: The number of DOFs there.
        values: The quantities asked for: the compliance, then the probes' deflections; or the
            eigenvalues.
        estimated_error: The worst of their relative errors.
        seconds: The time since the run began.
    """

    cells: int
    dofs: int
    values: tuple[float, ...]
    estimated_error: float
    seconds: float


class Report:
    """The size and cost of an analysis, and its accuracy if a tolerance was given.

    Attributes:
        cells: The global number of cells.
        dofs: The global number of DOFs, before supports.
        solver: ``"direct"`` or ``"multigrid"``.
        seconds: The wall time of ``"assembly"`` and ``"solve"``, and the ``"total"``.
        estimated_error: The worst relative error, or ``None`` without a tolerance.
        reached_tolerance: Whether that is within the tolerance, or ``None`` without one.
        steps: The rounds of an adaptive run.
        hint: Advice on an unresolved boundary layer, or ``None``.
    """

    estimated_error: float | None = None
    reached_tolerance: bool | None = None
    steps: tuple[Step, ...] = ()
    hint: str | None = None

    def __init__(self, stiffness: Stiffness, stopwatch: "Stopwatch"):
        self.cells: int = stiffness.plate.mesh.topology.index_map(2).size_global
        self.dofs: int = stiffness.space.V.dofmap.index_map.size_global
        self.solver, self.seconds = stopwatch.system.solver_name, stopwatch.read()


class Stopwatch:
    """Times an analysis on a system."""

    def __init__(self, system: System):
        self.system = system
        self._start, self._assembled = time.perf_counter(), system.assembly_seconds

    def read(self) -> dict[str, float]:
        """The slowest rank's times so far. Collective."""
        local = [self.system.assembly_seconds - self._assembled, time.perf_counter() - self._start]
        assembly, total = reduce_all(self.system.plate.comm, local, MPI.MAX).tolist()
        return {"assembly": assembly, "solve": total - assembly, "total": total}
