"""The XML of Sionna and Mitsuba: shapes, with the meshes that they name and their transforms."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from scenarios.errors import InputError
from sweep.files.limits import read_bytes, reading
from sweep.files.scenes.companions import Companions, local_path
from sweep.files.scenes.content import Mesh, Points, XmlShape
from sweep.files.scenes.obj import read_obj
from sweep.files.scenes.ply import read_ply
from sweep.files.scenes.polygons import join_parts
from sweep.files.text import decode

MAX_BYTES = 2**25
MAX_SHAPES = 200_000
MAX_DEPTH = 32  # of includes, groups and aliases
MAX_VALUE_LENGTH = 4096  # characters of an attribute that holds a $variable
_MESH_READERS = {"ply": read_ply, "obj": read_obj}
_PRIMITIVES = ("rectangle", "cube", "sphere")
# The properties that place a shape, by its type. Names are without case and underscores, since
# Mitsuba 0.6 writes toWorld.
_PLACING_PROPERTIES = {
    "ply": ("toworld", "filename"),
    "obj": ("toworld", "filename"),
    "rectangle": ("toworld",),
    "cube": ("toworld",),
    "sphere": ("toworld", "center", "radius"),
    "instance": ("toworld", "shape"),
    "shapegroup": ("toworld", "shape"),
    "merge": ("shape",),
}
# Tags and names that move no vertex.
_APPEARANCE = {
    *("bsdf", "emitter", "sensor", "integrator", "sampler", "film", "texture", "medium", "phase"),
    *("volume", "subsurface", "rgb", "srgb", "spectrum", "ref", "default", "alias"),
    *("facenormals", "flipnormals", "fliptexcoords", "maxsmoothangle", "collapse"),
    "silhouettesamplingweight",
}
_RENDERER_SETTINGS = ("boolean", "integer", "float", "string")


class _PlacedShape(NamedTuple):
    part: Mesh | Points
    matrix: np.ndarray  # 4×4, from the part's coordinates to the scene's
    element: Element  # its <shape>


def read_mitsuba(path: Path) -> Mesh | Points:
    """Read a scene as one mesh, which remembers each shape's faces and material."""
    with reading(path, "Sionna or Mitsuba scene"):
        scene = _Scene(path)
        placed: list[_PlacedShape] = []
        for shape in scene.shapes(path):
            placed += scene.place(shape, np.eye(4))
        if not placed:
            raise InputError("It places no shapes. Export the scene with its meshes.")
        content = join_parts([(shape.part, shape.matrix) for shape in placed])
        if isinstance(content, Mesh):
            shapes = []
            for number, (part, _, element) in enumerate(placed, 1):
                if isinstance(part, Mesh):
                    name = element.get("id", f"number {number}")[:60]
                    shapes.append(XmlShape(name, len(part.faces), scene.bsdf(element)))
            content = replace(content, shapes=tuple(shapes))
        return replace(content, companions=scene.companions.paths)


