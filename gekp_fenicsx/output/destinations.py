"""Where results may be written, and how they replace earlier ones only when complete."""

import contextlib
import errno
import html
import os
import re
import shutil
import tempfile
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from mpi4py import MPI

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.io.formats.text import decode
from gekp_fenicsx.parallel import on_root


def require_suffix(path: Path, suffixes: Collection[str]) -> str:
    """The path's suffix in lower case, if it is one of these."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {str(path)!r}: end its name in {' or '.join(suffixes)}")
    return path.suffix.lower()


def require_writable(path: Path, *, marker: str | None = None) -> None:
    """Refuse a path that cannot be written, or that holds something of another kind.

    Args:
        path: A file to write; or a folder, if there is a marker.
        marker: A file that shows an existing folder to be an earlier result.
    """
    try:
        if not path.parent.is_dir():
            problem = f"there is no folder {str(path.parent)!r}; create it first"
        elif path.is_dir() and (marker is None or _is_foreign(path, marker)):
            problem = "it is a folder that holds no earlier result; choose another name"
        elif path.exists() and not (path.is_dir() or path.is_file()):
            problem = "it is not a plain file; choose another name"
        elif path.exists() and not os.access(path, os.W_OK):
            problem = "it is write-protected; choose another name"
        else:
            # Permissions do not tell of read-only file systems, quotas or names that are too long.
            with tempfile.TemporaryDirectory(prefix=".gekp-", dir=path.parent) as trial:
                Path(trial, path.name).touch()
            return
    except OSError as error:
        problem = f"{error.strerror}; choose another place"
    raise InputError(f"cannot write {str(path)!r}: {problem}")


def _is_foreign(folder: Path, marker: str) -> bool:
    return any(folder.iterdir()) and not (folder / marker).is_file()


def require_room(folder: Path, size: int) -> None:
    """Raise OSError unless a file of this size fits. Unlike the free space, this minds quotas."""
    if hasattr(os, "posix_fallocate"):
        with tempfile.TemporaryFile(dir=folder) as trial:
            try:
                os.posix_fallocate(trial.fileno(), 0, size)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    raise


def require_apart(targets: Sequence[Path], mesh: Path, what: str = "mesh") -> None:
    """Refuse to write over an input file, its data files, or a folder that holds them."""
    for target in filter(os.path.exists, targets):
        for source in filter(os.path.exists, _mesh_files(mesh)):
            if any(map(target.samefile, [source, *source.resolve().parents])):
                raise InputError(
                    f"writing {str(target)!r} would overwrite the input {what} {str(mesh)!r}; "
                    "choose another name"
                )


def _mesh_files(mesh: Path) -> list[Path]:
    names = []
    # An unreadable mesh is for its reader to report.
    with contextlib.suppress(OSError, InputError):
        if mesh.suffix.lower() in (".xdmf", ".xmf") and mesh.is_file():
            names = re.findall(r">([^<>:]+):[^<>]*<", decode(mesh.read_bytes()))
    return [mesh, *(mesh.parent / html.unescape(name).strip() for name in set(names))]


@contextlib.contextmanager
def staged(comm: MPI.Comm, targets: Sequence[Path]) -> Iterator[list[Path]]:
    """Give paths to write to, and move what they hold to the targets if the block succeeds.

    Collective. The targets share a folder, and the first is the one that users open.

    Raises:
        OSError: If writing fails. The targets are then as they were.
    """
    folder = None
    try:
        made = on_root(comm, lambda: tempfile.mkdtemp(prefix=".gekp-", dir=targets[0].parent))
        folder = Path(comm.bcast(made))
        drafts = [folder / f"new{target.suffix.lower()}" for target in targets]
        yield drafts
        comm.Barrier()
        on_root(comm, lambda: _commit(drafts, targets))
    except OSError as error:
        raise OSError(
            f"cannot write {str(targets[0])!r}: {error.strerror or error}; check the free space "
            "there. Earlier results are unchanged"
        ) from error
    finally:
        if folder is not None and comm.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)
    # No rank goes on to read the folder while the drafts' is still in it.
    comm.Barrier()


def _commit(drafts: Sequence[Path], targets: Sequence[Path]) -> None:
    for draft in drafts:
        for file in draft.iterdir() if draft.is_dir() else [draft]:
            # Some file systems report a full disk only now.
            with file.open("rb") as stream:
                os.fsync(stream.fileno())
    pairs = list(zip(drafts, targets, strict=True))
    # Only a single file can be replaced in one step. Otherwise the file that users open leaves
    # first and arrives last, so that it never describes another run's data.
    in_one_step = len(drafts) == 1 and drafts[0].is_file()
    moves = [(target, draft.with_stem("old")) for draft, target in pairs if os.path.lexists(target)]
    moves = pairs if in_one_step else moves + pairs[::-1]
    done = []
    try:
        for source, destination in moves:
            done.append((source, destination))
            source.replace(destination)
    except BaseException:
        for source, destination in reversed(done):
            if not in_one_step and not os.path.lexists(source):
                destination.replace(source)
        raise
