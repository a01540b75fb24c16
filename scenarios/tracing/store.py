"""Traced channels on disk, so that a room is traced once for all workers and all launches."""

import hashlib
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from scenarios.cache import cache_folder
from scenarios.room.true_room import TrueRoom
from scenarios.tracing.loading import sionna_version
from scenarios.tracing.tracer import RAYS, trace

TRACE_REVISION = 3  # raise it when the same room is to give another channel
MOST_BYTES = 4 * 10**9  # beyond, the rooms that were used longest ago go
MOST_IN_MEMORY = 10**8  # bytes, of the rooms that the disk would not take
PRUNE_EVERY = 100  # rooms that a process stores
LONGEST_WAIT = 1800.0  # seconds for another process's trace, which may have been suspended
_CHECKSUM = 32  # bytes

_unstored: dict[str, np.ndarray] = {}
_stored = 0


def traced_once(setting: TrueRoom, own_scene: Any = None) -> np.ndarray:
    """What `trace` returns."""
    geometry, key = setting.geometry, room_key(setting, own_scene)
    G = _unstored[key] if key in _unstored else _fetch(key, lambda: trace(setting, own_scene))
    return G.reshape(len(geometry.frequencies), len(geometry.ap), -1).copy()


def room_key(setting: TrueRoom, own_scene: Any = None) -> str:
    """Of all that decides the trace. A field that `TrueRoom` gains enters by itself."""
    geometry = setting.geometry
    parts = [TRACE_REVISION, RAYS, sionna_version(), own_scene and own_scene.digest]
    parts += [geometry.frequencies, geometry.antenna_positions, geometry.ap]
    parts += [geometry.user_positions, geometry.room, geometry.side]
    parts += [value for name, value in vars(setting).items() if name != "geometry"]
    plain = [part.tolist() if isinstance(part, np.ndarray) else part for part in parts]
    return hashlib.sha256(repr(plain).encode()).hexdigest()[:32]


def _fetch(key: str, make: Callable[[], np.ndarray]) -> np.ndarray:
    if not (folder := cache_folder("traces")):
        return _remember(key, make())
    path = folder / f"{key}.trace"
    if (G := _read(path)) is not None:
        return G
    with ExitStack() as stack:
        # Without a lock, as on some network disks, a room may be traced twice, with one result.
        with suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(path.with_suffix(".lock"), timeout=LONGEST_WAIT))
        if (G := _read(path)) is not None:
            return G
        G = make()
        return G if _write(path, G) else _remember(key, G)


def _remember(key: str, G: np.ndarray) -> np.ndarray:
    while _unstored and sum(x.nbytes for x in _unstored.values()) + G.nbytes > MOST_IN_MEMORY:
        del _unstored[next(iter(_unstored))]
    _unstored[key] = G
    return G


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _read(path: Path) -> np.ndarray | None:
    """None if it is absent or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if content[:_CHECKSUM] != _checksum(path, content[_CHECKSUM:]):
        return None
    with suppress(OSError):
        os.utime(path)
    return np.frombuffer(content, "<c16", offset=_CHECKSUM)


def _write(path: Path, G: np.ndarray) -> bool:
    global _stored
    content = G.astype("<c16").tobytes()
    partial = path.with_suffix(f".{os.urandom(6).hex()}")
    try:
        if _stored % max(min(PRUNE_EVERY, MOST_BYTES // 100 // len(content)), 1) == 0:
            _prune(path.parent)
        _stored += 1
        partial.write_bytes(_checksum(path, content) + content)
        partial.replace(path)
    except OSError:
        with suppress(OSError):
            partial.unlink()
        return False
    return True


def _prune(folder: Path) -> None:
    """Locks and what a killed process left behind age out like the rest."""
    files, total = [], 0
    for path in folder.iterdir():
        with suppress(OSError):  # another process prunes too
            status = path.stat()
            files.append((status.st_mtime, max(status.st_size, 4096), path))
    for _, size, path in sorted(files, reverse=True):
        if (total := total + size) > MOST_BYTES:
            with suppress(OSError):
                path.unlink()
