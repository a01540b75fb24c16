from itertools import product

import numpy as np
import pytest
from helpers import mrc_ber
from scipy.special import logsumexp, softmax

from scenarios.constellation import Constellation
from scenarios.frame import make_frame
from scenarios.randomness import complex_normal
from scenarios.scenario import Scenario
from solvers.gabp.schemes import bi_isac
from solvers.metrics import score_against
from solvers.settings import Settings
from solvers.turbo.detect import detect
from solvers.turbo.genie import genie
from solvers.turbo.scheme import turbo_ep


def bit_errors(qam, found, sent):
    return int(np.bitwise_count(qam.labels(found) ^ qam.labels(sent)).sum())


def channel_use(qam, users, antennas, N0, slots, seed=0):
    rng = np.random.default_rng(seed)
    G, X = complex_normal(rng, antennas, users), rng.choice(qam.points, (users, slots))
    return G @ X + np.sqrt(N0) * complex_normal(rng, antennas, slots), G, np.full(antennas, N0), X


def test_enumeration_gives_the_exact_posterior():
    qam = Constellation(16)
    Y, G, noise, _ = channel_use(qam, 2, 3, 0.5, 20)
    S = np.array(list(product(qam.points, repeat=2))).T
    weights = softmax(-(abs(Y[:, :, None] - (G @ S)[:, None]) ** 2).sum(0) / 0.5, axis=1)
    found = detect(Y, G, noise, qam, 256)
    assert found.mean == pytest.approx(S @ weights.T, abs=1e-5)
    assert found.second == pytest.approx((S * weights.sum(0)) @ S.conj().T, abs=1e-4)
    for bit in range(4):
        likelier = (qam.labels(S) >> bit & 1) @ weights.T > 0.5
        assert np.array_equal(qam.labels(found.decisions) >> bit & 1, likelier)


@pytest.mark.parametrize(("order", "users", "N0"), [(4, 6, 2.0), (16, 3, 0.4), (64, 2, 0.1)])
def test_the_polynomial_detector_is_close_to_enumeration(order, users, N0):
    qam, errors = Constellation(order), np.zeros(2)
    for seed in range(10):
        Y, G, noise, X = channel_use(qam, users, 6, N0, 100, seed)
        errors += [
            bit_errors(qam, detect(Y, G, noise, qam, most).decisions, X) for most in (4096, 0)
        ]
    assert errors[0] > 100 and errors[1] < 1.05 * errors[0]


def test_detection_is_possible_where_enumeration_is_not():
    qam = Constellation(64)
    Y, G, noise, X = channel_use(qam, 16, 24, 0.005, 10)
    assert bit_errors(qam, detect(Y, G, noise, qam, 1024).decisions, X) == 0


@pytest.mark.parametrize(("antennas", "snr_db"), [(1, 10), (4, 0)])
def test_genie_meets_the_closed_form_of_maximum_ratio_combining(antennas, snr_db):
    scenario = Scenario(users=1, aps=1, antennas=antennas, grid="1x1x1", occupancy=0, snr_db=snr_db)
    frames = (make_frame(scenario, 0, trial) for trial in range(1500))
    rates = [
        bit_errors(f.exact.constellation, genie((f.exact, f.v, f.X), Settings()).X, f.X) / 180
        for f in frames
    ]
    error = np.std(rates) / np.sqrt(len(rates))
    assert np.mean(rates) == pytest.approx(mrc_ber(10 ** (snr_db / 10), antennas), abs=3 * error)


def exact_posterior(obs):
    """Each voxel's probability of being occupied and each symbol's mean, over all scenes."""
    (_, U, V), P, prior = obs.paths.shape, obs.Xp.shape[1], obs.prior
    scenes = np.array(list(product(prior.values, repeat=V)))
    G = obs.H + np.einsum("muv,sv->smu", obs.paths, scenes)
    S = np.array(list(product(obs.constellation.points, repeat=U))).T
    data = -(abs(obs.Y[None, :, P:, None] - (G @ S)[:, :, None]) ** 2).sum(1) / obs.N0
    pilots = -(abs(obs.Y[:, :P] - G @ obs.Xp) ** 2).sum((1, 2)) / obs.N0
    odds = np.log(prior.occupancy / prior.levels / (1 - prior.occupancy))
    weights = softmax(pilots + logsumexp(data, axis=2).sum(1) + odds * (scenes > 0).sum(1))
    return weights @ (scenes > 0), np.einsum("s,stc,uc->ut", weights, softmax(data, axis=2), S)


@pytest.mark.parametrize(
    "case",
    [
        {"grid": "2x2x2"},
        {"grid": "2x2x1", "voxel_prior": "levels", "voxel_levels": 2, "modulation": 16},
    ],
    ids=["binary", "levels"],
)
def test_turbo_ep_against_the_exact_posterior(case):
    scenario = Scenario(
        users=2, antennas=2, slots=12, pilot_ratio=0.25, occupancy=0.25, snr_db=3, **case
    )
    gaps, doubt, errors = [], [], np.zeros(2)
    for trial in range(60):
        frame = make_frame(scenario, 0, trial)
        occupied, X = exact_posterior(frame.exact)
        estimate = turbo_ep(frame.exact, Settings())
        gaps.append(abs(estimate.occupied - occupied).mean())
        doubt.append(np.minimum(occupied, 1 - occupied).mean())
        errors += [bit_errors(frame.exact.constellation, x, frame.X) for x in (X, estimate.X)]
    assert np.mean(doubt) > 0.005, "the frames must be hard enough to leave doubt"
    assert np.mean(gaps) < 0.04 and errors[1] < 1.08 * errors[0]


def totals(solver, frames):
    counts = [score_against(f.exact, solver(f), v=f.v, X=f.X) for f in frames]
    return sum(c["bit_errors"] for c in counts), sum(
        c["false_positives"] + c["false_negatives"] for c in counts
    )


def test_turbo_ep_is_near_the_genie_at_zero_db():
    frames = [make_frame(Scenario(snr_db=0), 0, trial) for trial in range(40)]
    ours = totals(lambda f: turbo_ep(f.exact, Settings()), frames)
    assert ours[0] < 1.05 * totals(lambda f: genie((f.exact, f.v, f.X), Settings()), frames)[0]


@pytest.mark.parametrize("case", [{"pilot_ratio": 0.02}, {"occupancy": 0.05}], ids=str)
def test_turbo_ep_finds_the_scenes_that_bi_isac_does_not(case):
    frames = [make_frame(Scenario(**case), 0, trial) for trial in range(10)]
    ours, theirs = (
        totals(lambda f, s=s: s(f.exact, Settings()), frames) for s in (turbo_ep, bi_isac)
    )
    assert 10 * ours[1] < theirs[1]
