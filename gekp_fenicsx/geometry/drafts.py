"""A whole mesh as arrays on every rank, whose edges can be cut anywhere.

The meshes of a high-order scheme are small, but graded and layered. So each rank drafts all of
one, in the same way whatever the number of ranks, and then takes an equal share.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gekp_fenicsx.elements.triangle import EDGE_VERTICES
from gekp_fenicsx.fem.compat import cell_nodes, create_mesh
from gekp_fenicsx.geometry.cells import (
    Array,
    Flags,
    Indices,
    cross,
    edge_ends,
    incident,
    owned,
    signed_areas,
    to_reference_points,
    vertex_points,
)
from gekp_fenicsx.geometry.curves import Curves, interpolate
from gekp_fenicsx.geometry.refinement import Folded, Hierarchy, Level
from gekp_fenicsx.parallel import gather_rows, local_size

#: In degrees, the turn that round-off may leave between the tiniest edges of a straight line
_ROUNDED_TURN = 0.005
#: The least factor by which a curve may shrink a corner of a cell. At 0 the cell would fold.
_PINCHED = 0.15
#: A curve is halved at most this often to make way for a cut; each time halves its lean.
_MOST_EASINGS = 8
#: A walk from cell to cell can go in circles among slender ones, so it ends after this many steps.
_LONGEST_WALK = 200


def _keys(pairs: Indices) -> Indices:
    return pairs.min(axis=-1).astype(np.int64) << 32 | pairs.max(axis=-1)


@dataclass(frozen=True, eq=False)
class Draft:
    """A mesh that was cut from a *source*, the finest mesh of a hierarchy.

    Attributes:
        points: The vertices. Those of the source come first, and cutting only adds more.
        cells: The vertices of each cell, anticlockwise.
        origins: The global number of the source's cell that holds each cell.
        labels: A row of numbers for each cell, which its parts inherit.
        lines: The vertices of the edges that lie on edges of the source.
        line_origins: The global numbers of those edges.
        spans: The fractions of them at which each line starts and ends.
        curves: The source's true shape, by global edge.
        chords: The ends of the source's edges.
        places: The number here of each global vertex of the source.
    """

    points: Array
    cells: Indices
    origins: Indices
    labels: Indices
    lines: Indices
    line_origins: Indices
    spans: Array
    curves: Curves
    chords: Array
    places: Indices

    @classmethod
    def of(cls, hierarchy: Hierarchy) -> "Draft":
        """The source itself, in an order that depends on its coordinates alone. Collective."""
        mesh, comm, curves = hierarchy.mesh, hierarchy.mesh.comm, hierarchy.curves
        points = gather_rows(comm, vertex_points(mesh)[owned(mesh, 0)])
        order = np.lexsort(points.T)
        vertex_map = mesh.topology.index_map(0)
        numbers = vertex_map.local_to_global(np.arange(local_size(vertex_map), dtype=np.int32))
        places = np.argsort(order)
        vertices = places[numbers]

        cells = np.sort(gather_rows(comm, vertices[incident(mesh, 2, 0)[owned(mesh, 2)]]), axis=1)
        origins = np.lexsort(cells.T)
        cells, points = cells[origins], points[order]
        cells = np.where(signed_areas(points[cells])[:, None] < 0, cells[:, ::-1], cells)

        edges = owned(mesh, 1)
        lines, chords = (
            gather_rows(comm, vertices[incident(mesh, 1, 0)[edges]]),
            gather_rows(comm, edge_ends(mesh, edges)),
        )
        whole = replace(
            curves,
            edges=np.flatnonzero(gather_rows(comm, curves.holds(edges))),
            offsets=gather_rows(comm, curves.offsets[curves.edges < len(edges)]),
            corner_angle=max(curves.corner_angle, _ROUNDED_TURN),
        )
        spans, labels = np.tile([0.0, 1.0], (len(lines), 1)), np.zeros((len(cells), 0), int)
        return cls(
            points,
            cells,
            origins,
            labels,
            lines,
            np.arange(len(lines)),
            spans,
            whole,
            chords,
            places,
        )

    @cached_property
    def _topology(self) -> tuple[Indices, Indices]:
        keys, sides = np.unique(_keys(self.cells[:, EDGE_VERTICES]), return_inverse=True)
        return keys, sides.reshape(-1, 3)

    @cached_property
    def edges(self) -> Indices:
        """The two vertices of each edge."""
        return np.column_stack(np.divmod(self._topology[0], 2**32))

    @property
    def sides(self) -> Indices:
        """The edge opposite each vertex of each cell."""
        return self._topology[1]

    @cached_property
    def lengths(self) -> Array:
        """Those of the edges."""
        return np.linalg.norm(np.diff(self.points[self.edges], axis=1)[:, 0], axis=1)

    @cached_property
    def line_edges(self) -> Indices:
        """The edge that each line is."""
        return np.searchsorted(self._topology[0], _keys(self.lines))

    def sags(self) -> Array:
        """The distance between each edge and its curve."""
        parts = self.curves.parts(self.line_edges, self.line_origins, self.spans)
        sags = np.zeros(len(self.edges))
        sags[parts.edges] = np.linalg.norm(parts.offsets, axis=2).max(axis=1, initial=0)
        return sags

    def is_pinched(self) -> Flags:
        """Whether bending its sides onto their curves folds each cell, or nearly does.

        It shrinks most at a corner, where the curves' tangents take the place of the chords.
        """
        parts = self.curves.parts(self.line_edges, self.line_origins, self.spans)
        if not len(parts.edges):
            return np.zeros(len(self.cells), dtype=bool)
        starts = np.zeros(len(self.edges), dtype=int)
        starts[self.line_edges] = self.lines[:, 0]
        # What each edge's tangent adds to its chord, away from its start and away from its end
        leans = np.zeros((len(self.edges), 2, 2))
        leans[parts.edges] = interpolate(parts.offsets, np.array([0.0, 1.0]), 1) * [[1], [-1]]
        corners, tangents = self.points[self.cells], []
        for towards in (1, 2):
            sides = np.roll(self.sides, towards, axis=1)
            chords = np.roll(corners, -towards, axis=1) - corners
            tangents.append(chords + leans[sides, (starts[sides] != self.cells).astype(int)])
        areas = signed_areas(corners)
        return (areas <= 0) | (cross(*tangents).min(axis=1) < _PINCHED * 2 * areas)

    @cached_property
    def longest(self) -> Indices:
        """The longest edge of each cell."""
        # The second factor settles ties, which round-off would otherwise.
        lengths = self.lengths[self.sides] * (1 + 1e-9 * np.argsort(np.argsort(self.sides)))
        return np.take_along_axis(self.sides, lengths.argmax(axis=1)[:, None], axis=1)[:, 0]

    def heights(self) -> Array:
        """Over each edge, that of the lower of its cells."""
        heights = np.full(len(self.edges), np.inf)
        own = 2 * signed_areas(self.points[self.cells])[:, None] / self.lengths[self.sides]
        np.minimum.at(heights, self.sides, own)
        return heights

    def holders(self, points: Array, origins: Indices) -> Indices:
        """The cell that holds each point, or the last on the way to one that is beyond the rim.

        ``origins`` are the source's cells that the points are in. The search starts at the nearest
        centre there, and walks across the side that the point is farthest beyond.
        """
        from scipy.spatial import KDTree

        vertices, apart = self.points[self.cells], 2 * np.ptp(self.points, axis=0).sum()
        centres = np.column_stack([vertices.mean(axis=1), apart * self.origins])
        holders = KDTree(centres).query(np.column_stack([points, apart * origins]))[1]
        numbers = np.arange(len(self.cells))[:, None]
        # With cells counted from 1, a side's sum less one of its cells is the other, or 0.
        sums = np.bincount(self.sides.ravel(), np.repeat(numbers + 1, 3)).astype(int)
        neighbours, walking = sums[self.sides] - numbers - 2, np.arange(len(points))
        for _ in range(_LONGEST_WALK):
            cells = holders[walking]
            reference = to_reference_points(vertices[cells], points[walking, None])[:, 0]
            barycentric = np.column_stack([1 - reference.sum(axis=1), reference])
            barycentric[neighbours[cells] < 0] = 0
            is_beyond = barycentric.min(axis=1) < -1e-9
            walking = walking[is_beyond]
            holders[walking] = neighbours[cells, barycentric.argmin(axis=1)][is_beyond]
            if not len(walking):
                break
        return holders

    def labelled(self, *columns: Indices) -> "Draft":
        """With further labels."""
        return replace(self, labels=np.column_stack([self.labels, *columns]))

    def bisected(self, is_marked: Flags) -> "Draft":
        """Halve some edges, and the longest of each cell that is cut, which keeps cells plump."""
        is_marked, longest = is_marked.copy(), self.longest
        while len(more := longest[is_marked[self.sides].any(axis=1) & ~is_marked[longest]]):
            is_marked[more] = True
        return self.halved(is_marked)

    def halved(self, is_marked: Flags) -> "Draft":
        """Halve these edges; and first any curved edge that would then pinch a cell."""
        draft, wanted = self, self._topology[0][is_marked]
        for _ in range(_MOST_EASINGS):
            parts, parents = draft._halved(np.isin(draft._topology[0], wanted))
            is_in_the_way = draft.curves_of(parents[parts.is_pinched()])
            if not is_in_the_way.any():
                break
            draft = draft._halved(is_in_the_way)[0]
        return parts._checked()

    def _halved(self, is_marked: Flags) -> tuple["Draft", Indices]:
        """Halve just these edges, whatever comes of it; and give each part's former cell."""
        (edges,) = np.nonzero(is_marked)
        if not len(edges):
            return self, np.arange(len(self.cells))
        draft, chains = self._divided(edges, self.edges[edges], np.full((len(edges), 1), 0.5))
        middles = np.full(len(self.edges), -1)
        middles[edges] = chains[:, 1]
        cells, parents = _split_cells(draft.points, self.cells, middles[self.sides])
        return draft._with_cells(cells, parents), parents

    def curves_of(self, cells: Indices) -> Flags:
        """Whether each edge is a curved side of one of some cells."""
        is_chosen, is_curved = np.zeros((2, len(self.edges)), dtype=bool)
        is_chosen[self.sides[cells]] = True
        is_curved[self.line_edges] = self.curves.holds(self.line_origins)
        return is_chosen & is_curved

    def rays(self, starts: Flags) -> tuple[Indices, Indices]:
        """The edges that have just one end among some vertices, and their ends, that one first."""
        first, second = starts[self.edges].T
        (edges,) = np.nonzero(first != second)
        return edges, np.where(first[edges, None], self.edges[edges], self.edges[edges, ::-1])

    def layered(self, starts: Flags, fractions: Array) -> "Draft":
        """Cut strips along some vertices, of which no cell may have three.

        Args:
            starts: The vertices.
            fractions: Where to cut each of their `rays`, ascending, as ``[ray, cut]``. A row may
                end in ones, which cut nothing.

        Returns:
            The draft with a further label: the strip that each cell is in, from 0. Beyond the
            strips it is the number of columns.
        """
        edges, ends = self.rays(starts)
        draft, chains = self._divided(edges, ends, fractions)
        rows = np.full(len(self.edges), -1)
        rows[edges] = np.arange(len(edges))
        is_ray, count = rows[self.sides] >= 0, fractions.shape[1]
        (cut,), (whole,) = np.nonzero(is_ray.any(axis=1)), np.nonzero(~is_ray.any(axis=1))
        apex = is_ray[cut].argmin(axis=1)
        # Seen from the starts, the left ray and the right one make a ladder.
        turn = np.where(starts[self.cells[cut, apex]], 1, 2)
        left, right = (chains[rows[self.sides[cut, (apex + k) % 3]]] for k in (turn, 3 - turn))
        for chain in (left, right):
            # Where the rays meet at their ends, one with fewer cuts waits at its last.
            waits = (chain[:, :-1] == chain[:, -1:]) & (turn == 2)[:, None]
            last = np.take_along_axis(chain, (~waits).sum(axis=1, keepdims=True) - 1, axis=1)
            chain[:, :-1] = np.where(waits, last, chain[:, :-1])
        quads = np.stack([left[:, :-1], right[:, :-1], right[:, 1:], left[:, 1:]], axis=2)
        parts = _halves(draft.points, quads.reshape(-1, 4)).reshape(len(cut), count + 1, 2, 3)
        ladder, rung, half = np.nonzero((parts != np.roll(parts, 1, axis=3)).all(axis=3))
        cells = np.vstack([self.cells[whole], parts[ladder, rung, half]])
        draft = draft._with_cells(cells, np.append(whole, cut[ladder]))._checked()
        return draft.labelled(np.append(np.full(len(whole), count), rung))

    def _divided(self, edges: Indices, ends: Indices, fractions: Array) -> tuple["Draft", Indices]:
        """Add vertices on edges, but no cells yet; and list the vertices along each edge."""
        is_new = fractions < 1
        new = len(self.points) + np.cumsum(is_new).reshape(is_new.shape) - 1
        chains = np.column_stack([ends[:, 0], np.where(is_new, new, ends[:, 1:]), ends[:, 1]])
        start, end = self.points[ends.T][:, :, None]
        points = start + fractions[..., None] * (end - start)

        _, rows, cut = np.intersect1d(edges, self.line_edges, True, return_indices=True)
        origins, is_along = self.line_origins[cut], self.lines[cut, :1] == ends[rows, :1]
        spans = np.where(is_along, self.spans[cut], self.spans[cut, ::-1])
        steps = np.pad(fractions[rows], [(0, 0), (1, 1)], constant_values=(0, 1))
        s = spans[:, :1] * (1 - steps) + spans[:, 1:] * steps
        is_curved = self.curves.holds(origins)
        chords, inner = self.chords[origins[is_curved]], s[is_curved, 1:-1]
        offsets = interpolate(self.curves.offsets_of(origins[is_curved]), inner)
        points[rows[is_curved]] = chords[:, :1] + inner[..., None] * np.diff(chords, 1, 1) + offsets

        row, piece = np.nonzero(np.diff(chains[rows]))
        pieces = row[:, None], piece[:, None] + np.arange(2)
        draft = replace(
            self,
            points=np.vstack([self.points, points[is_new]]),
            lines=np.vstack([np.delete(self.lines, cut, 0), chains[rows][pieces]]),
            line_origins=np.append(np.delete(self.line_origins, cut), origins[row]),
            spans=np.vstack([np.delete(self.spans, cut, 0), s[pieces]]),
        )
        return draft, chains

    def _with_cells(self, cells: Indices, parents: Indices) -> "Draft":
        return replace(
            self, cells=cells, origins=self.origins[parents], labels=self.labels[parents]
        )

    def _checked(self) -> "Draft":
        if (signed_areas(self.points[self.cells]) <= 0).any():
            raise Folded
        return self

    def shared_out(self, source: Hierarchy) -> tuple[Hierarchy, Indices]:
        """The hierarchy with this as a new level, and the draft's number of each owned cell.

        Collective.
        """
        comm, order = source.mesh.comm, np.arange(len(self.cells))
        if comm.size > 1:
            from scipy.spatial import KDTree

            order = KDTree(self.points[self.cells].mean(axis=1)).indices
        share = np.array_split(order, comm.size)[comm.rank]
        points = np.array_split(self.points, comm.size)[comm.rank]
        mesh = create_mesh(comm, points, self.cells[share].astype(np.int64), stay=True)
        cells = order[mesh.topology.original_cell_index]

        vertices = np.empty(local_size(mesh.topology.index_map(0)), dtype=np.int64)
        vertices[incident(mesh, 2, 0)] = mesh.geometry.input_global_indices[cell_nodes(mesh)]
        ends = vertices[incident(mesh, 1, 0)]
        _, edges, lines = np.intersect1d(_keys(ends), _keys(self.lines), return_indices=True)
        is_reversed = ends[edges, :1] != self.lines[lines, :1]
        spans = np.where(is_reversed, self.spans[lines, ::-1], self.spans[lines])
        parent_edges = np.full(len(ends), -1)
        parent_edges[edges] = self.line_origins[lines]
        curves = self.curves.parts(edges, parent_edges[edges], spans)
        # What is left of a curve on a tiny edge is round-off.
        is_bent = np.abs(curves.offsets).max(axis=(1, 2), initial=0) > 1e-14 * np.ptp(self.points)
        curves = replace(curves, edges=curves.edges[is_bent], offsets=curves.offsets[is_bent])
        level = Level(mesh, self.origins[cells], parent_edges, curves, is_shared_out=True)
        return replace(source, levels=(*source.levels, level)), cells


