"""The meshes of the high-order scheme: a coarse base, rings around tips, and strips along lines.

A `Layout` is the same on every rank. Its mesh is cut afresh from the base in each round.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gekp_fenicsx.geometry.cells import Array, Flags, Indices, diameter
from gekp_fenicsx.geometry.drafts import Draft
from gekp_fenicsx.plate.adapt.strips import Strips
from gekp_fenicsx.plate.schemes.coefficients import Coefficients
from gekp_fenicsx.plate.schemes.tips import Tips, find_tips

#: The lowest degree of the Argyris element
LOWEST = 5

# These numbers shape the meshes, and so affect the time. The estimate does not rely on them.

#: The radius of a ring over that of the next. At square holes, two steep rings do the work of three
#: gentle ones. But the cells around them then err four times as much, and are too slender for the
#: round-off of a sixth-order form. So only a classical plate gets them, down to some accuracy.
_STEEP, _GENTLE, _STEEP_ACCURACY = 0.2, 0.35, 1e-4
#: How many times smaller than a layer one round may make the cells at a tip; and the first
_LEAP, _FIRST_LEAP = 600.0, 8.2
#: Grading never narrows the angles at a tip, so they are kept below this: at the lowest degree,
#: which serves loose tolerances, and at the others.
_WIDEST_SECTORS = np.radians([100, 61])
#: No cell is smaller than this share of the coordinates, which would lose their digits.
_TINY = 1e-10
#: The most that a curve may stray from its chord, over the height of its cell, and over the
#: width of the first strip along it
_SAG, _SAG_IN_STRIPS = 0.3, 0.15
#: Tips whose rates are within this factor share the blame for the error of a cell between them.
_ALIKE = 1.5

#: Cells begin to feel a layer that is up to this many times narrower than they are. From there on
#: the estimate takes the lesser of a tip's two rates, so a larger value is the more cautious.
_FEELS_LAYER = 200


class Cut(NamedTuple):
    """A layout's mesh, and the origin of each of its cells.

    Attributes:
        draft: The mesh.
        parents: The cell of the base.
        tips: The most singular tip that it touches, or -1.
        blamed: For each of its vertices, the tip there if that is about as singular; or -1.
        hosts: The graded tip that its parent touches, or -1.
        is_ring: Whether it is within that tip's first ring.
        is_strip: Whether it is within a strip.
        is_held: Whether its parent touches a line that does not deflect.
    """

    draft: Draft
    parents: Indices
    tips: Indices
    blamed: Indices
    hosts: Indices
    is_ring: Flags
    is_strip: Flags
    is_held: Flags


@dataclass(frozen=True, eq=False)
class Layout:
    """How to make a mesh.

    Attributes:
        tips: The singular vertices of the source.
        base: The mesh before rings and strips.
        rings: Their number around each tip.
        ring_depths: What one ring adds to the `depths` at each tip.
        strips: Where to cut strips.
        degree: The lower of the two to solve with.
        plane_lead: By how much the higher degree in the plane exceeds that.
        caution: The factor on the least sizes that round-off is thought to allow.
    """

    tips: Tips
    base: Draft
    rings: Indices
    ring_depths: Array
    strips: Strips
    degree: int
    plane_lead: int = 0
    caution: float = 1.0

    @classmethod
    def first(
        cls, data: Coefficients, degree: int, accuracy: float, in_layers: float | None
    ) -> "Layout":
        """What theory suggests before any solve; `Strips.first` has the arguments. Collective."""
        tips, base, size = find_tips(data), Draft.of(data.hierarchy), diameter(data.mesh)
        ratios = np.where((tips.widths == 0) & (accuracy >= _STEEP_ACCURACY), _STEEP, _GENTLE)
        strips = Strips.first(data, degree, accuracy, in_layers)
        layout = cls(tips, base, np.zeros(len(ratios), dtype=int), -np.log(ratios), strips, degree)
        errors = 0.3 * (layout.reaches / size / degree**2) ** tips.rates[:, 0] * (tips.powers < 2)
        depths = np.log(np.maximum(errors / accuracy, 1)) / tips.rates[:, 0]
        wanted = np.ceil(depths / layout.ring_depths)
        # Where a layer of ι turns a corner, its strips leave an error of about (ι / size)².
        on_layers = np.isin(layout.vertices, base.lines[strips.is_layered[base.line_origins, 0]])
        wanted = np.maximum(wanted, on_layers & (2 * (tips.widths / size) ** 2 > accuracy))
        return layout.graded(layout.allowed_rings(wanted, within=_FIRST_LEAP))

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

    @cached_property
    def _deepest(self) -> Array:
        """The greatest of the `depths` that round-off allows; see `Tailoring` for carried tips."""
        tips, size = self.tips, np.ptp(self.base.points, axis=0).max()
        # A cell's stiffness goes like size²/h² + size² ι²/h⁴, and magnifies what it is made to do.
        shares = np.select([tips.is_carried, tips.moves, tips.turns], [0, 3e-2, 1e-3], 0)
        smallest = (
            self.caution * shares * np.maximum(np.sqrt(tips.widths * size), shares * size / 3)
        )
        smallest = np.maximum(smallest, self.caution**3 * _TINY * np.abs(self.base.points).max())
        return self._depths_at(smallest).clip(0)

    def _depths_at(self, sizes: Array) -> Array:
        """The `depths` at which the cells at each tip have some size."""
        return np.log(self.reaches / np.maximum(sizes, 1e-30 * self.reaches))

    @property
    def most_rings(self) -> Indices:
        """As many as round-off allows at each tip; the last need only go half of its way."""
        return np.rint(self._deepest / self.ring_depths).astype(int)

    @property
    def depths(self) -> Array:
        """The logarithm of the factor by which its rings shrink the cells at each tip."""
        return np.minimum(self.rings * self.ring_depths, self._deepest)

    @property
    def rates(self) -> Array:
        """That of each tip at its cells' size, or at any smaller one that they resolve."""
        outer, inner = self.tips.rates.T
        beyond = self.depths - self._depths_at(self.tips.widths)
        # However weakly a curvature is held, the error falls like 1 / log(degree² / h).
        depth = np.maximum(self.depths, beyond)
        inner = np.maximum(inner, 1 / (depth + 2 * math.log(self.degree + 1)))
        is_within, is_near = beyond > 1, beyond > -math.log(_FEELS_LAYER)
        return np.select([is_within, is_near], [inner, np.minimum(outer, inner)], outer)

    def allowed_rings(self, wanted: Array, within: float = _LEAP) -> Indices:
        """As many of some further rings at each tip as round-off allows, and as are sensible.

        The rate may change at the layer's width, so the rings stop once the cells are some factor
        ``within`` it, to look again.
        """
        to_layer = (self._depths_at(self.tips.widths) - self.depths).clip(0)
        sensible = (to_layer + math.log(within)) / self.ring_depths
        return np.min([wanted, sensible, self.most_rings - self.rings], axis=0).astype(int)

    def plain(self) -> "Layout":
        """The smallest: of the lowest degree, with no rings, and no strips for ι."""
        strips = replace(self.strips, is_layered=self.strips.is_layered & [False, True])
        return replace(self, rings=0 * self.rings, strips=strips, degree=LOWEST, plane_lead=0)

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
        while True:
            while len(layout.base.cells) <= most_cells and (is_unfit := layout._unfit()).any():
                layout = replace(layout, base=layout.base.bisected(is_unfit))
            # These cuts are not to spread, nor to widen the angles that were narrowed.
            while (is_wide := layout._wide()).any():
                layout = replace(layout, base=layout.base.halved(is_wide))
            if (layout.rings > layout.most_rings).any():
                layout = replace(layout, rings=np.minimum(layout.rings, layout.most_rings))
            if len(layout.base.cells) > most_cells or not (is_folding := layout._folding()).any():
                return layout
            layout = replace(layout, base=layout.base.bisected(is_folding))

    def _folding(self) -> Flags:
        """The curved edges of the base whose cells, once cut, all but fold over."""
        if not len(self.base.curves.edges):
            return np.zeros(len(self.base.edges), dtype=bool)
        return self.base.curves_of(self.cut.parents[self.cut.draft.is_pinched()])

    def _is_graded(self) -> Flags:
        is_graded = np.zeros(len(self.base.points), dtype=bool)
        is_graded[self.vertices[self.rings > 0]] = True
        return is_graded

    def _unfit(self) -> Flags:
        """The edges of the base that sag too much, or join graded tips."""
        base, heights = self.base, self.base.heights()
        most_sags = _SAG * heights
        along_strips = _SAG_IN_STRIPS * self.strips.distances(base, self.caution)[:, 0]
        most_sags[base.line_edges] = np.minimum(most_sags[base.line_edges], along_strips)
        return (base.sags() > most_sags) | self._is_graded()[base.edges].all(axis=1)

    def _wide(self) -> Flags:
        """The edges of the base that a graded tip sees under too wide an angle."""
        base, is_wide = self.base, np.zeros(len(self.base.edges), dtype=bool)
        z = (base.points @ [1, 1j])[base.cells]
        angles = np.angle((np.roll(z, 1, 1) - z) / (np.roll(z, -1, 1) - z))
        widest = _WIDEST_SECTORS[0 if self.degree == LOWEST else 1]
        is_wide[base.sides[self._is_graded()[base.cells] & (angles > widest)]] = True
        return is_wide

    def least_cells(self) -> int:
        """The number of cells that the mesh has at least, without cutting it."""
        if "cut" in vars(self):
            return len(self.cut.parents)
        valences = np.bincount(self.base.cells.ravel())[self.vertices]
        return len(self.base.cells) + 2 * int(valences @ self.rings)

    @cached_property
    def cut(self) -> Cut:
        """The mesh."""
        base, rings = self.base, np.append(self.rings, 0)
        numbers = np.full(len(base.points), -1)
        numbers[self.vertices] = np.arange(len(self.rings))
        hosts = np.where(self._is_graded(), numbers, -1)[base.cells].max(axis=1)
        draft = base.labelled(np.arange(len(base.cells)), hosts)
        starts = numbers[base.rays(self._is_graded())[1][:, :1]]
        levels = (rings[starts] - np.arange(rings.max())).clip(0)
        fractions = np.exp(-self.depths[starts] * levels / rings[starts])
        draft = self.strips.cut(draft.layered(self._is_graded(), fractions), self.caution)

        parents, hosts, ring, is_strip = draft.labels.T
        # A cell between two tips belongs to the more singular.
        touched = np.pad(numbers, (0, len(draft.points) - len(numbers)), constant_values=-1)
        touched = touched[draft.cells]
        rates = np.append(self.rates, np.inf)[touched]
        tips = touched[np.arange(len(touched)), rates.argmin(axis=1)]
        blamed = np.where(rates <= _ALIKE * rates.min(axis=1, keepdims=True), touched, -1)
        is_held = np.isin(base.cells, base.lines[~self.strips.lines.moves[base.line_origins]]).any(
            axis=1
        )
        is_ring = (hosts >= 0) & (ring < rings[hosts])
        return Cut(draft, parents, tips, blamed, hosts, is_ring, is_strip > 0, is_held[parents])
