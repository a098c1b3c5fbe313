"""Arrays from the HDF5 files that accompany an XDMF file.

One wrong byte can crash the HDF5 library, so a process of its own does the reading.
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.io.formats import hdf5_worker
from gekp_fenicsx.io.formats.raw import damaged
from gekp_fenicsx.io.formats.text import room_for_data

# Far slower than any disk; a reader that takes longer is going round in circles.
_SECONDS_TO_START, _BYTES_PER_SECOND = 30, 1e6


def read_datasets(datasets: list[tuple[Path, str]]) -> list[NDArray[Any]]:
    """Read arrays of numbers, each given by its file and its name."""
    if not datasets:
        return []
    files = sorted({path for path, _ in datasets})
    for path in files:
        if not path.is_file():
            raise InputError(f"its data file {str(path)!r} is missing; keep the files together")
    try:
        worker = subprocess.run(
            [sys.executable, "-P", hdf5_worker.__file__],
            input=pickle.dumps(([(str(path), name) for path, name in datasets], room_for_data())),
            capture_output=True,
            check=True,
            timeout=_SECONDS_TO_START + sum(f.stat().st_size for f in files) / _BYTES_PER_SECOND,
            # A parallel build of h5py must not try to join this MPI job.
            env={**os.environ, "MPI4PY_RC_INITIALIZE": "0"},
        )
    except subprocess.SubprocessError as error:
        raise damaged(f"HDF5 crashed or stalled on {str(files[0])!r}") from error
    answer = pickle.loads(worker.stdout)
    if isinstance(answer, list):
        return answer
    raise damaged(answer) if isinstance(answer, str) else answer
