"""Finding Sionna RT and the LLVM that it compiles with, and running it repeatably."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache
from glob import escape, glob
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from typing import Any

SIONNA = "2.2"  # as in pyproject.toml
LLVM = 19  # the one that is tested; with 15, Dr.Jit ends the process in the middle of a trace
LLVM_VARIABLE = "DRJIT_LIBLLVM_PATH"
LLVM_FOLDERS = (
    "/usr/lib/*-linux-gnu",
    "/usr/lib64",
    "/usr/lib",
    "/usr/local/lib",
    "/usr/lib*/llvm*/lib*",
    "/opt/homebrew/Cellar/llvm*/*/lib",
    "/usr/local/Cellar/llvm*/*/lib",
)
VARIANT = "llvm_ad_mono_polarized"  # the CPU's: on a GPU, a trace does not repeat
GET_LLVM = (
    f"install LLVM {LLVM} (apt install libllvm{LLVM}, or conda install -c conda-forge "
    f"libllvm{LLVM}), or name its library in {LLVM_VARIABLE}"
)


class TracerMissing(ImportError):
    """As an ImportError, it is the machine's fault, and is never stored as a failed trial."""


@cache
def sionna_version() -> str | None:
    try:
        return version("sionna-rt")
    except PackageNotFoundError:
        return None


def llvm_libraries() -> dict[str, int]:
    """Those on this machine, with their major versions. One that the user named comes first."""
    own = [f"{sys.prefix}/lib", *os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep)]
    folders = [*(escape(folder) for folder in own if folder), *LLVM_FOLDERS]
    paths = [path for folder in folders for path in sorted(glob(f"{folder}/libLLVM[-.]*"))]
    found = {path: major for path in paths if os.path.isfile(path) and (major := _major(path))}
    found = dict(sorted(found.items(), key=lambda item: abs(item[1] - LLVM)))
    named = os.environ.get(LLVM_VARIABLE, "")
    return ({named: _major(named) or LLVM} if os.path.isfile(named) else {}) | found


def _major(path: str) -> int | None:
    match = re.search(r"(?:libLLVM(?:-|\.so\.)|/llvm[-@/]?)(\d\d)", os.path.realpath(path))
    return int(match[1]) if match else None


@cache
def missing_requirement() -> str | None:
    """What keeps this machine from tracing, and the fix. This imports nothing."""
    needs, found, majors = [], sionna_version(), set(llvm_libraries().values())
    if not f"{found}.".startswith(f"{SIONNA}."):
        state = f"version {found} is installed" if found else "it is not installed"
        needs.append(
            f"Sionna RT {SIONNA}, and {state}: run pip install '.[sionna]' in the folder of "
            f"isac-sweep, or pip install 'sionna-rt=={SIONNA}.*'"
        )
    if max(majors, default=0) < LLVM:
        state = f"only LLVM {max(majors)}" if majors else "none"
        needs.append(
            f"LLVM {LLVM} or newer, as older ones can crash it, and {state} was found: {GET_LLVM}"
        )
    return f"channels=sionna needs {'. It also needs '.join(needs)}" if needs else None


@cache
def _imported() -> tuple[Any, Any, Any]:
    if reason := missing_requirement():
        raise TracerMissing(reason)
    earlier = "drjit" in sys.modules
    library = next(path for path, major in llvm_libraries().items() if major >= LLVM)
    os.environ[LLVM_VARIABLE] = library
    dr, mi = import_module("drjit"), import_module("mitsuba")
    if not dr.has_backend(dr.JitBackend.LLVM) or dr.detail.llvm_version()[0] < LLVM:
        raise TracerMissing(
            f"Dr.Jit was imported earlier, without LLVM {LLVM}: start Python again with "
            f"{LLVM_VARIABLE}={library}"
            if earlier
            else f"Dr.Jit cannot use {library}: {GET_LLVM}"
        )
    mi.set_variant(VARIANT)
    return dr, mi, import_module("sionna.rt")


@contextmanager
def sionna() -> Iterator[Any]:
    """`sionna.rt`, silent and with one thread: with two, the order of paths varies."""
    with redirect_stdout(sys.stderr):
        dr, mi, rt = _imported()
        threads, level = dr.thread_count(), mi.log_level()
        mi.set_variant(VARIANT)
        mi.set_log_level(mi.LogLevel.Error)  # its warnings go to stdout
        dr.set_thread_count(1)
        try:
            yield rt
        finally:
            dr.sync_thread()
            dr.set_thread_count(threads)
            mi.set_log_level(level)
