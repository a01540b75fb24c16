"""`replay`: recompute one stored trial, confirm its counts, and draw it."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scenarios.errors import InputError
from scenarios.frame import FRAME_REVISION, Frame
from scenarios.observation import Observation
from solvers.estimate import Estimate, checked
from solvers.metrics import SCORED, score, score_history
from solvers.ofdm.walks import stages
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
from sweep.analysis.pictures.animation import Stage, write_animation
from sweep.analysis.pictures.cubes import SceneBox, SceneView, image_scene, true_scene
from sweep.analysis.pictures.still import draw_scenes
from sweep.analysis.run import Location, stored
from sweep.analysis.select import (
    Filter,
    Row,
    columns_of,
    distinct,
    narrow,
    parse_filters,
    shown,
    varying,
    without_keyword,
)
from sweep.files.frames import write_frame
from sweep.messages import counted, notify
from sweep.parameters.declared import MAX_TRIALS, PARAMETERS
from sweep.plugins.plugin import ROLE_COLUMNS
from sweep.spec.jobs import Job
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

MAX_LISTED_VALUES = 20  # of an axis, in a message
MAX_ANIMATION_STAGES = 25
# How far a recomputed value may be from the stored one. A score of soft estimates, unlike one
# of decisions, may differ in its last digits on another CPU.
DECISION_TOLERANCE = 1e-12
SOFT_TOLERANCE = 1e-3
ABSOLUTE_TOLERANCE = 1e-9
_SOFT_SCORES = ("voxel_mse", "nmse", "gmi")


@dataclass(frozen=True, kw_only=True, eq=False)
class Replay:
    """One trial, computed again.

    Attributes:
        stored: The trial's row in the run folder.
        counts: Its error counts and scores as they were recomputed, under the same names.
        matches: Whether the two agree.
        observation: What the solver was given.
        v: The true voxel values.
        X: The true data symbols. On a walk, they have a first axis of snapshots.
        estimate: What the solver returned.
        figure: The picture of the true and the estimated scene.
    """

    stored: dict[str, Any]
    counts: dict[str, Any]
    matches: bool
    observation: Observation
    v: np.ndarray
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
    """Compute one stored trial again, check its error counts, and draw it.

    Args:
        run: A `Run` or its folder.
        *filters: They must leave one point and one solver, such as "snr_db=0", "solver=genie".
            Code of your own that the folder keeps is run only if a filter names it.
        trial: The trial's number.
        out: A picture to write: .png, .svg or .pdf. A .gif animates the image as it forms.
        export: A .npz or .mat file to write the frame to, which `solve` reads.
        traces: Also draw the MSE and the SER against the iteration.
        **more_filters: Filters as keywords, such as solver="genie".

    Returns:
        The trial. `stored` is its row and `counts` what was recomputed, and `matches` says
        whether they agree. It also has the `observation`, the true `v` and `X`, the solver's
        `estimate`, and the Matplotlib `figure`.

    Example:
        >>> import sweep
        >>> quiet = dict(serial=True, progress=False, plots=False)
        >>> run = sweep.launch("solver=genie", "grid=4", "snr_db=0,5", trials=2, **quiet)
        >>> again = sweep.replay(run, snr_db=5, trial=1)
        >>> again.matches, again.estimate.v.shape
        (True, (64,))
    """
    folder = stored(run)
    animated = out is not None and picture_format(out, others=["gif"]) == "gif"
    # `score=` is no filter. It asks for the run's own metrics to be run too.
    given, own_metrics = without_keyword(folder, [*filters, more_filters], "score")
    row = _stored_trial(folder, _one_job(folder, given), trial)
    frame, context, job = rebuild(folder, row, trial, trusted=True)
    if export is not None:
        write_frame(Path(export).expanduser(), frame)

    manifest = folder.manifest
    plugins = dict(context.plugins)
    if job.algorithm not in SOLVERS:
        plugins[job.algorithm] = stored_plugin(folder.path, manifest, job.algorithm)
    elif not manifest.can_run(job.solver):
        notify(f"{job.algorithm} has changed since this run, so its counts may differ.")
    if own_metrics is not None:
        for label in _own_metrics(folder, row):
            plugins[label] = stored_plugin(folder.path, manifest, label)
    context = replace(context, plugins=plugins, scores=_optional_metrics(folder, row))

    estimate = recompute(frame, context, job)
    counts = _counts(folder, context, job, frame, estimate)
    figure = _draw(frame, estimate if traces else replace(estimate, history=()), job.solver, counts)
    if out is not None:
        if animated:
            _animate(out, frame, estimate, job.solver)
        else:
            save(figure, out)
    return Replay(
        stored=row,
        counts=counts,
        matches=_matches(folder, context, row, counts),
        figure=figure,
        observation=frame.observation,
        v=frame.v,
        X=frame.X,
        estimate=estimate,
    )


def _one_job(run: Stored, filters: list[Filter]) -> Row:
    """Return the one row of the summary that passes the filters."""
    table = narrow(run, filters)
    if len(table) > 1:
        choices = []
        for name in ("solver", *varying(run, table)):
            texts = [shown(run, name, value) for value in distinct(table, name)]
            if len(texts) > MAX_LISTED_VALUES:
                texts = [*texts[:MAX_LISTED_VALUES], "…"]
            if len(texts) > 1:
                choices.append(f"{name}={','.join(texts)}")
        raise InputError(
            f"{len(table):,} rows match; choose one value of each. "
            f"Valid choices: {' '.join(choices)}"
        )
    row = table.to_pylist()[0]
    _refuse_unnamed_code(run, row, filters)
    return row


def _own_code(run: Stored, row: Row) -> dict[str, str]:
    """Return the user's solver, world, layout and impairment that made a row, by column."""
    entries = run.manifest.entries
    columns = [column for column in ROLE_COLUMNS.values() if column in columns_of(run)]
    return {column: row[column] for column in columns if "modules" in entries.get(row[column], {})}


