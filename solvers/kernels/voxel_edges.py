"""One GaBP iteration over the voxel edges, a factor (m, t) at a time so that its rows stay in L1.

Arrays, all float32, with the voxel axis k innermost and padded to whole `Lanes`:
    replicas[m, t, field, k]  each edge's soft replica: V_RE, PSI and, if complex, V_IM
    paths[m, u, part, k]      a path's gain: real part, imaginary part and, if bilinear, its square
    belief[part, k]           each voxel's messages from the iteration before, summed
    sums[m, part, k]          this iteration's messages, summed over slots
    symbols[m, u, field, t]   the symbol edges of `symbol_edges`
The tuple `parts` is as long as the kind of prior, so that each kind is compiled apart.
As in `solvers.gabp.plain`, numbers in brackets are the paper's equations. d is the gain of a path,
f that of a voxel to a factor, and r a factor's residual.

Revision 1 rests on these kernels to the last bit, and which multiply-adds the compiler fuses
depends on how their loops are written.
"""

from typing import Any

import numpy as np

from solvers.kernels.jit import in_place_kernel, inlined, kernel
from solvers.kernels.lanes import WIDTH, fill, larger, load, prefetch, store, total
from solvers.kernels.replicas import (
    BINARY,
    COMPLEX,
    PSI,
    V_IM,
    V_RE,
    Rule,
    damped,
    message,
    posterior,
)
from solvers.kernels.symbol_edges import X_IM, X_PSI, X_RE, send_to_symbol


@inlined
def _replica(kind: int, replicas: np.ndarray, m: int, t: int, k: int) -> Any:
    im = load(replicas, (m, t, V_IM, k)) if kind == COMPLEX else fill(0)
    return load(replicas, (m, t, V_RE, k)), load(replicas, (m, t, PSI, k)), im


@inlined
def _add_message(kind: int, sums: np.ndarray, m: int, k: int, sent: Any) -> None:
    store(sums, (m, 0, k), load(sums, (m, 0, k)) + sent[0])
    if kind != BINARY:
        store(sums, (m, 1, k), load(sums, (m, 1, k)) + sent[1])
    if kind == COMPLEX:
        store(sums, (m, 2, k), load(sums, (m, 2, k)) + sent[2])


@inlined
def _store_message(kind: int, messages: np.ndarray, m: int, t: int, k: int, sent: Any) -> None:
    store(messages, (m, t, 0, k), sent[0])
    if kind != BINARY:
        store(messages, (m, t, 1, k), sent[1])
    if kind == COMPLEX:
        store(messages, (m, t, 2, k), sent[2])


@inlined
def _stored_message(kind: int, messages: np.ndarray, m: int, t: int, k: int) -> Any:
    """An edge's last message. A part that this kind of prior lacks repeats another, unused."""
    first = load(messages, (m, t, 0, k))
    last = load(messages, (m, t, kind - 1, k))
    return first, load(messages, (m, t, min(1, kind - 1), k)), last


@inlined
def _update(
    kind: int,
    replicas: np.ndarray,
    m: int,
    t: int,
    k: int,
    belief: np.ndarray,
    own: Any,
    rule: Rule,
) -> Any:
    """Denoise the belief less the edge's `own` message, (13), and damp the replica towards it."""
    eta = load(belief, (0, k)) - own[0]
    eta_im = load(belief, (kind - 1, k)) - own[2]
    precision = load(belief, (min(1, kind - 1), k)) - own[1]
    new = posterior(kind, rule, eta, precision, eta_im)
    re, psi, im = damped(kind, rule, _replica(kind, replicas, m, t, k), new)
    store(replicas, (m, t, V_RE, k), re)
    store(replicas, (m, t, PSI, k), psi)
    if kind == COMPLEX:
        store(replicas, (m, t, V_IM, k), im)
        prefetch(replicas, (m, t + 1, V_IM, k))
    prefetch(replicas, (m, t + 1, V_RE, k))
    return re, psi, im


