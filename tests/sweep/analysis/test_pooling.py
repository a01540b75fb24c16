"""Folders of several seeds as one run, against the trials themselves."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, run_small
from scipy import stats

import sweep
from sweep.analysis.tables.text import csv_text

SWEEP = {"solver": "al-isac,bi-isac", "snr_db": [-5, 5], "iterations": 5}
MINE = """import numpy as np
def solve(obs):
    return np.full(len(obs.B), {})
"""


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    """Of unequal lengths. In the first, one solver has trials that the other lacks."""
    root = tmp_path_factory.mktemp("runs")
    for seed, trials in ((1, 4), (2, 9), (3, 6)):
        run_small(root / f"seed-{seed}", seed=seed, trials=trials, **SWEEP)
    run_small(root / "seed-1", seed=1, trials=7, **SWEEP | {"solver": "bi-isac"})
    return sorted(root.iterdir())


def trials_of(folders):
    trials = pd.concat(pd.read_parquet(folder / "trials") for folder in folders)
    return trials.assign(ber=trials.bit_errors / trials.bits)


def student(values):
    return stats.t.interval(0.95, len(values) - 1, values.mean(), stats.sem(values))


def test_means_are_those_of_all_trials(seeds):
    groups = trials_of(seeds).groupby(["solver", "snr_db"])
    rows = sweep.summary(seeds).to_pylist()
    assert len(rows) == 4
    for row in rows:
        own = groups.get_group((row["solver"], row["snr_db"]))
        assert row["trials"] == len(own) == {"al-isac": 19, "bi-isac": 22}[row["solver"]]
        assert (row["seed"], row["stop_reason"]) == (None, "max_trials")
        assert row["bit_errors"] == own.bit_errors.sum()
        assert row["ber"] == pytest.approx(own.ber.mean())
        assert row["iou"] == pytest.approx(own.iou.mean())


def test_the_interval_of_a_metric_of_ones_own_is_students():
    Path("own.py").write_text("def mass(truth, estimate):\n    return abs(estimate.v).sum()\n")
    for seed in (1, 2):
        run_small(f"s{seed}", solver="bi-isac", score="own.py:mass", seed=seed, trials=3 * seed)
    (row,), mass = sweep.summary("s*").to_pylist(), trials_of([Path("s1"), Path("s2")]).mass
    assert (row["mass_low"], row["mass_high"]) == pytest.approx(student(mass))


def test_every_interval_is_that_of_one_run_with_the_same_values(seeds):
    shutil.copytree(seeds[0], "one", ignore=shutil.ignore_patterns("*.parquet"))
    trials = trials_of(seeds).drop(columns="ber")
    trials.assign(trial=trials.trial + 100 * trials.seed, seed=1).to_parquet(
        "one/trials/part-0.parquet", index=False
    )
    for a, b in zip(*(sweep.summary(run).to_pylist() for run in ("one", seeds)), strict=True):
        assert b == pytest.approx(a | {"seed": None, "stop_reason": "max_trials"})


def test_compare_pairs_by_seed_and_trial(seeds):
    trials = trials_of(seeds).query("snr_db == -5")
    both = trials.pivot(index=["seed", "trial"], columns="solver", values="ber").dropna()
    gap = both["bi-isac"] - both["al-isac"]
    (row,) = sweep.compare(seeds[::-1], "bi-isac", "al-isac", snr_db=-5, metrics="ber").to_pylist()
    assert (row["trials"], row["wins"], row["losses"]) == (19, sum(gap < 0), sum(gap > 0))
    assert (row["difference"], row["t_low"], row["t_high"]) == pytest.approx(
        (gap.mean(), *student(gap))
    )


def test_the_commands_pool_and_leave_the_folders_alone(seeds, cli, monkeypatch):
    def contents():
        return {p: p.stat().st_mtime_ns for folder in seeds for p in folder.rglob("*")}

    before, expected = contents(), csv_text(sweep.summary(seeds, snr_db=5))
    assert cli("summary", *seeds, "snr_db=5", "--format", "csv").out == expected
    assert cli("summary", seeds[0].with_name("seed-*"), "snr_db=5", "--format=csv").out == expected
    compared = cli("compare", *seeds, "snr_db=5", "snr_db=-5", "solver=bi-isac", "--format=json")
    assert {row["trials"] for row in json.loads(compared.out)} == {22}
    assert Path(cli("plot", *seeds).out.strip()).samefile("pooled-ber-vs-snr_db.png")
    assert cli("report", *seeds).status == 0
    assert "82 trials, seeds 1 to 3" in Path("pooled-report.html").read_text("utf-8")
    monkeypatch.chdir(seeds[1])
    assert Path(cli("summary", *seeds, "--format=mat").out.strip()).parent == Path("..")
    assert contents() == before


def test_a_folder_named_as_a_solver_is_not_taken_for_one_to_pool(seeds, cli):
    shutil.copytree(seeds[2], "al-isac")
    for more, trials in (([], 9), (["./al-isac"], 15)):
        outcome = cli("compare", seeds[1], *more, "al-isac", "bi-isac", "--format=json")
        assert {row["trials"] for row in json.loads(outcome.out)} == {trials}
    assert "no run at runs/typo" in cli("compare", seeds[1], "runs/typo", "al-isac", "bi-isac").err
    assert "two sides" in cli("compare", *seeds, "bi-isac").err


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 2}, "both have seed 2"),
        ({"snr_db": 5}, r"snr_db \(-5, 5 against 5\)"),
        ({"antennas": 3}, "antennas"),
        ({"solver": "bi-isac"}, "solver"),
    ],
)
def test_other_sweeps_are_refused(seeds, change, named):
    other = run_small("other", trials=1, **SWEEP | {"seed": 9} | change)
    with pytest.raises(sweep.InputError, match=named):
        sweep.summary([seeds[1], other])


def test_other_code_and_other_files_are_refused():
    for seed in (1, 2):
        Path("mine.py").write_text(MINE.format(seed / 10))
        np.save("scene.npy", np.arange(64).reshape(4, 4, 4) < 2 * seed)
        run_small(f"code{seed}", solver="mine.py:solve", seed=seed, trials=1)
        run_small(
            f"file{seed}", solver="genie", scene="scene.npy", occupancy=None, seed=seed, trials=1
        )
    with pytest.raises(sweep.InputError, match=r"the code of mine\.py:solve"):
        sweep.summary(["code1", "code2"])
    with pytest.raises(sweep.InputError, match=r"scene \(scene.npy@\w+ against scene.npy@"):
        sweep.summary(["file1", "file2"])


def test_another_revision_is_refused(seeds):
    path = Path(shutil.copytree(seeds[2], "old"), "run.json")
    manifest = json.loads(path.read_text())
    manifest["solvers"]["bi-isac"]["revision"] = 1
    path.write_text(json.dumps(manifest))
    with pytest.raises(sweep.InputError, match="the revision of bi-isac"):
        sweep.summary([seeds[1], "old"])


def test_a_task_that_has_no_trials_yet_is_named(seeds, cli):
    shutil.copytree(seeds[2], "late", ignore=shutil.ignore_patterns("*.parquet"))
    outcome = cli("summary", seeds[1], "late", "--format=json")
    assert {(r["trials"], r["stop_reason"]) for r in json.loads(outcome.out)} == {(9, None)}
    assert "not finished" in outcome.err and "late" in outcome.err


def test_what_reads_one_run_refuses_a_list(seeds):
    for call in (sweep.replay, sweep.status, sweep.open_run):
        with pytest.raises(sweep.InputError, match="one run folder"):
            call(seeds)
    with pytest.raises(sweep.InputError, match="empty"):
        sweep.summary([])


def copy_parts(source, target):
    return [Path(shutil.copy(p, Path(target, "trials"))) for p in Path(source).glob("trials/*")]


@pytest.mark.parametrize(
    ("value", "change", "reason"),
    [
        (0.1, {"seed": 4}, "seed 4, and this run has seed 0"),
        (0.2, {}, "another revision of mine.py:solve"),
        (0.1, {"snr_db": 3}, "another folder"),
    ],
)
def test_a_part_of_another_run_is_never_counted(value, change, reason):
    own = {"solver": "mine.py:solve", "trials": 2}
    Path("mine.py").write_text(MINE.format(value))
    run_small("b", **own | change | {"trials": 5})
    Path("mine.py").write_text(MINE.format(0.1))
    before = run_small("a", **own).summary
    copies = copy_parts("b", "a")
    for call in (sweep.summary, lambda a: sweep.open_run(a).trials, lambda a: run_small(a, **own)):
        with pytest.raises(sweep.InputError, match=reason):
            call("a")
    for path in copies:
        path.unlink()
    assert sweep.open_run(shutil.move("a", "moved")).summary == before


@pytest.mark.parametrize("name", ["format-1", "format-2/paper"])
def test_a_released_folder_opens_whole_and_refuses_another_seed(name):
    old = Path(shutil.copytree(ROOT / "tests/fixtures" / name, "old"))
    trials = pd.read_parquet(old / "trials")
    assert len(sweep.open_run(old).trials) == len(trials) > 0
    other = trials.assign(seed=trials.seed + 1, trial=trials.trial + 50)
    other.to_parquet(old / "trials/part-other.parquet", index=False)
    with pytest.raises(sweep.InputError, match=r"part-other\.parquet is from another run"):
        sweep.summary(old)
