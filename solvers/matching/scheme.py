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
from solvers.history import History
from solvers.matching.calibration import calibrate
from solvers.ofdm import receiver
from solvers.ofdm.dictionary import Dictionary
from solvers.ofdm.equations import Equations
from solvers.settings import Settings


class _Tuning(NamedTuple):
    projected: float  # voxels that back-projection reports, over those that the prior expects
    pursued: float  # the same for OMP
    ridge: float  # of a column's energy; without it, a voxel found hides its neighbours
    blur: float  # of the brightness, in voxels


# All values in this block are tuned.
COHERENT = _Tuning(projected=0.85, pursued=1.0, ridge=1e-3, blur=0.0)
BY_POWER = _Tuning(projected=1.1, pursued=0.9, ridge=5.0, blur=0.0)
BETWEEN_WALLS = _Tuning(projected=1.1, pursued=1.1, ridge=100.0, blur=0.6)
WALL_MARGIN_M = 1.0  # from a wall, within which its diffuse scatter brightens the voxels
SELF_INTERFERENCE_SHARE = 0.1  # of the scene's own echo that counts as noise
MIN_REAL_TO_IMAGINARY_RATIO = 1.3  # of an image's brightest voxels, for the links to be in phase
BRIGHTEST_SHARE = 0.25  # of the expected voxels, on which that ratio is measured

MAX_PURSUED_VOXELS = 1000  # limits OMP's time and memory


def backprojection(obs: Observation, settings: Settings) -> Estimate:
    """Report the voxels whose columns match the channel best."""
    return _receive(obs, settings, _project)


def omp(obs: Observation, settings: Settings) -> Estimate:
    """Take the best matching voxel, subtract its echo, and repeat."""
    return _receive(obs, settings, _pursue)


def _receive(
    obs: Observation, settings: Settings, find: Callable[["_MatchedFilter", float], np.ndarray]
) -> Estimate:
    """Detect the data, and image the channel by `find`, which returns the voxels' indices."""
    assert obs.geometry is not None
    measured = receiver.from_pilots(obs)
    channel = receiver.shrunk(obs, measured)
    data = receiver.detect_linear(obs, channel)
    if settings.data_aid_imaging:
        measured = receiver.from_detection(obs, channel.G, data)

    geometry = obs.geometry
    V = len(geometry.voxel_centres)
    clearance = np.full(V, np.inf)
    if settings.autofocus:
        geometry, measured, clearance = calibrate(geometry, measured)
    equations = Equations(obs, Dictionary(geometry, obs.visible), measured)
    expected = obs.occupancy * V
    occupied = np.zeros(V)
    occupied[find(_MatchedFilter(equations, expected, clearance), expected)] = 1

    v = occupied * obs.prior.mean / max(obs.occupancy, 1e-12)
    X = receiver.as_returned(data)
    history = History(settings)
    history.record(v, X)
    return Estimate(v=v, X=X, occupied=occupied, history=history.steps)


class _MatchedFilter:
    """The filtered back-projection: each equation is first divided by its deviation."""

    def __init__(self, equations: Equations, expected: float, clearance: np.ndarray) -> None:
        self.equations = equations
        echo_power = equations.unexplained(np.zeros_like(equations.y))
        self.whitening = (1 + SELF_INTERFERENCE_SHARE * echo_power) ** -0.5
        self.y = self.whitening * equations.y
        self._energy = np.maximum(equations.precision(self.whitening**2), 1e-20)
        self._discount = np.clip(clearance / WALL_MARGIN_M, 0, 1) ** 2

        image = self._coherent_image(self.y)
        brightest = max(round(BRIGHTEST_SHARE * expected), 1)
        real = np.sort(image.real)[-brightest:].sum()
        imaginary = np.sort(image.imag)[-brightest:].sum()
        self.in_phase = bool(real > MIN_REAL_TO_IMAGINARY_RATIO * imaginary)
        if self.in_phase:
            self.tuning = COHERENT
        elif np.isfinite(clearance).any():
            self.tuning = BETWEEN_WALLS
        else:
            self.tuning = BY_POWER

    def brightness(self, y: np.ndarray) -> np.ndarray:
        """Return [v]: how well each voxel matches `y`, on the links not known to miss it."""
        image = self._coherent_image(y).real if self.in_phase else self._power_image(y)
        image = gaussian_filter(image.reshape(self.equations.links.geometry.grid), self.tuning.blur)
        return np.asarray(self._discount * image.ravel())

    def _coherent_image(self, y: np.ndarray) -> np.ndarray:
        matched = self.equations.match(self.whitening * y)
        return matched.sum((0, 1)) / self._energy.sum((0, 1)) ** 0.5

    def _power_image(self, y: np.ndarray) -> np.ndarray:
        power = abs(self.equations.match(self.whitening * y)) ** 2 / self._energy
        links_that_see = np.count_nonzero(self.equations.links.size, (0, 1))
        return power.sum((0, 1)) / np.maximum(links_that_see, 1)


def _project(matched: _MatchedFilter, expected: float) -> np.ndarray:
    count = round(matched.tuning.projected * expected)
    return np.argsort(-matched.brightness(matched.y), kind="stable")[:count]


def _pursue(matched: _MatchedFilter, expected: float) -> np.ndarray:
    """Run OMP. In phase, a voxel has one real coefficient; by power, a complex one for each link.

    The coefficients are fitted by ridge regression, so the residual is C⁻¹·y with
    C = I + Σ f·fᴴ / (ridge·|f|²) over the columns f found. `basis` holds the b of
    C⁻¹ = I − Σ b·bᴴ.
    """

    def grouped(x: np.ndarray) -> np.ndarray:
        """View x as [group, row], where the rows of a group share their coefficients."""
        if matched.in_phase:
            return x.reshape(1, -1).view(np.float32)
        return x.reshape(-1, x[0, 0].size)

    residual = matched.y.copy()
    rows = grouped(residual)
    count = min(round(matched.tuning.pursued * expected), MAX_PURSUED_VOXELS)
    basis = np.zeros((len(rows), count, rows.shape[1]), rows.dtype)
    found: list[int] = []
    for step in range(count):
        if np.mean(abs(residual / matched.whitening) ** 2) < 1 - step / rows.shape[1]:
            break  # only noise is left
        brightness = matched.brightness(residual)
        brightness[found] = -np.inf
        found.append(int(brightness.argmax()))

        column = matched.equations.columns(np.array(found[-1:])).reshape(residual.shape)
        column = grouped(column * matched.whitening)
        earlier = basis[:, :step]
        overlaps = (column.conj()[:, None] @ earlier.swapaxes(1, 2)).conj()
        innovation = column - (overlaps @ earlier)[:, 0]
        energy = (column.conj() * (innovation + matched.tuning.ridge * column)).real
        norm = np.maximum(energy.sum(1, keepdims=True), 1e-20) ** 0.5
        basis[:, step] = innovation / norm
        rows -= basis[:, step] * (column.conj() * rows).sum(1, keepdims=True) / norm
    return np.array(found, int)
