"""All around the ray tracer. Only the slow tests need Sionna; the others stand a model in."""

import json
import os
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import traced_rooms as rooms
from helpers import finish, results, with_environment

import sweep
from scenarios.errors import InputError
from scenarios.room.geometry import distances
from scenarios.room.multipath import empty_room_paths
from scenarios.room.paths import path_gain
from scenarios.tracing import loading, store, tracer
from sweep.messages import RunError
from sweep.spec import checks
from sweep.spec.loading import load_sweep

SMALL = {"channels": "sionna", "walls": "concrete", "scene": "office", "room_m": "4x4x3"}
SMALL |= {"grid": "8x8x6", "subcarriers": 4, "users": 2, "aps": 2, "antennas": 4, "slots": 20}
QUIET = {"serial": True, "progress": False, "plots": False}


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(store, "cache_folder", lambda name: tmp_path)
    monkeypatch.setattr(store, "_unstored", {})
    yield
    loading.missing_requirement.cache_clear()


@pytest.fixture
def traces(monkeypatch):
    """The rooms that were traced, by their direct paths alone."""
    done = []

    def trace(setting, own_scene):
        done.append(setting)
        time.sleep(0.02)  # for another thread to come by
        return setting.geometry.direct()

    monkeypatch.setattr(store, "trace", trace)
    monkeypatch.setattr(checks, "missing_requirement", lambda: None)
    return done


@pytest.fixture
def machine(monkeypatch, tmp_path):
    def having(sionna, *libraries):
        for name in libraries:
            (tmp_path / name).touch()
        monkeypatch.setattr(loading, "sionna_version", lambda: sionna)
        monkeypatch.setattr(loading, "LLVM_FOLDERS", [str(tmp_path)])
        monkeypatch.setattr(loading.sys, "prefix", str(tmp_path))
        monkeypatch.setattr(loading, "_imported", loading._imported.__wrapped__)
        monkeypatch.delenv("LD_LIBRARY_PATH", raising=False)
        monkeypatch.setenv(loading.LLVM_VARIABLE, "")
        loading.missing_requirement.cache_clear()

    return having


def test_llvm_19_is_preferred(machine):
    machine("2.2.0", "libLLVM-15.so.1", "libLLVM.so.19.1", "libLLVM.so.20.1", "libLLVM.so")
    assert [*loading.llvm_libraries().values()] == [
        19,
        20,
        15,
    ] and not loading.missing_requirement()


@pytest.mark.parametrize(
    "name", ["libLLVM.19.1.dylib", "libLLVM-19.dylib", "libLLVM-19.so", "LLVM-C.dll"]
)
def test_llvm_is_found_by_each_systems_name(machine, tmp_path, name):
    machine("2.2.0", name, "libLLVM.15.dylib")
    assert next(iter(loading.llvm_libraries().items())) == (str(tmp_path / name), 19)
    assert not loading.missing_requirement()


@pytest.mark.parametrize(
    ("has", "words"),
    [
        ((None, "libLLVM.so.19.1"), r"not installed: run pip install '.\[sionna\]'"),
        (("1.2.1", "libLLVM.so.19.1"), "version 1.2.1 is installed"),
        (("2.2.0",), "none was found.*apt install libllvm19"),
        (("2.2.0", "libLLVM-15.so.1"), "only LLVM 15 was found.*apt install libllvm19"),
    ],
)
def test_what_to_install_is_said_before_the_run(machine, has, words):
    machine(*has)
    for command, more in (
        (sweep.launch, {"out": "run"}),
        (sweep.export, {"out": "run"}),
        (sweep.plan, {}),
        (sweep.frames, {}),
    ):
        with pytest.raises(InputError, match=words):
            command(SMALL, solver="omp", trials=1, **more)
    assert not Path("run").exists()
    assert checks.check(load_sweep(SMALL, {"solver": "omp"}), memory=None)  # for a cluster


def test_a_worker_that_cannot_trace_stops_the_launch(machine, monkeypatch):
    machine(None)
    monkeypatch.setattr(checks, "missing_requirement", lambda: None)
    with pytest.raises(RunError, match=r"pip install.*not stored as a failed trial"):
        sweep.launch(SMALL, solver="omp", trials=1, out="run", **QUIET)
    assert not results("run")


def test_a_room_is_traced_once_and_planned_once(traces):
    axes = {"solver": "backprojection,omp", "snr_db": [0, 20], "clock_error_ns": [0, 5]}
    run = sweep.launch(SMALL, axes, trials=2, out="run", **QUIET)
    assert len(traces) == 2 and run.summary["failed"].to_pylist() == [0] * 8
    sweep.launch(SMALL, axes, trials=3, out="run", **QUIET)
    assert len(traces) == 3
    costs = checks.check(load_sweep(SMALL, axes, {"bounces": [1, 2]}))
    assert len({room for cost in costs.values() for room in cost.rooms}) == 2


def test_a_longer_walk_reuses_the_traces_of_a_shorter_one(traces):
    walk = SMALL | {"scene": "living", "bodies": True, "user_tilt_deg": 10, "solver": "blind"}
    for snapshots in (1, 3, 2, 4):
        list(sweep.frames(walk, snapshots=snapshots, trials=1))
    assert len(traces) == 4


def test_two_workers_share_a_trace(traces):
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(store.traced_once, [rooms.office(0)] * 2)
    assert len(traces) == 1 and (first == second).all()


