"""`image` between walls, with radios that share no clock."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sweep
from scenarios.room.paths import LIGHT_SPEED, path_gain
from solvers.focus.autofocus import autofocus
from sweep.files.positions import geometry_arrays
from sweep.imaging.checks import Echoes, check_image, check_model
from sweep.imaging.geometry_checks import check_band
from sweep.imaging.path_checks import check_paths


@cache
def office():
    return next(iter(sweep.frames("office", trials=1, clock_error_ns=0, phase_sync=True)))


def imaged(check=True, **changes):
    frame = office()
    arrays = geometry_arrays(frame.observation.geometry) | {"G": frame.G} | changes
    np.savez("office.npz", **arrays)
    return sweep.image("office.npz", grid="15x12x9", check=check)


def test_the_walls_and_the_users_are_refitted():
    result, true = imaged(), office().geometry
    assert result.reflecting.all() and result.occupied.any() and not result.notes
    assert np.diff(result.walls, axis=0)[0] == pytest.approx(true.room, abs=0.1)
    assert np.linalg.norm(result.user_positions - true.user_positions, axis=1).mean() < 0.06


def test_a_wall_elsewhere_is_found_and_noted():
    result = imaged(room=office().geometry.room + np.array([0.5, 0, 0]))
    assert "high end of x stands 0.5 m inside" in result.notes[0]


def mirror(point, normal, strength):
    """The paths off a further plane."""
    true, normal = office().geometry, np.divide(normal, np.linalg.norm(normal))
    sources = true.user_positions - 2 * np.outer((true.user_positions - point) @ normal, normal)
    lengths = np.linalg.norm(true.antenna_positions[:, None] - sources, axis=2)
    paths = path_gain(lengths, LIGHT_SPEED / true.frequencies[:, None, None])
    return strength * paths * np.linalg.norm(office().G) / np.linalg.norm(paths)


def test_a_slanted_wall_is_named_and_a_background_removes_it():
    slanted = mirror([4.8, 2, 0], [1, 0.3, 0], 0.5)
    assert "may not be a box" in imaged(G=office().G + slanted, check=False).notes[0]
    result = imaged(G=office().G + slanted, background=slanted, check=False)
    assert not any("be a box" in note for note in result.notes)


def test_a_clock_for_each_link_is_refitted():
    frame = office()
    late, ap = np.random.default_rng(0).uniform(-40e-9, 40e-9, (4, 4)), frame.geometry.ap
    result = imaged(
        G=frame.G * np.exp(-2j * np.pi * frame.geometry.frequencies[:, None, None] * late[ap])
    )
    assert result.clock_offsets == pytest.approx(late, abs=1e-9) and not result.notes


@cache
def focused():
    true, G = office().geometry, office().G / abs(office().G).max()
    measured = np.ones(G.shape, bool)
    return true, G, measured, autofocus(true, G, measured)


def test_a_user_that_the_refit_moves_far_is_refused():
    *given, focus = focused()
    users = focus.pose.users + np.outer([0, 1, 0, 0], [0, 0, 1.5])
    (doubt,) = check_paths(*given, focus._replace(pose=focus.pose._replace(users=users)), 0)
    assert doubt.fatal and "user 2 (counted from 1) start about 1.5 m" in doubt.text


@pytest.mark.parametrize(
    ("layer", "agreed", "expected"),
    [(0, 0.9, "room's boundary"), (10, 0.5, "only roughly"), (10, 0.9, None)],
)
def test_a_doubtful_image_gets_a_note(layer, agreed, expected):
    echoes, v = Echoes.of(*focused()), np.zeros(office().geometry.grid)
    v[layer, 4:10, :4] = 1
    doubts = list(check_image(echoes, v.ravel(), agreed))
    assert [expected in doubt.text and not doubt.fatal for doubt in doubts] == [True] * bool(
        expected
    )


@pytest.mark.parametrize(
    ("layers", "agreed", "fatal"),
    [([10], 0.9, False), ([0], 0.9, True), ([10], 0.5, True), ([], None, True)],
)
def test_a_poor_image_of_a_room_that_is_no_box_is_refused(layers, agreed, fatal):
    *given, focus = focused()
    echoes = Echoes.of(*given, focus._replace(explained=0.95 * focus.explained))
    v = np.zeros(office().geometry.grid)
    v[layers, 4:10, :4] = 1
    (doubt,) = check_model(echoes, SimpleNamespace(v=v.ravel()), agreed, False)
    assert "may not be a box" in doubt.text and doubt.fatal == fatal


def test_a_sweep_refuses_entries_that_were_not_measured(tmp_path):
    G, folder = office().G.copy(), tmp_path / "channels"
    G[0, 0, 0] = np.nan
    folder.mkdir()
    np.savez(folder / "0.npz", G=G, **geometry_arrays(office().geometry))
    with pytest.raises(sweep.InputError, match=r"G holds NaN.*use `image`"):
        next(iter(sweep.frames(channels=str(folder), trials=1)))


@pytest.mark.parametrize(
    ("measured_tones", "expected"),
    [
        ([7], "one subcarrier"),
        ([0, 47], "2 subcarriers"),
        ([0, 1, 2], "16.7 MHz"),
        (range(8), None),
    ],
)
def test_a_band_that_resolves_no_distance_gets_a_note(measured_tones, expected):
    measured = np.zeros(office().G.shape, bool)
    measured[list(measured_tones)] = True
    texts = [finding.text for finding in check_band(office().geometry, measured)]
    assert [expected in text for text in texts] == ([True] if expected else [])


def test_the_image_is_made_with_one_blas_thread(monkeypatch):
    def stop(*given):
        raise InterruptedError({pool["num_threads"] for pool in threadpool_info()})

    monkeypatch.setattr("sweep.imaging.steps.calibrate", stop)
    with threadpool_limits(2), pytest.raises(InterruptedError, match=r"^\{1\}$"):
        imaged()


def test_antennas_with_phase_jumps_give_the_same_image():
    turns = 1j ** np.random.default_rng(0).integers(4, size=(64, 1))
    plain, turned = imaged(), imaged(G=office().G * turns)
    assert not turned.notes and turned.v == pytest.approx(plain.v, abs=0.02)
