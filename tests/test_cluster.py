"""As near to a cluster as one host comes: each rank is a node, and they talk over TCP.

Only the working folder is shared, as a cluster's file system is. Run it with ``-m cluster``.
"""

import json
import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from closeness import approx
from launch import ROOT, run_python

pytestmark = [
    pytest.mark.slow,
    pytest.mark.cluster,
    pytest.mark.skipif(
        MPI.get_vendor()[0] != "MPICH" or sys.platform != "linux", reason="needs MPICH on Linux"
    ),
]
#: MPICH then takes every rank for a node, and talks through libfabric's TCP on loopback. Its other
#: transport, UCX, finds no route there.
APART = {
    "MPIR_CVAR_NOLOCAL": "1",
    "MPIR_CVAR_CH4_NETMOD": "ofi",
    "HYDRA_IFACE": "lo",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "lo",
}
#: The README's commands, from the program's name on
PLATE, DEVICE = (
    line.partition(" gekp ")[2].replace("demos/", f"{ROOT}/demos/").split()
    for line in (ROOT / "README.md").read_text().splitlines()
    if line.startswith("./run") and " gekp " in line
)
MULTIGRID = "solve square:8 --refine 3 --iota 0.01 --solver multigrid".split()


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    return tmp_path_factory.mktemp("nodes")


def on_nodes(nodes, folder, ranks, *arguments):
    program = ROOT / "tests/as_node.py"
    return run_python(program, nodes, *arguments, ranks=ranks, env=APART, cwd=folder, timeout=300)


def summary(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def apart_and_alone(nodes, folder, ranks, words):
    """The summaries of a command on several nodes, and on one rank in the subfolder ``alone``."""
    command = ["-m", "gekp_fenicsx", *words, "--json"]
    (folder / "alone").mkdir()
    apart = summary(on_nodes(nodes, folder, ranks, *command))
    return apart, summary(run_python(*command, cwd=folder / "alone"))


def test_the_settings_take_hold(nodes, tmp_path):
    script = """if True:
        import json, os, pathlib
        from mpi4py import MPI
        comm = MPI.COMM_WORLD
        comm.alltoall([bytes(1 << 20)] * comm.size)
        files = {os.path.realpath(each).rpartition("/")[2] for each in os.scandir("/proc/self/fd")}
        rows = [line.split() for line in open("/proc/self/net/tcp")][1:]
        ours = [row[1:3] for row in rows if f"socket:[{row[9]}]" in files and row[3] == "01"]
        maps = [line.split() for line in open("/proc/self/maps")]
        maps = list({" ".join(row[3:5]) for row in maps if row[1] == "rw-s"})
        found = comm.gather((comm.Split_type(MPI.COMM_TYPE_SHARED).size, ours, maps))
        comm.Barrier()
        if comm.rank == 0:
            print(json.dumps(found))"""
    sizes, connections, shared_memory = zip(
        *summary(on_nodes(nodes, tmp_path, 3, "-c", script)), strict=True
    )
    segments = [segment for own in shared_memory for segment in own]
    assert sizes == (1, 1, 1) and len(set(segments)) == len(segments)
    for rank, ends in enumerate(connections):
        assert all(end.startswith("0100007F:") for pair in ends for end in pair)
        far_ends = {far for _, far in ends}
        partners = {
            k for k, theirs in enumerate(connections) if far_ends & {near for near, _ in theirs}
        }
        assert partners | {rank} == {0, 1, 2}


def sorted_deflections(path):
    with h5py.File(path) as file:
        paths = []
        file.visit(paths.append)
        found = [file[each] for each in paths if "deflection" in each]
        (values,) = [each[()] for each in found if isinstance(each, h5py.Dataset)]
    return np.sort(values.ravel())


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_readmes_plate_and_its_files(nodes, tmp_path, ranks):
    apart, alone = apart_and_alone(nodes, tmp_path, ranks, PLATE)
    assert apart["compliance"] == approx(alone["compliance"], rel=1e-8)
    found, exact = (sorted_deflections(tmp_path / each) for each in ("plate.h5", "alone/plate.h5"))
    assert found == approx(exact, abs=1e-8 * exact.max())
    assert (tmp_path / "plate.png").stat().st_size > 10_000
    for rank in range(ranks):
        assert list((nodes / f"node{rank}/XDG_CACHE_HOME").rglob("*.so"))


def test_an_adaptive_device(nodes, tmp_path):
    apart, alone = apart_and_alone(nodes, tmp_path, 3, DEVICE)
    assert apart["reached_tolerance"] and apart["frequencies"] == approx(alone["frequencies"], 1e-6)


def test_multigrid(nodes, tmp_path):
    apart, alone = apart_and_alone(nodes, tmp_path, 3, MULTIGRID)
    assert apart["solver"] == "multigrid"
    assert apart["compliance"] == approx(alone["compliance"], rel=1e-7)


@pytest.mark.parametrize(("victim", "moment"), [(1, "solving"), (0, "writing"), (2, "writing")])
def test_a_killed_rank_ends_the_job_and_leaves_the_earlier_files(nodes, tmp_path, victim, moment):
    earlier = {"plate.xdmf": b"earlier", "plate.h5": b"results"}
    for name, content in earlier.items():
        (tmp_path / name).write_bytes(content)
    # The victim stops at a known place, and says so, while the others go on and wait for it.
    script = f"""if True:
        import pathlib, sys, time
        from gekp_fenicsx.cli import main
        from mpi4py import MPI
        def stop(frame, event, _):
            path, is_drafting = frame.f_code.co_filename, any(pathlib.Path().glob(".gekp-*/*.h5"))
            if {moment == "solving"} and path.endswith("solvers/refinement.py") or is_drafting:
                pathlib.Path("stopped").touch()
                time.sleep(200)
        def watch(frame, event, _):
            if "/output/" in frame.f_code.co_filename or "/solvers/" in frame.f_code.co_filename:
                stop(frame, event, _)
        if MPI.COMM_WORLD.rank == {victim}:
            sys.setprofile(watch)
        sys.exit(main("solve square:16 --iota 0.1 --output plate.xdmf".split()))"""
    with ThreadPoolExecutor() as pool:
        job = pool.submit(on_nodes, nodes, tmp_path, 3, "-c", script)
        while not (tmp_path / "stopped").exists():
            assert not job.done(), job.result()
            time.sleep(0.1)
        os.kill(int((nodes / f"node{victim}/pid").read_text()), signal.SIGKILL)
        assert job.result(timeout=60).returncode != 0
    assert {name: (tmp_path / name).read_bytes() for name in earlier} == earlier
