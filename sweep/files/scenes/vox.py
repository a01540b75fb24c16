"""MagicaVoxel: models, and the graph of nodes that places them."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scenarios.errors import InputError
from sweep.files.limits import MAX_SCENE_ELEMENTS, Budget, read_bytes, reading
from sweep.files.scenes.content import Voxels

MAX_BYTES = 2**28
MAX_CHUNKS = 100_000  # also nodes, counting each time that one is reached
MAX_WORLD = 512**3  # cells in the box around all models; also voxels placed


class _Model(NamedTuple):
    size: np.ndarray  # (3,)
    cells: np.ndarray  # (n, 3)


class _Node(NamedTuple):
    children: tuple[int, ...] = ()
    model: int | None = None
    hidden: bool = False
    layer: int = -1
    rotation: np.ndarray = np.eye(3, dtype=int)
    shift: np.ndarray = np.zeros(3, int)


class _Chunk:
    def __init__(self, content: memoryview) -> None:
        self.content, self.at = content, 0

    def integers(self, count: int) -> tuple[int, ...]:
        self.at += 4 * count
        return struct.unpack_from(f"<{count}i", self.content, self.at - 4 * count)

    def integer(self) -> int:
        return self.integers(1)[0]

    def text(self) -> bytes:
        length = self.integer()
        if not 0 <= length <= len(self.content) - self.at:
            raise ValueError("a name runs past its chunk")
        self.at += length
        return bytes(self.content[self.at - length : self.at])

    def mapping(self) -> dict[bytes, bytes]:
        return {self.text(): self.text() for _ in range(self.integer())}


def read_vox(path: Path) -> Voxels:
    """What is visible in the first frame."""
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "MagicaVoxel file"):
        chunks = _chunks(data)
        sizes, listed = chunks.get(b"SIZE", []), chunks.get(b"XYZI", [])
        if not sizes or len(sizes) != len(listed):
            raise ValueError("its chunks do not make up a model")
        models = [_model(*pair) for pair in zip(sizes, listed, strict=True)]
        nodes = dict(_nodes(chunks))
        if not nodes and len(models) > 1 and b"PACK" not in chunks:
            raise InputError(
                f"It holds {len(models)} models, and does not say where they stand. Open it in "
                "MagicaVoxel, place them, and save it again."
            )
        layers = [(chunk.integer(), chunk.mapping()) for chunk in chunks.get(b"LAYR", [])]
        hidden = {layer for layer, flags in layers if flags.get(b"_hidden") == b"1"}
        return Voxels(_merged(list(_placed(nodes or {0: _Node(model=0)}, hidden, models))))


def _chunks(data: bytes) -> dict[bytes, list[_Chunk]]:
    if data[:4] != b"VOX " or data[8:12] != b"MAIN":
        raise ValueError("it does not begin with VOX and MAIN")
    content, children = struct.unpack_from("<II", data, 12)
    at, end = 20 + content, 20 + content + children
    if end > len(data) or data[end : end + 4].isalpha():
        raise ValueError(f"it has {len(data):,} bytes, and declares {end:,}")
    chunks: dict[bytes, list[_Chunk]] = {}
    for _ in range(MAX_CHUNKS):
        if at >= end:
            break
        name, content, children = struct.unpack_from("<4sII", data, at)
        chunks.setdefault(name, []).append(_Chunk(memoryview(data)[at + 12 : at + 12 + content]))
        at += 12 + content + children
    if at != end:
        raise ValueError("its chunks do not add up to its length")
    return chunks


def _model(size: _Chunk, listed: _Chunk) -> _Model:
    sides = size.integers(3)
    Budget(MAX_SCENE_ELEMENTS).spend("A model", sides)
    cells = np.frombuffer(listed.content, np.uint8, offset=4).reshape(-1, 4)[:, :3]
    if len(cells) != listed.integer() or (cells.max(0, initial=0) >= sides).any():
        raise ValueError("a model's voxels do not match its count or its size")
    return _Model(np.array(sides), cells)


def _nodes(chunks: dict[bytes, list[_Chunk]]) -> Iterator[tuple[int, _Node]]:
    for kind in (b"nTRN", b"nGRP", b"nSHP"):
        for chunk in chunks.get(kind, []):
            number, node = chunk.integer(), _Node(hidden=chunk.mapping().get(b"_hidden") == b"1")
            if kind == b"nGRP":
                yield number, node._replace(children=chunk.integers(chunk.integer()))
            elif kind == b"nSHP":
                yield number, node._replace(model=chunk.integers(2)[1])
            else:
                child, _, layer, frames = chunk.integers(4)
                frame = chunk.mapping() if frames else {}
                shift = np.array([int(x) for x in frame.get(b"_t", b"0 0 0").split()], np.int32)
                yield (
                    number,
                    node._replace(
                        children=(child,),
                        layer=layer,
                        shift=shift.reshape(3),
                        rotation=_rotation(int(frame.get(b"_r", b"4"))),
                    ),
                )


def _rotation(bits: int) -> np.ndarray:
    """Bits 0–1 and 2–3 are the columns of the first two rows' entries; bits 4–6, the signs."""
    columns = [bits & 3, bits >> 2 & 3, 3 - (bits & 3) - (bits >> 2 & 3)]
    if sorted(columns) != [0, 1, 2]:
        raise ValueError("a node's rotation is not one")
    return np.eye(3, dtype=int)[columns] * [[1 - 2 * (bits >> row & 1)] for row in (4, 5, 6)]


def _placed(
    nodes: dict[int, _Node], hidden: set[int], models: list[_Model]
) -> Iterator[tuple[_Model, np.ndarray, np.ndarray]]:
    """Each model that shows, its rotation, and the cell of the world that is its (0, 0, 0)."""
    waiting = [(0, _Node().rotation, _Node().shift)]
    for _ in range(MAX_CHUNKS):
        if not waiting:
            return
        number, rotation, shift = waiting.pop()
        if number not in nodes or not 0 <= ((node := nodes[number]).model or 0) < len(models):
            raise ValueError("its scene names a node or a model that is not there")
        if node.hidden or node.layer in hidden:
            continue
        rotation, shift = rotation @ node.rotation, shift + rotation @ node.shift
        waiting += ((child, rotation, shift) for child in node.children)
        if len(waiting) > MAX_CHUNKS:
            break
        if node.model is not None:
            # A model turns about the corner nearest its middle; doubled, centres are whole.
            model = models[node.model]
            yield model, rotation, shift + rotation @ (1 - model.size // 2 * 2) // 2
    raise ValueError(f"its scene is circular, or has over {MAX_CHUNKS:,} nodes")


def _merged(placed: list[tuple[_Model, np.ndarray, np.ndarray]]) -> np.ndarray:
    if not placed:
        raise InputError("All its models are hidden. Show some, and save it again.")
    ends = [
        first + turn @ last for model, turn, first in placed for last in ([0] * 3, model.size - 1)
    ]
    low, sides = np.min(ends, 0), (np.ptp(ends, axis=0) + 1).tolist()
    Budget(MAX_WORLD).spend("The scene", sides)
    Budget(MAX_WORLD).spend("The list of voxels", [sum(len(one[0].cells) for one in placed)])
    world = np.zeros(sides, bool)
    for model, rotation, first in placed:
        for start in range(0, len(model.cells), 2**20):
            world[tuple((model.cells[start : start + 2**20] @ rotation.T + first - low).T)] = True
    return world
