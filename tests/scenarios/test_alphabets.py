"""Priors, constellations and codebooks."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.codebook import make_codebook
from scenarios.constellation import Constellation
from scenarios.priors import ComplexPrior, DiscretePrior

measured = st.complex_numbers(max_magnitude=2)
variances = st.floats(0.05, 5)


def moments(points, prior, mean, variance):
    weights = prior * np.exp(-(abs(points - mean) ** 2) / variance)
    weights = weights / weights.sum()
    first = weights @ points
    return first, weights @ abs(points - first) ** 2, weights


def natural(mean, variance):
    return np.array([mean / variance]), np.array([1 / variance])


@given(measured, variances, st.floats(0.001, 0.9), st.integers(1, 6))
def test_discrete_denoiser_against_enumeration(mean, variance, occupancy, levels):
    prior = np.array([1 - occupancy, *[occupancy / levels] * levels])
    first, second, weights = moments(np.linspace(0, 1, levels + 1), prior, mean, variance)
    found = np.ravel(DiscretePrior(occupancy, levels).denoise(*natural(mean, variance)))
    assert found == pytest.approx([first, second, 1 - weights[0]], abs=1e-9)


@given(measured, variances, st.floats(0.001, 0.9))
def test_complex_denoiser_against_integration(mean, variance, occupancy):
    axis = np.arange(-5, 5, 0.07)
    points = (axis[:, None] + 1j * axis).ravel()
    density = occupancy * np.exp(-(abs(points) ** 2)) / np.pi * 0.07**2
    first, second, weights = moments(
        np.r_[0, points], np.r_[1 - occupancy, density], mean, variance
    )
    found = np.ravel(ComplexPrior(occupancy).denoise(*natural(mean, variance)))
    assert found == pytest.approx([first, second, 1 - weights[0]], abs=1e-6)


@given(measured, variances, st.sampled_from([4, 16, 64]))
def test_symbol_denoiser_and_slicer_against_enumeration(mean, variance, order):
    qam = Constellation(order)
    expected = moments(qam.points, 1, mean, variance)[:2]
    assert np.ravel(qam.denoise(*natural(mean, variance))) == pytest.approx(expected, abs=1e-9)
    assert abs(qam.nearest(np.array(mean)) - mean) == pytest.approx(abs(qam.points - mean).min())


@pytest.mark.parametrize("order", [4, 16, 64])
def test_unit_energy_and_gray_labels(order):
    points = Constellation(order).points
    distance = abs(points[:, None] - points)
    first, second = np.nonzero(np.isclose(distance, distance[distance > 0].min()))
    assert np.mean(abs(points) ** 2) == pytest.approx(1)
    assert set(np.bitwise_count(first ^ second)) == {1}


@pytest.mark.parametrize(("users", "spread"), [*product([1, 2, 4, 5], [1, 2, 3]), (6, 2)])
def test_codebooks_can_be_decoded(users, spread):
    book = make_codebook(users, spread)
    used = book.any(2)
    assert (used.sum(0) == spread).all() and len({tuple(column) for column in used.T}) == users
    assert np.mean(abs(book[used]) ** 2, axis=1) == pytest.approx(1)
    sums = np.array(
        [book[:, range(users), labels].sum(1) for labels in product(range(4), repeat=users)]
    )
    assert len(np.unique(sums.round(3) + 0, axis=0)) == 4**users
