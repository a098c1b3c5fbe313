"""What a cell of the high-order scheme costs, before anything is assembled."""

from gekp_fenicsx.elements.triangle import jet_size
from gekp_fenicsx.plate.model.model import Model

#: Bytes for each entry of a cell's matrix, with its share of the factor and of the tables. They
#: are for the classical plate, and what the edge terms of ι > 0, the plane problem, an electrode
#: and large deflection add. See "memory" in benchmarks/devices.py; they affect no estimate.
_CLASSICAL, _GRADIENT, _IN_PLANE, _ELECTRODE, _STRETCHING = 60, 110, 70, 30, 400


def dofs_per_cell(degree: int) -> float:
    """A cell's share of the DOFs: of half a vertex, of an edge and a half, and its own."""
    return 3 + 1.5 * (2 * degree - 9) + (degree - 4) * (degree - 5) / 2


def bytes_per_cell(model: Model, degree: int, is_nonlinear: bool) -> float:
    """A little more than the peak memory that a cell takes in one solve."""
    per_entry = _CLASSICAL
    if model.iota:
        per_entry += _GRADIENT
    if model.moves_in_plane:
        per_entry += _IN_PLANE
    if is_nonlinear:
        per_entry += _STRETCHING if model.large_deflection else _ELECTRODE
    return per_entry * jet_size(degree) ** 2
