"""What a cell of the high-order scheme costs, before anything is assembled."""

from gekp_fenicsx.elements.triangle import jet_size
from gekp_fenicsx.plate.model.model import Model

#: Bytes for each entry of a cell's matrix, with its share of the factor and of the tables. They are
#: for the classical plate, and what the edge terms of ι > 0, an electrode and large deflection add.
#: "memory" in benchmarks/devices.py checks them. They affect no estimate.
_CLASSICAL, _GRADIENT, _ELECTRODE, _STRETCHING = 130, 40, 30, 250
#: The same for the plane problem, for each pair of a cell's nodes
_IN_PLANE = 70


def dofs_per_cell(degree: int) -> float:
    """A cell's share of the DOFs: of half a vertex, of an edge and a half, and its own."""
    return 3 + 1.5 * (2 * degree - 9) + (degree - 4) * (degree - 5) / 2


def bytes_per_cell(model: Model, degree: int, plane_degree: int, is_nonlinear: bool) -> float:
    """A little more than the peak memory that a cell takes in a round, at its higher degrees."""
    per_entry = _CLASSICAL
    if model.iota:
        per_entry += _GRADIENT
    if is_nonlinear:
        per_entry += _STRETCHING if model.large_deflection else _ELECTRODE
    in_plane = _IN_PLANE * jet_size(plane_degree) ** 2 if model.moves_in_plane else 0
    return per_entry * jet_size(degree) ** 2 + in_plane
