"""Each part of the learning, by its effect on the image or on the variances that it fits."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from focus_rooms import EXACT, OPEN, SEED, echo, focused, noise_like, office

from scenarios.inputs import Inputs
from scenarios.room.multipath import empty_room_paths
from scenarios.room.paths import LIGHT_SPEED, phasor
from scenarios.room.true_room import draw_room
from solvers.focus import tuning
from solvers.focus.cells import FACES
from solvers.focus.imager import learn_image
from solvers.focus.learning import SparseLearning
from solvers.focus.model import EchoModel, subbands
from solvers.metrics import score_image

VOXEL = np.ravel_multi_index((4, 3, 2), (10, 8, 6))
PLAIN = EXACT | {"antenna_pattern": "isotropic"}


@cache
def empty_room(closed=True, scattering=0.2):
    """The geometry, and the channel with noise 50 dB below it."""
    frame = office(**PLAIN | ({"wall_scattering": scattering} if closed else OPEN))
    G = frame.geometry.direct()
    if closed:
        setting = draw_room(frame.scenario, SEED, 0, Inputs())
        bare = replace(setting, boxes=setting.boxes[:0])
        G = sum(empty_room_paths(bare, np.random.default_rng(0)).values())
    return frame.geometry, G + 3e-3 * G.std() * noise_like(G)


def with_voxel(closed, size=0.1, scattering=0.2):
    geometry, G = empty_room(closed, scattering)
    return geometry, G + size * echo(geometry, geometry.voxel_centres[VOXEL])


def learned(geometry, G, iterations=10):
    return learn_image(*focused(geometry, G), iterations)


def only_the_voxel(image):
    geometry = image.model.geometry
    off = abs(geometry.voxel_centres[image.v > 0.5] - geometry.voxel_centres[VOXEL])
    return image.v.argmax() == VOXEL and image.v[VOXEL] > 0.5 and off.max() < 1.5 * geometry.side


@pytest.fixture
def variances(monkeypatch):
    """[link, cell] of each fit."""
    seen, fit = [], EchoModel.fit
    monkeypatch.setattr(EchoModel, "fit", lambda x, own: seen.append(own.copy()) or fit(x, own))
    return seen


@pytest.mark.parametrize(("closed", "occupied"), [(True, 2), (False, 1)])
def test_a_voxel_must_stand_out_more_in_an_open_room(closed, occupied):
    """The typical amplitude is 1.00 here. The thresholds are 1.0 and 1.2 times that."""
    image = SparseLearning(EchoModel(*focused(*empty_room(closed))))
    image.strength = np.ones((1, 480))
    image.strength[0, :2] = 1.1**2, 1.3**2
    assert np.sum(image.v > 0.5) == occupied


def test_the_office_is_imaged():
    frame = office(grid="20x16x12", subcarriers=48)
    image = learn_image(*focused(frame.observation.geometry, frame.G))
    assert score_image(image.v > 0.5, frame.v != 0, frame.seen, (20, 16, 12), None).f_score > 0.7


@pytest.mark.parametrize("closed", [False, True])
def test_one_voxel_is_found(closed):
    assert only_the_voxel(learn_image(*focused(*with_voxel(closed))))


@pytest.mark.parametrize("kind", ["open", "closed", "noise"])
def test_where_there_is_nothing_the_image_is_empty(kind):
    geometry, G = empty_room(kind == "closed")
    image = learned(geometry, noise_like(G, 1) if kind == "noise" else G)
    assert image.empty and not image.v.any()


def test_without_noise_the_faint_errors_of_the_model_are_no_object():
    geometry, _ = empty_room(False)
    assert learned(geometry, geometry.direct()).empty


def test_what_the_walls_scatter_stays_out_of_the_image():
    image = learned(*with_voxel(True, 0.15, scattering=0.6))
    others = np.linalg.norm(image.model.geometry.voxel_centres - [2.25, 1.75, 1.25], axis=1) > 1
    assert image.amplitude[others].max() < 0.3 * image.amplitude[VOXEL]
    assert learned(*empty_room(True, 0.6)).empty


def test_each_wall_has_a_strength_of_its_own():
    geometry, G = empty_room(True, 0.0)
    spots = np.random.default_rng(0).uniform(0, geometry.room, (60, 3)) * [1, 1, 0]
    image = learned(geometry, G + 0.01 * sum(echo(geometry, spot) for spot in spots))
    assert image.wall_strength[4] > 3 * np.delete(image.wall_strength, 4).max()


def test_voxels_by_a_wall_or_the_ceiling_start_weaker_but_not_those_on_the_floor():
    closed, open_ = (
        SparseLearning(EchoModel(*focused(*empty_room(x)))).strength.sum(0).reshape(10, 8, 6)
        for x in (True, False)
    )
    assert np.ptp(open_) == 0 and closed[4, 3, 0] == closed[4, 3, 2]
    by_one = closed[0], closed[-1], closed[:, 0], closed[:, -1], closed[..., -1]
    assert max(x.max() for x in by_one) < 0.6 * closed[4, 3, 2]


@pytest.mark.parametrize("face", range(4))
def test_a_surface_that_scatters_to_one_side_gets_that_face(face):
    geometry, G = empty_room(False)
    place = geometry.voxel_centres[VOXEL]
    back, out = (
        ((x - place) @ FACES[face] / np.linalg.norm(x - place, axis=1)).clip(0) ** 0.5
        for x in (geometry.antenna_positions, geometry.user_positions)
    )
    image = learned(geometry, G + 0.1 * echo(geometry, place) * np.outer(back, out), 6)
    assert image.strength[face, VOXEL] > 2 * image.strength[face ^ 1, VOXEL]


def test_directive_elements_expect_less_from_their_sides(variances):
    *given, focus = focused(*empty_room(False))
    for directivity in (0.0, 2.0):
        model = learn_image(*given, focus._replace(directivity=directivity), 1).model
    isotropic, directive = variances[0], variances[len(variances) // 2]
    towards = model.cells.places - model.centres[model.array[0]]  # that array faces along y
    off = np.arccos(towards[:, 1] / np.linalg.norm(towards, axis=1))
    assert np.polyfit(off**2, np.log(directive[0] / isotropic[0]), 1)[0] == pytest.approx(-2, 0.05)


def test_mirror_paths_with_several_bounces_are_taken_out():
    geometry, G = empty_room(True, 0.0)
    (band,) = subbands(*focused(geometry, G))
    assert band.fit.residual.var() < 1e-4 * band.y.var()


def unevenness(strength):
    """Between neighbours, and between the faces of a voxel."""
    levels = np.log(strength).reshape(-1, 10, 8, 6)
    return np.mean([np.diff(levels, axis=axis).std() for axis in (1, 2, 3)]), levels.std(0).mean()


@pytest.mark.parametrize(("name", "kind"), [("NEIGHBOUR_SHARE", 0), ("OTHER_FACES_SHARE", 1)])
def test_strengths_are_shared_with_neighbours_and_among_faces(monkeypatch, name, kind):
    def uneven():
        return unevenness(learned(*with_voxel(False), 4).strength)[kind]

    monkeypatch.setattr(tuning, "NEIGHBOURHOOD_WIDTH_LIMITS", (0.7, 0.7))
    usual = uneven()
    monkeypatch.setattr(tuning, name, 0)
    assert usual < 0.95 * uneven()


def test_evidence_for_a_voxel_counts_for_its_neighbours(monkeypatch):
    def evidence(model, variance):
        sums = fit(model, variance)
        sums[0] = sums[1]
        sums[0, :, VOXEL] *= 100
        return sums

    fit = EchoModel.fit
    monkeypatch.setattr(EchoModel, "fit", evidence)
    monkeypatch.setattr(tuning, "NEIGHBOUR_SHARE", 0)
    monkeypatch.setattr(tuning, "NEIGHBOURHOOD_WIDTH_LIMITS", (0.7, 0.7))
    strength = learned(*with_voxel(False), 1).strength.sum(0)
    assert strength[VOXEL] > strength[VOXEL + 1] > 2 * strength[VOXEL + 3]


def test_a_voxel_without_evidence_fades(monkeypatch):
    fit = EchoModel.fit
    monkeypatch.setattr(EchoModel, "fit", lambda *given: fit(*given)[[1, 1]])
    first, later = (learned(*empty_room(False), count).strength for count in (1, 3))
    assert later.sum() < 0.95 * first.sum()


def test_the_neighbourhood_widens_where_there_are_fewer_measurements():
    geometry, G = with_voxel(False)
    strong, weak = (learned(geometry, x, 4).width for x in (G, G + G.std() * noise_like(G, 1)))
    assert weak > 1.2 * strong


def test_a_link_with_stronger_echoes_gets_larger_variances(variances):
    geometry, G = empty_room(False)
    spots = np.random.default_rng(0).uniform(1, geometry.room - 1, (30, 3))
    louder = np.where((geometry.ap[:, None] + np.arange(4)) % 2, 3, 1)  # no node's doing
    model = learned(geometry, G + 0.01 * louder * sum(echo(geometry, x) for x in spots), 4).model
    grown, loud = variances[3].sum(1) / variances[0].sum(1), (model.array + model.user) % 2 == 1
    assert np.median(grown[loud]) > 2 * np.median(grown[~loud])


def test_what_scatters_shades_the_wall_behind_it(variances):
    model = learned(*with_voxel(True)).model
    cells, place = model.cells, model.geometry.voxel_centres[VOXEL]
    grown = (variances[9] / variances[0].clip(1e-30))[:, cells.voxels :]
    light = []
    for own, user in zip(grown, model.calibration.pose.users[model.user], strict=True):
        rays = cells.places[cells.voxels :] - user
        behind = (rays @ (place - user) / np.linalg.norm(rays, axis=1)).argmax()
        light.append(own[behind] / np.median(own[cells.wall == cells.wall[behind]]))
    assert np.median(light) < 0.97


@pytest.mark.parametrize("closed", [False, True])
def test_ghosts_are_expected_only_between_walls(monkeypatch, closed):
    def sums():
        model = EchoModel(*focused(*empty_room(closed)))
        return model.fit(np.full((len(model.links), len(model.cells.places)), 1e-5, "f4"))

    usual = sums()
    monkeypatch.setattr(tuning, "GHOST_POWER", 0.0)
    assert np.array_equal(usual, sums()) != closed


def test_echoes_from_all_directions_are_taken_for_reverberation():
    geometry, G = with_voxel(False, 0.03)
    rng, diffuse = np.random.default_rng(0), np.zeros_like(G)
    baseband = (geometry.frequencies - geometry.frequencies.mean()) / LIGHT_SPEED
    for ap, user in np.ndindex(4, 4):
        waves, own = rng.normal(size=(3, 300)), geometry.ap == ap
        waves /= np.linalg.norm(waves, axis=0) * geometry.wavelengths.mean()
        delays = phasor(np.outer(baseband, rng.uniform(6, 9, 300)) + rng.random(300))
        diffuse[:, own, user] = delays @ phasor(geometry.antenna_positions[own] @ waves).T
    quiet, loud = (learned(geometry, G + x * G.std() / diffuse.std() * diffuse) for x in (0, 0.15))
    assert quiet.model.reverberation < 0.1 and loud.model.reverberation > 0.4
    assert loud.amplitude.argmax() == VOXEL


def test_the_posterior_channel_is_nearer_to_the_truth_and_knows_its_error():
    frame = office()
    true = frame.G / abs(frame.G).max()
    noise = 0.03 * true.var()
    noisy = true + noise**0.5 * noise_like(true)
    scale = abs(noisy).max()
    G, variance = learned(frame.observation.geometry, noisy, 4).model.channel(noise / scale**2)
    error = np.mean(abs(scale * G - true) ** 2)
    assert error < 0.5 * noise
    assert 0.5 < scale**2 * variance.mean() / error < 2