def test_all_that_decides_a_trace_is_in_its_key():
    room = rooms.office(0)
    changes = {"pattern": "isotropic", "bounces": 2, "boxes": room.boxes + 1e-12}
    changes |= {"facing": -room.facing, "walls": room.floors, "floors": room.walls}
    changes |= {"furniture": room.furniture._replace(scattering=0.4)}
    body = rooms.living_room(1).bodies[0]
    changes |= {"bodies": (body,), "pieces": ((body,),), "user_axes": np.eye(4, 3)}
    changes |= {"user_pattern": "dipole", "refraction": True, "diffraction": True}
    changes |= {"model_revision": 1}
    others = [replace(room, **{name: value}) for name, value in changes.items()]
    for name in ("frequencies", "antenna_positions", "user_positions", "room"):
        moved = replace(room.geometry, **{name: getattr(room.geometry, name) * 1.001})
        others.append(replace(room, geometry=moved))
    others.append(replace(room, bodies=(body.moved(1e-12, np.zeros(2)),)))
    keys = [store.room_key(setting) for setting in (room, *others)]
    keys.append(store.room_key(room, type("Own", (), {"digest": "a"})))
    assert len(set(keys)) == len(keys) and keys[0] == store.room_key(rooms.office(0))


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-16], lambda b: b[:-1] + b"\1"])
def test_a_damaged_file_is_traced_again(traces, damage):
    G = store.traced_once(rooms.office(0))
    (path,) = Path().glob("*.trace")
    path.write_bytes(damage(path.read_bytes()))
    assert all((store.traced_once(rooms.office(0)) == G).all() for _ in range(2))
    assert len(traces) == 2


@pytest.mark.parametrize("folder", [None, Path("/dev/null/traces")])
def test_without_a_disk_a_process_remembers(traces, monkeypatch, folder):
    monkeypatch.setattr(store, "cache_folder", lambda name: folder)
    store.traced_once(rooms.office(0))[:] = 0
    assert (store.traced_once(rooms.office(0)) == traces[0].geometry.direct()).all()
    assert len(traces) == 1


def test_the_cache_is_bounded(traces, monkeypatch):
    monkeypatch.setattr(store, "MAX_DISK_BYTES", 500_000)  # a room has 197 kB
    for trial in (0, 1, 0, 2, 0, 3, 0, 4, 0):
        store.traced_once(rooms.office(trial))
    assert len(traces) == 5 and len(list(Path().glob("*.trace"))) == 3


@pytest.mark.parametrize("spaced", [np.linspace, np.geomspace])
def test_paths_are_summed_as_spherical_waves(spaced):
    setting, rng = rooms.office(0), np.random.default_rng(0)
    band = spaced(27e9, 29e9, 150)
    geometry = replace(setting.geometry, frequencies=band)
    sources, before = rng.uniform(1, 2, (3000, 3)), rng.uniform(0, 9, 3000)
    radii = distances(geometry.ap_positions[:1], sources)[0]
    gains = abs(path_gain(radii, tracer.LIGHT_SPEED / 28e9)).astype(np.complex64)
    link = tracer.TracedLink(0, 0, gains, before + radii, sources, np.zeros(3000))
    G = tracer.link_channel(replace(setting, geometry=geometry), link, slice(None))
    lengths = distances(geometry.antenna_positions[:16], sources)
    for k in (0, 63, 149):
        turn = np.exp(-2j * np.pi * before / geometry.wavelengths[k])
        assert G[k] == pytest.approx(path_gain(lengths, geometry.wavelengths[k]) @ turn, rel=1e-3)


@pytest.fixture
def sionna():
    reason = loading.missing_requirement()
    if reason:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.mark.slow
@pytest.mark.parametrize("count", [4, 6])  # of APs: more than four take two calls
def test_a_smooth_empty_room_is_that_of_the_images(sionna, count):
    scenario = replace(rooms.OFFICE, wall_scattering=0, occupancy=0, aps=count, users=1)
    setting = rooms.draw_room(scenario, 0, 0, rooms.Inputs())
    expected = sum(empty_room_paths(setting, np.random.default_rng(0)).values())
    assert np.linalg.norm(tracer.trace(setting) - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.slow
def test_a_traced_sweep_repeats_and_exports(sionna, tmp_path):
    words = [f"{name}={value}" for name, value in SMALL.items()]
    same = ["solver=backprojection,omp", "snr_db=10,30", "trials=2"]

    def run(cache, *arguments, **more):
        settings = with_environment(XDG_CACHE_HOME=tmp_path / cache, **more)
        settings.pop(loading.LLVM_VARIABLE, None)
        outcome = finish(*arguments, env=settings)
        assert outcome.returncode == 0, outcome.stderr
        return outcome.stdout

    run("a", "launch", *words, *same, "--out", "serial", "--serial")
    run("b", "launch", *words, *same, "--out", "ray", "--cpus", "2")
    assert results("serial") == results("ray") and len(results("ray")) == 8
    assert not any(row["error"] for row in results("ray"))
    files = [{p.name: p.read_bytes() for p in Path(x).rglob("*.trace")} for x in "ab"]
    assert files[0] == files[1] and len(files[0]) == 2
    assert json.loads(Path("ray/run.json").read_text())["versions"]["sionna-rt"]

    assert not run("c", "export", *words, "trials=2", "--out", "set", "--serial")
    Path("without").mkdir()
    for name in ("sionna", "mitsuba", "drjit"):
        Path(f"without/{name}.py").write_text("raise ImportError")
    run(
        "a",
        "launch",
        "channels=set",
        "slots=20",
        *same,
        "--serial",
        "--out",
        "laptop",
        PYTHONPATH=tmp_path / "without",
    )
    assert sorted(r["iou"] for r in results("laptop")) == sorted(r["iou"] for r in results("ray"))
