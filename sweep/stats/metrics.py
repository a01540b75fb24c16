"""The metrics. One declaration drives a metric's summary, intervals, rules, tables and plots."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from scenarios.errors import InputError
from scenarios.room.truth import refuse_unscorable
from scenarios.scenario import Scenario
from scenarios.worlds import GAUSSIAN, World
from solvers.shape_scores import TOLERANCES_M

# What a metric's name is followed by in the columns of a summary, for each kind of interval.
CAUTIOUS_ENDS = ("_low", "_high")
ORDINARY_ENDS = ("_seen_low", "_seen_high")
SCORE_ENDS = ("_ci_low", "_ci_high")
# A failed image has this many wrong voxels for each occupied one: all missed, and more invented.
WRONG_VOXELS_OF_FAILED_IMAGE = 4


class Extent(NamedTuple):
    """The sizes of one trial, which are all that a metric's `Limits` depend on."""

    world: World
    symbols: int  # of data, over all users, subcarriers and snapshots
    bits: int  # that those symbols carry
    information_bits: int  # among those bits: all of them without a code
    blocks: int  # codewords; without a code, the data of one user on one subcarrier is a block
    elements: int  # slots times subcarriers times snapshots
    voxels: int
    occupancy: float
    cell: float  # a voxel's shortest side, in metres
    diagonal: float  # of the room, in metres

    @classmethod
    def of(cls, scenario: Scenario) -> "Extent":
        user_frames = scenario.users * scenario.snapshots
        symbols = user_frames * scenario.subcarriers * scenario.data_slots
        bits = symbols * (scenario.modulation.bit_length() - 1)
        code = scenario.frame_code
        blocks = user_frames * (code.codewords if code else scenario.subcarriers)
        sides = zip(scenario.room, scenario.shape, strict=True)
        return _shared_extent(
            world=scenario.world,
            symbols=symbols,
            bits=bits,
            information_bits=blocks * code.k if code else bits,
            blocks=blocks,
            elements=scenario.snapshots * scenario.subcarriers * scenario.slots,
            voxels=scenario.voxels,
            occupancy=scenario.occupancy,
            cell=min(side / count for side, count in sides),
            diagonal=math.hypot(*scenario.room),
        )

    @property
    def occupied(self) -> float:
        """The expected number of occupied voxels, and at least 1."""
        return max(self.occupancy * self.voxels, 1)


# A million jobs have only a few distinct extents, so they share them.
_shared_extent = lru_cache(4096)(Extent)
# The parameters that `Extent.of` reads.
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
    "code",
    "code_rate",
    "snapshots",
)


class Limits(NamedTuple):
    """The losses that one trial can have. As arrays, they describe many jobs."""

    least: Any  # with the smallest error that there is
    lost: Any  # in a frame that fails as a whole
    most: Any
    floor: Any = 0  # the loss of a perfect trial, from which the others are counted


def _always(world: World) -> bool:
    return True


def _never(world: World) -> bool:
    return False


