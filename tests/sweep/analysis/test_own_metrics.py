"""Users' metrics, rows that lack a metric, and one metric against another."""

from pathlib import Path

import numpy as np
import pytest
from helpers import run_small, toy
from scipy import stats

import sweep

SOURCE = """
import numpy as np

def imager(obs):
    return np.zeros(len(obs.B))

def Excess(truth, estimate):
    return 1000 * float(np.sum(estimate.v) - np.sum(truth.v)) - 5000 - truth.trial

def gap(truth, estimate):
    return float(np.abs(estimate.v - truth.v).sum()) + 0.01 * truth.trial

gap.higher_is_better = False
"""
IMAGER = "mine.py:imager"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    (folder / "mine.py").write_text(SOURCE)
    imager, *scores = (f"{folder}/mine.py:{name}" for name in ("imager", "Excess", "gap"))
    axes = {"snr_db": [10, 20], "pilot_ratio": [0.25, 0.5]}
    return run_small(folder / "run", solver=["genie", imager], score=scores, trials=6, **axes)


def test_an_own_metric_is_compared_by_a_paired_t_interval(run):
    point = {"snr_db": 20, "pilot_ratio": 0.5}
    rows = {r["metric"]: r for r in sweep.compare(run, "genie", IMAGER, **point).to_pylist()}
    assert list(rows) == ["ber", "voer", "Excess", "gap"]
    for name, verdict in (("Excess", "higher"), ("gap", "better")):
        a, b = (np.array(run.read(solver=s, **point)[name]) for s in ("genie", IMAGER))
        row, half = rows[name], stats.t.ppf(0.975, 5) * stats.sem(a - b)
        expected = (a - b).mean() + np.array([-half, half])
        assert (row["low"], row["high"]) == pytest.approx(expected, rel=1e-6)
        assert (row["verdict"], row["wins"], row["losses"]) == (verdict, 6, 0)
    assert [rows["ber"][name] for name in ("trials", "difference", "sign_p")] == [0, None, None]


def test_tables_show_own_metrics_and_say_why_a_rate_is_missing(cli, run):
    _, out, err = cli("summary", run.path)
    assert "Excess [95% CI]" in out and "image alone" in err and "--redo" not in err
    assert "ber" not in cli("summary", run.path, f"solver={IMAGER}").out
    assert "image alone" in cli("plot", run.path, f"solver={IMAGER}", "--y", "goodput").err
    assert "Student t" in cli("summary", run.path, "--format", "latex", "--metrics", "excess").out
    assert "*" not in cli("summary", run.path, "--metrics", "goodput,gap").out
    assert "Excess" in sweep.report(run, out="report.html").read_text()


def test_figures_hold_negative_values_and_leave_out_solvers_without_the_metric(run):
    values = run.summary["Excess"].to_pylist()
    low, high = sweep.plot(run, y="Excess").axes[0].get_ylim()
    assert low < min(values) < max(values) < high < 0
    heat = sweep.plot(run, x="snr_db", y="Excess", heatmap="pilot_ratio")
    assert heat.axes[-1].get_ylim() == pytest.approx((min(values), max(values)))
    assert [text.get_text() for text in sweep.plot(run).legends[0].get_texts()] == ["genie"]


def test_one_trial_gives_an_own_metric_no_interval(cli):
    Path("mine.py").write_text(SOURCE)
    run = run_small("run", solver=IMAGER, score="mine.py:gap", snr_db=[0, 5], trials=1)
    assert "[" not in cli("summary", "run", "--metrics", "gap").out.splitlines()[1]
    (row,) = sweep.compare(run, "snr_db=0", "snr_db=5", metrics="gap").to_pylist()
    assert (row["low"], row["verdict"]) == (None, "undecided")
    assert cli("plot", "run", "--y", "gap").status == cli("report", "run").status == 0


def test_one_metric_against_another(cli, run):
    (axes,) = sweep.plot(run, x="goodput", y="iou", snr_db=10).axes
    rows = sweep.summary(run, solver="genie", snr_db=10).to_pylist()
    (line,) = (line for line in axes.lines if line.get_linestyle() == "-")
    assert line.get_xydata().tolist() == [[row["goodput"], row["iou"]] for row in rows]
    assert [(text.get_text(), text.xy[0]) for text in axes.texts] == [
        (str(row["pilot_ratio"]), row["goodput"]) for row in rows
    ]
    bars = [bar.tolist() for group in axes.collections for bar in group.get_segments()]
    for row in rows:
        ends = ("_seen_low", "_seen_high")
        assert [[row[f"goodput{end}"], row["iou"]] for end in ends] in bars
        assert [[row["goodput"], row[f"iou_ci_{end}"]] for end in ("low", "high")] in bars
    figure = sweep.plot(run, x="ber", y="gap", along="pilot_ratio")
    assert [panel.get_title() for panel in figure.axes] == ["snr_db=10", "snr_db=20"]
    assert "Give a metric as --x" in cli("plot", run.path, "--along", "snr_db").err


def test_a_set_without_true_scenes_has_rates_and_no_image_scores(cli):
    room = ["channels=room", "grid=4", "antennas=4", "users=2", "slots=20", "--trials", 2]
    assert cli("export", *room, "--out", "whole", "--serial").status == 0
    Path("bare").mkdir()
    for path in Path("whole").glob("*.npz"):
        with np.load(path) as frame:
            np.savez("bare" / Path(path.name), **{n: frame[n] for n in {*frame} - {"v", "seen"}})
    options = {"solver": toy("direct"), "trials": 2, "serial": True, "plots": False}
    run = sweep.launch(channels="whole,bare", grid=4, slots=20, out="run", **options)
    assert "without a true scene" in cli("summary", "run").err
    assert "iou" not in cli("summary", "run", "channels=bare/").out
    table = sweep.compare(run, "channels=whole", "channels=bare", metrics="ber,iou")
    assert table["trials"].to_pylist() == [2, 0]
    assert [axes.get_ylabel() for axes in sweep.plot(run, channels="bare").axes] == ["BER"]
    assert cli("report", "run").status == 0
