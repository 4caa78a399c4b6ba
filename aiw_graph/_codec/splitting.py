"""The codec's partition tree: recursive 2-means of the grid points, in integers.

`tree.splitting` does the same for embeddings, in floating point and with sums that the compiler
may reorder. That can break a tie differently on another processor, which a decoder cannot allow.

A region is first cut across the middle of its longest side, the first if several are equal. Lloyd's
iteration then moves the plane to the middle between the two sides' means, which are rounded down. A
point on the plane is on the low side. If a side has under 30% of the points, the plane moves until
it has them, and equal points go to the low side in their present order. The larger side comes
first, and the low one if they are equal.

On a mesh in format 2, each region's points are first whitened by its own `metric`, and put on a
grid of their own.
"""

import numpy as np

from .._core.runtime import Array, empty, inline_kernel, kernel, select, zeros
from .geometry import GRID_BITS, on_grid
from .merges import Tree
from .metric import whitening

# Lloyd's iterations. Further ones move few points, and gain under 1% in size.
_ITERATIONS = 4
# Bounds the stack. No child has over 70% of its parent, so no tree is half as deep.
_MOST_DEPTH = 128


@inline_kernel
def _lloyd(points: Array, values: Array, work: Array) -> tuple[int, int]:
    """Fill in each point's place along the plane's normal.

    Returns the plane's own place, and the number of points on its low side.
    """
    normal, low, total, size = work[0], work[1], work[2], len(points)
    axis, longest, plane, count = 0, -1, 0, -1
    for d in range(len(normal)):
        least = most = points[0, d]
        normal[d] = total[d] = 0
        for i in range(size):
            least, most = min(least, points[i, d]), max(most, points[i, d])
            total[d] += points[i, d]
        if most - least > longest:
            axis, longest, plane = d, most - least, (least + most) // 2
    normal[axis] = 1
    for iteration in range(_ITERATIONS + 1):
        before, count = count, 0
        for i in range(size):
            place = 0
            for d in range(len(normal)):
                place += points[i, d] * normal[d]
            values[i] = place
            count += place <= plane
        if iteration == _ITERATIONS or count in (before, size) or count == 0:
            break
        for d in range(len(normal)):
            low_sum = 0
            for i in range(size):
                low_sum += points[i, d] * (values[i] <= plane)
            low[d] = low_sum
        plane = 0
        for d in range(len(normal)):
            a, b = low[d] // count, (total[d] - low[d]) // (size - count)
            normal[d] = b - a
            plane += (b - a) * (a + b)
        plane //= 2
    return plane, count


@inline_kernel
def _whiten_region(nodes: Array, places: Array, tensors: Array, work: Array, grid: Array) -> None:
    """Put the whitened places of some nodes on a grid. `work` is scratch space."""
    dimensions = places.shape[1]
    matrix, tensor = work[:dimensions, :dimensions], work[dimensions]
    for k in range(tensors.shape[1]):
        tensor[k] = 0.0
    for node in nodes:
        for k in range(tensors.shape[1]):
            tensor[k] += tensors[node, k]
    whitening(tensor, matrix)
    scale, extent = 0.0, 1e-290
    for _ in range(2):  # The first round only finds the extent.
        for i in range(len(nodes)):
            for a in range(dimensions):
                value = 0.0
                for b in range(a + 1):
                    value += matrix[a, b] * (places[nodes[i], b] - places[nodes[0], b])
                extent = max(extent, abs(value))
                grid[i, a] = np.int64(value * scale)
        scale = (1 << GRID_BITS - 1) / extent


@kernel
def _split_all(points: Array, order: Array, level: Array, places: Array, tensors: Array) -> None:
    """Reorder `points` and `order` into tree order, and fill in `level`.

    If `tensors` has columns, the points of each region come from the nodes' `places` instead.
    """
    metric = empty((points.shape[1] + 1, tensors.shape[1]))
    n = len(order)
    values = empty(n, np.int64)
    scratch = empty(n)
    moved = empty((n, points.shape[1] + 1), np.int64)
    work, stack = empty((3, points.shape[1]), np.int64), zeros((_MOST_DEPTH, 3), np.int64)
    stack[0, 1] = n
    top = 1
    while top:
        top -= 1
        start, stop, depth = stack[top, 0], stack[top, 1], stack[top, 2]
        size = stop - start
        if size < 2:
            continue
        if tensors.shape[1]:
            _whiten_region(order[start:stop], places, tensors, metric, points[start:stop])
        least = min((3 * size + 9) // 10, size // 2)
        cut, count = _lloyd(points[start:stop], values[start:stop], work)
        ties = n_low = min(max(count, least), size - least)
        if n_low != count:
            for i in range(size):
                scratch[i] = values[start + i]  # exact, since the values are below 2^53
            cut = int(select(scratch, size, n_low - 1))
        for i in range(start, stop):
            ties -= values[i] < cut
        low_first = 2 * n_low >= size
        middle = start + (n_low if low_first else size - n_low)
        first, second = start, middle
        for i in range(start, stop):
            is_low = values[i] < cut or (values[i] == cut and ties > 0)
            ties -= values[i] == cut
            place = first if is_low == low_first else second
            first, second = first + (is_low == low_first), second + (is_low != low_first)
            moved[place, -1] = order[i]
            for d in range(points.shape[1]):
                moved[place, d] = points[i, d]
        for i in range(start, stop):
            order[i] = moved[i, -1]
            for d in range(points.shape[1]):
                points[i, d] = moved[i, d]
        level[middle] = depth
        stack[top, 0], stack[top, 1], stack[top, 2] = middle, stop, depth + 1
        stack[top + 1, 0], stack[top + 1, 1], stack[top + 1, 2] = start, middle, depth + 1
        top += 2


def _split(grid: Array, places: Array, tensors: Array) -> Tree:
    order, level = np.arange(len(grid), dtype=np.int32), np.full(len(grid), -1, np.int32)
    _split_all(grid, order, level, places, tensors)
    return Tree(order, level)


def split_grid(grid: Array) -> Tree:
    """One tree over all points."""
    return _split(grid.copy(), np.zeros((0, 0)), np.zeros((0, 0)))


def split_whitened(points: Array, tensors: Array) -> Tree:
    """The same in the metric of the nodes' tensors."""
    return _split(on_grid(points), points, tensors)
