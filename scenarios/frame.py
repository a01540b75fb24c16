"""One trial's frame: the truth, and what the receiver knows of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib import import_module
from typing import Any

import numpy as np

from scenarios.channels.altered import Alter, altered
from scenarios.channels.channel import TrueChannel
from scenarios.constellation import Constellation
from scenarios.impairment import Impair, impaired
from scenarios.inputs import Inputs
from scenarios.observation import Observation, observe
from scenarios.priors import VoxelPrior, make_prior
from scenarios.randomness import complex_normal, snapshot_name, stream, subcarrier_name
from scenarios.room.boxes import surface_voxels
from scenarios.room.geometry import Geometry
from scenarios.room.radios import with_geometry_errors, with_hardware_errors
from scenarios.room.true_room import draw_room
from scenarios.scenario import Scenario, occupied_count
from scenarios.scenes import GENERATORS

# Raise this when the same scenario, seed and trial give another frame.
FRAME_REVISION = 1
# The occupancy at which snr_reference=fixed is the received SNR. It is the paper's default.
FIXED_OCCUPANCY = 0.015
# The power of thermal noise in one hertz at 290 K, in dBm.
THERMAL_NOISE_DBM = -173.975

# All frames share the constellation of an order, so that its tables are computed once.
_constellation = cache(Constellation)


@dataclass(frozen=True, kw_only=True, eq=False)
class Frame:
    """The truth of one trial, and the receiver's `observation` of it.

    There are K subcarriers, M antennas, U users, V voxels, and T slots of which P are pilots.
    """

    scenario: Scenario
    seed: int
    trial: int
    point: str = ""  # as in a run's tables
    # (V,) true voxel coefficients, the grid in C order. None, as is `seen`, without a true scene.
    v: Any
    X: np.ndarray  # (U, T − P) true data symbols; (K, U, T − P) with several subcarriers
    information: np.ndarray | None = None  # (U, codewords, k) the bits that a code carries
    G: np.ndarray  # (K, M, U) the true channel
    seen: Any  # (V,) occupied voxels that have an unblocked path on some link
    geometry: Geometry | None = None  # the true places
    # The mean power gains from one user to one antenna that define the SNR, before blockage:
    direct_power: float = math.nan  # directly
    voxel_power: float = math.nan  # by way of one voxel of coefficient 1
    source: Scenario | None = None  # of a stored channel: what it was exported from, if known
    observation: Observation  # what solvers are given
    reveal: Callable[[], Observation]  # makes `exact`
    _impair: Impair | None = field(default=None, repr=False)  # for the baseline's transmission

    @cached_property
    def exact(self) -> Observation:
        """With the true channels, blockage, scatterers' places, noise level and occupancy."""
        return self.reveal()


def make_frame(
    scenario: Scenario,
    seed: int,
    trial: int,
    inputs: Inputs | None = None,
    alter: Alter | None = None,
    point: str = "",
    impair: Impair | None = None,
) -> Frame:
    """Draw a frame. Each part has its own stream, so it changes only with its own parameters.

    `alter` is the function of a user's own world, and `impair` that of a user's impairment.
    """
    if scenario.impairment is not None and impair is None:
        raise ValueError(f"The function of impairment={scenario.impairment} was not given")
    inputs = inputs or Inputs()
    v, prior = draw_scene(scenario, seed, trial, inputs)
    channel = _draw_channel(scenario, seed, trial, inputs, v, alter)
    transmission = _Transmission(
        scenario=scenario,
        seed=seed,
        trial=trial,
        point=point,
        v=v,
        prior=prior,
        channels=[channel],
        N0=_noise_variance(scenario, channel, prior),
        impair=impair,
    )
    return transmission.frame(snapshot=0)


def draw_scene(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs
) -> tuple[np.ndarray | None, VoxelPrior]:
    """Return the true coefficients (V,), or None if they are unknown, and their prior."""
    if scenario.world.stored:
        v = inputs.sets[scenario.channels].scene(trial)
        occupancy = scenario.occupancy if v is None else np.count_nonzero(v) / len(v)
        return v, make_prior(scenario.voxel_prior, float(occupancy), scenario.voxel_levels)

    if scenario.scene in GENERATORS and scenario.surfaces:
        room = draw_room(scenario, seed, trial, inputs)
        occupied = surface_voxels(room.boxes, room.geometry.cell, scenario.shape).ravel()
    elif scenario.scene in GENERATORS:
        occupied = GENERATORS[scenario.scene](stream(seed, trial, "scene"), scenario).ravel()
    else:
        occupied = inputs.scenes[scenario.scene_key].ravel()
    occupancy = np.count_nonzero(occupied) / len(occupied)
    prior = make_prior(scenario.voxel_prior, float(occupancy), scenario.voxel_levels)
    if scenario.voxel_prior == "binary":
        return occupied.astype(float), prior
    coefficients = prior.draw_occupied(stream(seed, trial, "coefficients"), len(occupied))
    return np.where(occupied, coefficients, 0), prior


@cache
def _channel_module(name: str) -> Any:
    """Import a kind of channel when it is first used, since a ray tracer is slow to import."""
    return import_module(f"scenarios.channels.{name}")


