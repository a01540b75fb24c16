"""Meshes: each format in each spelling, and the cells that a mesh occupies."""

import json
import tracemalloc
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import trimesh
from helpers import run_small
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from meshes import WRITERS, boxes, cubes, fans, gltf, obj, ply, sionna, skin
from scipy.ndimage import binary_erosion
from scipy.optimize import linprog

import sweep
from sweep.files import text
from sweep.files.scenes.content import Mesh
from sweep.files.scenes.formats import read_scene

few = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
ROOM, TABLE = ((0, 0, 0), (8, 8, 6)), ((3, 3, 0), (5, 5, 3))


def spanning(scene):
    """A mesh has no empty margin."""
    scene[0, 0, 0] = scene[-1, -1, -1] = True
    return scene


scenes = arrays(bool, array_shapes(min_dims=3, max_dims=3, max_side=5)).map(spanning)
SCENE = spanning(np.random.default_rng(1).random((3, 2, 2)) < 0.4)


def cells(vertices, faces, grid, fill="auto"):
    return Mesh(np.array(vertices), np.array(fans(faces), np.int32)).fit(grid, "z", fill).voxels


def read(name, data, grid=SCENE.shape):
    Path(name).write_bytes(data)
    return read_scene(Path(name)).fit(grid, "z").voxels


def filled(shape, *corners):
    scene = np.zeros(shape, bool)
    for low, high in corners:
        scene[tuple(map(slice, low, high))] = True
    return scene


@pytest.mark.parametrize("name", WRITERS)
@settings(few, max_examples=4)
@given(scene=scenes)
def test_a_voxel_scene_reads_back_as_itself(name, scene):
    assume(name != "sionna.xml" or not binary_erosion(scene).any())  # it would be a room
    for one in (scene, SCENE):
        vertices, faces = skin(one)
        assert np.array_equal(
            read(name, WRITERS[name](vertices * 0.1 - 7.3, faces), one.shape), one
        )


@pytest.mark.parametrize("name", ["relative.obj", "continued.obj", "text.ply", "text.stl"])
def test_the_blocks_of_a_large_file_join(name, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 50)
    assert np.array_equal(read(name, WRITERS[name](*skin(SCENE))), SCENE)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_refused_or_read_rightly(name, capsys):
    data = WRITERS[name](*skin(SCENE))
    for length in [*range(0, len(data), len(data) // 17), *range(len(data) - 4, len(data))]:
        try:
            right = np.array_equal(read(name, data[:length]), SCENE)
        except sweep.InputError as error:
            assert name in str(error)
        else:  # OBJ declares no length, so whole lines can go unnoticed
            last = name.endswith(".obj") and text.decode(data[:length]).split("\n")[-1]
            assert right or last in ("", " ", "  ") or "cut short" in capsys.readouterr().err


@pytest.mark.parametrize("name", WRITERS)
def test_a_mangled_file_is_read_or_refused_in_little_memory(name):
    rng, data = np.random.default_rng(0), WRITERS[name](*skin(SCENE))
    read(name, data)
    tracemalloc.start()
    for _ in range(12):
        mangled = np.frombuffer(data, np.uint8).copy()
        mangled[rng.integers([min(len(data), 400), len(data)])] = rng.integers(256, size=2)
        Path(name).write_bytes(mangled)
        try:
            assert np.isfinite(read_scene(Path(name)).extent).all()
        except sweep.InputError as error:
            assert name in str(error)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("plain.obj", b"\nv ", b"\nw ", "not a statement"),
        ("plain.obj", b"\nf ", b"\nf 999 ", "vertex that is not there"),
        ("plain.obj", b"\nf ", b"\nf 0 ", "vertex that is not there"),
        ("plain.obj", b"0.0", b"0,0", "decimals need a point"),
        ("plain.obj", b"0.000000", b"nan", "not finite"),
        ("text.ply", b"element face ", b"element face 99999999", "fewer lines"),
        ("little.ply", b"element vertex ", b"element vertex 99999999", "fewer elements"),
        ("plain.off", b"\n4 ", b"\n5 ", "fewer corners"),
        ("text.stl", b"\nvertex", b"\nvortex", "lacks a corner"),
        ("embedded.gltf", b'"children": [1]', b'"children": [0]', "circular"),
        ("embedded.gltf", b"{", b'{"extensionsRequired": ["KHR_draco_mesh_compression"],', "draco"),
        ("beside.gltf", b"the%20", b"no%20", "no buffer.bin, which is missing"),
        ("beside.gltf", b"the%20", b"http://127.0.0.1:9/", "only local files"),
        ("sionna.xml", b"meshes/a", b"file:///a", "only local files"),
        ("sionna.xml", b'type="ply"', b'type="cylinder"', "'cylinder', which is not read"),
        ("sionna.xml", b"<scene", b'<!DOCTYPE a [<!ENTITY a "b">]><scene', "entities"),
    ],
)
def test_a_fault_is_named(name, old, new, message, monkeypatch):
    monkeypatch.setattr("sweep.files.scenes.gltf.MAX_NODES", 500)
    with pytest.raises(sweep.InputError, match=message):
        read(name, WRITERS[name](*skin(SCENE)).replace(old, new, 1))


