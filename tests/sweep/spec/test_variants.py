"""Variants: solvers with settings and names of their own."""

from pathlib import Path

import pytest
from helpers import run_small, toy

import sweep
from sweep.spec.checks import frame_jobs
from sweep.spec.jobs import expand
from sweep.spec.loading import load_spec

EARLY = {"early": {"solver": "bi-isac", "pilot_iterations": 20}}
SCORES = ["trial", "bit_errors", "voxel_mse"]


def scores(run, solver, **filters):
    return run.read(solver=solver, columns=SCORES, **filters).to_pylist()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.yaml", "variants:\n  early:\n    solver: Bi-ISAC\n    pilot-iterations: 20"),
        ("a.json", '{"variants": {"early": {"solver": "bi-isac", "pilot_iterations": 20}}}'),
        ("a.toml", '[variants.early]\nsolver = "bi-isac"\npilot_iterations = 20'),
        ("variants={early: {solver: bi-isac, pilot_iterations: 20}}", None),
    ],
)
def test_every_source_gives_the_same_variant(name, text):
    if text:
        Path(name).write_text(text)
    spec = load_spec([name])
    assert spec.variants == load_spec([{"variants": EARLY}]).variants
    assert spec.axes["solver"] == ["early"]


def test_its_settings_are_no_axes_for_it():
    spec = load_spec([{"variants": EARLY, "solver": "early,bi-isac", "pilot_iterations": [0, 5]}])
    jobs = expand(spec)
    found = [(job.solver, job.algorithm, job.parts()[1].pilot_iterations) for job in jobs]
    assert found == [("early", "bi-isac", 20), ("bi-isac", "bi-isac", 0), ("bi-isac", "bi-isac", 5)]
    assert jobs[0].point == jobs[1].point


def test_it_gives_the_rows_of_its_solver_with_those_settings():
    variants = {
        "light": {"solver": "bi-isac", "damping_v": 0.3},
        "half": {"solver": toy("direct"), "shrink": 0.5},
    }
    common = {"iterations": 4, "trials": 3}
    named = run_small("named", variants=variants, solver="light,half,bi-isac", **common)
    plain = run_small(
        "plain", solver=["bi-isac", toy("direct")], damping_v=0.3, shrink=0.5, **common
    )
    assert scores(named, "light") == scores(plain, "bi-isac") != scores(named, "bi-isac")
    assert scores(named, "half") == scores(plain, "direct")
    assert (
        sweep.replay(named, solver="light").matches and sweep.replay(named, solver="half").matches
    )


def test_its_settings_may_differ_between_points_but_not_at_one():
    def launch(snr_db, shrink, **more):
        variants = {"own": {"solver": toy("direct"), "shrink": shrink}}
        return run_small("run", variants=variants, snr_db=snr_db, trials=2, **more)

    launch(snr_db=0, shrink=0.5)
    assert launch(snr_db=5, shrink=2).summary["shrink"].to_pylist() == [0.5, 2]
    with pytest.raises(sweep.InputError, match="--redo own"):
        launch(snr_db=0, shrink=2)
    assert launch(snr_db=0, shrink=2, redo="own").summary["shrink"].to_pylist() == [2]


def test_a_variant_may_switch_on_what_other_parameters_need():
    coded = {"coded": {"solver": "turbo-ep", "code": "ldpc"}}
    spec = load_spec([{"variants": coded, "solver": "coded,turbo-ep", "code_rate": [0.5, 0.75]}])
    rates = [(job.solver, job.values.get("code_rate")) for job in expand(spec)]
    assert rates == [("coded", 0.5), ("coded", 0.75), ("turbo-ep", None)]


def test_one_that_is_not_run_gets_a_note(capsys):
    load_spec(["paper-snr", {"variants": EARLY}])
    assert "are not run: early" in capsys.readouterr().err


def test_frames_that_a_variant_changes_are_a_point_of_their_own():
    variants = {"long": {"solver": "bi-isac", "pilot_ratio": 0.5}} | EARLY
    jobs = frame_jobs(load_spec([{"variants": variants, "solver": "bi-isac,long,early"}]))
    assert len(jobs) == len({job.point for job in jobs}) == 2


def test_an_older_solver_keeps_its_option_of_that_name():
    Path("old.py").write_text("def solve(obs, variants: int = 1): pass")
    assert load_spec(["solver=old.py:solve", "variants=2,3"]).axes["variants"] == [2, 3]


@pytest.mark.parametrize(
    ("variants", "message"),
    [
        ("early", "maps names to solvers"),
        ({"solver": "bi-isac"}, "maps names to solvers"),
        ({"a": {"damping_v": 0.5}}, "needs one solver"),
        ({"a": {"solver": "al-isac,bi-isac"}}, "several solvers"),
        ({"a": {"solver": "by-isac"}}, "Did you mean 'bi-isac'"),
        ({"Bi_ISAC": {"solver": "bi-isac"}}, "already"),
        ({"a,b": {"solver": "bi-isac"}}, "cannot name a variant"),
        ({"a": {"solver": "bi-isac", "damping_v": [0.1, 0.2]}}, "one value of damping_v"),
        ({"a": {"solver": "bi-isac", "damping_v": 2}}, "out of range"),
        ({"a": {"solver": "bi-isac", "damping_v": 0.1, "eta_v": 0.2}}, "twice"),
        ({"a": {"solver": "scma-irs-mpa", "damping_v": 0.5}}, "no effect on scma-irs-mpa"),
        ({"a": {"solver": "bi-isac", "trials": 5}}, "same for all solvers"),
        ({"a": {"solver": "bi-isac", "pilot_ratio": 1}}, "leaves no data slots"),
        ({"a": {"solver": "omp"}}, "a does not support"),
    ],
)
def test_a_bad_variant_is_refused(variants, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.plan(variants=variants, measure=False)
