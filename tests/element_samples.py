"""Meshes, functions and assembly helpers for the tests of the elements and their forms."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from scipy.spatial import Delaunay

import gekp_fenicsx as gekp

#: The highest complete degree of each element
DEGREES = {"Hu-Zhang": 3, "NZT": 2, "Morley": 2, "Argyris": 5}
POWERS = np.array([(k - q, q) for k in range(6) for q in range(k + 1)])
#: Most forms here run on a few cells, where the compiler's optimiser would take all the time.
QUICK = {"cffi_extra_compile_args": ["-O0"]}


def create_mesh(points, cells, comm=MPI.COMM_WORLD, ghosted=True, on_first_rank=False):
    """A mesh from arrays that every rank holds."""

    def first_rank(*_):
        return dolfinx.cpp.graph.AdjacencyList_int32(np.zeros((len(cells), 1), dtype=np.int32))

    points, cells = np.array(points, dtype=float), np.array(cells, dtype=np.int64)
    if comm.rank > 0:
        points, cells = points[:0], cells[:0]
    mode = dolfinx.mesh.GhostMode.shared_facet if ghosted else dolfinx.mesh.GhostMode.none
    partitioner = first_rank if on_first_rank else dolfinx.mesh.create_cell_partitioner(mode, 2)
    geometry = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    return dolfinx.mesh.create_mesh(
        comm, cells, geometry, points, partitioner if comm.size > 1 else None
    )


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def distorted_square(n, *, size=1.0, angle=0.0, **options):
    """An unstructured mesh of a square, with each cell's vertices in a random order."""
    rng = np.random.default_rng(n)
    points = np.indices((n + 1, n + 1)).reshape(2, -1).T / n
    points += rng.uniform(-0.25, 0.25, points.shape) / n * ((points > 0) & (points < 1))
    cells = rng.permuted(Delaunay(points).simplices, axis=1)
    return create_mesh(size * points @ rotation(angle).T, cells, **options)


def boundary(mesh):
    mesh.topology.create_connectivity(1, 2)
    return dolfinx.mesh.exterior_facet_indices(mesh.topology)


class Polynomial:
    """A random polynomial in x / size. All degrees share one UFL signature, and so one kernel."""

    def __init__(self, mesh, degree, seed=0, size=1.0):
        orders = POWERS.sum(axis=1)
        self.weights = np.random.default_rng(seed).uniform(0.2, 1, 21) * (orders <= degree)
        self.weights /= size**orders
        x, c = ufl.SpatialCoordinate(mesh), dolfinx.fem.Constant(mesh, self.weights)
        self.ufl = sum(c[k] * x[0] ** int(i) * x[1] ** int(j) for k, (i, j) in enumerate(POWERS))

    def __call__(self, x, along_x=0, along_y=0):
        table = np.zeros((6, 6))
        table[*POWERS.T] = self.weights
        for axis, times in enumerate((along_x, along_y)):
            table = np.polynomial.polynomial.polyder(table, times, axis=axis)
        return np.polynomial.polynomial.polyval2d(x[0], x[1], table)


def random_function(V, seed=0):
    """A function with random DOFs, which is no polynomial."""
    u = gekp.Function(V)
    u.x.array[:] = np.random.default_rng([seed, V.mesh.comm.rank]).uniform(-1, 1, len(u.x.array))
    u.x.scatter_forward()
    return u


def standard_function(mesh, element, source):
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    u.interpolate(source)
    return u


def derivatives(u, order):
    return ufl.grad(derivatives(u, order - 1)) if order else u


def owned(u):
    return u.x.array[: u.x.index_map.size_local * u.x.block_size]


def value(form, *functions):
    """A compiled form, assembled, on one function for each of its arguments."""
    if form.rank == 0:
        return form.mesh.comm.allreduce(dolfinx.fem.assemble_scalar(form))
    if form.rank == 1:
        vector = dolfinx.fem.assemble_vector(form).array
    else:
        matrix = dolfinx.fem.assemble_matrix(form)
        matrix.scatter_reverse()
        columns = dolfinx.la.vector(matrix.index_map(1), matrix.block_size[1])
        columns.array[: len(owned(functions[1]))] = owned(functions[1])
        columns.scatter_forward()
        vector = matrix.to_scipy() @ columns.array
    return form.mesh.comm.allreduce(vector @ functions[0].x.array[: len(vector)])


def largest(comm, values):
    return comm.allreduce(float(np.nan_to_num(np.abs(values), nan=np.inf).max(initial=0)), MPI.MAX)
