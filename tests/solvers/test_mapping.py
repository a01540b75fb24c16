"""Each part of turbo-map, on walks through the built-in room."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from focus_rooms import noise_like

import sweep
from scenarios.frame import make_frame
from scenarios.randomness import complex_normal
from solvers.focus.autofocus import autofocus
from solvers.mapping import mapper, tuning
from solvers.mapping.calibration import calibrate
from solvers.mapping.evidence import ShadowEvidence
from solvers.mapping.mapper import Walk, calibrated_legs, map_room
from solvers.mapping.paths import Paths, find_paths, measure
from solvers.mapping.scheme import turbo_map
from solvers.settings import Settings
from solvers.shape_scores import shape_f_scores

SEED = 41
SMOOTH = {"furniture_scattering": 0.0, "grid": "55x42x30"}
HANDHELD = {"bodies": True, "user_pattern": "dipole", "user_tilt_deg": 20.0}


@cache
def frame_of(snapshots, **changes):
    """The preset with larger voxels and a shorter frame."""
    (first,) = sweep.frames(
        "walk", solver="blind", snapshots=1, grid="22x17x12", slots=20, trials=1
    )
    return make_frame(replace(first.scenario, snapshots=snapshots, **changes), SEED, 0)


def walk_of(frame):
    """With noise 40 dB below the channel."""
    snapshots = frame.observation.snapshots
    G = np.concatenate([one.G for one in frame.snapshots], axis=2)
    G = (G + 0.01 * G.std() * noise_like(G)) / abs(G).max()
    users = np.concatenate([obs.geometry.user_positions for obs in snapshots])
    geometry = replace(frame.observation.geometry, user_positions=users)
    return Walk(geometry, G, np.ones(G.shape, bool), len(snapshots))


@cache
def legs_of(snapshots, **changes):
    return calibrated_legs(walk_of(frame_of(snapshots, **changes)))


def evidence_of(snapshots, **changes):
    ((walk, calibration),) = legs_of(snapshots, **changes)
    paths = find_paths(walk.geometry, walk.G, walk.measured, calibration)
    evidence = ShadowEvidence(paths, calibration.pose.users, 4, np.ones(4 * snapshots))
    evidence.refine(np.where(paths.meets_floor, 0.5, 0.05))
    return evidence


def f_10cm(frame, probability):
    room = frame.observation.geometry.room
    found = probability.reshape(frame.scenario.shape) > 0.5
    return shape_f_scores(found, room, frame.shapes.solid())["f_10cm"]


def truly_blocked(frame, paths):
    shares = np.linspace(0, 1, 80)[:, None, None, None, None]
    points = paths.vertices[:, :, :-1] + shares * np.diff(paths.vertices, axis=2)
    solid = frame.shapes.solid()
    cells = (points / 0.025).astype(int).clip(0, np.array(solid.shape) - 1)
    return solid[cells[..., 0], cells[..., 1], cells[..., 2]].any((0, 3))


def test_a_path_is_measured_as_if_it_had_no_prior():
    rng = np.random.default_rng(0)
    F, y, prior = complex_normal(rng, 6, 4), complex_normal(rng, 6), rng.uniform(0.1, 2, 4)
    paths = Paths(*[None] * 8, J=(F.conj().T @ F)[None], b=(F.conj().T @ y)[None])
    measured = measure(paths, prior[None])
    for p, others in enumerate(~np.eye(4, dtype=bool)):
        covariance = np.eye(6) + F[:, others] * prior[others] @ F[:, others].conj().T
        matched = np.linalg.solve(covariance, F[:, p]).conj()
        variance = 1 / (matched @ F[:, p]).real
        assert measured.variance[0, p] == pytest.approx(variance, rel=1e-5)
        assert measured.amplitude[0, p] == pytest.approx(abs(matched @ y) * variance, rel=1e-5)


def test_the_ratios_tell_blocked_floor_paths_from_clear_ones():
    evidence = evidence_of(3, **SMOOTH)
    blocked = truly_blocked(frame_of(3, **SMOOTH), evidence.paths)
    said_blocked = evidence.paths.meets_floor & (evidence.log_ratio > 1)
    said_clear = evidence.paths.meets_floor & (evidence.log_ratio < -1)
    assert said_blocked.sum() > 80 and blocked[said_blocked].mean() > 0.85
    assert said_clear.sum() > 80 and blocked[said_clear].mean() < 0.15
    assert evidence.bodies.share < 0.5


@pytest.mark.slow
def test_bodies_are_found_and_take_the_blame_for_their_shadows(monkeypatch):
    def false_alarms(evidence):
        return np.sum((evidence.log_ratio > 1) & ~blocked)

    evidence = evidence_of(3, **HANDHELD)
    blocked = truly_blocked(frame_of(3, **HANDHELD), evidence.paths)
    assert evidence.bodies.share > 0.9
    monkeypatch.setattr(tuning, "BODY_OPACITY", 0.0)
    assert false_alarms(evidence) < 0.4 * false_alarms(evidence_of(3, **HANDHELD))


def test_antennas_that_are_turned_by_quarter_turns_are_calibrated():
    geometry, G, measured, *_ = walk_of(frame_of(1))
    turns = 1j ** np.random.default_rng(0).integers(4, size=G.shape[1])
    plain, turned = (calibrate(geometry, x, measured) for x in (G, G * turns[:, None]))
    assert turned.pose.users == pytest.approx(plain.pose.users, abs=1e-3)
    ratios = (turned.gains / plain.gains / turns).reshape(4, 16)
    assert ratios / ratios[:, :1] == pytest.approx(1, abs=1e-3)
    assert np.array_equal(plain.gains, autofocus(geometry, G, measured).gains)


def test_smooth_furniture_is_mapped_from_its_shadows_and_the_map_says_where_it_is_blind(
    monkeypatch,
):
    monkeypatch.setattr(tuning, "FINAL_CHAINS", 3)
    monkeypatch.setattr(tuning, "MAX_ECHO_SNAPSHOTS", 0)
    result = map_room(legs_of(3, **SMOOTH))
    assert f_10cm(frame_of(3, **SMOOTH), result.probability) > 0.45
    assert len(result.boxes) >= 2 and 0.6 < result.probability.max() < 0.85
    shorter = map_room(calibrated_legs(legs_of(3, **SMOOTH)[0].walk.part(0, 1)))
    assert 0 < result.unexplored.mean() < 0.6 * shorter.unexplored.mean()


def test_a_long_walk_is_calibrated_in_legs(monkeypatch):
    monkeypatch.setattr(mapper, "MAX_LINKS_PER_LEG", 32)
    frame = frame_of(3, **SMOOTH)
    legs = calibrated_legs(walk_of(frame))
    users = np.concatenate([leg.calibration.pose.users for leg in legs])
    assert [leg.walk.snapshots for leg in legs] == [2, 1]
    assert np.linalg.norm(users - frame.tracks.reshape(-1, 3), axis=1).mean() < 0.08


def test_users_who_stand_still_count_once(monkeypatch):
    def total_evidence(legs):
        with pytest.raises(InterruptedError) as stopped:
            map_room(legs)
        return abs(stopped.value.args[0].log_ratio).sum()

    def stop(probes, room, chains):
        raise InterruptedError(probes)

    monkeypatch.setattr(mapper, "sample_scenes", stop)
    monkeypatch.setattr(tuning, "MAX_ECHO_SNAPSHOTS", 0)
    legs = legs_of(1)
    assert total_evidence(3 * legs) == pytest.approx(total_evidence(legs))


def test_a_room_that_is_too_small_for_furniture_is_refused():
    with pytest.raises(sweep.InputError, match="furniture of usual sizes"):
        sweep.plan("room", solver="turbo-map", room_m=1.2)


@pytest.mark.slow
def test_echoes_alone_place_rough_furniture(monkeypatch):
    monkeypatch.setattr(tuning, "MIN_LOG_RATIO", np.inf)
    frame = frame_of(2, grid="55x42x30")
    assert f_10cm(frame, map_room(legs_of(2, grid="55x42x30")).probability) > 0.35
    monkeypatch.setattr(tuning, "MAX_ECHO_SNAPSHOTS", 0)
    assert map_room(legs_of(2, grid="55x42x30")).probability.max() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("people", [{}, HANDHELD], ids=["alone", "with people"])
def test_an_empty_room_gives_an_empty_map(people):
    result = map_room(legs_of(4, occupancy=0.0, **people))
    assert result.probability.max() < 0.5 and not len(result.boxes)


@pytest.mark.slow
def test_the_solver_decodes_a_walk_repeats_exactly_and_improves_with_its_snapshots():
    frame = frame_of(5, grid="55x42x30", slots=100)
    traced = turbo_map(frame.observation, Settings(trace=True))
    assert np.allclose(traced.X, frame.X) and len(traced.history) == 4  # 1, 2, 3 and 5 snapshots
    assert np.array_equal(traced.v, turbo_map(frame.observation, Settings()).v)
    first, last = f_10cm(frame, traced.history[0][0]), f_10cm(frame, traced.v)
    assert last > first + 0.05 and last > 0.5  # the chance level is about 0.25
