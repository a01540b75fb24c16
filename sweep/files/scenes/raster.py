"""Where triangles meet the cells of a lattice. Coordinates are integers, so all of it is exact."""

import numpy as np

from solvers.kernels.jit import inlined, kernel

UNIT = 4096  # a cell's side
HALF = UNIT // 2


@inlined
def _load(corners: np.ndarray, vertices: np.ndarray, face: np.ndarray, axis: int) -> None:
    """A triangle's corners, with its coordinates turned so that `axis` is the last."""
    for corner in range(3):
        for index in range(3):
            corners[corner, index] = vertices[face[corner], (axis + 1 + index) % 3]


@inlined
def _span(corners: np.ndarray, axis: int) -> tuple[int, int]:
    a, b, c = corners[0, axis], corners[1, axis], corners[2, axis]
    return min(a, b, c), max(a, b, c)


@inlined
def _side(corners: np.ndarray, edge: int, first: int, second: int, u: int, w: int) -> int:
    """Twice the area that (u, w) makes with the edge facing corner `edge`, on two of the axes."""
    a, b = corners[(edge + 1) % 3], corners[(edge + 2) % 3]
    return (b[first] - a[first]) * (w - a[second]) - (b[second] - a[second]) * (u - a[first])


@inlined
def _normal(corners: np.ndarray, axis: int) -> int:
    first, second = (axis + 1) % 3, (axis + 2) % 3
    return _side(corners, 0, first, second, corners[0, first], corners[0, second])


@kernel
def lines_tested(vertices: np.ndarray, faces: np.ndarray) -> int:
    """The work that `cross_lines` will do along all three axes."""
    corners, total = np.empty((3, 3), np.int64), 0
    for face in faces:
        _load(corners, vertices, face, 2)
        (x0, x1), (y0, y1), (z0, z1) = _span(corners, 0), _span(corners, 1), _span(corners, 2)
        x, y, z = (x1 - x0) // UNIT, (y1 - y0) // UNIT, (z1 - z0) // UNIT
        total += x * y + y * z + z * x
    return total


@kernel
def cross_lines(vertices: np.ndarray, faces: np.ndarray, axis: int, links: np.ndarray) -> None:
    """Add up the crossings of the lines along `axis` through the cells' centres.

    `links` is indexed [i, j, k, field], with `axis` last of the three. Link k ends at centre k, and
    the last one leaves the lattice. Its fields are the count of crossings; their sum, +1 going in
    and −1 coming out; and the sum of those signs times the places.

    Ties are broken as if each centre were moved by (ε, ε², ε³), so that no line meets an edge and
    no centre lies on a face.
    """
    corners = np.empty((3, 3), np.int64)
    for face in faces:
        _load(corners, vertices, face, 2)
        moved_out = (_normal(corners, 0) or _normal(corners, 1) or _normal(corners, 2)) > 0
        _load(corners, vertices, face, axis)
        area = _normal(corners, 2)
        if area == 0:
            continue
        sign = 1 if area > 0 else -1
        (u0, u1), (w0, w1) = _span(corners, 0), _span(corners, 1)
        for i in range((u0 + HALF - 1) // UNIT, (u1 - HALF) // UNIT + 1):
            for j in range((w0 + HALF - 1) // UNIT, (w1 - HALF) // UNIT + 1):
                depth = 0
                for edge in range(3):
                    weight = _side(corners, edge, 0, 1, i * UNIT + HALF, j * UNIT + HALF)
                    a, b = corners[(edge + 1) % 3], corners[(edge + 2) % 3]
                    by_u, by_w = a[1] - b[1], b[0] - a[0]
                    if sign * (weight or ((by_w or by_u) if axis == 1 else (by_u or by_w))) < 0:
                        break
                    depth += sign * weight * corners[edge, 2]
                else:
                    k, rest = divmod(depth + HALF * abs(area), UNIT * abs(area))
                    k -= rest == 0 and moved_out == (sign > 0)
                    links[i, j, k, 0] += 1
                    links[i, j, k, 1] -= sign
                    links[i, j, k, 2] += sign * (depth // abs(area))


@inlined
def _apart(corners: np.ndarray, axis: int, u: int, w: int, du: int, dw: int) -> bool:
    """Whether, seen along `axis`, an edge parts the triangle from the inside of a rectangle.

    That starts at (u, w), and has the sides du and dw.
    """
    first, second, area = (axis + 1) % 3, (axis + 2) % 3, _normal(corners, axis)
    for edge in range(3):
        a, b = corners[(edge + 1) % 3], corners[(edge + 2) % 3]
        by_u, by_w = (a[second] - b[second]) * du, (b[first] - a[first]) * dw
        start = _side(corners, edge, first, second, u, w)
        low, high = start + min(by_u, 0) + min(by_w, 0), start + max(by_u, 0) + max(by_w, 0)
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
    corners, at = np.empty((3, 3), np.int64), np.empty(3, np.int64)
    starts, stops = np.empty(3, np.int64), np.empty(3, np.int64)
    for face in faces:
        _load(corners, vertices, face, 2)
        x, y, z = abs(_normal(corners, 0)), abs(_normal(corners, 1)), abs(_normal(corners, 2))
        if x + y + z == 0:
            continue
        # Columns run along the axis on which the triangle climbs fewest cells.
        x, y, z = x * sides[0], y * sides[1], z * sides[2]
        axis = 0 if x >= max(y, z) else 1 if y >= z else 2
        _load(corners, vertices, face, axis)
        du, dw, dz = sides[(axis + 1) % 3], sides[(axis + 2) % 3], sides[axis]
        for index, side in enumerate((du, dw, dz)):
            low, high = _span(corners, index)
            starts[index], stops[index] = low // side, -(-high // side)
        sign = 1 if _normal(corners, 2) > 0 else -1
        nu, nw, nz = (
            sign * _normal(corners, 0),
            sign * _normal(corners, 1),
            sign * _normal(corners, 2),
        )
        level = nu * corners[0, 0] + nw * corners[0, 1] + nz * corners[0, 2]
        for i in range(starts[0], stops[0]):
            for j in range(starts[1], stops[1]):
                u, w = i * du, j * dw
                if _apart(corners, 2, u, w, du, dw):
                    continue
                at[(axis + 1) % 3], at[(axis + 2) % 3] = 2 * i + 1, 2 * j + 1
                if starts[2] == stops[2]:
                    at[axis] = 2 * starts[2]
                    touched[at[0], at[1], at[2]] = True
                # nz times the plane's lowest and highest place over the column
                low = level - nu * u - nw * w - max(nu * du, 0) - max(nw * dw, 0)
                high = low + abs(nu * du) + abs(nw * dw)
                first, last = low // (nz * dz), -(-high // (nz * dz))
                for k in range(max(first, starts[2]), min(last, stops[2])):
                    if not _apart(corners, 0, w, k * dz, dw, dz) and not _apart(
                        corners, 1, k * dz, u, dz, du
                    ):
                        at[axis] = 2 * k + 1
                        touched[at[0], at[1], at[2]] = True
