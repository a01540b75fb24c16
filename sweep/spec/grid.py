"""Expanding a specification into jobs, and refusing those that cannot run."""

import hashlib
import math
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np

from scenarios.channels.traced import trace_group
from scenarios.errors import InputError
from scenarios.room.layout import refuse_impossible, room_notes
from scenarios.scenario import Scenario
from scenarios.tracing.loading import missing_requirement
from scenarios.worlds import DRAWN_ROOM, world_of
from solvers.registry import DEFAULT_SOLVERS, SOLVERS, find_revision
from solvers.settings import Settings
from solvers.solver import Sizes
from sweep.messages import notify, size_text
from sweep.parameters.declared import PARAMETERS, SCENARIO, SETTINGS, applying
from sweep.spec.spec import Spec

MAX_JOBS = 1_000_000
MAX_TRIAL_BYTES = 256 * 10**9
WORKER_BYTES = 300 * 10**6  # Python, Ray and the compiler, before any frame
# These enter no check and no size, so checking one value of each checks all.
_INERT = {"snr_db", "noise_mismatch_db", "channel_error", "assumed_occupancy", "baseline_energy"}
_INERT |= {"tx_power_dbm", "noise_figure_db", "phase_sync", "clock_error_ns", "position_error_m"}
_INERT |= {"antenna_phase_error_deg", "antenna_gain_error_db", "wall_error_m"}
_INERT |= {"damping_v", "damping_x", "voxel_variance", "tolerance"}
MOST_NOTES = 5
_FOR_ROOMS = {  # by whether the room has walls
    False: ("turbo-sbl", "omp", "backprojection", "blind"),
    True: ("turbo-focus", "omp", "backprojection", "blind"),
}

_settings = lru_cache(1024)(Settings)  # most grids have few, and making one is slow


@dataclass(frozen=True, slots=True, eq=False)
class Job:
    """One solver at one point."""

    solver: str
    values: dict[str, Any]  # the parameters that were given, and the options of its functions
    point: str
    options: frozenset[str] = frozenset()  # of the sweep; one may have a parameter's name

    @classmethod
    def at(cls, solver: str, values: dict[str, Any], options: Collection[str] = ()) -> "Job":
        values = applying(values, options)
        # Defaults are left out, so a parameter added in a later version changes no point's name.
        own = sorted(
            (name, value)
            for name, value in values.items()
            if name in options or name not in PARAMETERS or value != PARAMETERS[name].default
        )
        point = hashlib.sha256(ascii(own).encode()).hexdigest()[:16]
        return cls(solver, values, point, frozenset(options))

    @property
    def key(self) -> tuple[str, str]:
        return self.point, self.solver

    @property
    def traced(self) -> bool:
        return "channels" in self.values and world_of(self.values["channels"]).traced

    def parts(self) -> tuple[Scenario, Settings]:
        return _parts(self.values, self.options)


def _parts(values: dict[str, Any], options: Collection[str]) -> tuple[Scenario, Settings]:
    if options:
        values = {name: value for name, value in values.items() if name not in options}
    return (
        Scenario(**{name: value for name, value in values.items() if name in SCENARIO}),
        _settings(**{name: value for name, value in values.items() if name in SETTINGS}),
    )


def memory_needed(solver: str, sizes: Sizes, revision: int | None = None) -> int:
    """Bytes for a worker. What a user's solver needs beyond the frame is not known."""
    own = _modelled(solver, revision, sizes, "memory") if solver in SOLVERS else 0
    needed = WORKER_BYTES + sizes.frame_bytes + own
    return needed if np.ndim(needed) else int(needed)  # Ray takes no NumPy number


def modelled_seconds(solver: str, sizes: Sizes, revision: int | None = None) -> float:
    like = solver if solver in SOLVERS else "turbo-ep"
    return sizes.frame_seconds + _modelled(like, revision, sizes, "seconds")


def seconds_once_traced(solver: str, sizes: Sizes) -> float:
    """Of a trial whose room is in the cache, or needs no tracing."""
    return modelled_seconds(solver, sizes) - sizes.tracing_seconds


def _modelled(solver: str, revision: int | None, sizes: Sizes, cost: str) -> Any:
    def of_form(geometry: bool) -> Any:
        return getattr(find_revision(solver, geometry, revision), cost)(sizes)

    if np.ndim(sizes.geometry) == 0:
        return of_form(sizes.geometry)
    return np.where(sizes.geometry, of_form(True), of_form(False))


