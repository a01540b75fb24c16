"""Hard decisions on QAM symbols, quick enough to be taken in every iteration."""

import numpy as np

from solvers.kernels.jit import in_place_kernel, inlined


@inlined
def _decide(eta: float, precision: float, amplitudes: np.ndarray) -> float:
    """The amplitude that is nearest to the posterior mean of a real or an imaginary part."""
    if len(amplitudes) == 2:  # the mean has the sign of eta
        return float(amplitudes[1] if eta > 0 else amplitudes[0])
    best = -np.inf
    for amplitude in amplitudes:
        best = max(best, amplitude * (2 * eta - amplitude * precision))
    mass = moment = 0.0
    for amplitude in amplitudes:
        weight = np.exp(amplitude * (2 * eta - amplitude * precision) - best)
        mass += weight
        moment += weight * amplitude
    nearest = 0
    for i in range(1, len(amplitudes)):
        if moment > mass * (amplitudes[i - 1] + amplitudes[i]) / 2:
            nearest = i
    return float(amplitudes[nearest])


@in_place_kernel
def _decide_all(
    eta: np.ndarray, precision: np.ndarray, amplitudes: np.ndarray, points: np.ndarray
) -> None:
    for i in range(len(points)):
        real = _decide(eta[i].real, precision[i], amplitudes)
        imag = _decide(eta[i].imag, precision[i], amplitudes)
        points[i] = complex(real, imag)


def decide_symbols(eta: np.ndarray, precision: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """`Constellation.nearest` of the means that `Constellation.denoise` gives."""
    points = np.empty(eta.size, complex)
    _decide_all(eta.ravel(), precision.ravel(), np.array(amplitudes), points)
    return points.reshape(eta.shape)
