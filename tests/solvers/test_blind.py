"""The chance level: it sees nothing, and no other fixed guess does much better."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from helpers import run_small

import sweep
from scenarios.errors import InputError
from scenarios.frame import draw_scene, make_frame
from scenarios.inputs import Inputs
from scenarios.scenario import Scenario
from solvers.blind.entry import BLIND
from solvers.blind.guess import FIRST_TRIAL, _Search, best_guess, chances
from solvers.metrics import score_image
from solvers.settings import Settings
from sweep.parameters.declared import MAX_TRIALS

ROOM = Scenario(channels="room", room_m="2", grid="8x6x4", scene="furniture", occupancy=0.05)


def guess(frame):
    return BLIND.load()(BLIND.view(frame), Settings()).v


def test_the_guess_depends_on_no_measurement_trial_or_seed():
    first = guess(make_frame(ROOM, 0, 0))
    best_guess.cache_clear()
    frame = make_frame(replace(ROOM, snr_db=-20, users=2, wall_error_m=0.3), 5, 9)
    assert first.any() and np.array_equal(first, guess(frame))
    assert np.array_equal(first, guess(replace(frame, observation=None, v=None, G=None)))
    assert FIRST_TRIAL > MAX_TRIALS


def test_it_beats_every_layer_in_both_scores():
    room = replace(ROOM, room_m="4", grid="16", occupancy=0.03)
    scenes = [draw_scene(room, 3, trial, Inputs())[0] != 0 for trial in range(60)]

    def scores(found):
        return np.mean([score_image(found.ravel(), v, v, room.shape, None)[1:3] for v in scenes], 0)

    layers = np.max([scores(np.indices(room.shape)[2] == z) for z in range(16)], 0)
    assert layers[1] > 0.6 and (scores(guess(make_frame(room, 0, 0)) > 0) > layers).all()


def test_the_search_ends_where_no_flip_helps():
    search = _Search(*chances(ROOM))
    start = np.random.default_rng(0).random(ROOM.shape) < 0.3
    found = search.improved(start)
    assert search.merit_of(found) > search.merit_of(start) + 0.1
    for voxel in product(*map(range, ROOM.shape)):
        other = found.copy()
        other[voxel] ^= True
        assert search.merit_of(other) <= search.merit_of(found) + 1e-9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("grid", "occupancy"), [("3", 0), ("3", 1), ("1", 1), ("5x1x2", 1)])
def test_a_scene_that_never_changes_is_guessed_exactly(grid, occupancy):
    frame = make_frame(Scenario(grid=grid, occupancy=occupancy), 0, 0)
    assert np.array_equal(guess(frame), frame.v)


def test_a_scene_file_gets_the_guess_for_furniture():
    shelf = np.zeros((4, 4, 4), bool)
    shelf[:, 0, 3] = shelf[:, 3, 0] = True
    np.save("shelf.npy", shelf)
    run = run_small("run", solver="blind", scene="shelf.npy", grid=4, trials=1)
    replayed = sweep.replay(run)
    furniture = Scenario(grid="4", scene="furniture", occupancy=8 / 64)
    assert replayed.matches and replayed.stored["iou"] < 0.5
    assert np.array_equal(replayed.estimate.v, guess(make_frame(furniture, 0, 0)))


def test_a_stored_set_keeps_its_kind_of_scene_and_a_lone_file_is_taken_for_furniture():
    room = {"channels": "room", "room_m": 2, "grid": "8x6x4", "occupancy": 10 / 192}
    sweep.export(**room, scene="objects", trials=2, out="set", serial=True, progress=False)
    expected = guess(make_frame(ROOM, 0, 0))
    run = run_small("run", solver="blind", channels="set", grid="8x6x4", trials=2)
    of_source = guess(make_frame(replace(ROOM, scene="objects", occupancy=10 / 192), 0, 0))
    assert not np.array_equal(of_source, expected)
    assert np.array_equal(sweep.replay(run, trial=1).estimate.v, of_source)
    (row,) = sweep.solve("set/frame-000000.npz", solver="blind").to_pylist()
    assert np.array_equal(np.load(row["estimate"])["v"].ravel(), expected) and row["ber"] is None


def test_a_file_without_a_grid_is_refused():
    sweep.replay(run_small("run", solver="blind", trials=1), export="whole.npz")
    np.savez("bare.npz", **{n: x for n, x in np.load("whole.npz").items() if n != "grid"})
    with pytest.raises(InputError, match="no grid"):
        sweep.solve("bare.npz", solver="blind")
    assert not Path("estimates").exists()
