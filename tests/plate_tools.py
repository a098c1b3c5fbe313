"""Meshes and locators for the tests of plates."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

import gekp_fenicsx as gekp

CENTRE = (0.5, 0.5)


def square(n, comm=MPI.COMM_WORLD):
    return gekp.read_mesh(f"square:{n}", comm)


def grid(nx, ny=None, *, jitter=0.0, keep=None):
    """Points and cells of the unit square; ``keep`` picks cells by their centres."""
    ny = ny or nx
    points = np.dstack(np.meshgrid(np.linspace(0, 1, nx + 1), np.linspace(0, 1, ny + 1)))
    corner = (np.arange(nx) + (nx + 1) * np.arange(ny)[:, None]).reshape(-1, 1, 1)
    cells = (corner + np.array([[0, 1, nx + 2], [0, nx + 2, nx + 1]])).reshape(-1, 3)
    points = points.reshape(-1, 2)
    if keep is not None:
        cells = cells[keep(points[cells].mean(axis=1).T)]
    # Points move along the sides and the two midlines, but not off them.
    may_move = ~np.isclose(2 * points, np.rint(2 * points))
    points += jitter / np.array([nx, ny]) * may_move * _random().uniform(-1, 1, points.shape)
    return points, cells


def fan(rim):
    """Points and cells of the polygon with these corners, which all see its centre."""
    k = np.arange(len(rim))
    cells = np.column_stack([k, (k + 1) % len(rim), np.full_like(k, len(rim))])
    return np.vstack([rim, np.mean(rim, axis=0)]), cells


def on_circle(degrees):
    return np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def arrays(mesh):
    """Points and cells of a serial mesh."""
    return mesh.geometry.x[:, :2].copy(), mesh.geometry.dofmaps[0].copy()


def build(points, cells, comm=MPI.COMM_WORLD, *, ghosts=True, shuffle=False):
    """A DOLFINx mesh, from arrays that every rank holds."""
    used, cells = np.unique(cells, return_inverse=True)
    points, cells = np.array(points, dtype=float)[used], cells.reshape(-1, 3).astype(np.int64)
    if shuffle:
        cells = _random().permuted(_random().permutation(cells), axis=1)
    if comm.rank:
        points, cells = points[:0], cells[:0]
    mode = dolfinx.mesh.GhostMode.shared_facet if ghosts else dolfinx.mesh.GhostMode.none
    geometry = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    partitioner = dolfinx.mesh.create_cell_partitioner(mode, 2)
    return dolfinx.mesh.create_mesh(comm, cells, geometry, points, partitioner)


def tags(mesh, dim, locators):
    """MeshTags from {number: locator}; the first locator that picks an entity wins."""
    mesh.topology.create_connectivity(dim, 2)
    found = [dolfinx.mesh.locate_entities(mesh, dim, locator) for locator in locators.values()]
    entities, first = np.unique(np.concatenate(found), return_index=True)
    values = np.repeat(list(locators), [len(part) for part in found]).astype(np.int32)
    return dolfinx.mesh.meshtags(mesh, dim, entities, values[first])


def line(axis, value):
    """The locator of the line x[axis] = value."""
    return lambda x: np.isclose(x[axis], value)


def turning(degrees):
    """The matrix that turns column vectors anticlockwise."""
    ((c, s),) = on_circle(degrees)
    return np.array([[c, -s], [s, c]])


def turned_tensor(components, degrees):
    """Tensors ``[..., (xx, yy, xy)]``, turned anticlockwise."""
    tensor = turning(degrees) @ np.asarray(components)[..., [[0, 2], [2, 1]]] @ turning(-degrees)
    return tensor[..., [0, 1, 0], [0, 1, 1]]


def assert_close(actual, expected, tolerance):
    """Compare arrays, relative to the largest expected entry."""
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def _random():
    return np.random.default_rng(0)
