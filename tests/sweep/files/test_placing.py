"""Scene files in their own metres, as surfaces without walls, and for the ray tracer."""

import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from meshes import boxes, obj

import sweep
from scenarios.errors import InputError
from scenarios.room.boxes import surface_voxels
from scenarios.room.true_room import draw_room
from scenarios.scenario import Scenario, SceneKey
from scenarios.tracing.loading import missing_requirement, sionna
from scenarios.tracing.meshes import scene_of
from scenarios.tracing.tracer import trace
from sweep.files.kept import key_text
from sweep.files.library import Library
from sweep.files.scenes.radio_materials import ITU_RANGES
from sweep.files.scenes.walls import cut
from sweep.storage.copies import stored_scene, write_scene

ROOM, GRID, CELL = np.array([4.0, 4, 3]), (16, 16, 12), np.full(3, 0.25)
DESK, SHELF = ((0.5, 0.5, 0), (1.5, 1.25, 0.75)), ((3.5, 1, 0), (4, 3, 2))
POINT = {"channels": "sionna", "room_m": "4x4x3", "grid": "16x16x12", "scene_scale": "metres"}
ROUGH = """<bsdf type="itu-radio-material" id="m"><string name="type" value="{}"/>
<float name="scattering_coefficient" value="0.4"/></bsdf>"""
needs_sionna = pytest.mark.skipif(
    bool(missing_requirement()) and "CI" not in os.environ, reason="no Sionna"
)


def written(folder, *corners, name="scene.obj"):
    (folder / name).write_bytes(obj(*boxes(*corners)))
    return folder / name


def site(folder, bsdf, *corners):
    written(folder, *corners, name="part.obj")
    shape = '<shape type="obj"><string name="filename" value="part.obj"/><ref id="m"/></shape>'
    if "itu_" in bsdf:
        shape = shape.replace('"m"', '"mat-itu_wood"')
    (folder / "site.xml").write_text(f'<scene version="2.1.0">{bsdf}{shape}</scene>')
    return folder / "site.xml"


def placed(path, **options):
    return sweep.scene(
        path, **{"grid": "16x16x12", "room": "4x4x3", "scale": "metres"} | options
    ).fitted


def block(*spans):
    voxels = np.zeros(GRID, bool)
    voxels[tuple(slice(*span) for span in spans)] = True
    return voxels


def slabs(inner, outer):
    """Six walls, from `inner` to `outer` metres beyond the room's boundary."""
    for axis, end in np.ndindex(3, 2):
        box = np.array([np.zeros(3) - outer, ROOM + outer])
        box[1 - end, axis] = ROOM[axis] + inner if end else -inner
        yield box


def traced(path, **values):
    library = Library()
    values = library.completed(POINT | values | {"scene": library.add("scene", path)})
    library.check(scenario := Scenario(**values))
    return scenario, library.inputs


def test_a_mesh_keeps_its_size_and_place(tmp_path, capsys):
    assert (placed(written(tmp_path, DESK)) == block((2, 6), (2, 5), (0, 3))).all()
    turned = written(tmp_path, np.array(DESK)[:, [1, 2, 0]])
    assert (placed(turned, up="y") == block((2, 6), (2, 5), (0, 3))).all()
    assert not capsys.readouterr().err


def test_points_and_voxels_in_metres(tmp_path):
    np.savetxt(tmp_path / "a.xyz", [[0.3, 1.1, 2.9], [4, 0, 0], [9, 1, 1], [0.3, 1.1, 2.8]])
    assert np.argwhere(placed(tmp_path / "a.xyz")).tolist() == [[1, 4, 11], [15, 0, 0]]
    np.save(tmp_path / "a.npy", voxels := block((1, 3), (4, 9), (2, 3)))
    assert (placed(tmp_path / "a.npy") == voxels).all()
    with pytest.raises(InputError, match=r"no size in metres.*grid=16x16x12"):
        placed(tmp_path / "a.npy", grid=8)


def test_a_solid_that_leaves_the_room_stays_solid(tmp_path, capsys):
    voxels = placed(written(tmp_path, ((3, 1, -2), (9, 2, 1))))
    assert (voxels == block((12, 16), (4, 8), (0, 4))).all()
    assert "partly outside" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("corners", "cause"),
    [
        (np.array(DESK) * 1000, "millimetres"),
        (np.array(DESK) * 100, "centimetres"),
        (((0, 0, 0), (100, 75, 75)), "centimetres"),
        (np.array(DESK) - (3, 0, 0), "No part of it is inside the room: it spans x = -2.5 to -1.5"),
    ],
)
def test_a_misplaced_scene_is_refused(tmp_path, corners, cause):
    with pytest.raises(InputError, match=cause):
        placed(written(tmp_path, corners))


