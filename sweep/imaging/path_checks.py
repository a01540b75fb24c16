"""Whether the strong paths arrive as the positions say, whatever the radios' clocks are."""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry
from solvers.focus.autofocus import Focus, as_stated, autofocus
from solvers.focus.clocks import find_clocks
from solvers.focus.links import LinkArrays, power
from solvers.focus.specular import rays_of
from sweep.files.room_file import LAYOUT, reordering
from sweep.imaging.doubts import ARRAY_CAUSES, CAUSES, CONJUGATED, Doubt

MATCHED = 0.3  # share of a link's power in its direct path, above which that path is there
WELL_EXPLAINED = 0.987  # share of a typical link's signal in the strong paths of a box-shaped room
FARTHEST_USER, FARTHEST_WALL = 1.0, 0.25  # metres from the stated places
IN_TIME = 0.5  # metres: links whose clocks are within this count as synchronised
REVERSED = "G's subcarriers run the other way from frequencies. Reverse one of the two."


class _Direct(NamedTuple):
    """[AP, user], for the stated places."""

    share: np.ndarray  # of the link's power in its direct path, at the clock that suits it
    beam: np.ndarray  # likewise, if each subcarrier may have any phase; beyond what chance gives
    gain: np.ndarray  # the link's power over that of free space, at any scale


def _direct(geometry: Geometry, G: np.ndarray, measured: np.ndarray) -> _Direct:
    links, placing = LinkArrays.of_whole_band(geometry, measured), as_stated(geometry).placing
    y = links.split(G)
    rays = rays_of(links, placing._replace(clocks=find_clocks(links, y, placing)[0]), 0)
    whole, antennas = power(y), np.maximum(links.antennas.sum(2), 1)
    beams = power(y @ rays.columns.steering.conj()) / antennas
    parts = (
        abs(rays.columns.match(y)[..., 0]) ** 2 / np.maximum(links.entries, 1),
        beams - whole / antennas,
        whole,
        links.entries / rays.lengths[..., 0] ** 2,
    )
    sums = np.zeros((*placing.clocks.shape, len(parts)))
    np.add.at(sums, links.ap, np.stack(parts, -1))
    direct, beam, total, free = np.moveaxis(sums + np.array([0, 0, 1e-100, 1e-50]), -1, 0)
    return _Direct(direct / total, beam / total, total / free)


def heard(geometry: Geometry, measured: np.ndarray) -> np.ndarray:
    """[AP, user]: the links of which anything was measured."""
    links = np.zeros((len(geometry.ap_positions), measured.shape[2]), bool)
    np.logical_or.at(links, geometry.ap, measured.any(0))
    return links


