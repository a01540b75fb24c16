"""`summary` and `status`: what a run folder holds."""

from typing import Any

import pyarrow as pa

from sweep.analysis.outdated import warn_if_outdated
from sweep.analysis.pooling import Locations, pooled
from sweep.analysis.run import Location, stored
from sweep.analysis.select import Filter, at_false_alarm, narrow, total
from sweep.analysis.tables.notebook import displayable
from sweep.storage.columns import applicable
from sweep.storage.status import read_status


def summary(
    run: Locations, *filters: Filter, false_alarm: float | None = None, **more_filters: Any
) -> pa.Table:
    """Give each metric's mean and intervals, for each point and solver.

    Args:
        run: A `Run` or its folder. A list of folders that differ only in their seeds is pooled.
        *filters: Keep only the points that match, such as "snr_db=0,5" or {"snr_db": 0}.
        false_alarm: The false-alarm rate at which `pd` is taken. By default, that of the launch.
        **more_filters: Filters as keywords, such as solver="genie".

    Returns:
        An Arrow table with a row for each point and solver. Parameters that apply to none of the
        rows are left out. A column of files holds the hashes of their contents, and a last
        column, such as `layout_name`, their names.

    Example:
        >>> import sweep
        >>> quiet = dict(serial=True, progress=False, plots=False)
        >>> run = sweep.launch("solver=genie", "grid=4", "snr_db=0,40", trials=3, **quiet)
        >>> sweep.summary(run, snr_db=40).select(["solver", "trials", "ber"]).to_pylist()
        [{'solver': 'genie', 'trials': 3, 'ber': 0.0}]
    """
    folder, given = at_false_alarm(pooled(run), [*filters, more_filters], false_alarm)
    table = applicable(narrow(folder, given))
    warn_if_outdated(folder, table)
    return displayable(table, folder.manifest.files)


def status(run: Location) -> dict[str, Any]:
    """Say how far a run has come, also while it is running.

    Args:
        run: A `Run` or its folder.

    Returns:
        The run's `state`, such as "running" or "finished", and the progress that its latest
        launch reported. `stored` counts the trials in the folder, and `stored_failed` those of
        them that failed.

    Example:
        >>> import sweep
        >>> quiet = dict(serial=True, progress=False, plots=False)
        >>> run = sweep.launch("solver=genie", "grid=4", trials=3, **quiet)
        >>> status = sweep.status(run)
        >>> status["state"], status["stored"], status["stored_failed"]
        ('finished', 3, 0)
    """
    folder = stored(run)
    state = read_status(folder.path)
    table = folder.summary
    return state | {"stored": total(table, "trials"), "stored_failed": total(table, "failed")}
