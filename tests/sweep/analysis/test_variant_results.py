"""A variant is one curve, one side and one row, even if its settings differ by point."""

import json
from pathlib import Path

import pyarrow as pa
import pytest
from helpers import run_small, toy

import sweep
from sweep.analysis.figures.candidates import draw_candidates
from sweep.analysis.figures.plot import draw
from sweep.analysis.run import stored

DAMPINGS = {-5: 0.6, 0: 0.7}  # by SNR


def launch(folder, dampings, seed=0):
    for snr, damping in dampings.items():
        variants = {"calm": {"solver": "bi-isac", "damping_v": damping}}
        options = {"iterations": 10, "trials": 3, "seed": seed}
        run = run_small(folder, solver="calm,bi-isac", variants=variants, snr_db=snr, **options)
    return run


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return launch(tmp_path_factory.mktemp("variant") / "run", DAMPINGS)


def test_it_is_one_curve(run):
    (panel,) = draw(stored(run), y="mse").drawing.panels
    assert panel.x.label == "SNR (dB)"
    drawn = {curve.name: [point.place for point in curve.points] for curve in panel.curves}
    for solver in ("calm", "bi-isac"):
        rows = sweep.summary(run, solver=solver).to_pylist()
        assert drawn[solver] == [(row["snr_db"], row["mse"]) for row in rows]
    assert drawn["calm"] != drawn["bi-isac"]


def test_it_is_one_side_and_one_row(cli, run):
    table = sweep.compare(run, "calm", "bi-isac", metrics="mse")
    assert table["damping_v"].to_pylist() == list(DAMPINGS.values())
    assert table["also_differs"].to_pylist() == [f"damping_v: {d} vs 0.9" for d in (0.6, 0.7)]
    heading, *lines = cli("summary", run.path).out.splitlines()
    assert heading.split()[:2] == ["snr_db", "solver"] and len(lines) == 4
    assert [line.split()[-1] for line in lines if "calm" in line] == [
        "damping_v=0.6",
        "damping_v=0.7",
    ]
    assert sweep.replay(run, solver="calm", snr_db=0).matches


def test_a_setting_that_the_other_side_ignores_is_no_difference():
    variants = {"calm": {"solver": "bi-isac", "damping_v": 0.6}}
    others = ["genie", toy("direct")]
    run = run_small("run", solver=["calm", *others], variants=variants, iterations=2, trials=1)
    for other in others:
        table = sweep.compare(run, "calm", other, metrics="ber")
        assert table["also_differs"].to_pylist() == [None]


def test_seeds_whose_variants_differ_are_not_pooled(run):
    assert len(sweep.summary([run, launch("same", DAMPINGS, seed=1)])) == 4
    with pytest.raises(sweep.InputError, match="the settings of calm"):
        sweep.summary([run, launch("other", {-5: 0.6, 0: 0.8}, seed=2)])


def test_one_that_sets_an_axis_is_repeated_along_it_and_says_so(cli):
    variants = {"half": {"solver": toy("direct"), "shrink": 0.5}}
    run = run_small(
        "run", solver=["half", toy("direct")], variants=variants, shrink=[1, 2], trials=2
    )
    assert "half has its own shrink" in sweep.plot(run).get_label()
    table = sweep.compare(run, "half", toy("direct"), metrics="ber")
    assert table["shrink"].to_pylist() == [1, 2]
    assert "\n\nshrink" in cli("compare", "run", "half", toy("direct")).out
    assert "half" in Path(sweep.report(run)).read_text()


def test_one_of_a_users_solver_replays_only_if_it_is_named():
    variants = {"half": {"solver": toy("direct"), "shrink": 0.5}}
    run = run_small("run", solver="half", variants=variants, trials=1)
    with pytest.raises(sweep.InputError, match="add solver=half"):
        sweep.replay(run)
    assert sweep.replay(run, solver="half").matches


def test_candidates_stand_at_their_settings_with_the_winner_and_the_untuned_marked():
    columns = {
        "solver": ["bi-isac"] * 4,
        "at": [""] * 4,
        "damping_v": [0.9, 0.6, 0.7, 0.8],
        "handover": ["soft", "hard", "soft", "hard"],
        "trials": [40, 5, 40, 0],
        "mean": [0.03, 0.001, 0.01, None],
        "difference": [0.02, 0.1, 0.0, None],
        "untuned": [True, False, False, False],
        "winner": [False, False, True, False],
    }
    over = json.dumps({"damping_v": "linear", "handover": "list"})
    table = pa.table(columns).replace_schema_metadata({"metric": "voer", "over": over})
    damping, handover = draw_candidates(table).axes
    assert damping.collections[0].get_offsets().tolist() == [[0.9, 0.02], [0.6, 0.1], [0.7, 0]]
    assert [line.get_xydata().tolist() for line in damping.lines] == [[[0.9, 0.02]], [[0.7, 0]]]
    assert damping.get_ylim()[0] < 0
    assert [text.get_text() for text in handover.get_xticklabels()] == ["hard", "soft"]
