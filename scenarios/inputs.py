"""The content of users' files."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scenarios.frame_set import FrameSet
from scenarios.scenario import SceneKey


@dataclass(frozen=True, eq=False)
class ChannelSet:
    """R realisations: H (R, M, U), A (R, M, V) and B (R, V, U). A stack of one serves for all.

    V is 0 if the file holds H alone.
    """

    H: np.ndarray
    A: np.ndarray
    B: np.ndarray

    @cached_property
    def variances(self) -> tuple[float, float, float]:
        """The mean power of an entry of H, A and B, over the whole set."""
        stacks = (self.H, self.A, self.B)
        h, a, b = (float(np.square(abs(x), dtype=float).mean()) if x.size else 0.0 for x in stacks)
        return h, a, b


class Layout(NamedTuple):
    """Positions in a room, in metres. What is None is placed as it is without a layout."""

    aps: np.ndarray | None = None  # (APs, 3) centres of arrays, or (APs, antennas, 3)
    users: np.ndarray | None = None  # (U, 3)


@dataclass
class Inputs:
    """Under the values that a `Scenario` holds for them."""

    scenes: dict[SceneKey, np.ndarray] = field(default_factory=dict)
    channels: dict[str, ChannelSet] = field(default_factory=dict)
    layouts: dict[str, Layout] = field(default_factory=dict)
    sets: dict[str, FrameSet] = field(default_factory=dict)
    meshes: dict[SceneKey, Any] = field(default_factory=dict)  # users' scenes, for the ray tracer
