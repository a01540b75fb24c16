"""Folders that release 1.1.0 wrote. Never write the fixtures anew with another version."""

import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from helpers import ROOT

import sweep

FIXTURES = ROOT / "tests/fixtures/format-2"
# Each folder is its sweep with 2 trials, and NAME-four-trials.parquet has its rows with 4.
ROOM_SOLVERS = ["al-isac", "bi-isac", "turbo-ep", "genie", "turbo-sbl", "backprojection", "omp"]
SWEEPS = {
    "paper": {
        "grid": 6,
        "slots": 40,
        "iterations": 40,
        "snr_db": "-3,6",
        "voxel_prior": "binary,levels",
    },
    "room": {
        "solver": [*ROOM_SOLVERS, "run/inputs/2cd1b199a6c2/mine.py:direct"],
        "channels": "room",
        "room_m": "3x3x2.5",
        "grid": "6x6x5",
        "scene": "furniture",
        "occupancy": 0.05,
        "layout": "run/inputs/b3d69fc3a13a.yaml",
        "antennas": 9,
        "users": 3,
        "subcarriers": 8,
        "slots": 40,
        "iterations": 20,
        "snr_db": "0,20",
        "scatterers": "anywhere,centre",
    },
}


def copied(name):
    return Path(shutil.copytree(FIXTURES / name, "run"))


@pytest.mark.parametrize("name", SWEEPS)
def test_it_opens_whole(name):
    run = sweep.open_run(copied(name))
    for table, file in ((run.trials, "trials"), (run.summary, "summary.parquet")):
        old = pq.read_table(FIXTURES / name / file)
        rows = table.select(old.column_names).to_pylist()
        assert len(rows) == len(old)
        assert all(row in rows for row in old.to_pylist())


@pytest.mark.parametrize("name", SWEEPS)
def test_it_extends_with_the_rows_of_the_release(name):
    expected = pq.read_table(FIXTURES / f"{name}-four-trials.parquet").drop_columns("seconds")
    how = {"seed": 11, "serial": True, "progress": False, "plots": False}
    trials = sweep.launch(out=copied(name), trials=4, **SWEEPS[name], **how).trials
    exact = [name for name in expected.column_names if name != "voxel_mse"]
    assert trials.select(exact).to_pylist() == expected.select(exact).to_pylist()
    mse = pytest.approx(expected["voxel_mse"].to_pylist(), rel=1e-3, abs=1e-9)
    assert trials["voxel_mse"].to_pylist() == mse


@pytest.mark.parametrize("solver", [*ROOM_SOLVERS, "mine.py:direct"])
def test_every_solver_replays_in_a_room(solver):
    assert sweep.replay(copied("room"), solver=solver, snr_db=20, scatterers="anywhere").matches


def test_new_columns_come_after_the_released_ones():
    run = sweep.open_run(copied("room"))
    tables = {
        "trials": run.trials,
        "summary": run.summary,
        "sweep.summary": sweep.summary(run),
        "compare": sweep.compare(run, "omp", "genie"),
    }
    for name, released in json.loads((FIXTURES / "room-columns.json").read_text()).items():
        assert tables[name].column_names[: len(released)] == released, name
