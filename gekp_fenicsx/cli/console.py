"""What the command prints. One rank speaks for all."""

import contextlib
import logging
import os
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from mpi4py import MPI

from gekp_fenicsx.errors import GekpWarning

_LAUNCHERS = ("mpirun", "mpiexec", "hydra_pmi_proxy", "prterun", "orterun")


def say(message: str) -> None:
    """Print a line on stderr, if anyone is listening."""
    with contextlib.suppress(OSError):
        _write(sys.stderr, f"gekp: {message}")


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except OSError:
        # Python would try again as it ends, and report that failure at length.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


class Console(logging.Handler):
    """The summary on stdout; notes and progress on stderr.

    Attributes:
        notes: The notes so far, each once.
    """

    def __init__(self, *, speaks: bool):
        super().__init__(logging.INFO)
        self.notes: list[str] = []
        self._latest: list[str] = []
        self._speaks, self._start = speaks, time.perf_counter()
        self._undelivered: OSError | None = None

    def output(self, text: str) -> None:
        """Print on stdout. A reader that has left, as ``head`` does, is no failure."""
        try:
            if self._speaks:
                with contextlib.suppress(BrokenPipeError):
                    _write(sys.stdout, text)
        except OSError as error:
            self._undelivered = error

    def require_delivered(self, comm: MPI.Comm) -> None:
        """Raise on every rank if `output` failed. It waits, so that files are still written."""
        if error := comm.bcast(self._undelivered):
            raise OSError(f"cannot print the summary: {error.strerror}")

    def note(self, message: str) -> None:
        """Print a line, unless it has been printed before."""
        line = " ".join(message.splitlines())
        if line not in self._latest:
            self._latest.append(line)
        if line not in self.notes:
            self.notes.append(line)
            if self._speaks:
                say(f"note: {line}")

    def new_notes(self) -> list[str]:
        """A list that gets the notes from now on, those that were printed before included."""
        self._latest = []
        return self._latest

    @contextlib.contextmanager
    def taking_notes(self) -> Iterator[None]:
        """Turn a block's warnings into notes."""

        def show(message: Warning | str, *args: Any, **kwargs: Any) -> None:
            self.note(str(message))

        with warnings.catch_warnings():
            warnings.simplefilter("always", GekpWarning)
            warnings.showwarning = show
            yield

    @contextlib.contextmanager
    def showing_progress(self, wanted: bool | None) -> Iterator[None]:
        """Show the package's log during a block; by default, if someone is watching."""
        logger = logging.getLogger("gekp_fenicsx")
        level = logger.level
        if self._speaks and (_is_watched() if wanted is None else wanted):
            logger.addHandler(self)
            logger.setLevel(logging.INFO)
        elif wanted is False:
            # A long run would otherwise report itself.
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            logger.removeHandler(self)
            logger.setLevel(level)

    def emit(self, record: logging.LogRecord) -> None:
        """Print a line of progress."""
        say(f"{time.perf_counter() - self._start:6.1f} s  {record.getMessage()}")


def _is_watched() -> bool:
    """Whether stderr ends on a terminal.

    An MPI launcher gives its ranks pipes, and copies them to its own stderr. On Linux, and on
    the launcher's node, that can be looked up.
    """
    if sys.stderr is None or sys.stderr.isatty():
        return sys.stderr is not None
    try:
        process, parent = Path("/proc/self"), Path("/proc", str(os.getppid()))
        if not os.readlink(process / "fd/2").startswith(("pipe:", "socket:")):
            return False
        while (parent / "comm").read_text().startswith(_LAUNCHERS):
            grandparent = (parent / "stat").read_text().rpartition(")")[2].split()[1]
            process, parent = parent, Path("/proc", grandparent)
        return os.readlink(process / "fd/2").startswith(("/dev/pts/", "/dev/tty"))
    except (OSError, UnicodeError):
        return False
