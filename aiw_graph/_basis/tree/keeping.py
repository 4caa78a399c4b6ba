"""An earlier tree on a changed graph.

Within each component of the new graph, the nodes that remain keep their order and their regions, so
every coefficient stays at its node. Earlier components that are now joined become the children of
one root. A new node joins the nearest earlier one, which thereby becomes a region: it comes first,
and the new nodes beside it are split as usual.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

from ..._core.graph import WeightedGraph, invert_order
from ..._core.runtime import Array
from .arrays import common_levels, least_levels
from .editing import heavy_first, leaf_levels, without_gaps
from .splitting import MAX_DEPTH

# The inverse finds a first child's average from those of its siblings, and so multiplies rounding
# errors by the ratio of their volumes. Past this ratio a coefficient moves to another node instead.
MOST_ODDS = 100


def _anchors(graph: WeightedGraph, known: Array) -> Array:
    """For each new node the known one that is nearest in resistance along a path, or else -1."""
    near = ~known
    near[graph.adjacency()[np.flatnonzero(near)].indices] = True
    nodes, anchor = np.flatnonzero(near), np.full(len(known), -1)
    lengths = graph.adjacency()[nodes][:, nodes]
    lengths.data = 1 / np.maximum(lengths.data / lengths.data.max(initial=0), 1e-290)
    sources = np.flatnonzero(known[nodes])
    nearest = dijkstra(lengths, indices=sources, min_only=True, return_predecessors=True)[2]
    anchor[nodes] = np.append(nodes, -1)[np.maximum(nearest, -1)]
    return anchor


def _by_component(earlier: Array, component: Array) -> tuple[Array, Array]:
    """The known nodes in their new order, and their levels."""
    nodes = np.flatnonzero(earlier[:, 0] >= 0)
    nodes = nodes[np.argsort(earlier[nodes, 0])]
    level, owner = earlier[nodes, 1].astype(np.int32), component[nodes]
    if np.array_equal(np.diff(owner, prepend=-1) != 0, level < 0) and (
        np.count_nonzero(level < 0) == len(np.unique(owner))
    ):
        return nodes, level
    # A piece is what an earlier and a new component share. The largest keeps the mean.
    pieces = owner * len(nodes) + np.cumsum(level < 0)
    _, piece, sizes = np.unique(pieces, return_inverse=True, return_counts=True)
    places = np.lexsort((piece, -sizes[piece], owner))
    between = np.append(-1, common_levels(least_levels(level), places[:-1], places[1:]))
    is_root = np.diff(owner[places], prepend=-1) != 0
    return nodes[places], without_gaps(np.where(is_root, -1, between + 1))


def keep_tree(
    graph: Callable[[], WeightedGraph],
    vertex_weight: Array,
    starts: Array,
    earlier: Array,
    split_sets: Callable[[Array, Array], tuple[Array, Array]],
) -> tuple[Array, Array]:
    """`order` and `level` on a graph whose components begin at `starts`.

    `earlier` has each node's earlier position, or -1, and the level at that position.
    `split_sets(nodes, bounds)` splits runs of nodes as `split` does components.
    """
    component = np.arange(len(starts) - 1).repeat(np.diff(starts))
    order, level = _by_component(earlier, component)
    if len(order) < len(component):
        anchor, place = _anchors(graph(), earlier[:, 0] >= 0), np.full(len(component), -1)
        place[order] = np.arange(len(order))
        new = np.flatnonzero(place < 0)
        # A component of new nodes alone goes after all the others.
        after = np.where(anchor[new] < 0, len(order) + component[new], place[anchor[new]])
        new, after = new[np.argsort(after, kind="stable")], np.sort(after)
        bounds = np.append(np.flatnonzero(np.diff(after, prepend=-1)), len(new))
        within, own_level = split_sets(new, bounds)
        after = np.minimum(after, len(order))
        own_level = own_level + np.append(leaf_levels(level) + 1, 0)[after]
        places = np.minimum(after + 1, len(order))
        order, level = np.insert(order, places, new[within]), np.insert(level, places, own_level)
    moved, level = heavy_first(np.minimum(level, MAX_DEPTH - 1), vertex_weight[order], MOST_ODDS)
    return order[moved].astype(np.int32), level


def is_connected_in(graph: WeightedGraph, order: Array, level: Array) -> bool:
    """Whether every region is connected.

    A spanning forest that prefers edges within fine regions then has as many edges on each level as
    the tree has merges.
    """
    (sources, targets, _), position = graph.edges(), invert_order(order)
    common, depth = (
        common_levels(least_levels(level), position[sources], position[targets]),
        MAX_DEPTH + 1,
    )
    lengths = type(graph.adjacency())((depth - common, (sources, targets)), (len(order),) * 2)
    found = depth - minimum_spanning_tree(lengths).data
    return np.array_equal(np.sort(found), np.sort(level[level >= 0]))
