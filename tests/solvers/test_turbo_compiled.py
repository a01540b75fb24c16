"""The compiled turbo-ep against its NumPy form, and both on several subcarriers."""

import numpy as np
import pytest

from scenarios.constellation import Constellation
from scenarios.frame import make_frame
from scenarios.inputs import ChannelSet, Inputs
from scenarios.randomness import complex_normal
from scenarios.scenario import Scenario
from solvers.released import revision_1
from solvers.settings import Settings
from solvers.turbo import compiled, genie, sense
from solvers.turbo.detect import detect
from solvers.turbo.evidence import from_symbols
from solvers.turbo.receiver import group_alike, join_blocks, receivers
from solvers.turbo.scheme import turbo_ep

CASES = [
    {"snr_db": -2},
    {"snr_db": 3, "voxel_prior": "levels", "modulation": 16, "users": 2},
    {"snr_db": 25, "voxel_prior": "complex"},
    {"snr_db": 0, "critical_angle_deg": 60, "blockage": "geometric"},
    {"pilot_ratio": 0.02, "aps": 1, "antennas": 3, "users": 3, "grid": "3x3x2"},  # unseen rows
    {"snr_db": -12, "antennas": 20, "grid": "3x3x3", "occupancy": 0.2},  # more rows than voxels
    {"snr_db": -10, "antennas": 20, "grid": "3x3x3", "voxel_prior": "complex"},
    {"snr_db": -3, "subcarriers": 3, "occupancy": 0.08},
    {"snr_db": 3, "variance_h": 1e-200, "variance_a": 1e-100, "variance_b": 1e-100},
    {"snr_db": 5, "channel_error": 0.02},  # the scene never fits
]


def frame_of(trial, inputs=None, **case):
    return make_frame(Scenario(**{"grid": "6x6x6"} | case), 1, trial, inputs)


def wrong_voxels(frame, estimate):
    return np.count_nonzero((estimate.occupied > 0.5) != (frame.v != 0))


@pytest.mark.parametrize("case", CASES, ids=str)
def test_steps_of_ep_agree(case):
    obs, results = frame_of(0, **case).observation, []
    for form, receiver in [
        (sense, next(receivers(obs, False))),
        (compiled, next(receivers(obs, True))),
    ]:
        assert receiver.form.ep.__module__ == form.__name__
        blocks = receiver.equations([carrier.from_subspace() for carrier in receiver.carriers])
        v, variance, occupied = receiver.start_ep(1.0, seed=0).solve(blocks, 3, 0.5)
        G, extra = receiver.carriers[-1].channel(v, variance)
        results.append(
            (v, variance, occupied, G, extra / obs.N0, blocks[-1].residual(v), blocks[-1].count)
        )
    for plain, quick in zip(*results, strict=True):
        assert quick == pytest.approx(plain, rel=0.02, abs=3e-3)


@pytest.mark.parametrize("antennas", [3, 4, 9])
def test_evidence_agrees_in_any_basis(antennas):
    frame = frame_of(0, aps=1, antennas=antennas, snr_db=3)
    obs, G, results = frame.observation, 0.9 * frame.G[0], []
    data = detect(obs.Y[:, 10:], G, np.full(antennas, obs.N0), obs.constellation, 256)
    for carrier in sense.Carrier(obs), compiled.PackedCarrier(obs):
        for e in carrier.from_subspace(), carrier.from_detection(G, 2 * obs.N0, data):
            curvature = np.einsum("mi,iuv,ni->munv", e.basis, e.J[e.kind], e.basis.conj())
            results.append(np.append(e.basis @ e.C, curvature))
    assert np.array(results[2:]) == pytest.approx(np.array(results[:2]), abs=1e-9)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_whole_frames_agree(case):
    for frame in (frame_of(trial, **case) for trial in range(3)):
        truth = frame.exact, frame.v, frame.X
        for shown, *forms in [
            (frame.observation, revision_1.turbo_ep, turbo_ep),
            (truth, revision_1.genie, genie.genie),
        ]:
            plain, quick = (form(shown, Settings(iterations=6)) for form in forms)
            assert quick.v == pytest.approx(plain.v, abs=0.01)
            assert np.mean(quick.X != plain.X) < 0.005 and quick.iterations == plain.iterations


@pytest.mark.parametrize(("order", "users"), [(4, 1), (4, 5), (16, 2), (64, 2)])
@pytest.mark.parametrize("N0", [3, 0.01, 1e-9])
def test_both_enumerations_agree(order, users, N0):
    rng, qam = np.random.default_rng(0), Constellation(order)
    G, noise = complex_normal(rng, 4, users), N0 * rng.uniform(0.5, 2, 4)
    Y = G @ rng.choice(qam.points, (users, 37)) + np.sqrt(N0) * complex_normal(rng, 4, 37)
    plain, quick = (detect(Y, G, noise, qam, 4096, float32=on) for on in (False, True))
    assert np.array_equal(quick.decisions, plain.decisions)
    assert quick.mean == pytest.approx(plain.mean, abs=1e-3)
    assert quick.second == pytest.approx(plain.second, abs=1e-2)


