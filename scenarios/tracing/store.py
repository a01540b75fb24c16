"""Traced channels on disk, so that a room is traced once for all workers and all launches."""

import hashlib
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from scenarios.cache import cache_folder
from scenarios.room.true_room import TrueRoom
from scenarios.tracing.loading import sionna_version
from scenarios.tracing.own_scene import OwnScene
from scenarios.tracing.tracer import RAYS, trace

TRACE_REVISION = 4  # raise it when the same room is to give another channel
MAX_DISK_BYTES = 4 * 10**9  # beyond, the rooms that were used longest ago go
MAX_MEMORY_BYTES = 10**8  # of the rooms that the disk would not take
MAX_WRITES_BETWEEN_PRUNINGS = 100  # of one process
MAX_GROWTH_BETWEEN_PRUNINGS = 0.01  # as a share of MAX_DISK_BYTES, for one process
DISK_BLOCK_BYTES = 4096  # which even an empty file counts as
LOCK_TIMEOUT_S = 1800.0  # for another process's trace, which may have been suspended
CHECKSUM_BYTES = 32  # at the start of each file

_unstored: dict[str, np.ndarray] = {}  # by key, the oldest first
_writes = 0


def traced_once(room: TrueRoom, own_scene: OwnScene | None = None) -> np.ndarray:
    """What `trace` returns, from the cache if it is there."""
    key = room_key(room, own_scene)
    G = _unstored[key] if key in _unstored else _fetch(key, lambda: trace(room, own_scene))
    return G.reshape(len(room.geometry.frequencies), len(room.geometry.ap), -1).copy()


def room_key(room: TrueRoom, own_scene: OwnScene | None = None) -> str:
    """A hash of all that decides the trace. A field that `TrueRoom` gains enters by itself."""
    geometry = room.geometry
    parts = [
        TRACE_REVISION,
        RAYS,
        sionna_version(),
        own_scene.digest if own_scene else None,
        geometry.frequencies,
        geometry.antenna_positions,
        geometry.ap,
        geometry.user_positions,
        geometry.room,
        geometry.side,
        [value for name, value in vars(room).items() if name != "geometry"],
    ]
    return hashlib.sha256(repr(_as_lists(parts)).encode()).hexdigest()[:32]


def _as_lists(value: Any) -> Any:
    """Replace the arrays in `value` by lists, since the text of an array leaves digits out."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if is_dataclass(value):
        return [_as_lists(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, list | tuple):
        return [_as_lists(item) for item in value]
    return value


def _fetch(key: str, make: Callable[[], np.ndarray]) -> np.ndarray:
    """Read a channel from the disk, or make and store it while other processes wait."""
    folder = cache_folder("traces")
    if folder is None:
        return _remember(key, make())
    path = folder / f"{key}.trace"
    G = _read(path)
    if G is not None:
        return G
    with ExitStack() as stack:
        # Without a lock, as on some network disks, a room may be traced twice, with one result.
        with suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(path.with_suffix(".lock"), timeout=LOCK_TIMEOUT_S))
        G = _read(path)  # another process may have traced it meanwhile
        if G is not None:
            return G
        G = make()
        return G if _write(path, G) else _remember(key, G)


def _remember(key: str, G: np.ndarray) -> np.ndarray:
    """Keep a channel in memory, in place of the oldest ones if need be."""
    while _unstored and sum(x.nbytes for x in _unstored.values()) + G.nbytes > MAX_MEMORY_BYTES:
        del _unstored[next(iter(_unstored))]
    _unstored[key] = G
    return G


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _read(path: Path) -> np.ndarray | None:
    """The flat channel in a file, or None if that is absent or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if content[:CHECKSUM_BYTES] != _checksum(path, content[CHECKSUM_BYTES:]):
        return None
    with suppress(OSError):
        os.utime(path)  # pruning goes by the last use
    return np.frombuffer(content, "<c16", offset=CHECKSUM_BYTES)


def _write(path: Path, G: np.ndarray) -> bool:
    """Store a channel whole or not at all, and return which."""
    global _writes
    content = G.astype("<c16").tobytes()
    files_of_growth = int(MAX_GROWTH_BETWEEN_PRUNINGS * MAX_DISK_BYTES / len(content))
    prune_every = max(min(MAX_WRITES_BETWEEN_PRUNINGS, files_of_growth), 1)
    partial = path.with_suffix(f".{os.urandom(6).hex()}")
    try:
        if _writes % prune_every == 0:
            _prune(path.parent)
        _writes += 1
        partial.write_bytes(_checksum(path, content) + content)
        partial.replace(path)
    except OSError:
        with suppress(OSError):
            partial.unlink()
        return False
    return True


def _prune(folder: Path) -> None:
    """Delete the files used longest ago. Locks and half-written files age out like the rest."""
    files = []
    for path in folder.iterdir():
        with suppress(OSError):  # another process prunes too
            status = path.stat()
            files.append((status.st_mtime, max(status.st_size, DISK_BLOCK_BYTES), path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > MAX_DISK_BYTES:
            with suppress(OSError):
                path.unlink()
