"""A user's impairment: a function that forms the received signal from its parts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scenarios.returned import checked_array


@dataclass(kw_only=True, eq=False)
class Signal:
    """What the user's function is given. Without it, the receiver gets G @ X + noise.

    All are copies, which the function may change.
    """

    G: np.ndarray  # (K, M, U) the true channel
    X: np.ndarray  # (K, U, T) the symbols that are sent, pilots first
    noise: np.ndarray  # (K, M, T)


Impair = Callable[[Signal, np.random.Generator], object]


def impaired(
    G: np.ndarray, X: np.ndarray, noise: np.ndarray, impair: Impair, rng: np.random.Generator
) -> np.ndarray:
    """Return the received signal (K, M, T) that the user's function makes of these parts."""
    signal = Signal(G=G.copy(), X=X.copy(), noise=noise.copy())
    return checked_array(
        impair(signal, rng),
        source="impairment",
        content="received signal",
        shape=noise.shape,
        axes="subcarriers by antennas by slots",
    )
