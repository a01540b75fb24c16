"""The baseline's two steps, compiled: decoding given a scene, and sensing given beliefs.

The sizes are those of `ScmaObservation`: R resources, N antennas, L places for users on a resource.
"""

import numpy as np

from scenarios.priors import Posterior
from scenarios.scma import ScmaObservation, combinations
from solvers.kernels.flooding import LABELS, flood
from solvers.kernels.gamp import iterate
from solvers.kernels.lanes import WIDTH, padded, padded_zeros
from solvers.planes import Planes, packing_of
from solvers.scma.gamp import GAMP_TOLERANCE
from solvers.settings import Settings

MIN_NOISE_OVER_GAIN = 1e-24  # the least noise that is assumed: less would overflow float32
LOADING = 1e-10  # per slot, added to S·Sᴴ, which an empty place or a short pilot makes singular
MIN_PIVOT_OVER_LOADING = 1e3  # below it, an equation holds only that loading, and is dropped


class Decoder:
    """The message passing algorithm (MPA), for the `users` and `codewords` of an observation."""

    def __init__(self, users: np.ndarray, codewords: np.ndarray, iterations: int) -> None:
        self.users = users
        self.user_count = users.max() + 1
        self.iterations = iterations
        self.correlators = 2 * codewords.conj()[..., None]
        self.signals = combinations(codewords)
        # Scratch space of the kernel.
        self.likelihood = padded_zeros(len(users), self.signals.shape[2], WIDTH)
        self.messages = padded_zeros(2, *codewords.shape, WIDTH)

    def __call__(self, Y: np.ndarray, G: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Probabilities [user, slot, label], from Y (R, N, slots), G (R, N, L) and noise (R, N).

        With W = Gᴴ·diag(1/noise), the signals s on a resource have the log-likelihood
        2·Re(sᴴ·W·y) − sᴴ·W·G·s.
        """
        slots = Y.shape[2]
        W = G.conj().swapaxes(1, 2) / noise[:, None]
        energy = (W @ G @ self.signals * self.signals.conj()).real.sum(1, np.float32)
        matched = np.zeros((*self.correlators.shape[:3], padded(slots)), np.float32)
        matched[..., :slots] = (self.correlators * (W @ Y)[:, :, None]).real
        tiled = np.empty((padded(slots) // WIDTH, self.user_count, LABELS, WIDTH), np.float32)
        flood(matched, energy, self.users, self.iterations, self.likelihood, self.messages, tiled)
        tiled /= tiled.sum(2, keepdims=True)
        return tiled.transpose(1, 0, 3, 2).reshape(self.user_count, -1, LABELS)[:, :slots]


class ScmaReceiver:
    """Decodes and senses one frame."""

    def __init__(self, obs: ScmaObservation, settings: Settings) -> None:
        R, N, L, V = obs.paths.shape
        self.obs = obs
        self.settings = settings
        self.decoder = Decoder(obs.users, obs.codewords, settings.baseline_mpa_iterations)

        gain_power = max(np.vdot(gains, gains).real / gains.size for gains in (obs.H, obs.paths))
        noise_rms = max(obs.N0, MIN_NOISE_OVER_GAIN * gain_power) ** 0.5
        self.packing = packing_of(obs.prior, V)
        planes = self.packing.split(obs.paths.reshape(R * N, L, V) * (1 / noise_rms))
        self.paths = Planes(planes, noise_rms, self.packing)

        words = obs.codewords
        self.moments = np.stack([words.real, words.imag, abs(words) ** 2], 3)

    def decode(self, Y: np.ndarray, scene: Posterior) -> tuple[np.ndarray, np.ndarray]:
        """The beliefs [user, slot, label] of the slots Y, and the channel G that gave them.

        The channel's uncertainty counts as noise.
        """
        scattered, variance = self.paths.scatter(scene.mean, scene.variance)
        G = self.obs.H + scattered.reshape(self.obs.H.shape)
        noise = self.paths.unit**2 + variance.reshape(G.shape).sum(2)
        return self.decoder(Y, G, noise), G

    def sense(self, Y: np.ndarray, beliefs: np.ndarray, G: np.ndarray) -> Posterior:
        """The scene, by GAMP, from the pilots and the slots of `beliefs`, which Y holds in turn.

        GAMP takes its equations as unrelated, and those of different slots are not. So the slots
        are reduced to one equation per antenna and place. On a resource, with the soft signals S
        (L, slots), their summed variances d and S·Sᴴ = C·Cᴴ,

            ((Y − H·S)·Sᴴ − G·diag(d))·C⁻ᴴ = (paths·v)·C + CN(0, N0).

        Soft signals follow the noise in their slots, which would inflate the channel by G·diag(d).
        """
        obs = self.obs
        _, N, L = G.shape
        moments = beliefs[obs.users] @ self.moments  # [r, place, slot, (Re s, Im s, |s|²)]
        soft = moments[..., :2].view(complex)[..., 0]
        d = (moments[..., 2] - (soft * soft.conj()).real).sum(2)
        S = np.concatenate([obs.pilots, soft], 2)
        slots = S.shape[2]

        adjoint = S.conj().swapaxes(1, 2)
        gram = S @ adjoint
        C = np.linalg.cholesky(gram + LOADING * slots * np.eye(L))
        seen = C.diagonal(0, 1, 2).real[:, None] ** 2 > MIN_PIVOT_OVER_LOADING * LOADING * slots
        whitener = np.linalg.inv(C).conj().swapaxes(1, 2) * (seen / self.paths.unit)
        y = (Y @ adjoint - obs.H @ gram - G * d[:, None]) @ whitener

        # Real and imaginary parts have half the noise each, so √2 brings them to unit noise.
        weights = np.where(seen, 2**0.5 * C, 0).astype(np.complex64)
        F = self.paths.rows(weights.swapaxes(1, 2).repeat(N, 0))
        real_y = np.zeros(len(F))
        real_y[: 2 * y.size] = 2**0.5 * np.array([y.real, y.imag]).ravel()
        return self._gamp(real_y, F, equations=2 * N * int(np.count_nonzero(seen)))

    def _gamp(self, y: np.ndarray, F: np.ndarray, equations: int) -> Posterior:
        """`solvers.scma.gamp`, for real y and F that have `equations` rows besides zeros."""
        prior = self.packing.table
        steps = self.settings.iterations
        damping = float(self.settings.baseline_damping)
        rows = np.zeros((2, 2, len(F)), np.float32)
        voxels = padded_zeros(4, 2, self.packing.size)
        iterate(y, F, equations, prior, steps, damping, GAMP_TOLERANCE, rows, voxels)
        return self.packing.posterior(voxels[0])
