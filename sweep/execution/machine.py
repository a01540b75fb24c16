"""The cores and memory that this process may use, which can be fewer than the machine's."""

import math
import os
from contextlib import suppress
from numbers import Integral
from pathlib import Path

import psutil

from scenarios.errors import InputError

_CGROUP = Path("/sys/fs/cgroup")


def whole_cpus(asked: int, most: int = 1_000_000) -> int:
    if not isinstance(asked, Integral) or not 1 <= asked <= most:
        raise InputError(f"--cpus {asked} is out of range. Use a whole number from 1 to {most:,}.")
    return int(asked)


def usable_cpus(asked: int | None = None) -> int:
    if asked is not None:
        return whole_cpus(asked, 4 * (os.cpu_count() or 1))
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    with suppress(KeyError, ValueError):
        counts.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    with suppress(OSError, ValueError):
        quota, period = (_CGROUP / "cpu.max").read_text().split()
        counts.append(math.ceil(int(quota) / int(period)))
    return min((count for count in counts if count), default=1)


def usable_memory() -> int:
    """Bytes for trials: four fifths, which leaves the rest to the driver and to Ray."""
    sizes = [psutil.virtual_memory().total]
    with suppress(OSError, ValueError):
        sizes.append(int((_CGROUP / "memory.max").read_text()))
    with suppress(KeyError, ValueError):
        sizes.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20)
    return int(0.8 * min(size for size in sizes if size))
