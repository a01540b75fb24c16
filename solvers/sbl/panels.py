"""The covariance that scatterers give a link, and its adjoint, without forming their columns.

A panel is one AP's antennas and the subcarriers, or a part of them that is small enough. On it a
scatterer's column is a product, delay ⊗ steering. Averaged over the places in its voxel v,

    E[column·columnᴴ] ≈ (Σ_q lags[u, q, v]·E_q) ⊗ steering[v]

where the E_q are 2·K − 1 fixed matrices, since on evenly spaced subcarriers the first factor is
Toeplitz. A sum over V voxels then costs 2·K·R²·V real products, in place of 4·K²·R²·V.

A Hermitian matrix is kept as the real matrix Re + Im, which loses nothing and keeps inner products.
Axes: u user, k subcarrier, r antenna, q lag, v voxel.
"""

from collections.abc import Iterator

import numpy as np

from scenarios.room.geometry import Geometry
from scenarios.room.paths import LIGHT_SPEED, amplitude, phase32, phasor, scattering

MOST_ANTENNAS, MOST_TONES, MOST_UNKNOWNS = 64, 96, 1024  # of one panel
MOST_SQUINT = 0.25  # an array's width, in units of the range resolution c / bandwidth
SPARE_TONES = 3  # beyond each edge of the band, where subcarriers are interpolated
WEAKEST_DELAY = 1e-3  # singular value, relative to the largest, of a direction that is kept


def panels(geometry: Geometry) -> list["Panel"]:
    return [Panel(geometry, *part) for part in _all_parts(geometry)]


def _all_parts(geometry: Geometry) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    band = np.argsort(geometry.frequencies)
    for ap in range(geometry.ap.max() + 1):
        for part in _parts(geometry, np.flatnonzero(geometry.ap == ap), band):
            yield ap, *part


