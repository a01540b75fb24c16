"""Nothing is left out in silence: failed trials, lone points, ignored settings, an old model."""

import json
from pathlib import Path

import pytest
from helpers import run_small

import sweep

SOURCE = """
import numpy as np

def picky(obs):
    if np.random.rand() < 0.5:
        raise ValueError("diverged")
    return np.zeros(64), np.ones((2, 15))

def hopeless(obs):
    raise ValueError("diverged")
"""
PICKY = "mine.py:picky"


def words(text):
    return " ".join(text.split())


def test_compare_counts_the_failed_trials_wherever_it_gives_a_verdict(cli, capsys):
    Path("mine.py").write_text(SOURCE)
    run = run_small("run", solver=["genie", PICKY], trials=12)
    failed = run.read(solver=PICKY)["status"].to_pylist().count("failed")
    told = f"{PICKY} failed in {failed} of 12 trials"
    assert 0 < failed < 12

    capsys.readouterr()
    (row,) = sweep.compare(run, "genie", PICKY, metrics="ber").to_pylist()
    assert (row["first_failed"], row["second_failed"], row["trials"]) == (0, failed, 12 - failed)
    assert told in capsys.readouterr().err
    assert told in words(cli("compare", "run", PICKY, "genie").out)
    assert told in cli("compare", "run", PICKY, "genie", "--format", "csv").err
    assert f"{failed} of {PICKY}" in sweep.plot(run).get_label()


def test_a_side_that_always_fails_is_named_as_such(cli):
    Path("mine.py").write_text(SOURCE)
    run_small("run", solver=["genie", "mine.py:hopeless"], trials=2)
    status, _, err = cli("compare", "run", "genie", "mine.py:hopeless")
    assert status == 2 and "failed in 2 of 2 trials" in words(err)
    assert "2 of mine.py:hopeless" in sweep.plot("run").get_label()


def test_a_point_is_compared_despite_its_settings_or_else_named(cli):
    run_small("run", solver="al-isac,bi-isac", snr_db=0, trials=2)
    run_small("run", solver="al-isac", snr_db=5, damping_v=0.5, trials=2)
    run_small("run", solver="bi-isac", snr_db=[5, 10], damping_v=0.7, trials=2)
    table = sweep.compare("run", "bi-isac", "al-isac", metrics="ber")
    assert table["snr_db"].to_pylist() == [0, 5]
    assert table["also_differs"].to_pylist() == [None, "damping_v: 0.7 vs 0.5"]
    out = words(cli("compare", "run", "al-isac", "bi-isac").out)
    assert "only bi-isac was run there: 1 point (snr_db=10 damping_v=0.7)" in out

    # With two candidates for a partner, neither is chosen.
    run_small("run", solver="al-isac", snr_db=5, damping_v=0.6, trials=2)
    assert sweep.compare("run", "bi-isac", "al-isac", metrics="ber")["snr_db"].to_pylist() == [0]
    assert "only al-isac was run there: 2 points" in words(
        cli("compare", "run", "al-isac", "bi-isac").out
    )


def test_an_ignored_setting_is_a_dash_and_meets_every_value(cli):
    run = run_small("run", solver="bi-isac,genie", damping_v=[0.5, 0.9], trials=2)
    rows = [line.split()[:2] for line in cli("summary", "run").out.splitlines()[1:]]
    assert sorted(rows) == [["-", "genie"], ["0.5", "bi-isac"], ["0.9", "bi-isac"]]
    table = sweep.compare(run, "genie", "bi-isac", metrics="ber")
    assert table["damping_v"].to_pylist() == [0.5, 0.9]
    # Genie's point has the id of the default damping, which this filter leaves out.
    kept = run.read(damping_v=0.5, columns="solver,damping_v").to_pylist()
    assert {tuple(row.values()) for row in kept} == {("bi-isac", 0.5), ("genie", None)}
    assert sweep.replay(run, solver="genie").matches


def test_replay_notices_a_tiny_metric_that_changes_or_vanishes(monkeypatch):
    Path("mine.py").write_text(
        "import os\ndef tiny(truth, estimate): return float(os.environ['TINY']) or None"
    )
    monkeypatch.setenv("TINY", "1e-12")
    run = run_small("run", solver="genie", score="mine.py:tiny", trials=1)
    for value, matches in (("1e-12", True), ("2e-12", False), ("0", False)):
        monkeypatch.setenv("TINY", value)
        assert sweep.replay(run, score="mine.py:tiny", traces=False).matches == matches


def begun_by_release_1_2(folder):
    path = Path(folder) / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"model_revision": 1}))


def test_results_of_a_wrong_model_come_with_a_warning(cli):
    room = ["channels=room", "grid=4", "antennas=4", "users=2", "slots=20", "--trials", 2]
    assert cli("export", *room, "--out", "set", "--serial").status == 0
    options = {"solver": "blind", "trials": 2, "serial": True, "plots": False, "progress": False}
    for seed, folder in enumerate(("old", "new")):
        sweep.launch(
            channels="set", grid=4, slots=20, snr_db=[0, 5], seed=seed, out=folder, **options
        )
    begun_by_release_1_2("old")

    for command in (
        ["summary"],
        ["summary", "--format", "csv"],
        ["compare", "snr_db=0", "snr_db=5"],
    ):
        assert "a new --out" in words(cli(command[0], "old", *command[1:]).err)
        assert "Warning" not in cli(command[0], "new", *command[1:]).err
    assert "noise level left out" in sweep.report("old").read_text()
    with pytest.raises(sweep.InputError, match="the model, which was corrected after old began"):
        sweep.summary(["old", "new"])


def test_an_old_folder_that_no_fault_touches_has_no_warning_and_pools(cli):
    for seed, folder in enumerate(("old", "new")):
        run_small(folder, solver="genie", trials=2, seed=seed)
    begun_by_release_1_2("old")
    status, _, err = cli("summary", "old", "new")
    assert status == 0 and "Warning" not in err
