"""Folders that release 1.2.0 wrote, with every solver and world.

Never write the fixtures anew with another version. Each folder is its sweep with 1 trial, and
NAME-two-trials.parquet has the rows that the release gave with 2.
"""

import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import ROOT

import sweep

FIXTURES = ROOT / "tests/fixtures/format-3"
HOW = {"seed": 12, "serial": True, "progress": False, "plots": False}
PAPER_SOLVERS = ["al-isac", "bi-isac", "scma-irs-mpa", "turbo-ep", "genie", "blind"]
IMAGERS = ["turbo-focus", "backprojection", "omp", "blind"]
ROOM_SOLVERS = ["al-isac", "bi-isac", "turbo-ep", "genie", "turbo-sbl", *IMAGERS]
SMALL_ROOM = {
    "room_m": "4x3.5x2.5",
    "grid": "8x7x5",
    "aps": 3,
    "antennas": 9,
    "users": 3,
    "subcarriers": 12,
    "slots": 30,
    "iterations": 15,
    "snr_db": 15,
}
CLOSED_ROOM = SMALL_ROOM | {
    "scene": "office",
    "occupancy": 0.05,
    "walls": "plasterboard",
    "floors": "concrete",
    "wall_scattering": 0.4,
    "antenna_pattern": "tr38901",
    "phase_sync": False,
    "clock_error_ns": 5,
    "antenna_phase_error_deg": 10,
    "antenna_gain_error_db": 0.5,
    "position_error_m": 0.05,
    "wall_error_m": 0.03,
    "autofocus": True,
}
SWEEPS = {
    "paper": {
        "solver": PAPER_SOLVERS,
        "grid": 6,
        "slots": 40,
        "iterations": 30,
        "snr_db": 0,
        "critical_angle_deg": "90,180",
    },
    "subcarriers": {
        "solver": ["al-isac", "bi-isac", "turbo-ep", "genie"],
        "grid": 5,
        "slots": 40,
        "iterations": 30,
        "snr_db": 5,
        "subcarriers": 2,
        "modulation": 16,
        "voxel_prior": "complex",
    },
    "matrices": {
        "solver": ["al-isac", "bi-isac", "turbo-ep", "genie"],
        "channels": "given/matrices.npz",
        "grid": 3,
        "occupancy": 0.1,
        "aps": 1,
        "antennas": 4,
        "users": 2,
        "slots": 30,
        "snr_db": 5,
    },
    "open-room": SMALL_ROOM
    | {"solver": ROOM_SOLVERS, "channels": "room", "scene": "furniture", "occupancy": 0.04},
    "feedback": SMALL_ROOM
    | {
        "solver": ["turbo-ep", "turbo-sbl", "turbo-focus", "omp"],
        "channels": "room",
        "grid": "6x5x4",
        "snr_db": 5,
        "feedback": "data,image,none",
    },
    "closed-room": CLOSED_ROOM | {"solver": IMAGERS, "channels": "room", "scatterers": "surfaces"},
    "own": SMALL_ROOM
    | {
        "solver": ["backprojection", "given/lab.py:direct"],
        "channels": "given/lab.py:clocks",
        "score": "given/lab.py:hits",
        "offset_ns": "0,2",
    },
    "stored": {"solver": ["omp", "turbo-ep", "blind"], "channels": "given/set", "slots": 30},
    "traced": CLOSED_ROOM | {"solver": IMAGERS, "channels": "sionna", "carrier_hz": "3.5GHz"},
}
NAMES = [
    pytest.param(name, marks=[pytest.mark.slow] if name == "traced" else []) for name in SWEEPS
]


def copied(name):
    shutil.copytree(FIXTURES / "given", "given")
    return shutil.copytree(FIXTURES / name, "run")


@pytest.mark.parametrize("name", SWEEPS)
def test_it_opens_whole(name):
    run = sweep.open_run(copied(name))
    for table, file in ((run.trials, "trials"), (run.summary, "summary.parquet")):
        old = pq.read_table(FIXTURES / name / file)
        rows = table.select(old.column_names).to_pylist()
        assert len(rows) == len(old)
        assert all(row in rows for row in old.to_pylist())


@pytest.mark.parametrize("name", NAMES)
def test_it_extends_with_the_rows_of_the_release(name):
    expected = pq.read_table(FIXTURES / f"{name}-two-trials.parquet").drop_columns("seconds")
    trials = sweep.launch(out=copied(name), trials=2, **SWEEPS[name], **HOW).trials
    assert trials.column_names[: len(expected.column_names) + 1] == released_columns(name)
    for field in expected.schema:
        now, then = trials[field.name], expected[field.name]
        if pa.types.is_floating(field.type):  # another processor rounds sums differently
            np.testing.assert_allclose(now, then, rtol=1e-3, atol=1e-9, err_msg=field.name)
        else:
            assert now.to_pylist() == then.to_pylist(), field.name


def released_columns(name):
    return pq.read_schema(FIXTURES / f"{name}-two-trials.parquet").names


@pytest.mark.parametrize(
    ("name", "choice"),
    [
        ("paper", {"solver": "scma-irs-mpa", "critical_angle_deg": 90}),
        ("matrices", {"solver": "bi-isac"}),
        ("open-room", {"solver": "turbo-sbl"}),
        ("closed-room", {"solver": "omp"}),
        ("stored", {"solver": "omp"}),
        pytest.param("traced", {"solver": "omp"}, marks=pytest.mark.slow),
    ],
)
def test_it_replays(name, choice):
    assert sweep.replay(copied(name), trial=0, **choice).matches
