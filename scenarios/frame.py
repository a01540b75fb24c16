"""One trial's frame: the truth, and what the receiver knows of it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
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
from scenarios.observation import Knowledge, Observation, Snapshots, observe, walk_of
from scenarios.priors import VoxelPrior, make_prior
from scenarios.randomness import complex_normal, snapshot_name, stream, subcarrier_name
from scenarios.room.geometry import Geometry
from scenarios.room.radios import with_geometry_errors, with_hardware_errors
from scenarios.room.truth import Shapes, generated_voxels, true_shapes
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

    On a walk, `X`, `information` and `G` have a first axis of snapshots, `seen` has what any
    snapshot sees, and `geometry` is that of the first. `snapshots` has a frame for each.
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
    _shapes: Callable[[], Shapes | None] | None = field(default=None, repr=False)
    _walk: "Sequence[Frame] | None" = field(default=None, repr=False)  # None: one snapshot

    @cached_property
    def exact(self) -> Observation:
        """With the true channels, blockage, scatterers' places, noise level and occupancy."""
        return self.reveal()

    @cached_property
    def shapes(self) -> Shapes | None:
        """The furniture that the voxels approximate, or None if there is no room or no record."""
        return None if self._shapes is None else self._shapes()

    @property
    def snapshots(self) -> "Sequence[Frame]":
        """The frames of a walk, each made when it is asked for, or this one alone."""
        return (self,) if self._walk is None else self._walk

    @cached_property
    def tracks(self) -> np.ndarray | None:
        """(snapshots, U, 3): the users' true positions, or None outside a room."""
        geometries = [snapshot.geometry for snapshot in self.snapshots]
        positions = [geometry.user_positions for geometry in geometries if geometry is not None]
        return np.array(positions) if positions else None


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
    channels = list(_draw_channels(scenario, seed, trial, inputs, v, alter))
    transmission = _Transmission(
        scenario=scenario,
        seed=seed,
        trial=trial,
        point=point,
        v=v,
        prior=prior,
        inputs=inputs,
        channels=channels,
        N0=_noise_variance(scenario, channels[0], prior),
        impair=impair,
    )
    return transmission.walk() if scenario.snapshots > 1 else transmission.frame(snapshot=0)


def draw_scene(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs
) -> tuple[np.ndarray | None, VoxelPrior]:
    """Return the true coefficients (V,), or None if they are unknown, and their prior."""
    if scenario.world.stored:
        v = inputs.sets[scenario.channels].scene(trial)
        occupancy = scenario.occupancy if v is None else np.count_nonzero(v) / len(v)
        return v, make_prior(scenario.voxel_prior, float(occupancy), scenario.voxel_levels)

    if scenario.scene in GENERATORS:
        occupied = generated_voxels(scenario, seed, trial, inputs).ravel()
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


def _draw_channels(
    scenario: Scenario,
    seed: int,
    trial: int,
    inputs: Inputs,
    v: np.ndarray | None,
    alter: Alter | None,
) -> Iterator[TrueChannel]:
    """Yield each snapshot's channel through the scene `v`, with the errors of real radios."""
    module = _channel_module(scenario.world.module)
    walk: Iterable[TrueChannel]
    if scenario.snapshots > 1:
        walk = module.propagate_walk(scenario, seed, trial, inputs, v)
    else:
        walk = [module.propagate(scenario, seed, trial, inputs, v)]

    for snapshot, channel in zip(range(scenario.snapshots), walk, strict=True):
        geometry = channel.geometry or channel.known.geometry
        if geometry is not None:
            channel = channel._replace(
                G=with_hardware_errors(channel.G, geometry, scenario, seed, trial, snapshot),
                known=with_geometry_errors(channel.known, scenario, seed, trial, snapshot),
                geometry=geometry,
            )
        if scenario.world.altered:
            assert alter is not None and v is not None
            rng = stream(seed, trial, snapshot_name("own world", snapshot))
            channel = altered(channel, v, alter, rng)
        yield channel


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
    inputs: Inputs
    channels: Sequence[TrueChannel]  # one for each snapshot
    N0: float  # of all snapshots, since a receiver's noise does not depend on where the users are
    impair: Impair | None

    def walk(self) -> Frame:
        """Return the frame of all snapshots.

        It keeps their channels and data. What a snapshot receives is far larger, and is formed
        again whenever it is asked for.
        """
        count = len(self.channels)
        X, information = [], []
        # Each is formed once now, so that a user's impairment fails here and not in a solver.
        for frame in Snapshots(count, self.frame):
            X.append(frame.X)
            information.append(frame.information)
        seen = [channel.seen for channel in self.channels if channel.seen is not None]
        return replace(
            self.frame(0),
            X=np.array(X),
            information=np.array(information) if self.scenario.frame_code else None,
            G=np.array([channel.G for channel in self.channels]),
            seen=np.any(seen, axis=0) if seen else None,
            observation=walk_of(count, lambda snapshot: self.frame(snapshot).observation),
            reveal=lambda: walk_of(count, lambda snapshot: self.frame(snapshot).exact),
            _walk=Snapshots(count, self.frame),
        )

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

        def observed(known: Knowledge, N0: float, prior: VoxelPrior) -> Observation:
            return observe(
                Y,
                pilots,
                known,
                N0,
                prior,
                constellation=_constellation(scenario.modulation),
                grid=scenario.shape,
                code=scenario.frame_code,
                lazy=scenario.snapshots > 1,
            )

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
            observation=observed(channel.known, told_N0, told_prior),
            reveal=lambda: observed(channel.exact(), self.N0, self.prior),
            _impair=self.impair,
            _shapes=self._shapes,
        )

    def _shapes(self) -> Shapes | None:
        world = self.scenario.world
        if world.geometry and not world.stored:
            return true_shapes(self.scenario, self.seed, self.trial, self.inputs)
        return self.channels[0].shapes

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
