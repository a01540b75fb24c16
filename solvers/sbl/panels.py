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
from solvers.ofdm.dictionary import MAX_SQUINT, antennas_by_ap
from solvers.sbl.entry import MAX_PANEL_ANTENNAS, MAX_PANEL_TONES, MAX_PANEL_UNKNOWNS

SPARE_TONES = 3  # beyond each edge of the band, where subcarriers are interpolated
MAX_UNEVENNESS_CYCLES = 1e-4  # of the longest path, up to which subcarriers count as evenly spaced
MIN_DELAY_SINGULAR_VALUE = 1e-3  # of a dimension that is kept, relative to the largest
JITTER_MARGIN = 3  # standard deviations of a path's length that the basis of delays covers
MIN_EXPONENT = -30  # keeps single precision from turning denormal, and slow


def panels(geometry: Geometry) -> list["Panel"]:
    """Divide all antennas and subcarriers into panels."""
    band = np.argsort(geometry.frequencies)
    return [
        Panel(geometry, ap, part_of_antennas, part_of_band)
        for ap, antennas in enumerate(antennas_by_ap(geometry))
        for part_of_antennas, part_of_band in _parts(geometry, antennas, band)
    ]


def _parts(
    geometry: Geometry, antennas: np.ndarray, band: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Halve the array or the band until the product form holds and a covariance is small."""
    places = geometry.antenna_positions[antennas]
    extent = np.ptp(places, axis=0)
    cycles_per_m = geometry.frequencies[band] / LIGHT_SPEED
    longest_path = 2 * float(np.linalg.norm(geometry.room))
    delays = min(len(band), np.ptp(cycles_per_m) * longest_path + 2 * SPARE_TONES)
    squints = np.linalg.norm(extent) * np.ptp(cycles_per_m) > MAX_SQUINT
    if len(antennas) > MAX_PANEL_ANTENNAS or (squints and extent.max() > geometry.side):
        along_longest_side = np.argsort(places[:, extent.argmax()], kind="stable")
        for half in np.array_split(antennas[along_longest_side], 2):
            yield from _parts(geometry, half, band)
    elif (
        squints
        or len(antennas) * delays > MAX_PANEL_UNKNOWNS
        or len(_even_tones(cycles_per_m, longest_path)) > MAX_PANEL_TONES
    ):
        for half in np.array_split(band, 2):
            yield from _parts(geometry, antennas, half)
    else:
        yield antennas, band


def _even_tones(cycles_per_m: np.ndarray, spread_m: float) -> np.ndarray:
    """Return evenly spaced frequencies that determine any path within a range of lengths."""
    step = 0.5 / spread_m
    count = int(np.ceil(np.ptp(cycles_per_m) / step)) + 1 + 2 * SPARE_TONES
    even = np.linspace(cycles_per_m[0], cycles_per_m[-1], len(cycles_per_m))
    if len(even) <= count and abs(even - cycles_per_m).max() * spread_m < MAX_UNEVENNESS_CYCLES:
        return even
    return cycles_per_m[0] + step * (np.arange(count) - SPARE_TONES)


class Panel:
    """The tables of one panel.

    Attributes:
        steering: [v, r·r] each voxel's covariance across the antennas.
        lags: [u, q, v] the weights of its covariance across the subcarriers, in `unit`s.
        unit: The power of an entry of a mean column.
        toeplitz: [q, tone, tone] the matrices E_q.
        delays: For each user, the two results of `_delay_basis`.
    """

    def __init__(
        self, geometry: Geometry, ap: int, antennas: np.ndarray, subcarriers: np.ndarray
    ) -> None:
        self.ap = ap
        self.antennas = antennas
        self.subcarriers = subcarriers
        cycles_per_m = geometry.frequencies[subcarriers] / LIGHT_SPEED
        d0, d1, d2 = geometry.lengths
        direct = d0[antennas].mean(0)  # [u]
        to_user = d1.T  # [u, v]
        to_antenna = d2[antennas].T  # [v, r]
        to_array = to_antenna.mean(1)

        # How much a scatterer's place in its voxel changes each leg of its path, by axis.
        centres = geometry.voxel_centres[:, None]
        place_std = geometry.cell / np.sqrt(12)
        from_antennas = centres - geometry.antenna_positions[antennas]
        first_leg_std = (centres - geometry.user_positions) / d1[..., None] * place_std
        second_leg_std = from_antennas / to_antenna[..., None] * place_std
        common_std = second_leg_std.mean(1, keepdims=True)
        self.steering = steering_moments(
            to_antenna, second_leg_std - common_std, cycles_per_m.mean()
        )

        lengths = to_user + to_array  # [u, v]
        jitter = np.linalg.norm(first_leg_std + common_std, axis=2).T
        shortest = np.minimum((lengths - JITTER_MARGIN * jitter).min(1), direct)
        longest = np.maximum((lengths + JITTER_MARGIN * jitter).max(1), direct)
        tones = _even_tones(cycles_per_m, float((longest - shortest).max()))
        second_leg = amplitude(to_array, 1 / cycles_per_m.mean())
        power = (scattering(to_user, geometry.cross_section) * second_leg) ** 2
        self.unit = float(power.mean())
        self.lags = _lags(tones - tones[0], lengths, jitter, power / self.unit)
        self.toeplitz = _toeplitz_terms(len(tones))
        self.delays = [
            _delay_basis(cycles_per_m, tones, low, high)
            for low, high in zip(shortest, longest, strict=True)
        ]

    def keep(self, voxels: np.ndarray) -> None:
        """Forget all other voxels."""
        self.steering = self.steering[voxels]
        self.lags = self.lags.take(voxels, axis=2)

    def gather(self, variance: np.ndarray) -> np.ndarray:
        """Return [u, q, r·r]: Σ_v variance[u, v]·lags[u, q, v]·steering[v], as complex matrices."""
        U, Q, V = self.lags.shape
        R = len(self.antennas)
        weights = (self.lags * variance[:, None].astype(np.float32)).reshape(U * Q, V)
        real = (weights @ self.steering).reshape(U, Q, R, R)
        return ((0.5 + 0.5j) * real + (0.5 - 0.5j) * real.swapaxes(2, 3)).reshape(U, Q, R * R)

    def scatter(self, blocks: np.ndarray) -> np.ndarray:
        """Apply the adjoint of `gather`, which gives [u, v] from Hermitian blocks [u, q, r·r]."""
        real = (blocks.real + blocks.imag).reshape(-1, blocks.shape[2])
        products = (real @ self.steering.T).reshape(self.lags.shape)
        return np.asarray(np.einsum("uqv,uqv->uv", products, self.lags))


def steering_moments(
    lengths: np.ndarray, length_std: np.ndarray, cycles_per_m: float
) -> np.ndarray:
    """Return E[a·aᴴ] as [v, r·r], where a[r] is exp(−j2π·d[r]/λ)/d[r], relative to the mean d.

    The distances d are `lengths` [v, r] plus `length_std` [v, r, 3] times a standard normal vector.
    """
    distance = lengths.mean(1, keepdims=True)
    phase = phase32((lengths - distance) * cycles_per_m)
    phase_std = (2 * np.pi * cycles_per_m * length_std).astype(np.float32)
    log_size = np.log(distance / lengths).astype(np.float32) - (phase_std**2).sum(2) / 2
    phase_covariance = phase_std @ phase_std.swapaxes(1, 2)
    moments = np.exp(phase_covariance + log_size[:, None] + log_size[..., None])
    cos, sin = np.cos(phase), np.sin(phase)
    moments *= np.stack([cos + sin, sin - cos], 2) @ np.stack([cos, sin], 1)
    return moments.reshape(len(lengths), -1)


def _toeplitz_terms(tones: int) -> np.ndarray:
    """Return the E_q: the symmetric matrix of each lag, then the antisymmetric ones."""
    lag = np.subtract.outer(np.arange(tones), np.arange(tones))
    at_lag = abs(lag) == np.arange(tones)[:, None, None]
    return np.concatenate([at_lag, -1j * np.sign(lag) * at_lag[1:]])


def _lags(
    steps: np.ndarray, lengths: np.ndarray, jitter: np.ndarray, power: np.ndarray
) -> np.ndarray:
    """Return the means of power·cos and of power·sin(2π·step·length), for normal lengths."""
    lags = np.empty((len(lengths), 2 * len(steps) - 1, lengths.shape[1]), np.float32)
    for u in range(len(lengths)):
        angle = -phase32(steps[:, None] * lengths[u])
        exponent = -2 * (np.pi * steps[:, None] * jitter[u]) ** 2
        size = power[u] * np.exp(np.maximum(exponent, MIN_EXPONENT))
        lags[u, : len(steps)] = size * np.cos(angle)
        lags[u, len(steps) :] = (size * np.sin(angle))[1:]
    return lags


def _delay_basis(
    cycles_per_m: np.ndarray, tones: np.ndarray, shortest: float, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a basis on the subcarriers for paths of these lengths, and the map from `tones`."""
    lengths = np.linspace(shortest, longest, 4 * len(tones))
    on_subcarriers = phasor(np.outer(cycles_per_m, lengths))
    on_tones = phasor(np.outer(tones, lengths))
    gain = (cycles_per_m.mean() / cycles_per_m)[:, None]  # a path's gain is proportional to λ
    basis, sizes, _ = np.linalg.svd(gain * on_subcarriers, full_matrices=False)
    from_tones = gain * np.linalg.lstsq(on_tones.T, on_subcarriers.T, rcond=1e-5)[0].T
    return basis[:, sizes > MIN_DELAY_SINGULAR_VALUE * sizes[0]], from_tones
