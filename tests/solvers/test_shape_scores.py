import numpy as np
import pytest
from scipy.spatial.distance import cdist

from scenarios.frame import make_frame
from scenarios.scenario import Scenario
from solvers.estimate import Estimate
from solvers.metrics import score
from solvers.shape_scores import shape_f_scores

ROOM, CELLS = np.array([1.0, 0.8, 0.6]), (40, 32, 24)


@pytest.mark.parametrize("seed", range(4))
def test_the_scores_are_those_of_their_definition(seed):
    rng = np.random.default_rng(seed)
    solid = np.zeros(CELLS, bool)
    solid[:9, 4:12, :6] = True  # on the floor, and against a wall
    x, y, z = rng.integers(10, 18, 3)
    solid[x : x + 7, y : y + 5, z:] = True  # hanging from the ceiling
    found = rng.random((10, 8, 5)) < 0.04

    cells = set(map(tuple, np.argwhere(solid)))
    steps = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])
    surface = [
        cell
        for cell in sorted(cells)
        if any(tuple(near) not in cells and near[2] >= 0 for near in cell + steps)
    ]
    centres = (np.argwhere(found) + 0.5) * [0.1, 0.1, 0.12]
    to_solid = cdist(centres, (np.argwhere(solid) + 0.5) * 0.025).min(1)
    to_found = cdist((np.array(surface[::5]) + 0.5) * 0.025, centres).min(1)
    for name, tolerance in (("f_10cm", 0.1), ("f_25cm", 0.25)):
        precision, recall = np.mean(to_solid <= tolerance), np.mean(to_found <= tolerance)
        expected = 2 / (1 / precision + 1 / recall)
        assert shape_f_scores(found, ROOM, solid)[name] == pytest.approx(expected)


def test_only_two_empty_sets_agree():
    for found, solid, expected in [(False, False, 1), (True, False, 0), (False, True, 0)]:
        scores = shape_f_scores(np.full((2, 2, 2), found), ROOM, np.full(CELLS, solid))
        assert scores == {"f_10cm": expected, "f_25cm": expected}


def test_the_true_voxels_score_high_and_shifted_ones_low():
    scenario = Scenario(
        channels="room", scene="office", scatterers="surfaces", room_m="3x3x2", grid="30x30x20"
    )
    frame = make_frame(scenario, 0, 0)
    shifted = np.roll(frame.v.reshape(scenario.shape), 4, axis=2).ravel()
    true, wrong = (score(frame, Estimate(v=v), ["f_10cm"]) for v in (frame.v, shifted))
    assert true["f_10cm"] > 0.95 > 0.7 > wrong["f_10cm"] and "f_25cm" not in true


def test_voxels_are_scored_where_the_solver_was_told_that_they_are():
    room = {"room_m": "3x3x2", "grid": "30x30x20", "wall_error_m": 0.5}
    frame = make_frame(
        Scenario(channels="room", scene="office", scatterers="surfaces", **room), 0, 0
    )
    centres = frame.observation.geometry.voxel_centres[:, None]
    low, high = frame.shapes.boxes.swapaxes(0, 1)
    inside = ((centres > low - 0.03) & (centres < high + 0.03)).all(2).any(1)
    right, by_index = (score(frame, Estimate(v=1.0 * v), ["f_10cm"]) for v in (inside, frame.v))
    assert right["f_10cm"] > by_index["f_10cm"] + 0.1