@inlined
def _linear_message(
    kind: int, f_re: Any, f_im: Any, replica: Any, r: complex, variance: float, N0: float
) -> Any:
    """The message (10), with the conditional variance (11), of a factor with total `variance`."""
    nu = larger(variance - (f_re * f_re + f_im * f_im) * replica[PSI], 0) + N0
    return message(kind, f_re, f_im, r.real, r.imag, replica, nu)


@inlined
def _gain(paths: np.ndarray, X: np.ndarray, m: int, t: int, k: int) -> Any:
    """The gain of an edge for known symbols: the paper's a·c."""
    f_re, f_im = fill(0), fill(0)
    for u in range(len(X)):
        d_re, d_im, x = load(paths, (m, u, 0, k)), load(paths, (m, u, 1, k)), X[u, t]
        f_re = f_re + d_re * x.real - d_im * x.imag
        f_im = f_im + d_re * x.imag + d_im * x.real
    return f_re, f_im


@in_place_kernel
def linear_gains(paths: np.ndarray, X: np.ndarray, gains: np.ndarray) -> None:
    """gains[m·T + t, part, k]: each edge's gain, for the known symbols X[u, t]."""
    T = X.shape[1]
    for row in range(len(gains)):
        for k in range(0, gains.shape[2], WIDTH):
            f_re, f_im = _gain(paths, X, row // T, row % T, k)
            store(gains, (row, 0, k), f_re)
            store(gains, (row, 1, k), f_im)


@in_place_kernel
def linear_pass(
    scattered: np.ndarray,
    paths: np.ndarray,
    X: np.ndarray,
    N0: np.float32,
    residuals: np.ndarray,
    variances: np.ndarray,
    gains: np.ndarray,
    messages: np.ndarray,
    parts: tuple[int, ...],
    rule: Rule,
    replicas: np.ndarray,
    belief: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Algorithm 1, for scattered = Y − H·X. `messages` is one factor's scratch space.

    So is `gains`, unless it holds those of all factors, from `linear_gains`.
    An edge's last message is computed again from its factor's `residuals` and `variances`:
    on large frames that is faster than fetching it from memory.
    """
    M, T, _, V = replicas.shape
    kind = len(parts)
    gains_stored = len(gains) > 1
    for m in range(M):
        for t in range(T):
            row = m * T + t if gains_stored else 0
            # The messages that this factor sent in the iteration before.
            r, variance = residuals[m, t], variances[m, t]
            for k in range(0, V, WIDTH):
                if gains_stored:
                    f_re, f_im = load(gains, (row, 0, k)), load(gains, (row, 1, k))
                else:
                    f_re, f_im = _gain(paths, X, m, t, k)
                    store(gains, (0, 0, k), f_re)
                    store(gains, (0, 1, k), f_im)
                old = _replica(kind, replicas, m, t, k)
                own = _linear_message(kind, f_re, f_im, old, r, variance, N0)
                _store_message(kind, messages, 0, 0, k, own)
            # The new replicas, and from them the residual (9) and its variance.
            echo_re, echo_im, spread = fill(0), fill(0), fill(0)
            for k in range(0, V, WIDTH):
                f_re, f_im = load(gains, (row, 0, k)), load(gains, (row, 1, k))
                own = _stored_message(kind, messages, 0, 0, k)
                re, psi, im = _update(kind, replicas, m, t, k, belief, own, rule)
                echo_re += f_re * re
                echo_im += f_im * re
                spread += (f_re * f_re + f_im * f_im) * psi
                if kind == COMPLEX:
                    echo_re -= f_im * im
                    echo_im += f_re * im
            r = scattered[m, t] - complex(total(echo_re), total(echo_im))
            variance = total(spread)
            residuals[m, t], variances[m, t] = r, variance
            # The new messages.
            for k in range(0, V, WIDTH):
                prefetch(replicas, (m, t + 1, PSI, k))
                f_re, f_im = load(gains, (row, 0, k)), load(gains, (row, 1, k))
                new = _replica(kind, replicas, m, t, k)
                _add_message(
                    kind, sums, m, k, _linear_message(kind, f_re, f_im, new, r, variance, N0)
                )


@inlined
def _soft_channel(
    kind: int, replicas: np.ndarray, paths: np.ndarray, m: int, t: int, u: int
) -> Any:
    """Over a factor's edges: Σ gain·v, Σ |gain|²·psi and Σ |gain·v|²."""
    g_re, g_im, variance, power = fill(0), fill(0), fill(0), fill(0)
    for k in range(0, replicas.shape[3], WIDTH):
        d_re, d_im = load(paths, (m, u, 0, k)), load(paths, (m, u, 1, k))
        d2 = load(paths, (m, u, 2, k))
        re, psi, im = _replica(kind, replicas, m, t, k)
        g_re += d_re * re
        g_im += d_im * re
        variance += d2 * psi
        power += d2 * (re * re)
        if kind == COMPLEX:
            g_re -= d_im * im
            g_im += d_re * im
            power += d2 * (im * im)
    return complex(total(g_re), total(g_im)), total(variance), total(power)


@kernel
def bilinear_pass(
    Y: np.ndarray,
    H: np.ndarray,
    paths: np.ndarray,
    N0: np.float32,
    symbols: np.ndarray,
    messages: np.ndarray,
    parts: tuple[int, ...],
    rule: Rule,
    replicas: np.ndarray,
    belief: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Algorithm 4, apart from the update of the symbol replicas.

    `messages[m, t, part, k]` keeps each edge's last message.
    """
    M, T, _, V = replicas.shape
    U = H.shape[1]
    kind = len(parts)
    x, g = np.empty(U, np.complex64), np.empty(U, np.complex64)
    x2, psi_x, g_var, per_user = np.empty((4, U), np.float32)
    for m in range(M):
        for t in range(T):
            for k in range(0, V, WIDTH):
                own = _stored_message(kind, messages, m, t, k)
                _update(kind, replicas, m, t, k, belief, own, rule)
            # The residual (35), and each user's share of its variance.
            r, variance = Y[m, t], np.float32(0)
            for u in range(U):
                x_re, x_im = symbols[m, u, X_RE, t], symbols[m, u, X_IM, t]
                x[u], x2[u] = complex(x_re, x_im), x_re * x_re + x_im * x_im
                scattered, g_var[u], power = _soft_channel(kind, replicas, paths, m, t, u)
                h, psi_x[u] = H[m, u], symbols[m, u, X_PSI, t]
                g[u] = h + scattered
                power += h.real * h.real + h.imag * h.imag + g_var[u]
                per_user[u] = g_var[u] * x2[u] + psi_x[u] * power
                r -= g[u] * x[u]
                variance += per_user[u]
            for u in range(U):  # the messages to the symbols: (37) and (38b)
                others = max(variance - per_user[u], np.float32(0))
                send_to_symbol(symbols, m, u, t, g[u], r + g[u] * x[u], others + g_var[u] + N0)
            for k in range(0, V, WIDTH):  # the messages to the voxels: (36) and (38a)
                prefetch(replicas, (m, t + 1, PSI, k))
                prefetch(messages, (m, t + 1, 0, k))
                f_re, f_im, known, spread = fill(0), fill(0), fill(0), fill(0)
                for u in range(U):
                    d_re, d_im = load(paths, (m, u, 0, k)), load(paths, (m, u, 1, k))
                    d2 = load(paths, (m, u, 2, k))
                    f_re = f_re + d_re * x[u].real - d_im * x[u].imag
                    f_im = f_im + d_re * x[u].imag + d_im * x[u].real
                    known += d2 * x2[u]
                    spread += d2 * psi_x[u]
                replica = _replica(kind, replicas, m, t, k)
                re, psi, im = replica
                power_v = re * re + psi
                if kind == COMPLEX:
                    power_v += im * im
                nu = larger(variance - psi * known - spread * power_v, 0) + rule.power * spread + N0
                sent = message(kind, f_re, f_im, r.real, r.imag, replica, nu)
                _add_message(kind, sums, m, k, sent)
                _store_message(kind, messages, m, t, k, sent)
