"""Smoothing, compression, denoising, regression and classification."""

from collections.abc import Hashable
from typing import Any

import numpy as np

import aiw_graph as aiw
from aiw_graph import interop

from ._convert import by_node, node_values, read_signal
from ._dispatch import dispatchable
from ._graphs import basis_for, source


def _take(options: dict[str, Any], *names: str) -> dict[str, Any]:
    """Move a task's own keywords out of the options, so that their defaults stay the engine's."""
    return {name: options.pop(name) for name in names if name in options}


@dispatchable()
def smooth(
    G: Any,
    signal: Any,
    level: int,
    *,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> dict[Hashable, Any]:
    """Zero the coefficients at `level` and finer.

    Parameters
    ----------
    {G}
    {signal}
    level : int
    {basis}

    Returns
    -------
    dict by node

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> nx_aiw.smooth(nx.cycle_graph(4), [1, 2, 3, 6], level=0)
    {0: 3.0, 1: 3.0, 2: 3.0, 3: 3.0}
    """
    values = read_signal(source(G), signal)
    return by_node(source(G), aiw.smooth(basis_for(G, weight, basis, options), values, level))


@dispatchable()
def compress(
    G: Any,
    signal: Any,
    keep: int | float,
    *,
    return_coefficients: bool = False,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> Any:
    """Approximate a signal from its best coefficients.

    Parameters
    ----------
    {G}
    {signal}
    keep : int or float
        A count, or a fraction of the nodes.
    return_coefficients : bool
        Also return the coefficients that were kept, by the nodes that hold them.
    {basis}

    Returns
    -------
    dict by node, or two

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> nx_aiw.compress(nx.path_graph(2), [4, 4], 1, return_coefficients=True)
    ({0: 4.0, 1: 4.0}, {0: 4.0})
    """
    values, basis = read_signal(source(G), signal), basis_for(G, weight, basis, options)
    kept = aiw.sparse_coefficients(basis, values, keep).toarray()
    approximation = by_node(source(G), basis.inverse(kept))
    if not return_coefficients:
        return approximation
    return approximation, {node: c for node, c in by_node(source(G), kept).items() if np.any(c)}


@dispatchable()
def denoise(
    G: Any,
    signal: Any,
    sigma: Any = None,
    *,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> dict[Hashable, Any]:
    """Remove white noise from a signal.

    Parameters
    ----------
    {G}
    {signal}
    sigma : float, optional
        The noise's standard deviation; estimated by default.
    method, n_trees, threshold
        See `aiw_graph.denoise`.
    {basis}

    Returns
    -------
    dict by node

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> cleaned = nx_aiw.denoise(nx.cycle_graph(4), [1.1, 0.9, 1.1, 0.9], sigma=0.2)
    >>> round(cleaned[0], 2)
    1.0
    """
    values, settings = (
        read_signal(source(G), signal),
        _take(options, "method", "n_trees", "threshold"),
    )
    basis = basis_for(G, weight, basis, options)
    return by_node(source(G), aiw.denoise(basis, values, sigma, **settings))


@dispatchable()
def regress(
    G: Any,
    signal: Any,
    method: str = "auto",
    *,
    return_std: bool = False,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> Any:
    """Extend a signal from the nodes where it is known. Missing, None and NaN mean unknown.

    Parameters
    ----------
    {G}
    {signal}
    method, sigma, n_trees
        See `aiw_graph.regress`.
    return_std : bool
        Also return the standard deviation at each node.
    {basis}

    Returns
    -------
    dict by node, or two

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> round(nx_aiw.regress(nx.path_graph(21), {0: 0, 5: 5, 15: 15, 20: 20})[10])
    10
    """
    values, settings = read_signal(source(G), signal, True), _take(options, "sigma", "n_trees")
    basis = basis_for(G, weight, basis, options)
    result = aiw.regress(basis, values, method, return_std=return_std, **settings)
    return (
        tuple(by_node(source(G), r) for r in result) if return_std else by_node(source(G), result)
    )


@dispatchable()
def classify(
    G: Any,
    signal: Any,
    *,
    return_scores: bool = False,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> Any:
    """Label every node from the labels of a few.

    Parameters
    ----------
    {G}
    signal : attribute name, dict or pandas Series by node, or sequence in ``list(G)`` order
        Labels of any hashable kind. Missing, None, NaN and blank mean unknown, and so does -1 in
        a NumPy array of integers.
    return_scores : bool
        Also return, for each node, a dict from label to score.
    n_trees : int
        See `aiw_graph.classify`.
    {basis}

    Returns
    -------
    dict by node, or two

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> nx_aiw.classify(nx.barbell_graph(3, 0), {0: "left", 5: "right"})[2]
    'left'
    """
    graph, settings = source(G), _take(options, "n_trees")
    labels = interop.in_node_order(
        node_values(graph, signal), len(graph), list(graph), "the labels"
    )
    if isinstance(labels, np.ndarray):
        marked = labels.dtype.kind == "i"
        labels = [None if marked and label == -1 else label for label in labels.tolist()]
    classes: dict[Hashable, int] = {}
    codes = []
    for i, label in enumerate(labels):
        if not isinstance(label, Hashable):
            raise TypeError(f"the label at {interop.node_names(list(graph), [i])} is not hashable")
        codes.append(-1 if interop.is_missing(label) else classes.setdefault(label, len(classes)))
    basis, names = basis_for(G, weight, basis, options), list(classes)
    found, scores = aiw.classify(basis, codes, return_scores=True, **settings)
    result = {node: names[code] for node, code in zip(graph, found.tolist(), strict=True)}
    if not return_scores:
        return result
    rows = (dict(zip(names, row, strict=True)) for row in scores.tolist())
    return result, dict(zip(graph, rows, strict=True))
