"""One iteration of Algorithm 4, with edges for the voxels that `pruning` keeps awake.

Lanes run along the slots. A block is one `Lanes` of an antenna's slots, and stays in L1:
    edges[row, block, field, lane]   the replica, then as many parts of its last message;
                                     at rest, the offsets of the replica and of |v|²
    tail[block, u, field, lane]      what those offsets add to a soft channel
    table[row, i, u, part]           real part, imaginary part and squared size of a path's gain
    base[i, u, field]                the soft channel of `quiet_channel`
    symbols[i, u, field, t]          the symbol edges of `symbol_edges`
Numbers in brackets are the paper's equations.
"""

import numpy as np

from solvers.kernels.jit import in_place_kernel
from solvers.kernels.lanes import WIDTH, fill, larger, load, prefetch, store, total
from solvers.kernels.pruning import (
    CHANGED,
    FADE,
    FADE_FLOOR,
    G_IM,
    G_POWER,
    G_RE,
    G_SLOPE,
    G_VARIANCE,
    QUIET,
    R_IM,
    R_RE,
    ROW,
    ROW_OF,
    VARIANCE,
    VOXEL,
    PathGains,
    path_gain,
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
from solvers.kernels.symbol_edges import X_ETA_IM, X_ETA_RE, X_IM, X_PRECISION, X_PSI, X_RE

TILE = 32  # voxels whose edges in a block stay in L1 while each user's channel is summed


@in_place_kernel
def cancel(
    rule: Rule,
    Y: np.ndarray,
    N0: np.float32,
    base: np.ndarray,
    tail: np.ndarray,
    table: np.ndarray,
    roster: np.ndarray,
    awake: int,
    belief: np.ndarray,
    edges: np.ndarray,
    scratch: np.ndarray,
    symbols: np.ndarray,
    factors: np.ndarray,
) -> None:
    """Update the replicas; find each factor's residual and variance, and its symbol messages."""
    _, U, _, T = symbols.shape
    kind = rule.kind
    message_at = 3 if kind == COMPLEX else 2  # the field after the replica's
    for block in range(len(tail)):
        i, t = divmod(block * WIDTH, T)
        n = block * WIDTH
        # Each user's soft channel, in `scratch`, begins with the quiet voxels and the tail. The
        # factors are still those of the iteration before, as the Onsager term needs them.
        w = 1 / (load(factors, (VARIANCE, n)) + N0)
        r_re, r_im = w * load(factors, (R_RE, n)), w * load(factors, (R_IM, n))
        for u in range(U):
            x_re, x_im = load(symbols, (i, u, X_RE, t)), load(symbols, (i, u, X_IM, t))
            onsager = x_re * r_re + x_im * r_im, x_re * r_im - x_im * r_re, fill(0), fill(0)
            for field in range(4):
                faded = rule.damping * load(tail, (block, u, field, 0)) + FADE_FLOOR
                faded -= base[i, u, G_SLOPE] * onsager[field]
                store(tail, (block, u, field, 0), faded)
                store(scratch, (u, field, 0), base[i, u, field] + faded)
        # The voxels that are awake update their replicas, (41) and (14), and join the channels.
        for start in range(0, awake, TILE):
            end = start + TILE if start + TILE < awake else awake
            for j in range(start, end):
                k, row = roster[VOXEL, j], roster[ROW, j]
                eta = belief[0, k] - load(edges, (row, block, message_at, 0))
                precision, eta_im, im = fill(0), fill(0), fill(0)
                if kind != BINARY:
                    precision = belief[1, k] - load(edges, (row, block, message_at + 1, 0))
                if kind == COMPLEX:
                    eta_im = belief[2, k] - load(edges, (row, block, message_at + 2, 0))
                    im = load(edges, (row, block, V_IM, 0))
                old = load(edges, (row, block, V_RE, 0)), load(edges, (row, block, PSI, 0)), im
                re, psi, im = damped(kind, rule, old, posterior(kind, rule, eta, precision, eta_im))
                store(edges, (row, block, V_RE, 0), re)
                store(edges, (row, block, PSI, 0), psi)
                power = re * re
                if kind == COMPLEX:
                    store(edges, (row, block, V_IM, 0), im)
                    power += im * im
                store(edges, (row, block, message_at, 0), power)  # the message there is spent
                for field in range(edges.shape[2]):
                    prefetch(edges, (row, block + 1, field, 0))
            for u in range(U):
                g_re, g_im = load(scratch, (u, G_RE, 0)), load(scratch, (u, G_IM, 0))
                g_variance = load(scratch, (u, G_VARIANCE, 0))
                power = load(scratch, (u, G_POWER, 0))
                for j in range(start, end):
                    row = roster[ROW, j]
                    d_re, d_im, d2 = table[row, i, u, 0], table[row, i, u, 1], table[row, i, u, 2]
                    re = load(edges, (row, block, V_RE, 0))
                    g_re += d_re * re
                    g_im += d_im * re
                    g_variance += d2 * load(edges, (row, block, PSI, 0))
                    power += d2 * load(edges, (row, block, message_at, 0))
                    if kind == COMPLEX:
                        im = load(edges, (row, block, V_IM, 0))
                        g_re -= d_im * im
                        g_im += d_re * im
                store(scratch, (u, G_RE, 0), g_re)
                store(scratch, (u, G_IM, 0), g_im)
                store(scratch, (u, G_VARIANCE, 0), g_variance)
                store(scratch, (u, G_POWER, 0), power)
        # The residual (35) and its variance. Each user's share of that replaces its G_POWER.
        r_re, r_im, variance = load(Y, (i, 0, t)), load(Y, (i, 1, t)), fill(0)
        for u in range(U):
            g_re, g_im = load(scratch, (u, G_RE, 0)), load(scratch, (u, G_IM, 0))
            g_variance, power = load(scratch, (u, G_VARIANCE, 0)), load(scratch, (u, G_POWER, 0))
            x_re, x_im = load(symbols, (i, u, X_RE, t)), load(symbols, (i, u, X_IM, t))
            own = g_variance * (x_re * x_re + x_im * x_im)
            own += load(symbols, (i, u, X_PSI, t)) * (power + g_variance)
            r_re -= g_re * x_re - g_im * x_im
            r_im -= g_re * x_im + g_im * x_re
            variance += own
            store(scratch, (u, G_POWER, 0), own)
        store(factors, (R_RE, n), r_re)
        store(factors, (R_IM, n), r_im)
        store(factors, (VARIANCE, n), variance)
        for u in range(U):  # the messages to the symbols: (37) and (38b)
            g_re, g_im = load(scratch, (u, G_RE, 0)), load(scratch, (u, G_IM, 0))
            others = larger(variance - load(scratch, (u, G_POWER, 0)), 0)
            scale = 1 / (others + load(scratch, (u, G_VARIANCE, 0)) + N0)
            g2 = g_re * g_re + g_im * g_im
            re = g_re * r_re + g_im * r_im + g2 * load(symbols, (i, u, X_RE, t))
            im = g_re * r_im - g_im * r_re + g2 * load(symbols, (i, u, X_IM, t))
            store(symbols, (i, u, X_ETA_RE, t), re * scale)
            store(symbols, (i, u, X_ETA_IM, t), im * scale)
            store(symbols, (i, u, X_PRECISION, t), g2 * scale)


@in_place_kernel
def rest_and_wake(
    kind: int,
    paths: PathGains,
    voxels: np.ndarray,
    roster: np.ndarray,
    changed: int,
    table: np.ndarray,
    edges: np.ndarray,
    tail: np.ndarray,
) -> None:
    """Move the offsets of each voxel that changed into the tail, or out of it."""
    M, U, _ = paths.visible.shape
    message_at = 3 if kind == COMPLEX else 2  # the field after the replica's
    blocks = len(tail) // len(paths.A)  # of one antenna
    for j in range(changed):
        k = roster[CHANGED, j]
        row = roster[ROW_OF, k]
        fade = voxels[FADE, k]
        rests = voxels[QUIET, k] > 0
        has_new_row = fade == 0 and not rests
        v_re, v_im, v_psi = voxels[V_RE, k], voxels[V_IM, k], voxels[PSI, k]
        for i in range(len(paths.A)):
            if has_new_row:  # fill it with the gains and the shared replica
                for u in range(U):
                    d_re, d_im = path_gain(paths, i, i // M, i % M, u, k)
                    table[row, i, u, 0], table[row, i, u, 1] = d_re, d_im
                    table[row, i, u, 2] = d_re * d_re + d_im * d_im
                for block in range(i * blocks, (i + 1) * blocks):
                    for field in range(message_at):
                        store(edges, (row, block, field, 0), fill(voxels[field, k]))
                continue
            for block in range(i * blocks, (i + 1) * blocks):
                stored, re = switch_edge(load(edges, (row, block, V_RE, 0)), v_re, fade, rests)
                store(edges, (row, block, V_RE, 0), stored)
                stored, psi = switch_edge(load(edges, (row, block, PSI, 0)), v_psi, fade, rests)
                store(edges, (row, block, PSI, 0), stored)
                im = fill(0)
                if kind == COMPLEX:
                    stored, im = switch_edge(load(edges, (row, block, V_IM, 0)), v_im, fade, rests)
                    store(edges, (row, block, V_IM, 0), stored)
                if rests:
                    power = re * (re + v_re + v_re) + im * (im + v_im + v_im)
                    store(edges, (row, block, message_at, 0), power)
                else:
                    power = -fade * load(edges, (row, block, message_at, 0))
                for u in range(U):
                    d_re, d_im, d2 = table[row, i, u, 0], table[row, i, u, 1], table[row, i, u, 2]
                    added = d_re * re - d_im * im, d_im * re + d_re * im, d2 * psi, d2 * power
                    for field in range(4):
                        at = block, u, field, 0
                        store(tail, at, load(tail, at) + added[field])


@in_place_kernel
def send(
    rule: Rule,
    factors: np.ndarray,
    N0: np.float32,
    symbols: np.ndarray,
    table: np.ndarray,
    roster: np.ndarray,
    awake: int,
    edges: np.ndarray,
    scratch: np.ndarray,
    sums: np.ndarray,
    belief: np.ndarray,
) -> None:
    """The messages to the voxels that are awake, (36) and (38a), and their beliefs.

    `sums[j, part]` is scratch space.
    """
    _, U, _, T = symbols.shape
    kind = rule.kind
    message_at = 3 if kind == COMPLEX else 2  # the field after the replica's
    blocks = factors.shape[1] // WIDTH
    for block in range(blocks - 1, -1, -1):  # `cancel` has left the last ones in the cache
        i, t = divmod(block * WIDTH, T)
        r_re, r_im = load(factors, (R_RE, block * WIDTH)), load(factors, (R_IM, block * WIDTH))
        variance = load(factors, (VARIANCE, block * WIDTH))
        for u in range(U):
            x_re, x_im = load(symbols, (i, u, X_RE, t)), load(symbols, (i, u, X_IM, t))
            store(scratch, (u, 0, 0), x_re)
            store(scratch, (u, 1, 0), x_im)
            store(scratch, (u, 2, 0), x_re * x_re + x_im * x_im)
            store(scratch, (u, 3, 0), load(symbols, (i, u, X_PSI, t)))
        for j in range(awake):
            row = roster[ROW, j]
            for field in range(edges.shape[2]):
                prefetch(edges, (row, block - 1, field, 0))
            f_re, f_im, known, spread = fill(0), fill(0), fill(0), fill(0)
            for u in range(U):
                d_re, d_im, d2 = table[row, i, u, 0], table[row, i, u, 1], table[row, i, u, 2]
                x_re, x_im = load(scratch, (u, 0, 0)), load(scratch, (u, 1, 0))
                f_re = f_re + d_re * x_re - d_im * x_im
                f_im = f_im + d_re * x_im + d_im * x_re
                known += d2 * load(scratch, (u, 2, 0))
                spread += d2 * load(scratch, (u, 3, 0))
            re, psi = load(edges, (row, block, V_RE, 0)), load(edges, (row, block, PSI, 0))
            im, power = fill(0), re * re + psi
            if kind == COMPLEX:
                im = load(edges, (row, block, V_IM, 0))
                power += im * im
            nu = larger(variance - psi * known - spread * power, 0) + rule.power * spread + N0
            sent = message(kind, f_re, f_im, r_re, r_im, (re, psi, im), nu)
            store(edges, (row, block, message_at, 0), sent[0])
            store(sums, (j, 0, 0), load(sums, (j, 0, 0)) + sent[0])
            if kind != BINARY:
                store(edges, (row, block, message_at + 1, 0), sent[1])
                store(sums, (j, 1, 0), load(sums, (j, 1, 0)) + sent[1])
            if kind == COMPLEX:
                store(edges, (row, block, message_at + 2, 0), sent[2])
                store(sums, (j, 2, 0), load(sums, (j, 2, 0)) + sent[2])
    for j in range(awake):
        for part in range(kind):
            belief[part, roster[VOXEL, j]] = total(load(sums, (j, part, 0)))
            store(sums, (j, part, 0), fill(0))
