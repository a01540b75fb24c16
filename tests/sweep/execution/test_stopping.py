"""Stopping rules and failed trials, with the session in this process."""

import random
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, SMALL_ARGUMENTS, results, run_small, toy

import sweep
from sweep.commands.launch import run_sweep
from sweep.execution import worker
from sweep.execution.executor import Lost, SerialExecutor
from sweep.spec.spec import load_spec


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
    monkeypatch.setattr(worker, "LONGEST_BATCH", 0.05)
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
        ("shape", "X has shape (15, 2). Expected (v, X) or Estimate(v=v, X=X): v of shape (64,)"),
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
