"""Moving channels between the user's (N, C) arrays and blocks, whose rows are in another order."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .jit import Array, lane_kernel, prefetch
from .lanes import lane_count, load, read_entries, store, write_entries
from .threads import thread_count, thread_map

# Rows to prefetch ahead: enough to hide the latency of memory, and few enough to stay in L1.
_AHEAD = 16


def as_kernel_input(columns: Array) -> Array:
    """Make an array contiguous and writable, since Numba compiles again for any other kind."""
    flags = columns.flags
    return columns if flags.c_contiguous and flags.writeable else np.array(columns, order="C")


@lane_kernel
def gather(x: Array, first: int, rows: Array, factors: Array, block: Array) -> None:
    """block[i] = factors[i] * x[rows[i]], from column `first` on, padded with zeros."""
    if block.ndim == 1:
        for i in range(len(rows)):
            block[i] = factors[i] * x[np.uint32(rows[i]), first]
        return
    width = min(block.shape[1], x.shape[1] - first)
    for i in range(len(rows)):
        prefetch(x, rows[min(i + _AHEAD, len(rows) - 1)] * x.shape[1] + first)
        node, factor = np.uint32(rows[i]), factors[i]
        if width == block.shape[1]:
            store(block, i, factor * read_entries(x, node * x.shape[1] + first, block))
            continue
        store(block, i, 0.0)
        for lane in range(width):
            block[i, lane] = x[node, np.uint64(first + lane)]
        store(block, i, factor * load(block, i))


@lane_kernel
def scatter(block: Array, factors: Array, rows: Array, x: Array, first: int, add: bool) -> None:
    """Set x[rows[i]] to factors[i] * block[i], or `add` that, from column `first` on.

    The block is overwritten.
    """
    if block.ndim == 1:
        for i in range(len(rows)):
            node = np.uint32(rows[i])
            x[node, first] = factors[i] * block[i] + (x[node, first] if add else 0)
        return
    width = min(block.shape[1], x.shape[1] - first)
    for i in range(len(rows)):
        prefetch(x, rows[min(i + _AHEAD, len(rows) - 1)] * x.shape[1] + first)
        node, factor = np.uint32(rows[i]), factors[i]
        row, index = factor * load(block, i), node * x.shape[1] + first
        if width == block.shape[1]:
            write_entries(x, index, row + read_entries(x, index, block) if add else row)
            continue
        store(block, i, row)
        for lane in range(width):
            column = np.uint64(first + lane)
            x[node, column] = block[i, lane] + (x[node, column] if add else 0)


def share_blocks(
    run: Callable[[Sequence[int]], Any], channels: int, dtype: Any, work: float
) -> None:
    """Call `run` on each thread with the first columns of the blocks that it is to process."""
    firsts = range(0, channels, lane_count(dtype))
    threads = min(thread_count(work), len(firsts))
    if threads <= 1:
        run(firsts)
    else:
        turn = 2 * threads  # dealt back and forth, since a diffusion's later blocks cost more
        shares = [[*firsts[k::turn], *firsts[turn - 1 - k :: turn]] for k in range(threads)]
        thread_map(run, shares, work)
