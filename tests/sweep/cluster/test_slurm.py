"""`--address slurm` on a real Slurm. Its controller and two nodes are test hosts."""

import json
import os
import re
import shlex
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from helpers import SMALL_ARGUMENTS, command, results, run_small, stored_rows, wait_until
from hosts import Host, require

import sweep

pytestmark = pytest.mark.slow

CONFIGURATION = """
ClusterName=test
SlurmctldHost=ctl(127.0.9.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,bf_interval=1
SlurmdParameters=config_overrides
GresTypes=gpu
DefMemPerCPU=2000
StateSaveLocation=/mnt/state
SlurmdSpoolDir=/mnt/spool
SlurmctldPidFile=/mnt/slurm.pid
SlurmdPidFile=/mnt/slurm.pid
NodeName=n1 NodeAddr=127.0.9.2 CPUs=2 RealMemory=8000 Gres=gpu:2
NodeName=n2 NodeAddr=127.0.9.3 CPUs=2 RealMemory=8000 Gres=gpu:2
PartitionName=all Nodes=n1,n2 Default=YES State=UP
"""
SOLVER = '''
import json, os, socket, time
from pathlib import Path
import numpy as np

def gated(obs):
    """In a job, each worker says what it sees, and stalls after 10 trials until GATE/open."""
    gated.calls = getattr(gated, "calls", 0) + 1
    if gate := os.environ.get("GATE"):
        import ray

        nodes = [n["Resources"] for n in ray.nodes()]
        offers = sorted((node.get("CPU", 0), node.get("memory", 0)) for node in nodes)
        seen = {"offers": offers, "token": os.environ["RAY_AUTH_TOKEN"]}
        if gated.calls == 1:
            Path(gate, f"{socket.gethostname()}.json").write_text(json.dumps(seen))
        time.sleep(0.1 * (gated.calls <= 10))
        while gated.calls > 10 and not Path(gate, "open").exists():
            Path(gate, f"{socket.gethostname()}.stalled").touch()
            time.sleep(0.1)
    return np.zeros(len(obs.B)), np.linalg.pinv(obs.H) @ obs.Y[:, obs.Xp.shape[1] :]
'''
# What a launch would find in a job, and on the job's other nodes, without the time that Ray takes.
SURVEY = """
import json, os, sys, time
from pathlib import Path
from sweep.cluster import embedded, slurm
from sweep.trials.machine import usable_cpus, usable_memory

os.sched_getaffinity = lambda _: range(64)
share = [usable_cpus(), round(usable_memory() / 0.8 / 2**20)]
if len(sys.argv) == 1:
    sys.exit(print(json.dumps(share)))
found = {"shares": [share], "heterogeneous": slurm.is_heterogeneous()}
found["minutes"] = round((slurm.deadline() - time.monotonic()) / 0.95 / 60)
if (job := slurm.Allocation.find()).others:
    step = job.on_others([sys.executable, __file__])
    step = embedded.Keeper(dict.fromkeys(slurm.step_options()), step, stdout=-1)
    found["shares"] += map(json.loads, step.process.stdout)
Path(f"{sys.argv[1]}.json").write_text(json.dumps(found))
"""
SWEEP = ["solver=mine.py:gated", "snr_db=0,5,10", "trials=30"]


