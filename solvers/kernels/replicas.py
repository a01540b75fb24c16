"""A voxel's soft replica and the messages about it, under each kind of prior, on `Lanes`.

A replica is (V_RE, PSI, V_IM): a mean and its error variance. A message, or a sum of them, is
(Re(eta), precision, Im(eta)) in the natural form of `scenarios.priors`. A binary voxel needs only
the log-likelihood ratio 2·Re(eta) − precision, which then takes the first place.
Numbers in brackets are the paper's equations.
"""

from typing import Any, NamedTuple

import numpy as np

from solvers.kernels.denoisers import bernoulli_gaussian, discrete
from solvers.kernels.jit import inlined
from solvers.kernels.lanes import clamped_exp, fill, larger

V_RE, PSI, V_IM = range(3)  # the fields of a replica
BINARY, LEVELS, COMPLEX = 1, 2, 3  # the kind of prior is also the number of parts in its message


def replica_fields(kind: int) -> int:
    """How many fields of a replica are stored: a real voxel has no V_IM."""
    return 3 if kind == COMPLEX else 2


class Rule(NamedTuple):
    """How a replica is updated. Real numbers and arrays are float32."""

    kind: int
    damping: np.float32
    posterior_variance: bool
    mean: np.float32  # of the prior
    power: np.float32
    log_odds: np.float32
    values: np.ndarray  # of a discrete prior
    log_weights: np.ndarray


@inlined
def message(kind: int, f_re: Any, f_im: Any, r_re: Any, r_im: Any, replica: Any, nu: Any) -> Any:
    """The message (10) of a factor with gain f, residual r and conditional variance nu."""
    f2 = f_re * f_re + f_im * f_im
    eta = f_re * r_re + f_im * r_im + f2 * replica[V_RE]
    if kind == BINARY:
        return (2 * eta - f2) / nu, f2, f2  # the last two are not used
    scale = 1 / nu
    return eta * scale, f2 * scale, (f_re * r_im - f_im * r_re + f2 * replica[V_IM]) * scale


@inlined
def posterior(kind: int, rule: Rule, eta: Any, precision: Any, eta_im: Any) -> Any:
    """The mean (14) and variance (15) under a belief, in the order of a replica."""
    im = fill(0)
    if kind == BINARY:
        against = clamped_exp(-rule.log_odds - eta)
        re = 1 / (1 + against)
        variance = against * re * re
    elif kind == LEVELS:
        re, variance = discrete(rule.values, rule.log_weights, eta, larger(precision, 0))
    else:
        re, im, variance = bernoulli_gaussian(rule.log_odds, eta, eta_im, larger(precision, 0))
    return re, variance, im


@inlined
def damped(kind: int, rule: Rule, old: Any, new: Any) -> Any:
    """The replica `old`, moved towards the posterior `new`."""
    re, psi, im = new
    keep = rule.damping
    take = np.float32(1) - rule.damping
    if not rule.posterior_variance:  # (17)
        psi = re * (re - (rule.mean + rule.mean)) + rule.power
        if kind == COMPLEX:
            psi += im * im
    if kind == COMPLEX:
        im = keep * old[V_IM] + take * im
    return keep * old[V_RE] + take * re, keep * old[PSI] + take * psi, im
