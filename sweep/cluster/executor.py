"""Batches as Ray tasks."""

import math
import pickle
import re
import sys
import time
from contextlib import ExitStack, redirect_stdout, suppress
from typing import Any

from scenarios.errors import InputError
from sweep import entry
from sweep.cluster import slurm
from sweep.cluster import task as sent
from sweep.cluster.connect import cluster
from sweep.cluster.demand import Demand, wanted_cpus
from sweep.cluster.embedded import OwnRay
from sweep.cluster.nodes import Nodes
from sweep.cluster.remote import Shared, Task, run_trials
from sweep.messages import RunError, notify, one_line, size_text
from sweep.trials.compiling import code_digest
from sweep.trials.executor import Lost
from sweep.trials.machine import usable_cpus
from sweep.trials.trial import Context
from sweep.trials.worker import Batch, Results

SURVEY_SECONDS = 2.0
JOINING_SECONDS = 180.0  # after which a Slurm node that has not joined is given up
MEMORY_STEP = 2**27  # bytes; few distinct requests keep Ray's scheduler fast


class RayExecutor:
    """Ray starts at the first `start` or `begin`, so a launch with nothing to do never waits."""

    in_process = False
    deadline: float | None = None

    def __init__(
        self, stack: ExitStack, address: str | None, cpus: int | None, task: Task = run_trials
    ) -> None:
        self._stack, self._address, self._task = stack, address, task
        self._share = cpus if address and cpus else math.inf
        self._cpus, self._theirs = cpus, bool(address) and not slurm.asked_for(address)
        self._started = False
        self.local_cpus = 0  # of this machine, for the workers of a Ray of our own
        self._own: OwnRay | None = None
        self._ray: Any = None
        self._nodes = Nodes()
        self._pending: dict[Any, Batch] = {}
        self._variants: dict[int, Any] = {}  # of the task, by the memory that it asks for
        self._hungry: dict[object, int] = {}  # bytes, for jobs that took more than was modelled
        self._seconds, self._surveyed = 0.0, -math.inf
        self._filled = self._short_of_memory = False
        self.waiting_for: str | None = None

    @property
    def cpus(self) -> float:
        return min(self._nodes.cpus, self._share)

    @property
    def room(self) -> int:
        """A batch waits behind each running one, but an autoscaler would take those for demand."""
        most = min(2 * self.cpus + 2, self._share)
        if self._theirs:
            most = min(most, max(self.cpus, wanted_cpus(self._seconds)))
        return int(most) - len(self._pending)

    def start(self) -> None:
        if self._started:
            return
        self._started = True
        self._stack.enter_context(redirect_stdout(sys.stderr))  # Ray reports faults on stdout
        if "ray" in sys.modules and sys.modules["ray"].is_initialized():
            notify("Using the Ray that this program has started.")
        elif self._theirs:
            notify(f"Joining Ray at {self._address}")
            self._stack.enter_context(cluster(str(self._address)))
        elif self._address:
            nodes = slurm.node_count()
            notify(f"Starting Ray on {nodes} node{'s' * (nodes > 1)} of this Slurm job")
            job = slurm.Allocation.find()
            self.local_cpus = usable_cpus() if job.here else 0
            self._own = OwnRay(self._stack, None, job)
        else:
            cpus = self.local_cpus = usable_cpus(self._cpus)
            notify(f"Starting Ray on {cpus} CPU{'s' * (cpus > 1)}")
            self._own = OwnRay(self._stack, cpus)

    def begin(self, context: Context, memory: int, seconds: float) -> None:
        if self._ray is None:
            self._join()
        self._shared = self._ray.put(Shared(self._task, code_digest(), context))
        self._memory, self._seconds = memory, seconds
        self._survey(first=True)

    def _join(self) -> None:
        self.start()
        if self._own:
            self._own.join()
        import ray

        for module in (entry, sent):
            ray.cloudpickle.register_pickle_by_value(module)
        self._ray, self._demand = ray, Demand(ray)
        self._remote = ray.remote(num_cpus=1, max_retries=0, enable_task_events=False)(sent.task)
        self._awaited = self._own.others if self._own else 0
        self._joined_by = time.monotonic() + JOINING_SECONDS

    def expect(self, seconds: float) -> None:
        self._seconds = seconds

    def _survey(self, first: bool = False) -> None:
        nodes, self._surveyed = self._nodes, time.monotonic()
        nodes.update(self._ray.nodes(), self._memory)
        self._count_slurm_nodes()
        fits = (nodes.largest or 0) >= self._memory
        may_grow = self._awaited or (self._theirs and not first)
        if not (fits or may_grow or nodes.largest is None):
            raise InputError(
                f"A trial needs about {size_text(self._memory)} of memory, and no node offers more "
                f"than {size_text(nodes.largest)}. Lower grid, slots, aps or antennas, or use a "
                "node with more (under Slurm, --mem)."
            )
        if self._own and not self._awaited and nodes.largest is None:
            raise RunError("No node of the job is left. Run the same command again to continue.")
        needed = "free memory on the nodes" if self._short_of_memory else None
        needed = needed if fits else f"a node with a CPU and {size_text(self._memory)} of memory"
        if needed and needed != self.waiting_for:
            notify(f"Waiting for {needed}.")
        self.waiting_for = needed
        if self._theirs:
            # More CPUs are of no use to a run that has too few batches for the present ones.
            wanted = min(wanted_cpus(self._seconds), self._share) if self._filled else 0
            lacking = int(wanted - 2 * self.cpus - 2)
            self._demand.ask(lacking, self._memory, nodes.ids)
        self._filled = False

    def _count_slurm_nodes(self) -> None:
        if not (self._own and self._awaited):
            return
        others, joined = self._own.others, self._nodes.ever - 1
        if joined < others and not self._own.others_ended and time.monotonic() < self._joined_by:
            return
        self._awaited = 0
        if not joined:
            raise RunError(
                "No other node of the job joined; any message above says why. Each needs "
                f"{sys.executable} and open ports to this node. Or use one node, with -N 1."
            )
        if joined < others:
            notify(
                f"{others - joined} of the job's nodes did not join; continuing without them.",
                "yellow",
            )
        else:
            notify(f"All nodes have joined, with {self._nodes.cpus:g} CPUs.")

    def submit(self, batch: Batch, memory: int) -> None:
        memory = min(-(-memory // MEMORY_STEP) * MEMORY_STEP, self._memory)
        if self._hungry:
            seen = max(self._hungry.get(piece.job.key, 0) for piece in batch)
            memory = max(memory, min(seen, int(self._nodes.largest or 0)))
        if memory not in self._variants:
            self._variants[memory] = self._remote.options(memory=memory)
        task = self._variants[memory].remote(self._shared, pickle.dumps(batch))
        self._pending[task] = batch

    def collect(self, timeout: float) -> list[tuple[Batch, Results | Lost]]:
        ray, pending = self._ray, list(self._pending)
        self._filled |= self.room <= 0
        try:
            if time.monotonic() - self._surveyed > SURVEY_SECONDS:
                self._survey()
            # Each wait takes a time that grows with the number of pending tasks.
            ready = ray.wait(pending, num_returns=len(pending), timeout=0)[0] if pending else []
            ready = ready or ray.wait(pending, timeout=timeout)[0]
            answers: list[bytes | None] = [None] * len(ready)
            with suppress(ray.exceptions.RayError):  # then each is asked for by itself
                answers = ray.get(ready)
            return [self._outcome(*each) for each in zip(ready, answers, strict=True)]
        except (ray.exceptions.RayError, ConnectionError) as error:
            cause = one_line(error)[:300]
            raise RunError(f"Ray failed: {cause} Run the same command again to continue.") from None

    def _outcome(self, task: Any, answer: bytes | None) -> tuple[Batch, Results | Lost]:
        errors, batch = self._ray.exceptions, self._pending.pop(task)
        try:
            results, host, versions = pickle.loads(answer or self._ray.get(task))
        except (errors.RayTaskError, errors.RaySystemError) as error:
            raise RunError(
                f"A worker cannot run trials: {str(error).strip().splitlines()[-1]}. "
                "Install the same isac-sweep on every node."
            ) from None
        except errors.OutOfMemoryError as error:
            return batch, self._out_of_memory(batch, str(error))
        except errors.WorkerCrashedError:
            return batch, Lost("crashed or was killed", suspect=True)
        except (errors.NodeDiedError, errors.ObjectLostError, errors.TaskCancelledError):
            return batch, Lost("was on a node that went away", suspect=False)
        self._nodes.compare(host, versions)
        self._short_of_memory = False
        return batch, results

    def _out_of_memory(self, batch: Batch, report: str) -> Lost:
        """Ray kills a worker whenever its node is short of memory, whoever has taken it.

        The batch is suspect unless the report clears it, so no wording makes it run for ever.
        """
        wanted = self._nodes.largest or 0
        if figures := memory_in_use(report):
            worker, node = figures
            if worker <= max(node / 3, self._memory):
                self._short_of_memory = True
                return Lost("was ended because its node is short of memory", suspect=False)
            wanted = 2 * worker
        # With more room, fewer run at once: only one that fails even so is to blame.
        for piece in batch:
            self._hungry[piece.job.key] = math.ceil(wanted / MEMORY_STEP) * MEMORY_STEP
        return Lost("ran out of memory", suspect=True)

    def cancel(self) -> None:
        if self._ray:
            self._demand.withdraw()
        while self._pending:
            with suppress(Exception):  # Ray may be what failed
                self._ray.cancel(self._pending.popitem()[0], force=True)


def memory_in_use(report: str) -> tuple[float, float] | None:
    """Bytes of the killed worker and of its whole node, if Ray's report gives both."""
    workers = re.findall(r"(?:Selected to kill|where the).*?memory used=(\d+\.?\d*)GB", report)
    node = re.search(r" was (\d+\.?\d*)GB", report)
    return (max(map(float, workers)) * 2**30, float(node[1]) * 2**30) if workers and node else None
