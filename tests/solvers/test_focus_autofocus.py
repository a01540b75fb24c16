"""What the autofocus recovers, against what the rooms were made with."""

from dataclasses import replace

import numpy as np
import pytest
from focus_rooms import EXACT, OPEN, focused, noise_like, office

from scenarios.room.geometry import cell_centres
from scenarios.room.paths import LIGHT_SPEED, phasor
from solvers.focus.autofocus import as_stated
from solvers.focus.links import LinkArrays
from solvers.focus.specular import fit_paths, rays_of, unit_power
from solvers.focus.walls import find_walls

TRIALS = range(4)


def focus_of(frame, G=None):
    return focused(frame.observation.geometry, frame.G if G is None else G)[-1]


def misplaced(frame, users):
    return np.linalg.norm(users - frame.geometry.user_positions, axis=1)


def late(frame, clocks):
    """The channel with `clocks` [AP, user] in metres."""
    baseband = (frame.geometry.frequencies - frame.geometry.frequencies.mean()) / LIGHT_SPEED
    return frame.G * phasor(baseband[:, None, None] * clocks[frame.geometry.ap])


def clock_errors(frame, found, true):
    period = LIGHT_SPEED / np.diff(frame.geometry.frequencies)[0]
    return abs((found - true + period / 2) % period - period / 2)


@pytest.mark.parametrize("room", [{}, OPEN], ids=["closed", "open"])
def test_users_are_placed_to_a_few_centimetres(room):
    frames = [office(trial, **room) for trial in TRIALS]
    before = np.mean([misplaced(x, x.observation.geometry.user_positions) for x in frames])
    after = np.mean([misplaced(x, focus_of(x).pose.users) for x in frames])
    assert before > 0.12 and after < (0.02 if room else 0.07)


@pytest.mark.parametrize("shared", [True, False])
def test_clocks_are_found_for_each_node_or_else_for_each_link(shared):
    frame, rng = office(clock_error_ns=0.0), np.random.default_rng(0)
    clocks = rng.normal(0, 4, 4) - rng.normal(0, 4, (4, 1)) if shared else rng.normal(0, 6, (4, 4))
    focus = focus_of(frame, late(frame, clocks))
    assert focus.refitted and focus.shared_clocks == shared
    assert np.median(clock_errors(frame, focus.pose.clocks, clocks)) < 0.05


def test_the_sides_of_the_room_are_refitted():
    frames = [office(trial, wall_error_m=0.1) for trial in TRIALS]
    before = np.mean([abs(x.observation.geometry.room - x.geometry.room) for x in frames])
    after = np.mean([abs(focus_of(x).pose.walls[1] - x.geometry.room) for x in frames])
    assert after < 0.6 * before


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_wall_is_found_half_a_metre_from_its_stated_place(axis):
    frame = office(wall_error_m=0.0)
    true = frame.observation.geometry
    room = true.room + 0.5 * np.eye(3)[axis]
    stated = replace(true, room=room, voxel_centres=cell_centres(room, true.grid))
    pose = focused(stated, frame.G)[-1].pose
    assert pose.closed and abs(pose.walls[1] - true.room).max() < 0.08


def test_the_gains_of_the_antennas_are_found():
    """But for a factor of each AP, which no path can tell from its own gain."""
    frame, rng = office(**EXACT), np.random.default_rng(0)
    true = rng.normal(0, 0.12, (4, 16)) + 1j * rng.normal(0, 0.2, (4, 16))
    gains = focus_of(frame, frame.G * np.exp(true).reshape(-1, 1)).gains
    left = np.log(gains).reshape(4, 16) - true
    left -= left.mean(1, keepdims=True)
    assert left.real.std() < 0.04 and left.imag.std() < 0.04


def test_a_slope_of_phase_over_an_array_is_not_taken_for_a_move_of_the_users():
    frame, rng = office(**EXACT), np.random.default_rng(0)
    rows = np.indices((4, 4)).reshape(2, -1) - 1.5
    true = rng.normal(0, 0.08, (4, 2)) @ rows + rng.normal(0, 0.15, (4, 16))
    gains = focus_of(frame, frame.G * np.exp(1j * true).reshape(-1, 1)).gains
    left = np.angle(gains).reshape(4, 16) - true
    assert np.linalg.norm(left @ rows.T) < 0.4 * np.linalg.norm(true @ rows.T)


