"""The sign test, which asks only in how many paired trials each side was ahead."""

import numpy as np
from scipy.special import betainc


def sign_p(wins: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """Exact and two-sided: the chance that a fair coin splits as unevenly. Ties are left out."""
    fewer, more = np.minimum(wins, losses), np.maximum(wins, losses)
    tail = betainc(np.maximum(more, 1), fewer + 1, 0.5)  # the binomial's, up to `fewer`
    return np.where(more > fewer, np.minimum(2 * tail, 1), 1.0)
