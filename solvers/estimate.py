"""What a solver returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from scenarios.errors import BadResult
from scenarios.observation import Observation


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    """The scene and the data of one frame, as a solver sees them."""

    v: np.ndarray  # (V,) soft voxel coefficients
    # (U, T − P) data symbols, or (K, U, T − P); scored as their nearest points. None: an imager.
    X: Any = None
    occupied: np.ndarray | None = None  # (V,) probability that each voxel is occupied
    iterations: int | None = None  # iterations run
    # With `trace` on, (v, X) after each iteration; X is None while there is no estimate of it.
    history: Sequence[tuple[np.ndarray, np.ndarray | None]] = ()


def checked(result: object, observation: Observation) -> Estimate:
    """`result`, an `Estimate`, a pair (v, X) or v alone, with finite arrays of the right shapes."""
    (U, P), T, V = observation.Xp.shape, observation.Y.shape[1], len(observation.B)
    K = len(observation.subcarriers)
    data_shape = (U, T - P) if K == 1 else (K, U, T - P)
    expected = (
        f"Expected v, (v, X) or Estimate(v=v, X=X): v of shape ({V},), a value per voxel, "
        f"and X of shape {data_shape}, {'subcarriers by ' * (K > 1)}users by data slots"
    ) + ". obs.subcarriers has an observation for each" * (K > 1)
    if isinstance(result, tuple | list) and len(result) == 2:
        result = Estimate(v=result[0], X=result[1])
    elif isinstance(result, list) or hasattr(result, "__array__"):
        result = Estimate(v=cast(np.ndarray, result))
    if not isinstance(result, Estimate):
        raise BadResult(f"The solver returned {type(result).__name__}. {expected}")

    def array(name: str, value: object, shape: tuple[int, ...]) -> np.ndarray:
        values = np.asarray(value)
        if values.dtype.kind not in "biufc":
            raise BadResult(f"The solver's {name} does not hold numbers. {expected}")
        if values.shape == (1, *shape) and name == "X":  # a stack of one subcarrier
            values = values[0]
        elif values.shape == observation.grid and name != "X":
            values = values.ravel()
        if values.shape != shape:
            raise BadResult(f"The solver's {name} has shape {values.shape}. {expected}")
        values = values.astype(np.promote_types(values.dtype, float), copy=False)
        if np.count_nonzero(abs(values) < 1e100) < values.size:
            raise BadResult(f"The solver's {name} holds NaN or infinite values")
        return values

    return Estimate(
        v=array("v", result.v, (V,)),
        X=None if result.X is None else array("X", result.X, data_shape),
        occupied=None if result.occupied is None else array("occupied", result.occupied, (V,)).real,
        iterations=None if result.iterations is None else int(result.iterations),
        history=result.history,
    )
