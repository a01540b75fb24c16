"""Linear algebra on stacks of matrices."""

import numpy as np


def adjoint(stack: np.ndarray) -> np.ndarray:
    """Return the conjugate transpose of each matrix, which is the last two axes."""
    return stack.conj().swapaxes(-1, -2)
