"""Walls, radios and what solvers are told, against closed forms and brute force."""

import pickle
import struct
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from scenarios.channels.room import propagate
from scenarios.frame import make_frame
from scenarios.inputs import Inputs, Layout
from scenarios.room import boxes
from scenarios.room.images import image_indices
from scenarios.room.materials import MATERIALS, Surface, permittivity, reflection
from scenarios.room.mirrors import mirror_paths
from scenarios.room.multipath import paths_by_kind
from scenarios.room.radios import with_geometry_errors
from scenarios.room.true_room import draw_room
from scenarios.scenario import Scenario

C = 299_792_458.0
ROOM = Scenario(
    channels="room",
    room_m="5x4x3",
    grid="10x8x6",
    subcarriers=8,
    aps=2,
    antennas=4,
    users=2,
    walls="concrete",
    scene="office",
    scatterers="surfaces",
    occupancy=0.045,
)
TOLD = {"position_error_m": 0.1, "wall_error_m": 0.03, "reflectivity_error_db": 6}


def one_link(ap, user, solids=(), **changes):
    scenario = replace(ROOM, aps=1, antennas=1, users=1, layout="x", **changes)
    inputs = Inputs(layouts={"x": Layout(np.array([ap], float), np.array([user], float))})
    return replace(draw_room(scenario, 0, 0, inputs), boxes=np.reshape(solids, (-1, 2, 3)))


def kinds(setting, seed=0):
    return paths_by_kind(setting, np.random.default_rng(seed))[0]


def test_a_slab_meets_the_textbook():
    cosines = np.array([1, np.cos(np.arctan(1.99**0.5)), 1e-9])
    te, tm = reflection(Surface("wood", 100, 0), 10e9, cosines)
    assert abs(te[0]) == pytest.approx((1.99**0.5 - 1) / (1.99**0.5 + 1), rel=0.01)
    assert abs(tm[1]) < 0.01 and te[2] == pytest.approx(-1)  # at Brewster's angle, and grazing
    half_wave = Surface("glass", C / 0.2e9 / 6.31**0.5 / 2, 0)
    assert abs(reflection(half_wave, 0.2e9, cosines[:1])).max() < 0.01


def test_the_number_of_images():
    assert [len(image_indices(n)) for n in range(4)] == [1, 7, 25, 63]


def test_metal_walls_are_image_theory():
    """A vertical dipole's image keeps its sign in a floor, and changes it in a wall."""
    paths = mirror_paths(one_link((1, 1.3, 2), (3.6, 2.9, 1.1), walls="metal", bounces=3))
    signs = (-1.0) ** paths.indices[:, :2].sum(1)
    assert paths.gains[0, 0] == pytest.approx(signs, abs=0.01)
    floor = paths.indices.tolist().index([0, 0, -1])
    assert paths.lengths[0, 0, floor] == pytest.approx(np.linalg.norm([2.6, 1.6, 3.1]))


def test_furniture_blocks_a_mirror_path_where_it_bounces():
    setting = one_link((1, 2, 1.5), (4, 2, 1.5), [[2.4, 1.9, 0], [2.6, 2.1, 0.1]], bounces=1)
    paths = mirror_paths(setting)
    assert paths.indices[~paths.clear[0, 0]].tolist() == [[0, 0, -1]]
    screened = kinds(replace(setting, boxes=np.array([[[2.4, 0, 0], [2.6, 4, 3]]]), bounces=3))
    assert not any(G.any() for G in screened.values())


def test_the_element_of_tr_38901():
    setting = one_link((0.1, 2, 2), (4, 2, 1), antenna_pattern="tr38901")
    half = np.radians(32.5)
    towards = [
        (1, 0, 0),
        (np.cos(half), np.sin(half), 0),
        (np.cos(half), 0, np.sin(half)),
        (-1, 0, 0),
    ]
    gains = setting.antenna_gain(np.zeros(4, int), np.array(towards))
    assert 20 * np.log10(gains) == pytest.approx([8, 5, 5, -22])


def test_a_rough_plate_follows_the_radar_equation():
    plate = [[3.9, 1.9, 1.4], [3.901, 2.1, 1.6]]
    setting = one_link((0.9, 2, 1.5), (1.9, 2, 1.5), plate, walls="none", furniture="metal")
    powers = [np.mean(abs(kinds(setting, seed)["furniture"]) ** 2) for seed in range(150)]
    wavelength, cross_section = C / 28e9, 4 * 0.5**2 * 0.04
    expected = wavelength**2 * cross_section / ((4 * np.pi) ** 3 * 3**2 * 2**2)
    assert np.mean(powers) == pytest.approx(expected, rel=0.2)
    glint = abs(kinds(setting)["glints"]).mean()
    assert glint == pytest.approx(0.75**0.5 * wavelength / (4 * np.pi * 5), rel=0.01)


