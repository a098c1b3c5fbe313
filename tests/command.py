"""Run the command in this process, on all ranks of COMM_WORLD."""

import contextlib
import io
import json
import shlex
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

from gekp_fenicsx.cli import main

COMM = MPI.COMM_WORLD


class Outcome(NamedTuple):
    status: int
    stdout: str
    stderr: str


def run(line, *more):
    """The status, and what all ranks printed together."""
    stdout, stderr = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr):
        status = main([*shlex.split(line), *map(str, more)])
    statuses, *streams = zip(
        *COMM.allgather((status, stdout.getvalue(), stderr.getvalue())), strict=True
    )
    assert set(statuses) == {status}
    return Outcome(status, *map("".join, streams))


def summary(line, *more):
    """The JSON object of a run that succeeds."""
    done = run(line, *more, "--json")
    assert done.status == 0, done.stderr
    return json.loads(done.stdout)


def refusal(line, *more):
    """The one message of a run that is refused."""
    done = run(line, *more)
    assert (done.status, done.stdout) == (2, ""), done
    (message,) = [text for text in done.stderr.splitlines() if not text.startswith("gekp: note: ")]
    assert message.startswith("gekp: error: ")
    return message


def shared(folder: Path) -> Path:
    """Rank 0's folder."""
    return COMM.bcast(folder)
