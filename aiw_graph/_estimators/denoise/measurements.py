"""Which values of a channel are independent measurements, and a basis on just those.

Three kinds of node carry no measurement of their own: those that are missing, those of a constant
background, and repeats of a neighbour's row. Each is merged into the nearest node that does, so
the graph stays as connected as it was.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from ..._basis import BasisState, Builder, build_state
from ..._core.graph import contract
from ..._core.runtime import Array
from ..groups import nearest_source
from ..noise_levels import alike_channels

# Continuous values are never equal by chance, so ties on this share of the edges have a cause.
FEW_TIES = 0.02
# A larger connected set of equal values is a plateau, and a smaller one may be a repeated row.
_MOST_COPIES = 32
# A plateau's value that recurs apart from it, at this share of the other nodes, is a value that the
# noise takes, like a count of 0.
_RECURRING = 0.01


class Measurements(NamedTuple):
    """Row r of `basis` is the node `nodes[r]`. Node i takes the result of row `row[i]`, or none."""

    basis: BasisState
    nodes: Array
    row: Array


def only_nodes(basis: BasisState, nodes: Array) -> BasisState:
    """A basis on some of the nodes, each of which absorbs those that are nearest to it.

    An edge between two such cells conducts in series with the paths that lead to its ends, so the
    two sides of a wide hole are joined only weakly.
    """
    if len(nodes) == basis.n_nodes:
        return basis
    builder, graph = basis.require_builder(), basis.graph
    distance, source = nearest_source(graph, nodes)
    cell = np.where(source < 0, -1, np.searchsorted(nodes, source))
    detour = np.nan_to_num(distance[graph.sources()] + distance[graph.indices], posinf=0)
    weights = np.maximum(graph.weights / (1 + graph.weights * detour), 1e-300)
    vertex_weight = basis.wavelets.vertex_weight[nodes]
    options = replace(
        builder.options,
        vertex_weight=vertex_weight,
        embedding=basis.points()[nodes],
        vanishing_moments=1,
        progress=False,
        tree=None,
        groups=None,
    )
    cells = contract(graph._replace(weights=weights), cell, len(nodes))
    return build_state(Builder(cells, vertex_weight, options))


def tie_groups(basis: BasisState, y: Array) -> Array | None:
    """Number the sets of repeats, with -1 for a background; None if the ties are neither.

    Ties are repeats and background if the signal is otherwise continuous. They belong to the noise
    if most values recur, if a plateau's value recurs apart from it, or if the other nodes are
    scattered over the plateau and do not form regions.
    """
    sources, targets, _ = basis.graph.edges()
    tied = y[sources] == y[targets]
    if tied.all() or tied.mean() <= FEW_TIES:
        return None
    links = csr_array((np.ones(tied.sum()), (sources[tied], targets[tied])), shape=(len(y),) * 2)
    group = csgraph.connected_components(links, directed=False)[1]
    plateau = np.bincount(group)[group] > _MOST_COPIES
    background = np.isin(y, y[plateau])
    ends_outside = ~background[sources] * 1 + ~background[targets]
    scattered = (ends_outside == 1).sum() > (ends_outside == 2).sum()
    recurring = (background & ~plateau).sum() > _RECURRING * (~plateau).sum()
    kept, numbers = np.unique(group[~background], return_inverse=True)
    if scattered or recurring or 2 * len(np.unique(y[~background])) <= len(kept) + 1:
        return None
    group[background], group[~background] = -1, numbers
    return group


def measurements(
    basis: BasisState, y: Array, find_ties: bool
) -> Iterator[tuple[Array, Measurements]]:
    """Group the channels that have the same measurements. Channels without any are left out."""
    missing = np.isnan(y)
    for channels in alike_channels(missing, None):
        present = np.flatnonzero(~missing[:, channels[0]])
        if not len(present):
            continue
        own, sharing = only_nodes(basis, present), defaultdict(list)
        for channel in channels:
            group = tie_groups(own, y[present, channel]) if find_ties and own.builder else None
            sharing[None if group is None else group.tobytes()].append((channel, group))
        for members in sharing.values():
            group, row = members[0][1], np.full(len(y), -1)
            first = row[present] = np.arange(len(present))
            if group is not None:
                numbers, first = np.unique(group, return_index=True)
                heads, first = first[np.searchsorted(numbers, group)], np.sort(first[numbers >= 0])
                row[present] = np.where(group < 0, -1, np.searchsorted(first, heads))
            found = Measurements(only_nodes(own, first), present[first], row)
            yield np.array([channel for channel, _ in members]), found
