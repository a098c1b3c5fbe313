"""Advice on a result without a tolerance, where its mesh is too coarse for a known reason."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from gekp_fenicsx.geometry.cells import cell_vertices, incident, owned, owned_areas
from gekp_fenicsx.plate.adapt.goals import Goal, R
from gekp_fenicsx.plate.adapt.roughness import Roughness
from gekp_fenicsx.plate.analyses.system import System
from gekp_fenicsx.plate.model.fields import Sampler, Sites
from gekp_fenicsx.plate.model.supports import KINDS
from gekp_fenicsx.plate.results.data import state_of
from gekp_fenicsx.plate.results.fields import lattice
from gekp_fenicsx.plate.schemes.coefficients import CENTRE
from gekp_fenicsx.plate.schemes.corners import slowest_rate
from gekp_fenicsx.plate.schemes.protocol import Deflection

#: The share of the energy from which an unresolved layer is worth a hint. It is three times the
#: tolerance that the hint suggests.
_NOTABLE = 3e-3
#: A corner is worth a hint if its error falls more slowly than this power of h.
_SLOW_RATE = 1.5
#: A cell resolves a layer of its height over the square of its degree. For this, the paper's
#: elements count as cubic.
_PAPER_DEGREE = 3
_REMEDY = "refine it, or give a tolerance (--tolerance 1e-3)"
#: What to do about a stiffness that jumps within cells
FOLLOW_THE_JUMP = "give the region as a cell group, so that the mesh follows its edge"


def hint_for(system: System, goal: Goal[R], result: R) -> str | None:
    """Return all the advice on a result of the plate's own mesh. Collective."""
    data, comm, state = system.scheme.coefficients, system.mesh.comm, state_of(result)
    roughness, forces = Roughness(data), state.approximation.forces if state else None
    of_iota = of_tension = of_jumps = 0.0
    width = np.inf
    pairs = zip(goal.shapes(result), goal.weights(system.model, result), strict=True)
    for (shape, _), weights in pairs:
        w, energy = shape.approximation, shape.energy_scale or 1.0
        of_iota = max(of_iota, system.scheme.missed_layers(w) / energy)
        tensions = forces or (data.membrane if weights.membrane else [])
        if tensions or weights.foundation:
            missed, width = _missed_at_supports(w, tensions, 1.0 if forces else weights.membrane)
            of_tension = max(of_tension, missed / energy)
        if system.model.varies_within_cells:
            of_jumps = max(of_jumps, comm.allreduce(roughness.errors(w, weights).sum()) / energy)

    hints = []
    if of_iota > _NOTABLE:
        hints.append(
            "the mesh does not resolve the boundary layer of width iota, which is large enough to "
            f"matter, with roughly {_percent(of_iota)} of the energy; {_REMEDY}"
        )
    if of_tension > _NOTABLE:
        hints.append(
            f"the mesh does not resolve the boundary layer of width {width:.2g}, to which the "
            "tension or the foundation confines bending at the supports; the plate may be too "
            f"stiff by roughly {_percent(of_tension)}, so {_REMEDY}"
        )
    if of_jumps > _NOTABLE:
        hints.append(
            "the mesh does not resolve a field that jumps within its cells, which may change the "
            f"energy by {_percent(of_jumps)}; {FOLLOW_THE_JUMP}, or give a tolerance"
        )
    if (rate := slowest_rate(data)) < _SLOW_RATE:
        hints.append(
            f"at an obtuse corner between simple supports the error falls very slowly, like "
            f"h^{rate:.2g}, so the result may be far off on any uniform mesh; give a tolerance"
        )
    return "; also, ".join(hints) or None


def _percent(share: float) -> str:
    return f"{float(f'{100 * min(share, 1):.1g}'):g}%"


def _missed_at_supports(
    w: Deflection, forces: Sequence[Sampler], factor: float
) -> tuple[float, float]:
    """Estimate twice the energy that cells too wide for a layer add; and give its least width.

    A tension N across a clamp confines bending to the width √(D/N), and a foundation k to ⁴√(D/k)
    along any edge that is held. A cell that resolves only a greater width takes that for the
    layer's, so the plate is in effect held that much further in. The membrane forces are taken
    ``factor`` times. Collective.
    """
    data, mesh = w.coefficients, w.coefficients.mesh
    sides = incident(mesh, 2, 1)[owned(mesh, 2)]
    holds_slope = np.isin(sides, data.supported([k for k in KINDS if {0, 1} <= set(KINDS[k])]))
    cell, side = np.nonzero(np.isin(sides, data.held_edges))
    sites, rows = Sites(cell, CENTRE[None]), np.arange(len(cell))
    vertices = cell_vertices(mesh, cell)
    chords = vertices[rows, (side + 1) % 3] - vertices[rows, (side + 2) % 3]
    lengths = np.linalg.norm(chords, axis=1)
    resolved = 2 * owned_areas(mesh)[cell] / lengths / (data.degree or _PAPER_DEGREE) ** 2

    D, k = np.ravel(data.total_rigidity(sites)), np.ravel(data.foundation(sites))
    tension = np.zeros(len(cell))
    if forces:
        xx, yy, xy = (factor * np.ravel(force(sites)) for force in forces)
        tx, ty = chords.T / lengths
        across = xx * ty * ty + yy * tx * tx - 2 * xy * tx * ty
        tension = np.maximum(across, 0) * holds_slope[cell, side]
    with np.errstate(divide="ignore"):
        widths = np.sqrt(D / np.maximum(tension, np.sqrt(k * D)))
    squares = w.rough_jets(cell, lattice(2)[None], 1) ** 2
    densities = (tension[:, None] * (squares[..., 1] + squares[..., 2])).max(axis=1)
    densities += k * squares[..., 0].max(axis=1)
    missed = densities * lengths * np.maximum(resolved - widths, 0)
    least = mesh.comm.allreduce(float(widths.min(initial=np.inf)), MPI.MIN)
    return mesh.comm.allreduce(float(missed.sum())), least
