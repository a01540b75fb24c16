"""Whether a frame from a file follows the model, and if it does not, the likely causes."""

import numpy as np

from scenarios.observation import Observation
from solvers.algebra import adjoint
from sweep.files.direct_paths import follows_direct_paths

MAX_RESIDUAL_OVER_N0 = 2.0  # of a right estimate, beside what chance allows
CHANCE_DEVIATIONS = 6  # standard deviations that chance is taken never to exceed
SINGLE_PRECISION_RESIDUAL = 1e-10  # of the received power: what rounding to float32 leaves
PILOT_ENERGY_RANGE = (0.5, 1.6)  # of random QAM pilots with a unit mean energy


def on_the_axes(Y: np.ndarray, Xp: np.ndarray, H: np.ndarray | None, N0: float) -> bool:
    """Tell whether QPSK data are ±1 and ±j. Pilots cannot tell: DFT ones lie there with any data.

    With Y (K, M, T), Xp (K, U, P) and H (K, M, U), the pilots give G = H + (Yp − H·Xp)·Xp⁺, and
    the data z = (GᴴG + N0·I)⁻¹·Gᴴ·Yd. The fourth power of a symbol is 1 on the axes and −1 on the
    diagonals, so the sum of Re z⁴ must lie several deviations above 0.
    """
    _, U, P = Xp.shape
    pilots_on_the_axes = abs(Xp**4 - 1).max() < 0.01
    is_in_range = N0 > 0 and 1e-100 < abs(Y).max() < 1e100
    if not is_in_range or (P < U and not pilots_on_the_axes):
        return False
    if H is None:
        H = np.zeros((*Y.shape[:2], U))
    G = H + (Y[..., :P] - H @ Xp) @ np.linalg.pinv(Xp)
    z = np.linalg.pinv(adjoint(G) @ G + N0 * np.eye(U)) @ adjoint(G) @ Y[..., P:]
    fourth_powers = (z * z / np.maximum(abs(z), 1e-30)) ** 2  # of size |z|², so no outlier rules
    deviation = max(np.sqrt((abs(fourth_powers) ** 2).sum() / 2), 1e-30)
    threshold = CHANCE_DEVIATIONS / 2 if pilots_on_the_axes else CHANCE_DEVIATIONS
    return bool(fourth_powers.real.sum() / deviation > threshold)


def misfit(
    obs: Observation, v: np.ndarray, occupied: np.ndarray, X: np.ndarray
) -> tuple[float, str]:
    """Return the residual Y − G(v)·[Xp, X] in dB over N0, and if it is far above, what to check."""
    band = obs.subcarriers
    K, U, _ = band.Xp.shape
    sent = np.concatenate([band.Xp, X.reshape(K, U, -1)], axis=2)
    # At a high SNR, a soft estimate's small errors alone would exceed the noise.
    scenes = [v, obs.prior.decide(v, occupied)]
    residuals = np.zeros(len(scenes))
    for carrier, symbols in zip(band, sent, strict=True):
        residuals += [_power(carrier.Y - carrier.channel(scene) @ symbols) / K for scene in scenes]
    residual = residuals.min()
    residual_db = float(10 * np.log10(max(residual / obs.N0, 1e-30)))
    limit = max(
        obs.N0 * (MAX_RESIDUAL_OVER_N0 + CHANCE_DEVIATIONS / np.sqrt(band.Y.size)),
        SINGLE_PRECISION_RESIDUAL * _power(band.Y),
    )
    if residual <= limit:
        return residual_db, ""
    causes = _causes_shown_by_data(obs, sent, limit)
    if not obs.geometry:
        causes.append(
            "H, A or B is conjugated (MATLAB's ' conjugates, and .' does not), scaled unlike Y, or "
            "has another order of voxels"
        )
    elif not follows_direct_paths(band.Y @ np.linalg.pinv(sent), band.H, obs.geometry):
        causes.append(
            "the direct paths are not those of the geometry, so the positions, the frequencies or "
            "the antennas' order are wrong, the radios are not calibrated, or walls reflect"
        )
    elif not causes and occupied.any():
        return residual_db, ""  # real scatterers lie off the voxels' centres, and leave this much
    causes.append("the solver missed the scene, which may be too dense or unlike `occupancy`")
    advice = (
        f"It leaves a residual {residual_db:.1f} dB above N0. Likely causes: {'; '.join(causes)}."
    )
    return residual_db, advice


def _power(values: np.ndarray) -> float:
    return float(np.mean(abs(values) ** 2))


def _causes_shown_by_data(obs: Observation, sent: np.ndarray, limit: float) -> list[str]:
    """Return the causes of a residual above `limit` that Y shows, whatever the channel is."""
    Y = obs.subcarriers.Y
    _, M, T = Y.shape
    U = len(obs.Xp)
    causes = []
    if min(M, T) > U:  # U users span U directions, and the rest holds noise alone
        noise_singular_values = np.linalg.svd(Y, compute_uv=False)[:, U:]
        noise = (noise_singular_values**2).sum(1).mean() / ((M - U) * (T - U))
        if noise > limit:
            causes.append(
                f"N0 is too low, since Y shows a noise variance of about {noise:.3g} and not "
                f"{obs.N0:.3g}, or there are more than {U} transmitters"
            )
            limit *= noise / obs.N0
    pilot_energy = _power(obs.subcarriers.Xp)
    if not PILOT_ENERGY_RANGE[0] < pilot_energy < PILOT_ENERGY_RANGE[1]:
        causes.append(
            f"the pilots have a mean energy of {pilot_energy:.3g}, and the data must have 1 (in "
            "MATLAB's qammod, set UnitAveragePower)"
        )
    unexplained = _power(Y - Y @ np.linalg.pinv(sent) @ sent) * T / max(T - U, 1)
    if unexplained > limit:  # no channel at all would carry these symbols
        causes.append(
            f"the data are not {obs.constellation.order}-QAM with the usual scale and phase (add a "
            "scalar `modulation`); the pilots are not Y's first slots; the channel changes within "
            "the frame"
        )
    return causes
