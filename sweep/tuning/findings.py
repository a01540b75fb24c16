"""What a search found: the table of its candidates, and the notes that its winners deserve."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa

from sweep.messages import value_text, values_text
from sweep.spec.spec import Spec
from sweep.stats.metrics import Metric
from sweep.storage.columns import TYPES
from sweep.tuning.race import Candidate
from sweep.tuning.search import Search, tuned_job, tuned_name
from sweep.tuning.space import Dimension, count_combinations

MAX_LISTED = 4  # searches that one note names
# Of the table of candidates. No option can have the name of one of its other columns anyway.
RESULT_COLUMNS = ("at", "mean", "untuned", "winner")


def point_text(spec: Spec, search: Search) -> str:
    """Return the point as it would be typed: the values of the axes that have several."""
    varied = {
        name: _shown(spec, value)
        for name, value in search.values.items()
        if len(set(spec.axes[name])) > 1 and value is not None
    }
    return values_text(varied)


def _shown(spec: Spec, value: Any) -> Any:
    """A file goes by its name, and not by its content id."""
    path = spec.library.paths.get(value)
    return path.name.removesuffix(".inline") if path else value


def candidate_table(
    spec: Spec, space: Sequence[Dimension], searches: Sequence[Search], metric: Metric
) -> pa.Table:
    """Return a row for each candidate. Its `mean` is over the search's frames, and so flatters."""
    rows = []
    for search in searches:
        for candidate in [*search.race.candidates, *search.refused]:
            settings = {name: _shown(spec, value) for name, value in candidate.settings.items()}
            rows.append(settings | _results_of(spec, search, candidate, metric))
    names = [("solver", pa.string()), ("at", pa.string())]
    tuned = [(one.name, TYPES[one.parameter.kind.__name__]) for one in space]
    results = [
        ("trials", pa.int64()),
        ("failed", pa.int64()),
        ("mean", pa.float64()),
        ("difference", pa.float64()),
        ("untuned", pa.bool_()),
        ("winner", pa.bool_()),
        ("point", pa.string()),
    ]
    metadata = {
        "metric": metric.name,
        "over": json.dumps({dimension.name: dimension.scale for dimension in space}),
        "higher_is_better": json.dumps(metric.higher_is_better),
    }
    return pa.Table.from_pylist(rows, pa.schema([*names, *tuned, *results], metadata))


def _results_of(spec: Spec, search: Search, candidate: Candidate, metric: Metric) -> dict[str, Any]:
    job = search.jobs.get(candidate)
    mean = metric.loss(candidate.loss)
    # Frames differ so much that means compare only over the same ones.
    winners_mean = metric.loss(search.race.winner.history.get(candidate.trials, math.inf))
    difference = mean - winners_mean
    return {
        "solver": search.untuned.solver,
        "at": point_text(spec, search),
        "trials": candidate.trials,
        "failed": candidate.failed,
        "mean": mean if math.isfinite(mean) else None,
        "difference": difference if math.isfinite(difference) else None,
        "untuned": candidate.untuned,
        "winner": candidate is search.race.winner,
        "point": job.point if job else None,
    }


def notes_on_setup(
    spec: Spec, space: Sequence[Dimension], metric: Metric, tuned: Sequence[str]
) -> Iterator[str]:
    """Yield what the user should know before the search. `tuned` are the solvers in it."""
    taking_part = {*tuned, *map(tuned_name, tuned)}
    others = [solver for solver in dict.fromkeys(spec.axes["solver"]) if solver not in taking_part]
    if others:
        yield (
            f"Note: nothing in --over has an effect on {', '.join(others)}, so only the others "
            "are tuned."
        )
    if not metric.directed:
        yield (
            f"Note: the search takes a higher {metric.name} to be better. If a lower one is, add "
            f"`{metric.name}.higher_is_better = False` below the function."
        )
    if spec.library.inputs.sets or spec.library.inputs.channels:
        yield (
            "Note: the search and the test draw other data and noise, but use the same stored "
            "channels. For a test on unseen channels, launch the winners on another set."
        )
    of_layouts = {name for plugin in spec.with_role("layout") for name in plugin.options}
    places_nodes = any(dimension.name in of_layouts for dimension in space)
    if places_nodes and spec.axes.get("snr_reference") != ["budget"]:
        yield (
            "Note: each candidate layout has its own noise level here, which cancels its path "
            "loss. For one noise level, add snr_reference=budget."
        )


