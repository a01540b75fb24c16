"""Back-projection and orthogonal matching pursuit (OMP), each behind a pilot-based LMMSE receiver.

Both add the links up in phase where the frame shows that to work, as it does for scatterers on the
grid, and by power otherwise. How many voxels they report comes from the prior and the noise.
With `autofocus` they image what `calibration` leaves, and discount the voxels near a wall.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from scenarios.observation import Observation
from scenarios.room.geometry import Geometry
from solvers.estimate import Estimate
from solvers.history import History
from solvers.matching.calibration import calibrate
from solvers.ofdm import receiver
from solvers.ofdm.dictionary import Dictionary
from solvers.ofdm.equations import Equations
from solvers.ofdm.walks import LinkOutputs, coarsened, interpolated, stacked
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
    """Report the voxels whose columns match the channel best.

    On a walk, each snapshot's brightness is scaled to a root mean square of 1, and they are added.
    """
    assert obs.geometry is not None
    if len(obs.snapshots) == 1:
        matched, outputs = _receive(obs, obs.geometry, settings)
        brightness = matched.brightness(matched.y)
    else:
        total = np.zeros(())
        each = []
        for snapshot in obs.snapshots:
            assert snapshot.geometry is not None
            geometry = coarsened(snapshot.geometry)
            matched, outputs = _receive(snapshot, geometry, settings)
            image = matched.brightness(matched.y).reshape(geometry.grid)
            total = total + image / max(np.sqrt(np.mean(image**2)), 1e-30)
            each.append(outputs)
        brightness = interpolated(total, obs.geometry.grid)
        outputs = stacked(each)

    count = round(matched.tuning.projected * (obs.occupancy * len(brightness)))
    found = np.argsort(-brightness, kind="stable")[:count]
    threshold = abs(brightness[found[-1]] if len(found) else brightness.max())
    return _estimate(obs, settings, found, brightness / max(threshold, 1e-30), outputs)


def omp(obs: Observation, settings: Settings) -> Estimate:
    """Take the best matching voxel, subtract its echo, and repeat.

    For the ROC, the voxels found rank by their order, and all others by how well they match what
    is left.
    """
    assert obs.geometry is not None
    matched, outputs = _receive(obs, obs.geometry, settings)
    found, residual = _pursue(matched, obs.occupancy * len(obs.geometry.voxel_centres))
    statistic = matched.brightness(residual)
    statistic = statistic / max(abs(statistic).max(), 1e-30)
    statistic[found] = np.linspace(2, 1, len(found), endpoint=False)
    return _estimate(obs, settings, found, statistic, outputs)


def _receive(
    obs: Observation, geometry: Geometry, settings: Settings
) -> tuple["_MatchedFilter", LinkOutputs]:
    """Detect one frame's data, and prepare its channel for imaging on the grid of `geometry`."""
    measured = receiver.from_pilots(obs)
    channel = receiver.shrunk(obs, measured)
    data = receiver.detect_linear(obs, channel)
    if settings.data_aid_imaging:
        measured = receiver.from_detection(obs, channel.G, data)

    V = len(geometry.voxel_centres)
    visible = obs.visible if geometry is obs.geometry else None  # it is of the frame's own grid
    clearance = np.full(V, np.inf)
    if settings.autofocus:
        geometry, measured, clearance = calibrate(geometry, measured)
    equations = Equations(obs, Dictionary(geometry, visible), measured)
    outputs = receiver.link_outputs(obs, settings, channel, data, receiver.detect_linear)
    return _MatchedFilter(equations, obs.occupancy * V, clearance), outputs


def _estimate(
    obs: Observation,
    settings: Settings,
    found: np.ndarray,
    statistic: np.ndarray,
    outputs: LinkOutputs,
) -> Estimate:
    occupied = np.zeros(len(statistic))
    occupied[found] = 1
    v = occupied * obs.prior.mean / max(obs.occupancy, 1e-12)
    history = History(settings)
    history.record(v, outputs.X)
    return Estimate(
        v=v, occupied=occupied, statistic=statistic, history=history.steps, **outputs._asdict()
    )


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


def _pursue(matched: _MatchedFilter, expected: float) -> tuple[np.ndarray, np.ndarray]:
    """Run OMP, and return the voxels found and the residual.

    In phase, a voxel has one real coefficient; by power, a complex one for each link.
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
    return np.array(found, int), residual
