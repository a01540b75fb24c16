"""Each link's clock offset, to within the range resolution, from where its strong paths arrive."""

import numpy as np

from scenarios.room.paths import phasor32
from solvers.focus.links import LinkArrays, power
from solvers.focus.specular import Placing, rays_of

OVERSAMPLING, MOST_OFFSETS = 4, 1024
MIRROR_WEIGHT = 0.5  # of a mirror path's power beside the direct one's, since it may not be there
CLEAR = 0.25  # share of a link's power in one path, above which that path is surely there
MOST_ASTRAY = 0.25  # share of such paths that the clocks of users and APs may fail to explain


def _offsets(links: LinkArrays) -> np.ndarray:
    """In metres, over one period of the delays. Beyond that, an offset changes nothing."""
    tones = np.unique(links.baseband)
    if len(tones) < 3:
        return np.zeros(1)
    period, span = 1 / np.median(np.diff(tones)), np.ptp(tones)
    count = min(round(OVERSAMPLING * span * period), MOST_OFFSETS)
    return np.fft.fftfreq(count) * min(period, MOST_OFFSETS / span / OVERSAMPLING)


def find_clocks(links: LinkArrays, y: np.ndarray, placing: Placing) -> tuple[np.ndarray, bool]:
    """[AP, user] in metres, and whether each is a user's clock less an AP's."""
    tried, (delay, steering, _) = _offsets(links), rays_of(links, placing, 1).columns
    beams = ((y @ steering.conj()) * delay.conj()).swapaxes(2, 3)
    shares = abs(beams @ phasor32(-np.outer(links.baseband, tried))) ** 2  # [a, u, path, offset]
    shares /= np.maximum(links.entries * power(y), 1e-30)[..., None, None]
    direct, peak = shares[:, :, 0], shares[:, :, 0].max(2)
    mirrors = np.minimum(shares[:, :, 1:], peak[..., None, None] / 2).sum(2)
    scores = np.zeros((*placing.clocks.shape, len(tried)))
    np.add.at(scores, links.ap, direct + MIRROR_WEIGHT * mirrors)

    best = _shared(scores)
    there = np.take_along_axis(direct, best[links.ap, :, None], 2)[..., 0]
    shared = np.sum((peak > CLEAR) & (there < peak / 2)) <= MOST_ASTRAY * np.sum(peak > CLEAR)
    return tried[best if shared else scores.argmax(2)], bool(shared)


def _shared(scores: np.ndarray) -> np.ndarray:
    """The steps [AP, user], each an AP's plus a user's, with the best scores [AP, user, step]."""
    count = scores.shape[2]

    def after(steps: np.ndarray) -> np.ndarray:
        return np.take_along_axis(scores, (steps[..., None] + np.arange(count)) % count, 2)

    def settled(users: np.ndarray) -> np.ndarray:
        for _ in range(3):
            aps = after(users[None]).sum(1).argmax(1)
            users = after(aps[:, None]).sum(0).argmax(1)
        return np.asarray((aps[:, None] + users) % count)

    starts = scores.argmax(2)[np.argsort(-scores.max(2).sum(1))[:4]]  # as the clearest APs see it
    return max(map(settled, starts), key=lambda steps: after(steps)[..., 0].sum())
