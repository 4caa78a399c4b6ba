"""An order of the nodes that does not depend on how they were numbered.

This is colour refinement (the Weisfeiler-Leman test) with individualisation. A node's first colour
is a hash of its values. Each round hashes its colour together with the multiset of its neighbours'
colours and edge weights. When a round separates no more nodes, one node of a shared colour gets a
new colour, and refinement goes on. Nodes that share a colour are nearly always symmetric, and then
the choice makes no difference; in regular graphs that are not symmetric it can.
"""

import numpy as np

from ..runtime import Array, empty, kernel, mix, zeros
from .graph import WeightedGraph

# Edge visits, about a tenth of a second. Ties that remain then fall to the nodes' numbering.
_WORK_BUDGET = 20_000_000


@kernel.inner
def _find_ties(colours: Array, table: Array) -> tuple[int, int]:
    """The number of colours, and a node of the least colour that is shared (or -1)."""
    for slot in range(len(table)):
        table[slot] = -1
    distinct, tied = 0, -1
    for node in range(len(colours)):
        slot = colours[node] % len(table)
        while table[slot] >= 0 and colours[table[slot]] != colours[node]:
            slot = (slot + 1) % len(table)
        if table[slot] < 0:
            table[slot] = node
            distinct += 1
        elif tied < 0 or colours[node] < colours[tied]:
            tied = node
    return distinct, tied


@kernel
def _colours(indptr: Array, indices: Array, weight_bits: Array, row_bits: Array) -> Array:
    n = len(row_bits)
    colours = zeros(n, np.int64)
    refined = empty(n, np.int64)
    table = empty(2 * n, np.int64)
    for node in range(n):
        for column in range(row_bits.shape[1]):
            colours[node] = mix(colours[node], row_bits[node, column])
    before = 0
    for _ in range(max(_WORK_BUDGET // (len(indices) + n + 1), 4)):
        for node in range(n):
            around = 0
            for entry in range(indptr[node], indptr[node + 1]):
                around += mix(colours[indices[entry]], weight_bits[entry]) >> 24
            refined[node] = mix(colours[node], around)
        colours, refined = refined, colours
        distinct, tied = _find_ties(colours, table)
        if tied < 0:
            break
        if distinct == before:
            colours[tied] = mix(colours[tied], 1)
        before = distinct
    return colours


def _bits(values: Array) -> Array:
    """Integers that are equal where the values are equal in single precision.

    Sums that were taken in another order then still get the same colour.
    """
    mantissa, exponent = np.frexp(values)
    return (np.round(mantissa * 2**24).astype(np.int64) << 12) + exponent


def canonical_order(graph: WeightedGraph, rows: Array) -> Array:
    """The nodes in canonical order, given an (N, C) array of all that is known about each."""
    colours = _colours(
        graph.indptr, graph.indices, _bits(graph.weights), np.ascontiguousarray(_bits(rows))
    )
    return np.argsort(colours, kind="stable").astype(np.int32)
