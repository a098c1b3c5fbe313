"""How large a round of the high-order scheme may be, by the user's limit and by the memory."""

from dataclasses import dataclass

from mpi4py import MPI

from gekp_fenicsx.memory import available_bytes, format_bytes
from gekp_fenicsx.plate.model.model import Model
from gekp_fenicsx.plate.schemes.high_order.sizes import bytes_per_cell, dofs_per_cell


@dataclass(frozen=True)
class Budget:
    """The limits of a run. Degrees are the higher of a round's two.

    Attributes:
        model: The plate.
        is_nonlinear: Whether the analysis takes Newton steps.
        max_dofs: The user's limit.
        memory: The bytes that the ranks together could still allocate when the run began.
    """

    model: Model
    is_nonlinear: bool
    max_dofs: int
    memory: int

    @classmethod
    def of(cls, comm: MPI.Comm, model: Model, is_nonlinear: bool, max_dofs: int) -> "Budget":
        """The budget of a run that begins now. Collective."""
        return cls(model, is_nonlinear, max_dofs, available_bytes(comm))

    def cells(self, degree: int) -> float:
        """About the most cells that both limits allow."""
        return min(self.max_dofs / dofs_per_cell(degree), self.memory / self.bytes_per_cell(degree))

    def is_short_of_memory(self, degree: int) -> bool:
        """Whether the memory is the tighter limit."""
        return self.cells(degree) < self.max_dofs / dofs_per_cell(degree)

    def shortfall(self, cells: int, degree: int) -> str:
        """Why a mesh of at least so many cells is beyond the limits."""
        if not self.is_short_of_memory(degree):
            return f"more than {self.max_dofs:,} DOFs would be needed; raise max_dofs (--max-dofs)"
        return (
            f"at least {cells * dofs_per_cell(degree):,.0f} DOFs and "
            f"{format_bytes(cells * self.bytes_per_cell(degree))} of memory would be needed, and "
            f"{format_bytes(self.memory)} is available; use more memory, or more nodes"
        )

    def bytes_per_cell(self, degree: int) -> float:
        """What a cell takes, with both degrees in memory at once."""
        return sum(bytes_per_cell(self.model, k, self.is_nonlinear) for k in (degree, degree - 1))
