"""The exact posterior of the symbols in float32, with a slot in each lane.

A candidate x = p + j·q takes its real parts p and its imaginary parts q from the rows of `half`,
the amplitudes that `index` names. Its log-likelihood is 2·Re(xᴴ·z) − xᴴ·gram·x, for the slot's
column z of `matched`, and the first term is the sum of an entry from each of two short tables.
"""

import numpy as np

from solvers.kernels.jit import in_place_kernel
from solvers.kernels.lanes import WIDTH, any_above, clamped_exp, fill, larger, load, store, total

MIN_LOG_WEIGHT = -20.0  # relative to the best candidate's; below it, a candidate is skipped


@in_place_kernel
def tabulate(
    gram: np.ndarray, matched: np.ndarray, half: np.ndarray, energy: np.ndarray, Z: np.ndarray
) -> None:
    """Add xᴴ·gram·x to energy[p, q]. Z (2·U + 1, slots) gets `matched`'s parts over a row of 1."""
    side, U = half.shape
    for p in range(side):
        own = 0.0
        for i in range(U):
            cross = 0.0
            for j in range(U):
                own += half[p, i] * gram[i, j].real * half[p, j]
                cross += 2 * gram[i, j].imag * half[p, j]
            for q in range(side):
                energy[p, q] += cross * half[q, i]
        for q in range(side):
            energy[p, q] += own
            energy[q, p] += own
    for t in range(matched.shape[1]):
        Z[2 * U, t] = 1
        for i in range(U):
            Z[i, t], Z[U + i, t] = matched[i, t].real, matched[i, t].imag


@in_place_kernel
def weigh(
    Z: np.ndarray,
    energy: np.ndarray,
    index: np.ndarray,
    half: np.ndarray,
    scratch: np.ndarray,
    marginals: np.ndarray,
    mass: np.ndarray,
) -> None:
    """Add the candidates' probabilities to marginals[i, amplitude, slot] and to mass[p, q].

    `scratch` is (4, side, WIDTH). It holds the two tables, of p and of q, and then the summed
    probabilities of each p and of each q. The last row of Z is 1 in a slot and 0 in the padding.
    """
    side, U = half.shape
    for t in range(0, Z.shape[1], WIDTH):
        for part in range(2):
            for p in range(side):
                score = fill(0)
                for i in range(U):
                    score += 2 * half[p, i] * load(Z, (part * U + i, t))
                store(scratch, (part, p, 0), score)
                store(scratch, (2 + part, p, 0), fill(0))
        best, summed, scale = fill(-np.inf), fill(0), fill(0)
        for p in range(side):
            row = fill(-np.inf)
            for q in range(side):
                row = larger(row, load(scratch, (1, q, 0)) - energy[p, q])
            best = larger(best, row + load(scratch, (0, p, 0)))
        # Twice over the candidates: a table of their weights would not fit the cache.
        for normalised in range(2):  # the first pass finds their sum
            for p in range(side):
                offset = load(scratch, (0, p, 0)) - best
                for q in range(side):
                    score = load(scratch, (1, q, 0)) - energy[p, q] + offset
                    if not any_above(score, MIN_LOG_WEIGHT):
                        continue
                    weight = clamped_exp(score)
                    if normalised:
                        weight *= scale
                        mass[p, q] += total(weight)
                        store(scratch, (2, p, 0), load(scratch, (2, p, 0)) + weight)
                        store(scratch, (3, q, 0), load(scratch, (3, q, 0)) + weight)
                    else:
                        summed += weight
            scale = load(Z, (2 * U, t)) / summed
        for i in range(2 * U):
            for p in range(side):
                at = (i, index[p, i % U], t)
                store(marginals, at, load(marginals, at) + load(scratch, (2 + i // U, p, 0)))


@in_place_kernel
def summarise(
    marginals: np.ndarray,
    mass: np.ndarray,
    half: np.ndarray,
    amplitudes: np.ndarray,
    points: np.ndarray,
    symbols: np.ndarray,
    second: np.ndarray,
) -> None:
    """Set symbols[0] to the means and symbols[1] to the decisions; add Σ E[x·xᴴ] to `second`."""
    side, U = half.shape
    levels = len(amplitudes)
    for i in range(U):
        for t in range(symbols.shape[2]):
            re = im = 0.0
            for a in range(levels):
                re += amplitudes[a] * marginals[i, a, t]
                im += amplitudes[a] * marginals[U + i, a, t]
            symbols[0, i, t] = complex(re, im)

            label = 0
            bit = 1
            while bit < levels:  # decide each bit of the real part, and of the imaginary part
                one_in_real = one_in_imag = 0.0
                for a in range(levels):
                    gray_label = a ^ (a >> 1)
                    if gray_label & bit:
                        one_in_real += marginals[i, a, t]
                        one_in_imag += marginals[U + i, a, t]
                if one_in_real > 0.5:
                    label += bit * levels
                if one_in_imag > 0.5:
                    label += bit
                bit *= 2
            symbols[1, i, t] = points[label]
    for p in range(side):
        for q in range(side):
            if mass[p, q]:
                for i in range(U):
                    weighted = complex(mass[p, q] * half[p, i], mass[p, q] * half[q, i])
                    for j in range(U):
                        second[i, j] += weighted * complex(half[p, j], -half[q, j])
