"""From a frame to a measurement of its channel, and from a channel to its data.

Symbols are those of `Observation`, with a first axis for the K subcarriers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scenarios.observation import Observation
from solvers.algebra import adjoint
from solvers.ofdm.dictionary import antennas_by_ap
from solvers.ofdm.walks import LinkOutputs
from solvers.settings import Settings
from solvers.turbo.detect import Detection, detect, detect_given, stack_detections

MAX_ENUMERATED_VECTORS = 1024  # symbol vectors of a slot, up to which detection is exact
MIN_SCATTER_TO_NOISE = 0.01  # the least power that `shrunk` allows beside a direct path


class Channel(NamedTuple):
    """G plus an error. Whether that is independent of G depends on where it came from."""

    G: np.ndarray  # (K, M, U)
    variance: np.ndarray  # of an entry's error; it broadcasts to G


def _measurement(obs: Observation, J: np.ndarray, C: np.ndarray) -> Channel:
    """Return G + noise, from the likelihood exp((2·Re tr(C·Gᴴ) − tr(G·J·Gᴴ)) / N0).

    Where J has full rank this is near least squares, C·J⁻¹. Where it has not, as with fewer pilots
    than users, a wide prior about the direct paths parts the users, and is then divided out.
    The noise's variance has the shape (K, 1, U).
    """
    H = obs.subcarriers.H
    prior_variance = max(float(np.mean(abs(obs.subcarriers.Y) ** 2)), obs.N0) / len(obs.Xp)
    ridge = max(obs.N0 / prior_variance, 1e-10)
    inverse = np.linalg.inv(J + ridge * np.eye(J.shape[-1]))
    share_of_prior = ridge * inverse.diagonal(0, 1, 2).real[:, None]
    unbiasing = 1 / np.maximum(1 - share_of_prior, 1e-6)
    return Channel(
        G=H + unbiasing * ((C - H @ J) @ inverse),
        variance=obs.N0 / ridge * share_of_prior * unbiasing,
    )


def from_symbols(obs: Observation, X: np.ndarray) -> Channel:
    """Measure the channel in the first slots, whose symbols X (K, U, slots) are known."""
    Y = obs.subcarriers.Y[..., : X.shape[2]]
    return _measurement(obs, X @ adjoint(X), Y @ adjoint(X))


def from_pilots(obs: Observation) -> Channel:
    """Measure the channel in the pilots' slots."""
    return from_symbols(obs, obs.subcarriers.Xp)


def from_detection(obs: Observation, G: np.ndarray, data: Detection) -> Channel:
    """Measure the channel in all slots, with the soft symbols X̂ that were detected through G.

    They follow the noise in their slots, which inflates Y·X̂ᴴ by G·(E[X·Xᴴ] − X̂·X̂ᴴ).
    """
    X = np.concatenate([obs.subcarriers.Xp, data.mean], 2)
    return _measurement(
        obs, X @ adjoint(X), obs.subcarriers.Y @ adjoint(X) - G @ symbol_covariance(data)
    )


def symbol_covariance(data: Detection) -> np.ndarray:
    """Return (K, U, U): the posterior covariance of the users' symbols, summed over the slots."""
    return np.asarray(data.second - data.mean @ adjoint(data.mean))


def shrunk(obs: Observation, measured: Channel) -> Channel:
    """Return the LMMSE estimate without an image.

    A link is taken to be its direct path, if that arrives, plus white scatter. Whether it arrives,
    and the scatter's power, are estimated on each link.
    """
    assert obs.geometry is not None
    noise = measured.variance
    weight = (1 / noise) / (1 / noise).sum(0)
    G = np.empty_like(measured.G)
    variance = np.empty(G.shape)

    def link_mean(values: np.ndarray) -> np.ndarray:
        return (weight * values).sum(0).mean(0)

    for antennas in antennas_by_ap(obs.geometry):
        h = obs.subcarriers.H[:, antennas]
        y = measured.G[:, antennas]
        arrives = 2 * link_mean(h.conj() * y).real > link_mean(abs(h) ** 2)
        direct = h * arrives
        scatter = link_mean(abs(y - direct) ** 2 - noise)
        scatter = np.maximum(scatter, MIN_SCATTER_TO_NOISE * link_mean(noise))
        gain = scatter / (scatter + noise)
        G[:, antennas] = direct + gain * (y - direct)
        variance[:, antennas] = gain * noise
    return Channel(G, variance)


