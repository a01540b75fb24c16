"""Before any trial runs: refusing a sweep that cannot run, and noting what may mislead."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scenarios.channels.links import silent_link_note
from scenarios.channels.traced import trace_group
from scenarios.errors import InputError
from scenarios.inputs import Inputs
from scenarios.room.checks import check_room
from scenarios.room.truth import refuse_unscorable
from scenarios.scenario import Scenario
from scenarios.tracing.loading import missing_requirement
from scenarios.worlds import DRAWN_ROOM
from solvers.registry import DEFAULT_SOLVERS, SOLVERS
from solvers.solver import Sizes
from sweep.files.library import Library
from sweep.messages import notify
from sweep.parameters.declared import PARAMETERS
from sweep.parameters.names import arguments_of
from sweep.spec.costs import memory_needed, refuse_too_large, seconds_once_traced
from sweep.spec.jobs import Factor, Job, expand, factors, job_at, points
from sweep.spec.layouts import with_layout
from sweep.spec.spec import Spec
from sweep.stats.metrics import METRICS
from sweep.stats.stopping import has_target

MAX_JOBS = 1_000_000
MAX_NOTES = 5  # more would bury the first
MAX_PROBED_ROOMS = 3  # in which links without a path are looked for; each may need a trace
SHAPE_SCORES = frozenset({"f_10cm", "f_25cm"})  # these need the true shapes, on a fine grid
# These enter no check and no size, so checking one value of each checks all.
UNCHECKED_PARAMETERS = frozenset(
    {
        "snr_db",
        "noise_mismatch_db",
        "channel_error",
        "assumed_occupancy",
        "baseline_energy",
        "tx_power_dbm",
        "noise_figure_db",
        "phase_sync",
        "clock_error_ns",
        "position_error_m",
        "antenna_phase_error_deg",
        "antenna_gain_error_db",
        "wall_error_m",
        "damping_v",
        "damping_x",
        "voxel_variance",
        "tolerance",
        "handover",
        "pilot_iterations",
        "baseline_momentum",
        "baseline_damping",
    }
)
# What to suggest when none of a sweep's solvers suits its room.
OPEN_ROOM_SOLVERS = ("turbo-sbl", "omp", "backprojection", "blind")
CLOSED_ROOM_SOLVERS = ("turbo-focus", "omp", "backprojection", "blind")


class Cost(NamedTuple):
    """Of one solver's part of a sweep."""

    points: int
    seconds: float  # modelled, for one trial at each point, without tracing
    memory: int  # bytes, for its largest trial
    rooms: dict[object, float]  # those to trace for one trial, each with its modelled seconds


def check(spec: Spec, memory: int | None = None) -> dict[str, Cost]:
    """Refuse a sweep that cannot run, print its notes, and return each solver's cost.

    `memory` is the bytes that a trial may use. Without it, the workers may be on other machines.
    """
    grids = _grids(spec)
    _refuse_too_many_jobs(spec, grids)
    for solver, grid in grids.items():
        _check_corners(spec, solver, grid, memory)

    checker = Checker(spec, memory)
    checker.add_notes(_ignored_setting_notes(spec))
    costs: dict[str, Cost] = {}
    for solver, grid in grids.items():
        if solver not in costs:
            costs |= checker.check_grid(_solvers_with_same_frames(spec, solver, grids), grid)
    checker.refuse_unmeasured_metrics()
    checker.probe_links()
    checker.print_notes()
    return {solver: costs[solver] for solver in grids}


def frame_jobs(spec: Spec, elsewhere: bool = False) -> list[Job]:
    """Return a job for each point with frames of its own, whatever its solver, and check them.

    With `elsewhere`, other machines may draw the frames.
    """
    frame_options = [
        name
        for plugin in spec.plugins.values()
        if plugin.role not in ("solver", "metric")
        for name in plugin.options
    ]
    jobs: dict[tuple[Any, ...], Job] = {}
    for job in expand(spec):
        if job.fixed:  # a variant's frames may differ from those of the point whose id it shares
            job = Job.at(job.solver, job.values, job.options, algorithm=job.algorithm)
        scenario, _ = job.parts()
        jobs.setdefault((scenario, *map(job.values.get, frame_options)), job)
    checker = Checker(spec, memory=None, elsewhere=elsewhere)
    for job in jobs.values():
        checker.check_frame(job, job.parts()[0])
    checker.probe_links()
    checker.print_notes()
    return list(jobs.values())


def refusal(algorithm: str, scenario: Scenario) -> str | None:
    """Return what a built-in solver does not support in this scenario, if anything."""
    if algorithm not in SOLVERS:
        return None
    return SOLVERS[algorithm].form(scenario.world.geometry).why_not(scenario)


