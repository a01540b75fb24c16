"""Frame files for `solve`, and files of channels."""

from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from formats import ARRAY_WRITERS
from helpers import run_small, toy
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse
from scipy.io import loadmat, savemat

import sweep
from scenarios.frame import make_frame
from scenarios.randomness import complex_normal
from scenarios.scenario import Scenario
from sweep.files.arrays import open_arrays
from sweep.files.frame_reader import read_frame
from sweep.files.frames import write_frame
from sweep.files.misfit import on_the_axes

FRAME = make_frame(Scenario(grid="4x4x4", slots=30, pilot_ratio=0.2, occupancy=0.05), 0, 0)
KNOWN = {n: getattr(FRAME.exact, n) for n in ("Y", "H", "A", "B", "Xp", "N0", "occupancy")}
TRUTH = {"v": FRAME.v, "X": FRAME.X}


@pytest.mark.parametrize("name", ARRAY_WRITERS)
@pytest.mark.parametrize("solver", ["turbo-ep", "bi-isac"])
def test_solve_copes_with_files_as_they_come(name, solver):
    single = {n: np.complex64(1e-5 * KNOWN[n]) for n in ("Y", "H", "A")}
    content = KNOWN | single | {"N0": 1e-10 * KNOWN["N0"]}
    if name.endswith(".mat"):
        content["B"] = sparse.csc_array(content["B"])
    ARRAY_WRITERS[name](name, {key.lower(): value for key, value in content.items()})
    row = sweep.solve(name, solver=solver).to_pylist()[0]
    written = np.load(row["estimate"])
    assert row["ber"] is None and row["voer"] is None
    assert np.array_equal(written["v"] > 0.5, FRAME.v) and np.allclose(written["X"], FRAME.X)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    arrays(
        st.sampled_from(["f8", "f4", "c16", "c8", "i2", "u1"]),
        array_shapes(min_dims=2),
        elements={"allow_nan": False, "allow_infinity": False},
    ),
    st.booleans(),
    st.booleans(),
)
def test_our_mat_reader_agrees_with_scipy(values, compressed, as_sparse):
    stored = sparse.csc_array(values * 1.0) if as_sparse and values.ndim == 2 else values
    savemat("a.mat", {"note": "text", "cell": {"a": 1}, "x": stored}, do_compression=compressed)
    with open_arrays(Path("a.mat"), 10_000) as file:
        assert np.array_equal(file.read(["x"])[0], values)


def test_real_arrays_and_a_single_user():
    H, X = np.array([[1.0], [2.0]]), np.array([[1, -1, 1]])
    real = {
        "Y": H @ X,
        "H": H,
        "A": np.eye(2),
        "B": [[1], [1]],
        "Xp": 1,
        "N0": 1e-3,
        "occupancy": 0.1,
    }
    savemat("real.mat", real)
    assert np.sign(np.load(sweep.solve("real.mat")["estimate"][0].as_py())["X"].real).tolist() == [
        [-1, 1]
    ]


def test_with_the_truth_it_prints_rates_and_can_write_mat(cli):
    savemat("f.mat", KNOWN | TRUTH | {"X": -FRAME.X})
    status, out, _ = cli("solve", "f.mat", "iterations=9", "--format", "mat")
    printed = dict(zip(*(line.split() for line in out.splitlines()), strict=True))
    assert (status, printed["ber"], printed["voer"]) == (0, "1", "0")
    assert loadmat("estimates/f.mat")["v"].shape == (64, 1)
    assert "--overwrite" in cli("solve", "f.mat", "--format", "mat").err
    assert (
        "one of the frame files"
        in cli("solve", "f.mat", "--format", "mat", "--out", ".", "--overwrite").err
    )


def test_solve_runs_genie_and_users_solvers():
    np.savez("f.npz", **KNOWN, **TRUTH)
    assert sweep.solve("f.npz", solver="genie")["voer"][0].as_py() == 0
    sweep.solve("f.npz", solver=toy("direct"), shrink=0.5, overwrite=True)
    assert np.allclose(np.load("estimates/f.npz")["v"], 0.5 * KNOWN["occupancy"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": None}, r"A is missing: expected 12×V"),
        ({"B": KNOWN["B"].T}, r"B is 4×64; expected 64×4 .*Transpose"),
        ({"N0": [1, 2]}, "N0 is 2; expected a scalar"),
        ({"N0": -90}, "not in dB"),
        ({"occupancy": 5}, "share from 0 to 1"),
        ({"H": KNOWN["H"] * np.nan}, "H holds NaN"),
        ({"Y": KNOWN["Y"][:, :6]}, "at least one data slot"),
        ({"X": 3 * FRAME.X}, "unit mean energy"),
        ({"H": "text"}, "H is not a numeric array"),
    ],
)
def test_a_bad_variable_is_named_and_nothing_is_written(change, message):
    np.savez("good.npz", **KNOWN)
    np.savez("bad.npz", **{n: v for n, v in (KNOWN | change).items() if v is not None})
    with pytest.raises(sweep.InputError, match=f"bad.npz: .*{message}"):
        sweep.solve("good.npz", "bad.npz")
    assert not Path("estimates").exists()


