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
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from scenarios.errors import InputError
from sweep.files.limits import read_bytes, reading
from sweep.files.scenes.companions import Companions
from sweep.files.scenes.content import Mesh, Points, point_cloud
from sweep.files.scenes.polygons import MAX_BYTES, MAX_REPEATED, join_parts, triangulate
from sweep.files.scenes.rows import as_integers
from sweep.files.text import decode

MAX_NODES = 200_000
MAX_UNPACKED_NUMBERS = 3 * MAX_REPEATED  # beyond one for each byte of the files
POSE_TOLERANCE = 1e-3  # of a skinned mesh's size: joints that disagree by less are only rounded
_GLB_HEADER = struct.Struct("<4sIII4s")  # the file's header, and that of its first chunk
_CHUNK_HEADER_BYTES = 8
_COMPONENT_TYPES = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_COMPONENT_COUNTS = {"SCALAR": 1, "VEC3": 3, "VEC4": 4, "MAT4": 16}
# The modes of a primitive.
_POINTS = 0
_LINES = (1, 2, 3)
_TRIANGLES = 4
_STRIP = 5
_FAN = 6
_VERSION_1 = "It is glTF 1. Export it as glTF 2."
_INSTANCING = "EXT_mesh_gpu_instancing"
_VISIBILITY = "KHR_node_visibility"
# Those that are implemented, and those of appearance and metadata, which move no vertex.
_KNOWN_EXTENSIONS = re.compile(
    rf"{_INSTANCING}|{_VISIBILITY}|KHR_mesh_quantization|KHR_xmp\w*|KHR_animation_pointer|"
    r"(KHR|EXT|MSFT)_(materials_(?!displacement)|texture_|lights_)\w+"
)


class _ReachedNode(NamedTuple):
    number: int
    matrix: np.ndarray  # 4×4, from its coordinates to the world's
    visible: bool


def read_gltf(path: Path) -> Mesh | Points:
    """Read a .gltf or .glb file. The format has y up."""
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "valid glTF file"):
        file = _File(path, data)
        content = join_parts(list(file.placed_parts()))
        return replace(content, up="y", companions=file.companions.paths)


def _split_glb(data: bytes) -> tuple[bytes, memoryview]:
    """Return a .glb file's JSON and its buffer."""
    _, version, file_bytes, json_bytes, chunk_type = _GLB_HEADER.unpack_from(data)
    if version == 1:
        raise InputError(_VERSION_1)
    if chunk_type != b"JSON" or file_bytes > len(data):
        raise ValueError("it is shorter than it declares, or does not begin with JSON")
    json_end = _GLB_HEADER.size + json_bytes
    buffer = memoryview(data)[json_end + _CHUNK_HEADER_BYTES : file_bytes]
    return data[_GLB_HEADER.size : json_end], buffer


