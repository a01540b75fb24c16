"""The user's cache folder. This does not import Numba, which is slow."""

import os
from pathlib import Path


def cache_folder(name: str) -> Path | None:
    """Create and return a subfolder of the cache, or return None if it cannot be written."""
    try:
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = (root / "isac-sweep" / name).absolute()
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # the second, if there is no home folder
        return None
    return folder if os.access(folder, os.W_OK) else None
