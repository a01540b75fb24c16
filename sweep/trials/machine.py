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
_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def whole_cpus(asked: int, most: int = 1_000_000) -> int:
    if not isinstance(asked, Integral) or not 1 <= asked <= most:
        raise InputError(f"--cpus {asked} is out of range. Use a whole number from 1 to {most:,}.")
    return int(asked)


def usable_cpus(asked: int | None = None) -> int:
    if asked is not None:
        return whole_cpus(asked, 4 * (os.cpu_count() or 1))
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    counts.append(allocated_cpus())
    for group in _cgroups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            if len(share := _limits(group, *names)) == 2:
                counts.append(math.ceil(share[0] / share[1]))
    return min((count for count in counts if count), default=1)


def usable_memory() -> int:
    """Bytes for trials: four fifths, which leaves the rest to the driver and to Ray."""
    sizes = [psutil.virtual_memory().total, allocated_memory()]
    for group in _cgroups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            sizes += _limits(group, name)
    return int(0.8 * min(size for size in sizes if size))


def _cgroups(controller: str) -> Iterator[Path]:
    """This process's groups and all above them, in both versions: a limit on any applies."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                yield from (_CGROUPS / controllers / part for part in (group, *group.parents))


def _limits(group: Path, *names: str) -> list[int]:
    """The numbers in these files; none if one is absent, or says "max" or -1 for no limit."""
    with suppress(OSError, ValueError):
        numbers = [int(word) for name in names for word in (group / name).read_text().split()]
        if min(numbers) > 0:
            return numbers
    return []
