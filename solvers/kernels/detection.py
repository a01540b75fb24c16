"""Posterior of the symbols in each slot, for a known channel.

A slot is n real amplitudes s with log-likelihood 2·z·s − s·Q·s, where z is a row of Z. The
kernels fill marginals[slot, i, amplitude] and add each slot's E[s·sᵀ] to `second`.
"""

import numpy as np

from solvers.kernels.jit import reordering_kernel

MIN_LOG_WEIGHT = -18.0  # relative to the best candidate's; below it, a candidate is skipped

LIST_SIZE = 128  # candidates that the list search keeps, at most
# It keeps those within a radius of the best, in log-likelihood, and shrinks the radius to fit.
MAX_RADIUS = 14.0
MIN_RADIUS = 4.0
RADIUS_SHRINK = 0.8

EP_ITERATIONS = 12
EP_STEP = 0.5  # weight of a site's new value
PRIOR_PRECISION = 2.0  # of a real or an imaginary part of a symbol with unit energy
MAX_SITE_VARIANCE = 2.0
TINY = 1e-9  # keeps a divisor above zero


@reordering_kernel
def enumerate_slots(
    Z: np.ndarray,
    energy: np.ndarray,
    index: np.ndarray,
    candidates: np.ndarray,
    marginals: np.ndarray,
    mass: np.ndarray,
) -> None:
    """The exact posterior, over candidates[i, c] = amplitudes[index[i, c]].

    energy[c] is their s·Q·s. In place of the second moment, `mass[c]` gains each slot's
    probability of candidate c.
    """
    n, count = candidates.shape
    score = np.empty(count)
    for slot in range(len(Z)):
        for c in range(count):
            score[c] = -energy[c]
        for i in range(n):
            z = 2 * Z[slot, i]
            for c in range(count):
                score[c] += z * candidates[i, c]
        best, summed = score[0], 0.0
        for c in range(count):
            best = max(best, score[c])
        for c in range(count):
            score[c] = np.exp(score[c] - best) if score[c] - best > MIN_LOG_WEIGHT else 0.0
            summed += score[c]
        for c in range(count):
            if score[c] > 0:
                weight = score[c] / summed
                mass[c] += weight
                for i in range(n):
                    marginals[slot, i, index[i, c]] += weight


