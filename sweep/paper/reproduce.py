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
from sweep.paper.readings import ALL_READINGS, TRANSMIT_SNR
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
from sweep.spec.checks import check
from sweep.spec.loading import load_spec
from sweep.spec.spec import Spec

NAMES = ("angles", *STUDIES)
QUICK_TRIALS = 10
TIME_BUDGET = "55min"  # so that, with its figures, the command ends within an hour
OwnSolver = str | Callable[..., Any]
_MARKER_FILE = ".reproduce"  # says that `reproduce` made the folder
_CLAIMS_WITHOUT_TRIALS = {"angles": angle_claims, "complexity": formula_claims}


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
    """Run the paper's studies, draw their figures, and judge its claims.

    The figures get their trials first. Then unresolved points get more, until none is left or the
    call has taken `time_budget`. Calling it again continues from there.

    Args:
        studies: Any of angles, complexity, baseline, convergence, pilots, occupancy, snr and
            blockage. By default, all.
        out: The folder for the figures, the tables of claims, and a run folder for each study.
        solver: Your own solvers, as functions or FILE.py:NAME, to draw beside each study's.
        quick: Run only 10 trials at each point.
        trials: Run exactly this many trials at each point.
        time_budget: When to stop adding trials, in seconds or as in "15min". By default 55 min.
        seed: The seed of all random numbers.
        cpus: How many of this machine's CPUs to use. By default, all.
        address: A Ray cluster to run on: "auto", "slurm", HOST:PORT or ray://HOST:PORT.
        serial: Run in this process, without Ray.
        redo: Solvers whose stored trials are to be computed again.
        progress: Show progress on stderr.

    Returns:
        A table with a row for each claim, and its verdict under each reading of the paper.

    Example:
        >>> import sweep
        >>> sweep.reproduce("angles", serial=True, progress=False)["verdict"].to_pylist()
        ['holds']
    """
    started = time.monotonic()
    names = _study_names(studies)
    trials = _fixed_trials(quick, trials, time_budget)
    controls = {"seed": seed}
    if trials is not None:
        controls["trials"] = trials
    own = split_items(solver) if solver and isinstance(solver, str) else listed(solver or ())
    arguments: dict[str, Any] = {"time_budget": TIME_BUDGET if time_budget is None else time_budget}
    if own:
        arguments["solver"] = own
    parsed = load_spec([controls, arguments]).controls  # which also refuses bad values
    if trials is not None:
        trials = parsed.trials

    placement = Placement(cpus=cpus, address=address, serial=serial)
    specs = {name: _spec(name, controls, own, placement) for name in names if name in STUDIES}
    solvers = list(dict.fromkeys(name for spec in specs.values() for name in spec.axes["solver"]))
    to_redo = solvers_to_redo(Spec(axes={"solver": solvers}), redo)
    folder = Path(out).expanduser()
    _claim_folder(folder)

    runs: dict[str, StudyRun] = {}
    with placement.executor() as executor:
        runner = Runner(executor, progress, to_redo)
        for name, spec in specs.items():
            sweep = Sweep.of_study(folder / name, spec)
            runs[name] = StudyRun(STUDIES[name], sweep, runner, trials)
            runs[name].begin()
        if trials is None:
            decide(list(runs.values()), runner, deadline=started + (parsed.time_budget or 0))

    suffix = "-" + "-".join(names) if studies else ""
    table = _write_tables(folder, suffix, names, runs)
    _write_figures(folder, names, runs)
    return table


def _study_names(studies: Sequence[str]) -> list[str]:
    """The studies that were asked for, each once. A preset's name stands for its study."""
    names = list(dict.fromkeys(name.lower().removeprefix("paper-") for name in studies))
    for name in names:
        if name not in NAMES:
            raise unknown("study", name, NAMES)
    return names or list(NAMES)


def _fixed_trials(quick: bool, trials: int | None, time_budget: float | str | None) -> int | None:
    """The number of trials at each point, or None if the time budget decides it."""
    if quick:
        if trials is not None:
            raise InputError(f"--quick means --trials {QUICK_TRIALS}. Give one of the two.")
        trials = QUICK_TRIALS
    if trials is not None and time_budget is not None:
        raise InputError(
            "--trials and --quick fix the number of trials, so --time-budget would have no "
            "effect. Give only one of them."
        )
    return trials


def _spec(name: str, controls: dict[str, Any], own: list[Any], placement: Placement) -> Spec:
    """The study's preset, with the user's `own` solvers added."""
    spec = load_spec([f"paper-{name}", controls])
    if own:
        spec = load_spec([f"paper-{name}", controls, {"solver": [*spec.axes["solver"], *own]}])
    check(spec, placement.memory)
    return spec


def _claim_folder(folder: Path) -> None:
    """Make `folder` the output of `reproduce`, unless it holds someone's other files."""
    ours = set(NAMES)
    ours |= {f"{name}-{reading.name}" for name in NAMES for reading in ALL_READINGS}
    if folder.is_dir() and not (folder / _MARKER_FILE).exists():
        for path in folder.iterdir():
            if not (path.name in ours and path.is_dir()):
                raise InputError(f"{folder} holds other files ({path.name}). Choose another --out.")
    write_bytes(folder / _MARKER_FILE, b"")


def _write_tables(
    folder: Path, suffix: str, names: Sequence[str], runs: dict[str, StudyRun]
) -> pa.Table:
    """Write claims.csv, claims.md and evidence.csv, and return the table of claims."""
    claims: list[dict[str, Any]] = []
    evidence: list[dict[str, Any]] = []
    details = []
    for name in names:
        if name in _CLAIMS_WITHOUT_TRIALS:
            for text, verdict in _CLAIMS_WITHOUT_TRIALS[name]().items():
                claims.append({"study": name, "claim": text} | verdict_columns(verdict))
        cases = runs[name].cases if name in runs else []
        claims += claim_rows(name, cases)
        evidence += evidence_rows(name, cases)
        if cases:
            details.append(f"\n## {name}\n\n{point_by_point(cases)}")
    table = pa.Table.from_pylist(claims, CLAIMS)
    if details:
        details.insert(0, f"\n{LEGEND}\n")
    texts = {
        f"claims{suffix}.csv": csv_text(table),
        f"claims{suffix}.md": markdown(claim_cells(table, wrap=False)) + "".join(details),
        f"evidence{suffix}.csv": csv_text(pa.Table.from_pylist(evidence, EVIDENCE)),
    }
    for name, text in texts.items():
        write_bytes(folder / name, text.encode())
    notify(f"Point by point: {folder / f'claims{suffix}.md'}")
    return table


def _write_figures(folder: Path, names: Sequence[str], runs: dict[str, StudyRun]) -> None:
    """Each study's figure, and a second one if it was also run with the transmit SNR."""
    if "angles" in names:
        _save(angle_figure(), folder / "angles")
    for run in runs.values():
        _save(run.study.figure(run.sweep), run.sweep.path)
        with_transmit_snr = run.sweep.others.get(TRANSMIT_SNR.name)
        if with_transmit_snr:
            _save(run.study.figure(with_transmit_snr), with_transmit_snr.path)


def _save(figure: Figure, stem: Path) -> None:
    save(figure, stem.with_suffix(".pdf"))
    notify(f"Figure: {save(figure, stem.with_suffix('.png'))} and .pdf")
