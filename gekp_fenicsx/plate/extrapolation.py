"""Richardson's extrapolation of second-order results, from a mesh and its uniform refinement."""

from typing import Any

from gekp_fenicsx.fem.functions import Function
from gekp_fenicsx.fem.maps import inject
from gekp_fenicsx.geometry.cells import Indices


def extrapolated(fine: Any, coarse: Any) -> Any:
    """The limit of a number or an array."""
    return fine + (fine - coarse) / 3


def correction(fine: Function, coarse: Function, parents: Indices) -> Function:
    """What takes a function to its limit, on the coarse mesh. Collective.

    Only the old vertices are compared: between them, the coarse function has an error of
    third order, which extrapolation would magnify.
    """
    difference = Function(coarse.function_space)
    on_coarse = inject(fine.x.array, fine.function_space, coarse.function_space, parents)
    difference.x.array[:] = extrapolated(on_coarse, coarse.x.array) - on_coarse
    return difference
