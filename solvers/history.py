"""A solver's estimates after each iteration, for `trace` and for `on_iteration`."""

from dataclasses import dataclass

import numpy as np

from solvers.settings import Settings


@dataclass(frozen=True, eq=False)
class IterationState:
    """What `on_iteration` is given. The arrays are its own, so it may keep or change them."""

    iteration: int  # counted from 1, over all of a solver's modules or attempts
    v: np.ndarray  # (V,) soft voxel coefficients
    X: np.ndarray | None  # the decided data, shaped like `Estimate.X`; None before any detection


class History:
    """A solver calls `record` once an iteration, and returns `steps` as `Estimate.history`."""

    def __init__(self, settings: Settings) -> None:
        self.count = 0  # iterations so far
        self.steps: list[tuple[np.ndarray, np.ndarray | None]] = []  # empty without `trace`
        self._trace = settings.trace
        self._on_iteration = settings.on_iteration

    @property
    def wanted(self) -> bool:
        """Whether anybody looks. If not, a solver need not form its estimates on the way."""
        return self._trace or self._on_iteration is not None

    def record(self, v: np.ndarray, X: np.ndarray | None) -> None:
        """Add one iteration's scene and data."""
        self.count += 1
        if self._trace:
            self.steps.append((v, X))
        if self._on_iteration is not None:
            self._on_iteration(
                IterationState(self.count, v.copy(), None if X is None else X.copy())
            )

    def revise_last(self, v: np.ndarray, X: np.ndarray | None) -> None:
        """Make the trace end at these estimates, which the solver has kept over its latest."""
        if self._trace:
            self.steps[-1] = (v, X)