@few
@given(scene=scenes, seed=st.integers(0, 99))
def test_winding_inner_faces_and_mirrors_change_nothing(scene, seed):
    rng, (vertices, faces) = np.random.default_rng(seed), skin(scene)
    for mesh in (
        cubes(scene),
        (vertices, [face[:: rng.choice([-1, 1])] for face in faces]),
        (vertices, faces + [face[::-1] for face in faces]),
    ):
        assert np.array_equal(cells(*mesh, scene.shape), scene)
    assert np.array_equal(cells(vertices * [-1, 1, 1], faces, scene.shape), scene[::-1])
    doubled = scene.repeat(2, 0).repeat(2, 1).repeat(2, 2)
    assert np.array_equal(cells(vertices, faces, doubled.shape), doubled)


@pytest.mark.parametrize("seed", range(3))
def test_a_tetrahedron_occupies_the_cells_that_a_linear_program_finds(seed):
    """Corners on half cells make faces and edges graze cells, and pass through centres."""
    corners = np.random.default_rng(seed).integers(0, 9, (4, 3)) / 2
    corners[[0, 1, 2, 1, 2, 3], [0, 1, 2, 0, 1, 2]] = [0, 0, 0, 4, 4, 4]
    faces = [[0, 1, 2], [0, 3, 1], [1, 3, 2], [0, 2, 3]]

    def depth(cell):  # of the deepest point of the tetrahedron in the cell
        within = np.column_stack([np.vstack([-corners.T, corners.T]), np.ones(6)])
        limits = np.hstack([np.negative(cell), np.add(cell, 1)])
        bounds = [(0, 1)] * 4 + [(None, None)]
        return -linprog([0, 0, 0, 0, -1], within, limits, [[1, 1, 1, 1, 0]], [1], bounds).fun

    expected = np.reshape([depth(cell) > 1e-9 for cell in np.ndindex(4, 4, 4)], (4, 4, 4))
    assert np.array_equal(cells(corners, faces, (4, 4, 4)), expected)
    assert np.array_equal(cells(corners * [1, -1, 1], faces, (4, 4, 4)), expected[:, ::-1])


@pytest.mark.parametrize("write", [obj, ply])
@pytest.mark.parametrize("first", range(0, 8, 3))
def test_a_concave_face_is_not_filled_as_a_fan(write, first):
    outline = np.roll([[0, 0], [8, 0], [8, 8], [6, 8], [6, 2], [2, 2], [2, 8], [0, 8]], first, 0)
    vertices = np.array([[x, y, z] for z in (0, 2) for x, y in outline], float)
    faces = [[i, (i + 1) % 8, (i + 1) % 8 + 8, i + 8] for i in range(8)]
    faces += [list(range(7, -1, -1)), list(range(8, 16))]
    expected = ~filled((8, 8, 2), ((2, 2, 0), (6, 8, 2)))
    assert np.array_equal(read(f"u.{write.__name__}", write(vertices, faces), (8, 8, 2)), expected)


