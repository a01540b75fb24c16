"""What could move a vertex is read or refused by name, and a valid file is not called damaged."""

import base64
import json
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from meshes import boxes, fans, obj, off, ply
from scipy.io import savemat

import sweep
from sweep.files.arrays import open_arrays
from sweep.files.scenes.formats import read_scene

FIGURE = [[-0.25, 0, -0.15], [0.25, 1.8, 0.15]]
CUBE, MOVE = '<shape type="cube"/>', '<transform name="to_world"><translate x="9"/></transform>'
GROUP = f'<shape type="shapegroup" id="g">{CUBE}</shape>'
INSTANCE = f'<shape type="instance"><ref id="g"/>{MOVE}</shape>'
MESH = '<shape type="obj"><string name="filename" value="{}"/></shape>'
PART = {"attributes": {"POSITION": 0}, "indices": 1}
MORPHED = {"weights": [1], "primitives": [PART | {"targets": [{"POSITION": 0}]}]}
HIDDEN = {"extensions": {"KHR_node_visibility": {"visible": False}}}


def saved(name, data):
    (path := Path(name)).parent.mkdir(exist_ok=True)
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def xml(body, name="s.xml"):
    return saved(name, f'<scene version="3.0.0">{body}</scene>')


def gltf(spare=0, **changes):
    """The figure, with `spare` unused vertices. Accessor 2 undoes the joints of `rigged`."""
    vertices, faces = boxes(FIGURE)
    inverses = np.array([np.diag([100.0, 100, 100, 1])] * 2)
    inverses[1, 3, 1] = -50  # stored by columns
    arrays = {
        "VEC3": np.vstack([vertices, np.full((spare, 3), 7)]).astype("<f4"),
        "SCALAR": np.ravel(fans(faces)).astype("<u4"),
        "MAT4": inverses.astype("<f4"),
    }
    document = {"asset": {"version": "2.0"}, "accessors": [], "bufferViews": [], "buffers": []}
    for at, (kind, x) in enumerate(arrays.items()):
        component = 5125 if kind == "SCALAR" else 5126
        accessor = {"bufferView": at, "componentType": component, "count": len(x), "type": kind}
        document["accessors"].append(accessor)
        document["bufferViews"].append({"buffer": at, "byteLength": x.nbytes})
        uri = f"data:;base64,{base64.b64encode(x.tobytes()).decode()}"
        document["buffers"].append({"byteLength": x.nbytes, "uri": uri})
    document |= {"nodes": [{"mesh": 0}], "meshes": [{"primitives": [PART]}]}
    return saved("s.gltf", json.dumps(document | changes))


def rigged(height):
    nodes = [{"children": [1, 2, 3], "scale": [0.01] * 3}, {"mesh": 0, "skin": 0}, {}]
    nodes.append({"translation": [0, height, 0]})
    return {"nodes": nodes, "skins": [{"joints": [2, 3], "inverseBindMatrices": 2}]}


def refusal(path):
    with pytest.raises(sweep.InputError) as caught:
        read_scene(path)
    assert "damaged" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    "changes",
    [
        rigged(50),
        {"meshes": [MORPHED], "nodes": [{"mesh": 0, "weights": [0]}]},
        {"meshes": [{"primitives": [PART, {"attributes": {"_X": 0}}]}]},
        {"extensionsRequired": ["KHR_texture_basisu", "KHR_materials_unlit"]},
        {
            "extensionsRequired": ["KHR_node_visibility"],
            "nodes": [{"mesh": 0}, {"children": [2]} | HIDDEN, {"mesh": 0, "scale": [9, 9, 9]}],
        },
    ],
)
def test_a_gltf_figure_keeps_its_size(changes):
    assert np.allclose(read_scene(gltf(**changes)).bounds, FIGURE)


