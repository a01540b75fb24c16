"""Batches as Ray tasks."""

import math
import os
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout, suppress
from typing import Any

from scenarios.errors import InputError
from sweep.execution.connect import cluster
from sweep.execution.embedded import ONE_THREAD, embedded_ray
from sweep.execution.executor import Lost
from sweep.execution.machine import usable_cpus
from sweep.execution.trial import Context
from sweep.execution.worker import Batch, Results, code_digest, run_batch
from sweep.messages import RunError, notify, one_line, size_text

SECONDS_PER_CPU = 60  # of work, for each CPU that the autoscaler is asked for
MOST_REQUESTED = 2000
SURVEY_SECONDS = 2.0


def _task(digest: str, context: Context, batch: Batch) -> Results:
    if digest != code_digest():
        raise RuntimeError("its isac-sweep differs from the driver's")
    os.environ.update(ONE_THREAD)  # for libraries that a solver has yet to import
    return run_batch(context, batch, expendable=True)


class RayExecutor:
    """Ray starts at the first `begin`, so a launch with nothing to do never waits for it."""

    in_process = False

    def __init__(
        self,
        stack: ExitStack,
        address: str | None,
        cpus: int | None,
        task: Callable[[str, Context, Batch], Results] = _task,
    ) -> None:
        self._stack, self._address, self._most_cpus, self._task = stack, address, cpus, task
        self._ray: Any = None
        self._pending: dict[Any, Batch] = {}
        self._variants: dict[int, Any] = {}  # of the task, by the memory that it asks for
        self._nodes: list[dict[str, float]] = []
        self._surveyed, self._warned = -math.inf, False

    @property
    def cpus(self) -> float:
        return min(sum(node["CPU"] for node in self._nodes), self._most_cpus or math.inf)

    @property
    def room(self) -> int:
        """A batch waits behind each running one, unless `cpus` limits our share of a cluster."""
        limited = self._address and self.cpus == self._most_cpus
        return int(self.cpus if limited else 2 * self.cpus + 2) - len(self._pending)

    def begin(self, context: Context, memory: int, seconds: float) -> None:
        if self._ray is None:
            self._start()
        self._context, self._memory = self._ray.put(context), memory
        self._survey()
        largest = max((node.get("memory", 0) for node in self._nodes), default=math.inf)
        if memory > largest:
            raise InputError(
                f"A trial needs about {size_text(memory)} of memory, and no node offers more than "
                f"{size_text(largest)}. Lower grid, slots, aps or antennas, or add a larger node."
            )
        if self._address:
            wanted = min(math.ceil(seconds / SECONDS_PER_CPU), self._most_cpus or MOST_REQUESTED)
            self._request(wanted)

    def _start(self) -> None:
        import ray

        self._stack.enter_context(redirect_stdout(sys.stderr))  # Ray reports faults on stdout
        if ray.is_initialized():
            notify("Using the Ray that this program has started.")
        elif self._address:
            notify(f"Joining Ray at {self._address}")
            self._stack.enter_context(cluster(self._address))
            self._stack.callback(self._request, 0)
        else:
            cpus = usable_cpus(self._most_cpus)
            notify(f"Starting Ray on {cpus} CPU{'s' * (cpus > 1)}")
            try:
                self._stack.enter_context(embedded_ray(cpus))
            except Exception as error:  # Ray raises many types here
                cause = one_line(error)[:400]
                raise RunError(
                    f"Ray did not start: {cause} To do without it, use --serial."
                ) from None
        self._ray, self._remote = ray, ray.remote(num_cpus=1, max_retries=0)(self._task)

    def _request(self, cpus: int) -> None:
        """The autoscaler sees only submitted tasks, and those are bounded."""
        with suppress(Exception):  # a hint; ray:// cannot pass it, nor a head that has gone
            from ray.autoscaler.sdk import request_resources

            request_resources(num_cpus=cpus)

    def _survey(self) -> None:
        alive = (node["Resources"] for node in self._ray.nodes() if node["Alive"])
        self._nodes, self._surveyed = [n for n in alive if n.get("CPU", 0) >= 1], time.monotonic()
        stuck = not any(node.get("memory", 0) >= self._memory for node in self._nodes)
        if stuck and not self._warned:
            notify(f"Waiting for a node with a CPU and {size_text(self._memory)} of memory.")
        self._warned = stuck

    def submit(self, batch: Batch, memory: int) -> None:
        # Few distinct requests keep Ray's scheduler fast.
        memory = min(-(-memory // 2**27) * 2**27, self._memory)
        if memory not in self._variants:
            self._variants[memory] = self._remote.options(memory=memory)
        self._pending[self._variants[memory].remote(code_digest(), self._context, batch)] = batch

    def collect(self, timeout: float) -> list[tuple[Batch, Results | Lost]]:
        ray, pending = self._ray, list(self._pending)
        try:
            if time.monotonic() - self._surveyed > SURVEY_SECONDS:
                self._survey()
            if not ray.wait(pending, timeout=timeout)[0]:
                return []
            ready = ray.wait(pending, num_returns=len(pending), timeout=0)[0]
            return [(self._pending.pop(task), self._outcome(task)) for task in ready]
        except (ray.exceptions.RayError, ConnectionError) as error:
            cause = one_line(error)[:300]
            raise RunError(f"Ray failed: {cause} Run the same command again to continue.") from None

    def _outcome(self, task: Any) -> Results | Lost:
        errors = self._ray.exceptions
        try:
            results: Results = self._ray.get(task)
        except errors.RayTaskError as error:
            raise RunError(
                f"A worker cannot run trials: {str(error).strip().splitlines()[-1]}. "
                "Install the same isac-sweep on every node."
            ) from None
        except errors.OutOfMemoryError:
            return Lost("ran out of memory", suspect=True)
        except errors.WorkerCrashedError:
            return Lost("crashed or was killed", suspect=True)
        except (errors.NodeDiedError, errors.ObjectLostError, errors.TaskCancelledError):
            return Lost("was on a node that went away", suspect=False)
        return results

    def cancel(self) -> None:
        while self._pending:
            with suppress(Exception):  # Ray may be what failed
                self._ray.cancel(self._pending.popitem()[0], force=True)
