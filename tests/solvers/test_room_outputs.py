"""Soft outputs, decoded words and walks, in the solvers for rooms."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from scenarios.frame import make_frame
from scenarios.room.geometry import cell_centres
from scenarios.scenario import Scenario
from solvers.estimate import checked
from solvers.ofdm import receiver, walks
from solvers.registry import SOLVERS
from solvers.settings import Settings

ROOM = Scenario(
    channels="room",
    room_m="2",
    grid="4",
    subcarriers=8,
    aps=2,
    antennas=4,
    users=2,
    slots=60,
    pilot_ratio=0.1,
    scene="furniture",
    occupancy=0.06,
    snr_db=-2,
)
SOFT = Settings(iterations=4, soft_outputs=True)


@cache
def frame_of(**changes):
    return make_frame(replace(ROOM, **changes), 7, 0)


def solved(name, frame, settings=SOFT):
    solver = SOLVERS[name].form(geometry=True)
    return checked(solver.load()(solver.view(frame), settings), frame.observation)


def bits_of(frame, X):
    constellation = frame.observation.constellation
    return constellation.label_bits[abs(X[..., None] - constellation.points).argmin(-1)] > 0


@pytest.mark.parametrize(
    "name", ["turbo-ep", "genie", "turbo-sbl", "turbo-focus", "backprojection", "omp"]
)
def test_the_ratios_are_those_of_the_decisions_and_predict_their_errors(name):
    frame = frame_of()
    plain, soft = solved(name, frame, replace(SOFT, soft_outputs=False)), solved(name, frame)
    assert plain.llr is None and plain.G is None
    assert np.array_equal(plain.v, soft.v) and np.array_equal(plain.X, soft.X)
    assert np.mean((soft.llr > 0) == bits_of(frame, soft.X)) > 0.999
    errors = np.mean((soft.llr > 0) != bits_of(frame, frame.X))
    predicted = np.mean(1 / (1 + np.exp(abs(soft.llr))))
    assert errors > 0.01 and predicted == pytest.approx(errors, rel=0.5)
    from_pilots = receiver.from_pilots(frame.observation).G
    assert 0 < np.linalg.norm(soft.G - frame.G) < np.linalg.norm(from_pilots - frame.G)


@pytest.mark.parametrize("name", ["turbo-focus", "backprojection", "omp"])
def test_the_statistic_ranks_every_voxel_and_crosses_1_where_they_are_occupied(name):
    estimate = solved(name, frame_of(snr_db=25))
    found = estimate.occupied > 0.5
    assert found.any() and estimate.statistic[found].min() >= 1 >= estimate.statistic[~found].max()
    assert len(np.unique(estimate.statistic)) > 0.9 * len(found)


def test_decoded_words_correct_the_symbols_from_which_the_channel_is_measured():
    frame = frame_of(code="ldpc", code_rate=0.34)
    obs = frame.observation
    channel = receiver.shrunk(obs, receiver.from_pilots(obs))
    detected, decoded = receiver.detect_all(obs, channel), receiver.detect_with_code(obs, channel)
    assert not np.allclose(detected.decisions, frame.X) and np.allclose(decoded.mean, frame.X)
    with_code = solved("turbo-ep", frame)
    without = SOLVERS["turbo-ep"].form(geometry=True).load()(replace(obs, code=None), SOFT)
    assert np.linalg.norm(with_code.G - frame.G) < np.linalg.norm(without.G - frame.G)


@pytest.mark.parametrize("name", ["turbo-focus", "backprojection"])
def test_on_a_walk_each_snapshot_is_decoded_and_adds_to_the_image(name, monkeypatch):
    monkeypatch.setattr(walks, "MAX_SNAPSHOT_VOXELS", 64)
    frame = frame_of(snapshots=3, snr_db=25, grid="8")
    estimate = solved(name, frame)
    assert np.allclose(estimate.X, frame.X) and estimate.G.shape == frame.G.shape
    shorter = solved(name, frame_of(snapshots=2, snr_db=25, grid="8"))
    assert not np.allclose(shorter.statistic, estimate.statistic, rtol=0.02)
    is_occupied = frame.v != 0
    assert estimate.statistic[is_occupied].mean() > 1.3 * estimate.statistic[~is_occupied].mean()


def test_interpolation_keeps_a_linear_field_in_its_place():
    room, slope = np.array([5.0, 4, 3]), np.array([1, 10, 100])
    coarse = (cell_centres(room, (5, 4, 3)) @ slope).reshape(5, 4, 3)
    centres = cell_centres(room, (12, 9, 7))
    expected = centres.clip(0.5, room - 0.5) @ slope
    assert walks.interpolated(coarse, (12, 9, 7)) == pytest.approx(expected)
