"""`replay`: recompute one stored trial, confirm its counts, and draw it."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc
from matplotlib.figure import Figure

from scenarios.errors import InputError
from scenarios.frame import FRAME_REVISION, Frame, make_frame
from scenarios.observation import Observation
from solvers.estimate import Estimate, checked
from solvers.metrics import Counts, count_errors, decide_occupied, score_history
from solvers.registry import SOLVERS
from sweep.analysis.cubes import Layers, draw_scenes, judged
from sweep.analysis.select import Filter, Row, narrow, parse_filters, shown, varying
from sweep.analysis.style import PAGE, look, new_figure, picture_format, save, styled
from sweep.analysis.traces import draw_trace
from sweep.execution.trial import Context, failure, prepare, repeatable
from sweep.files.frames import write_frame
from sweep.messages import notify
from sweep.spec.grid import Job
from sweep.spec.parameters import PARAMETERS
from sweep.storage.copies import stored_library, stored_solver
from sweep.storage.run import Location, Stored, stored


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


def replay(
    run: Location,
    *filters: Filter,
    trial: int = 0,
    out: str | os.PathLike[str] | None = None,
    export: str | os.PathLike[str] | None = None,
    **more_filters: Any,
) -> Replay:
    """Recompute `trial` of the one point and solver that the filters leave.

    `out` names a picture to write, and `export` a .npz or .mat file of the frame, for `solve`.
    """
    folder = stored(run)
    if out is not None:
        picture_format(out)
    row = _stored_trial(folder, _one_job(folder, [*filters, more_filters]), trial)
    frame, context, job = rebuild(folder, row, trial)
    if export is not None:
        write_frame(Path(export).expanduser(), frame)
    if job.solver not in SOLVERS:
        own = stored_solver(folder.path, folder.manifest, job.solver)
        context = replace(context, custom={job.solver: own})
    elif not is_current(folder, job.solver):
        notify(f"{job.solver} has changed since this run, so its counts may differ.")
    estimate = recompute(frame, context, job)
    counts = count_errors(frame.observation, estimate, frame.v, frame.X)
    figure = _draw(frame, estimate, job.solver)
    if out is not None:
        save(figure, out)
    return Replay(
        stored=row, counts=counts._asdict(), matches=_matches(row, counts), figure=figure,
        observation=frame.observation, v=frame.v, X=frame.X, estimate=estimate,
    )  # fmt: skip


def _one_job(run: Stored, filters: list[Filter]) -> Row:
    table = narrow(run, filters)
    if len(table) > 1:
        lists = [
            f"{name}={','.join(shown(run, v) for v in values[:20])}{',…' * (len(values) > 20)}"
            for name in ("solver", *varying(run, table))
            if len(values := pc.unique(table[name]).to_pylist()) > 1
        ]
        raise InputError(
            f"{len(table):,} rows match; choose one value of each. Valid choices: {' '.join(lists)}"
        )
    row = table.to_pylist()[0]
    named = any(parameter.name == "solver" for parameter, _ in parse_filters(run, filters))
    if row["solver"] not in SOLVERS and not named:
        raise InputError(
            f"Replaying runs the code kept in {run.path / 'inputs'}. If you trust it, "
            f"add solver={row['solver']}"
        )
    return row


def _stored_trial(run: Stored, job: Row, trial: int) -> Row:
    own = (pc.field("point") == job["point"]) & (pc.field("solver") == job["solver"])
    table = run.trials(own)
    numbers = table["trial"].to_pylist()
    if trial not in numbers:
        choices = f"{numbers[0]} to {numbers[-1]}" if numbers else "none yet"
        gaps = ", with gaps" * (bool(numbers) and numbers[-1] - numbers[0] >= len(numbers))
        raise InputError(f"Trial {trial} is not stored there. Valid choices: {choices}{gaps}.")
    return table.slice(numbers.index(trial), 1).to_pylist()[0]


def is_current(run: Stored, solver: str) -> bool:
    """Whether it is built in, and as it was when it wrote its rows."""
    return (
        solver in SOLVERS and run.manifest.solvers[solver]["revision"] == SOLVERS[solver].revision
    )


def rebuild(run: Stored, row: Row, trial: int) -> tuple[Frame, Context, Job]:
    if run.manifest.frame_revision != FRAME_REVISION:
        made_by = run.manifest.versions.get("isac-sweep")
        raise InputError(f"This version draws other frames. Replay with isac-sweep {made_by}.")
    values = {name: row[name] for name in (*PARAMETERS, *run.manifest.options)}
    job, library = Job.at(row["solver"], values), stored_library(run.path, run.manifest, values)
    context = Context(run.manifest.seed, library.inputs)
    with repeatable():
        return make_frame(job.parts()[0], context.seed, trial, context.inputs), context, job


def recompute(frame: Frame, context: Context, job: Job) -> Estimate:
    try:
        with repeatable():
            call = prepare(context, job, frame, replace(job.parts()[1], trace=True))
            return checked(call(), frame.observation)
    except Exception as error:
        raise failure(context, job, f"in trial {frame.trial}", error) from error


def _matches(row: Row, counts: Counts) -> bool:
    """The MSE may differ in its last digits on another kind of CPU."""
    *whole, mse = counts
    same = whole == [row[name] for name in Counts._fields[:-1]]
    return same and math.isclose(mse, row["voxel_mse"], rel_tol=1e-3, abs_tol=1e-9)


def scene_layers(frame: Frame, estimate: Estimate | None) -> Layers:
    truth = (frame.v != 0).reshape(frame.scenario.shape)
    if estimate is None:
        return {"occupied": truth}
    return judged(truth, decide_occupied(frame.observation, estimate).reshape(truth.shape))


def _draw(frame: Frame, estimate: Estimate, solver: str) -> Figure:
    scenes = {"True scene": scene_layers(frame, None)}
    scenes[f"{solver}, trial {frame.trial}"] = scene_layers(frame, estimate)
    with styled():
        figure = new_figure(PAGE, 5.4 if estimate.history else 3.5)
        if not estimate.history:
            draw_scenes(figure, scenes)
            return figure
        top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=[3.5, 1.9]).flat
        draw_scenes(top, scenes)
        traces: Sequence[Any] = score_history(frame.observation, estimate, frame.v, frame.X)
        for axes, metric, values in zip(bottom.subplots(1, 2), ("mse", "ser"), traces, strict=True):
            draw_trace(axes, metric, values, look(solver), solver)
    return figure