class _Scene:
    """A scene's XML files, with their ids, aliases and variables."""

    def __init__(self, path: Path) -> None:
        self.companions = Companions(path)
        self._visits = 0
        self._defaults: dict[str, str] = {}  # the values of $variables
        self._ids: dict[str, Element] = {}
        self._aliases: dict[str, str] = {}
        self._folders: list[Path] = []  # of <path>, the latest first
        self._mesh = cache(lambda kind, path: _MESH_READERS[kind](path))
        self._root = cache(self._parse)
        # All files are parsed first, since an id may be used before it is declared.
        for _ in self._elements(path, depth=0):
            pass
        # A scene's content id lists its includes and meshes in the order in which they stand.
        self.companions = Companions(path)
        self._visits = 0

    def shapes(self, path: Path) -> Iterator[Element]:
        """Yield the top-level shapes of the file `path` and of those that it includes."""
        for element in self._elements(path, depth=0):
            yield from self._shapes_among([element])

    def _count_visit(self, depth: int) -> None:
        self._visits += 1  # a shape is visited when it is listed, and when it is placed
        if self._visits > 2 * MAX_SHAPES or depth > MAX_DEPTH:
            raise InputError(f"It is circular, or has over {MAX_SHAPES:,} parts. Simplify it.")

    def _elements(self, path: Path, depth: int) -> Iterator[Element]:
        """Yield the top-level <shape> and <ref> elements of a file, following its includes."""
        for element in self._root(path):
            if element.tag == "include":
                self._count_visit(depth)
                _refuse_variables(element)
                folders = [path.parent, *self._folders]
                included = self.companions.find(element.attrib["filename"], folders)
                yield from self._elements(included, depth + 1)
            elif element.tag == "path":
                self._folders.insert(0, path.parent / local_path(element.attrib["value"]))
            elif element.tag in ("shape", "ref"):
                self._count_visit(depth)
                yield element
            elif element.tag not in _APPEARANCE and element.tag not in _RENDERER_SETTINGS:
                raise InputError(f"It has a <{element.tag[:40]}>, which is not read. Remove it.")

    def _parse(self, path: Path) -> Element:
        """Parse one file, substitute its variables, and record its ids and aliases."""
        text = decode(read_bytes(path, MAX_BYTES)).lstrip()
        if "<!ENTITY" in text:
            raise InputError("XML entities are not read. Write their values out.")
        root = fromstring(re.sub(r"\A<\?xml.*?\?>", "", text))
        if root.tag != "scene":
            tag = root.tag.rpartition("}")[2]  # without its namespace
            raise InputError(
                f"Its root is <{tag[:40]}>, and the only XML that is read "
                "is the <scene> of Sionna and Mitsuba. Export it as OBJ, PLY, STL or glTF."
            )
        for default in root.iter("default"):
            self._defaults.setdefault(default.attrib["name"], default.attrib["value"])
        if "$" in text:
            for element in root.iter():
                for name, value in element.items():
                    element.set(name, re.sub(r"\$(\w+)", self._value_of, value[:MAX_VALUE_LENGTH]))
        for element in root.iter():
            if element.tag == "alias":
                self._aliases[element.attrib["as"]] = element.attrib["id"]
            elif element.tag != "ref" and "id" in element.attrib:
                self._ids[element.attrib["id"]] = element
        return root

    def _value_of(self, variable: re.Match[str]) -> str:
        return self._defaults.get(variable[1], variable[0])[:MAX_VALUE_LENGTH]

    def _target(self, element: Element) -> Element | None:
        """Return what a <ref> stands for. Any other element stands for itself."""
        if element.tag != "ref":
            return element
        name = element.get("id", "")
        for _ in range(MAX_DEPTH):
            name = self._aliases.get(name, name)
        return self._ids.get(name)

    def _shapes_among(self, elements: Iterable[Element]) -> list[Element]:
        """Return the shapes that `elements` are, or refer to."""
        shapes = []
        for element in elements:
            target = self._target(element)
            if target is None:
                name = element.get("id", "")[:60]
                raise InputError(f"It refers to the id '{name}', which nothing has. Declare it.")
            if target.tag == "shape":
                shapes.append(target)
        return shapes

    def bsdf(self, shape: Element) -> Element | None:
        """Return a shape's material, be it written in the shape or referred to."""
        for child in shape.findall("bsdf") + shape.findall("ref"):
            target = self._target(child)
            if target is not None and target.tag == "bsdf":
                return target
        return None

    def place(self, shape: Element, outer: np.ndarray, depth: int = 0) -> Iterator[_PlacedShape]:
        """Yield the meshes of a shape, where `outer` is the transform of the group that has it."""
        self._count_visit(depth)
        kind = shape.get("type", "")
        properties = _placing_properties(shape)
        own_transform = _to_world(properties.get("toworld", ()))
        matrix = outer @ own_transform
        if kind in _MESH_READERS:
            if "filename" not in properties:
                raise ValueError("a shape names no file")
            path = self.companions.find(properties["filename"].attrib["value"], self._folders)
            yield _PlacedShape(self._mesh(kind, path), matrix, shape)
        elif kind in _PRIMITIVES:
            if kind == "sphere":
                _refuse_uneven_scale(own_transform)
            yield _PlacedShape(_primitive(kind), matrix @ _centre_and_radius(properties), shape)
        elif kind != "shapegroup":  # a group shows only where an instance places it
            for member in self._shapes_among(shape):
                parts = [member]
                if kind == "instance" and member.get("type") == "shapegroup":
                    _placing_properties(member)  # refuses those that are not read
                    parts = self._shapes_among(member)
                for part in parts:
                    yield from self.place(part, matrix, depth + 1)


def _refuse_variables(element: Element) -> None:
    """Refuse a $variable that is left in `element` after the substitution."""
    for inner in element.iter():
        for value in inner.attrib.values():
            variable = re.search(r"\$\w+", value)
            if variable:
                raise InputError(f"{variable[0][:40]} has no value. Give it one with <default>.")


