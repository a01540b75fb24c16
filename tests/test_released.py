"""What scripts written for release 1.1.0 rely on: its presets, and the order of its columns.

The fixture holds what that release gave for the calls below. Never write it anew with another
version: to change a preset, add one under a new name.
"""

import hashlib
import json

import pyarrow.parquet as pq
import pytest
from helpers import ROOT, SMALL

import sweep
from sweep.commands.launch import run_folder
from sweep.spec.grid import expand
from sweep.spec.loading import load_sweep

RELEASED = json.loads((ROOT / "tests/fixtures/release-1.1.json").read_text("utf-8"))


def default_folder(spec):
    return run_folder(None, spec, "sweep").as_posix()


@pytest.mark.parametrize("name", RELEASED["presets"])
def test_a_preset_keeps_its_points_and_its_folder(name):
    spec = load_sweep(name, {})
    # A folder's rows are found by these keys, so with other keys it would be computed again.
    keys = sorted(job.key for job in expand(spec))
    assert {
        "axes": spec.axes,
        "zip": spec.zipped,
        "trials": spec.controls.trials,
        "seed": spec.controls.seed,
        "jobs": len(keys),
        "jobs_sha256": hashlib.sha256(json.dumps(keys).encode()).hexdigest()[:16],
        "folder": default_folder(spec),
        "folder_with_seed_7": default_folder(load_sweep(name, {"seed": 7})),
    } == RELEASED["presets"][name]


def test_new_columns_follow_the_released_ones():
    small = SMALL | {"iterations": 5, "trials": 2, "serial": True, "progress": False}
    run = sweep.launch(out="a", solver="al-isac,bi-isac", plots=False, **small)
    search = {"solver": "bi-isac", "snr_db": "0:10", "target": "ber=0.1", "resolution": 10}
    tables = {
        "trials": run.trials,
        "summary": run.summary,
        "sweep.summary": sweep.summary(run),
        "sweep.compare": sweep.compare(run, "al-isac", "bi-isac"),
        "sweep.threshold": sweep.threshold(out="b", **search, **small),
        "trials/": pq.read_table("a/trials"),
        "summary.parquet": pq.read_table("a/summary.parquet"),
        "threshold.parquet": pq.read_table("b/threshold.parquet"),
    }
    for name, released in RELEASED["columns"].items():
        assert tables[name].column_names[: len(released)] == released, name
