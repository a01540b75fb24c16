"""What a solver returns, and the check that it can be scored."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios.errors import BadResult
from scenarios.observation import Observation

# Larger values count as infinite, since their squares would be too large to average.
MAX_MAGNITUDE = 1e100
# A centre, three sides and an angle.
NUMBERS_PER_BOX = 7


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    """The scene and the data of one frame, as a solver sees them.

    Only `v` is required. A metric that needs something that is None is not measured. There are V
    voxels, K subcarriers, M antennas, U users, and T − P data slots. On a walk, `X`, `llr` and `G`
    have a first axis of snapshots.

    Attributes:
        v: (V,) the soft estimate of each voxel's coefficient. It may have the grid's shape.
        X: (U, T − P) the data symbols, or (K, U, T − P) with several subcarriers. They are scored
            as their nearest constellation points. An imager leaves it None.
        occupied: (V,) the probability that each voxel is occupied. Without it, a voxel counts as
            occupied if `v` exceeds half of the smallest coefficient.
        iterations: How many iterations the solver ran.
        history: With `trace` on, the pair (v, X) after each iteration. X is None while there is
            no estimate of it.
        llr: The log-likelihood ratios log P(1)/P(0) of the data bits, of shape
            `X.shape + (bits,)`, each label's highest bit first. `gmi` and a code need them.
        G: (K, M, U) the estimated channel, for `nmse`. With one subcarrier it may be (M, U).
        statistic: (V,) real numbers on which the ROC sets its threshold, higher where a voxel is
            more likely occupied. By default that is `occupied`, or else `v`.
        boxes: (n, 7) upright boxes that the solver has fitted, for pictures. A row has the
            centre's x, y and z, the length, width and height, all in metres, and the angle in
            radians by which the length is turned from x towards y.
        unexplored: (V,) true where the solver has no evidence about a voxel, for pictures.

    Example:
        >>> import numpy as np
        >>> import sweep
        >>> def direct_paths_only(obs):
        ...     X = np.linalg.pinv(obs.H) @ obs.Y[:, obs.Xp.shape[1] :]
        ...     return sweep.Estimate(v=np.zeros(len(obs.B)), X=X, G=obs.H)
        >>> frame = next(iter(sweep.frames(trials=1)))
        >>> direct_paths_only(frame.observation).X.shape
        (4, 90)
    """

    v: np.ndarray
    X: Any = None
    occupied: np.ndarray | None = None
    iterations: int | None = None
    history: Sequence[tuple[np.ndarray, np.ndarray | None]] = ()
    llr: np.ndarray | None = None
    G: np.ndarray | None = None
    statistic: np.ndarray | None = None
    boxes: np.ndarray | None = None
    unexplored: np.ndarray | None = None


class BaselineEstimate(Estimate):
    """An estimate whose `G` (R, N, L) is the channel of the baseline's own air interface."""


def checked(result: Any, observation: Observation) -> Estimate:
    """Return a solver's result as an `Estimate` of finite arrays with the right shapes.

    `result` may be an `Estimate`, a pair (v, X), or v alone. Anything else raises `BadResult`.
    """
    if isinstance(result, tuple | list) and len(result) == 2:
        result = Estimate(v=result[0], X=result[1])
    elif isinstance(result, list) or hasattr(result, "__array__"):
        result = Estimate(v=result)
    if not isinstance(result, Estimate):
        expected = _expected("v", observation)
        raise BadResult(f"The solver returned {type(result).__name__}. {expected}")

    arrays: dict[str, Any] = {"v": _checked_array("v", result.v, observation)}
    for name in ("X", "occupied", "llr", "G", "statistic", "boxes", "unexplored"):
        value = getattr(result, name)
        if name == "G" and isinstance(result, BaselineEstimate):
            arrays[name] = value
        elif value is not None:
            arrays[name] = _checked_array(name, value, observation)
    kind = BaselineEstimate if isinstance(result, BaselineEstimate) else Estimate
    return kind(
        **arrays,
        iterations=None if result.iterations is None else int(result.iterations),
        history=result.history,
    )


def _checked_array(name: str, value: object, observation: Observation) -> np.ndarray:
    """Return the field `name` of an estimate as floating-point numbers of its proper shape."""
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise BadResult(
            f"The solver's {name} does not hold numbers. {_expected(name, observation)}"
        )
    shape: tuple[int, ...]
    other_shape: tuple[int, ...] | None
    if name == "boxes":  # there may be any number of them
        shape = (array.size // NUMBERS_PER_BOX, NUMBERS_PER_BOX)
        other_shape = (0,)
    else:
        shape, other_shape = _shapes(name, observation)
    if array.shape == other_shape:
        array = array.reshape(shape)
    if array.shape != shape:
        expected = _expected(name, observation)
        raise BadResult(f"The solver's {name} has shape {array.shape}. {expected}")

    array = array.astype(np.promote_types(array.dtype, float), copy=False)
    if name in ("llr", "statistic") and array.dtype.kind == "c":
        raise BadResult(f"The solver's {name} is complex. {_expected(name, observation)}")
    if name in ("llr", "statistic"):
        array = array.clip(-MAX_MAGNITUDE / 2, MAX_MAGNITUDE / 2)  # log-odds may be infinite
    if np.count_nonzero(abs(array) < MAX_MAGNITUDE) < array.size:
        raise BadResult(f"The solver's {name} holds NaN or infinite values")
    if type(value) is not np.ndarray and np.ma.is_masked(value):
        raise BadResult(f"The solver's {name} holds masked values")
    if name == "unexplored":
        return array != 0
    return array.real if name in ("occupied", "boxes") else array


def _shapes(name: str, observation: Observation) -> tuple[tuple[int, ...], tuple[int, ...] | None]:
    """Return the proper shape of an estimate's field, and another one that is accepted for it."""
    if name in ("v", "occupied", "statistic", "unexplored"):
        return (len(observation.B),), observation.grid

    data = observation.data_shape
    walk = data[:1] if len(observation.snapshots) > 1 else ()
    subcarriers = data[len(walk) : -2]  # empty if there is only one
    stacked = (*walk, *(subcarriers or (1,)))
    if name == "G":
        return (*stacked, *observation.H.shape), (*walk, *subcarriers, *observation.H.shape)
    bits = (observation.constellation.bits,) if name == "llr" else ()
    return (*data, *bits), (*stacked, *data[-2:], *bits)


def _expected(name: str, observation: Observation) -> str:
    """Say what a solver should have returned in the field `name`."""
    if name == "boxes":
        return f"Expected shape (n, {NUMBERS_PER_BOX}): each box's centre, sides and angle"
    shape = _shapes(name, observation)[0]
    walk = "snapshots by " if len(observation.snapshots) > 1 else ""
    if name == "llr":
        return f"Expected real log-likelihood ratios of shape {shape}, that of X and then the bits"
    if name == "G":
        return f"Expected the channel, of shape {shape}: {walk}subcarriers by antennas by users"
    if name in ("statistic", "unexplored"):
        return f"Expected shape {shape}, a real number per voxel"

    axes = "users by data slots"
    hints = ""
    if len(observation.subcarriers) > 1:
        axes = f"subcarriers by {axes}"
        hints += ". obs.subcarriers has an observation for each"
    if walk:
        hints += ". obs.snapshots has an observation for each frame of the walk"
    return (
        f"Expected v, (v, X) or Estimate(v=v, X=X): v of shape ({len(observation.B)},), a value "
        f"per voxel, and X of shape {observation.data_shape}, {walk}{axes}{hints}"
    )