class _File:
    """A glTF document. Whatever several nodes share is read only once."""

    def __init__(self, path: Path, data: bytes) -> None:
        if data.startswith(b"glTF"):
            text, self._own_buffer = _split_glb(data)
        else:
            text, self._own_buffer = data, memoryview(b"")
        self._json = json.loads(decode(text).rstrip("\0"))
        self.companions = Companions(path)
        self._unpacked_numbers = 0
        self._file = cache(lambda path: memoryview(read_bytes(path, MAX_BYTES)))
        self._buffer = cache(self._read_buffer)
        self._accessor = cache(self._read_accessor)
        self._primitive = cache(self._read_primitive)
        self._parts = cache(self._read_parts)
        self._check_version_and_extensions()

    def _check_version_and_extensions(self) -> None:
        if isinstance(self._json.get("meshes"), dict):
            raise InputError(_VERSION_1)
        version = str(self._json.get("asset", {}).get("version", "2.0"))
        if not version.startswith("2"):
            raise InputError(f"It is glTF {version[:20]}. Export it as glTF 2.")
        for name in self._json.get("extensionsRequired", []):
            if not _KNOWN_EXTENSIONS.fullmatch(name):
                without = "compression" if "compression" in name else "that extension"
                raise InputError(
                    f"It requires {name[:60]}, which is not read. Export it without {without}."
                )

    def _count_unpacked(self, numbers: int) -> None:
        """Refuse a small file that would unpack to more numbers than the memory holds."""
        self._unpacked_numbers += numbers
        if self._unpacked_numbers > MAX_UNPACKED_NUMBERS + self.companions.size:
            raise InputError(
                f"Its accessors unpack to over {MAX_UNPACKED_NUMBERS:,} more numbers than it has "
                "bytes. Simplify it."
            )

    def _item(self, kind: str, index: int) -> Any:
        """Return an entry of one of the document's lists, such as `nodes`."""
        if not 0 <= index < len(self._json.get(kind, [])):
            raise ValueError(f"it names an entry of {kind} that is not there")
        return self._json[kind][index]

    def placed_parts(self) -> Iterator[tuple[Mesh | Points, np.ndarray]]:
        """Yield each visible primitive, with the 4×4 matrix that places it."""
        nodes = self._json.get("nodes", [])
        if not nodes:  # a bare list of meshes
            for index in range(len(self._json.get("meshes", []))):
                for part in self._parts(index):
                    yield part, np.eye(4)
        reached = list(self._reached_nodes())
        matrices = {one.number: one.matrix for one in reached}
        placed = 0
        for number, matrix, visible in reached:
            node = nodes[number]
            parts = self._parts(node["mesh"]) if visible and "mesh" in node else []
            if not parts:
                continue
            self._refuse_morphed(node)
            if "skin" in node:  # its joints place it, and its own node does not
                matrix = self._skin_matrix(self._item("skins", node["skin"]), matrices, parts)
            instances = self._instance_transforms(node)
            count = min(map(len, instances.values()), default=1)
            placed += count * len(parts)
            if placed > MAX_NODES:
                raise InputError(f"It places over {MAX_NODES:,} parts. Join or simplify them.")
            for index in range(count):
                instance = {name: values[index] for name, values in instances.items()}
                instance_matrix = matrix @ _node_matrix(instance)
                for part in parts:
                    yield part, instance_matrix

    def _instance_transforms(self, node: dict[str, Any]) -> dict[str, np.ndarray]:
        """Return the translations, rotations and scales of a node's GPU instances, if any."""
        attributes = node.get("extensions", {}).get(_INSTANCING, {}).get("attributes", {})
        return {
            name.lower(): self._accessor(index)
            for name, index in attributes.items()
            if not name.startswith("_")  # such a name is an application's own
        }

    def _roots(self) -> list[int]:
        if self._json.get("scenes"):
            return list(self._item("scenes", self._json.get("scene", 0)).get("nodes", []))
        nodes = self._json.get("nodes", [])
        children = {child for node in nodes for child in node.get("children", [])}
        return [number for number in range(len(nodes)) if number not in children]

    def _reached_nodes(self) -> Iterator[_ReachedNode]:
        """Walk the scene graph from its roots."""
        waiting = [(root, np.eye(4), True) for root in self._roots()]
        visits = 0
        while waiting:
            number, matrix, visible = waiting.pop()
            node = self._item("nodes", number)
            matrix = matrix @ _node_matrix(node)
            visible &= node.get("extensions", {}).get(_VISIBILITY, {}).get("visible", True)
            children = node.get("children", [])
            visits += len(children)
            if visits > MAX_NODES:
                raise InputError(
                    f"Its scene is circular, or has over {MAX_NODES:,} nodes. Simplify it."
                )
            waiting += [(child, matrix, visible) for child in children]
            yield _ReachedNode(number, matrix, visible)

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

    def _skin_matrix(
        self, skin: dict[str, Any], matrices: dict[int, np.ndarray], parts: list[Mesh | Points]
    ) -> np.ndarray:
        """Return the matrix of a skin whose joints all move its mesh alike, as in the bind pose."""
        if all(joint in matrices for joint in skin["joints"]):
            joints = np.array([matrices[joint] for joint in skin["joints"]])
            if "inverseBindMatrices" in skin:
                inverses = self._accessor(skin["inverseBindMatrices"])[: len(joints)]
                joints = joints @ inverses.reshape(-1, 4, 4).swapaxes(1, 2)
            bounds = np.vstack([part.bounds for part in parts])
            x, y, z = zip(bounds.min(0), bounds.max(0), strict=True)
            box_corners = np.array(list(product(x, y, z, [1])))
            moved = joints @ box_corners.T  # (joints, 4, 8)
            size = np.ptp(moved[0], axis=1).max()
            if abs(moved - moved[0]).max() <= POSE_TOLERANCE * size:
                return np.asarray(joints[0])
        raise InputError(
            "A mesh has a skin that is not in its bind pose, and posed skins are not read. Apply "
            "its armature, and export it without skinning."
        )

    def _read_parts(self, mesh: int) -> list[Mesh | Points]:
        """Return the primitives of a mesh that have faces or points."""
        parts = []
        for primitive in self._item("meshes", mesh)["primitives"]:
            if "POSITION" not in primitive["attributes"]:  # viewers skip such a one too
                continue
            part = self._primitive(
                primitive["attributes"]["POSITION"],
                primitive.get("indices"),
                primitive.get("mode", _TRIANGLES),
            )
            if part is not None:
                parts.append(part)
        return parts

    def _read_primitive(
        self, position_accessor: int, index_accessor: int | None, mode: int
    ) -> Mesh | Points | None:
        if mode in _LINES:
            return None
        if mode not in (_POINTS, _TRIANGLES, _STRIP, _FAN):
            raise ValueError(f"a primitive has the mode {mode}")
        vertices = self._accessor(position_accessor).reshape(-1, 3)
        if index_accessor is None:
            indices = as_integers(np.arange(len(vertices)))
        else:
            indices = as_integers(self._accessor(index_accessor).ravel())
        self._count_unpacked(len(indices))
        if len(indices) < (1 if mode == _POINTS else 3):
            return None
        if indices.min() < 0 or indices.max() >= len(vertices):
            raise ValueError("a primitive names a vertex that is not there")
        if mode == _POINTS:
            return point_cloud(vertices[indices])
        if len(indices) < len(vertices):  # primitives may share one long list of vertices
            used, indices = np.unique(indices, return_inverse=True)
            vertices = vertices[used]
        faces = _triangles(indices, mode)
        return triangulate(vertices, faces.ravel(), np.full(len(faces), 3, np.int8))

    def _read_accessor(self, index: int) -> np.ndarray:
        """Return an accessor's values, as (count, components)."""
        accessor = self._item("accessors", index)
        dtype = np.dtype(_COMPONENT_TYPES[accessor["componentType"]])
        count = accessor["count"]
        components = _COMPONENT_COUNTS[accessor["type"]]
        if "bufferView" not in accessor and "sparse" not in accessor:
            raise InputError(
                "An accessor has no data of its own, as in a compressed mesh. Export it without "
                "compression."
            )
        values = None
        if "bufferView" in accessor:
            values = self._view(accessor, dtype, (count, components))
        if "sparse" in accessor or accessor.get("normalized"):  # any other is only a view
            self._count_unpacked(count * components)
        if values is None:
            values = np.zeros((count, components), dtype)
        sparse = accessor.get("sparse")
        if sparse:
            index_dtype = np.dtype(_COMPONENT_TYPES[sparse["indices"]["componentType"]])
            rows = self._view(sparse["indices"], index_dtype, (sparse["count"], 1)).ravel()
            values = values.copy()
            values[rows] = self._view(sparse["values"], dtype, (sparse["count"], components))
        if accessor.get("normalized"):
            return np.asarray((values / np.iinfo(dtype).max).clip(min=-1))
        return values

    def _view(self, owner: dict[str, Any], dtype: np.dtype, shape: tuple[int, int]) -> np.ndarray:
        """Return the array in the buffer view that `owner` names, without copying it."""
        view = self._item("bufferViews", owner["bufferView"])
        buffer = self._buffer(view["buffer"])
        start = view.get("byteOffset", 0)
        end = start + view["byteLength"]
        offset = owner.get("byteOffset", 0)
        stride = view.get("byteStride") or dtype.itemsize * shape[1]
        if min(start, stride, offset) < 0 or end > len(buffer):
            raise ValueError("a view runs past its buffer")
        return np.ndarray(shape, dtype, buffer[start:end], offset, (stride, dtype.itemsize))

    def _read_buffer(self, index: int) -> memoryview:
        buffer = self._item("buffers", index)
        uri = buffer.get("uri")
        if uri is None:
            data = self._own_buffer
        elif uri.startswith("data:"):
            data = memoryview(base64.b64decode(unquote(uri.partition(",")[2]), validate=True))
        else:
            data = self._file(self.companions.find(unquote(uri)))
        if len(data) < buffer["byteLength"]:
            raise ValueError("a buffer is shorter than it declares")
        return data


def _triangles(indices: np.ndarray, mode: int) -> np.ndarray:
    """Return (n, 3) the triangles of a plain list, a strip or a fan."""
    if mode == _TRIANGLES:
        return indices.reshape(-1, 3)
    number = np.arange(len(indices) - 2)
    if mode == _STRIP:
        odd = number % 2  # every other triangle of a strip is listed turned over
        corners = (number, number + 1 + odd, number + 2 - odd)
    else:
        corners = (np.zeros_like(number), number + 1, number + 2)
    return np.column_stack([indices[corner] for corner in corners])


def _node_matrix(node: dict[str, Any]) -> np.ndarray:
    """Return a node's own 4×4 matrix: as given, or from its scale, rotation and translation."""
    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    matrix = np.diag([*node.get("scale", (1, 1, 1)), 1.0])
    if "rotation" in node:
        from scipy.spatial.transform import Rotation

        matrix[:3, :3] = Rotation.from_quat(np.array(node["rotation"])).as_matrix() @ matrix[:3, :3]
    matrix[:3, 3] = node.get("translation", 0)
    return matrix
