"""The parameters of the simulated world, and the sizes that follow from them."""

import math
from dataclasses import dataclass
from functools import cache

from scenarios.errors import InputError
from scenarios.parameter import declare

MAX_VOXELS = 64**3


@cache
def grid_shape(grid: str) -> tuple[int, int, int]:
    """The three sides of a grid written `8` or `8x8x4`."""
    parts = [part.strip() for part in grid.lower().replace("×", "x").split("x")]
    if len(parts) not in (1, 3) or not all(p.isdecimal() and len(p) < 10 and int(p) for p in parts):
        raise InputError(f"grid={grid} is not a grid. Write one side, as 8, or three, as 8x8x4.")
    x, y, z = (int(part) for part in parts * (3 // len(parts)))
    if x * y * z > MAX_VOXELS:
        raise InputError(
            f"grid={grid} has {x * y * z:,} voxels; the limit is {MAX_VOXELS:,}. "
            "Use a coarser grid."
        )
    return x, y, z


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Everything that shapes a frame, apart from the seed and the trial."""

    users: int = declare(4, "Single-antenna users", low=1, high=64, aliases=("N_U",))
    aps: int = declare(2, "Access points (APs)", low=1, high=256, aliases=("N_A",))
    antennas: int = declare(6, "Antennas per AP", low=1, high=1024, aliases=("N_R",))
    grid: str = declare("8x8x8", "Voxels per side: 8 or 8x8x4")
    scene: str = declare("random", "random, objects, or a scene file")
    scene_up: str = declare("z", "The axis of a scene file that points up", choices=("x", "y", "z"))
    occupancy: float = declare(
        0.015, "Share of voxels that are occupied", low=0, high=1, unit="%", aliases=("E_v",)
    )
    voxel_prior: str = declare(
        "binary", "Coefficient of an occupied voxel", choices=("binary", "levels", "complex")
    )
    voxel_levels: int = declare(4, "Non-zero levels, with voxel_prior=levels", low=1, high=16)
    slots: int = declare(100, "Slots in a frame", low=2, high=100_000, aliases=("N_T",))
    pilot_ratio: float = declare(
        0.1, "Share of slots that carry pilots", low=0, high=1, unit="%", aliases=("rho", "ρ")
    )
    pilots: str = declare("random", "Pilot sequences", choices=("random", "orthogonal"))
    modulation: int = declare(4, "QAM order", choices=(4, 16, 64))
    snr_db: float = declare(
        15.0, "Signal-to-noise ratio", low=-100, high=200, unit="dB", aliases=("SNR",)
    )
    snr_reference: str = declare(
        "received", "The power that the SNR refers to", choices=("received", "transmit")
    )
    blockage: str = declare("beta", "Source of scattering angles", choices=("beta", "geometric"))
    critical_angle_deg: float = declare(
        180.0,
        "Paths that scatter by more are blocked; 180 blocks none",
        low=0,
        high=180,
        unit="deg",
        aliases=("theta", "θ", "critical_angle"),
    )
    channels: str = declare("gaussian", "gaussian, or a file of realisations of H, A and B")
    variance_h: float = declare(1.0, "Variance of the direct paths, H", low=0, high=1e30)
    variance_a: float = declare(1.0, "Variance of the voxel-to-AP paths, A", low=0, high=1e30)
    variance_b: float = declare(1.0, "Variance of the user-to-voxel paths, B", low=0, high=1e30)
    assumed_occupancy: float | None = declare(
        None, "Occupancy that solvers assume; none: the true one", kind=float, low=0, high=1,
        unit="%",
    )  # fmt: skip
    noise_mismatch_db: float = declare(
        0.0, "Noise level that solvers assume, over the true one", low=-60, high=60, unit="dB"
    )
    channel_error: float = declare(
        0.0, "Error variance in the known H, A and B, relative to theirs", low=0, high=10, unit="%"
    )

    def __post_init__(self) -> None:
        if self.data_slots < 1:
            raise InputError(
                f"pilot_ratio={self.pilot_ratio:g} leaves no data slots out of slots={self.slots}. "
                "Lower pilot_ratio or raise slots."
            )
        if self.pilots == "orthogonal" and self.pilot_slots < self.users:
            raise InputError(
                f"pilots=orthogonal needs a pilot slot per user, but pilot_ratio="
                f"{self.pilot_ratio:g} gives {self.pilot_slots} for users={self.users}. "
                "Raise pilot_ratio or slots."
            )
        needed = self.users + self.aps if self.blockage == "geometric" else 3
        if self.critical_angle_deg < 180 and self.voxels < needed:
            raise InputError(
                f"blockage={self.blockage} needs at least {needed} voxels here, and "
                f"grid={self.grid} has {self.voxels}. Use a larger grid."
            )
        if self.variance_h == 0 and self.occupied * self.variance_a * self.variance_b == 0:
            raise InputError(
                "variance_h=0 with no scattered paths leaves no signal. "
                "Raise variance_h, or occupancy, variance_a and variance_b."
            )

    @property
    def shape(self) -> tuple[int, int, int]:
        return grid_shape(self.grid)

    @property
    def voxels(self) -> int:
        return math.prod(self.shape)

    @property
    def occupied(self) -> int:
        """Occupied voxels, K: at least one unless the occupancy is 0."""
        return max(int(self.occupancy * self.voxels + 0.5), int(self.occupancy > 0))

    @property
    def receivers(self) -> int:
        """Antennas over all APs, M."""
        return self.aps * self.antennas

    @property
    def pilot_slots(self) -> int:
        return max(int(self.pilot_ratio * self.slots + 0.5), 1)

    @property
    def data_slots(self) -> int:
        return self.slots - self.pilot_slots
