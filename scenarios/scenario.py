"""The parameters of the simulated world, and the sizes that follow from them."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from scenarios.coding.frame_code import FrameCode, frame_code
from scenarios.errors import InputError
from scenarios.parameter import Condition, declare
from scenarios.room.materials import MATERIALS, Surface
from scenarios.worlds import (
    DRAWN,
    DRAWN_ROOM,
    TRACED,
    WITH_GEOMETRY,
    WITHOUT_GEOMETRY,
    World,
    world_of,
)

MAX_VOXELS = 64**3
MAX_GRID_DIGITS = 9  # of one side; Python is slow to convert a very long number
ROOM_SIDES = (0.01, 1000.0)  # the shortest and the longest, in metres
MAX_ORIGIN_M = 1e8  # beyond any map's coordinates
WALL_THICKNESS_M = 0.1
FLOOR_THICKNESS_M = 0.2  # of the ceiling too

_WALLED = Condition("walls", lambda name: name != "none", "in a room with walls")
_BY_BUDGET = Condition("snr_reference", lambda name: name == "budget", "with snr_reference=budget")
_BY_SNR = Condition("snr_reference", lambda name: name != "budget", "without snr_reference=budget")
_CODED = Condition("code", lambda name: name != "none", "with code=ldpc")

Shape = tuple[int, int, int]


def occupied_count(occupancy: float, voxels: int) -> int:
    """The number of occupied voxels. It is at least one, unless the occupancy is 0."""
    if occupancy == 0:
        return 0
    return max(int(occupancy * voxels + 0.5), 1)


def array_shape(antennas: int) -> tuple[int, int]:
    """The columns and rows of an AP's array: as square as it can be, and no higher than wide."""
    rows = max(n for n in range(1, math.isqrt(antennas) + 1) if antennas % n == 0)
    return antennas // rows, rows


def _split_by_axis(text: str) -> list[str]:
    """The parts of `5x4x3`. A single part, as in `4`, stands for all three axes."""
    parts = [part.strip() for part in text.lower().replace("×", "x").split("x")]
    return 3 * parts if len(parts) == 1 else parts


@cache
def room_size(room: str) -> tuple[float, float, float]:
    """The three sides, in metres, of a room written `4` or `5x4x3`."""
    try:
        x, y, z = (float(part.removesuffix("m")) for part in _split_by_axis(room))
    except ValueError:
        raise InputError(
            f"room_m={room} is not a room. Write one side in metres, as 4, or three, as 5x4x3."
        ) from None
    shortest, longest = ROOM_SIDES
    if not all(shortest <= side <= longest for side in (x, y, z)):
        raise InputError(
            f"room_m={room} is out of range. Give sides from {shortest:g} to {longest:g}, "
            "in metres."
        )
    return x, y, z


@cache
def scene_corner(origin: str) -> tuple[float, float, float]:
    """The three coordinates, in metres, of a point written `-2x-1.75x0`."""
    error = InputError(
        f"scene_origin={origin} is not a point. Write its three coordinates in metres, "
        "as -2x-1.75x0."
    )
    parts = _split_by_axis(origin.replace("−", "-"))
    try:
        x, y, z = (float(part.removesuffix("m")) + 0.0 for part in parts)  # the sum turns -0 to 0
    except ValueError:
        raise error from None
    if not all(abs(coordinate) <= MAX_ORIGIN_M for coordinate in (x, y, z)):
        raise error
    return x, y, z


@cache
def grid_shape(grid: str) -> Shape:
    """The three sides of a grid written `8` or `8x8x4`."""
    parts = _split_by_axis(grid)
    whole_numbers = all(part.isdecimal() and len(part) <= MAX_GRID_DIGITS for part in parts)
    if len(parts) != 3 or not whole_numbers or 0 in map(int, parts):
        raise InputError(f"grid={grid} is not a grid. Write one side, as 8, or three, as 8x8x4.")
    x, y, z = map(int, parts)
    if x * y * z > MAX_VOXELS:
        raise InputError(
            f"grid={grid} has {x * y * z:,} voxels; the limit is {MAX_VOXELS:,}. "
            "Use a coarser grid."
        )
    return x, y, z


class SceneKey(NamedTuple):
    """All that decides how a scene file is placed in the room, and so which voxels it gives."""

    scene: str
    grid: str
    up: str
    fill: str
    room: tuple[float, float, float] | None  # None outside a room, where voxels are cubes
    scale: str = "fit"
    surfaces: bool = False  # whether only its surfaces count, without the room's walls
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)  # its point at the room's corner
    materials: str = "file"


class RoomMaterials(NamedTuple):
    """What a room is made of. An open room has no walls, floor or ceiling."""

    walls: Surface | None
    floors: Surface | None  # the floor and the ceiling
    furniture: Surface


