"""`compare` along any axis, and files by name."""

import csv
import io
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from helpers import run_small, toy
from scipy.stats import binomtest, ttest_rel

import sweep
from sweep.analysis.comparison.findings import headline
from sweep.analysis.filenames import named
from sweep.analysis.tables.notebook import table_html
from sweep.stats.signs import sign_p

ROOM = {"channels": "room", "solver": toy("direct"), "trials": 3}
TWO = {"aps": [[0, 2, 2.5], [4, 2, 2.5]]}
THREE = {"aps": [*TWO["aps"], [2, 0, 2.5]]}


def column(table, name):
    return table[name].to_pylist()


def test_the_sign_test_is_the_exact_binomial_one():
    wins, losses = np.indices((14, 14)).reshape(2, -1)[:, 1:]
    exact = [binomtest(w, w + n).pvalue for w, n in zip(wins, losses, strict=True)]
    assert sign_p(wins, losses) == pytest.approx(exact)
    assert sign_p(np.array([0, 600]), np.array([0, 0])) == pytest.approx([1, 2.0**-599], abs=0)


def test_two_values_of_an_axis_are_paired_trial_by_trial(cli, study):
    table = sweep.compare(study, "snr_db=5", {"snr_db": -5}, metrics="ber,iou")
    assert len(table) == 2 * 2 * 5  # metrics, antennas, and solvers with their options
    for row in table.to_pylist():
        point = {n: row[n] for n in ("solver", "antennas", "shrink") if row[n] is not None}
        name, scale, way = ("bit_errors", 60, -1) if row["metric"] == "ber" else ("iou", 1, 1)
        a, b = (np.array(study.read(snr_db=snr, **point)[name]) / scale for snr in (5, -5))
        assert row["difference"] == pytest.approx((a - b).mean())
        assert (row["wins"], row["losses"]) == (sum(way * (a - b) > 0), sum(way * (a - b) < 0))
        ends = ttest_rel(a, b).confidence_interval() if np.ptp(a - b) else (None, None)
        assert (row["t_low"], row["t_high"]) == pytest.approx(tuple(ends), abs=1e-7)
        assert (row["compared"], row["first_value"], row["second_value"]) == ("snr_db", "5", "-5")
    lines = cli("compare", study.path, "snr_db=5", "snr_db=-5", "solver=genie", "antennas=3").out
    assert lines.partition("\n\n")[2].splitlines()[1].split()[-4:] == [
        "better",
        "12",
        "0",
        "0.00049",
    ]


def test_the_headline_says_what_the_means_and_the_signs_show():
    def said(*rows, cautious=False):
        return headline(pa.Table.from_pylist(list(rows)), cautious)

    iou = {"compared": "solver", "first_value": "a", "second_value": "b", "verdict": "undecided"}
    iou |= {"metric": "iou", "trials": 6, "first": 0.71, "second": 0.38, "low": -0.2, "high": 0.6}
    iou |= {"t_low": 0.2, "t_high": 0.46, "wins": 6, "losses": 0, "sign_p": 2**-5}
    assert said(iou) == (
        "IoU: a is better than b, with a mean of 0.710 against 0.380. "
        "In 6 trials, a won 6 and lost 0 (sign test, p = 0.031)."
    )
    assert "a wins more often than b" in said(iou, cautious=True)
    lost = iou | {"wins": 0, "losses": 6}
    assert "a is worse than b" in said(lost | {"metric": "chamfer_m"})
    ber = lost | {"metric": "ber"}  # errors come in bursts, so Student's interval decides nothing
    assert "a loses more often than b" in said(ber)
    unclear = ber | {"losses": 5, "sign_p": 2**-4}
    assert "not yet clear" in said(unclear) and "none of the 2 points" in said(unclear, unclear)
    assert said(*[ber | {"verdict": "better"}] * 2, ber, unclear) == (
        "BER: against b, a is better on average at 2 of 4 points and loses more often "
        "(sign test) at 1; 1 is undecided."
    )


def test_an_option_is_compared_for_the_solvers_that_have_it(study):
    table = sweep.compare(study, "shrink=0.5", "shrink=1", metrics="ber")
    assert column(table, "solver") == ["toys.py:direct"] * 6
    assert set(column(table, "wins") + column(table, "losses")) == {0}


