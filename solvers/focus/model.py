"""All links of a channel, with their strong paths taken out and their echoes ready to be fitted."""

from collections.abc import Iterator
from copy import copy
from math import ceil
from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry
from solvers.focus import tuning
from solvers.focus.autofocus import Calibration
from solvers.focus.bases import angle_basis, sees_plane_waves
from solvers.focus.cells import Cells, illumination
from solvers.focus.echoes import LinkEchoes
from solvers.focus.links import LinkArrays, aperture, halves, is_narrowband
from solvers.focus.specular import PathColumns, PathFit, fit_paths, rays_of, unit_power, with_slopes
from solvers.ofdm.dictionary import antennas_by_ap
from solvers.ofdm.receiver import Channel

# Larger arrays are cut into parts. In the near field, tables grow with the antennas squared.
MAX_ANTENNAS_IN_FAR_FIELD = 1024
MAX_ANTENNAS_IN_NEAR_FIELD = 80
WIDE_ARRAY_RATIO = 0.5  # an array's radius over its distance from the cells, above which it is wide
WIDE_ARRAY_VIEWPOINTS = 16  # antennas over which a wide array's view of the cells is averaged


def _parts(
    geometry: Geometry, antennas: np.ndarray, band: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Cut an array and its band into parts that are narrowband and small enough.

    An array that is too wide for the band is halved only if a half still resolves a voxel.
    Otherwise the band is halved.
    """
    places = geometry.antenna_positions[antennas]
    centre = places.mean(0)
    wavelength = float(geometry.wavelengths[band].mean())
    to_voxels = float(np.linalg.norm(geometry.voxel_centres - centre, axis=1).mean())
    to_middle = float(np.linalg.norm(places - geometry.room / 2, axis=1).mean())
    in_far_field = sees_plane_waves(places - centre, wavelength, to_voxels)
    most = MAX_ANTENNAS_IN_FAR_FIELD if in_far_field else MAX_ANTENNAS_IN_NEAR_FIELD
    narrowband = is_narrowband(geometry, antennas, band)
    half_resolves = wavelength * to_middle <= geometry.cell.min() * aperture(geometry, antennas) / 2
    if len(antennas) > most or (half_resolves and not narrowband):
        for half in halves(geometry, antennas):
            yield from _parts(geometry, half, band)
    elif not narrowband:
        for half in np.array_split(band, 2):
            yield from _parts(geometry, antennas, half)
    else:
        yield antennas, band


def wide_bytes(geometry: Geometry) -> int:
    """Return the memory beyond `imager_bytes` that arrays need if they are cut into parts."""
    band = np.argsort(geometry.frequencies)
    users = len(geometry.user_positions)
    per_voxel = []
    for antennas in antennas_by_ap(geometry):
        for part, _ in list(_parts(geometry, antennas, band))[1:]:
            per_voxel.append(4 * min(len(part), MAX_ANTENNAS_IN_NEAR_FIELD) ** 2 + 150 * users)
    return len(geometry.voxel_centres) * (sum(per_voxel) + 4 * max(per_voxel, default=0))


class Subband(NamedTuple):
    """The arrays that share some subcarriers, and the fit of their strong paths."""

    links: LinkArrays
    y: np.ndarray  # [a, u, k, r], without the antennas' gains
    columns: PathColumns
    fit: PathFit
    unit: float  # see `unit_power`


def subbands(
    geometry: Geometry, G: np.ndarray, measured: np.ndarray, calibration: Calibration
) -> Iterator[Subband]:
    """Fit the strong paths of every link. Most channels make a single subband."""
    arrays_by_band: dict[tuple[int, ...], list[np.ndarray]] = {}
    for antennas in antennas_by_ap(geometry):
        for part, band in _parts(geometry, antennas, np.argsort(geometry.frequencies)):
            arrays_by_band.setdefault(tuple(band), []).append(part)
    G = G / calibration.gains[:, None]
    for tones, arrays in arrays_by_band.items():
        links = LinkArrays(geometry, measured, arrays, np.array(tones))
        y = links.split(G)
        columns = with_slopes(links, rays_of(links, calibration.pose, tuning.MAX_BOUNCES))
        unit = unit_power(links, y, calibration.pose.users)
        yield Subband(links, y, columns, fit_paths(links, columns, y, unit), unit)


def without_strong_paths(
    geometry: Geometry, G: np.ndarray, measured: np.ndarray, calibration: Calibration
) -> tuple[np.ndarray, int]:
    """Return what they leave of G, with 0 where an entry is not used, and the entries used."""
    echoes = np.zeros_like(G)
    used = 0
    for band in subbands(geometry, G, measured, calibration):
        band.links.join(band.fit.residual, echoes)
        used += int(band.links.entries.sum())
    return echoes, used


class _LinkSource(NamedTuple):
    """Where a link's echoes come from."""

    band: Subband
    a: int  # its array, within the band
    u: int
    array: int  # its array, counted over all bands
    scale: float  # the energy by which its echoes were divided


class EchoModel:
    """The Gaussian models of all links' echoes. Axis l counts the links.

    Attributes:
        cells: The voxels and the walls' patches.
        links: [l] each link's model.
        array, user: [l] the two ends of each link.
        centres: [array, 3] in metres.
        by_array, by_user: How the arrays and the users see the cells.
    """

    def __init__(
        self, geometry: Geometry, G: np.ndarray, measured: np.ndarray, calibration: Calibration
    ) -> None:
        self.geometry = geometry
        self.calibration = calibration
        self.cells = Cells.of(geometry, calibration.pose)
        self._shape = G.shape
        self._bands = list(subbands(geometry, G, measured, calibration))

        self.centres = np.vstack([band.links.centres for band in self._bands])
        normals = np.vstack([band.links.normals for band in self._bands])
        into_room = np.sign(((geometry.room / 2 - self.centres) * normals).sum(1))
        boresights = normals * into_room[:, None]
        self.by_array = illumination(
            self.cells, self.centres, geometry.side, boresights, calibration.directivity
        )
        self.by_user = illumination(self.cells, calibration.pose.users, geometry.side)

        self.links: list[LinkEchoes] = []
        self._sources: list[_LinkSource] = []
        array = 0
        for band in self._bands:
            for a in range(len(band.y)):
                if band.links.entries.any():
                    self._add_links(band, a, array)
                array += 1
        self.array = np.array([source.array for source in self._sources], int)
        self.user = np.array([source.u for source in self._sources], int)

    def _add_links(self, band: Subband, a: int, array: int) -> None:
        """Add the links of the band's array `a`, which has the number `array` over all bands."""
        links, fit, pose = band.links, band.fit, self.calibration.pose
        present = links.present[a]
        offsets = links.offsets[a, present]
        cells = self.cells.places - links.centres[a]
        basis = angle_basis(offsets, links.wavelength, cells, self.geometry.cell)
        to_cells = self.by_array.lengths[array]
        if basis.is_near_field:  # its steering vectors count from the antennas' mean distance
            to_cells = np.linalg.norm(cells[:, None] - offsets, axis=2).mean(1)
        if np.linalg.norm(offsets, axis=1).max() > WIDE_ARRAY_RATIO * to_cells.mean():
            self._average_illumination(array, links.centres[a] + offsets)

        echo_power = fit.noise[links.entries > 0].mean()
        for u in np.flatnonzero(links.entries[a]):
            tones = links.tones[a, u]
            scale = float(echo_power * tones.sum() * present.sum())
            path_power = band.unit * band.columns.variance[a, u] + abs(fit.gains[a, u]) ** 2
            strong_paths = PathColumns(
                delay=band.columns.delay[a, u, tones],
                steering=band.columns.steering[a, u, present],
                variance=path_power / scale,
            )
            link = LinkEchoes(
                basis=basis,
                baseband=links.baseband[tones],
                lengths=to_cells + self.by_user.lengths[u] + pose.clocks[links.ap[a], u],
                side=self.geometry.side,
                y=fit.residual[a, u][tones][:, present] / np.float32(scale**0.5),
                strong_paths=strong_paths,
                missing=~links.antennas[a, u, present],
                ghosts=tuning.GHOST_POWER if pose.closed else 0.0,
            )
            self.links.append(link)
            self._sources.append(_LinkSource(band, a, int(u), array, scale))

    def _average_illumination(self, array: int, antennas: np.ndarray) -> None:
        """Let a wide array see the cells as its antennas do. Its centre may be among the cells."""
        stride = ceil(len(antennas) / WIDE_ARRAY_VIEWPOINTS)
        by_antenna = illumination(self.cells, antennas[::stride], self.geometry.side)
        self.by_array.voxels[array] = by_antenna.voxels.mean(0)
        self.by_array.patches[array] = by_antenna.patches.mean(0)

    @property
    def antennas(self) -> np.ndarray:
        """[l]: the number of antennas of each link."""
        return np.array([source.band.links.present[source.a].sum() for source in self._sources])

    @property
    def reverberation(self) -> float:
        """The share of the echoes' power that the last fit took to come from no cell."""
        per_antenna = np.array([link.reverberation.sum() for link in self.links])
        return float(np.mean(per_antenna * self.antennas))

    @property
    def echo_shares(self) -> np.ndarray:
        """[l]: the share of a link's power that a cell with the variance 1 has."""
        totals = [np.sum(abs(band.y[a, u]) ** 2) / scale for band, a, u, _, scale in self._sources]
        return np.asarray(self.antennas / np.maximum(totals, 1e-30))

    def copy(self) -> "EchoModel":
        """Return a model whose fits leave this one's noise and reverberation alone."""
        twin = copy(self)
        twin.links = [copy(link) for link in self.links]
        return twin

    def fit(self, variance: np.ndarray) -> np.ndarray:
        """Return the two statistics [2, l, cell] of `LinkEchoes.fit`, for `variance` [l, cell]."""
        sums = np.empty((len(variance), 2, variance.shape[1]), np.float32)
        for link, link_variance, link_sums in zip(self.links, variance, sums, strict=True):
            link.fit(link_variance, link_sums)
        return np.maximum(sums.swapaxes(0, 1), 0)

    def channel(self, noise: float) -> Channel:
        """Return the channel's posterior by the last fit, if an entry of G has so much `noise`."""
        G = np.zeros(self._shape, complex)
        variance = np.zeros(self._shape)
        denoised = {id(band): band.y.copy() for band in self._bands}
        for link, (band, a, u, _, scale) in zip(self.links, self._sources, strict=True):
            entries = np.ix_(band.links.tones[a, u], band.links.present[a])
            echoes = band.fit.residual[a, u][entries] / scale**0.5
            noise_estimate, share_left = link.estimate_noise(echoes, noise / scale)
            denoised[id(band)][a, u][entries] -= noise_estimate * scale**0.5
            variance[band.links.band[:, None], band.links.antenna[a], u] = share_left * noise
        for band in self._bands:
            band.links.join(denoised[id(band)], G)
        return Channel(G * self.calibration.gains[:, None], variance)
