"""The largest deflection, moment and stress, and where theory makes moments infinite."""

import math
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from gekp_fenicsx.geometry.cells import (
    Array,
    Indices,
    cell_count,
    cell_vertices,
    diameter,
    owned,
    to_physical_points,
)
from gekp_fenicsx.parallel import any_rank, gather_rows, reduce_all
from gekp_fenicsx.plate.model.fields import Sites
from gekp_fenicsx.plate.results.fields import (
    Evaluator,
    evaluator,
    lattice,
    on_true_cells,
    principal,
)
from gekp_fenicsx.plate.schemes.coefficients import CENTRE, Coefficients
from gekp_fenicsx.plate.schemes.protocol import Deflection
from gekp_fenicsx.plate.schemes.tips import find_tips

#: The first look takes at most this many points, and leaves each rank this many cells.
_POINTS, _CANDIDATES = 3_000_000, 2000
#: Each further look is three times closer, and so about nine times more accurate.
_ZOOMS = 9
_STENCIL = np.mgrid[-3:4, -3:4].reshape(2, -1).T / 3


@dataclass(frozen=True)
class Peak:
    """The value of largest size that a field takes.

    Attributes:
        value: It, with its sign.
        x: Where it is.
        y: Likewise.
        bounded: False if theory makes it infinite. The value then grows with every refinement.
    """

    value: float
    x: float
    y: float
    bounded: bool


def measure(name: str, deflection: Deflection, *, rough: bool = False) -> Evaluator:
    """A scalar field; for ``"moment"``, the principal moment."""
    evaluate = evaluator(name, deflection, rough=rough)
    return (lambda *where: principal(evaluate(*where))) if name == "moment" else evaluate


def _near_the_top(comm: MPI.Comm, sizes: Array, margin: float) -> Indices:
    """The places of the sizes that are within some share of the largest on any rank."""
    least = (1 - margin) * comm.allreduce(sizes.max(initial=0), MPI.MAX)
    order = np.argsort(-sizes)[:_CANDIDATES]
    return order[sizes[order] >= least]


def _candidates(name: str, deflection: Deflection) -> Indices:
    """The owned cells that may hold the peak of a `measure`, after a first look. Collective."""
    hierarchy = deflection.coefficients.hierarchy
    mesh, cells = hierarchy.mesh, owned(hierarchy.mesh, 2)
    evaluate = measure(name, deflection, rough=True)
    if name == "deflection" and deflection.is_tailored:
        # Between a few points, a smooth deflection rises by less than they differ.
        values = np.abs(on_true_cells(hierarchy, evaluate, cells, lattice(3)))
        least = mesh.comm.allreduce(values.max(initial=0), MPI.MAX)
        bounds = values.max(axis=1) + np.ptp(values, axis=1)
        order = np.argsort(-bounds)[:_CANDIDATES]
        return cells[order[bounds[order] >= 0.95 * least]]
    steps = min(2 * deflection.subdivisions, max(math.isqrt(2 * _POINTS // cell_count(mesh)), 1))
    sizes = np.abs(on_true_cells(hierarchy, evaluate, cells, lattice(steps))).max(axis=1)
    return cells[_near_the_top(mesh.comm, sizes, 0.5)]


def search(name: str, deflection: Deflection) -> tuple[float, float, float]:
    """The `measure` of largest size within the cells, and its x and y. Collective."""
    hierarchy = deflection.coefficients.hierarchy
    mesh, steps = hierarchy.mesh, 2 * deflection.subdivisions
    cells, evaluate = _candidates(name, deflection), measure(name, deflection)
    trials = np.broadcast_to(points := lattice(steps), (len(cells), *points.shape))
    values = on_true_cells(hierarchy, evaluate, cells, points)
    for zoom in range(_ZOOMS + 1):
        kept = _near_the_top(mesh.comm, np.abs(values).max(axis=1), 0.2 / 5**zoom)
        best = np.abs(values[kept]).argmax(axis=1)
        cells, centres, values = cells[kept], trials[kept, best, None], values[kept, best]
        if zoom < _ZOOMS:
            trials = (centres + _STENCIL / (steps * 3**zoom)).clip(0)
            trials /= np.maximum(trials.sum(axis=2, keepdims=True), 1)
            values = evaluate(cells, hierarchy.bends.place(cells, trials)[0])
    x = to_physical_points(cell_vertices(mesh, cells), hierarchy.bends.place(cells, centres)[0])
    found = gather_rows(mesh.comm, np.column_stack([values, x[:, 0]]))
    # Of equal peaks, the same one is given on any number of ranks.
    peak = _extreme(MPI.COMM_SELF, found[:, 0])
    found = found[np.abs(found[:, 0] - peak) <= 1e-9 * abs(peak)]
    first = np.lexsort(np.rint(1e3 * found[:, 1:] / diameter(mesh)).T)[0]
    return peak, float(found[first, 1]), float(found[first, 2])


def largest_deflection(deflection: Deflection) -> float:
    """The value of largest size: at a vertex, unless the vertices show too little. Collective."""
    if deflection.is_tailored:
        return search("deflection", deflection)[0]
    z, V = deflection.z, deflection.z.function_space
    peak = _extreme(V.mesh.comm, z.x.array[V.vertex_dofs[:, 0]])
    if abs(_extreme(V.mesh.comm, z.x.array * V.dof_scales)) > 2 * abs(peak):
        inside = _extreme(V.mesh.comm, z.jets(owned(V.mesh, 2), lattice(8)[None], 0))
        return inside if abs(inside) > 2 * abs(peak) else peak
    return peak


def amplitude(deflection: Deflection) -> float:
    """About the size of `largest_deflection`, at less cost. Collective."""
    if not deflection.is_tailored:
        return abs(largest_deflection(deflection))
    mesh = deflection.coefficients.mesh
    return abs(_extreme(mesh.comm, deflection.jets(owned(mesh, 2), lattice(4)[None], 0)))


def _extreme(comm: MPI.Comm, values: Array) -> float:
    """The value of largest size; of two that differ only in sign, the positive one."""
    high, low = reduce_all(comm, [values.max(initial=0), -values.min(initial=0)], MPI.MAX)
    return float(high if high >= low * (1 - 1e-9) else -low)


def infinite_moments(data: Coefficients, forces: Array) -> Array:
    """The points where theory makes the moments infinite, which it does only at ι = 0. Collective.

    Args:
        data: The plate.
        forces: The points at which a force acts on it.
    """
    size = diameter(data.mesh)
    if not any_rank(data.mesh.comm, data.layer_width(CENTRE) < 1e-14 * size):
        return np.zeros((0, 2))
    tips, points = find_tips(data), forces
    found = data.hierarchy.locate(points, "point load")
    widths = data.layer_width(Sites(found.cell, found.reference[:, None]))
    points = points[found.average(np.ravel(widths) + np.zeros(len(found.cell))) < 1e-14 * size]
    # A force at a free corner only twists it.
    gaps = np.linalg.norm(points[:, None] - tips.points[tips.is_free], axis=2)
    inner = points[gaps.min(axis=1, initial=np.inf) > 1e-6 * size]
    corners = np.flatnonzero((tips.widths == 0) & (tips.powers < 2))
    return np.vstack([inner, tips.points[corners[np.argsort(tips.powers[corners], kind="stable")]]])


def infinite_forces(data: Coefficients) -> Array:
    """The corners where theory makes the membrane forces infinite, at any ι. Collective."""
    if not data.is_stretched_unevenly:
        return np.zeros((0, 2))
    tips = find_tips(data)
    return tips.points[tips.plane_powers < 2]