def _repairs(G: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
    yield G.conj(), CONJUGATED
    for order in list(permutations(range(3)))[1:]:
        if G.transpose(order).shape == G.shape and G.shape.count(1) < 2:
            yield G.transpose(order), f"G's axes are not {LAYOUT}. {reordering(order)}"
    if len(G) > 2:
        yield G[::-1], REVERSED
        yield np.fft.fftshift(G, 0), "G's subcarriers are in FFT order. Apply fftshift along them."


def _misfit(focus: Focus, used: np.ndarray) -> float:
    """What the strong paths leave, doubled for each freedom of the clocks that they needed."""
    if not focus.refitted:
        return np.inf
    late = np.median(abs(focus.placing.clocks[used])) > IN_TIME
    freedoms = int(late) if focus.shared_clocks else 2
    return float((1.005 - focus.explained[used].mean()) * 2**freedoms)


def _repair(
    geometry: Geometry,
    G: np.ndarray,
    measured: np.ndarray,
    focus: Focus,
    noise: float,
    share: float,
) -> str | None:
    """A change of G after which the autofocus fits clearly better. `share` is the direct paths'."""
    used, marked = heard(geometry, measured), np.where(measured, G, np.nan)
    best, repair = _misfit(focus, used) / 1.6, None
    for changed, text in _repairs(marked):
        known, changed = ~np.isnan(changed), np.nan_to_num(changed)
        if _direct(geometry, changed, known).share[used].mean() < max(0.8 * share, MATCHED / 2):
            continue
        other = autofocus(geometry, changed, known, noise)
        # With a clock for each link, only mirror paths show which way time runs.
        if text == REVERSED and not other.shared_clocks and not other.placing.closed:
            continue
        if (misfit := _misfit(other, used)) < best:
            best, repair = misfit, text
    return repair


def is_boxlike(focus: Focus) -> bool:
    """Whether the mirror paths of six walls account for all strong paths."""
    return bool(np.median(focus.explained[focus.explained > 0]) > WELL_EXPLAINED)


def found_walls(geometry: Geometry, focus: Focus) -> tuple[np.ndarray, np.ndarray]:
    """Their planes, and which are there. A lone one that strayed has fitted some object's echo."""
    placing, stated = focus.placing, as_stated(geometry).placing.walls
    there = placing.reflecting & (placing.closed | (abs(placing.walls - stated) <= FARTHEST_WALL))
    return np.where(there, placing.walls, stated), there


def check_paths(
    geometry: Geometry, G: np.ndarray, measured: np.ndarray, focus: Focus, noise: float
) -> Iterator[Doubt]:
    """Direct paths may also be blocked, or have been subtracted."""
    direct, used, placing = _direct(geometry, G, measured), heard(geometry, measured), focus.placing
    settled = placing.closed and focus.shared_clocks and is_boxlike(focus)
    share = float(direct.share[used].mean())
    if not settled and (repair := _repair(geometry, G, measured, focus, noise, share)):
        yield Doubt(repair)
        return
    if np.median(direct.beam[used]) > max(MATCHED, 2 * np.median(direct.share[used])):
        yield Doubt(
            "The direct paths come from the right directions, but at no one delay, so the clocks "
            "cannot be refitted. All subcarriers of a link must be measured with one clock and "
            "phase. Check also their frequencies, their order, and the order of the users."
        )
        return
    shares, least = (focus.explained, 0.8) if focus.refitted else (direct.share, 0.5)
    if np.median(np.bincount(geometry.ap)) > 1:  # one antenna cannot tell a path from its echoes
        yield from _check_nodes(shares, least, direct.gain)
    if focus.refitted and (astray := (direct.beam > MATCHED) & (shares < direct.beam / 2)).any():
        ap, user = np.argwhere(astray)[0] + 1
        yield Doubt(
            f"The direct path from user {user} to AP {ap} (counted from 1) comes from the right "
            "direction, but not when the clocks of the other links say. Remove that link's own "
            "delay, or set its entries to NaN. Check also the positions and the users' order. "
            f"{ARRAY_CAUSES}"
        )
    moved = np.linalg.norm(placing.users - geometry.user_positions, axis=1)
    if moved.max() > FARTHEST_USER:
        yield Doubt(
            f"The paths of user {moved.argmax() + 1} (counted from 1) start about "
            f"{moved.max():.1f} m from its position. Check the positions, and the users' order. "
            f"{ARRAY_CAUSES}"
        )
    shifts = (placing.walls - as_stated(geometry).placing.walls) * [[-1], [1]] * placing.closed
    for end, axis in np.argwhere(abs(shifts) > FARTHEST_WALL):
        way = "outside" if shifts[end, axis] > 0 else "inside"
        yield Doubt(
            f"The wall at the {('low', 'high')[end]} end of {'xyz'[axis]} stands "
            f"{abs(shifts[end, axis]):.1f} m {way} the stated room. The image allows for that, "
            "but it shows only the stated room.",
            False,
        )


def _check_nodes(explained: np.ndarray, least: float, gain: np.ndarray) -> Iterator[Doubt]:
    """A link must have `least` times the typical share `explained`."""
    if (there := explained > MATCHED).mean() < 1 / 3:
        return
    # A link that is blocked is weak, and one that is misplaced is not.
    wrong = (gain > 0.4 * np.median(gain[there])) & (
        explained < least * np.median(explained[there])
    )
    shares = {"user": wrong.mean(0), "AP": wrong.mean(1)}
    # With one AP, each wrong link is all of a user's, and with one user all of an AP's.
    kind = max(shares, key=lambda kind: shares[kind].max())
    if shares[kind].max() >= 0.5 and wrong.sum() > 1:
        yield Doubt(
            f"The strongest paths of {kind} {shares[kind].argmax() + 1} (counted from 1) are not "
            f"those that the positions give. {CAUSES}"
        )
