"""Decoding and sensing in turn, packet by packet, over a sliding window."""

import numpy as np

from scenarios.priors import Posterior
from scenarios.scma import ScmaObservation
from solvers.estimate import Estimate
from solvers.scma.decode import decode
from solvers.scma.gamp import gamp, prior_scene
from solvers.settings import Settings

PACKETS = 8  # in a frame
WINDOW = 6  # packets, beside the pilots
REPEATS = 2  # of decoding and sensing for one packet, at most
MOMENTUM = 0.2  # weight of the scene before the packet
MPA_ITERATIONS = 4
SETTLED = 0.05


def scma_irs_mpa(obs: ScmaObservation, settings: Settings) -> Estimate:
    P, T = obs.pilots.shape[2], obs.Y.shape[2]
    power = obs.paths.real**2 + obs.paths.imag**2
    beliefs = np.zeros((obs.users.max() + 1, T - P, 4))

    def decode_window(window: slice, scene: Posterior) -> None:
        G, noise = obs.H + obs.paths @ scene.mean, obs.N0 + (power @ scene.variance).sum(2)
        Y = obs.Y[..., P:][..., window]
        beliefs[:, window] = decode(Y, G, noise, obs.users, obs.codewords, MPA_ITERATIONS)

    def sense(window: slice, scene: Posterior) -> Posterior:
        y, F = _equations(obs, window, beliefs[:, window], scene)
        return gamp(y, F, obs.prior, settings.iterations)

    scene = sense(slice(0, 0), prior_scene(obs.prior, obs.paths.shape[3]))
    history: list[tuple[np.ndarray, np.ndarray | None]] = []
    length = -(-(T - P) // PACKETS)
    for first in range(0, T - P, length):
        window, before = slice(max(first - (WINDOW - 1) * length, 0), first + length), scene
        for _ in range(REPEATS):
            decode_window(window, scene)
            scene, last = sense(window, scene), scene
            if abs(scene.mean - last.mean).max() < SETTLED:
                break
        blended = zip(before, scene, strict=True)
        scene = Posterior(*(MOMENTUM * old + (1 - MOMENTUM) * new for old, new in blended))
        decode_window(window, scene)
        history.append((scene.mean, None))
    X = obs.constellation.points[beliefs.argmax(2)]
    history[-1] = scene.mean, X
    return Estimate(
        v=scene.mean,
        X=X,
        occupied=scene.occupied,
        iterations=len(history),
        history=history if settings.trace else (),
    )


def _equations(
    obs: ScmaObservation, window: slice, beliefs: np.ndarray, scene: Posterior
) -> tuple[np.ndarray, np.ndarray]:
    """(y, F) with y = F·v + CN(0, I), from the pilots and the window's soft codewords.

    The slots are first reduced to one equation per antenna and place: GAMP assumes that
    equations are unrelated, and those of different slots are not.
    """
    N, P = obs.Y.shape[1], obs.pilots.shape[2]
    placed, words = beliefs[obs.users], obs.codewords[:, :, None]
    soft = (placed * words).sum(3)
    doubt = np.maximum((placed * abs(words) ** 2).sum(3) - abs(soft) ** 2, 0)
    S = np.concatenate([obs.pilots, soft], 2)
    Y = np.concatenate([obs.Y[..., :P], obs.Y[..., P:][..., window]], 2)
    # Soft codewords follow the noise in their slots, which would inflate the channel by this much.
    bias = (obs.H + obs.paths @ scene.mean) * doubt.sum(2)[:, None]
    basis, root = np.linalg.qr(S.conj().swapaxes(1, 2))
    F = root.conj()[:, None] @ obs.paths
    seen = np.repeat(np.linalg.norm(root, axis=2)[:, None] > 0, N, axis=1)
    y = (Y - obs.H @ S) @ basis - bias @ np.linalg.pinv(root, 1e-6)
    return y[seen] / np.sqrt(obs.N0), F[seen] / np.sqrt(obs.N0)
