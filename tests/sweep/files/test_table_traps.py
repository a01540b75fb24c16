"""Tables that look as if they were understood: names with #, row names, and units in prose."""

from pathlib import Path

import numpy as np
import pytest
from meshes import obj

import sweep
from sweep.files.layout import read_layout
from sweep.files.scenes.formats import read_scene

POINTS = [[0.5, 0.6, 0.7], [1.5, 1.6, 1.7], [2.5, 2.6, 2.7]]


def saved(text, name="a.csv"):
    Path(name).write_text(text, "utf-8")
    return Path(name)


def listed(heading, names, separator):
    rows = [separator.join([name, *map(str, xyz)]) for name, xyz in zip(names, POINTS, strict=True)]
    return saved("\n".join([heading, *rows, ""]))


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("names", [("#1", "#2", "u"), ("a", "#2", "#3"), ('"#a"', '"#b"', "c")])
def test_a_name_may_begin_with_a_hash(names, separator):
    kinds = [
        f"{name}{separator}{kind}" for name, kind in zip(names, ("ap", "ap", "user"), strict=True)
    ]
    path = listed("name kind x y z".replace(" ", separator), kinds, separator)
    layout = read_layout(path)
    assert (layout.aps.tolist(), layout.users.tolist()) == (POINTS[:2], POINTS[2:])
    assert read_scene(path).points.tolist() == POINTS


@pytest.mark.parametrize("row", ["#1,ap,0,n/a,2.5", "#1,ap,,,2.5", "#1,ap,0,#REF!,2.5"])
def test_a_faulty_row_with_such_a_name_is_no_comment(row):
    with pytest.raises(sweep.InputError, match="line 2"):
        read_layout(saved(f"name,kind,x,y,z\n{row}\nu,user,1,1,1\n"))


def test_a_hash_inside_the_first_name_begins_no_comment():
    path = listed("name,kind,x,y,z", ["Lab 1 #A,ap", "Lab 1 # B,ap", "u,user"], ",")
    assert read_layout(path).aps.tolist() == POINTS[:2]


@pytest.mark.parametrize(
    ("heading", "names", "is_noted"),
    [
        ("kind,x,y,z", ["ap", "#ap", "ap"], False),
        ("id,kind,x,y,z", ["1,ap", "#2,ap", "3,ap"], True),
        ("name,kind,x,y,z", ["north,ap", "#east,ap", "south,ap"], True),
    ],
)
def test_a_row_that_is_commented_out_stays_out(heading, names, is_noted, capsys):
    assert read_layout(listed(heading, names, ",")).aps.tolist() == POINTS[::2]
    assert ("comment on line 3" in capsys.readouterr().err) == is_noted