def _error(help: str, *, low: float = 0, high: float, unit: str) -> Any:
    """Declare the size of an error in a room's radios or geometry. By default there is none."""
    return declare(0.0, help, low=low, high=high, unit=unit, only=WITH_GEOMETRY, since=3)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Everything that shapes a frame, apart from the seed and the trial.

    Each field is a parameter that can be swept, and `isac-sweep parameters` lists them.
    """

    users: int = declare(4, "Number of single-antenna users", low=1, high=64, aliases=("N_U",))
    aps: int = declare(2, "Number of access points (APs)", low=1, high=256, aliases=("N_A",))
    antennas: int = declare(6, "Antennas per AP", low=1, high=1024, aliases=("N_R",))
    grid: str = declare("8x8x8", "Voxels per side: 8 or 8x8x4")
    scene: str = declare(
        "random", "random, objects, furniture, office, living, or a scene file", only=DRAWN
    )
    scene_up: str = declare(
        "z", "The axis of a scene file that points up", choices=("x", "y", "z"), only=DRAWN
    )
    scene_fill: str = declare(
        "auto",
        "Whether a closed mesh is filled; auto leaves a room hollow",
        choices=("auto", "solid", "surface"),
        only=DRAWN,
    )
    occupancy: float = declare(
        0.015, "Fraction of voxels that are occupied", low=0, high=1, unit="%", aliases=("E_v",)
    )
    voxel_prior: str = declare(
        "binary",
        "Distribution of an occupied voxel's scattering coefficient",
        choices=("binary", "levels", "complex"),
    )
    voxel_levels: int = declare(
        4, "Number of non-zero levels, with voxel_prior=levels", low=1, high=16
    )
    slots: int = declare(100, "Symbol slots in a frame", low=2, high=100_000, aliases=("N_T",))
    subcarriers: int = declare(1, "OFDM subcarriers, each with its own symbols", low=1, high=4096)
    pilot_ratio: float = declare(
        0.1, "Fraction of slots that carry pilots", low=0, high=1, unit="%", aliases=("rho", "ρ")
    )
    pilots: str = declare("random", "Pilot sequences", choices=("random", "orthogonal"))
    modulation: int = declare(4, "QAM order", choices=(4, 16, 64))
    snr_db: float = declare(
        15.0,
        "Signal-to-noise ratio",
        low=-100,
        high=200,
        unit="dB",
        aliases=("SNR",),
        only=_BY_SNR,
    )
    snr_reference: str = declare(
        "received",
        "Signal power that defines the SNR; budget uses a link budget instead of snr_db",
        choices=("received", "transmit", "fixed", "budget"),
    )
    baseline_energy: str = declare(
        "paper",
        "Energy of scma-irs-mpa: 1 on each resource, or the other solvers' energy per bit",
        choices=("paper", "equal"),
        only=WITHOUT_GEOMETRY,
    )
    blockage: str = declare(
        "beta",
        "Whether scattering angles come from a beta mixture or from positions",
        choices=("beta", "geometric"),
        only=WITHOUT_GEOMETRY,
    )
    critical_angle_deg: float = declare(
        180.0,
        "Paths with a larger scattering angle are blocked; 180 blocks none",
        low=0,
        high=180,
        unit="deg",
        aliases=("theta", "θ", "critical_angle"),
        only=DRAWN,
    )
    channels: str = declare(
        "gaussian",
        "gaussian, room, sionna, FILE.py:NAME, a folder of frames, or a file of H, A and B",
    )
    variance_h: float = declare(
        1.0, "Variance of the direct paths, H", low=0, high=1e30, only=WITHOUT_GEOMETRY
    )
    variance_a: float = declare(
        1.0, "Variance of the voxel-to-AP paths, A", low=0, high=1e30, only=WITHOUT_GEOMETRY
    )
    variance_b: float = declare(
        1.0, "Variance of the user-to-voxel paths, B", low=0, high=1e30, only=WITHOUT_GEOMETRY
    )
    room_m: str = declare("4x4x4", "The room's sides in metres: 4 or 5x4x3", only=WITH_GEOMETRY)
    carrier_hz: float = declare(
        28e9, "Centre frequency, such as 28GHz", low=1e8, high=1e13, unit="Hz", only=WITH_GEOMETRY
    )
    bandwidth_hz: float = declare(
        400e6,
        "Number of subcarriers times their spacing",
        low=1e4,
        high=1e12,
        unit="Hz",
        only=WITH_GEOMETRY,
    )
    reflectivity: float = declare(
        1.0,
        "A voxel's radar cross-section divided by the area of its face",
        low=1e-6,
        high=1e4,
        only=WITH_GEOMETRY,
    )
    layout: str | None = declare(
        None,
        "File of AP and user positions; none places them along the walls",
        kind=str,
        only=DRAWN_ROOM,
    )
    scatterers: str = declare(
        "anywhere",
        "A point anywhere in each voxel, one at its centre, or rough surfaces",
        choices=("anywhere", "centre", "surfaces"),
        only=DRAWN_ROOM,
    )
    occlusion: str = declare(
        "hidden",
        "Whether occupied voxels block paths, and whether solvers are told which",
        choices=("hidden", "known", "none"),
        only=DRAWN_ROOM,
    )
    assumed_occupancy: float | None = declare(
        None,
        "Occupancy that solvers assume; none gives them the true one",
        kind=float,
        low=0,
        high=1,
        unit="%",
    )
    noise_mismatch_db: float = declare(
        0.0,
        "Noise power that solvers assume, relative to the true one",
        low=-60,
        high=60,
        unit="dB",
    )
    channel_error: float = declare(
        0.0,
        "Variance of the error in the solvers' H, A and B, relative to each one's variance",
        low=0,
        high=10,
        unit="%",
        only=WITHOUT_GEOMETRY,
    )
    tx_power_dbm: float = declare(
        10.0,
        "Each user's transmit power, over the whole band",
        low=-100,
        high=100,
        unit="dBm",
        only=_BY_BUDGET,
        since=3,
    )
    noise_figure_db: float = declare(
        7.0, "The APs' noise figure", low=0, high=60, unit="dB", only=_BY_BUDGET, since=3
    )
    scene_scale: str = declare(
        "fit",
        "Whether a scene file is scaled to fit the room, or keeps its size and position",
        choices=("fit", "metres"),
        only=DRAWN_ROOM,
        since=3,
    )
    walls: str = declare(
        "none", "The walls' material", choices=("none", *MATERIALS), only=DRAWN_ROOM, since=3
    )
    floors: str = declare(
        "walls",
        "Material of the floor and ceiling; by default, that of the walls",
        choices=("walls", *MATERIALS),
        only=_WALLED,
        since=3,
    )
    wall_scattering: float = declare(
        0.0,
        "Scattering coefficient of walls, floor and ceiling",
        low=0,
        high=1,
        only=_WALLED,
        since=3,
    )
    bounces: int = declare(
        2, "Maximum number of reflections of a path", low=0, high=6, only=_WALLED, since=3
    )
    furniture: str = declare(
        "chipboard",
        "The furniture's material, with scatterers=surfaces or channels=sionna",
        choices=(*MATERIALS,),
        only=DRAWN_ROOM,
        since=3,
    )
    furniture_scattering: float = declare(
        0.5, "Scattering coefficient of the furniture", low=0, high=1, only=DRAWN_ROOM, since=3
    )
    antenna_pattern: str = declare(
        "isotropic",
        "Radiation pattern of the APs' antenna elements",
        choices=("isotropic", "tr38901"),
        only=DRAWN_ROOM,
        since=3,
    )
    phase_sync: bool = declare(
        True, "Whether all users and APs share a carrier phase", only=WITH_GEOMETRY, since=3
    )
    clock_error_ns: float = _error(
        "Clock offset between a user and an AP, rms", high=1e4, unit="ns"
    )
    antenna_phase_error_deg: float = _error(
        "Phase error of each AP antenna, rms", high=180, unit="deg"
    )
    antenna_gain_error_db: float = _error("Gain error of each AP antenna, rms", high=20, unit="dB")
    position_error_m: float = _error(
        "Error in the user positions that solvers are told, rms on each axis", high=100, unit="m"
    )
    wall_error_m: float = _error(
        "Error in each side of the room that solvers are told, rms", high=100, unit="m"
    )
    reflectivity_error_db: float = _error(
        "Radar cross-section that solvers assume, relative to the true one",
        low=-60,
        high=60,
        unit="dB",
    )
    code: str = declare(
        "none",
        "Channel code of the data: none, or the LDPC code of 5G NR",
        choices=("none", "ldpc"),
        since=4,
    )
    code_rate: float = declare(
        0.5, "Information bits per coded bit", low=0, high=1, only=_CODED, since=4
    )
    decoder_iterations: int = declare(
        20, "Maximum iterations of the LDPC decoder", low=1, high=1000, only=_CODED, since=4
    )
    impairment: str | None = declare(
        None, "Your function that alters the received signal, as FILE.py:NAME", kind=str, since=4
    )
    snapshots: int = declare(
        1,
        "Frames in a trial, between which the users walk",
        low=1,
        high=10_000,
        only=WITH_GEOMETRY,
        since=4,
    )
    step_m: float = declare(
        0.3,
        "Distance that a user walks between two snapshots",
        low=0,
        high=100,
        unit="m",
        only=DRAWN_ROOM,
        since=4,
    )
    bodies: bool = declare(
        False, "Whether a person's body stands behind each user's antenna", only=DRAWN_ROOM, since=4
    )
    user_pattern: str = declare(
        "isotropic",
        "Radiation pattern of the users' antennas; dipole is a half-wave dipole",
        choices=("isotropic", "dipole"),
        only=DRAWN_ROOM,
        since=4,
    )
    user_tilt_deg: float = declare(
        0.0,
        "Tilt of a user's antenna from the vertical, rms",
        low=0,
        high=90,
        unit="deg",
        only=DRAWN_ROOM,
        since=4,
    )
    furniture_thickness_m: float = declare(
        0.1,
        "Thickness of the boards that the furniture's faces are made of",
        low=0.0001,
        high=10,
        unit="m",
        only=DRAWN_ROOM,
        since=4,
    )
    refraction: bool = declare(False, "Whether waves pass through boards", only=TRACED, since=4)
    diffraction: bool = declare(False, "Whether waves bend round edges", only=TRACED, since=4)
    scene_origin: str = declare(
        "0x0x0",
        "The point of a scene file that becomes the room's corner, such as -2x-1.75x0",
        only=DRAWN_ROOM,
        since=4,
    )
    scene_materials: str = declare(
        "file",
        "Whether a traced scene file keeps its materials, or takes walls, floors and furniture",
        choices=("file", "replace"),
        only=TRACED,
        since=4,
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
        _ = self.frame_code  # which refuses a code that does not fit the frame
        if self.world.geometry:
            self._check_room()
        else:
            self._check_matrices()

    def _check_room(self) -> None:
        scene_corner(self.scene_origin)
        if self.surfaces and (self.occlusion, self.critical_angle_deg) != ("hidden", 180):
            raise InputError(
                "With surfaces, the furniture's geometry alone decides blockage. Leave occlusion "
                "and critical_angle_deg out, or use channels=room scatterers=anywhere."
            )
        if self.surfaces and self.voxel_prior != "binary":
            raise InputError(
                "The strength of a surface follows from its material. Leave voxel_prior out, or "
                "use channels=room scatterers=anywhere."
            )
        if self.bandwidth_hz > self.carrier_hz:
            raise InputError(
                f"bandwidth_hz={self.bandwidth_hz:g} exceeds carrier_hz={self.carrier_hz:g}. "
                "Lower the bandwidth, or raise the carrier."
            )

    def _check_matrices(self) -> None:
        if self.snr_reference == "budget":
            raise InputError(
                "snr_reference=budget needs path losses and a bandwidth. Add channels=room."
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
    def world(self) -> World:
        return world_of(self.channels)

    @property
    def room(self) -> tuple[float, float, float]:
        """The room's sides in metres."""
        return room_size(self.room_m)

    @property
    def scene_key(self) -> SceneKey:
        room = self.room if self.world.geometry else None
        return SceneKey(
            scene=self.scene,
            grid=self.grid,
            up=self.scene_up,
            fill=self.scene_fill,
            room=room,
            scale=self.scene_scale,
            surfaces=self.surfaces,
            origin=scene_corner(self.scene_origin),
            materials=self.scene_materials,
        )

    @property
    def closed(self) -> bool:
        """Whether the room has walls, a floor and a ceiling."""
        return self.walls != "none"

    @property
    def surfaces(self) -> bool:
        """Whether the furniture is solid with rough faces, and not a set of point scatterers."""
        return self.world.traced or self.scatterers == "surfaces"

    @property
    def materials(self) -> RoomMaterials:
        furniture = Surface(self.furniture, self.furniture_thickness_m, self.furniture_scattering)
        if not self.closed:
            return RoomMaterials(walls=None, floors=None, furniture=furniture)
        floors = self.walls if self.floors == "walls" else self.floors
        return RoomMaterials(
            walls=Surface(self.walls, WALL_THICKNESS_M, self.wall_scattering),
            floors=Surface(floors, FLOOR_THICKNESS_M, self.wall_scattering),
            furniture=furniture,
        )

    @property
    def shape(self) -> Shape:
        """The voxels along x, y and z."""
        return grid_shape(self.grid)

    @property
    def voxels(self) -> int:
        return math.prod(self.shape)

    @property
    def occupied(self) -> int:
        """The number of occupied voxels."""
        return occupied_count(self.occupancy, self.voxels)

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

    @property
    def frame_code(self) -> FrameCode | None:
        """The channel code of a user's data, if there is one."""
        if self.code == "none":
            return None
        return frame_code(
            rate=self.code_rate,
            iterations=self.decoder_iterations,
            subcarriers=self.subcarriers,
            data_slots=self.data_slots,
            bits_per_symbol=self.modulation.bit_length() - 1,
        )
