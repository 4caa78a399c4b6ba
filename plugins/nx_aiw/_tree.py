"""The basis and its partition tree."""

import json
from collections.abc import Hashable
from typing import Any

import networkx as nx
import numpy as np

import aiw_graph as aiw

from ._convert import Array, read_signal, signal_names
from ._dispatch import dispatchable
from ._graphs import Call, source


@dispatchable()
def wavelet_basis(
    G: Any, *, weight: Hashable = "weight", basis: aiw.Basis | None = None, **options: Any
) -> aiw.Basis:
    """Build the wavelet basis of a graph.

    Parameters
    ----------
    {G}
    {basis}

    Returns
    -------
    aiw_graph.Basis
        Its nodes are in ``list(G)`` order, and it keeps them as its `labels`.

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> nx_aiw.wavelet_basis(nx.cycle_graph(16))
    Basis(n_nodes=16, depth=4)
    """
    return Call(G, weight, basis, options, warns=False).in_graph_order()


class _Region(dict[str, Any]):
    """A region's attributes. A leaf's "node" is the graph's own, but graph files take only numbers
    and text. Their writers go through `items`, which therefore gives any other node as its text.
    """

    def items(self) -> Any:
        node = self.get("node", 0)
        if type(node) in (int, float, str) or isinstance(node, np.number):
            return super().items()
        return (self | {"node": str(node)}).items()

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self.copy(),)


def _means(basis: aiw.Basis, levels: Array, firsts: Array, signal: Array) -> Array:
    """Of the regions that have these levels and first nodes."""
    averages = basis.pyramid(signal.astype(float)).averages
    means = np.concatenate(
        [row[basis.tree.labels(k)[firsts[levels == k]]] for k, row in enumerate(averages)]
    )
    return means if means.ndim == 1 else np.array(list(map(json.dumps, means.tolist())), object)


@dispatchable(returns_graph=True)
def partition_tree(
    G: Any,
    signals: Any = None,
    *,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> nx.DiGraph:
    """The tree of regions, with edges from parent to child; a forest if `G` is disconnected.

    Parameters
    ----------
    {G}
    signals : attribute name, or list of names, optional
        Give each region the mean of each, under the vertex weights. A vector becomes a JSON string.
    {basis}

    Returns
    -------
    networkx.DiGraph
        Regions are numbered from 0, the components first, and have the attributes ``level``,
        ``size`` and ``volume``. A leaf has the graph's node as ``node``. Where that is no number,
        as a tuple is not, graph files and the attributes' ``items()`` get its text.

    See Also
    --------
    regions : The sets of nodes at one level.

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> tree = nx_aiw.partition_tree(nx.cycle_graph(8))
    >>> nx.is_arborescence(tree), tree.nodes[0]
    (True, {'level': 0, 'size': 8, 'volume': 16.0})
    """
    call, graph = Call(G, weight, basis, options), source(G)
    values = {name: read_signal(graph, name) for name in signal_names(signals, "partition_tree")}
    for name in values.keys() & {"level", "size", "volume", "node"}:
        raise ValueError(
            f"the means of {name!r} would overwrite each region's own {name!r}; copy the signal to "
            "an attribute of another name"
        )
    basis, nodes = call.in_graph_order(), list(graph)
    table, result = basis.tree.regions(), nx.DiGraph()
    firsts, result.node_attr_dict_factory = basis.tree.order[table.start], _Region
    columns = {"level": table.level, "size": table.size, "volume": table.volume}
    columns |= {name: _means(basis, table.level, firsts, x) for name, x in values.items()}
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    for region, (first, row) in enumerate(zip(firsts.tolist(), rows, strict=True)):
        leaf = {"node": nodes[first]} if row[1] == 1 else {}
        result.add_nodes_from([(region, dict(zip(columns, row, strict=True)) | leaf)])
    del result.node_attr_dict_factory
    result.add_edges_from((up, down) for down, up in enumerate(table.parent.tolist()) if up >= 0)
    return result


@dispatchable()
def regions(
    G: Any,
    level: int | None = None,
    *,
    count: int | None = None,
    max_size: int | None = None,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> list[set[Hashable]]:
    """List the regions at one level of the tree, or a number of them, as communities.

    Parameters
    ----------
    {G}
    level : int, optional
        0 gives the components, and each further level splits every region in two.
    count : int, optional
        Give exactly this many regions instead, by splitting the largest first.
    max_size : int, optional
        Or give the largest regions that have at most this many nodes.
    {basis}

    Returns
    -------
    list of sets
        The nodes of each region.

    See Also
    --------
    partition_tree : All levels, as a graph.

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> sorted(map(sorted, nx_aiw.regions(nx.barbell_graph(3, 0), 1)))
    [[0, 1, 2], [3, 4, 5]]
    """
    if sum(choice is not None for choice in (level, count, max_size)) != 1:
        raise TypeError("pass a level or count= or max_size=, and only one")
    tree = Call(G, weight, basis, options).in_graph_order().tree
    labels = tree.clusters(max_size, count=count) if level is None else tree.labels(level)
    members: list[set[Hashable]] = [set() for _ in range(labels.max(initial=-1) + 1)]
    for node, label in zip(source(G), labels.tolist(), strict=True):
        members[label].add(node)
    return members