class Checker:
    """Checks the points of one sweep, and gathers the notes about them."""

    def __init__(self, spec: Spec, memory: int | None, elsewhere: bool | None = None) -> None:
        self._spec = spec
        self._memory = memory
        self._elsewhere = memory is None if elsewhere is None else elsewhere
        self._tracer_checked = False
        self._rooms_to_probe: dict[object, tuple[Scenario, Inputs]] = {}
        # The built-in metrics that were asked for and that no point so far has, with the reason.
        self._unmeasured = dict.fromkeys(_required_metrics(spec), "")
        self._notes: dict[str, None] = {}  # a set that keeps its order
        self.add_notes(spec.library.overruled(spec.axes))
        self.add_notes(_inapplicable_notes(spec))

    def add_notes(self, notes: Iterable[str]) -> None:
        self._notes |= dict.fromkeys(notes)

    def print_notes(self) -> None:
        for note in list(self._notes)[:MAX_NOTES]:
            notify(note)
        if len(self._notes) > MAX_NOTES:
            notify(
                f"Note: {len(self._notes) - MAX_NOTES:,} more notes on this sweep are not shown."
            )

    def refuse_unmeasured_metrics(self) -> None:
        """After all points: refuse a metric that was asked for, and that none of them has."""
        for reason in self._unmeasured.values():
            raise InputError(reason)

    def probe_links(self) -> None:
        """After all points: draw a frame of the first rooms, and note links without a path."""
        for scenario, inputs in self._rooms_to_probe.values():
            if not (scenario.world.traced and missing_requirement()):
                note = silent_link_note(scenario, self._spec.controls.seed, inputs)
                if note:  # first, so that it is never among those not shown
                    self._notes = {note: None} | self._notes

    def check_job(self, job: Job) -> None:
        """Refuse a job that cannot run."""
        scenario, settings = job.parts()
        self.check_frame(job, scenario)
        self._check_solver(job.solver, scenario)
        refuse_too_large(job.algorithm, Sizes.of(scenario, settings), self._memory)

    def check_grid(self, solvers: list[str], grid: list[Factor]) -> dict[str, Cost]:
        """Check all points of solvers that share their frames, and return each solver's cost."""
        spec = self._spec
        checked = [factor for factor in grid if self._needs_checking(factor)]
        repeats = _size(grid) // _size(checked)
        counts: Counter[Sizes] = Counter()
        rooms: dict[object, float] = {}
        for values in points(spec, solvers[0], checked):
            job = job_at(spec, solvers[0], values)
            scenario, settings = job.parts()
            placed = self.check_frame(job, scenario)
            for solver in solvers:
                self._check_solver(solver, scenario)
            self._check_metrics(scenario)
            sizes = Sizes.of(scenario, settings)
            counts[sizes] += repeats
            if scenario.world.traced:
                room = trace_group(placed)  # a longer walk includes the shorter ones
                rooms[room] = max(rooms.get(room, 0), sizes.tracing_seconds)
        return {solver: self._cost(spec.algorithm(solver), counts, rooms) for solver in solvers}

    def check_frame(self, job: Job, scenario: Scenario) -> Scenario:
        """Refuse frames that cannot be drawn. Return the scenario with its layout computed."""
        scenario, library = self._with_layout(job, scenario)
        library.check(scenario)
        if DRAWN_ROOM.holds(scenario.channels):
            self.add_notes(check_room(scenario, library.inputs))
            is_file = scenario.scene in library.paths
            if is_file and len(self._rooms_to_probe) < MAX_PROBED_ROOMS:
                self._rooms_to_probe.setdefault(trace_group(scenario), (scenario, library.inputs))
        if scenario.world.traced and not self._tracer_checked:
            self._check_tracer()
        return scenario

    def _with_layout(self, job: Job, scenario: Scenario) -> tuple[Scenario, Library]:
        """Return both as they would be with a file of a layout function's positions."""
        library = self._spec.library
        plugin = self._spec.plugins.get(scenario.layout or "")
        if plugin is None:
            return scenario, library
        arguments = arguments_of(plugin, job.values, library.data)
        scenario, inputs = with_layout(plugin, arguments, scenario, library.inputs)
        return scenario, replace(library, inputs=inputs)

    def _needs_checking(self, factor: Factor) -> bool:
        names = {name for name, _ in factor[0]}
        of_layouts = {name for plugin in self._spec.with_role("layout") for name in plugin.options}
        return bool(names & ((PARAMETERS.keys() - UNCHECKED_PARAMETERS) | of_layouts))

    def _check_metrics(self, scenario: Scenario) -> None:
        scores = self._spec.scores
        for name in list(self._unmeasured):
            reason = METRICS[name].refusal(scenario, scores)
            if reason:
                self._unmeasured[name] = reason
            else:
                del self._unmeasured[name]
        if SHAPE_SCORES.intersection(scores) and DRAWN_ROOM.holds(scenario.channels):
            refuse_unscorable(scenario)

    def _check_tracer(self) -> None:
        self._tracer_checked = True
        reason = missing_requirement()
        if reason and not self._elsewhere:
            raise InputError(f"{reason}.")
        if reason:
            self.add_notes(
                [f"Note: every worker needs Sionna RT, and this machine lacks it. {reason}."]
            )

    def _check_solver(self, solver: str, scenario: Scenario) -> None:
        reason = refusal(self._spec.algorithm(solver), scenario)
        if reason:
            advice = _advice_on_solvers(self._spec, scenario)
            raise InputError(f"{solver} does not support {reason}. {advice}")

    def _cost(self, algorithm: str, counts: Counter[Sizes], rooms: dict[object, float]) -> Cost:
        """`counts` holds the number of points of each size."""
        distinct = list(counts)
        as_arrays = Sizes(*np.array(distinct, float).T)
        largest = distinct[np.argmax(memory_needed(algorithm, as_arrays))]
        refuse_too_large(algorithm, largest, self._memory)
        seconds = np.dot(seconds_once_traced(algorithm, as_arrays), list(counts.values()))
        return Cost(
            points=counts.total(),
            seconds=float(seconds),
            memory=memory_needed(algorithm, largest),
            rooms=rooms,
        )


