"""Where a noisy, monotonic error rate crosses a target, on a lattice of axis values.

A search is a generator. It yields (lattice index, trials) and is sent the interval of the rate
over that many first trials there, so its path depends on nothing but the trials themselves.
"""

import math
from collections.abc import Generator
from typing import NamedTuple, TypeVar

from sweep.stats.intervals import Interval

Result = TypeVar("Result")
# A part of a search, which asks for rates and ends with a result.
Asking = Generator[tuple[int, int], Interval, Result]


class Crossing(NamedTuple):
    """The result of a search."""

    outcome: str  # crossed, always met, out of range, error floor, or undecided
    trials: int  # at each of the points that decided it
    position: float | None = None  # in lattice steps
    low: int | None = None  # None: the interval reaches beyond the range
    high: int | None = None


def search(last: int, target: float, fewest: int, most: int) -> Asking[Crossing]:
    """Search the indices 0 to `last`, doubling the trials from `fewest` to at most `most`."""
    trials = min(fewest, most)
    # First find out whether the rate crosses the target between the two ends at all.
    while True:
        at_first = yield 0, trials
        at_last = yield last, trials
        line = _Line(last, target, falling=bool(at_first.mean >= at_last.mean))
        worst, best = (at_first, at_last) if line.falling else (at_last, at_first)
        if best.mean <= target < worst.mean:
            return (yield from line.narrow_down(trials, most))
        if worst.high <= target:
            return Crossing("always met", trials)
        if best.low > target:
            inner = yield from line.rate(last - last // 4, trials)
            # A floor: the rate has fallen, but not even halved over the last quarter of the range.
            is_floor = 0 < inner.mean / 2 < best.mean < worst.mean / 2
            return Crossing("error floor" if is_floor else "out of range", trials)
        if trials == most:
            return Crossing("undecided", trials)
        trials = min(2 * trials, most)


class _Line(NamedTuple):
    """The lattice, in *steps* that are counted from the end with the higher rate."""

    last: int
    target: float
    falling: bool  # whether the rate falls as the index grows, so that steps are indices

    def to_index(self, step: int | None) -> int | None:
        """Turn a step into an index of the lattice."""
        if step is None or self.falling:
            return step
        return self.last - step

    def rate(self, step: int, trials: int) -> Asking[Interval]:
        """Ask for the rate at a step."""
        index = step if self.falling else self.last - step
        return (yield index, trials)

    def narrow_down(self, trials: int, most: int) -> Asking[Crossing]:
        """Double the trials until the steps beside the crossing are surely on either side."""
        guess = None
        while True:
            position = yield from self.locate(guess, trials)
            guess = round(position)
            # Once there can be no more trials, the two steps may lie further apart instead.
            reach = self.last if trials == most else 1
            above = yield from self.first_sure(guess, -1, reach, trials)
            below = yield from self.first_sure(guess, +1, reach, trials)
            is_bracketed = above is not None and below is not None
            if is_bracketed or trials == most:
                break
            trials = min(2 * trials, most)

        outcome = "crossed" if is_bracketed else "undecided"
        if self.falling:
            return Crossing(outcome, trials, position, low=above, high=below)
        position = self.last - position
        return Crossing(
            outcome, trials, position, low=self.to_index(below), high=self.to_index(above)
        )

    def locate(self, guess: int | None, trials: int) -> Asking[float]:
        """Find where the mean rates cross: stride out from `guess`, bisect, and interpolate."""
        before, after = 0, self.last
        step = guess
        stride = 1
        while after - before > 1:
            if step is None or not before < step < after:
                step = (before + after) // 2
                stride = self.last  # which leaves the bracket, so that the bisection goes on
            rate = yield from self.rate(step, trials)
            if rate.mean > self.target:
                before = step
                step += stride
            else:
                after = step
                step -= stride
            stride *= 2

        rate_before = yield from self.rate(before, trials)
        rate_after = yield from self.rate(after, trials)
        higher, lower = float(rate_before.mean), float(rate_after.mean)
        if not lower <= self.target < higher:
            return before if higher <= self.target else after
        if lower <= 0:
            return before + (higher - self.target) / (higher - lower)
        return before + math.log(higher / self.target) / math.log(higher / lower)

    def first_sure(self, centre: int, side: int, reach: int, trials: int) -> Asking[int | None]:
        """Find a step on one `side` of `centre` whose whole interval excludes the target.

        It looks at most `reach` steps away, and returns None if there is none.
        """
        distance = 1
        while True:
            step = min(max(centre + side * distance, 0), self.last)
            rate = yield from self.rate(step, trials)
            if side > 0 and rate.high <= self.target:
                return step
            if side < 0 and rate.low > self.target:
                return step
            if distance >= reach or step in (0, self.last):
                return None
            distance += max(distance // 2, 1)
