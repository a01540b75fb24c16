"""The turbo loop: the image sharpens the channel, and decoded data sharpen the image."""

import numpy as np

from scenarios.observation import Observation
from solvers.estimate import Estimate
from solvers.ofdm import receiver
from solvers.sbl.belief import Occupancy
from solvers.sbl.links import Links
from solvers.sbl.panels import panels
from solvers.settings import Settings

FOCUSING, ITERATIONS = 6, 22  # the first of all iterations, and all
DATA_SETTLED = 0.01  # root-mean-square change of the soft symbols


def turbo_sbl(obs: Observation, settings: Settings) -> Estimate:
    geometry = obs.geometry
    if geometry is None:
        raise ValueError("turbo-sbl needs a room: the places of the antennas, users and voxels")
    image_helps, data_help = (settings.feedback in ("both", x) for x in ("image", "data"))
    links = Links(panels(geometry), obs.subcarriers.H)
    belief = Occupancy(geometry, links, obs.occupancy, obs.prior.occupied_power, _clear(obs))
    # A scatterer's place in its voxel hides the phase of a complex coefficient, whose mean is 0.
    level = obs.prior.mean / obs.occupancy if obs.occupancy else 0.0
    measured = receiver.from_pilots(obs)
    links.measure(measured)

    iterations, history = min(settings.iterations, ITERATIONS), []
    last, settled = None, False
    for iteration in range(1, iterations + 1):
        belief.focus() if iteration <= FOCUSING else belief.weigh()
        if not settled or iteration == iterations or settings.trace:
            channel = links.channel() if image_helps else receiver.shrunk(obs, measured)
            data = receiver.detect_all(obs, channel)
        if not settled:
            if data_help:
                measured = receiver.from_detection(obs, channel.G, data)
                links.measure(measured)
            change = np.inf if last is None else np.sum(abs(data.mean - last) ** 2)
            last, settled = data.mean, not data_help or change <= DATA_SETTLED**2 * data.mean.size
        if settings.trace:
            history.append((level * belief.occupied, receiver.as_returned(data)))
    return Estimate(
        v=level * belief.occupied,
        X=receiver.as_returned(data),
        occupied=belief.occupied,
        iterations=iterations,
        history=history,
    )


def _clear(obs: Observation) -> np.ndarray:
    """[AP, user, voxel]: false for the paths that the receiver is told are blocked."""
    assert obs.geometry is not None
    first = np.unique(obs.geometry.ap, return_index=True)[1]
    if obs.visible is None:
        return np.ones((len(first), *obs.B.T.shape), bool)
    return np.asarray(obs.visible[first])
