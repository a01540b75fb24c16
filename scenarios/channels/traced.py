"""The room of `channels=room`, traced by Sionna RT."""

from dataclasses import replace
from typing import Any

import numpy as np

from scenarios.channels.channel import TrueChannel
from scenarios.channels.room import with_channel
from scenarios.inputs import Inputs
from scenarios.randomness import stream
from scenarios.room.true_room import TrueRoom, draw_room
from scenarios.scenario import Scenario
from scenarios.tracing.store import traced_once


def propagate(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs, v: np.ndarray
) -> TrueChannel:
    setting = draw_room(scenario, seed, trial, inputs)
    G = traced_once(*trace_arguments(scenario, setting, inputs))
    if not G.any():
        raise ArithmeticError(
            "Sionna RT found no path from any user to any AP. Check that no surface of the scene "
            "encloses them"
        )
    return with_channel(scenario, setting, G, v, stream(seed, trial, "patches"))


def trace_arguments(scenario: Scenario, setting: TrueRoom, inputs: Inputs) -> tuple[TrueRoom, Any]:
    """The arguments of `trace`. A scene's own walls reflect even with walls=none."""
    own_scene = inputs.meshes.get(scenario.scene_key)
    if own_scene and own_scene.has_walls:
        setting = replace(setting, bounces=scenario.bounces)
    return setting, own_scene


def trace_group(scenario: Scenario) -> tuple[Any, ...]:
    """Scenarios that agree in this share their traces. It serves only to forecast the time."""
    s = scenario
    nodes = s.layout, s.aps, s.antennas, s.users, s.antenna_pattern
    band = s.carrier_hz, s.bandwidth_hz, s.subcarriers
    return s.scene_key, s.occupancy, s.materials, s.bounces, *nodes, *band
