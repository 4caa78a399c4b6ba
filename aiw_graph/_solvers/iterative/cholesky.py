"""An approximate Cholesky factor of a Laplacian, as a preconditioner.

This is the randomised elimination of Gao, Kyng and Spielman, which the approx-chol package also
implements. Eliminating a node with the edge weights w_1 <= ... <= w_k and their sum d would join
its neighbours by a clique with the weights w_a w_b / d. Instead, each neighbour a is joined to one
later neighbour b, drawn with a probability proportional to w_b, by the weight
``w_a (w_(a+1) + ... + w_k) / d``. This tree has the clique as its expectation, so the factor stays
about as sparse as the graph, whatever its kind, and is exact on trees.
"""

from typing import NamedTuple

import numpy as np

from ..._core.graph import WeightedGraph
from ..._core.runtime import (
    CACHE_LINE,
    Array,
    empty,
    full,
    kernel,
    lane_kernel,
    load,
    plain_kernel,
    prefetch,
    store,
    uniform,
    zeros,
)

# The two halves of each edge are numbered in int32.
MOST_EDGES = 2**30 - 1
# A round eliminates nodes of at most this multiple of the mean degree. Above 1, a fixed share of
# the nodes qualifies in every round; at 1, a path or a grid would lose only its boundary each time.
_DEGREE_SLACK = 1.1
# Entries to prefetch ahead, about the work that fits into one access to main memory.
_LOOKAHEAD = 48


class _Lists(NamedTuple):
    """Each edge e as the halves 2e and 2e + 1, in one linked list a node."""

    head: Array
    links: Array  # by half: the next one in its list, and the far end
    edge_weight: Array


class Factor(NamedTuple):
    """The elimination, in which step s removes the node `order[s]`, of weighted degree `pivot[s]`.

    Its neighbours are `targets[starts[s]:starts[s + 1]]`, and `shares` are their weights over the
    pivot.
    """

    order: Array
    pivot: Array
    starts: Array
    targets: Array
    shares: Array


