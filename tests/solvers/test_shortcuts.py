"""Quicker ways to a result, each of which must give the general way's bits."""

import zlib

import numpy as np
import pytest

from scenarios.constellation import Constellation
from scenarios.frame import make_frame
from scenarios.randomness import complex_normal, stream
from scenarios.scenario import Scenario
from solvers.gabp import dense
from solvers.gabp.schemes import al_isac
from solvers.kernels.decisions import decide_symbols
from solvers.kernels.denoisers import discrete, two_valued
from solvers.kernels.jit import kernel
from solvers.kernels.lanes import WIDTH, load, padded_empty, padded_zeros, store
from solvers.settings import Settings


@pytest.mark.parametrize("prior", ["binary", "levels", "complex"])
def test_kept_gains_are_those_computed_each_time(prior, monkeypatch):
    scenario = Scenario(grid="5x3x3", slots=37, occupancy=0.06, subcarriers=2, voxel_prior=prior)
    obs, settings = make_frame(scenario, 1, 0).observation, Settings(edge_pruning="off")
    kept = al_isac(obs, settings)
    monkeypatch.setattr(dense, "MAX_STORED_GAINS", 0)
    assert np.array_equal(al_isac(obs, settings).v, kept.v)


@kernel
def _denoise(quick, values, flat, belief, out):
    for k in range(0, belief.shape[1], WIDTH):
        eta, precision = load(belief, (0, k)), load(belief, (1, k))
        if quick:
            mean, variance = two_valued(values, eta, precision)
        else:
            mean, variance = discrete(values, flat, eta, precision)
        store(out, (0, k), mean)
        store(out, (1, k), variance)


def test_two_values_are_denoised_like_any_number():
    rng, values = np.random.default_rng(0), np.float32([-(0.5**0.5), 0.5**0.5])
    belief, quick, general = padded_zeros(3, 2, 4096)
    belief[:, 1:] = rng.lognormal(0, 3, (2, 4095))  # the first is a tie
    belief[0, ::2] *= -1
    _denoise(True, values, 0 * values, belief, quick)
    _denoise(False, values, 0 * values, belief, general)
    assert np.array_equal(quick, general)
    assert quick[0] == pytest.approx(values[1] * np.tanh(2 * values[1] * belief[0]), abs=1e-3)


@pytest.mark.parametrize("order", [4, 16, 64])
def test_the_kernel_decides_symbols_like_the_constellation(order):
    rng, qam = np.random.default_rng(0), Constellation(order)
    precision = rng.lognormal(1, 3, (3, 500))
    eta = precision * complex_normal(rng, 3, 500)
    expected = qam.nearest(qam.denoise(eta, precision)[0])
    assert np.array_equal(decide_symbols(eta, precision, qam.amplitudes), expected)


@pytest.mark.parametrize("seed", [0, 7, 2**32 - 1, 2**32])
@pytest.mark.parametrize("trial", [0, 2**32 - 1, 2**32])
def test_a_stream_is_the_one_that_numpy_spawns(seed, trial):
    sequence = np.random.SeedSequence(seed, spawn_key=(trial, zlib.crc32(b"noise")))
    assert stream(seed, trial, "noise").bytes(32) == np.random.default_rng(sequence).bytes(32)


def test_padded_arrays_start_on_a_cache_line():
    arrays = [padded_empty(rows, 5) for rows in range(1, 20)]
    assert {array.ctypes.data % 64 for array in arrays} == {0}