def test_a_point_has_ghosts_at_the_delays_of_its_images():
    scenario = replace(
        ROOM,
        scatterers="centre",
        scene="random",
        occupancy=1e-9,
        occlusion="none",
        aps=1,
        users=1,
        antennas=1,
        walls="metal",
        subcarriers=64,
        bandwidth_hz=2e9,
    )
    frame = make_frame(scenario, 0, 0)
    open_room = make_frame(replace(scenario, bounces=0), 0, 0).G
    empty = [make_frame(replace(scenario, occupancy=0, bounces=n), 0, 0).G for n in (2, 0)]
    ghosts = (frame.G - empty[0] - (open_room - empty[1])).ravel()
    geometry = frame.geometry
    point, nodes = (
        geometry.voxel_centres[frame.v != 0][0],
        (geometry.user_positions[0], geometry.ap_positions[0]),
    )
    expected = 0
    for axis, end, (bent, straight) in product(range(3), (0, 1), (nodes, nodes[::-1])):
        image = np.where(np.arange(3) == axis, 2 * end * geometry.room - bent, bent)
        d1, d2 = (max(np.linalg.norm(x - point), geometry.side) for x in (image, straight))
        size = geometry.wavelengths * geometry.cross_section**0.5 / ((4 * np.pi) ** 1.5 * d1 * d2)
        expected += size * np.exp(-2j * np.pi * (d1 + d2) / geometry.wavelengths)
    assert abs(ghosts - expected).max() < 0.02 * abs(expected).max()


@given(st.integers(0, 2**32))
def test_lines_and_boxes_against_sampling(seed):
    rng = np.random.default_rng(seed)
    occupied, (starts, ends) = rng.random((4, 3, 3)) < 0.15, rng.random((2, 40, 3)) * (4, 3, 3)
    merged = boxes.boxes_of_voxels(occupied, np.ones(3))
    assert np.diff(merged, axis=1).prod(2).sum() == occupied.sum()
    points = starts + np.linspace(0, 1, 400)[:, None, None] * (ends - starts)
    hit, free = (
        occupied[tuple(points.astype(int).T)].any(1),
        boxes.misses_boxes(starts, ends, merged),
    )
    assert not (hit & free).any() and np.count_nonzero(hit == free) <= 3  # sampling misses corners


def test_the_truth_is_the_surface():
    cabinet = np.array([[[0.1, 0.1, 0], [3.9, 3.9, 2.5]]])
    scene = boxes.surface_voxels(cabinet, np.ones(3), (5, 5, 5))
    assert scene.sum() == 4 * 4 * 3 - 2 * 2 * 2 and not scene[1, 1, 0] and scene[1, 1, 2]


@pytest.mark.parametrize("scatterers", ["surfaces", "anywhere"])
def test_the_snr_allows_for_walls_and_antennas(scatterers):
    scenario = replace(ROOM, walls="metal", antenna_pattern="tr38901", occupancy=0, subcarriers=64)
    frames = [make_frame(replace(scenario, scatterers=scatterers), 0, t) for t in range(12)]
    snr = np.mean([2 * np.mean(abs(f.G) ** 2) / f.observation.N0 for f in frames])
    assert 10 * np.log10(snr) == pytest.approx(15, abs=1)


def test_radios():
    many = replace(ROOM, walls="none", occupancy=0, users=40, aps=40, antennas=9, bandwidth_hz=1e6)
    exact = make_frame(many, 0, 0)

    def ratio(**errors):
        frame = make_frame(replace(many, **errors), 0, 0)
        assert np.array_equal(frame.observation.H, exact.observation.H)
        return frame.G / exact.G

    turn = np.angle(ratio(clock_error_ns=20))
    late = (turn[0] - turn[-1]) / (2 * np.pi * 7e6 / 8)
    assert (
        np.sqrt(np.mean(late**2)) == pytest.approx(20e-9, rel=0.2) and abs(turn.sum(0)).max() < 1e-6
    )
    assert late - late[:1] - late[:, :1] + late[0, 0] == pytest.approx(0 * late, abs=1e-15)
    phases = ratio(phase_sync=False)
    assert abs(phases.mean()) < 0.1 and np.allclose(phases[:, :9], phases[:1, :1])
    gains = ratio(antenna_gain_error_db=0.5, antenna_phase_error_deg=10)
    assert np.allclose(gains, gains[:1, :, :1])
    spreads = np.std(20 * np.log10(abs(gains))), np.std(np.degrees(np.angle(gains)))
    assert spreads == pytest.approx((0.5, 10), rel=0.12)


