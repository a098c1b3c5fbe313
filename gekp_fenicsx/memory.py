"""How much memory a job can still take, so that one too large is refused at once."""

import os
import resource
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

from gekp_fenicsx.errors import InputError

_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")
# By controller, for cgroups v2 and v1: the files of the limit and of the usage, and the
# prefix of the statistics that include child groups.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}
_UNLIMITED = 2**62


class TooLarge(InputError):
    """A task cannot fit in memory."""


def available_bytes(comm: MPI.Comm) -> int:
    """The memory that the ranks together can still allocate, without swapping.

    Collective, with the same result on every rank. Ranks on one node share its free memory
    and its cgroup's limit; each has an address-space limit of its own.
    """
    shared = min([_free_on_node(), *_free_in_cgroups()])
    nodes: dict[str, list[tuple[int, int]]] = {}
    for name, *free in comm.allgather((MPI.Get_processor_name(), shared, _free_address_space())):
        nodes.setdefault(name, []).append((free[0], free[1]))
    total = 0
    for ranks in nodes.values():
        on_node, in_process = zip(*ranks, strict=True)
        total += max(0, min(*on_node, sum(in_process)))
    return total


def require_memory(comm: MPI.Comm, cells: int, bytes_per_cell: float, what: str) -> None:
    """Refuse a task that cannot fit in memory. Collective.

    Args:
        comm: The ranks that share the task.
        cells: The global number of cells.
        bytes_per_cell: What the task takes for each cell.
        what: The task, as the subject of a sentence: "the direct solver".

    Raises:
        TooLarge: On every rank, if the task needs more than :func:`available_bytes`.
    """
    available = available_bytes(comm)
    if cells * bytes_per_cell > available:
        raise TooLarge(
            f"{what} needs about {format_bytes(cells * bytes_per_cell)} of memory for {cells:,} "
            f"cells, and {format_bytes(available)} is available, enough for about "
            f"{int(available / bytes_per_cell):,} cells; use a coarser mesh, or more memory"
        )


def format_bytes(size: float) -> str:
    """A size for a message, such as ``1.5 GB``."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _table(path: Path) -> dict[str, int]:
    """The entries of a file with lines such as ``MemAvailable: 123 kB``."""
    rows = map(str.split, _lines(path))
    return {row[0].rstrip(":"): int(row[1]) for row in rows if row[1:] and row[1].isdecimal()}


def _free_on_node() -> int:
    kilobytes = _table(_PROC / "meminfo").get("MemAvailable")
    if kilobytes is None:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return 1024 * kilobytes


def _free_in_cgroups() -> Iterator[int]:
    """The room under the limit of this process's cgroup, and of each one above it."""
    for line in _lines(_PROC / "self/cgroup"):
        _, controller, group = line.split(":", 2)
        if controller not in _CGROUP_FILES:
            continue
        limit_file, usage_file, prefix = _CGROUP_FILES[controller]
        relative = Path(group.lstrip("/"))
        for folder in (_CGROUPS / controller / level for level in (relative, *relative.parents)):
            limit, usage = ("".join(_lines(folder / name)) for name in (limit_file, usage_file))
            if limit.isdecimal() and usage.isdecimal():
                # The usage includes the file cache, which the kernel gives back on demand.
                statistics = _table(folder / "memory.stat")
                cache = sum(statistics.get(f"{prefix}{s}_file", 0) for s in ("active", "inactive"))
                yield int(limit) - int(usage) + cache


def _free_address_space() -> int:
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return _UNLIMITED
    return limit - 1024 * _table(_PROC / "self/status").get("VmSize", 0)