def _draw_channel(
    scenario: Scenario,
    seed: int,
    trial: int,
    inputs: Inputs,
    v: np.ndarray | None,
    alter: Alter | None,
) -> TrueChannel:
    """Draw the channel through the scene `v`, with the errors of real radios."""
    module = _channel_module(scenario.world.module)
    channel: TrueChannel = module.propagate(scenario, seed, trial, inputs, v)
    geometry = channel.geometry or channel.known.geometry
    if geometry is not None:
        channel = channel._replace(
            G=with_hardware_errors(channel.G, geometry, scenario, seed, trial),
            known=with_geometry_errors(channel.known, scenario, seed, trial),
            geometry=geometry,
        )
    if scenario.world.altered:
        assert alter is not None and v is not None
        channel = altered(channel, v, alter, stream(seed, trial, "own world"))
    return channel


def _noise_variance(scenario: Scenario, channel: TrueChannel, prior: VoxelPrior) -> float:
    """Return N0. The scene enters by its number of voxels alone, and never by where they fell."""
    if scenario.snr_reference == "budget":
        # A symbol has the energy 1, and power and noise are both shared among the subcarriers.
        over_signal_db = THERMAL_NOISE_DBM + scenario.noise_figure_db - scenario.tx_power_dbm
        return scenario.bandwidth_hz * 10 ** (over_signal_db / 10)

    snr = 10 ** (scenario.snr_db / 10)
    if scenario.snr_reference == "transmit":
        return 1.0 / snr
    occupancy = FIXED_OCCUPANCY if scenario.snr_reference == "fixed" else prior.occupancy
    scene_power = occupied_count(occupancy, scenario.voxels) * prior.occupied_power
    received_power = scenario.users * (channel.direct_power + scene_power * channel.voxel_power)
    return received_power / snr


@dataclass(frozen=True, kw_only=True, eq=False)
class _Transmission:
    """A trial whose scene and channels are drawn. It sends symbols through them."""

    scenario: Scenario
    seed: int
    trial: int
    point: str
    v: np.ndarray | None
    prior: VoxelPrior
    channels: Sequence[TrueChannel]  # one for each snapshot
    N0: float
    impair: Impair | None

    def frame(self, snapshot: int) -> Frame:
        """Draw one snapshot's symbols and noise, and form what the receiver gets."""
        scenario, channel = self.scenario, self.channels[snapshot]
        symbols, information = self._symbols(snapshot)
        Y = self._received(symbols, snapshot)
        pilots = symbols[..., : scenario.pilot_slots].copy()
        data = symbols[..., scenario.pilot_slots :].copy()

        told_N0 = self.N0 * 10 ** (scenario.noise_mismatch_db / 10)
        told_prior = self.prior
        if scenario.assumed_occupancy is not None:
            told_prior = replace(self.prior, occupancy=scenario.assumed_occupancy)
        constellation = _constellation(scenario.modulation)
        grid, code = scenario.shape, scenario.frame_code

        def reveal() -> Observation:
            exact = channel.exact()
            return observe(Y, pilots, exact, self.N0, self.prior, constellation, grid, code)

        return Frame(
            scenario=scenario,
            seed=self.seed,
            trial=self.trial,
            point=self.point,
            v=self.v,
            X=data if scenario.subcarriers > 1 else data[0],
            information=information,
            G=channel.G,
            seen=channel.seen,
            geometry=channel.geometry,
            direct_power=channel.direct_power,
            voxel_power=channel.voxel_power,
            source=channel.source,
            observation=observe(
                Y, pilots, channel.known, told_N0, told_prior, constellation, grid, code
            ),
            reveal=reveal,
            _impair=self.impair,
        )

    def _stream(self, name: str, snapshot: int, subcarrier: int = 0) -> np.random.Generator:
        name = snapshot_name(subcarrier_name(name, subcarrier), snapshot)
        return stream(self.seed, self.trial, name)

    def _symbols(self, snapshot: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Draw the symbols (K, U, T), pilots first, and with a code the bits that they carry.

        Without a code, a slot keeps its data as the pilot ratio changes.
        """
        scenario = self.scenario
        constellation = _constellation(scenario.modulation)
        K, U, T, P = scenario.subcarriers, scenario.users, scenario.slots, scenario.pilot_slots
        symbols = np.empty((K, U, T), complex)
        for k in range(K):
            labels = self._stream("symbols", snapshot, k).integers(constellation.order, size=(T, U))
            symbols[k] = constellation.points[labels.T]
        if scenario.pilots == "orthogonal":
            symbols[..., :P] = np.exp(2j * np.pi * np.outer(np.arange(U), np.arange(P)) / P)

        code = scenario.frame_code
        if code is None:
            return symbols, None
        rng = self._stream("information bits", snapshot)
        information = rng.integers(2, size=(U, code.codewords, code.k), dtype=np.uint8)
        symbols[..., P:] = constellation.modulate(code.encode(information))
        return symbols, information

    def _received(self, symbols: np.ndarray, snapshot: int) -> np.ndarray:
        """Return Y (K, M, T): the symbols through the channel, with noise and any impairment."""
        G = self.channels[snapshot].G
        K, M, T = len(G), self.scenario.receivers, self.scenario.slots
        noise = np.empty((K, M, T), complex)
        for k in range(K):
            # Drawn slot by slot, so that a longer frame starts with the same noise.
            noise[k] = complex_normal(self._stream("noise", snapshot, k), T, M).T
        noise *= np.sqrt(self.N0)

        if self.impair is not None:
            return impaired(G, symbols, noise, self.impair, self._stream("impairment", snapshot))
        Y = G @ symbols
        Y += noise
        return Y
