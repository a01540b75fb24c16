"""Sparse Bayesian learning of how strongly each voxel and each wall scatters.

On link l, a cell's variance is its strength, times its illumination by the link's two nodes, times
the link's own gain. Each of those factors is multiplied in turn by

    Σ variance·observed / Σ variance·expected

over all that it scales, which is a fixed-point step on the likelihood. `observed` and `expected`
are the two statistics of `LinkEchoes.fit`.

One voxel is far too weak to be detected alone, so these sums are pooled over a neighbourhood. That
is as wide as it must be to hold a set number of independent measurements.
"""

import numpy as np

from solvers.focus import tuning
from solvers.focus.echoes import gaussian_filter_matrix
from solvers.focus.model import EchoModel
from solvers.kernels.gridding import optical_depths

WALLS = 6
MIN_RELATIVE_STRENGTH = 1e-8  # keeps single precision from turning denormal, and slow
FILTER_RADIUS = 2.5  # of the neighbourhood, in standard deviations


class SparseLearning:
    """The strengths of the cells, as learned so far.

    Axes: l link, n kind of scattering (see `Illumination.voxels`), v voxel, w patch of a wall.

    Attributes:
        strength: [n, v] the voxels' scattering powers.
        wall_strength: [6] those of the walls.
        measurements: [v] how many independent measurements each voxel had in the last step.
        width: Of the neighbourhood in the last step, in voxels.
        empty: Whether `test_for_emptiness` found nothing that stands out.
    """

    def __init__(self, model: EchoModel) -> None:
        self.model = model
        arrays, users = model.by_array, model.by_user
        antennas = model.antennas.astype(np.float32)[:, None]
        # [l, n, v] and [l, w], scaled so that the strength 1 gives a mean link the power 1
        self._voxel_weights = (
            arrays.voxels[model.array] * users.voxels[model.user] / antennas[:, None]
        )
        self._patch_weights = arrays.patches[model.array] * users.patches[model.user] / antennas
        for weights in (self._voxel_weights, self._patch_weights):
            link_powers = (weights.reshape(len(weights), -1) * antennas).sum(1)
            weights /= max(float(link_powers.mean()), 1e-30)
        self._patch_is_on_wall = (model.cells.wall == np.arange(WALLS)[:, None]).astype(np.float32)

        kinds = self._voxel_weights.shape[1]
        self.strength = np.tile(tuning.INITIAL_VOXEL_SHARE * self._initial_factors(), (kinds, 1))
        self.wall_strength = np.full(WALLS, tuning.INITIAL_WALL_SHARE, np.float32)
        self._link_gains = np.ones((len(model.links), 1), np.float32)
        self._transmittance = np.ones((len(model.links), len(model.cells.places)), np.float32)
        self.measurements = np.zeros(model.cells.voxels)
        self.width = tuning.NEIGHBOURHOOD_WIDTH_LIMITS[1]
        self.empty = False

    def _initial_factors(self) -> np.ndarray:
        """Return [v]. Voxels at a wall start weaker, since the wall could give the same echoes."""
        geometry = self.model.geometry
        pose = self.model.calibration.pose
        if not pose.closed:
            return np.ones(self.model.cells.voxels, np.float32)
        from_low_wall = (geometry.voxel_centres - pose.walls[0]) / geometry.cell
        from_high_wall = (pose.walls[1] - geometry.voxel_centres) / geometry.cell
        from_low_wall[:, 2] += 1  # furniture stands on the floor
        depth = np.minimum(from_low_wall, from_high_wall).min(1)
        factors = np.ones(len(depth), np.float32)
        factors[depth < 1] = tuning.INITIAL_FACTOR_AT_WALL
        factors[depth < -0.5] = tuning.INITIAL_FACTOR_BEYOND_WALL
        return factors

    def advance(self, iteration: int) -> None:
        """Run the iteration of this number, counted from 0."""
        since_first = iteration - tuning.FIRST_SHADOWED_ITERATION
        if since_first >= 0 and since_first % tuning.ITERATIONS_PER_SHADOW_UPDATE == 0:
            self._update_shadows()

        link_factors = self._link_gains * self._transmittance
        of_voxels = np.einsum("nv,lnv->lv", self.strength, self._voxel_weights)
        of_patches = self._patch_weights * (self.wall_strength @ self._patch_is_on_wall)
        self._variance = link_factors * np.hstack([of_voxels, of_patches])
        statistics = self.model.fit(self._variance)

        V = self.model.cells.voxels
        self._update_link_gains(statistics)
        self._update_walls(statistics[..., V:])
        self._update_voxels(statistics[..., :V] * link_factors[:, :V])

    def _update_link_gains(self, statistics: np.ndarray) -> None:
        observed, expected = np.einsum("slc,lc->sl", statistics, self._variance)[..., None]
        prior = tuning.LINK_GAIN_PRIOR_WEIGHT
        self._link_gains = (prior + self._link_gains * observed) / (prior + expected)

    def _update_walls(self, statistics: np.ndarray) -> None:
        variance = self._variance[:, self.model.cells.voxels :]
        by_patch = np.einsum("slw,lw->sw", statistics, variance)
        observed, expected = by_patch @ self._patch_is_on_wall.T
        self.wall_strength *= (observed + 1e-6) / (expected + 1e-6)

    def _update_voxels(self, statistics: np.ndarray) -> None:
        sums = np.einsum("slv,lnv->snv", statistics, self._voxel_weights) * self.strength
        self.measurements = sums[1].sum(0)
        volume = tuning.MEASUREMENTS_PER_NEIGHBOURHOOD / self_weighted_mean(self.measurements)
        self.width = float(np.clip(np.cbrt(volume), *tuning.NEIGHBOURHOOD_WIDTH_LIMITS))
        observed, expected = self._blurred(sums)

        prior = tuning.STRENGTH_PRIOR_WEIGHT * self_weighted_mean(expected)
        factor = (observed + tuning.STRENGTH_PRIOR_SHRINKAGE * prior) / (expected + prior)
        strength = self.strength * factor**tuning.UPDATE_EXPONENT
        strength += tuning.NEIGHBOUR_SHARE * (self._blurred(np.sqrt(strength)) ** 2 - strength)
        strength += tuning.OTHER_FACES_SHARE * (np.sqrt(strength).mean(0) ** 2 - strength)
        least = MIN_RELATIVE_STRENGTH * strength.max()
        self.strength = np.maximum(strength, least, dtype=np.float32)

    def _blurred(self, values: np.ndarray) -> np.ndarray:
        """Average `values` [..., v] over the neighbourhood, by a matrix along each axis."""
        geometry = self.model.geometry
        widths = self.width * (geometry.cell.min() / geometry.cell)
        along_x, along_y, along_z = (
            gaussian_filter_matrix(size, width, FILTER_RADIUS)
            for size, width in zip(geometry.grid, widths, strict=True)
        )
        X, Y, Z = geometry.grid
        blurred = values.reshape(-1, Z) @ along_z.T
        blurred = along_y @ blurred.reshape(-1, Y, Z)
        blurred = along_x @ blurred.reshape(-1, X, Y * Z)
        return np.asarray(blurred).reshape(values.shape)

    def _update_shadows(self) -> None:
        """Attenuate each link's view of a cell by the voxels in between."""
        model = self.model
        cell = model.geometry.cell
        total = self.strength.sum(0)
        opacity = tuning.VOXEL_OPACITY * total / (total + self_weighted_mean(self.amplitude) ** 2)
        nodes = np.vstack([model.centres, model.calibration.pose.users])
        depths = optical_depths(
            opacity.reshape(model.geometry.grid),
            nodes / cell,
            model.cells.places / cell,
            tuning.SHADOW_FREE_VOXELS,
        )
        passes = tuning.SHADOW_LEAKAGE + (1 - tuning.SHADOW_LEAKAGE) * np.exp(-depths)
        self._transmittance = passes[model.array] * passes[len(model.centres) + model.user]

    def echo_to_clutter(self, counted: np.ndarray | bool = True) -> float:
        """Return how many times the echoes exceed what walls and noise explain, where voxels are.

        Only the voxels `counted` [v] are tested. The others may explain echoes too.
        """
        V = self.model.cells.voxels
        of_voxels, of_patches = np.split(self._variance, [V], 1)
        tested = np.where(counted, of_voxels, 0)
        statistics = self.model.copy().fit(np.hstack([of_voxels - tested, of_patches]))
        observed, expected = np.einsum("slv,lv->s", statistics[..., :V], tested)
        return float(observed / expected) if expected > 0 else 0.0

    @property
    def echo_share(self) -> float:
        """The share of a typical link's power that the voxels' echoes have."""
        of_voxels = self._variance[:, : self.model.cells.voxels]
        return float(np.median(of_voxels.sum(1) * self.model.echo_shares))

    def test_for_emptiness(self) -> None:
        """Set `empty` if the walls and the noise explain the echoes without any voxel."""
        needed = tuning.MIN_ECHO_TO_CLUTTER_RATIO
        if self.echo_share < tuning.FAINT_ECHO_SHARE:
            needed = tuning.MIN_ECHO_TO_CLUTTER_RATIO_IF_FAINT
        self.empty = self.echo_to_clutter() <= needed

    @property
    def amplitude(self) -> np.ndarray:
        """[v]: the root of each voxel's total strength."""
        return np.sqrt(self.strength.sum(0))

    @property
    def v(self) -> np.ndarray:
        """[v]: the image, from 0 to 1, and above a half where a voxel counts as occupied."""
        amplitude = np.maximum(self.amplitude, 1e-30, dtype=float)
        if self.empty:
            return np.zeros_like(amplitude)
        threshold = occupancy_threshold(amplitude, self.model.calibration.pose.closed)
        return np.asarray(1 / (1 + (threshold / amplitude) ** 2))

    @property
    def over_threshold(self) -> np.ndarray:
        """[v]: the amplitude over the threshold, also in an image that was declared empty."""
        amplitude = np.maximum(self.amplitude, 1e-30, dtype=float)
        return amplitude / occupancy_threshold(amplitude, self.model.calibration.pose.closed)


def occupancy_threshold(amplitude: np.ndarray, closed: bool) -> float:
    """Return the amplitude above which a voxel is occupied, in a closed or an open room."""
    geometric_mean = np.exp(np.average(np.log(amplitude), weights=amplitude))
    factor = tuning.THRESHOLD_IN_CLOSED_ROOM if closed else tuning.THRESHOLD_IN_OPEN_ROOM
    return float(max(factor * geometric_mean, tuning.MIN_THRESHOLD * self_weighted_mean(amplitude)))


def self_weighted_mean(values: np.ndarray) -> float:
    """Return the mean in which each value counts by its own size, so that empty space does not."""
    total = float(values.sum(dtype=float))
    if total > 0:
        return float(np.square(values, dtype=float).sum()) / total
    return 1e-30
