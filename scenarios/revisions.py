"""Revisions of the simulated world, and what was wrong in the earlier ones.

A run folder keeps the revision that it began with, so that it replays and extends without mixing
two models in one curve. The number travels as `Inputs.model_revision`.
"""

from scenarios.scenario import Scenario
from scenarios.scenes import GENERATORS

FIRST_MODEL_REVISION = 1  # of releases 1.0 to 1.2
MODEL_REVISION = 2  # of new runs; raise it when a fix changes frames, and extend `known_faults`

COHERENT_SCATTER = (
    "With channels=sionna, diffuse paths had no random phase and added coherently, so rough "
    "surfaces scattered too much: by up to 15 dB at 3.5 GHz, and less at higher carriers."
)
STORED_NOISE = (
    "With a stored set of channels, the noise level left out the walls' reflections and the "
    "antennas' gain, so the SNR could differ by 10 dB from that of the sweep that made the set."
)
USERS_IN_SOLIDS = "With a scene file, users could be drawn inside its solids."
MESH_WALLS = "A traced mesh's own walls took the furniture's material."


def known_faults(scenario: Scenario, revision: int) -> list[str]:
    """A sentence for each fault that may make the scenario's results wrong under `revision`."""
    world = scenario.world
    if revision > FIRST_MODEL_REVISION or not world.geometry:
        return []
    if world.stored:
        return [] if scenario.snr_reference in ("transmit", "budget") else [STORED_NOISE]

    faults = []
    from_file = scenario.scene not in GENERATORS
    rough_walls = scenario.closed and scenario.bounces > 0 and scenario.wall_scattering > 0
    rough_furniture = scenario.occupancy > 0 and scenario.furniture_scattering > 0
    if world.traced and (rough_walls or rough_furniture or from_file):
        faults.append(COHERENT_SCATTER)
    if from_file:
        faults.append(USERS_IN_SOLIDS)
    if from_file and world.traced and scenario.closed:
        faults.append(MESH_WALLS)
    return faults
