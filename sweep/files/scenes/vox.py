"""MagicaVoxel: models, and the graph of nodes that places them."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scenarios.errors import InputError
from sweep.files.limits import MAX_SCENE_ELEMENTS, Budget, read_bytes, reading
from sweep.files.scenes.content import POINTS_PER_CHUNK, Voxels

MAX_BYTES = 2**28
MAX_CHUNKS = 100_000  # also nodes, counting each time that one is reached
MAX_WORLD_CELLS = 512**3  # in the box around all models; also voxels placed
_CHUNK_HEADER = struct.Struct("<4sII")  # its name, and the bytes of its content and its children
_MAIN_OFFSET = 8  # after `VOX ` and the version
_NO_ROTATION = b"4"  # as `_rotation` reads it


class _Model(NamedTuple):
    size: np.ndarray  # (3,)
    cells: np.ndarray  # (n, 3) the indices of its occupied voxels


class _Node(NamedTuple):
    """A group, a shape or a transform of the scene graph."""

    children: tuple[int, ...] = ()
    model: int | None = None
    hidden: bool = False
    layer: int = -1
    rotation: np.ndarray = np.eye(3, dtype=int)
    shift: np.ndarray = np.zeros(3, int)


class _PlacedModel(NamedTuple):
    model: _Model
    rotation: np.ndarray  # (3, 3)
    origin: np.ndarray  # (3,) the cell of the world that is the model's (0, 0, 0)


class _Chunk:
    """Reads the values of one chunk in turn."""

    def __init__(self, content: memoryview) -> None:
        self.content = content
        self._offset = 0

    def integers(self, count: int) -> tuple[int, ...]:
        values = struct.unpack_from(f"<{count}i", self.content, self._offset)
        self._offset += 4 * count
        return values

    def integer(self) -> int:
        return self.integers(1)[0]

    def text(self) -> bytes:
        length = self.integer()
        if not 0 <= length <= len(self.content) - self._offset:
            raise ValueError("a name runs past its chunk")
        self._offset += length
        return bytes(self.content[self._offset - length : self._offset])

    def mapping(self) -> dict[bytes, bytes]:
        return {self.text(): self.text() for _ in range(self.integer())}


def read_vox(path: Path) -> Voxels:
    """Read what is visible in the first frame of a .vox file."""
    data = read_bytes(path, MAX_BYTES)
    with reading(path, "MagicaVoxel file"):
        chunks = _read_chunks(data)
        sizes = chunks.get(b"SIZE", [])
        voxel_lists = chunks.get(b"XYZI", [])
        if not sizes or len(sizes) != len(voxel_lists):
            raise ValueError("its chunks do not make up a model")
        models = [_read_model(*pair) for pair in zip(sizes, voxel_lists, strict=True)]
        nodes = _read_nodes(chunks)
        if not nodes:
            if len(models) > 1 and b"PACK" not in chunks:  # a PACK holds an animation's frames
                raise InputError(
                    f"It holds {len(models)} models, and does not say where they stand. Open it in "
                    "MagicaVoxel, place them, and save it again."
                )
            nodes = {0: _Node(model=0)}
        hidden_layers = set()
        for chunk in chunks.get(b"LAYR", []):
            layer = chunk.integer()
            if _is_hidden(chunk.mapping()):
                hidden_layers.add(layer)
        return Voxels(_merge(list(_visible_models(nodes, hidden_layers, models))))


def _is_hidden(attributes: dict[bytes, bytes]) -> bool:
    return attributes.get(b"_hidden") == b"1"


def _read_chunks(data: bytes) -> dict[bytes, list[_Chunk]]:
    """Return the children of the chunk MAIN, by their names."""
    if data[:4] != b"VOX " or data[_MAIN_OFFSET : _MAIN_OFFSET + 4] != b"MAIN":
        raise ValueError("it does not begin with VOX and MAIN")
    _, content_bytes, children_bytes = _CHUNK_HEADER.unpack_from(data, _MAIN_OFFSET)
    offset = _MAIN_OFFSET + _CHUNK_HEADER.size + content_bytes
    end = offset + children_bytes
    if end > len(data) or data[end : end + 4].isalpha():  # too short, or further chunks follow
        raise ValueError(f"it has {len(data):,} bytes, and declares {end:,}")
    chunks: dict[bytes, list[_Chunk]] = {}
    for _ in range(MAX_CHUNKS):
        if offset >= end:
            break
        name, content_bytes, children_bytes = _CHUNK_HEADER.unpack_from(data, offset)
        start = offset + _CHUNK_HEADER.size
        chunks.setdefault(name, []).append(_Chunk(memoryview(data)[start : start + content_bytes]))
        offset = start + content_bytes + children_bytes
    if offset != end:
        raise ValueError("its chunks do not add up to its length")
    return chunks


def _read_model(size: _Chunk, voxel_list: _Chunk) -> _Model:
    sides = size.integers(3)
    Budget(MAX_SCENE_ELEMENTS).spend("A model", sides)
    # After their count, each voxel has four bytes: x, y, z and its colour.
    cells = np.frombuffer(voxel_list.content, np.uint8, offset=4).reshape(-1, 4)[:, :3]
    if len(cells) != voxel_list.integer() or (cells.max(0, initial=0) >= sides).any():
        raise ValueError("a model's voxels do not match its count or its size")
    return _Model(np.array(sides), cells)


def _read_nodes(chunks: dict[bytes, list[_Chunk]]) -> dict[int, _Node]:
    """Return the scene graph's nodes by their numbers. The root is 0."""
    nodes = {}
    for kind in (b"nTRN", b"nGRP", b"nSHP"):
        for chunk in chunks.get(kind, []):
            number = chunk.integer()
            hidden = _is_hidden(chunk.mapping())
            if kind == b"nGRP":
                nodes[number] = _Node(children=chunk.integers(chunk.integer()), hidden=hidden)
            elif kind == b"nSHP":
                _, first_model = chunk.integers(2)
                nodes[number] = _Node(model=first_model, hidden=hidden)
            else:
                nodes[number] = _read_transform(chunk, hidden)
    return nodes


