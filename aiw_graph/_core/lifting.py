"""The transform as in-place lifting steps, with its inverse and both adjoints.

A region's average lives at its first position in tree order. For a child c of the region p, whose
neighbours are the regions r, going up a level takes two steps:

1. Update: ``x_p += share (x_c - x_p)``, which leaves the average of all of p at x_p.
2. Predict: ``x_c -= x_p + Σ_r w_r (x_r - x_p)``, which leaves the prediction residual at x_c.

Each pass is O(N), and works on the levels from `top` up to `end` of one block. The factor that
makes a residual the paper's coefficient α is applied on the way into or out of the block.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .runtime import (
    Array,
    as_kernel_input,
    empty_blocks,
    gather,
    kernel,
    lane_kernel,
    like,
    load,
    scatter,
    share_blocks,
    store,
    zeros,
)


class Lifting(NamedTuple):
    """The tree's merges, and the prediction weights of each as CSR, by position in tree order."""

    level_starts: Array
    child: Array
    parent: Array
    share: Array
    indptr: Array
    neighbors: Array
    weights: Array


@lane_kernel
def analyze(lifting: Lifting, top: int, end: int, x: Array) -> None:
    """Turn values into prediction residuals, in place."""
    level_starts, child, parent, share, indptr, neighbors, weights = lifting
    for level in range(end - 1, top - 1, -1):
        for row in range(level_starts[level], level_starts[level + 1]):
            p = load(parent, row)
            store(x, p, load(x, p) + load(share, row) * (load(x, load(child, row)) - load(x, p)))
        for row in range(level_starts[level], level_starts[level + 1]):
            c, average, predicted = load(child, row), load(x, load(parent, row)), like(x, 0.0)
            for entry in range(load(indptr, row), load(indptr, row + 1)):
                predicted += load(weights, entry) * (load(x, load(neighbors, entry)) - average)
            store(x, c, load(x, c) - average - predicted)


@lane_kernel
def synthesize(lifting: Lifting, top: int, end: int, x: Array) -> None:
    """Turn prediction residuals into values, in place."""
    level_starts, child, parent, share, indptr, neighbors, weights = lifting
    for level in range(top, end):
        for row in range(level_starts[level], level_starts[level + 1]):
            c, average, predicted = load(child, row), load(x, load(parent, row)), like(x, 0.0)
            for entry in range(load(indptr, row), load(indptr, row + 1)):
                predicted += load(weights, entry) * (load(x, load(neighbors, entry)) - average)
            store(x, c, load(x, c) + predicted + average)
        for row in range(level_starts[level + 1] - 1, level_starts[level] - 1, -1):
            p, part = load(parent, row), load(share, row) / (1 - load(share, row))
            store(x, p, load(x, p) - part * (load(x, load(child, row)) - load(x, p)))


@lane_kernel
def analyze_adjoint(lifting: Lifting, top: int, end: int, x: Array) -> None:
    """The steps of `analyze` transposed, in the opposite order."""
    level_starts, child, parent, share, indptr, neighbors, weights = lifting
    for level in range(top, end):
        for row in range(level_starts[level], level_starts[level + 1]):
            p, flow, rest = load(parent, row), load(x, load(child, row)), 1.0
            for entry in range(load(indptr, row), load(indptr, row + 1)):
                other, weight = load(neighbors, entry), load(weights, entry)
                store(x, other, load(x, other) - weight * flow)
                rest -= weight
            store(x, p, load(x, p) - rest * flow)
        for row in range(level_starts[level + 1] - 1, level_starts[level] - 1, -1):
            c, p = load(child, row), load(parent, row)
            flow = load(share, row) * load(x, p)
            store(x, c, load(x, c) + flow)
            store(x, p, load(x, p) - flow)


@lane_kernel
def synthesize_adjoint(lifting: Lifting, top: int, end: int, x: Array) -> None:
    """The steps of `synthesize` transposed, in the opposite order."""
    level_starts, child, parent, share, indptr, neighbors, weights = lifting
    for level in range(end - 1, top - 1, -1):
        for row in range(level_starts[level], level_starts[level + 1]):
            c, p = load(child, row), load(parent, row)
            flow = load(share, row) / (1 - load(share, row)) * load(x, p)
            store(x, c, load(x, c) - flow)
            store(x, p, load(x, p) + flow)
        for row in range(level_starts[level], level_starts[level + 1]):
            p, flow, rest = load(parent, row), load(x, load(child, row)), 1.0
            for entry in range(load(indptr, row), load(indptr, row + 1)):
                other, weight = load(neighbors, entry), load(weights, entry)
                store(x, other, load(x, other) + weight * flow)
                rest -= weight
            store(x, p, load(x, p) + rest * flow)


_PASSES = {
    (False, False): analyze,
    (True, False): synthesize,
    (False, True): analyze_adjoint,
    (True, True): synthesize_adjoint,
}


class RowMap(NamedTuple):
    """A permutation with scaling: position i of a block is `factors[i]` times row `rows[i]`."""

    rows: Array
    factors: Array


def lifting_pass(
    lifting: Lifting,
    x: Array,
    source: RowMap,
    out: Array,
    target: RowMap,
    *,
    inverse: bool = False,
    adjoint: bool = False,
    precision: type = np.float64,
) -> Array:
    """Run one of the four operators from the (N, C) array x into `out`, which may be x.

    Positions that share a row of `out` are summed there.
    """
    run = _PASSES[inverse, adjoint]
    depth = len(lifting.level_starts) - 1
    x, n, channels = as_kernel_input(x), len(source.rows), x.shape[1]
    if add := n != len(out):
        out.fill(0)

    def run_blocks(firsts: Sequence[int]) -> None:
        block = empty_blocks(1, n, channels, precision)[0]
        for first in firsts:
            gather(x, first, *source, block)
            run(lifting, 0, depth, block)
            scatter(block, target.factors, target.rows, out, first, add)

    share_blocks(run_blocks, channels, precision, n * channels / 8)
    return out


@kernel
def by_component(lifting: Lifting, level: Array) -> tuple[Lifting, Array]:
    """Reorder the rows so that each component's levels are consecutive.

    A solver can then transform one component at a time. Also returns the first level of each.
    """
    level_starts, child, parent, share, indptr, neighbors, weights = lifting
    n_rows, depth = len(child), len(level_starts) - 1
    new = Lifting(
        zeros(n_rows + 1, np.int64), np.empty_like(child), np.empty_like(parent),
        np.empty_like(share), np.zeros_like(indptr), np.empty_like(neighbors),
        np.empty_like(weights),
    )  # fmt: skip
    first_levels, cursor = zeros(len(level) + 1, np.int64), level_starts.copy()
    components = levels = done = filled = 0
    for stop in range(1, len(level) + 1):
        if stop < len(level) and level[stop] >= 0:
            continue
        for d in range(depth):
            row = cursor[d]
            while row < level_starts[d + 1] and child[row] < stop:
                new.child[done] = child[row]
                new.parent[done] = parent[row]
                new.share[done] = share[row]
                for entry in range(indptr[row], indptr[row + 1]):
                    new.neighbors[filled], new.weights[filled] = neighbors[entry], weights[entry]
                    filled += 1
                done, row = done + 1, row + 1
                new.indptr[done] = filled
            if row == cursor[d]:
                break
            cursor[d] = row
            levels = levels + 1
            new.level_starts[levels] = done
        components += 1
        first_levels[components] = levels
    return new, first_levels[: components + 1]
