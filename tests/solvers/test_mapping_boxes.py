"""The geometry and the Markov chain of turbo-map, against brute force and closed forms."""

import numpy as np
import pytest

from scenarios.room.geometry import Geometry, cell_centres
from solvers.focus.specular import RoomPose
from solvers.kernels import shadows
from solvers.mapping import boxes, tuning
from solvers.mapping.boxes import Probes
from solvers.mapping.paths import vertices_of

ROOM, GRID = np.array([4.0, 3, 2.5]), (40, 30, 25)
GEOMETRY = Geometry(
    frequencies=np.array([28e9]),
    antenna_positions=np.zeros((1, 3)),
    ap=np.zeros(1, int),
    user_positions=np.ones((1, 3)),
    voxel_centres=cell_centres(ROOM, GRID),
    room=ROOM,
    grid=GRID,
)
# x, y, half length, half width, turn, top, lift
CABINET = np.array([2.6, 1.2, 0.6, 0.3, 0.5, 0.9, -1])
TABLE = np.array([1.0, 2.0, 0.5, 0.4, 0.0, 0.8, 0.75])


def inside(box, points):
    x, y, half_length, half_width, turn, top, lift = box
    local = (points[..., 0] - x + 1j * (points[..., 1] - y)) * np.exp(-1j * turn)
    in_plan = (abs(local.real) < half_length) & (abs(local.imag) < half_width)
    return in_plan & (points[..., 2] < top) & (points[..., 2] > lift * top)


def points_along(vertices, count=400):
    shares = np.linspace(0, 1, count)[:, None, None, None]
    return vertices[:, :-1] + shares * np.diff(vertices, axis=1)


def random_paths(count, seed=0):
    return (np.random.default_rng(seed).random((count, 5, 3)) * ROOM).astype(np.float32)


def test_a_path_bounces_where_the_law_of_reflection_says():
    walls = np.array([[0.1, -0.2, 0.05], ROOM])
    pose = RoomPose(np.array([[1.0, 2, 1.2]]), walls, np.ones((2, 3), bool), np.zeros((1, 1)))
    indices, array = pose.indices(3), np.array([[3.0, 0.1, 2.2]])
    (vertices,) = vertices_of(pose, indices, array, np.zeros(1, int))
    lengths = np.linalg.norm(np.diff(vertices, axis=1), axis=2).sum(1)
    assert lengths == pytest.approx(np.linalg.norm(pose.sources(indices)[0] - array, axis=1))
    on_a_wall = abs(vertices[:, :, None] - walls) < 1e-5
    assert np.array_equal(on_a_wall.sum((1, 2)), abs(indices))


@pytest.mark.parametrize("box", [CABINET, TABLE])
def test_the_paths_that_meet_a_box_are_those_with_a_point_in_it(box):
    vertices = random_paths(500)
    found = boxes.blocked_share(box[None, None], vertices) == 1
    sampled = inside(box, points_along(vertices)).any((0, 2))
    assert sampled.sum() > 50 and found[sampled].all()
    assert np.sum(found & ~sampled) <= 3  # the samples can miss a grazed corner


def test_the_paths_that_meet_a_body_are_those_with_a_point_in_it():
    vertices, place = random_paths(500), np.float32([[[2, 1]]])
    found = shadows.paths_through_bodies(vertices[None], place, 0.2, 1.75)[0, 0]
    points = points_along(vertices)
    in_body = (np.linalg.norm(points[..., :2] - place, axis=3) < 0.2) & (points[..., 2] < 1.75)
    sampled = in_body.any((0, 2))
    assert sampled.sum() > 50 and found[sampled].all() and np.sum(found & ~sampled) <= 3


def test_without_evidence_the_chains_draw_from_the_prior(monkeypatch):
    monkeypatch.setattr(tuning, "FIRST_BOX_COST", 1.0)
    scenes = boxes.sample_scenes(Probes(random_paths(0), np.zeros(0)), ROOM, chains=40)
    drawn = scenes[scenes[..., shadows.TOP] > 0]
    mean, counts = 12 * tuning.BOXES_PER_SQUARE_METRE, np.arange(scenes.shape[1] + 1)
    chances = (mean / (mean + 1)) ** counts * np.where(counts > 0, np.exp(-1), 1)
    assert len(drawn) / len(scenes) == pytest.approx(np.average(counts, weights=chances), rel=0.15)
    log_sides = np.log(2 * drawn[:, shadows.HALF_LENGTH] / tuning.MEDIAN_SIDE_M)
    assert abs(log_sides.mean()) < 0.04
    assert log_sides.std() == pytest.approx(tuning.LOG_SIDE_STD, rel=0.05)
    assert np.mean(drawn[:, shadows.LIFT] > 0) == pytest.approx(tuning.RAISED_SHARE, abs=0.03)


@pytest.mark.slow
def test_one_probe_changes_the_odds_of_its_place_by_its_likelihood_ratio(monkeypatch):
    monkeypatch.setattr(tuning, "FIRST_BOX_COST", 0.0)
    point = np.array([[2.0, 1.5, 0.3]])

    def log_odds(log_ratio):
        probes = Probes.of_lines(point, point, np.array([log_ratio]))
        share = boxes.blocked_share(boxes.sample_scenes(probes, ROOM, 60), probes.vertices)[0]
        return np.log(share / (1 - share))

    assert log_odds(3.0) - log_odds(0.0) == pytest.approx(3 * tuning.FINAL_WEIGHT, abs=0.3)


def test_a_turned_cabinet_and_a_table_on_its_legs_are_recovered_from_their_shadows():
    starts, ends = random_paths(3000)[:, :2].swapaxes(0, 1) * np.float32([1, 1, 0.6])
    vertices = Probes.of_lines(starts, ends, None).vertices
    blocked = boxes.blocked_share(np.array([[CABINET, TABLE]]), vertices)
    scenes = boxes.sample_scenes(Probes(vertices, 4 * blocked - 2), ROOM, chains=3)
    share = boxes.occupancy(scenes, GEOMETRY)
    table, cabinet = sorted(boxes.typical_boxes(scenes, share, GEOMETRY).tolist())
    assert cabinet == pytest.approx([2.6, 1.2, 0.45, 1.2, 0.6, 0.9, 0.5], abs=0.1)
    assert table == pytest.approx([1, 2, 0.7, 1, 0.8, 0.2, 0], abs=0.1)
    assert share[inside(CABINET, GEOMETRY.voxel_centres).reshape(GRID)].mean() > 0.95
    under_the_middle, under_a_corner = share[10, 20, 2], share[5, 16, 2]
    assert under_the_middle < 0.1 and under_a_corner > 0.5


def test_a_reported_box_ends_at_the_walls():
    in_a_corner = np.array([3.8, 0.1, 0.5, 0.3, np.pi / 2, 0.9, -1])
    assert boxes.within_room(in_a_corner, ROOM)[:4] == pytest.approx([3.75, 0.3, 0.3, 0.25])
    assert np.array_equal(boxes.within_room(CABINET, ROOM), CABINET)