def _effective_noise(obs: Observation, channel: Channel) -> np.ndarray:
    """Return (K, M): the receiver's noise, plus what the channel's error adds."""
    return obs.N0 + np.broadcast_to(channel.variance, channel.G.shape).sum(2)


def _data_slots(obs: Observation) -> np.ndarray:
    return obs.subcarriers.Y[..., obs.Xp.shape[1] :]


def detect_all(obs: Observation, channel: Channel, llr: bool = False) -> Detection:
    """Run turbo-ep's detector on each subcarrier. Each field of the result gains a first axis."""
    subcarriers = zip(_data_slots(obs), channel.G, _effective_noise(obs, channel), strict=True)
    each = [
        detect(Y, G, noise, obs.constellation, MAX_ENUMERATED_VECTORS, llr=llr)
        for Y, G, noise in subcarriers
    ]
    return stack_detections(each)


def detect_with_code(obs: Observation, channel: Channel) -> Detection:
    """Detect, decode, and detect again with each codeword that passes its checks as known."""
    from solvers.coding.decoding import decode  # only a frame with a code needs its kernels

    assert obs.code is not None
    data = detect_all(obs, channel, llr=True)
    assert data.llr is not None
    decoded = decode(obs.code, data.llr)
    if not decoded.valid.any():
        return data
    noise = _effective_noise(obs, channel)
    each = [
        detect_given(
            Y,
            channel.G[k],
            noise[k],
            obs.constellation,
            MAX_ENUMERATED_VECTORS,
            decoded.X[k],
            decoded.valid[k],
        )
        for k, Y in enumerate(_data_slots(obs))
    ]
    return stack_detections(each)


def detect_linear(obs: Observation, channel: Channel, llr: bool = False) -> Detection:
    """Equalise by LMMSE, x̂ = (Gᴴ·N⁻¹·G + I)⁻¹·Gᴴ·N⁻¹·y, and then detect each symbol by itself."""
    identity = np.eye(len(obs.Xp))
    weighted = adjoint(channel.G) / _effective_noise(obs, channel)[:, None]
    inverse = np.linalg.inv(weighted @ channel.G + identity)
    equalised = inverse @ weighted @ _data_slots(obs)
    mse = np.clip(inverse.diagonal(0, 1, 2).real, 1e-12, 1 - 1e-12)[..., None]
    precision = np.broadcast_to(1 / mse - 1, equalised.shape)
    mean, variance = obs.constellation.denoise(equalised / mse, precision)
    return Detection(
        mean=mean,
        second=mean @ adjoint(mean) + variance.sum(2)[..., None] * identity,
        decisions=obs.constellation.nearest(equalised / (1 - mse)),
        llr=obs.constellation.llr(equalised / mse, precision) if llr else None,
    )


def as_returned(data: Detection) -> np.ndarray:
    """Return the decisions as `Estimate.X`, which has no first axis for a single subcarrier."""
    return data.decisions if len(data.decisions) > 1 else data.decisions[0]


def link_outputs(
    obs: Observation,
    settings: Settings,
    channel: Channel,
    data: Detection,
    detector: Callable[..., Detection] = detect_all,
) -> LinkOutputs:
    """Return the decisions of `data`, which `detector` made through `channel`.

    If soft outputs are asked for, add that detector's log-likelihood ratios, and the channel.
    """
    X = as_returned(data)
    if not settings.soft_outputs:
        return LinkOutputs(X)
    llr = detector(obs, channel, llr=True).llr
    assert llr is not None
    return LinkOutputs(X, llr.reshape(*X.shape, -1), channel.G)
