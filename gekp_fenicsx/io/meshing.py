"""From an outline to a distributed mesh with its groups and its exact curves."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from gekp_fenicsx.errors import warn
from gekp_fenicsx.geometry.tagged import TaggedMesh
from gekp_fenicsx.io.checks import Nodes
from gekp_fenicsx.io.distribution import SerialMesh, distribute
from gekp_fenicsx.io.formats.raw import Indices, RawGroup
from gekp_fenicsx.io.triangulation import Triangulation, edge_keys
from gekp_fenicsx.outlines import Outline
from gekp_fenicsx.parallel import on_root

# The mesher is slow to load, so it is imported only when there is an outline.
if TYPE_CHECKING:
    from gekp_fenicsx.outlines.meshing import Figure, OutlineMesh
    from gekp_fenicsx.outlines.refinement import Quality


def mesh_drawing(
    comm: MPI.Comm, draw: Callable[[], Outline], cell_size: float | None
) -> TaggedMesh:
    """Mesh on rank 0 the outline that a function gives, and share the mesh out. Collective."""
    from gekp_fenicsx.outlines.meshing import Figure
    from gekp_fenicsx.outlines.refinement import COARSE, COARSE_AND_STOUT, WELL_SHAPED

    figure = on_root(comm, lambda: Figure.of(draw()))
    mesh, notes = _shared_mesh(comm, figure, cell_size, WELL_SHAPED)
    for note in notes:
        warn(note)
    if cell_size is not None:
        return mesh

    @cache
    def coarser(is_stout: bool) -> TaggedMesh:
        return _shared_mesh(comm, figure, None, COARSE_AND_STOUT if is_stout else COARSE)[0]

    return replace(mesh, coarser=coarser)


def _shared_mesh(
    comm: MPI.Comm, figure: "Figure | None", cell_size: float | None, quality: "Quality"
) -> tuple[TaggedMesh, list[str]]:
    """The mesh of the figure that rank 0 holds, and the notes on it. Collective."""
    from gekp_fenicsx.outlines.meshing import mesh_figure

    made = on_root(comm, lambda: mesh_figure(figure, cell_size, quality) if figure else None)
    serial = on_root(comm, lambda: _as_serial(made) if made else None)
    return distribute(comm, serial), comm.bcast(made and made.notes)


def _as_serial(made: "OutlineMesh") -> SerialMesh:
    cells = made.cells.astype(np.int64)
    keys, counts = np.unique(edge_keys(cells[:, [[0, 1], [1, 2], [2, 0]]]), return_counts=True)

    def groups(members: dict[str, Indices]) -> list[RawGroup]:
        return [RawGroup(each, k, name) for k, (name, each) in enumerate(members.items(), 1)]

    edges = {
        name: np.unique(np.searchsorted(keys, edge_keys(pairs.astype(np.int64))))
        for name, pairs in made.edge_groups.items()
    }
    nodes = Nodes(np.ascontiguousarray(made.points), np.arange(len(made.points)))
    return SerialMesh(
        Triangulation(nodes, cells, keys, counts == 1, None, cells[:0]),
        groups(edges),
        groups(made.cell_groups),
        paths=(edge_keys(made.curved_edges.astype(np.int64)), made.paths),
        pieces=(edge_keys(made.drawn_edges.astype(np.int64)), made.pieces),
    )
