"""The per-trial values of one job, by trial number."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from scenarios.errors import InputError
from scenarios.scenario import Scenario
from scenarios.worlds import World
from sweep.parameters.declared import Controls
from sweep.stats.intervals import Interval, Moments, metric_intervals
from sweep.stats.metrics import METRICS, Extent, Metric, shown_in

_NO_RATES, _NONE_DONE = np.zeros((0, 0)), np.zeros(0, bool)


def trial_rates(measures: Mapping[str, np.ndarray]) -> np.ndarray:
    """[trial, metric], from the trials' columns. A failed trial has NaN."""
    return np.array([metric.of(measures) for metric in METRICS.values()]).T


class _Kept(NamedTuple):
    judged: list[str]
    names: list[str]  # the first is measured in every trial that did not fail
    columns: np.ndarray  # their places in METRICS


@cache
def _kept(world: World, metrics: tuple[str, ...]) -> _Kept:
    judged = [name for name in metrics if METRICS[name].measured(world)]
    if not judged:
        raise InputError(METRICS[metrics[0]].elsewhere)
    judges = (METRICS[name].judge or name for name in judged)
    names = list(dict.fromkeys([*(metric.name for metric in shown_in([world])), *judged, *judges]))
    return _Kept(judged, names, np.array([list(METRICS).index(name) for name in names]))


class Tally:
    """It keeps the `metrics` that it is judged by and those that its world shows, and no others."""

    __slots__ = ("_done", "_kept", "_rates", "complete", "count", "extent", "failed")

    def __init__(self, extent: Extent, metrics: Sequence[str]) -> None:
        self.extent, self._kept = extent, _kept(extent.world, tuple(metrics))
        self._rates, self._done = _NO_RATES, _NONE_DONE
        self.count = self.failed = 0
        self.complete = 0  # every trial below this is done

    @classmethod
    def of(cls, scenario: Scenario, controls: Controls) -> "Tally":
        return cls(Extent.of(scenario), controls.stop_on)

    @property
    def judged(self) -> list[str]:
        """Those of its metrics that its world has."""
        return self._kept.judged

    @property
    def shown(self) -> list[Metric]:
        return shown_in([self.extent.world])

    def add(self, trials: np.ndarray | range, rates: np.ndarray) -> None:
        """`rates` are as `trial_rates` gives them."""
        run = isinstance(trials, range)
        needed = trials[-1] + 1 if run else int(np.max(trials)) + 1
        if needed > len(self._done):
            self._grow(max(needed, len(self._done) * 3 // 2))
        where = slice(trials[0], needed) if run else trials
        self._rates[where], self._done[where] = rates.take(self._kept.columns, 1), True
        self.count += len(trials)
        self.failed += int(np.count_nonzero(np.isnan(rates[:, 0])))
        if self.count == self.complete + len(trials) == needed:
            self.complete = needed
        else:
            rest = self._done[self.complete :]
            first = int(rest.argmin()) if len(rest) else 0
            self.complete += len(rest) if rest[first : first + 1].all() else first

    def _grow(self, size: int) -> None:
        rates, done = np.empty((size, len(self._kept.names))), np.zeros(size, bool)
        if held := len(self._done):
            rates[:held], done[:held] = self._rates, self._done
        rates[held:] = np.nan
        self._rates, self._done = rates, done

    def missing(self, start: int, stop: int) -> list[int]:
        done = self._done[start:stop]
        return [*(start + np.flatnonzero(~done)).tolist(), *range(start + len(done), stop)]

    def done_below(self, stop: int) -> int:
        return int(np.count_nonzero(self._done[:stop]))

    def losses(self, metric: str, trials: int | None = None) -> np.ndarray:
        """Of the first `trials`, or all, without those that failed. NaN: a trial lacks it."""
        if not self.count:
            return np.zeros(0)
        rates = self._rates[:trials]
        return METRICS[metric].loss(
            rates[:, self._kept.names.index(metric)][~np.isnan(rates[:, 0])]
        )

    def moments(self, metric: str, trials: int | None = None) -> Moments:
        return Moments.of(self.losses(metric, trials))

    def erroneous(self, metric: str, trials: int | None = None) -> int:
        """Trials with an error; for the MSE, those with a wrong voxel."""
        return int(np.count_nonzero(self.losses(METRICS[metric].judge or metric, trials) > 0))

    def interval(self, metric: str, trials: int | None = None, seen: bool = False) -> Interval:
        declared = METRICS[metric]
        limits = declared.limits(self.extent)
        return metric_intervals(declared, self.moments(metric, trials), limits)[seen]

    def text(self, metric: str) -> str:
        """Its mean so far."""
        declared, losses = METRICS[metric], self.losses(metric)
        return declared.text(float(declared.loss(losses.mean())) if len(losses) else None)
