"""status.json: how far the latest launch has come."""

import json
import time
from pathlib import Path
from typing import Any

from sweep.files.atomic import write_bytes
from sweep.storage.lock import is_locked


def write_status(folder: Path, state: str, progress: dict[str, Any]) -> None:
    content = {"state": state, **progress, "updated": round(time.time(), 1)}
    write_bytes(folder / "status.json", json.dumps(content).encode() + b"\n", scratch=folder)


def read_status(folder: Path) -> dict[str, Any]:
    """Return the status as last written. A launch that died while running counts as stopped."""
    status = _as_written(folder)
    if status.get("state") == "running" and not is_locked(folder):
        status = _as_written(folder)  # it may have ended meanwhile
        if status.get("state") == "running":
            status |= {"state": "stopped", "eta_seconds": None, "waiting_for": None}
    return status


def _as_written(folder: Path) -> dict[str, Any]:
    try:
        status = dict(json.loads((folder / "status.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        status = {}
    return status if "updated" in status else {"state": "stopped"}
