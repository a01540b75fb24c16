"""What a Slurm job gives this process on its node.

A job that was submitted from inside another inherits that one's variables, and Slurm replaces only
some of them. So those that it always sets come first, and the controller is asked for the memory.
"""

import os
import re
import subprocess
from contextlib import suppress
from functools import cache

from sweep.messages import RunError, one_line

PATIENCE = 30.0  # seconds, for Slurm's controller to answer
MEMORY_VARIABLES = ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_MEM_PER_GPU")


def allocated_cpus() -> int:
    """0 where Slurm sets no limit. Tasks that srun has started side by side divide the CPUs."""
    tasks = os.environ.get("SLURM_GTIDS", "").count(",") + 1  # on this node; 1 in a batch script
    cpus = _number("SLURM_CPUS_ON_NODE")
    return max(cpus // tasks, 1) if cpus else _number("SLURM_CPUS_PER_TASK")


def allocated_memory() -> int:
    """Bytes; 0 where Slurm sets no limit."""
    job, node = os.environ.get("SLURM_JOB_ID"), os.environ.get("SLURMD_NODENAME")
    if job and node and (granted := _granted_mib(job, node)):
        return granted * 2**20
    cpus = _number("SLURM_CPUS_ON_NODE") or _number("SLURM_CPUS_PER_TASK") or 1
    counts = (1, cpus, _number("SLURM_GPUS_ON_NODE") or 1)
    sizes = (_number(name) * count for name, count in zip(MEMORY_VARIABLES, counts, strict=True))
    return min(filter(None, sizes), default=0) * 2**20


@cache
def _granted_mib(job: str, node: str) -> int:
    """0 if the controller does not count memory, or cannot be asked, as in a container."""
    with suppress(RunError):
        # The number of an array's last task, or of a heterogeneous job, stands for several jobs.
        for record in run_slurm_command(
            "scontrol", "--details", "--oneliner", "show", "job", job
        ).splitlines():
            if record.startswith(f"JobId={job} "):
                for listed, mib in re.findall(r"\sNodes=(\S+) CPU_IDs=\S* Mem=(\d+)", record):
                    if listed == node or node in host_names(listed):
                        return int(mib)
    return 0


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def host_names(listed: str) -> list[str]:
    """Of a list such as n[1-4,7]."""
    return run_slurm_command("scontrol", "show", "hostnames", listed).split()


def run_slurm_command(*command: str) -> str:
    # A user's own defaults for squeue could hide the job.
    plain = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=PATIENCE, env=plain
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        cause = one_line(error)
    else:
        if not done.returncode:
            return done.stdout.strip()
        cause = " ".join(done.stderr.split())
    raise RunError(f"Slurm's {command[0]} failed: {cause}. It must work inside the job.")
