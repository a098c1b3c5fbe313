"""Measure the rim of an electrode, along which its field fringes. A tenth or two off will do."""

import numpy as np

from gekp_fenicsx.elements.triangle import EDGE_VERTICES, REFERENCE_VERTICES
from gekp_fenicsx.geometry.cells import Array, Indices, cell_vertices, incident, owned, owned_areas
from gekp_fenicsx.parallel import reduce_all, sum_shared
from gekp_fenicsx.plate.model.electrode import Electrode
from gekp_fenicsx.plate.model.fields import Sites
from gekp_fenicsx.plate.model.supports import KINDS
from gekp_fenicsx.plate.schemes.coefficients import Coefficients

#: The middles of equal parts of a line: where a side is sampled, and where lines cross a cell
_FRACTIONS = (np.arange(24) + 0.5) / 24


def exposed_rim(data: Coefficients, electrode: Electrode) -> tuple[float, float]:
    """Return the length of an electrode's edges and of the free edges over it, and its area.

    Collective.
    """
    mesh, cells = data.mesh, owned(data.mesh, 2)

    def cover(chosen: Indices, points: Array) -> Array:
        """1 over the electrode and 0 elsewhere, at reference ``points[..., axis]``."""
        flat = points.reshape(1, -1, 2)
        values = electrode.region.pressure.at(data.hierarchy, Sites(chosen, flat))
        values = np.broadcast_to(values, (len(chosen), flat.shape[1]))
        return values.reshape(len(chosen), *points.shape[:-1])

    region, areas = electrode.region.moments(data.hierarchy, 0), owned_areas(mesh)
    covered = np.bincount(region.cells, region.sizes, len(cells))
    chords = np.diff(cell_vertices(mesh, cells)[:, EDGE_VERTICES], axis=2)[:, :, 0]
    lengths, sides = np.linalg.norm(chords, axis=2), incident(mesh, 2, 1)[cells]
    starts, ends = REFERENCE_VERTICES[EDGE_VERTICES].swapaxes(0, 1)
    on_sides = starts[:, None] + _FRACTIONS[:, None] * (ends - starts)[:, None]

    # Along the mesh's edges, the cover steps from one cell to the next, or to 0 at a free edge.
    shares = cover(cells, on_sides).mean(axis=2)
    steps = np.maximum(2 * shares - sum_shared(mesh.topology.index_map(1), sides, shares)[sides], 0)
    steps[np.isin(sides, np.intersect1d(data.boundary, data.supported(KINDS)))] = 0

    # Within cells, Crofton's formula holds: a curve's length is π/2 times its crossings with
    # parallel lines, times their spacing, on average over the directions. Those are the sides'.
    (partial,) = np.nonzero((covered > 0) & ~np.isclose(covered / areas, 1))
    to_vertex = REFERENCE_VERTICES[:, None] - on_sides
    lines = on_sides[:, None] + _FRACTIONS[:, None, None] * to_vertex[:, None]
    crossings = np.abs(np.diff(cover(partial, lines))).sum(axis=(2, 3))
    spacings = 2 * areas[partial, None] / lengths[partial] / len(_FRACTIONS)
    within = np.pi / 2 * (crossings * spacings).mean(axis=1)
    rim, area = reduce_all(mesh.comm, [(steps * lengths).sum() + within.sum(), covered.sum()])
    return rim, area
