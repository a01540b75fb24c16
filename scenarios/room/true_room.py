"""One trial's room as it truly is: all that the built-in model and a ray tracer start from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from scenarios.inputs import Inputs, Layout
from scenarios.randomness import snapshot_name, stream
from scenarios.revisions import FIRST_MODEL_REVISION, MODEL_REVISION
from scenarios.room import people
from scenarios.room.antennas import (
    VERTICAL,
    polarisation,
    radiated_field,
    tilted_axes,
    tr38901_gain,
)
from scenarios.room.boxes import (
    NO_BOXES,
    boxes_of_voxels,
    misses_boxes,
    off_the_grid,
    office_boxes,
    without_nodes,
)
from scenarios.room.faces import Faces, box_faces, joined, prism_faces
from scenarios.room.floor_plan import FloorPlan
from scenarios.room.geometry import Geometry
from scenarios.room.layout import draw_geometry, facing
from scenarios.room.living import living_pieces
from scenarios.room.materials import Surface
from scenarios.room.prisms import Piece, Prism, misses_pieces
from scenarios.scenario import Scenario
from scenarios.scenes import GENERATORS


@dataclass(frozen=True, kw_only=True, eq=False)
class TrueRoom:
    """The room at one snapshot. With point scatterers, it has neither boxes nor pieces."""

    geometry: Geometry
    facing: np.ndarray  # (APs, 3) each array's boresight
    pattern: str  # of the APs' antennas, which are vertically polarised
    bounces: int  # the most surfaces that a path meets, if one of them is a wall
    walls: Surface | None
    floors: Surface | None  # the floor and the ceiling
    furniture: Surface
    boxes: np.ndarray  # furniture along the axes, as `scenarios.room.boxes` has it
    pieces: tuple[Piece, ...] = ()  # furniture of other shapes
    bodies: tuple[Prism, ...] = ()
    user_pattern: str = "isotropic"
    user_axes: np.ndarray | None = None  # (U, 3) along the users' antennas; None if all are upright
    refraction: bool = False  # for the ray tracer, as are the next two
    diffraction: bool = False
    model_revision: int = MODEL_REVISION

    @property
    def carrier(self) -> float:
        return float(self.geometry.frequencies.mean())

    @property
    def nodes(self) -> np.ndarray:
        """(APs + U, 3): the centres of the arrays, and then the users."""
        return np.vstack([self.geometry.ap_positions, self.geometry.user_positions])

    @property
    def has_plain_users(self) -> bool:
        """Whether the users' antennas are isotropic and upright."""
        return self.user_pattern == "isotropic" and self.user_axes is None

    def boundary(self, axis: int) -> Surface:
        """What bounds a closed room along an axis."""
        surface = self.floors if axis == 2 else self.walls
        assert surface is not None
        return surface

    def emptied(self) -> "TrueRoom":
        """The same room with nothing in it that blocks."""
        return replace(self, boxes=NO_BOXES, pieces=(), bodies=())

    def furniture_faces(self) -> Faces:
        """All faces of the furniture, other than those on the floor."""
        parts = [part for piece in self.pieces for part in piece]
        return joined([box_faces(self.boxes), prism_faces(parts)]).above_floor()

    def body_faces(self) -> Faces:
        return prism_faces(self.bodies).above_floor()

    def unblocked(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Whether each line from `starts` to `ends`, both (n, 3), misses furniture and bodies."""
        pieces = [*self.pieces, *((body,) for body in self.bodies)]
        return misses_boxes(starts, ends, self.boxes) & misses_pieces(starts, ends, pieces)

    def antenna_gain(self, ap: np.ndarray, towards: np.ndarray) -> np.ndarray:
        """The gain in amplitude of each `ap` for a wave from the unit vector `towards` (..., 3)."""
        if self.pattern == "isotropic":
            return np.ones(towards.shape[:-1])
        return tr38901_gain(self.facing[ap], towards)

    def user_field(self, user: np.ndarray, rays: np.ndarray) -> np.ndarray:
        """(..., 3): the field that each `user` sends along the unit vectors `rays` (..., 3)."""
        axes = VERTICAL if self.user_axes is None else self.user_axes[user]
        return radiated_field(self.user_pattern, rays, axes)

    def user_gain(self, user: np.ndarray, rays: np.ndarray) -> np.ndarray:
        """The vertically polarised part of `user_field`, as a gain in amplitude."""
        if self.has_plain_users:
            return np.ones(rays.shape[:-1])
        return np.asarray((self.user_field(user, rays) * polarisation(rays)).sum(-1))


def draw_room(scenario: Scenario, seed: int, trial: int, inputs: Inputs) -> TrueRoom:
    """A trial's room at its first snapshot."""
    return next(draw_walk(scenario, seed, trial, inputs))


def draw_walk(scenario: Scenario, seed: int, trial: int, inputs: Inputs) -> Iterator[TrueRoom]:
    """Yield a trial's room at each snapshot. Only the people differ between them."""
    room = furnished_room(scenario, seed, trial, inputs)
    room = _with_users_in_free_space(room, scenario, seed, trial, inputs)
    room = replace(room, boxes=without_nodes(room.boxes, room.nodes))
    geometry = room.geometry

    if scenario.snapshots > 1 or scenario.bodies:
        obstacles = _with_voxels_as_boxes(room, scenario, seed, trial, inputs)
        crowds = people.walk(
            starts=geometry.user_positions,
            step=scenario.step_m,
            plan=_floor_plan(obstacles, scenario, inputs),
            room=geometry.room,
            unblocked=obstacles.unblocked,
            rngs=_user_streams(scenario, seed, trial, "steps"),
        )
    else:
        crowds = repeat(people.People(geometry.user_positions, headings=np.zeros(scenario.users)))

    for snapshot, crowd in zip(range(scenario.snapshots), crowds, strict=False):
        now = room
        if snapshot > 0:
            now = replace(now, geometry=replace(geometry, user_positions=crowd.positions))
        if scenario.bodies:
            now = replace(now, bodies=people.bodies_of(crowd, geometry.room, geometry.ap_positions))
        if scenario.user_tilt_deg:
            rng = stream(seed, trial, snapshot_name("tilts", snapshot))
            now = replace(now, user_axes=tilted_axes(rng, scenario.users, scenario.user_tilt_deg))
        yield now


def furnished_room(scenario: Scenario, seed: int, trial: int, inputs: Inputs) -> TrueRoom:
    """The room with its furniture, and with the users where they were first drawn."""
    layout = _layout(scenario, inputs)
    geometry = draw_geometry(scenario, layout, stream(seed, trial, "users"))
    walls, floors, furniture = scenario.materials
    room = TrueRoom(
        geometry=geometry,
        facing=facing(geometry.ap_positions, geometry.room),
        pattern=scenario.antenna_pattern,
        bounces=scenario.bounces if walls else 0,
        walls=walls,
        floors=floors,
        furniture=furniture,
        boxes=NO_BOXES,
        user_pattern=scenario.user_pattern,
        refraction=scenario.refraction,
        diffraction=scenario.diffraction,
        model_revision=inputs.model_revision,
    )
    if not scenario.surfaces:
        return room
    if scenario.scene not in GENERATORS:
        voxels = inputs.scenes[scenario.scene_key]
        return replace(room, boxes=boxes_of_voxels(voxels, geometry.cell))

    rng = stream(seed, trial, "scene")
    if scenario.scene == "living":
        # Drawn users will avoid the furniture. A piece that holds a fixed node is left out.
        fixed = geometry.ap_positions if layout.users is None else room.nodes
        pieces = living_pieces(rng, geometry.room, scenario.occupancy)
        kept = [piece for piece in pieces if not any(part.holds(fixed).any() for part in piece)]
        return replace(room, pieces=tuple(kept))
    if scenario.scene == "office":
        boxes = office_boxes(rng, geometry.room, scenario.occupancy)
    else:
        voxels = GENERATORS[scenario.scene](rng, scenario)
        boxes = off_the_grid(boxes_of_voxels(voxels, geometry.cell), geometry.cell, rng)
    return replace(room, boxes=without_nodes(boxes, room.nodes))


def point_voxels(scenario: Scenario, seed: int, trial: int, inputs: Inputs) -> np.ndarray:
    """[x, y, z]: the occupied voxels of a scene of point scatterers."""
    if scenario.scene in GENERATORS:
        return GENERATORS[scenario.scene](stream(seed, trial, "scene"), scenario)
    return inputs.scenes[scenario.scene_key]


def _layout(scenario: Scenario, inputs: Inputs) -> Layout:
    return inputs.layouts[scenario.layout] if scenario.layout else Layout()


def _user_streams(
    scenario: Scenario, seed: int, trial: int, name: str
) -> list[np.random.Generator]:
    return [stream(seed, trial, f"{name} of user {user}") for user in range(scenario.users)]


def _with_voxels_as_boxes(
    room: TrueRoom, scenario: Scenario, seed: int, trial: int, inputs: Inputs
) -> TrueRoom:
    """The room with all that people must avoid, which includes the voxels of point scatterers."""
    if scenario.surfaces:
        return room
    voxels = point_voxels(scenario, seed, trial, inputs)
    return replace(room, boxes=boxes_of_voxels(voxels, room.geometry.cell))


def _floor_plan(room: TrueRoom, scenario: Scenario, inputs: Inputs) -> FloorPlan:
    geometry = room.geometry
    return FloorPlan(
        room=geometry.room,
        headroom=people.headroom(geometry.room, geometry.user_positions),
        boxes=room.boxes,
        pieces=room.pieces,
        solids=inputs.solids.get(scenario.scene_key),
        aps=geometry.ap_positions,
    )


def _with_users_in_free_space(
    room: TrueRoom, scenario: Scenario, seed: int, trial: int, inputs: Inputs
) -> TrueRoom:
    """Move the drawn users to where a person can stand, in a living room or a scene file.

    The other generated scenes give way to the users instead.
    """
    geometry = room.geometry
    from_file = scenario.scene not in GENERATORS
    if _layout(scenario, inputs).users is not None:
        return room
    if not (scenario.scene == "living" or from_file):
        return room
    if from_file and inputs.model_revision == FIRST_MODEL_REVISION:
        return room

    rngs = _user_streams(scenario, seed, trial, "start")
    if from_file:
        positions = _starts_in_scene_file(room, scenario, inputs, rngs)
    else:
        obstacles = _with_voxels_as_boxes(room, scenario, seed, trial, inputs)
        plan = _floor_plan(obstacles, scenario, inputs)
        positions = people.start_anywhere(plan, geometry.room, rngs)
    return replace(room, geometry=replace(geometry, user_positions=positions))


def _starts_in_scene_file(
    room: TrueRoom, scenario: Scenario, inputs: Inputs, rngs: list[np.random.Generator]
) -> np.ndarray:
    """(U, 3): the users as they were drawn, but for those who cannot stand there."""
    geometry = room.geometry
    positions = geometry.user_positions.copy()
    if scenario.surfaces:
        plan = _floor_plan(room, scenario, inputs)
        positions = plan.within_walls(positions)
        for user in np.flatnonzero(~people.can_stand(plan, geometry.room, positions)).tolist():
            positions[user] = people.another_start(plan, geometry.room, rngs[user])
        return positions

    # Point scatterers may float anywhere and leave no free floor, so only the antenna needs space.
    voxels = inputs.scenes[scenario.scene_key]
    for user, rng in enumerate(rngs):
        positions[user] = people.start_outside_voxels(positions[user], voxels, geometry.room, rng)
    return positions