class Site:
    def __init__(self, stack, folder):
        (folder / "slurm.conf").write_text(CONFIGURATION)
        (folder / "gres.conf").write_text("Name=gpu File=/mnt/gpu[0-1]\n")
        self._environment = os.environ | {"SLURM_CONF": f"{folder}/slurm.conf", "TMPDIR": "/mnt"}
        self.login, *self.nodes = hosts = [Host(name, folder) for name in ("ctl", "n1", "n2")]
        for host in hosts:
            stack.callback(host.switch_off)
        self.login.link(self.nodes)
        for host in hosts:
            host.run("mkdir", "/mnt/state", "/mnt/spool")
            for name in ("gpu0", "gpu1"):
                host.run("ln", "-s", "/dev/null", f"/mnt/{name}")
            self.run("slurmctld" if host is self.login else "slurmd", on=host)
        wait_until(lambda: self.run("sinfo", "-ho", "%D %t") == "2 idle", "Slurm's nodes")

    def run(self, *arguments, on=None):
        return (on or self.login).run(*arguments, env=self._environment)

    def line(self, out):
        Path(f"{out}.gate").mkdir(exist_ok=True)
        launch = command("launch", *SWEEP, *SMALL_ARGUMENTS, "--no-plots", "--address", "slurm")
        return f"GATE={Path.cwd()}/{out}.gate {shlex.join(launch)} --out {out}"

    def submit(self, out, *options):
        options = ["--parsable", "-N", "2", f"--output={out}.log", "--open-mode=append", *options]
        return self.run("sbatch", *options, "--wrap", self.line(out))

    def ending(self, job):
        wait_until(lambda: time.sleep(0.5) or not self.run("squeue", "-hj", job), "the job's end")
        return re.search(r"JobState=(\w+)", self.run("scontrol", "show", "job", job))[1]

    def finish(self, out, *options):
        Path(f"{out}.gate").mkdir(exist_ok=True)
        Path(f"{out}.gate/open").touch()
        assert self.ending(self.submit(out, *options)) == "COMPLETED", log(out)
        return results(out)

    def raylets(self):
        return [sum("/raylet " in line[:300] for line in node.programs()) for node in self.nodes]

    def tidy(self):
        lines = [line for node in self.nodes for line in node.programs()]
        files = [name for node in self.nodes for name in node.scratch()]
        return not any(re.search("ray|isac", text) for text in lines + files)


@pytest.fixture
def site(tmp_path):
    require("slurmctld", "slurmd", "sbatch")
    with ExitStack() as stack:
        yield Site(stack, tmp_path)


@pytest.fixture
def serial():
    Path("mine.py").write_text(SOLVER)
    return results(run_small("serial", *SWEEP))


def log(out):
    return Path(f"{out}.log").read_text()


def both_stall(out):
    stalled = Path(f"{out}.gate").glob
    wait_until(lambda: len(list(stalled("*.stalled"))) == 2 and stored_rows(Path(out)), "rows")


def seen(out, node):
    return json.loads(Path(f"{out}.gate/{node}.json").read_text())


def test_two_jobs_share_the_nodes_and_one_is_cancelled(site, serial):
    first = site.submit("a", "--mem-per-cpu=1000")
    second = site.submit("b", "--gpus=2", "--mem-per-gpu=1500")
    both_stall("a"), both_stall("b")
    assert seen("a", "n2")["offers"] == [[1, 800 * 2**20]] * 2
    assert seen("b", "n2")["offers"] == [[1, 1200 * 2**20]] * 2
    assert seen("a", "n1")["token"] == seen("a", "n2")["token"] != seen("b", "n2")["token"]
    assert not any(seen("a", "n2")["token"] in line for n in site.nodes for line in n.programs())

    Path("b.gate/open").touch()
    assert site.ending(second) == "COMPLETED" and results("b") == serial, log("b")
    assert "All nodes have joined, with 2 CPUs" in log("b") and "error:" not in log("b").lower()
    assert site.raylets() == [1, 1] and "run again" not in log("a")

    site.run("scancel", first)
    assert site.ending(first) == "CANCELLED" and 0 < len(results("a")) < len(serial)
    assert site.finish("a") == serial
    wait_until(site.tidy, "Ray's processes and files to go", 20)
    assert [node.attempts_outside() for node in site.nodes] == [0, 0]
    site.nodes[0].run("bash", "-c", "! : >/dev/udp/127.0.8.1/1")
    assert site.nodes[0].attempts_outside() == 1, "an address beyond the test's network is counted"