def test_gltf_primitives_may_share_a_long_accessor():
    document = json.loads(gltf(spare=150_000).read_text())
    document["accessors"] += [document["accessors"][1]] * 40
    document["meshes"] = [{"primitives": [PART | {"indices": 3 + n} for n in range(40)]}]
    mesh = read_scene(saved("s.gltf", json.dumps(document)))
    assert np.allclose(mesh.bounds, FIGURE)
    assert (len(mesh.faces), len(mesh.vertices)) == (40 * 12, 40 * 8)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (rigged(80), "skin"),
        ({"meshes": [MORPHED]}, "morph targets"),
        ({"extensionsRequired": ["ACME_bend"]}, "ACME_bend"),
        ({"asset": {"version": "3.0"}}, "glTF 3.0"),
        ({"nodes": [{}]}, "no faces"),
    ],
)
def test_a_gltf_feature_is_refused_by_name(changes, cause):
    assert cause in refusal(gltf(**changes))


@pytest.mark.parametrize(
    ("body", "span"),
    [
        (GROUP.replace(CUBE, '<ref id="c"/>') + '<shape type="cube" id="c"/>' + INSTANCE, (-1, 10)),
        (GROUP + '<alias id="g" as="h"/>' + INSTANCE.replace('"g"', '"h"'), (8, 10)),
        (INSTANCE + GROUP, (8, 10)),
        (INSTANCE + '<include filename="sub/outer.xml"/>', (8, 10)),
        ('<path value="sub"/>' + MESH.format("a.obj"), (-0.25, 0.25)),
        (f'<shape type="cube">{MOVE.replace("to_world", "toWorld")}</shape>', (8, 10)),
    ],
)
def test_mitsubas_references_are_followed(body, span):
    saved("sub/a.obj", obj(*boxes(FIGURE)))
    xml('<include filename="inner.xml"/>', "sub/outer.xml")
    xml(GROUP, "sub/inner.xml")
    assert np.allclose(read_scene(xml(body)).bounds[:, 0], span)


def test_a_scenes_files_keep_the_order_that_its_released_id_has():
    saved("a.obj", obj(*boxes(FIGURE)))
    xml(CUBE, "b.xml")
    scene = read_scene(xml(MESH.format("a.obj") + '<include filename="b.xml"/>'))
    assert [path.name for path in scene.companions] == ["a.obj", "b.xml"]


def moved(step, kind="cube"):
    return f'<shape type="{kind}"><transform name="to_world">{step}</transform></shape>'


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("", "no shapes"),
        (GROUP, "no shapes"),
        (INSTANCE, "id 'g'"),
        (CUBE + "<warp/>", "<warp>"),
        ('<include filename="s.xml"/>', "circular"),
        (GROUP.replace(CUBE, INSTANCE) + INSTANCE, "circular"),
        ('<shape type="cube"><animation name="toWorld"/></shape>', "<animation"),
        ('<shape type="obj"><integer name="shapeIndex" value="1"/></shape>', "shapeIndex"),
        (moved('<translate x="$far"/>'), "$far"),
        (moved('<rotate x="1" y="1" angle="90"/>'), "<rotate>"),
        (moved('<scale x="2"/>', "sphere"), "unevenly"),
        (moved('<matrix value="1 0 0 0 0 1 0 0 0 0 1 0 9 0 0 1"/>'), "perspective"),
    ],
)
def test_a_mitsuba_feature_is_refused_by_name(body, cause):
    assert cause in refusal(xml(body))


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.xml", "<amf><object/></amf>", "<amf>"),
        ("a.obj", "call other.obj\nv 0 0 0\n", "`call`"),
        ("a.obj", "v 0 0 0\nbzp 1 1 1 1\n", "free-form"),
        ("a.off", "4OFF\n1 0 0\n0 0 0 1\n", "4OFF"),
        ("a.stl", "solid a\nendsolid a\n", "no faces"),
        ("a.mat", "# Created by Octave 7.3.0\n# name: a\n", "Octave's text format"),
    ],
)
def test_a_valid_file_that_is_not_read_gets_its_true_cause(name, data, cause):
    assert cause in refusal(saved(name, data))


def test_matlab_v4_is_named():
    savemat("a.mat", {"scene": np.eye(3)}, format="4")
    assert "v4" in refusal(Path("a.mat"))


@pytest.mark.parametrize("write", [obj, off, ply])
def test_edges_among_faces_are_left_out(write):
    vertices, faces = boxes(FIGURE)
    data = write(vertices, [[0, 7], *faces, [3]])
    assert len(read_scene(saved(f"a.{write.__name__}", data)).faces) == 12


