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
MAX_PLACEHOLDERS = 1000  # the autoscaler reads no more


def wanted_cpus(seconds: float) -> int:
    """How many CPUs are worth starting for `seconds` of work."""
    return max(math.ceil(seconds / SECONDS_PER_CPU), 1)


class Demand:
    """The waiting tasks that tell the autoscaler how many more CPUs are wanted."""

    def __init__(self, ray: Any) -> None:
        self._ray = ray
        self._task = ray.remote(num_cpus=1, max_retries=0, enable_task_events=False)(placeholder)
        self._options: dict[str, Any] = {}
        self._waiting: list[Any] = []

    def ask(self, cpus: int, memory: int, beside: Collection[str]) -> None:
        """Ask for this many CPUs, each with `memory`, on nodes whose IDs are not in `beside`."""
        elsewhere = {"ray.io/node-id": f"!in({','.join(sorted(beside))})"}
        options = {"memory": memory, "label_selector": elsewhere}
        if options != self._options:
            self.withdraw()
            self._options = options
        self.withdraw(keep=max(cpus, 0))
        more = min(cpus, MAX_PLACEHOLDERS) - len(self._waiting)
        if more > 0:
            task = self._task.options(**options)
            self._waiting += [task.remote() for _ in range(more)]

    def withdraw(self, keep: int = 0) -> None:
        """Cancel all waiting tasks but `keep`."""
        while len(self._waiting) > keep:
            with suppress(Exception):  # Ray may be what failed
                self._ray.cancel(self._waiting.pop())
