"""A channel as links: one user and one array, on a band over which the array sees one delay.

Axes: a array, u user, k subcarrier, r antenna of an array.
"""

from collections.abc import Iterator

import numpy as np

from scenarios.room.geometry import Geometry
from scenarios.room.paths import LIGHT_SPEED
from solvers.ofdm.dictionary import MAX_SQUINT, antennas_by_ap, padded

MIN_EXTENT_M = 1e-6  # below which an array does not extend along an axis
MAX_FLATNESS = 0.1  # an array's thickness over its shorter side, up to which it is a plane


def aperture(geometry: Geometry, antennas: np.ndarray) -> float:
    """Return the diagonal of the box around some antennas, in metres."""
    return float(np.linalg.norm(np.ptp(geometry.antenna_positions[antennas], axis=0)))


def is_narrowband(geometry: Geometry, antennas: np.ndarray, band: np.ndarray) -> bool:
    """Tell whether a path has nearly one delay on all `antennas`, over the subcarriers `band`."""
    bandwidth = np.ptp(geometry.frequencies[band])
    return bool(aperture(geometry, antennas) * bandwidth <= MAX_SQUINT * LIGHT_SPEED)


def halves(geometry: Geometry, antennas: np.ndarray) -> list[np.ndarray]:
    """Cut an array in two across its longest side, between two rows if it has rows."""
    places = geometry.antenna_positions[antennas]
    along = places[:, np.ptp(places, axis=0).argmax()]
    order = np.argsort(along, kind="stable")
    gaps = np.diff(along[order])
    possible_cuts = 1 + np.flatnonzero(gaps >= gaps.max() / 2)
    cut = possible_cuts[abs(possible_cuts - len(order) / 2).argmin()]
    return np.split(antennas[order], [cut])


class LinkArrays:
    """Some arrays on one band, and which entries of their links were measured.

    Arrays with fewer antennas than the largest are padded with antennas that measure nothing.

    Attributes:
        band: [k] the indices of the subcarriers.
        antenna: [a, r] the indices of the antennas.
        present: [a, r] false for the padding.
        ap: [a] the AP of each array.
        centres: [a, 3] in metres.
        offsets: [a, r, 3] of the antennas from their array's centre.
        across: [a, 2, r] the antennas' coordinates along the array's two longest axes, each scaled
            to the norm 1.
        normals: [a, 3] of either sign, or 0 for an array that is no plane.
        wavelength: At the middle of the band.
        baseband: [k] the frequencies from the middle of the band, in cycles a metre.
        tones: [a, u, k] the subcarriers that each link uses.
        antennas: [a, u, r] the antennas that each link uses.
        entries: [a, u] the number of entries that each link uses.
    """

    def __init__(
        self,
        geometry: Geometry,
        measured: np.ndarray,
        arrays: list[np.ndarray],
        band: np.ndarray,
    ) -> None:
        """`measured` (K, M, U) is false for the entries that are missing."""
        places = geometry.antenna_positions
        self.band = band
        self.antenna, self.present = padded(arrays)
        self.ap = geometry.ap[self.antenna[:, 0]]
        self.centres = np.array([places[antennas].mean(0) for antennas in arrays])
        self.offsets = (places[self.antenna] - self.centres[:, None]) * self.present[..., None]
        self.across, self.normals = _principal_axes(self.offsets)

        frequencies = geometry.frequencies[band]
        carrier = (frequencies.min() + frequencies.max()) / 2
        self.wavelength = LIGHT_SPEED / carrier
        self.baseband = (frequencies - carrier) / LIGHT_SPEED
        self._equaliser = (frequencies / carrier)[:, None]  # a path's gain goes with the wavelength
        self.tones, self.antennas = _complete_rectangles(self._by_link(measured))
        self.entries = self.tones.sum(2) * self.antennas.sum(2)

    @classmethod
    def of_whole_band(cls, geometry: Geometry, measured: np.ndarray) -> "LinkArrays":
        """Use all subcarriers, and cut each AP's array into parts that are narrowband."""
        band = np.argsort(geometry.frequencies)
        arrays: list[np.ndarray] = []
        for antennas in antennas_by_ap(geometry):
            arrays.extend(_narrowband_parts(geometry, antennas, band))
        return cls(geometry, measured, arrays, band)

    def _by_link(self, G: np.ndarray) -> np.ndarray:
        parts = G[self.band[:, None, None], self.antenna].transpose(1, 3, 0, 2)
        return np.asarray(parts * self.present[:, None, None])

    def split(self, G: np.ndarray) -> np.ndarray:
        """Turn a channel (K, M, U) into y [a, u, k, r], where a path has one size over the band."""
        used = self.tones[..., None] & self.antennas[:, :, None]
        return np.ascontiguousarray(self._by_link(G) * (self._equaliser * used), np.complex64)

    def join(self, y: np.ndarray, G: np.ndarray) -> None:
        """Write into G the entries that `split` turns into `y`."""
        parts = (y / self._equaliser).transpose(2, 0, 3, 1)[:, self.present]
        G[self.band[:, None], self.antenna[self.present]] = parts


def _narrowband_parts(
    geometry: Geometry, antennas: np.ndarray, band: np.ndarray
) -> Iterator[np.ndarray]:
    if is_narrowband(geometry, antennas, band):
        yield antennas
        return
    for half in halves(geometry, antennas):
        yield from _narrowband_parts(geometry, half, band)


def _principal_axes(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `across` and `normals` of `LinkArrays`."""
    extended = np.pad(offsets, ((0, 0), (0, 3), (0, 0)))  # so that even one antenna has three axes
    coordinates, extents, axes = np.linalg.svd(extended, full_matrices=False)
    across = coordinates[:, :-3, :2] * (extents[:, None, :2] > MIN_EXTENT_M)
    is_plane = (extents[:, 1] > MIN_EXTENT_M) & (extents[:, 2] < MAX_FLATNESS * extents[:, 1])
    return across.swapaxes(1, 2).astype(np.float32), axes[:, 2] * is_plane[:, None]


def _complete_rectangles(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Choose each link's subcarriers and antennas, so that every pair is `known` [a, u, k, r].

    While there are gaps, the subcarrier or antenna with the largest share of them is dropped.
    """
    tones = np.asarray(known.any(3))
    antennas = np.asarray(known.any(2))
    has_gaps = (known != (tones[..., None] & antennas[:, :, None])).any((2, 3))
    for a, u in np.argwhere(has_gaps):
        while True:
            gaps = ~known[a, u] & tones[a, u][:, None] & antennas[a, u]
            if not gaps.any():
                break
            share_by_tone = gaps.sum(1) / antennas[a, u].sum()
            share_by_antenna = gaps.sum(0) / tones[a, u].sum()
            if share_by_tone.max() >= share_by_antenna.max():
                tones[a, u, share_by_tone.argmax()] = False
            else:
                antennas[a, u, share_by_antenna.argmax()] = False
    return tones, antennas


def energy(y: np.ndarray) -> np.ndarray:
    """Return the sum of |y|² over each link, [a, u], for y [a, u, ...] in single precision."""
    flat = y.reshape(*y.shape[:2], -1).view(np.float32)
    return np.einsum("aun,aun->au", flat, flat).astype(float)
