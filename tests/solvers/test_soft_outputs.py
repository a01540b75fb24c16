"""The bits' ratios and the estimated channel, and decoded words in turbo-ep."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import expit, logsumexp, softmax

from scenarios.constellation import Constellation
from scenarios.frame import make_frame
from scenarios.randomness import complex_normal
from scenarios.scenario import Scenario
from solvers.registry import DEFAULT_SOLVERS, SOLVERS, find_revision
from solvers.settings import Settings
from solvers.turbo.detect import detect, detect_given
from solvers.turbo.evidence import channel_from_pilots
from solvers.turbo.scheme import turbo_ep

SOFT = Settings(soft_outputs=True, iterations=40)


def bits_of(qam, symbols):
    """The label's highest bit first."""
    return (qam.labels(symbols)[..., None] >> np.arange(qam.bits)[::-1]) & 1


def channel_use(qam, users, N0, slots, seed=0):
    rng = np.random.default_rng(seed)
    G = complex_normal(rng, 4, users)
    X = rng.choice(qam.points, (users, slots))
    return G @ X + np.sqrt(N0) * complex_normal(rng, 4, slots), G, np.full(4, N0), X


def log_weights(Y, G, N0, candidates):
    return -(abs(Y[:, :, None] - (G @ candidates)[:, None]) ** 2).sum(0) / N0


@pytest.mark.parametrize("float32", [False, True])
@pytest.mark.parametrize(("order", "users", "N0"), [(4, 3, 2.0), (16, 2, 0.7), (64, 1, 0.5)])
def test_enumeration_gives_the_exact_ratios(order, users, N0, float32):
    qam = Constellation(order)
    Y, G, noise, _ = channel_use(qam, users, N0, 37)
    candidates = np.array(list(product(qam.points, repeat=users))).T
    scores = log_weights(Y, G, N0, candidates)[None, :, :, None]  # [user, slot, candidate, bit]
    ones = bits_of(qam, candidates)[:, None]
    exact = logsumexp(scores, 2, b=ones) - logsumexp(scores, 2, b=1 - ones)
    found = detect(Y, G, noise, qam, 1024, float32=float32, llr=True).llr
    moderate = abs(exact) < 12
    assert moderate.mean() > 0.5
    assert found[moderate] == pytest.approx(exact[moderate], abs=0.02)
    assert np.all(found[~moderate] * np.sign(exact[~moderate]) > 11.9)


def test_the_approximate_detector_loses_little_information():
    qam, lost = Constellation(16), np.zeros(2)
    for seed in range(6):
        Y, G, noise, X = channel_use(qam, 3, 0.3, 100, seed)
        signs = 2 * bits_of(qam, X) - 1
        ratios = [detect(Y, G, noise, qam, most, llr=True).llr for most in (4096, 0)]
        lost += [np.logaddexp(0, -signs * llr).sum() for llr in ratios]
    assert lost[0] > 500 and lost[1] < 1.05 * lost[0]


def test_known_symbols_condition_the_posterior_of_the_others():
    qam = Constellation(4)
    Y, G, noise, X = channel_use(qam, 3, 2.0, 24)
    known = np.random.default_rng(1).random(X.shape) < 0.5
    assert known.all(0).any() and not known.any(0).all()
    candidates = np.array(list(product(qam.points, repeat=3))).T
    allowed = (~known[..., None] | (candidates[:, None] == X[..., None])).all(0)
    weights = softmax(np.where(allowed, log_weights(Y, G, 2.0, candidates), -np.inf), axis=1)
    found = detect_given(Y, G, noise, qam, 1024, X, known)
    assert found.mean == pytest.approx(candidates @ weights.T, abs=1e-4)
    second = (candidates * weights.sum(0)) @ candidates.conj().T
    assert found.second == pytest.approx(second, abs=1e-3)


