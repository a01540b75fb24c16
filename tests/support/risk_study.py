"""How often the sequential test errs when it is looked at after every trial.

Prints the table of docs/paper.md: python tests/support/risk_study.py
"""

import numpy as np

from sweep.analysis.tables.text import markdown
from sweep.paper.claims import MARGINS, RISK
from sweep.stats.sequential import Outcome, compare_paired

BITS, MARGIN = 720, MARGINS["ber"]


def errors(rate, share=0.0, burst=0.0):
    """Independent bit errors at `rate`, but at `burst` in a `share` of the frames; and the mean."""

    def draw(rng, trials):
        return rng.binomial(BITS, np.where(rng.random(trials) < share, burst, rate)) / BITS

    return draw, (1 - share) * rate + share * burst


def at_the_margin(rate):
    """The higher rate that differs from `rate` by exactly the margin."""
    return (rate * (1 + MARGIN.relative / 2) + MARGIN.absolute) / (1 - MARGIN.relative / 2)


PAIRS = {
    "independent bits at 0.05, both": (errors(0.05), errors(0.05)),
    "1 frame in 5 at 0.1, both": (errors(0, 0.2, 0.1), errors(0, 0.2, 0.1)),
    "1 frame in 50 at 0.3, against bits at 6e-3": (errors(0, 0.02, 0.3), errors(6e-3)),
    "1 frame in 500 lost, against bits at 1e-3": (errors(0, 0.002, 0.5), errors(1e-3)),
    "bits at 0.01 and 1 frame in 100 at 0.41, against bits at 0.014": (
        errors(0.01, 0.01, 0.41),
        errors(0.014),
    ),
    "lost frames at exactly the margin, against no errors": (
        errors(0, at_the_margin(0) / 0.5, 0.5),
        errors(0),
    ),
    "1 frame in 1,000 at twice a lost frame, against bits at 1e-3": (
        errors(0, 0.001, 1.0),
        errors(1e-3),
    ),
}


def is_false(outcome, first, second):
    if outcome is Outcome.SAME:
        return max(first, second) >= at_the_margin(min(first, second)) - 1e-12
    return (second - first) * (1 if outcome is Outcome.BELOW else -1) <= 1e-12


def sequential_errs(values, means):
    """Whether any look gives a false finding. Evidence is kept, so two looks stand for all."""

    def look(trials):
        worst, weights = np.full(2, 0.5), np.array([1, -1])
        return compare_paired(values[:, :trials], weights, worst, MARGIN, RISK)

    last = look(None)
    if not last.settled:
        return False
    before = look(int(last.trials) - 1)  # a sign hides an earlier "same"
    return any(found.settled and is_false(found.outcome, *means) for found in (before, last))


def t_test_errs(values, means):
    """The same for a paired t-test, looked at from trial 30 on."""
    differences, n = values[0] - values[1], np.arange(1, values.shape[1] + 1)
    mean = differences.cumsum() / n
    error = np.sqrt(np.maximum((differences**2).cumsum() / n - mean**2, 0) / np.maximum(n - 1, 1))
    found = {Outcome.BELOW: mean < -1.96 * error, Outcome.ABOVE: mean > 1.96 * error}
    return any(shown[29:].any() and is_false(outcome, *means) for outcome, shown in found.items())


def risks(pair, experiments, trials, seed=2026):
    """The shares of experiments in which the sequential test, and the t-test, ever err."""
    rng, (draws, means) = np.random.default_rng(seed), zip(*pair, strict=True)
    samples = (np.array([draw(rng, trials) for draw in draws]) for _ in range(experiments))
    return np.mean([(sequential_errs(v, means), t_test_errs(v, means)) for v in samples], axis=0)


if __name__ == "__main__":
    rows = [
        [name, *(f"{100 * risk:.1f}" for risk in risks(pair, 1000, 5000))]
        for name, pair in PAIRS.items()
    ]
    print(markdown([["errors of the two solvers", "this test", "t-test"], *rows]))
