"""Declaring a metric: one declaration drives the summary, intervals, rules, tables and plots."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from scenarios.scenario import Scenario
from scenarios.worlds import World

ENDS = ("", "_low", "_high", "_seen_low", "_seen_high")  # of a metric's columns in a summary


class Extent(NamedTuple):
    """All that a metric's limits depend on. Lengths are in metres."""

    world: World
    symbols: int
    bits: int
    voxels: int
    occupancy: float
    cell: float  # a voxel's shortest side
    diagonal: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Extent":
        symbols = scenario.subcarriers * scenario.users * scenario.data_slots
        cell = min(side / count for side, count in zip(scenario.room, scenario.shape, strict=True))
        return _shared(
            scenario.world, symbols, symbols * (scenario.modulation.bit_length() - 1),
            scenario.voxels, scenario.occupancy, cell, math.hypot(*scenario.room),
        )  # fmt: skip

    @property
    def occupied(self) -> float:
        return max(self.occupancy * self.voxels, 1)


_shared = lru_cache(4096)(Extent)  # a million jobs have few
EXTENT_PARAMETERS = (
    "channels", "subcarriers", "users", "slots", "pilot_ratio", "modulation", "grid", "occupancy",
    "room_m",
)  # fmt: skip


class Limits(NamedTuple):
    """Losses of one trial; as arrays, for many jobs."""

    least: Any  # with the smallest error that there is
    lost: Any  # in a frame that fails as a whole
    most: Any


@dataclass(frozen=True, kw_only=True)
class Metric:
    """The mean over trials of a value that each trial has.

    Statistics work on the loss, a value's distance from `best`, so that they need not know
    which way is better.
    """

    name: str
    label: str
    limits: Callable[[Extent], Limits]
    value: Callable[[Mapping[str, Any]], Any] | None = None  # by default, the column of its name
    best: float = 0.0
    log: bool = True  # whether it spans decades
    measured: Callable[[World], bool] = lambda world: True
    shown: Callable[[World], bool] = lambda world: False  # in tables and plots, by default
    judge: str | None = None  # the metric that says whether a trial erred, if not this one

    @property
    def higher_is_better(self) -> bool:
        return self.best > 0

    @property
    def columns(self) -> list[str]:
        return [self.name + end for end in ENDS]

    @property
    def elsewhere(self) -> str:
        """The refusal in a world that does not have it."""
        return f"{self.name} is measured only with channels=room. Choose another metric."

    def of(self, trials: Mapping[str, Any]) -> Any:
        """From arrays of the trials' columns, with NaN for what was not measured."""
        return self.value(trials) if self.value else trials[self.name]

    def loss(self, value: Any) -> Any:
        """Its own inverse."""
        return self.best - value if self.higher_is_better else value

    def text(self, value: float | None, brief: bool = False) -> str:
        if value is None or math.isnan(value):
            return "-"
        if value == self.best:
            return f"{value:g}"
        if self.log:
            return f"{value:.{1 if brief else 2}e}"
        # A flawed score must not be rounded to a perfect one.
        return f"{value:.{max(3, 1 - math.floor(math.log10(abs(value - self.best))))}f}"


def _placed(world: World) -> bool:
    return world.geometry


def _lost_scene(extent: Extent) -> float:
    return min(4 * max(extent.occupancy, 1 / extent.voxels), 1)


_DECLARED = (
    Metric(
        name="ber", label="BER", value=lambda t: t["bit_errors"] / t["bits"],
        limits=lambda e: Limits(1 / e.bits, 0.5, 1), shown=lambda world: True,
    ),
    Metric(
        name="ser", label="SER", value=lambda t: t["symbol_errors"] / t["symbols"],
        limits=lambda e: Limits(1 / e.symbols, 1, 1),
    ),
    Metric(
        name="voer", label="VOER",
        value=lambda t: (t["false_positives"] + t["false_negatives"]) / t["voxels"],
        limits=lambda e: Limits(1 / e.voxels, _lost_scene(e), 1), shown=lambda w: not w.geometry,
    ),
    Metric(
        name="mse", label="Voxel MSE", value=lambda t: t["voxel_mse"],
        limits=lambda e: Limits(0, _lost_scene(e), math.inf), judge="voer",
    ),
    Metric(
        name="fer", label="FER", value=lambda t: t["bit_errors"].clip(0, 1),
        limits=lambda e: Limits(1, 1, 1),
    ),
    Metric(
        name="iou", label="IoU", best=1, log=False,
        limits=lambda e: Limits(1 / (e.occupied + 1), 1, 1), shown=_placed,
    ),
    Metric(
        name="f_score", label="F-score", best=1, log=False,
        limits=lambda e: Limits(1 / (2 * e.occupied + 1), 1, 1), shown=_placed,
    ),
    Metric(
        name="chamfer_m", label="Chamfer distance (m)", log=False,
        limits=lambda e: Limits(e.cell / (2 * e.occupied + 2), e.diagonal, e.diagonal),
        measured=_placed, shown=_placed,
    ),
)  # fmt: skip
METRICS = {metric.name: metric for metric in _DECLARED}
# Plotted as a metric is, though a summary gives it no interval.
SECONDS = Metric(name="seconds", label="Seconds a trial", limits=lambda e: Limits(0, 0, math.inf))
QUANTITIES = METRICS | {SECONDS.name: SECONDS}


def shown_in(worlds: Collection[World]) -> list[Metric]:
    return [metric for metric in _DECLARED if any(map(metric.shown, worlds))]