def test_gpu_jobs_nested_jobs_arrays_and_heterogeneous_jobs(site):
    Path("survey.py").write_text(SURVEY)
    Path("job").write_text(f"#!/bin/sh\n{sys.executable} survey.py $1$SLURM_ARRAY_TASK_ID\n")
    inner = "sbatch -t 12 -N2 --mincpus=2 --mem-per-cpu=600 job nested"
    for options in (
        "-t 10 --array=1-2 --mem=700 job task",  # the last task has the array's own number
        "-t 11 -N2 --gpus=2 --mem-per-gpu=900 job gpus",
        f"-c1 --mem=500 --gpus=1 --wrap 'srun {inner}'",
        "-t 13 -N1 -n2 -c1 --gres=gpu:2 --mem-per-gpu=400 job tasks",
        "-t 14 -N1 --mem=300 : -t 20 -N1 --mem=200 job components",
    ):
        site.run("sbatch", *shlex.split(options))
    wait_until(lambda: time.sleep(0.5) or not site.run("squeue", "-h"), "the jobs' end")
    expected = {  # minutes, and each node's CPUs and MiB
        "task1": (10, [[1, 700]]),
        "task2": (10, [[1, 700]]),
        "gpus": (11, [[1, 900]] * 2),
        "nested": (12, [[2, 1200]] * 2),
        "tasks": (13, [[2, 800]]),
        "components": (14, [[1, 300]]),
    }
    logs = "".join(path.read_text() for path in Path().glob("slurm-*.out"))
    assert {path.stem: json.loads(path.read_text()) for path in Path().glob("*.json")} == {
        name: {"minutes": minutes, "shares": shares, "heterogeneous": name == "components"}
        for name, (minutes, shares) in expected.items()
    }, logs


def test_the_loss_of_a_node(site, serial):
    job = site.submit("a", "--no-kill", "--ntasks=3")
    both_stall("a")
    assert seen("a", "n2")["offers"] == [[1, 1600 * 2**20], [2, 3200 * 2**20]]
    site.nodes[1].switch_off()
    site.run("scontrol", "update", "NodeName=n2", "State=DOWN", "Reason=test")
    Path("a.gate/open").touch()
    assert site.ending(job) == "COMPLETED" and results("a") == serial, log("a")
    assert "its trials run again" in log("a")


def test_a_node_that_cannot_start_ray_fails_the_job_with_the_cause(site, serial):
    site.nodes[1].run("mount", "-t", "tmpfs", "empty", Path(sweep.__file__).parent / "cluster")
    assert site.ending(site.submit("a")) == "FAILED"
    assert "No module named" in log("a") and "No other node of the job joined" in log("a")


def test_the_time_limit(site, serial):
    assert site.ending(site.submit("a", "--time=1")) == "COMPLETED", log("a")
    assert "The same command continues it" in log("a")
    run = sweep.open_run("a")
    assert Path("a/summary.parquet").exists() and run.status["state"] == "time_budget"
    assert 0 < sum(run.summary["trials"].to_pylist()) == len(run.trials) < len(serial)
    Path("a.gate/open").touch()
    site.run("salloc", "-N", "2", "sh", "-c", site.line("a"))  # the driver is on the login node
    assert results("a") == serial


def test_tuning_gives_the_candidates_and_rows_of_a_serial_run(site, cli):
    Path("mine.py").write_text(
        "import numpy as np\n"
        "def flat(obs, level: float = 0.5):\n    return np.full(len(obs.B), level)\n"
    )
    tune = ["tune", "solver=mine.py:flat", *SMALL_ARGUMENTS, "trials=6", "--no-plots"]
    tune += ["--over", "level=0:0.4", "--metric", "mse", "--budget", "100"]
    assert cli(*tune, "--serial", "--out", "serial").status == 0
    line = shlex.join(command(*tune, "--address", "slurm", "--out", "a"))
    job = site.run("sbatch", "--parsable", "-N", "2", "--output=a.log", "--wrap", line)
    assert site.ending(job) == "COMPLETED", log("a")
    assert "Starting Ray on 2 nodes" in log("a")
    assert results("a") == results("serial") and len(results("a")) == 12
    assert results("a/search") == results("serial/search")
    assert pq.read_table("a/tuning.parquet") == pq.read_table("serial/tuning.parquet")
