"""Who holds a run folder, and how far it has come."""

import json
import time
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from sweep.storage.atomic import write_bytes

LOCK = ".lock"
STALE_SECONDS = 60


def folder_lock(folder: Path) -> FileLock:
    """The system releases it when its process ends, in whatever way."""
    return FileLock(folder / LOCK, thread_local=False)


def write_status(folder: Path, state: str, progress: dict[str, Any]) -> None:
    content = {"state": state, **progress, "updated": round(time.time(), 1)}
    write_bytes(folder / "status.json", json.dumps(content).encode() + b"\n")


def read_status(folder: Path) -> dict[str, Any]:
    """As last written, except that a launch that died while running counts as stopped."""
    try:
        status = dict(json.loads((folder / "status.json").read_bytes()))
        age = time.time() - status["updated"]
    except (OSError, ValueError, TypeError, KeyError):
        return {"state": "stopped"}
    if status.get("state") == "running" and not _is_held(folder, age):
        status |= {"state": "stopped", "eta_seconds": None}
    return status


def _is_held(folder: Path, age: float) -> bool:
    try:
        with folder_lock(folder).acquire(timeout=0):
            return False
    except Timeout:
        return True
    except OSError:  # a folder that this user may only read
        return age < STALE_SECONDS
