"""The program that ``hdf5.py`` starts. It imports nothing of the package, so as not to load MPI.

Its input is a pickled request, and its output the pickled arrays, or a message.
"""

import os
import pickle
import sys
from typing import Any

# Deflate cannot compress by more than this.
_MAX_COMPRESSION = 1100


def _load(datasets: list[tuple[str, str]], room: int) -> list[Any] | str:
    import h5py

    arrays = []
    for path, name in datasets:
        try:
            with h5py.File(path, "r", locking=False) as file:
                dataset = file.get(name)
                if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "iuf":
                    return f"{path!r} has no array of numbers called {name!r}"
                if dataset.nbytes > _MAX_COMPRESSION * os.path.getsize(path):
                    return f"{path!r} is too small for the {dataset.size:,} numbers it declares"
                room -= dataset.nbytes
                if room < 0:
                    raise MemoryError
                arrays.append(dataset[...])
        except (OSError, RuntimeError, KeyError, TypeError, ValueError) as error:
            return f"HDF5 cannot read {path!r} ({error})"
    return arrays


if __name__ == "__main__":
    try:
        answer: object = _load(*pickle.load(sys.stdin.buffer))
    except (ImportError, MemoryError) as error:
        answer = error
    pickle.dump(answer, sys.stdout.buffer)