def test_a_concave_quad_keeps_its_notch():
    dart = np.array([[0, 0, 0], [4, 6, 0], [8, 0, 0], [4, 8, 0]], float)
    right = cells(dart, [[1, 2, 3], [1, 3, 0]], (8, 8, 1))
    assert np.array_equal(read("dart.obj", obj(dart, [[0, 1, 2, 3]]), (8, 8, 1)), right)


@pytest.mark.parametrize(
    ("thing", "winding"),
    list(
        product(
            [
                TABLE,
                ((1, 1, 0), (7, 7, 4)),
                ((0, 0, 0), (2, 3, 4)),
                ((2, 2, 2), (5, 5, 5)),
                ((2, 2, 2.2), (6, 6, 2.25)),
            ],
            ["outwards", "inwards", "mirrored"],
        )
    ),
)
def test_a_furnished_room_stays_hollow(thing, winding):
    vertices, faces = boxes(ROOM, thing)
    faces[:6] = [face[:: -1 if winding == "inwards" else 1] for face in faces[:6]]
    flip = -1 if winding == "mirrored" else 1
    expected = ~filled((8, 8, 6), ((1, 1, 1), (7, 7, 5)))
    expected |= filled((8, 8, 6), (np.int8(thing[0]), np.int8(np.ceil(thing[1]))))
    assert np.array_equal(cells(vertices * [flip, 1, 1], faces, (8, 8, 6))[::flip], expected)


def test_a_room_on_a_wider_ground_stays_hollow():
    ground = ((-2, -2, -1), (10, 10, 0))
    voxels = cells(*boxes(ROOM, TABLE, ground), (12, 12, 7))[2:-2, 2:-2, 1:]
    assert np.array_equal(voxels, cells(*boxes(ROOM, TABLE), (8, 8, 6)))


@pytest.mark.parametrize("wall", [0.05, 1])
def test_a_room_of_six_slabs_stays_hollow(wall):
    low, high = np.array(ROOM)
    slabs = [(low, np.where(axis, wall, high)) for axis in np.eye(3)]
    slabs += [(np.where(axis, high - wall, low), high) for axis in np.eye(3)]
    assert np.array_equal(cells(*boxes(*slabs), (8, 8, 6)), ~filled((8, 8, 6), (low + 1, high - 1)))


@pytest.mark.parametrize(
    "other", [((5, 0, 0), (12, 8, 6)), ((5, 2, 2), (12, 5, 5)), ((8, 0, 0), (12, 8, 3))]
)
def test_solids_that_overlap_or_touch_are_their_union(other):
    assert np.array_equal(cells(*boxes(ROOM, other), (12, 8, 6)), filled((12, 8, 6), ROOM, other))


def test_a_cavity_stays_empty():
    block = ~filled((5, 5, 5), ((2, 2, 2), (3, 3, 3)))
    assert np.array_equal(cells(*skin(block), block.shape), block)


def test_scene_fill_overrides_a_guess_that_is_announced(cli):
    Path("box.obj").write_bytes(obj(*boxes(ROOM)))
    Path("room.obj").write_bytes(obj(*boxes(ROOM, TABLE)))
    assert "scene_fill=surface" in cli("plan", "scene=box.obj", "--no-measure").err
    assert "scene_fill=solid" in cli("plan", "scene=room.obj", "--no-measure").err
    solid = np.ones((8, 8, 6), bool)
    assert sweep.scene("box.obj", grid="8x8x6").fitted.all()
    assert sweep.scene("room.obj", grid="8x8x6", fill="solid").fitted.all()
    hollow = sweep.scene("box.obj", grid="8x8x6", fill="surface").fitted
    assert np.array_equal(hollow, ~binary_erosion(solid))


