"""The speed of the imagers for rooms, in CPU time, and how it changes with the sizes."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from statistics import fmean

import numpy as np

from scenarios.channels.room import propagate
from scenarios.frame import Frame
from scenarios.inputs import Inputs
from scenarios.observation import Observation
from scenarios.room.true_room import draw_room
from scenarios.tracing.loading import missing_requirement
from scenarios.tracing.tracer import trace
from solvers.focus.autofocus import autofocus
from solvers.focus.imager import ITERATIONS, learn_image
from solvers.focus.scheme import turbo_focus
from solvers.mapping.scheme import turbo_map
from solvers.settings import Settings
from sweep.benchmarks.solving import Row, numpy_seconds, trial_seconds
from sweep.commands.frames import frames
from sweep.imaging.measurement import Measurement
from sweep.imaging.steps import checked_image
from sweep.messages import notify
from sweep.trials.trial import repeatable

ROOMS_SOLVED = 8
ROOMS_TRACED = 3
SNAPSHOTS = 25  # of the usual walk
MATRIX_SIDE = 1024  # of the product that stands for the machine's peak rate
PILOTS: Row = {"pilots": "orthogonal", "pilot_ratio": 0.5}  # enough for ten times the users
TEN_TIMES: dict[str, Row] = {
    "voxels": {"grid": "43x34x26"},
    "antennas": {"antennas": 160},
    "subcarriers": {"subcarriers": 480},
    "users": {"users": 40},
    "APs": {"aps": 40},
}


def _seconds(call: Callable[[], object]) -> float:
    """The CPU time of all threads, since Sionna RT has its own."""
    with repeatable():
        started = time.process_time()
        call()
        return time.process_time() - started


def _peak_bytes(call: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        _seconds(call)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _row(case: str, seconds: float, ratio: float, over: str, memory: float | None = None) -> Row:
    return {"case": case, "seconds": seconds, "ratio": ratio, "over": over, "memory_ratio": memory}


def _offices(count: int, values: Row) -> list[Frame]:
    return list(frames("office", values, solver="turbo-focus", trials=count))


def _measurement(frame: Frame) -> Measurement:
    assert frame.observation.geometry is not None
    G = frame.G / abs(frame.G).max()
    return Measurement(
        frame.observation.geometry, np.zeros(3), G, np.ones(G.shape, bool), None, None
    )


def _tracing(offices: list[Frame]) -> Iterator[Row]:
    """The ray tracer's time for an office, over that of the built-in room."""
    reason = missing_requirement()
    if reason:
        notify(f"Note: the built-in room is not compared with the ray tracer. {reason}")
        return
    notify("Timing Sionna RT")
    rooms = [(frame.scenario, frame.seed, frame.trial, Inputs()) for frame in offices]
    trace(draw_room(*rooms[0]))  # which compiles its kernels
    traced = fmean(_seconds(partial(trace, draw_room(*room))) for room in rooms)
    drawn = fmean(
        _seconds(partial(propagate, *room, np.asarray(frame.v)))
        for room, frame in zip(rooms, offices, strict=True)
    )
    yield _row("Sionna RT's office", traced, traced / drawn, "the built-in one")


def _arithmetic(frame: Frame) -> Row:
    """The imager's rate of arithmetic, over that of a matrix product.

    Only the fits count as arithmetic, but all of the imager counts as time.
    """
    geometry, _, G, measured, *_ = _measurement(frame)
    image = partial(learn_image, geometry, G, measured, autofocus(geometry, G, measured))
    operations = (ITERATIONS + 1) * sum(link.operations for link in image().model.links)
    seconds = _seconds(image)
    square = np.ones((MATRIX_SIDE, MATRIX_SIDE), np.float32)
    rate = 2 * MATRIX_SIDE**3 / min(_seconds(partial(np.matmul, square, square)) for _ in range(5))
    return _row(
        "the imager's arithmetic", seconds, operations / seconds / rate, "a matrix product's"
    )


def _calls(values: Row) -> dict[str, Callable[[], object]]:
    (frame,) = _offices(1, PILOTS | values)
    return {
        "turbo-focus": partial(turbo_focus, frame.observation, Settings()),
        "image": partial(checked_image, _measurement(frame), lambda doubt: None, quiet=True),
    }


def _scaling() -> Iterator[Row]:
    """The usual size is timed before and after each larger one, since a machine's speed drifts."""
    usual = _calls({})
    for size, values in TEN_TIMES.items():
        notify(f"Timing ten times the {size}")
        for name, call in _calls(values).items():
            memory = _peak_bytes(call) / _peak_bytes(usual[name])  # which also fills the caches
            before = [_seconds(usual[name]) for _ in range(2)]
            seconds = _seconds(call)
            after = [_seconds(usual[name]) for _ in range(2)]
            ratio = seconds / fmean(before + after)
            yield _row(f"{name}, 10x {size}", seconds, ratio, "the office", memory)


def _walk(snapshots: int) -> Observation:
    (frame,) = frames("walk", solver="turbo-map", snapshots=snapshots, trials=1)
    return frame.observation


def _mapping() -> Iterator[Row]:
    """turbo-map beside turbo-focus on the same walk, and on a walk that is ten times as long."""
    notify("Timing walks")
    turbo_map(_walk(1), Settings())  # which compiles its kernels
    usual = _walk(SNAPSHOTS)
    mapped = _seconds(partial(turbo_map, usual, Settings()))
    focused = _seconds(partial(turbo_focus, usual, Settings()))
    yield _row(f"turbo-map, {SNAPSHOTS} snapshots", mapped, mapped / focused, "turbo-focus")
    longer = _seconds(partial(turbo_map, _walk(10 * SNAPSHOTS), Settings()))
    yield _row("turbo-map, 10x snapshots", longer, longer / mapped, f"{SNAPSHOTS} snapshots")


def rooms() -> Iterator[Row]:
    """Whole trials, the imager's arithmetic, the ray tracer, ten times each size, and walks."""
    notify("Timing whole trials")
    for preset in ("room", "office"):
        unit = numpy_seconds("bi-isac")
        seconds = trial_seconds([preset, {"solver": "turbo-focus"}], ROOMS_SOLVED)
        yield _row(f"a trial in {preset}", seconds, seconds / unit, "a NumPy frame")
    offices = _offices(ROOMS_TRACED, {})
    yield _arithmetic(offices[0])
    yield from _tracing(offices)
    yield from _scaling()
    yield from _mapping()
