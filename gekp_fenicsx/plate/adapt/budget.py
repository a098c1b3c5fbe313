"""How large a round of the high-order scheme may be, by the user's limit and by the memory."""

from dataclasses import dataclass

from mpi4py import MPI

from gekp_fenicsx.memory import available_bytes, format_bytes
from gekp_fenicsx.plate.adapt.layouts import Layout
from gekp_fenicsx.plate.model.model import Model
from gekp_fenicsx.plate.schemes.high_order.sizes import bytes_per_cell, dofs_per_cell


@dataclass(frozen=True)
class Budget:
    """The limits of a run.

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

    def cells(self, layout: Layout) -> float:
        """About the most cells that both limits allow, at a layout's degrees."""
        return min(
            self.max_dofs / dofs_per_cell(layout.degree + 1), self.memory / self._bytes(layout)
        )

    def settled(self, layout: Layout) -> Layout:
        """A layout that is fit to be cut, unless that takes it beyond the limits."""
        return layout.settled(self.cells(layout))

    def allows(self, layout: Layout) -> bool:
        """Whether the mesh of a layout that is `settled` is within the limits."""
        room = self.cells(layout)
        return layout.least_cells() <= room and len(layout.cut.parents) <= room

    def is_short_of_memory(self, layout: Layout) -> bool:
        """Whether the memory is the tighter limit."""
        return self.cells(layout) < self.max_dofs / dofs_per_cell(layout.degree + 1)

    def lack_of_memory(self, layout: Layout) -> str:
        """What a layout needs, beside what there is."""
        cells = layout.least_cells()
        return (
            f"at least {cells * dofs_per_cell(layout.degree + 1):,.0f} DOFs and "
            f"{format_bytes(cells * self._bytes(layout))} of memory would be needed, and "
            f"{format_bytes(self.memory)} is available"
        )

    def shortfall(self, layout: Layout) -> str:
        """Why a layout is beyond the limits, and the remedy."""
        if self.is_short_of_memory(layout):
            return f"{self.lack_of_memory(layout)}; use more memory, or more nodes"
        return f"more than {self.max_dofs:,} DOFs would be needed; raise max_dofs (--max-dofs)"

    def _bytes(self, layout: Layout) -> float:
        degrees = layout.degree + 1, layout.degree + layout.plane_lead
        return bytes_per_cell(self.model, *degrees, self.is_nonlinear)
