"""Folders of stored channels, and the frames and exports that fill them."""

import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from helpers import finish, spawn, wait_until
from scipy.io import loadmat, savemat

import sweep
from sweep.files.frame_sets import read_set

ROOM = {
    "channels": "room",
    "grid": "6x5x4",
    "room_m": "3x2.5x2",
    "aps": 3,
    "antennas": 4,
    "users": 3,
    "subcarriers": 8,
    "occupancy": 0.04,
}
LINK = {"slots": 12, "pilot_ratio": 0.5, "snr_db": 12, "seed": 3}
ARGUMENTS = [f"{name}={value}" for name, value in (ROOM | LINK).items()]
MEASURED = ("G", "frequencies", "antenna_positions", "user_positions", "room")
SCORES = ("bit_errors", "false_positives", "false_negatives", "voxel_mse", "iou", "chamfer_m")


def export(out="set", **changes):
    return sweep.export(out=out, serial=True, **ROOM | LINK | {"trials": 4} | changes)


def rows(out, **parameters):
    run = sweep.launch(
        out=out, serial=True, plots=False, fail_fast=True, solver="backprojection", **parameters
    )
    return run.trials.sort_by("trial").select(SCORES).to_pylist()


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def own_set(folder="own", scale=1.0, truth=True, **changes):
    """As a user would write it: no index, no leading zeros, and the scene as an array."""
    Path(folder).mkdir()
    for path in sorted(export(f"{folder}-source", **changes).glob("*.npz")):
        frame = np.load(path)
        arrays = {name: frame[name] for name in MEASURED} | {"G": scale * frame["G"]}
        if truth:
            arrays["occupied"] = frame["v"].reshape(frame["grid"]) != 0
        np.savez(f"{folder}/room{int(path.stem[6:]) + 8}.npz", **arrays)
    return Path(folder)


def rewrite(path, **changes):
    arrays = dict(np.load(path))
    arrays |= {name: change(arrays[name]) for name, change in changes.items()}
    np.savez(path, **{name: x for name, x in arrays.items() if x is not None})


def test_frames_are_those_that_launch_solves():
    Path("probe.py").write_text(
        "def probe(obs):\n    return abs(obs.Y).sum() + 0 * obs.B[:, 0].real\n"
    )
    sweeps = ROOM | LINK | {"snr_db": [0, 9], "trials": 2, "solver": ["probe.py:probe", "omp"]}
    trials = sweep.launch(out="run", serial=True, plots=False, **sweeps).trials.to_pylist()
    solved = {(r["point"], r["trial"]): r["voxel_mse"] for r in trials if r["solver"] != "omp"}
    frames = list(sweep.frames(**sweeps))
    assert len(frames) == 4
    assert solved == {
        (f.point, f.trial): pytest.approx(np.mean((abs(f.observation.Y).sum() - f.v) ** 2), 1e-9, 0)
        for f in frames
    }


@pytest.mark.parametrize(
    "world",
    [
        {},
        {"occlusion": "known", "critical_angle_deg": 120, "reflectivity": 3, "format": "mat"},
        {"voxel_prior": "complex", "subcarriers": 1},
    ],
)
def test_an_exported_set_gives_the_rows_of_its_sweep(world):
    export(**world)
    world = {name: value for name, value in world.items() if name != "format"}
    assert rows("again", channels="set", **LINK) == rows("first", **ROOM | LINK | world, trials=4)


def test_a_file_holds_the_frame_and_nothing_large():
    export(), export("mat", format="mat")
    frame, file = list(sweep.frames(**ROOM, **LINK, trials=2))[1], np.load("set/frame-000001.npz")
    assert not {"A", "B", "visible"} & set(file)
    for name in ("v", "X", "G", "seen"):
        assert np.array_equal(file[name], getattr(frame, name))
        assert np.array_equal(loadmat("mat/frame-000001.mat")[name].squeeze(), file[name])
    noise = file["Y"] - file["G"] @ np.concatenate([file["Xp"], file["X"]], -1)
    assert np.mean(abs(noise) ** 2) / file["N0"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("format", ["npz", "mat"])
def test_an_export_is_extended_and_mended(format):
    export(trials=3, format=format)
    kept = Path(f"set/frame-000002.{format}").stat().st_ino
    Path(f"set/frame-000000.{format}").write_bytes(b"cut")
    Path(f"set/frame-000001.{format}").unlink()
    export(trials=5, format=format)
    export(trials=2, format=format, solver="turbo-ep", iterations=7)
    assert contents("set") == contents(export("fresh", trials=5, format=format))
    assert Path(f"set/frame-000002.{format}").stat().st_ino == kept


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 4}, "of seed 3"),
        ({"snr_db": 5}, "snr_db=12, not 5"),
        ({"format": "mat"}, ".npz"),
        ({"snr_db": [5, 12]}, "other points"),
        ({"out": "."}, "no index"),
    ],
)
def test_another_export_is_refused(change, message):
    before = contents(export())
    np.savez("mine.npz", x=1)
    with pytest.raises(sweep.InputError, match=message):
        export(**change)
    assert contents("set") == before


def test_an_own_world_is_exported_and_watched():
    Path("w.py").write_text("def weak(room, rng):\n    return room.G * 0.5j\n")
    export(channels="w.py:weak")
    first = rows("first", **ROOM | LINK | {"channels": "w.py:weak"}, trials=4)
    assert rows("again", channels="set", **LINK) == first
    Path("w.py").write_text("def weak(room, rng):\n    raise ValueError('no such wall')\n")
    with pytest.raises(sweep.InputError, match="its code changed"):
        export(channels="w.py:weak", trials=5)
    with pytest.raises(sweep.RunError, match=r"trial 0.*no such wall"):
        export("other", channels="w.py:weak")


