"""Which voxels need edges of their own, and the beliefs of those that do not.

A voxel whose belief is saturated has the same replica on all its edges. It is *quiet*: it keeps
that one shared replica, and its sums over the slots factorise. The others are *awake*.

When a voxel comes to rest, damping has left its edges a little apart from the shared replica. From
then on those offsets only fade, by the damping each iteration. So what they add to each factor is
summed into a *tail* that fades likewise, and is taken out again if the voxel wakes.

When a *crowd* of voxels swings at once, only the few that swing most get edges. To first order, an
edge of the others is offset by −variance·eta of its own message. Summed over many voxels, that
adds −r·w·Σ variance·|gain|² to a factor's echo (the Onsager term), which joins the tail.

Arrays are float32. An index i counts the antennas of all subcarriers, i = c·M + m.
    voxels[field, k]          the shared replica, then the fields named below
    belief[part, k]           each voxel's messages, summed
    factors[field, n]         residual and total variance of the factor n = i·stride + t
    x[i, u, field, t]         soft symbols, zero in the padding; one i may stand for M of them
    roster[field, j]          integers: the fields named below
"""

from typing import Any, NamedTuple

import numpy as np

from solvers.kernels.jit import in_place_kernel, inlined
from solvers.kernels.lanes import WIDTH, fill, larger, load, square_root, store, total, where_above
from solvers.kernels.replicas import BINARY, COMPLEX, PSI, V_IM, V_RE, Rule, damped, posterior
from solvers.kernels.symbol_edges import X_IM, X_RE

VOXEL_FIELDS = 7  # those of a replica, and these four
QUIET = 3  # 1 or 0
SWING = 4  # how far an edge's posterior mean could lie from the shared one
FADE = 5  # the share of its offsets that is left; 0 if the voxel has no row of edges
SLOPE = 6  # in a crowd, what the update takes of a quiet voxel's posterior variance; else 0

R_RE, R_IM, VARIANCE = range(3)  # the fields of a factor

ROSTER_FIELDS = 5
VOXEL = 0  # the j-th voxel that is awake
ROW = 1  # the row of edges of that voxel
CHANGED = 2  # the j-th voxel that has just come to rest or woken
ROW_OF = 3  # the row of voxel j
OWNER = 4  # the voxel of row j

CHANNEL_FIELDS = 5  # of a soft channel
G_RE = 0  # its mean
G_IM = 1
G_VARIANCE = 2  # its error variance
G_POWER = 3  # |H|² + Σ |gain·v|²
G_SLOPE = 4  # Σ |gain|²·SLOPE

AWAKE_IN_A_CROWD = 32  # voxels that get edges, at most
LIMIT_GROWTH = 1.5  # factor by which the limit on the swing is raised until few enough exceed it
# The limit is at most this share of the widest swing: the least decided voxels make up the MSE,
# however small it is.
MAX_LIMIT_OVER_WIDEST = 0.1
FADE_FLOOR = np.float32(1e-20)  # added to what fades, which would otherwise turn denormal and slow
TINY = 1e-9  # keeps a divisor above zero


class PathGains(NamedTuple):
    """The gain of a path is A·B·visible. A part is the real or the imaginary one."""

    A: np.ndarray  # [i, part, k]
    B: np.ndarray  # [c, u, part, k]
    visible: np.ndarray  # [m, u, k]


@inlined
def path_gains(paths: PathGains, i: int, c: int, m: int, u: int, k: int) -> Any:
    """The real and imaginary parts of the paths by way of one `Lanes` of voxels, from k on."""
    a_re, a_im = load(paths.A, (i, 0, k)), load(paths.A, (i, 1, k))
    b_re, b_im = load(paths.B, (c, u, 0, k)), load(paths.B, (c, u, 1, k))
    clear = load(paths.visible, (m, u, k))
    return (a_re * b_re - a_im * b_im) * clear, (a_re * b_im + a_im * b_re) * clear


