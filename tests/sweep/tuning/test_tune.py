"""`tune` from end to end, on a solver whose best option has a closed form."""

import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from helpers import SMALL, SMALL_ARGUMENTS, results, toy

import sweep

# `direct` guesses shrink × the assumed occupancy for every voxel. Its MSE is least if that is the
# fraction that is truly occupied.
TRULY_OCCUPIED = 3 / 64
SOLVER, TUNED = "toys.py:direct", "toys.py:direct-tuned"


def tune(out="run", **changes):
    given = {"solver": toy("direct"), "over": "shrink=0:3", "metric": "mse", "budget": 100}
    quiet = {"serial": True, "progress": False, "plots": False, "trials": 4}
    return sweep.tune(out=out, **(SMALL | given | quiet | changes))


def rows_of(run, solver):
    return [row for row in run.summary.to_pylist() if row["solver"] == solver]


def test_each_point_gets_its_own_best_value_and_they_form_one_curve(capsys):
    run = tune(assumed_occupancy=[0.03, 0.06], shrink=0.2, over="shrink=0:1.75")
    assert "Note" not in capsys.readouterr().err.replace("Note: the gain", "")
    for tuned, untuned in zip(rows_of(run, TUNED), rows_of(run, SOLVER), strict=True):
        assert tuned["shrink"] == pytest.approx(
            TRULY_OCCUPIED / tuned["assumed_occupancy"], abs=0.125
        )
        assert untuned["shrink"] == 0.2 and tuned["mse"] < untuned["mse"]
        assert tuned["trials"] == 4
    assert len(sweep.compare(run, "direct-tuned", "direct", metrics="mse")) == 2
    (panel,) = sweep.plot(run, y="mse", out="a.png").axes
    assert len(panel.containers or panel.lines) >= 2 and "occupancy" in panel.get_xlabel().lower()

    search = sweep.open_run("run/search")
    assert set(search.trials["seed"].to_pylist()).isdisjoint(run.trials["seed"].to_pylist())
    candidates = pq.read_table("run/tuning.parquet").to_pylist()
    assert len(search.trials) == sum(row["trials"] for row in candidates) <= 200
    assert all(row["difference"] >= 0 for row in candidates)  # the MSE is the same in every frame
    assert {row["at"]: row["shrink"] for row in candidates if row["winner"]} == {
        f"assumed_occupancy={row['assumed_occupancy']}": row["shrink"]
        for row in rows_of(run, TUNED)
    }


def test_a_search_continues_to_the_same_answer():
    noisy = {"solver": "bi-isac", "iterations": 3, "over": "damping_v=0:0.9", "budget": 40}
    whole = tune("whole", **noisy)
    # A folder that holds other trials of the same candidates, and lacks some of these.
    tune("part", **noisy | {"budget": 24})
    shutil.copytree("part/search", "kept")
    with pytest.raises(sweep.RunError, match="ran out of time"):
        tune("again", **noisy, time_budget="1ms")
    shutil.rmtree("again/search")
    shutil.copytree("kept", "again/search")
    assert results(tune("again", **noisy)) == results(whole)
    assert pq.read_table("again/tuning.parquet") == pq.read_table("whole/tuning.parquet")


def test_other_winners_never_join_a_curve_unasked():
    tune(over="shrink=2:3")
    with pytest.raises(sweep.InputError, match="--redo"):
        tune(over="shrink=0:0.5", trials=6)
    run = tune(over="shrink=0:0.5", trials=6, redo="direct-tuned")
    assert [(row["shrink"], row["trials"]) for row in rows_of(run, TUNED)] == [(0.5, 6)]


@pytest.mark.parametrize(
    ("changes", "notes"),
    [
        ({"over": "shrink=2:3"}, ["edge of its range, near 2", "tuning gained nothing in mse"]),
        ({"metric": "ber"}, ["did equally well", "tuning gained nothing in ber"]),
        ({"solver": [toy("direct"), "blind"]}, ["nothing in --over has an effect on blind"]),
        ({"over": "pilot_ratio=0.2:1", "metric": "goodput"}, ["1 of the candidates cannot run"]),
        ({"solver": toy("faulty"), "over": "fault=raise,none"}, ["had failed trials"]),
    ],
)
def test_what_it_says(changes, notes, capsys):
    tune(**{"budget": 24} | changes)
    said = capsys.readouterr().err
    assert all(note in said for note in notes), said


def test_a_variant_is_tuned_with_its_other_settings():
    variants = {"short": {"solver": "bi-isac", "iterations": 2, "damping_v": 0.99}}
    run = tune(solver="short", variants=variants, over="damping_v=0.1,0.5", budget=16)
    ((tuned,), (untuned,)) = rows_of(run, "short-tuned"), rows_of(run, "short")
    assert (tuned["iterations"], untuned["damping_v"]) == (2, 0.99)
    searched = sweep.open_run("run/search").summary.to_pylist()
    assert {(row["iterations"], row["damping_v"]) for row in searched} == {(2, 0.1), (2, 0.5)}
    assert tuned["damping_v"] == min(searched, key=lambda row: row["mse"])["damping_v"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"over": "damping_v=0:1"}, "has no effect on toys.py:direct"),
        ({"metric": "bler"}, "code=ldpc"),
        ({"metric": "speed"}, "Unknown metric"),
        ({"metric": "pd", "false_alarm": 0.002}, "needs 82 trials of each candidate"),
        ({"budget": 3}, "out of range"),
        ({"over": "pilot_ratio=0.99,1"}, "No candidate for toys.py:direct can run"),
    ],
)
def test_refusals_leave_nothing_behind(changes, message):
    with pytest.raises(sweep.InputError, match=message):
        tune(**changes)
    assert not Path("run").exists()


def test_the_command(cli):
    arguments = [
        f"solver={toy('direct')}",
        *SMALL_ARGUMENTS,
        "--over",
        "shrink=0,0.9,2",
        "shrink=2",
    ]
    flags = ["--metric=mse", "--budget=16", "--trials=3", "--serial"]
    status, out, err = cli("tune", *arguments, *flags)
    assert status == 0, err
    (line,) = [line for line in out.splitlines() if TUNED in line]
    assert "0.9" in line and "mse" in out.lower()
    (folder,) = Path("runs").iterdir()
    assert (folder / "plots/tuning.png").stat().st_size > 5000


@pytest.mark.slow
def test_ray_gives_the_serial_answer():
    noisy = {"solver": "bi-isac", "iterations": 5, "over": "damping_v=0:0.9", "snr_db": [0, 10]}
    assert results(tune("ray", **noisy, serial=False, cpus=2)) == results(tune("serial", **noisy))
    assert pq.read_table("ray/tuning.parquet") == pq.read_table("serial/tuning.parquet")
