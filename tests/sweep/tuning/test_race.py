"""The space and the race, on losses whose best setting is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.errors import InputError
from sweep.spec.loading import load_spec
from sweep.tuning.race import Candidate, Race, propose, smallest_budget
from sweep.tuning.space import read_space, sobol_points

SPEC = load_spec(["solver=bi-isac", "snr_db=0,5"])
DAMPINGS = read_space(SPEC, ["damping_v=0.5:0.98", "damping_x=0:0.97"])
UNTUNED = {"damping_v": 0.9, "damping_x": 0.5}


def run(race, losses_of):
    """`losses_of(settings, trials)` gives the losses of the first trials that did not fail."""
    while trials := race.next_round():
        for candidate in race.survivors:
            candidate.record(trials, losses_of(candidate.settings, trials))
        race.end_round()
    return race


def bowl(settings):
    return (settings["damping_v"] - 0.7) ** 2 + (settings["damping_x"] - 0.8) ** 2


@given(st.integers(0, 5000), st.sampled_from([1, 7, 200]), st.booleans())
def test_a_race_keeps_its_budget_and_finds_the_best_candidate(spare, min_trials, all_tie):
    budget = smallest_budget(min_trials) + spare
    frames = np.random.default_rng(budget).normal(0, 10, budget)  # common, and so harmless

    def losses_of(settings, trials):
        return frames[:trials] + (0 if all_tie else bowl(settings))

    race = run(Race(propose(DAMPINGS, UNTUNED, budget, min_trials), budget, min_trials), losses_of)
    assert budget - len(race.candidates) < race.spent <= budget
    assert min(candidate.trials for candidate in race.candidates) >= min_trials
    best = min((candidate.settings for candidate in race.candidates), key=bowl)
    assert race.winner.settings == (UNTUNED if all_tie else best)


def test_a_race_beats_equal_shares_of_the_same_budget():
    raced, shared = [], []
    for seed in range(40):
        candidates = propose(DAMPINGS, UNTUNED, 2000)
        noise = np.random.default_rng(seed).normal(0, 0.3, (len(candidates), 2000))
        rows = {
            tuple(one.settings.values()): row for one, row in zip(candidates, noise, strict=True)
        }

        def losses_of(settings, trials, rows=rows):
            return bowl(settings) + rows[tuple(settings.values())][:trials]

        raced.append(bowl(run(Race(candidates, 2000), losses_of).winner.settings))
        each = 2000 // len(candidates)
        shared.append(
            bowl(min(candidates, key=lambda c: losses_of(c.settings, each).mean()).settings)
        )
    assert np.mean(raced) < 0.8 * np.mean(shared)


def test_a_candidate_cannot_win_by_failing_on_the_hard_frames():
    frames = np.arange(100) % 2.0

    def losses_of(settings, trials):
        return frames[:trials:2] if settings["picky"] else frames[:trials]

    race = run(Race([Candidate({"picky": True}), Candidate({"picky": False})], 100), losses_of)
    assert race.winner.settings == {"picky": False}


def test_untuned_settings_outside_the_range_are_no_candidate():
    space = read_space(SPEC, "damping_v=0.1:0.3")
    values = [one.settings["damping_v"] for one in propose(space, {"damping_v": 0.9}, 500)]
    assert (min(values), max(values)) == (0.1, 0.3)


@pytest.mark.parametrize(
    ("over", "expected"),
    [
        ("damping_v=0:0.7", [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        ({"damping_v": (0.7, 0)}, [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        ("tolerance=log:1e-7:1", [1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1]),
        ("iterations=log:1:128", [1, 2, 4, 8, 16, 32, 64, 128]),
        ({"damping_v": [0.2, 0.4]}, [0.2] * 4 + [0.4] * 4),
        ("iterations=10:10:40", [10, 10, 20, 20, 30, 30, 40, 40]),
    ],
)
def test_each_axis_is_covered_evenly(over, expected):
    (dimension,) = space = read_space(SPEC, over)
    assert sorted(point[dimension.name] for point in sobol_points(space, 8)) == expected


def test_short_lists_are_tried_in_full():
    space = read_space(SPEC, ["voxel_variance=paper,posterior", "pilot_iterations=0:4"])
    candidates = propose(space, {"voxel_variance": "paper", "pilot_iterations": 0}, 40)
    assert len(candidates) == 10 and [one.untuned for one in candidates].count(True) == 1


@pytest.mark.parametrize(
    ("over", "value", "end"),
    [
        ("damping_v=0.5:0.9", 0.89, 0.9),
        ("damping_v=0.5:0.9", 0.8, None),
        ("damping_v=0:0.9", 0, None),  # no damping is lower
        ("tolerance=log:1e-6:0.1", 1e-4, None),
        ("iterations=10,20,30", 10, 10),
        ("iterations=10,20", 10, None),
    ],
)
def test_edges(over, value, end):
    assert read_space(SPEC, over)[0].nearby_end(value) == end


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ([], "nothing to tune"),
        ("damping_v", "not one name and its values"),
        ("damping_v=0:1,damping_x=0:1", "an --over for each name"),
        ("damping_v=0.5", "only one value"),
        ("damping_v=0.5:2", "out of range"),
        ("damping_v=log:0:1", "above 0"),
        ("dampin_v=0:1", "Did you mean 'damping_v'"),
        (["damping_v=0:1", "eta_v=0:1"], "twice"),
        ("snr_db=0:10", "both an axis and tuned"),
        ("seed=1,2", "same for all solvers"),
        ("channels=room,gaussian", "same for all solvers"),
    ],
)
def test_a_bad_space_is_refused(over, message):
    with pytest.raises(InputError, match=message):
        read_space(SPEC, over)