def _placing_properties(shape: Element) -> dict[str, Element]:
    """Return the properties that place a shape. An unknown one could too, and is refused."""
    kind = shape.get("type", "")
    if kind not in _PLACING_PROPERTIES:
        raise InputError(
            f"It has a shape of type '{kind[:40]}', which is not read. Export that as PLY."
        )
    properties = {}
    for child in shape:
        name = child.get("name", "to_world" if child.tag == "transform" else "")
        key = "shape" if child.tag == "shape" else name.replace("_", "").lower()
        if child.tag in _APPEARANCE or key in _APPEARANCE:
            continue
        if key not in _PLACING_PROPERTIES[kind] or (key == "toworld" and child.tag != "transform"):
            shown = f'{child.tag[:40]} name="{name[:40]}"' if name else child.tag[:40]
            raise InputError(
                f"A shape of type '{kind}' has <{shown}>, which is not read. Remove that, or "
                "export the shape as PLY."
            )
        if key != "shape":
            _refuse_variables(child)
            properties[key] = child
    return properties


def _refuse_uneven_scale(transform: np.ndarray) -> None:
    scales = np.linalg.svd(transform[:3, :3], compute_uv=False)
    if np.ptp(scales) > 1e-3 * scales.max():
        raise InputError(
            "A sphere is scaled unevenly, which Mitsuba does not follow. Export it as PLY."
        )


def _centre_and_radius(properties: dict[str, Element]) -> np.ndarray:
    """Return the 4×4 matrix of a sphere's own properties; the identity for other shapes."""
    matrix = np.eye(4)
    if "radius" in properties:
        matrix[:3, :3] *= float(properties["radius"].attrib["value"])
    if "center" in properties:
        matrix[:3, 3] = _vector(properties["center"], default=0)
    return matrix


@cache
def _primitive(kind: str) -> Mesh:
    """Return Mitsuba's rectangle, cube or sphere, which span −1 to 1."""
    from trimesh.creation import box, icosphere

    if kind == "rectangle":
        corners = [[-1.0, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]]
        return Mesh(np.array(corners), np.array([[0, 1, 2], [0, 2, 3]], np.int32))
    solid = box((2, 2, 2)) if kind == "cube" else icosphere(3)
    return Mesh(np.array(solid.vertices), np.array(solid.faces, np.int32))


def _numbers(text: str) -> np.ndarray:
    return np.array(text.replace(",", " ").split(), float)


def _vector(element: Element, default: float) -> np.ndarray:
    """Read (3,) from the attribute `value`, or from the attributes x, y and z."""
    if "value" in element.attrib:
        return _numbers(element.attrib["value"]) * np.ones(3)
    return np.array([float(element.get(axis, default)) for axis in "xyz"])


def _to_world(steps: Iterable[Element]) -> np.ndarray:
    """Return the 4×4 matrix of a <transform>. Each step acts on the result of those above it."""
    matrix = np.eye(4)
    for element in steps:
        matrix = _step_matrix(element) @ matrix
    return matrix


def _step_matrix(element: Element) -> np.ndarray:
    from scipy.spatial.transform import Rotation

    step = np.eye(4)
    if element.tag == "translate":
        step[:3, 3] = _vector(element, default=0)
    elif element.tag == "scale":
        step[:3, :3] = np.diag(_vector(element, default=1))
    elif element.tag == "rotate":
        axis = _vector(element, default=0)
        angle = np.radians(float(element.attrib["angle"]))
        length = np.linalg.norm(axis)
        if abs(length - 1) > 0.01:
            raise InputError(
                "A <rotate> has an axis whose length is not 1, with which Mitsuba distorts "
                "the shape. Normalise the axis."
            )
        step[:3, :3] = Rotation.from_rotvec(axis / length * angle).as_matrix()
    elif element.tag == "matrix":
        values = _numbers(element.attrib["value"])
        side = 3 if len(values) == 9 else 4
        step[:side, :side] = values.reshape(side, side)
        if not np.allclose(step[3], (0, 0, 0, 1), atol=1e-6):
            raise InputError(
                "A shape's <matrix> has a perspective, which is not read. Write it by rows, "
                "of which the last is 0 0 0 1."
            )
    else:
        raise InputError(f"A shape is placed by <{element.tag}>. Give it a <matrix> instead.")
    return step
