"""Splitting such that every region is connected (section 2 of the paper).

A region is first cut in two as usual. The largest connected piece of the heavier side is the
*core*, which grows breadth-first if it is too small for the balance. Since the region is connected,
each piece of the rest touches the core. The largest of them becomes the second child, and the
others join the core while it has room. Any that are left, as the leaves of a hub are, become
children of their own. So no child holds more than a fixed share of its parent, and the depth is
logarithmic.

That fails where the core takes all the hubs, and the rest falls apart. The region is then split
along a breadth-first spanning tree from its largest hub instead. One child grows by whole subtrees
that touch it, so it is connected, and the other is what remains of the tree, so it is too.

While a region that starts at position p is being split, its nodes have the label 2 p or 2 p + 1,
by side. Other regions start elsewhere, so threads can share the labels.
"""

from typing import NamedTuple

import numpy as np

from ..._core.graph import Csr
from ..._core.runtime import ZERO, Array, empty, kernel, load, store, zeros
from .refinement import refine
from .splitting import FORCED_HALVING_LEVEL, ROUNDING, SplitRule, bisect, shatter

# Stray pieces may bring the core up to this share, even past the balance, so that a region has more
# than two children only where it must. The depth is then at most 2.4 log₂ N.
_MOST_CORE_SHARE = 0.75
# Refining smaller regions would take most of the time, for boundaries of a few edges.
_LEAST_REFINED_NODES = 256
_TAKEN = -1


class Workspace(NamedTuple):
    """The graph, and arrays by node that all threads share."""

    graph: Csr
    label: Array
    gain: Array
    locked: Array

    @classmethod
    def of(cls, graph: Csr, starts: Array) -> "Workspace":
        label = (2 * starts[:-1]).repeat(np.diff(starts)).astype(np.int32)
        return cls(graph, label, np.empty(len(label)), np.zeros(len(label), bool))


@kernel.inner
def _spread(space: Workspace, side: int, queue: Array, head: int, tail: int, most: int) -> int:
    """Go on with a breadth-first search over one side, until the queue holds `most` nodes."""
    indptr, indices, label = space.graph.indptr, space.graph.indices, space.label
    while head < tail:
        u, head = load(queue, head), head + 1
        for entry in range(load(indptr, u), load(indptr, u + 1)):
            v = load(indices, entry)
            if load(label, v) == side and tail < most:
                store(label, v, _TAKEN)
                store(queue, tail, v)
                tail += 1
    return tail


@kernel.inner
def _pieces(
    space: Workspace, nodes: Array, side: int, queue: Array, bounds: Array
) -> tuple[int, int]:
    """Queue the pieces of a side from `bounds[0]` on; returns their number and the largest."""
    count = largest = 0
    for u in nodes:
        if space.label[u] == side:
            first = bounds[count]
            space.label[u], queue[first] = _TAKEN, u
            bounds[count + 1] = _spread(space, side, queue, first, first + 1, len(nodes))
            if bounds[count + 1] - first > bounds[largest + 1] - bounds[largest]:
                largest = count
            count += 1
    return count, largest


@kernel.inner
def _number_children(
    space: Workspace, nodes: Array, side: int, least: int, most: int, queue: Array, bounds: Array
) -> int:
    """Label each node with -1 less the number of its child; returns how many children there are."""
    label = space.label
    bounds[0] = 0
    count, largest = _pieces(space, nodes, side, queue, bounds)
    for k in range(bounds[count]):
        if not bounds[largest] <= k < bounds[largest + 1]:
            label[queue[k]] = side + 1
    size = bounds[largest + 1] - bounds[largest]
    for k in range(size):
        queue[k] = queue[bounds[largest] + k]
    if size < least:
        size = _spread(space, side + 1, queue, ZERO, size, least)
    bounds[0] = size
    children = 1
    count, largest = _pieces(space, nodes, side + 1, queue, bounds)
    for piece in range(count):
        piece_size = bounds[piece + 1] - bounds[piece]
        if piece != largest and size + piece_size <= most:
            size += piece_size
            continue
        for k in range(bounds[piece], bounds[piece + 1]):
            label[queue[k]] = _TAKEN - children
        children += 1
    return children


@kernel
def _spanning_tree(space: Workspace, nodes: Array, queue: Array) -> tuple[Array, Array]:
    """Search a region, whose nodes have an even label, from its node of most neighbours.

    The children of the node at place k are at the places ``first[k]:first[k + 1]`` of the queue.
    Returns `first`, and the size of each subtree.
    """
    indptr, indices, label = space.graph.indptr, space.graph.indices, space.label
    region, most, n = label[nodes[0]] >> 1, -1, len(nodes)
    for u in nodes:
        degree = 0
        for entry in range(indptr[u], indptr[u + 1]):
            degree += label[indices[entry]] >> 1 == region
        if degree > most:
            most = degree
            queue[0] = u
    first, size, tail = empty(n + 1, np.int64), np.ones(n, np.int64), 1
    label[queue[0]] ^= 1
    for k in range(n):
        first[k] = tail
        for entry in range(indptr[queue[k]], indptr[queue[k] + 1]):
            if label[indices[entry]] == 2 * region:
                label[indices[entry]] += 1
                queue[tail] = indices[entry]
                tail += 1
    first[n] = n
    for k in range(n - 1, -1, -1):
        for child in range(first[k], first[k + 1]):
            size[k] += size[child]
    return first, size