@inlined
def path_gain(paths: PathGains, i: int, c: int, m: int, u: int, k: int) -> Any:
    """As `path_gains`, for the one voxel k."""
    a_re, a_im, clear = paths.A[i, 0, k], paths.A[i, 1, k], paths.visible[m, u, k]
    b_re, b_im = paths.B[c, u, 0, k], paths.B[c, u, 1, k]
    return (a_re * b_re - a_im * b_im) * clear, (a_re * b_im + a_im * b_re) * clear


@inlined
def switch_edge(stored: Any, shared: float, fade: float, rests: bool) -> Any:
    """What an edge stores once its voxel has come to rest or woken, and what the tail gains."""
    if rests:
        return stored - shared, stored - shared
    return shared + fade * stored, -fade * stored


@in_place_kernel
def quiet_channel(H: np.ndarray, paths: PathGains, voxels: np.ndarray, base: np.ndarray) -> None:
    """base[i, u, field]: the soft channel of direct paths H[i, part, u] and the quiet voxels."""
    M, U, V = paths.visible.shape
    for i in range(len(base)):
        c, m = i // M, i % M
        for u in range(U):
            g_re, g_im, variance, power, slope = fill(0), fill(0), fill(0), fill(0), fill(0)
            for k in range(0, V, WIDTH):
                d_re, d_im = path_gains(paths, i, c, m, u, k)
                quiet = load(voxels, (QUIET, k))
                re, im = load(voxels, (V_RE, k)) * quiet, load(voxels, (V_IM, k)) * quiet
                d2 = d_re * d_re + d_im * d_im
                g_re += d_re * re - d_im * im
                g_im += d_re * im + d_im * re
                variance += d2 * quiet * load(voxels, (PSI, k))
                power += d2 * (re * re + im * im)
                slope += d2 * load(voxels, (SLOPE, k))
            base[i, u, G_SLOPE] = total(slope)
            h_re, h_im = H[i, 0, u], H[i, 1, u]
            base[i, u, G_RE], base[i, u, G_IM] = h_re + total(g_re), h_im + total(g_im)
            base[i, u, G_VARIANCE], base[i, u, G_POWER] = total(variance), H[i, 2, u] + total(power)


