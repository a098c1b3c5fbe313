"""The edges across which a deflection's derivatives may jump."""

import numpy as np

from gekp_fenicsx.elements.triangle import REFERENCE_MIDPOINTS
from gekp_fenicsx.geometry.cells import Indices, boundary_edges, incident, owned
from gekp_fenicsx.parallel import sum_shared
from gekp_fenicsx.plate.fields import interpolated
from gekp_fenicsx.plate.stiffness import Stiffness

#: A relative change in stiffness across an edge that makes it a joint between materials
_JOINT = 0.02


def joints(stiffness: Stiffness) -> Indices:
    """The local edges between materials. Collective."""
    mesh = stiffness.plate.mesh
    cells = owned(mesh, 2)
    found: list[Indices] = [np.zeros(0, dtype=np.int32)]
    for values in (stiffness.rigidity, stiffness.plate.gradient_rigidity):
        D = interpolated(values, cells, REFERENCE_MIDPOINTS[None])
        if D.ndim:
            edges, powers = incident(mesh, 2, 1)[cells], D[..., None] ** np.arange(3)
            sides, total, squares = sum_shared(mesh.topology.index_map(1), edges, powers).T
            found.append(np.flatnonzero(sides * squares - total**2 > (_JOINT * total / 2) ** 2))
    return np.concatenate(found)


def layer_edges(stiffness: Stiffness) -> Indices:
    """The local edges where ι > 0 forbids the classical plate's ∂nn w, or its jump. Collective."""
    boundary, found = boundary_edges(stiffness.plate.mesh), [joints(stiffness)]
    for bc in stiffness.space.bcs:
        if 2 in bc.orders:
            found.append(bc.facets)
        elif 1 in bc.orders:
            found.append(np.setdiff1d(bc.facets, boundary))
    return np.concatenate(found)