def notes_on_search(spec: Spec, searches: Sequence[Search]) -> Iterator[str]:
    """Yield what the races themselves show: refused and failed candidates, ties and edges."""
    refused = [reason for search in searches for reason in search.refused.values()]
    if refused:
        yield (
            f"Note: {len(refused):,} of the candidates cannot run, and were left out. " + refused[0]
        )
    failing = sum(bool(one.failed) for search in searches for one in search.race.candidates)
    if failing:
        yield (
            f"Note: {failing:,} of the candidates had failed trials, and were ranked last. "
            "`isac-sweep status` on the folder search/ shows why."
        )
    sampled = [search for search in searches if _left_combinations_out(search)]
    if sampled:
        yield (
            f"Note: the budget allowed only some of the listed combinations for "
            f"{_listed(spec, sampled)}."
        )
    tied = [search for search in searches if len(search.race.survivors) > 1]
    if tied:
        yield (
            f"Note: several candidates did equally well for {_listed(spec, tied)}. If errors "
            "are rare there, raise the budget or tune at a harder point."
        )
    yield from _edge_notes(spec, [search for search in searches if search not in tied])


def _left_combinations_out(search: Search) -> bool:
    if any(dimension.scale != "list" for dimension in search.space):
        return False
    return len(search.race.candidates) + len(search.refused) < count_combinations(search.space)


def _edge_notes(spec: Spec, searches: Sequence[Search]) -> Iterator[str]:
    at_edge: dict[tuple[str, Any], list[Search]] = {}
    for search in searches:
        for dimension in search.space:
            end = dimension.nearby_end(search.race.winner.settings[dimension.name])
            if end is not None:
                at_edge.setdefault((dimension.name, end), []).append(search)
    for (name, end), found in at_edge.items():
        yield (
            f"Note: the best {name} is at the edge of its range, near {value_text(end)}, for "
            f"{_listed(spec, found)}. A wider range may hold a better one."
        )


def notes_on_test(
    spec: Spec,
    searches: Sequence[Search],
    metric: Metric,
    comparisons: Mapping[tuple[str, str], Mapping[str, Any]],
) -> Iterator[str]:
    """Yield where the final test shows no gain, or no clear one.

    `comparisons` holds the rows of `compare`, tuned minus untuned, by the tuned job's key.
    """
    untested, no_gain, unclear = [], [], []
    for search in searches:
        row = comparisons.get(tuned_job(spec, search).key)
        if row is None or row["difference"] is None:
            untested.append(search)
            continue
        gain = row["difference"] if metric.higher_is_better else -row["difference"]
        if gain <= 0:
            no_gain.append(search)
        elif row["verdict"] == "undecided":
            unclear.append(search)
    if untested:
        yield f"Note: too few test trials to give {metric.name} for {_listed(spec, untested)}."
    if no_gain:
        yield f"Note: tuning gained nothing in {metric.name} for {_listed(spec, no_gain)}."
    if unclear:
        yield (
            f"Note: the gain in {metric.name} may be chance for {_listed(spec, unclear)}. "
            "To decide, run the same command with more --trials."
        )


def _listed(spec: Spec, searches: Sequence[Search]) -> str:
    texts = []
    for search in searches[:MAX_LISTED]:
        point = point_text(spec, search)
        texts.append(f"{search.untuned.solver} at {point}" if point else search.untuned.solver)
    if len(searches) > MAX_LISTED:
        texts.append(f"and {len(searches) - MAX_LISTED:,} more")
    return ", ".join(texts)
