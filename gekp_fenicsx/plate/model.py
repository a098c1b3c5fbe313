"""A plate's data, apart from its mesh and from the size of ι."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.plate.fields import Field
from gekp_fenicsx.plate.material import Material
from gekp_fenicsx.plate.supports import SupportedEdges


@dataclass(frozen=True, eq=False)
class Model:
    """The checked arguments of `Plate`.

    The length scale is a number ι times ``iota_profile``, which is 1 unless it varies. A sweep
    changes only the number.
    """

    material: Material
    iota_profile: Field
    membrane: Sequence[Field] | None
    supports: Sequence[SupportedEdges]
    point_supports: Array
    element: str
    interpolation: str
    solver: str
    petsc_options_prefix: str
    petsc_options: Mapping[str, Any]
