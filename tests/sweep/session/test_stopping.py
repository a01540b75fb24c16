"""Stopping rules and failed trials, with the session in this process."""

import random
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, SMALL_ARGUMENTS, results, run_small, toy

import sweep
from sweep.commands.launch import run_sweep
from sweep.spec.loading import load_spec
from sweep.storage.columns import MEASURES
from sweep.trials import worker
from sweep.trials.executor import Lost, SerialExecutor


class Unruly(SerialExecutor):
    """Holds many batches, ends them in any order, cuts some short and loses others."""

    def __init__(self, seed):
        super().__init__()
        self.rng, self.most_pending = random.Random(seed), 0

    @property
    def room(self):
        return 7 - len(self._waiting)

    def collect(self, timeout):
        self.most_pending = max(self.most_pending, len(self._waiting))
        self.rng.shuffle(self._waiting)
        batch = self._waiting.pop()
        if self.rng.random() < 0.2:
            return [(batch, Lost("vanished", suspect=len(batch[0].trials) > 1))]
        done = worker.run_batch(self._context, batch)
        done.measures = done.measures[: self.rng.randint(1, len(done.measures))]
        return [(batch, done)]


ADAPTIVE = {"solver": "genie", "snr_db": [-5, 4, 40], "min_trials": 5, "max_trials": 120}
ADAPTIVE |= {"target_errors": 12}


@pytest.mark.parametrize("seed", range(3))
def test_rows_depend_on_neither_order_nor_losses_nor_gaps(seed):
    expected = results(run_small("calm", **ADAPTIVE))
    run_small("wild", **ADAPTIVE | {"max_trials": 3, "min_trials": 3})
    early = list(Path("wild/trials").iterdir())
    run_small("wild", **ADAPTIVE | {"max_trials": 11})
    early[0].unlink()
    executor = Unruly(seed)
    run_sweep(Path("wild"), load_spec([SMALL, ADAPTIVE]), executor, progress=False)
    assert results("wild") == expected and 1 < executor.most_pending <= 7


def test_each_rule_stops_at_the_first_checkpoint_that_meets_it():
    run = run_small("run", **ADAPTIVE)
    low, middle, high = run.summary.to_pylist()
    assert [row["stop_reason"] for row in (low, middle, high)] == ["target_errors"] * 2 + [
        "max_trials"
    ]
    errors = np.cumsum([r["bit_errors"] > 0 for r in results(run) if r["snr_db"] == 4])
    checkpoints = [5, 7, 9, 12, 15, 19, 24, 30, 38, 48, 60, 75, 94, 118]
    assert middle["trials"] == next(n for n in checkpoints if errors[n - 1] >= 12) > low["trials"]

    wide, floor = run_small(
        "b", solver="genie", snr_db=[-5, 40], target_width="30%", error_floor=0.02
    ).summary.to_pylist()
    assert (wide["stop_reason"], floor["stop_reason"]) == ("target_width", "error_floor")
    assert wide["ber_high"] - wide["ber_low"] <= 0.3 * wide["ber"]
    assert floor["ber"] == 0 < 0.015 < floor["ber_high"] < 0.02


def test_every_chosen_metric_must_meet_a_rule():
    options = ADAPTIVE | {"snr_db": 0, "stop_on": "ber,voer"}
    both, one = (
        run_small(n, **options | more) for n, more in (("a", {}), ("b", {"stop_on": "ber"}))
    )
    assert len(both.trials) > len(one.trials)


def test_a_time_budget_leaves_whole_curves(monkeypatch):
    monkeypatch.setattr(worker, "LONGEST_BATCH_SECONDS", 0.05)
    run = run_small("run", solver=toy("direct"), snr_db="0:5:20", trials=10**6, time_budget=2)
    counts = run.summary["trials"].to_pylist()
    assert set(run.summary["stop_reason"].to_pylist()) == {"time_budget"} == {run.status["state"]}
    assert 0 < max(counts) <= 2 * min(counts) + 16


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("raise", "ValueError: <b>unlucky</b> frame (toys.py:"),
        ("exit", "SystemExit: 3"),
        ("nan", "v holds NaN"),
        (
            "shape",
            "X has shape (15, 2). Expected v, (v, X) or Estimate(v=v, X=X): v of shape (64,)",
        ),
        ("nothing", "returned NoneType"),
        ("text", "v does not hold numbers"),
        ("hang", "exceeded trial_timeout=0.5 s"),
    ],
)
def test_a_failing_solver_gives_failed_rows_and_the_rest_goes_on(cli, fault, message):
    arguments = [f"solver={toy('faulty')}", f"fault={fault}", "trial_timeout=0.5", "trials=4"]
    status, out, err = cli(
        "launch", *arguments, *SMALL_ARGUMENTS, "--serial", "--no-plots", "--out", "run"
    )
    run = sweep.open_run("run")
    failed = [row for row in results(run) if row["status"] == "failed"]
    assert (
        status == 1 and message in err and "failed" in out and message in cli("status", "run").out
    )
    assert 0 < len(failed) == run.summary["failed"][0].as_py() < len(run.trials) == 4
    assert message in failed[0]["error"] and failed[0]["bits"] is failed[0]["voxel_mse"] is None