def _refuse_unnamed_code(run: Stored, row: Row, filters: list[Filter]) -> None:
    """A folder may come from anyone, so its code is run only if the user has named it."""
    named = {parameter.name for parameter, _ in parse_filters(run, filters)}
    missing = []
    for column, label in _own_code(run, row).items():
        if column not in named:
            missing.append(f"{column}={label}")
    if missing:
        raise InputError(
            f"Replaying runs the code kept in {run.path / 'inputs'}. If you trust it, "
            f"add {' '.join(missing)}"
        )


def _own_metrics(run: Stored, row: Row) -> list[str]:
    """Return the FILE.py:NAME of the user's metrics that have a value in a trial's row."""
    labels = run.manifest.metric_labels
    return [label for label in labels if row[label.rpartition(":")[2]] is not None]


def _optional_metrics(run: Stored, row: Row) -> tuple[str, ...]:
    """Return the built-in metrics that `score=` named, and that a trial's row has a value of."""
    metrics = run.manifest.metrics.items()
    return tuple(name for name, metric in metrics if metric.optional and row.get(name) is not None)


def _stored_trial(run: Stored, job: Row, trial: int) -> Row:
    """Return the row of one of a job's trials."""
    if 0 <= trial < MAX_TRIALS:
        of_the_job = (pc.field("point") == job["point"]) & (pc.field("solver") == job["solver"])
        table = run.trials(of_the_job & (pc.field("trial") == trial))
        if len(table):
            return table.to_pylist()[0]
    numbers = run.rows.trial[run.rows.span((job["point"], job["solver"]))]
    if len(numbers) == 0:
        choices = "none yet"
    elif numbers[-1] - numbers[0] >= len(numbers):
        choices = f"{numbers[0]} to {numbers[-1]}, with gaps"
    else:
        choices = f"{numbers[0]} to {numbers[-1]}"
    raise InputError(f"Trial {trial} is not stored there. Valid choices: {choices}.")