def _read_transform(chunk: _Chunk, hidden: bool) -> _Node:
    child, _, layer, frame_count = chunk.integers(4)
    frame = chunk.mapping() if frame_count else {}
    shift = np.array([int(word) for word in frame.get(b"_t", b"0 0 0").split()], np.int32)
    return _Node(
        children=(child,),
        hidden=hidden,
        layer=layer,
        shift=shift.reshape(3),
        rotation=_rotation(int(frame.get(b"_r", _NO_ROTATION))),
    )


def _rotation(bits: int) -> np.ndarray:
    """Unpack a 3×3 matrix that has one entry, ±1, in each row.

    Bits 0–1 and 2–3 are the columns of the first two rows' entries, and bits 4–6 the rows' signs.
    """
    first = bits & 3
    second = (bits >> 2) & 3
    columns = [first, second, 3 - first - second]
    if sorted(columns) != [0, 1, 2]:
        raise ValueError("a node's rotation is not one")
    signs = [[-1 if bits & (1 << bit) else 1] for bit in (4, 5, 6)]
    return np.eye(3, dtype=int)[columns] * signs


def _visible_models(
    nodes: dict[int, _Node], hidden_layers: set[int], models: list[_Model]
) -> Iterator[_PlacedModel]:
    """Walk the scene graph from its root."""
    waiting = [(0, np.eye(3, dtype=int), np.zeros(3, int))]
    for _ in range(MAX_CHUNKS):
        if not waiting:
            return
        number, rotation, shift = waiting.pop()
        node = nodes.get(number)
        if node is None or not 0 <= (node.model or 0) < len(models):
            raise ValueError("its scene names a node or a model that is not there")
        if node.hidden or node.layer in hidden_layers:
            continue
        shift = shift + rotation @ node.shift
        rotation = rotation @ node.rotation
        waiting += [(child, rotation, shift) for child in node.children]
        if len(waiting) > MAX_CHUNKS:
            break
        if node.model is not None:
            model = models[node.model]
            # A model turns about the corner nearest its middle. In half voxels, the way from
            # there to the centre of its first voxel is a whole number.
            to_first_centre = 1 - model.size // 2 * 2
            yield _PlacedModel(model, rotation, shift + (rotation @ to_first_centre) // 2)
    raise ValueError(f"its scene is circular, or has over {MAX_CHUNKS:,} nodes")


def _merge(placed: list[_PlacedModel]) -> np.ndarray:
    """Return the boolean array [x, y, z] that just holds all the models."""
    if not placed:
        raise InputError("All its models are hidden. Show some, and save it again.")
    corners = []
    for model, rotation, origin in placed:
        corners += [origin, origin + rotation @ (model.size - 1)]
    low = np.min(corners, axis=0)
    sides = (np.ptp(corners, axis=0) + 1).tolist()
    voxel_count = sum(len(one.model.cells) for one in placed)
    Budget(MAX_WORLD_CELLS).spend("The scene", sides)
    Budget(MAX_WORLD_CELLS).spend("The list of voxels", [voxel_count])
    world = np.zeros(sides, bool)
    for model, rotation, origin in placed:
        for start in range(0, len(model.cells), POINTS_PER_CHUNK):
            cells = model.cells[start : start + POINTS_PER_CHUNK] @ rotation.T + origin - low
            world[tuple(cells.T)] = True
    return world
