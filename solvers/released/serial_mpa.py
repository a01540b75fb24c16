"""The receiver of revision 1, in float64. Its MPA lets the resources take turns."""

import numpy as np

from scenarios.priors import Posterior
from scenarios.scma import ScmaObservation, combinations
from solvers.released.mpa import pass_messages
from solvers.scma.gamp import gamp

MPA_ITERATIONS = 4


class SerialReceiver:
    """The two steps of `solvers.scma.receiver.Receiver`, which explains them."""

    def __init__(self, obs: ScmaObservation) -> None:
        self.obs, self.power = obs, obs.paths.real**2 + obs.paths.imag**2

    def decode(self, Y: np.ndarray, scene: Posterior) -> tuple[np.ndarray, np.ndarray]:
        obs = self.obs
        G, noise = obs.H + obs.paths @ scene.mean, obs.N0 + (self.power @ scene.variance).sum(2)
        expected = G @ combinations(obs.codewords)
        weighted = expected.conj() / noise[..., None]
        energy = (weighted * expected).real.sum(1, keepdims=True)
        likelihood = np.ascontiguousarray(
            (2 * (Y.swapaxes(1, 2) @ weighted).real - energy).swapaxes(0, 1)
        )
        belief = np.zeros((Y.shape[2], obs.users.max() + 1, 4))
        pass_messages(likelihood, obs.users, MPA_ITERATIONS, belief)
        weights = np.exp(belief - belief.max(2, keepdims=True))
        return (weights / weights.sum(2, keepdims=True)).swapaxes(0, 1), G

    def sense(self, Y: np.ndarray, beliefs: np.ndarray, G: np.ndarray, steps: int) -> Posterior:
        obs = self.obs
        placed, words = beliefs[obs.users], obs.codewords[:, :, None]
        soft = (placed * words).sum(3)
        doubt = np.maximum((placed * abs(words) ** 2).sum(3) - abs(soft) ** 2, 0)
        S, bias = np.concatenate([obs.pilots, soft], 2), G * doubt.sum(2)[:, None]
        basis, root = np.linalg.qr(S.conj().swapaxes(1, 2))
        F = root.conj()[:, None] @ obs.paths
        seen = np.repeat(np.linalg.norm(root, axis=2)[:, None] > 0, Y.shape[1], axis=1)
        y = (Y - obs.H @ S) @ basis - bias @ np.linalg.pinv(root, 1e-6)
        return gamp(y[seen] / np.sqrt(obs.N0), F[seen] / np.sqrt(obs.N0), obs.prior, steps)
