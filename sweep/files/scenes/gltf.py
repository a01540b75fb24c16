"""glTF 2, as .gltf or .glb: the default scene, at rest. Images are never opened."""

import base64
import json
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from scenarios.errors import InputError
from sweep.files.limits import read_bytes, reading
from sweep.files.scenes.companions import Companions
from sweep.files.scenes.content import Mesh, Points, cloud
from sweep.files.scenes.polygons import MAX_BYTES, MAX_PLACED, assembled, surface
from sweep.files.scenes.rows import whole
from sweep.files.text import decode

MAX_NODES = 200_000
_COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_POINTS, _TRIANGLES, _STRIP, _FAN = 0, 4, 5, 6
_OLD = "It is glTF 1. Export it as glTF 2."
_INSTANCES = "EXT_mesh_gpu_instancing"
_VISIBILITY = "KHR_node_visibility"
# Those that are implemented, and those of appearance and metadata, which move no vertex.
_KNOWN_EXTENSIONS = re.compile(
    rf"{_INSTANCES}|{_VISIBILITY}|KHR_mesh_quantization|KHR_xmp\w*|KHR_animation_pointer|"
    r"(KHR|EXT|MSFT)_(materials_(?!displacement)|texture_|lights_)\w+"
)
POSED = 1e-3  # of a skinned mesh's size: joints that disagree by less are only rounded


def read_gltf(path: Path) -> Mesh | Points:
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "valid glTF file"):
        file = _File(path, data)
        content = assembled(list(file.placed()))
        return replace(content, up="y", companions=file.companions.paths)


def _split(data: bytes) -> tuple[bytes, memoryview]:
    """A .glb file's JSON and its buffer."""
    _, version, length, described, kind = struct.unpack_from("<4sIII4s", data)
    if version == 1:
        raise InputError(_OLD)
    if kind != b"JSON" or length > len(data):
        raise ValueError("it is shorter than it declares, or does not begin with JSON")
    return data[20 : 20 + described], memoryview(data)[28 + described : length]