@pytest.mark.parametrize("revision", [1, 2])
@pytest.mark.parametrize("case", [{}, {"modulation": 16, "subcarriers": 2, "users": 2}], ids=str)
@pytest.mark.parametrize("name", DEFAULT_SOLVERS)
def test_soft_outputs_fit_the_truth_and_change_nothing_else(name, case, revision):
    scenario = Scenario(grid="4x4x4", occupancy=0.04, pilot_ratio=0.3, snr_db=3, **case)
    solver = find_revision(name, False, revision)
    if solver.why_not(scenario):
        return
    frame = make_frame(scenario, 0, 0)
    soft = solver.load()(solver.view(frame), SOFT)
    plain = solver.load()(solver.view(frame), replace(SOFT, soft_outputs=False))
    assert plain.llr is None and plain.G is None
    assert np.array_equal(soft.v, plain.v) and np.array_equal(soft.X, plain.X)

    qam = frame.observation.constellation
    assert soft.llr.shape == (*frame.X.shape, qam.bits)
    sent = bits_of(qam, frame.X)
    assert np.sum((soft.llr > 0) != sent) <= 1.1 * np.sum(bits_of(qam, soft.X) != sent)

    if (name, revision) == ("scma-irs-mpa", 1):  # whose channel the scoring does not know
        assert soft.G is None
        return
    seen = solver.view(frame)
    true_G = seen.H + seen.paths @ frame.v if name == "scma-irs-mpa" else frame.G
    assert np.linalg.norm(soft.G - true_G) < 0.05 * np.linalg.norm(true_G)


@pytest.mark.parametrize("name", ["al-isac", "bi-isac", "turbo-ep", "genie"])
def test_one_user_in_an_empty_room_has_the_ratios_of_maximum_ratio_combining(name):
    frame = make_frame(Scenario(users=1, grid="2x2x2", occupancy=0, snr_db=-10), 0, 0)
    obs, solver = frame.observation, SOLVERS[name]
    combined = obs.H.conj().T @ obs.Y[:, obs.Xp.shape[1] :] / obs.N0
    expected = 8**0.5 * np.stack([combined.real, combined.imag], axis=2)
    assert solver.load()(solver.view(frame), SOFT).llr == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("name", ["turbo-ep", "genie", "scma-irs-mpa"])
def test_the_ratios_predict_the_number_of_wrong_bits(name):
    solver, predicted, wrong = SOLVERS[name], 0, 0
    for trial in range(20):
        frame = make_frame(Scenario(snr_db=0, pilot_ratio=0.2), 0, trial)
        llr = solver.load()(solver.view(frame), SOFT).llr
        predicted += expit(-abs(llr)).sum()
        wrong += np.count_nonzero((llr > 0) != bits_of(frame.observation.constellation, frame.X))
    assert wrong > 400 and predicted == pytest.approx(wrong, rel=0.12)


def test_the_channel_from_pilots_has_the_error_that_it_states():
    stated = measured = 0
    for trial in range(300):
        frame = make_frame(Scenario(grid="4x4x4", occupancy=0.1, slots=30, snr_db=3), 0, trial)
        G, error = channel_from_pilots(frame.observation)
        stated += error.sum()
        measured += np.linalg.norm(G - frame.G[0]) ** 2
    assert measured == pytest.approx(stated, rel=0.06)


def voxel_errors(frames, feedback="both", hide_code=False):
    errors = 0
    for frame in frames:
        obs = replace(frame.observation, code=None) if hide_code else frame.observation
        errors += np.sum((turbo_ep(obs, Settings(feedback=feedback)).v - frame.v) ** 2)
    return errors


def test_decoded_words_improve_the_scene():
    scenario = Scenario(code="ldpc", code_rate=0.2, snr_db=-5)
    frames = [make_frame(scenario, 0, trial) for trial in range(30)]
    with_words = voxel_errors(frames)
    assert with_words < 0.7 * voxel_errors(frames, hide_code=True)
    assert with_words < voxel_errors(frames, "data") < voxel_errors(frames, "none")


def test_each_feedback_lets_only_its_own_task_aid_the_other():
    obs = make_frame(Scenario(code="ldpc", snr_db=3), 0, 0).observation
    found = {
        feedback: turbo_ep(obs, replace(SOFT, feedback=feedback))
        for feedback in ("none", "image", "data")
    }
    assert np.array_equal(found["image"].v, found["none"].v)
    assert not np.array_equal(found["image"].llr, found["none"].llr)
    assert np.array_equal(found["data"].llr, found["none"].llr)
    assert not np.array_equal(found["data"].v, found["none"].v)
    uncoded = replace(obs, code=None)
    assert np.array_equal(
        turbo_ep(uncoded, Settings(feedback="none")).v, turbo_ep(uncoded, Settings()).v
    )
