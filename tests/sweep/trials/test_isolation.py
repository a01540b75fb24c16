"""Nothing that a user's function does to its arguments reaches anything else."""

from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL_ARGUMENTS, finish, results, run_small

import sweep
from scenarios.randomness import stream
from sweep.trials.isolation import private_copy

# Each function overwrites every array that it can reach, also those that are made on demand.
VANDALS = """
import numpy as np

def wreck(thing, seen):
    if id(thing) in seen:
        return
    seen[id(thing)] = thing
    if isinstance(thing, np.ndarray):
        if thing.flags.writeable:
            thing[...] = 0
    elif isinstance(thing, (tuple, list)):
        for item in thing:
            wreck(item, seen)
    elif type(thing).__module__.startswith(("scenarios.", "solvers.")):
        for item in list(vars(thing).values()):
            wreck(item, seen)
        vars(thing).clear()

def wreck_observation(obs):
    parts = [obs.A, obs.B, obs.constellation.points]
    for snapshot in obs.snapshots:
        parts += [snapshot, *snapshot.subcarriers]
    wreck([*parts, obs], {})

def calm(obs):
    v = np.abs(obs.A.sum(0) * obs.B.sum(1))
    return v / v.max()

def solver(obs):
    v = calm(obs)
    obs.Y[...] = 0  # this must not raise either
    wreck_observation(obs)
    return v

def scorer(truth, estimate):
    exact = truth.exact
    wreck_observation(truth.observation)
    wreck([exact, truth, estimate], {})
    return 1

def checksum(truth, estimate):
    arrays = estimate.v, estimate.occupied, truth.v, truth.G, truth.observation.Y, truth.exact.A
    return sum(float(np.abs(array).sum()) for array in arrays)

def plain_world(room, rng):
    return room.G

def world(room, rng):
    G = room.G.copy()
    wreck(room, {})
    return G

def impairment(signal, rng):
    Y = signal.G @ signal.X + signal.noise
    wreck(signal, {})
    return Y

def plain_impairment(signal, rng):
    return signal.G @ signal.X + signal.noise
"""
ROOM = {"channels": "room", "subcarriers": 2, "layout": "layout.yaml", "antennas": 2}
WORLDS = {
    "gaussian": {"subcarriers": 2, "critical_angle_deg": 120},
    "matrices": {"channels": "matrices.npz", "aps": 1, "antennas": 3},
    "open room": ROOM,
    "closed room": ROOM | {"scene": "office", "scatterers": "surfaces", "walls": "concrete"},
    "stored": {"channels": "set"},
    "walk": {"channels": "room", "subcarriers": 2, "antennas": 2, "snapshots": 2},
}
SCORES = ("false_positives", "false_negatives", "voxel_mse", "iou", "chamfer_m", "checksum")


@pytest.fixture(autouse=True)
def _files():
    Path("lab.py").write_text(VANDALS)
    Path("layout.yaml").write_text(
        "aps: [[0.1, 2, 2.5], [3.9, 2, 2.5]]\nusers: [[1, 1, 1], [3, 3, 1]]"
    )
    rng = np.random.default_rng(0)
    shapes = {"H": (3, 2), "A": (3, 64), "B": (64, 2)}
    np.savez("matrices.npz", **{name: rng.normal(size=size) + 1j for name, size in shapes.items()})


def scores(out, **options):
    rows = results(run_small(out, trials=3, **options))
    assert {row["status"] for row in rows} == {"ok"}, rows[0]["error"]
    by_solver = {}
    for row in rows:
        by_solver.setdefault(row["solver"], []).append([row[name] for name in SCORES])
    return by_solver


@pytest.mark.parametrize("name", WORLDS)
def test_a_solver_and_a_metric_change_nothing_for_others(name):
    world = WORLDS[name]
    if name == "stored":
        sweep.export(ROOM, grid=4, trials=1, out="set", serial=True, progress=False)
    (expected,) = scores("calm", solver="lab.py:calm", score="lab.py:checksum", **world).values()
    vandals = {"solver": "lab.py:solver,lab.py:calm", "score": "lab.py:scorer,lab.py:checksum"}
    assert scores("wild", **vandals, **world) == {
        "lab.py:solver": expected,
        "lab.py:calm": expected,
    }


