"""Recursive 2-means on the embedding (section 3.4).

The result is two arrays. `order` lists the nodes so that every region is a run, with its heaviest
child first. `level[i]` is the level of the region whose split makes a run start at position i, and
-1 where a component starts.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core.runtime import (
    CACHE_LINE,
    Array,
    empty,
    kernel,
    mix,
    prefetch,
    select,
    uniform,
    vector_kernel,
    zeros,
)

# Bounds the kernels' stacks. Balanced trees on the largest graphs are a fifth as deep.
MAX_DEPTH = 255
# Plain 2-means can peel off one node a level. From here on regions are halved, which ends any tree
# within `MAX_DEPTH`.
FORCED_HALVING_LEVEL = MAX_DEPTH - 32
# Lloyd's iteration from the principal direction usually settles in under ten.
_MAX_LLOYD_ITERATIONS = 30

# Values within this relative distance count as equal, so that rounding does not decide a tie.
ROUNDING = 1e-9


class SplitRule(NamedTuple):
    """How regions are split.

    A plane is fitted to at most `sample_size` nodes of a region, and each child gets at least the
    share `balance` of its nodes. If `randomized`, the plane's direction and place are random.
    """

    last_level: int  # whose regions fall apart into single nodes
    balance: float
    sample_size: int
    seed: int
    randomized: bool


@vector_kernel.inner
def _project(points: Array, nodes: Array, centre: Array, direction: Array, out: Array) -> None:
    ahead = points.shape[1] * (len(nodes) > 1024)  # Smaller regions are in the cache already.
    for i in range(len(nodes)):
        for d in range(0, ahead, CACHE_LINE // points.itemsize):
            prefetch(points, nodes[min(i + 8, len(nodes) - 1)] * points.shape[1] + d)
        node, total = np.uint32(nodes[i]), points.dtype.type(0)
        for d in range(points.shape[1]):
            total += (points[node, d] - centre[d]) * direction[d]
        out[i] = total


@vector_kernel.inner
def _combine(points: Array, nodes: Array, centre: Array, factors: Array, out: Array) -> None:
    for d in range(len(out)):
        out[d] = 0.0
    for i in range(len(nodes)):
        node, factor = np.uint32(nodes[i]), points.dtype.type(factors[i])
        for d in range(len(out)):
            out[d] += factor * (points[node, d] - centre[d])


@vector_kernel.inner
def _normalize(vector: Array) -> float:
    total = 0.0
    for d in range(len(vector)):
        total += vector[d] * vector[d]
    length = math.sqrt(total)
    if length > 0:
        for d in range(len(vector)):
            vector[d] /= length
    return length


@kernel.inner
def _two_means(
    points: Array, nodes: Array, key: int, randomized: bool, vectors: Array, values: Array
) -> float:
    """Fit a plane by Lloyd's 2-means, which minimises the squared distances to the two means.

    The iteration starts from the plane through the centroid that is normal to the principal
    direction. The centroid and the unit normal go into `vectors`, and the plane's offset along the
    normal is returned. Only inner products are used, so the signs and rotations of eigenvectors do
    not matter.
    """
    n, centre, direction, origin = len(nodes), vectors[0], vectors[1], vectors[2]
    for i in range(n):
        values[i] = 1 / n
    _combine(points, nodes, origin, values, centre)
    for i in range(n):
        values[i] = uniform(key, i) - 0.5
    _combine(points, nodes, centre, values, direction)
    _normalize(direction)
    if randomized:
        return 0.0
    spread = 0.0
    for _ in range(8 if n > 32 else 2):  # power iteration towards the principal direction
        _project(points, nodes, centre, direction, values)
        _combine(points, nodes, centre, values, direction)
        previous, spread = spread, _normalize(direction)
        if spread - previous <= 1e-5 * spread:
            break
    offset, sides = 0.0, -1
    for _ in range(_MAX_LLOYD_ITERATIONS):
        _project(points, nodes, centre, direction, values)
        above, previous_sides, sides = 0, sides, 0
        for i in range(n):
            above += values[i] > offset
            sides = (sides * 33 + (values[i] > offset)) & 0xFFFFFFFFFFFF  # a hash of the split
        if above == 0 or above == n or sides == previous_sides:
            break
        for i in range(n):
            values[i] = 1 / above if values[i] > offset else -1 / (n - above)
        _combine(points, nodes, centre, values, direction)
        offset = _normalize(direction) * (0.5 - above / n)  # midway between the two means
    return offset


@kernel.inner
def _partition(
    nodes: Array, values: Array, n_below: int, vertex_weight: Array, scratch: Array, moved: Array
) -> int:
    """Reorder `nodes` into those with the `n_below` lowest values and the rest.

    The side with the larger volume comes first, and its size is returned. Both sides keep their
    order, and equal values go to the low side in that order.
    """
    n, spread = len(nodes), 0.0
    for i in range(n):
        scratch[i] = values[i]
        spread = max(spread, abs(values[i]))
    cut, ties = select(scratch, n, n_below - 1), n_below
    for i in range(n):
        ties -= values[i] < cut - ROUNDING * spread
    excess = total = 0.0
    for i in range(n):
        below = values[i] < cut - ROUNDING * spread
        if not below and ties > 0 and values[i] <= cut + ROUNDING * spread:
            below, ties = True, ties - 1
        scratch[i] = 1.0 if below else -1.0
        excess += scratch[i] * vertex_weight[nodes[i]]
        total += vertex_weight[nodes[i]]
    first_side = scratch[0] if abs(excess) <= ROUNDING * total else math.copysign(1.0, excess)
    n_first = n_second = 0
    for i in range(n):
        if scratch[i] == first_side:
            nodes[n_first] = nodes[i]
            n_first += 1
        else:
            moved[n_second] = nodes[i]
            n_second += 1
    for i in range(n_second):
        nodes[n_first + i] = moved[i]
    return n_first


@kernel.inner
def shatter(nodes: Array, vertex_weight: Array, level: Array, depth: int) -> None:
    """Make every node a child of the region."""
    heaviest = 0
    for i in range(1, len(nodes)):
        level[i] = depth
        if vertex_weight[nodes[i]] > vertex_weight[nodes[heaviest]] * (1 + ROUNDING):
            heaviest = i
    nodes[0], nodes[heaviest] = nodes[heaviest], nodes[0]


@kernel.inner
def bisect(
    points: Array,
    vertex_weight: Array,
    nodes: Array,
    depth: int,
    rule: SplitRule,
    vectors: Array,
    values: Array,
    scratch: Array,
    moved: Array,
) -> tuple[int, int]:
    """Reorder a region into its two sides, with the last four arrays as scratch space.

    Returns the size of the first side, and the least size that the balance allows a side.
    """
    n, balance = len(nodes), rule.balance
    key, n_sample = mix(mix(rule.seed, depth), n), min(n, rule.sample_size)
    for i in range(n_sample):
        moved[i] = nodes[i * n // n_sample]
    offset = _two_means(points, moved[:n_sample], key, rule.randomized, vectors, values)
    _project(points, nodes, vectors[0], vectors[1], values)
    n_below = 0
    for i in range(n):
        n_below += values[i] <= offset
    if rule.randomized:
        n_below = int(n * (balance + (1 - 2 * balance) * uniform(key, n)) + 0.5)
    least = min(max(math.ceil(balance * n - ROUNDING), 1), n // 2)
    if n_below == 0 or n_below == n or depth >= FORCED_HALVING_LEVEL:
        least = n // 2
    n_below = min(max(n_below, least), n - least)
    return _partition(nodes, values, n_below, vertex_weight, scratch, moved), least


@kernel
def split_regions(
    points: Array,
    vertex_weight: Array,
    order: Array,
    level: Array,
    regions: Array,
    recurse: bool,
    rule: SplitRule,
) -> None:
    """Split each region (start, stop, level), once or all the way down."""

    largest = 0
    for r in range(len(regions)):
        largest = max(largest, regions[r, 1] - regions[r, 0])
    values, scratch, moved = empty(largest), empty(largest), empty(largest, np.int32)
    vectors = zeros((3, points.shape[1]), points.dtype)
    stack = empty((MAX_DEPTH + 2, 3), np.int64)
    for r in range(len(regions)):
        stack[0, 0], stack[0, 1], stack[0, 2] = regions[r, 0], regions[r, 1], regions[r, 2]
        top = 1
        while top > 0:
            top -= 1
            start, stop, depth = stack[top, 0], stack[top, 1], stack[top, 2]
            nodes, n = order[start:stop], stop - start
            if n <= 2 or depth >= rule.last_level:
                shatter(nodes, vertex_weight, level[start:stop], depth)
                continue
            middle = (
                start
                + bisect(
                    points, vertex_weight, nodes, depth, rule, vectors, values, scratch, moved
                )[0]
            )
            level[middle] = depth
            if recurse:
                stack[top, 0], stack[top, 1], stack[top, 2] = middle, stop, depth + 1
                stack[top + 1, 0], stack[top + 1, 1], stack[top + 1, 2] = start, middle, depth + 1
                top += 2
