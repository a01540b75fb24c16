"""`solve`: run one solver on frames from files."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa

from scenarios.errors import InputError, unknown
from scenarios.frame import Frame
from scenarios.priors import DiscretePrior
from scenarios.scenario import Scenario
from solvers.estimate import Estimate, checked
from solvers.metrics import count_errors, decide_occupied
from solvers.registry import SOLVERS
from solvers.solver import Sizes, Solver
from sweep.analysis.notebook import displayable
from sweep.files.frames import FORMATS, FrameFile, read_frame, write_arrays
from sweep.files.misfit import misfit
from sweep.messages import notify
from sweep.parameters.declared import SETTINGS, Controls
from sweep.spec.grid import Job, expand, refusal, refuse_too_large
from sweep.spec.spec import Spec, load_spec
from sweep.trials.machine import usable_memory
from sweep.trials.trial import Context, bind_custom, failure, repeatable

_SCHEMA = dict.fromkeys(("file", "estimate"), pa.string())
_SCHEMA |= dict.fromkeys(("occupied", "false_positives", "false_negatives"), pa.int64())
_SCHEMA |= dict.fromkeys(("ber", "ser", "voer", "mse", "residual_db"), pa.float64())


def solve(
    *files: str | os.PathLike[str],
    solver: str | Callable[..., object] = "turbo-ep",
    out: str | os.PathLike[str] = "estimates",
    format: str = "npz",
    overwrite: bool = False,
    **settings: Any,
) -> pa.Table:
    """Write each frame's estimate as `out`/<stem>.<format>, and return a row per file.

    The error rates are null unless the file holds the truth, `v` or `X`. `residual_db` is what the
    estimate leaves of Y, over N0: about 0 for a right one.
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
    allowed = ["solver", *SETTINGS, *(n for s in spec.custom.values() for n in s.options)]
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
    obs, settings = frame.observation, job.parts()[1]
    refuse_too_large(job.solver, Sizes.of_observation(obs, settings), usable_memory())
    if reason := _refusal(spec, job.solver, frame):
        others = ", ".join(name for name in SOLVERS if not _refusal(spec, name, frame))
        raise InputError(
            f"{job.solver} cannot serve {path}, with {reason}. Valid choices: {others}."
        )
    if job.solver in spec.custom:
        return bind_custom(spec.custom[job.solver], job.values, obs)
    solver = SOLVERS[job.solver].form(obs.geometry is not None)
    return partial(solver.load(), solver.view(cast(Frame, frame)), settings)


def _refusal(spec: Spec, solver: str, frame: FrameFile) -> str | None:
    obs = frame.observation
    if solver == "genie":
        if obs.geometry:
            return "a room: it needs the scatterers' true places, which no file holds"
        if frame.v is None or frame.X is None:
            return "no v or no X: genie needs the truth"
    elif solver in SOLVERS and SOLVERS[solver].view is not Solver.view:
        return "the frame of the other solvers: it has an air interface of its own"
    (K, M, T), (V, U) = obs.subcarriers.Y.shape, obs.B.shape
    aps = len(obs.geometry.ap_positions) if obs.geometry else 1
    levels = obs.prior.levels if isinstance(obs.prior, DiscretePrior) else None
    alike = Scenario(
        users=U, aps=aps, antennas=-(-M // aps), grid="x".join(map(str, obs.grid or (V, 1, 1))),
        slots=T, pilot_ratio=obs.Xp.shape[1] / T, subcarriers=K, occupancy=obs.occupancy,
        modulation=obs.constellation.order, channels="room" if obs.geometry else "file",
        voxel_prior={None: "complex", 1: "binary"}.get(levels, "levels"), voxel_levels=levels or 1,
    )  # fmt: skip
    return refusal(spec, solver, alike)


def _solve(spec: Spec, job: Job, path: Path, target: Path) -> dict[str, Any]:
    frame = read_frame(path)
    obs, call = frame.observation, _bind(spec, job, path, frame)
    if frame.turn != 1:
        notify(f"Note: the QPSK of {path} lies on the axes, and is solved and written as such.")
    try:
        with repeatable():
            estimate = checked(call(), obs)
    except Exception as error:
        raise failure(Context.of(spec), job, f"on {path}", error) from error
    occupied, X = decide_occupied(obs, estimate), obs.constellation.nearest(estimate.X)
    written = X if frame.turn == 1 else np.round(X / frame.turn, 12)
    write_arrays(target, {"v": estimate.v, "X": written, "occupied": occupied})
    residual, causes = misfit(obs, estimate.v, occupied, X)
    if causes:
        notify(f"Warning: the estimate does not explain {path}. {causes}", "yellow")
    row = {"file": str(path), "estimate": str(target), "residual_db": residual}
    return row | {"occupied": np.count_nonzero(occupied)} | _rates(frame, estimate)


def _rates(frame: FrameFile, estimate: Estimate) -> dict[str, Any]:
    obs, v, X, _ = frame
    counts = count_errors(
        obs, estimate, estimate.v if v is None else v, estimate.X if X is None else X
    )
    rates: dict[str, Any] = {}
    if X is not None:
        rates |= {
            "ber": counts.bit_errors / counts.bits,
            "ser": counts.symbol_errors / counts.symbols,
        }
    if v is not None:
        wrong = {
            "false_positives": counts.false_positives,
            "false_negatives": counts.false_negatives,
        }
        rates |= wrong | {"voer": sum(wrong.values()) / counts.voxels, "mse": counts.voxel_mse}
    return rates
