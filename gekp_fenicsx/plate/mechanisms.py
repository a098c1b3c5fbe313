"""Count the ways in which a plate can move without bending."""

from typing import Any

import numpy as np

from gekp_fenicsx.fem.matrices import create_vector, to_rows
from gekp_fenicsx.geometry.cells import Array, incident, owned, vertex_points
from gekp_fenicsx.geometry.pieces import label_pieces
from gekp_fenicsx.parallel import reduce_all
from gekp_fenicsx.plate.discretisation import Discretisation

#: Supports within 1e-4 of a straight line, relative to their piece, are a hinge.
_LOOSE = 1e-8


class _RigidMotions:
    """The motions 1, x and y of each piece, about its centre and in units of its radius."""

    def __init__(self, plate: Discretisation):
        mesh, W, size = plate.mesh, plate.W, plate.classical.size
        self.comm = mesh.comm
        self.count, labels = label_pieces(mesh)
        vertices, points = owned(mesh, 0), vertex_points(mesh)
        totals = self.by_piece(
            labels[vertices], np.pad(points[vertices], [(0, 0), (0, 1)], constant_values=1)
        )
        points -= (totals[:, :2] / totals[:, 2:])[labels]
        spread = self.by_piece(labels[vertices], (points[vertices] ** 2).sum(axis=1))
        radii = np.sqrt(spread / totals[:, 2])

        self.pieces, self.dofs = np.empty(size, dtype=int), np.zeros((size, 3))
        dofs, radius = W.vertex_dofs[vertices], radii[labels[vertices], None]
        self.pieces[dofs] = labels[vertices, None]
        self.dofs[dofs[:, 0]] = np.hstack([np.ones_like(radius), points[vertices] / radius])
        self.dofs[dofs[:, 1:3], [1, 2]] = 1 / radius
        if W.definition.edge_order == 1:
            edges = owned(mesh, 1)
            self.pieces[W.edge_dofs[edges]] = piece = labels[incident(mesh, 1, 0)[edges, 0]]
            self.dofs[W.edge_dofs[edges], 1:] = W.edge_normals[edges] / radii[piece, None]
        self.scales = radii[self.pieces] ** W.dof_orders[:size]

    def by_piece(self, pieces: Any, values: Array) -> Array:
        columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
        totals = np.transpose([np.bincount(pieces, column, self.count) for column in columns])
        return reduce_all(self.comm, totals.reshape(self.count, *values.shape[1:]))

    def gram(self, pieces: Any, left: Array, right: Array) -> Array:
        """Each piece's 3 × 3 matrix of products, made semi-definite and of unit size."""
        used = right.any(axis=1)
        products = self.by_piece(pieces[used], left[used, :, None] * right[used, None, :])
        spectrum, axes = np.linalg.eigh(products)
        spectrum = np.abs(spectrum) / np.maximum(np.abs(spectrum).max(axis=1), 1e-300)[:, None]
        return axes * spectrum[:, None] @ axes.swapaxes(1, 2)


def count_mechanisms(plate: Discretisation, *, prestressed: bool) -> tuple[int, int]:
    """The number of rigid motions that nothing resists, and the number of pieces. Collective."""
    motions = _RigidMotions(plate)
    held = motions.scales[:, None] * (plate.classical.edges.projector @ motions.dofs)
    resistance = motions.gram(motions.pieces, held, held)

    if plate.point_supports is not None:
        functionals = to_rows(plate.point_supports).T
        labelled = np.column_stack([motions.dofs, motions.dofs[:, 0] * motions.pieces])
        at_points = reduce_all(plate.comm, functionals @ labelled)
        held = at_points[:, :3] * (plate.comm.rank == 0)
        resistance += motions.gram(np.rint(at_points[:, 3]).astype(int), held, held)

    def loose() -> int:
        return int(np.count_nonzero(np.linalg.eigvalsh(resistance) < _LOOSE))

    for term in (plate.foundation, plate.prestress if prestressed else None):
        if term is not None and loose():
            forces = [term(create_vector(plate.comm, x)).array_r.copy() for x in motions.dofs.T]
            resistance += motions.gram(motions.pieces, motions.dofs, np.transpose(forces))
    return loose(), motions.count
