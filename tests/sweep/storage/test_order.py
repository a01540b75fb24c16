"""The order of columns, and the recipe of docs/development.md for adding to them."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import ROOT, with_environment

from sweep.storage import order
from sweep.storage.columns import summary_schema, trial_schema


@pytest.mark.parametrize(
    ("schema", "listed"), [(trial_schema, order.TRIALS), (summary_schema, order.SUMMARY)]
)
def test_every_column_has_its_place(schema, listed):
    missing = order.unlisted(schema({"shrink": "float"}, (("hits", True),), ["scene"]), listed)
    assert not missing, f"Append {missing} to LATER_COLUMNS in sweep/storage/order.py"


def test_an_unlisted_column_goes_last_and_is_named():
    fields = [pa.field(name, pa.int64()) for name in ("novel", "code", "walls", "trial", "solver")]
    names = order.ordered_schema(fields, order.TRIALS).names
    assert names == ["solver", "trial", "walls", "code", "novel"]
    assert order.unlisted(fields, order.TRIALS) == ["novel"]


def test_users_columns_stand_where_release_1_2_put_them():
    options, own = {"walls": "int"}, (("nmse", False),)
    trials = trial_schema(options, own, ["layout"]).names
    summary = summary_schema(options, own, ["layout"]).names
    assert trials[trials.index("trace") :][:3] == ["trace", "walls", "seed"]
    assert trials[trials.index("goodput") :][:3] == ["goodput", "nmse", "layout_name"]
    after_goodput = summary[summary.index("goodput_seen_high") + 1 :]
    assert after_goodput[:4] == ["nmse", "nmse_low", "nmse_high", "iou_ci_low"]
    assert len(set(trials)) == len(trials) and len(set(summary)) == len(summary)


# Each edit is a file, a text in it, and what to put before that. Each declaration comes first in
# its list, where it would move every released column if declarations decided the order.
RECIPE = [
    (
        "scenarios/scenario.py",
        "    users: int = declare(",
        '    dummy_gain: float = declare(1.0, "A gain", low=0, high=9, since=4)\n',
    ),
    ("solvers/metrics.py", '    "bits": int,', '    "dummy_total": float,\n'),
    (
        "solvers/metrics.py",
        "    if X is not None:\n        scores |=",
        '    scores["dummy_total"] = float(estimate.v.real.sum())\n',
    ),
    (
        "sweep/stats/metrics.py",
        '    Metric(\n        name="ber",',
        '    Metric(name="dummy", label="Dummy", limits=None, best=None, log=False, since=4,\n'
        '           value=lambda trials: trials["dummy_total"] / trials["voxels"]),\n',
    ),
    (
        "sweep/storage/order.py",
        "]\n\n# The places of the columns",
        '    "dummy_gain",\n    "dummy_total",\n    "dummy",\n',
    ),
]
SOLVER = "import numpy as np\ndef quarter(obs):\n    return np.full(len(obs.B), 0.25)\n"


def test_a_parameter_and_a_metric_added_by_the_recipe_run_and_move_no_column():
    for package in ("scenarios", "solvers", "sweep"):
        shutil.copytree(ROOT / package, Path("source", package))
    for name, anchor, addition in RECIPE:
        text = Path("source", name).read_text("utf-8")
        assert text.count(anchor) == 1, (name, anchor)
        Path("source", name).write_text(text.replace(anchor, addition + anchor), "utf-8")
    Path("mine.py").write_text(SOLVER)
    script = (
        "import sweep; sweep.launch(solver='mine.py:quarter', dummy_gain=[1, 2], grid=2, trials=2,"
        " out='run', serial=True, plots=False)"
    )
    environment = with_environment(PYTHONPATH=Path("source").absolute())
    subprocess.run([sys.executable, "-P", "-c", script], env=environment, check=True, timeout=240)

    trials, summary = pq.read_table("run/trials"), pq.read_table("run/summary.parquet")
    released = json.loads((ROOT / "tests/fixtures/release-1.2.json").read_text("utf-8"))["columns"]
    assert trials.column_names[: len(released["trials"])] == released["trials"]
    assert summary.column_names[: len(released["summary"])] == released["summary"]
    assert trials.column_names == [*trial_schema({}).names, "dummy_gain", "dummy_total"]
    assert summary.column_names[-4:] == ["dummy_gain", "dummy", "dummy_low", "dummy_high"]
    assert summary.select(["dummy_gain", "dummy"]).to_pylist() == [
        {"dummy_gain": 1, "dummy": 0.25},
        {"dummy_gain": 2, "dummy": 0.25},
    ]
