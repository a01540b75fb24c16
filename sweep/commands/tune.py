"""`tune`: search the solvers' settings, then test the winners on new frames."""

import hashlib
import json
import os
import time
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from scenarios.errors import InputError
from scenarios.parameter import Parameter
from scenarios.revisions import MODEL_REVISION
from sweep.analysis.comparison.compare import compare
from sweep.analysis.run import Run, stored
from sweep.cluster.placement import Placement
from sweep.commands.launch import earlier_run, run_folder, run_sweep, solvers_to_redo
from sweep.messages import RunError, notify
from sweep.parameters.declared import MAX_TRIALS
from sweep.parameters.values import parse_values
from sweep.session.session import open_session
from sweep.spec.checks import check
from sweep.spec.loading import load_spec
from sweep.spec.scores import judging_metric, refuse_unmeasured
from sweep.spec.sources import Source
from sweep.spec.spec import Spec
from sweep.stats.metrics import Metric
from sweep.storage.folder import hold
from sweep.storage.manifest import read_manifest
from sweep.storage.parts import write_parquet
from sweep.tuning import findings
from sweep.tuning.race import MIN_BUDGET
from sweep.tuning.search import (
    add_tuned_variants,
    adopt_winners,
    plan_searches,
    run_races,
    spec_of_search,
    tuned_name,
)
from sweep.tuning.space import Dimension, Over, read_space

SEARCH_FOLDER = "search"  # in the run folder: an ordinary run, of all candidates
CANDIDATES_FILE = "tuning.parquet"
_BUDGET = Parameter(
    name="budget", kind=int, default=0, help="Trials of a search", low=MIN_BUDGET, high=MAX_TRIALS
)


def tune(
    *sources: Source,
    over: Over,
    metric: str = "ber",
    budget: int | str = 2000,
    out: str | os.PathLike[str] | None = None,
    cpus: int | None = None,
    address: str | None = None,
    serial: bool = False,
    retry_failed: bool = False,
    redo: str | Collection[str] = (),
    progress: bool = True,
    plots: bool = True,
    **parameters: Any,
) -> Run:
    """Tune each solver at each point of a sweep, and run the winners beside the untuned solvers.

    Candidates race on common frames, and each round drops the worse half. The winners are then
    tested on other frames, and only that test is reported. The same call continues either stage.

    Args:
        *sources: Files, preset names, "name=values" strings or mappings, as for `launch`.
        over: The settings, options or parameters to search, each with its values: a range as
            "0.5:0.98", (0.5, 0.98) or "log:1e-3:1", or a list as [1, 2, 4] or "0:10:40".
        metric: The metric to optimise, built in or your own.
        budget: The search's trials for one solver at one point, over all candidates.
        out: The run folder. By default, one in runs/.
        cpus: The cores to use. By default, all.
        address: A Ray cluster to run on, or "slurm". By default, only this machine is used.
        serial: Run in this process, without Ray.
        retry_failed: Run the failed trials of the search and of the test again.
        redo: Solvers, worlds, layouts or metrics whose stored trials are to be recomputed.
        progress: Whether to show the progress.
        plots: Whether to plot the candidates and the results into the folder's plots/.
        **parameters: Parameters and controls, which override the sources. `trials`, or a stopping
            rule, is for the final test.

    Returns:
        The final test, as an ordinary run with `NAME-tuned` beside each solver `NAME`. The tuned
        rows hold the winning settings in their columns. The folder also has tuning.parquet, with a
        row for each candidate, and the candidates' trials in search/.

    Example:
        >>> import sweep
        >>> run = sweep.tune(
        ...     solver="bi-isac", grid=4, slots=20, iterations=10, trials=5,
        ...     over={"damping_v": "0.5:0.98"}, metric="mse", budget=20,
        ...     serial=True, progress=False, plots=False,
        ... )
        >>> run.summary["solver"].to_pylist()
        ['bi-isac', 'bi-isac-tuned']
    """
    placement = Placement(cpus=cpus, address=address, serial=serial)
    trials_of_search = _read_budget(budget)
    spec = load_spec([*sources, parameters], earlier=earlier_run(out, "tune"))
    objective = judging_metric(spec, metric)
    spec.tuned_for = objective.name
    space = read_space(spec, over)
    _refuse_reserved_names(space)
    path = _folder(out, spec, space, objective, trials_of_search)
    _refuse_older_model(path)
    check(spec, placement.memory)
    refuse_unmeasured(spec, objective)
    solvers = add_tuned_variants(spec, space)
    redone = solvers_to_redo(spec, redo)
    time_budget = spec.controls.time_budget
    deadline = time.monotonic() + time_budget if time_budget else None

    search_spec = spec_of_search(spec, space, solvers)
    searches = plan_searches(
        spec, search_spec, space, trials_of_search, objective, placement.memory
    )
    for note in findings.notes_on_setup(spec, space, objective, solvers):
        notify(note)

    options: dict[str, Any] = {
        "retry_failed": retry_failed,
        "progress": progress,
        "deadline": deadline,
    }
    with placement.executor() as executor:
        # Held from the start, so that a folder that does not fit is refused before the search.
        with hold(path, spec, redone) as folder:
            folder.write_status("running", {"waiting_for": f"the search, in {SEARCH_FOLDER}/"})
            in_search = [name for name in redone if name in solvers or name in spec.plugins]
            search_path = path / SEARCH_FOLDER
            with open_session(
                search_path, search_spec, executor, redo=in_search, **options
            ) as session:
                if progress:
                    trials = len(searches) * trials_of_search
                    notify(f"Searching with up to {trials:,} trials, into {search_path}")
                run_races(session, searches, objective)
        if session.out_of_time:
            raise RunError("The search ran out of time, so there is no winner to test yet.")
        adopt_winners(spec, searches)
        run_sweep(path, spec, executor, **options)

    run = Run(path)
    candidates = findings.candidate_table(spec, space, searches, objective)
    write_parquet(candidates, path / CANDIDATES_FILE)
    comparisons = _comparisons(run, solvers, objective)
    for note in findings.notes_on_search(spec, searches):
        notify(note)
    for note in findings.notes_on_test(spec, searches, objective, comparisons):
        notify(note)
    if plots:
        _plot(run, candidates, announce=progress)
    return run