@pytest.mark.parametrize("name", ["plain.npz", "v7.mat", "v73.mat"])
def test_a_sweep_draws_channels_from_a_file(name):
    rng, shapes = np.random.default_rng(0), {"H": (12, 2), "A": (12, 64), "B": (64, 2)}
    stacks = {
        n: complex_normal(rng, 5, *shape) * (1 if n == "B" else 1e-5) for n, shape in shapes.items()
    }
    axis = -1 if name.endswith(".mat") else 0
    ARRAY_WRITERS[name](name, {n: np.moveaxis(x, 0, axis) for n, x in stacks.items()})
    run = run_small("run", channels=name, solver="turbo-ep", snr_db=20, trials=4)
    Path(name).unlink()
    obs = sweep.replay(run, trial=3).observation
    drawn = next(i for i in range(5) if np.array_equal(obs.H, stacks["H"][i]))
    h, a, b = (np.mean(abs(x) ** 2) for x in stacks.values())
    assert np.array_equal(obs.A, stacks["A"][drawn]) and run.summary["voer"][0].as_py() == 0
    assert pytest.approx(1) == obs.N0 / (2 * (h + 3 * a * b) / 100)


def test_channels_of_another_size_are_refused():
    np.savez("c.npz", **KNOWN)
    with pytest.raises(sweep.InputError, match=r"c\.npz is for 12 antennas in all, 4 users"):
        run_small("run", channels="c.npz", solver="genie")


def test_channels_without_a_path_are_counted(cli):
    stacks = {name: np.repeat(KNOWN[name][None], 10, 0) for name in "HAB"}
    for name in "HB":
        stacks[name][:3], stacks[name][3:5, :, 0] = 0, 0
    np.savez("c.npz", **stacks)
    said = cli("plan", "channels=c.npz", "solver=genie", "grid=4", "--no-measure").err
    assert (
        "3 of 10 realisations are all zero" in said and "2 of 10 realisations have a user" in said
    )


def test_h_alone_serves_an_empty_scene():
    savemat("h.mat", {"H": complex_normal(np.random.default_rng(0), 12, 2, 5)})
    options = {"channels": "h.mat", "snr_db": 30, "trials": 2}
    summary = run_small("run", occupancy=0, solver=["turbo-ep", "bi-isac"], **options).summary
    assert summary["failed"].to_pylist() == [0, 0] and summary["ber"].to_pylist() == [0, 0]
    with pytest.raises(sweep.InputError, match=r"H alone.*occupancy=0"):
        run_small("run", solver="genie", **options)


@pytest.mark.parametrize("truth", [{}, {"X": FRAME.X * (1 - 1j) / 2**0.5}])
def test_qpsk_on_the_axes_is_solved_as_such(truth, capsys):
    turn = (1 - 1j) / 2**0.5
    savemat("f.mat", KNOWN | {name: KNOWN[name] * turn for name in ("Y", "Xp")} | truth)
    written = np.load(sweep.solve("f.mat")["estimate"][0].as_py())
    assert np.array_equal(written["occupied"], FRAME.v) and np.allclose(
        written["X"], FRAME.X * turn
    )
    assert "on the axes" in (said := capsys.readouterr().err) and "Warning" not in said


@pytest.mark.parametrize("snr_db", [-10, 0, 20])
def test_pilots_on_the_axes_do_not_turn_the_data(snr_db):
    scenario = Scenario(grid="4x4x4", pilot_ratio=0.04, pilots="orthogonal", snr_db=snr_db)
    for trial in range(30):
        obs = make_frame(scenario, 1, trial).observation
        assert not on_the_axes(obs.Y[None], obs.Xp[None], obs.H[None], obs.N0)


@pytest.mark.parametrize(
    ("change", "cause", "absent"),
    [
        ({"N0": KNOWN["N0"] / 100}, "N0 is too low", "modulation"),
        ({"A": KNOWN["A"].conj()}, "conjugated", "N0 is too low"),
        (
            {name: KNOWN[name] * 3 for name in ("Y", "Xp")} | {"N0": 9 * KNOWN["N0"]},
            "energy of 9",
            "N0 is too",
        ),
        ({"Y": np.roll(KNOWN["Y"], 3, 1)}, "not Y's first slots", "N0 is too low"),
    ],
)
def test_a_frame_that_the_model_does_not_explain_gets_a_warning(change, cause, absent, cli):
    np.savez("good.npz", **KNOWN)
    np.savez("bad.npz", **KNOWN | change)
    status, _, said = cli("solve", "good.npz", "bad.npz")
    assert status == 0 and said.count("Warning") == 1 and "not explain bad.npz" in said
    assert cause in said and absent not in said