def test_fail_fast_and_retrying():
    options = {"solver": toy("faulty"), "trials": 500}
    with pytest.raises(sweep.RunError, match=r"unlucky.*--fail-fast"):
        run_small("run", fail_fast=True, **options)
    assert 0 < len(results("run")) < 500
    once = results(run_small("run", **options | {"trials": 20}))
    assert results(run_small("run", retry_failed=True, **options | {"trials": 20})) == once
    assert list(Path("run/replaced").iterdir())


def test_a_point_where_all_failed_has_null_rates():
    Path("bad.py").write_text("def f(obs):\n    raise KeyError\n")
    row = run_small("run", solver="bad.py:f", trials=3).summary.to_pylist()[0]
    assert (row["trials"], row["failed"]) == (3, 3)
    assert row["ber"] is row["voer_high"] is row["bit_errors"] is row["seconds"] is None


class Pretending(SerialExecutor):
    """Trials cost what `costs` says and take no time; the launch's time ends after `seconds`."""

    def __init__(self, costs, seconds, cpus=1.0):
        super().__init__()
        self.costs, self.left, self.cpus, self.lengths = costs, seconds, cpus, []

    def collect(self, timeout):
        batch = self._waiting.popleft()
        seconds = [self.costs[piece.job.solver] for piece in batch for _ in piece.trials]
        measures = np.ones((len(seconds), len(MEASURES)))
        measures[:, list(MEASURES).index("seconds")] = seconds
        self.lengths.append(sum(seconds))
        if sum(self.lengths) > self.left:
            raise KeyboardInterrupt
        return [(batch, worker.Results(measures, seconds=0.0))]


def pretend(executor, **sweep_):
    with pytest.raises(KeyboardInterrupt):
        spec = load_spec([{"solver": list(executor.costs), "trials": 10**7} | sweep_])
        run_sweep(Path("run"), spec, executor, progress=False)
    return sweep.open_run("run")


@pytest.mark.parametrize(("share", "ratio"), [({}, 50), ({"budget_share": "trials"}, 1)])
def test_a_time_budget_is_shared_by_time_and_stays_paired(share, ratio):
    executor = Pretending({"al-isac": 0.05, "genie": 0.001}, 60)
    run = pretend(executor, snr_db=[0, 5], time_budget="1h", **share)
    slow, quick, slow_too, quick_too = run.summary["trials"].to_pylist()
    assert [quick / slow, quick_too / slow_too] == pytest.approx([ratio] * 2, rel=0.3)
    # Each has the first trials, so the frames of the fewer are among those of the more.
    assert run.trials["trial"].to_pylist() == [
        trial for count in (slow, quick, slow_too, quick_too) for trial in range(count)
    ]


@pytest.mark.parametrize(("cpus", "length"), [(8, 1), (500, 5), (10_000, 15)])
def test_batches_lengthen_with_the_cluster_up_to_what_a_kill_may_lose(cpus, length):
    executor = Pretending({"bi-isac": 0.05}, 300, cpus)
    pretend(executor, snr_db="0:1:9")
    assert 0.7 * length < max(executor.lengths) < 1.01 * length


FLOOR = {"solver": "genie", "snr_db": [40, -5, 50, 30, 45], "error_floor": 0.03, "min_trials": 10}
FLOOR |= {"target_errors": 12, "skip_beyond_floor": True, "slots": [20, 24]}


def test_snrs_beyond_the_floor_are_skipped_whatever_the_order(cli):
    run = run_small("calm", **FLOOR)
    rows = run.summary.select(["snr_db", "stop_reason", "trials"]).to_pylist()
    assert [r["stop_reason"] for r in rows] == [
        "target_errors",
        "error_floor",
        *["skipped"] * 3,
    ] * 2
    assert not any(row["trials"] for row in rows if row["snr_db"] > 30)
    run_sweep(Path("wild"), load_spec([SMALL | FLOOR]), Unruly(0), progress=False)
    assert results("wild") == results(run) == results(run_small("calm", **FLOOR))
    assert "skipped" in cli("summary", "calm").out and cli("plot", "calm").status == 0
    whole = run_small("calm", **FLOOR | {"skip_beyond_floor": False, "slots": 20, "snr_db": 50})
    assert whole.summary["stop_reason"].to_pylist()[4] == "error_floor"


def test_a_curve_goes_on_while_one_of_its_metrics_is_above_the_floor():
    options = FLOOR | {"snr_db": [-5, 0], "slots": 20, "stop_on": "ber,voer", "error_floor": 0.1}
    reasons = run_small("run", **options).summary["stop_reason"].to_pylist()
    assert reasons[0] == "error_floor" and reasons[1] != "skipped"
    with pytest.raises(sweep.InputError, match="needs error_floor"):
        run_small("other", solver="genie", skip_beyond_floor=True)
