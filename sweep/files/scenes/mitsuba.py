"""The XML of Sionna and Mitsuba: shapes, with the meshes that they name and their transforms."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from scenarios.errors import InputError
from sweep.files.limits import read_bytes, reading
from sweep.files.scenes.companions import Companions
from sweep.files.scenes.content import Mesh, Points, SiteShape
from sweep.files.scenes.obj import read_obj
from sweep.files.scenes.ply import read_ply
from sweep.files.scenes.polygons import assembled
from sweep.files.text import decode

MAX_BYTES = 2**25
MAX_SHAPES = 200_000
_MESHES = {"ply": read_ply, "obj": read_obj}
_BUILT_IN = ("rectangle", "cube", "sphere")

Placed = Iterator[tuple[Mesh | Points, np.ndarray, Element]]


def read_mitsuba(path: Path) -> Mesh | Points:
    with reading(path, "Sionna or Mitsuba scene"):
        scene = _Scene(path)
        placed = list(scene.placed(scene.parse(path), np.eye(4)))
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
    def __init__(self, path: Path) -> None:
        self.companions, self._visits = Companions(path), 0
        self._defaults: dict[str, str] = {}
        self._groups: dict[str | None, Element] = {}
        self._bsdfs: dict[str | None, Element] = {}
        self._mesh = cache(lambda kind, path: _MESHES[kind](path))
        self.parse = cache(self._parse)

    def _parse(self, path: Path) -> Element:
        text = decode(read_bytes(path, MAX_BYTES)).lstrip()
        if "<!ENTITY" in text:
            raise InputError("XML entities are not read. Write their values out.")
        root = fromstring(re.sub(r"\A<\?xml.*?\?>", "", text))
        if root.tag != "scene":
            raise ValueError("its root is not <scene>")
        for default in root.iter("default"):
            self._defaults.setdefault(default.attrib["name"], default.attrib["value"])
        for element in root.iter() if "$" in text else ():
            for name, value in element.items():
                element.set(name, re.sub(r"\$(\w+)", self._substitute, value[:4096]))
        self._bsdfs |= {bsdf.get("id"): bsdf for bsdf in root.iter("bsdf")}
        return root

    def bsdf(self, shape: Element) -> Element | None:
        named = (self._bsdfs.get(ref.get("id", "")) for ref in shape.findall("ref"))
        return next((x for x in (shape.find("bsdf"), *named) if x is not None), None)

    def _substitute(self, variable: re.Match[str]) -> str:
        return self._defaults.get(variable[1], variable[0])[:4096]

    def placed(self, parent: Element, outer: np.ndarray) -> Placed:
        for element in parent:
            self._visits += 1
            if self._visits > MAX_SHAPES:
                raise ValueError(f"it is circular, or has over {MAX_SHAPES:,} parts")
            if element.tag == "include":
                included = self.companions.find(element.attrib["filename"])
                yield from self.placed(self.parse(included), outer)
            elif element.tag == "shape":
                yield from self._shape(element, outer @ _to_world(element))

    def _shape(self, shape: Element, matrix: np.ndarray) -> Placed:
        kind, named = shape.get("type", ""), {child.get("name"): child for child in shape}
        if kind in _MESHES:
            if "filename" not in named:
                raise ValueError("a shape names no file")
            path = self.companions.find(named["filename"].attrib["value"])
            yield self._mesh(kind, path), matrix, shape
        elif kind in _BUILT_IN:
            own = np.eye(4)
            own[:3, :3] *= float(named["radius"].attrib["value"]) if "radius" in named else 1
            own[:3, 3] = _vector(named["center"], 0) if "center" in named else 0
            yield _built_in(kind), matrix @ own, shape
        elif kind == "shapegroup":
            self._groups[shape.get("id")] = shape
        elif kind == "instance":
            for group in (self._groups[ref.get("id")] for ref in shape.findall("ref")):
                yield from self.placed(group, matrix)
        elif kind == "merge":
            yield from self.placed(shape, matrix)
        else:
            raise InputError(
                f"It has a shape of type '{kind[:40]}', which is not read. Export that as PLY."
            )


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


def _to_world(shape: Element) -> np.ndarray:
    """Each step acts on the result of those above it."""
    from scipy.spatial.transform import Rotation

    matrix = np.eye(4)
    for element in shape.findall("transform/*"):
        step = np.eye(4)
        if element.tag == "translate":
            step[:3, 3] = _vector(element, 0)
        elif element.tag == "scale":
            step[:3, :3] = np.diag(_vector(element, 1))
        elif element.tag == "rotate":
            axis, angle = _vector(element, 0), np.radians(float(element.attrib["angle"]))
            step[:3, :3] = Rotation.from_rotvec(axis / np.linalg.norm(axis) * angle).as_matrix()
        elif element.tag == "matrix":
            values = _numbers(element.attrib["value"])
            side = 3 if len(values) == 9 else 4
            step[:side, :side] = values.reshape(side, side)
        else:
            raise InputError(f"A shape is placed by <{element.tag}>. Give it a <matrix> instead.")
        matrix = step @ matrix
    return matrix
