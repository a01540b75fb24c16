import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.errors import InputError
from scenarios.frame import make_frame
from scenarios.inputs import Inputs, Layout
from scenarios.room.checks import refuse_impossible, room_notes
from scenarios.room.geometry import Geometry
from scenarios.room.layout import draw_geometry
from scenarios.room.occlusion import Shadows
from scenarios.room.paths import LIGHT_SPEED
from scenarios.scenario import Scenario

ROOM = Scenario(
    channels="room",
    grid="8",
    subcarriers=4,
    bandwidth_hz=1e8,
    aps=3,
    antennas=4,
    slots=20,
    scene="furniture",
    occupancy=0.05,
)
IDEAL = replace(ROOM, scatterers="centre", occlusion="none")


@pytest.mark.parametrize(
    ("carrier", "user", "antenna", "scatterer", "direct", "scattered"),
    [
        (3.5e9, (0.4, 0.3, 1.25), (3.6, 3.9, 1.25), (2.25, 0.75, 1.25), 1.415138e-3, 2.946845e-4),
        (28e9, (0.2, 3.1, 1.75), (3.9, 0.6, 1.75), (1.25, 0.75, 1.75), 1.908052e-4, 3.518151e-5),
    ],
)
def test_gains_are_those_of_a_ray_tracer(carrier, user, antenna, scatterer, direct, scattered):
    """The amplitudes are from Sionna RT 2.2, for a cross-section of 1 m²."""
    scenario = replace(IDEAL, scene="point", layout="two", reflectivity=4, carrier_hz=carrier)
    scenario = replace(scenario, users=1, aps=1, antennas=1, subcarriers=1)
    scene = np.zeros((8, 8, 8), bool)
    scene[tuple(int(2 * x) for x in scatterer)] = True
    layout = Layout(np.array([antenna]), np.array([user]))
    frame = make_frame(scenario, 0, 0, Inputs({scenario.scene_key: scene}, {}, {"two": layout}))

    def phase(*points):
        length = np.linalg.norm(np.diff(points, axis=0), axis=1).sum()
        return np.exp(-2j * np.pi * length * carrier / LIGHT_SPEED)

    H = frame.observation.H.item()
    assert pytest.approx(direct * phase(user, antenna), rel=1e-6) == H
    assert frame.G.item() - H == pytest.approx(
        scattered * phase(user, scatterer, antenna), rel=1e-6
    )


@pytest.mark.parametrize(
    "scenario",
    [ROOM, replace(ROOM, critical_angle_deg=70, voxel_prior="complex"), Scenario(subcarriers=3)],
)
def test_each_subcarrier_follows_the_model(scenario):
    frame = make_frame(scenario, 1, 2)
    noise = [
        (one.Y - one.channel(frame.v) @ np.hstack([one.Xp, X])) / one.N0**0.5
        for one, X in zip(frame.exact.subcarriers, frame.X, strict=True)
    ]
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(1, rel=0.1)
    assert np.allclose([one.channel(frame.v) for one in frame.exact.subcarriers], frame.G, 1e-9, 0)
    assert not np.array_equal(*frame.X[:2]) and abs(np.vdot(*noise[:2])) < 0.2 * noise[0].size
    assert np.array_equal(frame.seen, (frame.v != 0) & frame.exact.visible.any((0, 1)))


def test_more_subcarriers_add_to_the_same_gaussian_frame():
    one, three = (make_frame(Scenario(subcarriers=K), 0, 0) for K in (1, 3))
    assert np.array_equal(one.observation.Y, three.observation.subcarriers[0].Y)
    assert list(one.observation.subcarriers) == [one.observation]
    assert one.observation.geometry is None and one.observation.grid == (8, 8, 8)


def test_nothing_but_the_signal_reveals_scene_scatterers_or_occlusion():
    def everything_else(scenario):
        obs = make_frame(scenario, 0, 0).observation
        obs.Y.base[:] = 0
        return pickle.dumps(obs)

    assert everything_else(ROOM) == everything_else(IDEAL)
    assert everything_else(ROOM) == everything_else(replace(ROOM, scene="random"))
    assert everything_else(ROOM) != everything_else(replace(ROOM, occlusion="known"))


def test_known_occlusion_is_the_true_one():
    frame = make_frame(replace(IDEAL, occlusion="known", occupancy=0.3), 0, 0)
    told = [one.channel(frame.v) for one in frame.observation.subcarriers]
    assert np.allclose(told, frame.G, 1e-9, 0) and (frame.observation.H == 0).any()
    assert 0 < frame.seen.sum() < frame.v.sum()


def test_scatterers_fill_their_voxels():
    frame = make_frame(replace(ROOM, room_m="4x3x2"), 0, 0)
    true, told = frame.exact.geometry, frame.observation.geometry
    offsets = (true.voxel_centres - told.voxel_centres) / told.cell
    assert abs(offsets).max() < 0.5 and offsets.var(0) == pytest.approx(1 / 12, rel=0.15)


def test_the_snr_is_the_mean_received_power():
    scenario = replace(IDEAL, scene="random", reflectivity=10, snr_db=7, subcarriers=1, slots=2)
    frames = [make_frame(scenario, 0, trial) for trial in range(400)]  # for an error of 1.2 %
    ratios = [np.mean(abs(f.G) ** 2) * scenario.users / f.observation.N0 for f in frames]
    assert np.mean(ratios) == pytest.approx(10**0.7, rel=0.05)