@kernel
def _split_by_subtrees(space: Workspace, nodes: Array, side: int, most: int, queue: Array) -> bool:
    """Label the nodes with two children of at most `most` nodes, or return False.

    The growing child starts as the subtree that is nearest to half of the region. It takes the
    subtrees of its neighbours in breadth-first order, while they fit into that half.
    """
    indptr, indices, label = space.graph.indptr, space.graph.indices, space.label
    n = len(nodes)
    for u in nodes:
        label[u] = side
    first, size = _spanning_tree(space, nodes, queue)
    seed, place = 1, space.gain  # The gains are done with, so they hold places in the queue.
    for k in range(n):
        place[queue[k]] = k
        if k and abs(2 * size[k] - n) < abs(2 * size[seed] - n):
            seed = k
    taken, count, head = empty(n, np.int64), 0, 0
    offered = empty(n + 1, np.int64)
    offered[0] = seed
    n_offered, next_offer = 1, 0
    while next_offer < n_offered or head < count:
        if next_offer == n_offered:
            u, n_offered, next_offer = queue[taken[head]], 0, 0
            head += 1
            for entry in range(indptr[u], indptr[u + 1]):
                if label[indices[entry]] == side + 1:
                    offered[n_offered] = int(place[indices[entry]])
                    n_offered += 1
            continue
        k = offered[next_offer]
        next_offer += 1
        if label[queue[k]] == side or (count and count + size[k] > n // 2):
            continue
        done = count
        taken[count] = k
        label[queue[k]] = side
        count += 1
        while done < count:
            for child in range(first[taken[done]], first[taken[done] + 1]):
                if label[queue[child]] != side:
                    label[queue[child]] = side
                    taken[count] = child
                    count += 1
            done += 1
    for u in nodes:
        label[u] = _TAKEN - (label[u] == side)
    return max(count, n - count) <= most


@kernel
def split_connected(
    points: Array,
    vertex_weight: Array,
    order: Array,
    level: Array,
    regions: Array,
    recurse: bool,
    rule: SplitRule,
    space: Workspace,
) -> None:
    """`split_regions`, into connected children."""
    label, largest = space.label, 0
    for r in range(len(regions)):
        largest = max(largest, regions[r, 1] - regions[r, 0])
    values, scratch, queue = empty(largest), empty(largest), empty(largest, np.int32)
    vectors, bounds = zeros((3, points.shape[1]), points.dtype), empty(largest + 1, np.int64)
    stack = [(regions[r, 0], regions[r, 1], regions[r, 2]) for r in range(len(regions))]
    while stack:
        start, stop, depth = stack.pop()
        nodes, n = order[start:stop], stop - start
        if n <= 2 or depth >= rule.last_level:
            shatter(nodes, vertex_weight, level[start:stop], depth)
            if n > 2:  # In breadth-first order, what remains without the last nodes is connected.
                label[nodes[0]] = _TAKEN
                _spread(space, 2 * start, nodes, ZERO, ZERO + 1, n)
            continue
        n_first, least = bisect(
            points, vertex_weight, nodes, depth, rule, vectors, values, scratch, queue
        )
        for i in range(n):
            label[nodes[i]] = 2 * start + (i >= n_first)
        if n >= _LEAST_REFINED_NODES and not rule.randomized:
            refine(space.graph, nodes, least, label, space.gain, space.locked)
        most = max(n - least, int(_MOST_CORE_SHARE * n) if depth < FORCED_HALVING_LEVEL else 0)
        count = _number_children(space, nodes, 2 * start, least, most, queue, bounds)
        if count > 2:
            for i in range(n):
                scratch[i] = label[nodes[i]]
            if _split_by_subtrees(space, nodes, 2 * start, most, queue):
                count = 2
            else:
                for i in range(n):
                    label[nodes[i]] = int(scratch[i])

        # Sort the nodes by child, with the heaviest child first.
        for child in range(count):
            values[child], bounds[child] = 0.0, 0
        for i in range(n):
            child = _TAKEN - label[nodes[i]]
            queue[i] = nodes[i]
            values[child] += vertex_weight[nodes[i]]
            bounds[child] += 1
        heaviest, first = 0, start
        for child in range(count):
            heaviest = child if values[child] > values[heaviest] * (1 + ROUNDING) else heaviest
        for k in range(count):
            child = heaviest if k == 0 else k - (k <= heaviest)
            if k:
                level[first] = depth
            if recurse and bounds[child] > 1:
                stack.append((first, first + bounds[child], depth + 1))
            scratch[child], bounds[child], first = first, first, first + bounds[child]
        for i in range(n):
            child = _TAKEN - label[queue[i]]
            order[bounds[child]], label[queue[i]] = queue[i], 2 * int(scratch[child])
            bounds[child] += 1
