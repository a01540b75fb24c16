"""The gain of a path, for the worlds and the solvers alike. Lengths are in metres.

A path of length d has the gain λ/(4π·d)·exp(−j2π·d/λ). One by way of a scatterer of cross-section
σ, at d1 from the user and d2 from the antenna, has √(σ/4π)/d1 times the amplitude of a path of
length d2, and the phase of d1 + d2: the bistatic radar equation.
"""

import numpy as np

LIGHT_SPEED = 299_792_458.0  # m/s

Values = np.ndarray | float


def amplitude(length: Values, wavelength: Values) -> np.ndarray:
    return np.divide(wavelength, 4 * np.pi * length)


def scattering(length: Values, cross_section: Values) -> np.ndarray:
    """The factor of the leg from the user to a scatterer."""
    return np.divide(np.sqrt(cross_section / (4 * np.pi)), length)


def phasor(cycles: np.ndarray) -> np.ndarray:
    """Of a path that is so many wavelengths long."""
    return np.exp(-2j * np.pi * cycles)


def path_gain(length: np.ndarray, wavelength: Values) -> np.ndarray:
    return amplitude(length, wavelength) * phasor(length / wavelength)


def phase32(cycles: np.ndarray) -> np.ndarray:
    """The angle of `phasor` in single precision, which holds only the fraction of a cycle well."""
    return (np.rint(cycles) - cycles).astype(np.float32) * np.float32(2 * np.pi)


def phasor32(cycles: np.ndarray) -> np.ndarray:
    angle = phase32(cycles)
    result = np.empty(angle.shape, np.complex64)
    np.cos(angle, out=result.real)
    np.sin(angle, out=result.imag)
    return result
