"""The per-trial values of one running job, by trial number."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from scenarios.errors import InputError
from scenarios.scenario import Scenario
from scenarios.worlds import World
from sweep.parameters.declared import Controls
from sweep.stats import roc
from sweep.stats.intervals import Interval, Moments, loss_intervals, metric_intervals
from sweep.stats.metrics import SECONDS, Extent, Limits, Metric, OwnMetrics, metrics_with, shown_in

# A tally starts with these, so that a million jobs that have no trials yet take little memory.
_NO_RATES = np.zeros((0, 0))
_NONE_DONE = np.zeros(0, bool)
# The lists of `solvers.detection` for one trial, or None if it has none.
TrialDetections = Mapping[str, Any] | None


def trial_rates(measures: Mapping[str, np.ndarray], own: OwnMetrics = ()) -> np.ndarray:
    """Turn the trials' columns into an array [trial, quantity]: the seconds, then each metric.

    What a trial lacks is NaN, and one that failed lacks the seconds too.
    """
    quantities = (SECONDS, *metrics_with(own).values())
    return np.array([quantity.of(measures) for quantity in quantities]).T


class _Selection(NamedTuple):
    """Which metrics a tally keeps. Jobs of one world share it."""

    metrics: dict[str, Metric]  # all of the sweep
    judged: list[str]  # those that decide when the job stops
    kept: list[str]  # in the order of a tally's columns, after the seconds
    columns: np.ndarray  # where the seconds and the kept metrics are in `trial_rates`


@cache
def _select(world: World, wanted: tuple[str, ...], own: OwnMetrics) -> _Selection:
    metrics = metrics_with(own)
    judged = [name for name in wanted if metrics[name].measured(world)]
    if not judged:
        raise InputError(metrics[wanted[0]].elsewhere)
    shown = [metric.name for metric in shown_in([world])]
    judges = [metrics[name].judge or name for name in judged]
    kept = list(dict.fromkeys(shown + judged + judges))
    quantities = [SECONDS.name, *metrics]
    columns = np.array([quantities.index(name) for name in (SECONDS.name, *kept)])
    return _Selection(metrics=metrics, judged=judged, kept=kept, columns=columns)


class Tally:
    """The values of the `metrics` that a job is judged by, and of those that its world shows.

    Where a method takes `trials`, it uses the first so many, and by default all. `false_alarm` is
    the rate at which `pd` is judged.
    """

    __slots__ = (
        "_detections",
        "_done",
        "_false_alarm",
        "_pooled",
        "_rates",
        "_selection",
        "complete",
        "count",
        "extent",
        "failed",
    )

    def __init__(
        self,
        extent: Extent,
        metrics: Sequence[str],
        own: OwnMetrics = (),
        false_alarm: float | None = None,
    ) -> None:
        self.extent = extent
        self.count = 0  # trials that are done, the failed ones too
        self.failed = 0
        self.complete = 0  # every trial below this is done
        self._selection = _select(extent.world, tuple(metrics), own)
        self._rates = _NO_RATES
        self._done = _NONE_DONE
        self._false_alarm = false_alarm
        self._detections: dict[int, TrialDetections] | None = None
        if any(self.metrics[name].pooled for name in self.judged):
            self._detections = {}
        # The latest values of the pooled metrics, after the number of trials that they are of.
        self._pooled: tuple[tuple[int, int], dict[str, np.ndarray]] | None = None

    @classmethod
    def of(cls, scenario: Scenario, controls: Controls) -> "Tally":
        return cls(Extent.of(scenario), controls.stop_on, false_alarm=controls.false_alarm)

    @property
    def metrics(self) -> dict[str, Metric]:
        """All metrics of the sweep."""
        return self._selection.metrics

    @property
    def judged(self) -> list[str]:
        """Those of the metrics it was given that its world has."""
        return self._selection.judged

    @property
    def shown(self) -> list[Metric]:
        return shown_in([self.extent.world])

    @property
    def needs_detections(self) -> bool:
        """Whether it is judged by a metric of the ROC, so that `add` must get `detections`."""
        return self._detections is not None

    def add(
        self,
        trials: np.ndarray | range,
        rates: np.ndarray,
        detections: Sequence[TrialDetections] | None = None,
    ) -> None:
        """Record these trials. `rates` are as `trial_rates` gives them."""
        rows: slice | np.ndarray
        if isinstance(trials, range):
            end = trials[-1] + 1
            rows = slice(trials[0], end)
        else:
            end = int(np.max(trials)) + 1
            rows = trials
        if end > len(self._done):
            self._grow(max(end, len(self._done) * 3 // 2))
        self._rates[rows] = rates.take(self._selection.columns, 1)
        self._done[rows] = True
        if self._detections is not None and detections is not None:
            self._detections.update(zip(map(int, trials), detections, strict=True))

        self.count += len(trials)
        self.failed += int(np.count_nonzero(np.isnan(rates[:, 0])))
        if self.count == self.complete + len(trials) == end:  # the usual case: there is no gap
            self.complete = end
        elif self.complete < len(self._done):
            rest = self._done[self.complete :]
            first_gap = int(rest.argmin())
            self.complete += len(rest) if rest[first_gap] else first_gap

    def _grow(self, size: int) -> None:
        rates = np.full((size, len(self._selection.columns)), np.nan)
        done = np.zeros(size, bool)
        held = len(self._done)
        if held:
            rates[:held] = self._rates
            done[:held] = self._done
        self._rates = rates
        self._done = done

    def missing(self, start: int, stop: int) -> list[int]:
        """List the trials from `start` to before `stop` that are not done."""
        done = self._done[start:stop]
        gaps = start + np.flatnonzero(~done)
        return [*gaps.tolist(), *range(start + len(done), stop)]

    def done_below(self, stop: int) -> int:
        """Count the trials before `stop` that are done."""
        return int(np.count_nonzero(self._done[:stop]))

    def losses(self, metric: str, trials: int | None = None) -> np.ndarray:
        """Return the loss of each trial that is done and did not fail. NaN: a trial lacks it."""
        if not self.count:
            return np.zeros(0)
        rates = self._rates[:trials]
        scored = ~np.isnan(rates[:, 0])
        if self.metrics[metric].pooled:
            values = self._pooled_values(scored)[metric]
        else:
            values = rates[:, 1 + self._selection.kept.index(metric)][scored]
        return self.metrics[metric].loss(values)

    def _pooled_values(self, scored: np.ndarray) -> dict[str, np.ndarray]:
        """Return the pseudo-values of the ROC's metrics, for the trials in the mask `scored`."""
        if self._detections is None or self._false_alarm is None:
            raise ValueError("This tally was not made to be judged by a ROC")
        key = (self.count, len(scored))
        if self._pooled is None or self._pooled[0] != key:
            frames = [self._detections.get(trial) for trial in np.flatnonzero(scored).tolist()]
            self._pooled = key, roc.trial_values(roc.Detections.of(frames), self._false_alarm)
        return self._pooled[1]

    def moments(self, metric: str, trials: int | None = None) -> Moments:
        return Moments.of(self.losses(metric, trials))

    def erroneous(self, metric: str, trials: int | None = None) -> int:
        """Count the trials with an error. For the MSE, those are the ones with a wrong voxel."""
        judge = self.metrics[metric].judge or metric
        losses = self.losses(judge, trials)
        limits = self.limits(judge)
        return int(np.count_nonzero(losses > (limits.floor if limits else 0)))

    def limits(self, metric: str) -> Limits | None:
        limits = self.metrics[metric].limits
        return limits(self.extent) if limits else None

    def interval(self, metric: str, trials: int | None = None, seen: bool = False) -> Interval:
        """Return the mean with its cautious interval, or if `seen`, with its ordinary one."""
        moments = self.moments(metric, trials)
        intervals = metric_intervals(self.metrics[metric], moments, self.limits(metric))
        return intervals[-1] if seen else intervals[0]

    def loss_interval(self, metric: str, trials: int | None = None) -> Interval:
        """Return the mean loss with its cautious interval."""
        cautious, _ = loss_intervals(self.moments(metric, trials), self.limits(metric))
        return cautious

    def lacks(self, metric: str) -> bool:
        """Whether a trial that did not fail has no value of it, and more trials would not help."""
        if self.metrics[metric].pooled:
            metric = "auc"  # pd is also NaN while the trials are too few for its false-alarm rate
        return bool(np.isnan(self.losses(metric)).any())

    def text(self, metric: str) -> str:
        """Format its mean so far."""
        declared = self.metrics[metric]
        losses = self.losses(metric)
        return declared.text(float(declared.loss(losses.mean())) if len(losses) else None)
