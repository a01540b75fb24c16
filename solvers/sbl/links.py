"""One link's Gaussian model: what its measurement says of each voxel, and of its own channel."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from solvers.ofdm.receiver import Channel
from solvers.sbl.panels import Panel

FLOOR = 1e-4  # of a link's scattered power: noise that stands for the model's own error
NOISE_WEIGHT = 8.0  # measurements that the last estimate of a link's noise counts for


class Fit(NamedTuple):
    """With C a link's covariance, y its measurement, and R the covariance that a voxel adds."""

    fitted: np.ndarray  # [link, v] yᴴ·C⁻¹·R·C⁻¹·y
    expected: np.ndarray  # [link, v] its mean, tr(C⁻¹·R)


class Link:
    """y = direct·(any gain) + Σ_v column_v·CN(0, variance_v) + CN(0, noise·I), once whitened."""

    def __init__(self, panel: Panel, user: int) -> None:
        self.panel, self.user = panel, user
        self.entries = panel.subcarriers[:, None], panel.antennas, user
        self.noise = 1.0  # over what the measurement claims

    def measure(self, measured: Channel, H: np.ndarray) -> None:
        """Whitens the measurement, and drops the delays that no path in the room has."""
        panel, (basis, spread) = self.panel, self.panel.delays[self.user]
        variance = np.broadcast_to(measured.variance, H.shape)[self.entries]
        self.deviation = np.sqrt(variance.mean(1, keepdims=True))
        self.basis = np.linalg.qr(basis / self.deviation)[0]
        whiten, direct = self.basis.conj().T / self.deviation.T, H[self.entries]
        self.measured = measured.G[self.entries]
        h, y = whiten @ direct, whiten @ self.measured
        size = np.linalg.norm(h)
        # Single precision has no room for the direct path beside the rest.
        self.direct = h / size if size else h  # it may be known to be blocked
        self.y = y - self.direct * np.vdot(self.direct, y)
        self.whole = y
        spread = whiten @ spread * np.sqrt(panel.unit)
        terms = spread @ panel.toeplitz @ spread.conj().T
        self.terms = terms.reshape(len(terms), -1).astype(np.complex64)  # [q, n·n]
        self.floor = max(1.0, FLOOR * float(np.mean(abs(self.y) ** 2)))

    def solve(self, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The blocks [q, r·r] of z·zᴴ and of C⁻¹, with z = C⁻¹·y, given those of the scatterers."""
        n, R = self.y.shape
        C = (self.terms.T @ blocks).reshape(n, n, R, R).swapaxes(1, 2).reshape(n * R, n * R)
        self.noise = max(self.noise, self.floor, 2e-5 * C.trace().real / len(C))
        W = _inverse(C, self.noise)
        h = self.direct.astype(np.complex64).ravel()
        along = W @ h
        W -= np.outer(along, along.conj() / max(np.vdot(h, along).real, 1e-30))
        z = (W @ self.y.astype(np.complex64).ravel()).reshape(n, R)
        self.residual, free = self.noise * z, self.noise * W.trace().real
        self.free = free / len(W)
        self.noise *= (self.noise * np.vdot(z, z).real + NOISE_WEIGHT) / (free + NOISE_WEIGHT)
        terms = self.terms.conj()
        fitted = z.T @ terms.reshape(-1, n, n) @ z.conj()
        expected = terms @ W.reshape(n, R, n, R).swapaxes(1, 2).reshape(n * n, R * R)
        return fitted.reshape(expected.shape), expected

    def channel(self) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean [k, r] and variance [k, 1], after `solve`."""
        smooth = self.deviation * (self.basis @ (self.whole - self.residual))
        kept = (1 - self.free) * len(self.y) / len(self.basis)
        # What the model misses beyond the noise is part of the channel.
        missed = 1 - 1 / max(self.noise, 1)
        share = max(kept + missed * (1 - kept), 0)
        return smooth + missed * (self.measured - smooth), share * self.deviation**2


def _inverse(C: np.ndarray, noise: float) -> np.ndarray:
    """(C + noise·I)⁻¹. Rounding can leave C slightly indefinite, which more noise mends."""
    for _ in range(8):
        C.flat[:: len(C) + 1] += noise
        root, failed = lapack.cpotrf(C.T, lower=False)
        if not failed:
            lower = lapack.cpotri(root, lower=False, overwrite_c=True)[0].T
            W = lower + lower.conj().T
            W.flat[:: len(C) + 1] /= 2
            return np.asarray(W)
        noise *= 4
    raise np.linalg.LinAlgError("A link's covariance is not positive definite")


class Links:
    """Every user's link to every panel."""

    def __init__(self, panels: list[Panel], H: np.ndarray) -> None:
        self.panels, self.H, U = panels, H, H.shape[2]
        self.each = [Link(panel, user) for panel in panels for user in range(U)]
        self.ap, self.user = np.array([(link.panel.ap, link.user) for link in self.each]).T

    def measure(self, measured: Channel) -> None:
        for link in self.each:
            link.measure(measured, self.H)

    def keep(self, voxels: np.ndarray) -> None:
        for panel in self.panels:
            panel.keep(voxels)

    def fit(self, variance: np.ndarray) -> Fit:
        """For each voxel's variance [link, v], in units of the geometry's cross-section."""
        result, U = np.empty((2, *variance.shape)), self.H.shape[2]
        for index, panel in enumerate(self.panels):
            own = slice(index * U, (index + 1) * U)
            given = zip(self.each[own], panel.gather(variance[own]), strict=True)
            solved = np.array([link.solve(blocks) for link, blocks in given])
            result[:, own] = panel.scatter(solved[:, 0]), panel.scatter(solved[:, 1])
        return Fit(*np.maximum(result, 1e-20))

    def channel(self) -> Channel:
        """The posterior of the last fit."""
        G, variance = np.empty(self.H.shape, complex), np.empty(self.H.shape)
        for link in self.each:
            G[link.entries], variance[link.entries] = link.channel()
        return Channel(G, variance)
