"""`image` on a walk, and on one frame whose echoes the walls hide."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep.files.positions import geometry_arrays


@cache
def walk():
    (frame,) = sweep.frames("walk", solver="blind", snapshots=3, slots=20, trials=1, seed=41)
    return frame


def saved(origin=(0, 0, 0), **changes):
    frame = walk()
    arrays = geometry_arrays(frame.observation.geometry)
    users = np.array([obs.geometry.user_positions for obs in frame.observation.snapshots])
    arrays["user_positions"] = users + origin
    arrays["antenna_positions"] = arrays["antenna_positions"] + origin
    arrays |= {
        "G": frame.G,
        "origin": origin,
        "solid": frame.shapes.solid()[:210, :160, :110],
    } | changes
    np.savez("walk.npz", **arrays)
    return "walk.npz"


@pytest.mark.slow
def test_a_walk_gives_boxes_in_the_files_coordinates_and_an_animation():
    origin = np.array([10.0, -20, 0])
    result = sweep.image(saved(origin), out="maps", animate=True)
    assert result.f_10cm > 0.55 and not result.notes
    assert np.linalg.norm(result.user_positions - origin - walk().tracks, axis=2).mean() < 0.08
    assert result.clock_offsets.shape == (3, 4, 4) and result.user_shifts.shape == (3, 4)
    centres = ((result.boxes[:, :3] - origin) / result.room * result.v.shape).astype(int)
    assert len(centres) >= 2 and result.occupied[tuple(centres.T)].mean() > 0.7
    with np.load("maps/walk.npz") as file:
        assert np.array_equal(file["boxes"], result.boxes)
        assert file["unexplored"].shape == result.v.shape
    assert Path("maps/walk.gif").read_bytes().startswith(b"GIF")


def test_a_conjugated_walk_is_refused():
    with pytest.raises(sweep.InputError, match="opposite sign convention"):
        sweep.image(saved(G=walk().G.conj()))


@pytest.mark.slow
def test_a_walk_whose_users_are_in_another_order_is_refused():
    with pytest.raises(sweep.InputError, match="order of the"):
        sweep.image(saved(G=walk().G[..., ::-1]))


def test_an_animation_needs_a_walk():
    frame = walk().snapshots[0]
    np.savez("one.npz", G=frame.G, **geometry_arrays(frame.observation.geometry))
    with pytest.raises(sweep.InputError, match="needs a walk"):
        sweep.image("one.npz", out="maps", animate=True)
