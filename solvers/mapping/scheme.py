"""turbo-map as a solver: decode each snapshot, and map the room from the channels of all."""

from dataclasses import replace

import numpy as np

from scenarios.observation import Observation
from solvers.estimate import Estimate
from solvers.focus.imager import normalised
from solvers.focus.scheme import are_certain, receive
from solvers.focus.tuning import ITERATIONS_PER_DETECTION_ROUND
from solvers.history import History
from solvers.mapping.echoes import echo_geometry
from solvers.mapping.mapper import Walk, calibrated_legs, map_room
from solvers.ofdm import receiver
from solvers.ofdm.walks import LinkOutputs, stacked, stages
from solvers.settings import Settings


def turbo_map(obs: Observation, settings: Settings) -> Estimate:
    """Detect the data, and fit boxes to the paths that are blocked and to the echoes.

    It reads neither the prior nor the cross-section. The history has the map at `stages`.
    """
    walk, outputs = _decoded_walk(obs, settings)
    history = History(settings)
    if history.wanted:
        for snapshots in stages(walk.snapshots)[:-1]:
            so_far = map_room(calibrated_legs(walk.part(0, snapshots)))
            history.record(so_far.probability.ravel(), None)
    result = map_room(calibrated_legs(walk))
    v = result.probability.ravel()
    history.record(v, outputs.X)
    return Estimate(
        v=v,
        occupied=v,
        boxes=result.boxes,
        unexplored=result.unexplored.ravel(),
        history=history.steps,
        **outputs._asdict(),
    )


def _decoded_walk(obs: Observation, settings: Settings) -> tuple[Walk, LinkOutputs]:
    """Decode every snapshot, and join their measured channels."""
    assert obs.geometry is not None
    channels, noises, users, outputs = [], [], [], []
    for snapshot in obs.snapshots:
        assert snapshot.geometry is not None
        measured, of_snapshot = _decode(snapshot, settings)
        channels.append(measured.G)
        noises.append(np.mean(measured.variance))
        users.append(snapshot.geometry.user_positions)
        outputs.append(of_snapshot)
    G, noise, _ = normalised(receiver.Channel(np.concatenate(channels, axis=2), np.array(noises)))
    walk = Walk(
        geometry=replace(obs.geometry, user_positions=np.concatenate(users)),
        G=G,
        measured=np.ones(G.shape, bool),
        snapshots=len(channels),
        noise=noise,
    )
    return walk, stacked(outputs)


def _decode(obs: Observation, settings: Settings) -> tuple[receiver.Channel, LinkOutputs]:
    """Return a snapshot's measured channel and its data.

    Where the pilots leave the data in doubt, or the channel is asked for, the turbo loop of
    turbo-focus runs.
    """
    assert obs.geometry is not None
    measured = receiver.from_pilots(obs)
    channel = receiver.shrunk(obs, measured)
    data = receiver.detect_all(obs, channel)
    outputs = LinkOutputs(receiver.as_returned(data))
    if settings.soft_outputs or not are_certain(data):
        briefly = replace(settings, iterations=ITERATIONS_PER_DETECTION_ROUND)
        received = receive(obs, echo_geometry(obs.geometry), briefly)
        channel, data, outputs = received.channel, received.data, received.outputs
    if settings.data_aid_imaging:
        measured = receiver.from_detection(obs, channel.G, data)
    return measured, outputs
