"""The tree as the engine holds it: three arrays in tree order, and their list of merges."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.runtime import Array, empty, tiered_kernel, zeros
from .splitting import MAX_DEPTH

# Coefficients of nodes lighter than this share of the mean region would underflow in float32.
_LEAST_SCALE = 1e-20


class Merges(NamedTuple):
    """One row for each detail coefficient, by level and then by position in tree order.

    A row merges a child region with the union of its earlier siblings, so a region with k children
    has k - 1 rows. A region is named by the position at which it starts. It also has an id that is
    unique across levels: a single node's position, or N plus the row that completes the region. The
    *volume* of a region, the paper's Vol, is the sum of its vertex weights.
    """

    level_starts: Array  # the first row of each level, and the end
    child: Array
    parent: Array
    share: Array  # the child's share of the joined volume
    scale: Array  # Vol(child) / sqrt(VolAv), which turns a difference of averages into α
    parent_size: Array  # nodes in the whole parent region
    volumes: Array  # (rows, 2): the earlier siblings, the child
    ids: Array  # (rows, 3): the earlier siblings, the child, the whole parent


@tiered_kernel
def list_merges(level: Array, vertex_weight: Array, depth: int) -> Merges:
    """List the merges of a tree whose deepest split is on level `depth` - 1.

    The first pass finds each child's parent, and the paper's VolAv: the mean volume of the
    component's regions on the child's level. The second sums volumes and sizes from the leaves up.
    """
    n = len(level)
    cursor = zeros(depth + 2, np.int64)
    for i in range(n):
        if level[i] >= 0:
            cursor[level[i] + 2] += 1
    for d in range(depth):
        cursor[d + 2] += cursor[d + 1]
    rows = cursor[depth + 1]
    child, parent, scale = empty(rows, np.int32), empty(rows, np.int32), empty(rows)
    open_regions, regions_at = empty(MAX_DEPTH + 2, np.int32), empty(MAX_DEPTH + 2, np.int64)
    start = 0
    while start < n:
        stop, total, deepest = start + 1, vertex_weight[start], -1
        while stop < n and level[stop] >= 0:
            total, deepest = total + vertex_weight[stop], max(deepest, level[stop])
            stop += 1
        for d in range(deepest + 1):
            regions_at[d] = 0
        for i in range(start + 1, stop):
            regions_at[level[i]] += 1
        for d in range(deepest + 1):
            regions_at[d] += regions_at[d - 1] if d else 1
        open_regions[0] = start
        top = 0
        for i in range(start + 1, stop):
            while level[open_regions[top]] >= level[i]:
                top -= 1
            row = cursor[level[i] + 1]
            cursor[level[i] + 1] += 1
            child[row], parent[row], scale[row] = i, open_regions[top], total / regions_at[level[i]]
            top += 1
            open_regions[top] = i
        start = stop

    share, parent_size = empty(rows), empty(rows, np.int32)
    volumes, ids = empty((rows, 2)), empty((rows, 3), np.int32)
    held, size, current = empty(n), empty(n, np.int32), empty(n, np.int32)
    for i in range(n):
        held[i], size[i], current[i] = vertex_weight[i], 1, i
    for d in range(depth - 1, -1, -1):
        for row in range(cursor[d], cursor[d + 1]):
            c, p = child[row], parent[row]
            volumes[row, 0], volumes[row, 1] = held[p], held[c]
            held[p] += held[c]
            size[p] += size[c]
            share[row] = held[c] / held[p]
            scale[row] = max(held[c] / scale[row], _LEAST_SCALE) * np.sqrt(scale[row])
            ids[row, 0], ids[row, 1], current[p] = current[p], current[c], n + row
        for row in range(cursor[d], cursor[d + 1]):
            parent_size[row], ids[row, 2] = size[parent[row]], current[parent[row]]
    return Merges(cursor[: depth + 1], child, parent, share, scale, parent_size, volumes, ids)


def least_levels(level: Array) -> Array:
    """Row k has the least level among the 2^k positions from each one on (a sparse table)."""
    table = [level.astype(np.int16)]
    for k in range(len(level).bit_length() - 1):
        table.append(np.minimum(table[-1], np.roll(table[-1], -(1 << k))))
    return np.array(table)


def common_levels(table: Array, first: Array, second: Array) -> Array:
    """For pairs of distinct positions, the deepest level with both in one region, or -1.

    That is the least level at which a region starts between them.
    """
    low, high = np.minimum(first, second) + 1, np.maximum(first, second) + 1
    k = np.frexp(high - low)[1].astype(np.int64) - 1
    return np.minimum(table[k, low], table[k, high - (1 << k)])


class TreeArrays:
    """`order` and `level` as `split` gives them, and the vertex weight at each position."""

    def __init__(self, order: Array, level: Array, vertex_weight: Array) -> None:
        self.order, self.level, self.vertex_weight = order, level, vertex_weight
        self.depth = int(level[level.argmax()]) + 1 if len(level) else 0
        self.merges = list_merges(level, vertex_weight, self.depth)

    def by_node(self, values: Array) -> Array:
        """From tree order to node order."""
        result = np.empty_like(values)
        result.put(self.order, values)
        return result

    def region_starts(self, level: int) -> Array:
        """The first position of each region at `level`."""
        return np.flatnonzero(self.level < level)

    def cluster_starts(self, max_size: int) -> Array:
        """Marks the first position of each largest region that has at most `max_size` nodes."""
        begins = self.level < 0
        begins[self.merges.child] = self.merges.parent_size > max_size
        return begins

    def joined_sizes(self) -> Array:
        """The nodes of each merge: from its parent's start to its next sibling's, or to the end."""
        child, parent = self.merges.child, self.merges.parent
        is_last = (np.diff(parent, append=-1) != 0) | (np.diff(self.level[child], append=-1) != 0)
        return np.where(is_last, self.merges.parent_size, np.roll(child, -1) - parent)

    def counted_starts(self, count: int, graph_of: Array | None = None) -> Array:
        """Marks the first position of `count` regions of each graph, the largest being split first.

        A region of many children gives them up one at a time, from the last. Under `connected`,
        what remains is connected too, since every child touches the core, which is the first or
        second. `graph_of` numbers the graph of each position, with -1 for positions that need no
        count.
        """
        graph_of = np.zeros(len(self.level), int) if graph_of is None else graph_of
        begins, child = self.level < 0, self.merges.child
        sizes = np.bincount(graph_of + 1, minlength=2)[1:]
        pieces = np.bincount(graph_of[begins] + 1, minlength=len(sizes) + 1)[1:]
        if len(wrong := np.flatnonzero((pieces > count) | (sizes < count))):
            g, which = wrong[0], f"graph {wrong[0]} of the batch" if len(sizes) > 1 else "the graph"
            raise ValueError(
                f"{which} cannot have {count} regions: it has {sizes[g]} nodes in {pieces[g]} "
                f"components, so count must be from {pieces[g]} to {sizes[g]}"
            )
        order = np.lexsort((-self.joined_sizes(), graph_of[child]))
        owner = graph_of[child[order]]
        rank = np.arange(len(order)) - np.searchsorted(owner, owner)
        begins[child[order[rank < count - pieces[owner]]]] = True
        return begins

    @cached_property
    def _least_levels(self) -> Array:
        return least_levels(self.level)

    def common_levels(self, first: Array, second: Array) -> Array:
        """See `common_levels`."""
        return common_levels(self._least_levels, first, second)

    def region_at(self, level: int) -> Array:
        """The region of each position at `level`, numbered from 0."""
        return np.cumsum(self.level < level) - 1

    def labels(self, level: int) -> Array:
        """The region of each node at `level`, numbered from 0."""
        return self.by_node(self.region_at(level))
