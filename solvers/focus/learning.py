"""Sparse Bayesian learning of how strongly each voxel and each wall scatters.

Link l gives a cell the variance strength · what its nodes' sight allows · the link's own gain.
Each of those factors is multiplied in turn by Σ variance·fitted / Σ variance·expected over all that
it scales, which is a fixed-point step on the likelihood.

One voxel is far too weak to be detected alone, so these sums are pooled over a neighbourhood. That
is as wide as it must be to hold a set number of independent measurements.
"""

import numpy as np

from solvers.focus.echoes import blurring
from solvers.focus.model import EchoModel
from solvers.kernels.gridding import optical_depths

# These are tuned: see docs/turbo-focus.md.
FIRST_VOXELS, FIRST_WALLS = 0.1, 0.5  # shares of the echoes' power
BY_A_WALL = 0.05  # a voxel's first strength, if it touches a wall or the ceiling that scatters
MEASUREMENTS, WIDTHS = 0.22, (0.33, 0.9)  # what decides the neighbourhood; its limits, in voxels
DOUBT, SHRINKING = 0.04, 0.5  # measurements that the prior counts for, and the step that it takes
POOLING, MIXING = 0.4, 0.4  # shares of a strength from its neighbours, and from the other faces
GAIN_WEIGHT = 5.0  # measurements that the prior on a link's gain counts for
OPACITY, LEAK, SKIP = 0.25, 0.1, 1.5  # of an occupied voxel; what passes anyway; voxels not counted
STRIDE = 1.25  # the power of a strength's factor, which saves iterations
UNSHADED, SHADING_EVERY = 4, 3  # iterations
# Times the amplitudes' geometric mean, in which each counts by its own size: open and closed rooms.
THRESHOLDS = 1.2, 1.0
LONE = 0.5  # of the typical amplitude, at least: beside a lone object, that mean is low
# By how many times the echoes must exceed what the walls and the noise explain, where the voxels
# are. Below a share FAINT of the channel's power, the model's own errors can do as much.
CLEAR, FAINT, CLEAR_IF_FAINT = 6.0, 3e-5, 30.0


