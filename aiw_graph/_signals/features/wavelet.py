"""Multiscale features of nodes and of whole graphs, for machine learning."""

from typing import Any, NamedTuple

import numpy as np

from ..._basis import MOST_TREES, read_inputs
from ..._core.graph import (
    WeightedGraph,
    canonical_order,
    graph_from_edges,
    invert_order,
    read_vertex_weight,
)
from ..._core.input import Options, as_columns, check_memory, read_integer, read_signal, reordered
from ..._core.runtime import Array, serial_blas
from .band_filters import make_band_filter
from .summary import summarize

DEFAULT_BANDS = 5
DEFAULT_TREES = 8
_MOST_BANDS = 32


class Features(NamedTuple):
    """Features of the nodes, (N, n_bands * C), and the summary of the graph, (G,)."""

    nodes: Array
    summary: Array


def _in_canonical_order(
    adjacency: Any, signal: Any, given: dict[str, Any]
) -> tuple[tuple[WeightedGraph, Array, Options], Array, Array]:
    """The inputs of a basis in canonical order, each node's place, and the signal and degree."""
    graph, vertex_weight, options = read_inputs(adjacency, given)
    degree = np.subtract(graph.indptr[1:], graph.indptr[:-1], dtype=np.float64)
    values = degree if signal is None else read_signal(signal, graph.n_nodes, graph.labels)
    columns = np.concatenate([as_columns(values), degree[:, None]], axis=1, dtype=values.dtype)
    own_points = not isinstance(options.embedding, str)
    known = [columns, vertex_weight[:, None], *[options.embedding] * own_points]
    if options.tree is not None:
        known.append(options.tree)
    if options.groups is not None:  # Their numbers follow the nodes' order, but their sizes do not.
        known += [np.bincount(group)[group, None] for group in options.groups.T]
    order = canonical_order(graph, np.concatenate(known, axis=1))
    position = invert_order(order)
    graph = graph_from_edges(
        graph.n_nodes, position[graph.sources()], position[graph.indices], graph.weights
    )
    options = reordered(options, order)
    if isinstance(options.vertex_weight, str):  # summed anew, so that not even rounding differs
        vertex_weight = read_vertex_weight(graph, options.vertex_weight)
    else:
        vertex_weight = vertex_weight[order]
    return (graph, vertex_weight, options), position, columns[order]


def wavelet_features(
    adjacency: Any,
    signal: Any = None,
    n_bands: int = DEFAULT_BANDS,
    n_trees: int = DEFAULT_TREES,
    *,
    summary: bool = True,
    **options: Any,
) -> Features:
    """Compute band features of each node and a summary of the graph, in fixed widths.

    Parameters
    ----------
    adjacency : sparse or dense (N, N) matrix
        The edge weights, as for `build_basis`.
    signal : (N,) or (N, ...) array, optional
        C channels; by default the number of each node's neighbours.
    n_bands : int
        Band b holds regions of ``2**(b + 1)`` nodes and up, in every graph. The last has all that
        is coarser, with the mean, so the bands sum to the signal.
    n_trees : int
        Trees to average the bands over.
    summary : bool
        False leaves the summary empty, which saves most of the time on wide signals.
    **options : dict
        Options of the basis; see `aiw_graph.Options`.

    Returns
    -------
    nodes : (N, n_bands * C) array
        The bands, fine to coarse.
    summary : (G,) array
        For the signal and the degree: moments of the bands, their second-order (scattering) sums,
        and the joint distribution of the values around a node. The graph is first put in a
        canonical order, so neither result depends on the nodes' numbering, beyond swaps of
        symmetric nodes.

    See Also
    --------
    diffusion_features : Averages at growing distances, which need no tree.

    Examples
    --------
    >>> import numpy as np, aiw_graph as aiw
    >>> small, large = (aiw.wavelet_features(np.eye(n, k=1)) for n in (3, 50))
    >>> small.nodes.shape, small.summary.shape == large.summary.shape
    ((3, 5), True)
    """
    n_bands = read_integer("n_bands", n_bands, 1, _MOST_BANDS)
    n_trees = read_integer("the number of trees", n_trees, 1, MOST_TREES)
    inputs, position, columns = _in_canonical_order(adjacency, signal, options)
    check_memory(columns.size * n_bands, "the bands", "lower n_bands or pass fewer channels")
    band_filter = make_band_filter(inputs, options, n_trees, n_bands)
    precise = columns.astype(float)
    with serial_blas():
        bands = band_filter(precise)
        sums = summarize(inputs[0], precise, bands, band_filter) if summary else np.zeros(0)
    # Trees that split on a feature would otherwise learn the rounding errors of exact zeros.
    sums[np.abs(sums) < 1e-12 * min(np.abs(precise[:, :-1]).max(initial=0), 1)] = 0
    nodes = as_columns(bands.take(position, axis=0)[:, :, :-1].astype(columns.dtype))
    return Features(nodes, sums.astype(columns.dtype))