def _split_cells(points: Array, cells: Indices, middles: Indices) -> tuple[Indices, Indices]:
    """The parts of cells with new vertices on some sides, and the cell that each is from."""
    is_cut = middles >= 0
    counts = is_cut.sum(axis=1)
    # Turn each cell so that its odd side, the one cut or the one whole, is opposite a.
    turn = ((is_cut == (counts == 1)[:, None]).argmax(axis=1)[:, None] + np.arange(3)) % 3
    corners = np.hstack([np.take_along_axis(each, turn, axis=1) for each in (cells, middles)])
    a, b, c, bc, ca, ab = range(6)
    patterns = [
        [[a, b, c]],
        [[a, b, bc], [a, bc, c]],
        [[a, ab, ca]],
        [[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]],
    ]
    chosen = [np.flatnonzero(counts == count) for count in range(4)]
    parts = [corners[rows][:, each] for rows, each in zip(chosen, patterns, strict=True)]
    parts.append(_halves(points, corners[chosen[2]][:, [ab, b, c, ca]]))
    pairs = zip([*chosen, chosen[2]], parts, strict=True)
    parents = [np.repeat(rows, part.shape[1]) for rows, part in pairs]
    return np.vstack([part.reshape(-1, 3) for part in parts]), np.concatenate(parents)


def _halves(points: Array, quads: Indices) -> Indices:
    """Each quadrilateral's two triangles, on the diagonal that leaves the less obtuse ones."""
    choices = quads[:, [[[0, 1, 2], [0, 2, 3]], [[0, 1, 3], [3, 1, 2]]]]
    z = (points @ [1, 1j])[choices]
    products = (np.roll(z, 1, 3) - z) * (np.roll(z, -1, 3) - z).conj()
    # A quadrilateral may have a vertex twice, and one of its halves is then empty.
    angles = np.angle(products) * (products != 0).all(axis=3, keepdims=True)
    widest = np.where(angles < 0, 4.0, angles).max(axis=(2, 3))
    return choices[np.arange(len(quads)), (widest[:, 1] < widest[:, 0] - 1e-7).astype(int)]
