"""The transform as in-place lifting steps, with its inverse and both adjoints.

A region's average lives at its first node. Going up a level merges the children's averages into
the parent's, and leaves at every other child what the prediction misses. Each sweep is O(N).
"""

import itertools
from typing import NamedTuple

import numpy as np

from .._runtime import Array, spans, thread_count, thread_map, vector_kernel


class Lifting(NamedTuple):
    """The tree's merges and the prediction weights, by the user's node numbers."""

    level_starts: Array
    child: Array
    parent: Array
    share: Array
    scale: Array
    indptr: Array
    neighbors: Array
    weights: Array


class LiftingStep(NamedTuple):
    """``x[target] += factor * x[source]``, with every source read before any sum is added.

    Where `source` is None the step is ``x[target] *= factor``.
    """

    target: Array
    source: Array | None
    factor: Array


@vector_kernel
def _sweep(
    level_starts: Array,
    child: Array,
    parent: Array,
    share: Array,
    scale: Array,
    indptr: Array,
    neighbors: Array,
    weights: Array,
    x: Array,
    first: int,
    width: int,
    inverse: bool,
) -> None:
    """Transform, or invert, `width` columns of x from column `first`."""
    depth, offset = len(level_starts) - 1, np.uint64(first)
    own, predicted = np.empty(width), np.empty(width)
    for step in range(depth):
        level = step if inverse else depth - 1 - step
        low, high = level_starts[level], level_starts[level + 1]
        if not inverse:
            for row in range(low, high):
                c, p, part = child[row], parent[row], share[row]
                for k in range(width):
                    own[k] = part * (x[c, offset + np.uint64(k)] - x[p, offset + np.uint64(k)])
                for k in range(width):
                    x[p, offset + np.uint64(k)] += own[k]
        for row in range(low, high):
            c, p = child[row], parent[row]
            for k in range(width):
                own[k], predicted[k] = x[p, offset + np.uint64(k)], 0.0
            for entry in range(indptr[row], indptr[row + 1]):
                other, weight = neighbors[entry], weights[entry]
                for k in range(width):
                    predicted[k] += weight * (x[other, offset + np.uint64(k)] - own[k])
            if inverse:
                factor = 1 / scale[row]
                for k in range(width):
                    column = offset + np.uint64(k)
                    x[c, column] = x[c, column] * factor + predicted[k] + own[k]
            else:
                factor = scale[row]
                for k in range(width):
                    column = offset + np.uint64(k)
                    x[c, column] = factor * (x[c, column] - own[k] - predicted[k])
        if inverse:
            for row in range(high - 1, low - 1, -1):
                c, p, part = child[row], parent[row], share[row] / (1 - share[row])
                for k in range(width):
                    own[k] = part * (x[c, offset + np.uint64(k)] - x[p, offset + np.uint64(k)])
                for k in range(width):
                    x[p, offset + np.uint64(k)] -= own[k]


@vector_kernel
def _adjoint_sweep(
    level_starts: Array,
    child: Array,
    parent: Array,
    share: Array,
    scale: Array,
    indptr: Array,
    neighbors: Array,
    weights: Array,
    x: Array,
    first: int,
    width: int,
    inverse: bool,
) -> None:
    """The transpose of `_sweep`: its steps transposed, in the opposite order."""
    depth, offset = len(level_starts) - 1, np.uint64(first)
    flow = np.empty(width)
    for step in range(depth):
        level = depth - 1 - step if inverse else step
        low, high = level_starts[level], level_starts[level + 1]
        for phase in range(2):
            merging = (phase == 0) == inverse
            for i in range(high - low):
                row = low + i if inverse else high - 1 - i
                c, p = child[row], parent[row]
                if merging:
                    part = -share[row] / (1 - share[row]) if inverse else share[row]
                    for k in range(width):
                        flow[k] = part * x[p, offset + np.uint64(k)]
                    for k in range(width):
                        x[c, offset + np.uint64(k)] += flow[k]
                    rest = -1.0
                else:
                    sent = 1.0 if inverse else -scale[row]
                    factor = 1 / scale[row] if inverse else scale[row]
                    for k in range(width):
                        flow[k] = sent * x[c, offset + np.uint64(k)]
                        x[c, offset + np.uint64(k)] *= factor
                    rest = 1.0
                    for entry in range(indptr[row], indptr[row + 1]):
                        other, weight = neighbors[entry], weights[entry]
                        rest -= weight
                        for k in range(width):
                            x[other, offset + np.uint64(k)] += weight * flow[k]
                for k in range(width):
                    x[p, offset + np.uint64(k)] += rest * flow[k]


def sweep(lifting: Lifting, x: Array, *, inverse: bool = False, adjoint: bool = False) -> Array:
    """Run one of the four operators on the C-contiguous (N, C) array x, in place."""
    run = _adjoint_sweep if adjoint else _sweep
    channels, threads = x.shape[1], thread_count(x.size)
    line = 64 // x.itemsize  # threads take whole cache lines of each row
    if threads == 1 or channels <= line:
        run(*lifting, x, 0, channels, inverse)
        return x
    pieces = spans(channels, -(-channels // (threads * line)) * line)
    thread_map(lambda span: run(*lifting, x, span[0], span[1] - span[0], inverse), pieces, x.size)
    return x


def lifting_steps(lifting: Lifting, volumes: Array, inverse: bool) -> list[LiftingStep]:
    """The transform, or the inverse, as two whole-array steps a level and one scaling."""
    child, parent = lifting.child.astype(np.int64), lifting.parent.astype(np.int64)
    sign = 1.0 if inverse else -1.0
    steps = []
    for low, high in itertools.pairwise(lifting.level_starts):
        c, p, (elders, own) = child[low:high], parent[low:high], volumes[low:high].T
        counts = np.diff(lifting.indptr[low : high + 1])
        entries = slice(lifting.indptr[low], lifting.indptr[high])
        rows, weights = np.repeat(np.arange(len(c)), counts), lifting.weights[entries]
        predict = LiftingStep(
            np.concatenate([c, c[rows]]),
            np.concatenate([p, lifting.neighbors[entries]]),
            sign * np.concatenate([1 - np.bincount(rows, weights, len(c)), weights]),
        )
        eldest = np.diff(p, prepend=-1) != 0
        family = np.cumsum(eldest) - 1
        whole = elders[eldest] + (0 if inverse else np.bincount(family, own))
        part = own / whole[family]
        merge = LiftingStep(np.tile(p, 2), np.concatenate([p, c]), sign * np.r_[part, -part])
        steps += [predict, merge]
    if inverse:
        return [LiftingStep(child, None, 1 / lifting.scale), *steps]
    return [*steps[::-1], LiftingStep(child, None, lifting.scale)]