@in_place_kernel
def factorised_beliefs(
    paths: PathGains,
    x: np.ndarray,
    factors: np.ndarray,
    stride: int,
    N0: np.float32,
    moments: np.ndarray,
    scratch: np.ndarray,
    belief: np.ndarray,
) -> tuple[float, float]:
    """Every voxel's messages, summed as if no voxel added to a factor's variance.

    With w = 1 / (variance + N0), residuals r, and d[u] a voxel's gains to the antenna i:
        eta − precision·v = Σ_i Σ_u conj(d[u]) · Σ_t w·conj(x[u])·r
        precision         = Σ_i Σ_u Σ_s conj(d[u])·d[s] · Σ_t w·conj(x[u])·x[s]
    The sums over t go to moments[u, s, part], the first of them at s = U. Returns the number of
    factors, each counted by its symbols' power, and the mean of w·|r|².
    """
    M, U, V = paths.visible.shape
    heard, misfit = fill(TINY), fill(0)
    for i in range(len(paths.A)):
        c, m = i // M, i % M
        at = i * len(x) // len(paths.A)  # the index of this antenna's symbols
        for u in range(U):  # the sums over t
            for t in range(0, stride, WIDTH):
                n = i * stride + t
                w = 1 / (load(factors, (VARIANCE, n)) + N0)
                r_re, r_im = load(factors, (R_RE, n)), load(factors, (R_IM, n))
                x_re, x_im = load(x, (at, u, X_RE, t)), load(x, (at, u, X_IM, t))
                store(scratch, (0, 0, t), w * x_re)
                store(scratch, (0, 1, t), w * x_im)
                power = x_re * x_re + x_im * x_im
                heard += power
                misfit += power * w * (r_re * r_re + r_im * r_im)
            for s in range(u + 2):
                re, im = fill(0), fill(0)
                for t in range(0, stride, WIDTH):
                    if s > u:
                        n = i * stride + t
                        y_re, y_im = load(factors, (R_RE, n)), load(factors, (R_IM, n))
                    else:
                        y_re, y_im = load(x, (at, s, X_RE, t)), load(x, (at, s, X_IM, t))
                    x_re, x_im = load(scratch, (0, 0, t)), load(scratch, (0, 1, t))
                    re += x_re * y_re + x_im * y_im
                    im += x_re * y_im - x_im * y_re
                twice = np.float32(2 if s < u else 1)  # a pair of users stands for both orders
                moments[u, s, 0], moments[u, s, 1] = twice * total(re), twice * total(im)
        for k in range(0, V, WIDTH):  # this antenna's term of each voxel's sums
            eta_re, precision, eta_im = fill(0), fill(0), fill(0)
            if i > 0:
                eta_re, precision = load(belief, (0, k)), load(belief, (1, k))
                eta_im = load(belief, (2, k))
            for u in range(U):
                d_re, d_im = path_gains(paths, i, c, m, u, k)
                store(scratch, (u, 0, 0), d_re)
                store(scratch, (u, 1, 0), d_im)
                re, im = d_re * moments[u, u, 0], d_im * moments[u, u, 0]
                for s in range(u):
                    e_re, e_im = load(scratch, (s, 0, 0)), load(scratch, (s, 1, 0))
                    re += e_re * moments[u, s, 0] - e_im * moments[u, s, 1]
                    im += e_re * moments[u, s, 1] + e_im * moments[u, s, 0]
                precision += d_re * re + d_im * im
                eta_re += d_re * moments[u, u + 1, 0] + d_im * moments[u, u + 1, 1]
                eta_im += d_re * moments[u, u + 1, 1] - d_im * moments[u, u + 1, 0]
            store(belief, (0, k), eta_re)
            store(belief, (1, k), larger(precision, 0))
            store(belief, (2, k), eta_im)
    return total(heard) / U, total(misfit) / total(heard)


@in_place_kernel
def find_swings(
    rule: Rule, heard: float, misfit: float, margins: Any, voxels: np.ndarray, belief: np.ndarray
) -> None:
    """Complete the factorised beliefs, and find each voxel's swing.

    An edge's belief differs from the factorised one by its own message, of about
    √(misfit·precision / heard), and since the voxel's share of each variance was ignored.
    `margins` weighs these two. The swing is how far the posterior mean moves between the two ends
    of that range of beliefs.
    """
    kind = rule.kind
    for k in range(0, voxels.shape[1], WIDTH):
        re, im = load(voxels, (V_RE, k)), load(voxels, (V_IM, k))
        eta, precision, eta_im = load(belief, (0, k)), load(belief, (1, k)), load(belief, (2, k))
        own_precision = precision * (1 / heard)
        share = own_precision * larger(load(voxels, (PSI, k)), re * re + im * im)
        doubt = margins[0] * (square_root(own_precision * misfit) + own_precision)
        doubt += margins[1] * share * (0.5 * precision + square_root(eta * eta + eta_im * eta_im))
        eta, eta_im = eta + precision * re, eta_im + precision * im
        along, across = doubt, fill(0)
        if kind == BINARY:
            eta, along = 2 * eta - precision, 2 * doubt
        elif kind == COMPLEX:
            scale = doubt / (square_root(eta * eta + eta_im * eta_im) + TINY)
            along, across = scale * eta, scale * eta_im
        store(belief, (0, k), eta)
        store(belief, (2, k), eta_im)
        moved_re, moved_im, swing = fill(0), fill(0), fill(0)
        for sign in range(-1, 2, 2):  # after both ends, `moved` is the difference of their means
            end = posterior(kind, rule, eta + sign * along, precision, eta_im + sign * across)
            moved_re, moved_im = end[V_RE] - moved_re, end[V_IM] - moved_im
            swing = larger(swing, end[PSI])
        # The variance times the doubt is the move that float32 loses in a mean near 1.
        swing *= where_above(doubt, 1, 1, doubt)
        swing = larger(swing, square_root(moved_re * moved_re + moved_im * moved_im))
        store(voxels, (SWING, k), swing)


