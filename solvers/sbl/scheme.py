"""The turbo loop: the image sharpens the channel, and decoded data sharpen the image."""

import numpy as np

from scenarios.observation import Observation
from scenarios.room.geometry import Geometry
from solvers.estimate import Estimate
from solvers.history import History
from solvers.ofdm import receiver
from solvers.sbl.belief import Occupancy
from solvers.sbl.entry import ITERATIONS
from solvers.sbl.links import Links
from solvers.sbl.panels import panels
from solvers.settings import Settings

SBL_ITERATIONS = 6  # tuned: the first iterations, which learn variances rather than probabilities
SETTLED_SYMBOL_CHANGE = 0.01  # root mean square, below which the data are not detected again


def turbo_sbl(obs: Observation, settings: Settings) -> Estimate:
    """Image scatterers that are anywhere in their voxels, and detect the data through them."""
    geometry = obs.geometry
    if geometry is None:
        raise ValueError("turbo-sbl needs a room: the places of the antennas, users and voxels")
    measured = receiver.from_pilots(obs)
    links = Links(panels(geometry), obs.subcarriers.H)
    links.measure(measured)
    unblocked = _unblocked(geometry, obs.visible)
    belief = Occupancy(geometry, links, obs.occupancy, obs.prior.occupied_power, unblocked)
    # A scatterer's place in its voxel hides the phase of a complex coefficient, whose mean is 0.
    occupied_mean = obs.prior.mean / obs.occupancy if obs.occupancy else 0.0

    iterations = min(settings.iterations, ITERATIONS)
    history = History(settings)
    previous_symbols = None
    settled = False
    for iteration in range(1, iterations + 1):
        if iteration <= SBL_ITERATIONS:
            belief.sbl_step()
        else:
            belief.posterior_step()

        if not settled or iteration == iterations or history.wanted:
            channel = (
                links.channel() if settings.image_aids_detection else receiver.shrunk(obs, measured)
            )
            data = receiver.detect_all(obs, channel)
        if not settings.data_aid_imaging:
            settled = True
        elif not settled:
            measured = receiver.from_detection(obs, channel.G, data)
            links.measure(measured)
            if previous_symbols is not None:
                change = np.sum(abs(data.mean - previous_symbols) ** 2)
                settled = change <= SETTLED_SYMBOL_CHANGE**2 * data.mean.size
            previous_symbols = data.mean
        if history.wanted:
            history.record(occupied_mean * belief.occupied, receiver.as_returned(data))

    return Estimate(
        v=occupied_mean * belief.occupied,
        **receiver.link_outputs(obs, settings, channel, data)._asdict(),
        occupied=belief.occupied,
        iterations=iterations,
        history=history.steps,
    )


def _unblocked(geometry: Geometry, visible: np.ndarray | None) -> np.ndarray:
    """Return [AP, user, voxel]: false for the paths that the receiver is told are blocked."""
    first_antennas = np.unique(geometry.ap, return_index=True)[1]
    if visible is None:
        shape = (len(first_antennas), len(geometry.user_positions), len(geometry.voxel_centres))
        return np.ones(shape, bool)
    return np.asarray(visible[first_antennas])
