"""`plot --roc`, and `pd` at any false-alarm rate."""

from pathlib import Path

import numpy as np
import pytest
from helpers import run_small
from scipy.stats import norm

import sweep
from sweep.analysis.figures.plot import draw
from sweep.analysis.run import stored

SOURCE = """
import numpy as np

def noisy(obs):
    scene = np.zeros((4, 4, 4))
    scene[0] = 2
    return scene.ravel() + np.random.randn(64)
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A fixed scene, whose occupied voxels stand two standard deviations above the empty ones."""
    folder = tmp_path_factory.mktemp("roc")
    (folder / "mine.py").write_text(SOURCE)
    np.save(folder / "wall.npy", np.indices((4, 4, 4))[0] == 0)
    solver, scene = f"{folder}/mine.py:noisy", folder / "wall.npy"
    return run_small(folder / "run", solver=solver, scene=scene, score="auc,pd", trials=100)


def test_the_curve_is_that_of_two_gaussians_and_its_band_holds_it(run):
    (panel,) = draw(stored(run), roc=True).drawing.panels
    (curve,) = panel.curves
    rate, pd, low, high = np.transpose([(point.x.value, *point.y[:3]) for point in curve.points])
    assert (rate[0], rate[-1]) == pytest.approx((5 / (100 * 48), 1))
    exact = norm.sf(norm.isf(rate) - 2)
    resolved = (rate > 0.005) & (rate < 0.5)
    assert abs(pd - exact)[resolved].max() < 0.06
    assert ((low <= exact) & (exact <= high))[resolved].mean() > 0.8
    assert (high - low)[resolved].max() < 0.2


def test_one_run_serves_every_false_alarm_rate(cli, run):
    (panel,) = draw(stored(run), roc=True, xlim=(0.1, 1)).drawing.panels
    (row,) = sweep.summary(run, false_alarm=0.1).to_pylist()
    expected = row["pd"], row["pd_ci_low"], row["pd_ci_high"]
    assert panel.curves[0].points[0].y[:3] == pytest.approx(expected, rel=1e-5)
    assert run.summary["pd"][0].as_py() < row["pd"] - 0.2

    flagged, assigned = (
        cli("summary", run.path, *how) for how in (["--false-alarm", 0.1], ["false_alarm=0.1"])
    )
    assert flagged == assigned and f"{row['pd']:.3f}" in flagged.out
    assert "false-alarm rate of 0.1 " in flagged.err
    assert "between 0 and 1" in cli("summary", run.path, "false_alarm=2").err


def test_a_pooled_metric_is_compared_without_a_sign_test(cli):
    run = run_small("run", solver="genie", snr_db=[-20, 0], score="auc", trials=10)
    (row,) = sweep.compare(run, "snr_db=0", "snr_db=-20", metrics="auc").to_pylist()
    assert row["difference"] > 0 and [row["wins"], row["losses"], row["sign_p"]] == [None] * 3
    status, out, _ = cli("compare", "run", "snr_db=0", "snr_db=-20", "--metrics", "auc")
    assert status == 0 and "sign test" not in out


def test_the_command_and_the_report_draw_it(cli, run):
    assert Path(cli("plot", run.path, "--roc").out.strip()) == run.path / "plots" / "roc.png"
    assert cli("plot", run.path, "--roc", "--y", "ber").status == 2
    assert '<img alt="ROC"' in sweep.report(run).read_text()
