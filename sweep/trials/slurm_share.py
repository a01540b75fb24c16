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

ANSWER_SECONDS = 30.0  # that Slurm's controller may take
MIB = 2**20
MEMORY_VARIABLES = ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_MEM_PER_GPU")


def allocated_cpus() -> int:
    """Return this process's CPUs, or 0 where Slurm sets no limit."""
    node_cpus = _number("SLURM_CPUS_ON_NODE")
    if not node_cpus:
        return _number("SLURM_CPUS_PER_TASK")
    # Tasks that srun has started side by side divide the CPUs. A batch script is one task.
    tasks_on_node = os.environ.get("SLURM_GTIDS", "").count(",") + 1
    return max(node_cpus // tasks_on_node, 1)


def allocated_memory() -> int:
    """Return the job's bytes on this node, or 0 where Slurm sets no limit."""
    job = os.environ.get("SLURM_JOB_ID")
    node = os.environ.get("SLURMD_NODENAME")
    granted = _granted_mib(job, node) if job and node else 0
    if granted:
        return granted * MIB
    cpus = _number("SLURM_CPUS_ON_NODE") or _number("SLURM_CPUS_PER_TASK") or 1
    gpus = _number("SLURM_GPUS_ON_NODE") or 1
    per_node, per_cpu, per_gpu = map(_number, MEMORY_VARIABLES)
    limits = (per_node, per_cpu * cpus, per_gpu * gpus)
    return min(filter(None, limits), default=0) * MIB


@cache
def _granted_mib(job: str, node: str) -> int:
    """Ask the controller. Return 0 if it counts no memory, or cannot be asked from a container."""
    with suppress(RunError):
        records = run_slurm_command("scontrol", "--details", "--oneliner", "show", "job", job)
        # The number of an array's last task, or of a heterogeneous job, stands for several jobs.
        for record in records.splitlines():
            if record.startswith(f"JobId={job} "):
                for listed, mib in re.findall(r"\sNodes=(\S+) CPU_IDs=\S* Mem=(\d+)", record):
                    if listed == node or node in host_names(listed):
                        return int(mib)
    return 0


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def host_names(listed: str) -> list[str]:
    """Expand a list such as n[1-4,7]."""
    return run_slurm_command("scontrol", "show", "hostnames", listed).split()


def run_slurm_command(*command: str) -> str:
    """Return the command's output, or raise `RunError`."""
    # A user's own defaults for squeue could hide the job.
    plain = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=ANSWER_SECONDS,
            env=plain,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        cause = one_line(error)
    else:
        if not done.returncode:
            return done.stdout.strip()
        cause = " ".join(done.stderr.split())
    raise RunError(f"Slurm's {command[0]} failed: {cause}. It must work inside the job.")
