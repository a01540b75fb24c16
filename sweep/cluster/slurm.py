"""The Slurm job that this process runs in: its nodes, its time limit, and a step on its nodes."""

import os
import re
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from scenarios.errors import InputError
from sweep.messages import RunError, one_line

PATIENCE = 30.0  # seconds, for Slurm's controller to answer
# A twentieth of the time that is left is kept for saving, within these seconds.
LEAST_MARGIN, MOST_MARGIN = 25.0, 300.0
# These describe the job's own tasks. srun would apply them to ours, which has a whole node's share.
TASK_VARIABLES = (
    "SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK", "SLURM_TRES_PER_TASK", "SLURM_NTASKS",
    "SLURM_NPROCS", "SLURM_NTASKS_PER_NODE", "SLURM_NTASKS_PER_CORE", "SLURM_NTASKS_PER_SOCKET",
    "SLURM_NTASKS_PER_GPU", "SLURM_DISTRIBUTION", "SLURM_EXACT", "SLURM_EXCLUSIVE",
)  # fmt: skip


def asked_for(address: str | None) -> bool:
    return (address or "").strip().lower() == "slurm"


def node_count() -> int:
    """0 outside a job."""
    count = os.environ.get("SLURM_JOB_NUM_NODES", "")
    return int(count) if count.isdecimal() and "SLURM_JOB_ID" in os.environ else 0


def require_job() -> None:
    if not (node_count() and os.environ.get("SLURM_JOB_NODELIST")):
        raise InputError(
            "--address slurm works inside a Slurm job. Submit the command, as in: "
            "sbatch -N 4 --wrap 'isac-sweep launch study.yaml --address slurm --out runs/a'"
        )


def deadline() -> float | None:
    """When to begin saving, on `time.monotonic`'s clock."""
    if not (job := os.environ.get("SLURM_JOB_ID")):
        return None
    left: float | None = None
    try:
        left = _seconds(_ask("squeue", "--noheader", f"--jobs={job}", "--states=R", "--format=%L"))
    except RunError:  # as in a container. Slurm sets this variable from version 23.02 on.
        with suppress(KeyError, ValueError):
            left = int(os.environ["SLURM_JOB_END_TIME"]) - time.time()
    if left is None or left <= 0:  # no limit, or the variables of a job that has ended
        return None
    return time.monotonic() + left - min(max(left / 20, LEAST_MARGIN), MOST_MARGIN)


def _seconds(text: str) -> int | None:
    """Of [days-][hours:]minutes:seconds; None for UNLIMITED and the like."""
    if not re.fullmatch(r"(\d+-)?(\d+:)?\d+:\d+", text):
        return None
    parts = reversed(re.split("[-:]", text))
    return sum(int(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86_400), strict=False))


@dataclass(frozen=True)
class Allocation:
    here: str | None  # None on a login node, as under salloc
    others: Sequence[str]

    @classmethod
    def find(cls) -> "Allocation":
        listed, here = os.environ["SLURM_JOB_NODELIST"], os.environ.get("SLURMD_NODENAME")
        names = (
            [listed] if listed == here else _ask("scontrol", "show", "hostnames", listed).split()
        )
        return cls(here if here in names else None, [name for name in names if name != here])

    def peer(self) -> str:
        """The address by which Slurm reaches another node; its name may not resolve."""
        found = re.search(r"\bNodeAddr=(\S+)", _ask("scontrol", "show", "node", self.others[0]))
        return found[1] if found else self.others[0]

    def on_others(self, command: Sequence[str]) -> list[str]:
        """Run `command` once on each other node, with all that the job has there."""
        count = len(self.others)
        return [
            "srun", "--job-name=isac-sweep", f"--nodelist={','.join(self.others)}",
            f"--nodes={count}", f"--ntasks={count}", "--ntasks-per-node=1",
            "--whole", "--overlap", "--cpu-bind=none", "--mpi=none", "--export=ALL", "--input=all",
            # The end of one node must not end the others.
            "--no-kill", "--kill-on-bad-exit=0", "--wait=0",
            *command,
        ]  # fmt: skip


def _ask(*command: str) -> str:
    # A user's own defaults for squeue could hide the job.
    plain = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, env=plain)
    except (OSError, subprocess.TimeoutExpired) as error:
        cause = one_line(error)
    else:
        if not done.returncode:
            return done.stdout.strip()
        cause = " ".join(done.stderr.split())
    raise RunError(f"Slurm's {command[0]} failed: {cause}. It must work inside the job.")
