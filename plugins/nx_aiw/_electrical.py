"""NetworkX's electrical functions, with its arguments, conventions and errors.

The functions are exact, so `dtype` is not used and `solver` is only checked.
"""

import itertools
import math
import numbers
from collections.abc import Hashable
from typing import Any

import networkx as nx
import numpy as np

from aiw_graph import interop

from ._convert import Array, by_node, edge_arrays
from ._graphs import once, source

_EMPTY = "Graph G must contain at least one node."
# Sums of weights and of their inverses stay finite within this range.
_MOST_WEIGHT = 1e150


def refusal(name: str, G: Any, weight: Hashable, invert: bool) -> str | None:
    """Why NetworkX should take this call itself, if the graph is no network of resistors."""
    if G.is_directed():
        return "the graph is directed" if name == "number_of_spanning_trees" else None
    if not isinstance(weight, Hashable) or callable(weight):
        return "the weight cannot name an attribute"
    return once(
        G, ("refusal", name, weight, invert), lambda: _refusal(name, source(G), weight, invert)
    )


def _refusal(name: str, G: nx.Graph, weight: Hashable, invert: bool) -> str | None:
    if "betweenness" in name:
        parallel = G.is_multigraph() and any(
            len(keys) > 1 for _, row in G.adjacency() for keys in row.values()
        )
        if parallel or nx.number_of_selfloops(G):
            return (
                "the graph has parallel edges or self-loops, for which NetworkX's result is no "
                "current flow; sum the former and remove the latter"
            )
    if weight is None:
        return None
    values = _values(G, weight)
    if not all(issubclass(kind, numbers.Real) for kind in set(map(type, values))):
        return "the weights are not real numbers"
    weights = np.array([_as_float(value) for value in values])
    if name == "kemeny_constant" and (weights < 0).any():
        return None  # which is an error, in NetworkX too
    is_open = (weights == 0) | (invert & (weights == np.inf))
    if not (valid := is_open | ((weights > 1 / _MOST_WEIGHT) & (weights < _MOST_WEIGHT))).all():
        edge = list(G.edges())[valid.argmin()]
        return f"the weight of edge {edge} is negative, not finite, or of an extreme size"
    if is_open.any():
        conducting = nx.empty_graph(G)
        conducting.add_edges_from(itertools.compress(G.edges(), ~is_open))
        if not nx.is_connected(conducting) and nx.is_connected(G):
            return "edges whose weight lets no current through hold the graph together"
    return None


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:  # a huge integer
        return math.nan


def _values(G: nx.Graph, weight: Hashable) -> list[Any]:
    return [value for *_, value in G.edges(data=weight, default=1)]


class _Circuit:
    """A graph's nodes and conductances. Parallel edges add up, and self-loops are kept apart."""

    def __init__(self, G: Any, weight: Hashable, invert: bool = False) -> None:
        if source(G).is_directed():
            raise nx.NetworkXNotImplemented("not implemented for directed type")
        self.nodes, u, v, attributes = edge_arrays(source(G))
        weights: Array = np.ones(len(u))
        if weight is not None:
            # As in NetworkX, a resistance must be present and not 0.
            own = [1 / float(d[weight]) if invert else d.get(weight, 1) for d in attributes]
            weights = np.array(own, float)
        self.number = {node: i for i, node in enumerate(self.nodes)}
        self.loops = np.bincount(u[u == v], weights[u == v], len(self.nodes))
        self.graph = interop.graph_from_edges(len(self.nodes), u, v, weights, self.nodes)
        self.network = interop.Network(self.graph)

    def summed_resistances(self) -> Array:
        return self.network.summed_resistances(np.ones(len(self.nodes)))


def _circuit(G: Any, weight: Hashable, invert: bool = False) -> _Circuit:
    return once(G, ("circuit", weight, invert), lambda: _Circuit(G, weight, invert))


def _is_connected(G: Any) -> bool:
    if len(G) == 0:
        raise nx.NetworkXError(_EMPTY)
    return once(G, "connected", lambda: bool(nx.is_connected(source(G))))


