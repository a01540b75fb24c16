"""Declaring a metric: one declaration drives the summary, intervals, rules, tables and plots."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

from scenarios.scenario import Scenario
from scenarios.worlds import GAUSSIAN, ROOM, World

ENDS = ("", "_low", "_high", "_seen_low", "_seen_high")  # of a metric's columns in a summary
SCORE_ENDS = ("_ci_low", "_ci_high")  # and of the ordinary interval that a score has besides


class Extent(NamedTuple):
    """All that a metric's limits depend on. Lengths are in metres."""

    world: World
    symbols: int
    bits: int
    blocks: int  # one user on one subcarrier
    elements: int  # slots times subcarriers
    voxels: int
    occupancy: float
    cell: float  # a voxel's shortest side
    diagonal: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Extent":
        symbols = scenario.subcarriers * scenario.users * scenario.data_slots
        cell = min(side / count for side, count in zip(scenario.room, scenario.shape, strict=True))
        return _shared(
            scenario.world,
            symbols,
            symbols * (scenario.modulation.bit_length() - 1),
            scenario.subcarriers * scenario.users,
            scenario.subcarriers * scenario.slots,
            scenario.voxels,
            scenario.occupancy,
            cell,
            math.hypot(*scenario.room),
        )

    @property
    def occupied(self) -> float:
        return max(self.occupancy * self.voxels, 1)


_shared = lru_cache(4096)(Extent)  # a million jobs have few
EXTENT_PARAMETERS = (
    "channels",
    "subcarriers",
    "users",
    "slots",
    "pilot_ratio",
    "modulation",
    "grid",
    "occupancy",
    "room_m",
)


class Limits(NamedTuple):
    """Losses of one trial; as arrays, for many jobs."""

    least: Any  # with the smallest error that there is
    lost: Any  # in a frame that fails as a whole
    most: Any
    floor: Any = 0  # the loss of a perfect trial, from which the others are counted


@dataclass(frozen=True, kw_only=True)
class Metric:
    """The mean over trials of a value that each trial has.

    Statistics work on the loss, a value's distance from `best`, so that they need not know
    which way is better.
    """

    name: str
    label: str
    limits: Callable[[Extent], Limits] | None  # None: any value can occur
    value: Callable[[Mapping[str, Any]], Any] | None = None  # by default, the column of its name
    best: float | None = 0.0  # None: there is none, or it differs from point to point
    higher_is_better: bool = False
    directed: bool = True  # False: its author did not say, and higher is taken for better
    log: bool = True  # whether it spans decades
    measured: Callable[[World], bool] = lambda world: True
    shown: Callable[[World], bool] = lambda world: False  # in tables and plots, by default
    judge: str | None = None  # the metric that says whether a trial erred, if not this one
    since: int = 2  # the run format that added its columns

    @property
    def columns(self) -> list[str]:
        ends = ENDS + SCORE_ENDS * self.is_score if self.limits else ENDS[:3]
        return [self.name + end for end in ends]

    @property
    def is_score(self) -> bool:
        """Whether it rates an image, and so varies smoothly from trial to trial, unlike errors."""
        return not self.log and self.best is not None

    @property
    def elsewhere(self) -> str:
        """The refusal in a world that does not have it."""
        where = "with channels=room" if self.measured(ROOM) > self.measured(GAUSSIAN) else ""
        where = " and ".join(filter(None, (where, "where there is a true scene")))
        return f"{self.name} is measured only {where}. Choose another metric."

    def of(self, trials: Mapping[str, Any]) -> Any:
        """From arrays of the trials' columns, with NaN for what was not measured."""
        return self.value(trials) if self.value else trials[self.name]

    def loss(self, value: Any) -> Any:
        """Its own inverse."""
        return (self.best or 0) - value if self.higher_is_better else value

    def text(self, value: float | None, brief: bool = False) -> str:
        if value is None or math.isnan(value):
            return "-"
        if self.best is None:
            return f"{value:.{3 if brief else 4}g}"
        if value == self.best:
            return f"{value:g}"
        if self.log:
            return f"{value:.{1 if brief else 2}e}"
        # A flawed score must not be rounded to a perfect one.
        return f"{value:.{max(3, 1 - math.floor(math.log10(abs(value - self.best))))}f}"


