"""The object that NetworkX loads as the backend "aiw"."""

from typing import Any

import networkx as nx

from aiw_graph import interop

from . import _spectral
from ._dispatch import IMPLEMENTATIONS
from ._graphs import LiveGraph, WaveletGraph, source


def _size(args: tuple[Any, ...], kwargs: dict[str, Any]) -> int:
    return len(args[0] if args else kwargs["G"])


class _Backend:
    algebraic_connectivity = staticmethod(_spectral.algebraic_connectivity)
    fiedler_vector = staticmethod(_spectral.fiedler_vector)
    spectral_bisection = staticmethod(_spectral.spectral_bisection)
    spectral_ordering = staticmethod(_spectral.spectral_ordering)

    def __getattr__(self, name: str) -> Any:
        if name not in IMPLEMENTATIONS:
            raise AttributeError(name)
        return IMPLEMENTATIONS[name]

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
        if _size(args, kwargs) > interop.MAX_NODES:
            return "the graph is above the size limit"
        if name in IMPLEMENTATIONS:
            return True
        weight = args[1] if len(args) > 1 else kwargs.get("weight", "weight")
        return _spectral.refused_weights(args[0] if args else kwargs["G"], weight) or True

    @staticmethod
    def should_run(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool | str:
        return _size(args, kwargs) > 2 or "NetworkX needs no solver for so few nodes"


backend = _Backend()
