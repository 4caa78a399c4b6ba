"""Diffusion, and the node features made of it."""

from collections.abc import Hashable, Sequence
from typing import Any

import aiw_graph as aiw
from aiw_graph import interop

from ._convert import by_node, keys_of, node_values, read_signal
from ._dispatch import dispatchable
from ._graphs import Call, graph_for, source
from ._options import read_options


@dispatchable()
def diffuse(
    G: Any,
    signal: Any,
    time: Any,
    kernel: str = "resolvent",
    tol: float = interop.DEFAULT_TOLERANCE,
    *,
    conductance: Any = None,
    capacity: Any = None,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> dict[Hashable, Any]:
    """Spread a signal over the graph for any length of time.

    Parameters
    ----------
    {G}
    {signal}
    time : float, or one for each channel
        How long to diffuse. By default it counts the steps of a random walk.
    kernel : "resolvent" or "heat"
        The operator; see `aiw_graph.diffuse`.
    tol : float
        The relative error.
    conductance, capacity : attribute name, dict or array, optional
        A number for each node, or one for each head; see `aiw_graph.diffuse`. Where the capacity is
        0 the signal is unknown, and may be missing.
    {basis}

    Returns
    -------
    dict
        The diffused signal, by node.

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> nx_aiw.diffuse(nx.path_graph("ab"), {"a": 3, "b": 0}, time=1)
    {'a': 2.0, 'b': 1.0}
    """
    call = Call(G, weight, basis, options, warns=False)
    values = call.signal(signal, allow_complex=True, allow_missing=capacity is not None)
    medium, channels = {"conductance": conductance, "capacity": capacity}, values[:1].size
    for name, given in medium.items():
        if given is not None:
            found = node_values(call.graph, given)
            rows = interop.read_coefficients(
                name, found, len(values), channels, keys_of(call.graph)
            )
            medium[name] = call.for_basis(rows)
    time = interop.in_channel_order(time, signal)
    return call.by_node(aiw.diffuse(call.basis_with_edges, values, time, kernel, tol, **medium))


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
    """Compute a signal's averages at growing distances, as node features for any model.

    Parameters
    ----------
    {G}
    {signal} None takes the number of neighbours.
    hops : int
        How many times to average the neighbours.
    times : sequence of float
        The times of the diffusions, in steps of a random walk.
    tol : float
        The relative error of each diffusion.
    weight : str or None
        The edge attribute that holds the weights. None gives every edge the weight 1.
    **options : dict
        Options of the basis; see `aiw_graph.Options`.

    Returns
    -------
    dict
        An array for each node; see `aiw_graph.diffusion_features`.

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