def test_an_object_that_is_fitted_around_the_radios_gets_a_note(tmp_path, capsys):
    placed(written(tmp_path, DESK), room="5x4x3", grid="20x16x12", scale="fit", surfaces=True)
    assert "scaled to 4×3×3 m" in capsys.readouterr().err


def test_metres_need_a_room(tmp_path):
    with pytest.raises(InputError, match="--room"):
        placed(written(tmp_path, DESK), room=None)


def test_cutting_keeps_the_surface():
    triangles = np.random.default_rng(0).uniform(-1, 2, (50, 3, 3))
    pieces = cut(triangles, np.array([np.zeros(3), np.ones(3)]))
    normals = [np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]) for x in (triangles, pieces)]
    assert np.allclose(*(x.sum(0) for x in normals))
    assert np.isclose(*(np.linalg.norm(x, axis=1).sum() for x in normals))
    assert not any(((pieces.min(1) < at) & (pieces.max(1) > at)).any() for at in (0, 1))


@pytest.mark.parametrize(
    ("walls", "sides"),
    [
        ([], ()),
        ([(np.zeros(3), ROOM)], range(6)),
        ([*slabs(0, 0.2)], range(6)),
        ([*slabs(0.05, 0.2)], range(6)),
        ([*slabs(0, 0.2)][:5], range(5)),
        ([((-30, -30, -0.2), (30, 30, 0))], [4]),
    ],
)
def test_the_truth_has_no_walls(tmp_path, walls, sides):
    scenario, inputs = traced(written(tmp_path, DESK, SHELF, *walls))
    expected = surface_voxels(np.array([DESK, SHELF]), CELL, GRID)
    expected[15, 5:11, :7] = False  # the shelf's back lies on the wall
    assert (inputs.scenes[scenario.scene_key] == expected).all()
    assert inputs.meshes[scenario.scene_key].sides == tuple(sides)


@pytest.mark.parametrize("scale", ["fit", "metres"])
def test_thick_walls_within_the_room_are_no_furniture(tmp_path, scale):
    cabinet = ((1.1, 1.1, 0.3), (2.1, 1.9, 1.4))
    voxels = placed(written(tmp_path, cabinet, *slabs(-0.3, 0)), scale=scale, surfaces=True)
    assert (voxels == block((4, 9), (4, 8), (1, 6)) & ~block((5, 8), (5, 7), (0, 5))).all()


def test_voxels_lose_their_walls(tmp_path):
    shelf = block((1, 3), (4, 8), (1, 5))
    np.save(tmp_path / "a.npy", ~block((1, 15), (1, 15), (1, 11)) | shelf)
    expected = shelf & ~block((1, 2), (5, 7), (1, 4))
    assert (placed(tmp_path / "a.npy", surfaces=True) == expected).all()


def test_a_site_as_large_as_the_room_is_only_moved(tmp_path, capsys):
    corners = np.array([(np.zeros(3), ROOM), DESK]) - (2, 2, 0)
    path = site(tmp_path, ROUGH.format("brick"), *corners)
    scenario, inputs = traced(path, scene_scale="fit", walls="glass")
    notes = capsys.readouterr().err
    assert "scaled" not in notes and "walls=glass are not added" in " ".join(notes.split())
    assert (inputs.scenes[scenario.scene_key] == surface_voxels(np.array([DESK]), CELL, GRID)).all()
    traced(path, scene_scale="fit", room_m="8x8x6")
    assert "scaled from 4×4×3 m to 8×8×6 m" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("bsdf", "cause"),
    [
        ("", "has no material"),
        ('<bsdf type="diffuse" id="m"/>', "no radio material"),
        (ROUGH.format("concret"), "concrete"),
        (ROUGH.format("wood").replace("0.4", "1.4"), "from 0 to 1"),
        (ROUGH.format("wood").replace("scattering_c", "c"), "scattering_coefficient"),
        (ROUGH.format("wet_ground"), "wet_ground from 1 to 10 GHz"),
    ],
)
def test_a_material_that_cannot_be_traced_is_refused(tmp_path, bsdf, cause):
    path = site(tmp_path, bsdf, DESK)
    with pytest.raises(InputError, match=f"site.xml.*{cause}"):
        traced(path, carrier_hz=28e9)
    assert placed(path).sum() == 36


