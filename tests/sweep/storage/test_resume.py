import json
import shutil
from dataclasses import replace
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from helpers import results, run_small, toy

import sweep
from solvers.registry import SOLVERS
from sweep.session import recorder
from sweep.storage import admission, folder, parts

QUICK = {"solver": toy("direct"), "snr_db": [0, 5], "trials": 30}


def files(path):
    return {file: file.read_bytes() for file in Path(path).rglob("*") if file.is_file()}


def test_extending_computes_only_what_is_missing_and_equals_one_run():
    larger = {"solver": ["genie", toy("direct")], "snr_db": [-5, 0, 5], "trials": 9}
    run_small("steps", solver="genie", snr_db=0, trials=4)
    first = sweep.open_run("steps").trials["seconds"].to_pylist()
    stepped, whole = run_small("steps", **larger), run_small("whole", **larger)
    assert results(stepped) == results(whole)
    assert stepped.summary.drop_columns("seconds") == whole.summary.drop_columns("seconds")
    assert set(first) < set(stepped.trials["seconds"].to_pylist())
    # The new solver added a column, and readers need all files to have it.
    assert all("shrink" in pq.read_schema(path).names for path in Path("steps/trials").iterdir())
    before = files("steps/trials")
    run_small("steps", **larger)
    assert files("steps/trials") == before


def test_the_summary_file_keeps_earlier_launches_points():
    run_small("run", solver="genie", snr_db=-5, target_errors=3, min_trials=5)
    run = run_small("run", solver="genie", snr_db=0, trials=2)
    assert pq.read_table("run/summary.parquet") == run.summary
    assert run.summary["stop_reason"].to_pylist() == ["target_errors", "max_trials"]


def test_the_summary_follows_the_files_that_are_there():
    run_small("run", **QUICK | {"trials": 10})
    written = run_small("run", **QUICK).summary
    Path("run/summary.parquet").rename("aside.parquet")
    assert sweep.open_run("run").summary.drop_columns("stop_reason") == written.drop_columns(
        "stop_reason"
    )
    Path("aside.parquet").rename("run/summary.parquet")
    first, second = sorted(Path("run/trials").iterdir())
    shutil.copy(first, "run/trials/part-copy.parquet")
    second.unlink()
    partial = sweep.open_run("run").summary.select(["trials", "stop_reason"]).to_pylist()
    assert partial == [{"trials": 10, "stop_reason": None}] * 2


def test_another_seed_or_revision_is_never_mixed_in(monkeypatch):
    run_small("run", solver="genie", trials=2)
    before = files("run")
    with pytest.raises(sweep.InputError, match="seed 0, not 1"):
        run_small("run", solver="genie", trials=3, seed=1)
    monkeypatch.setitem(SOLVERS, "genie", replace(SOLVERS["genie"], revision=99))
    with pytest.raises(sweep.InputError, match="--redo genie"):
        run_small("run", solver="genie", trials=3)
    monkeypatch.setattr(admission, "FRAME_REVISION", 99)
    with pytest.raises(sweep.InputError, match="other frames"):
        run_small("run", solver="turbo-ep", trials=3)
    assert files("run") == before


def test_a_foreign_folder_is_left_alone():
    Path("mine").mkdir()
    Path("mine/summary.parquet").write_text("precious")
    for out, message in (("mine", "holds other files"), ("mine/summary.parquet", "is a file")):
        with pytest.raises(sweep.InputError, match=message):
            run_small(out, **QUICK)
    assert files("mine") == {Path("mine/summary.parquet"): b"precious"}


@pytest.mark.parametrize("damage", ["truncated", "empty", "a flipped bit"])
def test_a_damaged_part_is_named_and_recomputed(damage, capsys):
    run_small("run", **QUICK | {"trials": 10})
    expected, part = results(run_small("run", **QUICK)), min(Path("run/trials").iterdir())
    data = bytearray(part.read_bytes())
    column = (
        pq.read_metadata(part).row_group(0).column(pq.read_schema(part).names.index("bit_errors"))
    )
    data[column.data_page_offset - 2] ^= 1
    part.write_bytes({"truncated": data[:999], "empty": b""}.get(damage, data))
    assert len(sweep.open_run("run").trials) == 40 and part.name in capsys.readouterr().err
    assert results(run_small("run", **QUICK)) == expected
    assert part.name in capsys.readouterr().err and Path("run/damaged", part.name).exists()


def test_small_files_are_merged(monkeypatch):
    monkeypatch.setattr(recorder, "WRITE_SECONDS", 0)
    monkeypatch.setattr(folder, "MAX_SMALL_PARTS", 3)
    monkeypatch.setattr("sweep.trials.schedule.MAX_IN_BATCH", 9)
    monkeypatch.setattr(parts, "FULL_ROWS", 70)
    run = run_small("run", **QUICK | {"trials": 200, "snr_db": 0})
    assert run.trials["trial"].to_pylist() == list(range(200))
    assert len(list(Path("run/trials").iterdir())) <= 6


@pytest.mark.parametrize("renames", [0, 1, 2])
def test_a_merge_that_is_cut_short_loses_nothing(renames):
    expected = results(run_small("run", **QUICK))
    shutil.copytree("run/trials", "run/.trials-next")
    steps = [("trials", ".trials-old"), (".trials-next", "trials")]
    for old, new in steps[:renames]:
        Path("run", old).rename(Path("run", new))
    assert results("run") == expected == results(run_small("run", **QUICK))
    assert not list(Path("run").glob(".trials-*"))


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 99}, "Upgrade isac-sweep"), ({"solvers": 3}, "cannot be read")],
)
def test_an_unreadable_manifest(change, message):
    path = run_small("run", **QUICK).path / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(sweep.InputError, match=message):
        sweep.open_run("run")
