"""The partition tree, and its reading as a list of merges."""

from typing import NamedTuple

import numpy as np

from ._inputs import read_integer
from ._jit import Array, kernel
from ._splitting import MAX_DEPTH

# Coefficients of nodes lighter than this share of the mean region would underflow in float32.
_LEAST_SCALE = 1e-20


class Merges(NamedTuple):
    """One row for each detail coefficient, by level and then by position in tree order.

    A row joins a child to its elder siblings. Regions are named by where they start. They also
    have an id that is unique across levels: a single node's position, or N plus the row that
    completes the region.
    """

    level_starts: Array  # the first row of each level, and the end
    child: Array
    parent: Array
    share: Array  # the child's share of the joined volume
    scale: Array  # Vol(child) / sqrt(VolAv), which turns a difference of averages into α
    parent_size: Array  # nodes in the whole parent region
    volumes: Array  # (rows, 2): the elder siblings, the child
    ids: Array  # (rows, 3): the elder siblings, the child, the whole parent


@kernel
def _list_merges(level: Array, volume: Array, depth: int) -> tuple[Array, ...]:
    n = len(level)
    cursor = np.zeros(depth + 2, np.int64)
    for i in range(n):
        if level[i] >= 0:
            cursor[level[i] + 2] += 1
    for d in range(depth):
        cursor[d + 2] += cursor[d + 1]
    rows = cursor[depth + 1]
    child, parent, scale = np.empty(rows, np.int32), np.empty(rows, np.int32), np.empty(rows)
    open_regions, regions_at = np.empty(MAX_DEPTH + 2, np.int32), np.empty(MAX_DEPTH + 2, np.int64)
    start = 0
    while start < n:
        stop, total, deepest = start + 1, volume[start], -1
        while stop < n and level[stop] >= 0:
            total, deepest = total + volume[stop], max(deepest, level[stop])
            stop += 1
        for d in range(deepest + 1):
            regions_at[d] = 0
        for i in range(start + 1, stop):
            regions_at[level[i]] += 1
        for d in range(deepest + 1):
            regions_at[d] += regions_at[d - 1] if d else 1
        open_regions[0], top = start, 0
        for i in range(start + 1, stop):
            while level[open_regions[top]] >= level[i]:
                top -= 1
            row = cursor[level[i] + 1]
            cursor[level[i] + 1] += 1
            child[row], parent[row], scale[row] = i, open_regions[top], total / regions_at[level[i]]
            top += 1
            open_regions[top] = i
        start = stop

    share, parent_size = np.empty(rows), np.empty(rows, np.int32)
    volumes, ids = np.empty((rows, 2)), np.empty((rows, 3), np.int32)
    held, size, current = np.empty(n), np.empty(n, np.int32), np.empty(n, np.int32)
    for i in range(n):
        held[i], size[i], current[i] = volume[i], 1, i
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
    return cursor[: depth + 1], child, parent, share, scale, parent_size, volumes, ids


@kernel
def _spell_paths(level: Array, depth: int) -> Array:
    """The paths in tree order as ASCII, each ended by a space."""
    text = np.empty(len(level) * (2 * depth + 24), np.uint8)
    turns, ends = np.full(depth + 2, -1, np.int64), np.zeros(depth + 2, np.int64)
    path = np.empty(12 * (depth + 2), np.uint8)
    filled = 0
    for i in range(len(level)):
        first = level[i] + 1
        last = max(first, level[i + 1] + 1 if i + 1 < len(level) else 0)
        length = ends[first - 1] if first else 0
        for step in range(first, last + 1):
            turns[step] = turns[step] + 1 if step == first else 0
            if step:
                path[length] = ord("/")
                length += 1
            power = 1
            while power * 10 <= turns[step]:
                power *= 10
            while power:
                path[length] = ord("0") + turns[step] // power % 10
                length, power = length + 1, power // 10
            ends[step] = length
        if filled + length >= len(text):
            return text[:0]
        for k in range(length):
            text[filled + k] = path[k]
        text[filled + length] = ord(" ")
        filled += length + 1
    return text[:filled]


class Regions(NamedTuple):
    """The distinct regions of a tree, at most 2N - 1, each after its parent.

    Region r holds the nodes ``tree.order[start[r] : start[r] + size[r]]``.
    """

    parent: Array  # -1 for a component
    level: Array
    start: Array
    size: Array
    volume: Array


class PartitionTree:
    """Nested partitions of the nodes, from the components at level 0 to single nodes at `depth`.

    A region that is down to one node stays a region at all finer levels.

    Attributes
    ----------
    depth : int
        The first level at which every region is a single node.
    order : (N,) array
        The nodes, listed so that every region is a run.
    """

    def __init__(self, order: Array, level: Array, volume: Array) -> None:
        self.order = order
        self.depth = int(level[level.argmax()]) + 1 if len(level) else 0
        self._level = level  # like the volumes, in tree order
        self._volume = volume
        self._merges = Merges(*_list_merges(level, volume, self.depth))
        order.setflags(write=False)

    def _by_node(self, values: Array) -> Array:
        result = np.empty_like(values)
        result.put(self.order, values)
        return result

    def _check_level(self, level: int) -> int:
        return read_integer("level", level, 0, self.depth)

    def _region_starts(self, level: int) -> Array:
        return np.flatnonzero(self._level < level)

    def labels(self, level: int) -> Array:
        """The region of each node at `level`, numbered from 0."""
        return self._by_node(np.cumsum(self._level < self._check_level(level)) - 1)

    def clusters(self, max_size: int) -> Array:
        """Like `labels`, for the largest regions that have at most `max_size` nodes."""
        merges, begins = self._merges, self._level < 0
        begins[merges.child] = merges.parent_size > read_integer("max_size", max_size, 1)
        return self._by_node(np.cumsum(begins) - 1)

    def paths(self) -> list[str]:
        """Each node's way down, such as ``"0/1/0"``: its component, then a child at each level."""
        room = self.depth
        while len(self.order) and not len(text := _spell_paths(self._level, room)):
            room = 2 * room + 1  # only a damaged tree needs more than the first guess
        spelled = text.tobytes().decode().split() if len(self.order) else []
        return self._by_node(np.array(spelled, dtype=object)).tolist()

    def regions(self) -> Regions:
        """Every distinct region, with its parent, level, place, size and volume."""
        n = len(self.order)
        columns: list[tuple[Array, ...]] = []
        latest = np.full(n, -1)  # by position, the finest region so far that starts there
        above, count = np.zeros(0, np.int64), 0
        for level in range(self.depth + 1):
            start = self._region_starts(level)
            size = np.diff(start, append=n)
            volume = np.add.reduceat(self._volume, start) if n else np.zeros(0)
            parent = np.full(len(start), -1)
            new = np.ones(len(start), bool)
            if level:
                inside = np.searchsorted(above, start, side="right") - 1
                parent, new = latest[above[inside]], size < np.diff(above, append=n)[inside]
            columns.append(
                tuple(a[new] for a in (parent, np.full(len(start), level), start, size, volume))
            )
            latest[start[new]] = count + np.arange(new.sum())
            above, count = start, count + int(new.sum())
        return Regions(*map(np.concatenate, zip(*columns, strict=True)))

    def __repr__(self) -> str:
        return f"PartitionTree(n_nodes={len(self.order)}, depth={self.depth})"