def test_a_traced_scene_is_known_by_its_content(tmp_path):
    def own(material, corners):
        return traced(site(tmp_path, ROUGH.format(material), corners))[1].meshes.popitem()[1]

    first = own("wood", DESK)
    write_scene(tmp_path / "kept.npz", first)
    same = (stored_scene(tmp_path / "kept.npz"), pickle.loads(pickle.dumps(first)))
    assert {scene.digest for scene in (*same, own("wood", DESK))} == {first.digest}
    assert first.digest not in (own("glass", DESK).digest, own("wood", SHELF).digest)


def test_the_keys_of_kept_voxels_are_as_released():
    key = SceneKey("sha256:0", "8x8x8", "z", "auto", (4.0, 4.0, 3.0))
    assert key_text(key) == "sha256:0 8x8x8 z auto 4.0x4.0x3.0"
    others = (key, key._replace(scale="metres"), key._replace(surfaces=True))
    assert len(set(map(key_text, others))) == 3


@pytest.mark.slow
@needs_sionna
def test_the_frequency_ranges_are_sionnas():
    with sionna() as rt:
        theirs = rt.radio_materials.itu.ITU_MATERIALS_PROPERTIES
    for name, ranges in ITU_RANGES.items():
        for f in np.outer([*ranges, *theirs[name]], [0.999, 1.001]).ravel():
            assert len({any(a <= f <= b for a, b in x) for x in (ranges, theirs[name])}) == 1
    assert set(theirs) == set(ITU_RANGES)


@pytest.mark.slow
@needs_sionna
@pytest.mark.parametrize(
    "bsdf", ["", '<bsdf type="twosided" id="mat-itu_wood"/>', ROUGH.format("glass")]
)
def test_the_materials_are_those_that_sionna_loads(tmp_path, bsdf):
    def areas(scene):
        found = {}
        for thing in scene.objects.values():
            names = ("relative_permittivity", "conductivity", "thickness", "scattering_coefficient")
            key = tuple(getattr(thing.radio_material, name)[0] for name in names)
            found[key] = found.get(key, 0) + thing.mi_mesh.surface_area()[0]
        return found

    with sionna() as rt:
        path = site(tmp_path, bsdf, DESK) if bsdf else Path(rt.scene.box_two_screens)
        values = {} if bsdf else {"room_m": "10x10x5", "scene_scale": "fit"}
        scenario, inputs = traced(path, **values)
        setting, theirs = draw_room(scenario, 0, 0, inputs), rt.load_scene(str(path))
        theirs.frequency = setting.carrier
        ours = scene_of(rt, setting, inputs.meshes[scenario.scene_key])
        assert areas(ours) == pytest.approx(areas(theirs), rel=0.01)


@pytest.mark.slow
@needs_sionna
def test_a_scenes_own_floor_is_completed_to_the_same_room(tmp_path):
    values = {"walls": "floorboard", "furniture": "floorboard", "furniture_scattering": 0.0}
    values |= {"carrier_hz": 60e9, "users": 1, "bounces": 1}
    channels = []
    for floor in ([], [((0, 0, -0.2), (4, 4, 0))]):
        scenario, inputs = traced(written(tmp_path, DESK, *floor), **values)
        channels.append(trace(draw_room(scenario, 0, 0, inputs), inputs.meshes[scenario.scene_key]))
    assert np.linalg.norm(channels[0] - channels[1]) < 0.02 * np.linalg.norm(channels[0])


@pytest.mark.slow
@needs_sionna
def test_a_traced_run_replays_without_the_files(tmp_path):
    (folder := tmp_path / "files").mkdir()
    path = site(folder, ROUGH.format("wood"), DESK)
    options = {"solver": "backprojection", "users": 1, "subcarriers": 4, "trials": 1} | POINT
    run = sweep.launch(scene=path, out=tmp_path / "run", serial=True, plots=False, **options)
    shutil.rmtree(folder)
    assert run.trials["occupancy"][0].as_py() == 32 / np.prod(GRID)
    sweep.replay(run, trial=0, out=tmp_path / "a.png")
    next((tmp_path / "run" / "inputs").glob("*.scene.npz")).write_bytes(b"")
    with pytest.raises(InputError, match="missing or changed"):
        sweep.replay(run, trial=0, out=tmp_path / "a.png")
