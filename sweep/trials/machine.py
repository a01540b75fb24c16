"""The cores and memory that this process may use, which can be fewer than the machine's."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from numbers import Integral
from pathlib import Path

import psutil

from scenarios.errors import InputError
from sweep.trials.slurm_share import allocated_cpus, allocated_memory

ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "BLIS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",  # Accelerate, on macOS
    "NUMBA_NUM_THREADS": "1",
}
MAX_CPUS = 1_000_000  # of a cluster
MAX_OVERSUBSCRIPTION = 4  # workers for each core of this machine
TRIALS_MEMORY_SHARE = 0.8  # the rest is for the driver and for Ray
_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def whole_cpus(asked: int, most: int = MAX_CPUS) -> int:
    """Check the value of --cpus."""
    if not isinstance(asked, Integral) or not 1 <= asked <= most:
        raise InputError(f"--cpus {asked} is out of range. Use a whole number from 1 to {most:,}.")
    return int(asked)


def usable_cpus(asked: int | None = None) -> int:
    """Return the number asked for, or else the least that affinity, Slurm and cgroups allow."""
    if asked is not None:
        return whole_cpus(asked, MAX_OVERSUBSCRIPTION * (os.cpu_count() or 1))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    counts = [cores, allocated_cpus()]
    for group in _cgroups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            numbers = _limits(group, *names)
            if len(numbers) == 2:
                quota, period = numbers
                counts.append(math.ceil(quota / period))
    return min((count for count in counts if count), default=1)


def usable_memory() -> int:
    """Return the bytes that trials may take, under the limits of Slurm and cgroups."""
    sizes = [psutil.virtual_memory().total, allocated_memory()]
    for group in _cgroups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            sizes += _limits(group, name)
    return int(TRIALS_MEMORY_SHARE * min(size for size in sizes if size))


def _cgroups(controller: str) -> Iterator[Path]:
    """Yield this process's groups and all above them, of both versions: each limit applies."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                yield from (_CGROUPS / controllers / part for part in (group, *group.parents))


def _limits(group: Path, *names: str) -> list[int]:
    """Read the numbers in these files: none if one is absent, or has "max" or -1 for no limit."""
    with suppress(OSError, ValueError):
        numbers = [int(word) for name in names for word in (group / name).read_text().split()]
        if min(numbers) > 0:
            return numbers
    return []
