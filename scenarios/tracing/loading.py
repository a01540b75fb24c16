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
from itertools import product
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
    "C:/Program Files/LLVM/bin",
)
LLVM_NAMES = ("libLLVM[-.]*", "LLVM-C*.dll")
VARIANT = "llvm_ad_mono_polarized"  # the CPU's: on a GPU, a trace does not repeat
GET_LLVM = (
    f"install LLVM {LLVM} (apt install libllvm{LLVM}, or conda install -c conda-forge "
    f"libllvm{LLVM}), or name its library in {LLVM_VARIABLE}"
)


class TracerMissing(ImportError):
    """This machine cannot trace. As an ImportError, it is never stored as a failed trial."""


@cache
def sionna_version() -> str | None:
    """The installed version of Sionna RT, found without importing it."""
    try:
        return version("sionna-rt")
    except PackageNotFoundError:
        return None


def llvm_libraries() -> dict[str, int]:
    """The paths of this machine's LLVM libraries, with their major versions, the best first.

    That is the one that the user named, and then those nearest to the version that is tested.
    """
    own_folders = [
        f"{sys.prefix}/lib",
        f"{sys.prefix}/Library/bin",  # of conda on Windows
        *os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep),
    ]
    if sys.platform == "win32":
        own_folders += os.environ.get("PATH", "").split(os.pathsep)
    folders = [*(escape(folder) for folder in own_folders if folder), *LLVM_FOLDERS]

    found = {}
    for folder, pattern in product(folders, LLVM_NAMES):
        for path in sorted(glob(f"{folder}/{pattern}")):
            major = _major_version(path) if os.path.isfile(path) else None
            if major:
                found[path] = major
    found = dict(sorted(found.items(), key=lambda item: abs(item[1] - LLVM)))

    named = os.environ.get(LLVM_VARIABLE, "")
    if os.path.isfile(named):
        return {named: _major_version(named) or LLVM} | found
    return found


def _major_version(path: str) -> int | None:
    """The version in a library's name or folder, as in libLLVM-19.so or libLLVM.19.1.dylib.

    Windows' LLVM-C.dll has none. It is taken to be the right one, and is checked once it is loaded.
    """
    real_path = os.path.realpath(path).replace("\\", "/")
    name = real_path.rpartition("/")[2]
    in_name = re.match(r"(?:lib)?LLVM(?:-C)?(?:\.so)?[-.](\d\d)(?!\d)", name)
    match = in_name or re.search(r"/llvm[-@/]?(\d\d)", real_path, re.IGNORECASE)
    if match:
        return int(match[1])
    return LLVM if name.lower() == "llvm-c.dll" else None


@cache
def missing_requirement() -> str | None:
    """What keeps this machine from tracing, and the fix. This imports nothing."""
    needs = []
    installed = sionna_version()
    if not f"{installed}.".startswith(f"{SIONNA}."):
        state = f"version {installed} is installed" if installed else "it is not installed"
        needs.append(
            f"Sionna RT {SIONNA}, and {state}: run pip install '.[sionna]' in the folder of "
            f"isac-sweep, or pip install 'sionna-rt=={SIONNA}.*'"
        )
    newest = max(llvm_libraries().values(), default=0)
    if newest < LLVM:
        state = f"only LLVM {newest}" if newest else "none"
        needs.append(
            f"LLVM {LLVM} or newer, as older ones can crash it, and {state} was found: {GET_LLVM}"
        )
    return f"channels=sionna needs {'. It also needs '.join(needs)}" if needs else None


@cache
def _imported() -> tuple[Any, Any, Any]:
    """Import Dr.Jit, Mitsuba and Sionna RT with the right LLVM, or raise `TracerMissing`."""
    reason = missing_requirement()
    if reason:
        raise TracerMissing(reason)
    imported_earlier = "drjit" in sys.modules
    library = next(path for path, major in llvm_libraries().items() if major >= LLVM)
    os.environ[LLVM_VARIABLE] = library
    dr, mi = import_module("drjit"), import_module("mitsuba")
    if not dr.has_backend(dr.JitBackend.LLVM) or dr.detail.llvm_version()[0] < LLVM:
        if imported_earlier:
            raise TracerMissing(
                f"Dr.Jit was imported earlier, without LLVM {LLVM}: start Python again with "
                f"{LLVM_VARIABLE}={library}"
            )
        raise TracerMissing(f"Dr.Jit cannot use {library}: {GET_LLVM}")
    mi.set_variant(VARIANT)
    return dr, mi, import_module("sionna.rt")


@contextmanager
def sionna() -> Iterator[Any]:
    """Yield `sionna.rt`, silent and with one thread: with two, the order of paths varies."""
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
