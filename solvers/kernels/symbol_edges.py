"""One GaBP iteration over the symbol edges.

symbols[m, u, field, t] holds each edge's soft replica and its last message, in float32, with the
slot axis padded to whole `Lanes`. Numbers in brackets are the paper's equations.
"""

import numpy as np

from solvers.kernels.denoisers import discrete, two_valued
from solvers.kernels.jit import in_place_kernel, inlined
from solvers.kernels.lanes import WIDTH, fill, larger, load, store

SYMBOL_FIELDS = 6
X_RE, X_IM, X_PSI, X_ETA_RE, X_ETA_IM, X_PRECISION = range(SYMBOL_FIELDS)


@inlined
def send_to_symbol(
    symbols: np.ndarray, m: int, u: int, t: int, g: complex, cancelled: complex, nu: float
) -> None:
    """The message of a factor that sees cancelled = g·x + CN(0, nu)."""
    eta = g.conjugate() * cancelled
    scale = np.float32(1) / nu
    symbols[m, u, X_ETA_RE, t] = eta.real * scale
    symbols[m, u, X_ETA_IM, t] = eta.imag * scale
    symbols[m, u, X_PRECISION, t] = (g.real * g.real + g.imag * g.imag) * scale


@in_place_kernel
def linear_messages(Y: np.ndarray, G: np.ndarray, N0: np.float32, symbols: np.ndarray) -> None:
    """The factors' messages in Algorithm 2: (22) to (24). Y is indexed [m, part, t]."""
    M, U, _, T = symbols.shape
    for m in range(M):
        for t in range(0, T, WIDTH):
            r_re, r_im, variance = load(Y, (m, 0, t)), load(Y, (m, 1, t)), fill(0)
            for u in range(U):
                g_re, g_im = G[m, u].real, G[m, u].imag
                x_re, x_im = load(symbols, (m, u, X_RE, t)), load(symbols, (m, u, X_IM, t))
                r_re -= g_re * x_re - g_im * x_im
                r_im -= g_re * x_im + g_im * x_re
                variance += (g_re * g_re + g_im * g_im) * load(symbols, (m, u, X_PSI, t))
            for u in range(U):
                g_re, g_im = G[m, u].real, G[m, u].imag
                g2 = g_re * g_re + g_im * g_im
                scale = 1 / (larger(variance - g2 * load(symbols, (m, u, X_PSI, t)), 0) + N0)
                re = g_re * r_re + g_im * r_im + g2 * load(symbols, (m, u, X_RE, t))
                im = g_re * r_im - g_im * r_re + g2 * load(symbols, (m, u, X_IM, t))
                store(symbols, (m, u, X_ETA_RE, t), re * scale)
                store(symbols, (m, u, X_ETA_IM, t), im * scale)
                store(symbols, (m, u, X_PRECISION, t), g2 * scale)


@in_place_kernel
def update_replicas(
    symbols: np.ndarray,
    amplitudes: np.ndarray,
    log_weights: np.ndarray,
    damping: np.ndarray,
    belief: np.ndarray,
) -> None:
    """Sum the messages into belief[u, field, t], and update each replica from the others' messages.

    These are (32) and (26) to (28). `damping` has a value per slot; 1 holds a pilot at its value.
    All amplitudes are equally likely, so their `log_weights` are zeros.
    """
    M, U, _, T = symbols.shape
    for u in range(U):
        for t in range(0, T, WIDTH):
            for field in range(X_ETA_RE, X_PRECISION + 1):
                summed = fill(0)
                for m in range(M):
                    summed += load(symbols, (m, u, field, t))
                store(belief, (u, field, t), summed)
            keep = load(damping, (t,))
            for m in range(M):
                own = load(symbols, (m, u, X_PRECISION, t))
                precision = load(belief, (u, X_PRECISION, t)) - own
                psi = fill(0)
                for part in range(2):  # in square QAM, the real and imaginary parts are independent
                    field = X_ETA_RE + part
                    replica = (m, u, X_RE + part, t)
                    eta = load(belief, (u, field, t)) - load(symbols, (m, u, field, t))
                    if len(amplitudes) == 2:
                        mean, variance = two_valued(amplitudes, eta, precision)
                    else:
                        mean, variance = discrete(amplitudes, log_weights, eta, precision)
                    store(symbols, replica, keep * load(symbols, replica) + (1 - keep) * mean)
                    psi += variance
                old = load(symbols, (m, u, X_PSI, t))
                store(symbols, (m, u, X_PSI, t), keep * old + (1 - keep) * psi)