@dataclass(frozen=True, kw_only=True)
class Metric:
    """The mean over trials of a value that each trial has.

    Statistics work on the *loss*, a value's distance from `best`, so that they need not know
    which way is better.
    """

    name: str
    label: str
    limits: Callable[[Extent], Limits] | None  # None: any value can occur
    # From the trials' columns. By default, it is the column of the metric's name.
    value: Callable[[Mapping[str, Any]], Any] | None = None
    best: float | None = 0.0  # None: there is none, or it differs from point to point
    higher_is_better: bool = False
    directed: bool = True  # False: its author did not say, and higher is taken for better
    log: bool = True  # whether it spans decades
    measured: Callable[[World], bool] = _always  # in which worlds it exists
    shown: Callable[[World], bool] = _never  # in which worlds tables and plots show it by default
    judge: str | None = None  # the metric that says whether a trial erred, if not this one
    optional: bool = False  # it is measured only if `score=` names it
    needs_code: bool = False  # it is measured only with a channel code
    # A trial's value depends on all trials of its job, and comes from `sweep.stats.roc`.
    pooled: bool = False
    since: int = 2  # the run format that added its columns

    @property
    def columns(self) -> list[str]:
        """Its columns in a summary: the mean, and the ends of each interval."""
        ends = ["", *CAUTIOUS_ENDS]
        if self.limits is not None:
            ends += ORDINARY_ENDS
            if self.is_score:
                ends += SCORE_ENDS
        return [self.name + end for end in ends]

    @property
    def is_score(self) -> bool:
        """Whether it rates an image, and so varies smoothly from trial to trial, unlike errors."""
        return not self.log and self.best is not None

    @property
    def elsewhere(self) -> str:
        """The refusal in a world that does not have it."""
        where = "where there is a true scene"
        if not self.measured(GAUSSIAN):
            where = f"with channels=room and {where}"
        return f"{self.name} is measured only {where}. Choose another metric."

    def refusal(self, scenario: Scenario, wanted: Collection[str]) -> str | None:
        """Say why trials would not have it, if they would not. `wanted` is what `score=` names."""
        if not self.measured(scenario.world):
            return self.elsewhere
        if self.needs_code and scenario.code == "none":
            return f"{self.name} is measured only with a channel code. Add code=ldpc."
        if self.optional and self.name not in wanted:
            return f"{self.name} is measured only on request. Add score={self.name}."
        if self.optional and self.name in TOLERANCES_M:
            try:
                refuse_unscorable(scenario)
            except InputError as error:
                return str(error)
        return None

    def of(self, trials: Mapping[str, Any]) -> Any:
        """Return each trial's value, from arrays of their columns. NaN is not measured."""
        if self.pooled:
            return np.full(len(trials["seconds"]), np.nan)
        if self.value is not None:
            return self.value(trials)
        return trials[self.name]

    def loss(self, value: Any) -> Any:
        """Turn a value into its loss, or a loss back into its value."""
        if self.higher_is_better:
            return (self.best or 0) - value
        return value

    def text(self, value: float | None, brief: bool = False) -> str:
        """Format a value for a table."""
        if value is None or math.isnan(value):
            return "-"
        if self.best is None:
            return f"{value:.3g}" if brief else f"{value:.4g}"
        if value == self.best:
            return f"{value:g}"
        if self.log:
            return f"{value:.1e}" if brief else f"{value:.2e}"
        # A flawed score must not be rounded to a perfect one.
        decimals = max(3, 1 - math.floor(math.log10(abs(value - self.best))))
        return f"{value:.{decimals}f}"


def _has_truth(world: World) -> bool:
    return world.truth


def _has_true_room(world: World) -> bool:
    return world.geometry and world.truth


def _failed_image_error(extent: Extent) -> float:
    """The share of wrong voxels in an image that fails as a whole."""
    return min(WRONG_VOXELS_OF_FAILED_IMAGE * max(extent.occupancy, 1 / extent.voxels), 1)


def _chamfer_limits(extent: Extent) -> Limits:
    one_voxel_misplaced = extent.cell / (2 * extent.occupied + 2)
    return Limits(least=one_voxel_misplaced, lost=extent.diagonal, most=extent.diagonal)


def _goodput_limits(extent: Extent) -> Limits:
    peak = extent.information_bits / extent.elements
    return Limits(least=peak / extent.blocks, lost=peak, most=peak, floor=-peak)


def _gmi_limits(extent: Extent) -> Limits:
    peak = extent.bits / extent.symbols
    return Limits(least=peak / extent.bits, lost=peak, most=peak, floor=-peak)


def _image_score(name: str, label: str, least: Callable[[Extent], float], **more: Any) -> Metric:
    """Declare a score from 0 to 1. `least` is how far below 1 the smallest error puts it."""
    more.setdefault("measured", _has_truth)
    return Metric(
        name=name,
        label=label,
        limits=lambda extent: Limits(least=least(extent), lost=1, most=1),
        best=1,
        higher_is_better=True,
        log=False,
        **more,
    )


def _one_voxel_in_f_score(extent: Extent) -> float:
    return 1 / (2 * extent.occupied + 1)


