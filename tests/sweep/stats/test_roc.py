import numpy as np
import pytest
from roc_study import coverage, detections_of, draw_frames, true_auc, true_pd
from scipy.stats import mannwhitneyu

from scenarios.scenario import Scenario
from sweep.parameters.declared import Controls
from sweep.stats import roc
from sweep.stats.metrics import METRICS, Extent
from sweep.stats.stopping import expected_trials, stop_reason
from sweep.stats.tally import Tally


def figures(frames, false_alarm):
    values = roc.trial_values(roc.Detections.of(detections_of(frames)), false_alarm)
    return values["auc"].mean(), values["pd"].mean()


def test_two_gaussians_give_their_closed_form():
    frames = draw_frames(np.random.default_rng(0), 600, shift=2.0, occupied=50)
    detections = roc.Detections.of(detections_of(frames))
    rates = np.array([1e-3, 1e-2, 0.1, 0.5, 0.9, 1])
    mean, low, high = roc.curve(detections, rates)
    assert mean == pytest.approx(true_pd(2.0, rates), abs=0.012)
    assert np.all((low <= mean) & (mean <= high) & (high - low < 0.03))
    assert roc.trial_values(detections, 0.1)["auc"].mean() == pytest.approx(true_auc(2), abs=0.002)


def test_one_threshold_serves_all_frames():
    """Each frame alone is perfect, but the second's empty voxels outrank the first's occupied."""
    occupied = np.arange(120) < 20
    frames = [(occupied + 0.0, occupied), (occupied + 5.0, occupied)]
    assert figures(frames, 0.1) == pytest.approx((0.75, 0.5))


@pytest.mark.parametrize("seed", range(8))
def test_the_figures_are_those_of_sorting_all_voxels(seed):
    rng = np.random.default_rng(seed)
    frames = []
    for _ in range(20):
        occupied = rng.random(2000) < rng.uniform(0.01, 0.2)
        statistic = rng.normal(1.5 * occupied + rng.normal(0, 0.5))
        frames.append((np.maximum(statistic, 0) if seed % 2 else statistic, occupied))  # with ties
    statistic, occupied = map(np.concatenate, zip(*frames, strict=True))
    hits, empty = statistic[occupied], statistic[~occupied]
    auc = mannwhitneyu(hits, empty).statistic / hits.size / empty.size
    pd = np.mean(hits > np.quantile(empty, 0.99))
    assert figures(frames, 0.01) == pytest.approx((auc, pd), abs=0.004)
    # Only the order of the values matters.
    squeezed = [(1 - 1e-9 * np.exp(-statistic), occupied) for statistic, occupied in frames]
    assert figures(squeezed, 0.01) == pytest.approx(figures(frames, 0.01), abs=1e-4)


def test_a_constant_statistic_is_the_diagonal():
    frames = [(np.zeros(512), np.arange(512) < 8)] * 3
    assert figures(frames, 0.07) == pytest.approx((0.5, 0.07))


def test_what_the_frames_cannot_show_is_not_measured():
    frames = draw_frames(np.random.default_rng(0), 2, shift=1.0)
    auc, pd = figures(frames, 4 / 1008)
    assert auc > 0.5 and np.isnan(pd) and figures(frames, 5 / 1008)[1] >= 0
    assert np.isnan(figures([(np.arange(9.0), np.zeros(9, bool))], 0.5)).all()
    partly = roc.Detections.of([*detections_of(frames), None])
    assert np.isnan(roc.trial_values(partly, 0.1)["auc"]).tolist() == [True] * 3


def test_the_intervals_cover_though_frames_differ():
    auc, pd = coverage(np.random.default_rng(0), frames=20, shift=2.0, spread=0.5, experiments=120)
    assert 0.88 < auc < 1 and 0.88 < pd < 1


def test_the_pseudo_values_spread_as_repeated_experiments_do():
    """With half of the voxels occupied, much of the error comes from the empty ones."""
    rng, experiments = np.random.default_rng(0), []
    for _ in range(150):
        frames = draw_frames(rng, 8, shift=2.0, occupied=256)
        experiments.append(roc.trial_values(roc.Detections.of(detections_of(frames)), 0.02))
    for name in ("auc", "pd"):
        values = np.array([experiment[name] for experiment in experiments])
        claimed = np.sqrt(values.var(axis=1, ddof=1).mean() / 8)
        assert claimed == pytest.approx(values.mean(axis=1).std(), rel=0.17)


def test_a_stopping_rule_judges_the_pooled_frames():
    frames = draw_frames(np.random.default_rng(0), 200, shift=2.0)
    controls = Controls(target_width=0.2, stop_on=("pd",))
    tally = Tally(Extent.of(Scenario()), ["pd"], false_alarm=1e-3)
    rates, detections = np.zeros((200, 1 + len(METRICS))), detections_of(frames)
    tally.add(range(1), rates[:1], detections[:1])
    assert not tally.lacks("pd") and expected_trials(controls, tally) == controls.max_trials
    assert stop_reason(controls, tally, 1) is None
    tally.add(np.arange(199, 0, -1), rates[1:], detections[:0:-1])
    assert tally.interval("pd", 50).mean == pytest.approx(figures(frames[:50], 1e-3)[1])
    assert stop_reason(controls, tally, 50) is None
    assert stop_reason(Controls(target_width=0.6), tally, 200) == "target_width"
