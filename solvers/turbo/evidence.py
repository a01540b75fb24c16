"""What a frame says about the channel G, as a Gaussian likelihood: at most M·U numbers."""

from dataclasses import dataclass

import numpy as np

from scenarios.observation import Observation
from solvers.turbo.detect import Detection

# Approximate evidence counts for less than its formula says. All three values are tuned.
BLIND_WEIGHT = 0.7
DATA_EXPONENT = 0.2
SPAN_EXPONENT = 0.3


@dataclass(frozen=True)
class Evidence:
    """Row i of basisᴴ·(G − H), g, has the log-likelihood 2·Re(C[i]·gᴴ) − g·J[i]·gᴴ."""

    basis: np.ndarray  # (M, M), unitary
    J: np.ndarray  # (M, U, U)
    C: np.ndarray  # (M, U)

    def equations(self, obs: Observation) -> tuple[np.ndarray, np.ndarray]:
        """(y, F) with y = F·v + CN(0, I), without the directions that were not observed."""
        M, U, V = obs.paths.shape
        strength, directions = np.linalg.eigh(self.J)
        seen = strength > 1e-10 * strength.max()
        root, turn = np.sqrt(np.where(seen, strength, 1))[..., None], directions.swapaxes(1, 2)
        rotated = (self.basis.conj().T @ obs.paths.reshape(M, -1)).reshape(M, U, V)
        return ((turn / root) @ self.C[..., None])[seen, 0], ((turn * root) @ rotated)[seen]

    def channel(
        self, obs: Observation, v: np.ndarray, variance: np.ndarray, misfit: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """G for a soft scene, and the error variance that it adds at each antenna.

        `misfit` is the squared residual, beyond the noise, that the scene leaves in the
        equations. G then moves towards what was measured, so a wrong scene spares the data.
        """
        G, U = obs.channel(v), obs.H.shape[1]
        spread = (obs.paths.real**2 + obs.paths.imag**2) @ variance
        precision = np.trace(self.J.mean(0)).real / U
        if misfit > 0:
            unexplained = misfit / (precision * G.size)
            residual = self.C[:, None] - (self.basis.conj().T @ (G - obs.H))[:, None] @ self.J
            step = residual @ np.linalg.inv(self.J + np.eye(U) / unexplained)
            G, spread = G + self.basis @ step[:, 0], spread + unexplained
        strength = np.maximum(np.linalg.eigvalsh(self.J), 0).ravel()
        spread = spread.mean(1, keepdims=True)
        return G, U * (spread / (1 + spread * strength)).mean(1)


def from_symbols(obs: Observation, X: np.ndarray, basis: np.ndarray | None = None) -> Evidence:
    """From the first slots, whose symbols X are known. This one is exact."""
    M = len(obs.Y)
    basis = np.eye(M) if basis is None else basis
    scattered = basis.conj().T @ (obs.Y[:, : X.shape[1]] - obs.H @ X)
    J = np.repeat([X @ X.conj().T], M, axis=0)
    return Evidence(basis, J / obs.N0, scattered @ X.conj().T / obs.N0)


def from_subspace(obs: Observation) -> Evidence:
    """From the pilots, and from the M − U directions in which the data slots hold only noise.

    G is near zero in those directions, whatever the data are.
    """
    (M, U), Yd = obs.H.shape, obs.Y[:, obs.Xp.shape[1] :]
    D = Yd.shape[1]
    if M <= U or D <= 2 * U:
        return from_symbols(obs, obs.Xp)
    power, basis = np.linalg.eigh(Yd @ Yd.conj().T / D)
    pilots = from_symbols(obs, obs.Xp, basis)
    # The weakest signal direction sets how much of G leaks into the estimated noise directions.
    leak = np.mean(power[-U:] / np.maximum(power[-U:] - obs.N0 * (1 + M / D), 0.1 * obs.N0))
    weight = np.zeros((M, 1))
    weight[:-U] = BLIND_WEIGHT * (D - U) / (obs.N0 * max(leak, 1) ** 3)
    J = pilots.J + weight[..., None] * np.eye(U)
    return Evidence(basis, J, pilots.C - weight * (basis.conj().T @ obs.H))


def from_detection(obs: Observation, G: np.ndarray, noise: float, data: Detection) -> Evidence:
    """From the pilots, and from the data slots' log-likelihood expanded about G.

    The slope is exact. The curvature is that of known symbols X̂ across the span of G, and less
    along it, where an error in G can pass for other symbols.
    """
    (M, U), Yd = G.shape, obs.Y[:, obs.Xp.shape[1] :]
    basis = np.linalg.svd(G)[0]
    pilots = from_symbols(obs, obs.Xp, basis)
    known = data.mean @ data.mean.conj().T
    certainty = np.trace(known).real / np.trace(data.second).real
    weight = np.where(np.arange(M) < U, certainty**SPAN_EXPONENT, 1)[:, None]
    slope = basis.conj().T @ (Yd @ data.mean.conj().T - G @ data.second)
    C = slope + weight * (basis.conj().T @ (G - obs.H) @ known)
    trust = certainty**DATA_EXPONENT / noise
    return Evidence(basis, pilots.J + trust * weight[..., None] * known, pilots.C + trust * C)
