"""The imaging scores and the FER, from a launch to each command that reads them."""

from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from helpers import run_small, toy
from scipy.stats import binomtest

import sweep

NEWER = ["unseen_voxels", "iou", "f_score", "chamfer_m"]


@pytest.fixture(scope="module")
def worlds(tmp_path_factory):
    """The genie, and a solver that finds nothing, in rooms of two sizes and without one."""
    return run_small(
        tmp_path_factory.mktemp("worlds") / "run",
        solver=["genie", toy("direct")], channels=["gaussian", "room"], room_m=["4", "3x4x12"],
        scatterers="centre", occlusion="none", antennas=16, snr_db=40, trials=12,
    )  # fmt: skip


def test_the_summary_holds_the_means_of_the_trials(worlds):
    for row in worlds.summary.to_pylist():
        own = [t for t in worlds.trials.to_pylist() if t["point"] == row["point"]]
        own = [t for t in own if t["solver"] == row["solver"]]
        for name in ["iou", "f_score"] + ["chamfer_m"] * (row["channels"] == "room"):
            assert row[name] == pytest.approx(np.mean([t[name] for t in own]))
            ends = ("_low", "_seen_low", "", "_seen_high", "_high")
            assert np.diff([row[name + end] for end in ends]).min() > -1e-12
        exact = binomtest(sum(t["bit_errors"] > 0 for t in own), 12)
        fer = row["fer"], row["fer_low"], row["fer_high"]
        assert fer == pytest.approx((exact.statistic, *exact.proportion_ci()))
    blind = sweep.summary(worlds, solver=toy("direct"), room_m="3x4x12", channels="room")
    assert blind.select(NEWER[1:]).to_pylist() == [{"iou": 0, "f_score": 0, "chamfer_m": 13}]


def test_what_a_world_does_not_have_is_null_and_left_out(cli, worlds):
    for table in (worlds.summary, pq.read_table(worlds.path / "trials")):
        for row in table.to_pylist():
            room = row["channels"] == "room"
            assert {row[n] is None for n in ("room_m", "carrier_hz", "chamfer_m")} == {not room}
            assert (row["variance_h"] is None) == room
    plain, room = (cli("summary", worlds.path, f"channels={c}").out for c in ("gaussian", "room"))
    assert "voer" in plain and not any(name in plain for name in ("room_m", "iou"))
    assert "voer" not in room and all(name in room for name in ("room_m", "ber", *NEWER[1:]))
    assert "carrier_hz" not in cli("summary", worlds.path).out
    assert "room_m" not in cli("summary", worlds.path, "channels=gaussian", "--format", "csv").out
    assert {"variance_h", "room_m"} - set(sweep.summary(worlds, channels="room").column_names) == {
        "variance_h"
    }
    status, _, err = cli("plot", worlds.path, "channels=gaussian", "--y", "chamfer_m")
    assert status == 2 and "only with channels=room" in err


def test_frequencies_are_shown_as_they_are_typed(cli):
    run_small("run", solver=toy("direct"), channels="room", bandwidth_hz="0.1GHz,1.5GHz", trials=1)
    assert [line.split()[0] for line in cli("summary", "run").out.splitlines()] == [
        "bandwidth_hz", "100MHz", "1.5GHz",
    ]  # fmt: skip
    assert len(sweep.summary("run", "bandwidth_hz=1.5GHz")) == 1


def test_a_higher_score_and_a_shorter_distance_are_better(worlds):
    rows = sweep.compare(worlds, "genie", toy("direct"), channels="room", room_m=4).to_pylist()
    signs = {row["metric"]: (np.sign(row["difference"]), row["verdict"]) for row in rows[1:]}
    assert signs == {"iou": (1, "better"), "f_score": (1, "better"), "chamfer_m": (-1, "better")}


def test_scores_are_plotted_on_a_linear_scale_and_replayed(worlds):
    ber, iou, _, _ = sweep.plot(worlds, x="room_m", channels="room").axes
    assert (ber.get_ylabel(), iou.get_ylabel(), iou.get_yscale()) == ("BER", "IoU", "linear")
    assert len(sweep.plot(worlds, x="room_m", y="chamfer_m,voer").axes) == 4
    replayed = sweep.replay(worlds, channels="room", room_m=4, solver="genie", trial=3)
    assert replayed.matches and replayed.counts["chamfer_m"] == replayed.stored["chamfer_m"]


def test_a_threshold_on_a_score_brackets_it_from_below_and_above():
    search = {"solver": "genie", "grid": 4, "slots": 20, "users": 2, "occupancy": 0.05}
    search |= {"serial": True, "progress": False, "max_trials": 240, "resolution": 5}
    (row,) = sweep.threshold("snr_db=-25:15", target="iou=0.7", out="run", **search).to_pylist()
    ends = (sweep.summary("run", snr_db=row[end])["iou"][0].as_py() for end in ("low", "high"))
    assert row["outcome"] == "crossed" and next(ends) < row["target"] == 0.7 < next(ends)
    for target, reason in (("iou=1", "less extreme"), ("chamfer_m=2", "only with channels=room")):
        with pytest.raises(sweep.InputError, match=reason):
            sweep.threshold("snr_db=-25:15", target=target, **search)


def test_stopping_rules_go_by_a_scores_distance_from_one():
    rules = {"stop_on": "iou", "error_floor": 0.1, "target_errors": 12, "min_trials": 5}
    poor, flawless = run_small("run", solver="genie", snr_db=[-30, 30], **rules).summary.to_pylist()
    assert (poor["stop_reason"], poor["trials"]) == ("target_errors", 12)
    assert flawless["stop_reason"] == "error_floor" and 0.9 < flawless["iou_low"] < 0.93
    with pytest.raises(sweep.InputError, match="only with channels=room"):
        run_small("other", solver="genie", stop_on="chamfer_m", target_errors=5)


def test_trials_without_a_score_never_give_a_mean_of_the_others(cli):
    run_small("run", solver="genie", snr_db=0, trials=4)
    for part in Path("run/trials").iterdir():
        pq.write_table(pq.read_table(part).drop_columns(NEWER), part)
    assert sweep.replay("run").matches and "--redo" in cli("plot", "run", "--y", "iou").err

    options = {"solver": ["genie", toy("direct")], "snr_db": [0, 5]}
    assert run_small("run", trials=8, **options).summary["iou"].null_count == 1
    (mixed,) = sweep.summary("run", solver="genie", snr_db=0).to_pylist()
    assert mixed["fer"] is not None
    assert {mixed[name] for name in ("iou", "iou_low", "f_score_seen_high", "unseen_voxels")} == {
        None
    }
    assert "stored without iou" in cli("summary", "run", "--metrics", "iou").err
    assert sweep.compare("run", *options["solver"], metrics="iou")["trials"].to_pylist() == [0, 8]
    with pytest.raises(sweep.InputError, match="--redo genie"):
        run_small("run", stop_on="iou", target_errors=5, **options)
