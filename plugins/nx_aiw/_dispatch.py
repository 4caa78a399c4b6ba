"""Registering the wavelet functions with NetworkX's dispatch."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

import networkx as nx

_Function = TypeVar("_Function", bound=Callable[..., Any])

IMPLEMENTATIONS: dict[str, Callable[..., Any]] = {}

_SHARED_DOCS = {
    "{G}": "G : NetworkX graph or WaveletGraph\n    The graph, which is read as undirected.",
    "{signal}": (
        "signal : attribute name, dict or pandas Series by node, or array in ``list(G)`` order\n"
        "    A number or a vector for each node. A list of names gives a channel for each."
    ),
    "{basis}": (
        'weight : attribute name or None, default "weight"\n'
        "    The edge attribute with the affinities. Edges without it weigh 1.\n"
        "basis : aiw_graph.Basis, optional\n"
        "    A basis of `G` from `wavelet_basis`, to reuse in place of options.\n"
        "**options : dict\n"
        "    See `aiw_graph.Options`. `vertex_weight`, `embedding` and `groups` may name node\n"
        "    attributes. `groups` may also be a partition into sets, or a list of partitions."
    ),
}


def _undispatched(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function with a `backend` argument, for which it is the only implementation."""

    @wraps(function)
    def call(*args: Any, backend: str | None = None, **kwargs: Any) -> Any:
        if backend not in (None, "aiw", "networkx"):
            raise NotImplementedError(f"this NetworkX cannot dispatch to the backend {backend!r}")
        return function(*args, **kwargs)

    return call


def dispatchable(**flags: bool) -> Callable[[_Function], _Function]:
    """Let a function take `backend=`, and fill in the parameters that all docstrings share."""

    def register(function: _Function) -> _Function:
        text = inspect.getdoc(function) or ""
        for key, shared in _SHARED_DOCS.items():
            text = text.replace(key, shared)
        function.__doc__ = text
        name = f"aiw_{function.__name__}"  # NetworkX's names are global
        IMPLEMENTATIONS[name] = function
        if not hasattr(nx, "_dispatchable"):  # a private name
            return cast(_Function, _undispatched(function))
        with suppress(AttributeError):  # A reloaded module registers its names again.
            nx.utils.backends._registered_algorithms.pop(name, None)
        decorate = nx._dispatchable(name=name, preserve_all_attrs=True, **flags)
        return cast(_Function, decorate(function))

    return register
