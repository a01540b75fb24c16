"""What one subcarrier says about its channel G, as a Gaussian likelihood: at most M·U numbers.

This is steps 1, 2 and 5 of docs/turbo-ep.md, in NumPy. The symbols are those of `Observation`,
and Yd holds the D data slots.
"""

from dataclasses import dataclass

import numpy as np

from scenarios.observation import Observation
from solvers.turbo.detect import Detection

# Approximate evidence counts for less than its formula says. These three values are tuned.
SUBSPACE_WEIGHT = 0.7  # of the directions that seem to hold only noise
DATA_EXPONENT = 0.2  # the detected data weigh their certainty to this power
SPAN_EXPONENT = 0.3  # and along the span of G, that to this power again

MIN_SIGNAL_OVER_NOISE = 0.1  # that a direction of the data is taken to hold
MIN_EIGENVALUE_RATIO = 1e-10  # an eigenvalue of J, over the largest, that is only rounding


@dataclass(frozen=True)
class Evidence:
    """Row i of basisᴴ·(G − H), g, has the log-likelihood 2·Re(C[i]·gᴴ) − g·J[kind[i]]·gᴴ.

    The rows are of one or two kinds, and those of a kind share their J.
    """

    basis: np.ndarray  # (M, M), unitary
    J: np.ndarray  # (kinds, U, U)
    kind: np.ndarray  # (M,)
    C: np.ndarray  # (M, U)

    def whitened(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(y, W, seen), such that y[i] = W[i]·gᵀ + CN(0, I) in the rows that are `seen`.

        With J = E·diag(s)·Eᴴ: W = diag(√s)·Eᵀ, (M, U, U), and y = diag(1/√s)·Eᵀ·Cᵀ, (M, U).
        A direction with s = 0 was not observed.
        """
        s, E = np.linalg.eigh(self.J)
        seen = s > MIN_EIGENVALUE_RATIO * s.max()
        root = np.sqrt(np.where(seen, s, 1))[..., None]
        y = ((E.mT / root)[self.kind] @ self.C[..., None])[..., 0]
        W = (E.mT * root)[self.kind]
        return y, W, seen[self.kind]

    def channel(
        self, H: np.ndarray, G: np.ndarray, variance: np.ndarray, misfit: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The channel to detect with, and the error variance (M,) that it adds at each antenna.

        A soft scene gives G, with a `variance` in each entry. `misfit` is the squared residual,
        beyond the noise, that it leaves in the equations. Read as a further variance
        e = misfit / Σ_i tr J[i] of each entry, it moves each row towards what was measured,

            g ← g + (C[i] − g·J[i])·(J[i] + I/e)⁻¹,

        so a wrong scene spares the data. An antenna's mean variance d then shrinks by what was
        measured: it adds U times the mean of d / (1 + d·s), over the eigenvalues s of all J[i].
        """
        U = G.shape[1]
        if misfit > 0:
            J = self.J[self.kind]
            e = misfit / (np.trace(J.mean(0)).real / U * G.size)
            g = self.basis.conj().T @ (G - H)
            step = (self.C[:, None] - g[:, None] @ J) @ np.linalg.inv(J + np.eye(U) / e)
            G = G + self.basis @ step[:, 0]
            variance = variance + e
        s = np.maximum(np.linalg.eigvalsh(self.J), 0)[self.kind].ravel()
        d = variance.sum(1, keepdims=True) / U
        return G, U * ((d / (1 + d * s)).sum(1) / G.size)


def from_symbols(obs: Observation, X: np.ndarray, basis: np.ndarray | None = None) -> Evidence:
    """The exact evidence of the first slots, whose symbols X are known.

    J = X·Xᴴ/N0 and C = basisᴴ·(Y − H·X)·Xᴴ/N0.
    """
    M = len(obs.Y)
    if basis is None:
        basis = np.eye(M)
    adjoint = X.conj().T
    scattered = basis.conj().T @ (obs.Y[:, : X.shape[1]] - obs.H @ X)
    return Evidence(
        basis=basis,
        J=(X @ adjoint)[None] / obs.N0,
        kind=np.zeros(M, int),
        C=scattered @ adjoint / obs.N0,
    )


def channel_from_pilots(obs: Observation) -> tuple[np.ndarray, np.ndarray]:
    """The LMMSE channel with no image, and the error variance (M,) that it adds at each antenna.

    The prior gives a row g of G − H the mean m and the variances D. Its posterior then has the
    covariance Σ = (I + D·J)⁻¹·D and the mean m + (C − m·J)·Σ.
    """
    prior, pilots = obs.prior, from_symbols(obs, obs.Xp)
    identity = np.eye(len(obs.Xp))
    m = prior.mean * obs.paths.sum(2)
    variances = (prior.power - prior.mean**2) * (abs(obs.paths) ** 2).sum(2)
    D = variances[:, None] * identity
    covariance = np.linalg.solve(identity + D @ pilots.J[0], D)
    step = (pilots.C - m @ pilots.J[0])[:, None] @ covariance
    return obs.H + m + step[:, 0], np.maximum(covariance.trace(0, 1, 2).real, 0)


def has_subspace(obs: Observation) -> bool:
    """Whether the data slots show directions that hold only noise."""
    M, T = obs.Y.shape
    U, P = obs.Xp.shape
    return M > U and T - P > 2 * U


def from_subspace(obs: Observation) -> Evidence:
    """The evidence of the pilots, and of the M − U directions in which the data hold only noise.

    Those are the weakest eigenvectors of Yd·Ydᴴ, and G is near zero in them whatever the data are.
    Their rows gain w·I in J and −w·basisᴴ·H in C, where w is about (D − U)/N0.
    """
    if not has_subspace(obs):
        return from_symbols(obs, obs.Xp)
    M, U = obs.H.shape
    Yd = obs.Y[:, obs.Xp.shape[1] :]
    D = Yd.shape[1]
    power, basis = np.linalg.eigh(Yd @ Yd.conj().T / D)
    pilots = from_symbols(obs, obs.Xp, basis)

    # The weaker the signal's directions, the more of G leaks into the estimated noise directions.
    received = power[-U:]
    signal = np.maximum(received - obs.N0 * (1 + M / D), MIN_SIGNAL_OVER_NOISE * obs.N0)
    leak = (received / signal).sum() / U
    w = SUBSPACE_WEIGHT * (D - U) / (obs.N0 * max(leak, 1) ** 3)

    kind = (np.arange(M) < M - U).astype(int)  # 1 for a direction of noise
    weight = np.array([[0], [w]])  # of each kind
    return Evidence(
        basis=basis,
        J=pilots.J + weight[..., None] * np.eye(U),
        kind=kind,
        C=pilots.C - weight[kind] * (basis.conj().T @ obs.H),
    )


def data_weights(known: np.ndarray, second: np.ndarray, noise: float) -> tuple[float, float]:
    """What stands for 1/noise, and the further weight along the span of G, from X̂·X̂ᴴ and R."""
    certainty = known.trace().real / second.trace().real
    return certainty**DATA_EXPONENT / noise, certainty**SPAN_EXPONENT


def from_detection(obs: Observation, G: np.ndarray, noise: float, data: Detection) -> Evidence:
    """The evidence of the pilots, and of the data slots' log-likelihood expanded about G.

    With the symbols' mean X̂ and second moment R, its slope is exactly (Yd·X̂ᴴ − G·R)/noise. The
    curvature is X̂·X̂ᴴ/noise, that of known symbols, across the span of G. It is less along the
    span, where an error in G can pass for other symbols. Both shrink with tr(X̂·X̂ᴴ)/tr(R).
    """
    M, U = G.shape
    Yd = obs.Y[:, obs.Xp.shape[1] :]
    basis = np.linalg.svd(G)[0]
    pilots = from_symbols(obs, obs.Xp, basis)
    adjoint = data.mean.conj().T
    known = data.mean @ adjoint
    trust, along = data_weights(known, data.second, noise)

    kind = (np.arange(M) >= U).astype(int)  # 1 for a direction across the span
    weight = np.array([[along], [1]] if M > U else [[along]])  # of each kind
    slope = basis.conj().T @ (Yd @ adjoint - G @ data.second)
    C = slope + weight[kind] * (basis.conj().T @ (G - obs.H) @ known)
    return Evidence(
        basis=basis,
        J=pilots.J + trust * weight[..., None] * known,
        kind=kind,
        C=pilots.C + trust * C,
    )
