"""One iteration of Algorithm 1, with edges for the voxels that `pruning` keeps awake.

The symbols are known, so an edge's gain is fixed and all factors lie along one axis n = i·T + t:
    edges[row, field, n]   the gain F_RE and F_IM, then the replica or, at rest, its offset
    echoes[field, n]       over the voxels awake: Σ gain·v, and Σ |gain|²·psi
    tail[field, n]         the same over the offsets of the voxels at rest
Rows end in one spare `Lanes`, since an antenna's slots can start anywhere. Numbers in brackets
are the paper's equations.
"""

import numpy as np

from solvers.kernels.jit import in_place_kernel
from solvers.kernels.lanes import WIDTH, fill, larger, load, store, total
from solvers.kernels.pruning import (
    CHANGED,
    FADE,
    FADE_FLOOR,
    QUIET,
    R_IM,
    R_RE,
    ROW,
    ROW_OF,
    VARIANCE,
    VOXEL,
    PathGains,
    path_gain,
    path_gains,
    switch_edge,
)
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
from solvers.kernels.symbol_edges import X_IM, X_RE

F_RE, F_IM, REPLICA = range(3)  # the fields of an edge; those of its replica begin at REPLICA


@in_place_kernel
def cancel(
    damping: np.float32,
    N0: np.float32,
    scattered: np.ndarray,
    paths: PathGains,
    x: np.ndarray,
    T: int,
    voxels: np.ndarray,
    scratch: np.ndarray,
    echoes: np.ndarray,
    slopes: np.ndarray,
    tail: np.ndarray,
    factors: np.ndarray,
) -> None:
    """Each factor's residual (9) and total variance, for scattered = Y − H·X. Clears `echoes`.

    slopes[n] is Σ |gain|²·SLOPE, for the Onsager term.

    The quiet voxels, with gains d[u] to the antenna, add the echo Σ_u x[u]·Σ_k d[u]·v and the
    variance Σ_u Σ_s x[u]·conj(x[s])·Σ_k psi·d[u]·conj(d[s]).
    """
    M, U, V = paths.visible.shape
    for n in range(0, factors.shape[1], WIDTH):  # the voxels that are awake, and the tail
        # The factors are still those of the iteration before.
        w = load(slopes, (n,)) / (load(factors, (VARIANCE, n)) + N0)
        for field in range(3):
            faded = damping * load(tail, (field, n)) + FADE_FLOOR
            if field != VARIANCE:
                faded -= w * load(factors, (field, n))
            store(tail, (field, n), faded)
            echo = load(echoes, (field, n)) + faded
            if field == VARIANCE:
                store(factors, (field, n), echo)
            else:
                store(factors, (field, n), load(scattered, (field, n)) - echo)
            store(echoes, (field, n), fill(0))
    for i in range(len(paths.A)):  # the quiet voxels
        c, m = i // M, i % M
        for u in range(U):
            re, im = fill(0), fill(0)
            for k in range(0, V, WIDTH):
                d_re, d_im = path_gains(paths, i, c, m, u, k)
                quiet, psi = load(voxels, (QUIET, k)), load(voxels, (PSI, k))
                d_re, d_im = d_re * quiet, d_im * quiet
                v_re, v_im = load(voxels, (V_RE, k)), load(voxels, (V_IM, k))
                re += d_re * v_re - d_im * v_im
                im += d_re * v_im + d_im * v_re
                store(scratch, (u, 0, k), d_re)
                store(scratch, (u, 1, k), d_im)
                store(scratch, (U, 0, k), d_re * psi)
                store(scratch, (U, 1, k), d_im * psi)
            g_re, g_im = total(re), total(im)
            for t in range(0, T, WIDTH):
                n = i * T + t
                x_re, x_im = load(x, (c, u, X_RE, t)), load(x, (c, u, X_IM, t))
                store(factors, (R_RE, n), load(factors, (R_RE, n)) - g_re * x_re + g_im * x_im)
                store(factors, (R_IM, n), load(factors, (R_IM, n)) - g_re * x_im - g_im * x_re)
            for s in range(u + 1):
                re, im = fill(0), fill(0)
                for k in range(0, V, WIDTH):
                    d_re, d_im = load(scratch, (U, 0, k)), load(scratch, (U, 1, k))
                    e_re, e_im = load(scratch, (s, 0, k)), load(scratch, (s, 1, k))
                    re += d_re * e_re + d_im * e_im
                    im += d_im * e_re - d_re * e_im
                twice = np.float32(2 if s < u else 1)  # a pair of users stands for both orders
                g_re, g_im = twice * total(re), twice * total(im)
                for t in range(0, T, WIDTH):
                    n = i * T + t
                    x_re, x_im = load(x, (c, u, X_RE, t)), load(x, (c, u, X_IM, t))
                    term = load(x, (c, s, X_RE, t)) * (g_re * x_re - g_im * x_im)
                    term += load(x, (c, s, X_IM, t)) * (g_re * x_im + g_im * x_re)
                    store(factors, (VARIANCE, n), load(factors, (VARIANCE, n)) + term)
    for n in range(0, factors.shape[1], WIDTH):
        store(factors, (VARIANCE, n), larger(load(factors, (VARIANCE, n)), 0))


