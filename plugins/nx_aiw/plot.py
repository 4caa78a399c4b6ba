"""The pictures of `aiw_graph.plot`, for NetworkX graphs (extra `plot`).

A signal and `pos` are attribute names, dicts by node, or arrays in ``list(G)`` order. Without `pos`
the nodes' ``pos`` attribute serves if all have one, and otherwise the embedding. `weight`,
`basis` and the options are as elsewhere. Other keywords go to `aiw_graph.plot`.
"""

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.colors import FuncNorm

import aiw_graph as aiw
from aiw_graph import interop
from aiw_graph import plot as engine

from ._attributes import holds_coefficients, read_coefficients, stored_basis
from ._convert import Array, attribute_list, is_name
from ._graphs import Call

__all__ = ["energy", "partition", "scaling_function", "signal", "spectrum", "tree", "wavelet"]


_OPTIONS = {field.name for field in dataclasses.fields(aiw.Options)}


def _options_among(style: dict[str, Any]) -> dict[str, Any]:
    """Take the options of the basis out of a plot's keywords."""
    return {name: style.pop(name) for name in list(style) if name in _OPTIONS}


def _plain(call: Call, signal: Any, **rules: Any) -> Array:
    """A signal to be transformed. Attached coefficients stand for the signal that they hold."""
    if holds_coefficients(call.graph, signal):
        signal = stored_basis(call.graph).inverse(read_coefficients(call.graph, signal))
    return call.signal(signal, **rules)


def _placed(G: Any, pos: Any, style: dict[str, Any], warns: bool = True) -> tuple[Call, Any]:
    weight, basis = style.pop("weight", "weight"), style.pop("basis", None)
    call = Call(G, weight, basis, _options_among(style), warns).add_edges()
    if pos is None and len(call.graph) and all("pos" in data for data in call.graph.nodes.values()):
        pos = "pos"
    if call.rows is not None and style.get("faces") is not None:
        raise ValueError("faces number the nodes, so they need a basis in the graph's own order")
    return call, None if pos is None else call.signal(pos)


def _scores(G: Any, name: str) -> Array:
    basis, coefficients = stored_basis(G), read_coefficients(G, name)
    return (coefficients.T / np.where(basis.level < 0, np.nan, basis.coefficient_std())).T


def _diverging(scores: Array, style: dict[str, Any]) -> dict[str, Any]:
    """A linear scale would hide the fine coefficients, which can be a thousand times smaller."""
    sizes = np.abs(scores[np.isfinite(scores) & (scores != 0)])
    if style.keys() & {"norm", "vmin", "vmax"} or not len(sizes):
        return {"cmap": "RdBu_r"} | style
    linear, most = np.quantile(sizes, [0.75, 0.995])
    scale = (lambda z: np.arcsinh(z / linear), lambda y: np.sinh(y) * linear)
    return {"cmap": "RdBu_r", "norm": FuncNorm(scale, -most, most)} | style


def signal(G: Any, signal: Any, pos: Any = None, ax: Any = None, **style: Any) -> Any:
    """Colour the nodes by a signal. Nodes without a value are left out.

    Attached coefficients, such as ``"aiw_height"``, are divided by their standard deviations under
    unit noise, and drawn on a diverging scale that is logarithmic far from 0. The means of the
    components are left out.

    Parameters
    ----------
    G : NetworkX graph
        The graph.
    signal : attribute name, dict or array
        A value for each node.
    pos : attribute name, dict or array, optional
        The places of the nodes. By default their ``pos`` attribute, or else the embedding.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    **style : dict
        `weight`, `basis`, options, and the keywords of `aiw_graph.plot.signal`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> import networkx as nx
    >>> from nx_aiw import plot
    >>> G = nx.random_geometric_graph(50, 0.3, seed=0)
    >>> nx.set_node_attributes(G, dict(G.degree), "degree")
    >>> ax = plot.signal(G, "degree", colorbar=True)
    """
    call, points = _placed(G, pos, style, warns=False)
    if holds_coefficients(call.graph, signal):
        values = call.for_basis(_scores(call.graph, signal))
        style = _diverging(values, style)
    else:
        values = call.signal(signal, allow_missing=True)
    if style.get("colorbar") is True and isinstance(signal, str):
        style["colorbar"] = signal
    return engine.signal(call.basis, values, points, ax, **style)


