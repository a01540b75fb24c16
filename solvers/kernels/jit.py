"""Compiling a kernel, with a per-user cache that cannot go stale."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

from scenarios.cache import cache_folder
from solvers.kernels.cache import keep_compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use. Multiply-adds may fuse; sums keep their written order."""
    return _compile(function, fastmath={"contract"})


def in_place_kernel(function: Callable[..., Any]) -> Any:
    """As `kernel`, for one that creates no array. It is quicker to compile and to call."""
    return _compile(function, fastmath={"contract"}, _nrt=False)


def reordering_kernel(function: Callable[..., Any]) -> Any:
    """As `kernel`, but the compiler may reorder sums, which lets it vectorise them."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz", "arcp"})


def inlined(function: Callable[..., Any]) -> Any:
    """A small helper of kernels, compiled into each caller. It cannot create arrays."""
    # Without _nrt=False each call counts references to its arrays, which halves the speed.
    return _njit(
        function, fastmath={"contract"}, forceinline=True, _nrt=False, no_cpython_wrapper=True
    )


def _njit(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit`, without the entry point for C, which nothing uses and which takes time."""
    return numba.njit(function, error_model="numpy", no_cfunc_wrapper=True, **options)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    compiled = _njit(function, nogil=True, **options)
    if compiled is function:  # NUMBA_DISABLE_JIT is set
        return function
    folder = _cache_folder(Path(function.__code__.co_filename))
    if folder is not None:
        keep_compiled(compiled, folder)
    return compiled


def _sources(path: Path) -> set[Path]:
    """A kernel's file, and those of the kernels it imports: Numba alone watches only the first."""
    names = re.findall(r"^from solvers\.kernels\.(\w+) import", path.read_text("utf-8"), re.M)
    return {path}.union(*(_sources(Path(__file__).with_name(f"{name}.py")) for name in names))


@cache
def _cache_folder(path: Path) -> Path | None:
    """The folder for a file's kernels, named by a hash of their sources, Numba and the CPU.

    None where no cache can be written: kernels are then compiled in each process.
    """
    digest = hashlib.sha256(f"{numba.__version__} {binding.get_host_cpu_name()}".encode())
    for source in sorted(_sources(path)):
        digest.update(source.read_bytes())
    return cache_folder(f"{path.stem}-{digest.hexdigest()[:16]}")
