"""What the tests of mesh files measure on a mesh that was read."""

import re
import warnings

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from closeness import approx
from mesh_samples import write

from gekp_fenicsx.errors import GekpWarning, InputError
from gekp_fenicsx.io.meshes import read_mesh
from gekp_fenicsx.parallel import local_size, on_root


def corners(tagged, dim, entities=None):
    """The coordinates of the vertices of some local entities, by default all."""
    mesh = tagged.mesh
    if entities is None:
        entities = np.arange(local_size(mesh.topology.index_map(dim)), dtype=np.int32)
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dim, entities)
    return mesh.geometry.x[nodes.reshape(-1, dim + 1), :2]


def positions(tagged, vertices):
    """The sorted coordinates of some local vertices."""
    return sorted(np.round(corners(tagged, 0, vertices)[:, 0], 9).tolist())


def measure(tagged, dim, entities=None):
    """The total length or area, over all ranks."""
    owned = np.arange(tagged.mesh.topology.index_map(dim).size_local, dtype=np.int32)
    x = corners(tagged, dim, owned if entities is None else np.intersect1d(owned, entities))
    spans = x[:, 1:] - x[:, :1]
    sizes = np.linalg.norm(spans, axis=2) if dim == 1 else np.abs(np.linalg.det(spans)) / 2
    return tagged.mesh.comm.allreduce(sizes.sum())


def read(path, note=None, comm=MPI.COMM_SELF):
    """Read a mesh that must give a warning for each of these patterns, and no other."""
    notes = [note] if isinstance(note, str) else note or []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tagged = read_mesh(path, comm)
    messages = [str(w.message) for w in caught]
    assert [w.category for w in caught] == [GekpWarning] * len(notes), messages
    assert all(any(re.search(n, message) for message in messages) for n in notes), messages
    return tagged


def check_sides(tagged, sides, size=1.0, origin=0.0):
    """Each group is exactly the local edges, ghosts included, on its side of the square."""
    x = (corners(tagged, 1) - origin) / size
    for side, (axis, value) in zip(sides, [(0, 0), (0, 1), (1, 0), (1, 1)], strict=False):
        on_side = np.isclose(x[:, :, axis], value).all(axis=1)
        assert tagged.edges(side).tolist() == np.flatnonzero(on_side).tolist()
        assert measure(tagged, 1, tagged.edges(side)) == approx(size, rel=1e-12, abs=0)


def refusal(path):
    """The message with which a file is refused."""
    with pytest.raises(InputError) as caught:
        read_mesh(path, MPI.COMM_SELF)
    return str(caught.value).partition(f"{path.name}': ")[2]


def shared_file(folder, contents, name="a.msh"):
    comm = MPI.COMM_WORLD
    return comm.bcast(on_root(comm, lambda: write(folder / name, contents)))
