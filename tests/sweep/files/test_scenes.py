"""Scenes that are stored as voxels or as points."""

import io
import os
import pickle
import struct
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from formats import ARRAY_WRITERS, binvox, vox, vox_scene, write_v73
from helpers import results, run_small, toy
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.io import savemat

import sweep
from sweep.files.scenes.formats import read_scene

NAMES = ["s.npy", "s.binvox", "s.vox", *ARRAY_WRITERS]
SCENE = np.random.default_rng(0).random((4, 3, 2)) < 0.3
few = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=30)


def write(name, scene):
    if name in ARRAY_WRITERS:
        ARRAY_WRITERS[name](name, {"Room": scene, "height": 2.5})
    elif name.endswith(".npy"):
        np.save(name, scene)
    else:
        Path(name).write_bytes((binvox if name.endswith(".binvox") else vox)(scene))
    return Path(name)


@pytest.mark.parametrize("name", NAMES)
@few
@given(scene=arrays(bool, array_shapes(min_dims=3, max_dims=3, max_side=8)))
def test_voxels_are_read_as_they_were_written(name, scene):
    assert np.array_equal(read_scene(write(name, scene)).cells, scene)


@pytest.mark.parametrize("name", NAMES)
@few
@given(share=st.floats(0, 0.9))
def test_a_truncated_file_is_refused(name, share):
    data = write(name, SCENE).read_bytes()
    Path(name).write_bytes(data[: int(share * len(data))])
    try:
        content = read_scene(Path(name)).cells
    except sweep.InputError as error:
        assert name in str(error)
    else:  # a v5 file may end after any whole variable
        assert name in ("v5.mat", "v7.mat") and np.array_equal(content, SCENE)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "v73.mat"])
@few
@given(changes=st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), max_size=4))
def test_a_mangled_file_is_read_or_refused(name, changes):
    data = bytearray(write(name, SCENE).read_bytes())
    for share, byte in changes:
        data[int(share * min(len(data), 400))] = byte
    Path(name).write_bytes(data)
    try:
        assert read_scene(Path(name)).cells.ndim == 3
    except sweep.InputError as error:
        assert name in str(error)


def huge_npy():
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (9999,) * 3}
    )
    return header.getvalue()


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("s.npy", huge_npy()),
        ("s.binvox", b"#binvox 1\ndim 9999 9999 9999\ndata\n\1\1"),
        ("s.vox", vox(SCENE).replace(struct.pack("<3i", 4, 3, 2), struct.pack("<3i", *[9999] * 3))),
    ],
    ids=["npy", "binvox", "vox"],
)
def test_huge_declared_sizes_are_refused_before_allocating(name, data):
    Path(name).write_bytes(data)
    tracemalloc.start()
    with pytest.raises(sweep.InputError, match="9999×9999×9999; the limit is"):
        read_scene(Path(name))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def test_a_pickle_is_never_run():
    class Payload:
        def __reduce__(self):
            return os.mkdir, ("ran",)

    np.save("a.npy", np.full((1, 1, 1), Payload()), allow_pickle=True)
    Path("b.npy").write_bytes(pickle.dumps(Payload()))
    for name in ("a.npy", "b.npy"):
        with pytest.raises(sweep.InputError):
            sweep.scene(name)
    assert not Path("ran").exists()


def test_a_whole_vox_scene_is_placed_and_turned():
    model = np.zeros((3, 2, 1), bool)
    model[:, 0] = model[0, 1] = True
    quarter = str(0b0010001)  # (x, y, z) → (−y, x, z)
    parts = [(model, {"_t": "1 1 0"}), (model, {"_t": "5 1 2", "_r": quarter})]
    expected = np.zeros((6, 3, 3), bool)
    expected[:3, :2, :1], expected[4:, :, 2:] = model, np.rot90(model)
    Path("s.vox").write_bytes(vox_scene([*parts, (model, {"_t": "50 0 0", "_hidden": "1"})]))
    assert np.array_equal(read_scene(Path("s.vox")).cells, expected)
    Path("s.vox").write_bytes(vox_scene(parts, {"_r": quarter, "_t": "-9 4 7"}))
    assert np.array_equal(read_scene(Path("s.vox")).cells, np.rot90(expected))


