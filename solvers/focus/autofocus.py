"""Self-calibration: fitting the clocks, users, walls and antennas' gains to the strong paths."""

from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry
from solvers.focus import newton, tuning
from solvers.focus.clocks import find_clocks
from solvers.focus.links import LinkArrays, energy
from solvers.focus.specular import PathFit, Rays, RoomPose, fit_paths, rays_of, unit_power
from solvers.focus.walls import find_walls

MIN_LINKS_FOR_DIRECTIVITY = 4  # twice the parameters of its fit
REWEIGHTING_ROUNDS = 6  # of the robust fit of the directivity


class Calibration(NamedTuple):
    """What the autofocus found.

    Attributes:
        pose: The users' positions, the walls and the clock offsets.
        gains: (M,) the antennas' complex gains.
        refitted: False if no direct path was found, so that the stated values stand.
        shared_clocks: False if each link needed a clock offset of its own.
        explained: [AP, user] the share of each link's signal that lies in the fitted paths.
        directivity: An element's power falls as exp(−directivity·angle²), with the angle off the
            array's normal in radians.
    """

    pose: RoomPose
    gains: np.ndarray
    refitted: bool = False
    shared_clocks: bool = True
    explained: np.ndarray = np.zeros((0, 0))
    directivity: float = 0.0


def as_stated(geometry: Geometry) -> Calibration:
    """Return the calibration of ideal radios at their stated positions, in a room without walls."""
    shape = (len(geometry.ap_positions), len(geometry.user_positions))
    pose = RoomPose(
        users=geometry.user_positions,
        walls=np.array([np.zeros(3), geometry.room]),
        reflecting=np.zeros((2, 3), bool),
        clocks=np.zeros(shape),
    )
    return Calibration(pose, gains=np.ones(len(geometry.ap), complex), explained=np.zeros(shape))


def autofocus(
    geometry: Geometry, G: np.ndarray, measured: np.ndarray, noise: float = 0.0
) -> Calibration:
    """Calibrate on a channel G (K, M, U) whose entries are about 1 or less.

    `measured` is false for missing entries. `noise` is the variance of an entry, if that is known.
    """
    links = LinkArrays.of_whole_band(geometry, measured)
    stated = as_stated(geometry)
    if links.entries.max() < tuning.MIN_ENTRIES_PER_LINK:
        return stated

    refit = _Refit(links, links.split(G), stated.pose)
    refit.advance(bounces=0)
    refit.look_for_walls(noise)
    steps = tuning.BOUNCES_BY_STEP if refit.pose.reflecting.any() else (0,)
    for bounces in steps:
        rays, fit = refit.advance(bounces)

    total = energy(refit.y)
    in_paths = sum_by_ap(links, total - energy(fit.residual))
    signal = sum_by_ap(links, total - noise * links.entries)
    heard = signal > 0
    explained = np.divide(in_paths, signal, out=np.zeros_like(signal), where=heard)
    if not heard.any() or np.median(explained[heard].clip(0, 1)) < tuning.MIN_EXPLAINED_SHARE:
        return stated._replace(explained=explained)

    gains = stated.gains.copy()
    gains[links.antenna[links.present]] = np.exp(refit.log_gains[links.present])
    return Calibration(
        pose=refit.pose,
        gains=gains,
        refitted=True,
        shared_clocks=refit.shared_clocks,
        explained=explained.clip(0, 1),
        directivity=_directivity(links, rays, fit),
    )


def sum_by_ap(links: LinkArrays, values: np.ndarray) -> np.ndarray:
    """Add up `values` [a, ...] over the arrays into which each AP was cut."""
    sums = np.zeros((links.ap.max() + 1, *values.shape[1:]))
    np.add.at(sums, links.ap, values)
    return sums


