"""The option `tree`: matching an earlier tree to the nodes of a graph."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._core.graph import WeightedGraph
from .._core.input import warn
from .._core.runtime import Array
from .basis import Basis, state_of
from .tree import PartitionTree, arrays_of, levels_between, node_labels_of

# With less than this share of the nodes or of the edges in common, a tree is another graph's.
_LEAST_SHARED = 0.5
# Enough to tell that share to 2%, at a cost that does not grow with the graph.
_SAMPLED_EDGES = 1000


def rows_by_label(labels: Sequence[Hashable], nodes: Sequence[Hashable]) -> Array:
    """Find nodes among labels, by value or else by their text, as GML and GraphML leave them.

    Parameters
    ----------
    labels, nodes : sequence
        Two lists, each of distinct labels.

    Returns
    -------
    array of int
        The row of each node among the labels, or -1.
    """
    row_of = {label: row for row, label in enumerate(labels)}
    rows = np.array([row_of.get(node, -1) for node in nodes], np.int64)
    if (rows < 0).any():
        by_text = {str(label): row for row, label in enumerate(labels)}
        spelled = np.array([by_text.get(str(node), -1) for node in nodes])
        found = spelled[spelled >= 0]
        if len(by_text) == len(labels) and len(set(found.tolist())) == len(found) > sum(rows >= 0):
            return spelled
    return rows


def _shared_edges(old: WeightedGraph, graph: WeightedGraph, rows: Array) -> float:
    """Of the graph's edges between earlier nodes, about the share that the earlier graph had."""
    entries = np.arange(0, len(graph.indices), len(graph.indices) // _SAMPLED_EDGES + 1)
    ends = rows[[graph.indptr.searchsorted(entries, "right") - 1, graph.indices[entries]]]
    ends = ends[:, (ends >= 0).all(axis=0)]
    return float((old.adjacency()[ends[0], ends[1]] > 0).mean()) if ends.size else 1.0


def check_tree(tree: Any) -> PartitionTree:
    """The tree of what was passed as `tree`."""
    found = tree.tree if isinstance(tree, Basis) else tree
    if not isinstance(found, PartitionTree):
        raise TypeError(f"tree must be a Basis or a PartitionTree, got {type(tree).__name__}")
    return found


def read_tree(tree: Any, graph: WeightedGraph) -> Array:
    """For each node, its place in the earlier tree or -1, and the level at that place."""
    partition = check_tree(tree)
    arrays, labels, n = arrays_of(partition), node_labels_of(partition), graph.n_nodes
    state, n_old = None if isinstance(tree, PartitionTree) else state_of(tree), len(arrays.order)
    if labels is not None and graph.labels is not None:
        rows, needed = rows_by_label(labels, graph.labels), n
        example = f" (its nodes look like {labels[0]!r})" if n_old else ""
        may_have_moved = False
    else:
        rows, needed = np.where(np.arange(n) < n_old, np.arange(n), -1), max(n, n_old)
        example, may_have_moved = f" (it has {n_old} nodes, matched by number)", n < n_old
    known = np.flatnonzero(rows >= 0)
    if len(known) < _LEAST_SHARED * needed:
        raise ValueError(
            f"the tree belongs to another graph: it shares only {len(known)} of the graph's {n} "
            f"nodes{example}; leave tree= out to build a new one"
        )
    shared = _shared_edges(state.graph, graph, rows) if state and state.has_graph else None
    # Rows that were dropped from the middle shift the numbers, and so change some of the edges.
    if may_have_moved and (shared or 0) < 0.99:
        warn(
            f"the tree has {n_old} nodes and the graph {n}, so the last ones are taken to be gone. "
            "If others went, give both their labels, as a DataFrame or a NetworkX graph does"
        )
    elif shared is not None and shared < _LEAST_SHARED:
        warn(
            f"only {shared:.0%} of the edges are those that the tree was built on, so it may fit "
            "badly; check that the nodes are matched rightly, or leave tree= out"
        )
    places = arrays.by_node(np.arange(n_old))[rows[known]]
    nodes, earlier = known[np.argsort(places)], np.full((n, 2), -1, np.int64)
    earlier[nodes, 0] = np.arange(len(nodes))
    earlier[nodes, 1] = (
        levels_between(arrays.level, np.sort(places)) if len(nodes) < n_old else arrays.level
    )
    return earlier
