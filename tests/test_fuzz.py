"""Seeded mutations of files and formulas give a result or an ``InputError``, and nothing else.

``GEKP_FUZZ_RUNS=2000 pytest tests/test_fuzz.py`` makes a longer search.
"""

import contextlib
import os
import re
import resource
import signal
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from format_samples import FORMATS, nastran
from mesh_checks import measure
from mesh_samples import GENERATED, SAMPLES, Sample, flat_abaqus, square, write

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.formula import parse_formula
from gekp_fenicsx.io.meshes import read_mesh

RUNS = int(os.environ.get("GEKP_FUZZ_RUNS", 20))
SECONDS, BYTES = 20, 2**30
WORDS = [b"", b"0", b"-1", b"3", b"17", b"0.5", b"nan", b"1e308", b"\xff", b"\0", b",", b"*"]
WORDS += [b"2000000000", b"1000000000000", b"9" * 30, b"9" * 5000, b" " * 5000, b"(" * 500]

ABAQUS = """*SYSTEM\n0., 0., 0., 0., 1., 0.\n{}*N SET,\n NSET=a, GEN\n1, 5\n*NSET, NSET=b\na, 8, 13
*ELSET, ELSET=c, GENERATE\n1, 7, 2\n*NSET, NSET=d, ELSET=c\n*SURFACE, NAME=e\nc, S3\n2, SPOS
*ELEMENT, TYPE=SPRING1\n99, 25\n*BOUNDARY\na, 1, 6
"""
NASTRAN = """CORD2C,1,,0.,0.,0.,0.,0.,1.,+A\n+A,1.-0\nGRID,99,1,1.,45.,,,3\nSPC,7,1,3,0.,2,35
SPC1,8,3,1,THRU,5\nSPCADD,9,7,8\nSET1,1,1,THRU,21,BY,5\nSET3,2,ELEM,1,2\nCBAR,90,5,1,7
"""
FILES = {name: SAMPLES[name] for name in [*list(SAMPLES)[:13], "six-node", "quadrilaterals"]}
FILES |= FORMATS | {
    "calculix": Sample("a.inp", ABAQUS.format(flat_abaqus(square())).encode()),
    "generated": Sample("a.inp", GENERATED.encode()),
    "nastran-sets": Sample("a.bdf", nastran(square(2), "free", NASTRAN)),
}


def mutated(data, rng, words=WORDS):
    """The data with a cut, a flipped byte, or a word, line or stretch that is lost or changed."""
    start = int(rng.integers(len(data) + 1))
    stop = start + int(rng.integers(1, 40))
    word = re.compile(rb"[\w.]+|\Z").search(data, start)
    lines = data.split(b"\n")
    lines.insert(rng.integers(len(lines)), lines.pop(rng.integers(len(lines))))
    return [
        data[:start],
        data[:start] + bytes([int(rng.integers(256))]) + data[start + 1 :],
        data[:start] + data[stop:],
        data[:stop] + data[start:],
        b"\n".join(lines),
        data[: word.start()] + words[rng.integers(len(words))] + data[word.end() :],
    ][min(5, rng.integers(9))]


@contextlib.contextmanager
def capped():
    """Cap the growth of the address space, and the time."""
    limits, pages = resource.getrlimit(resource.RLIMIT_AS), Path("/proc/self/statm")
    if pages.exists() and limits[0] == resource.RLIM_INFINITY:
        size = int(pages.read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (size + BYTES, limits[1]))
    handler = signal.signal(signal.SIGPROF, lambda *_: pytest.fail("the parser hangs"))
    signal.setitimer(signal.ITIMER_PROF, SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        resource.setrlimit(resource.RLIMIT_AS, limits)


@pytest.mark.filterwarnings("ignore::gekp_fenicsx.errors.GekpWarning")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
@pytest.mark.slow
def test_mutated_file_gives_a_mesh_or_an_input_error(name, tmp_path, capfd):
    path = write(tmp_path / FILES[name].file, FILES[name].contents)
    capfd.readouterr()
    rng = np.random.default_rng(0)
    for file in sorted(tmp_path.iterdir()):
        data = file.read_bytes()
        for run in range(RUNS):
            file.write_bytes(mutated(mutated(data, rng) if run % 3 == 2 else data, rng))
            try:
                with capped():
                    assert measure(read_mesh(path, MPI.COMM_SELF), 2) > 0
            except InputError as error:
                assert path.name in str(error)
                assert len(str(error)) < 1000
                assert "does not fit in memory" not in str(error)
        file.write_bytes(data)
    assert capfd.readouterr() == ("", "")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    ["-1e3 * exp(-((x - 1)^2 + y**2) / 2)", "max(x, y, π) * (0.2 < x <= atan2(y, 1)) − log(2)"],
)
def test_mutated_formula_gives_values_or_an_input_error(text):
    rng = np.random.default_rng(0)
    words = [*WORDS, b"x", b"min", b"x<" * 5000, b"2^" * 500, b"-" * 5000, "²".encode(), b")"]
    for run in range(10 * RUNS):
        data = text.encode()
        for _ in range(1 + run % 3):
            data = mutated(data, rng, words)
        with contextlib.suppress(InputError), capped():
            formula = parse_formula(data.decode(errors="surrogateescape"))
            assert formula(np.eye(2, 3)).shape == (3,)
