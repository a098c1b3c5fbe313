"""The short waves in which a plate buckles if its forces are mostly tensile.

A tension across a compression forbids long waves. A mesh that is too coarse for the short ones
then has no buckling factor at all, or only those of other parts of the plate, which may well have
converged. So the cells are compared with the waves that the forces favour, and not with the modes.
"""

import numpy as np

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.geometry.cells import Array, Flags, cell_vertices, owned, owned_areas
from gekp_fenicsx.parallel import any_rank, reduce_all
from gekp_fenicsx.plate.model.fields import Samples
from gekp_fenicsx.plate.schemes.coefficients import CENTRE, Coefficients, greatest_compression

#: A tension of this many times the compression halves the length of a square plate's waves.
_TAUT = 2.0
#: The error of the paper's method in a buckling factor, over the square of a cell's phase. It was
#: measured against Navier's series, for tensions of 10 to 1,000 times the compression.
_ERROR_PER_SQUARED_PHASE = 0.025
#: The high-order scheme's error passes about 1% where a cell's phase is this many times the degree.
_PHASE_PER_DEGREE = 1.0
#: Cells are called too long from this relative error on.
_NOTABLE_ERROR = 1e-2
#: Where the forces are looked at, in the reference cell
_POINTS = quadrature(6)[0]


def is_mostly_tensile(data: Coefficients) -> bool:
    """Tell whether a tension rules in some place that may be compressed. Collective."""
    # A compressed patch can lie between the points, in a cell where the forces jump.
    tension = greatest_compression(*(-force(_POINTS) for force in data.membrane))
    may_hide_patch = data.has_rough_cells and any_rank(data.mesh.comm, tension)
    return any_rank(data.mesh.comm, _taut_compression(data)) or may_hide_patch


def cells_to_refine(data: Coefficients) -> Flags:
    """Flag the owned cells to refine if the mesh has too few buckling factors. Collective."""
    is_compressed = np.zeros(len(owned(data.mesh, 2)), dtype=bool)
    is_compressed |= np.atleast_2d(data.compression(_POINTS)).any(axis=1)
    # A small patch can lie between the points.
    is_compressed[data.subcells.cells] = True
    return is_compressed | (not any_rank(data.mesh.comm, is_compressed))


def wave_errors(data: Coefficients, factor: float) -> Array:
    """Return the relative error of the paper's method for each owned cell's waves. Collective.

    The membrane forces are taken ``factor`` times.
    """
    return _ERROR_PER_SQUARED_PHASE * _phases(data, factor) ** 2


def is_too_coarse(data: Coefficients, factor: float) -> bool:
    """Tell whether any cell is too long for its waves under ``factor`` times the forces."""
    if data.degree is None:
        return any_rank(data.mesh.comm, wave_errors(data, factor) > _NOTABLE_ERROR)
    return any_rank(data.mesh.comm, _phases(data, factor) > _PHASE_PER_DEGREE * data.degree)


def added_tension(data: Coefficients, factor: float) -> float:
    """Return the mean tension that taking the forces ``factor`` times adds. Collective."""
    tension = data.residual_force(CENTRE)
    if data.model.membrane:
        given = (force.at(data.hierarchy, CENTRE) for force in data.model.membrane)
        tension = tension + greatest_compression(*(-force for force in given))
    return (factor - 1) * _mean(data, np.maximum(tension, 0))


def favoured_wave_numbers(loads: Array, widths: Samples) -> Array:
    """Return the wave numbers k that gain most from compressions c, given as c / D.

    A wave costs D k⁴ (1 + ℓ²k²), where ℓ is the width of the layer of ι, and it gains c k². The
    gain leads by most where 2 k² + 3 ℓ² k⁴ = c / D.
    """
    return np.sqrt(loads / (1 + np.sqrt(1 + 3 * widths**2 * loads)))


def _phases(data: Coefficients, factor: float) -> Array:
    """Return by how much the phase of the favoured wave changes along each owned cell."""
    rigidity = data.total_rigidity(_POINTS) * data.mean_matrix.diagonal()[:2].min()
    loads = factor * _taut_compression(data) / rigidity
    wave_numbers = favoured_wave_numbers(loads, data.layer_width(_POINTS))
    vertices = cell_vertices(data.mesh, owned(data.mesh, 2))
    lengths = np.linalg.norm(vertices - np.roll(vertices, 1, axis=1), axis=2).max(axis=1)
    return lengths * wave_numbers.max(axis=1)


def _taut_compression(data: Coefficients) -> Array:
    """Return the compression ``[cell or one, point or one]``; 0 where tension does not rule."""
    forces = [force(_POINTS) for force in data.membrane]
    compression = np.atleast_2d(greatest_compression(*forces))
    tension = np.atleast_2d(greatest_compression(*(-force for force in forces)))
    # A tension around a small compressed patch forbids long waves too.
    tension = np.maximum(tension, _mean(data, tension.mean(axis=1)))
    return compression * (tension > _TAUT * compression)


def _mean(data: Coefficients, by_cell: Array) -> float:
    """Return the mean over the plate of one value for each owned cell, or of one for all."""
    areas = owned_areas(data.mesh)
    total, area = reduce_all(data.mesh.comm, [(np.ravel(by_cell) * areas).sum(), areas.sum()])
    return float(total / area)
