"""A frame's subcarriers, in the implementation that has enough digits for each attempt."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from scenarios.observation import Observation
from scenarios.priors import ComplexPrior, Posterior
from scenarios.randomness import complex_normal
from solvers.turbo import compiled, sense
from solvers.turbo.detect import Detection, detect
from solvers.turbo.evidence import Evidence

# The power of a scene in an equation, over that of the noise, up to which float32 serves.
MAX_FLOAT32_SNR = 3e4  # as well as float64 does; in the default frame, snr_db=31
MAX_FLOAT32_SNR_FOR_DECISIONS = 1e11  # for a first attempt at a discrete scene
MIN_OVERLAP_TO_JOIN = 0.4  # of two subcarriers' equations, from which a restart joins them
MAX_JOINED_EQUATIONS = 1024  # complex ones, in a block
TINY = 1e-300  # keeps a division by a norm of zero finite


class AttemptPlan(NamedTuple):
    """How one attempt at a frame runs EP."""

    damping: float
    steps: int  # EP iterations a round, at most
    keeps_data: bool  # start from the best attempt's detected data, rather than from none
    jitter: float  # spread of the log of each voxel's starting variance


# The first is quick, and serves most frames. The others differ from it and from each other. Tuned.
ATTEMPTS = (
    AttemptPlan(damping=0.2, steps=10, keeps_data=False, jitter=0.0),
    AttemptPlan(damping=0.7, steps=40, keeps_data=True, jitter=0.0),
    AttemptPlan(damping=0.6, steps=30, keeps_data=False, jitter=0.0),
    AttemptPlan(damping=0.5, steps=30, keeps_data=True, jitter=1.0),
    AttemptPlan(damping=0.4, steps=20, keeps_data=False, jitter=1.0),
    AttemptPlan(damping=0.8, steps=60, keeps_data=True, jitter=1.0),
)
SINGLE_ROUND_STEPS = 4  # an attempt that has only one round takes this many times its steps


class Implementation(NamedTuple):
    """The classes that do the algebra."""

    carrier: Any
    ep: Any


FLOAT64 = Implementation(carrier=sense.Carrier, ep=sense.EP)
FLOAT32 = Implementation(carrier=compiled.PackedCarrier, ep=compiled.PackedEP)


class Receiver:
    """The subcarriers `band`, of which each of `groups` becomes one block of EP.

    `float32` is for `detect`, which judges its digits itself.
    """

    def __init__(
        self, band: list[Observation], form: Implementation, groups: list[list[int]], float32: bool
    ) -> None:
        self.band = band
        self.form = form
        self.groups = groups
        self.float32 = float32
        self.prior = band[0].prior
        self.code = band[0].code
        self.carriers = [form.carrier(obs) for obs in band]

    def equations(self, evidence: Sequence[Evidence]) -> list[Any]:
        """Give each subcarrier its evidence, and return the blocks of equations."""
        pairs = zip(self.carriers, evidence, strict=True)
        blocks = [carrier.equations(own) for carrier, own in pairs]
        return [join_blocks([blocks[k] for k in group]) for group in self.groups]

    def start_ep(self, jitter: float, seed: int) -> Any:
        """An `EP` whose sites begin at the prior."""
        start = sense.prior_sites(self.prior, len(self.band[0].B), jitter, seed)
        return self.form.ep(self.prior, start, len(self.groups))

    def channels(self, v: np.ndarray) -> list[np.ndarray]:
        """Each subcarrier's G, for a known scene."""
        certain = np.zeros(len(v))
        return [carrier.obs.H + carrier.scatter(v, certain)[0] for carrier in self.carriers]

    def detect(
        self, obs: Observation, G: np.ndarray, noise: np.ndarray, most: int, llr: bool = False
    ) -> Detection:
        """`detect`, on the data slots of the subcarrier `obs`."""
        Yd = obs.Y[:, obs.Xp.shape[1] :]
        return detect(Yd, G, noise, obs.constellation, most, float32=self.float32, llr=llr)


