"""Which cells a mesh occupies: those that its faces pass through, and those inside its solids.

A region of the `lattice` that is cut off from the outside is matter, unless it is a cavity or the
air of a room.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sweep.files.scenes import raster
from sweep.files.scenes.lattice import (
    OUTSIDE,
    Lattice,
    along_axis,
    link_ends,
    make_lattice,
    vote_inside,
)

MIN_ROOM_SHARE = 0.15  # of the bounding box: a smaller region is no room
BULKY_SHARE = 0.5  # of the bounding box: a solid that fills more may be a room after all
MIN_AIR_SHARE = 0.25  # of the largest region: a room's air, and not its furniture
MIN_SPANNED_SHARE = 0.9  # of each side of the bounding box, which a room's air reaches along
TAKEN_FOR_ROOM = "is taken for a room, and left hollow. To fill it, set scene_fill=solid."
TAKEN_FOR_SOLID = "is taken for a solid, and filled. If it is a room, set scene_fill=surface."


def voxelise(
    vertices: np.ndarray,
    faces: np.ndarray,
    *,
    bounds: np.ndarray,
    shape: np.ndarray,
    fill: str,
    shell_is_room: bool,
) -> tuple[np.ndarray, str]:
    """Return the occupied cells, and a note on what was assumed if a user may disagree.

    The box `bounds` (2, 3) is stretched over `shape` cells, and `fill` is the value of scene_fill.
    With `shell_is_room`, a shell around the whole scene is a room even if it is empty.
    """
    lattice, votes = vote_inside(make_lattice(vertices, faces, bounds, shape))
    enclosed = lattice.regions != OUTSIDE
    matter, note = _find_matter(lattice, votes, shell_is_room)
    # Matter counts most, then being enclosed, then the lines' votes.
    insideness = 4 * matter + 2 * enclosed + (votes > 0)
    surface = _surface_cells(lattice, faces, insideness)
    if fill == "solid":
        return ndimage.binary_fill_holes(surface | lattice.at_centres(enclosed)), ""
    if fill == "surface":
        return surface, ""
    has_inner_cells = (lattice.at_centres(enclosed) & ~surface).any()
    return surface | lattice.at_centres(matter), note if has_inner_cells else ""


def voxelise_surfaces(
    vertices: np.ndarray,
    faces: np.ndarray,
    shown_faces: np.ndarray,
    *,
    bounds: np.ndarray,
    shape: np.ndarray,
    is_room: bool,
) -> np.ndarray:
    """Return the cells of `shown_faces`, where `faces` say which side of them is inside."""
    lattice = make_lattice(vertices, faces, bounds, shape)
    regions = lattice.regions
    if is_room:
        air = np.bincount(regions.ravel(), regions.ravel() != OUTSIDE).argmax()  # the largest
        insideness = (regions != air).astype(int)
    else:
        _, votes = vote_inside(lattice)
        insideness = 2 * (regions != OUTSIDE) + (votes > 0)
    return _surface_cells(lattice, shown_faces, insideness)


def _find_matter(
    lattice: Lattice, votes: np.ndarray, shell_is_room: bool
) -> tuple[np.ndarray, str]:
    """Return which points of the lattice lie in matter, and a note on the guess behind that."""
    regions = lattice.regions
    # These arrays have an entry for each region.
    sizes = np.bincount(regions.ravel())
    sizes[OUTSIDE] = 0
    is_matter = np.bincount(regions.ravel(), votes.ravel()) >= 0
    is_matter[OUTSIDE] = False
    if sizes.max() < MIN_ROOM_SHARE * regions.size or not is_matter[sizes.argmax()]:
        return is_matter[regions], ""

    # A large region seems to be matter. It may be the air of a room with thin walls instead.
    borders = _find_borders(lattice)
    one, other = borders.parted.T
    is_outermost = np.isin(np.arange(len(sizes)), other[one == OUTSIDE])
    is_air = (is_outermost & (sizes >= MIN_AIR_SHARE * sizes.max())) | (sizes == sizes.max())
    is_empty_room = shell_is_room and _is_one_shell(regions, is_air)
    if is_empty_room or _is_furnished(borders, regions, is_air, is_outermost, is_matter):
        return (regions != OUTSIDE) & ~is_air[regions], TAKEN_FOR_ROOM
    is_bulky = sizes.sum() > BULKY_SHARE * regions.size
    return is_matter[regions], TAKEN_FOR_SOLID if is_bulky else ""


class _Borders(NamedTuple):
    """Which regions adjoin."""

    parted: np.ndarray  # (n, 2) regions with one face between, both ways; touching solids have two
    pierced: np.ndarray  # regions that lie on both sides of something thin
    exposed: np.ndarray  # regions that touch the outside
    faces_inward: bool  # whether the outermost faces look inwards


def _find_borders(lattice: Lattice) -> _Borders:
    crossed_links = []  # each is listed in both directions
    for axis, line in enumerate(lattice.links):
        before, after = link_ends(lattice.padded_regions, axis)
        crossed = line.crossings > 0
        crossings = line.crossings[crossed]
        inward = line.inward[crossed]
        crossed_links.append([before[crossed], after[crossed], crossings, inward])
        crossed_links.append([after[crossed], before[crossed], crossings, -inward])
    one, other, crossings, inward = np.hstack(crossed_links)
    # A pair is coded as one number, since np.unique is far faster on those than on rows.
    base = lattice.padded_regions.size
    codes = np.unique((one * base + other)[(crossings == 1) & (one != other)])
    return _Borders(
        parted=np.column_stack(np.divmod(codes, base)),
        pierced=one[one == other],
        exposed=other[one == OUTSIDE],
        faces_inward=bool(inward[one == OUTSIDE].sum() < 0),
    )


def _spans_scene(points: np.ndarray) -> bool:
    """Tell whether the points that are set reach along nearly all of each axis."""
    shares = (along_axis(points, axis).any((0, 1)).mean() for axis in range(3))
    return all(share >= MIN_SPANNED_SHARE for share in shares)


def _is_one_shell(regions: np.ndarray, is_air: np.ndarray) -> bool:
    """Tell whether the whole scene is one empty room, of any shape, or several that adjoin."""
    enclosed = regions != OUTSIDE
    if not is_air[regions[enclosed]].all() or not _spans_scene(enclosed):
        return False
    _, pieces = ndimage.label(enclosed)
    return bool(pieces == 1)


def _is_furnished(
    borders: _Borders,
    regions: np.ndarray,
    is_air: np.ndarray,
    is_outermost: np.ndarray,
    is_matter: np.ndarray,
) -> bool:
    """Tell whether the regions of air have objects in them, and are not solids that overlap."""
    air_spans_scene = _spans_scene(is_air[regions])
    if air_spans_scene and is_air[borders.pierced].any():
        return True
    # An object borders on one host, and the overlap of two solids on two. What sticks out of a
    # whole room is only sunk into its wall, and is no host.
    is_host = is_air if air_spans_scene else is_air | is_outermost
    host, guest = borders.parted.T
    is_hosted = is_host[host] & ~is_host[guest] & (guest != OUTSIDE)
    host_counts = np.bincount(guest, is_hosted)
    objects = guest[is_hosted & is_air[host] & (host_counts[guest] == 1)]
    # What is wound against its host is a cavity, unless it stands on the floor, or the host is a
    # box whose faces look inwards.
    seen_from_inside = borders.faces_inward and (regions != OUTSIDE).all()
    return bool((is_matter[objects] | np.isin(objects, borders.exposed) | seen_from_inside).any())


def _surface_cells(lattice: Lattice, faces: np.ndarray, insideness: np.ndarray) -> np.ndarray:
    """Return the cells that the faces pass through.

    A face between two cells takes the one with the higher `insideness`, which is given for each
    point of the lattice. Between equals it takes the one nearer the middle, and there both.
    """
    insideness = lattice.at_centres(insideness)
    touched = np.zeros(2 * np.array(insideness.shape) + 1, bool)
    raster.touch_cells(lattice.vertices, faces, lattice.points_per_cell * raster.UNIT, touched)
    padded_cells = np.pad(touched[1::2, 1::2, 1::2], 1)
    padded_insideness = np.pad(insideness, 1, constant_values=-1)
    for axis in range(3):
        in_plane = along_axis(touched, axis)[1::2, 1::2, ::2]
        planes = in_plane.shape[2]
        towards_middle = np.sign(planes - 1 - 2 * np.arange(planes))
        before, after = link_ends(padded_insideness, axis)
        direction = np.where(after == before, towards_middle, after - before)
        cells_before, cells_after = link_ends(padded_cells, axis)
        cells_before |= in_plane & (direction <= 0)
        cells_after |= in_plane & (direction >= 0)
    return padded_cells[1:-1, 1:-1, 1:-1]
