"""Users' own scenes: moved, with other materials, and with nobody inside their solids."""

import os
from pathlib import Path

import numpy as np
import pytest
from helpers import toy
from meshes import boxes, obj

import sweep
from scenarios.errors import InputError
from scenarios.revisions import FIRST_MODEL_REVISION, MODEL_REVISION
from scenarios.scenario import Scenario
from sweep.files.layout import layout_from
from sweep.files.library import Library

ROOM = np.array([3.0, 2.5, 2.2])
POINT = {"channels": "sionna", "room_m": "3x2.5x2.2", "grid": "12x10x9", "scene_scale": "metres"}
POINT |= {"walls": "concrete", "aps": 4, "antennas": 1}
SHELL = ((0, 0, 0), tuple(ROOM))
WARDROBE = ((0.05, 0.5, 0), (0.65, 2.0, 1.7))
BOARD = ((1.51, 1.01, 0.71), (2.29, 1.59, 0.72))  # thinner than a cell, and off the cells' planes


def thick_walls():
    for axis, end in np.ndindex(3, 2):
        box = np.array([np.full(3, -0.2), ROOM + 0.2])
        box[1 - end, axis] = ROOM[axis] if end else 0
        yield box


def mesh(*corners, shift=0, axes=(0, 1, 2)):
    vertices, faces = boxes(*corners)
    Path("scene.obj").write_bytes(obj((np.asarray(vertices) + shift)[:, axes], faces))
    return Path("scene.obj")


def xml(bsdf, *corners):
    shape = f'<shape type="obj"><string name="filename" value="{mesh(*corners)}"/>{bsdf}</shape>'
    Path("scene.xml").write_text(f'<scene version="2.1.0">{shape}</scene>')
    return Path("scene.xml")


def prepared(path, revision=MODEL_REVISION, layout=None, **values):
    library = Library()
    library.inputs.model_revision = revision
    if layout:
        values["layout"] = "given"
        library.inputs.layouts["given"] = layout_from(layout)
    values = library.completed(POINT | values | {"scene": library.add("scene", path)})
    scenario = Scenario(**values)
    library.check(scenario)
    key, inputs = scenario.scene_key, library.inputs
    return inputs.scenes[key], inputs.meshes.get(key), inputs.solids.get(key)


def area(triangles):
    edges = triangles[:, 1:] - triangles[:, :1]
    return np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1).sum() / 2


@pytest.mark.parametrize(
    ("axes", "up", "origin"), [((0, 1, 2), "z", "-1.5x-1.25x0"), ((1, 2, 0), "y", "-1.25x0x-1.5")]
)
def test_a_centred_room_is_refused_with_the_origin_that_mends_it(axes, up, origin):
    voxels, _, solids = prepared(mesh(WARDROBE, *thick_walls()))
    path = mesh(WARDROBE, *thick_walls(), shift=(-1.5, -1.25, 0), axes=axes)
    with pytest.raises(InputError, match=f"scene_origin={origin} room_m=3x2.5x2.2$"):
        prepared(path, scene_up=up)
    moved, _, moved_solids = prepared(path, scene_up=up, scene_origin=origin)
    assert voxels.any() and np.array_equal(moved, voxels)
    assert np.array_equal(moved_solids.cells, solids.cells)
    assert prepared(path, FIRST_MODEL_REVISION, scene_up=up)[2] is None


def test_points_are_moved_too():
    np.savetxt("scan.xyz", [[100.1, -50.1, 0.1], [101.1, -49.1, 1.1]])
    how = {"room": 2, "grid": 4, "origin": "100x-50.2x0"}
    fitted = sweep.scene("scan.xyz", scale="metres", **how).fitted
    assert np.argwhere(fitted).tolist() == [[0, 0, 0], [2, 2, 2]]
    with pytest.raises(InputError, match="Add scene_scale=metres"):
        sweep.scene("scan.xyz", **how)


