"""Peak memory of reading a large run. `python large_run.py POINTS TRIALS` prints docs' table."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from helpers import command

import sweep
from sweep.spec.jobs import expand
from sweep.spec.loading import load_spec
from sweep.storage.columns import conform, job_table, trial_schema
from sweep.storage.parts import Parts

SOLVERS, PART = "solver=turbo-ep,genie", 100_000


def invent(out, axes, trials):
    """A folder of random rows and no summary, as a launch that was killed leaves it."""
    sweep.launch(SOLVERS, trials=1, out=out, serial=True, plots=False, progress=False)
    for path in (*Parts(out).paths(), out / "summary.parquet"):
        path.unlink()
    jobs, rng = job_table(expand(load_spec(axes)), {}, 0), np.random.default_rng(0)
    for start in range(0, rows := len(jobs) * trials, PART):
        job, trial = np.divmod(np.arange(start, min(start + PART, rows)), trials)
        table, n = jobs.take(job), len(job)
        errors, false, missed = rng.binomial((720, 504, 8), (0.02, 0.001, 0.1), (n, 3)).T
        columns = {
            "trial": trial,
            "status": pa.repeat("ok", n),
            "bits": np.full(n, 720),
            "bit_errors": errors,
            "symbols": np.full(n, 360),
            "symbol_errors": errors,
            "voxels": np.full(n, 512),
            "false_positives": false,
            "false_negatives": missed,
            "voxel_mse": rng.random(n) / 1000,
            "unseen_voxels": np.zeros(n, int),
            "iou": (8 - missed) / (8 + false),
            "f_score": (8 - missed) / (8 + (false - missed) / 2),
            "seconds": rng.random(n) / 100,
        }
        given = dict(zip(table.column_names, table.columns, strict=True))
        Parts(out).add(conform(pa.table(given | columns), trial_schema({})))


def measure(name, arguments):
    child = subprocess.Popen(arguments, stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(child.pid, 0)
    assert status == 0, name
    print(f"| {name} | {used.ru_maxrss * 1024 / 1e9:.2f} | {used.ru_utime + used.ru_stime:.0f} |")


if __name__ == "__main__":
    points, trials = map(int, sys.argv[1:])
    axes = [SOLVERS, f"snr_db=0:0.001:{(points - 1) / 1000}"]
    with tempfile.TemporaryDirectory() as folder:
        invent(out := Path(folder, "run"), axes, trials)
        print("| | GB | CPU seconds |\n| --- | --- | --- |")
        for name, *more in (["summary"], ["compare", "turbo-ep", "genie"], ["report"]):
            measure(f"`{name}`", command(name, out, *more))
        again = ("--trials", trials, "--serial", "--no-plots", "--quiet", "--out", out)
        measure("resuming", command("launch", *axes, *again))
        whole = f"import sweep; sweep.open_run({str(out)!r}).trials"
        measure("`Run.trials`", [sys.executable, "-c", whole])
