"""The search of `tune`: a race for each solver at each point, run through a session."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from scenarios.errors import InputError
from sweep.messages import values_text
from sweep.parameters.declared import PARAMETERS, Controls
from sweep.session.session import Session
from sweep.spec.checks import MAX_JOBS, Checker
from sweep.spec.jobs import Job, factors, job_at, points
from sweep.spec.spec import SolverVariant, Spec
from sweep.spec.variants import has_effect
from sweep.stats.metrics import Metric
from sweep.tuning.race import Candidate, Race, propose, smallest_budget
from sweep.tuning.space import Dimension, Settings

TUNED_SUFFIX = "-tuned"
MIN_FALSE_ALARMS = 10  # expected in a first round by pd; they fix its rate to about a third


@dataclass(eq=False)
class Search:
    """The race for one solver at one point."""

    values: dict[str, Any]  # of the sweep's axes
    untuned: Job
    space: list[Dimension]  # the part that has an effect on this solver here
    race: Race
    jobs: dict[Candidate, Job]
    refused: dict[Candidate, str]  # those that cannot run, each with the reason


def tuned_name(solver: str) -> str:
    return solver + TUNED_SUFFIX


def search_seed(seed: int) -> int:
    """Return the seed of the search's frames, which is none that a user would choose."""
    digest = hashlib.sha256(f"tuning {seed}".encode()).digest()
    return int.from_bytes(digest[:6], "big")


def add_tuned_variants(spec: Spec, space: Sequence[Dimension]) -> list[str]:
    """Add a tuned twin of each solver that some tuned name affects, and return those solvers.

    The twins have the untuned settings, until `adopt_winners` gives them better ones.
    """
    solvers = list(dict.fromkeys(spec.axes["solver"]))
    names = {
        solver: [one.name for one in space if _can_affect(spec, solver, one.name)]
        for solver in solvers
    }
    for dimension in space:
        if not any(dimension.name in names[solver] for solver in solvers):
            raise InputError(
                f"{dimension.name} has no effect on {', '.join(solvers)} in this sweep, so it "
                "cannot be tuned. Leave it out."
            )
    tuned = [solver for solver in solvers if names[solver]]
    for solver in tuned:
        if tuned_name(solver) in solvers:
            raise InputError(f"The name {tuned_name(solver)} is needed. Rename that variant.")
        own = spec.variants[solver].settings if solver in spec.variants else {}
        settings = own | {name: _untuned_value(spec, solver, name) for name in names[solver]}
        spec.variants[tuned_name(solver)] = SolverVariant(spec.algorithm(solver), settings)
    _extend_solver_axis(spec, tuned)
    return tuned


def _can_affect(spec: Spec, solver: str, name: str) -> bool:
    condition = None if name in spec.options else PARAMETERS[name].only
    return has_effect(spec, solver, name) and (condition is None or spec.meets(condition))


def _untuned_value(spec: Spec, solver: str, name: str) -> Any:
    """The variant's own value, or else the sweep's, or else the default."""
    if solver in spec.variants and name in spec.variants[solver].fixed:
        return spec.variants[solver].settings[name]
    if name in spec.axes:
        return spec.axes[name][0]
    if name not in spec.options:
        return PARAMETERS[name].default
    own = spec.plugins.get(spec.algorithm(solver))  # two solvers may differ in an option's default
    return (own.options if own and name in own.options else spec.options)[name].default


def _extend_solver_axis(spec: Spec, tuned: Sequence[str]) -> None:
    """Put each twin after its solver, also in the axes that are zipped with `solver`."""
    group = next((group for group in spec.zipped if "solver" in group), ["solver"])
    rows = []
    for values in zip(*(spec.axes[name] for name in group), strict=True):
        row = dict(zip(group, values, strict=True))
        rows.append(row)
        if row["solver"] in tuned:
            rows.append(row | {"solver": tuned_name(row["solver"])})
    for name in group:
        spec.axes[name] = [row[name] for row in rows]


def spec_of_search(spec: Spec, space: Sequence[Dimension], solvers: Sequence[str]) -> Spec:
    """Return the sweep that the candidates belong to. It has another seed, and so other frames."""
    tuned_names = {dimension.name for dimension in space}
    variants = {}
    for solver in solvers:
        if solver in spec.variants:  # a candidate's values must replace the variant's own
            own = spec.variants[solver].settings
            kept = {name: value for name, value in own.items() if name not in tuned_names}
            variants[solver] = replace(spec.variants[solver], settings=kept)
    axes = spec.axes | {"solver": list(solvers)} | {one.name: list(one.values) for one in space}
    controls = Controls(
        seed=search_seed(spec.controls.seed),
        trials=1,  # each round asks for its own number
        trial_timeout=spec.controls.trial_timeout,
        false_alarm=spec.controls.false_alarm,
        title="The candidates of a search",
    )
    return replace(spec, axes=axes, zipped=[], variants=variants, controls=controls)


