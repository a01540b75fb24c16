"""Whether the strong paths arrive as the positions say, whatever the radios' clocks are."""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from scenarios.room.geometry import Geometry
from solvers.focus.autofocus import Calibration, as_stated, autofocus, sum_by_ap
from solvers.focus.clocks import find_clocks
from solvers.focus.links import LinkArrays, energy
from solvers.focus.specular import rays_of
from sweep.files.room_file import LAYOUT, reordering
from sweep.imaging.findings import ARRAY_CAUSES, CAUSES, CONJUGATED, Finding

MIN_DIRECT_SHARE = 0.3  # of a link's power in its direct path, above which that path is there
MIN_EXPLAINED_IN_BOX = 0.987  # share of a typical link's signal in a box-shaped room's strong paths
MAX_USER_SHIFT_M = 1.0  # from its stated place
MAX_WALL_SHIFT_M = 0.25
MAX_SYNCHRONISED_OFFSET_M = 0.5  # links whose clocks are within this count as synchronised
# A repair of G, such as its conjugate, is tried if it keeps this much of the direct paths' share.
MIN_SHARE_KEPT_BY_REPAIR = 0.8
MIN_MISFIT_RATIO_OF_REPAIR = 1.6  # by which it must then fit better
MISFIT_FLOOR = 0.005  # so that two nearly perfect fits count as equal
# A link is misplaced if it is not weak, yet is explained worse than others. These are its least
# shares of a typical link's values.
MIN_RELATIVE_POWER = 0.4
MIN_RELATIVE_EXPLAINED = 0.8
MIN_RELATIVE_DIRECT_SHARE = 0.5  # used where the autofocus failed
MIN_SHARE_OF_GOOD_LINKS = 1 / 3  # with fewer, no link is typical

REVERSED = "G's subcarriers run the other way from frequencies. Reverse one of the two."


class _DirectPaths(NamedTuple):
    """Each field is [AP, user], for the stated places."""

    share: np.ndarray  # of the link's power in its direct path, at the clock that suits it
    beam: np.ndarray  # likewise, if each subcarrier may have any phase; beyond what chance gives
    gain: np.ndarray  # the link's power over that of free space, at any scale


def _direct_paths(geometry: Geometry, G: np.ndarray, measured: np.ndarray) -> _DirectPaths:
    links = LinkArrays.of_whole_band(geometry, measured)
    y = links.split(G)
    pose = as_stated(geometry).pose
    clocks, _ = find_clocks(links, y, pose)
    rays = rays_of(links, pose._replace(clocks=clocks), bounces=0)
    antennas = np.maximum(links.antennas.sum(2), 1)
    in_path = abs(rays.columns.match(y)[..., 0]) ** 2 / np.maximum(links.entries, 1)
    in_beam = energy(y @ rays.columns.steering.conj()) / antennas - energy(y) / antennas
    in_free_space = links.entries / rays.lengths[..., 0] ** 2
    # The tiny terms give an unmeasured link no share, and a gain near 0.
    total = sum_by_ap(links, energy(y)) + 1e-100
    return _DirectPaths(
        share=sum_by_ap(links, in_path) / total,
        beam=sum_by_ap(links, in_beam) / total,
        gain=total / (sum_by_ap(links, in_free_space) + 1e-50),
    )


def measured_links(geometry: Geometry, measured: np.ndarray) -> np.ndarray:
    """Return [AP, user]: true for the links of which anything was measured."""
    links = np.zeros((len(geometry.ap_positions), measured.shape[2]), bool)
    np.logical_or.at(links, geometry.ap, measured.any(0))
    return links


