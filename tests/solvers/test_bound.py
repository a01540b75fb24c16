"""`bound` against brute force over all scenes."""

from itertools import combinations

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import chisquare

from scenarios.frame import make_frame
from scenarios.randomness import stream
from scenarios.scenario import Scenario
from solvers.bound.entry import BOUND
from solvers.bound.scheme import bound, split_into_groups
from solvers.settings import Settings

TINY = {"grid": "2x2x2", "users": 2, "aps": 2, "antennas": 1, "slots": 4, "snr_db": -4}


def log_likelihood(frame, v):
    data = frame.X.reshape(-1, *frame.X.shape[-2:])
    return -sum(
        np.linalg.norm(obs.Y - obs.channel(v) @ np.hstack([obs.Xp, X])) ** 2 / obs.N0
        for obs, X in zip(frame.exact.subcarriers, data, strict=True)
    )


@pytest.mark.parametrize(
    "case", [{}, {"subcarriers": 2}, {"critical_angle_deg": 70, "channel_error": 0.5}], ids=str
)
def test_the_posterior_within_each_group_is_exact(case):
    frame = make_frame(Scenario(occupancy=3 / 8, **TINY, **case), 0, 0)
    rival = split_into_groups(frame.v != 0, stream(0, 0, "bound"))
    found = bound(frame, Settings()).occupied
    for head in np.flatnonzero(frame.v):
        group = np.flatnonzero(rival == head)
        scenes = frame.v - np.eye(8)[head] + np.eye(8)[group]
        expected = softmax([log_likelihood(frame, v) for v in scenes])
        assert found[group] == pytest.approx(expected)
    assert found.max(where=frame.v == 0, initial=0) > 0.05, "the frame must leave doubt"


def test_the_split_does_not_tell_which_voxel_of_a_group_is_occupied():
    rng, times = np.random.default_rng(0), np.zeros(4)
    for _ in range(4000):
        occupied = rng.permutation(5) < 2
        rival = split_into_groups(occupied, rng)
        if list(rival == rival[0]) == [True, True, False, False, True]:  # one split of the ten
            times[2 * (rival[0] == 0) + (rival[2] == 2)] += 1
    assert chisquare(times, times.sum() * np.array([2, 2, 1, 1]) / 6).pvalue > 0.01


@pytest.mark.parametrize("occupied", [1, 3])
def test_the_best_receiver_that_knows_the_data_errs_no_less(occupied):
    scenes = np.array([np.isin(range(8), some) for some in combinations(range(8), occupied)], float)
    risks = np.zeros(2)
    for trial in range(40):
        frame = make_frame(Scenario(occupancy=occupied / 8, **TINY), 0, trial)
        best = softmax([log_likelihood(frame, v) for v in scenes]) @ scenes
        risks += [np.minimum(p, 1 - p).sum() for p in (bound(frame, Settings()).occupied, best)]
    if occupied == 1:  # there is one group, so nothing is revealed
        assert risks[0] == pytest.approx(risks[1])
    else:
        assert 0.2 * risks[1] < risks[0] < risks[1]


@pytest.mark.parametrize("case", [{"occupancy": 0}, {"occupancy": 1}, {"snr_db": 200}], ids=str)
def test_a_certain_scene_is_returned(case):
    frame = make_frame(Scenario(grid="3x3x3", **case), 0, 0)
    assert np.array_equal(bound(frame, Settings()).v, frame.v)


@pytest.mark.parametrize(
    "case",
    [
        {"scene": "objects"},
        {"voxel_prior": "levels"},
        {"voxel_prior": "complex"},
        {"channels": "room"},
        {"impairment": "mine.py:offset"},
    ],
    ids=str,
)
def test_it_is_refused_where_it_is_no_bound(case):
    assert BOUND.why_not(Scenario()) is None
    assert "a bound only" in BOUND.why_not(Scenario(**case))
