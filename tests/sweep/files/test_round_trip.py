"""An exported set repeats its sweep, and a user's own set is read as `image` reads its files."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import sweep
from sweep.files.frame_reader import read_frame
from sweep.files.library import Library
from sweep.files.set_index import file_hash
from sweep.imaging.measurement import read_measurement

SMALL = {"channels": "room", "grid": "6x5x4", "aps": 2, "antennas": 4, "users": 2, "subcarriers": 8}
LINK = {"slots": 12, "pilot_ratio": 0.5, "seed": 3}
# What the files hold. Each inner list is one choice.
OF_THE_FILES = [
    [
        {"scene": "office", "scatterers": "surfaces", "furniture": "metal", "occupancy": 0.05},
        {"scene": "furniture", "voxel_prior": "levels", "reflectivity": 3.0, "occupancy": 0.05},
        {"voxel_prior": "complex", "occlusion": "known", "critical_angle_deg": 120},
        {"scatterers": "centre", "occupancy": 0},
    ],
    [{}, {"walls": "metal", "bounces": 3}, {"walls": "glass", "floors": "wood", "bounces": 1}],
    [{}, {"room_m": "3.1234567x2.5x2"}],
    [{}, {"subcarriers": 1, "bandwidth_hz": 1234567.0}, {"carrier_hz": 3.5e9, "bandwidth_hz": 1e8}],
    [{}, {"antenna_pattern": "tr38901"}, {"user_pattern": "dipole", "user_tilt_deg": 20}],
    [{}, {"phase_sync": False, "clock_error_ns": 5}, {"antenna_phase_error_deg": 9}],
    [{}, {"position_error_m": 0.1, "antenna_gain_error_db": 1}],
    [{}, {"wall_error_m": 0.1, "reflectivity_error_db": 3}],
    [{}, {}, {"snapshots": 2}],
]
# What the sweep over the set must give again.
OF_THE_SWEEP = [
    [{"snr_db": 7}, {"snr_reference": "fixed"}, {"snr_reference": "budget", "tx_power_dbm": 0}],
    [{}, {"noise_mismatch_db": 3, "assumed_occupancy": 0.1}, {"modulation": 16}],
]
MEASURED = ("G", "frequencies", "antenna_positions", "ap", "user_positions", "room")


def chosen(choices, number):
    """Within any run of numbers as long as a list, each of its values occurs, in a seeded order."""
    values = {}
    for place, options in enumerate(choices):
        turn, step = divmod(number, len(options))
        values |= options[np.random.default_rng([place, turn]).permutation(len(options))[step]]
    return values


def export(out="set", format="npz", **values):
    values = SMALL | LINK | {"trials": 2} | values
    return sweep.export(out=out, format=format, serial=True, progress=False, **values)


def rows(out, **values):
    run = sweep.launch(out=out, serial=True, plots=False, fail_fast=True, progress=False, **values)
    scores = ["bit_errors", "false_positives", "voxel_mse", "f_score", "chamfer_m", "f_10cm"]
    return run.trials.sort_by([("solver", "ascending"), ("trial", "ascending")]).select(scores)


@pytest.mark.parametrize("number", range(12))
def test_a_set_gives_the_frames_of_its_sweep(number):
    room, link = chosen(OF_THE_FILES, number), chosen(OF_THE_SWEEP, number)
    export(format=("npz", "mat")[number % 2], **room, **link)
    drawn = sweep.frames(**SMALL | LINK | room | link, trials=2)
    for first, again in zip(drawn, sweep.frames(channels="set", **LINK, **link), strict=True):
        for name in ("v", "X", "G", "seen", "tracks"):
            assert np.array_equal(getattr(first, name), getattr(again, name)), name
        assert np.array_equal(first.geometry.room, again.geometry.room)
        for one, other in zip(
            first.observation.snapshots, again.observation.snapshots, strict=True
        ):
            assert (one.N0, one.prior) == (other.N0, other.prior)
            assert np.array_equal(one.subcarriers.Y, other.subcarriers.Y)
            assert np.array_equal(one.subcarriers.H, other.subcarriers.H)
            assert np.array_equal(one.paths, other.paths)


@pytest.mark.slow
def test_a_set_gives_the_rows_of_its_sweep():
    room = OF_THE_FILES[0][0] | {"walls": "metal", "wall_error_m": 0.2, "room_m": "3x2.5x2"}
    export(**room)
    solving = LINK | {"solver": ["backprojection", "blind"], "score": "f_10cm"}
    first = rows("first", **SMALL | room | solving, trials=2)
    assert first["f_10cm"].null_count == 0
    assert rows("again", channels="set", **solving).equals(first)


def as_release_1_2_wrote(folder):
    index = json.loads((folder / "index.json").read_text())
    del index["model_revision"]
    for entry in index["files"]:
        arrays = dict(np.load(path := folder / entry["file"]))
        np.savez(path, **{n: x for n, x in arrays.items() if "power" not in n and "true" not in n})
        entry["sha256"] = file_hash(path)
    (folder / "index.json").write_text(json.dumps(index))


def test_a_set_of_release_1_2_has_the_noise_of_its_sweep():
    room = {
        "walls": "metal",
        "bounces": 3,
        "wall_error_m": 0.1,
        "noise_mismatch_db": 2,
        "snr_db": 9,
    }
    as_release_1_2_wrote(export(**room))
    first = next(sweep.frames(**SMALL | LINK | room | {"snr_db": 20, "noise_mismatch_db": 0}))
    again = next(sweep.frames(channels="set", **LINK, snr_db=20))
    assert pytest.approx(first.observation.N0, rel=1e-12, abs=0) == again.observation.N0
    export(**room, trials=3)  # its model was right, so it is extended


def test_an_export_whose_model_was_wrong_is_noted_and_not_extended(capsys):
    np.save("thing.npy", np.eye(3)[..., None])
    as_release_1_2_wrote(export(scene="thing.npy"))
    sweep.frames(channels="set")
    assert "exported by an earlier release" in capsys.readouterr().err
    with pytest.raises(sweep.InputError, match="whose model differed"):
        export(scene="thing.npy", trials=3)


def test_errors_that_are_applied_twice_get_a_note(capsys):
    export(clock_error_ns=5)
    sweep.frames(channels="set", position_error_m=0.1)
    assert "second time" not in capsys.readouterr().err
    sweep.frames(channels="set", position_error_m=0.1, clock_error_ns=[0, 5])
    assert "a second time. To use the frames as they are, add clock_error_ns=0\n" in (
        capsys.readouterr().err
    )


def test_matlab_gets_no_integers():
    file = loadmat(export(format="mat", voxel_prior="levels") / "frame-000000.mat")
    kinds = {name: x.dtype.kind for name, x in file.items() if not name.startswith("__")}
    assert {"grid", "ap", "modulation", "voxel_levels"} <= kinds.keys()
    logical = {"seen", "visible"}  # which SciPy reads as bytes
    assert {name for name, kind in kinds.items() if kind in "iu"} <= logical


def own_set(change, **values):
    """The exported channels as a user would save them, after `change(arrays, trial)`."""
    Path("own").mkdir()
    originals = [dict(np.load(path)) for path in sorted(export(**values).glob("*.npz"))]
    for trial, original in enumerate(originals):
        arrays = {name: original[name].copy() for name in MEASURED}
        change(arrays, trial)
        np.savez(f"own/room{trial}.npz", **arrays)
    return originals


def with_nulls_and_two_ports(arrays, trial):
    arrays["G"][3] = 0
    arrays["G"][7 * trial] = np.nan
    arrays["G"] = np.stack([0.1j * arrays["G"], arrays["G"]], axis=2).reshape(8, 16, 2)
    arrays |= {name: arrays[name].repeat(2, 0) for name in ("antenna_positions", "ap")}


def test_a_sweep_leaves_out_what_image_leaves_out(capsys):
    originals = own_set(with_nulls_and_two_ports, occupancy=0)
    kept = [1, 2, 4, 5, 6]
    for frame, original in zip(sweep.frames(channels="own", grid=4), originals, strict=True):
        assert np.allclose(frame.G, original["G"][kept], rtol=1e-9, atol=0)
        assert np.array_equal(frame.geometry.frequencies, original["frequencies"][kept])
        assert np.array_equal(frame.geometry.antenna_positions, original["antenna_positions"])
    said = capsys.readouterr().err
    assert "subcarriers 1, 4, 8 (counted" in said and "8 of the 16 ports" in said
    measurement = read_measurement(Path("own/room0.npz"), None)
    assert np.flatnonzero(measurement.measured.any((1, 2))).tolist() == [*kept, 7]
    assert measurement.ports.tolist() == [False, True] * 8
    run = sweep.launch(
        channels="own", grid=4, snr_db=30, solver="backprojection", serial=True, plots=False
    )
    assert run.summary["ber"].to_pylist() == [0] and sweep.replay(run).matches


def test_a_dead_antenna_is_left_out_and_an_outage_is_kept(capsys):
    def change(arrays, trial):
        arrays["G"][:, 5] = 0
        arrays["G"][:, :, 1] *= trial

    own_set(change)
    first, second = sweep.frames(channels="own", grid=4)
    assert first.G.shape == (8, 7, 2) and not first.G[..., 1].any() and second.G.all()
    assert first.geometry.ap.tolist() == [0, 0, 0, 0, 1, 1, 1]
    said = capsys.readouterr().err
    assert "antenna 6 (counted" in said and "a user with no path in room0.npz" in said


def test_scattered_gaps_are_refused():
    own_set(lambda arrays, trial: arrays["G"].put(5, np.nan))
    with pytest.raises(sweep.InputError, match=r"room0\.npz: G holds NaN"):
        sweep.frames(channels="own")


@pytest.mark.parametrize(("began_with_it", "subcarriers"), [(True, 8), (False, 7)])
def test_a_folder_of_release_1_2_keeps_the_empty_subcarriers(began_with_it, subcarriers):
    own_set(lambda arrays, trial: arrays["G"][3].fill(0))
    kept = {}
    for is_first in (True, False):
        name = (library := Library()).add("channels", Path("own"))
        library.continue_from(kept, (), [name] if began_with_it or not is_first else [])
        assert library.completed({"channels": name})["subcarriers"] == subcarriers
    (library := Library()).continue_from(kept, ())
    assert library.restore("channels", name, Path("own"), "own")
    assert library.completed({"channels": name})["subcarriers"] == subcarriers


@pytest.mark.parametrize("format", ["npz", "mat"])
@pytest.mark.parametrize("subcarriers", [1, 8])
def test_a_coded_walk_is_read_back(format, subcarriers):
    values = {"snapshots": 3, "code": "ldpc", "code_rate": 0.4, "slots": 60, "trials": 1}
    values |= {"subcarriers": subcarriers, "position_error_m": 0.1, "phase_sync": False}
    values |= {"wall_error_m": 0.1}
    path = export(format=format, **values) / f"frame-000000.{format}"
    frame, file = next(sweep.frames(**SMALL | LINK | values)), read_frame(path)
    for name in ("v", "X", "G", "seen", "information"):
        assert np.array_equal(getattr(file, name), getattr(frame, name)), name
    assert np.array_equal(file.solid, frame.shapes.solid())
    for read, drawn in zip(file.observation.snapshots, frame.observation.snapshots, strict=True):
        assert read.code == drawn.code and np.array_equal(read.paths, drawn.paths)
        assert np.array_equal(read.subcarriers.Y, drawn.subcarriers.Y)
    measurement = read_measurement(path, None)
    assert measurement.snapshots == 3
    assert np.allclose(measurement.G[..., 2:4] * abs(frame.G).max(), frame.G[1], atol=0)
    told = frame.observation.snapshots[2].geometry.user_positions
    assert np.array_equal(measurement.geometry.user_positions[4:], told)


def test_the_true_shapes_may_pass_the_walls_by_10_cm():
    arrays = dict(np.load(export(snapshots=2, trials=1) / "frame-000000.npz"))
    for margin in (4, 5):
        np.savez(f"{margin}.npz", **arrays | {"solid": np.pad(arrays["solid"], (0, margin))})
    assert np.array_equal(read_measurement(Path("4.npz"), None).solid, arrays["solid"])
    with pytest.raises(sweep.InputError, match=r"expected cells of 2\.5 cm"):
        read_measurement(Path("5.npz"), None)


def test_a_sweep_may_take_the_start_of_stored_walks():
    room = {"scene": "furniture", "occupancy": 0.2, "trials": 1}
    export(snapshots=3, **room)
    short = next(sweep.frames(channels="set", snapshots=2, **LINK))
    drawn = next(sweep.frames(**SMALL | LINK | room, snapshots=2))
    assert np.array_equal(short.G, drawn.G) and np.array_equal(short.seen, drawn.seen)
    with pytest.raises(sweep.InputError, match="Set snapshots=3"):
        sweep.frames(channels="set", snapshots=4)


def test_a_walk_with_its_snapshots_on_another_axis_is_refused():
    own_set(lambda arrays, trial: arrays.update(G=np.moveaxis(arrays["G"], 0, -1)), snapshots=3)
    with pytest.raises(sweep.InputError, match="snapshots run along the first axis"):
        sweep.image("own/room0.npz")


def test_an_export_watches_its_impairment():
    Path("i.py").write_text("def mute(signal, rng, gain=0.0):\n    return gain * signal.noise\n")
    assert not np.load(export(impairment="i.py:mute") / "frame-000001.npz")["Y"].any()
    with pytest.raises(sweep.InputError, match="gain="):
        export(impairment="i.py:mute", gain=1)
    Path("i.py").write_text("def mute(signal, rng, gain=0.0):\n    return signal.noise\n")
    with pytest.raises(sweep.InputError, match=r"i\.py:mute from before its code changed"):
        export(impairment="i.py:mute")


def test_an_export_watches_its_layout_function_and_what_that_imports(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(Path("lib").absolute()), *sys.path])
    Path("lib").mkdir()
    Path("lib/lab_depth.py").write_text("DEPTH = 0.1\n")
    Path("lab.py").write_text(
        "import lab_depth\n"
        "def pair(room_m, h=1.0):\n"
        "    return {'aps': [[lab_depth.DEPTH, 1, h], [3.9, 1, h]]}\n"
    )
    export(layout="lab.py:pair", h=1.5)
    stored = next(sweep.frames(channels="set"))
    assert np.allclose(stored.geometry.ap_positions[0], (0.1, 1, 1.5))
    with pytest.raises(sweep.InputError, match=r"h=1\.5, not 2"):
        export(layout="lab.py:pair", h=2.0, trials=3)
    Path("lib/lab_depth.py").write_text("DEPTH = 0.25\n")
    with pytest.raises(sweep.InputError, match=r"of lab\.py:pair from before its code changed"):
        export(layout="lab.py:pair", h=1.5, trials=3)


def test_a_walk_is_imaged_on_finer_voxels():
    own_set(lambda arrays, trial: None, snapshots=2, room_m="5x4x3", trials=1)
    assert read_measurement(Path("own/room0.npz"), None).geometry.grid == (50, 40, 30)
