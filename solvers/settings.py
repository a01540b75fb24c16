"""The sweepable settings of the built-in solvers."""

from dataclasses import dataclass

from scenarios.parameter import declare
from scenarios.worlds import WITH_GEOMETRY


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each solver reads the settings that apply to it: see docs/solvers.md."""

    iterations: int = declare(
        100,
        "Maximum number of iterations of a solver, or of each of its modules",
        low=1,
        high=100_000,
        aliases=("lambda", "λ"),
    )
    damping_v: float = declare(
        0.9,
        "Damping of voxel messages: the weight of the previous value",
        low=0,
        high=1,
        aliases=("eta_v", "η_v"),
    )
    damping_x: float = declare(
        0.5,
        "Damping of symbol messages: the weight of the previous value",
        low=0,
        high=1,
        aliases=("eta_x", "η_x"),
    )
    voxel_variance: str = declare(
        "paper",
        "Formula for the error variance of a voxel's soft estimate",
        choices=("paper", "posterior"),
    )
    tolerance: float = declare(
        0.0,
        "Stop iterating once estimates change by less than this; 0 never stops early",
        low=0,
        high=1,
    )
    edge_pruning: str = declare(
        "auto",
        "Skip per-edge messages of converged voxels; auto is on, except in runs of revision 1",
        choices=("auto", "on", "off"),
    )
    feedback: str = declare(
        "both",
        "Whether decoded data aid imaging (data), the image aids detection (image), or both",
        choices=("both", "data", "image", "none"),
        only=WITH_GEOMETRY,
    )
    rounds: int = declare(
        1, "How often AL-ISAC alternates data detection and sensing", low=1, high=100
    )
    trace: bool = declare(False, "Record the MSE and SER of every iteration")
    autofocus: bool = declare(
        False,
        "Whether omp and backprojection self-calibrate and cancel wall paths, as turbo-focus does",
        only=WITH_GEOMETRY,
        since=3,
    )
