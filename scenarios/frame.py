"""One trial's frame: the truth, and what the receiver knows of it."""

from dataclasses import dataclass, field, replace

import numpy as np

from scenarios.blockage import draw_visible
from scenarios.channels import ChannelSet, Variances, gaussian_channels
from scenarios.constellation import Constellation
from scenarios.observation import Observation
from scenarios.priors import make_prior
from scenarios.randomness import complex_normal, stream
from scenarios.scenario import Scenario
from scenarios.scenes import GENERATORS

# Raise this when the same scenario, seed and trial give another frame.
FRAME_REVISION = 1


@dataclass
class Inputs:
    """The content of users' files, under the values that a `Scenario` holds for them."""

    scenes: dict[tuple[str, str, str], np.ndarray] = field(default_factory=dict)  # scene, grid, up
    channels: dict[str, ChannelSet] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False)
class Frame:
    scenario: Scenario
    seed: int
    trial: int
    v: np.ndarray  # (V,) true voxel coefficients, the grid in C order
    X: np.ndarray  # (U, T − P) true data symbols
    exact: Observation  # with the true channels, noise level and occupancy
    observation: Observation  # what solvers are given: `exact`, with any mismatch


def make_frame(scenario: Scenario, seed: int, trial: int, inputs: Inputs | None = None) -> Frame:
    """Draw a frame. Each part has its own stream, so it changes only with its own parameters."""
    inputs = inputs or Inputs()
    if scenario.scene in GENERATORS:
        generate = GENERATORS[scenario.scene]
        occupied = generate(stream(seed, trial, "scene"), scenario.shape, scenario.occupied)
    else:
        occupied = inputs.scenes[scenario.scene, scenario.grid, scenario.scene_up]
    count = int(occupied.sum())
    prior = make_prior(scenario.voxel_prior, count / scenario.voxels, scenario.voxel_levels)
    coefficients = prior.draw_occupied(stream(seed, trial, "coefficients"), scenario.voxels)
    v = np.where(occupied.ravel(), coefficients, 0)

    if scenario.channels == "gaussian":
        variances = (scenario.variance_h, scenario.variance_a, scenario.variance_b)
        H, A, B = gaussian_channels(scenario, variances, seed, trial, "channel")
    else:
        variances = inputs.channels[scenario.channels].variances
        H, A, B = inputs.channels[scenario.channels].draw(stream(seed, trial, "realisation"))
    visible = draw_visible(stream(seed, trial, "blockage"), scenario)
    visible = np.repeat(visible, scenario.antennas, axis=0)

    constellation = Constellation(scenario.modulation)
    X = _symbols(stream(seed, trial, "symbols"), scenario, constellation)
    N0 = _noise_variance(scenario, variances, count * prior.occupied_power)
    noise = complex_normal(stream(seed, trial, "noise"), scenario.slots, scenario.receivers).T
    on = np.flatnonzero(v)
    G = H + (A[:, None, on] * B.T[:, on] * visible[:, :, on]) @ v[on]
    Y = G @ X + np.sqrt(N0) * noise

    Xp, data = (np.ascontiguousarray(x) for x in np.hsplit(X, [scenario.pilot_slots]))
    exact = Observation(
        Y=Y, H=H, A=A, B=B, Xp=Xp, N0=N0, prior=prior, constellation=constellation, visible=visible
    )
    observation = _with_mismatch(exact, scenario, variances, seed, trial)
    return Frame(
        scenario=scenario, seed=seed, trial=trial, v=v, X=data, exact=exact, observation=observation
    )


def _symbols(
    rng: np.random.Generator, scenario: Scenario, constellation: Constellation
) -> np.ndarray:
    """(U, T): pilots, then data. A slot keeps its data as the pilot ratio changes."""
    X = constellation.points[
        rng.integers(constellation.order, size=(scenario.slots, scenario.users))
    ]
    if scenario.pilots == "orthogonal":
        P = scenario.pilot_slots
        X[:P] = np.exp(2j * np.pi * np.outer(np.arange(P), np.arange(scenario.users)) / P)
    return X.T


def _noise_variance(scenario: Scenario, variances: Variances, scene_power: float) -> float:
    h, a, b = variances
    received = scenario.users * (h + scene_power * a * b)
    power = received if scenario.snr_reference == "received" else 1.0
    return power / 10 ** (scenario.snr_db / 10)


def _with_mismatch(
    exact: Observation, scenario: Scenario, variances: Variances, seed: int, trial: int
) -> Observation:
    known = exact
    if scenario.noise_mismatch_db:
        known = replace(known, N0=exact.N0 * 10 ** (scenario.noise_mismatch_db / 10))
    if scenario.assumed_occupancy is not None:
        known = replace(known, prior=replace(exact.prior, occupancy=scenario.assumed_occupancy))
    if scenario.channel_error:
        h, a, b = (scenario.channel_error * variance for variance in variances)
        error = gaussian_channels(scenario, (h, a, b), seed, trial, "error")
        known = replace(known, H=exact.H + error.H, A=exact.A + error.A, B=exact.B + error.B)
    return known
