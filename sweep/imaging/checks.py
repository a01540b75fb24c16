"""Whether the geometry explains the channel. Any channel at all gives some picture."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry
from scenarios.room.paths import LIGHT_SPEED
from solvers.sbl.direct import MATCHED, Direct, stated_paths
from solvers.sbl.surfaces import Surfaces, find_surfaces
from sweep.files.measured import LAYOUT, reordering

FAINTEST = 1e-4  # of the channel's power: echoes below this pass for errors in the direct paths
MOST_UNEXPLAINED = 0.2  # share of the echoes' power
LEAST_AGREEMENT, GOOD_AGREEMENT = 0.45, 0.6
HALF_ITERATIONS = 7
FARTHEST = 0.3  # metres by which a user's direct paths may start away from it
FALSE_ALARM = 1e-3  # chance that noise alone is taken for echoes
CONJUGATED = (
    "G has the opposite sign convention: here a path's phase is exp(−j2π·f·delay). "
    "Save its complex conjugate."
)
CAUSES = (
    "Check the order of the users, the antennas and the subcarriers, the positions and their "
    "axes, that a path's phase is exp(−j2π·f·delay), and that delays count from transmission."
)


class Doubt(NamedTuple):
    text: str
    fatal: bool = True


def _links(geometry: Geometry, G: np.ndarray) -> list[np.ndarray]:
    """[AP][user, subcarrier, antenna]."""
    return [G[:, geometry.ap == ap].transpose(2, 0, 1) for ap in range(geometry.ap.max() + 1)]


def _powers(geometry: Geometry, G: np.ndarray) -> np.ndarray:
    """[AP, user], and never 0."""
    return np.array([(abs(g) ** 2).sum((1, 2)) for g in _links(geometry, G)]) + 1e-100


def _match(geometry: Geometry, G: np.ndarray, shifted: bool = False) -> np.ndarray:
    """[AP, user]: the share of the power in the direct path; or in it at its best other delay."""
    H, per_metre = stated_paths(geometry), geometry.frequencies / LIGHT_SPEED
    products = np.array([x.sum(2) for x in _links(geometry, H.conj() * G)])
    shifts = np.zeros(1)
    if shifted and np.ptp(per_metre):
        most = min(4 * len(per_metre), 2**22 // len(per_metre))
        shifts = np.arange(-most, most + 1) / (8 * np.ptp(per_metre))
    best = abs(products @ np.exp(2j * np.pi * np.outer(per_metre, shifts))).max(2)
    return np.asarray(best**2 / _powers(geometry, H) / _powers(geometry, G))


def _repairs(G: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
    yield G.conj(), CONJUGATED
    for order in list(permutations(range(3)))[1:]:
        if G.transpose(order).shape == G.shape:
            yield G.transpose(order), f"G's axes are not {LAYOUT}. {reordering(order)}"
    yield G[::-1], "G's subcarriers run the other way from frequencies. Reverse one of the two."
    yield np.fft.fftshift(G, 0), "G's subcarriers are in FFT order. Apply fftshift along them."


def check_direct_paths(geometry: Geometry, G: np.ndarray, direct: Direct) -> Doubt | None:
    """The geometry predicts them exactly. They may also be blocked, or have been subtracted."""
    match = _match(geometry, G)
    repaired, repair = max((_match(geometry, x).mean(), text) for x, text in _repairs(G))
    shifted = _match(geometry, G, shifted=True).mean()
    if repaired > max(MATCHED, 1.25 * match.mean(), 0.9 * shifted):
        return Doubt(repair)
    if shifted > max(MATCHED, 1.25 * match.mean()):
        return Doubt(
            "The direct paths do not arrive when the positions say. Delays must count from "
            "transmission: remove clock and cable offsets (in Sionna, normalize_delays=False), "
            "and check the positions and the frequencies."
        )
    moved, band = np.median(direct.moved, axis=0), np.ptp(geometry.frequencies)
    if moved.max() > FARTHEST and moved.max() * band > 0.1 * LIGHT_SPEED:  # it can be resolved
        return Doubt(
            f"The direct paths of user {moved.argmax() + 1} (counted from 1) start about "
            f"{moved.max():.1f} m from its position. Check the positions, and its clock."
        )
    if (there := match > MATCHED).mean() < 1 / 3:
        return None
    gain = _powers(geometry, G) / _powers(geometry, stated_paths(geometry))
    # A link that is blocked is weak, and one that is misplaced is not.
    wrong = (gain > 0.4 * np.median(gain[there])) & (match < 0.5 * np.median(match[there]))
    for kind, shares in (("user", wrong.mean(0)), ("AP", wrong.mean(1))):
        if shares.max() >= 0.5 and wrong.sum() > 1:
            return Doubt(
                f"The strongest paths of {kind} {shares.argmax() + 1} (counted from 1) are not the "
                f"direct ones that the positions give. {CAUSES}"
            )
    return None


def noise_level(geometry: Geometry, G: np.ndarray) -> float:
    """From each link's smallest singular values, which few paths leave to the noise.

    It needs no geometry, and errs upwards.
    """
    rng, levels = np.random.default_rng(0), []
    for links in _links(geometry, G):
        noise = rng.normal(size=(2, 16, *links.shape[1:])) / np.sqrt(2)
        own, unit = (np.linalg.svd(x, compute_uv=False) for x in (links, noise[0] + 1j * noise[1]))
        lowest = slice(len(own[0]) // 2, None)
        levels.append(np.mean(own[:, lowest] ** 2) / np.mean(unit[:, lowest] ** 2))
    return float(np.mean(levels))


def check_empty(geometry: Geometry, G: np.ndarray) -> Doubt:
    """For a channel in which no echo was found."""
    if _match(geometry, G).mean() > MATCHED:
        return Doubt("No echo stands out beside the direct paths, so the image is empty.", False)
    return Doubt(f"The geometry explains nothing in G, which looks like noise. {CAUSES}")


def find_echoes(geometry: Geometry, G: np.ndarray, direct: Direct) -> Surfaces | None:
    """None if beside the direct paths there are only their errors, or noise."""
    if np.linalg.norm(direct.echoes) ** 2 <= FAINTEST * np.linalg.norm(G) ** 2:
        return None
    surfaces = find_surfaces(geometry, direct)
    return surfaces if surfaces.chance < FALSE_ALARM else None


def agreement(geometry: Geometry, direct: Direct) -> float | None:
    """The correlation of two images, each from half of the APs; with one AP, of the users."""
    if direct.moved.size == 1:
        return None
    images, users = [], np.arange(len(geometry.user_positions))
    for half in (0, 1):
        by_ap = geometry.ap.max() > 0
        own, theirs = (geometry.ap % 2 == half) | ~by_ap, (users % 2 == half) | by_ap
        part = replace(
            geometry, antenna_positions=geometry.antenna_positions[own], ap=geometry.ap[own] // 2,
            user_positions=geometry.user_positions[theirs],
        )  # fmt: skip
        H, echoes = (x[:, own][..., theirs] for x in direct[:2])
        if not echoes.any():
            return 0.0
        found = find_surfaces(part, direct._replace(H=H, echoes=echoes), HALF_ITERATIONS)
        images.append(found.strength.ravel())
    return float(np.corrcoef(np.array(images))[0, 1]) if np.ptp(images, axis=1).all() else None


def check_image(
    geometry: Geometry, direct: Direct, surfaces: Surfaces, agreed: float | None
) -> Iterator[Doubt]:
    if agreed is not None and agreed < GOOD_AGREEMENT:  # there may be no direct path to show this
        other = agreement(geometry, direct._replace(echoes=direct.echoes.conj()))
        if other and other > max(GOOD_AGREEMENT, agreed + 0.15):
            yield Doubt(CONJUGATED)
    echoes, noise = np.mean(abs(direct.echoes) ** 2), noise_level(geometry, direct.echoes)
    if surfaces.noise > max(1.5 * noise, noise + MOST_UNEXPLAINED * (echoes - noise)):
        yield Doubt(
            "The geometry does not explain the channel: no scatterers in the room give these "
            f"echoes. {CAUSES} If objects outside the room echo, make it larger."
        )
    halves = f"Images from two halves of the {'APs' if geometry.ap.max() else 'users'}"
    if agreed is None:
        yield Doubt("There is no second view with which to check the image.", False)
    elif agreed < LEAST_AGREEMENT:
        yield Doubt(
            f"{halves} disagree (correlation {agreed:.2f}). Either the echoes are too weak or too "
            f"coarsely resolved, or the geometry does not explain the channel. {CAUSES}"
        )
    elif agreed < GOOD_AGREEMENT:
        yield Doubt(f"{halves} agree only roughly ({agreed:.2f}): trust no detail.", False)
    power = surfaces.strength**2
    inside = power[tuple(slice(1, -1) if side > 4 else slice(None) for side in power.shape)]
    if inside.sum() < 0.4 * power.sum():
        yield Doubt(
            "Most echoes come from the room's boundary. Smooth walls outshine what stands between "
            "them, so the image shows their glints and may miss the furniture.",
            False,
        )