def receivers(obs: Observation, float32: bool) -> Iterator[Receiver]:
    """One for each attempt, without end. With `float32`, compiled where that has the digits.

    The first keeps the subcarriers apart, and the others join those that are alike.
    """
    band = list(obs.subcarriers)
    snr = _equation_snr(band) if float32 else np.inf
    discrete = not isinstance(obs.prior, ComplexPrior)
    limit = MAX_FLOAT32_SNR_FOR_DECISIONS if discrete else MAX_FLOAT32_SNR
    apart = [[k] for k in range(len(band))]
    receiver = Receiver(band, FLOAT32 if snr < limit else FLOAT64, apart, float32)
    yield receiver

    form = FLOAT32 if snr < MAX_FLOAT32_SNR else FLOAT64
    groups = group_alike(band)
    if form != receiver.form or groups != receiver.groups:
        receiver = Receiver(band, form, groups, float32)
    while True:
        yield receiver


def _equation_snr(band: Sequence[Observation]) -> float:
    """About the power of a scene in one equation over that of the noise, at the most."""
    obs = band[0]
    M, T = obs.Y.shape
    V, U = obs.B.shape
    energy = max(np.vdot(one.A, one.A).real * np.vdot(one.B, one.B).real for one in band)
    path_power = energy / (M * U * V**2)
    return float(path_power * max(obs.prior.power * V, 1) * T / obs.N0)


def group_alike(band: Sequence[Observation]) -> list[list[int]]:
    """The subcarriers' indices, with those in one group whose equations say much the same.

    Separate blocks would count such equations twice. With P (M·U, V) the paths and z a random
    scene, the overlap of two is the cosine between their Pᴴ·P·z: about M·U/V if they are unrelated.
    """
    if len(band) == 1:
        return [[0]]
    z = complex_normal(np.random.default_rng(0), len(band[0].B))
    images = np.array([(c.A.conj().T @ (c.A * z @ c.B) * c.B.conj()).sum(1) for c in band])
    images /= np.linalg.norm(images, axis=1, keepdims=True) + TINY
    largest_group = max(MAX_JOINED_EQUATIONS // band[0].H.size, 1)
    groups = []
    left = np.arange(len(band))
    while len(left):
        close = abs(images[left] @ images[left[0]].conj()) > MIN_OVERLAP_TO_JOIN
        close[0] = True
        group = left[close][:largest_group]
        groups.append(group.tolist())
        left = np.setdiff1d(left, group)
    return groups


def join_blocks(blocks: Sequence[Any]) -> Any:
    """One block with the equations of all."""
    if len(blocks) == 1:
        return blocks[0]
    return blocks[0].like(
        y=np.concatenate([block.y for block in blocks]),
        F=np.concatenate([block.F for block in blocks]),
        count=sum(block.count for block in blocks),
        dropped=sum(block.dropped for block in blocks),
    )


def misfit(blocks: Sequence[Any], v: np.ndarray) -> float:
    """Above 0 when the scene v leaves more in the blocks' equations than noise would."""
    residual = sum(block.residual(v) for block in blocks)
    return sense.beyond_noise(residual, sum(block.count for block in blocks))


def sense_once(attempts: Iterator[Receiver], evidence: Sequence[Evidence]) -> Posterior:
    """The scene, from evidence that does not change: the first that fits, or else the best."""
    best, least_misfit = None, np.inf
    for number, (plan, receiver) in enumerate(zip(ATTEMPTS, attempts, strict=False)):
        blocks = receiver.equations(evidence)
        ep = receiver.start_ep(plan.jitter, seed=number)
        posterior: Posterior = ep.solve(blocks, SINGLE_ROUND_STEPS * plan.steps, plan.damping)
        excess = misfit(blocks, receiver.prior.decide(posterior.mean, posterior.occupied))
        if best is None or excess < least_misfit:
            best, least_misfit = posterior, excess
        if excess <= 0:
            break
    assert best is not None
    return best


def as_returned(each: Sequence[Any]) -> np.ndarray:
    """The subcarriers' arrays as `Estimate` has them: stacked, unless there is only one."""
    return each[0] if len(each) == 1 else np.array(each)
