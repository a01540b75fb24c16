"""The sign test, which asks only in how many paired trials each side was ahead."""

import numpy as np
from scipy.special import betainc


def sign_p(wins: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """Return the exact two-sided chance that a fair coin splits as unevenly. Ties are left out."""
    fewer = np.minimum(wins, losses)
    more = np.maximum(wins, losses)
    # The binomial distribution's lower tail, up to `fewer`.
    tail = betainc(np.maximum(more, 1), fewer + 1, 0.5)
    return np.where(more > fewer, np.minimum(2 * tail, 1), 1.0)
