"""The memory estimate honours the limits that a batch system or a container sets."""

import resource

from mpi4py import MPI

import pytest
from mesh_samples import write

from gekp_fenicsx import memory
from gekp_fenicsx.errors import InputError

CGROUPS = {
    "none": ("", {}, 8_192_000),
    "v2, limited above the job": (
        "0::/user/job",
        {
            "user/job/memory.max": "max",
            "user/job/memory.current": "100",
            "user/memory.max": "5000",
            "user/memory.current": "3000",
            "user/memory.stat": "anon 2500\nactive_file 200\ninactive_file 300",
        },
        2500,
    ),
    "v1, in a container": (
        "5:cpu:/a\n4:memory:/docker/a",
        {"memory/memory.limit_in_bytes": "7000", "memory/memory.usage_in_bytes": "1000"},
        6000,
    ),
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    write(tmp_path / "meminfo", b"MemTotal: 9000 kB\nMemAvailable: 8000 kB\n")
    write(tmp_path / "self/status", b"Name: python\nVmSize: 1000 kB\n")
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    return tmp_path


@pytest.mark.parametrize("case", CGROUPS)
def test_cgroup_limit(case, machine):
    membership, files, expected = CGROUPS[case]
    for name, text in {"self/cgroup": membership, **files}.items():
        write(machine / name, text.encode())
    assert memory.available_bytes(MPI.COMM_SELF) == expected


@pytest.mark.parallel
def test_nodes_count_once_and_address_spaces_add_up(machine, monkeypatch):
    comm = MPI.COMM_WORLD
    monkeypatch.setattr(MPI, "Get_processor_name", lambda: f"node{comm.rank % 2}")
    assert memory.available_bytes(comm) == 8_192_000 * min(comm.size, 2)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (3_024_000, -1))
    assert memory.available_bytes(comm) == 2_000_000 * comm.size


def test_refusal_gives_the_figures(machine):
    memory.require_memory(MPI.COMM_SELF, 8192, 1000, "the mesh")
    with pytest.raises(InputError, match=r"the mesh .* 2.0 GB .* 2,000,000 cells.* 8 MB .* 8,192"):
        memory.require_memory(MPI.COMM_SELF, 2_000_000, 1000, "the mesh")
