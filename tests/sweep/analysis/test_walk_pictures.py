"""True shapes and users' tracks in pictures."""

from pathlib import Path

import numpy as np
import pytest
from helpers import run_small
from PIL import Image

import sweep
from scenarios.room.faces import box_faces
from sweep.analysis.pictures.cubes import SHADES
from sweep.analysis.pictures.outlines import BOXES, TRACKS, UNEXPLORED, box_edges
from sweep.analysis.pictures.surfaces import sharp_edges, surface_image


def triangles_of(*boxes):
    return box_faces(np.array(boxes, float)).triangles()


def test_a_box_has_twelve_edges_and_no_diagonals():
    lines = sharp_edges(triangles_of([(0, 0, 0), (3, 2, 1)]))
    lengths = np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1)
    assert lengths.tolist() == [3] * 4 + [2] * 4 + [1] * 4


def test_each_pixel_shows_its_nearest_surface(monkeypatch):
    """Seen from above, a ramp pierces a flat square halfway, so neither is in front as a whole."""
    monkeypatch.setattr("sweep.analysis.pictures.surfaces.IMAGE_PIXELS", 100)
    corners = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], float)
    flat = corners[[[0, 1, 2], [0, 2, 3]]]
    ramp = flat + (flat[..., :1] - 0.5) * (0, 0, 1)
    for triangles in (np.concatenate([flat, ramp]), np.concatenate([ramp, flat])):
        image = surface_image(triangles, triangles[..., :2], triangles[..., 2])
        row = image.pixels[len(image.pixels) // 3]
        left, right = row[len(row) // 4, 0], row[3 * len(row) // 4, 0]
        assert right / left == pytest.approx((SHADES[0] + SHADES[2]) / 2 / SHADES[2])
        assert row[0, 3] == row[-1, 3] == 0


def test_a_box_is_turned_from_x_towards_y():
    corners = box_edges(np.array([(1, 2, 3, 2 * 2**0.5, 0, 4, np.pi / 4)])).reshape(-1, 3)
    assert {tuple(corner) for corner in corners.round(9).tolist()} == {
        (x, y, z) for x, y in ((0, 1), (2, 3)) for z in (1, 5)
    }


MAPPER = """
import numpy as np
import sweep

def mapper(obs):
    v = np.zeros((8, 8, 4))
    history = []
    for x in range(3):
        v[x] = 1
        history.append((v.ravel().copy(), None))
    unexplored = np.zeros((8, 8, 4), bool)
    unexplored[7, :5] = unexplored[6, :, 3] = True  # the second lies too high to be marked
    boxes = np.array([(1, 1, 0.5, 1, 1, 1, 0.3)])
    return sweep.Estimate(v=v.ravel(), history=history, boxes=boxes, unexplored=unexplored.ravel())
"""


def test_a_walk_replays_with_its_shapes_tracks_boxes_and_stages():
    Path("mine.py").write_text(MAPPER)
    walk = {"scene": "living", "snapshots": 3, "grid": "8x8x4", "subcarriers": 2, "antennas": 2}
    run = run_small("run", "office", solver="mine.py:mapper", score="f_10cm", trials=1, **walk)
    replay = sweep.replay(run, solver="mine.py:mapper", out="map.gif")
    assert replay.matches and replay.counts["f_10cm"] == pytest.approx(replay.stored["f_10cm"])
    truth, image, trace = replay.figure.axes
    assert (len(truth.images), len(image.images), trace.get_xlabel()) == (1, 0, "Snapshots")
    assert trace.lines[0].get_ydata()[-1] == pytest.approx(replay.stored["f_10cm"])
    lines = {one.get_label(): len(one.get_paths()) for one in image.collections}
    assert (lines[TRACKS], lines[BOXES], lines[UNEXPLORED]) == (2 * 2, 12, 5)
    assert Image.open("map.gif").n_frames == 3
    assert "true shapes</label>" in sweep.report(run).read_text()


def test_a_solver_without_a_history_is_not_animated():
    run = run_small("run", solver="blind", channels="room", trials=1)
    with pytest.raises(sweep.InputError, match="nothing to animate"):
        sweep.replay(run, out="map.gif")
