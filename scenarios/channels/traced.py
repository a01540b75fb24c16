"""The room of `channels=room`, traced by Sionna RT."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from scenarios.channels.channel import TrueChannel
from scenarios.channels.room import rooms_with_powers, surface_channel
from scenarios.inputs import Inputs
from scenarios.randomness import stream
from scenarios.room.multipath import furniture_patches, seen_points
from scenarios.room.scatter import legs
from scenarios.room.true_room import TrueRoom
from scenarios.scenario import Scenario
from scenarios.tracing.own_scene import OwnScene
from scenarios.tracing.store import traced_once

# Beside the scene and the materials, these decide what is traced at each snapshot.
TRACED_PARAMETERS = (
    "occupancy",
    "bounces",
    "layout",
    "aps",
    "antennas",
    "antenna_pattern",
    "users",
    "user_pattern",
    "user_tilt_deg",
    "bodies",
    "step_m",
    "refraction",
    "diffraction",
    "carrier_hz",
    "bandwidth_hz",
    "subcarriers",
)


def propagate(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs, v: np.ndarray
) -> TrueChannel:
    """A trial's channel at its first snapshot. `v` (V,) holds the true scene's coefficients."""
    return next(propagate_walk(scenario, seed, trial, inputs, v))


def propagate_walk(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs, v: np.ndarray
) -> Iterator[TrueChannel]:
    """Yield a trial's channel at each snapshot. Each is traced and cached on its own."""
    for room, powers in rooms_with_powers(scenario, seed, trial, inputs):
        G = traced_once(*trace_arguments(scenario, room, inputs))
        if not G.any():
            raise ArithmeticError(
                "Sionna RT found no path from any user to any AP. Check that no surface of the "
                "scene encloses them"
            )
        # Which voxels are seen comes from the built-in model of the same room.
        points = furniture_patches(room, room.furniture_faces(), stream(seed, trial, "patches"))
        users, aps = legs(room, points, bent=False)
        seen = seen_points(points, users, aps)
        yield surface_channel(scenario, room.geometry, G, v, seen, powers)


def trace_arguments(
    scenario: Scenario, room: TrueRoom, inputs: Inputs
) -> tuple[TrueRoom, OwnScene | None]:
    """The arguments of `trace`. A scene's own walls reflect even with walls=none."""
    own_scene = inputs.meshes.get(scenario.scene_key)
    if own_scene and own_scene.has_walls:
        room = replace(room, bounces=scenario.bounces)
    return room, own_scene


def trace_group(scenario: Scenario) -> tuple[Any, ...]:
    """Scenarios that agree in this share their traces, as far as the shorter of their walks."""
    values = [getattr(scenario, name) for name in TRACED_PARAMETERS]
    return scenario.scene_key, scenario.materials, *values
