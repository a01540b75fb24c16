"""The rooms of `traced_rooms.py`: their list, and how a seed furnishes each."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scenarios.inputs import Layout
from scenarios.room.boxes import PIECE_VOLUME_M3, misses_boxes, office_boxes
from scenarios.room.layout import AP_DEPTH_M, draw_geometry
from scenarios.room.paths import LIGHT_SPEED
from scenarios.room.true_room import TrueRoom
from scenarios.scenario import Scenario
from scenarios.tracing.own_scene import OwnScene, ScenePart, box_sides, material_of

AP_HEIGHT = 2.5  # metres
USER_HEIGHTS = (1.0, 1.7)  # metres
USER_DEPTHS = (0.25, 0.5)  # metres from a wall
SLANT = 1.0  # metres by which one end of a slanted wall stands in the room
CLEARANCE = 0.1  # metres between pieces, and around nodes
FINISHES: dict[str, dict[str, Any]] = {
    "smooth": {"walls": "concrete", "furniture": "concrete", "furniture_scattering": 0.7},
    "plaster": {"walls": "plasterboard", "wall_scattering": 0.2, "antenna_pattern": "tr38901"},
    "glass": {"walls": "glass", "furniture": "wood"},
    "brick": {"walls": "brick", "wall_scattering": 0.3, "antenna_pattern": "tr38901"},
    "wood": {"walls": "wood", "wall_scattering": 0.2, "furniture": "metal"},
    "metal": {"walls": "metal", "furniture": "concrete", "furniture_scattering": 0.7},
    "open": {"furniture": "concrete", "furniture_scattering": 0.7},
}


@dataclass(frozen=True)
class Plan:
    group: str
    kind: str
    finish: str  # one of FINISHES
    sides: tuple[float, float]  # metres; all rooms are 3 m high
    carrier_ghz: float = 28
    bandwidth_mhz: float = 400
    # The wall's axis, its end (0 or 1), and the metres by which it is further out than stated.
    misplaced: tuple[int, int, float] = (0, 0, 0.0)


PLANS = (
    Plan("closed", "smooth", "smooth", (4, 4)),
    Plan("closed", "smooth", "smooth", (5, 4), 39, 500),
    Plan("closed", "plaster", "plaster", (5, 4)),
    Plan("closed", "plaster", "plaster", (4.5, 4.5), 24, 320),
    Plan("closed", "small", "plaster", (3.5, 3), 28, 500),
    Plan("closed", "large", "smooth", (7, 5), 28, 500),
    Plan("closed", "large", "plaster", (6, 5)),
    Plan("closed", "6 to 10 GHz", "smooth", (5, 4), 6, 320),
    Plan("closed", "6 to 10 GHz", "plaster", (4.5, 4), 10),
    Plan("closed", "60 GHz", "plaster", (5, 4), 60, 500),
    Plan("closed", "glass walls", "glass", (5, 4)),
    Plan("closed", "brick walls", "brick", (5, 4.5), 15),
    Plan("closed", "wooden walls", "wood", (4.5, 4)),
    Plan("closed", "metal walls", "metal", (5, 4)),
    Plan("closed", "blocked path", "smooth", (5, 4)),
    Plan("closed", "blocked path", "plaster", (5, 4.5)),
    Plan("closed", "shelf", "smooth", (5, 4)),
    Plan("closed", "shelf", "plaster", (5, 4.5)),
    Plan("closed", "smooth cabinet", "plaster", (5, 4)),
    Plan("closed", "chair", "plaster", (5, 4.5)),
    Plan("open", "no walls", "open", (4, 4)),
    Plan("open", "no walls", "open", (6, 5)),
    Plan("open", "no walls", "open", (5, 4), 60, 1000),
    Plan("open", "no walls", "open", (5, 5), 6, 320),
    Plan("open", "no walls", "open", (8, 6), 10),
    Plan("open", "no walls", "open", (5, 4), 3.5, 100),
    Plan("shape", "L-shaped", "plaster", (6, 5)),
    Plan("shape", "slanted wall", "smooth", (5.5, 4)),
    Plan("shape", "partition", "plaster", (6, 4.5)),
    Plan("wall", "far wall further out", "plaster", (5, 4), misplaced=(0, 1, 0.5)),
    Plan("wall", "far wall further in", "smooth", (5, 4), misplaced=(1, 1, -0.5)),
    Plan("wall", "low wall further out", "smooth", (5, 4), misplaced=(1, 0, 0.5)),
    Plan("wall", "low wall further in", "plaster", (5, 4), misplaced=(0, 0, -0.5)),
    Plan("clocks", "link clocks", "plaster", (5, 4)),
    Plan("clocks", "antenna clocks", "smooth", (5, 4)),
    Plan("clocks", "subcarrier phases", "plaster", (5, 4)),
    Plan("empty", "smooth", "smooth", (5, 4)),
    Plan("empty", "smooth", "smooth", (4, 4), 6, 320),
    Plan("empty", "plaster", "plaster", (5, 4)),
    Plan("empty", "plaster", "plaster", (6, 5), 60, 500),
)


class Built(NamedTuple):
    """In the tracer's frame, whose origin is the true room's corner."""

    setting: TrueRoom
    own_scene: OwnScene | None
    stated: np.ndarray  # (2, 3) the corners of the room that the file states


def three_pieces(room: np.ndarray) -> float:
    """The occupancy at which `scene=office` has a table top and two cabinets."""
    return float(3 * PIECE_VOLUME_M3 * min(room[:2].min() / 4, 1) ** 2 / room.prod())


def build(plan: Plan, rng: np.random.Generator) -> Built:
    """Nodes and furniture stand within both the true room and the stated one."""
    inner, (axis, end, beyond) = np.array([*plan.sides, 3.0]), plan.misplaced
    true, stated = np.array([[np.zeros(3), inner]] * 2)
    larger = true if beyond > 0 else stated
    larger[end, axis] += abs(beyond) * (2 * end - 1)
    aps, users, boxes, masonry = _arranged(plan, inner, rng)
    aps, users, boxes, stated = (x - true[0] for x in (aps, users, boxes, stated))

    room, bounces = true[1] - true[0], 2 if plan.finish == "open" else 3
    longest = (bounces + 1) * np.linalg.norm(inner)  # no path is longer, so no delay aliases
    subcarriers = 8 * math.ceil(longest * plan.bandwidth_mhz * 1e6 / LIGHT_SPEED / 8)
    scenario = Scenario(
        channels="sionna",
        room_m="x".join(map(str, room)),
        aps=4,
        antennas=16,
        users=4,
        grid="x".join(str(round(side / 0.25)) for side in room),
        floors="concrete",
        carrier_hz=plan.carrier_ghz * 1e9,
        bandwidth_hz=plan.bandwidth_mhz * 1e6,
        subcarriers=max(48, subcarriers),
        **FINISHES[plan.finish],
    )
    geometry = draw_geometry(scenario, Layout(_arrays(aps, scenario.carrier_hz), users), rng)
    walls, floors, furniture = scenario.materials
    setting = TrueRoom(
        geometry=geometry,
        facing=_INWARDS,
        pattern=scenario.antenna_pattern,
        bounces=bounces,
        walls=walls,
        floors=floors,
        furniture=furniture,
        boxes=boxes,
    )
    return Built(setting, _own_scene(plan, setting, masonry), stated)


_INWARDS = np.array([[0.0, 1, 0], [-1, 0, 0], [0, -1, 0], [1, 0, 0]])  # y = 0, x = X, y = Y, x = 0


def _arrays(centres: np.ndarray, carrier: float) -> np.ndarray:
    """(APs, 16, 3), half a wavelength apart."""
    across, up = (np.indices((4, 4)).reshape(2, 16, 1) - 1.5) * LIGHT_SPEED / carrier / 2
    return centres[:, None] + across * np.cross(_INWARDS, [0, 0, 1])[:, None] + up * [0, 0, 1]


def _by_walls(
    room: np.ndarray, along: np.ndarray, depth: np.ndarray | float, height: np.ndarray | float
) -> np.ndarray:
    """(4, 3): one place by each wall."""
    places = np.where(_INWARDS == 0, along[:, None] * room, (_INWARDS < 0) * room)
    places += _INWARDS * np.reshape(depth, (-1, 1))
    places[:, 2] = height
    return places


def _arranged(plan: Plan, room: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """APs, users, furniture and inner walls, drawn again until nothing touches anything."""
    X, Y, Z = room
    slant = SLANT if plan.kind == "slanted wall" else 0.0
    masonry = np.reshape(
        {
            "L-shaped": [[0.65 * X, 0.65 * Y, 0], [X, Y, Z]],
            "partition": [[0.65 * X, 0, 0], [0.65 * X + 0.12, 0.45 * Y, Z]],
        }.get(plan.kind, []),
        (-1, 2, 3),
    )
    floor = room - [slant, 0, 0]
    while True:
        aps = _by_walls(room, rng.uniform(0.38, 0.62, 4), AP_DEPTH_M, AP_HEIGHT)
        drawn = (rng.uniform(*ends, 4) for ends in ((0.15, 0.85), USER_DEPTHS, USER_HEIGHTS))
        users = _by_walls(room, *drawn)
        for nodes in (aps, users):
            nodes[:, 0] *= 1 - slant / X * nodes[:, 1] / Y
        pieces = list(office_boxes(rng, floor, three_pieces(floor))[:, None])
        if plan.kind == "blocked path":
            pieces[2] = _in_the_way(users[0], aps[2])
        elif plan.kind == "shelf":
            start = rng.uniform(0.3, X - 1.5)
            pieces[2] = np.array([[[start, 0.01, 0], [start + 1.2, 0.36, 1.8]]])
        elif plan.kind == "chair":
            pieces.append(_chair() + np.append(rng.uniform(0.65, room[:2] - 1.1), 0))
        if plan.group == "empty":
            return aps, users, np.zeros((0, 2, 3)), masonry
        bounds = [[piece[:, 0].min(0), piece[:, 1].max(0)] for piece in pieces]
        if _apart(np.array([*bounds, *masonry, *([x, x] for x in (*aps, *users))])):
            return aps, users, np.concatenate(pieces), masonry


def _apart(boxes: np.ndarray) -> bool:
    gaps = (boxes[:, None, 0] - boxes[:, 1]).max(2)
    return bool((np.maximum(gaps, gaps.T) >= CLEARANCE)[np.triu_indices(len(boxes), 1)].all())


def _in_the_way(user: np.ndarray, ap: np.ndarray) -> np.ndarray:
    """(1, 2, 3): a tall cabinet."""
    x, y, _ = user + 0.25 * (ap - user)
    box = np.array([[[x - 0.35, y - 0.25, 0], [x + 0.35, y + 0.25, 2.0]]])
    assert not misses_boxes(user[None], ap[None], box).any()
    return box


def _chair() -> np.ndarray:
    legs = [[[x, y, 0], [x + 0.04, y + 0.04, 0.42]] for x in (0, 0.41) for y in (0, 0.41)]
    return np.array([[[0, 0, 0.42], [0.45, 0.45, 0.47]], [[0, 0, 0.47], [0.45, 0.05, 0.92]], *legs])


def _triangles(boxes: np.ndarray) -> np.ndarray:
    """Without the faces on the floor, which rays could not tell from it."""
    triangles = np.reshape([box_sides(box) for box in boxes], (-1, 3, 3))
    return triangles[triangles[..., 2].any(1)].astype(np.float32)


def _own_scene(plan: Plan, setting: TrueRoom, masonry: np.ndarray) -> OwnScene | None:
    """For what boxes of one material cannot describe."""
    boxes, (X, Y, Z) = setting.boxes, setting.geometry.room
    if plan.kind == "smooth cabinet":
        smooth = material_of(setting.furniture._replace(scattering=0.0))
        return OwnScene(
            (ScenePart(_triangles(boxes[:2])), ScenePart(_triangles(boxes[2:]), smooth))
        )
    if plan.group != "shape":
        return None
    walls = _triangles(masonry)
    if plan.kind == "slanted wall":
        corners = np.array([[X, 0, 0], [X, 0, Z], [X - SLANT, Y, Z], [X - SLANT, Y, 0]], np.float32)
        walls = corners[[[0, 1, 2], [0, 2, 3]]]
    wall = material_of(setting.boundary(0))
    return OwnScene((ScenePart(_triangles(boxes)), ScenePart(walls, wall)))