Factor = list[tuple[tuple[str, Any], ...]]  # the choices of one axis or zipped group


def factors(spec: Spec, solver: str) -> list[Factor]:
    """The solver's points are the product of these. Other solvers' options are left out."""
    others = (p for p in spec.plugins.values() if p.role != "solver" or p.label == solver)
    shared = spec.parameters.keys() | {name for plugin in others for name in plugin.options}
    groups = {name: group for group in spec.zipped for name in group}
    result: list[Factor] = []
    for group in dict.fromkeys(tuple(groups.get(name, [name])) for name in spec.axes):
        rows = (
            zip(group, row, strict=True) for row in zip(*map(spec.axes.get, group), strict=True)
        )
        named = (dict(row) for row in rows)
        choices = (
            tuple(item for item in row.items() if item[0] in shared)
            for row in named
            if row.get("solver", solver) == solver
        )
        result.append(list(dict.fromkeys(choices)))
    return result


def points(spec: Spec, solver: str, chosen: Collection[Factor]) -> Iterator[dict[str, Any]]:
    for choice in product(*chosen):
        yield spec.completed(solver, dict(chain.from_iterable(choice)))


def count_points(spec: Spec) -> int:
    """Combinations of the axes, other than `solver`."""
    tied = {name: group[0] for group in spec.zipped for name in group}
    groups: dict[str, list[list[Any]]] = {}
    for name in spec.axes.keys() - {"solver"}:
        groups.setdefault(tied.get(name, name), []).append(spec.axes[name])
    return math.prod(len(set(zip(*group, strict=True))) for group in groups.values())


def expand(spec: Spec) -> list[Job]:
    jobs = (
        Job.at(solver, values, spec.library.options)
        for solver in dict.fromkeys(spec.axes["solver"])
        for values in points(spec, solver, factors(spec, solver))
    )
    return list({job.key: job for job in jobs}.values())


class Cost(NamedTuple):
    """Of one solver's part of a sweep."""

    points: int
    seconds: float  # modelled, for one trial at each point, without tracing
    memory: int  # bytes, for its largest trial
    rooms: dict[object, float]  # those to trace for one trial, each with its modelled seconds


def check(spec: Spec, memory: int | None = None) -> dict[str, Cost]:
    """Refuse what cannot run within `memory` bytes. Without it, the workers may be elsewhere."""
    grids: dict[str, list[Factor]] = {}
    alike = not any("solver" in group for group in spec.zipped)  # the built-in solvers' grids
    for solver in spec.axes["solver"]:
        twin = next((s for s in grids if alike and s in SOLVERS and solver in SOLVERS), None)
        grids[solver] = grids[twin] if twin else factors(spec, solver)
    total = sum(math.prod(map(len, grid)) for grid in grids.values())
    if total > MAX_JOBS:
        sides = " × ".join(f"{len(v):,} {name}" for name, v in spec.axes.items() if len(v) > 1)
        raise InputError(
            f"The grid has {total:,} pairs of point and solver ({sides}); the limit is "
            f"{MAX_JOBS:,}. Use fewer values, or zip some axes."
        )
    notes = dict.fromkeys([*spec.library.overruled(spec.axes), *_left_out(spec)])

    for solver, grid in grids.items():  # the largest frame is usually at an end: look there first
        for values in (next(points(spec, solver, [[f[end]] for f in grid])) for end in (0, -1)):
            refuse_too_large(solver, Sizes.of(*_parts(values, spec.library.options)), memory)

    costs = {}
    for solver, grid in grids.items():
        if solver in costs:
            continue
        sharing = [other for other in grids if grids[other] == grid]
        counts, rooms = _count_sizes(spec, grid, sharing, notes)
        if rooms:
            _check_tracer(memory is None, notes)
        sizes, repeats = Sizes(*np.array(list(counts), float).T), list(counts.values())
        for name in sharing:
            largest = list(counts)[np.argmax(memory_needed(name, sizes))]
            refuse_too_large(name, largest, memory)
            seconds = float(np.dot(seconds_once_traced(name, sizes), repeats))
            costs[name] = Cost(counts.total(), seconds, memory_needed(name, largest), rooms)
    for note in list(notes)[:MOST_NOTES]:
        notify(note)
    return {solver: costs[solver] for solver in grids}