def test_a_weak_user_beside_a_strong_one_is_detected_exactly():
    rng, qam = np.random.default_rng(0), Constellation(4)
    G, X = complex_normal(rng, 4, 2) * [1e5, 1], rng.choice(qam.points, (2, 40))
    Y = G @ X + complex_normal(rng, 4, 40)
    alone = detect(Y - G[:, :1] @ X[:1], G[:, 1:], np.ones(4), qam, 16)
    assert detect(Y, G, np.ones(4), qam, 16).mean[1:] == pytest.approx(alone.mean, abs=1e-3)


def test_cavities_are_the_likelihoods_with_the_other_voxels_integrated_out():
    rng = np.random.default_rng(0)
    F, y, sites = rng.normal(size=(5, 8)), rng.normal(size=5), sense.Sites(*rng.random((2, 8)))
    eta, precision = sense.Block(y, F, 0.5, 5).cavities(sites)
    for k, others in enumerate(~np.eye(8, dtype=bool)):
        covariance = np.eye(5) + F * (sites.variance * others) @ F.T
        weights = np.linalg.solve(covariance, F[:, k])
        assert precision[k] == pytest.approx(weights @ F[:, k])
        assert eta[k] == pytest.approx(weights @ (y - F @ (sites.mean * others)))


@pytest.mark.parametrize("snr_db", [28, 60, 90, 150])
def test_high_snr_costs_no_accuracy(snr_db):
    frame = frame_of(0, snr_db=snr_db, occupancy=0.1)
    assert wrong_voxels(frame, turbo_ep(frame.exact, Settings())) == 0
    frame = frame_of(0, snr_db=snr_db, voxel_prior="complex")
    plain, quick = (
        abs(s(frame.exact, Settings()).v - frame.v).max() for s in (revision_1.turbo_ep, turbo_ep)
    )
    assert quick < 1.1 * plain


@pytest.mark.parametrize(
    "solve",
    [
        lambda f: turbo_ep(f.observation, Settings()),
        lambda f: genie.genie((f.exact, f.v, f.X), Settings()),
    ],
    ids=["turbo-ep", "genie"],
)
def test_subcarriers_find_a_scene_that_none_finds_alone(solve):
    one, four = (frame_of(0, grid="8x8x8", occupancy=0.3, subcarriers=K) for K in (1, 4))
    found = solve(four)
    assert wrong_voxels(one, solve(one)) > 50 and wrong_voxels(four, found) == 0
    assert found.X.shape == (4, 4, 90) and np.array_equal(found.X, four.X)


def test_separate_blocks_come_close_to_one_of_all_subcarriers():
    obs = (frame := frame_of(0, subcarriers=3, occupancy=0.05, snr_db=-14)).exact
    receiver = next(receivers(obs, False))
    sent = np.concatenate([obs.subcarriers.Xp, frame.X], 2)
    blocks = receiver.equations(
        [from_symbols(*pair) for pair in zip(receiver.band, sent, strict=True)]
    )
    apart, joint, alone = (
        sense.EP(obs.prior, sense.prior_sites(obs.prior, 216, 0, 0), len(b)).solve(b, 40, 0.5).mean
        for b in (blocks, [join_blocks(blocks)], blocks[:1])
    )
    assert (joint * (1 - joint)).sum() > 0.5, "the frame must leave doubt"
    assert abs(apart - joint).sum() < 0.1 * abs(alone - joint).sum()


def test_subcarriers_with_nearly_the_same_channel_are_not_counted_twice():
    rng = np.random.default_rng(0)
    shapes = (12, 4), (12, 512), (512, 4)
    stacks = (complex_normal(rng, 1, *s) + 0.1 * complex_normal(rng, 50, *s) for s in shapes)
    inputs = Inputs(channels={"set": ChannelSet(*stacks)})
    frame = frame_of(0, inputs, grid="8x8x8", channels="set", subcarriers=4, occupancy=0.15)
    unrelated = frame_of(0, grid="8x8x8", subcarriers=2).exact.subcarriers
    assert group_alike([unrelated[0], *frame.exact.subcarriers, unrelated[1]]) == [
        [0],
        [1, 2, 3, 4],
        [5],
    ]
    assert wrong_voxels(frame, turbo_ep(frame.observation, Settings())) == 0