@few
@given(scene=arrays(bool, array_shapes(min_dims=3, max_dims=3, min_side=2, max_side=7)))
def test_a_scene_split_into_mirrored_models_reads_back(scene):
    left, right = scene[:1], scene[1:]
    x, y, z = np.array(right.shape) // 2
    mirrored = {"_t": f"{len(scene) - x} {y} {z}", "_r": str(0b0010100)}
    Path("s.vox").write_bytes(vox_scene([(left, {"_t": f"0 {y} {z}"}), (right[::-1], mirrored)]))
    assert np.array_equal(read_scene(Path("s.vox")).cells, scene)


def test_matlab_objects_are_refused_as_such():
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content.ljust(
            -(-len(content) // 8) * 8, b"\0"
        )

    opaque = element(6, struct.pack("<II", 17, 0)) + element(1, b"map") + element(1, b"MCOS")
    unnamed = element(6, struct.pack("<II", 9, 0)) + element(5, struct.pack("<ii", 1, 8))
    unnamed += element(1, b"") + element(2, bytes(range(8)))
    header = b"MATLAB 5.0".ljust(124) + b"\0\1IM"
    Path("v7.mat").write_bytes(header + element(14, opaque) + element(14, unnamed))
    write_v73("v73.mat", {"map": np.arange(1, 7, dtype=np.uint32)})
    with h5py.File("v73.mat", "r+") as file:
        file["map"].attrs["MATLAB_object_decode"] = 3
    for name in ("v7.mat", "v73.mat"):
        with pytest.raises(sweep.InputError, match="map is not a numeric array, and objects"):
            sweep.scene(name)


def test_hdf5_from_octave_and_under_an_older_header():
    with h5py.File("octave.mat", "w") as file:
        for name, kind, value in (
            ("room", b"bool matrix", SCENE.T),
            ("name", b"sq_string", [[65]]),
        ):
            file.create_group(name).attrs["OCTAVE_NEW_FORMAT"] = 1
            file[name]["type"], file[name]["value"] = np.bytes_(kind), np.int8(value)
    older = write("v73.mat", SCENE)
    older.write_bytes(older.read_bytes().replace(b"MATLAB 7.3", b"MATLAB 7.0"))
    for path in (Path("octave.mat"), older):
        assert np.array_equal(read_scene(path).cells, SCENE)


def table(row, heading="", encoding="utf-8"):
    def writer(name, points):
        lines = [row.format(*point, n=n) for n, point in enumerate(points.tolist())]
        text = heading.format(len(points)) + "\n".join(lines) + "\n"
        Path(name).write_text(text, encoding)

    return writer


def with_decimal_commas(name, points):
    table("{};{};{}", "X [m];Y [m];Z [m]\n", "utf-16")(name, points)
    Path(name).write_text(Path(name).read_text("utf-16").replace(".", ","), "utf-16")


PLY_HEADER = "ply\nformat ascii 1.0\nelement vertex {}\n" + "".join(
    f"property float {axis}\n" for axis in "zxy"
)
POINT_WRITERS = {
    "s.npy": np.save,
    "rows.mat": lambda name, points: savemat(name, {"P": points}),
    "columns.mat": lambda name, points: savemat(name, {"xyz": np.tile(points.T, 2), "n": 1}),
    "s.npz": lambda name, points: np.savez(name, points=np.tile(points, (2, 2)), colours=points),
    "s.xyz": table("{} {} {} 255 0 0"),
    "s.pts": table("{}\t{}\t{}", "{}\n"),
    "pandas.csv": table("{n},{},{},{},wall", ",x,y,z,kind\n", "utf-8-sig"),
    "excel.csv": with_decimal_commas,
    "s.txt": table("{:e}, {:e}, {:e}", "# A scan of 2 rooms\n\n"),
    "s.ply": table("{2} {0} {1}", PLY_HEADER + "end_header\n"),
    "s.obj": table("v {} {} {}"),
}


@pytest.mark.parametrize("name", POINT_WRITERS)
@settings(few, max_examples=10)
@given(scene=arrays(bool, array_shapes(min_dims=3, max_dims=3, min_side=2, max_side=8)))
def test_the_centres_of_voxels_read_back_as_those(name, scene):
    scene[0, 0, 0] = scene[-1, -1, -1] = True
    POINT_WRITERS[name](name, np.argwhere(scene) * 0.1 - 0.35)
    assert np.array_equal(read_scene(Path(name)).fit(scene.shape, "z").voxels, scene)


@few
@given(points=arrays(int, (6, 3), elements=st.integers(0, 6)), side=st.integers(1, 9))
def test_points_are_the_same_in_a_mirror(points, side):
    np.save("a.npy", points := np.vstack([points, [[0, 0, 0], [6, 6, 6]]]))
    np.save("b.npy", points * [-1, 1, 1])
    a, b = (sweep.scene(name, grid=side).fitted for name in ("a.npy", "b.npy"))
    assert np.array_equal(a, b[::-1])


@pytest.mark.parametrize("first", ["1,n/a,3", "1,,3", ",2,3", "#REF!,2,3", "1,2"])
def test_a_faulty_first_point_is_not_taken_for_a_heading(first):
    Path("s.csv").write_text(f"{first}\n4,5,6\n7,8,9\n")
    with pytest.raises(sweep.InputError, match="not a list of points"):
        sweep.scene("s.csv")


def test_a_matlab_slab_of_three_columns_stays_a_slab():
    assert np.array_equal(read_scene(write("v7.mat", SCENE[..., :1])).cells, SCENE[..., :1])
    savemat("flat.mat", {"floor": SCENE[..., 0] * 1.0})
    assert np.array_equal(read_scene(Path("flat.mat")).cells, SCENE[..., :1])


def test_in_a_room_proportions_are_kept_in_metres(cli):
    cube = sweep.scene(write("s.npy", np.ones((5, 5, 5), bool)), grid=8, room="8x4x2").fitted
    expected = np.zeros((8, 8, 8), bool)
    expected[3:5, 2:6] = True  # 2 m a side
    assert np.array_equal(cube, expected)
    run = run_small(
        "run",
        channels="room",
        room_m="8x4x2",
        grid=8,
        scene="s.npy",
        solver=toy("direct"),
        trials=1,
    )
    assert np.array_equal(sweep.replay(run, solver=toy("direct")).v, expected.ravel())
    assert "fills 100% of it" in cli("plan", "room", "scene=s.npy", "--no-measure").err


def test_fitting_doubles_and_halves_exactly():
    doubled = np.kron(SCENE, np.ones((2, 2, 2), bool))
    assert np.array_equal(sweep.scene(write("s.npy", SCENE), grid="8x6x4").fitted, doubled)
    assert np.array_equal(sweep.scene(write("s.npy", doubled), grid="4x3x2").fitted, SCENE)


def test_the_scene_command(cli):
    status, out, _ = cli("scene", write("s.vox", SCENE))
    assert status == 0 and "4×3×2" in out and f"occupied         {SCENE.sum()}\n" in out
    assert Path("s-scene.png").read_bytes().startswith(b"\x89PNG")


def test_content_identifies_a_scene_and_the_run_keeps_it():
    options = {"solver": "genie", "trials": 2, "grid": "4x3x2"}
    before = results(run_small("run", scene=write("s.vox", SCENE), **options))
    assert before[0]["occupancy"] == SCENE.mean()
    run = run_small("run", scene=Path("s.vox").rename("moved.vox"), **options)
    assert results(run) == before
    Path("moved.vox").unlink()
    replayed = sweep.replay(run, scene="s.vox")
    assert replayed.matches and np.array_equal(replayed.v, SCENE.ravel())
    assert len(run_small("run", scene=write("s.vox", ~SCENE), **options).summary) == 2