def test_what_a_layout_decides_does_not_prevent_pairing(cli):
    run = run_small("run", layout={"two": TWO, "three": THREE}, users=[1, 2], **ROOM)
    table = sweep.compare(run, "layout=two", "layout=three", metrics="ber")
    assert column(table, "users") == [1, 2]
    assert column(table, "also_differs") == ["aps: 2 vs 3"] * 2
    assert table.column_names[table.column_names.index("t_high") + 1] == "layout_name"
    assert column(table, "layout_name") == ["two"] * 2
    assert "own noise level" in cli("compare", "run", "layout=two", "layout=three").err
    assert "own noise level" not in cli("compare", "run", "users=1", "users=2").err


def test_zipped_axes_and_scene_files_pair():
    run = run_small("zip", solver="genie", snr_db=[0, 5], aps=[2, 3], zip="snr_db,aps", trials=2)
    assert set(column(sweep.compare(run, "aps=2", "aps=3"), "also_differs")) == {"snr_db: 0 vs 5"}
    np.save("wall.npy", np.indices((4, 4, 4))[0] == 0)
    run = run_small("run", solver="genie", scene="random,wall.npy", occupancy=[0.05, 0.1], trials=2)
    table = sweep.compare(run, "scene=random", "scene=wall.npy", metrics="ber")
    assert column(table, "occupancy") == [0.05, 0.1] and column(table, "trials") == [2, 2]


def test_a_parameter_of_one_world_meets_the_other_world_at_each_value(cli):
    run = run_small("run", **ROOM | {"channels": "gaussian,room", "room_m": [3, 4]})
    for sides in (("channels=gaussian", "channels=room"), ("channels=room", "channels=gaussian")):
        assert len(set(column(sweep.compare(run, *sides, metrics="ber"), "room_m"))) == 2
        assert "\n\nroom_m" in cli("compare", "run", *sides).out


def test_points_that_differ_in_something_else_are_never_paired():
    run_small("run", solver="genie", snr_db=0, users=1, trials=2)
    run = run_small("run", solver="genie", snr_db=5, users=2, trials=2)
    with pytest.raises(sweep.InputError, match="also differ in users"):
        sweep.compare(run, "snr_db=0", "snr_db=5")
    run = run_small("run", solver="genie", snr_db=0, users=2, trials=2)
    assert column(sweep.compare(run, "snr_db=0", "snr_db=5", metrics="ber"), "users") == [2]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("snr_db=5", "genie", "one axis"),
        ("snr_db=5", "antennas=3", "one axis"),
        ("snr_db=5", "snr_db=5dB", "two different values"),
        ("snr_db=5", "snr_db=6", "Valid choices: -5, 5, 40"),
        ("snr_db=5,40", "snr_db=-5", "one value"),
        ("snr_bd=5", "snr_db=-5", "Did you mean 'snr_db'"),
    ],
)
def test_sides_that_make_no_pair_are_refused(cli, study, first, second, message):
    status, _, err = cli("compare", study.path, first, second)
    assert status == 2 and message in " ".join(err.split())


def test_files_are_shown_by_name_and_each_version_can_be_typed(cli):
    for layout in (TWO, THREE):
        Path("lab.yaml").write_text(str(layout))
        run = run_small("run", layout="lab.yaml", **ROOM)
    rows = list(csv.DictReader(io.StringIO(cli("summary", "run", "--format", "csv").out)))
    assert [row["layout_name"] for row in rows] == [f"lab.yaml@{r['layout'][-6:]}" for r in rows]
    sides = [f"layout={row['layout_name']}" for row in rows]
    assert [column(sweep.summary(run, side), "aps") for side in sides] == [[2], [3]]
    assert len(sweep.summary(run, layout="lab.yaml")) == 2
    texts = [
        cli("compare", "run", *sides).out, cli("summary", "run").out, run._repr_html_(),
        cli("plan", "channels=room", "layout=lab.yaml", "solver=genie", "--no-measure").out,
        table_html(run.trials, {row["layout"]: "lab.yaml" for row in rows}),
    ]  # fmt: skip
    assert all("lab.yaml" in text and "sha256" not in text for text in texts)


def test_a_world_is_named_by_its_file_or_its_function():
    def drift(room, rng):
        return room.G

    held = ["room", "worlds.py:drift", "worlds.py:other"]
    for given in ("worlds.py:drift", "lab/worlds.py:drift", "drift", drift):
        assert named({}, given, held) == ["worlds.py:drift"]
