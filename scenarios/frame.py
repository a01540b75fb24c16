"""One trial's frame: the truth, and what the receiver knows of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pkgutil import resolve_name
from typing import Any

import numpy as np

from scenarios.channels.altered import Alter, altered
from scenarios.channels.channel import Propagate, TrueChannel
from scenarios.constellation import Constellation
from scenarios.inputs import Inputs
from scenarios.observation import Observation, observe
from scenarios.priors import VoxelPrior, make_prior
from scenarios.randomness import complex_normal, stream, subcarrier_name
from scenarios.room.boxes import surface_voxels
from scenarios.room.geometry import Geometry
from scenarios.room.radios import with_geometry_errors, with_hardware_errors
from scenarios.room.true_room import draw_room
from scenarios.scenario import Scenario, occupied_count
from scenarios.scenes import GENERATORS

# Raise this when the same scenario, seed and trial give another frame.
FRAME_REVISION = 1
FIXED_OCCUPANCY = 0.015  # at which snr_reference=fixed is the received SNR
THERMAL_NOISE_DBM = -173.975  # in one hertz, at 290 K

_constellation = cache(Constellation)  # each keeps its tables


@cache
def _propagate(module: str) -> Propagate:
    function: Propagate = resolve_name(f"scenarios.channels.{module}:propagate")
    return function


@dataclass(frozen=True, kw_only=True, eq=False)
class Frame:
    scenario: Scenario
    seed: int
    trial: int
    point: str = ""  # as in a run's tables
    # (V,) true voxel coefficients, the grid in C order. None, as is `seen`, without a true scene.
    v: Any
    X: np.ndarray  # (U, T − P) true data symbols; (K, U, T − P) with several subcarriers
    G: np.ndarray  # (K, M, U) the true channel
    seen: Any  # (V,) occupied voxels that have an unblocked path on some link
    geometry: Geometry | None = None  # the true places
    observation: Observation  # what solvers are given
    reveal: Callable[[], Observation]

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
) -> Frame:
    """Draw a frame. Each part has its own stream, so it changes only with its own parameters.

    `alter` is the function of a user's own world.
    """
    inputs, constellation = inputs or Inputs(), _constellation(scenario.modulation)
    v, prior = draw_scene(scenario, seed, trial, inputs)
    world = _propagate(scenario.world.module)(scenario, seed, trial, inputs, v)
    if geometry := world.geometry or world.known.geometry:
        G = with_hardware_errors(world.G, geometry, scenario, seed, trial)
        world = world._replace(G=G, known=with_geometry_errors(world.known, scenario, seed, trial))
    if scenario.world.altered:
        assert alter and v is not None
        world = altered(world, v, alter, stream(seed, trial, "own world"))
    N0 = _noise_variance(scenario, world, prior)

    def streams(name: str) -> list[np.random.Generator]:
        return [stream(seed, trial, subcarrier_name(name, k)) for k in range(scenario.subcarriers)]

    X = np.array([_symbols(rng, scenario, constellation) for rng in streams("symbols")])
    Y = world.G @ X
    for received, rng in zip(Y, streams("noise"), strict=True):
        received += np.sqrt(N0) * complex_normal(rng, scenario.slots, scenario.receivers).T

    P, grid = scenario.pilot_slots, scenario.shape
    Xp, data = X[..., :P].copy(), X[..., P:].copy()
    assumed, told = scenario.assumed_occupancy, N0 * 10 ** (scenario.noise_mismatch_db / 10)
    believed = prior if assumed is None else replace(prior, occupancy=assumed)
    return Frame(
        scenario=scenario,
        seed=seed,
        trial=trial,
        point=point,
        v=v,
        X=data if len(data) > 1 else data[0],
        G=world.G,
        seen=world.seen,
        geometry=geometry,
        observation=observe(Y, Xp, world.known, told, believed, constellation, grid),
        reveal=lambda: observe(Y, Xp, world.exact(), N0, prior, constellation, grid),
    )


def draw_scene(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs
) -> tuple[np.ndarray | None, VoxelPrior]:
    if scenario.world.stored:
        v = inputs.sets[scenario.channels].scene(trial)
        share = scenario.occupancy if v is None else np.count_nonzero(v) / len(v)
        return v, make_prior(scenario.voxel_prior, float(share), scenario.voxel_levels)
    if scenario.scene in GENERATORS and scenario.surfaces:
        setting = draw_room(scenario, seed, trial, inputs)
        occupied = surface_voxels(setting.boxes, setting.geometry.cell, scenario.shape).ravel()
    elif scenario.scene in GENERATORS:
        occupied = GENERATORS[scenario.scene](stream(seed, trial, "scene"), scenario).ravel()
    else:
        occupied = inputs.scenes[scenario.scene_key].ravel()
    share = np.count_nonzero(occupied) / len(occupied)
    prior = make_prior(scenario.voxel_prior, float(share), scenario.voxel_levels)
    if scenario.voxel_prior == "binary":
        return occupied.astype(float), prior
    coefficients = prior.draw_occupied(stream(seed, trial, "coefficients"), len(occupied))
    return np.where(occupied, coefficients, 0), prior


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


def _noise_variance(scenario: Scenario, world: TrueChannel, prior: VoxelPrior) -> float:
    """The scene enters by its count of voxels alone, and never by where they fell."""
    if scenario.snr_reference == "budget":
        # A symbol has the energy 1, and power and noise are both shared among the subcarriers.
        over_signal_db = THERMAL_NOISE_DBM + scenario.noise_figure_db - scenario.tx_power_dbm
        return scenario.bandwidth_hz * 10 ** (over_signal_db / 10)
    occupancy = FIXED_OCCUPANCY if scenario.snr_reference == "fixed" else prior.occupancy
    scattered = occupied_count(occupancy, scenario.voxels) * prior.occupied_power
    received = scenario.users * (world.direct_power + scattered * world.voxel_power)
    return (1.0 if scenario.snr_reference == "transmit" else received) / 10 ** (
        scenario.snr_db / 10
    )
