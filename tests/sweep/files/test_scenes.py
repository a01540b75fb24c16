import io
import os
import pickle
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import trimesh
from formats import ARRAY_WRITERS, binvox, vox
from helpers import results, run_small
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import sweep
from sweep.files.scene import read_scene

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
    assert np.array_equal(read_scene(write(name, scene)).content, scene)


@pytest.mark.parametrize("name", NAMES)
@few
@given(share=st.floats(0, 0.9))
def test_a_truncated_file_is_refused(name, share):
    data = write(name, SCENE).read_bytes()
    Path(name).write_bytes(data[: int(share * len(data))])
    try:
        content = read_scene(Path(name)).content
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
        assert read_scene(Path(name)).content.ndim == 3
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


@pytest.mark.parametrize("suffix", ["obj", "ply", "stl"])
def test_a_mesh_is_filled_and_keeps_its_proportions(suffix):
    trimesh.creation.box((8, 4, 2)).export(f"box.{suffix}")
    expected = np.zeros((8, 8, 8), bool)
    expected[:, 2:6, :2] = True
    scene = sweep.scene(f"box.{suffix}", grid=8)
    assert (scene.size, scene.triangles) == ((8, 4, 2), 12)
    assert np.array_equal(scene.fitted, expected)
    assert sweep.scene(f"box.{suffix}", grid=8, up="x").fitted.any((0, 1)).all()
    if suffix != "obj":
        Path(f"box.{suffix}").write_bytes(Path(f"box.{suffix}").read_bytes()[:-40])
        with pytest.raises(sweep.InputError, match="truncated"):
            sweep.scene(f"box.{suffix}")


@pytest.mark.parametrize(("name", "kind"), [("a.obj", "obj"), ("a.stl", "stl_ascii")])
@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_a_text_mesh_as_windows_saves_it(name, kind, encoding):
    text = trimesh.creation.box((8, 4, 2)).export(file_type=kind)
    Path(name).write_text(text, encoding, newline="\r\n")
    assert sweep.scene(name).size == (8, 4, 2)


def test_a_mesh_of_too_many_lines():
    Path("a.obj").write_bytes(b"v 0 0 0\n" * 700_000)
    with pytest.raises(sweep.InputError, match="over 600,000 lines"):
        sweep.scene("a.obj")


def test_a_ball_has_about_the_volume_of_a_ball():
    trimesh.creation.icosphere(3).export("ball.stl")
    assert np.pi / 6 < sweep.scene("ball.stl", grid=32).fitted.mean() < 1.2 * np.pi / 6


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
