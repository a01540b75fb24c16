"""The baseline's own air interface: SCMA to one AP, with an intelligent reflecting surface."""

from dataclasses import dataclass

import numpy as np

from scenarios.codebook import make_codebook
from scenarios.constellation import Constellation
from scenarios.frame import Frame
from scenarios.priors import VoxelPrior
from scenarios.randomness import complex_normal, stream

IRS_ELEMENTS = 64  # or twice the antennas, if that is more


@dataclass(frozen=True, kw_only=True, eq=False)
class ScmaObservation:
    """On resource r, Y[r] = (H[r] + paths[r] @ v) @ S[r] + noise, for the signals S[r] sent on it.

    Sizes: R resources, N antennas, L places for users on a resource; the rest as in `Observation`.
    """

    Y: np.ndarray  # (R, N, T)
    H: np.ndarray  # (R, N, L) direct paths, and those by way of the IRS alone
    paths: np.ndarray  # (R, N, L, V) by way of a voxel and then the IRS
    users: np.ndarray  # (R, L) the user in each place; −1 in an empty one
    codewords: np.ndarray  # (R, L, 4) what each place sends for each label
    pilots: np.ndarray  # (R, L, P)
    N0: float
    prior: VoxelPrior
    constellation: Constellation


def place_users(codebook: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `users` and `codewords` of a `ScmaObservation`."""
    used = codebook.any(2)
    places = np.argsort(~used, axis=1, kind="stable")[:, : used.sum(1).max()]
    users = np.where(np.take_along_axis(used, places, 1), places, -1)
    return users, np.take_along_axis(codebook, places[..., None], 1)


def combinations(codewords: np.ndarray) -> np.ndarray:
    """(R, L, 4^L): what the places send when their labels are an index's base-4 digits."""
    L = codewords.shape[1]
    digits = np.arange(4**L) >> 2 * np.arange(L)[:, None] & 3
    return np.take_along_axis(codewords, digits[None], 2)


def transmit(frame: Frame, by_element: bool = False) -> ScmaObservation:
    """Send the frame's pilots and data through its scene, with its noise level and blockage.

    In a slot a user spends the energy 1 on each of its `aps` resources, or with
    `baseline_energy=equal` on all of them together, as a user of the other solvers does.

    The gains from a voxel to the antennas are `reflect` times independent gains to the IRS's
    elements, so they are Gaussian with the covariance reflect·reflectᴴ. They are drawn as such;
    `by_element` draws each element's, as revision 1 of the baseline needs.
    """
    scenario, exact, known = frame.scenario, frame.exact, frame.observation
    amplitude = scenario.aps**-0.5 if scenario.baseline_energy == "equal" else 1.0
    codebook = amplitude * make_codebook(scenario.users, scenario.aps)
    users, codewords = place_users(codebook)
    (R, L), N, V = users.shape, scenario.antennas, scenario.voxels
    elements = max(IRS_ELEMENTS, 2 * N)

    def gaussian(name: str, *shape: int) -> np.ndarray:
        return complex_normal(stream(frame.seed, frame.trial, f"scma {name}"), *shape)

    phases = stream(frame.seed, frame.trial, "scma phases").choice([-1, 1], elements)
    reflect = gaussian("IRS to AP", R, N, elements) * phases / np.sqrt(elements)
    H = (gaussian("direct", R, N, L) + reflect @ gaussian("to IRS", R, elements, L)) / np.sqrt(2)
    root = reflect if by_element else np.linalg.cholesky(reflect @ reflect.conj().swapaxes(1, 2))
    A, B = root @ gaussian("voxel to IRS", R, root.shape[2], V), gaussian("to voxel", R, L, V)

    # A user's j-th resource stands in for the j-th AP, and is blocked where that AP is.
    assert exact.visible is not None
    ap = np.take_along_axis(codebook.any(2).cumsum(0) - 1, np.maximum(users, 0), 1)
    visible = exact.visible[ap * N, users] & (users >= 0)[..., None]

    def scaled(H: np.ndarray, A: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        B = B * visible * np.sqrt(scenario.variance_a * scenario.variance_b)
        return H * np.sqrt(scenario.variance_h), A[:, :, None] * B[:, None]

    direct, paths = scaled(H, A, B)
    pilots = amplitude * exact.Xp[users] * (users >= 0)[..., None]
    data = np.take_along_axis(codewords, exact.constellation.labels(frame.X)[users], 2)
    noise = gaussian("noise", scenario.slots, R, N).transpose(1, 2, 0)
    Y = (direct + paths @ frame.v) @ np.concatenate([pilots, data], 2) + np.sqrt(exact.N0) * noise
    if error := np.sqrt(scenario.channel_error):
        named = zip("HAB", (H, A, B), strict=True)
        direct, paths = scaled(*(x + error * gaussian(f"error {n}", *x.shape) for n, x in named))
    return ScmaObservation(
        Y=Y,
        H=direct,
        paths=paths,
        users=users,
        codewords=codewords,
        pilots=pilots,
        N0=known.N0,
        prior=known.prior,
        constellation=known.constellation,
    )
