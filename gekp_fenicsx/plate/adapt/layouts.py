"""The meshes of the high-order scheme: a plump base, rings around tips, and strips along lines.

A `Layout` is the same on every rank. Its mesh is cut afresh from the base in each round.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gekp_fenicsx.geometry.cells import Array, Flags, Indices, diameter, incident, owned
from gekp_fenicsx.geometry.drafts import Draft
from gekp_fenicsx.parallel import gather_rows, sum_shared
from gekp_fenicsx.plate.schemes.coefficients import CENTRE, Coefficients
from gekp_fenicsx.plate.schemes.tips import Tips, find_tips

#: The radius of a ring over that of the next
RING_RATIO = 0.35
#: Grading never narrows the angles at a tip, so they are kept below this.
_WIDEST_SECTOR = np.radians(61)
#: No cell is smaller than this share of the coordinates, which would lose their digits.
_TINY = 1e-10
#: The most that a curve may stray from its chord, over the height of its cell
_SAG = 0.3
#: No strip ends beyond this share of the way across its cell.
_DEEPEST = 0.6
#: Slender cells that move with the plate lose digits, so a strip is at most this many times as
#: wide as the one before, and along a moving line at most this stiff beside the whole plate.
_GROWTH, _STIFFEST = 40.0, 1e6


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


class Cut(NamedTuple):
    """A layout's mesh, and the origin of each of its cells.

    Attributes:
        draft: The mesh.
        parents: The cell of the base.
        tips: The tip that it touches, or -1.
        hosts: The graded tip that its parent touches, or -1.
        is_ring: Whether it is within that tip's first ring.
        is_strip: Whether it is within a strip.
        is_held: Whether its parent touches a line that does not deflect.
    """

    draft: Draft
    parents: Indices
    tips: Indices
    hosts: Indices
    is_ring: Flags
    is_strip: Flags
    is_held: Flags


@dataclass(frozen=True, eq=False)
class Layout:
    """How to make a mesh.

    Attributes:
        tips: The singular vertices of the source.
        lines: Its layers.
        base: The mesh before rings and strips.
        rings: Their number around each tip.
        is_layered: Whether each of the `Lines.widths` gets strips.
        strips: Where they end, in widths of their layer.
        degree: The lower of the two to solve with.
        caution: The factor on the least sizes that round-off is thought to allow.
    """

    tips: Tips
    lines: Lines
    base: Draft
    rings: Indices
    is_layered: Flags
    strips: Array
    degree: int
    caution: float = 1.0

    @classmethod
    def first(cls, data: Coefficients, degree: int, accuracy: float, in_layers: float) -> "Layout":
        """What theory suggests for relative errors in the energy, and in a layer's. Collective."""
        tips, lines, base = find_tips(data), Lines.of(data), Draft.of(data.hierarchy)
        size = diameter(data.mesh)
        is_layered = lines.is_steep.copy()
        is_layered[:, 0] &= 30 * lines.widths[:, 0] > accuracy * size
        rings = np.zeros(len(tips.rates), dtype=int)
        layout = cls(tips, lines, base, rings, is_layered, _strips(degree, in_layers), degree)
        errors = 0.3 * (layout.reaches / size / degree**2) ** tips.rates[:, 0] * (tips.powers < 2)
        return layout.graded(layout.rings_to_cut(errors / accuracy, tips.rates[:, 0], within=2))

    @property
    def vertices(self) -> Indices:
        """The tips, in the base."""
        return self.base.places[self.tips.vertices]

    @cached_property
    def reaches(self) -> Array:
        """The length of the shortest edge of the base at each tip."""
        shortest = np.full(len(self.base.points), np.inf)
        np.minimum.at(shortest, self.base.edges, self.base.lengths[:, None])
        return shortest[self.vertices]

    @property
    def most_rings(self) -> Indices:
        """As many as round-off allows at each tip; see `Tailoring` for those that are carried."""
        tips, size = self.tips, np.ptp(self.base.points, axis=0).max()
        # A cell's stiffness goes like size²/h² + size² ι²/h⁴, and magnifies what it is made to do.
        shares = np.select([tips.is_carried, tips.moves, tips.turns], [0, 3e-2, 1e-3], 0)
        smallest = (
            self.caution * shares * np.maximum(np.sqrt(tips.widths * size), shares * size / 3)
        )
        smallest = np.maximum(smallest, self.caution**3 * _TINY * np.abs(self.base.points).max())
        return self._rings_down_to(smallest).astype(int).clip(0)

    def _rings_down_to(self, sizes: Array) -> Array:
        return np.log(np.maximum(sizes, 1e-30 * self.reaches) / self.reaches) / math.log(RING_RATIO)

    @property
    def rates(self) -> Array:
        """That of each tip at its cells' size, or at any smaller one that they resolve."""
        outer, inner = self.tips.rates.T
        beyond = self.rings - self._rings_down_to(self.tips.widths)
        # However weakly a curvature is held, the error falls like 1 / log(degree² / h).
        depth = np.maximum(self.rings, beyond) * -math.log(RING_RATIO)
        inner = np.maximum(inner, 1 / (depth + 2 * math.log(self.degree + 1)))
        return np.select([beyond > 1, beyond > -5], [inner, np.minimum(outer, inner)], outer)

    def rings_to_cut(self, factors: Array, rates: Array, within: int = 6) -> Indices:
        """How many more rings cut the tips' errors by some factors, as far as they are allowed.

        The rate may change at the layer's width, so rings stop a few beyond it, to look again.
        """
        wanted = np.ceil(np.log(np.maximum(factors, 1)) / rates / -math.log(RING_RATIO))
        sensible = (self._rings_down_to(self.tips.widths) - self.rings).clip(0) + within
        return np.min([wanted, sensible, self.most_rings - self.rings], axis=0).astype(int)

    def plain(self) -> "Layout":
        """The smallest: of the lowest degree, with no rings, and no strips for ι."""
        return replace(
            self, rings=0 * self.rings, is_layered=self.is_layered & [False, True], degree=5
        )

    def graded(self, more: Indices) -> "Layout":
        """With more rings."""
        return replace(self, rings=self.rings + more)

    def bisected(self, times: Indices) -> "Layout":
        """With each cell of the base bisected some times; at a graded tip, in its angle too."""
        base, is_marked = self.base.labelled(times), np.zeros(len(self.base.edges), dtype=bool)
        is_marked[base.sides[self._is_graded()[base.cells] & (times > 1)[:, None]]] = True
        for turn in range(max(times.max(), 1)):
            is_marked[base.longest[base.labels[:, 0] > turn]] = True
            base = base.bisected(is_marked)
            is_marked = np.zeros(len(base.edges), dtype=bool)
        return replace(self, base=replace(base, labels=base.labels[:, :0]))

    def settled(self, most_cells: float) -> "Layout":
        """With a base that is fit for its curves, rings and strips, unless it gets too large."""
        layout = self
        while len(layout.base.cells) <= most_cells and (is_unfit := layout._unfit()).any():
            layout = replace(layout, base=layout.base.bisected(is_unfit))
        # These cuts are not to spread, nor to widen the angles that were narrowed.
        while (is_wide := layout._wide()).any():
            layout = replace(layout, base=layout.base.halved(is_wide))
        return replace(layout, rings=np.minimum(layout.rings, layout.most_rings))

    def _is_graded(self) -> Flags:
        is_graded = np.zeros(len(self.base.points), dtype=bool)
        is_graded[self.vertices[self.rings > 0]] = True
        return is_graded

    def _unfit(self) -> Flags:
        """The edges of the base that sag too much, or join graded tips."""
        base, heights = self.base, self.base.heights()
        strips = self._distances(base)[:, 0]
        heights[base.line_edges] = np.minimum(heights[base.line_edges], strips)
        return (base.sags() > _SAG * heights) | self._is_graded()[base.edges].all(axis=1)

    def _wide(self) -> Flags:
        """The edges of the base that a graded tip sees under too wide an angle."""
        base, is_wide = self.base, np.zeros(len(self.base.edges), dtype=bool)
        z = (base.points @ [1, 1j])[base.cells]
        angles = np.angle((np.roll(z, 1, 1) - z) / (np.roll(z, -1, 1) - z))
        is_wide[base.sides[self._is_graded()[base.cells] & (angles > _WIDEST_SECTOR)]] = True
        return is_wide

    def _distances(self, draft: Draft) -> Array:
        """Where the strips along each line of a draft end, as ``[line, strip]``; or infinite."""
        origins, size = draft.line_origins, np.ptp(draft.points, axis=0).max()
        widths = self.lines.widths[origins]
        # A strip of width d and length h has the stiffness h/d³ + h ι²/d⁵.
        volumes = draft.lengths[draft.line_edges] * size**2 / _STIFFEST
        iotas = np.where(np.isfinite(widths[:, 0]), widths[:, 0], 0)
        least = np.maximum((volumes * iotas**2) ** 0.2, (volumes / 300) ** (1 / 3))
        widths[~self.is_layered[origins]] = np.inf
        ends = np.sort((widths[..., None] * self.strips).reshape(len(widths), -1))
        return np.maximum(ends, (self.caution * least * self.lines.moves[origins])[:, None])

    def cut(self) -> Cut:
        """The mesh."""
        base, rings = self.base, np.append(self.rings, 0)
        numbers = np.full(len(base.points), -1)
        numbers[self.vertices] = np.arange(len(self.rings))
        hosts = np.where(self._is_graded(), numbers, -1)[base.cells].max(axis=1)
        draft = base.labelled(np.arange(len(base.cells)), hosts)
        levels = rings[numbers[base.rays(self._is_graded())[1][:, :1]]] - np.arange(rings.max())
        draft = self._with_strips(draft.layered(self._is_graded(), RING_RATIO ** levels.clip(0)))

        parents, hosts, ring, is_strip = draft.labels.T
        # A cell between two tips belongs to the more singular.
        touched = np.pad(numbers, (0, len(draft.points) - len(numbers)), constant_values=-1)
        touched = touched[draft.cells]
        worst = np.append(self.rates, np.inf)[touched].argmin(axis=1)
        tips = touched[np.arange(len(touched)), worst]
        is_held = np.isin(base.cells, base.lines[~self.lines.moves[base.line_origins]]).any(axis=1)
        is_ring = (hosts >= 0) & (ring < rings[hosts])
        return Cut(draft, parents, tips, hosts, is_ring, is_strip > 0, is_held[parents])

    def _with_strips(self, draft: Draft) -> Draft:
        """Cut the strips, and label the cells within them."""
        distances = self._distances(draft)
        is_cut = distances[:, 0] < _DEEPEST * draft.heights()[draft.line_edges]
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
            return self._with_strips(draft.halved(is_side))
        starts = np.pad(starts, (0, len(draft.points) - len(starts)))

        at_vertices = np.full((len(starts), distances.shape[1]), np.inf)
        np.minimum.at(at_vertices, lines, distances[:, None])
        rays = draft.rays(starts)[1]
        fractions = _spaced(at_vertices[rays[:, 0]] / _depths(draft.points, lines, rays)[:, None])
        draft = draft.layered(starts, fractions)
        is_strip = draft.labels[:, -1] < min(len(self.strips), fractions.shape[1])
        return replace(draft, labels=draft.labels[:, :-1]).labelled(is_strip)


def _strips(degree: int, accuracy: float) -> Array:
    """The ends of strips, each as wide as polynomials can follow a curvature exp(−x) there."""
    order, ends = degree - 1, [0.0]
    while ends[-1] < 1 - math.log(accuracy) / 2:
        allowed = math.sqrt(accuracy) * math.exp(ends[-1]) / 2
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
    cuts = [np.where(wanted[:, 0] < _DEEPEST, wanted[:, 0], 1.0)]
    while (cuts[-1] < 1).any():
        last = cuts[-1]
        following = np.where(wanted > 1.4 * last[:, None], wanted, 1.0).min(axis=1).clip(None, 1)
        steps = np.ceil(np.log(following / last) / math.log(_GROWTH) - 1e-9).clip(1)
        step = last * (following / last) ** (1 / steps)
        cuts.append(np.where(step < _DEEPEST, step, 1.0))
    return np.column_stack(cuts)[:, :-1]
