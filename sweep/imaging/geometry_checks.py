"""What the positions alone show to be wrong, before any time is spent on the channel."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from scenarios.room.geometry import Geometry
from scenarios.room.paths import LIGHT_SPEED
from solvers.ofdm.dictionary import antennas_by_ap
from sweep.imaging.findings import Finding

MAX_USUAL_SIDE_M = 20.0  # a longer side may be one in centimetres
MIN_NODE_SPAN_SHARE = 1 / 20  # of the room's longest side; with centimetres it is below 1 / 100
# Between neighbouring antennas. Half a wavelength, given in centimetres, reads as 50 wavelengths.
MAX_SPACING_WAVELENGTHS = 20.0
MAX_SPACING_SHARE_OF_ARRAY = 1 / 50  # of the room's side; antennas farther apart form no array
# By which a node may lie outside the grid: a share of its side, but at least this distance.
OUTSIDE_SHARE = 0.1
OUTSIDE_M = 0.3
MIN_RANGE_CELLS = 16  # across the room, with which delays alone can resolve it
MIN_DELAYS = 3  # told apart across the grid; with fewer, no echo is placed along its ray


def check_placement(geometry: Geometry, origin: np.ndarray) -> Iterator[Finding]:
    """Check that the grid and the nodes have the same units and the same coordinates."""
    nodes = np.vstack([geometry.antenna_positions, geometry.user_positions])
    finding = _check_units(geometry, nodes) or _check_origin(geometry.room, nodes, origin)
    if finding:
        yield finding


def _check_units(geometry: Geometry, nodes: np.ndarray) -> Finding | None:
    longest_side = geometry.room.max()
    if longest_side <= MAX_USUAL_SIDE_M:
        return None
    stated = f"room is {'×'.join(f'{side:g}' for side in geometry.room)} m"
    span = np.ptp(nodes, axis=0).max()
    if span < MIN_NODE_SPAN_SHARE * longest_side:
        return Finding(
            f"{stated}, but the antennas and users span only {span:.3g} m. Check the units: room "
            "must be in metres, not in centimetres or millimetres."
        )
    antennas = np.unique(geometry.antenna_positions, axis=0)
    to_nearest = KDTree(antennas).query(antennas, 2)[0][:, 1]
    spacing = np.median(to_nearest)
    is_sparse = spacing > MAX_SPACING_WAVELENGTHS * geometry.wavelengths.max()
    if is_sparse and spacing < MAX_SPACING_SHARE_OF_ARRAY * longest_side:
        return Finding(
            f"{stated}, and neighbouring antennas are {spacing:.3g} m apart. Check the units: room "
            "and the positions must be in metres, not in centimetres or millimetres."
        )
    return None


def _check_origin(room: np.ndarray, nodes: np.ndarray, origin: np.ndarray) -> Finding | None:
    """Look for a shift. A grid may be a region among distant nodes, but then they would not fit."""
    low, high = nodes.min(0), nodes.max(0)
    slack = np.maximum(OUTSIDE_SHARE * room, OUTSIDE_M)
    # Along z only the lowest node counts, since a grid may well end below the APs.
    beyond = np.maximum(-low, np.append(high[:2], low[2]) - room)
    outside = beyond > slack
    if not outside.any():
        return None
    would_fit = (high - low <= room + 2 * slack)[outside].all()
    spans_half = (high - low >= room / 2)[:2]
    origin_is_given = origin.any()
    if origin_is_given:
        looks_shifted = would_fit and spans_half.all()
    else:
        looks_shifted = would_fit or (low < -slack).any()
    if not looks_shifted:
        return None
    centred = origin + np.where(outside, (low + high - room) / 2, 0)
    return Finding(
        f"Antennas or users lie up to {beyond[outside].max():.3g} m outside the grid, which spans "
        f"{_point(origin)} to {_point(origin + room)}. If the room lies elsewhere, save its low "
        f"corner as `origin`: {_point(centred)} would centre the grid on them.",
        fatal=bool(would_fit and spans_half.any() and not origin_is_given),
    )


def _point(place: np.ndarray) -> str:
    rounded = place.round(2) + 0.0  # adding 0 turns −0 into 0
    return f"({', '.join(f'{x:.10g}' for x in rounded)})"


def check_arrays(geometry: Geometry) -> Iterator[Finding]:
    """Check that the arrays can tell directions apart."""
    arrays = [geometry.antenna_positions[antennas] for antennas in antennas_by_ap(geometry)]
    for ap, places in enumerate(arrays, 1):
        distinct = len(np.unique(places, axis=0))
        if distinct < len(places):
            positions = "position" if distinct == 1 else "positions"
            yield Finding(
                f"The {len(places)} antennas of AP {ap} (counted from 1) have only {distinct} "
                f"distinct {positions}. The positions may have been rounded: "
                f"give each antenna's own, to within {100 * geometry.wavelengths.min():.2g} mm, "
                "a tenth of a wavelength."
            )
            return
    widths = np.array([np.ptp(places[:, :2], axis=0).max() for places in arrays])
    most_lack_azimuth = np.mean(widths < geometry.wavelengths.min() / 4) > 0.5
    range_cells = np.ptp(geometry.frequencies) * geometry.room.max() / LIGHT_SPEED
    if not most_lack_azimuth or range_cells >= MIN_RANGE_CELLS:
        return
    if np.median([len(places) for places in arrays]) == 1:
        cause = (
            "APs with one antenna measure no direction. Antennas that share a clock and a phase "
            "should have the same `ap`"
        )
    else:
        cause = "vertical linear arrays measure no azimuth. Use horizontal or planar arrays"
    yield Finding(
        f"This geometry cannot resolve the room, so much of the image may be false: {cause}.",
        fatal=False,
    )


def check_band(geometry: Geometry, measured: np.ndarray) -> Iterator[Finding]:
    """Check that the subcarriers which were measured can tell distances apart."""
    frequencies = np.unique(geometry.frequencies[measured.any((1, 2))])
    longest_detour = 2 * np.linalg.norm(geometry.room)
    needed_hz = (MIN_DELAYS - 1) * LIGHT_SPEED / longest_detour
    if len(frequencies) >= MIN_DELAYS and np.ptp(frequencies) >= needed_hz:
        return
    band = f"{len(frequencies)} subcarriers over {np.ptp(frequencies) / 1e6:.3g} MHz"
    if len(frequencies) == 1:
        band = "one subcarrier"
    yield Finding(
        f"With {band}, G hardly tells distances apart. Only directions place the echoes, so much "
        f"of the image may be false. A usable image needs well over {MIN_DELAYS} subcarriers and "
        f"{needed_hz / 1e6:.3g} MHz.",
        fatal=False,
    )
