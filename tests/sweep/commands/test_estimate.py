"""`sweep.estimate`, as a user calls it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT

import sweep
from scenarios.errors import InputError
from solvers.registry import DEFAULT_SOLVERS
from sweep import estimate

SMALL = {"grid": 4, "slots": 40, "occupancy": 0.05, "snr_db": 0, "trials": 2}
QUIETLY = {"serial": True, "progress": False, "plots": False}


@pytest.fixture(scope="module")
def frame():
    return next(iter(sweep.frames(**SMALL)))


def test_every_solver_gives_what_a_sweep_scores(frame):
    names = [*DEFAULT_SOLVERS, "blind", "bound"]
    run = sweep.launch(solver=names, iterations=20, out="run", **SMALL, **QUIETLY)
    for name in names:
        found = estimate(frame, name, iterations=20)
        row = run.read(solver=name).sort_by("trial").to_pylist()[0]
        assert row["voxel_mse"] == pytest.approx(np.mean(abs(found.v - frame.v) ** 2), rel=1e-9)
        assert (found.llr is None) == (name in ("blind", "bound"))


def test_it_runs_inside_a_users_solver_with_a_schedule():
    Path("mine.py").write_text(
        "import sweep\n"
        "def held(obs, hold: int = 3):\n"
        "    schedule = [1] * hold + [0.5] * (20 - hold)\n"
        "    return sweep.estimate(obs, 'bi-isac', iterations=20, damping_x=schedule)\n"
    )
    own = sweep.launch(solver="mine.py:held", hold=8, out="own", **SMALL, **QUIETLY)
    mse = {}
    for held in (0, 8):
        settings = {"solver": "bi-isac", "iterations": 20, "pilot_iterations": held}
        mse[held] = sweep.launch(settings, out=f"{held}", **SMALL, **QUIETLY).read()["voxel_mse"]
    assert own.read()["voxel_mse"] == mse[8] != mse[0]


@pytest.mark.parametrize("name", ["al-isac", "bi-isac", "scma-irs-mpa", "turbo-ep"])
def test_the_callback_sees_each_iteration_and_cannot_change_the_result(frame, name):
    seen = []

    def spoil(state):
        seen.append((state.iteration, state.v.copy(), None if state.X is None else state.X.copy()))
        state.v[:] = np.nan
        if state.X is not None:
            state.X[:] = 0

    plain = estimate(frame, name, iterations=7, trace=True)
    watched = estimate(frame, name, spoil, iterations=7)
    assert np.array_equal(watched.v, plain.v) and np.array_equal(watched.X, plain.X)
    assert not watched.history
    assert [step[0] for step in seen] == list(range(1, len(plain.history) + 1))
    assert np.array_equal(seen[0][1], plain.history[0][0])
    assert np.array_equal(seen[-1][2], plain.history[-1][1])


@pytest.mark.parametrize("name", ["al-isac", "bi-isac", "turbo-ep"])
def test_a_changed_observation_is_the_one_that_is_solved(name):
    frame = next(iter(sweep.frames(**SMALL | {"snr_db": 20, "pilot_ratio": 0.5})))
    obs = frame.observation
    other = np.roll(frame.v, 1)
    Y = obs.Y + (obs.channel(other) - obs.channel(frame.v)) @ np.hstack([obs.Xp, frame.X])
    rows = slice(2, None)
    changed = replace(obs, Y=Y[rows], H=obs.H[rows], A=obs.A[rows], visible=None)
    assert np.array_equal(estimate(changed, name).v > 0.5, other)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda obs: {"Y": obs.Y[:5]}, r"H has shape \(12, 4\).*\(5, 4\)"),
        (lambda obs: {"Y": obs.Y[:, :4]}, "0 data slots"),
        (lambda obs: {"Y": obs.Y * np.nan}, "Y holds NaN"),
        (lambda obs: {"Y": obs.Y.tolist()}, "Y must be a NumPy matrix"),
        (lambda obs: {"A": obs.A[:, :9], "B": obs.B[:9]}, "visible has shape"),
        (lambda obs: {"N0": 0}, "N0 is 0"),
    ],
)
def test_an_observation_that_does_not_fit_together_is_refused(frame, change, message):
    with pytest.raises(InputError, match=message):
        estimate(replace(frame.observation, **change(frame.observation)), "bi-isac")


def test_a_change_that_other_subcarriers_or_the_code_cannot_follow_is_refused():
    obs = next(iter(sweep.frames(subcarriers=2, code="ldpc", **SMALL))).observation
    band = obs.subcarriers
    fewer = replace(obs, Y=band.Y[:, :5], H=band.H[:, :5], A=obs.A[:5], visible=None)
    with pytest.raises(InputError, match="A on its last subcarrier"):
        estimate(fewer, "bi-isac")
    with pytest.raises(InputError, match="code=None"):
        estimate(replace(obs, Y=band.Y[..., :30]), "turbo-ep")


def test_changing_a_result_does_not_change_the_next(frame):
    first = estimate(frame.observation, "blind")
    expected = first.v.copy()
    first.v[:] = -1
    assert np.array_equal(estimate(frame.observation, "blind").v, expected)


@pytest.mark.parametrize(
    ("solver", "arguments", "message"),
    [
        ("bi-isaac", {}, "bi-isac"),
        (print, {}, "name of a built-in solver"),
        ("genie", {}, "needs the truth.*whole frame"),
        ("scma-irs-mpa", {}, "air interface.*whole frame"),
        ("omp", {}, "channels=room"),
        ("bi-isac", {"dampng_v": 0.5}, "damping_v"),
        ("bi-isac", {"snr_db": 5}, "snr_db"),
        ("bi-isac", {"damping_v": 2}, "out of range"),
        ("bi-isac", {"damping_v": [0.5, 0.9]}, "2 values, but iterations=100"),
        ("bi-isac", {"damping_x": [0.5, np.nan], "iterations": 2}, "from 0 to 1"),
        ("bi-isac", {"damping_x": [[0.5], [0.5, 1]], "iterations": 2}, "from 0 to 1"),
        ("bi-isac", {"iterations": [5, 6]}, "one value"),
        ("bi-isac", {"eta_v": 0.5, "damping_v": 0.5}, "twice"),
        ("bi-isac", {"on_iteration": []}, "must be a function"),
    ],
)
def test_bad_arguments_are_refused(frame, solver, arguments, message):
    with pytest.raises(InputError, match=message):
        estimate(frame.observation, solver, **arguments)


def test_an_ignored_setting_is_noted_once(frame, capsys):
    for _ in range(2):
        estimate(frame.observation, "turbo-ep", handover="hard", feedback="none")
    assert capsys.readouterr().err.count("turbo-ep ignores handover, feedback") == 1


def test_the_example_of_the_solvers_page():
    page = (ROOT / "docs/solvers.md").read_text("utf-8")
    (source,) = re.findall(r"```python\n(.*?)```", page, re.S)
    scope = {}
    exec(source, scope)
    assert len(scope["errors"]) == 100 and scope["errors"][-1] < 0.01 * scope["errors"][0]