@pytest.mark.parametrize(("head", "tail"), [("// exported\n", b""), ("", b"v 9 9 9")])
def test_obj_with_slashes_or_a_last_unused_vertex(head, tail):
    data = obj(*boxes(FIGURE), corner="{}//1", head=head) + tail
    assert np.allclose(read_scene(saved("a.obj", data)).bounds, FIGURE)


@pytest.mark.parametrize("options", [{}, {"scale": "metres", "room": "6x4x3"}])
def test_an_empty_room_of_any_shape_is_hollow_in_sionna(options):
    outline = [[0, 0], [6, 0], [6, 2], [3, 2], [3, 4], [0, 4]]
    faces = [[i, (i + 1) % 6, (i + 1) % 6 + 6, i + 6] for i in range(6)]
    faces += [list(range(5, -1, -1)), list(range(6, 12))]
    saved("l.obj", obj([[x, y, z] for z in (0, 3) for x, y in outline], faces))
    expected = np.ones((12, 8, 6), bool)
    expected[6:, 4:] = expected[1:11, 1:3, 1:5] = expected[1:5, 1:7, 1:5] = False
    expected[5, 3, 1:5] = False  # the inner corner touches that cell only along an edge
    fitted = sweep.scene(xml(MESH.format("l.obj")), grid="12x8x6", **options).fitted
    assert np.array_equal(fitted, expected)


@pytest.mark.parametrize(
    ("angle", "up", "noted"), [(-90, None, True), (-90, "y", False), (0, None, False)]
)
def test_a_ground_that_stands_upright_gets_a_note(angle, up, noted, capsys):
    turn = f'<rotate x="1" angle="{angle}"/>'
    body = moved(f'<scale value="4"/>{turn}', "rectangle") + moved(f'<translate z="1"/>{turn}')
    sweep.scene(xml(body), up=up)
    assert ("scene_up=y" in capsys.readouterr().err) == noted


def test_octaves_sparse_arrays_and_ranges():
    index = {"nr": 2, "nc": 3, "cidx": [[0], [1], [1], [3]], "ridx": [[0], [0], [1]]}
    pairs = np.array([[(1, 2)], [(2, 0)], [(0, 3)]], [("real", "f8"), ("imag", "f8")])
    steps = np.dtype([(part, "f8") for part in ("base", "limit", "increment")])
    cases = {
        "sparse matrix": (index | {"data": [[1.0], [2], [3]]}, [[1, 0, 2], [0, 0, 3]]),
        "sparse complex matrix": (index | {"data": pairs}, [[1 + 2j, 0, 2], [0, 0, 3j]]),
        "sparse bool matrix": (index | {"data": np.ones((3, 1), "u1")}, [[1, 0, 1], [0, 0, 1]]),
        "double_range": (np.array((5, 0, -2), steps), [[5, 3, 1]]),
        "range": (np.array((0, 0.3, 0.1), steps), [[0, 0.1, 0.2, 0.3]]),
    }
    with h5py.File("a.mat", "w") as file:
        for kind, (value, _) in cases.items():
            file.create_group(kind).attrs["OCTAVE_NEW_FORMAT"] = 1
            file[kind]["type"] = np.bytes_(kind)
            for part, x in value.items() if isinstance(value, dict) else [("", value)]:
                file[kind][f"value/{part}".rstrip("/")] = x
        file["double_range/value"].attrs["OCTAVE_RANGE_NELEM"] = 3
    with open_arrays(Path("a.mat"), 100) as file:
        assert [x.tolist() for x in file.read(cases)] == [right for _, right in cases.values()]


@pytest.mark.parametrize("fault", ["ValueError('numpy.dtype size changed')", "ImportError('libz')"])
def test_a_broken_package_is_not_blamed_on_the_file(fault, monkeypatch):
    with h5py.File("a.mat", "w") as file:
        file["scene"] = np.ones((2, 2, 2))
    monkeypatch.syspath_prepend(saved("broken/h5py.py", f"raise {fault}").parent)
    monkeypatch.delitem(sys.modules, "h5py")
    assert "package h5py, which fails to import" in refusal(Path("a.mat"))
