"""`solve`: run one solver on frames from files."""

import math
import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from scenarios.errors import InputError, unknown
from scenarios.observation import Observation
from solvers.estimate import Estimate, checked
from solvers.metrics import SCORED, decide_occupied, score_against
from solvers.registry import SOLVERS
from solvers.settings import Settings
from solvers.solver import GivenFrame, Sizes, Solver
from sweep.analysis.tables.notebook import displayable
from sweep.files.frame_reader import FrameFile, read_frame
from sweep.files.frames import FORMATS, write_arrays
from sweep.files.misfit import misfit
from sweep.imaging.geometry_checks import check_placement
from sweep.messages import notify
from sweep.parameters.declared import SETTINGS, Controls
from sweep.spec.costs import refuse_too_large
from sweep.spec.jobs import Job, expand, split_values
from sweep.spec.loading import load_spec
from sweep.spec.spec import Spec
from sweep.stats.metrics import METRICS
from sweep.trials.machine import usable_memory
from sweep.trials.trial import Context, bind_solver, repeatable, solver_failure

SYMBOL_DECIMALS = 12  # turning symbols back onto the axes leaves rounding errors beyond these
_SCHEMA = pa.schema(
    dict.fromkeys(("file", "estimate"), pa.string())
    | dict.fromkeys(("occupied", "false_positives", "false_negatives"), pa.int64())
    | dict.fromkeys(("ber", "ser", "voer", "mse", "residual_db"), pa.float64())
    | dict.fromkeys(("iou", "f_score", "chamfer_m"), pa.float64())
    | dict.fromkeys(("bler", "coded_ber", "nmse", "gmi", "f_10cm", "f_25cm"), pa.float64())
)


def solve(
    *files: str | os.PathLike[str],
    solver: str | Callable[..., object] = "turbo-ep",
    out: str | os.PathLike[str] = "estimates",
    format: str = "npz",
    overwrite: bool = False,
    **settings: Any,
) -> pa.Table:
    """Run one solver on frames from files, and write the estimate of each.

    Args:
        *files: Frames as .npz or .mat files, such as `export` and `replay` write.
        solver: A built-in solver's name, "FILE.py:NAME", or your own function.
        out: The folder for the estimates. Each is named as its frame's file.
        format: That of the estimates: "npz" for NumPy, or "mat" for MATLAB.
        overwrite: Whether to replace estimates that exist.
        **settings: One value each for the solver's settings or options, such as `iterations=50`.
            `score` may name the metrics nmse, gmi, f_10cm and f_25cm.

    Returns:
        A PyArrow table with a row for each file. Its scores are null unless the file holds the
        truth that they need. `residual_db` is the power that the estimate leaves of Y, over N0, on
        a walk in its first snapshot. It is about 0 for a right estimate, unless scatterers lie off
        the voxels' centres, as they do in a real room.

    Example:
        >>> import sweep
        >>> folder = sweep.export(grid=4, trials=1, out="frames", serial=True, progress=False)
        >>> table = sweep.solve(folder / "frame-000000.npz", solver="bi-isac")
        >>> table.select(["ber", "false_positives"]).to_pylist()
        [{'ber': 0.0, 'false_positives': 0}]
    """
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    spec = load_spec([{"solver": solver}, settings])
    job = _one_job(spec)
    paths = [Path(file).expanduser() for file in files]
    targets = [Path(out).expanduser() / f"{path.stem}.{format}" for path in paths]
    geometries = set()
    for path in paths:  # so that one bad file leaves no half-done output
        frame = read_frame(path)
        _refuse_unsupported(spec, job, path, frame)
        geometries.add(frame.observation.geometry is not None)
    _refuse_clashes(paths, targets, overwrite)
    ignored = spec.ignored_settings(job.solver, geometries) & spec.axes.keys()
    if ignored:
        notify(f"Note: {job.solver} ignores {', '.join(sorted(ignored))}.")
    unscored = [name for name in spec.scores if name not in _SCHEMA.names]
    unscored += [metric.label for metric in spec.with_role("metric")]
    if unscored:
        notify(f"Note: solve does not measure {', '.join(unscored)}. Use launch with channels=DIR.")
    rows = [_solve(spec, job, path, target) for path, target in zip(paths, targets, strict=True)]
    return displayable(pa.Table.from_pylist(rows, _SCHEMA))


def _one_job(spec: Spec) -> Job:
    """Return the solver with its settings, and refuse all else that a sweep could have."""
    options = [name for plugin in spec.plugins.values() for name in plugin.options]
    allowed = ["solver", *SETTINGS, *options]
    if spec.controls != Controls(trials=spec.controls.trials):
        raise InputError(f"solve takes solver settings only. Valid choices: {', '.join(allowed)}.")
    for name, values in spec.axes.items():
        if name not in allowed:
            raise InputError(f"{name} comes from the file. Valid choices: {', '.join(allowed)}.")
        if len(values) > 1:
            raise InputError(f"solve takes one value of {name}. Run it once for each.")
    return expand(spec)[0]


def _refuse_clashes(paths: Sequence[Path], targets: Sequence[Path], overwrite: bool) -> None:
    if not paths:
        raise InputError("There is nothing to solve. Name one or more frame files.")
    inputs = {path.resolve() for path in paths}
    for target in targets:
        if targets.count(target) > 1:
            raise InputError(f"Two files would both be written as {target}. Rename one.")
        if target.resolve() in inputs:
            raise InputError(f"{target} is one of the frame files. Choose another --out.")
        if target.exists() and not overwrite:
            raise InputError(f"{target} exists. Choose another --out, or add --overwrite.")


