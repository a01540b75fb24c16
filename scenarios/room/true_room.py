"""One trial's room as it truly is: all that the built-in model and a ray tracer start from."""

from dataclasses import dataclass

import numpy as np

from scenarios.inputs import Inputs
from scenarios.randomness import stream
from scenarios.revisions import MODEL_REVISION
from scenarios.room.boxes import boxes_of_voxels, off_the_grid, office_boxes, without_nodes
from scenarios.room.geometry import Geometry
from scenarios.room.layout import draw_geometry, facing
from scenarios.room.materials import Surface
from scenarios.scenario import Scenario
from scenarios.scenes import GENERATORS

# The element of 3GPP TR 38.901, table 7.3-1.
BEAMWIDTH_DEG, PEAK_GAIN_DB, BACK_DB = 65.0, 8.0, 30.0


@dataclass(frozen=True, kw_only=True, eq=False)
class TrueRoom:
    geometry: Geometry
    facing: np.ndarray  # (APs, 3) each array's boresight
    pattern: str  # of the APs' antennas; users' are isotropic, and all are vertically polarised
    bounces: int  # the most surfaces that a path meets, if one of them is a wall
    walls: Surface | None
    floors: Surface | None  # the floor and the ceiling
    furniture: Surface
    boxes: np.ndarray  # the furniture, as `scenarios.room.boxes` has it
    model_revision: int = MODEL_REVISION

    @property
    def carrier(self) -> float:
        return float(self.geometry.frequencies.mean())

    def boundary(self, axis: int) -> Surface:
        """What bounds a closed room along an axis."""
        surface = self.floors if axis == 2 else self.walls
        assert surface is not None
        return surface

    def antenna_gain(self, ap: np.ndarray, towards: np.ndarray) -> np.ndarray:
        """In amplitude, of each `ap` for a wave from the unit vector `towards` (..., 3)."""
        if self.pattern == "isotropic":
            return np.ones(towards.shape[:-1])
        ahead = self.facing[ap]
        up = np.where(ahead[..., 2:] == 0, (0, 0, 1), (0, 1, 0))
        x, y, z = ((towards * axis).sum(-1) for axis in (ahead, np.cross(up, ahead), up))
        off = np.degrees([np.arcsin(z.clip(-1, 1)), np.arctan2(y, x)]) / BEAMWIDTH_DEG
        return np.asarray(10 ** ((PEAK_GAIN_DB - np.minimum(12 * (off**2).sum(0), BACK_DB)) / 20))


def draw_room(scenario: Scenario, seed: int, trial: int, inputs: Inputs) -> TrueRoom:
    """With point scatterers, it has no boxes."""
    layout = inputs.layouts[scenario.layout] if scenario.layout else None
    geometry = draw_geometry(scenario, layout, stream(seed, trial, "users"))
    boxes = _boxes(scenario, geometry, seed, trial, inputs)
    walls, floors, furniture = scenario.materials
    return TrueRoom(
        geometry=geometry,
        facing=facing(geometry.ap_positions, geometry.room),
        pattern=scenario.antenna_pattern,
        bounces=scenario.bounces if walls else 0,
        walls=walls,
        floors=floors,
        furniture=furniture,
        boxes=without_nodes(boxes, np.vstack([geometry.ap_positions, geometry.user_positions])),
        model_revision=inputs.model_revision,
    )


def _boxes(
    scenario: Scenario, geometry: Geometry, seed: int, trial: int, inputs: Inputs
) -> np.ndarray:
    if not scenario.surfaces:
        return np.zeros((0, 2, 3))
    if scenario.scene not in GENERATORS:
        return boxes_of_voxels(inputs.scenes[scenario.scene_key], geometry.cell)
    rng = stream(seed, trial, "scene")
    if scenario.scene == "office":
        return office_boxes(rng, geometry.room, scenario.occupancy)
    voxels = GENERATORS[scenario.scene](rng, scenario)
    return off_the_grid(boxes_of_voxels(voxels, geometry.cell), geometry.cell, rng)
