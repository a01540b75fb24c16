"""A setting that a solver does not read labels none of its rows, and the user is told."""

import pytest
from helpers import SMALL_ARGUMENTS, toy

import sweep
from sweep.spec.checks import check
from sweep.spec.jobs import expand
from sweep.spec.loading import load_spec


def values_by_solver(spec, name):
    found = {}
    for job in expand(spec):
        found.setdefault(job.solver, []).append(job.values.get(name))
    return found


def test_the_solver_runs_once_and_its_row_has_a_dash(cli):
    sweep_of = ["solver=bi-isac,scma-irs-mpa", "damping_v=0.5,0.7", *SMALL_ARGUMENTS, "users=4"]
    sweep_of.remove("users=2")
    status, out, err = cli("launch", *sweep_of, "--trials=1", "--serial", "--no-plots", "--out=a")
    assert status == 0 and "damping_v: no effect on scma-irs-mpa." in err
    rows = sweep.open_run("a").summary.to_pylist()
    assert {(row["solver"], row["damping_v"]) for row in rows} == {
        ("bi-isac", 0.5),
        ("bi-isac", 0.7),
        ("scma-irs-mpa", None),
    }
    (line,) = [line for line in out.splitlines() if "scma-irs-mpa" in line]
    assert line.split()[0] == "-"


def test_the_plan_counts_it_once():
    plan = sweep.plan(solver="bi-isac,scma-irs-mpa", damping_v="0.1:0.1:0.5", measure=False)
    assert plan.trials == (600, 600)


def test_a_users_solver_reads_the_settings_that_it_names(tmp_path):
    (tmp_path / "mine.py").write_text("def damped(obs, damping_v=0.9): pass\n")
    spec = load_spec([{"solver": ["mine.py:damped", toy("direct")], "damping_v": [0.1, 0.2]}])
    assert values_by_solver(spec, "damping_v") == {
        "mine.py:damped": [0.1, 0.2],
        "toys.py:direct": [None],
    }


def test_one_value_keeps_its_point_and_gets_a_note(capsys):
    spec = load_spec(["solver=bi-isac,scma-irs-mpa", "damping_v=0.5"])
    assert len({job.point for job in expand(spec)}) == 1
    check(spec)
    assert "no effect on scma-irs-mpa" in capsys.readouterr().err


@pytest.mark.parametrize("sources", [["office"], ["solver=al-isac,bi-isac", "damping_v=0.1,0.2"]])
def test_no_note_where_nothing_was_given_in_vain(sources, capsys):
    check(load_spec(sources))
    assert "no effect" not in capsys.readouterr().err


def test_an_older_folder_keeps_its_repeated_jobs():
    spec = load_spec(["solver=scma-irs-mpa", "damping_v=0.5,0.7"])
    spec.repeats_ignored = True
    assert values_by_solver(spec, "damping_v") == {"scma-irs-mpa": [0.5, 0.7]}
