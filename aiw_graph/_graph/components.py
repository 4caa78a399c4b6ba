"""Connected components, and renumbering nodes so that neighbours sit close in memory."""

import numpy as np

from .._runtime import Array, kernel
from .graph import WeightedGraph, graph_from_edges


@kernel
def breadth_first(indptr: Array, indices: Array) -> tuple[Array, Array, Array]:
    """Visit every node: the order, where each component starts in it, and the hops along it."""
    n = len(indptr) - 1
    order, hops = np.empty(n, np.int32), np.zeros(n, np.int32)
    starts = np.empty(n + 1, np.int64)
    seen = np.zeros(n, np.bool_)
    head = tail = count = 0
    for root in range(n):
        if seen[root]:
            continue
        starts[count] = tail
        count += 1
        order[tail], seen[root] = root, True
        tail += 1
        while head < tail:
            node = order[head]
            for entry in range(indptr[node], indptr[node + 1]):
                other = indices[entry]
                if not seen[other]:
                    order[tail], hops[tail], seen[other] = other, hops[head] + 1, True
                    tail += 1
            head += 1
    starts[count] = n
    return order, starts[: count + 1], hops


@kernel
def renumber_rows(indptr: Array, indices: Array, weights: Array, order: Array) -> tuple[Array, ...]:
    """`renumber`, on the arrays."""
    position = np.empty(len(order), np.int32)
    for new in range(len(order)):
        position[order[new]] = new
    new_indptr = np.zeros(len(order) + 1, np.int64)
    new_indices, new_weights = np.empty(len(indices), np.int32), np.empty(len(indices))
    filled = 0
    for new in range(len(order)):
        for entry in range(indptr[order[new]], indptr[order[new] + 1]):
            new_indices[filled], new_weights[filled] = position[indices[entry]], weights[entry]
            filled += 1
        new_indptr[new + 1] = filled
    return new_indptr, new_indices, new_weights


def renumber(graph: WeightedGraph, order: Array) -> WeightedGraph:
    """The graph whose node i is node `order[i]`."""
    indptr, indices, weights = renumber_rows(graph.indptr, graph.indices, graph.weights, order)
    return WeightedGraph(indptr, indices, weights)


def component(graph: WeightedGraph, start: int, stop: int) -> WeightedGraph:
    """The component that holds the nodes from `start` up to `stop`."""
    first, last = graph.indptr[start], graph.indptr[stop]
    if start == 0:  # no copy, for what is often the whole graph
        return WeightedGraph(graph.indptr[: stop + 1], graph.indices[:last], graph.weights[:last])
    return WeightedGraph(
        graph.indptr[start : stop + 1] - first,
        graph.indices[first:last] - np.int32(start),
        graph.weights[first:last],
    )


def invert_order(order: Array) -> Array:
    """The position of each node in `order`."""
    position = np.empty_like(order)
    position[order] = np.arange(len(order), dtype=order.dtype)
    return position


def contract(graph: WeightedGraph, cluster: Array, count: int) -> WeightedGraph:
    """The graph of `count` clusters, whose weights are the cuts between them."""
    return graph_from_edges(count, cluster[graph.sources()], cluster[graph.indices], graph.weights)