@plain_kernel
def _link_edges(indptr: Array, indices: Array, weights: Array, lists: _Lists) -> None:
    head, links, edge_weight = lists
    half = 0
    for u in range(len(head)):
        for entry in range(indptr[u], indptr[u + 1]):
            v = indices[entry]
            if u < v:
                links[half, 0], links[half, 1], head[u] = head[u], v, half
                links[half + 1, 0], links[half + 1, 1], head[v] = head[v], u, half + 1
                edge_weight[half // 2] = weights[entry]
                half += 2


@kernel.inner
def _sort_by_weight(halves: Array, count: int, edge_weight: Array) -> None:
    gap = count
    while gap > 1:  # Shell sort: the lists are nearly always short
        gap = max(gap * 3 // 8, 1)
        for i in range(gap, count):
            half, j = halves[i], i
            while j >= gap and edge_weight[halves[j - gap] >> 1] > edge_weight[half >> 1]:
                halves[j] = halves[j - gap]
                j -= gap
            halves[j] = half


@kernel
def _eliminate(lists: _Lists, degree: Array, targets: Array, shares: Array, seed: int) -> Factor:
    """Factor a connected graph. An empty order in the result means that `targets` was too short.

    Each round goes through the remaining nodes in memory order, and eliminates an independent set
    of low degree. That gives nearly the fill of a minimum-degree order, with far better locality.
    """
    head, links, edge_weight = lists
    n = len(head)
    order, pivot = empty(n, np.int32), zeros(n)
    starts = zeros(n + 1, np.int64)
    waiting = empty(n, np.int32)
    for node in range(n):
        waiting[node] = node
    touched, half_to = full(n, -1, np.int32), full(n, -1, np.int32)
    halves, running = empty(n, np.int32), empty(n)
    done = filled = round_number = 0
    while done < n:
        left, kept, total_degree = n - done, 0, 0
        for i in range(left):
            total_degree += degree[waiting[i]]
        for i in range(left):
            node = waiting[i]
            if touched[node] == round_number or degree[node] * left > _DEGREE_SLACK * total_degree:
                waiting[kept] = node
                kept += 1
                continue
            count, half = 0, head[node]
            while half >= 0:
                other = links[half, 1]
                if edge_weight[half >> 1] > 0:
                    if half_to[other] < 0:
                        half_to[other] = halves[count] = half
                        count += 1
                    else:
                        edge_weight[half_to[other] >> 1] += edge_weight[half >> 1]
                        edge_weight[half >> 1] = 0.0
                        degree[other] -= 1
                half = links[half, 0]
            if filled + count > len(targets):
                return Factor(order[:0], pivot, starts, targets, shares)
            _sort_by_weight(halves, count, edge_weight)
            total = 0.0
            for a in range(count):
                total += edge_weight[halves[a] >> 1]
                running[a] = total
            for a in range(count):
                other = links[halves[a], 1]
                targets[filled + a], shares[filled + a] = other, edge_weight[halves[a] >> 1] / total
                half_to[other], touched[other] = -1, round_number
            for a in range(count):
                half = halves[a]
                edge_weight[half >> 1] *= (total - running[a]) / total
                if a == count - 1:
                    degree[targets[filled + a]] -= 1
                    break
                # Rewire the edge from `node` to a heavier neighbour, drawn by weight.
                draw = running[a] + uniform(seed, filled + a) * (total - running[a])
                low, high = a + 1, count - 1
                while low < high:
                    middle = (low + high) >> 1
                    if running[middle] < draw:
                        low = middle + 1
                    else:
                        high = middle
                other = targets[filled + low]
                links[half ^ 1, 1] = other
                links[half, 0], head[other] = head[other], half
                degree[other] += 1
            filled += count
            order[done], pivot[done], starts[done + 1] = node, total, filled
            done += 1
        round_number += 1
    return Factor(order, pivot, starts, targets[:filled], shares[:filled])


def approximate_factor(graph: WeightedGraph, seed: int) -> Factor:
    """Factor the Laplacian of a connected graph, doubling the room for the factor until it fits."""
    if len(graph.indices) > 2 * MOST_EDGES:
        raise ValueError(
            f"a component has {len(graph.indices) // 2} edges, above the solver's limit of "
            f"{MOST_EDGES}; drop the weakest, or pass your own embedding"
        )
    capacity = 3 * len(graph.indices)
    while True:
        head, entries = np.full(graph.n_nodes, -1, np.int32), len(graph.indices)
        lists = _Lists(head, np.empty((entries, 2), np.int32), np.empty(entries // 2))
        _link_edges(*graph.csr, lists)
        room = np.empty(capacity, np.int32), np.empty(capacity)
        factor = _eliminate(lists, np.diff(graph.indptr), *room, seed)
        if len(factor.order):
            return factor
        capacity *= 2


@lane_kernel
def substitute(factor: Factor, x: Array) -> None:
    """Solve with the factor, in place. The last node eliminated is held at zero."""
    (order, pivot, starts, targets, shares), lanes = factor, CACHE_LINE // x.itemsize
    for step in range(len(x)):
        prefetch(x, load(order, min(step + _LOOKAHEAD // 4, len(x) - 1)) * lanes)
        row = load(x, load(order, step))
        for entry in range(load(starts, step), load(starts, step + 1)):
            prefetch(x, load(targets, min(entry + _LOOKAHEAD, len(targets) - 1)) * lanes)
            other = load(targets, entry)
            store(x, other, load(x, other) + load(shares, entry) * row)
    for step in range(len(x) - 1, -1, -1):
        prefetch(x, load(order, max(step - _LOOKAHEAD // 4, 0)) * lanes)
        row = load(x, load(order, step)) * (1 / pivot[step] if pivot[step] > 0 else 0.0)
        for entry in range(load(starts, step + 1) - 1, load(starts, step) - 1, -1):
            prefetch(x, load(targets, max(entry - _LOOKAHEAD, 0)) * lanes)
            row += load(shares, entry) * load(x, load(targets, entry))
        store(x, load(order, step), row)
