"""Square QAM with Gray labels and unit mean energy."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.priors import discrete_posterior


@dataclass(frozen=True)
class Constellation:
    """`order` points. A label's high bits choose the real part, its low bits the imaginary part.

    Likelihoods are Gaussian, in the natural form of `scenarios.priors`: for y = x + noise of
    variance N0, eta = y / N0 and precision = 1 / N0. A log-likelihood ratio (LLR) is
    log P(1)/P(0), and a symbol's ratios stand on a last axis, the label's highest bit first.
    """

    order: int = 4

    @property
    def bits(self) -> int:
        """The bits that a symbol carries."""
        return self.order.bit_length() - 1

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """The values that a real or an imaginary part takes, ascending."""
        side = math.isqrt(self.order)
        return np.arange(1 - side, side, 2) * math.sqrt(1.5 / (self.order - 1))

    @cached_property
    def gray(self) -> np.ndarray:
        """The half of a label that each of `amplitudes` carries."""
        index = np.arange(len(self.amplitudes))
        return index ^ (index >> 1)

    @cached_property
    def points(self) -> np.ndarray:
        """The point of each label."""
        by_label = self.amplitudes[np.argsort(self.gray)]
        points = (by_label[:, None] + 1j * by_label).ravel()
        points.flags.writeable = False  # all frames share it
        return points

    @cached_property
    def label_bits(self) -> np.ndarray:
        """(order, bits): the bits of each label, the highest first."""
        return _bits_of(np.arange(self.order), self.bits)

    @cached_property
    def _boundaries(self) -> np.ndarray:
        """The decision boundaries, halfway between neighbouring amplitudes."""
        return (self.amplitudes[1:] + self.amplitudes[:-1]) / 2

    def labels(self, symbols: np.ndarray) -> np.ndarray:
        """Return the label of the point nearest to each symbol."""
        high = self.gray[self._boundaries.searchsorted(symbols.real)]
        low = self.gray[self._boundaries.searchsorted(symbols.imag)]
        return high << (self.bits // 2) | low

    def nearest(self, symbols: np.ndarray) -> np.ndarray:
        """Return the point nearest to each symbol."""
        return self.points[self.labels(symbols)]

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        """Return the point of each label, whose bits stand on the last axis."""
        place_values = 1 << np.arange(self.bits)[::-1]
        return self.points[bits @ place_values]

    def denoise(self, eta: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior mean and variance of symbols, given their likelihoods."""
        uniform = np.zeros(len(self.amplitudes))
        real, real_variance, _ = discrete_posterior(self.amplitudes, uniform, eta.real, precision)
        imag, imag_variance, _ = discrete_posterior(self.amplitudes, uniform, eta.imag, precision)
        return real + 1j * imag, real_variance + imag_variance

    def llr(self, eta: np.ndarray, precision: np.ndarray | float) -> np.ndarray:
        """Return the exact LLRs of symbols, given their likelihoods."""
        amplitudes = self.amplitudes
        bits = _bits_of(self.gray, self.bits // 2)
        penalty = amplitudes**2 * np.asarray(precision)[..., None]
        halves = [
            _bitwise_llr(2 * amplitudes * part[..., None] - penalty, bits)
            for part in (eta.real, eta.imag)
        ]
        return np.concatenate(halves, axis=-1)

    def llr_from_log_probabilities(self, log_probabilities: np.ndarray) -> np.ndarray:
        """Return the LLRs of symbols, given each label's log-probability on the last axis.

        The probabilities need not be normalised.
        """
        return _bitwise_llr(log_probabilities, self.label_bits)


def _bits_of(numbers: np.ndarray, count: int) -> np.ndarray:
    """Return the lowest `count` bits of each number on a new last axis, the highest first."""
    return ((numbers[..., None] >> np.arange(count)[::-1]) & 1).astype(np.uint8)


def _bitwise_llr(log_probabilities: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Marginalise log-probabilities (..., values) to LLRs, given the `bits` (values, bits)."""
    ratios = []
    for is_one in bits.T.astype(bool):
        one = np.logaddexp.reduce(log_probabilities[..., is_one], axis=-1)
        zero = np.logaddexp.reduce(log_probabilities[..., ~is_one], axis=-1)
        ratios.append(one - zero)
    return np.stack(ratios, axis=-1)
