"""Each link's clock offset, to within the range resolution, from where its strong paths arrive."""

import numpy as np

from scenarios.room.paths import phasor32
from solvers.focus import tuning
from solvers.focus.links import LinkArrays, energy
from solvers.focus.specular import RoomPose, rays_of

OVERSAMPLING = 4  # offsets tried in each range resolution
MAX_OFFSETS = 1024
SEARCH_STARTS = 4  # APs from whose own best offsets the search for shared clocks starts
SEARCH_ROUNDS = 3  # in which the APs' and the users' clocks are improved in turn


def find_clocks(links: LinkArrays, y: np.ndarray, pose: RoomPose) -> tuple[np.ndarray, bool]:
    """Search for the offsets that put the direct and single-bounce paths where `pose` has them.

    Returns the offsets [AP, user] in metres, and whether one clock for each user and each AP
    explains them. If not, each link gets its own best offset.
    """
    offsets = _candidate_offsets(links)
    paths = rays_of(links, pose, bounces=1).columns
    beams = ((y @ paths.steering.conj()) * paths.delay.conj()).swapaxes(2, 3)
    # [a, u, path, offset]: the share of the link's power that each path would have
    shares = abs(beams @ phasor32(-np.outer(links.baseband, offsets))) ** 2
    shares /= np.maximum(links.entries * energy(y), 1e-30)[..., None, None]
    direct = shares[:, :, 0]
    peak = direct.max(2)
    reflections = np.minimum(shares[:, :, 1:], peak[..., None, None] / 2).sum(2)
    scores = np.zeros((*pose.clocks.shape, len(offsets)))
    np.add.at(scores, links.ap, direct + tuning.REFLECTION_WEIGHT * reflections)

    best = _best_shared_clocks(scores)
    at_best = np.take_along_axis(direct, best[links.ap, :, None], 2)[..., 0]
    is_clear = peak > tuning.MIN_SHARE_OF_CLEAR_PATH
    unexplained = is_clear & (at_best < peak / 2)
    if unexplained.sum() <= tuning.MAX_SHARE_OF_UNEXPLAINED_PATHS * is_clear.sum():
        return offsets[best], True
    return offsets[scores.argmax(2)], False


def _candidate_offsets(links: LinkArrays) -> np.ndarray:
    """Return offsets in metres, in FFT order, over the period after which the delays repeat."""
    tones = np.unique(links.baseband)
    if len(tones) < 3:
        return np.zeros(1)
    period = 1 / np.median(np.diff(tones))
    span = np.ptp(tones)
    count = min(round(OVERSAMPLING * span * period), MAX_OFFSETS)
    return np.fft.fftfreq(count) * min(period, MAX_OFFSETS / span / OVERSAMPLING)


def _best_shared_clocks(scores: np.ndarray) -> np.ndarray:
    """Return the indices [AP, user], each an AP's plus a user's, with the best total score.

    `scores` [AP, user, offset] is periodic along its last axis.
    """
    count = scores.shape[2]

    def shifted_scores(shifts: np.ndarray) -> np.ndarray:
        return np.take_along_axis(scores, (shifts[..., None] + np.arange(count)) % count, 2)

    def improved(user_clocks: np.ndarray) -> np.ndarray:
        for _ in range(SEARCH_ROUNDS):
            ap_clocks = shifted_scores(user_clocks[None]).sum(1).argmax(1)
            user_clocks = shifted_scores(ap_clocks[:, None]).sum(0).argmax(1)
        return np.asarray((ap_clocks[:, None] + user_clocks) % count)

    clearest_aps = np.argsort(-scores.max(2).sum(1))[:SEARCH_STARTS]
    candidates = [improved(start) for start in scores.argmax(2)[clearest_aps]]
    return max(candidates, key=lambda shifts: shifted_scores(shifts)[..., 0].sum())
