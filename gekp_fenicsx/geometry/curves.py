"""Corners, tangents and curvature of the lines that a set of edges forms."""

from dataclasses import dataclass

import numpy as np
from dolfinx.mesh import Mesh

from gekp_fenicsx.geometry.cells import Array, Indices, cross, edge_ends, incident
from gekp_fenicsx.parallel import local_size, sum_shared

#: Turns below this, in radians, are the rounding of a straight line's coordinates.
_STRAIGHT = 1e-4


def dot(first: Array, second: Array) -> Array:
    """The dot product of plane vectors, with its last axis kept."""
    return (first * second).sum(axis=-1, keepdims=True)


def perpendicular(vectors: Array) -> Array:
    """Plane vectors turned a quarter to the left."""
    return vectors[..., ::-1] * [-1, 1]


class Polyline:
    """A set of edges, with what each sees at its two ends. Arrays are ``[edge, end, ...]``.

    Args:
        mesh: The mesh.
        edges: The local edges of the set; every rank that holds one lists it.
        corner_angle: The least turn, in degrees, that makes a corner.
    """

    def __init__(self, mesh: Mesh, edges: Indices, corner_angle: float):
        self.mesh, self.edges = mesh, edges
        self.vertices = incident(mesh, 1, 0)[edges]
        self.is_owned = edges < mesh.topology.index_map(1).size_local
        ends = edge_ends(mesh, edges)
        chords = ends[:, ::-1] - ends
        self.length = np.linalg.norm(chords, axis=2, keepdims=True)
        #: Unit vectors along the edge, away from each end
        self.away = chords / self.length
        #: How many other edges of the set meet each end
        self.neighbours = np.rint(self.across(np.ones(self.vertices.shape)))
        paired = self.neighbours == 1
        #: The same for the next edge; where there is not exactly one, straight on
        self.onward = np.where(paired[..., None], self.across(self.away), -self.away)
        self.onward_length = np.where(paired[..., None], self.across(self.length), self.length)
        self.turn = np.arctan2(
            abs(cross(self.away, self.onward)), -dot(self.away, self.onward)[..., 0]
        )
        # The margin keeps a turn of exactly the corner angle from depending on round-off.
        self.corner_turn = np.radians(corner_angle) - 1e-7
        self.is_smooth = paired & (self.turn < max(self.corner_turn, 1e-7))
        self.is_corner = (self.neighbours > 0) & ~self.is_smooth

    def at_vertices(self, values: Array) -> Array:
        """The sum over the set's edges at each local vertex. Collective."""
        vertex_map = self.mesh.topology.index_map(0)
        return sum_shared(vertex_map, self.vertices[self.is_owned], values[self.is_owned])

    def across(self, values: Array) -> Array:
        """The sum over the other edges that meet each end. Collective."""
        return self.at_vertices(values)[self.vertices] - values

    def frames(self, mirrored: Array | None = None) -> tuple[Array, Array]:
        """The unit tangent and the curvature vector at each end.

        At a smooth end they are those of the circle through it and its two neighbours. At a
        corner they are the edge's own.

        Args:
            mirrored: Ends where the next edge is a mirror, behind which this line goes on.
        """
        onward, onward_length, smooth = self.onward, self.onward_length, self.is_smooth
        if mirrored is not None:
            image = 2 * dot(self.away, onward) * onward - self.away
            is_curve = -dot(self.away, image) > np.cos(max(self.corner_turn, 0))
            use = mirrored[..., None] & (self.neighbours == 1)[..., None] & is_curve
            onward = np.where(use, image, onward)
            onward_length = np.where(use, self.length, onward_length)
            smooth = smooth | use[..., 0]
        onward = np.where(smooth[..., None], onward, -self.away)
        tangent = self.away * onward_length - onward * self.length
        tangent /= np.linalg.norm(tangent, axis=2, keepdims=True)
        bend = 2 * (self.away + onward) / (self.length + onward_length)
        return tangent, bend - dot(bend, tangent) * tangent

    def count(self, flags: Array) -> int:
        """The number of vertices, on all ranks, where an end is flagged. Collective."""
        owned = self.mesh.topology.index_map(0).size_local
        return self.mesh.comm.allreduce(int(np.count_nonzero(self.at_vertices(flags)[:owned])))


@dataclass(frozen=True)
class Corners:
    """How many corners a line has, and how many of them look like points of a coarse curve."""

    count: int
    doubtful: int


def find_corners(line: Polyline) -> Corners:
    """Count corners. One is in doubt if it is blunt and both its neighbours turn about as much."""
    blunt = (line.neighbours == 1) & (line.turn < np.radians(61))
    like_next = blunt & blunt[:, ::-1] & (line.turn[:, ::-1] > line.turn / 3)
    doubtful = line.is_corner & like_next & (line.across(like_next.astype(float)) > 0.5)
    return Corners(line.count(line.is_corner), line.count(doubtful))


def fit_bulges(line: Polyline) -> Array:
    """Fit an arc to each edge of a line, between its corners. See `TaggedMesh.bulges`."""
    _, curvature = line.frames()
    # An edge in line with a neighbour is straight, and says nothing of an arc that it meets.
    straight = (line.is_smooth & (line.turn < _STRAIGHT)).any(axis=1, keepdims=True)
    meets_straight = line.across(np.repeat(straight, 2, axis=1).astype(float)) > 0.5
    weights = line.is_smooth & ~straight & ~meets_straight
    normal, length = perpendicular(line.away[:, 0]), line.length[:, 0]
    signed = np.sign(dot(curvature, normal[:, None])) * np.linalg.norm(curvature, axis=2)[..., None]
    mean = (weights[..., None] * signed).sum(axis=1) / np.maximum(weights.sum(axis=1), 1)[:, None]
    half_angle = np.arcsin(np.clip(mean * length / 2, -1, 1))
    bulges = np.zeros((local_size(line.mesh.topology.index_map(1)), 2))
    bulges[line.edges] = -length / 2 * np.tan(half_angle / 2) * normal
    return bulges


def halve_bulges(chords: Array, bulges: Array, halves: Array) -> Array:
    """The bulges of new edges, ``halves``, that each span half of an arc."""
    ratio = 2 * cross(chords, bulges) / dot(chords, chords)[:, 0]
    along = halves * np.sign(dot(halves, chords))
    return perpendicular(along) / 2 * np.tan(np.arctan(ratio) / 2)[:, None]