@pytest.mark.parametrize(("parameter", "role"), [("channels", "world"), ("impairment",) * 2])
def test_a_world_and_an_impairment_change_nothing_but_what_they_return(parameter, role):
    options = ROOM | {"solver": "lab.py:calm", "score": "lab.py:checksum"}
    expected = scores("calm", **options | {parameter: f"lab.py:plain_{role}"})
    assert scores("wild", **options | {parameter: f"lab.py:{role}"}) == expected


@pytest.mark.slow
def test_ray_gives_the_rows_of_a_serial_run():
    options = ROOM | {"solver": "lab.py:solver,lab.py:calm", "trials": 6}
    options["score"] = "lab.py:scorer,lab.py:checksum,auc"
    arguments = [*SMALL_ARGUMENTS, *(f"{name}={value}" for name, value in options.items())]
    ended = finish("launch", *arguments, "--cpus", 1, "--no-plots", "--out", "ray")
    assert ended.returncode == 0, ended.stderr
    assert results("ray") == results(run_small("serial", **options))


def test_changing_one_of_the_frames_leaves_the_next_alone():
    frames = sweep.frames(ROOM, grid=4, trials=2)
    first = next(frames)
    first.geometry.user_positions[...] = 0
    second = next(frames)
    assert second.geometry.user_positions.tolist() == [[1, 1, 1], [3, 3, 1]]


def test_a_copy_is_writable_as_on_a_worker_and_a_broadcast_one_stays_small():
    shared = np.arange(6.0).reshape(2, 3).T
    shared.flags.writeable = False  # as Ray hands arrays to its workers
    huge = np.broadcast_to(np.arange(3.0), (10**6, 10**6, 3))
    copy, huge_copy = private_copy((shared, huge))
    assert copy.flags.writeable and copy.strides == shared.strides and (copy == shared).all()
    assert huge_copy.shape == huge.shape and huge_copy[5, 7].tolist() == [0, 1, 2]
    assert not np.shares_memory(huge_copy[0, 0], huge[0, 0])


@pytest.mark.parametrize(
    "value", ["np.ma.masked", "np.ma.masked_all(3).mean()", "np.ma.masked_all(1)"]
)
def test_a_masked_score_is_null(value):
    Path("score.py").write_text(f"import numpy as np\ndef f(truth, estimate):\n    return {value}")
    run = run_small("run", solver="lab.py:calm", score="score.py:f", trials=1)
    assert run.trials.select(["status", "f"]).to_pylist() == [{"status": "ok", "f": None}]


GLOBAL_DRAWS = """
import numpy as np

def world(room, rng):
    return np.full(room.G.shape, np.random.random())

def impairment(signal, rng):
    return np.full(signal.noise.shape, np.random.random())

def unmoved(obs):
    state = np.random.get_state()
    expected = np.random.random()
    np.random.set_state(state)
    obs.snapshots[2]
    assert np.random.random() == expected
    return np.zeros(len(obs.B))
"""


def test_global_generators_differ_by_snapshot_and_repeat():
    def draws():
        functions = {"channels": "draws.py:world", "impairment": "draws.py:impairment"}
        (frame,) = sweep.frames(functions, grid=2, snapshots=3, trials=1)
        return [(one.G.flat[0], one.observation.Y.flat[0]) for one in frame.snapshots]

    Path("draws.py").write_text(GLOBAL_DRAWS)
    first = draws()
    assert len(set(np.ravel(first))) == 6 and draws() == first
    released_seed = stream(0, 0, "world").integers(2**32)
    assert first[0][0] == np.random.RandomState(released_seed).random()


def test_an_impairment_leaves_the_global_generators_of_a_solver_alone():
    Path("draws.py").write_text(GLOBAL_DRAWS)
    options = {"solver": "draws.py:unmoved", "impairment": "draws.py:impairment", "snapshots": 3}
    (row,) = results(run_small("run", channels="room", trials=1, **options))
    assert row["status"] == "ok", row["error"]
