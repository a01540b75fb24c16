"""The fixed set of voxels that scores best on average over scenes of one kind.

With p a voxel's chance of being occupied, and q that of it or a neighbour being so, a set has
about the precision Σq / size, and the recall Σp / count over itself and its neighbours. Its IoU
follows from Σp over itself alone. A local search raises the scores that these sums give.
"""

from functools import lru_cache
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter

from scenarios.frame import draw_scene
from scenarios.inputs import Inputs
from scenarios.scenario import Scenario
from solvers.estimate import Estimate
from solvers.settings import Settings

FIRST_TRIAL = 2**63  # no sweep has so many trials, so none meets these scenes
SCENES, VOXELS_DRAWN = (4, 500), 2**21  # the least and the most scenes, and their voxels in all
BLUR = 0.02  # of the grid's width, with half the most scenes
IOU_WEIGHT = 1.0  # beside the F-score's
PASSES = 8


def blind(kind: Scenario, settings: Settings) -> Estimate:
    return Estimate(v=best_guess(kind).ravel().astype(float))


@lru_cache(256)
def best_guess(kind: Scenario) -> np.ndarray:
    """A mask in the grid's shape."""
    p, q = chances(kind)
    if not p.any():
        return p > 0
    search = _Search(p, q)
    return max(map(search.improved, search.starts()), key=search.merit_of)


def chances(kind: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """p and q. Each scene also counts mirrored along x and y, which evens out the sampling."""
    count, sums = int(np.clip(VOXELS_DRAWN // kind.voxels, *SCENES)), np.zeros((2, *kind.shape))
    for trial in range(FIRST_TRIAL, FIRST_TRIAL + count):
        scene = np.reshape(draw_scene(kind, 0, trial, Inputs())[0] != 0, kind.shape)
        sums += scene, _grown(scene)
    for axis in (1, 2):
        sums = sums + np.flip(sums, axis)
    # A fine grid affords few scenes. Without blurring, the guess would be their furniture.
    widths = BLUR * np.sqrt(SCENES[1] / count - 1) * np.multiply(kind.shape, (1, 1, 0.1))
    p, q = gaussian_filter(sums / (4 * count), (0, *widths))
    return p, q


def _grown(voxels: np.ndarray) -> np.ndarray:
    return np.asarray(maximum_filter(voxels, 3))


class _Search:
    """A set is judged by four sums: its size, its q, its p, and the p that it covers."""

    def __init__(self, p: np.ndarray, q: np.ndarray) -> None:
        self.p, self.q, self.count = p, q, p.sum()
        self.own = np.array([np.ones_like(p), q, p])

    def sums(self, guess: np.ndarray) -> np.ndarray:
        return np.append(self.own[:, guess].sum(1), self.p[_grown(guess)].sum())

    def merit(self, sums: np.ndarray) -> np.ndarray:
        size, near, hits, covered = sums
        precision, recall = near / np.maximum(size, 1), covered / self.count
        f_score = 2 * precision * recall / np.maximum(precision + recall, 1e-9)
        return np.asarray(f_score + IOU_WEIGHT * hits / (size + self.count - hits))

    def merit_of(self, guess: np.ndarray) -> float:
        return float(self.merit(self.sums(guess)))

    def starts(self) -> list[np.ndarray]:
        """The best horizontal layer, and the best sets of the voxels with the highest p and q."""
        heights = np.indices(self.p.shape)[2]
        families = [[heights == z for z in np.unique(self.q.sum((0, 1)).argsort()[-8:])]]
        shares = 1 - np.geomspace(min(self.p.mean(), 1) / 4, 1, 12)
        families += [[x >= level for level in np.quantile(x, shares)] for x in (self.p, self.q)]
        return [max(family, key=self.merit_of) for family in families]

    def improved(self, guess: np.ndarray) -> np.ndarray:
        """Voxels three apart share no neighbour, so the effects of flipping them add up."""
        guess, sums, p = guess.copy(), self.sums(guess), _around(np.pad(self.p, 1))
        # For each voxel, how many of the guess are next to it. The windows are views of it.
        cover = _around(np.pad(_around(np.pad(guess, 1)).sum((3, 4, 5), dtype=np.int8), 1))
        for _ in range(PASSES):
            before = guess.copy()
            for corner in product(*(range(min(side, 3)) for side in guess.shape)):
                some = tuple(slice(start, None, 3) for start in corner)
                chosen = guess[some]
                alone = (p[some] * (cover[some] == chosen[..., None, None, None])).sum((3, 4, 5))
                signs = np.where(chosen, -1, 1).astype(np.int8)
                steps = (signs * np.array([*self.own[:, *some], alone])).reshape(4, -1)
                order = np.argsort(-self.merit(sums[:, None] + steps), kind="stable")
                after = np.column_stack([sums, steps[:, order]]).cumsum(1)
                taken = int(self.merit(after).round(12).argmax())
                flipped = np.unravel_index(order[:taken], chosen.shape)
                chosen[flipped] ^= True
                cover[some][flipped] += signs[flipped][:, None, None, None]
                sums = after[:, taken]
            if np.array_equal(before, guess):
                break
        return guess


def _around(padded: np.ndarray) -> np.ndarray:
    """[x, y, z, 3, 3, 3]: each voxel with its neighbours."""
    return np.lib.stride_tricks.sliding_window_view(padded, (3, 3, 3), writeable=True)
