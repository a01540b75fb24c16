import numpy as np
import pytest
from scipy.special import softmax

from scenarios.codebook import competition_codebook
from scenarios.frame import make_frame
from scenarios.priors import DiscretePrior
from scenarios.randomness import complex_normal
from scenarios.scenario import Scenario
from scenarios.scma import place_users, transmit
from solvers.released.serial_mpa import SerialReceiver
from solvers.scma.gamp import gamp
from solvers.scma.receiver import Decoder, ScmaReceiver
from solvers.settings import Settings


def mpa_ber(eb_n0_db, draws, slots, fading):
    rng, (users, codewords) = np.random.default_rng(0), place_users(competition_codebook())
    N0, errors, decode = 1 / (3 * 10 ** (eb_n0_db / 10)), 0, Decoder(users, codewords, 10)
    for _ in range(draws):
        G = complex_normal(rng, 4, 1, 3) if fading else np.ones((4, 1, 3))
        labels = rng.integers(4, size=(6, slots))
        Y = G @ np.take_along_axis(codewords, labels[users], 2)
        Y += np.sqrt(N0) * complex_normal(rng, 4, 1, slots)
        found = decode(Y, G, np.full((4, 1), N0)).argmax(2)
        errors += int(np.bitwise_count(found ^ labels).sum())
    return errors / (12 * draws * slots)


def test_mpa_meets_the_ber_that_aff3ct_publishes():
    assert mpa_ber(8, 3, 20_000, fading=False) == pytest.approx(6.17e-3, rel=0.12)
    # Resources that take turns give 4.5e-4 here.
    assert mpa_ber(12, 20, 20_000, fading=False) == pytest.approx(3.22e-4, rel=0.15)
    assert mpa_ber(12, 6000, 4, fading=True) == pytest.approx(8.35e-3, rel=0.12)


def test_mpa_is_exact_without_cycles():
    rng, users = np.random.default_rng(0), np.array([[0, 1], [1, 2], [2, -1]])
    codewords = complex_normal(rng, 3, 2, 4) * (users >= 0)[..., None]
    Y, G = complex_normal(rng, 3, 2, 37), complex_normal(rng, 3, 2, 2)
    noise, labels = rng.uniform(1, 2, (3, 2)), np.indices((4, 4, 4)).reshape(3, -1)
    expected = G @ np.take_along_axis(codewords, labels[users], 2)
    cost = (abs(Y[..., None] - expected[:, :, None]) ** 2 / noise[..., None, None]).sum((0, 1))
    exact = softmax(-cost, axis=1) @ np.eye(4)[labels]
    assert Decoder(users, codewords, 3)(Y, G, noise) == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"voxel_prior": "levels"},
        {"voxel_prior": "complex"},
        {"pilot_ratio": 0.01, "users": 5},
        {"aps": 3, "antennas": 3, "critical_angle_deg": 60},
    ],
    ids=str,
)
@pytest.mark.parametrize("slots", [0, 30])
def test_compiled_sensing_agrees_with_numpy(case, slots):
    obs = transmit(make_frame(Scenario(grid="5x5x5", occupancy=0.03, snr_db=0, **case), 0, 0))
    settings = Settings(iterations=8)
    P, plain = obs.pilots.shape[2], SerialReceiver(obs, settings)
    prior = obs.prior.denoise(*np.zeros((2, 125)))
    beliefs, G = plain.decode(obs.Y[..., P : P + slots + 1], prior)
    assert ScmaReceiver(obs, settings).decode(obs.Y[..., P:], prior)[1] == pytest.approx(
        G, abs=1e-4
    )
    heard = obs.Y[..., : P + slots], beliefs[:, :slots], G
    expected = np.array(plain.sense(*heard))
    assert np.array(ScmaReceiver(obs, settings).sense(*heard)) == pytest.approx(expected, abs=2e-3)


def test_both_draws_of_the_irs_give_the_same_distribution():
    frame = make_frame(Scenario(grid="32x32x32", users=1, aps=1, antennas=3), 0, 0)
    paths = (transmit(frame, by_element).paths[0, :, 0] for by_element in (False, True))
    quick, by_element = (np.cov(gains) for gains in paths)
    assert abs(by_element - np.eye(3)).max() > 0.1, "the IRS correlates the antennas"
    assert quick == pytest.approx(by_element, abs=0.04)


def test_gamp_recovers_a_sparse_scene_from_few_equations():
    rng = np.random.default_rng(0)
    v, F = rng.permutation(200) < 6, 5 * complex_normal(rng, 30, 200)
    found = gamp(F @ v + complex_normal(rng, 30), F, DiscretePrior(0.03), 100, damping=0.2)
    assert np.array_equal(found.occupied > 0.5, v)


@pytest.mark.parametrize("aps", [1, 2, 3])
@pytest.mark.parametrize("energy", ["paper", "equal"])
def test_energy_that_a_user_spends_in_a_slot(energy, aps):
    scenario = Scenario(grid="2x2x2", aps=aps, baseline_energy=energy, snr_db=200)
    frame = make_frame(scenario, 0, 0)
    obs, expected = transmit(frame), aps if energy == "paper" else 1
    sent = np.linalg.pinv(obs.H + obs.paths @ frame.v) @ obs.Y
    for user in range(scenario.users):
        spent = (abs(sent[obs.users == user]) ** 2).sum(0)
        assert spent[:10] == pytest.approx(expected)
        assert spent[10:].mean() == pytest.approx(expected, rel=0.25)
        assert (abs(obs.codewords[obs.users == user]) ** 2).sum() / 4 == pytest.approx(expected)