def _settings(spec: Spec, job: Job) -> Settings:
    """Return all given settings. The job has dropped those that need what only the file brings."""
    given = {name: values[0] for name, values in spec.axes.items()}
    if job.solver in spec.variants:
        given |= spec.variants[job.solver].settings
    return split_values({name: x for name, x in given.items() if name in SETTINGS}, job.options)[1]


def _given(frame: FrameFile) -> GivenFrame:
    return GivenFrame(frame.observation, v=frame.v, X=frame.X)


def _declaration(algorithm: str, frame: FrameFile) -> Solver:
    return SOLVERS[algorithm].form(frame.observation.geometry is not None)


def _refuse_unsupported(spec: Spec, job: Job, path: Path, frame: FrameFile) -> None:
    sizes = Sizes.of_observation(frame.observation, _settings(spec, job))
    refuse_too_large(job.algorithm, sizes, usable_memory())
    reasons = {name: _declaration(name, frame).why_not_given(_given(frame)) for name in SOLVERS}
    if reasons.get(job.algorithm):
        others = ", ".join(name for name, reason in reasons.items() if not reason)
        raise InputError(
            f"{job.solver} does not support {path}, with {reasons[job.algorithm]}. "
            f"Valid choices: {others}."
        )


def _solve(spec: Spec, job: Job, path: Path, target: Path) -> dict[str, Any]:
    """Solve one file, write its estimate, and return its row."""
    frame = read_frame(path)
    observation = frame.observation
    _tell_how_it_was_read(path, frame)
    estimate = _estimate(spec, job, path, frame)
    occupied = decide_occupied(observation, estimate)
    row = {"file": str(path), "estimate": str(target), "occupied": np.count_nonzero(occupied)}
    if estimate.X is not None:
        X = observation.constellation.nearest(estimate.X)
        first_X = X[0] if len(observation.snapshots) > 1 else X
        row["residual_db"], causes = misfit(observation.snapshots[0], estimate.v, occupied, first_X)
        if causes:
            notify(f"Warning: the estimate does not explain {path}. {causes}", "yellow")
    write_arrays(target, _arrays(frame, estimate, occupied))
    return row | _scores(frame, estimate, spec.scores)


def _arrays(frame: FrameFile, estimate: Estimate, occupied: np.ndarray) -> dict[str, np.ndarray]:
    """Return the variables of an estimate's file, in the conventions of the frame's file."""
    observation = frame.observation
    arrays = {"v": estimate.v, "occupied": occupied}
    if observation.grid:
        arrays["v_grid"] = estimate.v.reshape(observation.grid, order=frame.order)
        arrays["occupied_grid"] = occupied.reshape(observation.grid, order=frame.order)
    if estimate.boxes is not None:
        arrays["boxes"] = estimate.boxes.copy()
        arrays["boxes"][:, :3] += frame.origin  # their centres
    if estimate.X is not None:
        X = observation.constellation.nearest(estimate.X)
        arrays["X"] = X if frame.turn == 1 else np.round(X / frame.turn, SYMBOL_DECIMALS)
    if estimate.llr is not None:
        arrays["llr"] = estimate.llr
        if observation.code is not None:
            arrays["information"] = _decoded_bits(observation, estimate.llr)
    return arrays


def _decoded_bits(observation: Observation, llr: np.ndarray) -> np.ndarray:
    """Return the information bits (U, codewords, k), on a walk after an axis of snapshots."""
    from solvers.coding.decoding import decode  # it imports Numba, which is slow

    assert observation.code is not None
    if len(observation.snapshots) == 1:
        return decode(observation.code, llr).information
    return np.array([decode(observation.code, ratios).information for ratios in llr])


def _tell_how_it_was_read(path: Path, frame: FrameFile) -> None:
    for note in frame.notes:
        notify(f"Note: {path}: {note}")
    if frame.turn != 1:
        notify(
            f"Note: the QPSK points of {path} lie on the axes, and so will the estimated symbols."
        )
    if frame.scale != 1:
        notify(
            f"Note: the direct paths in {path} are {abs(frame.scale):.3g} times those of free "
            f"space, at {np.angle(frame.scale, deg=True):z.0f}°. Y and N0 are rescaled to match."
        )
    if frame.observation.geometry:
        for doubt in check_placement(frame.observation.geometry, frame.origin):
            notify(f"Warning: {path}: {doubt.text}", "yellow")


def _estimate(spec: Spec, job: Job, path: Path, frame: FrameFile) -> Estimate:
    context = Context.of(spec)
    call: Callable[[], object]
    if job.algorithm in SOLVERS:
        solver = _declaration(job.algorithm, frame)
        settings = _settings(spec, job)
        if frame.observation.code is not None or {"nmse", "gmi"} & set(spec.scores):
            settings = replace(settings, soft_outputs=True)
        call = partial(solver.load(), solver.given_view(_given(frame)), settings)
    else:
        call = bind_solver(context, job, frame.observation)
    try:
        with repeatable():
            return checked(call(), frame.observation)
    except Exception as error:
        raise solver_failure(context, job, f"on {path}", error) from error


def _scores(frame: FrameFile, estimate: Estimate, wanted: Collection[str]) -> dict[str, Any]:
    """Return the scores for which there is both a truth and an estimate."""
    measures = dict.fromkeys(SCORED, math.nan)
    measures |= score_against(
        frame.observation,
        estimate,
        v=frame.v,
        X=frame.X,
        seen=frame.seen,
        G=frame.G,
        information=frame.information,
        solid=frame.solid,
        wanted=wanted,
    )
    scores = {}
    for name in _SCHEMA.names:
        value = METRICS[name].of(measures) if name in METRICS else measures.get(name, math.nan)
        if not math.isnan(value):
            scores[name] = value
    return scores
