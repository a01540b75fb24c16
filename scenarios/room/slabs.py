"""What a slab of a building material reflects, after Recommendation ITU-R P.2040."""

import numpy as np

from scenarios.room.materials import Surface, permittivity
from scenarios.room.paths import LIGHT_SPEED


def reflection(surface: Surface, frequency: float, cosine: np.ndarray) -> np.ndarray:
    """The TE and TM coefficients, on a new first axis, by the cosine of the angle of incidence."""
    eta = permittivity(surface.material, frequency)
    root = np.sqrt(eta - 1 + cosine**2)
    single = np.array([(x - root) / (x + root) for x in (cosine, eta * cosine)])
    there_and_back = np.exp(-4j * np.pi * surface.thickness * frequency / LIGHT_SPEED * root)
    return np.asarray(single * (1 - there_and_back) / (1 - single**2 * there_and_back))


def reflected_share(
    surface: Surface, frequency: float, rays: np.ndarray, axis: np.ndarray
) -> np.ndarray:
    """Of the power of vertically polarised `rays` (n, 3), at planes across each one's `axis`."""
    cosine, rise = abs(rays[np.arange(len(rays)), axis]), rays[:, 2]
    table = np.linspace(0, 1, 257)
    te, tm = (np.interp(cosine, table, abs(x) ** 2) for x in reflection(surface, frequency, table))
    in_plane = (rise * cosine) ** 2 / np.maximum((1 - rise**2) * (1 - cosine**2), 1e-12)
    return np.asarray(te + np.where(axis == 2, 1, np.minimum(in_plane, 1)) * (tm - te))