def _parts(
    geometry: Geometry, antennas: np.ndarray, band: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Halves the array or the band until the product form holds and a covariance is small."""
    places, per_metre = (
        geometry.antenna_positions[antennas],
        geometry.frequencies[band] / LIGHT_SPEED,
    )
    extent, longest = np.ptp(places, axis=0), 2 * float(np.linalg.norm(geometry.room))
    unknowns = len(antennas) * min(len(band), np.ptp(per_metre) * longest + 2 * SPARE_TONES)
    squint = np.linalg.norm(extent) * np.ptp(per_metre) > MOST_SQUINT
    if len(antennas) > MOST_ANTENNAS or (squint and extent.max() > geometry.side):
        for half in np.array_split(
            antennas[np.argsort(places[:, extent.argmax()], kind="stable")], 2
        ):
            yield from _parts(geometry, half, band)
    elif squint or unknowns > MOST_UNKNOWNS or len(_tones(per_metre, longest)) > MOST_TONES:
        for half in np.array_split(band, 2):
            yield from _parts(geometry, antennas, half)
    else:
        yield antennas, band


def _tones(per_metre: np.ndarray, spread: float) -> np.ndarray:
    """Even frequencies, in cycles a metre, that determine a path of any of `spread` lengths."""
    step = 0.5 / spread
    count = int(np.ceil(np.ptp(per_metre) / step)) + 1 + 2 * SPARE_TONES
    even = np.linspace(per_metre[0], per_metre[-1], len(per_metre))
    if len(even) <= count and abs(even - per_metre).max() * spread < 1e-4:
        return even
    return per_metre[0] + step * (np.arange(count) - SPARE_TONES)


class Panel:
    def __init__(
        self, geometry: Geometry, ap: int, antennas: np.ndarray, subcarriers: np.ndarray
    ) -> None:
        self.ap, self.antennas, self.subcarriers = ap, antennas, subcarriers
        per_metre = geometry.frequencies[subcarriers] / LIGHT_SPEED
        d0, d1, d2 = geometry.lengths
        d0, d1, d2 = d0[antennas].mean(0), d1.T, d2[antennas].T  # [u], [u, v] and [v, r]
        centres, wobble = geometry.voxel_centres[:, None], geometry.cell / np.sqrt(12)
        # How much a scatterer's place in its voxel changes each leg of its path, by axis.
        out = (centres - geometry.user_positions) / d1.T[..., None] * wobble
        back = (centres - geometry.antenna_positions[antennas]) / d2[..., None] * wobble
        distance, central = d2.mean(1), back.mean(1, keepdims=True)
        self.steering = steering_moments(d2, back - central, per_metre.mean())  # [v, r·r]

        lengths, jitter = d1 + distance, np.linalg.norm(out + central, axis=2).T  # [u, v]
        shortest = np.minimum((lengths - 3 * jitter).min(1), d0)
        longest = np.maximum((lengths + 3 * jitter).max(1), d0)
        tones = _tones(per_metre, float((longest - shortest).max()))
        power = scattering(d1, geometry.cross_section) * amplitude(distance, 1 / per_metre.mean())
        power **= 2
        self.unit = float(power.mean())  # that of an entry of a mean column
        self.lags = _lags(tones - tones[0], lengths, jitter, power / self.unit)  # [u, q, v]
        self.delays = [
            _delays(per_metre, tones, *ends) for ends in zip(shortest, longest, strict=True)
        ]
        lag = np.subtract.outer(*[np.arange(len(tones))] * 2)
        at = abs(lag) == np.arange(len(tones))[:, None, None]
        self.toeplitz = np.concatenate([at, -1j * np.sign(lag) * at[1:]])  # E_q, on the tones

    def keep(self, voxels: np.ndarray) -> None:
        """Forgets all other voxels."""
        self.steering, self.lags = self.steering[voxels], self.lags.take(voxels, axis=2)

    def gather(self, variance: np.ndarray) -> np.ndarray:
        """[u, q, r·r]: Σ_v variance[u, v]·lags[u, q, v]·steering[v], as complex matrices."""
        (U, Q, V), R = self.lags.shape, len(self.antennas)
        weights = (self.lags * variance[:, None].astype(np.float32)).reshape(U * Q, V)
        real = (weights @ self.steering).reshape(U, Q, R, R)
        return ((0.5 + 0.5j) * real + (0.5 - 0.5j) * real.swapaxes(2, 3)).reshape(U, Q, R * R)

    def scatter(self, blocks: np.ndarray) -> np.ndarray:
        """The adjoint of `gather`: [u, v] from Hermitian blocks [u, q, r·r]."""
        real = (blocks.real + blocks.imag).reshape(-1, blocks.shape[2])
        products = (real @ self.steering.T).reshape(self.lags.shape)
        return np.asarray(np.einsum("uqv,uqv->uv", products, self.lags))


def steering_moments(d2: np.ndarray, sway: np.ndarray, per_metre: float) -> np.ndarray:
    """E[a·aᴴ], where a[r] = exp(−j2π·d2[r]/λ)/d2[r] and d2[r] moves by sway[r]·N(0, I₃)."""
    distance = d2.mean(1, keepdims=True)
    angle, sway = phase32((d2 - distance) * per_metre), (2 * np.pi * per_metre * sway).astype("f4")
    size = np.log(distance / d2).astype(np.float32) - (sway**2).sum(2) / 2
    blur = np.exp(sway @ sway.swapaxes(1, 2) + size[:, None] + size[..., None])
    cos, sin = np.cos(angle), np.sin(angle)
    blur *= np.stack([cos + sin, sin - cos], 2) @ np.stack([cos, sin], 1)
    return blur.reshape(len(d2), -1)


def _lags(
    steps: np.ndarray, lengths: np.ndarray, jitter: np.ndarray, power: np.ndarray
) -> np.ndarray:
    """The means of cos and of sin(2π·step·length), for a length that jitters normally."""
    lags = np.empty((len(lengths), 2 * len(steps) - 1, lengths.shape[1]), np.float32)
    for u, row in enumerate(lags):
        angle = -phase32(steps[:, None] * lengths[u])
        size = power[u] * np.exp(np.maximum(-2 * (np.pi * steps[:, None] * jitter[u]) ** 2, -30))
        row[: len(steps)], row[len(steps) :] = size * np.cos(angle), (size * np.sin(angle))[1:]
    return lags


def _delays(
    per_metre: np.ndarray, tones: np.ndarray, shortest: float, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """For paths of these lengths: a basis on the subcarriers, and the map there from the tones."""
    lengths = np.linspace(shortest, longest, 4 * len(tones))
    measured, even = (phasor(np.outer(f, lengths)) for f in (per_metre, tones))
    tilt = (per_metre.mean() / per_metre)[:, None]  # a path's gain is proportional to λ
    basis, strength, _ = np.linalg.svd(tilt * measured, full_matrices=False)
    spread = tilt * np.linalg.lstsq(even.T, measured.T, rcond=1e-5)[0].T
    return basis[:, strength > WEAKEST_DELAY * strength[0]], spread
