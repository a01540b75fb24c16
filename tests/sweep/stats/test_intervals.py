import numpy as np
import pytest
from coverage_study import (
    CASES,
    HIDDEN,
    HIDDEN_ROOM,
    RULES,
    SCORES,
    coverage,
    experiment,
    intervals,
    score_coverage,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest, ttest_1samp

from sweep.parameters.declared import Controls
from sweep.stats.intervals import (
    MIN_TRIALS_FOR_ORDINARY_INTERVAL,
    Moments,
    difference_interval,
    rate_interval,
)
from sweep.stats.metrics import METRICS


def interval(values, lost=0.5):
    values = np.array(values, float)
    return rate_interval(Moments.of(values), np.array(lost))


@pytest.mark.parametrize(("errors", "trials"), [(0, 10), (0, 1000), (1, 30), (7, 50), (10, 10)])
def test_all_or_nothing_frames_give_clopper_pearson(errors, trials):
    _, low, high = interval(np.arange(trials) < errors, lost=1)
    assert (low, high) == pytest.approx(tuple(binomtest(errors, trials).proportion_ci()), abs=1e-9)


@given(st.lists(st.sampled_from([0, 0, 1e-3, 0.3, 1]) | st.floats(0, 1), min_size=1, max_size=50))
def test_an_interval_surrounds_its_mean_and_never_ends_at_zero(values):
    mean, low, high = interval(values)
    assert 0 <= low <= mean <= high <= 1 + 1e-12 and high > 0


@pytest.mark.parametrize("case", [case for case in CASES if case != HIDDEN])
@pytest.mark.parametrize("rule", RULES)
def test_coverage_is_at_least_ninety_percent(case, rule):
    cautious, _, seen_or_marked = coverage(CASES[case], RULES[rule], 200)
    assert min(cautious, seen_or_marked) >= 0.9


@pytest.mark.parametrize("case", ["independent bits, 0.05", "independent bits, 1e-4"])
def test_the_errors_seen_cover_the_rate_where_no_burst_hides(case):
    assert coverage(CASES[case], Controls(trials=30), 500)[1] >= 0.95


def test_a_score_has_students_interval_within_its_range():
    ious = (
        np.random.default_rng(0).beta(9, 22, 10),
        np.array([0.9, 0.99, 0.5]),
        np.ones(10),
        np.ones(1),
    )
    cautious, (_, low, high) = intervals(METRICS["iou"], [Moments.of(1 - x) for x in ious])
    assert (low[0], high[0]) == pytest.approx(tuple(ttest_1samp(ious[0], 0).confidence_interval()))
    assert cautious.high[0] > high[0] + 0.1
    assert (low >= 0).all() and (high <= 1).all() and (low < high).all()


def test_a_score_that_is_mostly_perfect_is_covered_as_a_rate_is():
    losses = 0.1 * (np.random.default_rng(0).random((1000, 100)) < 0.04)
    _, low, high = intervals(METRICS["iou"], list(map(Moments.of, losses)))[1]
    assert np.mean((low <= 0.996) & (high >= 0.996)) >= 0.95


@pytest.mark.parametrize("case", ["0.29 ± 0.08", "0.7 ± 0.08"])
@pytest.mark.parametrize("rooms", [5, 10, 50])
def test_a_scores_interval_is_neither_too_narrow_nor_too_wide(case, rooms):
    assert 0.93 <= score_coverage(SCORES[case], rooms, 1000)[1] <= 0.97


@pytest.mark.parametrize("case", SCORES)
def test_a_score_is_covered_too(case):
    cautious, _, seen_or_marked = score_coverage(SCORES[case], 20, 500)
    # A third of these experiments have no failed room, and only the cautious one allows for it.
    assert cautious >= 0.9 and seen_or_marked >= (0.8 if case == HIDDEN_ROOM else 0.9)


@given(
    st.lists(st.integers(0, 360), min_size=MIN_TRIALS_FOR_ORDINARY_INTERVAL, max_size=40).filter(
        any
    )
)
def test_the_errors_seen_lie_within_the_cautious_interval_and_above_none(errors):
    samples = [Moments.of(np.array(errors) / 720), Moments.of(np.zeros(len(errors)))]
    cautious, seen = intervals(METRICS["ber"], samples)
    assert (cautious.low <= seen.low).all() and (seen.high <= cautious.high + 1e-12).all()
    assert 0 < seen.high[1] <= seen.high[0] + 1e-12


@pytest.mark.parametrize(
    "metric", [m for m in METRICS.values() if m.best is not None], ids=lambda m: m.name
)
def test_flawless_trials_give_the_best_value_and_finite_ends(metric):
    for mean, low, high in intervals(metric, [Moments.of(np.zeros(30))]):
        assert mean == metric.best and 0 <= low <= mean <= high < np.inf


@pytest.mark.parametrize(("chance", "burst", "background"), [(0, 0, 0.05), (0.5, 0.1, 0.01)])
def test_intervals_are_not_needlessly_wide(chance, burst, background):
    rng = np.random.default_rng(0)
    found = [
        experiment(rng, (chance, burst, background), Controls(trials=200)) for _ in range(1000)
    ]
    means, lows, highs = intervals(METRICS["ber"], found)[0]
    assert np.mean(highs - lows) < 1.25 * 2 * 1.96 * means.std()


@pytest.mark.parametrize("chance", [0.01, 0.3])
def test_equal_solvers_are_rarely_told_apart(chance):
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(500):
        a, b = (rng.random((2, 100)) < chance) * rng.uniform(0, 0.5, (2, 100))
        _, low, high = difference_interval(Moments.of(a - b), np.array(0.5), max(a.sum(), b.sum()))
        verdicts.append(low > 0 or high < 0)
    assert np.mean(verdicts) <= 0.06
