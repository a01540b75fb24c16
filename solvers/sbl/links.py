"""One link's Gaussian model: what its measurement says of each voxel, and of its own channel.

Axes are those of `solvers.sbl.panels`, and n for the dimensions of delay that a link keeps.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs, lapack

from solvers.ofdm.receiver import Channel
from solvers.sbl.panels import Panel

MIN_NOISE_SHARE = 1e-4  # of a link's scattered power: noise that stands for the model's own error
ROUNDING_SHARE = 2e-5  # of the covariance's diagonal: noise that outweighs single precision's error
NOISE_PRIOR_WEIGHT = 8.0  # measurements that the last estimate of a link's noise counts for


class Fit(NamedTuple):
    """With C a link's covariance, y its measurement, and R the covariance that a voxel adds."""

    observed: np.ndarray  # [link, v] yᴴ·C⁻¹·R·C⁻¹·y
    expected: np.ndarray  # [link, v] its mean, tr(C⁻¹·R)


class Link:
    """y = direct·(any gain) + Σ_v column_v·CN(0, variance_v) + CN(0, noise·I), once whitened."""

    def __init__(self, panel: Panel, user: int) -> None:
        self.panel = panel
        self.user = user
        self.entries = (panel.subcarriers[:, None], panel.antennas, user)  # an index into G
        self.noise = 1.0  # over what the measurement claims

    def measure(self, measured: Channel, H: np.ndarray) -> None:
        """Whiten the measurement, and drop the delays that no path in the room has."""
        panel = self.panel
        delay_basis, from_tones = panel.delays[self.user]
        variance = np.broadcast_to(measured.variance, H.shape)[self.entries]
        self._deviation = np.sqrt(variance.mean(1, keepdims=True))
        self._basis = np.linalg.qr(delay_basis / self._deviation)[0]
        whitening = self._basis.conj().T / self._deviation.T
        self._measured = measured.G[self.entries]
        self._whitened = whitening @ self._measured

        # Single precision has no room for the direct path beside the rest, so it is taken out.
        direct = whitening @ H[self.entries]
        norm = np.linalg.norm(direct)
        self._direct = direct / norm if norm else direct  # it may be known to be blocked
        self._y = self._whitened - self._direct * np.vdot(self._direct, self._whitened)
        self._least_noise = max(1.0, MIN_NOISE_SHARE * float(np.mean(abs(self._y) ** 2)))

        from_tones = whitening @ from_tones * np.sqrt(panel.unit)
        terms = from_tones @ panel.toeplitz @ from_tones.conj().T
        self._terms = terms.reshape(len(terms), -1).astype(np.complex64)  # [q, n·n]

    def solve(self, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the blocks [q, r·r] of z·zᴴ and of C⁻¹, with z = C⁻¹·y.

        `blocks` are those of the scatterers' covariance. The noise takes a step towards its most
        likely value.
        """
        n, R = self._y.shape
        C = (self._terms.T @ blocks).reshape(n, n, R, R).swapaxes(1, 2).reshape(n * R, n * R)
        self.noise = max(self.noise, self._least_noise, ROUNDING_SHARE * C.trace().real / len(C))
        W = _inverse(C, self.noise)
        # The direct path has an infinite variance, which takes its direction out of the inverse.
        direct = self._direct.astype(np.complex64).ravel()
        along = W @ direct
        W -= np.outer(along, along.conj() / max(np.vdot(direct, along).real, 1e-30))
        z = (W @ self._y.astype(np.complex64).ravel()).reshape(n, R)

        self._noise_estimate = self.noise * z
        noise_dimensions = self.noise * W.trace().real
        self._noise_share = noise_dimensions / len(W)
        noise_energy = self.noise * np.vdot(z, z).real
        self.noise *= (noise_energy + NOISE_PRIOR_WEIGHT) / (noise_dimensions + NOISE_PRIOR_WEIGHT)

        terms = self._terms.conj()
        observed = z.T @ terms.reshape(-1, n, n) @ z.conj()
        expected = terms @ W.reshape(n, R, n, R).swapaxes(1, 2).reshape(n * n, R * R)
        return observed.reshape(expected.shape), expected

    def channel(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior mean [k, r] and variance [k, 1], after `solve`."""
        denoised = self._deviation * (self._basis @ (self._whitened - self._noise_estimate))
        kept = (1 - self._noise_share) * len(self._y) / len(self._basis)
        # What the model misses beyond the noise is part of the channel.
        missed = 1 - 1 / max(self.noise, 1)
        share_of_noise = max(kept + missed * (1 - kept), 0)
        return denoised + missed * (self._measured - denoised), share_of_noise * self._deviation**2


def loaded_cholesky(C: np.ndarray, noise: float) -> np.ndarray:
    """Return the upper Cholesky factor of the transpose of C + noise·I. This overwrites C.

    The transpose is in the order that LAPACK wants, and conjugates the matrix. Rounding, and the
    low-rank terms of a large array, can leave C indefinite. Then the noise is raised until it is
    not, which must happen once the diagonal dominates.
    """
    (factor,) = get_lapack_funcs(("potrf",), (C,))
    while True:
        C.flat[:: len(C) + 1] += noise
        root, failed = factor(C.T)
        if not failed:
            return np.asarray(root)
        if not (noise > 0 and np.isfinite(C).all()):
            raise np.linalg.LinAlgError("A link's covariance is not finite")
        noise *= 4


def _inverse(C: np.ndarray, noise: float) -> np.ndarray:
    """Return (C + noise·I)⁻¹."""
    triangle = lapack.cpotri(loaded_cholesky(C, noise), lower=False, overwrite_c=True)[0].T
    W = triangle + triangle.conj().T
    W.flat[:: len(C) + 1] /= 2
    return np.asarray(W)


class Links:
    """Every user's link to every panel. `ap` and `user` give each link's two ends."""

    def __init__(self, panels: list[Panel], H: np.ndarray) -> None:
        self.panels = panels
        self.H = H
        self.each = [Link(panel, user) for panel in panels for user in range(H.shape[2])]
        self.ap = np.array([link.panel.ap for link in self.each])
        self.user = np.array([link.user for link in self.each])

    def measure(self, measured: Channel) -> None:
        """Give each link its part of a new measurement."""
        for link in self.each:
            link.measure(measured, self.H)

    def keep(self, voxels: np.ndarray) -> None:
        """Forget all other voxels."""
        for panel in self.panels:
            panel.keep(voxels)

    def fit(self, variance: np.ndarray) -> Fit:
        """Fit the links for each voxel's variance [link, v], in units of the cross-section."""
        U = self.H.shape[2]
        observed = np.empty(variance.shape)
        expected = np.empty(variance.shape)
        for index, panel in enumerate(self.panels):
            of_panel = slice(index * U, (index + 1) * U)
            pairs = zip(self.each[of_panel], panel.gather(variance[of_panel]), strict=True)
            solved = np.array([link.solve(blocks) for link, blocks in pairs])
            observed[of_panel] = panel.scatter(solved[:, 0])
            expected[of_panel] = panel.scatter(solved[:, 1])
        return Fit(np.maximum(observed, 1e-20), np.maximum(expected, 1e-20))

    def channel(self) -> Channel:
        """Return the channel's posterior by the last fit."""
        G = np.empty(self.H.shape, complex)
        variance = np.empty(self.H.shape)
        for link in self.each:
            G[link.entries], variance[link.entries] = link.channel()
        return Channel(G, variance)
