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
from sweep.analysis.select import metrics_named
from sweep.analysis.tables.notebook import displayable
from sweep.cluster.placement import Placement
from sweep.commands.launch import earlier_run, run_folder, solvers_to_redo
from sweep.parameters.declared import PARAMETERS, Controls
from sweep.parameters.values import parse_values
from sweep.session.session import Session, open_session
from sweep.spec.grid import Job, check, expand
from sweep.spec.loading import load_spec
from sweep.spec.sources import Source
from sweep.spec.spec import Spec
from sweep.stats.crossing import Asking, Crossing, search
from sweep.stats.intervals import Interval
from sweep.stats.metrics import Metric, metrics_with
from sweep.storage.columns import in_release_order, job_table, metrics_beside
from sweep.storage.manifest import read_manifest
from sweep.storage.parts import write_parquet

STEPS = 25  # of the default resolution in the range
_TARGET = Parameter(name="target", kind=float, default=0.0, low=1e-12, high=1, unit="%")
_COLUMNS = dict.fromkeys(("axis", "metric", "outcome"), pa.string())
_COLUMNS |= dict.fromkeys(("target", "crossing", "low", "high"), pa.float64())
_COLUMNS |= dict.fromkeys(("trials", "failed", "uniform_trials"), pa.int64())


class _Lattice(NamedTuple):
    axis: Parameter
    start: float
    end: float
    last: int

    def at(self, position: float) -> float:
        return self.start + (self.end - self.start) * position / self.last

    def value(self, index: int) -> float:
        exact = self.at(index)
        return round(exact) if self.axis.kind is int else float(f"{round(exact, 12):.12g}") + 0.0


@dataclass
class _Search:
    base: Job
    asking: Asking[Crossing]
    asked: int = 0  # trials, in the open request
    spent: dict[int, int] = field(default_factory=dict)  # trials, by lattice index
    failed: dict[str, int] = field(default_factory=dict)  # by point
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
    """Search the one axis written START:END for `target`, such as "ber=1e-3" or "iou=0.9".

    A row per solver and combination of the other axes. Trials double, from `min_trials` to
    `max_trials`, until the interval is no wider than `resolution`: a 25th of the range by default.
    """
    placement = Placement(cpus=cpus, address=address, serial=serial)
    spec = load_spec([*sources, parameters], searching=True, earlier=earlier_run(out, "threshold"))
    metric, rate = _target(target, metrics_with(spec.own_metrics))
    lattice, controls = _lattice(spec, resolution), spec.controls
    check(spec, placement.memory)
    fewest, most = controls.trials or controls.min_trials, controls.trials or controls.max_trials
    bases = expand(replace(spec, axes=spec.axes | {lattice.axis.name: [lattice.value(0)]}))
    loss = metric.loss(rate)
    searches = [_Search(base, search(lattice.last, loss, fewest, most)) for base in bases]
    if metric.name not in metrics_beside(spec.options, spec.own_metrics):
        raise InputError(f"{metric.name} is an option of a solver here. Rename the option.")
    if not all(metric.measured(base.parts()[0].world) for base in bases):
        raise InputError(metric.elsewhere)
    path, again = run_folder(out, spec, "threshold"), solvers_to_redo(spec, redo)
    with (
        placement.executor() as executor,
        open_session(path, spec, executor, redo=again, progress=progress) as session,
    ):
        _drive(session, spec, lattice, metric, searches)
    table = _table(path, lattice, metric.name, rate, searches)
    files = read_manifest(path).files
    write_parquet(table, path / "threshold.parquet")
    return displayable(table.replace_schema_metadata({"run": os.fsencode(path)}), files)


def _target(
    target: str | Mapping[str, float], metrics: Mapping[str, Metric]
) -> tuple[Metric, float]:
    pairs = list(target.items()) if isinstance(target, Mapping) else [str(target).split("=")]
    if len(pairs) != 1 or len(pairs[0]) != 2 or "," in f"{pairs[0][0]}{pairs[0][1]}":
        raise InputError(f"--target {target} is not one metric and one rate. Write ber=1e-3.")
    (metric,) = metrics_named(pairs[0][0], metrics)
    if metric.best is None:
        return metric, parse_values(replace(_TARGET, low=None, high=None), pairs[0][1])[0]
    bounded = metric.log or metric.higher_is_better
    value = parse_values(_TARGET if bounded else replace(_TARGET, high=None), pairs[0][1])[0]
    if not metric.loss(value):
        raise InputError(
            f"No number of trials can show {metric.name}={value:g}. Choose a less extreme target."
        )
    return metric, value


