"""The metrics that a sweep asks for: in `score`, or to stop, search or tune by."""

from scenarios.errors import InputError, unknown
from sweep.parameters.declared import fold
from sweep.spec.jobs import expand
from sweep.spec.spec import Spec
from sweep.stats.metrics import METRICS, Metric, metrics_with


def optional_metrics() -> list[str]:
    """Return the built-in metrics that trials compute only on request."""
    return [name for name, metric in METRICS.items() if metric.optional]


def ask_for_metric(spec: Spec, name: str) -> None:
    """Have the sweep compute a built-in metric, if it would not do so unasked."""
    if name in optional_metrics() and name not in spec.scores:
        spec.scores += (name,)


def judging_metric(spec: Spec, name: str) -> Metric:
    """Return the metric by which a search or a rule judges, and have the sweep compute it."""
    metrics = metrics_with(spec.own_metrics)
    by_folded_name = {fold(other): metric for other, metric in metrics.items()}
    metric = metrics.get(name.strip()) or by_folded_name.get(fold(name))
    if metric is None:
        raise unknown("metric", name.strip(), metrics)
    if metric.name not in dict(spec.own_metrics):
        if {option.lower() for option in spec.options} & set(metric.columns):
            raise InputError(f"{metric.name} is an option of a solver here. Rename the option.")
        ask_for_metric(spec, metric.name)
    return metric


def refuse_unmeasured(spec: Spec, metric: Metric) -> None:
    """Refuse a search by a metric that one of the sweep's jobs will not have."""
    for job in expand(spec):
        scenario, _ = job.parts()
        reason = metric.refusal(scenario, spec.scores)
        if reason:
            raise InputError(reason)
