"""The user's cache folder. This does not import Numba, which is slow."""

import os
from pathlib import Path


def cache_folder(name: str) -> Path | None:
    """None where it cannot be written."""
    try:
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = (root / "isac-sweep" / name).absolute()
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None
