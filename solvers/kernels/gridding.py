"""The loops over the cells of `solvers.focus`: to and from a grid of delays, and along rays."""

import numpy as np

from solvers.kernels.jit import inlined, reordering_kernel

HALF = np.float32(0.5)


@inlined
def _spline(place: float) -> tuple[int, np.float32, np.float32, np.float32]:
    """Return the nearest step, and a quadratic B-spline's weights on it and its neighbours."""
    step = int(place + HALF)
    off = place - np.float32(step)
    before, after = HALF * (HALF - off) ** 2, HALF * (HALF + off) ** 2
    return step, np.float32(before), np.float32(1 - before - after), np.float32(after)


@reordering_kernel
def spread(places: np.ndarray, weights: np.ndarray, table: np.ndarray, grid: np.ndarray) -> None:
    """Add each cell's row of `table`, times its weight, to the rows of `grid` around its place."""
    for cell in range(len(weights)):
        step, before, own, after = _spline(places[cell])
        row, low, middle, high = table[cell], grid[step - 1], grid[step], grid[step + 1]
        for column in range(len(row)):
            value = weights[cell] * row[column]
            low[column] += before * value
            middle[column] += own * value
            high[column] += after * value


@reordering_kernel
def collect(places: np.ndarray, table: np.ndarray, grids: np.ndarray, sums: np.ndarray) -> None:
    """Apply the adjoint of `spread` to each of two `grids`, and write the results to `sums`."""
    for cell in range(len(places)):
        step, before, own, after = _spline(places[cell])
        row = table[cell]
        for which in range(2):
            low, middle, high = grids[which, step - 1], grids[which, step], grids[which, step + 1]
            total = np.float32(0)
            for column in range(len(row)):
                total += row[column] * (
                    before * low[column] + own * middle[column] + after * high[column]
                )
            sums[which, cell] = total


@reordering_kernel
def optical_depths(
    opacity: np.ndarray, nodes: np.ndarray, cells: np.ndarray, skip: float
) -> np.ndarray:
    """Return [node, cell]: the sum of `opacity` along the ray from each cell to each node.

    It is sampled at unit steps, from `skip` beyond the cell. All lengths are in voxels.
    """
    X, Y, Z = opacity.shape
    depths = np.zeros((len(nodes), len(cells)), np.float32)
    for node in range(len(nodes)):
        for cell in range(len(cells)):
            x, y, z = cells[cell, 0], cells[cell, 1], cells[cell, 2]
            dx, dy, dz = nodes[node, 0] - x, nodes[node, 1] - y, nodes[node, 2] - z
            length = np.sqrt(dx * dx + dy * dy + dz * dz) + 1e-9
            total = 0.0
            dx, dy, dz = dx / length, dy / length, dz / length
            for step in range(int(min(length + 0.5 - skip, X + Y + Z))):
                i, j, k = x + dx * (skip + step), y + dy * (skip + step), z + dz * (skip + step)
                if 0 <= i < X and 0 <= j < Y and 0 <= k < Z:
                    total += opacity[int(i), int(j), int(k)]
            depths[node, cell] = total
    return depths
