"""Which cells a mesh occupies: those that its faces pass through, and those inside its solids.

Inside and outside are judged on a finer lattice, whose centres include the cells'. Two neighbouring
centres are linked unless a face parts them, and links join the centres into regions. A region that
is cut off from the outside is matter, unless it is a cavity or the air of a room.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from scenarios.errors import InputError
from sweep.files.scenes.raster import UNIT, cross_lines, lines_tested, touch_cells

LATTICE = 32  # centres a side, at least, where MOST_CENTRES allows
MOST_CENTRES = 2**19
MOST_LINES = 4 * 10**9  # about a minute
TOLERANCE = 1e-3  # of a cell: a corner this near a boundary is on it, and was only rounded
ROOMY = 0.15  # of the bounding box: a smaller region is no room
BULKY = 0.5  # likewise: a solid that fills more may be a room after all
LARGE = 0.25  # of the largest region: a room's air, and not its furniture
_ROOM = "is taken for a room, and left hollow. To fill it, set scene_fill=solid."
BLOCK = "is taken for a solid, and filled. If it is a room, set scene_fill=surface."


class _Links(NamedTuple):
    """Along one axis, which is the last here. The fields are those of `cross_lines`."""

    crossings: np.ndarray
    inward: np.ndarray
    moment: np.ndarray


def voxelise(
    vertices: np.ndarray,
    faces: np.ndarray,
    bounds: np.ndarray,
    shape: np.ndarray,
    fill: str,
    is_site: bool,
) -> tuple[np.ndarray, str]:
    """With `bounds` stretched to span `shape`; and what was guessed, if a user may disagree."""
    parts, places, links = _crossed(vertices, faces, bounds, shape)
    regions = _regions(links)
    links, inside = _inside(links, regions)
    enclosed = regions[1:-1, 1:-1, 1:-1] > 0
    matter, guess = _matter(links, regions, inside, is_site)

    centres = _centres(parts)
    voxels = _skin(places, faces, parts, 4 * matter + 2 * enclosed + (inside > 0))
    if fill == "solid":
        return ndimage.binary_fill_holes(voxels | enclosed[centres]), ""
    if fill == "surface":
        return voxels, ""
    return voxels | matter[centres], guess if (enclosed[centres] & ~voxels).any() else ""


def surfaces(
    vertices: np.ndarray,
    faces: np.ndarray,
    shown: np.ndarray,
    bounds: np.ndarray,
    shape: np.ndarray,
    is_room: bool,
) -> np.ndarray:
    """The cells of the faces `shown`, where `faces` say which side of them is inside.

    In a closed room, the largest region is the air.
    """
    parts, places, links = _crossed(vertices, faces, bounds, shape)
    regions = _regions(links)
    own = regions[1:-1, 1:-1, 1:-1]
    if is_room:
        depth = own != np.bincount(own.ravel(), own.ravel() > 0).argmax()
    else:
        depth = 2 * (own > 0) + (_inside(links, regions)[1] > 0)
    return _skin(places, shown, parts, depth.astype(int))


def _crossed(
    vertices: np.ndarray, faces: np.ndarray, bounds: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[_Links]]:
    """The lattice's centres along each side of a cell, the vertices on it, and its links."""
    parts = -(-LATTICE // shape) | 1  # odd, so that a cell's centre is one of the lattice
    while (parts * shape).prod() > MOST_CENTRES:
        parts[parts.argmax()] -= 2
    lattice = parts * shape
    places = _snapped(vertices, bounds, shape, parts)
    if lines_tested(places, faces) > MOST_LINES:
        raise InputError("The mesh has too many long triangles for this grid. Simplify it.")

    links = []
    for axis in range(3):
        fields = np.zeros((*np.roll(lattice, -1 - axis) + np.array([0, 0, 1]), 3), np.int64)
        cross_lines(places, faces, axis, fields)
        links.append(_Links(*np.moveaxis(fields, 3, 0)))
    return parts, places, links


def _centres(parts: np.ndarray) -> tuple[slice, ...]:
    return tuple(slice(part // 2, None, part) for part in parts)


def _snapped(
    vertices: np.ndarray, bounds: np.ndarray, shape: np.ndarray, parts: np.ndarray
) -> np.ndarray:
    """In the lattice's integers. Measured from the middle, they round alike in a mirror."""
    places = np.empty(vertices.shape, np.int32)
    for axis, (low, high) in enumerate(bounds.T):
        half, side = shape[axis] / 2, parts[axis] * UNIT
        offsets = (vertices[:, axis].astype(float) - (low + high) / 2) / ((high - low) / 2 or 1)
        cells = offsets.clip(-1, 1) * half
        boundaries = np.rint(cells + half) - half
        cells = np.where(abs(cells - boundaries) < TOLERANCE, boundaries, cells)
        places[:, axis] = np.rint(cells * side) + half * side
    return places


def _along(array: np.ndarray, axis: int) -> np.ndarray:
    """A view with the axes in the order of that axis's links."""
    return array.transpose(np.roll(range(3), -1 - axis))


def _ends(regions: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The regions before and after each link."""
    lines = _along(regions, axis)[1:-1, 1:-1]
    return lines[..., :-1], lines[..., 1:]


def _regions(links: list[_Links]) -> np.ndarray:
    """Each centre's region, with a layer around the lattice. The outside is 0."""
    lattice = np.array(links[2].crossings.shape) - [0, 0, 1]
    graph = np.zeros(2 * lattice + 3, bool)  # centres at even indices, and links between them
    graph[::2, ::2, ::2] = True
    for axis, line in enumerate(links):
        _along(graph, axis)[::2, ::2, 1::2] = True
        _along(graph, axis)[2:-2:2, 2:-2:2, 1::2] = line.crossings == 0
    return np.asarray(ndimage.label(graph)[0][::2, ::2, ::2] - 1)


def _inside(links: list[_Links], regions: np.ndarray) -> tuple[list[_Links], np.ndarray]:
    """For each centre, the lines through it that say inside, less those that say outside.

    Faces that are wound consistently give a winding number, which is right for overlapping parts
    too. Others give a parity. A line that enters and never leaves says nothing. The links come
    back with `inward` zero if the winding is of no use, and with double faces counted once.
    """
    outer = cancelling = even = balanced = 0
    for axis, line in enumerate(links):
        before, after = _ends(regions, axis)
        skin = ((before == 0) | (after == 0)) & (line.crossings > 0)
        outer += int(np.count_nonzero(skin))
        cancelling += int(np.count_nonzero(skin & (line.inward == 0) & (line.moment == 0)))
        totals = line.crossings.sum(2)
        closed = (totals > 0) & (totals % 2 == 0)
        even += int(np.count_nonzero(closed))
        balanced += int(np.count_nonzero(closed & (line.inward.sum(2) == 0)))
    doubled = cancelling > 0.9 * outer  # SketchUp and ModelNet write both sides of each face
    wound = not doubled and balanced >= 0.95 * even
    links = [
        line._replace(
            crossings=(line.crossings + doubled) // (1 + doubled), inward=line.inward * wound
        )
        for line in links
    ]
    votes = np.zeros(np.array(regions.shape) - 2, int)
    for axis, line in enumerate(links):
        depth = line.inward.cumsum(2) if wound else line.crossings.cumsum(2) % 2
        _along(votes, axis)[...] += np.where(depth[..., :-1], 1, -1) * (depth[..., -1:] == 0)
    return links, votes


def _matter(
    links: list[_Links], regions: np.ndarray, inside: np.ndarray, is_site: bool
) -> tuple[np.ndarray, str]:
    """The centres that lie in matter, and the guess behind that."""
    own = regions[1:-1, 1:-1, 1:-1]
    sizes = np.bincount(own.ravel())
    matter = np.bincount(own.ravel(), inside.ravel()) >= 0
    matter[0], sizes[0] = False, 0
    if sizes.max() < ROOMY * own.size or not matter[sizes.argmax()]:
        return matter[own], ""
    borders = _borders(links, regions)
    outer = np.isin(np.arange(len(sizes)), borders.walls[borders.walls[:, 0] == 0, 1])
    air = (outer & (sizes >= LARGE * sizes.max())) | (sizes == sizes.max())
    if (is_site and _is_shell(own, air)) or _furnished(borders, own, air, outer, matter):
        return (own > 0) & ~air[own], _ROOM
    return matter[own], BLOCK if sizes.sum() > BULKY * own.size else ""


class _Borders(NamedTuple):
    walls: np.ndarray  # (n, 2) regions that one face parts, both ways; solids that touch have two
    pierced: np.ndarray  # regions that lie on both sides of something thin
    exposed: np.ndarray  # regions that touch the outside
    facing: int  # above 0 if the outermost faces look outwards


def _borders(links: list[_Links], regions: np.ndarray) -> _Borders:
    found = []
    for axis, line in enumerate(links):
        (before, after), met = _ends(regions, axis), line.crossings > 0
        for one, other, sign in ((before, after, 1), (after, before, -1)):
            found.append([one[met], other[met], line.crossings[met], sign * line.inward[met]])
    one, other, crossings, inward = np.hstack(found)
    walls = np.unique((one * regions.size + other)[(crossings == 1) & (one != other)])
    pairs = np.column_stack(np.divmod(walls, regions.size))
    return _Borders(pairs, one[one == other], other[one == 0], int(inward[one == 0].sum()))


def _spans(centres: np.ndarray) -> bool:
    return all(_along(centres, axis).any((0, 1)).mean() >= 0.9 for axis in range(3))


def _is_shell(own: np.ndarray, air: np.ndarray) -> bool:
    """Whether the whole scene is one empty room, of any shape, or several that adjoin."""
    return bool(air[own[own > 0]].all() and _spans(own > 0) and ndimage.label(own > 0)[1] == 1)


def _furnished(
    borders: _Borders, own: np.ndarray, air: np.ndarray, outer: np.ndarray, matter: np.ndarray
) -> bool:
    """Whether the regions of `air` have things in them, and are not just solids that overlap."""
    spans = _spans(air[own])
    if spans and air[borders.pierced].any():
        return True
    # An overlap borders on two solids. What sticks out of a whole room is only sunk into its wall.
    hosts, (host, thing) = air if spans else air | outer, borders.walls.T
    within = hosts[host] & ~hosts[thing] & (thing > 0)
    things = thing[within & air[host] & (np.bincount(thing, within)[thing] == 1)]
    # What is wound against its host is a cavity, unless it stands on the floor, or the host is a
    # box whose faces look inwards.
    seen_from_inside = borders.facing < 0 and own.all()
    return bool((matter[things] | np.isin(things, borders.exposed) | seen_from_inside).any())


def _skin(
    places: np.ndarray, faces: np.ndarray, parts: np.ndarray, depth: np.ndarray
) -> np.ndarray:
    """The cells that faces pass through, and for a face between two cells, the deeper one.

    Between equals it takes the one nearer the middle, and in the very middle both.
    """
    depth = depth[_centres(parts)]
    touched = np.zeros(2 * np.array(depth.shape) + 1, bool)
    touch_cells(places, faces, parts * UNIT, touched)
    voxels = np.pad(touched[1::2, 1::2, 1::2], 1)
    for axis in range(3):
        planes = _along(touched, axis)[1::2, 1::2, ::2]
        before, after = _ends(np.pad(depth, 1, constant_values=-1), axis)
        middle = np.sign(planes.shape[2] - 1 - 2 * np.arange(planes.shape[2]))
        leaning = np.where(after == before, middle, after - before)
        for cells, chosen in zip(_ends(voxels, axis), (leaning <= 0, leaning >= 0), strict=True):
            cells |= planes & chosen
    return voxels[1:-1, 1:-1, 1:-1]
