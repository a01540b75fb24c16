"""The messages of a run's failed trials."""

from collections import Counter

import pyarrow.compute as pc

from sweep.analysis.tables.text import Cells
from sweep.storage.stored import Stored


def failure_cells(run: Stored, most: int) -> Cells:
    """The `most` commonest."""
    failed = run.trials(pc.field("status") == "failed", ["solver", "error"])
    counts = Counter(zip(failed["solver"].to_pylist(), failed["error"].to_pylist(), strict=True))
    body = [[solver, f"{count:,}", error] for (solver, error), count in counts.most_common(most)]
    return [["solver", "failed", "message"], *body]
