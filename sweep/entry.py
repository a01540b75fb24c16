"""The way into every process of isac-sweep: the command, those that it starts, and its tasks.

Our packages have common names, and Ray can put a user's folder first on the path, as with
`ray job submit --working-dir .`. Ours must be imported before a `sweep.py` or `solvers/` in that
folder is taken for them, so this file is never reached by name alone: the command looks for it,
children run it by its path, and tasks carry it by value.
"""

import importlib
import os
import runpy
import sys


def import_packages(*first: str) -> None:
    """From the first folder, of these and the path, that holds ours."""
    folders = (*first, *sys.path)
    homes = [f for f in folders if os.path.isfile(os.path.join(f, "sweep", "entry.py"))]
    before, sys.path[:0] = list(sys.path), homes[:1]
    try:
        for name in ("scenarios", "solvers", "sweep") if homes else ():
            importlib.import_module(name)
    finally:
        sys.path[:] = before


def command(module: str) -> list[str]:
    """As `python -m module`, for one of ours."""
    return [sys.executable, "-P", os.path.abspath(__file__), module]


if __name__ == "__main__":
    import_packages(os.path.dirname(os.path.dirname(__file__)))
    runpy.run_module(sys.argv.pop(1), run_name="__main__")