_DECLARED = (
    Metric(
        name="ber",
        label="BER",
        value=lambda trials: trials["bit_errors"] / trials["bits"],
        limits=lambda extent: Limits(least=1 / extent.bits, lost=0.5, most=1),
        shown=_always,
    ),
    Metric(
        name="ser",
        label="SER",
        value=lambda trials: trials["symbol_errors"] / trials["symbols"],
        limits=lambda extent: Limits(least=1 / extent.symbols, lost=1, most=1),
    ),
    Metric(
        name="voer",
        label="VOER",
        value=lambda trials: (
            (trials["false_positives"] + trials["false_negatives"]) / trials["voxels"]
        ),
        limits=lambda extent: Limits(
            least=1 / extent.voxels, lost=_failed_image_error(extent), most=1
        ),
        shown=lambda world: not world.geometry,
        measured=_has_truth,
    ),
    Metric(
        name="mse",
        label="Voxel MSE",
        value=lambda trials: trials["voxel_mse"],
        limits=lambda extent: Limits(least=0, lost=_failed_image_error(extent), most=math.inf),
        judge="voer",
        measured=_has_truth,
    ),
    Metric(
        name="fer",
        label="FER",
        value=lambda trials: trials["bit_errors"].clip(0, 1),
        limits=lambda extent: Limits(least=1, lost=1, most=1),
    ),
    _image_score("iou", "IoU", lambda extent: 1 / (extent.occupied + 1), shown=_has_true_room),
    _image_score("f_score", "F-score", _one_voxel_in_f_score, shown=_has_true_room),
    Metric(
        name="chamfer_m",
        label="Chamfer distance (m)",
        limits=_chamfer_limits,
        log=False,
        measured=_has_true_room,
        shown=_has_true_room,
    ),
    _image_score("coverage", "Coverage", lambda extent: 1 / extent.occupied, since=3),
    Metric(
        name="goodput",
        label="Goodput (bit/slot/subcarrier)",
        limits=_goodput_limits,
        best=None,
        higher_is_better=True,
        log=False,
        judge="ber",
        since=3,
    ),
    Metric(
        name="bler",
        label="BLER",
        value=lambda trials: trials["codeword_errors"] / trials["codewords"],
        limits=lambda extent: Limits(least=1 / extent.blocks, lost=1, most=1),
        needs_code=True,
        since=4,
    ),
    Metric(
        name="coded_ber",
        label="Coded BER",
        value=lambda trials: trials["information_bit_errors"] / trials["information_bits"],
        limits=lambda extent: Limits(least=1 / extent.information_bits, lost=0.5, most=1),
        needs_code=True,
        since=4,
    ),
    Metric(
        name="nmse",
        label="Channel NMSE",
        limits=lambda extent: Limits(least=0, lost=1, most=math.inf),
        optional=True,
        since=4,
    ),
    Metric(
        name="gmi",
        label="GMI (bit/symbol)",
        limits=_gmi_limits,
        best=None,
        higher_is_better=True,
        log=False,
        optional=True,
        since=4,
    ),
    _image_score(
        "auc",
        "Area under the ROC",
        lambda extent: 1 / (extent.occupied * extent.voxels),
        optional=True,
        pooled=True,
        judge="voer",
        since=4,
    ),
    _image_score(
        "pd",
        "Probability of detection",
        lambda extent: 1 / extent.occupied,
        optional=True,
        pooled=True,
        judge="voer",
        since=4,
    ),
    _image_score(
        "f_10cm",
        "F-score at 10 cm",
        _one_voxel_in_f_score,
        measured=_has_true_room,
        optional=True,
        since=4,
    ),
    _image_score(
        "f_25cm",
        "F-score at 25 cm",
        _one_voxel_in_f_score,
        measured=_has_true_room,
        optional=True,
        since=4,
    ),
)
METRICS = {metric.name: metric for metric in _DECLARED}
# The run time is plotted as a metric is, though a summary gives it no interval.
SECONDS = Metric(
    name="seconds",
    label="Seconds a trial",
    limits=lambda extent: Limits(least=0, lost=0, most=math.inf),
)
QUANTITIES = METRICS | {SECONDS.name: SECONDS}

# Users' metrics: the name of each, and its `higher_is_better` if it has one.
OwnMetrics = tuple[tuple[str, bool | None], ...]


@cache
def metrics_with(own: OwnMetrics) -> dict[str, Metric]:
    """Return the built-in metrics and the user's, which replace built-in ones of their names."""
    metrics = dict(METRICS)
    for name, higher_is_better in own:
        metrics[name] = Metric(
            name=name,
            label=name,
            limits=None,
            best=None,
            higher_is_better=higher_is_better is not False,
            directed=higher_is_better is not None,
            log=False,
            since=3,
        )
    return metrics


def shown_in(worlds: Collection[World]) -> list[Metric]:
    """Return the metrics that tables and plots show by default for these worlds."""
    return [metric for metric in _DECLARED if any(metric.shown(world) for world in worlds)]
