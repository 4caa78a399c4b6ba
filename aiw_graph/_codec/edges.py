"""The codec's graph. The order within its rows breaks ties, and so is part of the formats."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._core.runtime import Array


class Edges(NamedTuple):
    """Node i has the neighbours ``indices[indptr[i]:indptr[i + 1]]``, as int64 and int32."""

    indptr: Array
    indices: Array


def edges_between(n_nodes: int, first: Array, second: Array) -> Edges:
    """Each pair once in both directions, without self-loops, in sorted rows."""
    apart = first != second
    pairs = np.ones(np.count_nonzero(apart), bool), (first[apart], second[apart])
    one_way = scipy.sparse.csr_array(pairs, shape=(n_nodes, n_nodes))
    both = (one_way + one_way.T).tocsr()
    both.sort_indices()
    return Edges(both.indptr.astype(np.int64), both.indices.astype(np.int32))


def positions_in(order: Array) -> Array:
    """The position of each node in `order`."""
    position = np.empty_like(order)
    position[order] = np.arange(len(order), dtype=order.dtype)
    return position


def in_order(edges: Edges, order: Array) -> Edges:
    """The edges with node `order[i]` as node i. Each row keeps the order of its entries."""
    counts = np.diff(edges.indptr)[order]
    indptr = np.append(0, np.cumsum(counts))
    entries = np.arange(indptr[-1]) + (edges.indptr[order] - indptr[:-1]).repeat(counts)
    return Edges(indptr, positions_in(order)[edges.indices[entries]])


def relabelled(edges: Edges, numbers: Array, n_nodes: int) -> Edges:
    """The edges with node i as node `numbers[i]`, and without the nodes where that is -1."""
    first, second = numbers.repeat(np.diff(edges.indptr)), numbers[edges.indices]
    kept = (first >= 0) & (first < second)
    return edges_between(n_nodes, first[kept], second[kept])
