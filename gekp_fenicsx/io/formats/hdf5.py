"""Arrays from the HDF5 file that accompanies an XDMF file."""

from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.io.formats.raw import damaged
from gekp_fenicsx.io.formats.text import require_room

# Deflate cannot compress by more than this.
_MAX_COMPRESSION = 1100


def read_dataset(path: Path, name: str) -> NDArray[Any]:
    """Read an array of numbers, if the file is large enough to hold what it declares."""
    import h5py

    if not path.is_file():
        raise InputError(f"its data file {str(path)!r} is missing; keep the two files together")
    try:
        with h5py.File(path, "r", locking=False) as file:
            dataset = file.get(name)
            if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "iuf":
                raise damaged(f"{path.name!r} has no array of numbers called {name!r}")
            if dataset.nbytes > _MAX_COMPRESSION * path.stat().st_size:
                raise damaged(f"{path.name!r} is too small for its {dataset.size:,} numbers")
            require_room(dataset.nbytes)
            return dataset[...]
    except OSError as error:
        raise damaged(f"HDF5 cannot read {path.name!r} ({error})") from None
