"""Files of the positions of APs and users."""

import json
from pathlib import Path

import numpy as np
import pytest
from formats import ARRAY_WRITERS
from helpers import ROOT, run_small, toy

import sweep
from sweep.files.layout import read_layout
from sweep.spec.layouts import written_out

APS, USERS = [[0, 2, 2.5], [4, 2, 2.5]], [[1, 0.5, 1], [3, 3.25, 1.5], [2, 2, 1]]
ROWS = [("ap", *place) for place in APS] + [("user", *place) for place in USERS]
ANTENNAS = np.array(APS)[:, None] + np.outer(np.arange(4), [0, 0.005, 0])
ROOM = {"channels": "room", "solver": toy("direct"), "trials": 1}


def lines(form, head=""):
    return head + "".join(form.format(*row) + "\n" for row in ROWS)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.yaml", f"aps: {APS}\nusers:\n" + "".join(f"  - {place}\n" for place in USERS)),
        ("a.yml", f"APs:\n- {{x: 0, y: 2, z: 2.5}}\n- {{z: 2.5 m, y: 2, x: 4}}\nusers: {USERS}"),
        ("a.json", json.dumps({"users": USERS, "aps": APS}, indent="\t")),
        ("a.csv", lines("{},{},{},{}")),
        ("b.csv", lines("{3},n,{0},{1},{2}\n", "Lab 2\n\nZ (m),name,Kind,X (m),Y (m)\n")),
        ("c.csv", lines("{};{};{};{}").replace(".", ",").upper()),
        ("a.txt", lines("{}  {} {} {}  # a note")),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_text_in_each_spelling(name, text, encoding):
    Path(name).write_text(text, encoding, newline="\r\n")
    layout = read_layout(Path(name))
    assert (layout.aps.tolist(), layout.users.tolist()) == (APS, USERS)


@pytest.mark.parametrize("name", ["plain.npz", "v73.mat"])
@pytest.mark.parametrize("labels", [{}, {"ap": np.tile([1.0, 2.0], 4)}])
def test_antennas_are_grouped_by_their_labels_or_their_places(name, labels):
    interleaved = ANTENNAS.transpose(1, 0, 2).reshape(-1, 3)
    content = {"antenna_positions": interleaved.T, "user_positions": np.array(USERS).T}
    ARRAY_WRITERS[name](name, content | labels)
    layout = read_layout(Path(name))
    assert np.array_equal(layout.aps, ANTENNAS) and layout.users.tolist() == USERS


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.yaml", "aps: [[0, 2, 2,5]]", "line 1: '0, 2, 2, 5' is not a position"),
        ("a.yaml", "aps: [[0, 2, 2]]\nuzers: [[1, 1, 1]]", "line 2: .*Did you mean 'users'"),
        ("a.yaml", "users: 4", "line 1: expected a position"),
        ("a.yaml", "users: [[1, 1, 1]]\nusers: [[1, 2, 1]]", "given twice"),
        ("a.yaml", "aps: [[[0, 1, 1]], [[4, 1, 1], [4, 1, 2]]]", "have 1, 2 antennas"),
        ("a.yaml", "users: [[1, 9, 1]]", r"user 1 at \(1, 9, 1\), outside the room"),
        ("a.json", json.dumps({"users": USERS * 30}), "90 users; the limit is 64"),
        ("a.csv", "ap,0,2,2\nusr,1,1,1\n", "line 2: 'usr,1,1,1' names neither"),
        ("a.csv", "ap,0,2\nuser,1,1,1\n", "line 1: '0, 2' is not a position"),
        ("a.csv", "ap,0,#REF!,2\nuser,1,1,1\n", "line 1: .*not a position"),
        ("a.csv", "user,1,1,nan\n", "not a position"),
        ("a.csv", "", "holds no positions"),
        ("a.xlsx", "", "Unknown layout format"),
    ],
)
def test_a_fault_is_named(name, text, message):
    Path(name).write_text(text)
    with pytest.raises(sweep.InputError, match=message):
        run_small("run", layout=name, **ROOM)


def test_the_example_of_the_docs():
    Path("a.yaml").write_text(
        (ROOT / "docs/tables.md").read_text("utf-8").split("```yaml")[1].split("```")[0]
    )
    assert read_layout(Path("a.yaml")).aps.tolist() == APS


def test_a_layout_decides_the_counts_and_the_run_keeps_it(capsys):
    Path("a.json").write_text(json.dumps({"aps": ANTENNAS.tolist(), "users": USERS}))
    run = run_small("run", layout=["a.json", "none"], users=2, aps=2, antennas=4, **ROOM)
    assert "the layout a.json sets users=3.\n" in capsys.readouterr().err
    assert sorted(run.summary["users"].to_pylist()) == [2, 3]
    Path("a.json").unlink()
    replayed = sweep.replay(run, layout="a.json", solver=toy("direct"))
    geometry = replayed.observation.geometry
    assert replayed.matches and geometry.user_positions.tolist() == USERS
    assert np.array_equal(geometry.antenna_positions, ANTENNAS.reshape(-1, 3))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.yaml", f"layout:\n  lab:\n    users: {USERS}\n    aps: {APS}\n"),
        ("a.json", json.dumps({"layout": [{"lab": {"aps": APS, "users": USERS}}]})),
        ("a.toml", f"[layout.lab]\naps = {APS}\nusers = {USERS}\n"),
    ],
)
def test_an_inline_layout_is_the_same_from_a_file_and_from_python(name, text):
    Path(name).write_text(text)
    run_small("run", name, **ROOM)
    run = run_small("run", layout={"aps": np.array(APS), "users": np.array(USERS)}, **ROOM)
    (row,) = sweep.summary(run, layout="lab").to_pylist()
    assert (len(run.summary), row["aps"], row["users"], row["layout_name"]) == (1, 2, 3, "lab")
    assert sweep.replay(run, solver=toy("direct")).matches


def test_inline_layouts_mix_with_files(tmp_path):
    file, inline = written_out(["a.yaml", {"aps": ANTENNAS}], tmp_path)
    assert file == "a.yaml" and Path(inline).name == "layout-2.inline"
    assert np.array_equal(read_layout(Path(inline)).aps, ANTENNAS)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"aps": [[0, 2]]}, "'0, 2' is not a position"),
        ({"aps": [[0, 2, np.nan]]}, "is not a position"),
        ({"apz": APS}, "Did you mean 'aps'"),
        ({}, "holds no positions"),
        ({"../a": {"aps": APS}}, "cannot name a layout"),
        ({"a": {"aps": APS}, "b": "b.yaml"}, "The layout b needs"),
        ({"a": {"aps": APS}, "b": {"aps": APS}}, "same positions"),
        ([{"a": {"aps": APS}}, {"A": {"users": USERS}}], "Two layouts are called"),
    ],
)
def test_a_bad_inline_layout_is_refused(tmp_path, layout, message):
    with pytest.raises(sweep.InputError, match=message) as caught:
        written_out(layout, tmp_path)
    assert str(tmp_path) not in str(caught.value)


def test_only_layout_may_be_nested():
    Path("a.yaml").write_text(f"layout: &lab {{aps: {APS}}}\nsnr_db: *lab\n")
    with pytest.raises(sweep.InputError, match="line 2: names cannot be nested"):
        sweep.plan("a.yaml", measure=False)
