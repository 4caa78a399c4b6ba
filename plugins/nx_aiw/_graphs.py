"""The backend's graph types, and how a call gets its graph and basis from them."""

import copy
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

import aiw_graph as aiw
from aiw_graph import interop

from . import _convert
from ._options import read_options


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

    def _basis(self, weight: Hashable, options: dict[str, Any], graph: Any) -> aiw.Basis:
        def build() -> aiw.Basis:
            return aiw.build_basis(graph, **read_options(self._source, options))

        if all(isinstance(value, str | int | float | None) for value in options.values()):
            return self._once(("basis", weight, repr(sorted(options.items()))), build)
        return build()


class WaveletGraph(LiveGraph):
    """A private copy of a graph that is converted once, and keeps each basis that it builds.

    Pass it in place of the graph, to `nx_aiw` and to the NetworkX functions that the backend
    serves. It also keeps the factor for the resistances of many pairs. Later changes
    to the original do not reach it.

    Parameters
    ----------
    G : NetworkX graph
        The graph.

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


def _match(basis: Any, G: nx.Graph, options: dict[str, Any]) -> _convert.Array | None:
    """The basis's row of each node, or None if the rows are the nodes in order."""
    n_nodes, nodes = len(G), list(G)
    if not isinstance(basis, aiw.Basis):
        raise TypeError(f"basis must come from wavelet_basis, got {type(basis).__name__}")
    if options:
        raise TypeError(f"{', '.join(options)} cannot change a finished basis; pass it or options")
    if basis.n_nodes != n_nodes:
        raise ValueError(
            f"the basis belongs to another graph: it has {basis.n_nodes} nodes, not {n_nodes}"
        )
    if basis.labels is None or nodes == list(basis.labels):
        return None
    rows = interop.rows_by_label(basis.labels, nodes)
    if (rows < 0).any():
        strangers = interop.node_names(nodes, np.flatnonzero(rows < 0))
        raise ValueError(
            f"the basis belongs to another graph: it lacks {strangers}, and its nodes look like "
            f"{basis.labels[0]!r}; build a new one, or give its nodes their new names with "
            "basis.renumbered(range(basis.n_nodes), labels=names)"
        )
    return rows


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


def graph_for(G: Any, weight: Hashable) -> interop.WeightedGraph:
    """The engine's graph."""
    return wrap(G)._read(weight)


def once(G: Any, key: Hashable, compute: Callable[[], Any]) -> Any:
    """`compute()`, which a `WaveletGraph` keeps."""
    return wrap(G)._once(key, compute)


def _warn_of_attached(G: nx.Graph, basis: aiw.Basis) -> None:
    if "aiw_basis" in G.graph:
        paths = [path if path is None else str(path) for _, path in G.nodes(data="aiw_path")]
        if any(paths) and paths != basis.tree.paths():
            interop.warn(
                "this call builds another tree than the one attached to the graph, so its result "
                "does not go with aiw_path; pass basis=stored_basis(G) or tree=stored_basis(G) for "
                "the attached one, or call detach_wavelets(G) if it no longer applies"
            )