@pytest.mark.parametrize("scatterers", ["surfaces", "anywhere"])
def test_an_observation_does_not_give_the_truth_away(scatterers):
    scenario = replace(ROOM, scatterers=scatterers, room_m="5.01x4x3", reflectivity=0.7)
    exact = make_frame(scenario, 0, 0)
    frame = make_frame(replace(scenario, **TOLD), 0, 0)
    obs, true, told = frame.observation, frame.geometry, frame.observation.geometry
    assert np.array_equal(obs.Y, exact.observation.Y) and obs.N0 == exact.observation.N0
    assert 0 < abs(told.user_positions - true.user_positions).max() < 0.4
    assert told.reflectivity == pytest.approx(10**0.6 * true.reflectivity)
    # All that it holds follows from the stated geometry, and no true number is anywhere in it.
    assert np.array_equal(obs.subcarriers.H, told.direct()) and obs.visible.all()
    assert all(map(np.array_equal, (obs.subcarriers[3].A, obs.subcarriers[3].B), told.hops(3)))
    secrets = [*true.user_positions[0], true.room[0], true.voxel_centres[-1, 0], true.reflectivity]

    def holds(observation):
        content = pickle.dumps(observation)
        return [any(struct.pack(o, x) in content for o in ("<d", ">d")) for x in secrets]

    assert not any(holds(obs)) and all(holds(exact.observation))


def test_the_errors_in_the_told_geometry_have_their_rms():
    scenario = replace(ROOM, grid="2", occupancy=0, walls="none", **TOLD)
    true = propagate(scenario, 0, 0, Inputs(), np.zeros(8)).known
    true = true._replace(geometry=replace(true.geometry, user_positions=np.full((2, 3), 1.5)))
    told = [with_geometry_errors(true, scenario, 0, trial).geometry for trial in range(200)]
    sides = np.array([one.room for one in told]) - true.geometry.room
    users = np.array([one.user_positions for one in told]) - 1.5
    assert np.sqrt(np.mean(sides**2, axis=0)) == pytest.approx([0.03] * 3, rel=0.15)
    assert np.sqrt(np.mean(users**2, axis=(0, 1))) == pytest.approx([0.1] * 3, rel=0.15)


@pytest.mark.parametrize("material", MATERIALS)
def test_a_material_holds_to_the_edges_of_its_ranges(material):
    for band in MATERIALS[material]:
        for edge, rounding in product((band.low, band.high), (1 - 1e-15, 1 + 1e-15)):
            exact = permittivity(material, edge * 1e9)
            assert permittivity(material, edge * 1e9 * rounding) == pytest.approx(exact)


def test_an_observation_does_not_say_what_the_room_is_made_of():
    plain = make_frame(ROOM, 0, 0).observation
    changes = {"walls": "glass", "antenna_pattern": "tr38901", "clock_error_ns": 5, "bounces": 1}
    other = make_frame(replace(ROOM, **changes), 0, 0).observation
    assert all(
        np.array_equal(getattr(plain, n), getattr(other, n)) for n in ("H", "A", "B", "visible")
    )
    assert b"glass" not in pickle.dumps(other) and not np.allclose(plain.Y, other.Y, atol=0)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"walls": "brick", "carrier_hz": "60GHz"}, "brick from 1 to 40 and 110 to 330 GHz"),
        ({"furniture": "plywood", "carrier_hz": "60GHz"}, "plywood from 1 to 40"),
        ({"layout": {"aps": [[0, 2, 2]]}}, r"AP 1 at \(0, 2, 2\), in the surface of a wall"),
        ({"layout": {"users": [[1, 4.2, 2]]}}, "user 1 at .* outside the room"),
        ({"walls": "glass", "carrier_hz": "500GHz"}, "glass from 0.1 to 450 GHz"),
        ({"room_m": "1000"}, "50,000,000 pieces of furniture; the limit"),
        ({"room_m": "100x100x3", "scene": "living"}, "1,500 pieces of furniture; the limit"),
        ({"occlusion": "none"}, "Leave occlusion"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.plan("office", solver="omp", measure=False, **given)
