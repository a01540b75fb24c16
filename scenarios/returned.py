"""Checking the array that a user's world or impairment returns."""

import numpy as np

from scenarios.errors import BadResult


def checked_array(
    returned: object, *, source: str, content: str, shape: tuple[int, ...], axes: str
) -> np.ndarray:
    """Return a complex copy of `returned`, or say why it is not the `content` of that `shape`."""
    array = np.asarray(returned)
    expected = f"Expected the {content}, of shape {shape}: {axes}"
    if array.dtype.kind not in "iufc":
        raise BadResult(f"The {source} returned {type(returned).__name__}. {expected}")
    if array.shape != shape:
        raise BadResult(f"The {source} returned shape {array.shape}. {expected}")
    if np.ma.is_masked(returned) or not np.isfinite(array).all():
        raise BadResult(f"The {source}'s {content} holds NaN or infinite values")
    return array.astype(complex, order="C")