WORLDS = {
    "band": {"subcarriers": 3},
    "room": {"subcarriers": 3, "channels": "room", "occlusion": "known", "reflectivity": 2},
    "one": {"channels": "room", "room_m": "5x4x3"},
}


def described(obs):
    arrays = [getattr(one, n) for one in obs.subcarriers for n in ("Y", "H", "Xp", "paths", "N0")]
    return [*arrays, obs.grid, *(astuple(obs.geometry) if obs.geometry else [None])]


@pytest.mark.parametrize("name", ["f.npz", "f.mat"])
@pytest.mark.parametrize("world", WORLDS)
def test_a_frame_file_carries_subcarriers_grid_and_geometry(world, name):
    frame = make_frame(Scenario(grid="4x3x2", slots=12, occupancy=0.2, **WORLDS[world]), 0, 0)
    write_frame(Path(name), frame)
    read = read_frame(Path(name))
    for ours, theirs in zip(described(read.observation), described(frame.observation), strict=True):
        assert np.array_equal(ours, theirs)
    assert np.array_equal(read.v, frame.v) and np.array_equal(read.X, frame.X)
    with open_arrays(Path(name), 0) as file:
        assert ("A" in file.variables) == (world == "band")


def test_subcarriers_may_run_along_the_last_axis_and_share_a_matrix():
    frame = make_frame(Scenario(grid="4x4x4", slots=30, subcarriers=12), 0, 0)
    write_frame(Path("f.npz"), frame)
    last = {n: np.moveaxis(x, 0, -1) if x.ndim == 3 else x for n, x in np.load("f.npz").items()}
    savemat("f.mat", last | {"B": frame.observation.B, "visible": frame.observation.visible})
    read = read_frame(Path("f.mat"))
    band, sent = read.observation.subcarriers, frame.observation.subcarriers
    assert np.array_equal(band.Y, sent.Y) and np.array_equal(read.X, frame.X)
    assert np.array_equal(band[5].A, sent[5].A) and np.array_equal(band[5].B, sent[0].B)


def test_other_variables_of_a_workspace_are_left_alone():
    savemat("f.mat", KNOWN | {"grid": [2, 2, 2], "room": "lab", "antenna_positions": np.eye(2)})
    obs = read_frame(Path("f.mat")).observation
    assert obs.grid is None and obs.geometry is None


def test_solve_repeats_a_rooms_trial_and_refuses_what_cannot_serve():
    room = {"channels": "room", "subcarriers": 4, "scatterers": "centre", "occlusion": "none"}
    run = run_small("run", solver="turbo-ep", trials=1, snr_db=30, **room)
    replayed = sweep.replay(run, export="f.npz")
    row = sweep.solve("f.npz").to_pylist()[0]
    assert np.allclose(np.load(row["estimate"])["v"], replayed.estimate.v)
    assert abs(row["residual_db"]) < 1 and row["ber"] == 0
    np.savez("plain.npz", **KNOWN)
    for file, solver, cause in [
        ("f.npz", "genie", "true positions"),
        ("f.npz", "scma-irs-mpa", "air interface"),
        ("plain.npz", "omp", "without places"),
    ]:
        with pytest.raises(sweep.InputError, match=f"{cause}.*Valid choices: .*turbo-ep"):
            sweep.solve(file, solver=solver, out="other")
    with pytest.raises(sweep.RunError, match=r"X has shape \(2, 15\).*obs.subcarriers"):
        sweep.solve("f.npz", solver=toy("direct"), out="other")


@pytest.mark.parametrize(
    ("solver", "setting"), [("backprojection", "autofocus=true"), ("turbo-focus", "feedback=none")]
)
def test_solve_applies_the_settings_that_need_a_room(cli, solver, setting):
    frame = next(sweep.frames("office", grid="5x4x3", subcarriers=12, slots=40))
    write_frame(Path("f.npz"), frame)
    command = "solve", "f.npz", "--solver", solver, "iterations=3"
    assert cli(*command, "--out", "usual").status == 0
    assert cli(*command, setting, "--out", "changed").status == 0
    usual, changed = (np.load(f"{out}/f.npz")["v"] for out in ("usual", "changed"))
    assert not np.allclose(usual, changed)