def rebuild(run: Stored, row: Row, trial: int, trusted: bool = False) -> tuple[Frame, Context, Job]:
    """Generate the frame of a row's trial again. Users' code is run only if it is `trusted`."""
    manifest = run.manifest
    of_the_frame = [label for column, label in _own_code(run, row).items() if column != "solver"]
    if of_the_frame and not trusted:
        raise InputError(
            f"The scene is not drawn, since that would run {of_the_frame[0]}. Use replay."
        )
    if manifest.frame_revision != FRAME_REVISION:
        raise InputError(
            "This version generates different frames from the same seed. "
            f"Replay with isac-sweep {manifest.versions.get('isac-sweep')}."
        )
    # An option that differs from a parameter only in letter case has taken its column.
    values = {name: parameter.default for name, parameter in PARAMETERS.items()}
    values |= {name: row[name] for name in columns_of(run) if name != "solver"}
    solver = row["solver"]
    job = Job.at(
        solver,
        values,
        manifest.options,
        algorithm=manifest.algorithm(solver),
        fixed=manifest.fixed(solver),
    )
    library = stored_library(run.path, manifest, values)
    context = Context(
        seed=manifest.seed,
        inputs=library.inputs,
        plugins={label: stored_plugin(run.path, manifest, label) for label in of_the_frame},
        revisions=manifest.revisions,
        data=library.data,
    )
    with _as_in_a_trial(context, job, trial):
        return draw_frame(context, job, trial), context, job


@contextmanager
def _as_in_a_trial(context: Context, job: Job, trial: int) -> Iterator[None]:
    """Compute as a worker does, and report an exception as a failure of this trial."""
    try:
        with repeatable():
            yield
    except Exception as error:
        raise solver_failure(context, job, f"in trial {trial}", error) from error


def recompute(frame: Frame, context: Context, job: Job) -> Estimate:
    """Run the job's solver on a frame, and keep its estimates after each iteration."""
    _, settings = job.parts()
    with _as_in_a_trial(context, job, frame.trial):
        solve = prepare_solver(context, job, frame, replace(settings, trace=True))
        return checked(solve(), frame.observation)


def _counts(run: Stored, context: Context, job: Job, frame: Frame, estimate: Estimate) -> Row:
    """Score an estimate, under the names of the trial table's columns."""
    scores = score(frame, estimate, context.scores)
    with _as_in_a_trial(context, job, frame.trial):
        own = score_by_users_metrics(context, job, frame, estimate)
    for name in run.manifest.scores:  # a user's metric has taken the column of that name
        scores.pop(name, None)
    scores.update(zip((metric.name for metric in context.metrics), own, strict=True))
    measured = {name: value for name, value in scores.items() if not math.isnan(value)}
    return without_taken_names(measured, run.manifest.options)


def _matches(run: Stored, context: Context, row: Row, counts: Row) -> bool:
    """Say whether a stored trial succeeded, and has been reproduced in all that it holds."""
    built_in = without_taken_names(SCORED, run.manifest.options).keys() - run.manifest.scores.keys()
    for name in [*built_in, *(metric.name for metric in context.metrics)]:
        if row.get(name) is None:
            continue
        if name not in counts:
            return False
        is_of_decisions = name in built_in and name not in _SOFT_SCORES
        relative = DECISION_TOLERANCE if is_of_decisions else SOFT_TOLERANCE
        absolute = ABSOLUTE_TOLERANCE if name in built_in else 0  # a user's may have any size
        if not math.isclose(counts[name], row[name], rel_tol=relative, abs_tol=absolute):
            return False
    return bool(row["status"] == "ok")


