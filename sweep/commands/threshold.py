"""`threshold`: the value of an axis at which each solver meets a target of a metric."""

import math
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from scenarios.errors import InputError
from scenarios.parameter import Parameter
from sweep.analysis.tables.notebook import displayable
from sweep.cluster.placement import Placement
from sweep.commands.launch import continued_folder, earlier_run, solvers_to_redo
from sweep.parameters.declared import PARAMETERS, Controls
from sweep.parameters.values import parse_values
from sweep.session.session import Session, open_session
from sweep.spec.checks import check
from sweep.spec.jobs import Job, expand, job_at
from sweep.spec.loading import load_spec
from sweep.spec.scores import judging_metric, refuse_unmeasured
from sweep.spec.sources import Source
from sweep.spec.spec import Spec
from sweep.stats.crossing import Asking, Crossing, search
from sweep.stats.intervals import Interval
from sweep.stats.metrics import Metric
from sweep.storage import order
from sweep.storage.columns import job_table
from sweep.storage.manifest import read_manifest
from sweep.storage.parts import write_parquet

DEFAULT_INTERVALS = 25  # the default resolution is the range over this
MAX_INTERVALS = 10_000  # and the finest one, the range over this
_TARGET = Parameter(name="target", kind=float, default=0.0, low=1e-12, high=1, unit="%")
_RESULT_COLUMNS = {
    **dict.fromkeys(("axis", "metric", "outcome"), pa.string()),
    **dict.fromkeys(("target", "crossing", "low", "high"), pa.float64()),
    **dict.fromkeys(("trials", "failed", "uniform_trials"), pa.int64()),
}


class _Lattice(NamedTuple):
    """The evenly spaced values of the searched axis, numbered from 0 to `last`."""

    axis: Parameter
    start: float
    end: float
    last: int

    def interpolate(self, position: float) -> float:
        return self.start + (self.end - self.start) * position / self.last

    def value(self, index: int) -> float:
        """Return a lattice point, rounded as a typed value would be."""
        exact = self.interpolate(index)
        if self.axis.kind is int:
            return round(exact)
        return float(f"{round(exact, 12):.12g}") + 0.0  # adding zero turns -0.0 into 0.0


@dataclass
class _Search:
    """The search for one solver, at one combination of the other axes."""

    base: Job  # at the start of the range
    requests: Asking[Crossing]  # yields a lattice index and a number of trials, and gets the result
    requested: int = 0  # trials, in the open request
    spent: dict[int, int] = field(default_factory=dict)  # trials, by lattice index
    failed: dict[str, int] = field(default_factory=dict)  # trials, by point
    result: Crossing = field(default_factory=lambda: Crossing("time budget", 0))


def threshold(
    *sources: Source,
    target: str | Mapping[str, float],
    resolution: float | str | None = None,
    out: str | os.PathLike[str] | None = None,
    cpus: int | None = None,
    address: str | None = None,
    serial: bool = False,
    redo: str | Collection[str] = (),
    progress: bool = True,
    **parameters: Any,
) -> pa.Table:
    """Find the SNR, or the value of another axis, at which each solver meets a target.

    The axis to search is the one written START:END. Trials double, from `min_trials` to
    `max_trials`, until the crossing's interval is no wider than `resolution`.

    Args:
        *sources: Files, preset names, "name=values" strings or mappings, as for `launch`.
        target: A metric and its value, such as "ber=1e-3" or {"iou": 0.9}.
        resolution: How closely to locate the crossing. By default, a 25th of the range.
        out: The run folder, which the same call continues. By default, one in runs/.
        cpus: The cores to use. By default, all.
        address: A Ray cluster to run on, or "slurm". By default, only this machine is used.
        serial: Run in this process, without Ray.
        redo: Solvers, worlds or metrics whose stored trials are to be recomputed.
        progress: Whether to show the progress.
        **parameters: Parameters and controls, which override the sources.

    Returns:
        A table with a row for each solver and combination of the other axes. `outcome` says
        whether the target was `crossed`, `crossing` where, and `low` and `high` give its interval.
        The table is also saved in the run folder, as threshold.parquet.

    Example:
        >>> import sweep
        >>> table = sweep.threshold(
        ...     "solver=genie", "snr_db=-30:20", grid=4, slots=20, trials=20,
        ...     target="ber=0.1", resolution=10, serial=True, progress=False,
        ... )
        >>> table["outcome"].to_pylist()
        ['crossed']
    """
    placement = Placement(cpus=cpus, address=address, serial=serial)
    spec = load_spec([*sources, parameters], searching=True, earlier=earlier_run(out, "threshold"))
    metric, target_value = _read_target(spec, target)
    lattice = _make_lattice(spec, resolution)
    path = continued_folder(out, spec, "threshold")
    check(spec, placement.memory)
    refuse_unmeasured(spec, metric)
    fewest = spec.controls.trials or spec.controls.min_trials
    most = spec.controls.trials or spec.controls.max_trials
    searches = [
        _Search(base, search(lattice.last, metric.loss(target_value), fewest, most))
        for base in _first_jobs(spec, lattice)
    ]
    redone = solvers_to_redo(spec, redo)
    with (
        placement.executor() as executor,
        open_session(path, spec, executor, redo=redone, progress=progress) as session,
    ):
        _run_searches(session, spec, lattice, metric, searches)
    table = _result_table(path, lattice, metric.name, target_value, searches)
    write_parquet(table, path / "threshold.parquet")
    table = table.replace_schema_metadata({"run": os.fsencode(path)})
    return displayable(table, read_manifest(path).files)


