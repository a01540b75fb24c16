"""The turbo loop: decoded data sharpen the image, and the fitted paths sharpen the channel."""

from typing import NamedTuple

import numpy as np

from scenarios.observation import Observation
from scenarios.room.geometry import Geometry
from solvers.estimate import Estimate
from solvers.focus import tuning
from solvers.focus.autofocus import autofocus
from solvers.focus.imager import WalkImage, learn_image, normalised
from solvers.focus.learning import SparseLearning
from solvers.history import History
from solvers.ofdm import receiver
from solvers.ofdm.walks import LinkOutputs, coarsened, stacked
from solvers.settings import Settings
from solvers.turbo.detect import Detection


class Received(NamedTuple):
    """What the turbo loop makes of one frame."""

    learning: SparseLearning
    outputs: LinkOutputs
    iterations: int
    channel: receiver.Channel  # the one through which the data were detected
    data: Detection


def turbo_focus(obs: Observation, settings: Settings) -> Estimate:
    """Detect the data and image the room. It reads neither the prior nor the cross-section."""
    assert obs.geometry is not None
    if len(obs.snapshots) > 1:
        return _walk(obs, settings)
    history = History(settings)
    received = receive(obs, obs.geometry, settings, history)
    learning, outputs = received.learning, received.outputs
    v = learning.v
    history.revise_last(v, outputs.X)
    return Estimate(
        v=v,
        occupied=v,
        statistic=learning.over_threshold,
        iterations=received.iterations,
        history=history.steps,
        **outputs._asdict(),
    )


def _walk(obs: Observation, settings: Settings) -> Estimate:
    """Image each snapshot by itself, and average the images. The history has one step for each."""
    assert obs.geometry is not None
    image = WalkImage(obs.geometry.grid)
    history = History(settings)
    each = []
    for snapshot in obs.snapshots:
        assert snapshot.geometry is not None
        received = receive(snapshot, coarsened(snapshot.geometry), settings)
        image.add(received.learning)
        each.append(received.outputs)
        if history.wanted:
            history.record(image.v, None)
    v = image.v
    outputs = stacked(each)
    history.revise_last(v, outputs.X)
    return Estimate(
        v=v,
        occupied=v,
        statistic=image.over_threshold,
        iterations=len(each),
        history=history.steps,
        **outputs._asdict(),
    )


def receive(
    obs: Observation, geometry: Geometry, settings: Settings, history: History | None = None
) -> Received:
    """Detect one frame's data and image it on the grid of `geometry`, in turns."""
    measured = receiver.from_pilots(obs)
    channel = receiver.shrunk(obs, measured)
    data = receiver.detect_all(obs, channel)

    def record(learning: SparseLearning) -> None:
        if history is not None and history.wanted:
            history.record(learning.v, receiver.as_returned(data))

    def improved_channel() -> receiver.Channel:
        if not settings.image_aids_detection:
            return receiver.shrunk(obs, measured)
        posterior = learning.model.channel(noise)
        return receiver.Channel(scale * posterior.G, scale**2 * posterior.variance)

    rounds = 1
    if settings.data_aid_imaging and settings.image_aids_detection:
        rounds += tuning.DETECTION_ROUNDS
    iterations_run = 0
    for number in range(1, rounds + 1):
        if settings.data_aid_imaging:
            measured = receiver.from_detection(obs, channel.G, data)
        certain = are_certain(data)
        is_last = certain or number == rounds
        iterations = tuning.ITERATIONS if is_last else tuning.ITERATIONS_PER_DETECTION_ROUND
        iterations = min(iterations, settings.iterations)

        G, noise, scale = normalised(measured)
        everywhere = np.ones(G.shape, bool)
        calibration = autofocus(geometry, G, everywhere, noise)
        learning = learn_image(geometry, G, everywhere, calibration, iterations, record)
        iterations_run += iterations

        if not certain and settings.feedback != "none":
            channel = improved_channel()
            data = receiver.detect_all(obs, channel)
        if is_last:
            break

    outputs = receiver.link_outputs(obs, settings, channel, data)
    if settings.soft_outputs and certain:  # the detector had no need of the final estimate
        outputs = outputs._replace(G=improved_channel().G)
    return Received(learning, outputs, iterations_run, channel, data)


def are_certain(data: Detection) -> bool:
    """Tell whether no better channel would change a decision."""
    total_variance = np.einsum("kuu->", receiver.symbol_covariance(data)).real
    return bool(total_variance / data.mean.size < tuning.MAX_VARIANCE_OF_CERTAIN_SYMBOLS)
