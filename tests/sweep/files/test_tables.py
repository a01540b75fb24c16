"""Tables of positions as people have them: layouts and lists of points."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, run_small, toy
from scipy.io import savemat

import sweep
from scenarios.errors import InputError
from sweep.files import text as text_files
from sweep.files.layout import read_layout
from sweep.files.library import Library
from sweep.files.scenes.formats import read_scene

APS, USERS = [[0, 2, 2.5], [4, 2.25, 2.5]], [[1, 0.5, 1.2], [3, 3.5, 1.5]]
POINTS = [[0.5, 0.25, 0], [2.5, 0.25, 0], [0.5, 1.75, 0], [0.5, 0.25, 1.25], [1.5, 1.25, 0.75]]


def write(name, head, row, places, scale=1, foot=""):
    kinds = ["ap", "ap", "user", "user", "user"]
    rows = (
        row.format(x=x * scale, y=y * scale, z=z * scale, n=n, k=kinds[n]) + "\n"
        for n, (x, y, z) in enumerate(np.array(places, float).tolist())
    )
    Path(name).write_text(head + "".join(rows) + foot)
    return Path(name)


@pytest.mark.parametrize(
    ("head", "row", "scale", "foot"),
    [
        ("node,x,z,y\n", "{k},{x},{z},{y}", 1, ""),
        ("# kind,z,x,y\n", "{k},{z},{x},{y}", 1, ""),
        ("% z x y kind\n", "{z} {x} {y} {k}", 1, ""),
        ("kind,name,x,y,z\n", "{k},Node #{n},{x},{y},{z}", 1, ""),
        ("Lab 3, 2026-12-01, 28 GHz\nkind,x,y,z\n", "{k},{x},{y},{z}", 1, "Measured by Kim\n"),
        ("id,x_m,y_m,z_m,node\n", "{n},{x},{y},{z},{k} {n}", 1, "Total,8,8.25,7.7\n"),
        ("kind,x (ft),y (ft),z (ft)\n", "{k},{x},{y},{z}", 1 / 0.3048, ""),
        ("kind x [mm] y [mm] z [mm]\n", "{k} {x} {y} {z}", 1000, ""),
        ("kind;PosX;PosY;Height\n;cm;cm;cm\n", "{k};{x};{y};{z}", 100, ""),
        ("# Units: mm\n", "{k}\t{x:,.1f}\t{y:,.1f}\t{z:,.1f}", 1000, ""),
        ("kind,x,y,z,unit\n", "{k},{x},{y},{z},cm", 100, ""),
        ("", "{k},{x} cm,{y} cm,{z} cm", 100, ""),
        ('"kind" "y" "x" "z"\n', '"{n}" "{k}" {y} {x} {z}', 1, ""),
    ],
)
def test_a_table_is_read_by_its_heading(head, row, scale, foot):
    path = write("a.csv", head, row, APS + USERS, scale, foot)
    assert np.allclose(read_layout(path), [APS, USERS])
    if "unit\n" not in head and head and "Units" not in head:
        assert np.allclose(read_scene(path).points, APS + USERS)


@pytest.mark.parametrize(
    ("head", "row", "message"),
    [
        ("kind,id,x,y\n", "{k},{n},{x},{y}", "line 1: .*names no z"),
        ("kind,a,b,c\n", "{k},{x},{y},{z}", "names no x and no y and no z"),
        ("# kind,lat,lon,alt\n", "{k},{x},{y},{z}", "names no x"),
        ("kind,x,y,z,x_ft\n", "{k},{x},{y},{z},1", "names x twice"),
        ("kind,x (px),y (px),z (px)\n", "{k},{x},{y},{z}", "'px' is not a known unit"),
        ("kind,x,y,z (mm)\n", "{k},{x},{y},{z}", "only some of x, y and z have a unit"),
        ("kind,x,y,z\n", "{k},1,5,2,5,1,2", "4 columns, and the first row has 7"),
        ("kind\tx\ty\tz\n", "{k}\t2,500\t500\t0", "2,500 is ambiguous beside 500"),
        ("kind;x;y;z\n", "{k};2.500;500;0", "2.500 is ambiguous beside 500"),
        ("kind,x,y,z\n", "{k},{x},{y},{z}\nuser,n/a,n/a,n/a\nap,1,1,1", "line 3"),
    ],
)
@pytest.mark.parametrize("read", [read_layout, read_scene])
def test_what_cannot_be_placed_is_refused(read, head, row, message):
    with pytest.raises(sweep.InputError, match=message) as caught:
        read(write("a.csv", head, row, APS + USERS))
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize(
    ("head", "row", "foot"),
    [
        ('"Intensity","Points:0","Points:1","Points:2"\n', "{n},{x},{y},{z}", ""),
        ("Location_1,Location_2,Location_3\n", "{x},{y},{z}", ""),
        ("Scan 3 of 12\nz y x\n", "{z} {y} {x}", ""),
        ("0,1,2\n", "{x},{y},{z}", ""),
        (",0,1,2\n", "{n},{x},{y},{z}", ""),
        ("//nx ny nz X Y Z\n", "0 0 1 {x} {y} {z}", "End of scan\n"),
        ("", "{x} {y} {z}", "inf -inf -inf\nnan nan nan\n"),
        ("5\n", "{x} {y} {z} -800 9 9 9", "1\nnan nan nan 0 0 0 0\n"),
    ],
)
def test_lists_of_points(head, row, foot):
    assert read_scene(write("a.txt", head, row, POINTS, foot=foot)).points.tolist() == POINTS


@pytest.mark.parametrize("block", [16, 2**22])
def test_decimal_commas_in_quotes(monkeypatch, block):
    monkeypatch.setattr(text_files, "BLOCK_BYTES", block)
    path = write("a.csv", '"x","y","z"\n', '"{x}","{y}","{z}"', POINTS)
    path.write_text(path.read_text().replace(".", ","))
    assert read_scene(path).points.tolist() == POINTS


def test_row_numbers_without_a_heading_are_not_x():
    with pytest.raises(sweep.InputError, match="first column counts the rows"):
        read_scene(write("a.csv", "", "{n},{x},{y},{z}", POINTS))


def test_whole_numbers_below_0_1_2_get_a_note(capsys):
    Path("a.csv").write_text("0,1,2\n4,5,6\n")
    assert len(read_scene(Path("a.csv")).points) == 2 and "pandas" in capsys.readouterr().err


def test_missing_returns_are_left_out(capsys):
    far = np.add(POINTS, 300).tolist()
    assert (
        read_scene(write("a.xyz", "", "{x} {y} {z}", far, 1, "0 0 0\n" * 2)).points.tolist() == far
    )
    assert "2 points at 0, 0, 0" in capsys.readouterr().err
    assert len(read_scene(write("a.xyz", "", "{x} {y} {z}", POINTS, 1, "0 0 0\n" * 2)).points) == 7
    savemat("a.mat", {"Location": np.reshape([*POINTS, [np.nan] * 3], (2, 3, 3))})
    assert read_scene(Path("a.mat")).points.tolist() == POINTS


def test_a_document_with_names_a_title_and_a_unit():
    Path("a.yaml").write_text(
        "title: Lab\nunits: cm\naps: [{name: a, z: 250, x: 0, y: 200}]\n"
        "users: [{id: 1, position: [100, 50, 120]}, {x_m: 3, y_m: 3.5, z_m: 1.5}]\n"
    )
    layout = read_layout(Path("a.yaml"))
    assert (layout.aps.tolist(), layout.users.tolist()) == (APS[:1], USERS)


@pytest.mark.parametrize("turn", [np.transpose, np.array])
def test_three_users_lie_as_the_aps_do(turn):
    savemat("a.mat", {"aps": turn(APS), "user_positions": turn(POINTS[2:])})
    assert read_layout(Path("a.mat")).users.tolist() == POINTS[2:]


def test_plan_shows_the_positions(cli):
    write("a.csv", "node,x_cm,z_cm,y_cm\n", "{k},{x},{z},{y}", APS + USERS, 100)
    shown = " ".join(cli("plan", "room", "layout=a.csv", "--no-measure").out.split())
    assert "AP 2 4, 2.25, 2.5 user 1 1, 0.5, 1.2" in shown


def test_a_folder_keeps_the_positions_that_it_began_with(capsys):
    """Version 1.1 took the columns as x, y and z, and did not record the positions."""
    path = write("a.csv", "node,x,z,y\n", "{k},{x},{z},{y}", APS + USERS)
    misread = np.array(USERS)[:, [0, 2, 1]].tolist()
    kept = {}
    for first in (True, False):
        name = (library := Library()).add("layout", path)
        library.continue_from(kept, (), [name] * first)
        assert library.inputs.layouts[name].users.tolist() == misread
        assert "is read otherwise" in capsys.readouterr().err
    library = Library()
    assert library.restore("layout", name, path, path.name)
    assert library.inputs.layouts[name].users.tolist() == misread

    run = run_small("run", channels="room", layout="a.csv", solver=toy("direct"), trials=1)
    replayed = sweep.replay(run, solver=toy("direct"))
    assert replayed.matches and replayed.observation.geometry.user_positions.tolist() == USERS
    manifest = json.loads(Path("run/run.json").read_text())
    assert len(manifest["scenes"]) == 1

    Path("run/run.json").write_text(json.dumps(manifest | {"scenes": {}}))  # as 1.1 left it
    run = run_small("run", channels="room", layout="a.csv", solver=toy("direct"), trials=2)
    replayed = sweep.replay(run, solver=toy("direct"), trial=1)
    assert replayed.matches and replayed.observation.geometry.user_positions.tolist() == misread
    assert "The run goes on with its own positions" in capsys.readouterr().err


def refuse_scenes_and_layouts(monkeypatch):
    def refuse(path):
        raise InputError("It has a feature that is not read.")

    for reader in ("read_layout", "read_scene"):
        monkeypatch.setattr(f"sweep.files.library.{reader}", refuse)


def room_from_files():
    write("a.csv", "node,x,y,z\n", "{k},{x},{y},{z}", APS + USERS)
    Path("a.xyz").write_text("0 0 0.1\n1 1 1\n1 0 1\n")
    return {"channels": "room", "layout": "a.csv", "scene": "a.xyz", "solver": toy("direct")}


@pytest.mark.parametrize("out", ["run", None])
def test_a_folder_extends_with_files_that_are_now_refused(out, monkeypatch, capsys):
    given = room_from_files()
    whole = run_small("whole", **given, trials=2).summary
    run_small(out, **given, trials=1)
    refuse_scenes_and_layouts(monkeypatch)
    extended = run_small(out, **given, trials=2).summary
    assert all(extended[name] == whole[name] for name in ("point", "trials", "ber", "mse"))
    assert capsys.readouterr().err.count("goes on with what it first read") == 2
    for other in ({"out": "other"}, {"out": None, "seed": 5}, {"out": out, "grid": 3}):
        with pytest.raises(InputError, match="not read"):
            run_small(**given | other, trials=1)


def test_a_search_goes_on_with_files_that_are_now_refused(monkeypatch):
    search = {"snr_db": "-20:20", "target": "ber=0.1", "resolution": 20, "trials": 2}
    given = SMALL | room_from_files() | search | {"serial": True, "progress": False}
    first = sweep.threshold(**given)
    refuse_scenes_and_layouts(monkeypatch)
    assert sweep.threshold(**given)["crossing"] == first["crossing"]