@in_place_kernel
def rest_and_wake(
    paths: PathGains,
    x: np.ndarray,
    T: int,
    voxels: np.ndarray,
    roster: np.ndarray,
    changed: int,
    edges: np.ndarray,
    tail: np.ndarray,
) -> None:
    """Move the offsets of each voxel that changed into the tail, or out of it."""
    M, U, _ = paths.visible.shape
    for j in range(changed):
        k = roster[CHANGED, j]
        row = roster[ROW_OF, k]
        fade = voxels[FADE, k]
        rests = voxels[QUIET, k] > 0
        has_new_row = fade == 0 and not rests
        if has_new_row:  # fill it with the gains, and with offsets of zero
            for field in range(edges.shape[1]):
                for n in range(0, edges.shape[2], WIDTH):
                    store(edges, (row, field, n), fill(0))
            for i in range(len(paths.A)):
                c, m = i // M, i % M
                for t in range(0, T, WIDTH):
                    f_re, f_im = fill(0), fill(0)
                    for u in range(U):
                        d_re, d_im = path_gain(paths, i, c, m, u, k)
                        x_re, x_im = load(x, (c, u, X_RE, t)), load(x, (c, u, X_IM, t))
                        f_re += d_re * x_re - d_im * x_im
                        f_im += d_re * x_im + d_im * x_re
                    store(edges, (row, F_RE, i * T + t), f_re)
                    store(edges, (row, F_IM, i * T + t), f_im)
        for field in range(edges.shape[1] - REPLICA):
            for n in range(0, edges.shape[2], WIDTH):
                before = load(edges, (row, REPLICA + field, n))
                stored, offset = switch_edge(before, voxels[field, k], fade, rests)
                store(edges, (row, REPLICA + field, n), stored)
                f_re, f_im = load(edges, (row, F_RE, n)), load(edges, (row, F_IM, n))
                if field == PSI:
                    f2 = f_re * f_re + f_im * f_im
                    store(tail, (VARIANCE, n), load(tail, (VARIANCE, n)) + f2 * offset)
                    continue
                if field == V_IM:  # the gain of an imaginary part is j·f
                    f_re, f_im = 0 - f_im, f_re
                store(tail, (R_RE, n), load(tail, (R_RE, n)) + f_re * offset)
                store(tail, (R_IM, n), load(tail, (R_IM, n)) + f_im * offset)


@in_place_kernel
def exchange(
    rule: Rule,
    factors: np.ndarray,
    N0: np.float32,
    roster: np.ndarray,
    awake: int,
    edges: np.ndarray,
    messages: np.ndarray,
    belief: np.ndarray,
    echoes: np.ndarray,
) -> None:
    """For each voxel awake: its messages, its belief, and its replicas' update and echo.

    `messages[part, n]` is scratch space.
    """
    kind = rule.kind
    N = factors.shape[1] - WIDTH
    for j in range(awake):
        k, row = roster[VOXEL, j], roster[ROW, j]
        eta, precision, eta_im = fill(0), fill(0), fill(0)
        for n in range(0, N, WIDTH):  # the messages (10), and their sum (19)
            f_re, f_im = load(edges, (row, F_RE, n)), load(edges, (row, F_IM, n))
            im = load(edges, (row, REPLICA + V_IM, n)) if kind == COMPLEX else fill(0)
            old = load(edges, (row, REPLICA + V_RE, n)), load(edges, (row, REPLICA + PSI, n)), im
            nu = larger(load(factors, (VARIANCE, n)) - (f_re * f_re + f_im * f_im) * old[PSI], 0)
            r_re, r_im = load(factors, (R_RE, n)), load(factors, (R_IM, n))
            sent = message(kind, f_re, f_im, r_re, r_im, old, nu + N0)
            store(messages, (0, n), sent[0])
            eta += sent[0]
            if kind != BINARY:
                store(messages, (1, n), sent[1])
                store(messages, (2, n), sent[2])
                precision += sent[1]
                eta_im += sent[2]
        belief[0, k] = total(eta)
        if kind != BINARY:
            belief[1, k], belief[2, k] = total(precision), total(eta_im)
        eta, precision, eta_im = fill(belief[0, k]), fill(belief[1, k]), fill(belief[2, k])
        for n in range(0, N, WIDTH):  # the new replicas, (13) to (17)
            im = load(edges, (row, REPLICA + V_IM, n)) if kind == COMPLEX else fill(0)
            old = load(edges, (row, REPLICA + V_RE, n)), load(edges, (row, REPLICA + PSI, n)), im
            own = load(messages, (0, n)), load(messages, (1, n)), load(messages, (2, n))
            new = posterior(kind, rule, eta - own[0], precision - own[1], eta_im - own[2])
            re, psi, im = damped(kind, rule, old, new)
            f_re, f_im = load(edges, (row, F_RE, n)), load(edges, (row, F_IM, n))
            echo_re, echo_im = load(echoes, (R_RE, n)), load(echoes, (R_IM, n))
            variance = load(echoes, (VARIANCE, n)) + (f_re * f_re + f_im * f_im) * psi
            if kind == COMPLEX:
                store(edges, (row, REPLICA + V_IM, n), im)
                echo_re, echo_im = echo_re - f_im * im, echo_im + f_re * im
            store(edges, (row, REPLICA + V_RE, n), re)
            store(edges, (row, REPLICA + PSI, n), psi)
            store(echoes, (R_RE, n), echo_re + f_re * re)
            store(echoes, (R_IM, n), echo_im + f_im * re)
            store(echoes, (VARIANCE, n), variance)
