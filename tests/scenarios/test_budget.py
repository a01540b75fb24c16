"""The link budget, coverage and goodput, against values worked out by hand."""

import numpy as np
import pytest
from helpers import run_small

import sweep
from scenarios.frame import make_frame
from scenarios.scenario import Scenario
from solvers.estimate import Estimate
from solvers.metrics import score
from sweep.stats.intervals import Moments, metric_intervals
from sweep.stats.metrics import METRICS, Extent


def test_the_snr_is_that_of_friis_and_kt():
    """At 3 m and 28 GHz the path loses 70.93 dB, and 400 MHz hold −87.95 dBm of noise."""
    layout = {"aps": [[0.5, 2, 2]], "users": [[3.5, 2, 2]]}
    (frame,) = sweep.frames(
        channels="room",
        layout=layout,
        antennas=1,
        occupancy=0,
        snr_reference="budget",
        tx_power_dbm=3,
        noise_figure_db=5,
        trials=1,
    )
    snr_db = 10 * np.log10(abs(frame.G.item()) ** 2 / frame.observation.N0)
    assert snr_db == pytest.approx(3 - 70.93 + 87.95 - 5, abs=0.02)


def test_a_row_has_the_snr_or_the_budget(capsys):
    run = run_small(
        "run",
        channels="room",
        solver="omp",
        snr_reference="received,budget",
        snr_db=[0, 5],
        tx_power_dbm=-3,
        trials=1,
    )
    rows = run.summary.select(["snr_db", "tx_power_dbm"]).to_pylist()
    assert [tuple(row.values()) for row in rows] == [(0, None), (5, None), (None, -3)]
    with pytest.raises(sweep.InputError, match="channels=room"):
        run_small("other", snr_reference="budget")


def test_goodput_and_coverage():
    scenario = Scenario(
        subcarriers=3, modulation=16, slots=20, pilot_ratio=0.25, critical_angle_deg=30
    )
    frame = make_frame(scenario, 0, 0)
    X = frame.X + 0.01
    X[0, 1, :4] *= -1
    X[2, 1, 0] *= -1
    scores = score(frame, Estimate(v=frame.v, X=X))
    assert scores["goodput"] == (12 - 2) * 15 * 4 / (20 * 3)
    seen = frame.observation.visible[..., frame.v != 0].any((0, 1))
    assert 0 < scores["coverage"] == seen.mean() < 1


@pytest.mark.parametrize("lost_blocks", [0, 0.02, 0.5])
def test_goodputs_interval_covers_its_mean(lost_blocks):
    metric, extent, rng = METRICS["goodput"], Extent.of(Scenario()), np.random.default_rng(0)
    peak, held = 4 * 2 * 0.9, []
    for _ in range(200):
        values = peak * (1 - rng.binomial(4, lost_blocks, 30) / 4)
        mean, low, high = metric_intervals(metric, Moments.of(-values), metric.limits(extent))[0]
        assert mean == pytest.approx(values.mean()) and low < high <= peak + 1e-9
        held.append(low <= peak * (1 - lost_blocks) <= high + 1e-9)
    assert np.mean(held) >= 0.93
