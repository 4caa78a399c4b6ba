"""A tree in which each of the user's groups is a region.

A *cell* is what a group and a component share. The usual splits run once for each level of groups,
and once more for the nodes. Each run takes the cells of its level as its points, at their mean
embeddings, and splits them within each cell of the level above.
"""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..._core.graph import WeightedGraph, contract, invert_order
from ..._core.runtime import Array, Report
from .building import split
from .editing import leaf_levels
from .splitting import MAX_DEPTH, SplitRule


def _cells(parent: Array, group: Array) -> Array:
    """Number the pairs of the two in the order of their first nodes."""
    pairs = parent * (group.max() + 1) + group
    _, first, cell = np.unique(pairs, return_index=True, return_inverse=True)
    return invert_order(np.argsort(first))[cell]


def _inner_graph(graph: WeightedGraph, parent: Array, cell: Array) -> WeightedGraph:
    """The graph of the cells, with only the edges within a parent."""
    inner = parent[graph.sources()] == parent[graph.indices]
    return contract(graph._replace(weights=inner * 1.0), cell, cell.max() + 1)


def _means(points: Array, vertex_weight: Array, cell: Array, volume: Array) -> Array:
    shares = (vertex_weight / volume[cell]).astype(points.dtype)
    return np.ascontiguousarray(
        scipy.sparse.csr_array((shares, (cell, np.arange(len(cell))))) @ points
    )


def split_around_groups(
    points: Array,
    vertex_weight: Array,
    starts: Array,
    groups: Array,
    rule: SplitRule,
    report: Report,
    connected_in: WeightedGraph | None,
) -> tuple[Array, Array]:
    """`split`, where each column of `groups` is a partition, from coarse to fine.

    With a graph as `connected_in`, a group that is not connected is first split into its pieces.
    """
    # Each node's place among the cells that are in the tree so far, and the levels between these.
    place = np.arange(len(starts) - 1).repeat(np.diff(starts))
    level = np.full(len(starts) - 1, -1, np.int32)

    def descend(cell: Array, connected: bool) -> None:
        nonlocal place, level
        parent = np.empty(cell.max() + 1, np.int64)
        parent[cell] = place
        cell = invert_order(np.argsort(parent, kind="stable"))[cell]
        bounds, volume = (
            np.append(0, np.cumsum(np.bincount(parent))),
            np.bincount(cell, vertex_weight),
        )
        within = _inner_graph(connected_in, place, cell).csr if connected_in and connected else None
        means = _means(points, vertex_weight, cell, volume)
        order, finer = split(means, volume, bounds, rule, report, within, leaf_levels(level))
        finer[bounds[:-1]] = level
        place, level = invert_order(order)[cell].astype(np.int64), finer

    for group in (*groups.T, np.arange(len(place))):
        cell = _cells(place, group)
        if connected_in:
            pieces = connected_components(_inner_graph(connected_in, place, cell).adjacency())[1]
            descend(_cells(place, pieces[cell]), connected=False)
        descend(cell, connected=True)
    if level.max() >= MAX_DEPTH:
        raise ValueError(
            f"the tree would be over {MAX_DEPTH} levels deep; pass fewer levels of groups"
        )
    return invert_order(place).astype(np.int32), level
