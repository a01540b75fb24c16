"""What the positions alone show to be wrong, before any time is spent on the channel."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from scenarios.room.geometry import Geometry
from scenarios.room.paths import LIGHT_SPEED
from solvers.focus.links import members
from sweep.imaging.doubts import Doubt

HALL = 20.0  # metres: a longer side may be one in centimetres
SPARSE = 20.0  # wavelengths between neighbouring antennas; half of one, in centimetres, reads as 50
SLACK, LEAST_SLACK = 0.1, 0.3  # by which a node may be outside: of the grid's side, and in metres


def check_placement(geometry: Geometry, origin: np.ndarray) -> Iterator[Doubt]:
    """Whether the grid and the nodes have the same units and the same coordinates."""
    nodes = np.vstack([geometry.antenna_positions, geometry.user_positions])
    if doubt := _check_units(geometry, nodes) or _check_origin(geometry.room, nodes, origin):
        yield doubt


def _check_units(geometry: Geometry, nodes: np.ndarray) -> Doubt | None:
    room, antennas = geometry.room, np.unique(geometry.antenna_positions, axis=0)
    if room.max() <= HALL:
        return None
    stated = f"room is {'×'.join(f'{side:g}' for side in room)} m"
    if (span := np.ptp(nodes, axis=0).max()) < room.max() / 20:
        return Doubt(
            f"{stated}, but the antennas and users span only {span:.3g} m. Check the units: room "
            "must be in metres, not in centimetres or millimetres."
        )
    spacing = np.median(KDTree(antennas).query(antennas, 2)[0][:, 1])
    if SPARSE * geometry.wavelengths.max() < spacing < room.max() / 50:
        return Doubt(
            f"{stated}, and neighbouring antennas are {spacing:.3g} m apart. Check the units: room "
            "and the positions must be in metres, not in centimetres or millimetres."
        )
    return None


def _check_origin(room: np.ndarray, nodes: np.ndarray, origin: np.ndarray) -> Doubt | None:
    """A grid may be a region among distant nodes. Nodes that would fit into it suggest a shift."""
    low, high, slack = nodes.min(0), nodes.max(0), np.maximum(SLACK * room, LEAST_SLACK)
    # A grid may well end below the APs.
    beyond = np.maximum(-low, np.append(high[:2], low[2]) - room)
    if not (outside := beyond > slack).any():
        return None
    fits, wide = (high - low <= room + 2 * slack)[outside].all(), (high - low >= room / 2)[:2]
    if not (fits and wide.all() if origin.any() else fits or (low < -slack).any()):
        return None
    centred = origin + np.where(outside, (low + high - room) / 2, 0)
    return Doubt(
        f"Antennas or users lie up to {beyond[outside].max():.3g} m outside the grid, which spans "
        f"{_point(origin)} to {_point(origin + room)}. If the room lies elsewhere, save its low "
        f"corner as `origin`: {_point(centred)} would centre the grid on them.",
        bool(fits and wide.any() and not origin.any()),
    )


def _point(place: np.ndarray) -> str:
    return f"({', '.join(f'{x:.10g}' for x in place.round(2) + 0.0)})"


def check_arrays(geometry: Geometry) -> Iterator[Doubt]:
    """Whether the arrays can tell directions apart."""
    arrays = [geometry.antenna_positions[own] for own in members(geometry)]
    for ap, places in enumerate(arrays, 1):
        if (distinct := len(np.unique(places, axis=0))) < len(places):
            yield Doubt(
                f"The {len(places)} antennas of AP {ap} (counted from 1) have only {distinct} "
                f"distinct position{'s' * (distinct > 1)}. The positions may have been rounded: "
                f"give each antenna's own, to within {100 * geometry.wavelengths.min():.2g} mm, "
                "a tenth of a wavelength."
            )
            return
    widths = np.array([np.ptp(places[:, :2], axis=0).max() for places in arrays])
    by_delay = np.ptp(geometry.frequencies) * geometry.room.max() / LIGHT_SPEED >= 16
    if np.mean(widths < geometry.wavelengths.min() / 4) > 0.5 and not by_delay:
        cause = (
            "APs with one antenna measure no direction. Antennas that share a clock and a phase "
            "should have the same `ap`"
            if np.median([len(places) for places in arrays]) == 1
            else "vertical linear arrays measure no azimuth. Use horizontal or planar arrays"
        )
        yield Doubt(
            f"This geometry cannot resolve the room, so much of the image may be false: {cause}.",
            False,
        )