def _read_target(spec: Spec, target: str | Mapping[str, float]) -> tuple[Metric, float]:
    pairs = list(target.items()) if isinstance(target, Mapping) else [str(target).split("=")]
    if len(pairs) != 1 or len(pairs[0]) != 2 or any("," in str(part) for part in pairs[0]):
        raise InputError(f"--target {target} is not one metric and one rate. Write ber=1e-3.")
    name, written = pairs[0]
    metric = judging_metric(spec, name)
    if metric.best is None:
        return metric, parse_values(replace(_TARGET, low=None, high=None), written)[0]
    is_at_most_one = metric.log or metric.higher_is_better
    value = parse_values(_TARGET if is_at_most_one else replace(_TARGET, high=None), written)[0]
    if metric.loss(value) == 0:
        raise InputError(
            f"No number of trials can show {metric.name}={value:g}. Choose a less extreme target."
        )
    return metric, value


def _make_lattice(spec: Spec, resolution: float | str | None) -> _Lattice:
    axis = _searched_axis(spec)
    start, end = sorted(spec.axes[axis.name])
    if start == end or any(axis.name in group for group in spec.zipped):
        raise InputError(f"{axis.name} cannot be searched. Give it two different ends, and no zip.")
    if spec.controls.target_errors or spec.controls.target_width or spec.controls.error_floor:
        raise InputError("A search has its own stopping rule. Keep min_trials and max_trials only.")
    span, intervals = end - start, DEFAULT_INTERVALS
    if resolution is not None:
        limits = Parameter(
            name="resolution",
            kind=float,
            default=0,
            low=span / MAX_INTERVALS,
            high=span,
            unit=axis.unit,
        )
        width = parse_values(limits, resolution)[0]
        intervals = math.ceil(round(span / width, 9))
    last = 2 * intervals  # the narrowest interval is two steps of the lattice
    return _Lattice(axis, start, end, min(last, span) if axis.kind is int else last)


def _searched_axis(spec: Spec) -> Parameter:
    known = PARAMETERS | spec.options
    names = [
        name for name in spec.spans if known[name].kind in (int, float) and not known[name].choices
    ]
    if len(names) != 1:
        found = f"{' and '.join(names)} are both written so" if names else "none is"
        raise InputError(
            f"Write the one axis to search as START:END, such as snr_db=-5:20; {found}. "
            "Write other axes as lists or as START:STEP:END."
        )
    return known[names[0]]


def _first_jobs(spec: Spec, lattice: _Lattice) -> list[Job]:
    """Return a job for each search, at the start of the range."""
    return expand(replace(spec, axes=spec.axes | {lattice.axis.name: [lattice.value(0)]}))


def _run_searches(
    session: Session, spec: Spec, lattice: _Lattice, metric: Metric, searches: list[_Search]
) -> None:
    """Run all searches side by side. Each has one job under way at a time."""
    waiting: dict[tuple[str, str], _Search] = {}

    def advance(one: _Search, answer: Interval | None) -> None:
        try:
            request = next(one.requests) if answer is None else one.requests.send(answer)
        except StopIteration as stop:
            one.result = stop.value
            return
        index, one.requested = request
        values = dict(one.base.values)
        if lattice.axis.name in values:  # another solver's option is not
            values[lattice.axis.name] = lattice.value(index)
        job = job_at(spec, one.base.solver, values)
        one.spent[index] = max(one.spent.get(index, 0), one.requested)
        waiting[job.key] = one
        session.want(job, Controls(trials=one.requested, stop_on=(metric.name,)))

    for one in searches:
        advance(one, None)
    for stopped in session.stopping():
        one = waiting.pop(stopped.job.key)
        one.failed[stopped.job.point] = stopped.tally.failed
        stopped.require([metric.name])
        if len(stopped.tally.losses(metric.name, one.requested)):
            advance(one, stopped.tally.loss_interval(metric.name, one.requested))
        else:
            one.result = Crossing("failed", one.requested)


def _result_table(
    path: Path, lattice: _Lattice, metric: str, target: float, searches: list[_Search]
) -> pa.Table:
    manifest = read_manifest(path)
    table = job_table([one.base for one in searches], manifest.options, manifest.seed)
    table = table.drop_columns([lattice.axis.name, "point"])
    common = {"axis": lattice.axis.name, "metric": metric, "target": target}
    rows = [common | _result_row(lattice, one) for one in searches]
    for name, kind in _RESULT_COLUMNS.items():
        table = table.append_column(name, pa.array([row[name] for row in rows], kind))
    return order.in_order(table, order.THRESHOLD)


def _result_row(lattice: _Lattice, one: _Search) -> dict[str, Any]:
    found = one.result
    uniform_trials = None
    if found.low is not None and found.high is not None:
        # A uniform grid as fine as the interval found, with as many trials at every point.
        uniform_points = math.ceil(lattice.last / (found.high - found.low)) + 1
        uniform_trials = found.trials * uniform_points
    return {
        "outcome": found.outcome,
        "crossing": None if found.position is None else lattice.interpolate(found.position),
        "low": None if found.low is None else lattice.value(found.low),
        "high": None if found.high is None else lattice.value(found.high),
        "trials": sum(one.spent.values()),
        "failed": sum(one.failed.values()),
        "uniform_trials": uniform_trials,
    }