class _Refit:
    """The state of the autofocus. `y` is the channel without the gains found so far."""

    def __init__(self, links: LinkArrays, y: np.ndarray, stated: RoomPose) -> None:
        self.links = links
        self.uncalibrated = y
        self.y = y
        self.prior_pose = stated
        self.unit = unit_power(links, y, stated.users)
        self.residual_power: np.ndarray | None = None
        self.log_gains = np.zeros(links.antenna.shape, complex)  # [a, r]
        with_walls = stated._replace(reflecting=np.ones((2, 3), bool))
        clocks, self.shared_clocks = find_clocks(links, y, with_walls)
        self.pose = stated._replace(clocks=clocks)

    def fit(self, bounces: int) -> tuple[Rays, PathFit]:
        """Fit the gains of the paths with up to so many bounces."""
        rays = rays_of(self.links, self.pose, bounces)
        fit = fit_paths(self.links, rays.columns, self.y, self.unit, self.residual_power)
        self.residual_power = fit.noise
        return rays, fit

    def look_for_walls(self, noise: float) -> None:
        rays, fit = self.fit(bounces=0)
        self.pose = find_walls(self.links, self.y, self.pose, rays.columns, fit, noise)
        self.prior_pose = self.prior_pose._replace(walls=self.pose.walls)

    def advance(self, bounces: int) -> tuple[Rays, PathFit]:
        """Take one step on all unknowns, and return the fit from which it started."""
        rays, fit = self.fit(bounces)
        model = self.y - fit.residual
        self.log_gains += self._gain_step(model, fit)
        linearised = newton.linearise(self.links, rays, self.pose.indices(bounces), fit, model)
        self.pose, phase_step = newton.step(
            self.links,
            linearised,
            pose=self.pose,
            prior_pose=self.prior_pose,
            phases=self.log_gains.imag,
            shared_clocks=self.shared_clocks,
        )
        self.log_gains += 1j * phase_step
        self.y = self.uncalibrated * np.exp(-self.log_gains).astype(np.complex64)[:, None, None]
        return rays, fit

    def _gain_step(self, model: np.ndarray, fit: PathFit) -> np.ndarray:
        """Return the change of `log_gains` that matches each antenna to the fitted paths, `model`.

        It leaves out an array's common factor, which the paths' gains absorb, and the slopes of
        phase across the array, which the Newton step decides.
        """
        links = self.links
        prior_variance = tuning.ANTENNA_GAIN_PRIOR_VARIANCE
        weight = (1 / tuning.CLUTTER_FACTOR / fit.noise)[..., None]
        precision = (weight * (abs(model) ** 2).sum(2)).sum(1) + 1 / prior_variance
        match = (weight * (model.conj() * fit.residual).sum(2)).sum(1)
        factor = 1 + (match - self.log_gains / prior_variance) / precision
        size = np.clip(abs(factor), *tuning.ANTENNA_GAIN_STEP_LIMITS)
        change = np.log(size) + 1j * np.angle(factor)
        change = links.present * (change - change.mean(1, keepdims=True, where=links.present))
        slopes = change.imag[:, None] @ links.across.swapaxes(1, 2) @ links.across
        return np.asarray(change - 1j * slopes[:, 0])


def _directivity(links: LinkArrays, rays: Rays, fit: PathFit) -> float:
    """Fit how the direct paths weaken off the arrays' normals. Blocked ones count as outliers."""
    direct_gains = fit.gains[..., 0]
    used = (abs(direct_gains) > 0) & links.normals.any(axis=1, keepdims=True)
    if used.sum() < MIN_LINKS_FOR_DIRECTIVITY:
        return 0.0
    cosines = abs((rays.towards[:, :, 0] * links.normals[:, None]).sum(2))[used]
    angles = np.arccos(cosines.clip(0, 1))
    log_powers = 2 * np.log(abs(direct_gains[used]) * rays.lengths[..., 0][used])
    design = np.column_stack([np.ones(len(angles)), -(angles**2)])
    ridge = np.diag([0, tuning.DIRECTIVITY_RIDGE])
    weights: np.ndarray = np.ones(len(angles))
    for _ in range(REWEIGHTING_ROUNDS):
        weighted = design.T * weights
        line = np.linalg.solve(weighted @ design + ridge, weighted @ log_powers)
        misfit = (log_powers - design @ line) / tuning.DIRECTIVITY_OUTLIER_SCALE
        weights = 1 / (1 + misfit**2)
    return float(np.clip(line[1], 0, tuning.MAX_DIRECTIVITY))
