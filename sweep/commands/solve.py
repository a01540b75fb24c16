"""`solve`: run one solver on frames from files."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa

from scenarios.errors import InputError, unknown
from scenarios.frame import Frame
from scenarios.priors import DiscretePrior
from scenarios.scenario import Scenario
from solvers.blind.entry import kind_of_file
from solvers.estimate import Estimate, checked
from solvers.metrics import ImageScores, count_errors, decide_occupied, score_image
from solvers.registry import SOLVERS
from solvers.solver import Sizes, Solver
from sweep.analysis.tables.notebook import displayable
from sweep.files.frames import FORMATS, FrameFile, read_frame, write_arrays
from sweep.files.misfit import misfit
from sweep.imaging.geometry_checks import check_placement
from sweep.messages import notify
from sweep.parameters.declared import SETTINGS, Controls
from sweep.spec.checks import refusal
from sweep.spec.costs import refuse_too_large
from sweep.spec.jobs import Job, expand
from sweep.spec.loading import load_spec
from sweep.spec.spec import Spec
from sweep.stats.metrics import METRICS
from sweep.trials.machine import usable_memory
from sweep.trials.trial import Context, bind_solver, repeatable, solver_failure

_SCHEMA = dict.fromkeys(("file", "estimate"), pa.string())
_SCHEMA |= dict.fromkeys(("occupied", "false_positives", "false_negatives"), pa.int64())
_SCHEMA |= dict.fromkeys(("ber", "ser", "voer", "mse", "residual_db"), pa.float64())
_SCHEMA |= dict.fromkeys(("iou", "f_score", "chamfer_m"), pa.float64())


def solve(
    *files: str | os.PathLike[str],
    solver: str | Callable[..., object] = "turbo-ep",
    out: str | os.PathLike[str] = "estimates",
    format: str = "npz",
    overwrite: bool = False,
    **settings: Any,
) -> pa.Table:
    """Write each frame's estimate as `out`/<stem>.<format>, and return a row per file.

    The scores are null unless the file holds the truth, `v` or `X`. `residual_db` is what the
    estimate leaves of Y, over N0: about 0 for a right one, unless scatterers lie off the voxels'
    centres, as they do in a real room.
    """
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    spec = load_spec([{"solver": solver}, settings])
    job, paths = _one_job(spec), [Path(file).expanduser() for file in files]
    targets = [Path(out).expanduser() / f"{path.stem}.{format}" for path in paths]
    for path in paths:  # so that one bad file leaves no half-done output
        _bind(spec, job, path, read_frame(path))
    _refuse_clashes(paths, targets, overwrite)
    rows = [_solve(spec, job, *pair) for pair in zip(paths, targets, strict=True)]
    return displayable(pa.Table.from_pylist(rows, pa.schema(_SCHEMA)))


def _one_job(spec: Spec) -> Job:
    allowed = ["solver", *SETTINGS, *(n for s in spec.plugins.values() for n in s.options)]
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


def _bind(spec: Spec, job: Job, path: Path, frame: FrameFile) -> Callable[[], object]:
    # The job has dropped the settings that need a geometry, which only the file can bring.
    given = {name: values[0] for name, values in spec.axes.items() if name in SETTINGS}
    obs, settings = frame.observation, replace(job.parts()[1], **given)
    refuse_too_large(job.solver, Sizes.of_observation(obs, settings), usable_memory())
    if reason := _refusal(job.solver, frame):
        others = ", ".join(name for name in SOLVERS if not _refusal(name, frame))
        raise InputError(
            f"{job.solver} does not support {path}, with {reason}. Valid choices: {others}."
        )
    if job.solver in spec.plugins:
        return bind_solver(Context.of(spec), job, obs)
    solver = SOLVERS[job.solver].form(obs.geometry is not None)
    view = kind_of_file(obs) if job.solver == "blind" else solver.view(cast(Frame, frame))
    return partial(solver.load(), view, settings)


def _refusal(solver: str, frame: FrameFile) -> str | None:
    obs = frame.observation
    if solver == "genie":
        if obs.geometry:
            return "a room: it needs the scatterers' true positions, which no file holds"
        if frame.v is None or frame.X is None:
            return "no v or no X: genie needs the truth"
    elif solver == "blind":
        if not obs.grid:
            return "no grid: blind needs to know where the floor is"
    elif solver in SOLVERS and SOLVERS[solver].view is not Solver.view:
        return "the frame of the other solvers: it has an air interface of its own"
    (K, M, T), (V, U) = obs.subcarriers.Y.shape, obs.B.shape
    aps = len(obs.geometry.ap_positions) if obs.geometry else 1
    levels = obs.prior.levels if isinstance(obs.prior, DiscretePrior) else None
    alike = Scenario(
        users=U,
        aps=aps,
        antennas=-(-M // aps),
        grid="x".join(map(str, obs.grid or (V, 1, 1))),
        slots=T,
        pilot_ratio=obs.Xp.shape[1] / T,
        subcarriers=K,
        occupancy=obs.occupancy,
        modulation=obs.constellation.order,
        channels="room" if obs.geometry else "file",
        voxel_prior={None: "complex", 1: "binary"}.get(levels, "levels"),
        voxel_levels=levels or 1,
    )
    return refusal(solver, alike)


def _solve(spec: Spec, job: Job, path: Path, target: Path) -> dict[str, Any]:
    frame = read_frame(path)
    obs, call = frame.observation, _bind(spec, job, path, frame)
    if frame.turn != 1:
        notify(
            f"Note: the QPSK points of {path} lie on the axes, and so will the estimated symbols."
        )
    if frame.scale != 1:
        notify(
            f"Note: the direct paths in {path} are {abs(frame.scale):.3g} times those of free "
            f"space, at {np.angle(frame.scale, deg=True):z.0f}°. Y and N0 are rescaled to match."
        )
    for doubt in check_placement(obs.geometry, frame.origin) if obs.geometry else ():
        notify(f"Warning: {path}: {doubt.text}", "yellow")
    try:
        with repeatable():
            estimate = checked(call(), obs)
    except Exception as error:
        raise solver_failure(Context.of(spec), job, f"on {path}", error) from error
    occupied = decide_occupied(obs, estimate)
    row = {"file": str(path), "estimate": str(target), "occupied": np.count_nonzero(occupied)}
    scene = {"v": estimate.v, "occupied": occupied}
    shaped = {
        f"{name}_grid": flat.reshape(obs.grid, order=frame.order)
        for name, flat in scene.items()
        if obs.grid
    }
    if estimate.X is None:
        write_arrays(target, scene | shaped)
        return row | _scores(frame, estimate, occupied)
    X = obs.constellation.nearest(estimate.X)
    written = X if frame.turn == 1 else np.round(X / frame.turn, 12)
    write_arrays(target, {"v": estimate.v, "X": written, "occupied": occupied} | shaped)
    row["residual_db"], causes = misfit(obs, estimate.v, occupied, X)
    if causes:
        notify(f"Warning: the estimate does not explain {path}. {causes}", "yellow")
    return row | _scores(frame, estimate, occupied)


def _scores(frame: FrameFile, estimate: Estimate, occupied: np.ndarray) -> dict[str, Any]:
    """Those for which there is both a truth and an estimate."""
    obs = frame.observation
    measures = count_errors(obs, estimate, frame.v, frame.X)._asdict()
    measures |= dict.fromkeys(ImageScores._fields, math.nan)
    if frame.v is not None and frame.seen is not None and obs.grid:
        room = obs.geometry.room if obs.geometry else None
        measures |= score_image(occupied, frame.v != 0, frame.seen, obs.grid, room)._asdict()
    measures |= {name: METRICS[name].of(measures) for name in _SCHEMA if name in METRICS}
    return {name: x for name, x in measures.items() if name in _SCHEMA and not math.isnan(x)}
