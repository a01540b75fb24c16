"""The sweepable settings of the built-in solvers."""

from dataclasses import dataclass

from scenarios.parameter import declare
from scenarios.worlds import WITH_GEOMETRY


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each solver reads the settings that apply to it: see docs/solvers.md."""

    iterations: int = declare(
        100, "Most iterations of a solver or module", low=1, high=100_000, aliases=("lambda", "λ")
    )
    damping_v: float = declare(
        0.9, "Weight of a voxel message's old value", low=0, high=1, aliases=("eta_v", "η_v")
    )
    damping_x: float = declare(
        0.5, "Weight of a symbol message's old value", low=0, high=1, aliases=("eta_x", "η_x")
    )
    voxel_variance: str = declare(
        "paper", "Error variance of a voxel's soft replica", choices=("paper", "posterior")
    )
    tolerance: float = declare(
        0.0, "Stop iterating once estimates change by less; 0: never", low=0, high=1
    )
    edge_pruning: str = declare(
        "auto", "Whether settled voxels give up their edges; auto: unless the run began without",
        choices=("auto", "on", "off"),
    )  # fmt: skip
    feedback: str = declare(
        "both", "In a room: whether data help the image, the image helps detection, or both",
        choices=("both", "data", "image", "none"), only=WITH_GEOMETRY,
    )  # fmt: skip
    rounds: int = declare(1, "AL-ISAC's rounds of detecting, then sensing", low=1, high=100)
    trace: bool = declare(False, "Record the MSE and SER of every iteration")
    autofocus: bool = declare(
        False, "Whether omp and backprojection calibrate and remove walls; turbo-focus always does",
        only=WITH_GEOMETRY, since=3,
    )  # fmt: skip
