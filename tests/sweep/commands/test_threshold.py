from pathlib import Path

import pyarrow.parquet as pq
import pytest
from helpers import SMALL, SMALL_ARGUMENTS, mrc_ber, results, toy
from scipy.optimize import brentq

import sweep

ONE_USER = {"users": 1, "aps": 1, "antennas": 4, "grid": 1, "occupancy": 0, "solver": "genie"}
QUIET = {"serial": True, "progress": False, "out": "run"}


def test_it_finds_the_closed_form_crossing_and_resumes():
    options = {"target": "ber=0.02", "resolution": "1.5 dB", **ONE_USER, **QUIET}
    table = sweep.threshold("snr_db=-10:20", **options)
    (row,) = table.to_pylist()
    exact = brentq(lambda db: mrc_ber(10 ** (db / 10), 4) - 0.02, -10, 20)
    assert row["outcome"] == "crossed" and row["low"] < exact < row["high"] <= row["low"] + 1.5
    assert row["trials"] == len(rows := results("run")) < row["uniform_trials"] / 2
    assert pq.read_table("run/threshold.parquet").to_pylist() == [row]
    parts = set(Path("run/trials").iterdir())
    assert sweep.threshold("snr_db=-10:20", **options) == table
    assert results("run") == rows and set(Path("run/trials").iterdir()) == parts


def test_a_whole_numbered_axis_for_each_value_of_another():
    options = ONE_USER | {"antennas": "1:12", "snr_db": [0, 3], "max_trials": 240}
    for row in sweep.threshold(options, target={"ber": 0.03}, **QUIET).to_pylist():
        needed = next(n for n in range(1, 13) if mrc_ber(10 ** (row["snr_db"] / 10), n) < 0.03)
        assert row["low"] < needed <= row["high"]


def test_a_floor_and_a_short_range_are_told_apart(cli):
    common = [*SMALL_ARGUMENTS, "--serial", "--target"]
    floor = cli(
        "threshold", "snr_db=-20:40", "solver=genie", "critical_angle_deg=40", *common, "voer=1e-3"
    )
    short = cli("threshold", "snr_db=-20:-10", "solver=genie", *common, "ber=1e-3")
    assert "error floor" in floor.out and "levels off" in floor.err
    assert "out of range" in short.out and "extend the range" in short.err


def test_an_option_of_a_users_solver_as_the_axis():
    table = sweep.threshold(
        SMALL, "shrink=1:20", solver=[toy("direct"), "genie"], target="mse=0.3", **QUIET
    )
    own, genie = table.to_pylist()
    exact = brentq(lambda s: (3 * (1 - s * 3 / 64) ** 2 + 61 * (s * 3 / 64) ** 2) / 64 - 0.3, 1, 20)
    assert own["crossing"] == pytest.approx(exact, abs=0.02) and genie["outcome"] == "always met"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["snr_db=0,5", "--target", "ber=1e-3"], "START:END"),
        (["snr_db=0:5", "users=1:4", "--target", "ber=1e-3"], "snr_db and users"),
        (["snr_db=0:5", "--target", "1e-3"], "Write ber=1e-3"),
        (["snr_db=0:5", "--target", "ber=0"], "out of range"),
        (["pilot_ratio=0:1", "--target", "ber=0.1"], "no data slots"),
    ],
)
def test_bad_searches_are_refused(cli, arguments, message):
    status, _, err = cli("threshold", *arguments)
    assert status == 2 and message in err and not Path("runs").exists()
