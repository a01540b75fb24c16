from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, toy

import sweep
from solvers.gabp.plain import Plain
from sweep.benchmarks import rooms, solving
from sweep.trials.worker import Results


def test_plan_counts_without_writing(cli, tmp_path):
    status, out, err = cli("plan", "snr_db=0:0.1:99.9", "slots=101:200", "--trials", "3")
    assert status == 0 and "100,000" in out and "1,500,000" in out and "--measure" in err
    assert not list(tmp_path.iterdir())


def test_plan_gives_a_range_for_a_stopping_rule():
    plan = sweep.plan(
        "snr_db=0,5", "target_errors=9", "max_trials=500", solver="genie", measure=False
    )
    assert (plan.points, plan.trials, plan.unmeasured) == (2, (60, 1000), ["genie"])
    assert plan.seconds[0] < plan.seconds[1]


def test_plan_measures_a_users_solver():
    source = "import time\ndef f(obs):\n    print('hello')\n    time.sleep(0.2)\n"
    Path("nap.py").write_text(source + "    return obs.B[:, 0].real, obs.Y[:2, 5:]\n")
    plan = sweep.plan(SMALL, solver="nap.py:f", trials=1000, cpus=1)
    assert not plan.unmeasured and plan.seconds[0] >= 200  # a sleep is never shorter


def test_bench_derives_its_rates_from_its_times(monkeypatch, cli):
    monkeypatch.setattr(solving, "_timed", lambda *call: 2.0)
    rows = sweep.bench().to_pylist()
    bi = next(row for row in rows if row["solver"] == "bi-isac")
    assert len({row["case"] for row in rows}) == 5
    assert bi["edge_updates_per_s"] == 101 * (614_400 + 12 * 4 * 90) / 2
    assert bi["speedup"] == pytest.approx(101 / 11)
    *built_in, own = sweep.bench("scaling", solver=toy("direct")).to_pylist()
    assert [row["10x subcarriers"] for row in built_in] == [1, 1, None, 1, 1]
    assert list(own.values()) == [toy("direct"), 2, 1, 1, None]
    assert "kernels, trials, solvers" in cli("bench", "fast").err


def test_bench_times_whole_trials_of_both_revisions(monkeypatch):
    revisions = []

    def run_batch(context, batch):
        revisions.append(context.revisions.get((batch[0].job.solver, False)))
        return Results(np.zeros((1, 1)))  # one trial at a time, as when a batch runs out of time

    def timed(call):
        revisions.clear()
        if Plain in call.args:
            return 3.0
        call()
        return sum(0.1 if revision == 1 else 0.01 for revision in revisions)

    monkeypatch.setattr(solving, "run_batch", run_batch)
    monkeypatch.setattr(solving, "_timed", timed)
    rows = sweep.bench("trials").to_pylist()
    assert len({(row["snr_db"], row["solver"]) for row in rows}) == 15
    for row in rows:
        assert list(row.values())[2:] == pytest.approx([0.01, 300, 10])


def test_bench_rooms_derives_its_ratios_from_its_times(monkeypatch):
    small = {"grid": 4, "subcarriers": 32, "bounces": 1, "antennas": 4, "slots": 20}
    offices, turbo_focus = rooms._offices, rooms.turbo_focus
    monkeypatch.setattr(rooms, "_offices", lambda count, values: offices(1, small | values))
    monkeypatch.setattr(rooms, "TEN_TIMES", {"voxels": {"grid": "40x32x24"}})
    monkeypatch.setattr(rooms, "missing_requirement", lambda: "It is missing.")
    monkeypatch.setattr(rooms, "numpy_seconds", lambda solver: 2.0)
    monkeypatch.setattr(rooms, "trial_seconds", lambda sweep, count: len(sweep[0]) / 10)
    monkeypatch.setattr(rooms, "_walk", lambda snapshots: snapshots)
    monkeypatch.setattr(rooms, "turbo_map", lambda walk, _: sum(range(10_000 * walk)))
    monkeypatch.setattr(rooms, "turbo_focus", lambda obs, _: obs == 25 or turbo_focus(obs, _))
    room, office, arithmetic, *larger, usual, longer = sweep.bench("rooms").to_pylist()
    assert longer["ratio"] == pytest.approx(longer["seconds"] / usual["seconds"])
    assert (room["ratio"], office["ratio"]) == (0.2, 0.3) and arithmetic["ratio"] > 0
    assert [row["case"] for row in larger] == ["turbo-focus, 10x voxels", "image, 10x voxels"]
    assert larger[0]["memory_ratio"] > 1