def _repairs(G: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
    """Yield G with each common mistake undone, and the advice for that mistake."""
    yield G.conj(), CONJUGATED
    for order in list(permutations(range(3)))[1:]:
        if G.transpose(order).shape == G.shape and G.shape.count(1) < 2:
            yield G.transpose(order), f"G's axes are not {LAYOUT}. {reordering(order)}"
    if len(G) > 2:
        yield G[::-1], REVERSED
        yield np.fft.fftshift(G, 0), "G's subcarriers are in FFT order. Apply fftshift along them."


def _misfit(calibration: Calibration, used: np.ndarray) -> float:
    """Return what the strong paths leave, doubled for each freedom that the clocks needed."""
    if not calibration.refitted:
        return np.inf
    if not calibration.shared_clocks:
        penalty = 4
    elif np.median(abs(calibration.pose.clocks[used])) > MAX_SYNCHRONISED_OFFSET_M:
        penalty = 2
    else:
        penalty = 1
    return float(penalty * (1 + MISFIT_FLOOR - calibration.explained[used].mean()))


def _best_repair(
    geometry: Geometry,
    G: np.ndarray,
    measured: np.ndarray,
    calibration: Calibration,
    noise: float,
    direct_share: float,
) -> str | None:
    """Return the advice for a change of G after which the autofocus fits clearly better."""
    used = measured_links(geometry, measured)
    least_share = max(MIN_SHARE_KEPT_BY_REPAIR * direct_share, MIN_DIRECT_SHARE / 2)
    best_misfit = _misfit(calibration, used) / MIN_MISFIT_RATIO_OF_REPAIR
    best = None
    for repaired, advice in _repairs(np.where(measured, G, np.nan)):
        known = ~np.isnan(repaired)
        repaired = np.nan_to_num(repaired)
        if _direct_paths(geometry, repaired, known).share[used].mean() < least_share:
            continue
        other = autofocus(geometry, repaired, known, noise)
        # With a clock for each link, only reflections show which way time runs.
        if advice == REVERSED and not other.shared_clocks and not other.pose.closed:
            continue
        misfit = _misfit(other, used)
        if misfit < best_misfit:
            best_misfit, best = misfit, advice
    return best


def is_boxlike(calibration: Calibration) -> bool:
    """Tell whether the reflections of six walls account for all strong paths."""
    explained = calibration.explained
    return bool(np.median(explained[explained > 0]) > MIN_EXPLAINED_IN_BOX)


def found_walls(geometry: Geometry, calibration: Calibration) -> tuple[np.ndarray, np.ndarray]:
    """Return the walls' planes (2, 3), and which are there.

    A wall of an open room that has strayed is not reported, since it fits some object's echo.
    """
    pose = calibration.pose
    stated = as_stated(geometry).pose.walls
    is_plausible = pose.closed | (abs(pose.walls - stated) <= MAX_WALL_SHIFT_M)
    there = pose.reflecting & is_plausible
    return np.where(there, pose.walls, stated), there


def _without_quarter_turns(G: np.ndarray, calibration: Calibration) -> np.ndarray:
    """Undo the antennas' phase jumps, which would hide the direct paths from these checks."""
    quarters = np.round(np.angle(calibration.gains) / (np.pi / 2))
    return G / (1j**quarters)[:, None]


def check_layout(
    geometry: Geometry, G: np.ndarray, measured: np.ndarray, calibration: Calibration, noise: float
) -> Finding | None:
    """Look for mistakes that concern all links: G's sign convention, its axes, and its band."""
    G = _without_quarter_turns(G, calibration)
    direct = _direct_paths(geometry, G, measured)
    used = measured_links(geometry, measured)
    fits_well = calibration.pose.closed and calibration.shared_clocks and is_boxlike(calibration)
    if not fits_well:
        direct_share = float(direct.share[used].mean())
        advice = _best_repair(geometry, G, measured, calibration, noise, direct_share)
        if advice:
            return Finding(advice)
    if np.median(direct.beam[used]) > max(MIN_DIRECT_SHARE, 2 * np.median(direct.share[used])):
        return Finding(
            "The direct paths come from the right directions, but at no one delay, so the clocks "
            "cannot be refitted. All subcarriers of a link must be measured with one clock and "
            "phase. Check also their frequencies, their order, and the order of the users."
        )
    return None


def check_paths(
    geometry: Geometry, G: np.ndarray, measured: np.ndarray, calibration: Calibration, noise: float
) -> Iterator[Finding]:
    """Check one frame's strong paths. Direct paths may also be blocked, or have been subtracted."""
    mistake = check_layout(geometry, G, measured, calibration, noise)
    if mistake:
        yield mistake
        return

    direct = _direct_paths(geometry, _without_quarter_turns(G, calibration), measured)
    has_arrays = np.median(np.bincount(geometry.ap)) > 1  # or no path is told from its echoes
    if has_arrays and calibration.refitted:
        yield from _check_nodes(calibration.explained, MIN_RELATIVE_EXPLAINED, direct.gain)
    elif has_arrays:
        yield from _check_nodes(direct.share, MIN_RELATIVE_DIRECT_SHARE, direct.gain)
    mistimed = (direct.beam > MIN_DIRECT_SHARE) & (calibration.explained < direct.beam / 2)
    if calibration.refitted and mistimed.any():
        ap, user = np.argwhere(mistimed)[0] + 1
        yield Finding(
            f"The direct path from user {user} to AP {ap} (counted from 1) comes from the right "
            "direction, but not when the clocks of the other links say. Remove that link's own "
            "delay, or set its entries to NaN. Check also the positions and the users' order. "
            f"{ARRAY_CAUSES}"
        )
    moved = np.linalg.norm(calibration.pose.users - geometry.user_positions, axis=1)
    if moved.max() > MAX_USER_SHIFT_M:
        yield Finding(
            f"The paths of user {moved.argmax() + 1} (counted from 1) start about "
            f"{moved.max():.1f} m from its position. Check the positions, and the users' order. "
            f"{ARRAY_CAUSES}"
        )
    yield from check_walls(geometry, calibration)


def check_walls(geometry: Geometry, calibration: Calibration) -> Iterator[Finding]:
    """Note the walls that the autofocus moved far."""
    pose = calibration.pose
    if not pose.closed:
        return
    outwards = (pose.walls - as_stated(geometry).pose.walls) * [[-1], [1]]
    for end, axis in np.argwhere(abs(outwards) > MAX_WALL_SHIFT_M):
        way = "outside" if outwards[end, axis] > 0 else "inside"
        yield Finding(
            f"The wall at the {('low', 'high')[end]} end of {'xyz'[axis]} stands "
            f"{abs(outwards[end, axis]):.1f} m {way} the stated room. The image allows for that, "
            "but it shows only the stated room.",
            fatal=False,
        )


def _check_nodes(explained: np.ndarray, least: float, gain: np.ndarray) -> Iterator[Finding]:
    """Look for a node half of whose links have less than `least` times the typical `explained`."""
    is_good = explained > MIN_DIRECT_SHARE
    if is_good.mean() < MIN_SHARE_OF_GOOD_LINKS:
        return
    # A link that is blocked is weak, and one that is misplaced is not.
    is_strong = gain > MIN_RELATIVE_POWER * np.median(gain[is_good])
    is_wrong = is_strong & (explained < least * np.median(explained[is_good]))
    shares = {"user": is_wrong.mean(0), "AP": is_wrong.mean(1)}
    # With one AP, each wrong link is all of a user's, and with one user all of an AP's.
    kind = max(shares, key=lambda kind: shares[kind].max())
    if shares[kind].max() >= 0.5 and is_wrong.sum() > 1:
        yield Finding(
            f"The strongest paths of {kind} {shares[kind].argmax() + 1} (counted from 1) are not "
            f"those that the positions give. {CAUSES}"
        )
