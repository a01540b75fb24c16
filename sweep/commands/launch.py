"""`launch`: run a sweep into a folder, or continue the one that is there."""

import hashlib
import json
import os
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from scenarios.errors import InputError
from sweep.analysis.run import Run, stored
from sweep.cluster.placement import Placement
from sweep.messages import notify
from sweep.parameters.declared import POWERS
from sweep.parameters.items import listed, split_items
from sweep.session.session import open_session
from sweep.spec.checks import check
from sweep.spec.jobs import Job, expand
from sweep.spec.loading import Earlier, load_sweep
from sweep.spec.sources import Source
from sweep.spec.spec import Spec, find_solver
from sweep.storage.admission import keep_model
from sweep.storage.copies import kept_inputs
from sweep.storage.manifest import read_manifest
from sweep.trials.executor import Executor


def launch(
    *sources: Source,
    out: str | os.PathLike[str] | None = None,
    cpus: int | None = None,
    address: str | None = None,
    serial: bool = False,
    fail_fast: bool = False,
    retry_failed: bool = False,
    redo: str | Collection[str] = (),
    progress: bool = True,
    plots: bool = True,
    **parameters: Any,
) -> Run:
    """Run a sweep, computing only the trials that `out` lacks, and return the run.

    A parameter that has several values is an axis, and each solver runs at every combination of
    the axes, on the same frames. The same call continues an interrupted run, and a larger sweep
    extends a finished one. With no parameter at all, this is the quick-start sweep.

    Args:
        *sources: Preset names, YAML, TOML or JSON files, "name=values" strings, or mappings.
            Later ones override earlier ones.
        out: The run folder. By default, one in `runs/` that is named after the sweep.
        cpus: The most CPUs to use. By default, all that this process may use.
        address: A Ray cluster to join, or "slurm" for the nodes of the present Slurm job.
        serial: Whether to run in this process, without Ray, so that a debugger works.
        fail_fast: Whether the first failed trial raises `RunError`. Otherwise failed trials are
            rows with `status` "failed", and the summary counts them.
        retry_failed: Whether to run the folder's failed trials of these solvers again.
        redo: Solvers, or your own worlds or metrics, whose rows are set aside and recomputed.
        progress: Whether to show the progress on stderr.
        plots: Whether to write the sweep's obvious plots into the folder's `plots/`.
        **parameters: Parameters of the sweep, which override the sources; `isac-sweep parameters`
            lists them. Each is a value, a list, or a text such as "0:5:20" or "4,16". The usual
            ones are `solver` (built-in names, "FILE.py:NAME" or your own functions), `snr_db`,
            `trials` and `seed`; `target_errors` stops each point once it has that many bad frames.
            `variants` maps new solver names to settings: {"early": {"solver": "bi-isac", ...}}.

    Returns:
        The run. Its `summary` has a row for each point and solver, and its `trials` one for each
        trial, both as PyArrow tables. Pass it to `plot`, `compare` or `report`.

    Raises:
        InputError: The sweep is invalid, or does not fit the folder. Nothing has been changed.
        RunError: The launch could not go on. Finished trials are saved.

    Example:
        >>> import sweep
        >>> run = sweep.launch(
        ...     solver="bi-isac", snr_db=[0, 10], grid=4, trials=5,
        ...     out="first", serial=True, progress=False, plots=False,
        ... )
        >>> run.summary.select(["solver", "snr_db", "trials"]).to_pylist()
        [{'solver': 'bi-isac', 'snr_db': 0.0, 'trials': 5},
         {'solver': 'bi-isac', 'snr_db': 10.0, 'trials': 5}]
    """
    placement = Placement(cpus=cpus, address=address, serial=serial)
    spec = load_sweep(*sources, parameters, earlier=earlier_run(out, "sweep"))
    if spec.controls.skip_beyond_floor and (spec.controls.trials or not spec.controls.error_floor):
        raise InputError(
            "skip_beyond_floor needs error_floor and a variable number of trials. Add, say, "
            "error_floor=1e-4, and use max_trials in place of trials."
        )
    path = continued_folder(out, spec, "sweep")
    check(spec, placement.memory)
    redone = solvers_to_redo(spec, redo)
    with placement.executor() as executor:
        run_sweep(
            path,
            spec,
            executor,
            redo=redone,
            fail_fast=fail_fast,
            retry_failed=retry_failed,
            progress=progress,
        )
    run = Run(path)
    if plots:
        from sweep.analysis.figures.plot import write_obvious_plots

        for written in write_obvious_plots(stored(run)):
            if progress:
                notify(f"Plot: {written}")
    return run


def run_sweep(
    path: Path, spec: Spec, executor: Executor, *, progress: bool = True, **options: Any
) -> None:
    """Run all jobs of `spec` into a folder. `options` are those of `open_session`."""
    with open_session(path, spec, executor, progress=progress, **options) as session:
        session.want_only(_curves(spec), spec.controls)
        if progress:
            done = session.progress.done
            found = f", which has {done:,} of the trials" if done else ""
            notify(f"Running into {path}{found}")
        for _ in session.stopping():
            pass


def _curves(spec: Spec) -> Iterable[list[Job]]:
    """Group the jobs that differ in their SNR alone, lowest first, for `skip_beyond_floor`.

    Without that control, no job waits for another, so each is a curve of its own.
    """
    jobs = expand(spec)
    if not spec.controls.skip_beyond_floor:
        return ([job] for job in jobs)
    curves: dict[object, list[Job]] = {}
    for job in sorted(jobs, key=lambda job: [job.values.get(name, 0) for name in POWERS]):
        others = frozenset(item for item in job.values.items() if item[0] not in POWERS)
        curves.setdefault((job.solver, others), []).append(job)
    return curves.values()


def run_folder(out: str | os.PathLike[str] | None, spec: Spec, prefix: str) -> Path:
    """Return `out`, or a folder named by the axes and seed, so that the same command continues."""
    if out is not None:
        return Path(out).expanduser()
    name = spec.name or prefix
    if spec.overridden or spec.controls.seed:
        identity = [spec.axes, spec.zipped, spec.controls.seed]
        if spec.variants:
            identity.append(spec.described()["variants"])
        text = json.dumps(identity, sort_keys=True)
        name += f"-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
    return Path("runs", name)


def continued_folder(out: str | os.PathLike[str] | None, spec: Spec, prefix: str) -> Path:
    """As `run_folder`. If there is a run already, the sweep takes on its model of the world.

    That must come before `check`, which reads and places the sweep's files.
    """
    path = run_folder(out, spec, prefix)
    if os.path.isfile(path / "run.json"):
        keep_model(spec, read_manifest(path))
    return path


def earlier_run(out: str | os.PathLike[str] | None, prefix: str) -> Earlier:
    """Return what finds the inputs that the sweep's folder has kept, once the sweep is known."""
    return lambda spec: kept_inputs(run_folder(out, spec, prefix))


def solvers_to_redo(spec: Spec, redo: str | Collection[str]) -> list[str]:
    """Return the labels of the solvers and users' functions that --redo names."""
    if not redo:
        return []
    names: list[object] = []
    for given in listed(redo):
        names += split_items(given) if isinstance(given, str) else [given]
    labels = list(dict.fromkeys([*spec.axes["solver"], *spec.plugins]))
    return [find_solver(name, labels) for name in names]
