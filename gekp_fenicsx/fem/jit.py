"""Compile C source once, into a cache that any number of processes may share."""

import contextlib
import ctypes
import fcntl
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx.jit
import ffcx.codegeneration

from gekp_fenicsx.errors import SolverError
from gekp_fenicsx.parallel import on_root, shared_errors


def load_library(
    comm: MPI.Comm, signature: str, source: Callable[[], str], options: dict[str, Any] | None
) -> ctypes.CDLL:
    """Load the library with this signature, compiling ``source()`` if need be. Collective.

    Args:
        comm: The ranks that need the library.
        signature: Text that changes whenever the source would.
        source: Writes the C code.
        options: DOLFINx's JIT options; ``cache_dir`` and ``cffi_extra_compile_args`` count.
    """
    settings = dolfinx.jit.get_options(options)
    processor = _processor_features()
    flags = [*settings["cffi_extra_compile_args"]]
    if "cffi_extra_compile_args" not in (options or {}):
        flags += ["-O3", "-march=native"] if processor else ["-O3"]
    key = hashlib.sha1(repr((signature, flags, platform.machine(), processor)).encode())
    path = settings["cache_dir"] / f"libgekp_{key.hexdigest()}.so"

    # Rank 0 goes first, so the others compile only if their cache or processor differs.
    on_root(comm, lambda: _load(path, source, flags))
    with shared_errors(comm):
        library = _load(path, source, flags)
    return library


def _load(path: Path, source: Callable[[], str], flags: Sequence[str]) -> ctypes.CDLL:
    with contextlib.suppress(OSError):
        return ctypes.CDLL(str(path.absolute()))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.with_suffix(".lock").open("w") as lock:
            # The lock only saves work: the file appears whole even where locks do not exist.
            with contextlib.suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_EX)
            with contextlib.suppress(OSError):
                return ctypes.CDLL(str(path.absolute()))
            _compile(source(), flags, path)
        return ctypes.CDLL(str(path.absolute()))
    except OSError as error:
        raise SolverError(
            f"cannot use the form cache {path.parent}: {error}; "
            "set XDG_CACHE_HOME to a folder that you can write to"
        ) from None


def _compile(source: str, flags: Sequence[str], target: Path) -> None:
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        code, library = Path(folder, "form.c"), Path(folder, "form.so")
        code.write_text(source, encoding="utf-8")
        command = [*_compiler(), "-std=c17", "-shared", "-fPIC", "-fno-math-errno", *flags]
        command += ["-ffp-contract=fast", "-fno-semantic-interposition"]
        command += ["-I", ffcx.codegeneration.get_include_path(), str(code), "-o", str(library)]
        done = subprocess.run([*command, "-lm"], capture_output=True, text=True)
        if done.returncode != 0:
            raise SolverError(f"the C compiler failed on a form:\n{done.stderr[-2000:]}")
        library.replace(target)


def _compiler() -> list[str]:
    for candidate in (os.environ.get("CC"), sysconfig.get_config_var("CC"), "cc"):
        if (command := shlex.split(candidate or "")) and shutil.which(command[0]):
            return command
    raise SolverError("forms need a C compiler, and none was found; install gcc or set CC")


@functools.cache
def _processor_features() -> str:
    """The x86 features that native code may use; the cache keeps unlike machines apart."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        return next((line for line in info if line.startswith("flags")), "")
    return ""
