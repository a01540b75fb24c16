"""True shapes and users' tracks in pictures."""

from pathlib import Path

import numpy as np
import pytest
from helpers import run_small

import sweep
from scenarios.room.faces import box_faces
from sweep.analysis.pictures.cubes import SHADES, TRACKS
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


def test_a_walk_replays_with_its_shapes_and_tracks():
    walk = {"scene": "living", "snapshots": 3, "grid": "8x8x4", "subcarriers": 2, "antennas": 2}
    Path("mine.py").write_text("def full(obs): return [1.0] * len(obs.B)")
    run = run_small("run", "office", solver="mine.py:full", score="f_25cm", trials=1, **walk)
    replay = sweep.replay(run, solver="mine.py:full")
    assert replay.matches and replay.counts["f_25cm"] == pytest.approx(replay.stored["f_25cm"])
    truth, image = replay.figure.axes
    assert (len(truth.images), len(image.images)) == (1, 0)
    assert sum(len(line.get_xdata()) == 3 for line in truth.lines) == 2 * 2  # twice for each user
    assert TRACKS in [text.get_text() for text in replay.figure.legends[0].texts]
    assert "true shapes</label>" in sweep.report(run).read_text()
