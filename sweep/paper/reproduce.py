"""`reproduce`: the paper's studies, their figures, and a verdict on each of its claims."""

import os
import time
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
from matplotlib.figure import Figure

from scenarios.errors import InputError, unknown
from sweep.analysis.figures.style import save
from sweep.analysis.tables.text import csv_text, markdown
from sweep.cluster.placement import Placement
from sweep.commands.launch import solvers_to_redo
from sweep.files.atomic import write_bytes
from sweep.messages import notify
from sweep.paper.figures import angle_figure
from sweep.paper.folders import Runner, Sweep
from sweep.paper.points import LEGEND, point_by_point
from sweep.paper.readings import READINGS, TRANSMIT
from sweep.paper.running import StudyRun, decide
from sweep.paper.studies import STUDIES
from sweep.paper.tables import (
    CLAIMS,
    EVIDENCE,
    claim_cells,
    claim_rows,
    evidence_rows,
    verdict_columns,
)
from sweep.paper.theory import angle_claims, formula_claims
from sweep.parameters.items import listed, split_items
from sweep.spec.grid import check
from sweep.spec.loading import load_spec
from sweep.spec.spec import Spec

NAMES = ("angles", *STUDIES)
QUICK_TRIALS = 10
TIME_BUDGET = "55min"  # so that, with its figures, the command ends within an hour
OwnSolver = str | Callable[..., Any]
_MARK = ".reproduce"
_FACTS = {"angles": angle_claims, "complexity": formula_claims}


def reproduce(
    *studies: str,
    out: str | os.PathLike[str] = "runs/paper",
    solver: OwnSolver | Sequence[OwnSolver] = (),
    quick: bool = False,
    trials: int | None = None,
    time_budget: float | str | None = None,
    seed: int = 0,
    cpus: int | None = None,
    address: str | None = None,
    serial: bool = False,
    redo: str | Collection[str] = (),
    progress: bool = True,
) -> pa.Table:
    """Run the named studies, or all, each into a run folder in `out`. Returns a row per claim.

    The figures get their trials first. Then unresolved points get more, until none is left or the
    call has taken `time_budget`. With `trials` or `quick`, each point gets that many and no more.
    `solver` names your own solvers, to run and draw beside each study's. `redo` names solvers to
    recompute.
    """
    started = time.monotonic()
    names = list(dict.fromkeys(name.lower().removeprefix("paper-") for name in studies) or NAMES)
    for name in set(names) - set(NAMES):
        raise unknown("study", name, NAMES)
    if quick and trials is not None:
        raise InputError(f"--quick means --trials {QUICK_TRIALS}. Give one of the two.")
    trials = QUICK_TRIALS if quick else trials
    if trials is not None and time_budget is not None:
        raise InputError(
            "--trials and --quick fix the number of trials, so --time-budget would have no "
            "effect. Give only one of them."
        )
    controls = {"seed": seed} | ({} if trials is None else {"trials": trials})
    own = split_items(solver) if solver and isinstance(solver, str) else listed(solver or ())
    budget = {"time_budget": TIME_BUDGET if time_budget is None else time_budget}
    given = load_spec([controls | budget, {"solver": own} if own else {}]).controls
    placement, folder = Placement(cpus=cpus, address=address, serial=serial), Path(out).expanduser()
    specs = {name: _spec(name, controls, own, placement) for name in names if name in STUDIES}
    solvers = list(dict.fromkeys(name for spec in specs.values() for name in spec.axes["solver"]))
    again = solvers_to_redo(Spec(axes={"solver": solvers}), redo)
    _claim_folder(folder)
    with placement.executor() as executor:
        runner, exactly = Runner(executor, progress, again), given.trials if trials else None
        runs = {
            name: StudyRun(STUDIES[name], Sweep.of_study(folder / name, spec), runner, exactly)
            for name, spec in specs.items()
        }
        for study_run in runs.values():
            study_run.begin()
        if trials is None:
            decide(list(runs.values()), runner, started + (given.time_budget or 0))
    table = _write_tables(folder, "-".join(["", *names]) if studies else "", names, runs)
    if "angles" in names:
        _save(angle_figure(), folder / "angles")
    for study_run in runs.values():
        for sweep in filter(None, (study_run.sweep, study_run.sweep.others.get(TRANSMIT.name))):
            _save(study_run.study.figure(sweep), sweep.path)
    return table


def _spec(name: str, controls: dict[str, Any], own: list[Any], placement: Placement) -> Spec:
    spec = load_spec([f"paper-{name}", controls])
    if own:
        spec = load_spec([f"paper-{name}", controls, {"solver": [*spec.axes["solver"], *own]}])
    check(spec, placement.memory)
    return spec


def _claim_folder(folder: Path) -> None:
    ours = {*NAMES, *(f"{name}-{r.name}" for name in NAMES for r in (*READINGS, TRANSMIT))}
    if folder.is_dir() and not (folder / _MARK).exists():
        for path in folder.iterdir():
            if not (path.name in ours and path.is_dir()):
                raise InputError(f"{folder} holds other files ({path.name}). Choose another --out.")
    write_bytes(folder / _MARK, b"")


def _write_tables(
    folder: Path, suffix: str, names: Sequence[str], runs: dict[str, StudyRun]
) -> pa.Table:
    claims: list[dict[str, Any]] = []
    evidence: list[dict[str, Any]] = []
    details = []
    for name in names:
        for text, verdict in _FACTS.get(name, dict)().items():
            claims.append({"study": name, "claim": text} | verdict_columns(verdict))
        cases = runs[name].cases if name in runs else []
        claims += claim_rows(name, cases)
        evidence += evidence_rows(name, cases)
        if cases:
            details.append(f"\n## {name}\n\n{point_by_point(cases)}")
    table = pa.Table.from_pylist(claims, CLAIMS)
    details = [f"\n{LEGEND}\n", *details] if details else []
    texts = {
        f"claims{suffix}.csv": csv_text(table),
        f"claims{suffix}.md": markdown(claim_cells(table, wrap=False)) + "".join(details),
        f"evidence{suffix}.csv": csv_text(pa.Table.from_pylist(evidence, EVIDENCE)),
    }
    for name, text in texts.items():
        write_bytes(folder / name, text.encode())
    notify(f"Point by point: {folder / f'claims{suffix}.md'}")
    return table


def _save(figure: Figure, stem: Path) -> None:
    save(figure, stem.with_suffix(".pdf"))
    notify(f"Figure: {save(figure, stem.with_suffix('.png'))} and .pdf")
