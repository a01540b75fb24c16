"""Users' own solvers."""

import sys
from pathlib import Path

import pytest
from helpers import SMALL_ARGUMENTS, finish, results, run_small, toy

import sweep

ECHO = "def f(obs{}):\n    return obs.B[:, 0].real * 0, obs.Y[:2, 5:]\n"


def test_options_are_axes_of_their_own_solver_only(study):
    rows = [row for row in study.summary.to_pylist() if (row["snr_db"], row["antennas"]) == (5, 3)]
    assert [(row["solver"], row["shrink"]) for row in rows] == [
        ("toys.py:direct", 0.5), ("toys.py:direct", 1), ("bi-isac", None), ("turbo-ep", None),
        ("genie", None),
    ]  # fmt: skip
    # Three of 64 voxels are occupied, and each is estimated as `shrink` times that share.
    guess = 0.5 * 3 / 64
    assert rows[0]["mse"] == pytest.approx((3 * (1 - guess) ** 2 + 61 * guess**2) / 64)


def test_a_solver_that_uses_the_global_generator_is_repeatable():
    first, second = (results(run_small(out, solver=toy("noisy"), trials=4)) for out in "ab")
    assert first == second and len({row["voxel_mse"] for row in first}) == 4


def test_an_edit_to_the_file_or_to_its_helper_is_a_changed_solver():
    Path("mine.py").write_text("import helper\n" + ECHO.format(""))
    Path("helper.py").write_text("GAIN = 1\n")
    before = results(run_small("run", solver="mine.py:f,genie", trials=3))
    Path("helper.py").write_text("GAIN = 2\n")
    with pytest.raises(sweep.InputError, match=r"mine\.py:f has changed.*--redo mine\.py:f"):
        run_small("run", solver="mine.py:f,genie", trials=5)
    assert results("run") == before
    assert len(run_small("run", solver="mine.py:f,genie", trials=2, redo="mine.py:f").trials) == 5
    assert list(Path("run/replaced").glob("*.parquet")) and "helper" not in sys.modules


def test_mending_a_solver_that_only_failed_needs_no_flag():
    Path("mine.py").write_text("def f(obs):\n    return 1 / 0\n")
    assert run_small("run", solver="mine.py:f", trials=2).trials["error"][0].as_py() == (
        "ZeroDivisionError: division by zero (mine.py:2)"
    )
    Path("mine.py").write_text(ECHO.format(""))
    assert run_small("run", solver="mine.py:f", trials=2).trials["status"].to_pylist() == ["ok"] * 2


def test_a_solver_can_import_its_helper_late():
    Path("helper.py").write_text(ECHO.format(""))
    Path("mine.py").write_text("def f(obs):\n    import helper\n    return helper.f(obs)\n")
    assert run_small("run", solver="mine.py:f", trials=2).status["failed"] == 0


def test_a_module_of_a_package():
    Path("lab/ideas").mkdir(parents=True)
    Path("lab/ideas/base.py").write_text(ECHO.format(""))
    Path("lab/ideas/new.py").write_text("from .base import f\n")
    run = run_small("run", solver="lab.ideas.new:f", trials=1)
    assert sweep.replay(run, solver="lab.ideas.new:f").matches


def test_an_option_named_as_a_parameter_gets_the_points_value(capsys):
    Path("mine.py").write_text(ECHO.format(", iterations=7").replace("* 0", "* 0 + iterations"))
    run = run_small("run", solver="mine.py:f", trials=1, occupancy=0)
    assert run.trials["voxel_mse"][0].as_py() == run.trials["iterations"][0].as_py() ** 2
    assert "iterations=100, not its own default" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def g(obs): pass", "Unknown function.*Valid choices: g"),
        ("def f(obs", "not valid Python"),
        ("import no_such_thing", r"No module named 'no_such_thing' \(mine.py:1\)"),
        ("def f(obs, gain): pass", "give every other argument a default"),
        ("def f(obs, seed=1): pass", "'seed' is taken"),
        ("def f(obs, ber=1): pass", "'ber' is taken"),
    ],
)
def test_a_bad_solver_file_is_refused(source, message):
    Path("mine.py").write_text(source)
    with pytest.raises(sweep.InputError, match=message):
        run_small("run", solver="mine.py:f")
    assert not Path("run").exists()


def test_a_debugger_stops_inside_the_solver():
    Path("mine.py").write_text("def f(obs):\n    breakpoint()\n    return None\n")
    arguments = ["launch", "solver=mine.py:f", *SMALL_ARGUMENTS, "--serial"]
    ended = finish(*arguments, input="p obs.Y.shape\nq\n")
    assert "(12, 20)" in ended.stdout and ended.returncode == 130
