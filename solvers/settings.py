"""The settings of the built-in solvers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scenarios.parameter import Condition, declare
from scenarios.worlds import WITH_GEOMETRY

_IN_A_ROOM_OR_CODED = WITH_GEOMETRY._replace(
    text="with channels=room or code=ldpc",
    otherwise=Condition("code", lambda name: name != "none", "with code=ldpc"),
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each solver reads those that its `Solver` declaration names: see docs/solvers.md."""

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
        only=_IN_A_ROOM_OR_CODED,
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
    handover: str = declare(
        "soft",
        "Whether AL-ISAC hands its scene to the next module as it is, or rounded",
        choices=("soft", "hard"),
        since=4,
    )
    pilot_iterations: int = declare(
        0,
        "First iterations in which Bi-ISAC holds the data symbols at their prior",
        low=0,
        high=100_000,
        since=4,
    )
    baseline_packets: int = declare(
        8, "Packets into which scma-irs-mpa divides the data", low=1, high=1000, since=4
    )
    baseline_window: int = declare(
        6, "Packets in the sliding window of scma-irs-mpa", low=1, high=1000, since=4
    )
    baseline_repeats: int = declare(
        2, "Most times that scma-irs-mpa decodes and senses for a packet", low=1, high=100, since=4
    )
    baseline_momentum: float = declare(
        0.2, "Weight that scma-irs-mpa gives the scene from before a packet", low=0, high=1, since=4
    )
    baseline_mpa_iterations: int = declare(
        6, "Iterations of the MPA decoder of scma-irs-mpa", low=1, high=1000, since=4
    )
    baseline_damping: float = declare(
        0.2,
        "Damping of GAMP in scma-irs-mpa: the weight of the previous value",
        low=0,
        high=1,
        since=4,
    )

    # The rest are requests of the caller. They are no parameters, and have no column.
    soft_outputs: bool = False  # whether to return `Estimate.llr` and `Estimate.G`
    on_iteration: Callable[[Any], object] | None = None  # see `solvers.history`
    # If not empty, a value for each iteration, in place of `damping_v` or `damping_x`.
    damping_v_schedule: tuple[float, ...] = ()
    damping_x_schedule: tuple[float, ...] = ()

    @property
    def data_aid_imaging(self) -> bool:
        """Whether `feedback` has the scene estimated from the data slots too."""
        return self.feedback in ("both", "data")

    @property
    def image_aids_detection(self) -> bool:
        """Whether `feedback` has the data detected through the estimated scene's channel."""
        return self.feedback in ("both", "image")
