"""The codec's transform, as lifting steps. Its synthesis is part of the stored formats.

A region's average lives at its first position in tree order. For a child c of the region p, whose
neighbours are the regions r, analysis updates ``x_p += share (x_c - x_p)``, and then leaves the
residual ``x_c -= x_p + Σ_r w_r (x_r - x_p)``. Synthesis undoes that in strict IEEE arithmetic,
since some processors lack fused multiply-adds.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._core.runtime import (
    Array,
    as_kernel_input,
    empty_blocks,
    gather,
    lane_kernel,
    like,
    load,
    plain_kernel,
    scatter,
    share_blocks,
    store,
)

Rows = tuple[Array, Array]  # position i is `factors[i]` times row `rows[i]`, for (rows, factors)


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
def to_residuals(lifting: Lifting, x: Array) -> None:
    """Analysis of one block, in place."""
    level_starts, child, parent, share, indptr, neighbors, weights = lifting
    for level in range(len(level_starts) - 2, -1, -1):
        for row in range(level_starts[level], level_starts[level + 1]):
            p = load(parent, row)
            store(x, p, load(x, p) + load(share, row) * (load(x, load(child, row)) - load(x, p)))
        for row in range(level_starts[level], level_starts[level + 1]):
            c, average, predicted = load(child, row), load(x, load(parent, row)), like(x, 0.0)
            for entry in range(load(indptr, row), load(indptr, row + 1)):
                predicted += load(weights, entry) * (load(x, load(neighbors, entry)) - average)
            store(x, c, load(x, c) - average - predicted)


@plain_kernel
def to_values(lifting: Lifting, x: Array) -> None:
    """Synthesis of one block, in place."""
    level_starts, child, parent, share, indptr, neighbors, weights = lifting
    for level in range(len(level_starts) - 1):
        for row in range(level_starts[level], level_starts[level + 1]):
            c, average, predicted = load(child, row), load(x, load(parent, row)), like(x, 0.0)
            for entry in range(load(indptr, row), load(indptr, row + 1)):
                predicted += load(weights, entry) * (load(x, load(neighbors, entry)) - average)
            store(x, c, load(x, c) + predicted + average)
        for row in range(level_starts[level + 1] - 1, level_starts[level] - 1, -1):
            p, odds = load(parent, row), load(share, row) / (1 - load(share, row))
            store(x, p, load(x, p) - odds * (load(x, load(child, row)) - load(x, p)))


def lifted(
    run: Callable[[Lifting, Array], None], lifting: Lifting, x: Array, source: Rows, target: Rows
) -> Array:
    """Run one of the two passes on the columns of x, block by block."""
    x, out = as_kernel_input(x), np.empty(x.shape)

    def run_blocks(firsts: Sequence[int]) -> None:
        block = empty_blocks(1, *x.shape)[0]
        for first in firsts:
            gather(x, first, *source, block)
            run(lifting, block)
            scatter(block, target[1], target[0], out, first, False)

    share_blocks(run_blocks, x.shape[1], np.float64, x.size / 8)
    return out
