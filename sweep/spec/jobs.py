"""Expanding a specification into jobs: one for each solver at each point."""

import hashlib
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, product
from typing import Any

from scenarios.scenario import Scenario
from scenarios.worlds import world_of
from solvers.settings import Settings
from sweep.parameters.declared import PARAMETERS, SCENARIO, SETTINGS, without_inapplicable
from sweep.spec.spec import Spec

POINT_ID_LENGTH = 16  # hexadecimal digits

Choice = tuple[tuple[str, Any], ...]  # a value of one axis, or of each axis of a zipped group
Factor = list[Choice]  # all choices of that axis or group

_make_settings = lru_cache(1024)(Settings)  # most grids have few, and making one is slow


@dataclass(frozen=True, slots=True, eq=False)
class Job:
    """One solver at one point."""

    solver: str  # its name in tables and figures
    # The parameters that were given, a variant's settings, and the options of its functions.
    # A setting is None if the sweep varies it and this solver ignores it.
    values: dict[str, Any]
    point: str  # an id, which the solvers at one point share unless they have options
    options: frozenset[str]  # of the sweep; one may have a parameter's name
    algorithm: str  # the built-in or user's solver that runs: `solver`, unless that is a variant
    fixed: frozenset[str]  # the names that a variant sets

    @classmethod
    def at(
        cls,
        solver: str,
        values: dict[str, Any],
        options: Collection[str] = (),
        *,
        algorithm: str | None = None,
        fixed: Collection[str] = (),
    ) -> "Job":
        values = without_inapplicable(values, options)
        point = _point_id(values, options, fixed)
        return cls(solver, values, point, frozenset(options), algorithm or solver, frozenset(fixed))

    @property
    def key(self) -> tuple[str, str]:
        return self.point, self.solver

    @property
    def traced(self) -> bool:
        return "channels" in self.values and world_of(self.values["channels"]).traced

    def parts(self) -> tuple[Scenario, Settings]:
        """Split its values into those that shape the frames and those of the solver."""
        return split_values(self.values, self.options)


def _point_id(values: Mapping[str, Any], options: Collection[str], fixed: Collection[str]) -> str:
    """Hash what sets a point apart.

    Defaults are left out, so that a parameter added in a later version changes no point's id.
    """
    distinctive = []
    for name, value in values.items():
        is_parameter = name in PARAMETERS and name not in options
        is_default = is_parameter and value in (None, PARAMETERS[name].default)
        if not is_default and name not in fixed:
            distinctive.append((name, value))
    return hashlib.sha256(ascii(sorted(distinctive)).encode()).hexdigest()[:POINT_ID_LENGTH]


def split_values(values: Mapping[str, Any], options: Collection[str]) -> tuple[Scenario, Settings]:
    """Make a point's `Scenario` and `Settings`. Users' options belong to neither."""
    of_scenario, of_settings = {}, {}
    for name, value in values.items():
        if name in options:
            continue
        if name in SCENARIO:
            of_scenario[name] = value
        elif name in SETTINGS and value is not None:
            of_settings[name] = value
    return Scenario(**of_scenario), _make_settings(**of_settings)


def job_at(spec: Spec, solver: str, values: Mapping[str, Any]) -> Job:
    """Make the job of one of the sweep's solvers, for one value of each axis."""
    options, variant = spec.library.options, spec.variants.get(solver)
    if variant is None:
        return Job.at(solver, spec.completed(solver, dict(values)), options)

    def with_settings(settings: Mapping[str, Any]) -> Job:
        complete = spec.completed(solver, {**values, **settings})
        return Job.at(solver, complete, options, algorithm=variant.algorithm, fixed=variant.fixed)

    job = with_settings(variant.settings)
    if job.point in variant.by_point:
        return with_settings(variant.settings | variant.by_point[job.point])
    return job


def factors(spec: Spec, solver: str) -> list[Factor]:
    """Return the factors whose product is this solver's points.

    Other solvers' options are left out, and so is what a variant sets itself.
    """
    kept = spec.parameters.keys() | spec.options_beside(solver)
    if solver in spec.variants:
        kept -= spec.variants[solver].fixed
    blank = _blank_settings(spec, solver, spec.geometries)
    result = []
    for names in _axis_groups(spec):
        choices = []
        for values in zip(*(spec.axes[name] for name in names), strict=True):
            row = dict(zip(names, values, strict=True))
            if row.get("solver", solver) == solver:
                choices.append(
                    tuple(
                        (name, None if name in blank else row[name]) for name in row if name in kept
                    )
                )
        result.append(list(dict.fromkeys(choices)))
    return result


def _axis_groups(spec: Spec) -> list[tuple[str, ...]]:
    """Return each zipped group, and each other axis as a group of one."""
    group_of = {name: tuple(group) for group in spec.zipped for name in group}
    return list(dict.fromkeys(group_of.get(name, (name,)) for name in spec.axes))


def _blank_settings(spec: Spec, solver: str, geometries: Collection[bool]) -> set[str]:
    """Return the settings that the sweep varies and that this solver ignores in these worlds.

    The solver runs once for all their values, and its rows hold null for them. A preset's own axes
    are exempt, since released presets keep their jobs.
    """
    if spec.repeats_ignored:
        return set()
    ignored = spec.ignored_settings(solver, geometries) - spec.from_preset
    return {name for name in ignored if len(set(spec.axes.get(name, ()))) > 1}


def points(spec: Spec, solver: str, chosen: Collection[Factor]) -> Iterator[dict[str, Any]]:
    """Yield each combination of the `chosen` factors, as a value for each axis."""
    # A solver's form for rooms may read other settings than its form for the paper's model.
    blank = {geometry: _blank_settings(spec, solver, [geometry]) for geometry in (False, True)}
    for choices in product(*chosen):
        values = dict(chain.from_iterable(choices))
        if blank[False] != blank[True]:
            geometry = world_of(values.get("channels", Scenario.channels)).geometry
            values |= dict.fromkeys(blank[geometry] & values.keys())
        yield values


def count_points(spec: Spec) -> int:
    """Count the combinations of the axes other than `solver`."""
    counts = []
    for names in _axis_groups(spec):
        columns = [spec.axes[name] for name in names if name != "solver"]
        if columns:
            counts.append(len(set(zip(*columns, strict=True))))
    return math.prod(counts)


def expand(spec: Spec) -> list[Job]:
    """Return all jobs of a sweep, each once."""
    jobs = {}
    for solver in dict.fromkeys(spec.axes["solver"]):
        for values in points(spec, solver, factors(spec, solver)):
            job = job_at(spec, solver, values)
            jobs[job.key] = job
    return list(jobs.values())