def _read_budget(budget: int | str) -> int:
    values = parse_values(_BUDGET, budget)
    if len(values) > 1:
        raise InputError("budget is one number of trials, such as 2000.")
    return int(values[0])


def _refuse_reserved_names(space: Sequence[Dimension]) -> None:
    for dimension in space:
        if dimension.name in findings.RESULT_COLUMNS:
            raise InputError(
                f"The table of candidates has a column '{dimension.name}' of its own. "
                "Rename that option."
            )


def _folder(
    out: str | os.PathLike[str] | None,
    spec: Spec,
    space: Sequence[Dimension],
    metric: Metric,
    budget: int,
) -> Path:
    """By default, another search gets another folder, since it may find other winners."""
    path = run_folder(out, spec, "tune")
    if out is not None:
        return path
    search = [metric.name, budget, [(one.name, one.scale, one.values) for one in space]]
    digest = hashlib.sha256(json.dumps([path.name, search]).encode()).hexdigest()
    return path.with_name(f"{spec.name or 'sweep'}-tuned-{digest[:8]}")


def _refuse_older_model(path: Path) -> None:
    """The search would draw its frames from today's model, and the test from the folder's."""
    if os.path.isfile(path / "run.json") and read_manifest(path).model_revision != MODEL_REVISION:
        raise InputError(
            f"{path} was begun by a release with another model of the world. Choose another --out."
        )


def _comparisons(
    run: Run, solvers: Sequence[str], metric: Metric
) -> dict[tuple[str, str], dict[str, Any]]:
    """Return the rows of `compare`, tuned minus untuned, by the tuned job's key."""
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    for solver in solvers:
        try:
            table = compare(run, tuned_name(solver), solver, metrics=metric.name)
        except InputError:  # every trial failed, or there was no time for any; the run says which
            continue
        rows |= {(row["point"], tuned_name(solver)): row for row in table.to_pylist()}
    return rows


def _plot(run: Run, candidates: pa.Table, announce: bool) -> None:
    from sweep.analysis.figures.candidates import draw_candidates
    from sweep.analysis.figures.plot import write_obvious_plots
    from sweep.analysis.figures.style import save

    written = [save(draw_candidates(candidates), run.path / "plots" / "tuning.png")]
    written += write_obvious_plots(stored(run))
    if announce:
        for path in written:
            notify(f"Plot: {path}")
