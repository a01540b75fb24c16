"""`replay`: recompute one stored trial, confirm its counts, and draw it."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc
from matplotlib.figure import Figure

from scenarios.errors import InputError
from scenarios.frame import FRAME_REVISION, Frame
from scenarios.observation import Observation
from solvers.estimate import Estimate, checked
from solvers.metrics import SCORED, decide_occupied, score, score_history
from solvers.registry import SOLVERS
from sweep.analysis.figures.style import (
    PAGE,
    SCREEN_DPI,
    look,
    new_figure,
    picture_format,
    render,
    save,
    styled,
)
from sweep.analysis.figures.traces import draw_trace
from sweep.analysis.pictures.cubes import Layers, SceneBox, judged
from sweep.analysis.pictures.still import draw_scenes
from sweep.analysis.run import Location, stored
from sweep.analysis.select import Filter, Row, columns_of, narrow, parse_filters, shown, varying
from sweep.files.frames import write_frame
from sweep.messages import notify
from sweep.parameters.declared import MAX_TRIALS, PARAMETERS
from sweep.spec.grid import Job
from sweep.stats.metrics import METRICS
from sweep.storage.columns import without_taken_names
from sweep.storage.copies import stored_library, stored_plugin
from sweep.storage.stored import Stored
from sweep.trials.trial import (
    Context,
    draw_frame,
    prepare_solver,
    repeatable,
    score_by_users_metrics,
    solver_failure,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Replay:
    stored: dict[str, Any]  # the trial's row
    counts: dict[str, Any]  # recomputed, under the same column names
    matches: bool
    observation: Observation
    v: np.ndarray  # the truth
    X: np.ndarray
    estimate: Estimate
    figure: Figure

    def _repr_png_(self) -> bytes:
        return render(self.figure, "png", SCREEN_DPI)


def replay(
    run: Location,
    *filters: Filter,
    trial: int = 0,
    out: str | os.PathLike[str] | None = None,
    export: str | os.PathLike[str] | None = None,
    traces: bool = True,
    **more_filters: Any,
) -> Replay:
    """Recompute `trial` of the one point and solver that the filters leave.

    `out` names a picture to write, and `export` a .npz or .mat file of the frame, for `solve`.
    With `traces`, the picture also has the MSE and the SER by iteration.
    """
    folder = stored(run)
    if out is not None:
        picture_format(out)
    given, scores = _without_scores(folder, [*filters, more_filters])
    row = _stored_trial(folder, _one_job(folder, given), trial)
    frame, context, job = rebuild(folder, row, trial, trusted=True)
    if export is not None:
        write_frame(Path(export).expanduser(), frame)
    manifest = folder.manifest
    own = [job.solver] * (job.solver not in SOLVERS) + _metrics_of(folder, row) * scores
    plugins = {label: stored_plugin(folder.path, manifest, label) for label in own}
    context = replace(context, plugins={**context.plugins, **plugins})
    if job.solver in SOLVERS and not manifest.can_run(job.solver):
        notify(f"{job.solver} has changed since this run, so its counts may differ.")
    estimate = recompute(frame, context, job)
    counts = _counts(folder, context, job, frame, estimate)
    figure = _draw(frame, estimate if traces else replace(estimate, history=()), job.solver, counts)
    if out is not None:
        save(figure, out)
    return Replay(
        stored=row,
        counts=counts,
        matches=_matches(row, counts),
        figure=figure,
        observation=frame.observation,
        v=frame.v,
        X=frame.X,
        estimate=estimate,
    )


def _one_job(run: Stored, filters: list[Filter]) -> Row:
    table = narrow(run, filters)
    if len(table) > 1:
        lists = [
            f"{name}={','.join(shown(run, name, v) for v in values[:20])}"
            + ",…" * (len(values) > 20)
            for name in ("solver", *varying(run, table))
            if len(values := pc.unique(table[name]).to_pylist()) > 1
        ]
        raise InputError(
            f"{len(table):,} rows match; choose one value of each. Valid choices: {' '.join(lists)}"
        )
    row = table.to_pylist()[0]
    named = {parameter.name for parameter, _ in parse_filters(run, filters)}
    own = [name for name in ("solver", "channels") if name not in named]
    if own := [name for name in own if "modules" in run.manifest.entries.get(row[name], {})]:
        raise InputError(
            f"Replaying runs the code kept in {run.path / 'inputs'}. If you trust it, "
            f"add {' '.join(f'{name}={row[name]}' for name in own)}"
        )
    return row


def _without_scores(run: Stored, filters: list[Filter]) -> tuple[list[Filter], bool]:
    """And whether they held `score=`, which asks for the run's own metrics to be run too."""
    if "score" in run.manifest.options:
        return filters, False
    rest: list[Filter] = [
        {name: x for name, x in one.items() if name != "score"} if isinstance(one, Mapping) else one
        for one in filters
        if not (isinstance(one, str) and one.startswith("score="))
    ]
    return rest, rest != filters


