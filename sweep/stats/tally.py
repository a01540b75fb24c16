"""The per-trial values of one job, by trial number."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from scenarios.errors import InputError
from scenarios.scenario import Scenario
from scenarios.worlds import World
from sweep.parameters.declared import Controls
from sweep.stats.intervals import Interval, Moments, loss_intervals, metric_intervals
from sweep.stats.metrics import SECONDS, Extent, Limits, Metric, OwnMetrics, metrics_with, shown_in

_NO_RATES, _NONE_DONE = np.zeros((0, 0)), np.zeros(0, bool)


def trial_rates(measures: Mapping[str, np.ndarray], own: OwnMetrics = ()) -> np.ndarray:
    """[trial, quantity], from the trials' columns: the seconds, then each metric.

    What a trial lacks is NaN, and one that failed lacks the seconds too.
    """
    metrics = (SECONDS, *metrics_with(own).values())
    return np.array([metric.of(measures) for metric in metrics]).T


class _Kept(NamedTuple):
    metrics: dict[str, Metric]  # all of the sweep
    judged: list[str]
    names: list[str]  # after the seconds
    columns: np.ndarray  # the places of both in `trial_rates`


@cache
def _kept(world: World, wanted: tuple[str, ...], own: OwnMetrics) -> _Kept:
    metrics = metrics_with(own)
    judged = [name for name in wanted if metrics[name].measured(world)]
    if not judged:
        raise InputError(metrics[wanted[0]].elsewhere)
    judges = (metrics[name].judge or name for name in judged)
    names = list(dict.fromkeys([*(metric.name for metric in shown_in([world])), *judged, *judges]))
    return _Kept(metrics, judged, names, np.array([-1, *map(list(metrics).index, names)]) + 1)


class Tally:
    """It keeps the `metrics` that it is judged by and those that its world shows, and no others."""

    __slots__ = ("_done", "_kept", "_rates", "complete", "count", "extent", "failed")

    def __init__(self, extent: Extent, metrics: Sequence[str], own: OwnMetrics = ()) -> None:
        self.extent, self._kept = extent, _kept(extent.world, tuple(metrics), own)
        self._rates, self._done = _NO_RATES, _NONE_DONE
        self.count = self.failed = 0
        self.complete = 0  # every trial below this is done

    @classmethod
    def of(cls, scenario: Scenario, controls: Controls) -> "Tally":
        return cls(Extent.of(scenario), controls.stop_on)

    @property
    def metrics(self) -> dict[str, Metric]:
        return self._kept.metrics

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
        rates, done = np.empty((size, len(self._kept.columns))), np.zeros(size, bool)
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
        return self.metrics[metric].loss(
            rates[:, 1 + self._kept.names.index(metric)][~np.isnan(rates[:, 0])]
        )

    def moments(self, metric: str, trials: int | None = None) -> Moments:
        return Moments.of(self.losses(metric, trials))

    def erroneous(self, metric: str, trials: int | None = None) -> int:
        """Trials with an error; for the MSE, those with a wrong voxel."""
        return int(np.count_nonzero(self.losses(self.metrics[metric].judge or metric, trials) > 0))

    def limits(self, metric: str) -> Limits | None:
        limits = self.metrics[metric].limits
        return limits(self.extent) if limits else None

    def interval(self, metric: str, trials: int | None = None, seen: bool = False) -> Interval:
        moments = self.moments(metric, trials)
        return metric_intervals(self.metrics[metric], moments, self.limits(metric))[-seen]

    def loss_interval(self, metric: str, trials: int | None = None) -> Interval:
        """The cautious one."""
        return loss_intervals(self.moments(metric, trials), self.limits(metric))[0]

    def lacks(self, metric: str) -> bool:
        """Whether a trial that did not fail has no value of it."""
        return bool(np.isnan(self.losses(metric)).any())

    def text(self, metric: str) -> str:
        """Its mean so far."""
        declared, losses = self.metrics[metric], self.losses(metric)
        return declared.text(float(declared.loss(losses.mean())) if len(losses) else None)
