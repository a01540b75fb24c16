"""Successive halving: candidates run on common frames, and each round drops the worse half.

Every round spends an equal share of the budget, so the survivors get ever more trials. A decision
uses exactly the trials that its round asked for, and so depends neither on the number of CPUs nor
on what a run folder holds already. Nothing here runs a trial.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sweep.tuning.space import (
    Dimension,
    Settings,
    all_combinations,
    count_combinations,
    sobol_points,
)

# There are as many candidates as can have this many trials in the first round.
USUAL_FIRST_TRIALS = 4
MIN_CANDIDATES = 4
MAX_CANDIDATES = 1024  # a larger budget goes into more trials for each
MAX_FULL_LIST = 64  # all combinations of lists are tried up to this many, even on fewer trials
MIN_BUDGET = 16


@dataclass(eq=False)
class Candidate:
    """One setting of the tuned names, and how it has done so far."""

    settings: Settings
    untuned: bool = False  # whether these are the solver's settings without tuning
    trials: int = 0
    failed: int = 0  # of those trials
    loss: float = math.inf  # the mean over the others; lower is better
    history: dict[int, float] = field(default_factory=dict)  # `loss` after each round, by `trials`

    def record(self, trials: int, losses: np.ndarray) -> None:
        """Take the result of its first `trials`, of which those without a loss have failed."""
        self.trials = trials
        self.failed = trials - len(losses)
        self.loss = float(losses.mean()) if len(losses) else math.inf
        self.history[trials] = self.loss

    @property
    def rank(self) -> tuple[int, float]:
        """Failures count first: a mean that leaves out the hard frames would flatter."""
        return self.failed, self.loss


def propose(
    space: Sequence[Dimension], untuned: Settings, budget: int, min_trials: int = 1
) -> list[Candidate]:
    """Return the candidates for a race of `budget` trials, in which each needs `min_trials`.

    The untuned settings come first if they lie in the space, so that they win a tie.
    """
    count = _affordable_candidates(budget, max(min_trials, USUAL_FIRST_TRIALS))
    if count_combinations(space) <= max(count, min(MAX_FULL_LIST, budget // (2 * min_trials))):
        proposals = all_combinations(space)
    else:
        proposals = sobol_points(space, count)
    if all(dimension.contains(untuned[dimension.name]) for dimension in space):
        proposals.insert(0, untuned)
    distinct = {tuple(settings.values()): settings for settings in proposals}
    return [Candidate(settings, untuned=settings == untuned) for settings in distinct.values()]


def smallest_budget(min_trials: int) -> int:
    """Return the budget for `min_trials` of the fewest candidates and of the untuned one."""
    return max(MIN_BUDGET, (MIN_CANDIDATES + 1) * min_trials)


def _affordable_candidates(budget: int, first_trials: int) -> int:
    """Return a power of two. A race of 2**n candidates has n rounds."""
    count = MIN_CANDIDATES
    while count < MAX_CANDIDATES:
        doubled = 2 * count
        if doubled * first_trials * math.log2(doubled) > budget:
            break
        count = doubled
    return count


class Race:
    """The caller alternates: `next_round`, `record` for each of the `survivors`, `end_round`."""

    def __init__(self, candidates: Sequence[Candidate], budget: int, min_trials: int = 1) -> None:
        self.candidates = list(candidates)
        self.survivors = list(candidates)  # after a round, the best first
        self._budget = budget
        self._min_trials = min_trials
        self._rounds_left = max(round(math.log2(len(candidates))), 1)

    @property
    def winner(self) -> Candidate:
        return self.survivors[0]

    @property
    def spent(self) -> int:
        return sum(candidate.trials for candidate in self.candidates)

    def left_after(self, trials: int) -> int:
        """Return the budget that will be left once each survivor has had `trials`."""
        in_round = sum(trials - candidate.trials for candidate in self.survivors)
        return self._budget - self.spent - in_round

    def next_round(self) -> int | None:
        """Return how many trials in all each survivor is to have next, or None at the end."""
        affordable = (self._budget - self.spent) // len(self.survivors)
        if self._rounds_left == 0 or affordable == 0:
            return None
        share = max(affordable // self._rounds_left, 1)
        return max(self.winner.trials + share, self._min_trials)

    def end_round(self) -> None:
        """Drop the worse candidates. Any that tie with the last to be kept are kept too.

        Ties are common while errors are rare, and to break them would be to choose by chance.
        """
        self._rounds_left -= 1
        ranked = sorted(self.survivors, key=lambda one: (one.rank, not one.untuned))
        places = min(2**self._rounds_left, len(ranked))
        cut = ranked[places - 1].rank
        self.survivors = [candidate for candidate in ranked if candidate.rank <= cut]
