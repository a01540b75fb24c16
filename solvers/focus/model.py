"""All links of a channel, with their strong paths taken out and their echoes ready to be fitted."""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry
from solvers.focus.autofocus import Focus
from solvers.focus.bases import angles, sees_plane_waves
from solvers.focus.cells import Cells, sight
from solvers.focus.echoes import LinkEchoes
from solvers.focus.links import LinkArrays, halves, is_narrow, members, width
from solvers.focus.specular import PathColumns, PathFit, fit_paths, rays_of, unit_power, with_slopes
from solvers.ofdm.receiver import Channel

BOUNCES = 3
GHOSTS = 0.15  # between walls; see `LinkEchoes`
MOST_ANTENNAS = 1024, 80  # in an array that sees plane waves, and in any other
WIDE = 0.5  # an array's radius over its distance from the cells


def _parts(
    geometry: Geometry, antennas: np.ndarray, band: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """An array that is too wide for the band is halved only if a half still resolves a voxel."""
    places = geometry.antenna_positions[antennas]
    centre, wavelength = places.mean(0), float(geometry.wavelengths[band].mean())
    distance = float(np.linalg.norm(geometry.voxel_centres - centre, axis=1).mean())
    plane, narrow = (
        sees_plane_waves(places - centre, wavelength, distance),
        is_narrow(geometry, antennas, band),
    )
    reach = float(np.linalg.norm(places - geometry.room / 2, axis=1).mean())
    sharp = wavelength * reach <= geometry.cell.min() * width(geometry, antennas) / 2
    if len(antennas) > MOST_ANTENNAS[not plane] or (sharp and not narrow):
        for half in halves(geometry, antennas):
            yield from _parts(geometry, half, band)
    elif not narrow:
        for half in np.array_split(band, 2):
            yield from _parts(geometry, antennas, half)
    else:
        yield antennas, band


def wide_bytes(geometry: Geometry) -> int:
    """What arrays take beyond `imager_bytes` if they are cut into parts, or see curved waves."""
    band, users = np.argsort(geometry.frequencies), len(geometry.user_positions)
    tables = []
    for ap in members(geometry):
        sizes = [len(antennas) for antennas, _ in _parts(geometry, ap, band)]
        tables += [4 * min(size, MOST_ANTENNAS[1]) ** 2 + 150 * users for size in sizes[1:]]
    return len(geometry.voxel_centres) * (sum(tables) + 4 * max(tables, default=0))


class Subband(NamedTuple):
    """The arrays that share some subcarriers, and the fit of their strong paths."""

    links: LinkArrays
    y: np.ndarray  # [a, u, k, r], without the antennas' gains
    columns: PathColumns
    fit: PathFit
    unit: float


def subbands(
    geometry: Geometry, G: np.ndarray, measured: np.ndarray, focus: Focus
) -> Iterator[Subband]:
    arrays: dict[tuple[int, ...], list[np.ndarray]] = {}
    for ap in members(geometry):
        for antennas, band in _parts(geometry, ap, np.argsort(geometry.frequencies)):
            arrays.setdefault(tuple(band), []).append(antennas)
    G = G / focus.gains[:, None]
    for tones, own in arrays.items():
        links = LinkArrays(geometry, measured, own, np.array(tones))
        y, columns = links.split(G), with_slopes(links, rays_of(links, focus.placing, BOUNCES))
        unit = unit_power(links, y, focus.placing.users)
        yield Subband(links, y, columns, fit_paths(links, columns, y, unit), unit)


def without_strong_paths(
    geometry: Geometry, G: np.ndarray, measured: np.ndarray, focus: Focus
) -> tuple[np.ndarray, int]:
    """What they leave of G, with 0 where an entry is not used; and how many entries are used."""
    left, used = np.zeros_like(G), 0
    for band in subbands(geometry, G, measured, focus):
        band.links.join(band.fit.residual, left)
        used += int(band.links.entries.sum())
    return left, used


class EchoModel:
    """Axes: l link, of an array and a user."""

    def __init__(
        self, geometry: Geometry, G: np.ndarray, measured: np.ndarray, focus: Focus
    ) -> None:
        self.geometry, self.focus, self._shape = geometry, focus, G.shape
        self.cells = cells = Cells.of(geometry, focus.placing)
        self._bands = list(subbands(geometry, G, measured, focus))
        every = [band.links for band in self._bands]
        self.centres, normals = (
            np.vstack([getattr(x, n) for x in every]) for n in ("centres", "normals")
        )
        facing = normals * np.sign(((geometry.room / 2 - self.centres) * normals).sum(1))[:, None]
        self.by_array = sight(cells, self.centres, geometry.side, facing, focus.directivity)
        self.by_user = sight(cells, focus.placing.users, geometry.side)
        self.links: list[LinkEchoes] = []
        self._homes: list[tuple[Subband, int, int, float]] = []
        pairs, first = [], 0
        for band in self._bands:
            pairs += [(first + a, u) for a, u in self._add(band, first)]
            first += len(band.y)
        self.array, self.user = np.reshape(pairs, (-1, 2)).T  # [l]

    def _add(self, band: Subband, first: int) -> Iterator[tuple[int, int]]:
        """The links of a band whose arrays are numbered from `first`."""
        links, fit, geometry = band.links, band.fit, self.geometry
        if not links.entries.any():
            return
        level, prior = fit.noise[links.entries > 0].mean(), band.unit * band.columns.variance
        ghosts = GHOSTS * self.focus.placing.closed
        for a, own in enumerate(links.present):
            offsets, cells = links.offsets[a, own], self.cells.places - links.centres[a]
            seen = angles(offsets, links.wavelength, cells, geometry.cell)
            back = self.by_array.lengths[first + a]
            if seen.sectors[0].terms is None:  # its steering is counted from the mean distance
                back = np.linalg.norm(cells[:, None] - offsets, axis=2).mean(1)
            if np.linalg.norm(offsets, axis=1).max() > WIDE * back.mean():
                self._see_from(first + a, links.centres[a] + offsets)
            for u in np.flatnonzero(links.entries[a]):
                k, scale = links.tones[a, u], float(level * links.tones[a, u].sum() * own.sum())
                variance = (prior[a, u] + abs(fit.gains[a, u]) ** 2) / scale
                paths = band.columns.delay[a, u, k], band.columns.steering[a, u, own], variance
                lengths = back + self.by_user.lengths[u] + self.focus.placing.clocks[links.ap[a], u]
                y = fit.residual[a, u][k][:, own] / np.float32(scale**0.5)
                missing = ~links.antennas[a, u, own]
                self.links.append(
                    LinkEchoes(
                        seen, links.baseband[k], lengths, geometry.side, y, paths, missing, ghosts
                    )
                )
                self._homes.append((band, a, int(u), scale))
                yield a, int(u)

    def _see_from(self, array: int, antennas: np.ndarray) -> None:
        """A wide array sees as its antennas do. Its centre may even be among the cells."""
        own = sight(self.cells, antennas[:: -(-len(antennas) // 16)], self.geometry.side)
        self.by_array.voxels[array] = own.voxels.mean(0)
        self.by_array.patches[array] = own.patches.mean(0)

    @property
    def antennas(self) -> np.ndarray:
        """[l]."""
        return np.array([band.links.present[a].sum() for band, a, *_ in self._homes])

    @property
    def reverberation(self) -> float:
        """The share of the echoes' power that the last fit took to come from no cell."""
        return float(np.mean([link.reverberation.sum() for link in self.links] * self.antennas))

    @property
    def echo_shares(self) -> np.ndarray:
        """[l]: the share of a link's power that a cell with the variance 1 has."""
        whole = np.array(
            [np.sum(abs(band.y[a, u]) ** 2) / scale for band, a, u, scale in self._homes]
        )
        return np.asarray(self.antennas / np.maximum(whole, 1e-30))

    def copy(self) -> "EchoModel":
        """One whose fits leave this one's noise and reverberation alone."""
        twin = copy(self)
        twin.links = [copy(link) for link in self.links]
        return twin

    def fit(self, variance: np.ndarray) -> np.ndarray:
        """[2, l, cell]: the statistics of `LinkEchoes.fit`, for the variances [l, cell]."""
        sums = np.empty((len(variance), 2, variance.shape[1]), np.float32)
        for link, own, found in zip(self.links, variance, sums, strict=True):
            link.fit(own, found)
        return np.maximum(sums.swapaxes(0, 1), 0)

    def channel(self, noise: float) -> Channel:
        """The posterior of the last fit, if an entry of G has so much `noise`."""
        G, variance = np.zeros(self._shape, complex), np.zeros(self._shape)
        cleaned = {id(band): band.y.copy() for band in self._bands}
        for link, (band, a, u, scale) in zip(self.links, self._homes, strict=True):
            entries = np.ix_(band.links.tones[a, u], band.links.present[a])
            part, stays = link.unexplained(
                band.fit.residual[a, u][entries] / scale**0.5, noise / scale
            )
            cleaned[id(band)][a, u][entries] -= part * scale**0.5
            variance[band.links.band[:, None], band.links.antenna[a], u] = stays * noise
        for band in self._bands:
            band.links.join(cleaned[id(band)], G)
        return Channel(G * self.focus.gains[:, None], variance)