def plan_searches(
    spec: Spec,
    search_spec: Spec,
    space: Sequence[Dimension],
    budget: int,
    metric: Metric,
    memory: int | None,
) -> list[Search]:
    """Return a search for each solver at each point where something can be tuned."""
    checker = Checker(search_spec, memory)
    searches: dict[tuple[str, str], Search] = {}
    job_count = 0
    for solver in search_spec.axes["solver"]:
        for values in points(spec, solver, factors(spec, solver)):
            untuned = job_at(spec, solver, values)
            own_space = [one for one in space if _affects_job(spec, untuned, one)]
            if not own_space or untuned.key in searches:
                continue
            start = {one.name: _untuned_value(spec, solver, one.name) for one in own_space}
            min_trials = _trials_to_measure(spec, untuned, metric, budget)
            candidates = propose(own_space, start, budget, min_trials)
            jobs, refused = _jobs_of(candidates, search_spec, solver, values, checker)
            searches[untuned.key] = Search(
                values=values,
                untuned=untuned,
                space=own_space,
                race=Race(list(jobs), budget, min_trials),
                jobs=jobs,
                refused=refused,
            )
            job_count += len(jobs)
            if job_count > MAX_JOBS:
                raise InputError(
                    f"The search has more than {MAX_JOBS:,} candidates over all points and "
                    "solvers. Tune at fewer points, or lower the budget."
                )
    return list(searches.values())


def _trials_to_measure(spec: Spec, job: Job, metric: Metric, budget: int) -> int:
    """Return the fewest trials on which a candidate can be judged.

    pd needs enough empty voxels to place its threshold at the false-alarm rate.
    """
    if not metric.pooled or metric.name != "pd":
        return 1
    scenario, _ = job.parts()
    false_alarm = spec.controls.false_alarm
    alarms_per_trial = max(scenario.voxels - scenario.occupied, 1) * false_alarm
    trials = math.ceil(MIN_FALSE_ALARMS / alarms_per_trial)
    if budget < smallest_budget(trials):
        raise InputError(
            f"pd at false_alarm={false_alarm:g} needs {trials:,} trials of each candidate. Raise "
            f"the budget to {smallest_budget(trials):,} or more, or tune by auc."
        )
    return trials


def _affects_job(spec: Spec, job: Job, dimension: Dimension) -> bool:
    """Whether the name has an effect at this very point. A sweep may have several worlds."""
    name = dimension.name
    if name in spec.options:
        return name in job.values
    geometry = job.parts()[0].world.geometry
    with_it = Job.at(job.solver, job.values | {name: dimension.values[0]}, job.options)
    return name in with_it.values and name not in spec.ignored_settings(job.solver, [geometry])


def _jobs_of(
    candidates: Sequence[Candidate],
    spec: Spec,
    solver: str,
    values: dict[str, Any],
    checker: Checker,
) -> tuple[dict[Candidate, Job], dict[Candidate, str]]:
    """Return `Search.jobs` and `Search.refused`. An AP outside the room, say, is refused."""
    jobs: dict[tuple[str, str], tuple[Candidate, Job]] = {}
    refused = {}
    for candidate in candidates:
        try:
            job = job_at(spec, solver, values | candidate.settings)
            checker.check_job(job)
        except InputError as error:
            refused[candidate] = str(error)
        else:
            _refuse_overruled(job, candidate.settings)
            jobs.setdefault(job.key, (candidate, job))  # one name may make another idle
    if not jobs:
        raise InputError(f"No candidate for {solver} can run. {next(iter(refused.values()))}")
    return dict(jobs.values()), refused


def _refuse_overruled(job: Job, settings: Settings) -> None:
    for name, value in settings.items():
        if job.values.get(name, value) != value:
            raise InputError(
                f"{name} comes from a file or a layout in this sweep, so it cannot be tuned. "
                "Leave it out."
            )


def run_races(session: Session, searches: Sequence[Search], metric: Metric) -> None:
    """Run all races side by side, round by round, until they end or the session's time does."""
    while True:
        rounds = {search: search.race.next_round() for search in searches}
        running = {search: trials for search, trials in rounds.items() if trials}
        if not running:
            session.progress.later_trials = 0
            return
        wanted: dict[tuple[str, str], tuple[Job, int]] = {}  # two races may share a job
        for search, trials in running.items():
            for candidate in search.race.survivors:
                job = search.jobs[candidate]
                _, so_far = wanted.get(job.key, (job, 0))
                wanted[job.key] = job, max(trials, so_far)
        for job, trials in wanted.values():
            session.want(job, Controls(trials=trials, stop_on=(metric.name,)))
        session.progress.later_trials = sum(
            search.race.left_after(trials) for search, trials in running.items()
        )
        finished = {stopped.job.key: stopped for stopped in session.stopping()}
        if session.out_of_time:
            return
        for search, trials in running.items():
            for candidate in search.race.survivors:
                stopped = finished[search.jobs[candidate].key]
                stopped.require([metric.name])
                candidate.record(trials, stopped.tally.losses(metric.name, trials))
                if math.isnan(candidate.loss):  # it would compare as neither better nor worse
                    raise InputError(
                        f"{metric.name} has no value for {stopped.job.solver} with "
                        f"{values_text(candidate.settings)} after {trials:,} trials. Raise the "
                        "budget, or choose another metric."
                    )
            search.race.end_round()


def tuned_job(spec: Spec, search: Search) -> Job:
    return job_at(spec, tuned_name(search.untuned.solver), search.values)


def adopt_winners(spec: Spec, searches: Sequence[Search]) -> None:
    """Give each tuned twin, at each point, the settings that won there."""
    for search in searches:
        job = tuned_job(spec, search)
        spec.variants[job.solver].by_point[job.point] = search.race.winner.settings
