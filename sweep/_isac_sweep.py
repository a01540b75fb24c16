"""The `isac-sweep` command. This is installed beside the packages, for the reason in entry.py."""

import os
import sys


def main() -> None:
    # The BLAS of macOS takes its number of threads from here alone, when NumPy is imported.
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    ours = [path for path in sys.path if os.path.isfile(os.path.join(path, "sweep", "entry.py"))]
    sys.path.insert(0, ours[0])
    from sweep import entry

    del sys.path[0]
    entry.import_packages(ours[0])
    from sweep import cli

    cli.main()