def test_an_empty_box_is_a_room_in_sionna():
    hollow = ~filled((8, 8, 6), ((1, 1, 1), (7, 7, 5)))
    assert np.array_equal(read("s.xml", sionna(*boxes(ROOM)), hollow.shape), hollow)


def test_a_ball_has_about_the_volume_of_a_ball():
    trimesh.creation.icosphere(3).export("ball.stl")
    assert np.pi / 6 < sweep.scene("ball.stl", grid=32).fitted.mean() < 1.2 * np.pi / 6


def test_up_turns_a_mesh_and_gltf_has_y_up():
    mesh = boxes(((0, 0, 0), (8, 4, 2)))
    Path("box.obj").write_bytes(obj(*mesh))
    Path("box.gltf").write_bytes(gltf(*mesh))
    lying, upright = (
        filled([8] * 3, ((0, 2, 0), (8, 6, 2))),
        filled([8] * 3, ((3, 0, 0), (5, 8, 4))),
    )
    scene = sweep.scene("box.obj")
    assert (scene.size, scene.triangles) == ((8, 4, 2), 12)
    assert np.array_equal(scene.fitted, lying)
    assert np.array_equal(sweep.scene("box.gltf", up="z").fitted, lying)
    assert np.array_equal(sweep.scene("box.gltf").fitted, upright)
    assert np.array_equal(sweep.scene("box.obj", up="y").fitted, upright)


def test_gltf_instances_and_sparse_accessors():
    document = json.loads(gltf(*boxes(((1, 2, 3), (2, 3, 4)))))
    # Two translations: none, and the first vertex again, moved by a sparse entry to be the last.
    sparse = {"count": 1, "indices": {"bufferView": 1, "byteOffset": 2, "componentType": 5123}}
    sparse["values"] = {"bufferView": 0, "byteOffset": 24 * 7}
    document["accessors"].append(
        {"componentType": 5126, "count": 2, "type": "VEC3", "sparse": sparse}
    )
    copies = {"attributes": {"TRANSLATION": len(document["accessors"]) - 1}}
    document["nodes"][1]["extensions"] = {"EXT_mesh_gpu_instancing": copies}
    expected = spanning(np.zeros((2, 2, 2), bool))
    assert np.array_equal(read("a.gltf", json.dumps(document).encode(), (2, 2, 2)), expected)


def test_mitsubas_own_shapes_groups_and_includes():
    Path("more.xml").write_text(
        '<scene><shape type="shapegroup" id="one"><shape type="cube"/></shape></scene>'
    )
    scene = b"""<scene><include filename="more.xml"/>
        <shape type="instance"><ref id="one"/><transform name="to_world">
          <matrix value="1 0 0 3  0 1 0 3  0 0 2 2  0 0 0 1"/></transform></shape>
        <shape type="rectangle"><transform name="to_world"><scale x="4" y="4"/></transform></shape>
        </scene>"""
    expected = filled((8, 8, 4), ((0, 0, 0), (8, 8, 1)), ((6, 6, 0), (8, 8, 4)))
    assert np.array_equal(read("s.xml", scene, (8, 8, 4)), expected)


def test_a_run_knows_a_scene_by_its_meshes_too_and_replays_without_them():
    options = {"scene": "s.xml", "solver": "genie", "trials": 1, "grid": "3x2x2"}
    other = spanning(~SCENE)
    for scene in (SCENE, other):
        Path("s.xml").write_bytes(sionna(*skin(scene)))
        run = run_small("run", **options)
    Path("meshes/a.ply").unlink()
    replayed = [sweep.replay(run, scene=name) for name in run.summary["scene"].to_pylist()]
    assert all(one.matches for one in replayed)
    assert {tuple(one.v) for one in replayed} == {tuple(SCENE.flat), tuple(other.flat)}
