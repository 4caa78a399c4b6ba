"""NetworkX's four spectral functions, with its contracts and errors."""

from collections.abc import Hashable
from typing import Any

import networkx as nx
import numpy as np

from aiw_graph import interop

from ._convert import Array, edge_arrays, edge_weights
from ._graphs import once, source

_METHODS = ("tracemin", "tracemin_pcg", "tracemin_lu", "lanczos", "lobpcg")


def _read(G: Any, weight: Hashable) -> interop.WeightedGraph:
    """Unlike the wavelets, these take absolute weights and add up an edge's two directions."""

    def convert() -> interop.WeightedGraph:
        nodes, sources, targets, attributes = edge_arrays(source(G))
        if G.is_directed():
            sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
        weights = edge_weights(attributes, weight)
        return interop.graph_from_edges(len(nodes), sources, targets, weights, nodes, absolute=True)

    try:
        return once(G, ("spectral", weight), convert)
    except (TypeError, ValueError) as error:
        raise nx.NetworkXError(str(error)) from error


def refused_weights(G: Any, weight: Hashable) -> str | None:
    """Why NetworkX should take this graph itself, if it has weights that only NetworkX takes."""
    try:
        weights = [value for *_, value in source(G).edges(data=weight, default=1)] if weight else []
    except TypeError:
        return "the weight cannot name an attribute"
    kinds = set(map(type, weights))
    if any(issubclass(kind, complex | np.complexfloating) for kind in kinds):
        return "the weights are complex"
    if any(isinstance(value, float) and 1e290 < abs(value) < np.inf for value in weights):
        return "the weights are too large to sum"
    return None


def _read_undirected(G: Any, weight: Hashable) -> interop.WeightedGraph:
    if source(G).is_directed():
        raise nx.NetworkXNotImplemented("not implemented for directed type")
    if len(G) < 2:
        raise nx.NetworkXError("graph has less than two nodes.")
    return _read(G, weight)


def _pairs(graph: interop.WeightedGraph, normalized: bool, tol: float, method: str) -> list[Any]:
    if method not in _METHODS:
        raise nx.NetworkXError(f"unknown method {method!r}.")
    try:
        return interop.fiedler_pairs(graph, normalized, tol)
    except (TypeError, ValueError) as error:
        raise nx.NetworkXError(str(error)) from error


def algebraic_connectivity(
    G: Any,
    weight: Hashable = "weight",
    normalized: bool = False,
    tol: float = 1e-8,
    method: str = "tracemin_pcg",
    seed: Any = None,
) -> float:
    """See `networkx.algebraic_connectivity`."""
    graph = _read_undirected(G, weight)
    if len(interop.components(graph)) > 1:
        return 0.0
    return _pairs(graph, normalized, tol, method)[0].value


def fiedler_vector(
    G: Any,
    weight: Hashable = "weight",
    normalized: bool = False,
    tol: float = 1e-8,
    method: str = "tracemin_pcg",
    seed: Any = None,
) -> Array:
    """See `networkx.fiedler_vector`."""
    graph = _read_undirected(G, weight)
    if len(interop.components(graph)) > 1:
        raise nx.NetworkXError("graph is not connected.")
    if len(G) == 2:
        return np.array([1.0, -1.0])  # NetworkX's own answer, which is not of unit length
    return _pairs(graph, normalized, tol, method)[0].vector


def spectral_ordering(
    G: Any,
    weight: Hashable = "weight",
    normalized: bool = False,
    tol: float = 1e-8,
    method: str = "tracemin_pcg",
    seed: Any = None,
) -> list[Hashable]:
    """See `networkx.spectral_ordering`."""
    if len(source(G)) == 0:
        raise nx.NetworkXError("graph is empty.")
    nodes, pairs = list(source(G)), _pairs(_read(G, weight), normalized, tol, method)
    return [nodes[i] for pair in pairs for i in pair.nodes[np.argsort(pair.vector, kind="stable")]]


def spectral_bisection(
    G: Any,
    weight: Hashable = "weight",
    normalized: bool = False,
    tol: float = 1e-8,
    method: str = "tracemin_pcg",
    seed: Any = None,
) -> tuple[set[Hashable], set[Hashable]]:
    """See `networkx.spectral_bisection`."""
    vector, nodes = fiedler_vector(G, weight, normalized, tol, method), list(source(G))
    negative = {nodes[i] for i in np.flatnonzero(vector < 0)}
    return negative, set(nodes) - negative
