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
from sweep.trials.trial import Variant, compiled_solver, repeatable

ROOM = 10**7  # bytes that the cache needs, or compiling ahead is of no use


@cache
def code_digest() -> str:
    """Of the code that decides results. Workers must have the driver's."""
    folders = (Path(package.__path__[0]) for package in (scenarios, solvers))
    texts = (path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(texts).replace(b"\r", b"")).hexdigest()[:12]


@cache
def _toolchain() -> tuple[str, ...]:
    return code_digest(), version("numba"), platform.python_version(), platform.node()


def _mark(variant: Variant) -> Path | None:
    """A file that says it is compiled. It spares importing Numba, and if wrong costs only time.

    None if the cache cannot keep it.
    """
    name = ascii([*_toolchain(), variant.solver, variant.revision, variant.geometry])
    folder = cache_folder("compiled")
    mark = folder and folder / hashlib.sha256(name.encode()).hexdigest()[:16]
    return mark if mark and (mark.exists() or shutil.disk_usage(mark.parent).free > ROOM) else None


def _set(mark: Path | None) -> None:
    if mark:
        with suppress(OSError):
            mark.touch()


class Compilers:
    """For one variant of each solver that has not yet run on this machine."""

    def __init__(self) -> None:
        self.cold: dict[str, Path | None] = {}  # solvers, with their marks
        self._children: list[subprocess.Popen[bytes]] = []

    def start(self, variants: Iterable[Variant], cpus: int, tell: bool) -> None:
        marks = {v: mark for v in variants if not ((mark := _mark(v)) and mark.exists())}
        self.cold = {variant.solver: mark for variant, mark in marks.items()}
        if marks and tell:
            kept = "once" if all(marks.values()) else "each time, because the cache is not writable"
            notify(f"Compiling {', '.join(self.cold)} ({kept})")
        # The solvers of a package share kernels, so each child begins with another package.
        packages: dict[str, list[Variant]] = {}
        for variant in filter(marks.get, marks):
            package = variant.declared.function.rpartition(".")[0]
            packages.setdefault(package, []).append(variant)
        groups = list(packages.values())
        for first in range(min(cpus, len(groups))):
            self._spawn([*groups[first], *(v for v in reversed(marks) if v not in groups[first])])

    def _spawn(self, variants: list[Variant]) -> None:
        command = [*entry.command(__name__), json.dumps(variants)]
        # Whatever goes wrong there also does in a worker, which reports it.
        with suppress(OSError):
            null = subprocess.DEVNULL
            self._children.append(subprocess.Popen(command, stdin=null, stdout=null, stderr=null))

    def at_work_on(self) -> set[str]:
        """The solvers whose trials would only make a worker wait for a child."""
        if not self._children:
            return set()
        self.cold = {name: mark for name, mark in self.cold.items() if not (mark and mark.exists())}
        if not self.cold or all(child.poll() is not None for child in self._children):
            self.close()
        return set(self.cold) if self._children else set()

    @property
    def waiting_for(self) -> str | None:
        return f"{', '.join(self.cold)} to compile" if self.cold else None

    def has_run(self, solver: str) -> None:
        _set(self.cold.pop(solver, None))

    def close(self) -> None:
        while self._children:
            child = self._children.pop()
            child.kill()
            child.wait()


if __name__ == "__main__":
    with repeatable():
        for fields in json.loads(sys.argv[1]):
            compiled_solver(Variant(*fields))
            _set(_mark(Variant(*fields)))
