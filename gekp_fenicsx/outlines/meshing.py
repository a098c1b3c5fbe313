"""The first mesh of an outline, with the exact curve of each curved edge.

This module loads the mesher and Shapely, so import it only when there is an outline to mesh.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gekp_fenicsx.outlines import arguments
from gekp_fenicsx.outlines.curves import Curves, Indices, Reals, as_rows, place
from gekp_fenicsx.outlines.faces import Faces, find_faces
from gekp_fenicsx.outlines.network import build_network
from gekp_fenicsx.outlines.outline import Outline, Sketch, sketch_of
from gekp_fenicsx.outlines.refinement import WELL_SHAPED, Quality, refine

# An edge shorter than this fraction of the outline is probably a flaw of the drawing.
_TINY_EDGE = 1e-6
# Round-off in a path's points turns its end tangents by up to this many ulps over its length.
_TANGENT_ULPS = 100


@dataclass(frozen=True, eq=False)
class OutlineMesh:
    """A triangle mesh as arrays, with its groups and its true shape.

    Attributes:
        points: The vertices, ``[n, 2]``. Those on a boundary or a line are on its true curve.
        cells: The triangles, ``[m, 3]``, anticlockwise.
        edge_groups: Each group's edges as pairs of vertices, ``[k, 2]``.
        cell_groups: Each region's cells.
        notes: What the user should know: what was assumed, mended or passed over.
        curved_edges: The edges that stand for curves, ``[k, 2]``. All others are straight.
        paths: Their curves, ``[k, 13, 2]``: the points at the parameters (1 − cos(πj/12))/2,
            from an edge's first vertex to its second.
        drawn_edges: The edges on the boundary and on inner lines, ``[k, 2]``.
        pieces: For each of those, the number of the `Figure`'s piece that it lies on.
    """

    points: Reals
    cells: Indices
    edge_groups: dict[str, Indices]
    cell_groups: dict[str, Indices]
    notes: list[str]
    curved_edges: Indices
    paths: Reals
    drawn_edges: Indices
    pieces: Indices


@dataclass(frozen=True, eq=False)
class Figure:
    """An outline that is checked and ready to be meshed, once or more.

    Attributes:
        sketch: Its parts, with their names.
        curves: Its lines, in pieces that meet only at their ends.
        faces: The areas between them.
        notes: What was assumed or mended.
    """

    sketch: Sketch
    curves: Curves
    faces: Faces
    notes: list[str]

    @classmethod
    def of(cls, outline: Outline) -> "Figure":
        """Check an outline; `mesh_outline` lists the errors."""
        sketch = sketch_of(outline)
        notes = list(sketch.notes)
        with np.errstate(all="ignore"):
            curves, borders = build_network(sketch, notes)
            curves, faces = find_faces(curves, borders, sketch, notes)
        return cls(sketch, curves, faces, notes)


def mesh_outline(outline: Outline, cell_size: float | None = None) -> OutlineMesh:
    """Mesh an outline. Serial, and the same input always gives the same mesh.

    Args:
        outline: The plate's shape.
        cell_size: No edge on a boundary or a line is longer, and no cell has more area than
            the equilateral triangle of this side. By default the mesh is as coarse as can be.

    Returns:
        Well-shaped cells that grade into the outline's small features.

    Raises:
        InputError: If loops cross, touch or overlap, if a hole, region or line is off the plate,
            or if the mesh would have too many cells. The message gives the place.
    """
    return mesh_figure(Figure.of(outline), cell_size, WELL_SHAPED)


def mesh_figure(figure: Figure, cell_size: float | None, quality: Quality) -> OutlineMesh:
    """Mesh a checked outline with cells of some quality; see `mesh_outline`."""
    if cell_size is not None:
        cell_size = arguments.length(cell_size, "the cell size")
    faces = figure.faces
    with np.errstate(all="ignore"):
        curves, triangulation = refine(figure.curves, faces, cell_size, quality)

    face = faces.of_cells(triangulation, curves)
    is_plate = faces.is_plate[face]
    used, cells = np.unique(triangulation.cells[is_plate], return_inverse=True)
    cells, edges = cells.reshape(-1, 3), np.searchsorted(used, triangulation.edges)
    regions = {
        name: np.flatnonzero(np.isin(face[is_plate], own)) for name, own in faces.regions.items()
    }
    return OutlineMesh(
        points=as_rows(triangulation.points[used]),
        cells=cells,
        edge_groups=_edge_groups(figure.sketch, curves, edges),
        cell_groups=regions,
        notes=figure.notes + _doubts(curves, cells),
        curved_edges=edges[~curves.straight],
        paths=as_rows(curves.paths[~curves.straight]),
        drawn_edges=edges,
        pieces=curves.tags,
    )


def _edge_groups(sketch: Sketch, curves: Curves, edges: Indices) -> dict[str, Indices]:
    """The groups that have edges: the plate's, the holes', the regions' and then the lines'."""
    members = defaultdict(list)
    for piece, tag in enumerate(curves.tags.tolist()):
        for name in curves.labels[tag].names:
            members[name].append(piece)

    def names(*parts: Curves) -> list[str]:
        return [name for part in parts for label in part.labels for name in label.names]

    order = names(sketch.plate.border, *sketch.plate.holes)
    order += [name for name, _ in sketch.regions] + names(*sketch.lines)
    return {name: edges[members[name]] for name in dict.fromkeys(order) if name in members}


def _doubts(curves: Curves, cells: Indices) -> list[str]:
    """Notes on what is valid, but may not be meant."""
    notes = []
    pairs = cells[:, :2].ravel(), cells[:, 1:].ravel()
    links = coo_array((np.ones(len(pairs[0]), bool), pairs), shape=(cells.max() + 1,) * 2)
    if (parts := connected_components(links, directed=False)[0]) > 1:
        notes.append(f"the plate has {parts:,} separate parts, and each needs supports of its own")
    lengths = np.abs(curves.chords)
    if lengths.min() < _TINY_EDGE * curves.size:
        notes.append(
            f"cells shrink to {lengths.min():.2g} at "
            f"{place(curves.paths[lengths.argmin(), 0], curves.size)}; unless the outline is "
            "meant to have so small a feature or gap there, remove it"
        )
    noise = _TANGENT_ULPS * np.spacing(np.abs(curves.ends).max())
    if noise > 1e-6 * lengths[~curves.straight].min(initial=np.inf):
        notes.append(
            "the coordinates have too few digits for the shortest curved edges, so that smooth "
            "joints may be taken for corners; move the outline to the origin"
        )
    return notes
