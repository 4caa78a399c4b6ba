"""Diffusion, and the node features made of it."""

from collections.abc import Hashable, Sequence
from typing import Any

import aiw_graph as aiw
from aiw_graph import interop

from ._convert import by_node, read_options, read_signal
from ._dispatch import dispatchable
from ._graphs import Call, graph_for, source


@dispatchable()
def diffuse(
    G: Any,
    signal: Any,
    time: Any,
    kernel: str = "resolvent",
    tol: float = interop.DEFAULT_TOLERANCE,
    *,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> dict[Hashable, Any]:
    """Spread a signal over the graph for any length of time.

    Parameters
    ----------
    {G}
    {signal}
    time, kernel, tol
        See `aiw_graph.diffuse`. By default a time counts the steps of a random walk.
    {basis}

    Returns
    -------
    dict by node

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> nx_aiw.diffuse(nx.path_graph("ab"), {"a": 3, "b": 0}, time=1)
    {'a': 2.0, 'b': 1.0}
    """
    call = Call(G, weight, basis, options)
    values = call.signal(signal, allow_complex=True)
    time = interop.in_channel_order(time, signal)
    return call.by_node(aiw.diffuse(call.basis, values, time, kernel, tol))


@dispatchable()
def diffusion_features(
    G: Any,
    signal: Any = None,
    hops: int = interop.DEFAULT_HOPS,
    times: Sequence[float] = interop.DEFAULT_TIMES,
    *,
    tol: float = interop.DEFAULT_TOLERANCE,
    weight: Hashable = "weight",
    **options: Any,
) -> dict[Hashable, Any]:
    """Each node's signal, its first hop averages and its diffusions, as features for any model.

    Parameters
    ----------
    {G}
    {signal} None takes the degree.
    hops, times, tol, **options
        See `aiw_graph.diffusion_features`.
    weight : attribute name or None, default "weight"

    Returns
    -------
    dict of arrays by node

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> nx_aiw.diffusion_features(nx.path_graph("ab"), [3, 0], hops=1, times=[1])["a"]
    array([3., 0., 2.])
    """
    graph, options = graph_for(G, weight), read_options(source(G), options)
    values = None if signal is None else read_signal(source(G), signal, allow_complex=True)
    return by_node(
        source(G), aiw.diffusion_features(graph, values, hops, times, tol=tol, **options)
    )
