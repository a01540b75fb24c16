"""A variable of an array file, known by its header and not yet read."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Variable(NamedTuple):
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray] | None  # None: it is not a numeric array
