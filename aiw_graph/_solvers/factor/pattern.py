"""Where a factor's entries are, and what computing them costs."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._core.graph import WeightedGraph, invert_order, renumber
from ..._core.runtime import Array, empty, full, tiered_kernel
from .ordering import minimum_degree

# Wider supernodes make matrix products no faster, and waste more of their diagonal blocks.
MOST_WIDTH = 64
# Minimum degree takes time quadratic in a hub's degree, so nodes with over this many times √N
# neighbours are set aside and eliminated last.
_HUB_DEGREE = 10
# The operations between two chances for Ctrl-C, about a tenth of a second.
_STAGE_WORK = 1e9


class Supernodes(NamedTuple):
    """Runs of columns that share their rows. Each is stored as one dense, row-major panel.

    Supernode s has the columns ``first[s]:first[s + 1]`` and the sorted rows
    ``rows[row_start[s]:row_start[s + 1]]``, which begin with its own columns.
    """

    first: Array
    owner: Array  # the supernode of each column
    row_start: Array
    rows: Array
    offset: Array  # where each panel starts among the values
    update_start: Array  # by supernode, its range in `updates`
    updates: Array  # (d, i, j): rows i:j of the earlier supernode d are columns of this one


class Pattern(NamedTuple):
    """A graph in elimination order, with the structure of its factor."""

    order: Array
    position: Array
    graph: WeightedGraph
    supernodes: Supernodes
    work: float  # floating-point operations of one factorisation
    stages: list[tuple[int, int]]  # ranges of supernodes, each of them quick

    @property
    def entries(self) -> int:
        """How many numbers a factor holds."""
        return int(self.supernodes.offset[-1])


@tiered_kernel
def _trace_rows(indptr: Array, indices: Array, nodes: Supernodes, cursor: Array) -> int:
    """Find each row's supernodes; returns the number of updates.

    Row i has entries in the supernodes on the paths of the elimination tree from its earlier
    neighbours up to itself. With empty `nodes.rows` they are only counted, in `cursor`.
    """
    first, owner, row_start, rows, _, update_start, updates = nodes
    count, n_updates, writing = len(cursor), 0, len(rows) > 0
    parent, last_row = full(count, -1, np.int32), full(count, -1, np.int32)
    update = empty(count, np.int64)
    for t in range(count):
        update_start[t] = n_updates
        for i in range(first[t], first[t + 1]):
            if writing:
                rows[cursor[t]] = i
            cursor[t] += 1
            for entry in range(indptr[i], indptr[i + 1]):
                d = owner[indices[entry]]
                while d < t and last_row[d] != i:
                    if last_row[d] < first[t]:
                        update[d] = n_updates
                        n_updates = n_updates + 1
                    if writing:
                        row = cursor[d] - row_start[d]
                        rows[cursor[d]], updates[update[d], 2] = i, row + 1
                        if last_row[d] < first[t]:
                            updates[update[d], 0], updates[update[d], 1] = d, row
                    cursor[d] += 1
                    if parent[d] < 0:
                        parent[d] = t
                    last_row[d] = i
                    d = parent[d]
    update_start[count] = n_updates
    return n_updates


def _starts(counts: Array) -> Array:
    return np.append(0, np.cumsum(counts))


def analyse(graph: WeightedGraph, most_work: float, last: Array | None = None) -> Pattern | None:
    """Order the graph, or return None if a factor would take over `most_work` operations.

    The nodes `last` are eliminated after all others.
    """
    n = graph.n_nodes
    last = np.zeros(0, int) if last is None else last
    deferred = np.diff(graph.indptr) > _HUB_DEGREE * math.sqrt(n)
    deferred[last] = True
    group = minimum_degree(graph.indptr, graph.indices, deferred, float(most_work))
    if len(group) < n:
        return None
    group[last] = n + 1 + np.arange(len(last))
    order = np.argsort(group, kind="stable").astype(np.int32)
    group = group[order]
    begins = (np.arange(n) - np.searchsorted(group, group)) % MOST_WIDTH == 0
    first, owner = np.append(np.flatnonzero(begins), n), np.cumsum(begins, dtype=np.int32) - 1
    graph, width = renumber(graph, order), np.diff(first)

    no_rows, no_updates = np.empty(0, np.int32), np.empty((0, 3), np.int32)
    nodes = Supernodes(first, owner, first, no_rows, first, np.empty_like(first), no_updates)
    height = np.zeros(len(width), np.int64)
    n_updates = _trace_rows(graph.indptr, graph.indices, nodes, height)
    work = _starts(width * (height - width / 2) ** 2)
    if work[-1] > most_work:
        return None
    nodes = nodes._replace(
        row_start=_starts(height),
        rows=np.empty(height.sum(), np.int32),
        offset=_starts(height * width),
        updates=np.empty((n_updates, 3), np.int32),
    )
    _trace_rows(graph.indptr, graph.indices, nodes, nodes.row_start[:-1].copy())
    # A panel's products are made when its later supernodes are, so they are counted there.
    source, i, j = nodes.updates.T
    spent = _starts(2.0 * (height[source] - i) * (j - i) * width[source])[nodes.update_start]
    cuts = [0, *(np.flatnonzero(np.diff(spent[:-1] // _STAGE_WORK)) + 1).tolist(), len(width)]
    stages = list(itertools.pairwise(cuts))
    return Pattern(order, invert_order(order), graph, nodes, float(work[-1]), stages)
