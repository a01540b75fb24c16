"""The best possible decisions on the voxels, for a receiver that is told nearly everything.

The K occupied voxels are placed uniformly at random. Split the grid at random into K groups that
each hold one of them. To decide on a voxel, a receiver is told the split, the data, and which
voxel is occupied in every other group. It then has a choice among the voxels of one group, whose
posterior π is exact. Deciding by π > 1/2 is optimal, and errs with the probability min(π, 1 − π).
A solver knows less, so its VOER cannot be lower on average.

The usual argument reveals all other voxels. That gives no bound here: a solver knows K, and so
would know the last voxel too.
"""

import numpy as np

from scenarios.frame import Frame
from scenarios.observation import Observation
from scenarios.randomness import stream
from solvers.estimate import Estimate
from solvers.settings import Settings


def bound(frame: Frame, settings: Settings) -> Estimate:
    """Each voxel's probability of being occupied, given the truth outside its own group."""
    V = len(frame.v)
    if not frame.v.any():
        return Estimate(v=np.zeros(V), occupied=np.zeros(V))
    rival = split_into_groups(frame.v != 0, stream(frame.seed, frame.trial, "bound"))

    band = frame.exact.subcarriers
    data = frame.X.reshape(len(band), *frame.X.shape[-2:])
    log_ratio = np.zeros(V)
    for carrier, G, Xd in zip(band, frame.G, data, strict=True):
        log_ratio += _log_likelihood_ratios(carrier, G, np.hstack([carrier.Xp, Xd]), rival)

    # A softmax within each group. A group goes by the index of its occupied voxel.
    largest = np.zeros(V)
    np.maximum.at(largest, rival, log_ratio)
    weight = np.exp(log_ratio - largest[rival])
    posterior = weight / np.bincount(rival, weight, minlength=V)[rival]
    return Estimate(v=posterior, occupied=posterior)


def split_into_groups(occupied: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(V,): for each voxel, the index of the occupied voxel in its group.

    The groups are as equal in size as they can be. Which are the larger is random too, so that
    the split says nothing about the place of the occupied voxel within a group.
    """
    heads = rng.permutation(np.flatnonzero(occupied))
    empty = rng.permutation(np.flatnonzero(~occupied))
    rival = np.arange(len(occupied))
    rival[empty] = heads[np.arange(len(empty)) % len(heads)]
    return rival


def _log_likelihood_ratios(
    obs: Observation, G: np.ndarray, X: np.ndarray, rival: np.ndarray
) -> np.ndarray:
    """(V,): of the scene in which voxel k is occupied instead of rival[k], over the true scene.

    That move changes the channel G by D = paths[k] − paths[rival[k]]. With the noise W = Y − G·X,
    the ratio is (|W|² − |W − D·X|²)/N0 = (2·Re⟨D, W·Xᴴ⟩ − ⟨D, D·X·Xᴴ⟩)/N0.
    """
    D = obs.paths - obs.paths[:, :, rival]  # (M, U, V)
    noise_match = (obs.Y - G @ X) @ X.conj().T  # (M, U)
    gram = X @ X.conj().T  # (U, U)
    ratios: np.ndarray = (D.conj() * (2 * noise_match[..., None] - gram.T @ D)).real.sum((0, 1))
    return ratios / obs.N0
