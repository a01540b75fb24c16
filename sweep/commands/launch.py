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
from sweep.spec.grid import Job, check, expand
from sweep.spec.loading import Earlier, load_sweep
from sweep.spec.sources import Source
from sweep.spec.spec import Spec, find_solver
from sweep.storage.copies import kept_inputs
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

    `sources` are files, preset names, "name=values" strings or mappings; `parameters` override
    them. With no parameter at all, this is the quick-start sweep. Failed trials are rows of the
    result; with `fail_fast`, the first raises `RunError`. `redo`
    names solvers, worlds or metrics to recompute.
    """
    placement = Placement(cpus=cpus, address=address, serial=serial)
    spec = load_sweep(*sources, parameters, earlier=earlier_run(out, "sweep"))
    if spec.controls.skip_beyond_floor and (spec.controls.trials or not spec.controls.error_floor):
        raise InputError(
            "skip_beyond_floor needs error_floor and a variable number of trials. Add, say, "
            "error_floor=1e-4, and use max_trials in place of trials."
        )
    check(spec, placement.memory)
    path, again = run_folder(out, spec, "sweep"), solvers_to_redo(spec, redo)
    with placement.executor() as executor:
        options = {"fail_fast": fail_fast, "retry_failed": retry_failed, "progress": progress}
        run_sweep(path, spec, executor, redo=again, **options)
    run = Run(path)
    if plots:
        from sweep.analysis.figures.plot import write_obvious_plots

        for written in write_obvious_plots(stored(run)):
            if progress:
                notify(f"Plot: {written}")
    return run


def run_sweep(path: Path, spec: Spec, executor: Executor, **options: Any) -> None:
    """`options` are those of `open_session`."""
    with open_session(path, spec, executor, **options) as session:
        session.want_only(_curves(spec), spec.controls)
        if options.get("progress", True):
            found = f", which has {session.progress.done:,} of the trials" * bool(
                session.progress.done
            )
            notify(f"Running into {path}{found}")
        for _ in session.stopping():
            pass


def _curves(spec: Spec) -> Iterable[list[Job]]:
    """Jobs that differ in their SNR alone, lowest first, if those beyond the floor are skipped."""
    if not spec.controls.skip_beyond_floor:
        return ([job] for job in expand(spec))
    curves: dict[object, list[Job]] = {}
    for job in sorted(expand(spec), key=lambda job: [job.values.get(name, 0) for name in POWERS]):
        rest = frozenset(item for item in job.values.items() if item[0] not in POWERS)
        curves.setdefault((job.solver, rest), []).append(job)
    return curves.values()


def run_folder(out: str | os.PathLike[str] | None, spec: Spec, prefix: str) -> Path:
    """By default the same for the same axes and seed, so that the same command continues."""
    if out is not None:
        return Path(out).expanduser()
    name = spec.name or prefix
    if spec.overridden or spec.controls.seed:
        text = json.dumps([spec.axes, spec.zipped, spec.controls.seed], sort_keys=True)
        name += f"-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
    return Path("runs", name)


def earlier_run(out: str | os.PathLike[str] | None, prefix: str) -> Earlier:
    return lambda spec: kept_inputs(run_folder(out, spec, prefix))


def solvers_to_redo(spec: Spec, redo: str | Collection[str]) -> list[str]:
    given = listed(redo) if redo else []
    names = [one for x in given for one in (split_items(x) if isinstance(x, str) else [x])]
    return [
        find_solver(name, list(dict.fromkeys([*spec.axes["solver"], *spec.plugins])))
        for name in names
    ]