def _metrics_of(run: Stored, row: Row) -> list[str]:
    metrics = (label for label, entry in run.manifest.plugins.items() if entry["role"] == "metric")
    return [label for label in metrics if row[label.rpartition(":")[2]] is not None]


def _stored_trial(run: Stored, job: Row, trial: int) -> Row:
    key = job["point"], job["solver"]
    own = (pc.field("point") == key[0]) & (pc.field("solver") == key[1])
    if 0 <= trial < MAX_TRIALS and len(table := run.trials(own & (pc.field("trial") == trial))):
        return table.to_pylist()[0]
    numbers = run.rows.trial[run.rows.span(key)]
    choices = f"{numbers[0]} to {numbers[-1]}" if len(numbers) else "none yet"
    gaps = ", with gaps" * bool(len(numbers) and numbers[-1] - numbers[0] >= len(numbers))
    raise InputError(f"Trial {trial} is not stored there. Valid choices: {choices}{gaps}.")


def rebuild(run: Stored, row: Row, trial: int, trusted: bool = False) -> tuple[Frame, Context, Job]:
    """A user's world is run only if it is `trusted`."""
    own = [row["channels"]] * (row["channels"] in run.manifest.plugins)
    if own and not trusted:
        raise InputError(f"The scene is not drawn, since that would run {own[0]}. Use replay.")
    if run.manifest.frame_revision != FRAME_REVISION:
        made_by = run.manifest.versions.get("isac-sweep")
        raise InputError(
            f"This version generates different frames from the same seed. "
            f"Replay with isac-sweep {made_by}."
        )
    # An option that differs from a parameter only in letter case has taken its column.
    values = {name: parameter.default for name, parameter in PARAMETERS.items()}
    values |= {name: row[name] for name in columns_of(run) if name != "solver"}
    job = Job.at(row["solver"], values, run.manifest.options)
    library = stored_library(run.path, run.manifest, values)
    worlds = {label: stored_plugin(run.path, run.manifest, label) for label in own}
    context = Context(
        run.manifest.seed, library.inputs, worlds, None, run.manifest.revisions, library.data
    )
    with _reporting(context, job, trial):
        return draw_frame(context, job, trial), context, job


@contextmanager
def _reporting(context: Context, job: Job, trial: int) -> Iterator[None]:
    try:
        with repeatable():
            yield
    except Exception as error:
        raise solver_failure(context, job, f"in trial {trial}", error) from error


def recompute(frame: Frame, context: Context, job: Job) -> Estimate:
    with _reporting(context, job, frame.trial):
        call = prepare_solver(context, job, frame, replace(job.parts()[1], trace=True))
        return checked(call(), frame.observation)


def _counts(run: Stored, context: Context, job: Job, frame: Frame, estimate: Estimate) -> Row:
    scored = dict(zip(SCORED, score(frame, estimate), strict=True))
    with _reporting(context, job, frame.trial):
        own = score_by_users_metrics(context, job, frame, estimate)
    scored |= zip((metric.name for metric in context.metrics), own, strict=True)
    return without_taken_names(
        {n: x for n, x in scored.items() if not math.isnan(x)}, run.manifest.options
    )


def _matches(row: Row, counts: Row) -> bool:
    """In all that the row holds. Fractions may differ in their last digits on another CPU."""
    exact = SCORED.keys() - {"voxel_mse"}
    return row["status"] == "ok" and all(
        math.isclose(x, row[name], rel_tol=1e-12 if name in exact else 1e-3, abs_tol=1e-9)
        for name, x in counts.items()
        if row[name] is not None
    )


def scene_layers(frame: Frame, estimate: Estimate | None) -> Layers:
    if frame.v is None:
        found = decide_occupied(frame.observation, estimate) if estimate else False
        return {"occupied": np.resize(found, frame.scenario.shape)}
    truth, seen = (mask.reshape(frame.scenario.shape) for mask in (frame.v != 0, frame.seen))
    if estimate is None:
        return {"occupied": truth}
    return judged(truth, decide_occupied(frame.observation, estimate).reshape(truth.shape), seen)


def _draw(frame: Frame, estimate: Estimate, solver: str, counts: Row) -> Figure:
    title = f"{solver}, trial {frame.trial}"
    if frame.geometry is not None and frame.v is not None:
        title += f": IoU {METRICS['iou'].text(counts['iou'])}"
    scenes = {"True scene": scene_layers(frame, None), title: scene_layers(frame, estimate)}
    if frame.v is None:
        del scenes["True scene"]
    box = SceneBox.of_frame(scenes[title], frame)
    with styled():
        figure = new_figure(PAGE, 5.4 if estimate.history else 3.6)
        if not estimate.history:
            draw_scenes(figure, scenes, box)
            return figure
        top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=[3.5, 1.9]).flat
        draw_scenes(top, scenes, box)
        traces: Sequence[Any] = score_history(frame.observation, estimate, frame.v, frame.X)
        for axes, metric, values in zip(bottom.subplots(1, 2), ("mse", "ser"), traces, strict=True):
            draw_trace(axes, metric, values, look(solver), solver)
    return figure
