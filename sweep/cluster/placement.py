"""Where trials run: in this process, on a Ray of our own, or on a cluster."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from scenarios.errors import InputError
from sweep.cluster import slurm
from sweep.cluster.executor import RayExecutor
from sweep.cluster.remote import Task, run_trials
from sweep.messages import notify
from sweep.trials.executor import Executor, SerialExecutor
from sweep.trials.machine import usable_cpus, usable_memory, whole_cpus


@dataclass(frozen=True, kw_only=True)
class Placement:
    cpus: int | None = None
    address: str | None = None
    serial: bool = False

    def __post_init__(self) -> None:
        if self.serial and self.address:
            raise InputError("--serial runs in this process, without Ray. Leave --address out.")
        if self.cpus is not None:
            (whole_cpus if self.address else usable_cpus)(self.cpus)
        if slurm.asked_for(self.address):
            slurm.require_job()

    @property
    def memory(self) -> int | None:
        """That of the largest node, if it is known without asking a cluster."""
        return None if self.address else usable_memory()

    @contextmanager
    def executor(self, task: Task = run_trials) -> Iterator[Executor]:
        """`task` is what Ray's workers do with a batch."""
        if not self.address and (nodes := slurm.node_count()) > 1:
            hint = "Leave --serial out and add" if self.serial else "Add"
            notify(
                f"This Slurm job has {nodes} nodes, and this launch uses one. "
                f"{hint} --address slurm to use them all.",
                "yellow",
            )
        if slurm.is_heterogeneous() and (not self.address or slurm.asked_for(self.address)):
            notify(
                "This Slurm job is heterogeneous, and this launch uses only its first component.",
                "yellow",
            )
        with ExitStack() as stack:
            executor: Executor = (
                SerialExecutor()
                if self.serial
                else RayExecutor(stack, self.address, self.cpus, task)
            )
            executor.deadline = slurm.deadline()
            yield executor
