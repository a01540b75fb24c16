"""Numba's cache, made so that no state of the disk can fail a trial.

An entry that cannot be read is compiled again, one that cannot be written is done without, and of
the processes that lack the same entry, one compiles it while the others wait.
"""

import gc
import hashlib
import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

MAX_WAIT_SECONDS = 180.0  # for another process, which may be suspended


def keep_compiled(dispatcher: Any, folder: Path) -> None:
    """Have `dispatcher` cache in `folder`, whose name must change with the kernel's sources."""
    # Numba reads this setting here alone, so users' own kernels keep their cache.
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        cache = _Cache(dispatcher.py_func, folder)
    except (OSError, RuntimeError):
        return
    finally:
        numba.config.CACHE_DIR = before
    compile_now = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        with cache.turn, _no_garbage_collection():
            return compile_now(signature)

    dispatcher._cache = cache
    dispatcher.compile = compile_in_turn


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Numba makes millions of objects while it compiles, which Python would scan many times."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Cache(FunctionCache):
    """One kernel's cache. A process that misses an entry takes a lock until it has saved it."""

    def __init__(self, function: Any, folder: Path) -> None:
        super().__init__(function)
        self._stem = folder / self._impl.filename_base
        self._cache_file = _CheckedFiles(str(folder), self._impl.filename_base, folder.name)
        self.turn = ExitStack()  # holds the lock, from a miss until the entry is saved

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        loaded = super().load_overload(sig, target_context)
        if loaded is not None:
            return loaded
        from filelock import FileLock, Timeout

        lock = FileLock(f"{self._stem}.{_digest(str(sig).encode())[:8]}.lock")
        with suppress(OSError, NotImplementedError):  # a Timeout, or a disk without locks
            try:
                self.turn.enter_context(lock.acquire(timeout=0))
            except Timeout:
                # Not kept: if the other could not save, all compile at once and not in turn.
                with lock.acquire(timeout=MAX_WAIT_SECONDS):
                    pass
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _CheckedFiles(IndexDataCacheFile):
    """Entries carry a checksum and their key: bad machine code would crash, or worse, run."""

    def save(self, key: Any, data: Any) -> None:
        content = dumps((key, data))
        super().save(key, (_digest(content), content))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # unpickling bad bytes can raise anything
            digest, content = super().load(key)
            if digest == _digest(content):
                saved_key, data = pickle.loads(content)
                if saved_key == key:
                    return data
        return None

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):
            return dict(super()._load_index())
        return {}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
