"""turbo-map, as the registry sees it. Its costs are fitted to measurements."""

import numpy as np

from scenarios.scenario import Scenario
from solvers.focus.entry import imager_bytes
from solvers.ofdm.costs import MAX_SNAPSHOT_VOXELS
from solvers.solver import GivenFrame, Sizes, Solver, needs_geometry, needs_given_geometry

MAX_LINKS_PER_LEG = 400  # that are calibrated together: 25 snapshots of four users and four APs
MIN_ROOM_SIDE_M = 1.5  # the prior is that of furniture, which a smaller room could not hold


def room_refusal(room: np.ndarray) -> str | None:
    """Refuse a room that is too small for furniture."""
    if min(room[:2]) < MIN_ROOM_SIDE_M:
        return f"a room under {MIN_ROOM_SIDE_M} m wide: it looks for furniture of usual sizes"
    return None


def _refusal(scenario: Scenario) -> str | None:
    return needs_geometry(scenario) or room_refusal(np.array(scenario.room))


def _given_refusal(frame: GivenFrame) -> str | None:
    geometry = frame.observation.geometry
    return needs_given_geometry(frame) if geometry is None else room_refusal(geometry.room)


def mapper_bytes(sizes: Sizes) -> int:
    """Count one snapshot's echoes, one leg's autofocus, and all links' channels and paths."""
    links = sizes.snapshots * sizes.aps * sizes.U
    antennas = sizes.M / sizes.aps
    in_autofocus = 500 * sizes.K * antennas + 5000 * (sizes.K + 4 * antennas) + 4e5
    kept = 80 * sizes.K * antennas + 1.5e5
    one_leg = np.minimum(links, np.maximum(MAX_LINKS_PER_LEG, sizes.aps * sizes.U))
    echoes = imager_bytes(sizes._replace(V=MAX_SNAPSHOT_VOXELS))
    return echoes + one_leg * in_autofocus + links * kept + 100 * sizes.V


def _seconds(sizes: Sizes) -> float:
    links = sizes.aps * sizes.U
    entries = sizes.K * sizes.M / sizes.aps
    echoes = np.minimum(sizes.snapshots, 5) * links * 2.5e-5 * entries
    return 1 + 1e-6 * sizes.V + echoes + sizes.snapshots * links * (0.01 + 8e-6 * entries)


TURBO_MAP = Solver(
    function="solvers.mapping.scheme:turbo_map",
    settings=("feedback", "trace"),
    memory=mapper_bytes,
    seconds=_seconds,
    takes_walks=True,
    refusal=_refusal,
    given_refusal=_given_refusal,
)
