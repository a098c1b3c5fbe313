"""Refine a mesh where an error is largest, by as much as the error's rate calls for."""

from mpi4py import MPI

import numpy as np

from gekp_fenicsx.geometry.cells import Array, incident, owned_areas
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.parallel import any_rank, reduce_all

#: A rate is not trusted further than this.
_MOST_HALVINGS = 2


def mark(comm: MPI.Comm, errors: Array, ratios: Array, share: float, most_cells: float) -> Array:
    """How often to halve each cell's width, so that the new cells' errors are alike. Collective.

    Args:
        comm: The mesh's communicator.
        errors: The error in each owned cell.
        ratios: The factor by which halving each cell cuts its error.
        share: The share of the total error that should be left.
        most_cells: Leave more error rather than go beyond this many cells.
    """
    largest = comm.allreduce(errors.max(initial=0), MPI.MAX)
    errors = errors / largest if largest > 0 else np.ones_like(errors)
    total, chosen = comm.allreduce(errors.sum()), np.where(errors > 0.97, 1.0, 0.0)
    # Thresholds on a fixed ladder keep round-off from parting cells that are alike.
    for threshold in 0.97 * 0.8 ** np.arange(200):
        excess = np.log(np.maximum(errors / threshold, 1))
        wanted = np.ceil(excess / np.log(4 * ratios))
        halvings = np.minimum(wanted, _MOST_HALVINGS)
        # What a singularity still wants is left to the next round, not made up for elsewhere.
        left, cells = reduce_all(comm, [errors @ ratios**-wanted, (4**halvings).sum()])
        if cells > most_cells:
            break
        chosen = halvings
        if left <= share * total:
            break
    return chosen


def refine_marked(hierarchy: Hierarchy, halvings: Array) -> Hierarchy:
    """Refine the finest mesh's owned cells as `mark` says. Collective."""
    base, targets = len(hierarchy.levels), owned_areas(hierarchy.mesh) / 4**halvings
    for _ in range(_MOST_HALVINGS):
        mesh, ancestors = hierarchy.mesh, hierarchy.ancestors(base)
        cells = np.flatnonzero(owned_areas(mesh) > 2.5 * targets[ancestors])
        if any_rank(mesh.comm, len(cells)):
            hierarchy = hierarchy.refined(np.unique(incident(mesh, 2, 1)[cells]))
    return hierarchy
