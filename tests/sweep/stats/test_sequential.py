import math

import numpy as np
from risk_study import MARGIN, PAIRS, errors, risks

from sweep.stats.sequential import Outcome, compare_paired, compare_ratio, trials_to_show


def compare(first, second):
    return compare_paired(
        np.array([first, second]), np.array([1, -1]), np.full(2, 0.5), MARGIN, 0.05
    )


def test_the_risk_is_kept_over_every_course_of_a_fair_game():
    """Exactly: a gain of 1/3 with probability 3/4, or else a loss of 1."""
    risk = 0.0
    for course in range(2**10):
        lost = np.array([course >> trial & 1 for trial in range(10)], bool)
        if trials_to_show(np.where(lost, -1, 1 / 3), 1, 0.4) <= 10:
            risk += np.where(lost, 0.25, 0.75).prod()
    assert 0.1 < risk <= 0.4


def test_repeated_looks_at_bursty_errors_keep_the_risk_where_a_t_test_does_not():
    sequential, t_test = risks(
        PAIRS["1 frame in 50 at 0.3, against bits at 6e-3"], experiments=150, trials=800
    )
    assert sequential <= 0.05 and t_test > 0.4


def test_clean_frames_are_the_same_only_once_lost_ones_are_excluded():
    found = compare(np.zeros(100), np.zeros(100))
    assert (found.outcome, found.settled) == (Outcome.SAME, False)
    # No valid test can do with fewer: frames lost at the margin's rate would too often stay unseen.
    fewest = math.log(0.025) / math.log(1 - MARGIN.absolute / 0.5)
    shown = compare(np.zeros(5000), np.zeros(5000))
    assert shown.settled and fewest < shown.trials <= found.trials < 1.3 * fewest


def test_a_real_difference_is_found_about_when_forecast():
    rng = np.random.default_rng(0)
    better, worse = errors(0.01)[0](rng, 2000), errors(0.01, 0.1, 0.1)[0](rng, 2000)
    early, late = compare(better[:100], worse[:100]), compare(better, worse)
    assert (early.outcome, early.settled) == (Outcome.BELOW, False)
    assert (late.outcome, late.settled) == (Outcome.BELOW, True)
    assert 0.5 < early.trials / late.trials < 2
    assert compare(worse, better) == late._replace(outcome=Outcome.ABOVE)
    assert compare(better[: int(late.trials)], worse[: int(late.trials)]) == late


def test_a_sign_comes_before_the_margin():
    assert compare(np.full(200, 0.200), np.full(200, 0.205))[:2] == (Outcome.SAME, True)
    assert compare(np.full(900, 0.200), np.full(900, 0.205))[:2] == (Outcome.BELOW, True)


def test_similar_rates_are_within_the_ratio_in_both_directions():
    def found(first, second):
        values = np.array([first, second])[:, None].repeat(600, 1)
        return compare_ratio(values, np.full(2, 0.5), 1.25, 0.05)[:2]

    assert found(0.2, 0.22) == found(0.22, 0.2) == (Outcome.BELOW, True)
    assert found(0.1, 0.2) == found(0.2, 0.1) == (Outcome.ABOVE, True)
    assert not found(0.2, 0.25)[1] and not found(0.0, 0.0)[1]


def test_a_loss_beyond_the_worst_is_no_gain():
    assert trials_to_show(np.array([-3.0, -3.0] * 10), 1, 0.025) == math.inf
