"""When a job has had enough trials."""

import math

from sweep.parameters.declared import Controls
from sweep.stats.tally import Tally

GROWTH = 1.25


def most_trials(controls: Controls) -> int:
    return controls.trials or controls.max_trials


def next_checkpoint(controls: Controls, after: int) -> int:
    """The next count at which to decide. A larger `max_trials` keeps the same ones."""
    if not has_target(controls):
        return most_trials(controls)
    return min(max(controls.min_trials, math.ceil(after * GROWTH)), controls.max_trials)


def stop_reason(controls: Controls, tally: Tally, trials: int) -> str | None:
    """The rule that the first `trials` meet, if any. Of several metrics' rules, the weakest."""
    if has_target(controls):
        met = [_met(controls, tally, metric, trials) for metric in tally.judged]
        if all(met):
            return next(r for r in ("error_floor", "target_width", "target_errors") if r in met)
    return "max_trials" if trials >= most_trials(controls) else None


def has_target(controls: Controls) -> bool:
    targets = controls.target_errors, controls.target_width, controls.error_floor
    return not controls.trials and any(targets)


def _met(controls: Controls, tally: Tally, metric: str, trials: int) -> str | None:
    if controls.target_errors and tally.erroneous(metric, trials) >= controls.target_errors:
        return "target_errors"
    if not (controls.target_width or controls.error_floor):
        return None
    mean, low, high = tally.interval(metric, trials)
    if controls.target_width and high - low <= controls.target_width * abs(mean):
        return "target_width"
    worst = tally.loss_interval(metric, trials).high
    return "error_floor" if controls.error_floor and worst < controls.error_floor else None


def expected_trials(controls: Controls, tally: Tally) -> int:
    """A rough forecast of where the job will stop, for the time estimate alone."""
    if not has_target(controls):
        return most_trials(controls)
    needs = (_forecast(controls, tally, metric) for metric in tally.judged)
    return math.ceil(min(max(needs), controls.max_trials))


def _forecast(controls: Controls, tally: Tally, metric: str) -> float:
    trials, total, squares, *_ = map(float, tally.moments(metric))
    options = [math.inf if trials else 0]
    if controls.target_errors:
        options.append(trials * controls.target_errors / max(tally.erroneous(metric), 0.5))
    if controls.target_width and trials and (mean := tally.metrics[metric].loss(total / trials)):
        variance = squares / trials - (total / trials) ** 2
        options.append(variance * (4 / controls.target_width / mean) ** 2)
    if (
        controls.error_floor
        and total < controls.error_floor * trials
        and (limits := tally.limits(metric))
    ):
        options.append(4 * limits.lost / controls.error_floor)
    return min(options)
