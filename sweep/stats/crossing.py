"""Where a noisy, monotonic error rate crosses a target, on a lattice of axis values.

A search is a generator. It yields (lattice index, trials) and is sent the interval of the rate
over that many first trials there, so its path depends on nothing but the trials themselves.
"""

import math
from collections.abc import Generator
from typing import NamedTuple, TypeVar

from sweep.stats.intervals import Interval

Result = TypeVar("Result")
Asking = Generator[tuple[int, int], Interval, Result]


class Crossing(NamedTuple):
    outcome: str  # crossed, always met, out of range, error floor, or undecided
    trials: int  # at each of the points that decided it
    position: float | None = None  # in lattice steps
    low: int | None = None  # None: the interval reaches beyond the range
    high: int | None = None


def search(last: int, target: float, fewest: int, most: int) -> Asking[Crossing]:
    """Over the indices 0 to `last`, doubling the trials from `fewest` to at most `most`."""
    trials = min(fewest, most)
    while True:
        ends = [(yield 0, trials), (yield last, trials)]
        falling = bool(ends[0].mean >= ends[1].mean)
        worst, best = ends if falling else ends[::-1]
        if best.mean <= target < worst.mean:
            break
        if worst.high <= target:
            return Crossing("always met", trials)
        if best.low > target:
            inner = yield (last - last // 4 if falling else last // 4), trials
            # Over the last quarter of the range, the rate has not even halved.
            flat = 0 < inner.mean / 2 < best.mean < worst.mean / 2
            return Crossing("error floor" if flat else "out of range", trials)
        if trials == most:
            return Crossing("undecided", trials)
        trials = min(2 * trials, most)

    line, guess = _Line(last, target, falling), None
    while True:
        position = yield from line.locate(guess, trials)
        guess = round(position)
        reach = last if trials == most else 1
        low = yield from line.first_sure(guess, -1, reach, trials)
        high = yield from line.first_sure(guess, +1, reach, trials)
        if trials == most or None not in (low, high):
            if not falling:
                position, (low, high) = last - position, (line.on_axis(high), line.on_axis(low))
            outcome = "undecided" if None in (low, high) else "crossed"
            return Crossing(outcome, trials, position, low, high)
        trials = min(2 * trials, most)


class _Line(NamedTuple):
    """The lattice, counted from the end with the higher rate."""

    last: int
    target: float
    falling: bool

    def on_axis(self, step: int | None) -> int | None:
        return step if self.falling or step is None else self.last - step

    def rate(self, step: int, trials: int) -> Asking[Interval]:
        return (yield step if self.falling else self.last - step, trials)

    def locate(self, guess: int | None, trials: int) -> Asking[float]:
        """Where the point estimates cross: stride out from `guess`, bisect, interpolate."""
        before, after = 0, self.last
        step, stride = guess, 1
        while after - before > 1:
            if step is None or not before < step < after:
                step, stride = (before + after) // 2, self.last
            if (yield from self.rate(step, trials)).mean > self.target:
                before, step = step, step + stride
            else:
                after, step = step, step - stride
            stride *= 2
        above = float((yield from self.rate(before, trials)).mean)
        below = float((yield from self.rate(after, trials)).mean)
        if not below <= self.target < above:
            return before if above <= self.target else after
        if below <= 0:
            return before + (above - self.target) / (above - below)
        return before + math.log(above / self.target) / math.log(above / below)

    def first_sure(self, centre: int, side: int, reach: int, trials: int) -> Asking[int | None]:
        """A near step beside `centre` whose whole interval is on that `side` of the target."""
        distance = 1
        while True:
            step = min(max(centre + side * distance, 0), self.last)
            rate = yield from self.rate(step, trials)
            if rate.high <= self.target if side > 0 else rate.low > self.target:
                return step
            if distance >= reach or step in (0, self.last):
                return None
            distance += max(distance // 2, 1)
