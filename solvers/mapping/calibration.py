"""The autofocus of turbo-focus, for antennas whose phases may be off by quarter turns."""

import numpy as np

from scenarios.room.geometry import Geometry
from solvers.focus.autofocus import Calibration, as_stated, autofocus
from solvers.focus.links import LinkArrays
from solvers.focus.specular import rays_of

DELAY_OVERSAMPLING = 4  # of the search for each link's strongest path
MIN_MISFIT_RATIO = 2.0  # by which the paths must fit better once the quarter turns are undone
# Turning antennas can make any strong echo look like a direct path. So three links in four must
# then have this share of their signal in the strong paths.
MIN_EXPLAINED_SHARE = 0.9


def calibrate(
    geometry: Geometry, G: np.ndarray, measured: np.ndarray, noise: float = 0.0
) -> Calibration:
    """Run `autofocus`. If antennas seem to be turned by multiples of 90°, try undoing that too."""
    calibration = autofocus(geometry, G, measured, noise)
    turns = quarter_turns(geometry, G, measured)
    if (turns == 1).all():
        return calibration
    turned = autofocus(geometry, G / turns[:, None], measured, noise)
    fits_well = _misfit(turned) < 1 - MIN_EXPLAINED_SHARE
    if fits_well and MIN_MISFIT_RATIO * _misfit(turned) < _misfit(calibration):
        return turned._replace(gains=turned.gains * turns)
    return calibration


def _misfit(calibration: Calibration) -> float:
    """Return the share of the signal that the strong paths leave, at the links' lower quartile."""
    if not calibration.refitted:
        return np.inf
    return float(1 - np.quantile(calibration.explained[calibration.explained > 0], 0.25))


def quarter_turns(geometry: Geometry, G: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Return (M,) the power of j that is nearest to each antenna's phase error.

    A link's strongest path is taken for its direct path. Divided by the steering vector that the
    stated positions give, it leaves the antennas' gains, which all users have in common.
    """
    links = LinkArrays.of_whole_band(geometry, measured)
    y = links.split(G)
    steering = rays_of(links, as_stated(geometry).pose, bounces=0).columns.steering[..., 0]
    turns = np.ones(len(geometry.ap), complex)
    for a, present in enumerate(links.present):
        by_delay = np.fft.ifft(y[a], DELAY_OVERSAMPLING * y.shape[2], axis=1)  # [u, delay, r]
        strongest = (abs(by_delay) ** 2).sum(2).argmax(1)
        gains = by_delay[np.arange(len(by_delay)), strongest] * steering[a].conj()
        gains /= np.maximum(np.linalg.norm(gains, axis=1, keepdims=True), 1e-30)
        common = np.linalg.eigh(gains.T @ gains.conj())[1][present, -1]
        # The fourth power does not see quarter turns, so it gives the array's own phase.
        phases = np.angle(common) - np.angle(np.sum(common**4)) / 4
        quarters = np.round(phases / (np.pi / 2)).astype(int) % 4
        most_common = np.bincount(quarters).argmax()
        turns[links.antenna[a, present]] = np.array([1, 1j, -1, -1j])[quarters - most_common]
    return turns
