"""What a mesh misses of the boundary layers that it does not resolve.

Two degrees can both miss a thin layer altogether, and then agree. So each layer is judged by what
is left of the condition that it would have met. Arrays are ``[owned cell, side]``.
"""

from typing import NamedTuple

import numpy as np

from gekp_fenicsx.elements.triangle import EDGE_VERTICES
from gekp_fenicsx.geometry.cells import Array, Flags, incident
from gekp_fenicsx.parallel import sum_shared
from gekp_fenicsx.plate.model.fields import Samples
from gekp_fenicsx.plate.schemes.cells import differentiation, side_rule, tabulate
from gekp_fenicsx.plate.schemes.coefficients import CENTRE, Coefficients
from gekp_fenicsx.plate.schemes.high_order.penalty import Penalty

#: A layer is in full view once a cell resolves this share of its width. With a larger share, the
#: estimate would leave out layers that the difference of two degrees does not show yet.
_SEEN = 0.12
#: Neighbours in a graded mesh differ in size by less than this factor.
_FAR_LARGER = 5.0
#: The cosine of the angle, 30°, up to which two strips count as one
_IN_LINE = 3**0.5 / 2


class Missed(NamedTuple):
    """What the layer along each side would change: a moment, and twice an energy."""

    moments: Array
    energies: Array


def resolved_widths(data: Coefficients, degree: int) -> Array:
    """The least width of a layer that each cell can follow along each side: height / degree²."""
    cells = data.rule.cells
    sides = np.roll(cells.vertices, -1, axis=1) - np.roll(cells.vertices, 1, axis=1)
    return 2 * cells.areas[:, None] / np.linalg.norm(sides, axis=2) / degree**2


def is_at_taper(data: Coefficients, widths: Samples) -> Flags:
    """Whether each owned cell meets a vertex at which a layer of these widths is cut off.

    Where strips end, a thin cell along the line can taper to a point, in front of a far larger one.
    It meets the layer's condition on the line, so no residual shows what the larger one misses.
    Collective.
    """
    assert data.degree is not None
    mesh, cells, resolved = data.mesh, data.rule.cells.all, resolved_widths(data, data.degree)
    vertices, vertex_map = incident(mesh, 2, 0)[cells], mesh.topology.index_map(0)
    is_thin = np.isin(incident(mesh, 2, 1)[cells], data.lines) & (resolved < widths)
    ends = vertices[:, EDGE_VERTICES][is_thin]
    # At each vertex, the sum of 1 / width over the sides there that follow the layer
    fineness = sum_shared(vertex_map, ends, np.repeat(1 / resolved[is_thin, None], 2, axis=1))
    least = resolved.min(axis=1, keepdims=True)
    is_far_larger = (least > _SEEN * widths) & (least * fineness[vertices] > _FAR_LARGER)
    return (sum_shared(vertex_map, vertices, is_far_larger) > 0)[vertices].any(axis=1)


def is_at_mitre(data: Coefficients, widths: Samples) -> Flags:
    """Whether each owned cell meets a corner at which a hinge's layer runs into other strips.

    Those are long in the direction in which the hinge's layer decays, and so cut it off.
    Collective.
    """
    assert data.degree is not None
    mesh, cells = data.mesh, data.rule.cells
    sides, vertices = incident(mesh, 2, 1)[cells.all], incident(mesh, 2, 0)[cells.all]
    chords = np.diff(cells.vertices[:, EDGE_VERTICES] @ [1, 1j], axis=2)[..., 0]
    is_strip = np.isin(sides, data.lines) & (resolved_widths(data, data.degree) < widths)
    is_strip &= np.abs(chords) / data.degree**2 > _SEEN * widths
    # With their angles doubled, the directions of sides in one line add up to their number.
    turns = (chords / np.abs(chords))[is_strip] ** 2
    is_hinged = np.isin(sides, data.turning_edges)[is_strip]
    parts = np.column_stack([turns.real, turns.imag, np.ones(len(turns)), is_hinged])
    ends, vertex_map = vertices[:, EDGE_VERTICES][is_strip], mesh.topology.index_map(0)
    x, y, count, hinges = sum_shared(vertex_map, ends, parts[:, None].repeat(2, axis=1)).T
    return ((np.hypot(x, y) < _IN_LINE * count) & (hinges > 0))[vertices].any(axis=1)


