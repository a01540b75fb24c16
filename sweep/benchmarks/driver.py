"""How many results one driver can take, with real Ray tasks that compute nothing."""

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from sweep.analysis.run import open_run
from sweep.cluster.executor import RayExecutor
from sweep.commands.launch import run_sweep
from sweep.spec.loading import load_spec
from sweep.storage.columns import MEASURES
from sweep.storage.parts import Parts
from sweep.trials.trial import Context
from sweep.trials.worker import Batch, Results

# A trial's pretended seconds set the size of batches, as real ones would. Then: the sweep.
CASES = {
    "0.2 s trials": (0.2, "snr_db=0:1:19", "trials=1000"),
    "0.01 s trials": (0.01, "snr_db=0:1:99", "trials=10000"),
    "0.01 s trials, 100,000 points": (0.01, "snr_db=0.001:0.001:100", "trials=10"),
}
_COUNTED = ("bit_errors", "symbol_errors", "false_positives", "false_negatives", "unseen_voxels")


def _pretend(digest: str, context: Context, batch: Batch) -> Results:
    """Random results in place of a batch's. `trial_timeout` carries the pretended seconds."""
    size = sum(len(piece.trials) for piece in batch)
    rng = np.random.default_rng(batch[0].trials[0])
    columns: dict[str, Any] = dict.fromkeys(MEASURES, np.nan)
    columns |= {"bits": 720, "symbols": 360, "voxels": 512, "iterations_run": 100}
    columns |= zip(_COUNTED, rng.integers(9, size=(len(_COUNTED), size)), strict=True)
    columns |= zip(("iou", "f_score"), 8 / (8 + rng.integers(9, size=(2, size))), strict=True)
    columns |= {
        "voxel_mse": rng.random(size),
        "seconds": (context.timeout or 0) * rng.normal(1, 0.1, size),
    }
    measures = np.empty((size, len(MEASURES)))
    for at, name in enumerate(MEASURES):
        measures[:, at] = columns[name]
    return Results(measures, seconds=measures[:, -1].sum())


def _peak_bytes() -> int:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def driver() -> Iterator[dict[str, Any]]:
    """For each case, the results that one launch stores in a second, and what that costs."""
    with ExitStack() as stack, tempfile.TemporaryDirectory() as temp:
        executor = RayExecutor(stack, None, None, _pretend)
        executor.start()
        executor.local_cpus = 0  # so that no kernel is compiled
        # Starting the workers is no part of a rate.
        spec = load_spec(["solver=bi-isac", "trial_timeout=1", "trials=200"])
        run_sweep(Path(temp, "start"), spec, executor, progress=False)
        for number, (name, (seconds, *sweep)) in enumerate(CASES.items()):
            spec = load_spec([*sweep, "solver=bi-isac", f"trial_timeout={seconds}"])
            path = Path(temp, str(number))
            started = time.perf_counter()
            run_sweep(path, spec, executor)
            elapsed = time.perf_counter() - started
            peak = _peak_bytes()
            (path / "summary.parquet").unlink()  # so that it is computed, as for a live run
            rows = sum(open_run(path).summary["trials"].to_pylist())
            yield {
                "case": name,
                "rows": rows,
                "results_per_s": rows / elapsed,
                "cores_fed": int(rows / elapsed * seconds),
                "peak_mb": round(peak / 1e6),
                "files": len(Parts(path).paths()),
                "summary_seconds": time.perf_counter() - started - elapsed,
            }
