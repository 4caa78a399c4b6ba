"""Connected components, and renumbering nodes so that neighbours sit close in memory."""

from functools import partial
from typing import Any

import numpy as np

from ..runtime import (
    ZERO,
    Array,
    empty,
    kernel,
    prefetch,
    spans,
    thread_map,
    tiered_kernel,
    zeros,
)
from .graph import Csr, WeightedGraph, graph_from_edges
from .matrices import read_graph

# Rows to prefetch ahead, which hides the latency of memory in a graph of random numbering.
_AHEAD = 8


@tiered_kernel
def breadth_first(indptr: Array, indices: Array) -> tuple[Array, Array, Array]:
    """Search every component breadth-first, from its lowest node.

    Returns the nodes in the order visited, the position at which each component starts (and the
    end), and for each position the number of hops from its component's root.
    """
    n = len(indptr) - 1
    order, hops = empty(n, np.int32), zeros(n, np.int32)
    starts = empty(n + 1, np.int64)
    seen = zeros(n, np.bool_)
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
            prefetch(indptr, order[min(head + 2 * _AHEAD, tail - 1)])
            prefetch(indices, indptr[order[min(head + _AHEAD, tail - 1)]])
            for entry in range(indptr[node], indptr[node + 1]):
                other = indices[entry]
                if not seen[other]:
                    order[tail], hops[tail], seen[other] = other, hops[head] + 1, True
                    tail += 1
            head += 1
    starts[count] = n
    return order, starts[: count + 1], hops


@tiered_kernel
def _place_rows(indptr: Array, order: Array, position: Array, new_indptr: Array) -> None:
    new_indptr[0] = 0
    for new in range(len(order)):
        position[order[new]] = new
        new_indptr[new + 1] = new_indptr[new] + indptr[order[new] + 1] - indptr[order[new]]


@tiered_kernel
def _copy_rows(old: Csr, order: Array, position: Array, new: Csr, start: int, stop: int) -> None:
    indptr, indices, weights = old
    for row in range(start, stop):
        prefetch(indptr, order[min(row + 2 * _AHEAD, stop - 1)])
        soon = indptr[order[min(row + _AHEAD, stop - 1)]]
        prefetch(indices, soon)
        prefetch(weights, soon)
        prefetch(weights, soon + 8)
        shift = indptr[order[row]] - new.indptr[row]
        for entry in range(new.indptr[row], new.indptr[row + 1]):
            new.indices[entry], new.weights[entry] = indices[entry + shift], weights[entry + shift]
    for entry in range(new.indptr[start], new.indptr[stop]):
        new.indices[entry] = position[new.indices[entry]]


@kernel
def renumber_rows(graph: Csr, order: Array) -> Csr:
    """`renumber`, for kernels."""
    indptr, indices, _ = graph
    position = empty(len(order), np.int32)
    new = Csr(empty(len(indptr), np.int64), empty(len(indices), np.int32), empty(len(indices)))
    _place_rows(indptr, order, position, new.indptr)
    _copy_rows(graph, order, position, new, ZERO, len(order))
    return new


def renumber(graph: WeightedGraph, order: Array) -> WeightedGraph:
    """The graph whose node i is node `order[i]`."""
    # NumPy asks for huge pages and Numba does not, which on large graphs halves the time.
    position, indptr, indices, weights = map(np.empty_like, (order, *graph.csr))
    new = WeightedGraph(indptr, indices, weights)
    _place_rows(graph.indptr, order, position, new.indptr)
    copy = partial(_copy_rows, graph.csr, order, position, new.csr)
    thread_map(lambda span: copy(*span), spans(len(order), 32_768), len(graph.indices))
    return new


def components(adjacency: Any) -> list[Array]:
    """Find the connected components.

    Parameters
    ----------
    adjacency : sparse or dense (N, N) matrix
        The edge weights, as for `build_basis`.

    Returns
    -------
    list of arrays
        The nodes of each component, in rising order.
    """
    graph = read_graph(adjacency)
    order, starts, _ = breadth_first(graph.indptr, graph.indices)
    return [np.sort(nodes) for nodes in np.split(order, starts[1:-1]) if len(nodes)]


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
    """Merge clusters of nodes into single nodes.

    Parameters
    ----------
    graph : WeightedGraph
        The graph.
    cluster : (N,) array of int
        The cluster of each node, or -1 to leave the node out.
    count : int
        The number of clusters.

    Returns
    -------
    WeightedGraph
        The graph of the clusters, whose edge weights are the cuts between them.
    """
    sources, targets, weights = cluster[graph.sources()], cluster[graph.indices], graph.weights
    if cluster.min(initial=0) < 0:
        kept = (sources >= 0) & (targets >= 0)
        sources, targets, weights = sources[kept], targets[kept], weights[kept]
    return graph_from_edges(count, sources, targets, weights)
