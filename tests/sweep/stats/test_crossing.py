import numpy as np
import pytest

from sweep.stats.crossing import search
from sweep.stats.intervals import Moments, rate_interval


def run(rate, target, seed=0, most=2000):
    """Frames of 200 bits whose quality varies, and stays with the trial along the axis."""
    rng = np.random.default_rng(seed)
    quality, luck = rng.exponential(1, (most, 1)), rng.random((most, 200))
    asking, answer = search(50, target, 30, most), None
    try:
        while True:
            index, trials = asking.send(answer)
            values = (luck[:trials] < rate(index) * quality[:trials]).mean(1)
            answer = rate_interval(Moments.of(values), np.array(0.5))
    except StopIteration as stop:
        return stop.value


@pytest.mark.parametrize("falling", [True, False])
def test_the_interval_holds_the_true_crossing(falling):
    sign, truth = (1 if falling else -1), 23.4
    found = [
        run(lambda i: min(0.01 * 10 ** (sign * (truth - i) / 12), 0.2), 0.01, s, 500)
        for s in range(60)
    ]
    assert {crossing.outcome for crossing in found} == {"crossed"}
    assert np.mean([c.low <= truth <= c.high for c in found]) >= 0.9
    assert np.mean([c.position for c in found]) == pytest.approx(truth, abs=0.3)


@pytest.mark.parametrize(
    ("rate", "outcome"),
    [
        (lambda i: 0.02 + 0.2 * 10 ** (-i / 5), "error floor"),
        (
            lambda i: 0.2 * 10 ** (-i / 100) if i < 30 else 0.1 * 10 ** ((30 - i) / 30),
            "out of range",
        ),
        (lambda i: 1e-4, "always met"),
    ],
)
def test_it_says_why_there_is_no_crossing(rate, outcome):
    assert run(rate, 0.005).outcome == outcome


def test_no_errors_in_few_trials_do_not_meet_a_low_target():
    assert run(lambda i: 0.1 * (i < 20), 1e-6, most=100).outcome == "undecided"
