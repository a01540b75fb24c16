"""What a process may use, under Slurm and cgroups."""

import os
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import SMALL_ARGUMENTS, toy

from sweep.cluster import node_process as node
from sweep.cluster import slurm
from sweep.trials import machine

GIB = 2**30


@pytest.fixture(autouse=True)
def _a_large_machine_outside_slurm(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("SLURM")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine.psutil, "virtual_memory", lambda: SimpleNamespace(total=500 * GIB))
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(f"{text}\n")


def in_job(monkeypatch, **variables):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))


@pytest.mark.parametrize(
    ("variables", "cpus", "gib"),
    [
        ({}, 64, 500),
        ({"CPUS_ON_NODE": 5, "MEM_PER_CPU": 2048}, 5, 10),
        ({"CPUS_ON_NODE": 8, "CPUS_PER_TASK": 2, "GTIDS": 0, "MEM_PER_NODE": 5120}, 8, 5),
        ({"CPUS_ON_NODE": 8, "CPUS_PER_TASK": 2, "GTIDS": "0,1,2,3"}, 2, 500),  # under srun
        ({"CPUS_ON_NODE": 4, "GPUS_ON_NODE": 2, "MEM_PER_GPU": 5120}, 4, 10),
        ({"CPUS_ON_NODE": 5, "MEM_PER_CPU": 1024, "MEM_PER_NODE": 10240}, 5, 5),  # one is inherited
        ({"CPUS_PER_TASK": 5, "MEM_PER_CPU": 1024}, 5, 5),
        ({"CPUS_ON_NODE": 128, "MEM_PER_NODE": 0}, 64, 500),  # --mem=0 stands for all
    ],
)
def test_slurm_limits(monkeypatch, variables, cpus, gib):
    in_job(monkeypatch, **variables)
    assert (machine.usable_cpus(), machine.usable_memory()) == (cpus, 0.8 * gib * GIB)


CGROUPS = {
    "version 2, nested": (
        "0::/slurm/job/step",
        {
            "slurm/memory.max": 20 * GIB,
            "slurm/job/memory.max": 5 * GIB,
            "slurm/job/step/memory.max": "max",
            "slurm/cpu.max": "250000 100000",
            "slurm/job/step/cpu.max": "max 100000",
            "slurm/other/memory.max": GIB,
        },
    ),
    "version 1, nested": (
        "5:memory:/job/step\n4:cpuset:/other\n3:cpu,cpuacct:/job/step\n0::/",
        {
            "memory/job/memory.limit_in_bytes": 5 * GIB,
            "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
            "cpu,cpuacct/job/cpu.cfs_quota_us": 150000,
            "cpu,cpuacct/job/cpu.cfs_period_us": 50000,
            "cpu,cpuacct/job/step/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/job/step/cpu.cfs_period_us": 100000,
        },
    ),
    "a container that sees its own group as the root": (
        "5:memory:/docker/abc\n0::/docker/abc",
        {"memory/memory.limit_in_bytes": 5 * GIB, "cpu.max": "300000 100000"},
    ),
}


@pytest.mark.parametrize("kind", CGROUPS)
def test_cgroup_limits(kind):
    membership, files = CGROUPS[kind]
    write("membership", membership)
    for name, text in files.items():
        write(f"cgroup/{name}", text)
    assert (machine.usable_cpus(), machine.usable_memory()) == (3, 4 * GIB)


@pytest.mark.parametrize(
    ("squeue", "seconds"),
    [
        ("echo 7 1:00", 35),
        ("echo 7 1:00:00", 3420),
        ("echo 7 2-03:04:05", 183_845 - 300),
        ("echo 17 0:30; echo 7 1:00; echo 70 5:00", 35),  # the last task of an array
        ("echo 7 UNLIMITED", None),
        ("true", None),  # the job has ended
        ("exit 1", 950),  # then SLURM_JOB_END_TIME counts
    ],
)
def test_the_deadline_leaves_time_to_save(monkeypatch, tmp_path, squeue, seconds):
    write("bin/squeue", f"#!/bin/sh\n{squeue}")
    Path("bin/squeue").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    in_job(monkeypatch, JOB_ID=7, JOB_END_TIME=int(time.time()) + 1000)
    deadline = slurm.deadline()
    assert (deadline and deadline - time.monotonic()) == pytest.approx(seconds, abs=5)


def test_a_job_on_several_nodes_gets_a_hint_and_no_job_an_error(cli, monkeypatch):
    launch = ["launch", f"solver={toy('direct')}", "trials=1", *SMALL_ARGUMENTS, "--no-plots"]
    status, _, err = cli(*launch, "--address", "slurm")
    assert status == 2 and "sbatch -N 4" in err and not Path("runs").exists()
    monkeypatch.setenv("PATH", "")
    for nodes in (1, 4):
        in_job(monkeypatch, JOB_ID=7, JOB_NUM_NODES=nodes)
        status, _, err = cli(*launch, "--serial")
        assert status == 0 and ("--address slurm" in err) == (nodes > 1)


def test_socket_paths_fit_on_macos(monkeypatch):
    session = "session_2026-01-01_00-00-00_000000_4194304"
    for length in range(5, 60):
        monkeypatch.setattr(node.tempfile, "tempdir", "/".ljust(length, "t"))
        assert len(f"{node.temp_root()}/isac-12345678/{session}/sockets/plasma_store") <= 103