@in_place_kernel
def enrol(
    voxels: np.ndarray, roster: np.ndarray, rows: int, dealt: int, limit: float, most_awake: int
) -> tuple[int, bool, int, int]:
    """Wake the voxels that swing by more than `limit`, and bring the others to rest.

    More than `most_awake` such voxels are a crowd. The `rows` of edges, which are at least as
    many, are dealt out in turn, and `dealt` counts the turns so far. Returns that count, whether
    there is a crowd, how many voxels changed, and how many are awake.
    """
    V = roster.shape[1]
    widest = TINY
    for k in range(V):
        if voxels[SWING, k] > widest:
            widest = voxels[SWING, k]
    if limit > MAX_LIMIT_OVER_WIDEST * widest:
        limit = MAX_LIMIT_OVER_WIDEST * widest

    crowded = False
    allowed = most_awake
    while allowed < V:
        wanted = 0
        for k in range(V):
            if voxels[SWING, k] > limit:
                wanted += 1
        if wanted <= allowed:
            break
        crowded = True
        allowed = most_awake if most_awake < AWAKE_IN_A_CROWD else AWAKE_IN_A_CROWD
        limit *= LIMIT_GROWTH

    changed = awake = 0
    for k in range(V):
        if voxels[SWING, k] > limit:
            roster[VOXEL, awake] = k
            awake += 1
        elif voxels[QUIET, k] == 0:  # it comes to rest
            voxels[QUIET, k] = 1
            voxels[FADE, k] = 1
            roster[CHANGED, changed] = k
            changed += 1

    for j in range(awake):
        k = roster[VOXEL, j]
        if voxels[QUIET, k] == 0:
            continue
        voxels[QUIET, k] = 0  # it wakes
        roster[CHANGED, changed] = k
        changed += 1
        while voxels[FADE, k] == 0:  # it has no row, so find one
            row = dealt % rows
            dealt += 1
            if dealt > rows:  # the row has been dealt before
                owner = roster[OWNER, row]
                if voxels[SWING, owner] > limit:
                    continue
                voxels[FADE, owner] = 0  # its offsets stay in the tail
            roster[OWNER, row] = k
            roster[ROW_OF, k] = row
            break

    awake = 0  # list them again by their rows, so that memory is read in sequence
    for row in range(dealt if dealt < rows else rows):
        if voxels[QUIET, roster[OWNER, row]] == 0:
            roster[VOXEL, awake] = roster[OWNER, row]
            roster[ROW, awake] = row
            awake += 1
    return dealt, crowded, changed, awake


@in_place_kernel
def update_shared(rule: Rule, crowded: bool, voxels: np.ndarray, belief: np.ndarray) -> None:
    """Update each shared replica from the whole belief, whether or not the voxel is awake."""
    slope_share = 1 - rule.damping if crowded else 0.0
    for k in range(0, voxels.shape[1], WIDTH):
        old = load(voxels, (V_RE, k)), load(voxels, (PSI, k)), load(voxels, (V_IM, k))
        eta, precision, eta_im = load(belief, (0, k)), load(belief, (1, k)), load(belief, (2, k))
        new = posterior(rule.kind, rule, eta, precision, eta_im)
        store(voxels, (SLOPE, k), slope_share * load(voxels, (QUIET, k)) * new[PSI])
        new = damped(rule.kind, rule, old, new)
        store(voxels, (V_RE, k), new[V_RE])
        store(voxels, (PSI, k), new[PSI])
        store(voxels, (V_IM, k), new[V_IM])
        fade = load(voxels, (FADE, k))
        store(voxels, (FADE, k), where_above(fade, 0, fade * rule.damping + FADE_FLOOR, 0))