def missed_by_gradient(
    data: Coefficients, penalty: Penalty, c: Array, held: Array | None
) -> Missed:
    """The layers of width ι, for the polynomials c and the supports' ∂nn w. Collective.

    A layer of width ℓ takes up a step s in ∂nn w, with the energy ℓ D s² for each length. A
    step in ∂n m_nn leaves one of ℓ ∂nnn w in ∂nn w. A cell that resolves a shorter length
    than ℓ misses only that much.
    """
    assert data.degree is not None
    widths = np.atleast_1d(np.ravel(data.layer_width(CENTRE)))[:, None]
    resolved = resolved_widths(data, data.degree)
    missed = np.minimum(widths, resolved)
    steps = penalty.jumps(c) - (0 if held is None else held)
    steps[~penalty.is_inner & ~penalty.is_held] = 0
    slopes = penalty.unbalanced(c) / penalty.stiffness[..., None]
    slopes[penalty.is_held] = 0
    squares = steps**2 + (missed[..., None] * slopes) ** 2
    squares[~penalty.lies_on(data.lines) | (resolved <= _SEEN * widths)] = 0
    D = penalty.stiffness * (data.model.iota / widths) ** 2
    return Missed(
        D * np.sqrt(squares.max(axis=2)), D * missed * (penalty.weights * squares).sum(axis=2)
    )


class TensionLayers:
    """The layers of a taut plate along the edges that turn freely. Collective.

    Away from such an edge the plate is a membrane, and a layer takes its moment m_nn down to 0.
    That frees the energy m_nn² / D for each length and width, and the mesh misses no greater
    width than it resolves.

    Args:
        data: The plate.
        S: The moments of a unit rigidity, on the derivatives (xx, xy, yy).
        stretch: The tension that a large deflection adds.
    """

    def __init__(self, data: Coefficients, S: Array, stretch: float):
        assert data.degree is not None
        cells, degree = data.rule.cells, data.degree
        widths = np.maximum(data.string_length(CENTRE, stretch), data.layer_width(CENTRE))
        resolved = resolved_widths(data, degree)
        is_hinged = np.isin(incident(cells.mesh, 2, 1)[cells.all], data.turning_edges)
        self._where = cell, side = np.nonzero(is_hinged & (resolved > _SEEN * widths))
        D = np.broadcast_to(data.total_rigidity(CENTRE), (len(cells.all), 1))[cell]

        points, weights, normals = cells.sides(cell, side_rule(2 * degree - 4))
        rows = np.arange(len(cell))
        points = np.broadcast_to(points, normals.shape)[rows, side]
        nx, ny = np.moveaxis(normals[rows, side], 2, 0)
        direction = np.stack([nx * nx, nx * ny, ny * ny], axis=2)
        factors = (D[..., None] * direction @ S) @ cells.chain_rules[2][cell]
        maps = differentiation(degree, 2)
        products = factors[..., None] * tabulate(degree - 2, points)[:, :, None]
        #: From a cell's polynomial to m_nn at the points of one side
        self._moments = np.tensordot(products, maps, 2)
        stiffness = D * (direction @ S * direction).sum(axis=2)
        self._weights = weights[rows, side] * resolved[cell, side, None] / stiffness

    def missed(self, c: Array) -> Missed:
        """What they would change of a deflection with these polynomials."""
        moments = (self._moments @ c[self._where[0], :, None])[..., 0]
        missed = Missed(np.zeros((len(c), 3)), np.zeros((len(c), 3)))
        missed.moments[self._where] = np.abs(moments).max(axis=1)
        missed.energies[self._where] = (self._weights * moments**2).sum(axis=1)
        return missed
