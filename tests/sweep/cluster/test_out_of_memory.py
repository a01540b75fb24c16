"""Ray's own memory monitor ends a worker. Its threshold is lowered, so the machine never fills."""

from pathlib import Path

import psutil
import pytest
from helpers import SMALL_ARGUMENTS, finish, results, with_environment

from sweep.trials.machine import usable_memory

SOLVER = """
import os, time
import numpy as np

def hungry(obs, eats: bool = False):
    if eats:
        with open(os.environ["TRIES"], "a") as file:
            file.write("x")
        assert os.path.getsize(os.environ["TRIES"]) < 6, "tried again and again"
        held = [np.ones(2**24) for _ in range(int(os.environ["MOST"]) // 2**27)]
        time.sleep(30)
    return np.zeros(len(obs.B)), np.linalg.pinv(obs.H) @ obs.Y[:, obs.Xp.shape[1] :]
"""


@pytest.mark.slow
def test_a_trial_that_exhausts_the_memory_fails_after_three_tries(tmp_path):
    Path("mine.py").write_text(SOLVER)
    machine, total = psutil.virtual_memory(), usable_memory() / 0.8
    # The worker then holds over a third of what is in use, with 1 GiB allowed for Ray itself.
    threshold = min(2 * (machine.total - machine.available + 2**30), 0.8 * total)
    settings = with_environment(
        RAY_memory_usage_threshold=threshold / total, MOST=int(threshold), TRIES=tmp_path / "tries"
    )
    study = ["solver=mine.py:hungry", "eats=false,true", "trials=1", *SMALL_ARGUMENTS]
    ended = finish("launch", *study, "--cpus", 1, "--out", "run", "--no-plots", env=settings)
    rows = {row["status"]: row for row in results("run")}
    assert set(rows) == {"ok", "failed"}, ended.stderr
    assert "ran out of memory 3 times" in rows["failed"]["error"]
    assert Path("tries").read_text() in ("xxx", "xxxx"), "once more if it shared its first batch"
