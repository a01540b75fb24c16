"""Refitting the clocks, users' places, walls and antennas' gains to the strong paths."""

from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry
from solvers.focus import newton
from solvers.focus.clocks import find_clocks
from solvers.focus.links import LinkArrays, power
from solvers.focus.specular import CLUTTER, PathFit, Placing, Rays, fit_paths, rays_of, unit_power
from solvers.focus.walls import find_walls

# The bounces of the paths in each step. A second step without walls would let a user whose direct
# paths are blocked drift to its mirror image.
OPEN_STEPS, CLOSED_STEPS = (0,), (1, 1, 2, 3)
GAIN_VARIANCE = 0.05  # prior, of the logarithm of an antenna's gain
FEWEST_ENTRIES = 32  # of a link, below which a path fits almost anything
EXPLAINED = 0.3  # share of a typical link's signal in the strong paths, below which there are none
MOST_DIRECTIVITY = 3.0


class Focus(NamedTuple):
    placing: Placing
    gains: np.ndarray  # (M,) of the antennas
    refitted: bool = False  # if not, no direct path was found, and the stated values stand
    shared_clocks: bool = True  # if not, each link needed a clock of its own
    explained: np.ndarray = np.zeros((0, 0))  # [AP, user] share of its signal in the fitted paths
    # An element's power falls as exp(−directivity·angle²), for the angle off the array's normal.
    directivity: float = 0.0


def as_stated(geometry: Geometry) -> Focus:
    clocks = np.zeros((len(geometry.ap_positions), len(geometry.user_positions)))
    walls = np.array([np.zeros(3), geometry.room])
    placing = Placing(geometry.user_positions, walls, np.zeros((2, 3), bool), clocks)
    return Focus(placing, np.ones(len(geometry.ap), complex), explained=np.zeros(clocks.shape))


def autofocus(geometry: Geometry, G: np.ndarray, measured: np.ndarray, noise: float = 0.0) -> Focus:
    """G (K, M, U) has entries of about 1 or less, with `noise` in each, as far as that is known."""
    links, focus = LinkArrays.of_whole_band(geometry, measured), as_stated(geometry)
    if links.entries.max() < FEWEST_ENTRIES:
        return focus
    work = _Refit(links, links.split(G), focus.placing)
    for bounces in OPEN_STEPS:
        work.advance(bounces)
    rays, fit = work.fit(0)
    work.placing = find_walls(links, work.y, work.placing, rays.columns, fit, noise)
    work.stated = work.stated._replace(walls=work.placing.walls)
    for bounces in CLOSED_STEPS if work.placing.reflecting.any() else (0,):
        rays, fit = work.advance(bounces)

    sums = np.zeros((2, *focus.explained.shape))
    whole = power(work.y)
    for total, part in zip(
        sums, (whole - power(fit.residual), whole - noise * links.entries), strict=True
    ):
        np.add.at(total, links.ap, part)
    explained = np.divide(sums[0], sums[1], out=focus.explained, where=sums[1] > 0).clip(0, 1)
    if not (sums[1] > 0).any() or np.median(explained[sums[1] > 0]) < EXPLAINED:
        return focus
    focus.gains[links.antenna[links.present]] = np.exp(work.errors[links.present])
    directivity = _directivity(links, rays, fit)
    return Focus(work.placing, focus.gains, True, work.shared, explained, directivity)


class _Refit:
    def __init__(self, links: LinkArrays, y: np.ndarray, stated: Placing) -> None:
        self.links, self.raw, self.y, self.stated = links, y, y, stated
        self.unit = unit_power(links, y, stated.users)
        self.noise: np.ndarray | None = None
        self.errors = np.zeros(links.antenna.shape, complex)  # the logarithms of the gains
        clocks, self.shared = find_clocks(
            links, y, stated._replace(reflecting=np.ones((2, 3), bool))
        )
        self.placing = stated._replace(clocks=clocks)

    def fit(self, bounces: int) -> tuple[Rays, PathFit]:
        rays = rays_of(self.links, self.placing, bounces)
        fit = fit_paths(self.links, rays.columns, self.y, self.unit, self.noise)
        self.noise = fit.noise
        return rays, fit

    def advance(self, bounces: int) -> tuple[Rays, PathFit]:
        """One step, and the fit from which it started."""
        rays, fit = self.fit(bounces)
        model, indices = self.y - fit.residual, self.placing.indices(bounces)
        self.errors += self._gain_errors(model, fit)
        self.placing, turn = newton.step(
            self.links,
            rays,
            fit,
            model,
            indices,
            self.placing,
            self.stated,
            self.errors.imag,
            self.shared,
        )
        self.errors += 1j * turn
        self.y = self.raw * np.exp(-self.errors).astype(np.complex64)[:, None, None]
        return rays, fit

    def _gain_errors(self, model: np.ndarray, fit: PathFit) -> np.ndarray:
        """Their change, without a common factor, and without the slopes that the step decides."""
        links, weight = self.links, (1 / CLUTTER / fit.noise)[..., None]
        energy = (weight * (abs(model) ** 2).sum(2)).sum(1) + 1 / GAIN_VARIANCE
        match = (weight * (model.conj() * fit.residual).sum(2)).sum(1)
        ratio = 1 + (match - self.errors / GAIN_VARIANCE) / energy
        change = np.log(np.clip(abs(ratio), 0.3, 3)) + 1j * np.angle(ratio)
        change = links.present * (change - change.mean(1, keepdims=True, where=links.present))
        return np.asarray(
            change - 1j * (change.imag[:, None] @ links.across.swapaxes(1, 2) @ links.across)[:, 0]
        )


def _directivity(links: LinkArrays, rays: Rays, fit: PathFit) -> float:
    """From how the direct paths weaken off the arrays' normals. Blocked ones count little."""
    used = (abs(fit.gains[..., 0]) > 0) & links.normals.any(1)[:, None]
    if used.sum() < 4:
        return 0.0
    cosines = abs((rays.towards[:, :, 0] * links.normals[:, None]).sum(2))[used]
    levels = 2 * np.log(abs(fit.gains[..., 0][used]) * rays.lengths[..., 0][used])
    X, weight = np.column_stack([np.ones(len(levels)), -(np.arccos(cosines.clip(0, 1)) ** 2)]), 1.0
    for _ in range(6):
        line = np.linalg.solve((X.T * weight) @ X + np.diag([0, 0.02]), (X.T * weight) @ levels)
        weight = 1 / (1 + ((levels - X @ line) / 0.3) ** 2)
    return float(np.clip(line[1], 0, MOST_DIRECTIVITY))
