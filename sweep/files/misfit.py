"""Whether a frame from a file follows the model, and if it does not, the likely causes."""

import numpy as np

from scenarios.observation import Observation
from solvers.algebra import adjoint
from sweep.files.direct_paths import follows

EIGHTH_TURN = complex(np.exp(0.25j * np.pi))
FAR_ABOVE = 2.0  # times N0, beside what chance allows
ROUNDING = 1e-10  # of the received power: what single precision leaves


def on_the_axes(Y: np.ndarray, Xp: np.ndarray, H: np.ndarray | None, N0: float) -> bool:
    """Whether QPSK data are ±1 and ±j. Pilots cannot tell: DFT ones lie there with any data.

    With Y (K, M, T), Xp (K, U, P) and H (K, M, U), the pilots give G = H + (Yp − H·Xp)·Xp⁺, and
    the data z = (GᴴG + N0·I)⁻¹·Gᴴ·Yd. The fourth power of a symbol is 1 on the axes and −1 on the
    diagonals, so the sum of Re z⁴ must lie several deviations above 0.
    """
    U, P = Xp.shape[1:]
    pilots_too = abs(Xp**4 - 1).max() < 0.01
    if not N0 > 0 or (P < U and not pilots_too) or not 1e-100 < abs(Y).max() < 1e100:
        return False
    H = np.zeros((*Y.shape[:2], U)) if H is None else H
    G = H + (Y[..., :P] - H @ Xp) @ np.linalg.pinv(Xp)
    z = np.linalg.pinv(adjoint(G) @ G + N0 * np.eye(U)) @ adjoint(G) @ Y[..., P:]
    fourth = (z * z / np.maximum(abs(z), 1e-30)) ** 2  # weighted by |z|² only: no outlier rules
    deviations = fourth.real.sum() / max(np.sqrt((abs(fourth) ** 2).sum() / 2), 1e-30)
    return bool(deviations > (3 if pilots_too else 6))


def misfit(
    obs: Observation, v: np.ndarray, occupied: np.ndarray, X: np.ndarray
) -> tuple[float, str]:
    """The residual Y − G(v)·[Xp, X] in dB over N0; and if it is far above, what to check."""
    band = obs.subcarriers
    sent = np.concatenate([band.Xp, X.reshape(*band.Xp.shape[:2], -1)], axis=2)
    # At a high SNR, a soft estimate's small errors alone would exceed the noise.
    scenes = [v, obs.prior.decide(v, occupied)]
    left = np.zeros(len(scenes))
    for one, symbols in zip(band, sent, strict=True):
        left += [_power(one.Y - one.channel(scene) @ symbols) / len(band) for scene in scenes]
    ratio = max(left.min() / obs.N0, 1e-30)
    decibels = float(10 * np.log10(ratio))
    limit = max(obs.N0 * (FAR_ABOVE + 6 / np.sqrt(band.Y.size)), ROUNDING * _power(band.Y))
    if left.min() <= limit:
        return decibels, ""
    causes = _shown_causes(obs, sent, limit)
    if not obs.geometry:
        causes.append(
            "H, A or B is conjugated (MATLAB's ' conjugates, and .' does not), scaled unlike Y, or "
            "has another order of voxels"
        )
    elif not follows(band.Y @ np.linalg.pinv(sent), band.H, obs.geometry):
        causes.append(
            "the direct paths are not those of the geometry, so the positions, the frequencies or "
            "the antennas' order are wrong, the radios are not calibrated, or walls reflect"
        )
    elif not causes and occupied.any():
        return decibels, ""  # real scatterers lie off the voxels' centres, and leave this much
    causes.append("the solver missed the scene, which may be too dense or unlike `occupancy`")
    listed = "; ".join(causes)
    return decibels, f"It leaves a residual {decibels:.1f} dB above N0. Likely causes: {listed}."


def _power(values: np.ndarray) -> float:
    return float(np.mean(abs(values) ** 2))


def _shown_causes(obs: Observation, sent: np.ndarray, limit: float) -> list[str]:
    """Those that the data themselves show, whatever the channel is."""
    Y, (M, T), U = obs.subcarriers.Y, obs.Y.shape, len(obs.Xp)
    causes = []
    if min(M, T) > U:  # U users span U directions, and the rest holds noise alone
        rest = np.linalg.svd(Y, compute_uv=False)[:, U:]
        noise = (rest**2).sum(1).mean() / ((M - U) * (T - U))
        if noise > limit:
            causes.append(
                f"N0 is too low, since Y shows a noise variance of about {noise:.3g} and not "
                f"{obs.N0:.3g}, or there are more than {U} transmitters"
            )
            limit *= noise / obs.N0
    if not 0.5 < (energy := _power(obs.subcarriers.Xp)) < 1.6:
        causes.append(
            f"the pilots have a mean energy of {energy:.3g}, and the data must have 1 (in MATLAB's "
            "qammod, set UnitAveragePower)"
        )
    unexplained = _power(Y - Y @ np.linalg.pinv(sent) @ sent) * T / max(T - U, 1)
    if unexplained > limit:  # no channel at all would carry these symbols
        causes.append(
            f"the data are not {obs.constellation.order}-QAM with the usual scale and phase (add a "
            "scalar `modulation`); the pilots are not Y's first slots; the channel changes within "
            "the frame"
        )
    return causes