class Learning:
    """Axes: l link, n kind of scattering (`Sight.voxels`), v voxel, w patch of a wall."""

    def __init__(self, model: EchoModel) -> None:
        self.model, geometry, cells = model, model.geometry, model.cells
        self._grid, self._stretch = geometry.grid, geometry.cell.min() / geometry.cell
        arrays, users = model.by_array, model.by_user
        antennas = model.antennas.astype(np.float32)[:, None]
        self._voxels = arrays.voxels[model.array] * users.voxels[model.user] / antennas[:, None]
        self._patches = arrays.patches[model.array] * users.patches[model.user] / antennas
        self._walls = (cells.wall == np.arange(6)[:, None]).astype(np.float32)
        for weights in (self._voxels, self._patches):
            weights /= max(
                float((weights.reshape(len(weights), -1) * antennas).sum(1).mean()), 1e-30
            )
        self.strength = np.tile(FIRST_VOXELS * self._start(), (self._voxels.shape[1], 1))  # [n, v]
        self.wall_strength = np.full(6, FIRST_WALLS, np.float32)
        self._gains = np.ones((len(model.links), 1), np.float32)
        self._light = np.ones((len(model.links), len(cells.places)), np.float32)
        self.empty = False
        self.width, self.measurements = WIDTHS[1], np.zeros(cells.voxels)

    def _start(self) -> np.ndarray:
        """[v]. What the voxels by a wall scatter, its patches could, so they need more evidence."""
        geometry, placing = self.model.geometry, self.model.focus.placing
        if not placing.closed:
            return np.ones(self.model.cells.voxels, np.float32)
        low, high = (
            (placing.walls[:, None] - geometry.voxel_centres) * [[[-1]], [[1]]] / geometry.cell
        )
        low[:, 2] += 1  # furniture stands on the floor
        depth = np.minimum(low, high).min(1)
        return np.select([depth < -0.5, depth < 1], [1e-4, BY_A_WALL], 1).astype(np.float32)

    def advance(self, iteration: int) -> None:
        if iteration > UNSHADED and (iteration - UNSHADED - 1) % SHADING_EVERY == 0:
            self._shade()
        self._step()

    def _step(self) -> None:
        V, scale = self.model.cells.voxels, self._gains * self._light
        patches = self._patches * (self.wall_strength @ self._walls)
        variance = scale * np.hstack(
            [np.einsum("nv,lnv->lv", self.strength, self._voxels), patches]
        )
        sums, self._variance = self.model.fit(variance), variance

        fitted, expected = np.einsum("slc,lc->sl", sums, variance)[..., None]
        self._gains = (GAIN_WEIGHT + self._gains * fitted) / (GAIN_WEIGHT + expected)
        fitted, expected = np.einsum("slw,lw->sw", sums[..., V:], variance[:, V:]) @ self._walls.T
        self.wall_strength *= (fitted + 1e-6) / (expected + 1e-6)

        sums = np.einsum("slv,lnv->snv", sums[..., :V] * scale[:, :V], self._voxels) * self.strength
        self.measurements = sums[1].sum(0)
        self.width = float(np.clip(np.cbrt(MEASUREMENTS / _typical(self.measurements)), *WIDTHS))
        fitted, expected = self._blurred(sums)
        doubt = DOUBT * _typical(expected)
        strength = self.strength * ((fitted + SHRINKING * doubt) / (expected + doubt)) ** STRIDE
        strength += POOLING * (self._blurred(np.sqrt(strength)) ** 2 - strength)
        strength += MIXING * (np.sqrt(strength).mean(0) ** 2 - strength)
        self.strength = np.maximum(strength, 1e-8 * strength.max(), dtype=np.float32)

    def conclude(self) -> None:
        """Decide whether anything stands out, by how the echoes fit without the voxels."""
        V = self.model.cells.voxels
        voxels, patches = np.split(self._variance, [V], 1)
        sums = self.model.copy().fit(np.hstack([0 * voxels, patches]))
        fitted, expected = np.einsum("slv,lv->s", sums[..., :V], voxels)
        faint = np.median(voxels.sum(1) * self.model.echo_shares) < FAINT
        self.empty = bool(fitted <= (CLEAR_IF_FAINT if faint else CLEAR) * expected)

    def _blurred(self, values: np.ndarray) -> np.ndarray:
        """[..., v], by a matrix along each axis of the grid."""
        x, y, z = (
            blurring(size, self.width * stretch, 2.5)
            for size, stretch in zip(self._grid, self._stretch, strict=True)
        )
        blurred = y @ (values.reshape(-1, len(z)) @ z.T).reshape(-1, len(y), len(z))
        return np.asarray(x @ blurred.reshape(-1, len(x), len(y) * len(z))).reshape(values.shape)

    def _shade(self) -> None:
        """What scatters also blocks."""
        model, total, cell = self.model, self.strength.sum(0), self.model.geometry.cell
        opacity = OPACITY * total / (total + _typical(self.amplitude) ** 2)
        nodes = np.vstack([model.centres, model.focus.placing.users])
        depths = optical_depths(
            opacity.reshape(self._grid), nodes / cell, model.cells.places / cell, SKIP
        )
        light = LEAK + (1 - LEAK) * np.exp(-depths)
        self._light = light[model.array] * light[len(model.centres) + model.user]

    @property
    def amplitude(self) -> np.ndarray:
        """[v]: the root of the strength."""
        return np.sqrt(self.strength.sum(0))

    @property
    def v(self) -> np.ndarray:
        """[v] from 0 to 1, and above a half where a voxel counts as occupied."""
        amplitude = np.maximum(self.amplitude, 1e-30, dtype=float)
        typical = np.exp(np.average(np.log(amplitude), weights=amplitude))
        threshold = THRESHOLDS[self.model.focus.placing.closed] * typical
        threshold = max(threshold, LONE * _typical(amplitude))
        return np.asarray((not self.empty) / (1 + (threshold / amplitude) ** 2))


def _typical(values: np.ndarray) -> float:
    """The mean in which each value counts by its own size, so that empty space does not."""
    total = float(values.sum(dtype=float))
    return float(np.square(values, dtype=float).sum()) / total if total > 0 else 1e-30
