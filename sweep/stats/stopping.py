"""When a job has had enough trials."""

import math

from sweep.parameters.declared import Controls
from sweep.stats.tally import Tally

# The rules are checked each time that the number of trials has grown by this factor.
CHECKPOINT_GROWTH = 1.25
# If a job's metrics meet different rules, the first of these is given as its reason to stop.
RULES_WEAKEST_FIRST = ("error_floor", "target_width", "target_errors")
# A 95 % interval is about this many standard errors wide.
WIDTH_IN_STANDARD_ERRORS = 4
# After n trials without an error, a cautious interval ends near this many lost frames in n.
LOST_FRAMES_NOT_RULED_OUT = 4


def most_trials(controls: Controls) -> int:
    """Return the number of trials at which a job stops in any case."""
    return controls.trials or controls.max_trials


def has_target(controls: Controls) -> bool:
    """Whether a stopping rule, and not a fixed number of trials, ends the jobs."""
    targets = (controls.target_errors, controls.target_width, controls.error_floor)
    return not controls.trials and any(targets)


def next_checkpoint(controls: Controls, after: int) -> int:
    """Return the next number of trials at which to decide. A larger `max_trials` keeps the same."""
    if not has_target(controls):
        return most_trials(controls)
    grown = math.ceil(after * CHECKPOINT_GROWTH)
    return min(max(controls.min_trials, grown), controls.max_trials)


def stop_reason(controls: Controls, tally: Tally, trials: int) -> str | None:
    """Name the rule that the job's first `trials` meet for every judged metric, if any."""
    if has_target(controls):
        met = [_rule_met(controls, tally, metric, trials) for metric in tally.judged]
        if all(met):
            return next(rule for rule in RULES_WEAKEST_FIRST if rule in met)
    if trials >= most_trials(controls):
        return "max_trials"
    return None


def _rule_met(controls: Controls, tally: Tally, metric: str, trials: int) -> str | None:
    if controls.target_errors and tally.erroneous(metric, trials) >= controls.target_errors:
        return "target_errors"
    if controls.target_width:
        mean, low, high = tally.interval(metric, trials)
        if high - low <= controls.target_width * abs(mean):
            return "target_width"
    if controls.error_floor and tally.loss_interval(metric, trials).high < controls.error_floor:
        return "error_floor"
    return None


def expected_trials(controls: Controls, tally: Tally) -> int:
    """Forecast roughly where the job will stop, for the time estimate alone."""
    if not has_target(controls):
        return most_trials(controls)
    needed = max(_forecast(controls, tally, metric) for metric in tally.judged)
    return math.ceil(min(needed, controls.max_trials))


def _forecast(controls: Controls, tally: Tally, metric: str) -> float:
    """Return the trials after which one metric would meet a rule, if it went on as so far."""
    moments = tally.moments(metric)
    trials = int(moments.trials)
    if trials == 0:
        return 0
    mean_loss = float(moments.total) / trials
    mean = tally.metrics[metric].loss(mean_loss)
    limits = tally.limits(metric)

    forecasts = [math.inf]
    if controls.target_errors:
        forecasts.append(trials * controls.target_errors / max(tally.erroneous(metric), 0.5))
    if controls.target_width and abs(mean) > 0:
        variance = float(moments.squares) / trials - mean_loss**2
        forecasts.append(variance * (WIDTH_IN_STANDARD_ERRORS / controls.target_width / mean) ** 2)
    if controls.error_floor and limits and mean_loss < controls.error_floor:
        forecasts.append(LOST_FRAMES_NOT_RULED_OUT * limits.lost / controls.error_floor)
    return min(forecasts)
