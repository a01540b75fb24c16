"""`summary`, `compare` and `replay`."""

import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import results, run_small, toy

import sweep
from sweep.analysis.tables.text import csv_text
from sweep.stats.intervals import Moments, rate_interval
from sweep.storage import rows


def values(run, solver, column, **point):
    rows = (r for r in results(run) if r["solver"] == solver and point.items() <= r.items())
    return np.array([row[column] for row in rows])


def test_the_summary_follows_from_the_trials(study):
    for row in study.summary.to_pylist()[::5]:
        ours = {"solver": row["solver"], "point": row["point"]}
        ber = values(study, column="bit_errors", **ours) / 60
        wrong = sum(values(study, column=f"false_{k}", **ours) for k in ("positives", "negatives"))
        expected = rate_interval(Moments.of(ber), np.array(0.5))
        assert (row["ber"], row["ber_low"], row["ber_high"]) == pytest.approx(expected)
        assert (row["ber"], row["voer"], row["trials"]) == pytest.approx(
            (ber.mean(), wrong.mean() / 64, 12)
        )


def test_summary_formats_and_filters(cli, study):
    filters = ["SNR=40", "dB", "solver=Genie", "antennas=6"]
    table, as_csv, as_json = (
        cli("summary", study.path, *filters, "--format", f).out for f in ("table", "csv", "json")
    )
    (row,), (record,) = csv.DictReader(io.StringIO(as_csv)), json.loads(as_json)
    assert record["ber"] == 0 and float(row["ber_high"]) == record["ber_high"] > 0
    assert f"0 [0, {record['ber_seen_high']:.1e}]*" in table and "0.00e+00" not in table
    cautious = cli("summary", study.path, *filters, "--cautious").out
    assert f"0 [0, {record['ber_high']:.1e}] " in cautious and "*" not in cautious


def test_summary_and_status_are_functions_too(cli, study):
    for name, arguments in (("summary", ["snr_db=5"]), ("status", [])):
        printed = json.loads(cli(name, study.path, *arguments, "--format", "json").out)
        result = getattr(sweep, name)(study, *arguments)
        assert printed == ([result] if name == "status" else result.to_pylist())
    assert sweep.status(study)["stored"] == len(study.trials)


def test_a_latex_table_has_the_numbers_and_no_command_of_a_user(cli):
    np.save(scene := "[a]_50%&b.npy", np.eye(4)[None])
    title = r"\input{x} $5 #1 ~^"
    run = run_small(
        "run", solver="genie", scene=["random", scene], snr_db=-5, trials=4, title=title
    )
    text = cli("summary", "run", "--format", "latex", "--metrics", "ber,iou").out
    assert r"\textbackslash{}input\{x\} \$5 \#1 \textasciitilde{}\textasciicircum{}" in text
    lines = [line.split(" & ") for line in text.splitlines() if line.endswith(r"\\")]
    assert len(lines) == 3 and {len(row) for row in lines} == {6}
    assert r"{[}a{]}\_50\%\&b.npy" in (row[1] for row in lines)
    digits, power = f"{run.summary['ber'][0].as_py():.2e}".split("e")
    assert lines[1][4].startswith(rf"${digits}{{\times}}10^{{{int(power)}}}\ [")


def test_voer_is_explained_for_voxels_with_levels(cli, study):
    run_small("run", solver="genie", voxel_prior="levels", trials=2)
    assert "wrong value" in cli("summary", "run").err
    assert "wrong value" not in cli("summary", study.path).err


def test_chosen_columns_and_points_are_those_of_the_whole(study):
    names = ["trial", "antennas", "bit_errors", "users"]
    wanted = (r for r in study.trials.to_pylist() if r["snr_db"] == 5 and r["shrink"] in (None, 1))
    part = study.read("snr_db=5", shrink=1, columns=names)
    assert part.to_pylist() == [{name: row[name] for name in names} for row in wanted] != []
    with pytest.raises(sweep.InputError, match="Did you mean 'bit_errors'"):
        study.read(columns="bit_error")


def test_rows_are_in_order_and_count_once_however_the_files_hold_them(study, monkeypatch):
    monkeypatch.setattr(rows, "BLOCK", 7)
    monkeypatch.setattr(rows, "MOST_LEVELS", 50)
    shutil.copytree(study.path, "run", ignore=shutil.ignore_patterns("part-*", "summary*"))
    shuffled = study.trials.take(np.random.default_rng(0).permutation(len(study.trials)))
    for start in range(0, len(shuffled), 40):
        pq.write_table(shuffled.slice(start, 60), f"run/trials/part-{start}.parquet")
    run = sweep.open_run("run")
    monkeypatch.chdir(study.path)
    assert run.trials.equals(study.trials)
    assert run.summary.drop_columns("stop_reason").equals(study.summary.drop_columns("stop_reason"))
    jobs = [(r["point"], r["solver"]) for r in run.summary.to_pylist()]
    keys = [(r["point"], r["solver"], r["trial"]) for r in run.trials.to_pylist()]
    assert keys == [(*job, trial) for job in jobs for trial in range(12)]


