"""One GaBP iteration over the voxel edges, a factor (m, t) at a time so that its rows stay in L1.

Arrays, all float32, with the voxel axis k innermost and padded to whole `Lanes`:
    replicas[m, t, field, k]  each edge's soft replica: V_RE, PSI and, if complex, V_IM
    paths[m, u, part, k]      a path's gain: real part, imaginary part and, if bilinear, its square
    belief[part, k]           each voxel's messages from the iteration before, summed
    sums[m, part, k]          this iteration's messages, summed over slots
    symbols[m, u, field, t]   the symbol edges of `symbol_edges`
The tuple `parts` is as long as the kind of prior, so that each kind is compiled apart.

Revision 1 rests on these kernels to the last bit, and which multiply-adds the compiler fuses
depends on how their loops are written.
"""

from typing import Any

import numpy as np

from solvers.kernels.jit import inlined, kernel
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
def _add(kind: int, sums: np.ndarray, m: int, k: int, sent: Any) -> None:
    store(sums, (m, 0, k), load(sums, (m, 0, k)) + sent[0])
    if kind != BINARY:
        store(sums, (m, 1, k), load(sums, (m, 1, k)) + sent[1])
    if kind == COMPLEX:
        store(sums, (m, 2, k), load(sums, (m, 2, k)) + sent[2])


@inlined
def _keep(kind: int, messages: np.ndarray, m: int, t: int, k: int, sent: Any) -> None:
    store(messages, (m, t, 0, k), sent[0])
    if kind != BINARY:
        store(messages, (m, t, 1, k), sent[1])
    if kind == COMPLEX:
        store(messages, (m, t, 2, k), sent[2])


@inlined
def _kept(kind: int, messages: np.ndarray, m: int, t: int, k: int) -> Any:
    first, last = load(messages, (m, t, 0, k)), load(messages, (m, t, kind - 1, k))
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
    """Denoise the belief less the edge's `own` message, and damp the replica towards that."""
    eta, eta_im = load(belief, (0, k)) - own[0], load(belief, (kind - 1, k)) - own[2]
    new = posterior(kind, rule, eta, load(belief, (min(1, kind - 1), k)) - own[1], eta_im)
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
    nu = larger(variance - (f_re * f_re + f_im * f_im) * replica[PSI], 0) + N0
    return message(kind, f_re, f_im, r.real, r.imag, replica, nu)


@inlined
def _gain(paths: np.ndarray, X: np.ndarray, m: int, t: int, k: int) -> Any:
    f_re, f_im = fill(0), fill(0)
    for u in range(len(X)):
        d_re, d_im, x = load(paths, (m, u, 0, k)), load(paths, (m, u, 1, k)), X[u, t]
        f_re = f_re + d_re * x.real - d_im * x.imag
        f_im = f_im + d_re * x.imag + d_im * x.real
    return f_re, f_im


@kernel
def linear_gains(paths: np.ndarray, X: np.ndarray, gains: np.ndarray) -> None:
    """gains[m·T + t, part, k]: each edge's gain, for the known symbols X[u, t]."""
    T = X.shape[1]
    for row in range(len(gains)):
        for k in range(0, gains.shape[2], WIDTH):
            f_re, f_im = _gain(paths, X, row // T, row % T, k)
            store(gains, (row, 0, k), f_re)
            store(gains, (row, 1, k), f_im)


@kernel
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
    (M, T, _, V), kind = replicas.shape, len(parts)
    kept = len(gains) > 1
    for m in range(M):
        for t in range(T):
            r, variance, row = residuals[m, t], variances[m, t], (m * T + t) * kept
            for k in range(0, V, WIDTH):
                if kept:
                    f_re, f_im = load(gains, (row, 0, k)), load(gains, (row, 1, k))
                else:
                    f_re, f_im = _gain(paths, X, m, t, k)
                    store(gains, (0, 0, k), f_re)
                    store(gains, (0, 1, k), f_im)
                old = _replica(kind, replicas, m, t, k)
                own = _linear_message(kind, f_re, f_im, old, r, variance, N0)
                _keep(kind, messages, 0, 0, k, own)
            echo_re, echo_im, spread = fill(0), fill(0), fill(0)
            for k in range(0, V, WIDTH):
                f_re, f_im = load(gains, (row, 0, k)), load(gains, (row, 1, k))
                own = _kept(kind, messages, 0, 0, k)
                re, psi, im = _update(kind, replicas, m, t, k, belief, own, rule)
                echo_re += f_re * re
                echo_im += f_im * re
                spread += (f_re * f_re + f_im * f_im) * psi
                if kind == COMPLEX:
                    echo_re -= f_im * im
                    echo_im += f_re * im
            r, variance = scattered[m, t] - complex(total(echo_re), total(echo_im)), total(spread)
            residuals[m, t], variances[m, t] = r, variance
            for k in range(0, V, WIDTH):
                prefetch(replicas, (m, t + 1, PSI, k))
                f_re, f_im = load(gains, (row, 0, k)), load(gains, (row, 1, k))
                new = _replica(kind, replicas, m, t, k)
                _add(kind, sums, m, k, _linear_message(kind, f_re, f_im, new, r, variance, N0))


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
    (M, T, _, V), kind, U = replicas.shape, len(parts), H.shape[1]
    x, g = np.empty(U, np.complex64), np.empty(U, np.complex64)
    x2, psi_x, g_var, per_user = np.empty((4, U), np.float32)
    for m in range(M):
        for t in range(T):
            for k in range(0, V, WIDTH):
                _update(kind, replicas, m, t, k, belief, _kept(kind, messages, m, t, k), rule)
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
            for u in range(U):
                others = max(variance - per_user[u], np.float32(0))
                send_to_symbol(symbols, m, u, t, g[u], r + g[u] * x[u], others + g_var[u] + N0)
            for k in range(0, V, WIDTH):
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
                re, psi, im = replica = _replica(kind, replicas, m, t, k)
                power_v = re * re + psi
                if kind == COMPLEX:
                    power_v += im * im
                nu = larger(variance - psi * known - spread * power_v, 0) + rule.power * spread + N0
                sent = message(kind, f_re, f_im, r.real, r.imag, replica, nu)
                _add(kind, sums, m, k, sent)
                _keep(kind, messages, m, t, k, sent)