def resistance_distance(
    G: Any,
    nodeA: Hashable = None,
    nodeB: Hashable = None,
    weight: Hashable = None,
    invert_weight: bool = True,
) -> Any:
    """See `networkx.resistance_distance`."""
    if not _is_connected(G):
        raise nx.NetworkXError("Graph G must be strongly connected.")
    for letter, node in (("A", nodeA), ("B", nodeB)):
        if node is not None and node not in source(G):
            raise nx.NetworkXError(f"Node {letter} is not in graph G.")
    circuit = _circuit(G, weight, invert_weight)
    nodes, network = circuit.nodes, circuit.network
    named = [circuit.number[node] for node in (nodeA, nodeB) if node is not None]
    if len(named) == 2:
        return network.resistance(*named)
    if named:
        return by_node(nodes, network.resistances_from(*named))
    rows = zip(nodes, network.all_resistances(), strict=True)
    return {node: by_node(nodes, row) for node, row in rows}


def effective_graph_resistance(
    G: Any, weight: Hashable = None, invert_weight: bool = True
) -> float:
    """See `networkx.effective_graph_resistance`."""
    if not _is_connected(G):
        return math.inf
    return float(_circuit(G, weight, invert_weight).summed_resistances().sum() / 2)


def kemeny_constant(G: Any, *, weight: Hashable = None) -> float:
    """See `networkx.kemeny_constant`."""
    if not _is_connected(G):
        raise nx.NetworkXError("Graph G must be connected.")
    if weight is not None and any(value < 0 for value in _values(source(G), weight)):
        raise nx.NetworkXError("The weights of graph G must be nonnegative.")
    circuit = _circuit(G, weight)
    return circuit.network.kemeny_constant(circuit.loops)


def number_of_spanning_trees(G: Any, *, root: Hashable = None, weight: Hashable = None) -> float:
    """See `networkx.number_of_spanning_trees`."""
    if len(G) == 0:
        raise nx.NetworkXPointlessConcept(_EMPTY)
    return _circuit(G, weight).network.spanning_trees() if _is_connected(G) else 0


def _for_current_flow(G: Any, weight: Hashable, solver: str) -> _Circuit:
    if not nx.is_connected(source(G)):
        raise nx.NetworkXError("Graph not connected.")
    if solver not in ("full", "lu", "cg"):
        raise KeyError(solver)
    return _circuit(G, weight)


def current_flow_closeness_centrality(
    G: Any, weight: Hashable = None, dtype: Any = float, solver: str = "lu"
) -> dict[Hashable, float]:
    """See `networkx.current_flow_closeness_centrality`."""
    if len(G) <= 1:  # NetworkX's versions differ on these.
        return nx.current_flow_closeness_centrality(source(G), solver=solver, backend="networkx")
    circuit = _for_current_flow(G, weight, solver)
    sums = by_node(circuit.nodes, circuit.summed_resistances())
    return {node: 1 / total for node, total in sums.items()}


def _normalizer(G: Any, normalized: bool) -> float:
    return (len(G) - 1.0) * (len(G) - 2.0) if normalized else 2.0


def current_flow_betweenness_centrality(
    G: Any,
    normalized: bool = True,
    weight: Hashable = None,
    dtype: Any = float,
    solver: str = "full",
) -> dict[Hashable, float]:
    """See `networkx.current_flow_betweenness_centrality`."""
    circuit = _for_current_flow(G, weight, solver)
    return by_node(circuit.nodes, 2 / _normalizer(G, normalized) * circuit.network.node_currents())


def edge_current_flow_betweenness_centrality(
    G: Any,
    normalized: bool = True,
    weight: Hashable = None,
    dtype: Any = float,
    solver: str = "full",
) -> dict[tuple[Hashable, Hashable], float]:
    """See `networkx.edge_current_flow_betweenness_centrality`."""
    circuit, divisor = _for_current_flow(G, weight, solver), _normalizer(G, normalized)
    # NetworkX turns each key to follow this order, and programs look the keys up.
    rank = {node: i for i, node in enumerate(nx.utils.reverse_cuthill_mckee_ordering(source(G)))}

    def key(u: Hashable, v: Hashable) -> tuple[Hashable, Hashable]:
        return (u, v) if rank[u] < rank[v] else (v, u)

    found = {key(u, v): 0.0 for u, v in source(G).edges()}
    columns = (*circuit.graph.edges()[:2], circuit.network.edge_currents())
    for u, v, current in zip(*(column.tolist() for column in columns), strict=True):
        found[key(circuit.nodes[u], circuit.nodes[v])] = current / divisor
    return found
