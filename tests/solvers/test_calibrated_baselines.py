"""`omp` and `backprojection` behind the autofocus, and the presets that use them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import sweep
from scenarios.frame import make_frame
from scenarios.room.geometry import distances
from scenarios.room.paths import LIGHT_SPEED, path_gain, phasor
from solvers.matching import scheme
from solvers.matching.calibration import calibrate
from solvers.metrics import score_image
from solvers.ofdm.receiver import Channel
from solvers.settings import Settings
from sweep.spec.loading import load_sweep

ROOMS = 2


@cache
def office(trial=0, **changes):
    """The preset with larger voxels and a shorter frame, on a seed that was not tuned on."""
    scenario = next(sweep.frames("office", grid="10x8x6", slots=40, seed=3)).scenario
    return make_frame(replace(scenario, **changes), 3, trial)


def iou(solver, autofocus=True):
    scores = []
    for frame in map(office, range(ROOMS)):
        found = solver(frame.observation, Settings(autofocus=autofocus)).occupied > 0.5
        scores.append(score_image(found, frame.v != 0, frame.seen, frame.scenario.shape, None).iou)
    return np.mean(scores)


@pytest.mark.parametrize("solver", [scheme.backprojection, scheme.omp])
def test_the_office_is_imaged_only_with_autofocus(solver):
    assert iou(solver) > 0.2 and iou(solver, autofocus=False) < 0.08


def test_voxels_by_a_wall_are_discounted(monkeypatch):
    usual = iou(scheme.backprojection)
    monkeypatch.setattr(scheme, "WALL_MARGIN_M", 1e-3)
    assert usual > iou(scheme.backprojection) + 0.05


def test_omp_needs_a_larger_ridge_between_walls(monkeypatch):
    usual, ridge = iou(scheme.omp), scheme.BY_POWER.ridge
    monkeypatch.setattr(scheme, "BETWEEN_WALLS", scheme.BETWEEN_WALLS._replace(ridge=ridge))
    assert usual > iou(scheme.omp) + 0.02


def test_the_image_is_blurred_between_walls(monkeypatch):
    def faces():
        """Between a found voxel and an empty one."""
        obs = office(grid="20x16x12").observation
        found = scheme.backprojection(obs, Settings(autofocus=True)).occupied.reshape(obs.grid)
        return sum(abs(np.diff(found, axis=axis)).sum() for axis in range(3))

    usual = faces()
    monkeypatch.setattr(scheme, "BETWEEN_WALLS", scheme.BETWEEN_WALLS._replace(blur=0))
    assert usual < 0.9 * faces()


def test_clearance_is_from_the_walls_and_ceiling_that_reflect():
    closed, open_ = office(), office(walls="none", floors="none", wall_scattering=0.0)
    geometry = closed.observation.geometry
    clearance = calibrate(geometry, Channel(closed.G, np.zeros(1))).clearance
    centres = geometry.voxel_centres
    nearest = np.hstack([centres[:, :2], geometry.room - centres]).min(1)
    assert clearance == pytest.approx(nearest, abs=0.15)
    unwalled = calibrate(open_.observation.geometry, Channel(open_.G, np.zeros(1)))
    assert np.isinf(unwalled.clearance).all()


def test_calibration_leaves_the_echo_as_exact_radios_would_measure_it():
    """One echo 30 dB below the direct paths, in a channel that is made here."""
    rng, true = np.random.default_rng(0), office().observation.geometry
    place = np.array([[2.2, 1.7, 0.3]])
    lengths = distances(true.antenna_positions, place) + distances(place, true.user_positions)
    echo = 0.05 * path_gain(lengths, true.wavelengths[:, None, None])
    late = LIGHT_SPEED * 20e-9 * (rng.normal(size=4)[true.ap, None] + rng.normal(size=4))
    gains = np.exp(rng.normal(0, 0.06, (64, 1)) + 1j * rng.normal(0, 0.17, (64, 1)))
    G = (true.direct() + echo) * gains * phasor(late / true.wavelengths[:, None, None])
    stated = replace(true, user_positions=true.user_positions + rng.normal(0, 0.1, (4, 3)))

    geometry, (left, _), _ = calibrate(stated, Channel(G, np.zeros(1)))
    before, after = (
        np.linalg.norm(x.user_positions - true.user_positions) for x in (stated, geometry)
    )
    assert after < before / 3
    left, echo = (x.reshape(48, 4, 16, 4) for x in (left, echo))  # each link keeps a phase
    match = abs((left.conj() * echo).sum((0, 2)))
    energies = [(abs(x) ** 2).sum((0, 2)) for x in (left, echo)]
    assert np.median(match / np.sqrt(energies[0] * energies[1])) > 0.9
    assert np.median(energies[0] / energies[1]) == pytest.approx(1, abs=0.3)


def test_the_image_is_made_from_the_refitted_places(monkeypatch):
    obs, used = office().observation, []
    dictionary = scheme.Dictionary
    monkeypatch.setattr(scheme, "Dictionary", lambda *x: used.append(x[0]) or dictionary(*x))
    scheme.backprojection(obs, Settings(autofocus=True))
    true = office().geometry.user_positions
    before, after = (np.linalg.norm(x.user_positions - true) for x in (obs.geometry, *used))
    assert after < before / 2


@pytest.mark.parametrize(
    ("name", "varied"),
    [
        ("office-clocks", {"clock_error_ns", "autofocus"}),
        ("office-positions", {"position_error_m"}),
        ("office-scattering", {"wall_scattering"}),
    ],
)
def test_a_study_is_the_office_but_for_its_axis(name, varied):
    usual, study = (load_sweep(preset).axes for preset in ("office", name))
    assert usual["autofocus"] == [True] and not Settings().autofocus
    assert {key for key in usual | study if usual.get(key) != study.get(key)} == varied | {"solver"}
    assert all(set(usual[key]) < set(study[key]) for key in varied)
