"""Where trials run: in this process, on a Ray of our own, or on a cluster."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from scenarios.errors import InputError
from sweep.cluster import slurm
from sweep.cluster.executor import RayExecutor
from sweep.messages import notify
from sweep.trials.executor import Executor, SerialExecutor
from sweep.trials.machine import usable_cpus, usable_memory, whole_cpus


@dataclass(frozen=True, kw_only=True)
class Placement:
    """The arguments of a command that say where its trials run, checked."""

    cpus: int | None = None
    address: str | None = None
    serial: bool = False

    def __post_init__(self) -> None:
        if self.serial and self.address:
            raise InputError("--serial runs in this process, without Ray. Leave --address out.")
        if self.cpus is not None and self.address:
            whole_cpus(self.cpus)
        elif self.cpus is not None:
            usable_cpus(self.cpus)
        if slurm.asked_for(self.address):
            slurm.require_job()

    @property
    def memory(self) -> int | None:
        """The bytes that the largest node offers, if it is known without asking a cluster."""
        return None if self.address else usable_memory()

    @contextmanager
    def executor(self) -> Iterator[Executor]:
        """Provide an executor. A Ray that it starts ends with the block."""
        self._warn_of_unused_nodes()
        with ExitStack() as stack:
            executor: Executor
            if self.serial:
                executor = SerialExecutor()
            else:
                executor = RayExecutor(stack, self.address, self.cpus)
            executor.deadline = slurm.deadline()
            yield executor

    def _warn_of_unused_nodes(self) -> None:
        nodes = 1 if self.address else slurm.node_count()
        if nodes > 1:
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
