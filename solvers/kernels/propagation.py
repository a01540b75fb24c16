"""One step of `solvers.turbo.sense`, for real equations y = F·x + N(0, I) in float32.

With the sites' variances d, Σ = I + F·diag(d)·Fᵀ = L·Lᵀ. F has a multiple of four rows, and the
kernels work on four rows of one `Lanes` at a time, which stay in registers.
"""

import numpy as np

from solvers.kernels.jit import in_place_kernel
from solvers.kernels.lanes import WIDTH, any_above, fill, larger, load, store, total, where_above

CHUNK = 128  # voxels that are added to Σ at a time
MIN_VOXEL_POWER = 1e-4  # a voxel's d·|f|², beside the noise's 1, below which Σ leaves it out
LOADING = 1e-5  # of Σ's diagonal: it covers the rounding errors, and so keeps Σ definite
# Floors on divisors.
TINY = 1e-30
MIN_OTHERS_SHARE = 1e-7  # of 1 − d·a, which float32 cannot resolve below this
MIN_SITE_SHARE = 1e-12  # of 1 − σ·precision


@in_place_kernel
def blend_gram(
    F: np.ndarray,
    variance: np.ndarray,
    norms: np.ndarray,
    keep: float,
    gram: np.ndarray,
    chunk: np.ndarray,
) -> None:
    """gram ← keep·gram + (1 − keep)·F·diag(variance)·Fᵀ, on and above the diagonal.

    Most voxels are soon known to be empty, so this costs far less than the whole product.
    `norms` holds each column's |f|², and `chunk` (CHUNK, N) is scratch.
    """
    N, V = len(F), len(variance)
    voxel = 0
    old = keep  # the weight of what `gram` holds; 1 after the first chunk
    while voxel < V:
        # Collect the next columns that matter, each times the root of its weight.
        count = 0
        while voxel < V and count < CHUNK:
            k, slot = np.uintp(voxel), np.uintp(count)  # unsigned indices need no test for a sign
            if variance[k] * norms[k] > MIN_VOXEL_POWER:
                root = np.float32(np.sqrt((1 - keep) * variance[k]))
                for four in range(N // 4):
                    for i in range(4):
                        at = np.uintp(4 * four + i)
                        chunk[slot, at] = root * F[at, k]
                count += 1
            voxel += 1
        for t in range(0, N, WIDTH):  # add their outer products
            for i in range(0, min(t + WIDTH, N), 4):
                a, b = old * load(gram, (i, t)), old * load(gram, (i + 1, t))
                c, d = old * load(gram, (i + 2, t)), old * load(gram, (i + 3, t))
                for j in range(count):
                    row = load(chunk, (j, t))
                    a, b = a + chunk[j, i] * row, b + chunk[j, i + 1] * row
                    c, d = c + chunk[j, i + 2] * row, d + chunk[j, i + 3] * row
                store(gram, (i, t), a)
                store(gram, (i + 1, t), b)
                store(gram, (i + 2, t), c)
                store(gram, (i + 3, t), d)
        old = 1.0


@in_place_kernel
def _substitute(L: np.ndarray, source: np.ndarray, column: int, rows: int, out: np.ndarray) -> None:
    """out = L⁻¹·source, for its first `rows` and one `Lanes` of columns. L holds 1/L[i, i]."""
    for i in range(0, rows, 4):
        a, b = load(source, (i, column)), load(source, (i + 1, column))
        c, d = load(source, (i + 2, column)), load(source, (i + 3, column))
        for j in range(i):
            row = load(out, (j, 0))
            a, b = a - L[i, j] * row, b - L[i + 1, j] * row
            c, d = c - L[i + 2, j] * row, d - L[i + 3, j] * row
        a = a * L[i, i]
        b = (b - L[i + 1, i] * a) * L[i + 1, i + 1]
        c = (c - L[i + 2, i] * a - L[i + 2, i + 1] * b) * L[i + 2, i + 2]
        d = (d - L[i + 3, i] * a - L[i + 3, i + 1] * b - L[i + 3, i + 2] * c) * L[i + 3, i + 3]
        store(out, (i, 0), a)
        store(out, (i + 1, 0), b)
        store(out, (i + 2, 0), c)
        store(out, (i + 3, 0), d)


@in_place_kernel
def cavities(
    y: np.ndarray,
    F: np.ndarray,
    gram: np.ndarray,
    sites: np.ndarray,
    norms: np.ndarray,
    parts: int,
    L: np.ndarray,
    tiles: np.ndarray,
    out: np.ndarray,
) -> None:
    """`Block.cavities`: each entry's (eta, precision), given the others' sites (mean, variance).

    `gram` is Σ − I. `L` (N, N) and `tiles` (3, N, WIDTH) are scratch.
    """
    N = len(F)
    tile = tiles[0]
    residual = tiles[1]  # y − F·m, in the first lane
    whitened = tiles[2]  # L⁻¹ times that
    first = np.intp(0)  # a literal would compile `_substitute` once more
    for t in range(0, N, WIDTH):  # Cholesky: the tile is columns of Lᵀ
        _substitute(L, gram, t, t, tile)
        for i in range(t, min(t + WIDTH, N)):
            row = load(gram, (i, t))
            for j in range(i):
                L[i, j] = tile[j, i - t]
                row -= L[i, j] * load(tile, (j, 0))
            store(tile, (i, 0), row)
            L[i, i] = 1 / np.sqrt(1 + LOADING * gram[i, i] + max(tile[i, i - t], 0))
            store(tile, (i, 0), row * L[i, i])
    for i in range(N):
        expected = fill(0)
        for k in range(0, F.shape[1], WIDTH):
            expected += load(F, (i, k)) * load(sites, (0, k))
        residual[i, 0] = y[i] - total(expected)
    _substitute(L, residual, first, N, whitened)
    size = F.shape[1] // parts
    for voxel in range(0, size, WIDTH):
        gain = scale = fill(0)
        in_use = any_above(load(norms, (voxel,)), 0)  # if not, these lanes are only padding
        for k in range(voxel, F.shape[1], size):
            square = match = fill(0)
            if in_use:
                _substitute(L, F, k, N, tile)
                for i in range(N):
                    row = load(tile, (i, 0))
                    square, match = square + row * row, match + whitened[i, 0] * row
            if k == voxel:  # a voxel's parts have the same gain, and must round it alike
                # No precision exceeds |f|², which it would be were all other voxels known.
                gain = square
                least = square / larger(load(norms, (k,)), TINY)
                scale = 1 / larger(1 - load(sites, (1, k)) * gain, larger(least, MIN_OTHERS_SHARE))
            store(out, (0, k), (match + gain * load(sites, (0, k))) * scale)
            store(out, (1, k), gain * scale)


@in_place_kernel
def error_ratio(likelihood: np.ndarray, scene: np.ndarray) -> float:
    """The error that the likelihoods claim, over that by which they miss the posterior."""
    claimed = missed = fill(TINY)
    for k in range(0, scene.shape[1], WIDTH):
        precision = load(likelihood, (1, k))
        gap = load(likelihood, (0, k)) - precision * load(scene, (0, k))
        claimed += precision
        missed += gap * gap + precision * precision * load(scene, (1, k))
    return total(claimed) / total(missed)


@in_place_kernel
def move_sites(
    likelihood: np.ndarray,
    trust: float,
    scene: np.ndarray,
    widest: float,
    keep: float,
    sites: np.ndarray,
    wanted: np.ndarray,
) -> None:
    """Move the sites towards those that give the posterior's moments, as `EP.solve` does.

    `wanted` receives the variances of those.
    """
    for k in range(0, scene.shape[1], WIDTH):
        eta, precision = trust * load(likelihood, (0, k)), trust * load(likelihood, (1, k))
        mean, variance = load(scene, (0, k)), load(scene, (1, k))
        spread = variance / larger(1 - variance * precision, MIN_SITE_SHARE)
        spread = where_above(spread, widest, widest, spread)
        centre = mean + spread * (precision * mean - eta)
        store(wanted, (k,), spread)
        store(sites, (0, k), keep * load(sites, (0, k)) + (1 - keep) * centre)
        store(sites, (1, k), keep * load(sites, (1, k)) + (1 - keep) * spread)
