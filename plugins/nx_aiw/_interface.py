"""The object that NetworkX loads as the backend "aiw"."""

import inspect
from collections.abc import Callable
from typing import Any

import networkx as nx

from aiw_graph import interop

from . import _electrical, _spectral
from ._dispatch import IMPLEMENTATIONS
from ._graphs import LiveGraph, WaveletGraph, source

# NetworkX's functions that the backend serves, each with the fewest nodes for which it takes them
# unasked. Below these sizes NetworkX needs under about 50 ms, which is less than loading our
# kernels takes, let alone compiling them. Its dense LAPACK calls stay quick the longest.
_LEAST_NODES: dict[Callable[..., Any], int] = {
    _spectral.algebraic_connectivity: 200,
    _spectral.fiedler_vector: 200,
    _spectral.spectral_bisection: 200,
    _spectral.spectral_ordering: 200,
    _electrical.current_flow_betweenness_centrality: 200,
    _electrical.edge_current_flow_betweenness_centrality: 200,
    _electrical.current_flow_closeness_centrality: 300,
    _electrical.resistance_distance: 500,
    _electrical.effective_graph_resistance: 700,
    _electrical.kemeny_constant: 700,
    _electrical.number_of_spanning_trees: 1000,
}
_SERVED = {function.__name__: function for function in _LEAST_NODES}


def _graph(args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    return args[0] if args else kwargs["G"]


def _falls_back(name: str, G: Any) -> bool:
    """Whether NetworkX is set to answer a call that the backend declines."""
    if isinstance(G, WaveletGraph):
        return bool(nx.config.fallback_to_nx)
    priority = nx.config.backend_priority
    return "aiw" in priority.get(name, priority.algos)


def _refusal(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> str | None:
    if len(_graph(args, kwargs)) > interop.MAX_NODES:
        return "the graph is above the size limit"
    if name in IMPLEMENTATIONS:
        return None
    try:
        call = inspect.signature(_SERVED[name]).bind(*args, **kwargs)
    except TypeError as error:
        return str(error)
    call.apply_defaults()
    G, weight = call.arguments["G"], call.arguments["weight"]
    if hasattr(_electrical, name):
        return _electrical.refusal(name, G, weight, call.arguments.get("invert_weight", False))
    return _spectral.refused_weights(G, weight)


class _Backend:
    def __getattr__(self, name: str) -> Any:
        if (function := _SERVED.get(name) or IMPLEMENTATIONS.get(name)) is None:
            raise AttributeError(name)
        return function

    @staticmethod
    def convert_from_nx(G: nx.Graph, *args: Any, **kwargs: Any) -> LiveGraph:
        return G if isinstance(G, LiveGraph) else LiveGraph(G)

    @staticmethod
    def convert_to_nx(result: Any, *, name: str | None = None) -> Any:
        if isinstance(result, WaveletGraph):
            return source(result).copy()
        return source(result) if isinstance(result, LiveGraph) else result

    def can_run(self, name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool | str:
        if not hasattr(self, name):
            return f"{name} is not implemented"
        if (reason := _refusal(name, args, kwargs)) is None:
            return True
        # Where NetworkX cannot fall back it raises an error of its own, which omits the reason.
        if not _falls_back(name, _graph(args, kwargs)):
            interop.warn(f"the backend 'aiw' declines {name}: {reason}")
        return reason

    @staticmethod
    def should_run(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool | str:
        least = _LEAST_NODES[_SERVED[name]] if name in _SERVED else 0
        return len(_graph(args, kwargs)) >= least or "NetworkX is as fast on so few nodes"


backend = _Backend()