class _File:
    def __init__(self, path: Path, data: bytes) -> None:
        text, self._own = _split(data) if data[:4] == b"glTF" else (data, memoryview(b""))
        self._json, self.companions = json.loads(decode(text).rstrip("\0")), Companions(path)
        self._buffer, self._parts = cache(self._read_buffer), cache(self._read_parts)
        self._file = cache(lambda path: memoryview(read_bytes(path, MAX_BYTES)))
        self._primitive, self._accessor = cache(self._read_primitive), cache(self._read_accessor)
        self._numbers = 0
        if isinstance(self._json.get("meshes"), dict):
            raise InputError(_OLD)
        asset = self._json.get("asset", {})
        if not (version := str(asset.get("version", "2.0"))).startswith("2"):
            raise InputError(f"It is glTF {version[:20]}. Export it as glTF 2.")
        for name in self._json.get("extensionsRequired", []):
            if not _KNOWN_EXTENSIONS.fullmatch(name):
                without = "compression" if "compression" in name else "that extension"
                raise InputError(
                    f"It requires {name[:60]}, which is not read. Export it without {without}."
                )

    def _spend(self, numbers: int) -> None:
        self._numbers += numbers
        if self._numbers > 3 * MAX_PLACED + self.companions.size:
            raise InputError(
                f"Its accessors unpack to over {3 * MAX_PLACED:,} more numbers than it has bytes. "
                "Simplify it."
            )

    def _item(self, kind: str, index: int) -> Any:
        if not 0 <= index < len(self._json.get(kind, [])):
            raise ValueError(f"it names an entry of {kind} that is not there")
        return self._json[kind][index]

    def placed(self) -> Iterator[tuple[Mesh | Points, np.ndarray]]:
        nodes = self._json.get("nodes", [])
        if self._json.get("scenes"):
            roots = self._item("scenes", self._json.get("scene", 0)).get("nodes", [])
        else:
            children = {child for node in nodes for child in node.get("children", [])}
            roots = [index for index in range(len(nodes)) if index not in children]
        for index in range(0 if nodes else len(self._json.get("meshes", []))):
            yield from ((part, np.eye(4)) for part in self._parts(index))
        reached = list(self._reached(roots))
        worlds, visits = {index: matrix for index, matrix, _ in reached}, 0
        for index, matrix, visible in reached:
            node = nodes[index]
            if not visible or "mesh" not in node or not (parts := self._parts(node["mesh"])):
                continue
            self._refuse_morphed(node)
            if "skin" in node:  # its joints place it, and its own node does not
                matrix = self._skinned(self._item("skins", node["skin"]), worlds, parts)
            copies = node.get("extensions", {}).get(_INSTANCES, {}).get("attributes", {})
            rows = {
                name.lower(): self._accessor(at) for name, at in copies.items() if name[0] != "_"
            }
            count = min(map(len, rows.values()), default=1)
            if (visits := visits + count * len(parts)) > MAX_NODES:
                raise InputError(f"It places over {MAX_NODES:,} parts. Join or simplify them.")
            for copy in range(count):
                own = matrix @ _matrix({name: values[copy] for name, values in rows.items()})
                yield from ((part, own) for part in parts)

    def _reached(self, roots: list[int]) -> Iterator[tuple[int, np.ndarray, bool]]:
        """Each node of the scene, its place in the world, and whether it is visible."""
        waiting, visits = [(root, np.eye(4), True) for root in roots], 0
        while waiting:
            index, matrix, visible = waiting.pop()
            node = self._item("nodes", index)
            matrix = matrix @ _matrix(node)
            visible &= node.get("extensions", {}).get(_VISIBILITY, {}).get("visible", True)
            if (visits := visits + len(node.get("children", []))) > MAX_NODES:
                raise InputError(
                    f"Its scene is circular, or has over {MAX_NODES:,} nodes. Simplify it."
                )
            waiting += ((child, matrix, visible) for child in node.get("children", []))
            yield index, matrix, visible

    def _refuse_morphed(self, node: dict[str, Any]) -> None:
        mesh = self._item("meshes", node["mesh"])
        weights = node.get("weights", mesh.get("weights", []))
        for primitive in mesh["primitives"]:
            targets = zip(weights, primitive.get("targets", []), strict=False)
            if any(weight and "POSITION" in target for weight, target in targets):
                raise InputError(
                    "A mesh is deformed by morph targets, which are not read. Apply its shape "
                    "keys, and export it again."
                )

    def _skinned(
        self, skin: dict[str, Any], worlds: dict[int, np.ndarray], parts: list[Mesh | Points]
    ) -> np.ndarray:
        """The matrix of a skin whose joints all move its mesh alike, as in the bind pose."""
        if all(joint in worlds for joint in skin["joints"]):
            joints = np.array([worlds[joint] for joint in skin["joints"]])
            if "inverseBindMatrices" in skin:
                inverses = self._accessor(skin["inverseBindMatrices"])[: len(joints)]
                joints = joints @ inverses.reshape(-1, 4, 4).swapaxes(1, 2)
            ends = np.vstack([part.bounds for part in parts])
            corners = np.array(list(product(*zip(ends.min(0), ends.max(0), strict=True), [1])))
            moved = joints @ corners.T  # (joints, 4, 8)
            if abs(moved - moved[0]).max() <= POSED * np.ptp(moved[0], axis=1).max():
                return np.asarray(joints[0])
        raise InputError(
            "A mesh has a skin that is not in its bind pose, and posed skins are not read. Apply "
            "its armature, and export it without skinning."
        )

    def _read_parts(self, mesh: int) -> list[Mesh | Points]:
        parts = (
            self._primitive(
                x["attributes"]["POSITION"], x.get("indices"), x.get("mode", _TRIANGLES)
            )
            for x in self._item("meshes", mesh)["primitives"]
            if "POSITION" in x["attributes"]  # viewers skip any other
        )
        return [part for part in parts if part]

    def _read_primitive(
        self, position: int, indices: int | None, mode: int
    ) -> Mesh | Points | None:
        if mode not in range(7):
            raise ValueError(f"a primitive has the mode {mode}")
        if mode not in (_POINTS, _TRIANGLES, _STRIP, _FAN):  # lines
            return None
        places = self._accessor(position).reshape(-1, 3)
        order = whole(
            np.arange(len(places)) if indices is None else self._accessor(indices).ravel()
        )
        self._spend(len(order))
        if len(order) < (1 if mode == _POINTS else 3):
            return None
        if order.min() < 0 or order.max() >= len(places):
            raise ValueError("a primitive names a vertex that is not there")
        if mode == _POINTS:
            return cloud(places[order])
        if len(order) < len(places):  # primitives may share one long list of vertices
            used, order = np.unique(order, return_inverse=True)
            places = places[used]
        corners = order.reshape(-1, 3) if mode == _TRIANGLES else _unrolled(order, mode)
        return surface(places, corners.ravel(), np.full(len(corners), 3, np.int8))

    def _read_accessor(self, index: int) -> np.ndarray:
        accessor = self._item("accessors", index)
        kind = np.dtype(_COMPONENTS[accessor["componentType"]])
        shape = accessor["count"], _WIDTHS[accessor["type"]]
        if "bufferView" not in accessor and "sparse" not in accessor:
            raise InputError(
                "An accessor has no data of its own, as in a compressed mesh. Export it without "
                "compression."
            )
        stored = self._view(accessor, kind, shape) if "bufferView" in accessor else None
        if "sparse" in accessor or accessor.get("normalized"):  # any other is only a view
            self._spend(shape[0] * shape[1])
        values = np.zeros(shape, kind) if stored is None else stored
        if sparse := accessor.get("sparse"):
            listed = np.dtype(_COMPONENTS[sparse["indices"]["componentType"]])
            rows, values = (
                self._view(sparse["indices"], listed, (sparse["count"], 1)),
                values.copy(),
            )
            values[rows.ravel()] = self._view(sparse["values"], kind, (sparse["count"], shape[1]))
        if accessor.get("normalized"):
            return np.asarray((values / np.iinfo(kind).max).clip(-1))
        return values

    def _view(self, user: dict[str, Any], kind: np.dtype, shape: tuple[int, int]) -> np.ndarray:
        view = self._item("bufferViews", user["bufferView"])
        start, buffer = view.get("byteOffset", 0), self._buffer(view["buffer"])
        stride = view.get("byteStride") or kind.itemsize * shape[1]
        if min(start, stride, user.get("byteOffset", 0)) < 0 or start + view["byteLength"] > len(
            buffer
        ):
            raise ValueError("a view runs past its buffer")
        stored = buffer[start : start + view["byteLength"]]
        return np.ndarray(shape, kind, stored, user.get("byteOffset", 0), (stride, kind.itemsize))

    def _read_buffer(self, index: int) -> memoryview:
        buffer = self._item("buffers", index)
        if (uri := buffer.get("uri")) is None:
            data = self._own
        elif uri.startswith("data:"):
            data = memoryview(base64.b64decode(unquote(uri.partition(",")[2]), validate=True))
        else:
            data = self._file(self.companions.find(unquote(uri)))
        if len(data) < buffer["byteLength"]:
            raise ValueError("a buffer is shorter than it declares")
        return data


def _unrolled(order: np.ndarray, mode: int) -> np.ndarray:
    """The triangles of a strip or a fan."""
    first, odd = np.arange(len(order) - 2), np.arange(len(order) - 2) % 2
    picks = (
        (first, first + 1 + odd, first + 2 - odd)
        if mode == _STRIP
        else (first * 0, first + 1, first + 2)
    )
    return np.column_stack([order[pick] for pick in picks])


def _matrix(node: dict[str, Any]) -> np.ndarray:
    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    matrix = np.diag([*node.get("scale", (1, 1, 1)), 1.0])
    if "rotation" in node:
        from scipy.spatial.transform import Rotation

        matrix[:3, :3] = Rotation.from_quat(np.array(node["rotation"])).as_matrix() @ matrix[:3, :3]
    matrix[:3, 3] = node.get("translation", 0)
    return matrix
