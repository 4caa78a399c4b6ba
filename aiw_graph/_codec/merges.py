"""The codec's tree, as the list of merges that its transform runs through.

The basis has such a list too. This one is part of the stored formats, and must never change.
"""

from typing import NamedTuple

import numpy as np

from .._core.runtime import Array, empty, kernel


class Merges(NamedTuple):
    """One row for each detail coefficient, by level and then by position in tree order.

    A row joins a child region to the union of its earlier siblings. A region is named by the
    position at which it starts, and also has an id that is unique across levels: a single node's
    position, or N plus the row that completes the region.
    """

    level_starts: Array  # the first row of each level, and the end
    child: Array
    parent: Array
    share: Array  # the child's share of the joined weight
    sizes: Array  # (rows, 2): the nodes of the earlier siblings, and of the child
    ids: Array  # (rows, 3): the earlier siblings, the child, the whole parent


class Tree(NamedTuple):
    """`order` lists the nodes so that every region is a run.

    `level[i]` is the level of the region whose split starts a run at position i, or -1 at a root.
    """

    order: Array
    level: Array


@kernel
def _fill_merges(level: Array, weight: Array, merges: Merges) -> None:
    """Complete merges whose levels and children are given. `weight` is overwritten."""
    level_starts, child, parent, share, sizes, ids = merges
    n = len(level)
    above, size, current = empty(n, np.int32), empty(n, np.int32), empty(n, np.int32)
    for i in range(n):  # A region's parent starts at the last position of a lower level.
        start = i - 1
        while level[i] >= 0 and level[start] >= level[i]:
            start = above[start]
        above[i], size[i], current[i] = start, 1, i
    for depth in range(len(level_starts) - 2, -1, -1):
        for row in range(level_starts[depth], level_starts[depth + 1]):
            c = child[row]
            p = parent[row] = above[c]
            sizes[row, 0], sizes[row, 1] = size[p], size[c]
            size[p] += size[c]
            weight[p] += weight[c]
            share[row] = weight[c] / weight[p]
            ids[row, 0], ids[row, 1], current[p] = current[p], current[c], n + row
        for row in range(level_starts[depth], level_starts[depth + 1]):
            ids[row, 2] = current[parent[row]]


def merges_of(level: Array, weight: Array) -> Merges:
    """The merges of a tree whose averages weigh the positions by `weight`."""
    counts = np.bincount(level + 1, minlength=1)
    child = np.argsort(level.astype(np.int16), kind="stable")[counts[0] :].astype(np.int32)
    rows = len(child)
    merges = Merges(
        np.cumsum(counts) - counts[0], child, np.empty_like(child), np.empty(rows),
        np.empty((rows, 2), np.int32), np.empty((rows, 3), np.int32),
    )  # fmt: skip
    _fill_merges(level, weight.copy(), merges)
    return merges
