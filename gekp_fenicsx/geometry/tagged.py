"""A mesh together with the groups that name its points, edges and cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from dolfinx.mesh import Mesh, MeshTags, meshtags
from numpy.typing import NDArray

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.geometry.curves import Curves


@dataclass(frozen=True, eq=False)
class Group:
    """A set of vertices, of edges or of cells. Groups may overlap.

    Attributes:
        number: The group's number, the same on every rank.
        name: Its name, if it has one.
        entities: Sorted local indices of its members, ghosts included.
    """

    number: int
    name: str | None
    entities: NDArray[np.int32]

    def __str__(self) -> str:
        return f"{self.name!r} ({self.number})" if self.name else str(self.number)


@dataclass(frozen=True, eq=False)
class TaggedMesh:
    """A triangle mesh with its groups. Every rank lists every group, in one order.

    Attributes:
        mesh: The DOLFINx mesh.
        edge_groups: Groups of boundary or inner edges.
        cell_groups: Groups of cells.
        bulges: For each local edge, ghosts included, the vector from its midpoint to the
            middle of the curve that it stands for. ``None`` if the curves are not known.
        point_groups: Groups of vertices that trace no line, such as Gmsh's physical points.
        junctions: The sorted local vertices, ghosts included, at which the curves of the
            file's geometry end. ``None`` if the file says nothing of its curves.
        within_curves: Likewise, those that lie within one such curve.
        curves: The exact curves, if the mesh was made from an outline.
        pieces: In that case, the piece of the outline that each local edge lies on, or -1.
        coarser: Gives a mesh of the same outline with fewer and more slender cells, from which a
            run to a tolerance starts. Its argument asks for the stouter cells that ι > 0 needs. It
            is collective, and ``None`` if the user chose the size of the cells.
    """

    mesh: Mesh
    edge_groups: Sequence[Group] = ()
    cell_groups: Sequence[Group] = ()
    bulges: NDArray[np.float64] | None = None
    point_groups: Sequence[Group] = ()
    junctions: NDArray[np.int32] | None = None
    within_curves: NDArray[np.int32] | None = None
    curves: Curves | None = None
    pieces: NDArray[np.int64] | None = None
    coarser: "Callable[[bool], TaggedMesh] | None" = None

    def points(self, group: str | int) -> NDArray[np.int32]:
        """The local vertices of the point group with this name or number."""
        return _find(self.point_groups, group, "point")

    def edges(self, group: str | int) -> NDArray[np.int32]:
        """The local edges of the group with this name or number."""
        return _find(self.edge_groups, group, "edge")

    def cells(self, group: str | int) -> NDArray[np.int32]:
        """The local cells of the group with this name or number."""
        return _find(self.cell_groups, group, "cell")

    @property
    def facet_tags(self) -> MeshTags:
        """The edge groups' numbers as DOLFINx tags; where groups overlap, the first wins."""
        return _as_tags(self.mesh, 1, self.edge_groups)

    @property
    def cell_tags(self) -> MeshTags:
        """The cell groups' numbers as DOLFINx tags; where groups overlap, the first wins."""
        return _as_tags(self.mesh, 2, self.cell_groups)


def _find(groups: Sequence[Group], key: str | int, noun: str) -> NDArray[np.int32]:
    found = [group for group in groups if group.name == key] or [
        group for group in groups if str(group.number) == str(key)
    ]
    if not found:
        valid = ", ".join(map(str, groups))
        known = f"its {noun} groups are {valid}" if groups else f"it has no {noun} groups"
        raise InputError(f"the mesh has no {noun} group {key!r}; {known}")
    return np.unique(np.concatenate([group.entities for group in found])).astype(np.int32)


def _as_tags(mesh: Mesh, dim: int, groups: Sequence[Group]) -> MeshTags:
    mesh.topology.create_connectivity(dim, 2)
    listed = np.concatenate([np.empty(0, np.int32), *(group.entities for group in groups)])
    numbers = np.repeat([group.number for group in groups], [len(g.entities) for g in groups])
    entities, first = np.unique(listed, return_index=True)
    return meshtags(mesh, dim, entities, numbers[first].astype(np.int32))