@reordering_kernel
def search_slots(
    centres: np.ndarray,
    root: np.ndarray,
    amplitudes: np.ndarray,
    marginals: np.ndarray,
    second: np.ndarray,
    radii: np.ndarray,
) -> None:
    """The posterior over a list of the likeliest candidates, grown one amplitude at a time.

    The log-likelihood is |s|² − |centre − root·s|², with `root` lower triangular. A slot whose
    likely candidates overflow the list keeps its marginals at zero. For the others, radii[slot]
    becomes the smallest radius that was used: a candidate that far from the best may be missing.
    """
    n, levels = len(root), len(amplitudes)
    index, grown = np.empty((LIST_SIZE, n), np.uint8), np.empty((LIST_SIZE, n), np.uint8)
    cost, branch = np.empty(LIST_SIZE), np.empty(LIST_SIZE * levels)
    for slot in range(len(centres)):
        size = 1
        cost[0] = 0.0
        radius = smallest = MAX_RADIUS
        for i in range(n):
            # Extend each candidate by each amplitude.
            best = np.inf
            for c in range(size):
                left = centres[slot, i]
                for j in range(i):
                    left -= root[i, j] * amplitudes[index[c, j]]
                for a in range(levels):
                    branch[c * levels + a] = cost[c] + (left - root[i, i] * amplitudes[a]) ** 2
                    best = min(best, branch[c * levels + a])
            # Find the largest radius whose branches fit the list.
            branches = size * levels
            radius = MAX_RADIUS / RADIUS_SHRINK
            size = LIST_SIZE + 1
            while size > LIST_SIZE and radius >= MIN_RADIUS:
                size = 0
                radius *= RADIUS_SHRINK
                for b in range(branches):
                    if branch[b] < best + radius:
                        size += 1
            if radius < MIN_RADIUS:
                break
            smallest = min(smallest, radius)
            size = 0
            for b in range(branches):
                if branch[b] < best + radius:
                    for j in range(i):
                        grown[size, j] = index[b // levels, j]
                    grown[size, i] = b % levels
                    cost[size] = branch[b] - best
                    size += 1
            index, grown = grown, index
        if radius < MIN_RADIUS:
            continue
        radii[slot] = smallest
        summed = 0.0
        for c in range(size):  # each cost becomes a weight
            for i in range(n):
                cost[c] -= amplitudes[index[c, i]] ** 2
            cost[c] = np.exp(-cost[c])
            summed += cost[c]
        for c in range(size):
            for i in range(n):
                marginals[slot, i, index[c, i]] += cost[c] / summed
                weighted = cost[c] / summed * amplitudes[index[c, i]]
                for j in range(n):
                    second[i, j] += weighted * amplitudes[index[c, j]]


@reordering_kernel
def _invert(matrix: np.ndarray) -> None:
    """In place, by Gauss–Jordan steps: a positive definite matrix needs no pivoting."""
    n = len(matrix)
    for p in range(n):
        scale = 1 / matrix[p, p]
        matrix[p, p] = 1.0
        for j in range(n):
            matrix[p, j] *= scale
        for i in range(n):
            if i != p:
                factor = matrix[i, p]
                matrix[i, p] = 0.0
                for j in range(n):
                    matrix[i, j] -= factor * matrix[p, j]


@reordering_kernel
def propagate_slots(
    Z: np.ndarray, Q: np.ndarray, amplitudes: np.ndarray, marginals: np.ndarray, second: np.ndarray
) -> None:
    """The posterior by expectation propagation, in the slots whose marginals are still zero.

    A site is the Gaussian that stands in for one amplitude's discrete prior.
    """
    n, levels = len(Q), len(amplitudes)
    covariance = np.empty((n, n))
    site_precision, site_shift, mean, variance = np.empty((4, n))
    for slot in range(len(Z)):
        p = marginals[slot]
        done = 0.0
        for a in range(levels):
            done += p[0, a]
        if done:
            continue
        for i in range(n):
            site_precision[i] = PRIOR_PRECISION
            site_shift[i] = 0.0
        for _ in range(EP_ITERATIONS):
            # The joint Gaussian posterior under the sites.
            for i in range(n):
                for j in range(n):
                    covariance[i, j] = 2 * Q[i, j]
                covariance[i, i] += site_precision[i]
            _invert(covariance)
            for i in range(n):
                mean[i] = 0.0
                for j in range(n):
                    mean[i] += covariance[i, j] * (2 * Z[slot, j] + site_shift[j])
            for i in range(n):
                # Taking out its own site leaves an amplitude's likelihood, and so its marginal.
                precision = max(1 / covariance[i, i] - site_precision[i], 0.0)
                shift = mean[i] / covariance[i, i] - site_shift[i]
                best, summed, first, square = -np.inf, 0.0, 0.0, 0.0
                for a in range(levels):
                    p[i, a] = amplitudes[a] * (shift - 0.5 * precision * amplitudes[a])
                    best = max(best, p[i, a])
                for a in range(levels):
                    p[i, a] = np.exp(p[i, a] - best) if p[i, a] - best > MIN_LOG_WEIGHT else 0.0
                    summed += p[i, a]
                for a in range(levels):
                    p[i, a] /= summed
                    first += p[i, a] * amplitudes[a]
                    square += p[i, a] * amplitudes[a] ** 2
                mean[i], variance[i] = first, max(square - first * first, 0.0)
                # The site that matches these moments, as a mean and a variance, damped.
                old = 1 / site_precision[i]
                new = min(variance[i] / max(1 - variance[i] * precision, TINY), MAX_SITE_VARIANCE)
                centre = first + new * (precision * first - shift)
                centre = site_shift[i] * old + EP_STEP * (centre - site_shift[i] * old)
                site_precision[i] = 1 / (old + EP_STEP * (new - old))
                site_shift[i] = centre * site_precision[i]
        for i in range(n):
            for j in range(n):
                spread = variance[i] * variance[j] / (covariance[i, i] * covariance[j, j])
                second[i, j] += mean[i] * mean[j] + covariance[i, j] * np.sqrt(spread)
