"""Strips of slender cells, which resolve the boundary layers along a plate's lines."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gekp_fenicsx.geometry.cells import Array, Flags, Indices, diameter, incident, owned
from gekp_fenicsx.geometry.drafts import Draft
from gekp_fenicsx.parallel import gather_rows, sum_shared
from gekp_fenicsx.plate.schemes.coefficients import CENTRE, Coefficients

# These numbers shape the meshes, and so affect the time. The estimate does not rely on them.

#: A steep layer holds up to this many times its width over the plate's size, of all the energy.
_ENERGY_PER_WIDTH = 30
#: The largest relative error that strips are laid out to leave in a layer's own energy
_LOOSEST = 3e-2
#: No strip ends beyond this share of the way across its cell.
_DEEPEST = 0.6
#: A first strip that would end deeper, but within this share, ends halfway instead. Without it, a
#: bisection along a layer could take the strips away, and raise the error.
_HALVED = 1.5
#: Slender cells that move with the plate lose digits, so a strip is at most this many times as
#: wide as the one before, and along a moving line at most this stiff beside the whole plate.
_GROWTH, _STIFFEST = 200.0, 1e6


class Lines(NamedTuple):
    """The boundary layers along the source's edges, by global edge.

    Attributes:
        widths: Those from ι and from tension or a foundation, as ``[edge, 2]``; or infinite.
        is_steep: Whether each of the two holds enough energy to get strips before any solve. For
            ι, the curvature must change by its whole size; for tension, the slope must.
        moves: Whether the edge may deflect.
    """

    widths: Array
    is_steep: Flags
    moves: Flags

    @classmethod
    def of(cls, data: Coefficients, stretch: float = 0.0) -> "Lines":
        """Those of a plate on a mesh, under a further tension. Collective."""
        mesh, edges = data.mesh, owned(data.mesh, 1)
        sides, edge_map = incident(mesh, 2, 1)[owned(mesh, 2)], mesh.topology.index_map(1)
        widths = np.full((len(edges), 2), np.inf)
        for k, width in enumerate([data.layer_width(CENTRE), data.string_length(CENTRE, stretch)]):
            width = np.broadcast_to(width, sides.shape)
            is_real = width > 1e-14 * diameter(mesh)
            # Between two cells, this is near the lesser of their widths.
            powers = np.stack([is_real, np.where(is_real, width, np.inf) ** -2.0], axis=2)
            count, total = sum_shared(edge_map, sides, powers)[edges].T
            has_layer = (total > 0) & np.isin(edges, data.lines)
            widths[has_layer, k] = np.sqrt(count[has_layer] / total[has_layer])
        held = data.held_orders(edges)
        is_steep = (held == 7) | (held == 5) & data.hierarchy.curves.holds(edges)
        is_steep |= np.isin(edges, data.curvature_jumps)
        is_kinked = ~np.isin(edges, data.turning_edges) | bool(data.model.stiffness.foundation)
        is_steep = np.column_stack([is_steep, is_kinked])
        moves = (held % 2 == 0) | np.isin(edges, data.displaced)
        return cls(*(gather_rows(mesh.comm, each) for each in (widths, is_steep, moves)))


@dataclass(frozen=True, eq=False)
class Strips:
    """Where to cut strips. A ``caution`` above 1 keeps those that move so much wider.

    Attributes:
        lines: The layers of the source.
        is_layered: Whether each of their widths gets strips.
        ends: Where the strips end, in widths of their layer.
    """

    lines: Lines
    is_layered: Flags
    ends: Array

    @classmethod
    def first(
        cls, data: Coefficients, degree: int, accuracy: float, in_layers: float | None
    ) -> "Strips":
        """What theory suggests before any solve. Collective.

        Args:
            data: The plate.
            degree: That of the polynomials.
            accuracy: The relative error to aim for in the plate's energy.
            in_layers: The same for each layer's own energy; by default, what that allows.
        """
        lines = Lines.of(data)
        shares = _ENERGY_PER_WIDTH * lines.widths / diameter(data.mesh)
        is_layered = lines.is_steep.copy()
        # Cells that miss a layer of ι lose only its energy. Under tension they feign a wider one.
        is_layered[:, 0] &= shares[:, 0] > accuracy
        # A thin layer holds little of the energy, so its own error may be the larger. That fails
        # for a layer of ι, since tension can gather most of the bending into it.
        largest = shares[is_layered & np.isfinite(shares)].max(initial=0)
        within = beyond = in_layers or accuracy
        if in_layers is None and not data.model.iota and 0 < largest < 1:
            within = min(accuracy / largest, _LOOSEST)
        return cls(lines, is_layered, _ends(degree, within, beyond))

    def under(self, data: Coefficients, stretch: float) -> "Strips":
        """The same, for the layers under a further tension. Collective."""
        return replace(self, lines=Lines.of(data, stretch))

    def distances(self, draft: Draft, caution: float) -> Array:
        """Where the strips along each line of a draft end, as ``[line, strip]``; or infinite."""
        origins, size = draft.line_origins, np.ptp(draft.points, axis=0).max()
        widths = self.lines.widths[origins]
        # A strip of width d and length h has the stiffness h/d³ + h ι²/d⁵.
        volumes = draft.lengths[draft.line_edges] * size**2 / _STIFFEST
        iotas = np.where(np.isfinite(widths[:, 0]), widths[:, 0], 0)
        least = np.maximum((volumes * iotas**2) ** 0.2, (volumes / 300) ** (1 / 3))
        widths[~self.is_layered[origins]] = np.inf
        ends = np.sort((widths[..., None] * self.ends).reshape(len(widths), -1))
        return np.maximum(ends, (caution * least * self.lines.moves[origins])[:, None])

    def cut(self, draft: Draft, caution: float) -> Draft:
        """Cut the strips, and label the cells within them."""
        distances = self.distances(draft, caution)
        is_cut = distances[:, 0] < _HALVED * draft.heights()[draft.line_edges]
        if not is_cut.any():
            return draft.labelled(np.zeros(len(draft.cells), dtype=int))
        lines, distances = draft.lines[is_cut], distances[is_cut]
        starts = np.isin(np.arange(len(draft.points)), lines)
        is_bridge = starts[draft.edges].all(axis=1)
        is_bridge[draft.line_edges[is_cut]] = False
        draft = draft.halved(is_bridge)
        is_closed = starts[np.minimum(draft.cells, len(starts) - 1)] & (draft.cells < len(starts))
        if is_closed.all(axis=1).any():
            # A cell with lines all around it has no ray to cut along.
            is_side = np.isin(np.arange(len(draft.edges)), draft.sides[is_closed.all(axis=1)])
            return self.cut(draft.halved(is_side), caution)
        starts = np.pad(starts, (0, len(draft.points) - len(starts)))

        at_vertices = np.full((len(starts), distances.shape[1]), np.inf)
        np.minimum.at(at_vertices, lines, distances[:, None])
        rays = draft.rays(starts)[1]
        fractions = _spaced(at_vertices[rays[:, 0]] / _depths(draft.points, lines, rays)[:, None])
        draft = draft.layered(starts, fractions)
        is_strip = draft.labels[:, -1] < min(len(self.ends), fractions.shape[1])
        return replace(draft, labels=draft.labels[:, :-1]).labelled(is_strip)


def _ends(degree: int, within: float, beyond: float) -> Array:
    """The ends of strips, each as wide as polynomials can follow a curvature exp(−x) there.

    The layer's energy may err by the share ``within`` in the strips. Well under the share
    ``beyond`` is left outside them, where the estimate takes the cells to be smooth.
    """
    order, ends = degree - 1, [0.0]
    while ends[-1] < 1 - math.log(beyond) / 2:
        allowed = math.sqrt(within) * math.exp(ends[-1]) / 2
        ends.append(ends[-1] + 4 * (math.factorial(order) * allowed) ** (1 / order))
    return np.array(ends[1:])


def _depths(points: Array, lines: Indices, rays: Indices) -> Array:
    """How far each ray's end is from the lines that leave its start."""
    z, pairs = points @ [1, 1j], np.vstack([lines, lines[:, ::-1]])
    pairs = pairs[np.argsort(pairs[:, 0])]
    slots = np.arange(len(pairs)) - np.searchsorted(pairs[:, 0], pairs[:, 0])
    chords, tangents = np.diff(z[pairs])[:, 0], np.zeros((len(z), slots.max() + 1), dtype=complex)
    tangents[pairs[:, 0], slots] = chords / np.abs(chords)
    spans = np.diff(z[rays])
    turned = spans * tangents[rays[:, 0]].conj()
    return np.where(turned.real > 0, np.abs(turned.imag), np.abs(spans)).min(axis=1)


def _spaced(wanted: Array) -> Array:
    """Fractions of rays near those wanted, neither too close together nor too far apart."""
    first = wanted[:, 0]
    cuts = [np.select([first < _DEEPEST, first < _HALVED], [first, 0.5], 1.0)]
    while (cuts[-1] < 1).any():
        last = cuts[-1]
        following = np.where(wanted > 1.4 * last[:, None], wanted, 1.0).min(axis=1).clip(None, 1)
        steps = np.ceil(np.log(following / last) / math.log(_GROWTH) - 1e-9).clip(1)
        step = last * (following / last) ** (1 / steps)
        cuts.append(np.where(step < _DEEPEST, step, 1.0))
    return np.column_stack(cuts)[:, :-1]
