"""Where people stand and how they walk."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios.channels.links import silent_link_note
from scenarios.channels.room import propagate, propagate_walk
from scenarios.errors import InputError
from scenarios.inputs import Inputs, Layout, SolidCells, solid_shape
from scenarios.revisions import FIRST_MODEL_REVISION
from scenarios.room.boxes import surface_voxels
from scenarios.room.checks import check_room
from scenarios.room.radios import with_geometry_errors, with_hardware_errors
from scenarios.room.true_room import draw_room, draw_walk
from scenarios.room.truth import Shapes, generated_voxels, true_shapes
from scenarios.scenario import Scenario

WALK = Scenario(
    channels="room",
    room_m="5x4x3",
    grid="10x8x6",
    scene="living",
    scatterers="surfaces",
    occupancy=0.06,
    aps=2,
    antennas=2,
    users=3,
    subcarriers=2,
    snapshots=12,
)


def tracks(scenario, trial=0, inputs=None):
    rooms = draw_walk(scenario, 0, trial, inputs or Inputs())
    return np.array([room.geometry.user_positions for room in rooms])


def distance_to_boxes(points, boxes):
    """On the floor plan, to the nearest."""
    gaps = np.maximum(
        boxes[:, 0, :2] - points[..., None, :2], points[..., None, :2] - boxes[:, 1, :2]
    )
    return np.linalg.norm(gaps.clip(0), axis=-1).min(-1)


def scene_file(boxes, hollow=False, **changes):
    """A scenario and inputs as for a file of these boxes."""
    scenario, boxes = replace(WALK, scene="file", **changes), np.array(boxes, float)
    cells = Shapes(room=scenario.room, boxes=boxes).solid()
    if hollow:
        cells = surface_voxels(boxes, np.full(3, 0.025), solid_shape(scenario.room))
    voxels = surface_voxels(boxes, np.divide(scenario.room, scenario.shape), scenario.shape)
    key = scenario.scene_key
    return scenario, Inputs(scenes={key: voxels}, solids={key: SolidCells(cells, scenario.room)})


@settings(max_examples=12)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["living", "office", "furniture", "objects"]),
    st.sampled_from(["surfaces", "centre"]),
    st.sampled_from([0.05, 0.3, 1.0]),
)
def test_users_take_whole_steps_through_free_space(trial, scene, scatterers, step):
    scenario = replace(WALK, scene=scene, scatterers=scatterers, step_m=step, occupancy=0.03)
    walked = tracks(scenario, trial)
    assert np.linalg.norm(np.diff(walked, axis=0), axis=2) == pytest.approx(step)
    assert (
        (walked > 0).all()
        and (walked < scenario.room).all()
        and not np.ptp(walked[..., 2], 0).any()
    )
    way = np.linspace(walked[:-1], walked[1:], 20)
    solid = true_shapes(scenario, 0, trial, Inputs()).solid()
    assert not solid[tuple((way / 0.025).astype(int).T)].any()


@pytest.mark.parametrize("trial", range(3))
def test_people_keep_clear_of_a_living_rooms_furniture(trial):
    scenario = replace(WALK, bodies=True, snapshots=25)
    rooms = list(draw_walk(scenario, 0, trial, Inputs()))
    plan = true_shapes(scenario, 0, trial, Inputs()).solid().any(2)
    furniture = (np.argwhere(plan) + 0.5) * 0.025
    bodies = [body for room in rooms for body in room.bodies]
    assert len(bodies) >= 0.95 * 25 * 3
    for room in rooms:
        apart = np.linalg.norm(room.geometry.user_positions[:, None, :2] - furniture, axis=2)
        assert apart.min() > 0.2
    assert not any(body.holds(np.pad(furniture, ((0, 0), (0, 1)))).any() for body in bodies)
    # The body follows the antenna, on the line of the last step.
    step = rooms[1].geometry.user_positions[0] - rooms[0].geometry.user_positions[0]
    behind = rooms[1].geometry.user_positions[0] - 0.35 / 0.3 * step
    assert rooms[1].bodies[0].outline.mean(0) == pytest.approx(behind[:2])


@pytest.mark.parametrize("scene", ["living", "office"])
def test_a_walk_is_paired_along_its_axes(scene):
    scenario = replace(WALK, scene=scene)
    walked = tracks(scenario)
    for count in (1, 5):
        assert np.array_equal(tracks(replace(scenario, snapshots=count)), walked[:count])
    assert np.array_equal(tracks(replace(scenario, users=2)), walked[:, :2])
    for change in ({"bodies": True}, {"user_tilt_deg": 9}, {"channels": "sionna"}, {"grid": "7"}):
        assert np.array_equal(tracks(replace(scenario, **change)), walked)
    assert (tracks(replace(scenario, step_m=0)) == walked[0]).all()


def test_given_users_start_where_they_are_given():
    users = np.array([[1, 1, 1.2], [4, 3, 0.9], [2.5, 2, 2.8]])
    inputs = Inputs(layouts={"x": Layout(users=users.copy())})
    walked = tracks(replace(WALK, layout="x"), inputs=inputs)
    assert np.array_equal(walked[0], users) and np.array_equal(inputs.layouts["x"].users, users)
    assert np.linalg.norm(walked[1] - users, axis=1) == pytest.approx(0.3)


@pytest.mark.parametrize("scatterers", ["surfaces", "anywhere"])
def test_the_scatterers_stay_while_the_users_move(scatterers):
    scenario = replace(WALK, scatterers=scatterers, walls="brick", wall_scattering=0.5, snapshots=2)
    v = generated_voxels(scenario, 0, 0, Inputs()).ravel().astype(float)
    first, second = propagate_walk(scenario, 0, 0, Inputs(), v)
    assert np.array_equal(first.G, propagate(replace(scenario, snapshots=1), 0, 0, Inputs(), v).G)
    there = Inputs(layouts={"x": Layout(users=second.geometry.user_positions)})
    assert np.array_equal(second.G, propagate(replace(scenario, layout="x"), 0, 0, there, v).G)
    assert not np.allclose(first.G, second.G, atol=0) and first.direct_power == second.direct_power


def test_only_the_users_errors_are_new_in_each_snapshot():
    scenario = replace(WALK, clock_error_ns=20, phase_sync=False, antenna_gain_error_db=1)
    scenario = replace(scenario, position_error_m=0.1, wall_error_m=0.05, occupancy=0)
    true = propagate(scenario, 0, 0, Inputs(), np.zeros(scenario.voxels))
    ones = np.ones_like(true.G)
    first, second = (with_hardware_errors(ones, true.geometry, scenario, 0, 0, n) for n in (0, 1))
    change = second / first
    assert change == pytest.approx(np.broadcast_to(change[:, :1], change.shape))
    assert abs(change[0] - 1).min() > 1e-3 and abs(change[0] - change[1]).min() > 1e-3
    told = [with_geometry_errors(true.known, scenario, 0, 0, n).geometry for n in (0, 1)]
    assert np.array_equal(told[0].room, told[1].room)
    assert np.array_equal(told[0].voxel_centres, told[1].voxel_centres)
    assert (told[0].user_positions != told[1].user_positions).all()


WARDROBES = [[[0, 0, 0], [5, 1.5, 2.2]], [[0, 1.5, 0], [0.6, 4, 2.2]]]


@pytest.mark.parametrize("hollow", [False, True])
def test_nobody_is_drawn_in_a_scene_files_wardrobes(hollow):
    scenario, inputs = scene_file(WARDROBES, hollow, users=12, grid="20x16x12", snapshots=4)
    walked = tracks(scenario, inputs=inputs)
    assert distance_to_boxes(walked, np.array(WARDROBES)).min() > 0.2
    inputs.model_revision = FIRST_MODEL_REVISION
    earlier = draw_room(scenario, 0, 0, inputs).geometry.user_positions
    apart = distance_to_boxes(earlier, np.array(WARDROBES))
    assert (apart == 0).any() and (apart > 0.5).any()
    assert np.array_equal(walked[0, apart > 0.5], earlier[apart > 0.5])


def test_people_stay_within_a_scenes_thick_walls():
    scenario, inputs = scene_file([[[2, 2, 0], [2.5, 2.5, 1]]], users=12)
    interior = np.array([[0.3, 0.3, 0.2], [4.7, 3.7, 2.8]])
    key = scenario.scene_key
    inputs.solids[key] = replace(inputs.solids[key], interior=interior)
    walked = tracks(scenario, inputs=inputs)
    assert (walked > interior[0] + 0.08).all() and (walked < interior[1] - 0.08).all()


def test_nobody_is_drawn_in_an_occupied_voxel_of_a_scene_file():
    scenario, inputs = scene_file(WARDROBES, users=30, scatterers="centre", snapshots=1)
    voxels = inputs.scenes[scenario.scene_key]
    assert not voxels[tuple((tracks(scenario, inputs=inputs)[0] / 0.5).astype(int).T)].any()


def test_a_scene_without_a_free_floor_is_refused():
    with pytest.raises(InputError, match="no floor on which a person can stand"):
        check_room(*scene_file([[[0, 0, 0], [5, 4, 1]]]))


@pytest.mark.parametrize("room", ["0.01", "5x4x3"])
@pytest.mark.parametrize("scatterers", ["surfaces", "anywhere"])
def test_a_full_living_room_still_has_users(room, scatterers):
    full = replace(WALK, room_m=room, grid="1", scatterers=scatterers, occupancy=1, snapshots=1)
    (users,) = tracks(full)
    assert (users > 0).all() and (users < full.room).all()


def test_a_link_without_a_path_is_named():
    nodes = Layout(np.array([[0.5, 2, 2], [4.5, 2, 2]]), np.array([[1.0, 1, 1]]))
    notes = []
    for width in (4, 1):
        partition = [[[2.5, 0, 0], [3, width, 3]]]
        scenario, inputs = scene_file(partition, users=1, layout="x", walls="concrete")
        inputs.layouts["x"] = nodes
        notes.append(silent_link_note(scenario, 0, inputs))
    assert "1 of 2 links, which carry only noise: user 1 to AP 2." in notes[0] and notes[1] is None


def test_a_step_longer_than_the_room_allows_is_refused():
    with pytest.raises(InputError, match=r"step_m=3 is too long.*step_m=1\.666 or less"):
        check_room(replace(WALK, step_m=3), Inputs())
    check_room(replace(WALK, step_m=1.666), Inputs())