@pytest.mark.parametrize("separator", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("names", [('"1"', '"4"', '"9"'), ('"9"', '"4"', '"4"'), ("a", "b", "c")])
def test_row_names_are_not_x(names, separator):
    path = listed(separator.join(['"x"', '"y"', '"z"']), names, separator)
    assert read_scene(path).points.tolist() == POINTS


@pytest.mark.parametrize(
    ("heading", "names"), [("x y z", ("1", "4", "9")), ("", ("1", "4", "9")), ("", ('"7"',) * 3)]
)
def test_numbers_that_may_be_row_names_are_refused(heading, names):
    with pytest.raises(sweep.InputError, match="first column"):
        read_scene(listed(heading, names, " "))


def test_a_further_column_without_a_heading_is_not_taken_for_names():
    assert read_scene(saved("x y z\n0.5 0.6 0.7 9\n1.5 1.6 1.7 3\n")).points.tolist() == POINTS[:2]


def in_prose(text, place):
    """A user at (3, 3, 3), with `text` in one of the places where people put such a remark."""
    table = "kind,x,y,z\nap,1,3,3\nuser,3,3,3\n"
    document = "aps: [[1, 3, 3]]\nusers: [[3, 3, 3]]\n"
    return {
        "title": lambda: saved(f"{text}\n{table}"),
        "footer": lambda: saved(f"{table}# {text}\n"),
        "yaml": lambda: saved(f"title: '{text}'\n{document}", "a.yaml"),
        "yaml comment": lambda: saved(f"# {text}\n{document}", "a.yaml"),
    }[place]()


@pytest.mark.parametrize("place", ["title", "footer", "yaml", "yaml comment"])
@pytest.mark.parametrize(
    ("text", "metres"),
    [
        ("All dimensions in feet", 0.3048),
        ("Lab 3 (inches)", 0.0254),
        ("Measured in cm by Kim", 0.01),
        ("Distances are given in yards.", 0.9144),
        ("Unit = MM", 0.001),
        ("Positions in room 3 in the mm-wave lab", 1),
        ("Unit 3 in Athens at 28 GHz", 1),
        ("Room 4 x 4 m; units: SI", 1),
    ],
)
def test_a_unit_in_prose_is_applied(text, metres, place, capsys):
    path = in_prose(text, place)
    assert read_layout(path).users[0] == pytest.approx([3 * metres] * 3)
    assert ("is read in" in capsys.readouterr().err) == (metres != 1)
    if path.suffix == ".csv":
        assert read_scene(path).points[1] == pytest.approx([3 * metres] * 3)


@pytest.mark.parametrize("place", ["title", "yaml"])
@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("All dimensions in furlongs", "'furlongs'"),
        ("Coordinates in smoots", "'smoots'"),
        ("Floor plan [px]", "'px'"),
        ("Spacing in wavelengths", "'wavelengths'"),
        ("Millimetre coordinates", "'Millimetre'"),
        ("Lengths in m and heights in cm", "both 'm' and 'cm'"),
        ("1 unit = 10 cm", "unit = 10 cm"),
    ],
)
def test_a_unit_that_cannot_be_applied_is_refused_by_name(text, named, place):
    with pytest.raises(sweep.InputError, match=f"line 1: .*{named}"):
        read_layout(in_prose(text, place))


def test_a_length_in_the_title_is_no_unit(capsys):
    assert read_layout(in_prose("Lab with a 10 ft ceiling", "title")).users.tolist() == [[3, 3, 3]]
    assert "is read in metres, though its line 1 names 'ft'" in capsys.readouterr().err


def test_the_heading_outranks_the_title():
    path = saved("Floor plan in furlongs\nkind,x (cm),y (cm),z (cm)\nuser,300,300,300\n")
    assert read_layout(path).users.tolist() == [[3, 3, 3]]


def test_decimal_commas_among_other_commas_are_refused():
    with pytest.raises(sweep.InputError, match="both decimals and cells"):
        read_scene(saved("0,5, 0,6, 0,7\n1,5, 1,6, 1,7\n"))
    assert read_scene(saved("0,5; 0,6; 0,7\n1,5; 1,6; 1,7\n")).points.tolist() == POINTS[:2]


@pytest.mark.parametrize("bad", [np.inf, -np.inf, np.nan])
@pytest.mark.parametrize("suffix", ["xyz", "npy", "obj"])
def test_a_point_with_one_coordinate_that_is_not_finite_is_left_out(suffix, bad, capsys):
    points = np.array([[1, 2, bad], *POINTS])
    np.savetxt("a.xyz", points)
    np.save("a.npy", points)
    Path("a.obj").write_bytes(obj(points, []))
    assert read_scene(Path(f"a.{suffix}")).points.tolist() == POINTS
    assert "not finite are left out (1)" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["link.s2p", "array.S16P", "renamed.mat"])
def test_a_touchstone_file_is_named(name):
    saved("! a link\n# GHz S RI R 50\n28 0 0 1 0 1 0 0 0\n", name)
    for read in (sweep.image, lambda file: sweep.frames(channels=file)):
        with pytest.raises(sweep.InputError, match=r"Touchstone.*S21"):
            read(name)
