"""Channels from a folder of files: exported frames, another tracer's, or measurements."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from scenarios.channels.channel import TrueChannel
from scenarios.frame_set import StoredChannel, unpack_cells
from scenarios.inputs import Inputs, SolidCells, solid_shape
from scenarios.observation import Knowledge
from scenarios.revisions import FIRST_MODEL_REVISION
from scenarios.room.geometry import Geometry, cell_centres
from scenarios.room.truth import Shapes
from scenarios.scenario import Scenario


def propagate(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs, v: np.ndarray | None
) -> TrueChannel:
    """Return the channel of the trial's file; of a walk, that of its first snapshot."""
    return next(propagate_walk(scenario, seed, trial, inputs, v))


def propagate_walk(
    scenario: Scenario, seed: int, trial: int, inputs: Inputs, v: np.ndarray | None
) -> Iterator[TrueChannel]:
    """Yield the channel of each snapshot. Arrays are copies, so that the set cannot be changed."""
    frames = inputs.sets[scenario.channels]
    snapshots = frames.snapshots(trial)[: scenario.snapshots]
    source = frames.source
    if inputs.model_revision == FIRST_MODEL_REVISION:
        # That model used nothing but what solvers are told.
        source = None
        snapshots = tuple(one._replace(true_geometry=None, powers=None) for one in snapshots)
    first = snapshots[0]
    told_room = _on_grid(replace(first.geometry, reflectivity=scenario.reflectivity), scenario)
    true_room = _on_grid(first.true_geometry, scenario) if first.true_geometry else None
    # The SNR refers to the powers of the sweep that exported the set, or else to free space.
    direct_power, voxel_power = first.powers or told_room.mean_powers()
    shapes = _shapes(first)
    for stored in snapshots:
        told = replace(told_room, user_positions=stored.geometry.user_positions.copy())
        true = None
        if true_room and stored.true_geometry:
            true = replace(true_room, user_positions=stored.true_geometry.user_positions.copy())
        H = told.direct() if stored.H is None else stored.H.copy()
        known = Knowledge(H, told.hops, _visible(stored, scenario), told)
        yield TrueChannel(
            G=stored.G.copy(),
            seen=None if stored.seen is None else stored.seen.copy(),
            direct_power=direct_power,
            voxel_power=voxel_power,
            known=known,
            exact=_constant(known),  # a file holds nothing more exact
            geometry=true,
            source=source,
            shapes=shapes,
        )


def _constant(known: Knowledge) -> Callable[[], Knowledge]:
    return lambda: known


def _on_grid(geometry: Geometry, scenario: Scenario) -> Geometry:
    """Return a copy of a stored geometry that has the scenario's voxels."""
    return replace(
        geometry,
        frequencies=geometry.frequencies.copy(),
        antenna_positions=geometry.antenna_positions.copy(),
        ap=geometry.ap.copy(),
        room=geometry.room.copy(),
        grid=scenario.shape,
        voxel_centres=cell_centres(geometry.room, scenario.shape),
    )


def _shapes(stored: StoredChannel) -> Shapes | None:
    if stored.solid is None:
        return None
    x, y, z = (stored.true_geometry or stored.geometry).room.tolist()
    cells = SolidCells(unpack_cells(stored.solid, solid_shape((x, y, z))), (x, y, z))
    return Shapes(room=cells.room, boxes=np.zeros((0, 2, 3)), cells=cells)


def _visible(stored: StoredChannel, scenario: Scenario) -> np.ndarray:
    """Return (M, U, V) the paths that solvers are told are not blocked."""
    shape = (*stored.G.shape[1:], scenario.voxels)
    if stored.visible is None:
        return np.broadcast_to(True, shape)
    return np.unpackbits(stored.visible, count=math.prod(shape)).view(bool).reshape(shape)
