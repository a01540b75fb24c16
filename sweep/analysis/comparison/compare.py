"""`compare`: the paired difference between two solvers, or between two values of any axis."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from solvers.registry import SOLVERS
from sweep.analysis.choice import chosen_metrics
from sweep.analysis.comparison.caveats import (
    differing_noise,
    failed_trials,
    side_name,
    unmatched_points,
)
from sweep.analysis.comparison.differences import paired_differences, shared_values
from sweep.analysis.comparison.pairs import Pair, Sides, pairs_of, sides_of
from sweep.analysis.filenames import with_names
from sweep.analysis.outdated import warn_if_outdated
from sweep.analysis.pooling import Locations, pooled
from sweep.analysis.select import (
    Filter,
    at_false_alarm,
    columns_of,
    distinct,
    having,
    listing,
    narrow,
    shown,
    varying,
)
from sweep.analysis.tables.notebook import displayable
from sweep.messages import notify
from sweep.parameters.declared import SETTINGS
from sweep.storage import order
from sweep.storage.columns import applicable, job_keys, job_schema
from sweep.storage.rows import Rows
from sweep.storage.stored import Stored


class Comparison(NamedTuple):
    """Two tables with a row for each point and metric, and what their reader must be told.

    The tables are kept apart, since a user's option may have the name of a result.
    """

    points: pa.Table
    results: pa.Table
    axes: list[str]  # the columns of `points` that vary in the run
    left_out: list[str]  # sentences on the trials and points that were not compared

    def table(self, run: Stored) -> pa.Table:
        """Join the two into the table that `compare` returns."""
        table = self.points
        for name in self.results.column_names:
            if name not in self.points.column_names:
                table = table.append_column(name, self.results[name])
        return order.in_order(with_names(run, table), order.COMPARISON)


def compare(
    run: Locations,
    first: Filter,
    second: Filter,
    *filters: Filter,
    metrics: str | Iterable[str] | None = None,
    false_alarm: float | None = None,
    **more_filters: Any,
) -> pa.Table:
    """Compare two solvers, or two values of one axis, on the trials that they share.

    Args:
        run: A `Run` or its folder. A list of folders that differ only in their seeds is pooled.
        first: The side to be judged: a solver, or one value of an axis, such as "snr_db=0" or
            {"layout": "a.yaml"}.
        second: Another solver, or another value of that axis.
        *filters: Keep only the points that match, such as "snr_db=0,5".
        metrics: The metrics to compare, as a list or separated by commas. By default, the BER
            and the VOER, or in a room the BER and the imaging scores, and your own.
        false_alarm: The false-alarm rate at which `pd` is taken. By default, that of the launch.
        **more_filters: Filters as keywords, such as antennas=4.

    Returns:
        An Arrow table with a row for each point and metric. `difference` is the mean of `first`
        minus `second`. `verdict` calls the first side better or worse if the cautious 95 %
        interval, `low` to `high`, excludes zero. `t_low` and `t_high` are the ordinary paired
        Student t interval. `wins` and `losses` count the trials in which the first side was
        better and worse, and `sign_p` is the p-value of their sign test. `first_failed` and
        `second_failed` count each side's failed trials, which are left out for both. Those, and
        any points that only one side has, are also reported on the terminal. `compared` names
        the axis or `solver`, and `first_value` and `second_value` its two values. The parameter
        columns are the first side's, and `also_differs` says how the second's differ.

    Example:
        >>> import sweep
        >>> quiet = dict(serial=True, progress=False, plots=False)
        >>> run = sweep.launch("solver=genie", "grid=4", "snr_db=-20,20", trials=20, **quiet)
        >>> table = sweep.compare(run, "snr_db=20", "snr_db=-20", metrics="ber")
        >>> table.select(["verdict", "wins", "losses"]).to_pylist()
        [{'verdict': 'better', 'wins': 20, 'losses': 0}]
    """
    folder, given = at_false_alarm(pooled(run), [*filters, more_filters], false_alarm)
    comparison = comparison_of(folder, first, second, given, metrics)
    for sentence in comparison.left_out:
        notify(sentence, "yellow")
    return displayable(comparison.table(folder), folder.manifest.files)


def comparison_of(
    run: Stored,
    first: Filter,
    second: Filter,
    filters: Iterable[Filter],
    metrics: str | Iterable[str] | None,
) -> Comparison:
    """Do the work of `compare`, on an open folder."""
    rows = run.rows  # before the summary, which then need not read the trials again
    summary = narrow(run, filters)
    chosen = chosen_metrics(run, summary, metrics)
    sides = sides_of(run, summary, first, second)
    jobs = summary.select(job_schema(run.manifest.options).names)
    pairs = pairs_of(run, jobs, sides)
    if not pairs:
        raise _no_shared_trials(run, jobs, sides)

    firsts = jobs.take([pair.first for pair in pairs])
    seconds = jobs.take([pair.second for pair in pairs])
    failures = failed_trials(run, summary, sides, pairs)
    differences = [paired_differences(rows, firsts, seconds, metric) for metric in chosen]
    if not any(columns["trials"].any() for columns in differences):
        if not _share_trials(rows, firsts, seconds):
            if failures:
                raise InputError(f"No trial succeeded for both sides: {failures[0]}")
            raise _no_shared_trials(run, jobs, sides)
        subject = "No metric" if metrics is None else "No metric of these"
        raise InputError(
            f"{subject} was measured for both sides. "
            f"`isac-sweep summary {run.name}` shows what each has; choose it with --metrics."
        )
    warn_if_outdated(run, pa.concat_tables([firsts, seconds]))
    for note in differing_noise(run, firsts, seconds):
        notify(note)

    labels = _label_columns(run, jobs, sides, pairs)
    labels["first_failed"] = summary["failed"].take([pair.first for pair in pairs])
    labels["second_failed"] = summary["failed"].take([pair.second for pair in pairs])
    results = [
        pa.table({"versus": seconds["solver"]} | columns | labels) for columns in differences
    ]
    axes = varying(run, jobs)
    points = _merged_points(run, firsts, seconds, axes)
    return Comparison(
        points=pa.concat_tables([points for _ in results]),
        results=pa.concat_tables(results),
        axes=axes,
        left_out=failures + unmatched_points(run, jobs, sides, pairs),
    )


def _no_shared_trials(run: Stored, jobs: pa.Table, sides: Sides) -> InputError:
    axis = sides.axis
    firsts = jobs.filter(pc.is_in(jobs[axis], pa.array([sides.first], jobs[axis].type)))
    seconds = jobs.filter(pc.is_in(jobs[axis], pa.array([sides.second], jobs[axis].type)))
    disjoint = [
        name
        for name in ("solver", *varying(run, jobs))
        if name != axis and set(distinct(firsts, name)).isdisjoint(distinct(seconds, name))
    ]
    first, second = side_name(run, axis, sides.first), side_name(run, axis, sides.second)
    problem = f"{first} and {second} share no trials yet"
    if disjoint:
        problem += f": they also differ in {', '.join(disjoint)}"
    if axis == "solver":
        solvers = listing(run, axis, distinct(jobs, axis))
        return InputError(f"{problem}. Launch both at the same points. Valid choices: {solvers}.")
    return InputError(f"{problem}. Launch both with the other parameters equal.")


def _share_trials(rows: Rows, firsts: pa.Table, seconds: pa.Table) -> bool:
    for first, second in zip(job_keys(firsts), job_keys(seconds), strict=True):
        times, _ = shared_values(rows, first, second, "seconds")
        if len(times) > 0:
            return True
    return False


def _label_columns(
    run: Stored, jobs: pa.Table, sides: Sides, pairs: list[Pair]
) -> dict[str, pa.Array]:
    """Return the columns that say what was compared."""
    solvers = jobs["solver"].to_pylist()
    pairs_of_solvers = {(solvers[pair.first], solvers[pair.second]) for pair in pairs}
    contested = {both: _contested_settings(run, *both) for both in pairs_of_solvers}
    also_differs = []
    for pair in pairs:
        texts = []
        for name in [*pair.differing, *contested[solvers[pair.first], solvers[pair.second]]]:
            first, second = jobs[name][pair.first].as_py(), jobs[name][pair.second].as_py()
            if name in pair.differing or (first != second and None not in (first, second)):
                texts.append(f"{name}: {shown(run, name, first)} vs {shown(run, name, second)}")
        also_differs.append(", ".join(texts) or None)
    return {
        "compared": pa.repeat(sides.axis, len(pairs)),
        "first_value": pa.repeat(shown(run, sides.axis, sides.first), len(pairs)),
        "second_value": pa.repeat(shown(run, sides.axis, sides.second), len(pairs)),
        "also_differs": pa.array(also_differs, pa.string()),
    }


def _contested_settings(run: Stored, first: str, second: str) -> list[str]:
    """Return the columns that a variant on one side sets, and that matter to both sides."""

    def matters_to(solver: str, name: str) -> bool:
        is_setting = name in SETTINGS and name not in run.manifest.options
        if not is_setting or name in run.manifest.fixed(solver):
            return True
        built_in = SOLVERS.get(run.manifest.algorithm(solver))
        if built_in is None:  # the folder does not record which settings a user's solver reads
            return False
        return any(name in built_in.form(geometry).settings for geometry in (False, True))

    names = sorted(run.manifest.fixed(first) | run.manifest.fixed(second))
    return [name for name in names if matters_to(first, name) and matters_to(second, name)]


def _merged_points(run: Stored, firsts: pa.Table, seconds: pa.Table, axes: list[str]) -> pa.Table:
    """Return the first side's points, with the options and parameters that only the second has.

    What a variant sets itself gives way only to one of the `axes`, which tell the rows apart.
    """
    merged = firsts
    for index, name in enumerate(firsts.column_names):
        if name in columns_of(run) and (firsts[name].null_count or name in axes):
            takes_second = pc.and_not(having(run, seconds, name), having(run, firsts, name))
            if name not in axes:
                takes_second = pc.and_(takes_second, firsts[name].is_null())
            values = pc.if_else(takes_second, seconds[name], firsts[name])
            merged = merged.set_column(index, firsts.field(index), values)
    kept = {*applicable(firsts).column_names, *applicable(seconds).column_names}
    return merged.select([name for name in firsts.column_names if name in kept])
