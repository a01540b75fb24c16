"""Asking a cluster's autoscaler for CPUs, in a way that ends with the driver.

`request_resources` would outlast a killed driver and replace other programs' requests. Waiting
tasks are demand too, and Ray drops them with their owner. So each CPU that is wanted has a task
that does nothing, and that is barred from the present nodes so that it keeps waiting.
"""

import math
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from sweep.cluster.task import placeholder

SECONDS_PER_CPU = 60  # of work, for each CPU that is wanted
MOST_PLACEHOLDERS = 1000  # the autoscaler reads no more


def wanted_cpus(seconds: float) -> int:
    return max(math.ceil(seconds / SECONDS_PER_CPU), 1)


class Demand:
    def __init__(self, ray: Any) -> None:
        self._ray = ray
        self._task = ray.remote(num_cpus=1, max_retries=0, enable_task_events=False)(placeholder)
        self._options: dict[str, Any] = {}
        self._waiting: list[Any] = []

    def ask(self, cpus: int, memory: int, beside: Collection[str]) -> None:
        """For this many CPUs, each with `memory`, on other nodes than those with these IDs."""
        elsewhere = {"ray.io/node-id": f"!in({','.join(sorted(beside))})"}
        if (options := {"memory": memory, "label_selector": elsewhere}) != self._options:
            self.withdraw()
            self._options = options
        self.withdraw(keep=max(cpus, 0))
        if (more := min(cpus, MOST_PLACEHOLDERS) - len(self._waiting)) > 0:
            task = self._task.options(**options)
            self._waiting += [task.remote() for _ in range(more)]

    def withdraw(self, keep: int = 0) -> None:
        while len(self._waiting) > keep:
            with suppress(Exception):  # Ray may be what failed
                self._ray.cancel(self._waiting.pop())