def test_text_stays_text_in_a_spreadsheet():
    text = csv_text(pa.table({"name": ["=1+1", " @x", "-2", "plain"], "snr_db": [-5.0] * 4}))
    rows = list(csv.reader(io.StringIO(text)))[1:]
    assert rows == [[name, "-5"] for name in ("'=1+1", "' @x", "'-2", "plain")]


def test_compare_is_paired_and_antisymmetric(study):
    point = {"snr_db": 5, "antennas": 3}
    ahead, behind = (
        sweep.compare(study, *pair, metrics="ber", shrink=1, **point).to_pylist()[0]
        for pair in (("genie", "toys.py:direct"), ("toys.py:direct", "genie"))
    )
    gap = values(study, "genie", "bit_errors", **point) - values(
        study, "toys.py:direct", "bit_errors", shrink=1, **point
    )
    assert ahead["difference"] == pytest.approx(gap.mean() / 60) == -behind["difference"]
    assert (ahead["verdict"], behind["verdict"]) == ("better", "worse")
    assert ahead["high"] == pytest.approx(-behind["low"])
    clean = sweep.compare(study, "genie", "turbo-ep", snr_db=40, antennas=6).to_pylist()
    assert all(r["verdict"] == "undecided" and r["low"] < 0 < r["high"] for r in clean)


def test_compare_uses_only_shared_trials(cli):
    run_small("run", solver="genie", trials=15)
    run = run_small("run", solver=toy("faulty"), trials=10)
    scored = 10 - sum(run.summary["failed"].to_pylist())
    assert set(sweep.compare(run, "genie", toy("faulty"))["trials"].to_pylist()) == {scored}
    assert "genie is" in cli("compare", "run", "genie", "toys.py:faulty").out


@pytest.mark.parametrize("solver", ["bi-isac", "turbo-ep", "genie", "toys.py:direct"])
def test_replay_confirms_counts_and_exports_the_frame(study, solver):
    point = {"snr_db": -5, "antennas": 3, "shrink": 1, "solver": solver}
    replayed = sweep.replay(study, trial=7, export="frame.mat", **point)
    assert replayed.matches and replayed.counts["bit_errors"] > 0
    name = toy("direct") if "toys" in solver else solver
    solved = sweep.solve("frame.mat", solver=name, iterations=20).to_pylist()[0]
    assert solved["ber"] == replayed.stored["bit_errors"] / 60


def test_replay_notices_a_wrong_row(cli):
    run_small("run", solver="genie", trials=2)
    assert cli("replay", "run", "--trial", "1").status == 0 and list(Path("run/plots").iterdir())
    for part in Path("run/trials").iterdir():
        table = pq.read_table(part)
        place = table.column_names.index("bit_errors")
        pq.write_table(table.set_column(place, "bit_errors", [[9] * len(table)]), part)
    status, _, err = cli("replay", "run", "--trial", "1")
    assert status == 1 and "counts differ" in err


def test_options_keep_names_that_columns_would_have():
    Path("mine.py").write_text(
        "import numpy as np\n"
        "def f(obs, Layout='x', iou=7, subcarriers=3):\n"
        "    return np.zeros(64), np.ones((2, 15))\n"
    )
    run = run_small("run", solver="genie,mine.py:f", iou=[7, 8], trials=2)
    assert set(run.trials["iou"].to_pylist()) == {7, 8, None} == set(run.summary["iou"].to_pylist())
    assert sweep.compare(run, "genie", "mine.py:f", metrics="f_score")["iou"].to_pylist() == [7, 8]
    assert all(sweep.replay(run, solver=s, iou=8).matches for s in ("genie", "mine.py:f"))
    with pytest.raises(sweep.InputError, match="Unknown metric"):
        sweep.plot(run, y="iou")


def test_stored_code_runs_only_when_it_is_named():
    run = run_small("run", solver=toy("direct"), trials=1)
    with pytest.raises(sweep.InputError, match=r"add solver=toys\.py:direct"):
        sweep.replay(run)


@pytest.mark.parametrize(
    ("arguments", "listed"),
    [
        (["plot", "--x", "snr_bd"], "Did you mean 'snr_db'"),
        (["plot", "--y", "evm"], "ber, ser, voer, mse"),
        (["plot", "--out", "a.gif"], ".png, .svg, .pdf"),
        (["plot", "snr_db=7"], "Valid choices: -5, 5, 40"),
        (["summary", "antenna=3"], "Did you mean 'antennas'"),
        (["summary", "shrink=3"], "Valid choices: 0.5, 1"),
        (["compare", "genie", "al-isac"], "bi-isac, turbo-ep, genie"),
        (["replay", "solver=genie"], "snr_db=-5,5,40 antennas=3,6"),
        (["replay", "solver=genie", "snr_db=5", "antennas=3", "--trial", "12"], "0 to 11"),
    ],
)
def test_errors_list_the_valid_choices(cli, study, arguments, listed):
    status, out, err = cli(arguments[0], study.path, *arguments[1:])
    assert (status, out) == (2, "") and listed in err


@pytest.mark.parametrize("name", ["summary", "plot", "report", "replay"])
def test_an_empty_run_and_a_folder_of_runs(cli, name):
    run_small("runs/a", solver="genie", trials=1)
    next(Path("runs/a/trials").iterdir()).unlink()
    assert "has no trials yet" in cli(name, "runs/a").err
    assert "Valid choices: runs/a" in cli(name, "runs").err
