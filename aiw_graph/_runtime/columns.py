"""Moving channels between the user's (N, C) arrays and blocks, whose rows are in another order."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .jit import Array, lane_kernel, prefetch
from .lanes import lane_count
from .threads import thread_count, thread_map

_AHEAD = 16  # rows


def as_kernel_input(columns: Array) -> Array:
    """Contiguous and writable, so that no other variant of a kernel has to be compiled."""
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
        prefetch(x, rows[min(i + _AHEAD, len(rows) - 1)], 1, first)
        node, factor = np.uint32(rows[i]), factors[i]
        for lane in range(width):
            block[i, lane] = factor * x[node, np.uint64(first + lane)]
        for lane in range(width, block.shape[1]):
            block[i, lane] = 0


@lane_kernel
def scatter(block: Array, factors: Array, rows: Array, x: Array, first: int) -> None:
    """x[rows[i]] = factors[i] * block[i], from column `first` on."""
    if block.ndim == 1:
        for i in range(len(rows)):
            x[np.uint32(rows[i]), first] = factors[i] * block[i]
        return
    width = min(block.shape[1], x.shape[1] - first)
    for i in range(len(rows)):
        prefetch(x, rows[min(i + _AHEAD, len(rows) - 1)], 1, first)
        node, factor = np.uint32(rows[i]), factors[i]
        for lane in range(width):
            x[node, np.uint64(first + lane)] = factor * block[i, lane]


def share_blocks(run: Callable[[range], Any], channels: int, dtype: Any, work: float) -> None:
    """Give each thread its share of the blocks, as the range of their first columns."""
    firsts = range(0, channels, lane_count(dtype))
    threads = min(thread_count(work), len(firsts))
    if threads <= 1:
        run(firsts)
    else:
        thread_map(run, [firsts[k::threads] for k in range(threads)], work)
