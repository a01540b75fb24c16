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

SURVEY_SECONDS = 2.0  # between two looks at the cluster's nodes
JOINING_SECONDS = 180.0  # after which a Slurm node that has not joined is given up
MEMORY_STEP = 2**27  # bytes; few distinct requests keep Ray's scheduler fast
SUSPECT_MEMORY_SHARE = 1 / 3  # a killed worker that held less of its node's memory is innocent
LONGEST_CAUSE = 300  # characters of Ray's own message
GIB = 2**30


class RayExecutor:
    """Runs batches on Ray, which it starts or joins. `stack` ends what it has begun.

    That happens at the first `start` or `begin`, so a launch with nothing to do never waits.
    """

    in_process = False
    deadline: float | None = None

    def __init__(
        self, stack: ExitStack, address: str | None, cpus: int | None, task: Task = run_trials
    ) -> None:
        self._stack = stack
        self._address = address
        self._task = task
        self._asked_cpus = cpus
        self._most_cpus = cpus if address and cpus else math.inf  # of a cluster
        self._joins_cluster = bool(address) and not slurm.asked_for(address)  # which may autoscale
        self._started = False
        self._own: OwnRay | None = None  # a Ray that we have started
        self._ray: Any = None  # the module, once connected
        self._nodes = Nodes()
        self._pending: dict[Any, Batch] = {}  # by Ray's reference to the result
        self._task_by_memory: dict[int, Any] = {}
        self._raised_memory: dict[object, int] = {}  # bytes, for jobs that took more than modelled
        self._seconds_left = 0.0
        self._last_survey = -math.inf
        self._was_full = False  # whether it had all the batches it could take, since the survey
        self._short_of_memory = False
        self.local_cpus = 0  # of this machine, for the workers of a Ray of our own
        self.waiting_for: str | None = None

    @property
    def cpus(self) -> float:
        return min(self._nodes.cpus, self._most_cpus)

    @property
    def _queue_length(self) -> float:
        """Enough batches that one waits behind each running one."""
        return 2 * self.cpus + 2

    @property
    def room(self) -> int:
        most = min(self._queue_length, self._most_cpus)
        if self._joins_cluster:  # an autoscaler would take the waiting batches for demand
            most = min(most, max(self.cpus, wanted_cpus(self._seconds_left)))
        return int(most) - len(self._pending)

    def start(self) -> None:
        if self._started:
            return
        self._started = True
        self._stack.enter_context(redirect_stdout(sys.stderr))  # Ray reports faults on stdout
        if "ray" in sys.modules and sys.modules["ray"].is_initialized():
            notify("Using the Ray that this program has started.")
        elif self._joins_cluster:
            notify(f"Joining Ray at {self._address}")
            self._stack.enter_context(cluster(str(self._address)))
        elif self._address:
            nodes = slurm.node_count()
            notify(f"Starting Ray on {nodes} {'node' if nodes == 1 else 'nodes'} of this Slurm job")
            job = slurm.Allocation.find()
            self.local_cpus = usable_cpus() if job.here else 0
            self._own = OwnRay(self._stack, None, job)
        else:
            cpus = usable_cpus(self._asked_cpus)
            notify(f"Starting Ray on {cpus} {'CPU' if cpus == 1 else 'CPUs'}")
            self.local_cpus = cpus
            self._own = OwnRay(self._stack, cpus)

    def begin(self, context: Context, memory: int, seconds: float) -> None:
        if self._ray is None:
            self._join()
        self._shared = self._ray.put(Shared(self._task, code_digest(), context))
        self._memory = memory
        self._seconds_left = seconds
        self._survey(first=True)

    def _join(self) -> None:
        self.start()
        if self._own:
            self._own.join()
        import ray

        for module in (entry, sent):
            ray.cloudpickle.register_pickle_by_value(module)
        self._ray = ray
        self._demand = Demand(ray)
        self._remote = ray.remote(num_cpus=1, max_retries=0, enable_task_events=False)(sent.task)
        self._awaited = self._own.others if self._own else 0  # Slurm nodes
        self._joined_by = time.monotonic() + JOINING_SECONDS

    def expect(self, seconds: float) -> None:
        self._seconds_left = seconds

    def _survey(self, first: bool = False) -> None:
        """Look at the nodes: refuse a trial that can never fit, or wait, and ask for more CPUs."""
        self._last_survey = time.monotonic()
        nodes = self._nodes
        nodes.update(self._ray.nodes(), self._memory)
        self._count_slurm_nodes()
        fits = (nodes.largest or 0) >= self._memory
        may_grow = self._awaited or (self._joins_cluster and not first)
        if not fits and not may_grow and nodes.largest is not None:
            raise InputError(
                f"A trial needs about {size_text(self._memory)} of memory, and no node offers more "
                f"than {size_text(nodes.largest)}. Lower grid, slots, aps or antennas, or use a "
                "node with more (under Slurm, --mem)."
            )
        if self._own and not self._awaited and nodes.largest is None:
            raise RunError("No node of the job is left. Run the same command again to continue.")

        needed = None
        if not fits:
            needed = f"a node with a CPU and {size_text(self._memory)} of memory"
        elif self._short_of_memory:
            needed = "free memory on the nodes"
        if needed and needed != self.waiting_for:
            notify(f"Waiting for {needed}.")
        self.waiting_for = needed

        if self._joins_cluster:
            # More CPUs are of no use to a run that has too few batches for the present ones.
            wanted = min(wanted_cpus(self._seconds_left), self._most_cpus) if self._was_full else 0
            self._demand.ask(int(wanted - self._queue_length), self._memory, nodes.ids)
        self._was_full = False

    def _count_slurm_nodes(self) -> None:
        """Tell the user once the job's other nodes have joined, or can no longer be expected."""
        if not self._own or not self._awaited:
            return
        others = self._own.others
        joined = self._nodes.ever - 1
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
        memory = min(_rounded_up(memory), self._memory)
        if self._raised_memory:
            raised = max(self._raised_memory.get(piece.job.key, 0) for piece in batch)
            memory = max(memory, min(raised, int(self._nodes.largest or 0)))
        if memory not in self._task_by_memory:
            self._task_by_memory[memory] = self._remote.options(memory=memory)
        reference = self._task_by_memory[memory].remote(self._shared, pickle.dumps(batch))
        self._pending[reference] = batch

    def collect(self, timeout: float) -> list[tuple[Batch, Results | Lost]]:
        ray = self._ray
        pending = list(self._pending)
        if self.room <= 0:
            self._was_full = True
        try:
            if time.monotonic() - self._last_survey > SURVEY_SECONDS:
                self._survey()
            # Each wait takes a time that grows with the number of pending tasks, so take all.
            ready = []
            if pending:
                ready, _ = ray.wait(pending, num_returns=len(pending), timeout=0)
            if not ready:
                ready, _ = ray.wait(pending, timeout=timeout)
            answers: list[bytes | None] = [None] * len(ready)
            with suppress(ray.exceptions.RayError):  # then each is asked for by itself
                answers = ray.get(ready)
            return list(map(self._outcome, ready, answers))
        except (ray.exceptions.RayError, ConnectionError) as error:
            cause = one_line(error)[:LONGEST_CAUSE]
            raise RunError(f"Ray failed: {cause} Run the same command again to continue.") from None

    def _outcome(self, reference: Any, answer: bytes | None) -> tuple[Batch, Results | Lost]:
        errors = self._ray.exceptions
        batch = self._pending.pop(reference)
        try:
            results, host, versions = pickle.loads(answer or self._ray.get(reference))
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
        """Judge a batch whose worker Ray has killed, as it does whoever took the node's memory.

        The batch is suspect unless the report clears it, so no wording makes it run for ever.
        """
        wanted = self._nodes.largest or 0
        figures = memory_in_use(report)
        if figures:
            worker, node = figures
            if worker <= max(SUSPECT_MEMORY_SHARE * node, self._memory):
                self._short_of_memory = True
                return Lost("was ended because its node is short of memory", suspect=False)
            wanted = 2 * worker
        # With more room, fewer run at once: only one that fails even so is to blame.
        for piece in batch:
            self._raised_memory[piece.job.key] = _rounded_up(wanted)
        return Lost("ran out of memory", suspect=True)

    def cancel(self) -> None:
        if self._ray:
            self._demand.withdraw()
        while self._pending:
            reference, _ = self._pending.popitem()
            with suppress(Exception):  # Ray may be what failed
                self._ray.cancel(reference, force=True)


def _rounded_up(memory: float) -> int:
    return math.ceil(memory / MEMORY_STEP) * MEMORY_STEP


def memory_in_use(report: str) -> tuple[float, float] | None:
    """Return the bytes of the killed worker and of its whole node, if Ray's report gives both."""
    workers = re.findall(r"(?:Selected to kill|where the).*?memory used=(\d+\.?\d*)GB", report)
    node = re.search(r" was (\d+\.?\d*)GB", report)
    if not workers or not node:
        return None
    return max(map(float, workers)) * GIB, float(node[1]) * GIB
