"""Where triangles meet the cells of a lattice. Coordinates are integers, so all of it is exact.

`corners` is (3, 3): one triangle's corners by their coordinates. Where the axes are turned so that
a chosen one is the last, the other two are called u and w.
"""

import numpy as np

from solvers.kernels.jit import inlined, kernel

UNIT = 4096  # a cell's side
HALF = UNIT // 2
# The fields of a link, for `cross_lines`.
CROSSINGS = 0  # the number of faces that cross it
INWARD = 1  # their sum, with +1 for going into a solid and −1 for coming out
MOMENT = 2  # the sum of the crossings' signed positions, which is 0 if two faces coincide


@inlined
def _load(corners: np.ndarray, vertices: np.ndarray, face: np.ndarray, axis: int) -> None:
    """Fill `corners` with a triangle, its coordinates turned so that `axis` is the last."""
    for corner in range(3):
        for index in range(3):
            corners[corner, index] = vertices[face[corner], (axis + 1 + index) % 3]


@inlined
def _span(corners: np.ndarray, axis: int) -> tuple[int, int]:
    """Return the triangle's lowest and highest coordinate along an axis."""
    a, b, c = corners[0, axis], corners[1, axis], corners[2, axis]
    return min(a, b, c), max(a, b, c)


@inlined
def _ceil_divide(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


@inlined
def _first_nonzero(a: int, b: int, c: int) -> int:
    if a != 0:
        return a
    if b != 0:
        return b
    return c


@inlined
def _edge_area(corners: np.ndarray, edge: int, first: int, second: int, u: int, w: int) -> int:
    """Return twice the signed area that (u, w) makes with the edge that faces corner `edge`.

    The triangle is projected onto the axes `first` and `second`.
    """
    a = corners[(edge + 1) % 3]
    b = corners[(edge + 2) % 3]
    return (b[first] - a[first]) * (w - a[second]) - (b[second] - a[second]) * (u - a[first])


@inlined
def _normal(corners: np.ndarray, axis: int) -> int:
    """Return a component of the triangle's normal: twice its signed area as seen along `axis`."""
    first = (axis + 1) % 3
    second = (axis + 2) % 3
    return _edge_area(corners, 0, first, second, corners[0, first], corners[0, second])


@kernel
def lines_tested(vertices: np.ndarray, faces: np.ndarray) -> int:
    """Return about how many lines `cross_lines` will test along all three axes."""
    corners = np.empty((3, 3), np.int64)
    total = 0
    for face in faces:
        _load(corners, vertices, face, 2)
        x_low, x_high = _span(corners, 0)
        y_low, y_high = _span(corners, 1)
        z_low, z_high = _span(corners, 2)
        x = (x_high - x_low) // UNIT
        y = (y_high - y_low) // UNIT
        z = (z_high - z_low) // UNIT
        total += x * y + y * z + z * x
    return total


@kernel
def cross_lines(vertices: np.ndarray, faces: np.ndarray, axis: int, links: np.ndarray) -> None:
    """Add up where the faces cross the lines along `axis` through the cells' centres.

    `links` is indexed [i, j, k, field], with `axis` last of the three. Link k ends at centre k, and
    the last one leaves the lattice.

    Ties are broken as if each centre were moved by (ε, ε², ε³), so that no line meets an edge and
    no centre lies on a face.
    """
    corners = np.empty((3, 3), np.int64)
    for face in faces:
        _load(corners, vertices, face, 2)
        # Whether that move takes a point of the face to the side that its normal points to.
        leading = _first_nonzero(_normal(corners, 0), _normal(corners, 1), _normal(corners, 2))
        moves_outside = leading > 0
        _load(corners, vertices, face, axis)
        area = _normal(corners, 2)
        if area == 0:
            continue
        sign = 1 if area > 0 else -1
        u_low, u_high = _span(corners, 0)
        w_low, w_high = _span(corners, 1)
        for i in range((u_low + HALF - 1) // UNIT, (u_high - HALF) // UNIT + 1):
            for j in range((w_low + HALF - 1) // UNIT, (w_high - HALF) // UNIT + 1):
                depth = 0  # where the line meets the face, times the area
                is_inside = True
                for edge in range(3):
                    weight = _edge_area(corners, edge, 0, 1, i * UNIT + HALF, j * UNIT + HALF)
                    a = corners[(edge + 1) % 3]
                    b = corners[(edge + 2) % 3]
                    slope_u = a[1] - b[1]
                    slope_w = b[0] - a[0]
                    if axis == 1:  # here w is x, which moves further than u
                        side = _first_nonzero(weight, slope_w, slope_u)
                    else:
                        side = _first_nonzero(weight, slope_u, slope_w)
                    if sign * side < 0:
                        is_inside = False
                        break
                    depth += sign * weight * corners[edge, 2]
                if not is_inside:
                    continue
                k, remainder = divmod(depth + HALF * abs(area), UNIT * abs(area))
                if remainder == 0 and moves_outside == (sign > 0):
                    k -= 1
                links[i, j, k, CROSSINGS] += 1
                links[i, j, k, INWARD] -= sign
                links[i, j, k, MOMENT] += sign * (depth // abs(area))


@inlined
def _is_separated(corners: np.ndarray, axis: int, u: int, w: int, du: int, dw: int) -> bool:
    """Tell whether, seen along `axis`, an edge parts the triangle from the inside of a rectangle.

    The rectangle starts at (u, w), and has the sides du and dw.
    """
    first = (axis + 1) % 3
    second = (axis + 2) % 3
    area = _normal(corners, axis)
    for edge in range(3):
        a = corners[(edge + 1) % 3]
        b = corners[(edge + 2) % 3]
        change_u = (a[second] - b[second]) * du
        change_w = (b[first] - a[first]) * dw
        start = _edge_area(corners, edge, first, second, u, w)
        low = start + min(change_u, 0) + min(change_w, 0)
        high = start + max(change_u, 0) + max(change_w, 0)
        if low < high and (high <= min(area, 0) or low >= max(area, 0)):
            return True
    return False


@kernel
def touch_cells(
    vertices: np.ndarray, faces: np.ndarray, sides: np.ndarray, touched: np.ndarray
) -> None:
    """Mark what the triangles pass through, on a grid whose cells have `sides`.

    `touched` has 2n + 1 entries for n cells: odd ones are the insides of cells, and even ones the
    planes between them, which only a triangle that lies in the plane marks. The test is that of
    separating axes (Akenine-Möller), with cells open.
    """
    corners = np.empty((3, 3), np.int64)
    entry = np.empty(3, np.int64)  # of `touched`
    starts = np.empty(3, np.int64)  # the range of cells around the triangle
    stops = np.empty(3, np.int64)
    for face in faces:
        _load(corners, vertices, face, 2)
        x = abs(_normal(corners, 0)) * sides[0]
        y = abs(_normal(corners, 1)) * sides[1]
        z = abs(_normal(corners, 2)) * sides[2]
        if x + y + z == 0:
            continue
        # Columns run along the axis on which the triangle climbs fewest cells.
        if x >= max(y, z):
            axis = 0
        elif y >= z:
            axis = 1
        else:
            axis = 2
        _load(corners, vertices, face, axis)
        du = sides[(axis + 1) % 3]
        dw = sides[(axis + 2) % 3]
        dz = sides[axis]
        for index, side in enumerate((du, dw, dz)):
            low, high = _span(corners, index)
            starts[index] = low // side
            stops[index] = _ceil_divide(high, side)
        # The triangle's plane is nu·u + nw·w + nz·z = level, with nz above 0.
        sign = 1 if _normal(corners, 2) > 0 else -1
        nu = sign * _normal(corners, 0)
        nw = sign * _normal(corners, 1)
        nz = sign * _normal(corners, 2)
        level = nu * corners[0, 0] + nw * corners[0, 1] + nz * corners[0, 2]
        for i in range(starts[0], stops[0]):
            for j in range(starts[1], stops[1]):
                u = i * du
                w = j * dw
                if _is_separated(corners, 2, u, w, du, dw):
                    continue
                entry[(axis + 1) % 3] = 2 * i + 1
                entry[(axis + 2) % 3] = 2 * j + 1
                if starts[2] == stops[2]:  # it lies in a plane between two cells
                    entry[axis] = 2 * starts[2]
                    touched[entry[0], entry[1], entry[2]] = True
                # nz times the plane's lowest and highest z over the column
                low = level - nu * u - nw * w - max(nu * du, 0) - max(nw * dw, 0)
                high = low + abs(nu * du) + abs(nw * dw)
                first = max(low // (nz * dz), starts[2])
                last = min(_ceil_divide(high, nz * dz), stops[2])
                for k in range(first, last):
                    if _is_separated(corners, 0, w, k * dz, dw, dz):
                        continue
                    if _is_separated(corners, 1, k * dz, u, dz, du):
                        continue
                    entry[axis] = 2 * k + 1
                    touched[entry[0], entry[1], entry[2]] = True
