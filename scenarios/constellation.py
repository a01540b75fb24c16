"""Square QAM with Gray labels and unit mean energy."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.priors import discrete_posterior


@dataclass(frozen=True)
class Constellation:
    """`order` points. A label's high bits choose the real part, its low bits the imaginary part."""

    order: int = 4

    @property
    def bits(self) -> int:
        return self.order.bit_length() - 1

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """The values that a real or an imaginary part takes, ascending."""
        side = math.isqrt(self.order)
        return np.arange(1 - side, side, 2) * math.sqrt(1.5 / (self.order - 1))

    @cached_property
    def gray(self) -> np.ndarray:
        """The bits that each of `amplitudes` carries."""
        index = np.arange(len(self.amplitudes))
        return index ^ (index >> 1)

    @cached_property
    def points(self) -> np.ndarray:
        """The point of each label."""
        by_label = self.amplitudes[np.argsort(self.gray)]
        points = (by_label[:, None] + 1j * by_label).ravel()
        points.flags.writeable = False  # all frames share it, and users' solvers see it
        return points

    @cached_property
    def _edges(self) -> np.ndarray:
        """Halfway between neighbouring amplitudes."""
        return (self.amplitudes[1:] + self.amplitudes[:-1]) / 2

    def labels(self, symbols: np.ndarray) -> np.ndarray:
        """The label of the point nearest to each symbol."""
        high, low = (self.gray[self._edges.searchsorted(x)] for x in (symbols.real, symbols.imag))
        return high << (self.bits // 2) | low

    def nearest(self, symbols: np.ndarray) -> np.ndarray:
        return self.points[self.labels(symbols)]

    def denoise(self, eta: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Posterior mean and variance, for a likelihood in the natural form of `priors`."""
        flat = np.zeros(len(self.amplitudes))
        real = discrete_posterior(self.amplitudes, flat, eta.real, precision)
        imag = discrete_posterior(self.amplitudes, flat, eta.imag, precision)
        return real[0] + 1j * imag[0], real[1] + imag[1]