def _lattice(spec: Spec, resolution: float | str | None) -> _Lattice:
    known = PARAMETERS | spec.options
    spans = [n for n in spec.spans if known[n].kind in (int, float) and not known[n].choices]
    if len(spans) != 1:
        found = f"{' and '.join(spans)} are both written so" if spans else "none is"
        raise InputError(
            f"Write the one axis to search as START:END, such as snr_db=-5:20; {found}. "
            "Write other axes as lists or as START:STEP:END."
        )
    axis, (start, end) = known[spans[0]], sorted(spec.axes[spans[0]])
    if start == end or any(axis.name in group for group in spec.zipped):
        raise InputError(f"{axis.name} cannot be searched. Give it two different ends, and no zip.")
    if spec.controls.target_errors or spec.controls.target_width or spec.controls.error_floor:
        raise InputError("A search has its own stopping rule. Keep min_trials and max_trials only.")
    steps = STEPS
    if resolution is not None:
        limits = {"low": (end - start) / 10_000, "high": end - start, "unit": axis.unit}
        width = parse_values(
            Parameter(name="resolution", kind=float, default=0, **limits), resolution
        )
        steps = math.ceil(round((end - start) / width[0], 9))
    # The narrowest interval is two steps of the lattice.
    return _Lattice(
        axis, start, end, min(2 * steps, end - start) if axis.kind is int else 2 * steps
    )


def _drive(
    session: Session, spec: Spec, lattice: _Lattice, metric: Metric, searches: list[_Search]
) -> None:
    waiting: dict[tuple[str, str], _Search] = {}

    def advance(one: _Search, answer: Interval | None) -> None:
        try:
            index, one.asked = next(one.asking) if answer is None else one.asking.send(answer)
        except StopIteration as stop:
            one.result = stop.value
            return
        values = dict(one.base.values)
        if lattice.axis.name in values:  # another solver's option is not
            values[lattice.axis.name] = lattice.value(index)
        job = Job.at(one.base.solver, spec.completed(one.base.solver, values), one.base.options)
        one.spent[index] = max(one.spent.get(index, 0), one.asked)
        waiting[job.key] = one
        session.want(job, Controls(trials=one.asked, stop_on=(metric.name,)))

    for one in searches:
        advance(one, None)
    for course in session.stopping():
        one = waiting.pop(course.job.key)
        one.failed[course.job.point] = course.tally.failed
        course.require([metric.name])
        if len(course.tally.losses(metric.name, one.asked)):
            advance(one, course.tally.loss_interval(metric.name, one.asked))
        else:
            one.result = Crossing("failed", one.asked)


def _table(
    path: Path, lattice: _Lattice, metric: str, rate: float, searches: list[_Search]
) -> pa.Table:
    rows = []
    for one in searches:
        outcome, trials, position, low, high = one.result
        # A uniform grid as fine as the interval found, with as many trials at every point.
        uniform = None
        if low is not None and high is not None:
            uniform = trials * (math.ceil(lattice.last / (high - low)) + 1)
        ends = [None if index is None else lattice.value(index) for index in (low, high)]
        crossing = None if position is None else lattice.at(position)
        spent, failed = sum(one.spent.values()), sum(one.failed.values())
        rows.append(
            (lattice.axis.name, metric, outcome, rate, crossing, *ends, spent, failed, uniform)
        )
    manifest = read_manifest(path)
    table = job_table([one.base for one in searches], manifest.options, manifest.seed)
    table = table.drop_columns([lattice.axis.name, "point"])
    for (name, kind), values in zip(_COLUMNS.items(), zip(*rows, strict=True), strict=True):
        table = table.append_column(name, pa.array(values, kind))
    return in_release_order(table)
