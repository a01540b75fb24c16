"""Building materials and what a slab of each reflects, after Recommendation ITU-R P.2040."""

import math
from typing import NamedTuple

import numpy as np

from scenarios.errors import InputError
from scenarios.room.paths import LIGHT_SPEED

VACUUM_PERMITTIVITY = 8.8541878128e-12  # F/m
RANGE_TOLERANCE = 1e-9  # relative: a carrier at the edge of a range stays inside when rounded
COSINE_TABLE = np.linspace(0, 1, 257)  # of incidence; reflected powers are interpolated in it


class Band(NamedTuple):
    """A material's constants over one range of frequencies f, in GHz."""

    low: float
    high: float
    permittivity: float  # the real part, relative to vacuum
    c: float  # the conductivity is c·f^d, in S/m
    d: float

    def holds(self, gigahertz: float) -> bool:
        return self.low * (1 - RANGE_TOLERANCE) <= gigahertz <= self.high * (1 + RANGE_TOLERANCE)


# From the fourth revision of the recommendation. Where ranges overlap, the first one applies, as in
# Sionna RT.
MATERIALS: dict[str, tuple[Band, ...]] = {
    "concrete": (Band(1, 100, 5.24, 0.0462, 0.7822), Band(110, 330, 5.17, 0.0145, 1.09)),
    "brick": (Band(1, 40, 3.91, 0.0238, 0.16), Band(110, 330, 4.15, 0.0006, 1.5712)),
    "plasterboard": (
        Band(1, 100, 2.73, 0.0085, 0.9395),
        Band(110, 330, 2.56, 0.0001, 1.7799),
        Band(100, 400, 2.65, 0.0002, 1.598),
    ),
    "wood": (
        Band(0.001, 100, 1.99, 0.0047, 1.0718),
        Band(110, 330, 1.82, 0.004, 1.0761),
        Band(100, 400, 2.1183, 0.0055, 1.1113),
    ),
    "glass": (
        Band(0.1, 100, 6.31, 0.0036, 1.3394),
        Band(220, 450, 5.79, 0.0004, 1.658),
        Band(100, 400, 6.5767, 0.0012, 1.4697),
    ),
    "ceiling_board": (
        Band(1, 100, 1.48, 0.0011, 1.075),
        Band(220, 450, 1.52, 0.0029, 1.029),
        Band(100, 400, 1.2567, 0.00013, 1.454),
    ),
    "chipboard": (Band(1, 100, 2.58, 0.0217, 0.78), Band(100, 200, 2.16, 0.0023, 1.359)),
    "plywood": (
        Band(1, 40, 2.71, 0.33, 0),
        Band(110, 330, 1.94, 0.0067, 0.9982),
        Band(100, 400, 2.17, 0.0063, 1.045),
    ),
    "marble": (
        Band(1, 60, 7.074, 0.0055, 0.9262),
        Band(110, 330, 7.94, 0.0001, 1.733),
        Band(100, 400, 8.62, 0.0027, 1.15),
    ),
    "floorboard": (
        Band(50, 100, 3.66, 0.0044, 1.3515),
        Band(220, 300, 5.27, 2.22e-17, 7.3413),
        Band(300, 400, 5.27, 0.0003, 2.0298),
        Band(400, 450, 5.27, 49.8726, 0),
        Band(100, 400, 3.1575, 0.001675, 1.32775),
    ),
    "metal": (Band(1, 100, 1, 1e7, 0),),
}


class Surface(NamedTuple):
    """A slab of a material, with its roughness."""

    material: str  # one of `MATERIALS`, or "skin"
    thickness: float  # metres
    scattering: float  # S: of the reflected power, S² is diffuse and the rest specular

    @property
    def specular(self) -> float:
        """The factor by which roughness lowers the amplitude of a specular reflection."""
        return (1 - self.scattering**2) ** 0.5


SKIN = Surface("skin", thickness=0.25, scattering=0.0)  # of a person's body


def permittivity(material: str, frequency: float) -> complex:
    """The complex relative permittivity. A frequency outside the material's ranges is refused."""
    if material == SKIN.material:
        return _skin_permittivity(frequency)
    gigahertz = frequency / 1e9
    for band in MATERIALS[material]:
        if band.holds(gigahertz):
            conductivity = band.c * gigahertz**band.d
            loss = conductivity / (2 * math.pi * frequency * VACUUM_PERMITTIVITY)
            return complex(band.permittivity, -loss)

    others = [name for name, own in MATERIALS.items() if any(b.holds(gigahertz) for b in own)]
    choices = f", or use one of {', '.join(others)}" if others else ""
    raise InputError(
        f"ITU-R P.2040 describes {material} from {_ranges_text(material)} GHz, and carrier_hz is "
        f"{gigahertz:g} GHz. Change the carrier{choices}."
    )


def _ranges_text(material: str) -> str:
    """Such as "1 to 40 and 100 to 400", with ranges that overlap joined."""
    ranges: list[list[float]] = []
    for band in sorted(MATERIALS[material]):
        if ranges and band.low <= ranges[-1][1]:
            ranges[-1][1] = max(ranges[-1][1], band.high)
        else:
            ranges.append([band.low, band.high])
    return " and ".join(f"{low:g} to {high:g}" for low, high in ranges)


def _skin_permittivity(frequency: float) -> complex:
    """The Cole-Cole model of dry skin, with the constants of Gabriel, Lau and Gabriel (1996)."""
    j_omega = 2j * math.pi * frequency
    water = 32 / (1 + j_omega * 7.234e-12)
    cell_membranes = 1100 / (1 + (j_omega * 32.481e-9) ** 0.8)
    ions = 0.0002 / (j_omega * VACUUM_PERMITTIVITY)
    return complex(4 + water + cell_membranes + ions)


def reflection(surface: Surface, frequency: float, cosine: np.ndarray) -> np.ndarray:
    """A slab's TE and TM reflection coefficients, on a new first axis.

    `cosine` is that of the angle of incidence, from the normal.
    """
    eta = permittivity(surface.material, frequency)
    root = np.sqrt(eta - 1 + cosine**2)
    te = (cosine - root) / (cosine + root)
    tm = (eta * cosine - root) / (eta * cosine + root)
    interface = np.array([te, tm])
    round_trip = np.exp(-4j * np.pi * surface.thickness * frequency / LIGHT_SPEED * root)
    return np.asarray(interface * (1 - round_trip) / (1 - interface**2 * round_trip))


def reflected_share(
    surface: Surface, frequency: float, rays: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """The share of the power of vertically polarised `rays` that a slab reflects.

    `rays` and `normals` are unit vectors, (n, 3). Each plane is either vertical or horizontal.
    """
    cosine = abs(np.einsum("ij,ij->i", rays, normals))
    te_table, tm_table = abs(reflection(surface, frequency, COSINE_TABLE)) ** 2
    te = np.interp(cosine, COSINE_TABLE, te_table)
    tm = np.interp(cosine, COSINE_TABLE, tm_table)

    # The share of the field's power that lies in the plane of incidence, and so is TM.
    rise = rays[:, 2]
    at_a_wall = (rise * cosine) ** 2 / np.maximum((1 - rise**2) * (1 - cosine**2), 1e-12)
    tm_share = np.where(normals[:, 2] != 0, 1, np.minimum(at_a_wall, 1))
    return np.asarray(te + tm_share * (tm - te))
