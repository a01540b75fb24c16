"""The receiver of revision 1, in float64. Its MPA lets the resources take turns."""

import numpy as np

from scenarios.priors import Posterior
from scenarios.scma import ScmaObservation, combinations
from solvers.kernels.flooding import LABELS
from solvers.released.mpa import pass_messages
from solvers.scma.gamp import gamp
from solvers.settings import Settings

MPA_ITERATIONS = 4
MIN_SINGULAR_VALUE = 1e-6  # relative to the largest, in the pseudo-inverse of the signals


class SerialReceiver:
    """The two steps of `solvers.scma.receiver.ScmaReceiver`, which explains them."""

    def __init__(self, obs: ScmaObservation, settings: Settings) -> None:
        self.obs = obs
        self.settings = settings
        self.path_power = obs.paths.real**2 + obs.paths.imag**2

    def decode(self, Y: np.ndarray, scene: Posterior) -> tuple[np.ndarray, np.ndarray]:
        obs = self.obs
        G = obs.H + obs.paths @ scene.mean
        noise = obs.N0 + (self.path_power @ scene.variance).sum(2)
        expected = G @ combinations(obs.codewords)
        weighted = expected.conj() / noise[..., None]
        energy = (weighted * expected).real.sum(1, keepdims=True)
        likelihood = 2 * (Y.swapaxes(1, 2) @ weighted).real - energy  # [r, slot, combination]
        by_slot = np.ascontiguousarray(likelihood.swapaxes(0, 1))
        belief = np.zeros((Y.shape[2], obs.users.max() + 1, LABELS))
        pass_messages(by_slot, obs.users, MPA_ITERATIONS, belief)
        weights = np.exp(belief - belief.max(2, keepdims=True))
        return (weights / weights.sum(2, keepdims=True)).swapaxes(0, 1), G

    def sense(self, Y: np.ndarray, beliefs: np.ndarray, G: np.ndarray) -> Posterior:
        obs, settings = self.obs, self.settings
        placed = beliefs[obs.users]
        words = obs.codewords[:, :, None]
        soft = (placed * words).sum(3)
        variance = np.maximum((placed * abs(words) ** 2).sum(3) - abs(soft) ** 2, 0)
        S = np.concatenate([obs.pilots, soft], 2)
        bias = G * variance.sum(2)[:, None]
        basis, root = np.linalg.qr(S.conj().swapaxes(1, 2))
        F = root.conj()[:, None] @ obs.paths
        seen = np.repeat(np.linalg.norm(root, axis=2)[:, None] > 0, Y.shape[1], axis=1)
        y = (Y - obs.H @ S) @ basis - bias @ np.linalg.pinv(root, MIN_SINGULAR_VALUE)
        noise_rms = np.sqrt(obs.N0)
        return gamp(
            y[seen] / noise_rms,
            F[seen] / noise_rms,
            obs.prior,
            iterations=settings.iterations,
            damping=settings.baseline_damping,
        )
