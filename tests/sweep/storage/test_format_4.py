"""What run format 4 brought: the model's revision, files' names, variants and optional metrics."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from helpers import ROOT, results, run_small, toy
from scipy.stats import mannwhitneyu

import sweep
from scenarios.revisions import MODEL_REVISION
from sweep.storage.stored import Stored

FORMAT_3 = ROOT / "tests/fixtures/format-3"
LAB = """
import numpy as np
def matched(obs, power: float = 1.0):
    residual = np.linalg.lstsq(obs.Xp.T, obs.Y[:, : obs.Xp.shape[1]].T)[0].T - obs.H
    return np.abs(np.einsum("muv,mu->v", obs.paths.conj(), residual)) ** power / 1000
def total(truth, estimate):
    return estimate.v.sum()
def nothing(truth, estimate):
    return None
def nmse(truth, estimate):
    return 7
def nmse_as_option(obs, nmse: int = 3, code: float = 0.5):
    return matched(obs)
def ring(room_m):
    return {"aps": [[0, 1, 1], [4, 1, 1]]}
"""
OWN = {"solver": "lab.py:matched", "trials": 2}


@pytest.fixture(autouse=True)
def _lab():
    Path("lab.py").write_text(LAB)


def manifest(folder):
    return json.loads(Path(folder, "run.json").read_text())


def one_line(capsys):
    return " ".join(capsys.readouterr().err.split())


def test_an_old_folder_keeps_its_model_and_says_where_that_was_wrong(capsys):
    shutil.copytree(FORMAT_3 / "given", "given")
    shutil.copytree(FORMAT_3 / "stored", "old")
    options = {"solver": "blind", "channels": "given/set", "slots": 30, "trials": 1, "seed": 12}
    options |= {"serial": True, "progress": False, "plots": False}
    for _ in range(2):  # also once it has been converted
        sweep.launch(out="old", **options)
        said = one_line(capsys)
        assert "noise level" in said and "a new --out" in said
    sweep.launch(out="new", **options)
    assert "keeps its model" not in one_line(capsys)
    old, new = manifest("old"), manifest("new")
    assert (old["format_version"], old["first_format"], old["model_revision"]) == (4, 3, 1)
    assert (new["first_format"], new["model_revision"]) == (4, MODEL_REVISION)
    assert set(pq.read_table("old/trials")["channels_name"].to_pylist()) == {"set"}


def test_an_old_folder_of_a_right_model_gets_no_warning_and_keeps_its_jobs(capsys):
    shutil.copytree(FORMAT_3 / "paper", "old")
    options = {"solver": "blind", "damping_v": [0.5, 0.6], "trials": 1, "seed": 12}
    dampings = run_small("old", **options).summary["damping_v"].to_pylist()
    assert {0.5, 0.6} <= set(dampings) and "keeps its model" not in one_line(capsys)
    assert run_small("new", **options).summary["damping_v"].to_pylist() == [None]


def test_both_tables_name_the_files():
    def names(table):
        return {(row["layout"], row["layout_name"]) for row in table.to_pylist()}

    Path("wide.yaml").write_text("aps: [[0, 2, 2], [4, 2, 2]]")
    run_small("run", channels="room", **OWN)
    assert "layout_name" not in pq.read_table("run/trials").column_names
    run_small("run", channels="room", layout="wide.yaml", **OWN)
    (first,) = manifest("run")["files"]
    for table in ("run/trials", "run/summary.parquet"):
        assert names(pq.read_table(table)) == {(None, None), (first, "wide.yaml")}

    # Grouping by name must not merge two versions of a file.
    Path("wide.yaml").write_text("aps: [[0, 3, 2], [4, 2, 2]]")
    run = run_small("run", channels="room", layout="wide.yaml", **OWN)
    expected = {(file, f"wide.yaml@{file[-6:]}") for file in manifest("run")["files"]}
    for table in (pq.read_table("run/trials"), run.trials, run.summary):
        assert names(table) == {(None, None), *expected}


def test_a_default_file_of_an_option_is_named_too():
    Path("weights.txt").write_text("1")
    Path("net.py").write_text(
        "from pathlib import Path\n"
        "def f(obs, weights: Path = Path('weights.txt')):\n    return obs.B[:, 0] * 0\n"
    )
    run = run_small("run", solver="net.py:f", trials=1)
    assert run.trials["weights_name"].to_pylist() == ["weights.txt"]


@pytest.mark.parametrize(("score", "name"), [("lab.py:total", "total"), ("auc", "auc")])
def test_a_metric_that_comes_too_late_says_how_to_get_it(score, name, capsys):
    run_small("run", **OWN)
    for trials in (2, 3):
        run = run_small("run", score=score, **OWN | {"trials": trials})
        said = one_line(capsys)
        assert f"without the metric {name}" in said and "--redo lab.py:matched" in said
        assert run.summary[name].to_pylist() == [None]
    run = run_small("run", score=score, redo="lab.py:matched", **OWN)
    assert run.summary[name].null_count == 0 and "without the metric" not in one_line(capsys)


def test_a_metric_that_measures_nothing_is_not_taken_for_a_late_one(capsys):
    run_small("run", **OWN)
    run_small("run", score="lab.py:nothing", redo="lab.py:matched", **OWN)
    run_small("run", score="lab.py:nothing", **OWN)
    assert "without the metric" not in one_line(capsys)


def test_users_functions_keep_the_names_that_this_format_has_taken():
    run = run_small("metric", score="lab.py:nmse", **OWN)
    assert run.summary["nmse"].to_pylist() == [7] and run.trials["nmse"].to_pylist() == [7, 7]
    assert "nmse_seen_low" not in run.summary.column_names
    run = run_small("option", solver="lab.py:nmse_as_option", code=0.25, trials=1)
    for table in (run.trials, run.summary):
        assert table.select(["nmse", "code"]).to_pylist() == [{"nmse": 3, "code": 0.25}]


def test_a_module_on_sys_path_is_watched():
    Path("lib").mkdir()
    Path("lib/far_helper.py").write_text("K = 1\n")
    Path("indirect.py").write_text(
        f"import sys\nsys.path.insert(0, {str(Path('lib').absolute())!r})\nimport far_helper\n"
        "def k(truth, estimate):\n    return far_helper.K\n"
    )
    run_small("run", score="indirect.py:k", **OWN)
    Path("lib/far_helper.py").write_text("K = 100\n")
    with pytest.raises(sweep.InputError, match=r"sys\.path.*--redo indirect\.py:k"):
        run_small("run", score="indirect.py:k", **OWN | {"trials": 3})
    run = run_small("run", score="indirect.py:k", redo="indirect.py:k", **OWN)
    assert run.summary["k"].to_pylist() == [100]


def test_redoing_a_layout_function_keeps_the_rows_that_have_none():
    before = results(run_small("run", channels="room", **OWN))
    run_small("run", channels="room", layout="lab.py:ring", **OWN)
    run = run_small("run", channels="room", layout="lab.py:ring", redo="lab.py:ring", **OWN)
    assert [row for row in results(run) if row["layout"] is None] == before
    assert len(run.trials) == 4 and len(pq.read_table("run/replaced")) == 2


def variant(solver="lab.py:matched", **settings):
    return {"variants": {"a-variant": {"solver": solver, **settings}}, "trials": 2}


def test_a_variant_follows_its_solver_at_each_point():
    solvers = f"{toy('direct')},blind,a-variant,lab.py:matched"
    run = run_small("run", solver=solvers, snr_db=[0, 5], **variant(pilot_ratio=0.2, power=0.5))
    rows = [row for row in run.summary.to_pylist() if "toys" not in row["solver"]]
    assert [(row["snr_db"], row["solver"], row["power"]) for row in rows] == [
        (0, "blind", None),
        (0, "lab.py:matched", 1),
        (0, "a-variant", 0.5),
        (5, "blind", None),
        (5, "lab.py:matched", 1),
        (5, "a-variant", 0.5),
    ]


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (variant(power=3), r"had power=2 .* now has 3"),
        (variant(power=2, pilot_ratio=0.3), "it set power, now pilot_ratio, power"),
        (variant("blind"), "it ran lab.py:matched, now blind"),
    ],
)
def test_a_variant_that_has_changed_is_refused_until_it_is_redone(changed, message):
    before = results(run_small("run", solver="a-variant", **variant(power=2)))
    with pytest.raises(sweep.InputError, match=f"{message}.*--redo a-variant"):
        run_small("run", solver="a-variant", **changed | {"trials": 3})
    assert results("run") == before
    redone = run_small("run", solver="a-variant", redo="a-variant", **changed)
    fresh = run_small("fresh", solver="a-variant", **changed)
    assert redone.trials["voxel_mse"].to_pylist() == fresh.trials["voxel_mse"].to_pylist()


def test_editing_a_solver_outdates_its_variants():
    run_small("run", solver="a-variant", **variant(power=2))
    Path("lab.py").write_text(LAB.replace("1000", "2000"))
    with pytest.raises(sweep.InputError, match=r"lab\.py:matched has changed"):
        run_small("run", **OWN)
    run = run_small("run", redo="lab.py:matched", **OWN)
    assert set(run.trials["solver"].to_pylist()) == {"lab.py:matched"}


def test_the_roc_is_of_all_trials_however_they_were_launched():
    options = OWN | {"score": "auc,pd", "snr_db": [-10, 0], "grid": 3, "occupancy": 0.2}
    run_small("run", **options | {"trials": 5})
    run = run_small("run", **options | {"trials": 12})
    namespace = {}
    exec(LAB, namespace)
    for row in run.summary.to_pylist():
        point = {name: row[name] for name in ("grid", "occupancy", "snr_db", "users", "slots")}
        frames = list(sweep.frames(point, pilot_ratio=row["pilot_ratio"], trials=12))
        statistic = np.concatenate([namespace["matched"](one.observation) for one in frames])
        truth = np.concatenate([one.v for one in frames]) != 0
        occupied, empty = statistic[truth], statistic[~truth]
        area = mannwhitneyu(occupied, empty).statistic / (len(occupied) * len(empty))
        assert row["auc"] == pytest.approx(area) and row["auc_ci_low"] < area < row["auc_ci_high"]

    # At a quarter of the last point's empty voxels, the threshold is one of their values.
    expected = np.mean(occupied > np.sort(empty)[-len(empty) // 4 - 1])
    other_rate = Stored(Path("run")).at_false_alarm(0.25).summary.to_pylist()[-1]
    again = run_small("run", **options | {"trials": 12, "false_alarm": 0.25}).summary.to_pylist()
    assert other_rate["pd"] == again[-1]["pd"] == pytest.approx(expected) != row["pd"]
    assert (row["false_alarm"], again[-1]["false_alarm"]) == (0.01, 0.25)


def test_a_stopping_rule_on_the_roc_resumes_to_the_same_rows():
    options = {"solver": "lab.py:matched", "score": "auc", "stop_on": "auc", "snr_db": -10}
    options |= {"target_width": 0.5, "min_trials": 4}
    whole = run_small("whole", **options)
    run_small("pieces", max_trials=4, **options)
    assert results(run_small("pieces", **options)) == results(whole) and len(whole.trials) > 4
    assert whole.summary["stop_reason"].to_pylist() == ["target_width"]