def partition(
    G: Any,
    level: int | None = None,
    pos: Any = None,
    ax: Any = None,
    *,
    count: int | None = None,
    **style: Any,
) -> Any:
    """Colour the regions of one level, or a given number of regions.

    Parameters
    ----------
    G : NetworkX graph
        The graph.
    level : int, optional
        The level of the tree, where 0 has the components.
    pos : attribute name, dict or array, optional
        The places of the nodes. By default their ``pos`` attribute, or else the embedding.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    count : int, optional
        Draw this many regions instead, as `nx_aiw.regions` gives them.
    **style : dict
        `weight`, `basis`, options, and the keywords of `aiw_graph.plot.signal`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    call, points = _placed(G, pos, style)
    return engine.partition(call.basis, level, points, ax, count=count, **style)


def scaling_function(
    G: Any, level: int, node: Hashable, pos: Any = None, ax: Any = None, **style: Any
) -> Any:
    """Draw the scaling function of one region.

    Parameters
    ----------
    G : NetworkX graph
        The graph.
    level : int
        The level of the tree, where 0 has the components.
    node : node
        Any node of the region.
    pos : attribute name, dict or array, optional
        The places of the nodes. By default their ``pos`` attribute, or else the embedding.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    **style : dict
        `weight`, `basis`, options, and the keywords of `aiw_graph.plot.signal`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    call, points = _placed(G, pos, style)
    return engine.scaling_function(call.basis, level, call.number_of(node), points, ax, **style)


def wavelet(G: Any, node: Hashable, pos: Any = None, ax: Any = None, **style: Any) -> Any:
    """Draw the wavelet of a node's coefficient.

    Parameters
    ----------
    G : NetworkX graph
        The graph.
    node : node
        The node that holds the coefficient.
    pos : attribute name, dict or array, optional
        The places of the nodes. By default their ``pos`` attribute, or else the embedding.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    **style : dict
        `weight`, `basis`, options, and the keywords of `aiw_graph.plot.signal`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    call, points = _placed(G, pos, style)
    return engine.wavelet(call.basis, call.number_of(node), points, ax, **style)


def tree(
    G: Any,
    max_level: int = 6,
    ax: Any = None,
    *,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> Any:
    """Draw the partition tree.

    Parameters
    ----------
    G : NetworkX graph
        The graph.
    max_level : int
        The finest level to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    weight : str or None
        The edge attribute that holds the weights. None gives every edge the weight 1.
    basis : aiw_graph.Basis, optional
        A basis of `G` to reuse.
    **options : dict
        See `aiw_graph.Options`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    return engine.tree(Call(G, weight, basis, options).basis, max_level, ax)


def energy(
    G: Any,
    signal: Any,
    ax: Any = None,
    *,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> Any:
    """Plot the sum of a signal's squared coefficients at each level.

    Parameters
    ----------
    G : NetworkX graph
        The graph.
    signal : attribute name, dict or array
        A value for each node.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    weight : str or None
        The edge attribute that holds the weights. None gives every edge the weight 1.
    basis : aiw_graph.Basis, optional
        A basis of `G` to reuse.
    **options : dict
        See `aiw_graph.Options`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    call = Call(G, weight, basis, options)
    values = _plain(call, signal)
    return engine.energy(call.basis, values, ax)


def spectrum(
    G: Any,
    signal: Any,
    ax: Any = None,
    *,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **style: Any,
) -> Any:
    """Plot spectral densities against the wavelength, on logarithmic axes.

    Parameters
    ----------
    G : NetworkX graph
        The graph.
    signal : attribute name, list of names, dict or array
        Each signal or channel gets a line.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    weight : str or None
        The edge attribute that holds the weights. None gives every edge the weight 1.
    basis : aiw_graph.Basis, optional
        A basis of `G` to reuse.
    **style : dict
        Options of the basis, and the keywords of `aiw_graph.plot.spectrum`, such as `slope`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    call = Call(G, weight, basis, _options_among(style))
    names = attribute_list(call.graph, signal) or ([signal] if is_name(signal) else [])
    parts = [_plain(call, given, advice=interop.MISSING_ADVICE) for given in names or [signal]]
    if names and all(part.ndim == 1 for part in parts):
        style.setdefault("label", names)
    elif hasattr(signal, "columns"):
        style.setdefault("label", list(signal.columns))
    values = np.hstack([part.reshape(len(part), -1) for part in parts])
    return engine.spectrum(call.basis_for_spectrum(), values, ax, **style)
