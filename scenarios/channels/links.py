"""Saying before a run that a scene file leaves some link without any path."""

from dataclasses import replace

import numpy as np

from scenarios.channels import room as built_in
from scenarios.channels.traced import trace_arguments
from scenarios.errors import InputError
from scenarios.inputs import Inputs
from scenarios.room.true_room import draw_room
from scenarios.scenario import Scenario
from scenarios.scenes import GENERATORS
from scenarios.tracing.store import traced_once

MAX_LINKS_NAMED = 4


def silent_link_note(scenario: Scenario, seed: int, inputs: Inputs) -> str | None:
    """A note if a link of the first trial has no path. It looks only at rooms with a scene file.

    A trace made here is cached, so the run does not repeat it. If the users are fixed and no link
    has a path, no trial would have a signal, and the scenario is refused.
    """
    world = scenario.world
    if not world.geometry or world.stored or world.altered or scenario.scene in GENERATORS:
        return None
    G = _first_channel(scenario, seed, inputs)
    has_path = G.reshape(-1, scenario.aps, scenario.antennas, scenario.users).any((0, 2))
    if has_path.all():
        return None

    advice = "Look for a surface that parts the room or encloses a node"
    if world.traced and not scenario.refraction:
        advice += ", or let waves through boards with refraction=true"
    users_fixed = scenario.layout and inputs.layouts[scenario.layout].users is not None
    if users_fixed and scenario.snapshots == 1 and world.traced and not has_path.any():
        raise InputError(f"The scene leaves no path from any user to any AP. {advice}.")

    silent = [f"user {user + 1} to AP {ap + 1}" for user, ap in np.argwhere(~has_path.T)]
    named = ", ".join(silent[:MAX_LINKS_NAMED])
    if len(silent) > MAX_LINKS_NAMED:
        named += f" and {len(silent) - MAX_LINKS_NAMED} more"
    return (
        f"Note: in the first trial, the scene leaves no path on {len(silent)} of {has_path.size} "
        f"links, which carry only noise: {named}. {advice}."
    )


def _first_channel(scenario: Scenario, seed: int, inputs: Inputs) -> np.ndarray:
    if scenario.world.traced:
        room = draw_room(scenario, seed, 0, inputs)
        return traced_once(*trace_arguments(scenario, room, inputs))
    v = inputs.scenes[scenario.scene_key].ravel().astype(float)
    one_carrier = replace(scenario, subcarriers=1, code="none")
    return built_in.propagate(one_carrier, seed, 0, inputs, v).G
