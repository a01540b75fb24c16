"""The Slurm job that this process runs in: its nodes, its time limit, and a step on its nodes."""

import os
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from scenarios.errors import InputError
from sweep.messages import RunError
from sweep.trials.slurm_share import MEMORY_VARIABLES, host_names, run_slurm_command

# A twentieth of the time that is left is kept for saving, within these seconds.
MIN_SAVING_SECONDS = 25.0
MAX_SAVING_SECONDS = 300.0
# These say how to reach Slurm and the job, or are for the site's plugins.
_FOR_ANY_STEP = re.compile(
    r"SLURM_(CONF.*|JWT|SACK_.*|.*CLUSTER.*|SPANK_.*|CONTAINER.*|NETWORK|NODE_ALIASES"
    r"|JOB_(ID|NODELIST|NUM_NODES))"
)


def asked_for(address: str | None) -> bool:
    return (address or "").strip().lower() == "slurm"


def node_count() -> int:
    """The number of the job's nodes; 0 outside a job."""
    count = os.environ.get("SLURM_JOB_NUM_NODES", "")
    return int(count) if count.isdecimal() and "SLURM_JOB_ID" in os.environ else 0


def is_heterogeneous() -> bool:
    """Whether the job has several components. Slurm's variables then describe the first."""
    return os.environ.get("SLURM_JOB_ID_HET_GROUP_0", "") == os.environ.get("SLURM_JOB_ID")


def step_options() -> list[str]:
    """The variables that srun would take for options of our step.

    They describe the job's own tasks, or even those of the job that submitted it.
    """
    ours = (name for name in os.environ if name.startswith(("SLURM_", "SRUN_")))
    return [name for name in ours if not _FOR_ANY_STEP.fullmatch(name)]


def require_job() -> None:
    if not (node_count() and os.environ.get("SLURM_JOB_NODELIST")):
        raise InputError(
            "--address slurm works inside a Slurm job. Submit the command, as in: "
            "sbatch -N 4 --wrap 'isac-sweep launch study.yaml --address slurm --out runs/a'"
        )


def deadline() -> float | None:
    """When to begin saving, on `time.monotonic`'s clock."""
    job = os.environ.get("SLURM_JOB_ID")
    if not job:
        return None
    left: float | None = None
    try:
        # The number of an array's last task, or of a heterogeneous job, stands for several jobs.
        lines = run_slurm_command(
            "squeue", "--noheader", f"--jobs={job}", "--states=R", "--format=%A %L"
        )
        own = re.search(rf"^{re.escape(job)} (\S+)", lines, re.MULTILINE)
        left = _seconds(own[1]) if own else None
    except RunError:  # as in a container. Slurm sets this variable from version 23.02 on.
        with suppress(KeyError, ValueError):
            left = int(os.environ["SLURM_JOB_END_TIME"]) - time.time()
    if left is None or left <= 0:  # no limit, or the variables of a job that has ended
        return None
    saving_seconds = min(max(left / 20, MIN_SAVING_SECONDS), MAX_SAVING_SECONDS)
    return time.monotonic() + left - saving_seconds


def _seconds(text: str) -> int | None:
    """Parse [days-][hours:]minutes:seconds; None for UNLIMITED and the like."""
    if not re.fullmatch(r"(\d+-)?(\d+:)?\d+:\d+", text):
        return None
    parts = reversed(re.split("[-:]", text))
    return sum(int(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86_400), strict=False))


@dataclass(frozen=True)
class Allocation:
    """The names of a job's nodes: the one that runs this process, and the others."""

    here: str | None  # None on a login node, as under salloc
    others: Sequence[str]

    @classmethod
    def find(cls) -> "Allocation":
        listed = os.environ["SLURM_JOB_NODELIST"]
        here = os.environ.get("SLURMD_NODENAME")
        names = [listed] if listed == here else host_names(listed)
        return cls(here if here in names else None, [name for name in names if name != here])

    def peer(self) -> str:
        """The address by which Slurm reaches another node; its name may not resolve."""
        found = re.search(
            r"\bNodeAddr=(\S+)", run_slurm_command("scontrol", "show", "node", self.others[0])
        )
        return found[1] if found else self.others[0]

    def on_others(self, command: Sequence[str]) -> list[str]:
        """Run `command` once on each other node, with all that the job has there."""
        count = len(self.others)
        memory = (f"{name}={os.environ.get(name, '')}" for name in MEMORY_VARIABLES)
        return [
            "srun",
            "--job-name=isac-sweep",
            f"--nodelist={','.join(self.others)}",
            f"--nodes={count}",
            f"--ntasks={count}",
            "--ntasks-per-node=1",
            "--whole",
            "--overlap",
            "--cpu-bind=none",
            "--mpi=none",
            "--export=ALL",
            "--input=all",
            "--mem=0",  # all of the job's memory
            "--gres=none",  # and none of its GPUs
            # The end of one node must not end the others.
            "--no-kill",
            "--kill-on-bad-exit=0",
            "--wait=0",
            "env",
            *memory,  # as the job has them, for `allocated_memory`
            *command,
        ]
