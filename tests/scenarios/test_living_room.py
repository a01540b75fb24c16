"""Turned and round furniture, bodies and dipoles, against brute force and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios.channels.room import propagate
from scenarios.errors import InputError
from scenarios.inputs import SOLID_CELL_M, Inputs, Layout
from scenarios.room import living
from scenarios.room.antennas import radiated_field, tilted_axes
from scenarios.room.faces import prism_faces
from scenarios.room.materials import VACUUM_PERMITTIVITY, Surface, permittivity
from scenarios.room.mirrors import mirror_paths
from scenarios.room.multipath import paths_by_kind
from scenarios.room.prisms import Prism, bounds_of, ellipse, misses_pieces, rectangle, turned
from scenarios.room.scatter import patches
from scenarios.room.true_room import draw_room
from scenarios.room.truth import Shapes, generated_voxels, true_shapes
from scenarios.scenario import Scenario

LIVING = Scenario(
    channels="room",
    room_m="5.5x4.2x3",
    grid="22x17x12",
    scene="living",
    scatterers="surfaces",
    occupancy=0.06,
    aps=2,
    antennas=1,
    users=2,
)


def one_link(ap, user, **changes):
    scenario = replace(LIVING, aps=1, users=1, layout="x", occupancy=0, **changes)
    inputs = Inputs(layouts={"x": Layout(np.array([ap], float), np.array([user], float))})
    return draw_room(scenario, 0, 0, inputs)


def pieces_of(trial, room=(5.5, 4.2, 3), occupancy=0.06):
    return living.living_pieces(np.random.default_rng(trial), np.array(room), occupancy)


def area(triangles):
    sides = triangles[:, 1:] - triangles[:, :1]
    return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([(5.5, 4.2, 3), (3, 2, 2.2), (0.5, 0.9, 0.3)]))
def test_pieces_stay_in_the_room_and_no_two_parts_overlap(trial, room):
    pieces = pieces_of(trial, room, occupancy=0.15)
    parts = [part for piece in pieces for part in piece]
    bounds = np.array([bounds_of(piece) for piece in pieces])
    assert bounds.min() == 0 and (bounds[:, 1] < room).all() and (bounds[:, 0, :2] > 0).all()
    rng = np.random.default_rng(0)
    points = np.vstack([rng.uniform(*part.bounds, (40, 3)) for part in parts])
    assert sum(part.holds(points).astype(int) for part in parts).max() == 1


def test_pieces_are_of_every_kind_at_any_angle_and_some_against_a_wall():
    pieces = [piece for trial in range(20) for piece in pieces_of(trial)]
    assert len(pieces) == 100
    assert {len(piece) for piece in pieces} >= {1, 3, 5, 6, 8}
    bounds = np.array([bounds_of(piece) for piece in pieces])
    from_wall = np.minimum(bounds[:, 0, :2], (5.5, 4.2) - bounds[:, 1, :2]).min(1)
    assert 0.2 < np.isclose(from_wall, living.WALL_GAP_M).mean() < 0.7
    edges = np.array([piece[0].outline[1] - piece[0].outline[0] for piece in pieces])
    degrees = np.degrees(np.arctan2(edges[:, 1], edges[:, 0])) % 90
    assert np.histogram(degrees, 6, (0, 90))[0].min() >= 3


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_lines_and_pieces_against_sampling(trial):
    pieces = pieces_of(trial)
    starts, ends = np.random.default_rng(trial).random((2, 60, 3)) * (5.5, 4.2, 1.2)
    points = np.linspace(starts, ends, 500).reshape(-1, 3)
    inside = np.any([part.holds(points) for piece in pieces for part in piece], axis=0)
    hit, free = inside.reshape(500, -1).any(0), misses_pieces(starts, ends, pieces)
    assert hit.any() and not (hit & free).any()
    assert np.count_nonzero(hit == free) <= 3  # sampling misses corners


def test_a_round_top_has_its_area_in_patches_and_in_triangles():
    faces = prism_faces([Prism(ellipse(0.6, 0.6), 0.7, 0.8).moved(0.3, np.array([2, 1]))])
    expected = pytest.approx(2 * np.pi * 0.6**2 + 2 * np.pi * 0.6 * 0.1, rel=0.035)
    points = patches(faces, Surface("wood", 0.1, 0.5), 0.03, np.random.default_rng(0))
    assert points.cross_sections.sum() / 4 == expected and area(faces.triangles()) == expected
    assert np.hypot(*(points.places[:, :2] - (2, 1)).T).max() <= 0.6
    assert (((points.places - (2, 1, 0.75)) * points.normals).sum(1) > 0).all()


def test_a_turned_cabinet_gives_the_channel_of_an_upright_one_in_a_turned_room():
    """Boxes along the axes are held to Sionna, and prisms go through other code."""
    ap, user, centre = np.array([[-1.5, -1, 1.2], [-1.2, 1.1, 0.9], [2.5, 2, 0]])
    box = np.array([[0.2, -0.5, 0], [0.7, 0.6, 1.6]])
    upright = replace(one_link(ap + centre, user + centre), boxes=(box + centre)[None])
    nodes = [np.append(turned(x[:2], 0.7), x[2]) + centre for x in (ap, user)]
    cabinet = Prism(rectangle(box[:, 0], box[:, 1]), 0, 1.6).moved(0.7, centre[:2])
    slanted = replace(one_link(*nodes), pieces=((cabinet,),))

    def glint_and_scatter(room):
        room = replace(
            room, geometry=replace(room.geometry, frequencies=np.linspace(26e9, 30e9, 64))
        )
        kinds = [paths_by_kind(room, np.random.default_rng(seed))[0] for seed in range(20)]
        return kinds[0]["glints"], np.mean([abs(one["furniture"]) ** 2 for one in kinds])

    (glint, scatter), (other_glint, other_scatter) = map(glint_and_scatter, (upright, slanted))
    assert glint.all() and other_glint == pytest.approx(glint, rel=1e-4)
    assert other_scatter == pytest.approx(scatter, rel=0.3)


def test_the_true_voxels_hold_the_surfaces_and_the_solid_has_the_volume():
    shapes = true_shapes(LIVING, 0, 1, Inputs())
    voxels = generated_voxels(LIVING, 0, 1, Inputs())
    faces = prism_faces(shapes.prisms).above_floor()
    rng = np.random.default_rng(0)
    places = np.vstack([patches(faces, Surface("wood", 1, 1), 0.05, rng).places for _ in range(20)])
    sampled = np.zeros(LIVING.shape, bool)
    sampled[tuple((places / LIVING.room * LIVING.shape).astype(int).T)] = True
    assert not (sampled & ~voxels).any() and sampled.sum() > 0.95 * voxels.sum()

    def volume(prism):
        x, y = prism.outline.T
        return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 * (prism.top - prism.bottom)

    expected = sum(map(volume, shapes.prisms))
    assert shapes.solid().sum() * SOLID_CELL_M**3 == pytest.approx(expected, rel=0.05)


def test_a_box_fills_the_cells_whose_centres_it_holds():
    boxes = np.array([[[0.11, 0.1, 0], [0.2, 0.24, 0.05]], [[0.5, 0.5, 0.501], [0.6, 0.6, 0.502]]])
    solid = Shapes(room=(1, 1, 1), boxes=boxes).solid()
    assert solid[4:8, 4:10, :2].all() and solid[20:24, 20:24, 20].all() and solid.sum() == 48 + 16
    with pytest.raises(InputError, match="limits the room to 781 m³"):
        Shapes(room=(30, 30, 3), boxes=boxes).solid()


def test_a_dipole_radiates_the_power_of_an_isotropic_antenna():
    rays = np.random.default_rng(0).standard_normal((20_000, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    axis = np.array([0.6, 0, 0.8])
    field = radiated_field("dipole", rays, axis)
    assert (field**2).sum(1).mean() == pytest.approx(1, rel=0.015)
    assert abs((field * rays).sum(1)).max() < 1e-9
    assert abs(radiated_field("dipole", axis[None], axis)).max() < 1e-6


@pytest.mark.parametrize("degrees", [0, 30, 90])
def test_a_dipole_tilted_across_the_link_loses_the_cosine(degrees):
    room = one_link((1, 2, 1.5), (4, 2, 1.5), user_pattern="dipole")
    tilt = np.radians(degrees)
    room = replace(room, user_axes=np.array([[0, np.sin(tilt), np.cos(tilt)]]))
    expected = 10 ** (2.156 / 20) * np.cos(tilt)
    assert mirror_paths(room).gains.item() == pytest.approx(expected, abs=1e-3)


def test_the_tilt_has_its_rms_and_no_preferred_azimuth():
    axes = tilted_axes(np.random.default_rng(0), 4000, 20)
    assert np.degrees(np.sqrt(np.mean(np.arccos(axes[:, 2]) ** 2))) == pytest.approx(20, rel=0.04)
    assert axes[:, 0].std() == pytest.approx(axes[:, 1].std(), rel=0.07)


def test_skin_has_its_tabulated_constants():
    """At 28 GHz, dry skin has a permittivity of 16.55 and a conductivity of 25.8 S/m."""
    value = permittivity("skin", 28e9)
    conductivity = -value.imag * 2 * np.pi * 28e9 * VACUUM_PERMITTIVITY
    assert (value.real, conductivity) == pytest.approx((16.55, 25.8), rel=0.003)


def test_points_and_surfaces_agree_on_bodies_and_dipoles():
    """Without furniture, the two kinds of scatterer describe the same room."""
    scenario = replace(LIVING, scene="office", occupancy=0, walls="concrete", users=6, aps=4)
    handheld = replace(scenario, bodies=True, user_pattern="dipole", user_tilt_deg=30)
    v = np.zeros(scenario.voxels)
    surfaces = propagate(handheld, 0, 0, Inputs(), v)
    points = propagate(replace(handheld, scatterers="anywhere"), 0, 0, Inputs(), v)
    assert abs(points.G - surfaces.G).max() < 1e-4 * abs(surfaces.G).max()
    direct_is_clear = mirror_paths(draw_room(handheld, 0, 0, Inputs())).clear[..., 0]
    assert 0 < direct_is_clear.mean() < 1
