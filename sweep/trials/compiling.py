"""Compiling a sweep's kernels in child processes, while Ray starts."""

import hashlib
import json
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import scenarios
import solvers
from scenarios.cache import cache_folder
from sweep import entry
from sweep.messages import notify
from sweep.trials.kernel_choice import KernelChoice, compiled_solver
from sweep.trials.trial import repeatable

MIN_FREE_BYTES = 10**7  # that the cache needs, or compiling ahead is of no use


@cache
def code_digest() -> str:
    """Return a hash of the code that decides results. Workers must have the driver's."""
    digest = hashlib.sha256()
    for package in (scenarios, solvers):
        for path in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r", b""))
    return digest.hexdigest()[:12]


@cache
def _toolchain() -> tuple[str, ...]:
    return code_digest(), version("numba"), platform.python_version(), platform.node()


def _marker(choice: KernelChoice) -> Path | None:
    """Return the file whose presence says that the solver is compiled, if the cache can keep one.

    It spares importing Numba, and if it is wrong it costs only time.
    """
    folder = cache_folder("compiled")
    if folder is None:
        return None
    key = ascii([*_toolchain(), choice.solver, choice.revision, choice.geometry])
    marker = folder / hashlib.sha256(key.encode()).hexdigest()[:16]
    if marker.exists() or shutil.disk_usage(folder).free > MIN_FREE_BYTES:
        return marker
    return None


def _is_set(marker: Path | None) -> bool:
    return marker is not None and marker.exists()


def _set(marker: Path | None) -> None:
    if marker:
        with suppress(OSError):
            marker.touch()


class Compilers:
    """The child processes that compile the solvers that have not yet run on this machine."""

    def __init__(self) -> None:
        self.cold: dict[str, Path | None] = {}  # those solvers, with their markers
        self._children: list[subprocess.Popen[bytes]] = []

    def start(self, choices: Iterable[KernelChoice], cpus: int, announce: bool) -> None:
        markers = {choice: _marker(choice) for choice in choices}
        cold = [choice for choice, marker in markers.items() if not _is_set(marker)]
        self.cold = {choice.solver: markers[choice] for choice in cold}
        cacheable = [choice for choice in cold if markers[choice]]
        if cold and announce:
            often = "once" if cacheable == cold else "each time, because the cache is not writable"
            notify(f"Compiling {', '.join(self.cold)} ({often})")
        # The solvers of a package share kernels, so each child begins with another package.
        by_package: dict[str, list[KernelChoice]] = {}
        for choice in cacheable:
            package = choice.declaration.function.rpartition(".")[0]
            by_package.setdefault(package, []).append(choice)
        for first in list(by_package.values())[:cpus]:
            others = [choice for choice in reversed(cold) if choice not in first]
            self._spawn([*first, *others])

    def _spawn(self, choices: list[KernelChoice]) -> None:
        command = [*entry.command(__name__), json.dumps(choices)]
        # Whatever goes wrong there also does in a worker, which reports it.
        with suppress(OSError):
            null = subprocess.DEVNULL
            self._children.append(subprocess.Popen(command, stdin=null, stdout=null, stderr=null))

    def at_work_on(self) -> set[str]:
        """Return the solvers whose trials would only make a worker wait for a child."""
        if not self._children:
            return set()
        self.cold = {name: marker for name, marker in self.cold.items() if not _is_set(marker)}
        if self.cold and any(child.poll() is None for child in self._children):
            return set(self.cold)
        self.close()
        return set()

    @property
    def busy_cpus(self) -> int:
        """How many children are still running."""
        return sum(child.poll() is None for child in self._children)

    @property
    def waiting_for(self) -> str | None:
        return f"{', '.join(self.cold)} to compile" if self.cold else None

    def has_run(self, solver: str) -> None:
        """Note that a trial of this solver has ended, so that it must be compiled."""
        _set(self.cold.pop(solver, None))

    def close(self) -> None:
        while self._children:
            child = self._children.pop()
            child.kill()
            child.wait()


def _main() -> None:
    with repeatable():
        for fields in json.loads(sys.argv[1]):
            choice = KernelChoice(*fields)
            compiled_solver(choice)
            _set(_marker(choice))


if __name__ == "__main__":
    _main()