@pytest.mark.parametrize("world", [Scenario(), ROOM])
def test_the_fixed_reference_ignores_the_scene(world):
    usual = make_frame(replace(world, occupancy=0.015), 0, 0).observation.N0
    for occupancy in (0, 0.002, 0.2):
        fixed = replace(world, occupancy=occupancy, snr_reference="fixed")
        assert usual == make_frame(fixed, 0, 0).observation.N0


def test_the_critical_angle_is_the_true_one():
    obs = make_frame(replace(ROOM, critical_angle_deg=75), 0, 0).observation
    places = obs.geometry
    to_user = places.user_positions[1] - places.voxel_centres
    to_ap = places.antenna_positions[places.ap == 2].mean(0) - places.voxel_centres
    cosine = (to_user * to_ap).sum(1) / np.sqrt((to_user**2).sum(1) * (to_ap**2).sum(1))
    assert np.array_equal(obs.visible[-1, 1], cosine >= np.cos(np.radians(75)))


def clear_by_boxes(start, end, boxes):
    """Brute force: the segment against each unit box in turn, but those that hold a node."""
    for corner in boxes:
        ends = np.sort([(corner - start) / (end - start), (corner + 1 - start) / (end - start)], 0)
        if max(ends[0].max(), 0) < min(ends[1].min(), 1) - 1e-9:
            return False
    return True


@given(st.integers(0, 10**6))
def test_occlusion_against_brute_force(seed):
    rng, grid, room = np.random.default_rng(seed), (4, 3, 5), np.array([2.0, 3.0, 1.0])
    ap, user = rng.random((2, 3)) * grid
    scene = rng.random(grid) < rng.uniform(0.05, 0.5)
    geometry = Geometry(
        frequencies=np.ones(1),
        antenna_positions=ap[None] * room / grid,
        ap=np.zeros(1, int),
        user_positions=user[None] * room / grid,
        voxel_centres=np.zeros((60, 3)),
        room=room,
        grid=grid,
    )

    def boxes(*nodes):
        return [c for c in np.argwhere(scene) if not any((c == np.floor(n)).all() for n in nodes)]

    def sees(node, corner):
        normals = [sign * axis for sign, axis in product((-1, 1), np.eye(3))]
        faces = [corner + (1 + n) / 2 for n in normals if (node - corner - 0.5) @ n > 0.5]
        return not faces or any(clear_by_boxes(node, face, boxes(node)) for face in faces)

    shadows, voxels = Shadows(geometry, scene.ravel()), rng.choice(60, 4)
    corners = np.column_stack(np.unravel_index(voxels, grid))
    assert shadows.direct().item() == clear_by_boxes(ap, user, boxes(ap, user))
    assert shadows.scattered(voxels).ravel().tolist() == [
        sees(ap, c) & sees(user, c) for c in corners
    ]


def test_a_wall_does_not_hide_itself_but_all_behind_it():
    layout = Layout(np.array([[0, 0.3, 3.0]]), np.array([[0.2, 3.9, 0.1]]))
    geometry = draw_geometry(replace(ROOM, aps=1, users=1), layout, None)
    wall = np.indices((8, 8, 8))[0].ravel()
    seen = Shadows(geometry, wall == 2).scattered(np.arange(512)).ravel()
    assert np.array_equal(seen, wall <= 2)


@given(st.sampled_from(["1", "3x1x2", "8", "10x7x4"]), st.floats(0, 1), st.integers(0, 99))
def test_furniture_has_the_asked_count(grid, occupancy, trial):
    scenario = Scenario(scene="furniture", grid=grid, occupancy=occupancy, slots=2, antennas=1)
    assert make_frame(scenario, 0, trial).v.sum() == scenario.occupied


@given(st.integers(1, 9), st.sampled_from([1, 6, 16]), st.sampled_from(["4", "9x2x1", "1x3x3"]))
def test_arrays_lie_on_the_walls_and_users_near_them(aps, antennas, room):
    scenario = replace(ROOM, aps=aps, antennas=antennas, room_m=room, users=20)
    places = draw_geometry(scenario, None, np.random.default_rng(aps))

    def from_wall(points):
        return np.minimum(points, places.room - points)[:, :2].min(1)

    assert from_wall(places.antenna_positions) == pytest.approx(0)
    assert (
        from_wall(places.user_positions).min() > 0 and from_wall(places.user_positions).max() <= 0.4
    )
    assert len(np.unique(places.ap_positions.round(6), axis=0)) == aps
    gaps = np.linalg.norm(
        places.antenna_positions[1:antennas] - places.antenna_positions[0], axis=1
    )
    assert antennas == 1 or gaps.min() == pytest.approx(LIGHT_SPEED / 28e9 / 2)


@pytest.mark.parametrize(
    ("changes", "layout", "cause"),
    [
        ({}, Layout(users=np.array([[1, 1, 1], [1, 4.5, 1]])), "user 2 at .1, 4.5, 1., outside"),
        ({}, Layout(aps=np.array([[-1, 1, 1.0]])), "AP 1 at"),
        ({"carrier_hz": 3e8, "antennas": 64}, None, "array of AP 1 is 3.5 m wide"),
    ],
)
def test_nodes_outside_the_room_are_refused(changes, layout, cause):
    with pytest.raises(InputError, match=cause):
        refuse_impossible(replace(ROOM, **changes), layout)


def test_aliasing_gets_a_note_whose_advice_ends_it():
    (note,) = room_notes(replace(ROOM, bandwidth_hz=4e8), None)
    assert "alias every 3 m" in note and "subcarriers=15 " in note
    assert not list(room_notes(replace(ROOM, bandwidth_hz=4e8, subcarriers=15), None))