def _draw(frame: Frame, estimate: Estimate, solver: str, counts: Row) -> Figure:
    """Draw the true scene beside the image, over the traces if the estimate has a history."""
    title = f"{solver}, trial {frame.trial}"
    if "f_10cm" in counts:
        title += f": F-score {METRICS['f_10cm'].text(counts['f_10cm'])} at 10 cm"
    elif "iou" in counts and frame.geometry is not None:
        title += f": IoU {METRICS['iou'].text(counts['iou'])}"
    image = image_scene(frame, estimate)
    scenes = _true_panel(frame) | {title: image}
    box = SceneBox.of_frame(image.layers, frame)
    with styled():
        if not estimate.history:
            figure = new_figure(PAGE, 3.6)
            draw_scenes(figure, scenes, box)
            return figure
        figure = new_figure(PAGE, 5.4)
        top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=[3.5, 1.9]).flat
        draw_scenes(top, scenes, box)
        mse, ser = score_history(frame.observation, estimate, frame.v, frame.X)
        snapshots = _snapshots_in_history(frame, estimate)
        if snapshots and "f_10cm" in counts:
            _draw_f_scores(bottom.subplots(), frame, estimate, snapshots, solver)
        elif snapshots:  # the stages of a map, which detect no data
            draw_trace(bottom.subplots(), "mse", mse, look(solver), solver, snapshots)
        else:
            left, right = bottom.subplots(1, 2)
            draw_trace(left, "mse", mse, look(solver), solver)
            draw_trace(right, "ser", ser, look(solver), solver)
    return figure


def _stage_estimates(estimate: Estimate) -> list[Estimate]:
    """Return the images of an estimate's history, with the estimate itself as the last."""
    return [Estimate(v=v) for v, _ in estimate.history[:-1]] + [estimate]


def _draw_f_scores(
    axes: Axes, frame: Frame, estimate: Estimate, snapshots: list[int], solver: str
) -> None:
    """Draw the F-score at 10 cm of a map, after each of these numbers of snapshots."""
    scores = [score(frame, stage, ["f_10cm"])["f_10cm"] for stage in _stage_estimates(estimate)]
    axes.plot(snapshots, scores, **look(solver)._asdict())
    axes.set(xlabel="Snapshots", ylabel=METRICS["f_10cm"].label, ylim=(0, 1))
    axes.locator_params(axis="x", integer=True)
    axes.grid(True)


def _true_panel(frame: Frame) -> dict[str, SceneView]:
    return {} if frame.v is None else {"True scene": true_scene(frame)}


def _snapshots_in_history(frame: Frame, estimate: Estimate) -> list[int] | None:
    """Return how many snapshots each entry of a history has seen, or None for iterations."""
    count = len(frame.snapshots)
    if count > 1:
        for numbers in (list(range(1, count + 1)), list(stages(count))):
            if len(numbers) == len(estimate.history):
                return numbers
    return None


def _animate(out: str | os.PathLike[str], frame: Frame, estimate: Estimate, solver: str) -> None:
    """Write the images of an estimate's history, and last the estimate itself."""
    if not estimate.history:
        raise InputError(
            f"{solver} keeps no history of its image here, so there is nothing to animate. "
            "Write a .png, .svg or .pdf."
        )
    estimates = _stage_estimates(estimate)
    snapshots = _snapshots_in_history(frame, estimate)
    truth = _true_panel(frame)
    shown_stages = []
    spread_out = np.linspace(0, len(estimates) - 1, MAX_ANIMATION_STAGES).round().astype(int)
    for index in np.unique(spread_out):
        so_far = snapshots[index] if snapshots else None
        when = counted(so_far, "snapshot") if so_far else counted(index + 1, "iteration")
        scenes = truth | {f"{solver} after {when}": image_scene(frame, estimates[index])}
        shown_stages.append(Stage(scenes, so_far))
    box = SceneBox.of_frame(image_scene(frame, estimate).layers, frame)
    write_animation(out, shown_stages, box)
