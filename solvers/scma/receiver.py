"""The baseline's two steps, compiled: decoding given a scene, and sensing given beliefs."""

import numpy as np

from scenarios.priors import Posterior
from scenarios.scma import ScmaObservation, combinations
from solvers.kernels.flooding import flood
from solvers.kernels.gamp import iterate
from solvers.kernels.lanes import WIDTH, padded_zeros
from solvers.planes import Planes, packing_of
from solvers.scma.gamp import DAMPING, SETTLED

MPA_ITERATIONS = 6
QUIETEST = 1e-24  # noise that is assumed, over a gain's power: less would overflow float32
LOADING = 1e-10  # of S·Sᴴ, which an empty place or a short pilot makes singular


class Decoder:
    """The message passing algorithm (MPA), for the `users` and `codewords` of an observation."""

    def __init__(self, users: np.ndarray, codewords: np.ndarray, iterations: int) -> None:
        self.users, self.count, self.iterations = users, users.max() + 1, iterations
        self.matches, self.signals = 2 * codewords.conj()[..., None], combinations(codewords)
        self.likelihood = padded_zeros(len(users), self.signals.shape[2], WIDTH)
        self.messages = padded_zeros(2, *codewords.shape, WIDTH)

    def __call__(self, Y: np.ndarray, G: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Probabilities [user, slot, label], from Y (R, N, slots), G (R, N, L) and noise (R, N).

        With W = Gᴴ·diag(1/noise), the signals s on a resource have the log-likelihood
        2·Re(sᴴ·W·y) − sᴴ·W·G·s.
        """
        slots, tiles = Y.shape[2], -(-Y.shape[2] // WIDTH)
        weighted = G.conj().swapaxes(1, 2) / noise[:, None]
        energy = (weighted @ G @ self.signals * self.signals.conj()).real.sum(1, np.float32)
        matched = np.zeros((*self.matches.shape[:3], tiles * WIDTH), np.float32)
        matched[..., :slots] = (self.matches * (weighted @ Y)[:, :, None]).real
        tiled = np.empty((tiles, self.count, 4, WIDTH), np.float32)
        flood(matched, energy, self.users, self.iterations, self.likelihood, self.messages, tiled)
        tiled /= tiled.sum(2, keepdims=True)
        return tiled.transpose(1, 0, 3, 2).reshape(self.count, -1, 4)[:, :slots]


class ScmaReceiver:
    def __init__(self, obs: ScmaObservation) -> None:
        R, N, L, V = obs.paths.shape
        power = max(np.vdot(x, x).real / x.size for x in (obs.H, obs.paths))
        unit = max(obs.N0, QUIETEST * power) ** 0.5
        self.obs, self.packing = obs, packing_of(obs.prior, V)
        planes = self.packing.split(obs.paths.reshape(R * N, L, V) * (1 / unit))
        self.paths = Planes(planes, unit, self.packing)
        self.decoder = Decoder(obs.users, obs.codewords, MPA_ITERATIONS)
        words = obs.codewords
        self.moments = np.stack([words.real, words.imag, abs(words) ** 2], 3)

    def decode(self, Y: np.ndarray, scene: Posterior) -> tuple[np.ndarray, np.ndarray]:
        """The beliefs [user, slot, label] of the slots Y, and the channel G that gave them."""
        obs = self.obs
        scattered, spread = self.paths.scatter(scene.mean, scene.variance)
        G = obs.H + scattered.reshape(obs.H.shape)
        return self.decoder(Y, G, self.paths.unit**2 + spread.reshape(G.shape).sum(2)), G

    def sense(self, Y: np.ndarray, beliefs: np.ndarray, G: np.ndarray, steps: int) -> Posterior:
        """The scene, by GAMP, from the pilots and the slots of `beliefs`, which Y holds in turn.

        GAMP takes its equations as unrelated, and those of different slots are not. So the slots
        are reduced to one equation per antenna and place. On a resource, with the soft signals S
        (L, slots), their summed variances d and S·Sᴴ = C·Cᴴ,

            ((Y − H·S)·Sᴴ − G·diag(d))·C⁻ᴴ = (paths·v)·C + CN(0, N0).

        Soft signals follow the noise in their slots, which would inflate the channel by G·diag(d).
        """
        obs, (_, N, L), packing = self.obs, G.shape, self.packing
        moments = beliefs[obs.users] @ self.moments
        soft = moments[..., :2].view(complex)[..., 0]
        doubt = (moments[..., 2] - (soft * soft.conj()).real).sum(2)
        S = np.concatenate([obs.pilots, soft], 2)
        adjoint = S.conj().swapaxes(1, 2)
        gram = S @ adjoint
        root = np.linalg.cholesky(gram + LOADING * S.shape[2] * np.eye(L))
        seen = root.diagonal(0, 1, 2).real[:, None] ** 2 > 1e3 * LOADING * S.shape[2]
        whitener = np.linalg.inv(root).conj().swapaxes(1, 2) * (seen / self.paths.unit)
        y = (Y @ adjoint - obs.H @ gram - G * doubt[:, None]) @ whitener
        within = (2**0.5 * seen * root).astype(np.complex64)  # real rows have half the noise
        F = self.paths.rows(within.swapaxes(1, 2).repeat(N, 0))
        rows, voxels = np.zeros((2, 2, len(F)), np.float32), padded_zeros(4, 2, packing.size)
        count, left = 2 * N * np.count_nonzero(seen), np.zeros(len(F))
        left[: 2 * y.size] = 2**0.5 * np.array([y.real, y.imag]).ravel()
        iterate(left, F, count, packing.table, steps, DAMPING, SETTLED, rows, voxels)
        return packing.posterior(voxels[0])
