"""Building materials, after Recommendation ITU-R P.2040."""

import math
from typing import NamedTuple

from scenarios.errors import InputError

VACUUM_PERMITTIVITY = 8.8541878128e-12  # F/m
# For each range of frequencies f, in GHz: the relative permittivity, and c and d of the
# conductivity c·f^d, in S/m.
MATERIALS: dict[str, tuple[tuple[float, float, float, float, float], ...]] = {
    "concrete": ((1, 100, 5.24, 0.0462, 0.7822), (110, 330, 5.17, 0.0145, 1.09)),
    "brick": ((1, 40, 3.91, 0.0238, 0.16), (110, 330, 4.15, 0.0006, 1.5712)),
    "plasterboard": ((1, 100, 2.73, 0.0085, 0.9395), (110, 330, 2.56, 0.0001, 1.7799)),
    "wood": ((0.001, 100, 1.99, 0.0047, 1.0718), (110, 330, 1.82, 0.004, 1.0761)),
    "glass": ((0.1, 100, 6.31, 0.0036, 1.3394), (220, 450, 5.79, 0.0004, 1.658)),
    "ceiling_board": ((1, 100, 1.48, 0.0011, 1.075), (220, 450, 1.52, 0.0029, 1.029)),
    "chipboard": ((1, 100, 2.58, 0.0217, 0.78), (100, 200, 2.16, 0.0023, 1.359)),
    "plywood": ((1, 40, 2.71, 0.33, 0), (110, 330, 1.94, 0.0067, 0.9982)),
    "marble": ((1, 60, 7.074, 0.0055, 0.9262), (110, 330, 7.94, 0.0001, 1.733)),
    "floorboard": ((50, 100, 3.66, 0.0044, 1.3515),),
    "metal": ((1, 100, 1, 1e7, 0),),
}


class Surface(NamedTuple):
    material: str
    thickness: float  # metres
    scattering: float  # S: of the reflected power, S² is diffuse and the rest specular

    @property
    def specular(self) -> float:
        return (1 - self.scattering**2) ** 0.5


def permittivity(material: str, frequency: float) -> complex:
    gigahertz = frequency / 1e9
    for low, high, real, c, d in MATERIALS[material]:
        if low <= gigahertz <= high:
            return complex(
                real, -c * gigahertz**d / (2 * math.pi * frequency * VACUUM_PERMITTIVITY)
            )
    ranges = " and ".join(f"{low:g} to {high:g}" for low, high, *_ in MATERIALS[material])
    others = [n for n, rows in MATERIALS.items() if any(a <= gigahertz <= b for a, b, *_ in rows)]
    choices = f", or use one of {', '.join(others)}" * bool(others)
    raise InputError(
        f"ITU-R P.2040 describes {material} from {ranges} GHz, and carrier_hz is {gigahertz:g} "
        f"GHz. Change the carrier{choices}."
    )
