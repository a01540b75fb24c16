"""From a frame to a measurement of its channel, and from a channel to its data.

Symbols are those of `Observation`, with a first axis for the K subcarriers.
"""

from typing import NamedTuple

import numpy as np

from scenarios.observation import Observation
from solvers.algebra import adjoint
from solvers.turbo.detect import Detection, detect

MOST_ENUMERATED = 1024


class Channel(NamedTuple):
    """G plus an error. Whether that is independent of G depends on where it came from."""

    G: np.ndarray  # (K, M, U)
    variance: np.ndarray  # of an entry's error; it broadcasts to G


def _measurement(obs: Observation, J: np.ndarray, C: np.ndarray) -> Channel:
    """G + noise of variance (K, 1, U), from the likelihood exp((2·Re tr(C·Gᴴ) − tr(G·J·Gᴴ)) / N0).

    Where J has full rank this is near least squares, C·J⁻¹. Where it has not, as with fewer pilots
    than users, a wide prior about the direct paths parts the users, and is then divided out.
    """
    H, Y = obs.subcarriers.H, obs.subcarriers.Y
    wide = max(float(np.mean(abs(Y) ** 2)), obs.N0) / len(obs.Xp)
    load = max(obs.N0 / wide, 1e-10)
    inverse = np.linalg.inv(J + load * np.eye(J.shape[-1]))
    left = load * inverse.diagonal(0, 1, 2).real[:, None]  # share of the prior's variance
    gain = 1 / np.maximum(1 - left, 1e-6)
    return Channel(H + gain * ((C - H @ J) @ inverse), obs.N0 / load * left * gain)


def from_symbols(obs: Observation, X: np.ndarray) -> Channel:
    """Measured in the first slots, whose symbols X (K, U, slots) are known."""
    return _measurement(obs, X @ adjoint(X), obs.subcarriers.Y[..., : X.shape[2]] @ adjoint(X))


def from_pilots(obs: Observation) -> Channel:
    return from_symbols(obs, obs.subcarriers.Xp)


def from_detection(obs: Observation, G: np.ndarray, data: Detection) -> Channel:
    """Measured in all slots, with the soft symbols X̂ that were detected through G.

    They follow the noise in their slots, which inflates Y·X̂ᴴ by G·(E[X·Xᴴ] − X̂·X̂ᴴ).
    """
    S = np.concatenate([obs.subcarriers.Xp, data.mean], 2)
    doubt = data.second - data.mean @ adjoint(data.mean)
    return _measurement(obs, S @ adjoint(S), obs.subcarriers.Y @ adjoint(S) - G @ doubt)


def shrunk(obs: Observation, measured: Channel) -> Channel:
    """The LMMSE estimate, with no image: a link is its direct path, if that arrives, plus noise.

    The direct path's weight and the power of the rest are estimated on each link.
    """
    assert obs.geometry is not None
    H, (y, noise) = obs.subcarriers.H, measured
    G, variance = np.empty_like(y), np.empty(y.shape)
    weight = (1 / noise) / (1 / noise).sum(0)

    def mean(x: np.ndarray) -> np.ndarray:
        return (weight * x).sum(0).mean(0)

    for ap in range(obs.geometry.ap.max() + 1):
        own = obs.geometry.ap == ap
        h, link = H[:, own], y[:, own]
        direct = h * (2 * mean(h.conj() * link).real > mean(abs(h) ** 2))
        power = np.maximum(mean(abs(link - direct) ** 2 - noise), 0.01 * mean(noise))
        gain = power / (power + noise)
        G[:, own], variance[:, own] = direct + gain * (link - direct), gain * noise
    return Channel(G, variance)


def _noise(obs: Observation, channel: Channel) -> np.ndarray:
    """(K, M): that of the receiver, and what the channel's error adds."""
    return obs.N0 + np.broadcast_to(channel.variance, channel.G.shape).sum(2)


def detect_all(obs: Observation, channel: Channel) -> Detection:
    """turbo-ep's detector on each subcarrier; each field gains a first axis."""
    Yd = obs.subcarriers.Y[..., obs.Xp.shape[1] :]
    carriers = zip(Yd, channel.G, _noise(obs, channel), strict=True)
    each = [detect(*carrier, obs.constellation, MOST_ENUMERATED) for carrier in carriers]
    return Detection(*map(np.array, zip(*each, strict=True)))


def detect_linear(obs: Observation, channel: Channel) -> Detection:
    """LMMSE equalisation, x̂ = (Gᴴ·N⁻¹·G + I)⁻¹·Gᴴ·N⁻¹·y, then each symbol by itself."""
    weighted = adjoint(channel.G) / _noise(obs, channel)[:, None]
    inverse = np.linalg.inv(weighted @ channel.G + np.eye(len(obs.Xp)))
    equalised = inverse @ weighted @ obs.subcarriers.Y[..., obs.Xp.shape[1] :]
    error = np.clip(inverse.diagonal(0, 1, 2).real, 1e-12, 1 - 1e-12)[..., None]
    precision = np.broadcast_to(1 / error - 1, equalised.shape)
    mean, variance = obs.constellation.denoise(equalised / error, precision)
    second = mean @ adjoint(mean) + variance.sum(2)[..., None] * np.eye(len(obs.Xp))
    return Detection(mean, second, obs.constellation.nearest(equalised / (1 - error)))


def as_returned(data: Detection) -> np.ndarray:
    """The decisions, without the first axis if there is one subcarrier."""
    return data.decisions if len(data.decisions) > 1 else data.decisions[0]
