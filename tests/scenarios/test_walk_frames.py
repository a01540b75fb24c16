"""What a walk's frame holds. The walking itself is tested with the room."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from scenarios.errors import BadResult
from scenarios.frame import make_frame
from scenarios.room.geometry import Geometry
from scenarios.scenario import Scenario
from solvers.estimate import Estimate, checked
from solvers.metrics import score

ROOM = Scenario(channels="room", grid="4", subcarriers=2, slots=20, position_error_m=0.1)


def walk(snapshots, **values):
    return make_frame(replace(ROOM, snapshots=snapshots, **values), 0, 0)


def test_a_shorter_walk_is_the_start_of_a_longer_one():
    longest = walk(4, code="ldpc", clock_error_ns=2.0)
    for length in (1, 2):
        shorter = walk(length, code="ldpc", clock_error_ns=2.0)
        assert np.array_equal(shorter.tracks, longest.tracks[:length])
        assert len(shorter.snapshots) == len(shorter.observation.snapshots) == length
        for index, obs in enumerate(shorter.observation.snapshots):
            other = longest.observation.snapshots[index]
            assert np.array_equal(obs.subcarriers.Y, other.subcarriers.Y) and obs.N0 == other.N0
            assert np.array_equal(shorter.snapshots[index].information, longest.information[index])


def test_each_snapshot_has_its_own_data_noise_and_position_errors():
    frame = walk(3)
    noise, errors = [], []
    for index, obs in enumerate(frame.observation.snapshots):
        sent = np.concatenate([obs.subcarriers.Xp, frame.X[index]], axis=-1)
        noise.append((obs.subcarriers.Y - frame.G[index] @ sent).ravel() / np.sqrt(obs.N0))
        errors.append((obs.geometry.user_positions - frame.tracks[index]).round(6).tobytes())
        assert np.array_equal(obs.B, obs.geometry.hops(0)[1])
        assert obs.data_shape == (2, 4, 18) and len(obs.snapshots) == 1
    assert np.cov(noise) == pytest.approx(np.eye(3), abs=0.15)
    assert len(set(errors)) == len({X.tobytes() for X in frame.X}) == 3
    assert np.array_equal(frame.seen, np.any([one.seen for one in frame.snapshots], axis=0))
    assert np.array_equal(frame.exact.snapshots[2].geometry.user_positions, frame.tracks[2])


def test_a_replaced_noise_level_holds_for_the_walk():
    changed = replace(walk(3, code="ldpc").observation, N0=7.0, code=None)
    assert changed.snapshots[2].code is None
    assert [obs.subcarriers[1].N0 for obs in changed.snapshots] == [7, 7, 7]


def test_the_voxels_gains_are_computed_only_if_they_are_used(monkeypatch):
    calls, hops = [], Geometry.hops
    monkeypatch.setattr(Geometry, "hops", lambda *given: calls.append(1) or hops(*given))
    frame = walk(3)
    calls.clear()
    observations = [obs for obs in frame.observation.snapshots if obs.subcarriers.Y.any()]
    assert not calls
    assert observations[1].paths.shape == (12, 4, 64) and len(calls) == 1


def test_a_walk_keeps_no_received_signal():
    tracemalloc.start()
    frame = walk(10, antennas=64, slots=300)
    received = sum(obs.subcarriers.Y.nbytes for obs in frame.observation.snapshots)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < received / 2


def test_a_walk_is_scored_over_all_snapshots():
    frame = walk(3, code="ldpc")
    qam = frame.observation.constellation
    X = frame.X.copy()
    X[2, :, 1] *= -1
    estimate = Estimate(v=frame.v, X=X, llr=9.0 * qam.label_bits[qam.labels(X)] - 4.5, G=frame.G)
    scores = score(frame, checked(estimate, frame.observation), ["nmse"])
    assert (scores["symbols"], scores["symbol_errors"]) == (3 * 2 * 4 * 18, 2 * 18)
    assert (scores["codewords"], scores["codeword_errors"], scores["nmse"]) == (12, 1, 0)
    assert scores["goodput"] == 11 * 36 / (3 * 2 * 20)
    with pytest.raises(BadResult, match="snapshots by subcarriers by users"):
        checked((frame.v, frame.X[0]), frame.observation)
