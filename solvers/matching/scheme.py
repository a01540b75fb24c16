"""Back-projection and orthogonal matching pursuit (OMP), each behind a pilot-based LMMSE receiver.

Both add the links up in phase where the frame shows that to work, as it does for scatterers on the
grid, and by power otherwise. How many voxels they report comes from the prior and the noise.
With `autofocus` they image what `calibration` leaves, and discount the voxels near a wall.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from scenarios.observation import Observation
from solvers.estimate import Estimate
from solvers.matching.calibration import calibrate
from solvers.ofdm import receiver
from solvers.ofdm.dictionary import Dictionary
from solvers.ofdm.equations import Equations
from solvers.settings import Settings


class _Tuning(NamedTuple):
    projected: float  # voxels that back-projection reports, over those that the prior expects
    pursued: float  # the same for OMP
    ridge: float  # of a column's energy; without it, a voxel found hides its neighbours
    blur: float = 0.0  # of the brightness, in voxels


# All of these are tuned.
COHERENT, BY_POWER = _Tuning(0.85, 1.0, 1e-3), _Tuning(1.1, 0.9, 5.0)
BETWEEN_WALLS = _Tuning(1.1, 1.1, 100.0, 0.6)
MARGIN = 1.0  # metres from a wall, within which its diffuse scatter brightens the voxels
FILTER = 0.1  # share of the scene's own echo that counts as noise
IN_PHASE = 1.3  # how much brighter an image's real part must be than its imaginary part
MOST_PURSUED = 1000


def backprojection(obs: Observation, settings: Settings) -> Estimate:
    return _receive(obs, settings, _project)


def omp(obs: Observation, settings: Settings) -> Estimate:
    return _receive(obs, settings, _pursue)


def _receive(
    obs: Observation, settings: Settings, find: Callable[["_Matcher", float], np.ndarray]
) -> Estimate:
    assert obs.geometry is not None
    measured = receiver.from_pilots(obs)
    channel = receiver.shrunk(obs, measured)
    data = receiver.detect_linear(obs, channel)
    if settings.feedback in ("both", "data"):
        measured = receiver.from_detection(obs, channel.G, data)
    expected, occupied = obs.occupancy * len(obs.B), np.zeros(len(obs.B))
    geometry, clearance = obs.geometry, np.full(len(obs.B), np.inf)
    if settings.autofocus:
        geometry, measured, clearance = calibrate(geometry, measured)
    equations = Equations(obs, Dictionary(geometry, obs.visible), measured)
    matcher = _Matcher(equations, expected, clearance)
    occupied[find(matcher, expected)] = 1
    v = occupied * obs.prior.mean / max(obs.occupancy, 1e-12)
    X = receiver.as_returned(data)
    return Estimate(v=v, X=X, occupied=occupied, history=[(v, X)] if settings.trace else ())


class _Matcher:
    """The filtered back-projection: each equation is first divided by its deviation."""

    def __init__(self, equations: Equations, expected: float, clearance: np.ndarray) -> None:
        self.equations = equations
        self.root = (1 + FILTER * equations.unexplained(np.zeros_like(equations.y))) ** -0.5
        self.y = self.root * equations.y
        self._energy = np.maximum(equations.precision(self.root**2), 1e-20)
        summed, brightest = self._summed(self.y), max(round(expected / 4), 1)
        real, imaginary = (np.sort(x)[-brightest:].sum() for x in (summed.real, summed.imag))
        self.in_phase = bool(real > IN_PHASE * imaginary)
        by_power = BETWEEN_WALLS if np.isfinite(clearance).any() else BY_POWER
        self.tuning = COHERENT if self.in_phase else by_power
        self._discount = np.clip(clearance / MARGIN, 0, 1) ** 2

    def _summed(self, y: np.ndarray) -> np.ndarray:
        return self.equations.match(self.root * y).sum((0, 1)) / self._energy.sum((0, 1)) ** 0.5

    def brightness(self, y: np.ndarray) -> np.ndarray:
        """[v]: how well each voxel matches `y`, on the links that are not known to miss it."""
        image = self._matched(y).reshape(self.equations.links.geometry.grid)
        return np.asarray(self._discount * gaussian_filter(image, self.tuning.blur).ravel())

    def _matched(self, y: np.ndarray) -> np.ndarray:
        if self.in_phase:
            return self._summed(y).real
        power = abs(self.equations.match(self.root * y)) ** 2 / self._energy
        return power.sum((0, 1)) / np.maximum(
            np.count_nonzero(self.equations.links.size, (0, 1)), 1
        )


def _project(matcher: _Matcher, expected: float) -> np.ndarray:
    count = round(matcher.tuning.projected * expected)
    return np.argsort(-matcher.brightness(matcher.y), kind="stable")[:count]


def _pursue(matcher: _Matcher, expected: float) -> np.ndarray:
    """In phase, a voxel has one real coefficient; by power, a complex one for each link.

    The coefficients are fitted by ridge regression, so the residual is C⁻¹·y with
    C = I + Σ f·fᴴ / (ridge·|f|²) over the columns found. `basis` holds the b of
    C⁻¹ = I − Σ b·bᴴ.
    """
    shape, found = matcher.y.shape, list[int]()

    def grouped(x: np.ndarray) -> np.ndarray:
        """[group, row]: the rows of a group share their coefficients."""
        return (
            x.reshape(1, -1).view(np.float32) if matcher.in_phase else x.reshape(-1, x[0, 0].size)
        )

    residual = matcher.y.copy()
    rows, count = grouped(residual), min(round(matcher.tuning.pursued * expected), MOST_PURSUED)
    basis = np.zeros((len(rows), count, rows.shape[1]), rows.dtype)
    for step in range(count):
        if np.mean(abs(residual / matcher.root) ** 2) < 1 - step / rows.shape[1]:
            break  # only noise is left
        brightness = matcher.brightness(residual)
        brightness[found] = -np.inf
        found.append(int(brightness.argmax()))
        column = matcher.equations.columns(np.array(found[-1:])).reshape(shape) * matcher.root
        column, before = grouped(column), basis[:, :step]
        fresh = column - ((column.conj()[:, None] @ before.swapaxes(1, 2)).conj() @ before)[:, 0]
        energy = (column.conj() * (fresh + matcher.tuning.ridge * column)).real
        left = np.maximum(energy.sum(1, keepdims=True), 1e-20) ** 0.5
        basis[:, step] = fresh / left
        rows -= basis[:, step] * (column.conj() * rows).sum(1, keepdims=True) / left
    return np.array(found, int)