@pytest.mark.parametrize("trial", TRIALS)
def test_an_open_room_has_no_walls_and_a_closed_one_six(trial):
    open_, closed = focus_of(office(trial, **OPEN)), focus_of(office(trial))
    assert open_.refitted and not open_.pose.reflecting.any()
    assert closed.refitted and closed.pose.reflecting.all()


def test_a_floor_alone_is_found():
    frame = office(**OPEN | EXACT)
    geometry = frame.geometry
    below = replace(geometry, user_positions=geometry.user_positions * [1, 1, -1])
    focus = focus_of(frame, geometry.direct() - 0.4 * below.direct())
    assert np.argwhere(focus.pose.reflecting).tolist() == [[0, 2]]


@pytest.mark.parametrize(("height", "expected"), [(0.7, 0.0), (-0.5, -0.5)])
def test_a_table_top_is_not_taken_for_the_floor_but_a_lower_floor_is_found(height, expected):
    frame = office(**EXACT)
    geometry = frame.geometry
    images = geometry.user_positions * [1, 1, -1] + [0, 0, 2 * height]
    plane = replace(geometry, user_positions=images).direct()
    G = (frame.G - 0.5 * plane) / abs(frame.G).max()
    links = LinkArrays.of_whole_band(geometry, np.ones(G.shape, bool))
    y, stated = links.split(G), as_stated(geometry).pose
    direct = rays_of(links, stated, 0).columns
    fit = fit_paths(links, direct, y, unit_power(links, y, stated.users))
    pose = find_walls(links, y, stated, direct, fit, noise=0.0)
    assert pose.closed and pose.walls[0, 2] == pytest.approx(expected)


def blocked(frame, users):
    """The channel without the direct path from one user to each AP."""
    direct, G = frame.geometry.direct(), frame.G.copy()
    for ap, user in enumerate(users):
        own = frame.geometry.ap == ap
        h = direct[:, own, user]
        G[:, own, user] -= h * np.vdot(h, G[:, own, user]) / np.vdot(h, h)
    return G


def test_the_clock_of_a_user_without_direct_paths_follows_from_the_mirror_paths():
    for frame in (office(trial, **EXACT) for trial in TRIALS):
        clocks = focus_of(frame, blocked(frame, [0] * 4)).pose.clocks
        assert clock_errors(frame, clocks, 0).max() < 0.25


def test_blocked_direct_paths_mislead_neither_clocks_nor_places():
    frame = office(**EXACT | {"position_error_m": 0.1, "phase_sync": True})
    rng, G = np.random.default_rng(0), blocked(frame, [0, 1, 2, 0])
    clocks = rng.normal(0, 4, 4) - rng.normal(0, 4, (4, 1))
    focus = focus_of(frame, late(frame, clocks) / frame.G * G)
    assert focus.refitted and focus.shared_clocks and focus.pose.closed
    assert clock_errors(frame, focus.pose.clocks, clocks).max() < 0.15
    assert misplaced(frame, focus.pose.users).mean() < 0.07


def test_the_directivity_is_that_of_the_elements():
    standard = 1.2 * np.log(10) / np.radians(65) ** 2  # 12 dB at 65°, by TR 38.901
    for pattern, true in (("tr38901", standard), ("isotropic", 0)):
        found = [focus_of(office(trial, antenna_pattern=pattern)).directivity for trial in (0, 1)]
        assert np.median(found) == pytest.approx(true, abs=0.4)


def test_on_noise_the_stated_values_stand():
    frame = office()
    focus, stated = focus_of(frame, noise_like(frame.G)), as_stated(frame.observation.geometry)
    assert not focus.refitted and (focus.gains == 1).all()
    assert all(map(np.array_equal, focus.pose, stated.pose))
