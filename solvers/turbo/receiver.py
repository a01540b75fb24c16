"""A frame's subcarriers, in the form of the algebra that serves each attempt."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from scenarios.observation import Observation
from scenarios.priors import ComplexPrior
from scenarios.randomness import complex_normal
from solvers.turbo import compiled, sense
from solvers.turbo.detect import Detection, detect
from solvers.turbo.evidence import Evidence

# The power of a scene in an equation, over that of the noise, up to which float32 serves.
RESOLVED = 3e4  # as well as float64 does; by default, an SNR of 31 dB
DECIDED = 1e11  # for a first attempt at a discrete scene, which needs no such detail
ALIKE = 0.4  # overlap of two subcarriers' equations, from which a restart joins them
MOST_JOINED = 1024  # complex equations in a block


class Form(NamedTuple):
    carrier: Any
    ep: Any


FLOAT64, FLOAT32 = Form(sense.Carrier, sense.EP), Form(compiled.PackedCarrier, compiled.PackedEP)


class Receiver:
    """Each of `groups` becomes one block of EP.

    `float32` is for `detect`, which judges its digits itself.
    """

    def __init__(
        self, band: list[Observation], form: Form, groups: list[list[int]], float32: bool
    ) -> None:
        self.band, self.form, self.groups, self.float32 = band, form, groups, float32
        self.prior, self.carriers = band[0].prior, [form.carrier(obs) for obs in band]

    def hear(self, evidence: Sequence[Evidence]) -> list[Any]:
        """Give each subcarrier its evidence, and return the blocks."""
        own = [carrier.hear(e) for carrier, e in zip(self.carriers, evidence, strict=True)]
        return [joined([own[k] for k in g]) if len(g) > 1 else own[g[0]] for g in self.groups]

    def propagation(self, jitter: float, seed: int) -> Any:
        start = sense.prior_sites(self.prior, len(self.band[0].B), jitter, seed)
        return self.form.ep(self.prior, start, len(self.groups))

    def channels(self, v: np.ndarray) -> list[np.ndarray]:
        """Each subcarrier's G, for a known scene."""
        return [c.obs.H + c.scatter(v, np.zeros(len(v)))[0] for c in self.carriers]

    def detect(self, obs: Observation, G: np.ndarray, noise: np.ndarray, most: int) -> Detection:
        Yd = obs.Y[:, obs.Xp.shape[1] :]
        return detect(Yd, G, noise, obs.constellation, most, float32=self.float32)


def receivers(obs: Observation, float32: bool) -> Iterator[Receiver]:
    """One for each attempt, without end. With `float32`, compiled where that has the digits."""
    band, (M, T), (V, U) = list(obs.subcarriers), obs.Y.shape, obs.B.shape
    gain = max(np.vdot(c.A, c.A).real * np.vdot(c.B, c.B).real for c in band) / (M * U * V**2)
    power = gain * max(obs.prior.power * V, 1) * T / obs.N0 if float32 else np.inf
    limit = RESOLVED if isinstance(obs.prior, ComplexPrior) else DECIDED
    form, groups = FLOAT32 if power < limit else FLOAT64, [[k] for k in range(len(band))]
    yield (receiver := Receiver(band, form, groups, float32))
    form, groups = FLOAT32 if power < RESOLVED else FLOAT64, alike(band)
    if (form, groups) != (receiver.form, receiver.groups):
        receiver = Receiver(band, form, groups, float32)
    while True:
        yield receiver


def alike(band: Sequence[Observation]) -> list[list[int]]:
    """The subcarriers, with those in one group whose equations say much the same.

    Separate blocks would count such equations twice. With P (M·U, V) the paths and z a random
    scene, the overlap of two is the cosine between their Pᴴ·P·z: about M·U/V if they are unrelated.
    """
    if len(band) == 1:
        return [[0]]
    z = complex_normal(np.random.default_rng(0), len(band[0].B))
    echoes = np.array([(c.A.conj().T @ (c.A * z @ c.B) * c.B.conj()).sum(1) for c in band])
    echoes /= np.linalg.norm(echoes, axis=1, keepdims=True) + 1e-300
    groups, left = [], np.arange(len(band))
    while len(left):
        close = abs(echoes[left] @ echoes[left[0]].conj()) > ALIKE
        close[0] = True
        group = left[close][: max(MOST_JOINED // band[0].H.size, 1)]
        groups.append(group.tolist())
        left = np.setdiff1d(left, group)
    return groups


def joined(blocks: Sequence[Any]) -> Any:
    y, F = np.concatenate([b.y for b in blocks]), np.concatenate([b.F for b in blocks])
    return blocks[0].like(y, F, sum(b.count for b in blocks), sum(b.beyond for b in blocks))


def misfit(blocks: Sequence[Any], v: np.ndarray) -> float:
    """Above 0 when the scene v leaves more in the blocks' equations than noise would."""
    return sense.beyond_noise(sum(b.residual(v) for b in blocks), sum(b.count for b in blocks))


def stacked(data: Sequence[Detection]) -> np.ndarray:
    """The decisions, in the shape of `Estimate.X`."""
    return data[0].decisions if len(data) == 1 else np.array([d.decisions for d in data])