@pytest.mark.parametrize("replaced", [False, True])
def test_a_meshs_own_walls_take_the_walls_material(replaced):
    if replaced:
        path = xml('<bsdf type="diffuse" id="mat-drywall"/>', SHELL, BOARD)
        with pytest.raises(InputError, match="scene_materials=replace"):
            prepared(path)
    else:
        path = mesh(SHELL, BOARD)
    _, scene, _ = prepared(path, scene_materials="replace" if replaced else "file")
    assert not any(part.material for part in scene.parts)
    assert {part.surface: area(part.triangles) for part in scene.parts} == pytest.approx(
        {"walls": 11 * 2.2, "floors": 15, "furniture": 2 * (0.78 * 0.58 + 1.36 * 0.01)}, rel=1e-4
    )


def test_an_older_folder_traces_a_mesh_as_furniture():
    _, scene, _ = prepared(mesh(SHELL, BOARD), FIRST_MODEL_REVISION)
    assert [part.surface for part in scene.parts] == ["furniture"]


def test_a_vacuum_is_refused():
    bsdf = '<bsdf type="itu-radio-material"><string name="type" value="vacuum"/></bsdf>'
    with pytest.raises(InputError, match="reflects nothing"):
        prepared(xml(bsdf, BOARD))


@pytest.mark.parametrize("walls", [(), (SHELL,), tuple(thick_walls())])
def test_the_solid_cells_are_the_furnitures(walls):
    cells = prepared(mesh(WARDROBE, BOARD, *walls))[2].cells
    expected = np.zeros((120, 100, 88), bool)
    expected[2:26, 20:80, :68] = True
    expected[60:92, 40:64, 28] = True
    assert np.array_equal(cells, expected)


def test_a_solid_that_is_larger_than_the_air_is_solid():
    block = ((0.4, 0.325, 0), (2.6, 2.175, 2.2))
    assert prepared(mesh(block))[2].cells.mean() == pytest.approx(2.2 * 1.85 / (3 * 2.5))


def test_both_sides_of_a_partition_are_air():
    partition = ((1.2, 0, 0), (1.3, 2.5, 2.2))
    assert prepared(mesh(SHELL, partition))[2].cells.mean() == pytest.approx(0.1 / 3)


@pytest.mark.parametrize(
    ("kind", "world"), [("aps", {}), ("users", {"channels": "room", "scatterers": "surfaces"})]
)
@pytest.mark.parametrize(
    ("position", "is_inside"),
    [
        ((0.3, 1, 1), True),
        ((0.645, 1, 1), True),
        ((0.655, 1, 1), False),
        ((2, 1.3, 0.715), True),
        ((2, 1.3, 0.722), False),  # in the board's cell, and above it
    ],
)
def test_a_node_inside_a_solid_is_refused(position, is_inside, kind, world):
    path, layout = mesh(SHELL, WARDROBE, BOARD), {kind: [(1, 0.2, 1), position]}
    if is_inside:
        with pytest.raises(InputError, match=r"(AP|user) 2, at .* is inside a solid"):
            prepared(path, layout=layout, **world)
    else:
        assert prepared(path, layout=layout, **world)[0].any()


def test_aps_inside_walls_that_reach_into_the_room_are_refused():
    with pytest.raises(InputError, match=r"AP 1, .*scene_scale=metres"):
        prepared(mesh(BOARD, *thick_walls()), scene_scale="fit", grid="30x25x22")


@pytest.mark.slow
def test_users_stand_in_the_air_and_are_replayed_there():
    values = POINT | {"channels": "room", "scatterers": "surfaces", "bounces": 0, "users": 12}
    values |= {"scene": str(mesh(SHELL, WARDROBE)), "slots": 20, "grid": "6x5x4", "trials": 1}
    users = next(sweep.frames(**values)).geometry.user_positions
    assert not ((users > WARDROBE[0]) & (users < WARDROBE[1]))[:, :2].all(1).any()
    run = sweep.launch(**values, solver=toy("direct"), serial=True, plots=False, progress=False)
    os.remove("scene.obj")
    replayed = sweep.replay(run, solver=toy("direct"))
    assert replayed.matches and np.array_equal(replayed.observation.geometry.user_positions, users)
