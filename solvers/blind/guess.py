"""The fixed set of voxels that scores best on average over scenes of one kind.

With p a voxel's chance of being occupied, and q that of it or a neighbour being so, a set has
about the precision Σq / size, and the recall Σp / count over itself and its neighbours. Its IoU
follows from Σp over itself alone. A local search raises the sum of the F-score and the IoU.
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
MIN_SCENES = 4
MAX_SCENES = 500
VOXELS_DRAWN = 2**21  # over all scenes, which limits the time
BLUR_SHARE = 0.02  # of the grid's sides, by which p and q are blurred at half the most scenes
BLUR_BY_AXIS = (1, 1, 0.1)  # heights vary far less from scene to scene than places do
STARTING_LAYERS = 8  # horizontal layers that are tried as a first guess
STARTING_SIZES = 12  # likewise, sets of the likeliest voxels
MAX_PASSES = 8  # of the local search
WINDOW = (3, 4, 5)  # the axes that `_with_neighbours` adds


def blind(kind: Scenario, settings: Settings) -> Estimate:
    """Return the same guess for every scene of a kind."""
    return Estimate(v=best_guess(kind).ravel().astype(float))


@lru_cache(256)
def best_guess(kind: Scenario) -> np.ndarray:
    """Return the guess as a mask in the grid's shape."""
    p, q = chances(kind)
    if not p.any():
        return np.zeros(p.shape, bool)
    search = _Search(p, q)
    return max((search.improved(start) for start in search.starts()), key=search.merit_of)


def chances(kind: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """Estimate p and q. Each scene also counts mirrored along x and y, which evens them out."""
    count = int(np.clip(VOXELS_DRAWN // kind.voxels, MIN_SCENES, MAX_SCENES))
    sums = np.zeros((2, *kind.shape))
    for trial in range(FIRST_TRIAL, FIRST_TRIAL + count):
        scene = np.reshape(draw_scene(kind, 0, trial, Inputs())[0] != 0, kind.shape)
        sums[0] += scene
        sums[1] += _dilated(scene)
    for axis in (1, 2):
        sums = sums + np.flip(sums, axis)
    # A fine grid affords few scenes. Without blurring, the guess would be their furniture.
    widths = BLUR_SHARE * np.sqrt(MAX_SCENES / count - 1) * np.multiply(kind.shape, BLUR_BY_AXIS)
    p, q = gaussian_filter(sums / (4 * count), (0, *widths))
    return p, q


def _dilated(voxels: np.ndarray) -> np.ndarray:
    return np.asarray(maximum_filter(voxels, 3))


class _Search:
    """A set is judged by four sums: its size, its q, its p, and the p that it covers."""

    def __init__(self, p: np.ndarray, q: np.ndarray) -> None:
        self.p = p
        self.q = q
        self.expected_count = p.sum()
        self.summands = np.array([np.ones_like(p), q, p])  # of the first three sums

    def sums(self, guess: np.ndarray) -> np.ndarray:
        return np.append(self.summands[:, guess].sum(1), self.p[_dilated(guess)].sum())

    def merit(self, sums: np.ndarray) -> np.ndarray:
        """Return the F-score plus the IoU, for the four sums [4, ...]."""
        size, near, hits, covered = sums
        precision = near / np.maximum(size, 1)
        recall = covered / self.expected_count
        f_score = 2 * precision * recall / np.maximum(precision + recall, 1e-9)
        return np.asarray(f_score + hits / (size + self.expected_count - hits))

    def merit_of(self, guess: np.ndarray) -> float:
        return float(self.merit(self.sums(guess)))

    def starts(self) -> list[np.ndarray]:
        """Return the best horizontal layer, and the best sets of the highest p and q."""
        heights = np.indices(self.p.shape)[2]
        likeliest_layers = np.sort(self.q.sum((0, 1)).argsort()[-STARTING_LAYERS:])
        families = [[heights == z for z in likeliest_layers]]
        quantiles = 1 - np.geomspace(min(self.p.mean(), 1) / 4, 1, STARTING_SIZES)
        for chance in (self.p, self.q):
            families.append([chance >= level for level in np.quantile(chance, quantiles)])
        return [max(family, key=self.merit_of) for family in families]

    def improved(self, guess: np.ndarray) -> np.ndarray:
        """Flip voxels while that raises the merit.

        Voxels three apart share no neighbour, so the effects of flipping them add up. Each step
        therefore takes one such lattice, and flips the best of its voxels together.
        """
        guess = guess.copy()
        sums = self.sums(guess)
        p_around = _with_neighbours(self.p)
        # How many voxels of the guess cover each voxel. The windows are views of one array.
        cover_around = _with_neighbours(_with_neighbours(guess).sum(WINDOW, dtype=np.int8))
        for _ in range(MAX_PASSES):
            before = guess.copy()
            for corner in product(*(range(min(side, 3)) for side in guess.shape)):
                lattice = tuple(slice(start, None, 3) for start in corner)
                chosen = guess[lattice]
                covered_by_no_other = cover_around[lattice] == chosen[..., None, None, None]
                own_cover = (p_around[lattice] * covered_by_no_other).sum(WINDOW)
                signs = np.where(chosen, -1, 1).astype(np.int8)
                changes = signs * np.array([*self.summands[:, *lattice], own_cover])
                changes = changes.reshape(4, -1)

                best_first = np.argsort(-self.merit(sums[:, None] + changes), kind="stable")
                sums_after = np.column_stack([sums, changes[:, best_first]]).cumsum(1)
                flips = int(self.merit(sums_after).round(12).argmax())
                flipped = np.unravel_index(best_first[:flips], chosen.shape)
                chosen[flipped] ^= True
                cover_around[lattice][flipped] += signs[flipped][:, None, None, None]
                sums = sums_after[:, flips]
            if np.array_equal(before, guess):
                break
        return guess


def _with_neighbours(values: np.ndarray) -> np.ndarray:
    """Return [x, y, z, 3, 3, 3]: each voxel with its neighbours, as views of one padded copy."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(values, 1), (3, 3, 3), writeable=True)