class Call:
    """The graph and the basis of one call. A given basis may have its nodes in another order.

    The graph is checked first, then the signal, and the basis is built last. If the result depends
    on the tree, the call `warns` when it builds another than the attached one.
    """

    def __init__(
        self,
        G: Any,
        weight: Hashable,
        basis: aiw.Basis | None,
        options: dict[str, Any],
        warns: bool = True,
    ) -> None:
        self._warns = warns
        self._wrapped, self.graph = wrap(G), source(G)
        self._settings, self._given = (weight, options), basis
        self._weighted = graph_for(G, weight) if basis is None else None
        # The basis's row of each node, where that is not its own.
        self.rows = None if basis is None else _match(basis, self.graph, options)

    @cached_property
    def basis(self) -> aiw.Basis:
        if self._given is not None:
            return self._given
        basis = self._wrapped._basis(*self._settings, self._weighted)
        if self._warns and self._settings[1].get("tree") is None:
            _warn_of_attached(self.graph, basis)
        return basis

    def add_edges(self) -> "Call":
        """Give the graph's edges to a basis from `stored_basis`, for pictures."""
        if self._given is not None:
            with suppress(TypeError, ValueError):  # The attribute may hold no weights.
                self._given = interop.with_edges(self._given, self._edges(self._settings[0]))
        return self

    def basis_for_spectrum(self) -> aiw.Basis:
        """The basis with the edges that set its wavelengths. One from `stored_basis` gets G's."""
        weight, given = self._settings[0], self._given
        if given is None or interop.has_edges(given):
            return self.basis_with_edges
        edges = self._edges(weight)
        if others := self._likelier_weights(weight, edges):
            interop.warn(
                f"the stored basis has no edges, so wavelengths follow weight={weight!r}, but it "
                f"may have been built on {' or '.join(f'weight={name!r}' for name in others)}; "
                "pass the weight that attach_wavelets got, or weight=None if that found none"
            )
        return interop.with_edges(given, edges)

    def _likelier_weights(self, weight: Hashable, edges: interop.WeightedGraph) -> list[Hashable]:
        """The edge attributes, other than `weight`, that a stored basis may have been built on.

        `edges` is the graph under `weight`, and None in the result stands for unit weights. By
        default the vertex weights are the weighted degrees, so an attribute that reproduces them is
        taken to be the one. If none does, and `weight` is the default name that no edge has, every
        attribute that holds valid weights is a candidate.
        """

        def gives_degrees(graph: interop.WeightedGraph) -> bool:
            return np.allclose(graph.degrees(isolated=1.0), self.basis.vertex_weight, 1e-6, 0)

        if gives_degrees(edges):
            return []
        names = _convert.attribute_names(data for *_, data in self.graph.edges(data=True))
        readings = {}
        for name in (None, *names):
            with suppress(TypeError, ValueError):  # The attribute holds no weights.
                readings[name] = gives_degrees(self._edges(name))
        is_unset = weight == "weight" and weight not in names
        matching = [name for name, matches in readings.items() if matches]
        return matching or [name for name in readings if is_unset and name is not None]

    def in_graph_order(self) -> aiw.Basis:
        """The basis in ``list(G)`` order."""
        if self.rows is None:
            return self.basis
        return self.basis.renumbered(self.rows, labels=list(self.graph))

    def _edges(self, weight: Hashable) -> interop.WeightedGraph:
        graph = self._wrapped._read(weight)
        return graph if self.rows is None else interop.contract(graph, self.rows, len(self.rows))

    def _compare_edges(self, weight: Hashable) -> tuple[bool, bool]:
        try:
            graph = self._edges(weight)
        except (TypeError, ValueError):  # The attribute holds no weights.
            return False, False
        return interop.compare_edges(self.basis, graph)

    @cached_property
    def basis_with_edges(self) -> aiw.Basis:
        """The basis, for a call that uses the edges it was built on; warns if they are not G's.

        A given basis may have been built on any attribute of the edges. If G has no weights under
        the call's own name, it may also have been built on weights that G does not hold.
        """
        weight = self._settings[0]
        if self._given is None or self._compare_edges(weight)[1]:
            return self.basis
        names = _convert.attribute_names(data for *_, data in self.graph.edges(data=True))
        found = [self._compare_edges(name) for name in (None, *names)]
        if not any(weights or (edges and weight not in names) for edges, weights in found):
            interop.warn(
                "the basis was built on other edges or weights than the graph has now, and the "
                "result is for those; build a new basis, or leave basis= out"
            )
        return self.basis

    def for_basis(self, values: Any) -> Any:
        """From ``list(G)`` order to the basis's."""
        return values if self.rows is None else np.asarray(values)[np.argsort(self.rows)]

    def signal(self, signal: Any, **rules: Any) -> _convert.Array:
        return self.for_basis(_convert.read_signal(self.graph, signal, **rules))

    def levels(self, sigma: Any, signal: Any, values: _convert.Array) -> Any:
        """A noise level, which may be given by node in any way that a signal can."""
        sigma = interop.in_channel_order(_convert.from_view(sigma), signal)
        names = (name for data in self.graph.nodes.values() for name in data)
        named = isinstance(sigma, str) and sigma != "auto" and sigma in names
        shape = () if isinstance(sigma, Mapping) else np.shape(sigma)
        like_signal = hasattr(sigma, "iloc") or shape[:1] == (len(values),)
        if named or isinstance(sigma, Mapping) or (like_signal and shape != values.shape[1:]):
            levels = self.signal(sigma, allow_missing=True)
            return levels[:, None] if levels.ndim == 1 < values.ndim else levels
        return sigma

    def number_of(self, node: Hashable) -> int:
        if node not in self.graph:
            raise ValueError(f"node {node!r} is not in the graph")
        number = list(self.graph).index(node)
        return number if self.rows is None else int(self.rows[number])

    def by_node(self, values: _convert.Array) -> dict[Hashable, Any]:
        return _convert.by_node(self.graph, values if self.rows is None else values[self.rows])
