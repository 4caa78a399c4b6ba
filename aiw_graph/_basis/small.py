"""All stages in one compiled call, for small graphs under the default options.

In a dataset of molecules the Python between the stages takes longer than the stages do. These
kernels call the same ones as `Builder`, in the same order, and give the same bits.
"""

import sys
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._core import Lifting
from .._core.graph import (
    Csr,
    WeightedGraph,
    breadth_first,
    condition_in_place,
    find_copies,
    renumber_rows,
    row_sums,
)
from .._core.input import Options
from .._core.runtime import ZERO, Array, empty, kernel, zeros
from .builder import split_rule
from .embedding import WHOLE_KERNEL_NODES, green_points
from .record import put_record
from .tree import Merges, SplitRule, list_merges, split_regions
from .wavelets import (
    Centres,
    NeighborRule,
    Stencils,
    collect_neighbors,
    merge_means,
    neighbor_rule,
    ridge_and_gain,
    solve_rows,
)


def is_small(graph: WeightedGraph, options: dict[str, Any]) -> bool:
    """Whether these kernels can take the graph."""
    plain = not options and sys.byteorder == "little"
    return plain and 0 < graph.n_nodes <= WHOLE_KERNEL_NODES and find_copies(graph) is None


class Rules(NamedTuple):
    """The default options as kernels take them, with a balance and a seed for each tree."""

    balances: Array
    seeds: Array
    split: SplitRule
    neighbors: NeighborRule
    ridge_and_gain: tuple[float, float]


@lru_cache(maxsize=8)
def default_rules(n_trees: int) -> Rules:
    """What the kernels need to know of the options."""
    options = Options()
    splits = [split_rule(options, number, 0) for number in range(n_trees)]
    balances, seeds = np.array([s.balance for s in splits]), np.array([s.seed for s in splits])
    return Rules(balances, seeds, splits[0], neighbor_rule(options), ridge_and_gain(options))


class Embedded(NamedTuple):
    """A small graph, with its nodes, vertex weights and points in breadth-first order.

    `regions` has a row (start, stop, level) for each component.
    """

    graph: Csr
    order: Array
    vertex_weight: Array
    points: Array
    regions: Array


class SmallTree(NamedTuple):
    """A tree by position, and its lifting."""

    nodes: Array
    level: Array
    vertex_weight: Array
    merges: Merges
    lifting: Lifting


@kernel
def embed_small(graph: Csr) -> Embedded:
    """What `Builder.embedding` does."""
    order, starts, _ = breadth_first(graph.indptr, graph.indices)
    indptr, indices, weights = renumber_rows(graph, order)
    vertex_weight = row_sums(indptr, weights, 1.0)
    condition_in_place(indptr, weights, row_sums(indptr, weights, 1.0), starts)
    regions, largest = zeros((len(starts) - 1, 3), np.int64), ZERO
    for c in range(len(regions)):
        regions[c, 0], regions[c, 1] = starts[c], starts[c + 1]
        largest = max(largest, starts[c + 1] - starts[c])
    points = green_points(indptr, indices, weights, row_sums(indptr, weights, 1.0), starts, largest)
    return Embedded(graph, order, vertex_weight, points, regions)


@kernel
def build_small_tree(small: Embedded, rules: Rules, number: int) -> SmallTree:
    """What `Builder.build_tree` does."""
    n, first = len(small.order), rules.split
    order, level, nodes = empty(n, np.int32), empty(n, np.int32), empty(n, np.int32)
    for i in range(n):
        order[i], level[i] = i, -1
    rule = SplitRule(
        first.last_level, rules.balances[number], first.sample_size, rules.seeds[number], number > 0
    )
    split_regions(small.points, small.vertex_weight, order, level, small.regions, n > 0, rule)
    vertex_weight, depth = empty(n), ZERO
    for i in range(n):
        nodes[i], vertex_weight[i] = small.order[order[i]], small.vertex_weight[order[i]]
        depth = max(depth, level[i] + 1)
    merges = list_merges(level, vertex_weight, depth)
    rows, graph = len(merges.child), renumber_rows(small.graph, nodes)
    indptr = zeros(rows + 1, np.int64)
    found = empty((2, rows * rules.neighbors.cap), np.int32)
    wanted = zeros(rows, np.int32)
    total = collect_neighbors(
        graph, level, merges, wanted, rules.neighbors, ZERO, depth, indptr[1:], found
    )
    for row in range(rows):
        indptr[row + 1] += indptr[row]
    stencils, weights = Stencils(indptr, found[0][:total], found[1][:total]), empty(total)
    means = empty((rows, small.points.shape[1]))
    merge_means(small.points, order, merges.share, merges.ids, merges.level_starts, means)
    centres = Centres(small.points, order, means, ZERO)
    solve_rows(centres, merges.ids, stencils, *rules.ridge_and_gain, ZERO, rows, weights, None)
    lifting = Lifting(
        merges.level_starts,
        merges.child,
        merges.parent,
        merges.share,
        indptr,
        stencils.starts,
        weights,
    )
    return SmallTree(nodes, level, vertex_weight, merges, lifting)


@kernel
def put_tree(tree: SmallTree, graph: Csr, with_edges: bool, out: Array) -> int:
    """What `encode` does, but for the checksum; gives the record's length."""
    (indptr, indices, weights), lifting, n = graph, tree.lifting, len(tree.nodes)
    level, counts = empty(n, np.int16), zeros(n, np.int16)
    offsets, size = empty(len(lifting.weights), np.int32), len(indices) // 2 * with_edges
    sources = empty(size, np.int32)
    targets = empty(size, np.int32)
    edge_weights = empty(size)
    for row in range(len(lifting.child)):
        counts[lifting.child[row]] = lifting.indptr[row + 1] - lifting.indptr[row]
        for entry in range(lifting.indptr[row], lifting.indptr[row + 1]):
            offsets[entry] = lifting.neighbors[entry] - lifting.child[row]
    edge = 0
    for i in range(n):
        level[i] = tree.level[i]
        for entry in range(indptr[i], indptr[i + 1]):
            if with_edges and i < indices[entry]:
                sources[edge], targets[edge], edge_weights[edge] = i, indices[entry], weights[entry]
                edge += 1
    byte = np.uint8
    fields = (
        tree.vertex_weight.view(byte), tree.nodes.view(byte), level.view(byte), counts.view(byte),
        offsets.view(byte), lifting.weights.view(byte),
        sources.view(byte), targets.view(byte), edge_weights.view(byte),
        out[:0], out[:0],
    )  # fmt: skip
    return put_record(fields, out)
