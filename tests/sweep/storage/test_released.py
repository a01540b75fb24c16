"""Folders that release 1.0.0 wrote. Never write the fixtures anew with another version."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from helpers import ROOT, run_small

import sweep
from solvers.registry import DEFAULT_SOLVERS, SOLVERS
from sweep.storage.manifest import FORMAT_VERSION
from sweep.trials.kernel_choice import compiled_solver

FIXTURES = ROOT / "tests/fixtures"
# format-1-solvers/run is this sweep with 3 trials, and six-trials.parquet has its rows with 6.
SWEEP = {"grid": 6, "slots": 40, "iterations": 40, "snr_db": "-3,6", "voxel_prior": "binary,levels"}
HOW = {"seed": 11, "out": "run", "serial": True, "progress": False, "plots": False}


@pytest.fixture
def released():
    return Path(shutil.copytree(FIXTURES / "format-1-solvers/run", "run"))


def all_occupied(observation, settings):
    return observation.B[:, 0].real * 0 + 1, observation.Y[:4, observation.Xp.shape[1] :]


@pytest.fixture
def newer_turbo(monkeypatch):
    """A further revision, whose rows cannot be mistaken for those of another."""
    monkeypatch.setattr(sweep, "all_occupied", all_occupied, raising=False)
    solver = SOLVERS["turbo-ep"]
    monkeypatch.setitem(
        SOLVERS, "turbo-ep", replace(solver, revision=99, function="sweep:all_occupied")
    )
    compiled_solver.cache_clear()
    yield
    compiled_solver.cache_clear()


def revisions(folder):
    solvers = json.loads((folder / "run.json").read_text())["solvers"]
    return {name: entry["revision"] for name, entry in solvers.items()}


def test_every_solver_extends_with_the_rows_of_the_release(released, newer_turbo, capsys):
    expected = pq.read_table(FIXTURES / "format-1-solvers/six-trials.parquet")
    assert set(expected["solver"].to_pylist()) == set(DEFAULT_SOLVERS)
    trials = sweep.launch(trials=6, **SWEEP, **HOW).trials
    exact = [name for name in expected.column_names if name != "voxel_mse"]
    assert trials.select(exact).to_pylist() == expected.select(exact).to_pylist()
    mse = pytest.approx(expected["voxel_mse"].to_pylist(), rel=1e-3, abs=1e-9)
    assert trials["voxel_mse"].to_pylist() == mse
    assert revisions(released) == dict.fromkeys(DEFAULT_SOLVERS, 1)
    assert "turbo-ep" in capsys.readouterr().err.partition("--redo")[2]
    assert json.loads((released / "run.json").read_text())["format_version"] == FORMAT_VERSION
    assert pq.read_table(released / "trials").column_names == trials.column_names


@pytest.mark.parametrize("solver", DEFAULT_SOLVERS)
def test_every_solver_replays(released, solver):
    assert sweep.replay(released, solver=solver, snr_db=-3, voxel_prior="binary", trial=2).matches


def test_a_search_goes_on_with_the_recorded_revision(released, newer_turbo):
    options = {name: value for name, value in HOW.items() if name != "plots"}
    sweep.threshold(
        "snr_db=0:10", solver="turbo-ep", grid=6, slots=40, target="ber=1e-2", trials=3, **options
    )
    assert max(sweep.open_run(released).trials["false_positives"].to_pylist()) < 100


def test_redo_moves_to_the_newest_revision(released, newer_turbo, capsys):
    run = sweep.launch(trials=2, solver="turbo-ep", redo="turbo-ep", **SWEEP, **HOW)
    found = [r["false_positives"] for r in run.trials.to_pylist() if r["solver"] == "turbo-ep"]
    assert len(found) == 8 and min(found) > 200 and "--redo" not in capsys.readouterr().err
    assert revisions(released) == dict.fromkeys(DEFAULT_SOLVERS, 1) | {"turbo-ep": 99}


def test_a_solver_new_to_a_folder_gets_the_newest_revision(newer_turbo):
    folder = Path(shutil.copytree(FIXTURES / "format-1", "run"))
    run_small(folder, solver="turbo-ep", users=4, trials=1, seed=7)
    assert (revisions(folder)["turbo-ep"], revisions(folder)["genie"]) == (99, 1)


@pytest.mark.parametrize("setting", ["subcarriers=2", "channels=room"])
def test_what_the_first_revision_never_served_is_refused(released, newer_turbo, setting):
    before = (released / "run.json").read_bytes()
    with pytest.raises(sweep.InputError, match=f"does not support {setting}.*--redo turbo-ep"):
        sweep.launch(setting, solver="turbo-ep", trials=1, **HOW)
    assert (released / "run.json").read_bytes() == before


def test_other_libraries_are_noted(released, capsys):
    manifest = json.loads((released / "run.json").read_text())
    manifest["versions"] |= {"numpy": "1.0.0", "numba": "0.1.0"}
    (released / "run.json").write_text(json.dumps(manifest))
    for noted in (True, False):
        sweep.launch(trials=1, solver="genie", **SWEEP, **HOW)
        told = capsys.readouterr().err
        assert ("NumPy 1.0.0" in told) == ("Numba 0.1.0" in told) == noted


def test_a_run_of_format_version_one_opens_whole(cli):
    run = sweep.open_run(shutil.copytree(FIXTURES / "format-1", "run"))
    for table, name in ((run.trials, "trials"), (run.summary, "summary.parquet")):
        old = pq.read_table(run.path / name)
        assert set(old.column_names) <= set(table.column_names) and len(old) == len(table)
    stored = pq.read_table(run.path / "trials")
    assert all(
        row in run.trials.select(stored.column_names).to_pylist() for row in stored.to_pylist()
    )
    assert set(run.trials["status"].to_pylist()) == {"ok", "failed"}
    own = "solver=mine.py:direct", "shrink=1"
    assert sweep.replay(run, *own, snr_db=0).matches
    for arguments in (
        ["summary"],
        ["status"],
        ["plot"],
        ["report"],
        ["compare", "genie", "bi-isac"],
    ):
        assert cli(arguments[0], "run", *arguments[1:]).status == 0
    assert len(run_small(run, solver="turbo-ep", trials=1, seed=7).trials) == len(stored) + 1