def _left_out(spec: Spec) -> Iterator[str]:
    idle: dict[str, list[str]] = {}
    for name, parameter in spec.parameters.items():
        if name in spec.axes and parameter.only and not spec.meets(parameter.only):
            idle.setdefault(parameter.only.text, []).append(name)
    for where, names in idle.items():
        yield f"Note: {', '.join(names)}: no effect here, so ignored. Used only {where}."


def refusal(solver: str, scenario: Scenario) -> str | None:
    known = solver in SOLVERS
    return SOLVERS[solver].form(scenario.world.geometry).refusal(scenario) if known else None


def frame_jobs(spec: Spec, elsewhere: bool = False) -> list[Job]:
    """A job for each point with frames of its own, whatever its solver. The frames are checked.

    `elsewhere`: other machines may draw them.
    """
    notes = dict.fromkeys([*spec.library.overruled(spec.axes), *_left_out(spec)])
    options, jobs = (
        [n for world in spec.with_role("world") for n in world.options],
        dict[tuple[Any, ...], Job](),
    )
    for job in expand(spec):
        jobs.setdefault((job.parts()[0], *map(job.values.get, options)), job)
    for scenario, *_ in jobs:
        _check_frame(spec, scenario, notes)
        if scenario.world.traced:
            _check_tracer(elsewhere, notes)
    for note in list(notes)[:MOST_NOTES]:
        notify(note)
    return list(jobs.values())


def _check_frame(spec: Spec, scenario: Scenario, notes: dict[str, None]) -> None:
    """What misleads is added to `notes`."""
    spec.library.check(scenario)
    if DRAWN_ROOM.holds(scenario.channels):
        layout = spec.library.inputs.layouts.get(scenario.layout or "")
        refuse_impossible(scenario, layout)
        notes |= dict.fromkeys(room_notes(scenario, layout))


def _check_tracer(elsewhere: bool, notes: dict[str, None]) -> None:
    if reason := missing_requirement():
        if not elsewhere:
            raise InputError(f"{reason}.")
        notes[f"Note: every worker needs Sionna RT, and this machine lacks it. {reason}."] = None


def _count_sizes(
    spec: Spec, grid: list[Factor], solvers: list[str], notes: dict[str, None]
) -> tuple[Counter[Sizes], dict[object, float]]:
    """With `Cost.rooms`. Each point is checked on the way."""
    relevant = [f for f in grid if any(n in PARAMETERS and n not in _INERT for n, _ in f[0])]
    repeats = math.prod(map(len, grid)) // math.prod(map(len, relevant))
    counts: Counter[Sizes] = Counter()
    rooms: dict[object, float] = {}
    for values in points(spec, solvers[0], relevant):
        scenario, settings = _parts(values, spec.library.options)
        _check_frame(spec, scenario, notes)
        for name in solvers:
            if reason := refusal(name, scenario):
                advice = _other_solvers(spec, scenario)
                raise InputError(f"{name} does not support {reason}. {advice}")
        counts[sizes := Sizes.of(scenario, settings)] += repeats
        if sizes.depth:
            rooms[trace_group(scenario)] = sizes.tracing_seconds
    return counts, rooms


def _other_solvers(spec: Spec, scenario: Scenario) -> str:
    able = [name for name in spec.axes["solver"] if not refusal(name, scenario)]
    if scenario.world.geometry and (not able or spec.axes["solver"] == list(DEFAULT_SOLVERS)):
        made = (name for name in _FOR_ROOMS[scenario.closed] if not refusal(name, scenario))
        return f"Use the solvers that are made for such a room: solver={','.join(made)}"
    return f"Leave it out: solver={','.join(able) or 'turbo-ep'}"


def refuse_too_large(solver: str, sizes: Sizes, memory: int | None) -> None:
    """`memory` is what the largest node has, if that is known."""
    needed, most = memory_needed(solver, sizes), min(memory or MAX_TRIAL_BYTES, MAX_TRIAL_BYTES)
    if needed > most:
        limit = "the limit is" if most == MAX_TRIAL_BYTES else "no node has more than"
        raise InputError(
            f"A trial of {solver} with {sizes.M:,} antennas in all, {sizes.U} users, {sizes.V:,} "
            f"voxels and {sizes.T:,} slots{f' on {sizes.K:,} subcarriers' * (sizes.K > 1)} "
            f"needs about {size_text(needed)} of memory, and {limit} "
            f"{size_text(most)}. Lower grid, slots, aps or antennas{', or trace' * sizes.trace}."
        )
