"""What a solver returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    """The scene and the data of one frame, as a solver sees them."""

    v: np.ndarray  # (V,) soft voxel coefficients
    X: np.ndarray  # (U, T − P) data symbols; soft ones are scored as their nearest point
    occupied: np.ndarray | None = None  # (V,) probability that each voxel is occupied
    iterations: int | None = None  # iterations run
    # With `trace` on, (v, X) after each iteration; X is None while there is no estimate of it.
    history: Sequence[tuple[np.ndarray, np.ndarray | None]] = ()
