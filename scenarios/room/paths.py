"""The gain of a path, for the worlds and the solvers alike. Lengths are in metres.

A path of length d has the gain λ/(4π·d)·exp(−j2π·d/λ). One by way of a scatterer of cross-section
σ, at d1 from the user and d2 from the antenna, has √(σ/4π)/d1 times the amplitude of a path of
length d2, and the phase of d1 + d2: the bistatic radar equation.
"""

from collections.abc import Iterator

import numpy as np

LIGHT_SPEED = 299_792_458.0  # m/s
SUBCARRIERS_AT_ONCE = 64  # so that the arrays of one band stay in the CPU's cache
SPACING_TOLERANCE = 1e-9  # cycles a metre, within which subcarriers count as evenly spaced

Values = np.ndarray | float


def amplitude(length: Values, wavelength: Values) -> np.ndarray:
    """The free-space amplitude λ/(4π·d) between isotropic antennas."""
    return np.divide(wavelength, 4 * np.pi * length)


def scattering(length: Values, cross_section: Values) -> np.ndarray:
    """The factor √(σ/4π)/d1 of the leg from the user to a scatterer."""
    return np.divide(np.sqrt(cross_section / (4 * np.pi)), length)


def phasor(cycles: np.ndarray) -> np.ndarray:
    """The phase factor of a path that is `cycles` wavelengths long."""
    return np.exp(-2j * np.pi * cycles)


def path_gain(length: np.ndarray, wavelength: Values) -> np.ndarray:
    """The complex gain of a free-space path."""
    return amplitude(length, wavelength) * phasor(length / wavelength)


def phase32(cycles: np.ndarray) -> np.ndarray:
    """The angle of `phasor` in single precision. Whole cycles are removed first, for accuracy."""
    return (np.rint(cycles) - cycles).astype(np.float32) * np.float32(2 * np.pi)


def phasor32(cycles: np.ndarray) -> np.ndarray:
    """`phasor` in single precision, which is several times faster."""
    angle = phase32(cycles)
    result = np.empty(angle.shape, np.complex64)
    np.cos(angle, out=result.real)
    np.sin(angle, out=result.imag)
    return result


def bands(subcarriers: int) -> Iterator[slice]:
    """Split the subcarriers into bands that are computed one at a time."""
    for first in range(0, subcarriers, SUBCARRIERS_AT_ONCE):
        yield slice(first, first + SUBCARRIERS_AT_ONCE)


def band_waves(lengths: np.ndarray, gains: np.ndarray, wavelengths: np.ndarray) -> np.ndarray:
    """[subcarrier, ...]: `gains` times the phase factors of `lengths`, in single precision.

    With evenly spaced subcarriers, those from n to 2n − 1 are those from 0 to n − 1 times one
    factor for each path. So K subcarriers need sines and cosines only log2(K) times.
    """
    cycles_per_metre = 1 / wavelengths
    gaps = np.diff(cycles_per_metre)
    if len(gaps) and np.ptp(gaps) > SPACING_TOLERANCE:
        cycles = np.multiply.outer(cycles_per_metre, lengths)
        return np.asarray(gains * phasor32(cycles), np.complex64)

    count = len(wavelengths)
    block_starts = 2 ** np.arange((count - 1).bit_length())
    steps = np.append(cycles_per_metre[0], cycles_per_metre[block_starts] - cycles_per_metre[0])
    first, *block_factors = phasor32(np.multiply.outer(steps, lengths))
    waves = np.empty((count, *lengths.shape), np.complex64)
    waves[0] = gains * first
    for start, factor in zip(block_starts, block_factors, strict=True):
        block = waves[start : 2 * start]
        np.multiply(waves[: len(block)], factor, out=block)
    return waves
