"""The backend's graph types, and how a call gets its graph and basis from them."""

import copy
from collections.abc import Callable, Hashable
from typing import Any

import networkx as nx

import aiw_graph as aiw
from aiw_graph import interop

from . import _convert


class LiveGraph:
    """What dispatch converts to: the user's own graph, read anew on each call, so never stale."""

    __networkx_backend__ = "aiw"

    def __init__(self, G: nx.Graph) -> None:
        if not isinstance(G, nx.Graph):
            raise TypeError(f"expected a NetworkX graph, got {type(G).__name__}")
        self._source = G

    def is_directed(self) -> bool:
        return self._source.is_directed()

    def is_multigraph(self) -> bool:
        return self._source.is_multigraph()

    def __len__(self) -> int:
        return len(self._source)

    def _once(self, key: Hashable, compute: Any) -> Any:
        return compute()

    def _read(self, weight: Hashable) -> interop.WeightedGraph:
        return self._once(("graph", weight), lambda: _convert.read_graph(self._source, weight))

    def _basis(
        self,
        weight: Hashable,
        basis: aiw.Basis | None,
        options: dict[str, Any],
        graph: interop.WeightedGraph | None = None,
    ) -> aiw.Basis:
        if basis is not None:
            return _check_basis(basis, len(self), options)

        def build() -> aiw.Basis:
            return aiw.build_basis(
                graph or self._read(weight), **_convert.read_options(self._source, options)
            )

        if all(isinstance(value, str | int | float | None) for value in options.values()):
            return self._once(("basis", weight, repr(sorted(options.items()))), build)
        return build()


class WaveletGraph(LiveGraph):
    """A private copy of a graph that is converted once, and keeps each basis that it builds.

    Pass it in place of the graph, to `nx_aiw` and to NetworkX's four spectral functions. Later
    changes to the original do not reach it.

    Parameters
    ----------
    G : NetworkX graph

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> frozen = nx_aiw.WaveletGraph(nx.karate_club_graph())
    >>> nx_aiw.wavelet_basis(frozen) is nx_aiw.wavelet_basis(frozen)
    True
    """

    def __init__(self, G: nx.Graph) -> None:
        super().__init__(G)
        self._source = G.copy()
        for _, data in self._source.nodes(data=True):  # vectors could be edited in place
            data.update({name: copy.copy(value) for name, value in data.items()})
        self._results: dict[Hashable, Any] = {}

    def _once(self, key: Hashable, compute: Any) -> Any:
        if key not in self._results:
            self._results[key] = compute()
        return self._results[key]


def _check_basis(basis: Any, n_nodes: int, options: dict[str, Any]) -> aiw.Basis:
    if not isinstance(basis, aiw.Basis):
        raise TypeError(f"basis must come from wavelet_basis, got {type(basis).__name__}")
    if options:
        raise TypeError(f"{', '.join(options)} cannot change a finished basis; pass it or options")
    if basis.n_nodes != n_nodes:
        raise ValueError(
            f"the basis belongs to another graph: it has {basis.n_nodes} nodes, not {n_nodes}"
        )
    return basis


def wrap(G: Any) -> LiveGraph:
    """Any graph as a backend graph."""
    if not isinstance(G, LiveGraph):
        return LiveGraph(G)
    # NetworkX would warn of staleness on finding this wrapper again, and pickle it with the graph.
    cache = getattr(G._source, "__networkx_cache__", None) or {}
    cache.get("backends", {}).pop("aiw", None)
    return G


def source(G: Any) -> nx.Graph:
    """The NetworkX graph behind any graph."""
    return wrap(G)._source


def basis_for(
    G: Any, weight: Hashable, basis: aiw.Basis | None, options: dict[str, Any]
) -> aiw.Basis:
    """The basis that a call names: the one given, or one built with the options."""
    return wrap(G)._basis(weight, basis, options)


def graph_for(G: Any, weight: Hashable) -> interop.WeightedGraph:
    """The engine's graph."""
    return wrap(G)._read(weight)


def once(G: Any, key: Hashable, compute: Callable[[], Any]) -> Any:
    """`compute()`, which a `WaveletGraph` keeps."""
    return wrap(G)._once(key, compute)


def signal_and_basis(
    G: Any,
    signal: Any,
    weight: Hashable,
    basis: aiw.Basis | None,
    options: dict[str, Any],
    **rules: bool,
) -> tuple[_convert.Array, aiw.Basis]:
    """A call's signal and basis. The graph's faults come first, and the build comes last."""
    graph = graph_for(G, weight) if basis is None else None
    values = _convert.read_signal(source(G), signal, **rules)
    return values, wrap(G)._basis(weight, basis, options, graph)