def _placed(world: World) -> bool:
    return world.geometry and world.truth


def _has_truth(world: World) -> bool:
    return world.truth


def _goodput_limits(extent: Extent) -> Limits:
    peak = extent.bits / extent.elements
    return Limits(peak / extent.blocks, peak, peak, -peak)


def _lost_scene(extent: Extent) -> float:
    return min(4 * max(extent.occupancy, 1 / extent.voxels), 1)


_DECLARED = (
    Metric(
        name="ber",
        label="BER",
        value=lambda t: t["bit_errors"] / t["bits"],
        limits=lambda e: Limits(1 / e.bits, 0.5, 1),
        shown=lambda world: True,
    ),
    Metric(
        name="ser",
        label="SER",
        value=lambda t: t["symbol_errors"] / t["symbols"],
        limits=lambda e: Limits(1 / e.symbols, 1, 1),
    ),
    Metric(
        name="voer",
        label="VOER",
        value=lambda t: (t["false_positives"] + t["false_negatives"]) / t["voxels"],
        limits=lambda e: Limits(1 / e.voxels, _lost_scene(e), 1),
        shown=lambda w: not w.geometry,
        measured=_has_truth,
    ),
    Metric(
        name="mse",
        label="Voxel MSE",
        value=lambda t: t["voxel_mse"],
        limits=lambda e: Limits(0, _lost_scene(e), math.inf),
        judge="voer",
        measured=_has_truth,
    ),
    Metric(
        name="fer",
        label="FER",
        value=lambda t: t["bit_errors"].clip(0, 1),
        limits=lambda e: Limits(1, 1, 1),
    ),
    Metric(
        name="iou",
        label="IoU",
        best=1,
        higher_is_better=True,
        log=False,
        measured=_has_truth,
        limits=lambda e: Limits(1 / (e.occupied + 1), 1, 1),
        shown=_placed,
    ),
    Metric(
        name="f_score",
        label="F-score",
        best=1,
        higher_is_better=True,
        log=False,
        measured=_has_truth,
        limits=lambda e: Limits(1 / (2 * e.occupied + 1), 1, 1),
        shown=_placed,
    ),
    Metric(
        name="chamfer_m",
        label="Chamfer distance (m)",
        log=False,
        limits=lambda e: Limits(e.cell / (2 * e.occupied + 2), e.diagonal, e.diagonal),
        measured=_placed,
        shown=_placed,
    ),
    Metric(
        name="coverage",
        label="Coverage",
        best=1,
        higher_is_better=True,
        log=False,
        limits=lambda e: Limits(1 / e.occupied, 1, 1),
        measured=_has_truth,
        since=3,
    ),
    Metric(
        name="goodput",
        label="Goodput (bit/slot/subcarrier)",
        best=None,
        higher_is_better=True,
        log=False,
        limits=_goodput_limits,
        judge="ber",
        since=3,
    ),
)
METRICS = {metric.name: metric for metric in _DECLARED}
# Plotted as a metric is, though a summary gives it no interval.
SECONDS = Metric(name="seconds", label="Seconds a trial", limits=lambda e: Limits(0, 0, math.inf))
QUANTITIES = METRICS | {SECONDS.name: SECONDS}


OwnMetrics = tuple[
    tuple[str, bool | None], ...
]  # users' metrics: each name, and `higher_is_better`


@cache
def metrics_with(own: OwnMetrics) -> dict[str, Metric]:
    return METRICS | {
        name: Metric(
            name=name,
            label=name,
            limits=None,
            best=None,
            higher_is_better=higher is not False,
            directed=higher is not None,
            log=False,
            since=3,
        )
        for name, higher in own
    }


def shown_in(worlds: Collection[World]) -> list[Metric]:
    return [metric for metric in _DECLARED if any(map(metric.shown, worlds))]
