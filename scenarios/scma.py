"""The baseline's own air interface: SCMA to one AP, with an intelligent reflecting surface (IRS).

There are R resources, N antennas, V voxels, and T slots of which P are pilots. A resource has L
*places*, each of which holds one user or is empty.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenarios.codebook import make_codebook
from scenarios.constellation import Constellation
from scenarios.frame import Frame
from scenarios.impairment import impaired
from scenarios.priors import VoxelPrior
from scenarios.randomness import complex_normal, stream

# The IRS has this many elements, or twice the antennas if that is more.
MIN_IRS_ELEMENTS = 64


@dataclass(frozen=True, kw_only=True, eq=False)
class ScmaObservation:
    """On resource r, Y[r] = (H[r] + paths[r] @ v) @ S[r] + noise, for the signals S[r] sent."""

    Y: np.ndarray  # (R, N, T)
    H: np.ndarray  # (R, N, L) direct paths, and those by way of the IRS alone
    paths: np.ndarray  # (R, N, L, V) by way of a voxel and then the IRS
    users: np.ndarray  # (R, L) the user in each place; −1 in an empty one
    codewords: np.ndarray  # (R, L, 4) what each place sends for each label
    pilots: np.ndarray  # (R, L, P)
    N0: float
    prior: VoxelPrior
    constellation: Constellation


class _Gains(NamedTuple):
    """The gains of all resources, with unit variance and before blockage."""

    H: np.ndarray  # (R, N, L) user to antenna
    A: np.ndarray  # (R, N, V) voxel to antenna, by way of the IRS
    B: np.ndarray  # (R, L, V) user to voxel


def place_users(codebook: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the `users` and `codewords` of a `ScmaObservation` for a codebook."""
    used = codebook.any(2)
    places = used.sum(1).max()
    users_first = np.argsort(~used, axis=1, kind="stable")[:, :places]
    users = np.where(np.take_along_axis(used, users_first, 1), users_first, -1)
    return users, np.take_along_axis(codebook, users_first[..., None], 1)


def combinations(codewords: np.ndarray) -> np.ndarray:
    """Return (R, L, 4^L): what the places send when their labels are an index's base-4 digits."""
    places = codewords.shape[1]
    digits = np.arange(4**places) // 4 ** np.arange(places)[:, None] % 4
    return np.take_along_axis(codewords, digits[None], 2)


def transmit(frame: Frame, by_element: bool = False) -> ScmaObservation:
    """Send the frame's pilots and data through its scene, with its noise level and blockage.

    In a slot a user spends the energy 1 on each of its `aps` resources, or with
    `baseline_energy=equal` on all of them together, as a user of the other solvers does.
    `by_element` draws the channels as revision 1 of the baseline needs: see `_draw_gains`.
    """
    scenario, exact, told = frame.scenario, frame.exact, frame.observation
    amplitude = scenario.aps**-0.5 if scenario.baseline_energy == "equal" else 1.0
    users, codewords = place_users(amplitude * make_codebook(scenario.users, scenario.aps))
    gains = _draw_gains(frame, users, by_element)
    direct, paths = _scaled_and_blocked(frame, users, gains)

    pilots = amplitude * exact.Xp[users] * (users >= 0)[..., None]
    labels = exact.constellation.labels(frame.X)
    data = np.take_along_axis(codewords, labels[users], 2)
    Y = _received(frame, users, direct + paths @ frame.v, np.concatenate([pilots, data], 2))

    if scenario.channel_error:
        deviation = np.sqrt(scenario.channel_error)
        with_errors = {
            name: true + deviation * _gaussian(frame, f"error {name}", *true.shape)
            for name, true in gains._asdict().items()
        }
        direct, paths = _scaled_and_blocked(frame, users, _Gains(**with_errors))
    return ScmaObservation(
        Y=Y,
        H=direct,
        paths=paths,
        users=users,
        codewords=codewords,
        pilots=pilots,
        N0=told.N0,
        prior=told.prior,
        constellation=told.constellation,
    )


def true_channel(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """Return the channel (R, N, L) that `transmit` uses, and which places (R, L) hold a user."""
    users, _ = place_users(make_codebook(frame.scenario.users, frame.scenario.aps))
    direct, paths = _scaled_and_blocked(frame, users, _draw_gains(frame, users, by_element=False))
    return direct + paths @ frame.v, users >= 0


def _gaussian(frame: Frame, name: str, *shape: int) -> np.ndarray:
    return complex_normal(stream(frame.seed, frame.trial, f"scma {name}"), *shape)


def _draw_gains(frame: Frame, users: np.ndarray, by_element: bool) -> _Gains:
    """Draw the gains of the direct paths, and of those by way of the IRS.

    The gains from a voxel to the antennas are `reflect` times independent gains to the IRS's
    elements, so they are Gaussian with the covariance reflect·reflectᴴ. They are drawn as such,
    which is faster, unless `by_element` asks for each element's.
    """
    R, L = users.shape
    N, V = frame.scenario.antennas, frame.scenario.voxels
    elements = max(MIN_IRS_ELEMENTS, 2 * N)
    phases = stream(frame.seed, frame.trial, "scma phases").choice([-1, 1], elements)
    reflect = _gaussian(frame, "IRS to AP", R, N, elements) * phases / np.sqrt(elements)

    by_irs = reflect @ _gaussian(frame, "to IRS", R, elements, L)
    root = reflect
    if not by_element:
        root = np.linalg.cholesky(reflect @ reflect.conj().swapaxes(1, 2))
    return _Gains(
        H=(_gaussian(frame, "direct", R, N, L) + by_irs) / np.sqrt(2),
        A=root @ _gaussian(frame, "voxel to IRS", R, root.shape[2], V),
        B=_gaussian(frame, "to voxel", R, L, V),
    )


def _scaled_and_blocked(
    frame: Frame, users: np.ndarray, gains: _Gains
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `H` and `paths` of a `ScmaObservation`, with the frame's variances and blockage.

    A user's j-th resource stands in for the j-th AP, and is blocked where that AP is.
    """
    scenario = frame.scenario
    used = make_codebook(scenario.users, scenario.aps).any(2)
    ap = np.take_along_axis(used.cumsum(0) - 1, np.maximum(users, 0), 1)
    assert frame.exact.visible is not None
    visible = frame.exact.visible[ap * scenario.antennas, users] & (users >= 0)[..., None]
    B = gains.B * visible * np.sqrt(scenario.variance_a * scenario.variance_b)
    return gains.H * np.sqrt(scenario.variance_h), gains.A[:, :, None] * B[:, None]


def _received(frame: Frame, users: np.ndarray, G: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """Return Y (R, N, T) for the channel (R, N, L) and the signals (R, L, T) of the places."""
    R, N, _ = G.shape
    U, T = frame.scenario.users, frame.scenario.slots
    noise = np.sqrt(frame.exact.N0) * _gaussian(frame, "noise", T, R, N).transpose(1, 2, 0)
    if frame._impair is None:
        return G @ sent + noise

    # The impairment sees resources as subcarriers, with a column for each user, and gets the same
    # random numbers as for other solvers. So a user has, say, the same frequency offset in both.
    resource, place = np.nonzero(users >= 0)
    user = users[resource, place]
    G_by_user = np.zeros((R, N, U), complex)
    G_by_user[resource, :, user] = G[resource, :, place]
    sent_by_user = np.zeros((R, U, T), complex)
    sent_by_user[resource, user] = sent[resource, place]
    rng = stream(frame.seed, frame.trial, "impairment")
    return impaired(G_by_user, sent_by_user, noise, frame._impair, rng)
