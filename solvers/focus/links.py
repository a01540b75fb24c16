"""A channel as links: one user and one array, on a band over which the array sees one delay.

Axes: a array, u user, k subcarrier, r antenna of an array.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from scenarios.room.geometry import Geometry
from scenarios.room.paths import LIGHT_SPEED

MOST_SQUINT = 0.25  # an array's width, in units of the range resolution c / bandwidth


def width(geometry: Geometry, antennas: np.ndarray) -> float:
    return float(np.linalg.norm(np.ptp(geometry.antenna_positions[antennas], axis=0)))


def is_narrow(geometry: Geometry, antennas: np.ndarray, band: np.ndarray) -> bool:
    return bool(
        width(geometry, antennas) * np.ptp(geometry.frequencies[band]) <= MOST_SQUINT * LIGHT_SPEED
    )


def halves(geometry: Geometry, antennas: np.ndarray) -> list[np.ndarray]:
    """Across the array's longest side, and between two rows if it has rows."""
    places = geometry.antenna_positions[antennas]
    along = places[:, np.ptp(places, axis=0).argmax()]
    order = np.argsort(along, kind="stable")
    gaps = np.diff(along[order])
    cuts = 1 + np.flatnonzero(gaps >= gaps.max() / 2)
    return np.split(antennas[order], [cuts[abs(cuts - len(order) / 2).argmin()]])


def members(geometry: Geometry) -> list[np.ndarray]:
    """The antennas of each AP."""
    return [np.flatnonzero(geometry.ap == ap) for ap in range(geometry.ap.max() + 1)]


class LinkArrays:
    """Arrays with fewer antennas than the largest are padded with some that measure nothing."""

    def __init__(
        self,
        geometry: Geometry,
        measured: np.ndarray,
        arrays: Sequence[np.ndarray],
        band: np.ndarray,
    ) -> None:
        """`measured` (K, M, U) is false for the entries that are missing."""
        most, places = max(map(len, arrays)), geometry.antenna_positions
        self.band, self.antenna = band, np.array([np.resize(own, most) for own in arrays])
        self.present = np.arange(most) < np.array([len(own) for own in arrays])[:, None]  # [a, r]
        self.ap = geometry.ap[self.antenna[:, 0]]
        self.centres = np.array([places[own].mean(0) for own in arrays])
        self.offsets = (places[self.antenna] - self.centres[:, None]) * self.present[..., None]
        # [a, 2, r]: the antennas' coordinates along the array's two longest axes, of length 1
        axes, sizes, turned = np.linalg.svd(np.pad(self.offsets, ((0, 0), (0, 3), (0, 0))), False)
        self.across = (axes[:, :-3, :2] * (sizes[:, None, :2] > 1e-6)).swapaxes(1, 2).astype("f4")
        flat = (sizes[:, 1] > 1e-6) & (sizes[:, 2] < 0.1 * sizes[:, 1])
        self.normals = turned[:, 2] * flat[:, None]  # [a, 3] of either sign; 0 if it is no plane

        frequencies = geometry.frequencies[band]
        carrier = (frequencies.min() + frequencies.max()) / 2
        self.wavelength = LIGHT_SPEED / carrier
        self.baseband = (frequencies - carrier) / LIGHT_SPEED  # cycles a metre
        self._tilt = (frequencies / carrier)[:, None]  # a path's gain goes with the wavelength
        self.tones, self.antennas = _complete(self._arranged(measured))  # [a, u, k] and [a, u, r]
        self.entries = self.tones.sum(2) * self.antennas.sum(2)  # [a, u]

    @classmethod
    def of_whole_band(cls, geometry: Geometry, measured: np.ndarray) -> "LinkArrays":
        """With each AP's array cut into parts that are narrow enough."""
        band = np.argsort(geometry.frequencies)

        def narrow(antennas: np.ndarray) -> Iterator[np.ndarray]:
            if is_narrow(geometry, antennas, band):
                yield antennas
            else:
                for half in halves(geometry, antennas):
                    yield from narrow(half)

        return cls(geometry, measured, [x for ap in members(geometry) for x in narrow(ap)], band)

    def _arranged(self, G: np.ndarray) -> np.ndarray:
        parts = G[self.band[:, None, None], self.antenna].transpose(1, 3, 0, 2)
        return np.asarray(parts * self.present[:, None, None])

    def split(self, G: np.ndarray) -> np.ndarray:
        """[a, u, k, r] from a channel (K, M, U), such that a path has one size over the band."""
        kept = self.tones[..., None] & self.antennas[:, :, None]
        return np.ascontiguousarray(self._arranged(G) * (self._tilt * kept), np.complex64)

    def join(self, y: np.ndarray, G: np.ndarray) -> None:
        """Put into G the entries that `split` turns into `y`."""
        parts = (y / self._tilt).transpose(2, 0, 3, 1)[:, self.present]
        G[self.band[:, None], self.antenna[self.present]] = parts


def _complete(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Subcarriers and antennas of each link, with every pair of them `known` [a, u, k, r]."""
    tones, antennas = np.asarray(known.any(3)), np.asarray(known.any(2))
    for link in map(
        tuple, np.argwhere((known != (tones[..., None] & antennas[:, :, None])).any((2, 3)))
    ):
        k, r = tones[link], antennas[link]
        while (gaps := ~known[link] & k[:, None] & r).any():  # drop the line with the most gaps
            by_tone, by_antenna = gaps.sum(1) / r.sum(), gaps.sum(0) / k.sum()
            line, shares = (k, by_tone) if by_tone.max() >= by_antenna.max() else (r, by_antenna)
            line[shares.argmax()] = False
    return tones, antennas


def power(y: np.ndarray) -> np.ndarray:
    """[a, u]: the sum over each link."""
    flat = y.reshape(*y.shape[:2], -1).view(np.float32)
    return np.einsum("aun,aun->au", flat, flat).astype(float)
