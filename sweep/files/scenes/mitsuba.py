"""The XML of Sionna and Mitsuba: shapes, with the meshes that they name and their transforms."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from scenarios.errors import InputError
from sweep.files.limits import read_bytes, reading
from sweep.files.scenes.companions import Companions, local
from sweep.files.scenes.content import Mesh, Points, SiteShape
from sweep.files.scenes.obj import read_obj
from sweep.files.scenes.ply import read_ply
from sweep.files.scenes.polygons import assembled
from sweep.files.text import decode

MAX_BYTES = 2**25
MAX_SHAPES = 200_000
MAX_DEPTH = 32  # of includes, groups and aliases
_MESHES = {"ply": read_ply, "obj": read_obj}
_BUILT_IN = ("rectangle", "cube", "sphere")
# What a shape may have besides, by its type. Names are without case and underscores, since
# Mitsuba 0.6 writes toWorld.
_PROPERTIES = {
    **dict.fromkeys(_MESHES, ("toworld", "filename")),
    **dict.fromkeys(("rectangle", "cube"), ("toworld",)),
    "sphere": ("toworld", "center", "radius"),
    **dict.fromkeys(("instance", "shapegroup"), ("toworld", "shape")),
    "merge": ("shape",),
}
# Tags and names that move no vertex.
_APPEARANCE = {
    *("bsdf", "emitter", "sensor", "integrator", "sampler", "film", "texture", "medium", "phase"),
    *("volume", "subsurface", "rgb", "srgb", "spectrum", "ref", "default", "alias"),
    *("facenormals", "flipnormals", "fliptexcoords", "maxsmoothangle", "collapse"),
    "silhouettesamplingweight",
}
_SETTINGS = ("boolean", "integer", "float", "string")  # of the renderer

Placed = Iterator[tuple[Mesh | Points, np.ndarray, Element]]


def read_mitsuba(path: Path) -> Mesh | Points:
    with reading(path, "Sionna or Mitsuba scene"):
        scene = _Scene(path)
        placed = [part for shape in scene.shapes(path) for part in scene.placed(shape, np.eye(4))]
        if not placed:
            raise InputError("It places no shapes. Export the scene with its meshes.")
        content = assembled([(part, matrix) for part, matrix, _ in placed])
        if isinstance(content, Mesh):
            shapes = (
                SiteShape(shape.get("id", f"number {at}")[:60], len(part.faces), scene.bsdf(shape))
                for at, (part, _, shape) in enumerate(placed, 1)
                if isinstance(part, Mesh)
            )
            content = replace(content, shapes=tuple(shapes))
        return replace(content, companions=scene.companions.paths)


class _Scene:
    """The files are read first, since an id may be used before it is declared."""

    def __init__(self, path: Path) -> None:
        self.companions, self._visits = Companions(path), 0
        self._defaults: dict[str, str] = {}
        self._ids: dict[str, Element] = {}
        self._aliases: dict[str, str] = {}
        self._folders: list[Path] = []  # of <path>, the latest first
        self._mesh = cache(lambda kind, path: _MESHES[kind](path))
        self._root = cache(self._parse)
        list(self._elements(path, 0))
        # A scene's content id lists its includes and meshes in the order in which they stand.
        self.companions, self._visits = Companions(path), 0

    def shapes(self, path: Path) -> Iterator[Element]:
        for element in self._elements(path, 0):
            yield from self._members([element])

    def _visit(self, depth: int) -> None:
        self._visits += 1  # a shape is visited when it is listed, and when it is placed
        if self._visits > 2 * MAX_SHAPES or depth > MAX_DEPTH:
            raise InputError(f"It is circular, or has over {MAX_SHAPES:,} parts. Simplify it.")

    def _elements(self, path: Path, depth: int) -> Iterator[Element]:
        """Those of a file, with the files that it includes."""
        for element in self._root(path):
            if element.tag == "include":
                self._visit(depth)
                name = _resolved(element).attrib["filename"]
                included = self.companions.find(name, [path.parent, *self._folders])
                yield from self._elements(included, depth + 1)
            elif element.tag == "path":
                self._folders.insert(0, path.parent / local(element.attrib["value"]))
            elif element.tag in ("shape", "ref"):
                self._visit(depth)
                yield element
            elif element.tag not in (*_APPEARANCE, *_SETTINGS):
                raise InputError(f"It has a <{element.tag[:40]}>, which is not read. Remove it.")

    def _parse(self, path: Path) -> Element:
        text = decode(read_bytes(path, MAX_BYTES)).lstrip()
        if "<!ENTITY" in text:
            raise InputError("XML entities are not read. Write their values out.")
        root = fromstring(re.sub(r"\A<\?xml.*?\?>", "", text))
        if root.tag != "scene":
            raise InputError(
                f"Its root is <{root.tag.rpartition('}')[2][:40]}>, and the only XML that is read "
                "is the <scene> of Sionna and Mitsuba. Export it as OBJ, PLY, STL or glTF."
            )
        for default in root.iter("default"):
            self._defaults.setdefault(default.attrib["name"], default.attrib["value"])
        for element in root.iter() if "$" in text else ():
            for name, value in element.items():
                element.set(name, re.sub(r"\$(\w+)", self._substitute, value[:4096]))
        for element in root.iter():
            if element.tag == "alias":
                self._aliases[element.attrib["as"]] = element.attrib["id"]
            elif element.tag != "ref" and "id" in element.attrib:
                self._ids[element.attrib["id"]] = element
        return root

    def _target(self, element: Element) -> Element | None:
        """What a <ref> stands for. Any other element stands for itself."""
        if element.tag != "ref":
            return element
        name = element.get("id", "")
        for _ in range(MAX_DEPTH):
            name = self._aliases.get(name, name)
        return self._ids.get(name)

    def _members(self, elements: Iterable[Element]) -> list[Element]:
        shapes = []
        for element in elements:
            if (target := self._target(element)) is None:
                name = element.get("id", "")[:60]
                raise InputError(f"It refers to the id '{name}', which nothing has. Declare it.")
            shapes += [target] * (target.tag == "shape")
        return shapes

    def bsdf(self, shape: Element) -> Element | None:
        targets = map(self._target, (*shape.findall("bsdf"), *shape.findall("ref")))
        return next((x for x in targets if x is not None and x.tag == "bsdf"), None)

    def _substitute(self, variable: re.Match[str]) -> str:
        return self._defaults.get(variable[1], variable[0])[:4096]

    def placed(self, shape: Element, outer: np.ndarray, depth: int = 0) -> Placed:
        self._visit(depth)
        kind, named = shape.get("type", ""), _properties(shape)
        matrix = outer @ _to_world(named.get("toworld", ()))
        if kind in _MESHES:
            if "filename" not in named:
                raise ValueError("a shape names no file")
            path = self.companions.find(named["filename"].attrib["value"], self._folders)
            yield self._mesh(kind, path), matrix, shape
        elif kind in _BUILT_IN:
            axes = np.linalg.svd(_to_world(named.get("toworld", ()))[:3, :3], compute_uv=False)
            if kind == "sphere" and np.ptp(axes) > 1e-3 * axes.max():
                raise InputError(
                    "A sphere is scaled unevenly, which Mitsuba does not follow. Export it as PLY."
                )
            own = np.eye(4)
            own[:3, :3] *= float(named["radius"].attrib["value"]) if "radius" in named else 1
            own[:3, 3] = _vector(named["center"], 0) if "center" in named else 0
            yield _built_in(kind), matrix @ own, shape
        elif kind != "shapegroup":  # a group shows only where an instance places it
            for member in self._members(shape):
                grouped = kind == "instance" and member.get("type") == "shapegroup"
                if grouped:
                    _properties(member)
                for part in self._members(member) if grouped else [member]:
                    yield from self.placed(part, matrix, depth + 1)


def _resolved(element: Element) -> Element:
    for value in (value for inner in element.iter() for value in inner.attrib.values()):
        if variable := re.search(r"\$\w+", value):
            raise InputError(f"{variable[0][:40]} has no value. Give it one with <default>.")
    return element


def _properties(shape: Element) -> dict[str, Element]:
    """Those that place it. Any that is unknown could too, and is refused."""
    if (kind := shape.get("type", "")) not in _PROPERTIES:
        raise InputError(
            f"It has a shape of type '{kind[:40]}', which is not read. Export that as PLY."
        )
    named = {}
    for child in shape:
        name = child.get("name", "to_world" if child.tag == "transform" else "")
        key = "shape" if child.tag == "shape" else name.replace("_", "").lower()
        if child.tag in _APPEARANCE or key in _APPEARANCE:
            continue
        if key not in _PROPERTIES[kind] or (key == "toworld" and child.tag != "transform"):
            shown = f'{child.tag[:40]} name="{name[:40]}"' if name else child.tag[:40]
            raise InputError(
                f"A shape of type '{kind}' has <{shown}>, which is not read. Remove that, or "
                "export the shape as PLY."
            )
        if key != "shape":
            named[key] = _resolved(child)
    return named


@cache
def _built_in(kind: str) -> Mesh:
    """From −1 to 1."""
    from trimesh.creation import box, icosphere

    if kind == "rectangle":
        corners = [[-1.0, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]]
        return Mesh(np.array(corners), np.array([[0, 1, 2], [0, 2, 3]], np.int32))
    solid = box((2, 2, 2)) if kind == "cube" else icosphere(3)
    return Mesh(np.array(solid.vertices), np.array(solid.faces, np.int32))


def _numbers(text: str) -> np.ndarray:
    return np.array(text.replace(",", " ").split(), float)


def _vector(element: Element, default: float) -> np.ndarray:
    if "value" in element.attrib:
        return _numbers(element.attrib["value"]) * np.ones(3)
    return np.array([float(element.get(axis, default)) for axis in "xyz"])


def _to_world(steps: Iterable[Element]) -> np.ndarray:
    """Each step acts on the result of those above it."""
    from scipy.spatial.transform import Rotation

    matrix = np.eye(4)
    for element in steps:
        step = np.eye(4)
        if element.tag == "translate":
            step[:3, 3] = _vector(element, 0)
        elif element.tag == "scale":
            step[:3, :3] = np.diag(_vector(element, 1))
        elif element.tag == "rotate":
            axis, angle = _vector(element, 0), np.radians(float(element.attrib["angle"]))
            if abs(np.linalg.norm(axis) - 1) > 0.01:
                raise InputError(
                    "A <rotate> has an axis whose length is not 1, with which Mitsuba distorts "
                    "the shape. Normalise the axis."
                )
            step[:3, :3] = Rotation.from_rotvec(axis / np.linalg.norm(axis) * angle).as_matrix()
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
        matrix = step @ matrix
    return matrix
