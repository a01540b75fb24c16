"""`summary` and `status`: what a run folder holds."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from sweep.analysis.filenames import with_names
from sweep.analysis.pooling import Locations, pooled
from sweep.analysis.run import Location, stored
from sweep.analysis.select import Filter, narrow
from sweep.analysis.tables.notebook import displayable
from sweep.storage.columns import applicable
from sweep.storage.status import read_status


def summary(run: Locations, *filters: Filter, **more_filters: Any) -> pa.Table:
    """A row per point and solver that passes the filters, with each metric and its intervals.

    Parameters that apply to none of the rows are left out. A column of files holds their ids,
    and a last one, such as `layout_name`, their names. A list of folders that differ only in
    their seeds is pooled, here and in `plot`, `compare` and `report`.
    """
    folder = pooled(run)
    table = applicable(narrow(folder, [*filters, more_filters]))
    return displayable(with_names(folder, table), folder.manifest.files)


def status(run: Location) -> dict[str, Any]:
    """`state`, the latest launch's progress, and the trials `stored` and `stored_failed`."""
    folder = stored(run)
    state = read_status(folder.path)
    trials, failed = (pc.sum(folder.summary[name]).as_py() or 0 for name in ("trials", "failed"))
    return state | {"stored": trials, "stored_failed": failed}