def test_several_points_have_subfolders():
    export(snr_db=[-5, 12], trials=1)
    with pytest.raises(sweep.InputError, match=r"set/snr_db_-5\n.*set/snr_db_12"):
        sweep.frames(channels="set")
    assert contents("set/snr_db_12") == contents(export("one", trials=1))


def test_a_set_needs_a_room():
    sweep.export(out="set", grid=2, trials=1, serial=True)
    with pytest.raises(sweep.InputError, match="Export with channels=room"):
        sweep.frames(channels="set")


def test_trials_go_round_the_files_with_new_data():
    frames = list(sweep.frames(channels=str(own_set()), trials=5))
    for frame, source in zip(frames, [0, 1, 2, 3, 0], strict=True):
        assert np.array_equal(frame.v, np.load(f"own-source/frame-00000{source}.npz")["v"])
    assert np.array_equal(frames[0].G, frames[4].G) and (frames[0].X != frames[4].X).any()


@pytest.mark.parametrize("scale", [1, 1e-9, 3e7 * np.exp(2j), -1])
def test_any_scale_is_undone(scale):
    for trial, (channel,) in enumerate(read_set(own_set(scale=scale, subcarriers=16)).frames.files):
        true = np.load(f"own-source/frame-00000{trial}.npz")["G"]
        assert abs(channel.G / true - 1).max() <= (1e-12 if scale == 1 else 0.05)


def test_direct_paths_that_do_not_match_get_a_note(capsys):
    rewrite(own_set(subcarriers=16) / "room9.npz", G=np.conj)
    sweep.frames(channels="own")
    assert "do not match the positions and frequencies: room9.npz." in capsys.readouterr().err


def test_files_without_a_scene_give_data_metrics_alone():
    for path in own_set(truth=False, scale=1e4).iterdir():
        savemat(path.with_suffix(".mat"), dict(np.load(path)))
        path.unlink()
    found = rows("run", channels="own", grid=4, snr_db=30)
    assert [(row["bit_errors"], row["iou"], row["voxel_mse"]) for row in found] == [
        (0, None, None)
    ] * 4


@pytest.mark.parametrize(
    "change",
    [
        {"room": lambda x: x + 1},
        {"frequencies": lambda x: x + 1e8},
        {"occupied": lambda x: None},
        {"frequencies": lambda x: x[::-1]},
        {"occupied": lambda x: x[1:]},
        {"G": lambda x: x[1:]},
        {"G": lambda x: x[..., 1:], "user_positions": lambda x: x[:1].repeat(2, 0)},
    ],
)
def test_an_unequal_file_is_named_even_if_it_is_the_first(change):
    rewrite(own_set() / "room8.npz", **change)
    with pytest.raises(sweep.InputError, match=r"^own/room8\.npz"):
        read_set(Path("own"))


def test_a_missing_changed_or_added_file_is_named():
    (own_set() / "room10.npz").unlink()
    with pytest.raises(sweep.InputError, match=r"lacks room10\.npz"):
        read_set(Path("own"))
    folder = Path("own-source")
    rewrite(folder / "frame-000001.npz", G=lambda G: 2 * G)
    with pytest.raises(sweep.InputError, match=r"000001\.npz has changed"):
        read_set(folder)
    shutil.copy("own/room8.npz", folder)
    with pytest.raises(sweep.InputError, match=r"holds room8\.npz"):
        read_set(folder)
    (folder / "frame-000003.npz").unlink()
    with pytest.raises(sweep.InputError, match=r"lacks frame-000003\.npz"):
        read_set(folder)


def test_solve_scores_a_file_as_a_sweep_does():
    solved = sweep.solve(*sorted(export().glob("*.npz")), solver="backprojection").to_pylist()
    for file, row in zip(solved, rows("run", **ROOM, **LINK, trials=4), strict=True):
        assert all(file[name] == row[name] for name in ("iou", "chamfer_m", "false_negatives"))
        assert file["mse"] == pytest.approx(row["voxel_mse"])


def test_solve_takes_an_image_alone():
    Path("full.py").write_text("def full(obs):\n    return 1 + 0 * obs.B[:, 0].real\n")
    file = np.load(path := export() / "frame-000000.npz")
    (row,) = sweep.solve(path, solver="full.py:full").to_pylist()
    assert (row["ber"], row["residual_db"]) == (None, None) and "X" not in np.load(row["estimate"])
    seen, unseen = file["seen"].sum(), file["v"].sum() - file["seen"].sum()
    assert row["iou"] == pytest.approx(seen / (120 - unseen))


def test_image_scores_on_the_grid_of_the_truth():
    file = np.load(path := export(trials=1, antennas=16, subcarriers=16) / "frame-000000.npz")
    result = sweep.image(path, check=False)
    found, seen = result.occupied.ravel() & (file["seen"] | (file["v"] == 0)), file["seen"]
    assert result.iou == pytest.approx((found & seen).sum() / (found | seen).sum()) and result.iou
    assert sweep.image(path, grid=4, check=False).iou is None


@pytest.mark.slow
def test_an_export_on_ray_continues_after_ctrl_c():
    arguments = ("export", *ARGUMENTS, "--out", "ray", "--cpus", 2, "--trials")
    process = spawn(*arguments, 50_000, log="log")
    wait_until(Path("ray/frame-000020.npz").exists, "some frames")
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    listed = json.loads(Path("ray/index.json").read_text())["files"]
    assert len(listed) == len(list(Path("ray").glob("*.npz"))) > 0
    with pytest.raises(sweep.InputError, match="lacks"):
        read_set(Path("ray"))
    trials = listed[-1]["trial"] + 20
    assert finish(*arguments, trials).returncode == 0
    assert contents("ray") == contents(export(trials=trials))
