"""The small algebra of `solvers.turbo.evidence`, in which NumPy's time goes on calls.

J[kind] has the eigenvalues strength[kind] and the eigenvectors directions[kind]. `pilots` holds
the pilots' C, in the antennas' own basis, over their J: (M + U, U). `out` is laid out alike, with
two kinds of J: (M + 2·U, U).
"""

import numpy as np

from solvers.kernels.jit import in_place_kernel

JACOBI_TOLERANCE = 1e-13  # an entry of J, over its trace, that counts as zero


@in_place_kernel
def add_subspace(
    power: np.ndarray,
    basis: np.ndarray,
    H: np.ndarray,
    pilots: np.ndarray,
    N0: float,
    D: int,
    blind_weight: float,
    min_signal: float,
    out: np.ndarray,
) -> None:
    """`from_subspace`, given the eigenvalues and eigenvectors of Yd·Ydᴴ over D data slots."""
    M, U = H.shape
    leak = 0.0
    for i in range(M - U, M):
        leak += power[i] / max(power[i] - N0 * (D + M), min_signal * N0 * D) / U
    weight = blind_weight * (D - U) / (N0 * max(leak, 1.0) ** 3)
    for u in range(U):
        for i in range(M):
            row_weight = weight if i < M - U else 0.0
            for m in range(M):
                out[i, u] += basis[m, i].conjugate() * (pilots[m, u] - row_weight * H[m, u])
        for i in range(U):
            out[M + i, u] = pilots[M + i, u]
            out[M + U + i, u] = pilots[M + i, u]
        out[M + U + u, u] += weight


@in_place_kernel
def add_detection(
    G: np.ndarray,
    H: np.ndarray,
    pilots: np.ndarray,
    cross: np.ndarray,
    known: np.ndarray,
    second: np.ndarray,
    trust: float,
    along: float,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """`from_detection`, given Yd·X̂ᴴ, X̂·X̂ᴴ and the weight `along` the span of G.

    The reflections that make G triangular turn `work`, [G, slope, curvature·(G − H), I], into
    basisᴴ times it. It comes as zeros.
    """
    M, U = G.shape
    for m in range(M):
        work[m, 3 * U + m] = 1
        for u in range(U):
            slope, curved = cross[m, u], 0j
            for j in range(U):
                slope -= G[m, j] * second[j, u]
                curved += (G[m, j] - H[m, j]) * known[j, u]
            work[m, u] = G[m, u]
            work[m, U + u] = pilots[m, u] + trust * slope
            work[m, 2 * U + u] = trust * curved
    reflections = U if M > U else 0  # with no more antennas than users, G spans everything
    for j in range(reflections):  # Householder's
        square, size = 0.0, abs(work[j, j])
        for m in range(j, M):
            square += work[m, j].real ** 2 + work[m, j].imag ** 2
        if square:
            length = np.sqrt(square)
            work[j, j] += work[j, j] * (length / size) if size else length
            for c in range(j + 1, work.shape[1]):
                share = 0j
                for m in range(j, M):
                    share += work[m, j].conjugate() * work[m, c]
                share *= 1 / (square + length * size)
                for m in range(j, M):
                    work[m, c] -= share * work[m, j]
    for u in range(U):
        for m in range(M):
            out[m, u] = work[m, U + u] + (along if m < U else 1.0) * work[m, 2 * U + u]
        for i in range(U):
            out[M + i, u] = pilots[M + i, u] + trust * along * known[i, u]
            out[M + U + i, u] = pilots[M + i, u] + trust * (1.0 if M > U else along) * known[i, u]


@in_place_kernel
def diagonalise(J: np.ndarray, strength: np.ndarray, directions: np.ndarray) -> None:
    """The eigenvalues and eigenvectors of each J, which is overwritten.

    Each Jacobi rotation zeroes one entry of J. `directions` comes as zeros.
    """
    U = J.shape[1]
    for k in range(len(J)):
        trace, turned = 0.0, True
        for i in range(U):
            directions[k, i, i] = 1
            strength[k, i] = J[k, i, i].real
            trace += strength[k, i]
        while turned:
            turned = False
            for p in range(U):
                for q in range(p):
                    entry = J[k, p, q] * (1 / trace)
                    size = np.sqrt(entry.real**2 + entry.imag**2)
                    if size > JACOBI_TOLERANCE:
                        gap = (strength[k, q] - strength[k, p]) / (2 * size * trace)
                        tan = np.copysign(1 / (abs(gap) + np.sqrt(1 + gap * gap)), gap)
                        cos = 1 / np.sqrt(1 + tan * tan)
                        sin = entry * (tan * cos / size)
                        turned = True
                        strength[k, p] -= tan * size * trace
                        strength[k, q] += tan * size * trace
                        for i in range(U):
                            a, b = directions[k, i, p], directions[k, i, q]
                            directions[k, i, p] = cos * a - sin.conjugate() * b
                            directions[k, i, q] = sin * a + cos * b
                            a, b = J[k, i, p], J[k, i, q]
                            if i != p and i != q:
                                a, b = cos * a - sin.conjugate() * b, sin * a + cos * b
                                J[k, i, p], J[k, p, i] = a, a.conjugate()
                                J[k, i, q], J[k, q, i] = b, b.conjugate()
                        J[k, p, q] = J[k, q, p] = 0


@in_place_kernel
def whiten(
    strength: np.ndarray,
    directions: np.ndarray,
    kind: np.ndarray,
    C: np.ndarray,
    unseen: float,
    unit: float,
    W: np.ndarray,
    y: np.ndarray,
) -> int:
    """`Evidence.whitened`: fill √2·unit·W and √2·[Re y; Im y] in the rows that were seen.

    Returns the number of those rows.
    """
    M, U = C.shape
    count = 0
    least = 0.0
    for k in range(len(strength)):
        for i in range(U):
            least = max(least, unseen * strength[k, i])
    for m in range(M):
        for i in range(U):
            if strength[kind[m], i] > least:
                count += 1
                root = np.sqrt(strength[kind[m], i])
                value = 0j
                for j in range(U):
                    W[m, i, j] = 2**0.5 * unit * root * directions[kind[m], j, i]
                    value += directions[kind[m], j, i] * C[m, j]
                y[m * U + i] = 2**0.5 * value.real / root
                y[(M + m) * U + i] = 2**0.5 * value.imag / root
    return count


@in_place_kernel
def soft_channel(
    sums: np.ndarray,
    unit: float,
    H: np.ndarray,
    strength: np.ndarray,
    kind: np.ndarray,
    G: np.ndarray,
    extra: np.ndarray,
) -> None:
    """`Evidence.channel` for a scene that fits. `sums` is what `Planes.project` gives for it."""
    M, U = H.shape
    for m in range(M):
        spread, left = 0.0, 0.0
        for u in range(U):
            re, im = m * U + u, (M + m) * U + u
            G[m, u] = H[m, u] + complex(unit * sums[0, re], unit * sums[0, im])
            spread += unit * unit * (sums[1, re] + sums[1, im]) / U
        for i in range(M):
            for j in range(U):
                left += spread / (1 + spread * max(strength[kind[i], j], 0.0))
        extra[m] = left / M