def _required_metrics(spec: Spec) -> list[str]:
    """Return the built-in metrics that `score` or a stopping rule names."""
    judged = spec.controls.stop_on if has_target(spec.controls) else ()
    own = dict(spec.own_metrics)
    return [name for name in (*spec.named_metrics, *judged) if name not in own]


def _grids(spec: Spec) -> dict[str, list[Factor]]:
    return {solver: factors(spec, solver) for solver in spec.axes["solver"]}


def _size(grid: list[Factor]) -> int:
    return math.prod(map(len, grid))


def _refuse_too_many_jobs(spec: Spec, grids: dict[str, list[Factor]]) -> None:
    total = sum(map(_size, grids.values()))
    if total > MAX_JOBS:
        sides = [f"{len(values):,} {name}" for name, values in spec.axes.items() if len(values) > 1]
        raise InputError(
            f"The grid has {total:,} pairs of point and solver ({' × '.join(sides)}); the limit is "
            f"{MAX_JOBS:,}. Use fewer values, or zip some axes."
        )


def _check_corners(spec: Spec, solver: str, grid: list[Factor], memory: int | None) -> None:
    """The largest frame is usually the grid's first or last, and can then be refused at once."""
    for end in (0, -1):
        (values,) = points(spec, solver, [[factor[end]] for factor in grid])
        job = job_at(spec, solver, values)
        refuse_too_large(job.algorithm, Sizes.of(*job.parts()), memory)


def _solvers_with_same_frames(spec: Spec, solver: str, grids: dict[str, list[Factor]]) -> list[str]:
    """One pass over a grid serves all solvers that have it. A variant may change its sizes."""
    if solver in spec.variants:
        return [solver]
    return [
        other for other in grids if other not in spec.variants and grids[other] == grids[solver]
    ]


def _advice_on_solvers(spec: Spec, scenario: Scenario) -> str:
    solvers = spec.axes["solver"]
    able = [solver for solver in solvers if not refusal(spec.algorithm(solver), scenario)]
    if scenario.world.geometry and (not able or solvers == list(DEFAULT_SOLVERS)):
        for_room = CLOSED_ROOM_SOLVERS if scenario.closed else OPEN_ROOM_SOLVERS
        suited = [solver for solver in for_room if not refusal(solver, scenario)]
        return f"Use the solvers that are made for such a room: solver={','.join(suited)}"
    return f"Leave it out: solver={','.join(able) or 'turbo-ep'}"


def _inapplicable_notes(spec: Spec) -> Iterator[str]:
    """Yield a note on the given parameters that apply at none of the sweep's points."""
    given = spec.axes.keys() | {name for one in spec.variants.values() for name in one.fixed}
    by_condition: dict[str, list[str]] = {}
    for name, parameter in spec.parameters.items():
        if name in given and parameter.only and not spec.meets(parameter.only):
            by_condition.setdefault(parameter.only.text, []).append(name)
    for condition, names in by_condition.items():
        yield f"Note: {', '.join(names)}: no effect here, so ignored. Used only {condition}."


def _ignored_setting_notes(spec: Spec) -> Iterator[str]:
    """Yield a note on the settings that were given, and that some solver does not read."""
    ignored = {
        solver: spec.ignored_settings(solver, spec.geometries) for solver in spec.axes["solver"]
    }
    by_solvers: dict[tuple[str, ...], list[str]] = {}
    for name, values in spec.axes.items():
        solvers = tuple(solver for solver in ignored if name in ignored[solver])
        is_presets_constant = name in spec.from_preset and len(values) == 1
        if solvers and not is_presets_constant:
            condition = PARAMETERS[name].only
            if condition is None or spec.meets(condition):  # else it has a note already
                by_solvers.setdefault(solvers, []).append(name)
    for solvers, names in by_solvers.items():
        yield f"Note: {', '.join(names)}: no effect on {', '.join(solvers)}."
