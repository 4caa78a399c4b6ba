"""Multiscale features of nodes and of whole graphs, for machine learning."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._basis import Interior, Recipe, grow_interior, read_inputs
from .._graph import (
    WeightedGraph,
    canonical_order,
    graph_from_edges,
    invert_order,
    read_vertex_weight,
)
from .._input import as_columns, check_memory, read_integer, read_signal
from .._runtime import Array, serial_blas, spans

DEFAULT_BANDS = 5
DEFAULT_TREES = 8
_OCTAVE = 2
_MOST_BANDS = 32
_WAVES = 256
_PEAK_FLOOR = 0.98


class Features(NamedTuple):
    """Features of the nodes, (N, n_bands * C), and the summary of the graph, (G,)."""

    nodes: Array
    summary: Array


def _canonical_basis(
    adjacency: Any, signal: Any, given: dict[str, Any]
) -> tuple[Interior, Array, Array]:
    """A basis of the graph in canonical order, each node's place, and the signal and degree."""
    graph, volume, options = read_inputs(adjacency, given)
    degree = np.diff(graph.indptr).astype(np.float64)
    values = degree if signal is None else read_signal(signal, graph.n_nodes, graph.labels)
    columns = np.column_stack([as_columns(values), degree]).astype(values.dtype)
    own_points = not isinstance(options.embedding, str)
    known = [columns, volume, options.embedding] if own_points else [columns, volume]
    order = canonical_order(graph, np.column_stack(known))
    position = invert_order(order)
    graph = graph_from_edges(
        graph.n_nodes, position[graph.sources()], position[graph.indices], graph.weights
    )
    if own_points:
        options = replace(options, embedding=options.embedding[order])
    if isinstance(options.vertex_weight, str):  # summed anew, so that not even rounding differs
        volume = read_vertex_weight(graph, options.vertex_weight)
    else:
        volume = volume[order]
    return grow_interior(Recipe(graph, volume, options)), position, columns[order]


class _BandFilter:
    """Octave bands, averaged over trees. Inputs are the engine's own, so nothing is checked."""

    def __init__(self, trees: list[Interior], n_bands: int) -> None:
        self.n_bands = n_bands
        self._trees = [(tree, tree.band_of(n_bands, _OCTAVE)) for tree in trees]

    def __call__(self, columns: Array) -> Array:
        total = np.zeros((len(columns), self.n_bands, columns.shape[1]))
        for tree, band in self._trees:
            total += tree.split_bands(columns, band, self.n_bands)
        return total / len(self._trees)


@lru_cache(maxsize=8)
def _waves(width: int) -> tuple[Array, Array]:
    """Frequencies and phases. NumPy freezes this generator's stream, so features stay the same."""
    random = np.random.RandomState(0)
    return 2 * random.standard_normal((width, _WAVES)), random.uniform(0, 2 * np.pi, _WAVES)


def _joint_distribution(described: Array, floor: float) -> Array:
    """Random Fourier features of each node's row, above a floor, summed over the nodes.

    Moments treat each channel alone; this tells which values occur together. A high floor leaves
    narrow peaks, which count kinds of node much as a histogram would.
    """
    frequencies, phases = _waves(described.shape[1])
    total = np.zeros(_WAVES)
    for start, stop in spans(len(described), 4096):
        waves = np.cos(np.arcsinh(described[start:stop]) @ frequencies + phases)
        total += np.maximum(waves - floor, 0).sum(axis=0)
    return total / (1 - floor)


def _joint_distributions(graph: WeightedGraph, columns: Array, bands: Array) -> list[Array]:
    """Of the signal with its two finest smoothings, and with its sums over one and two hops."""
    smoothings = as_columns(columns[:, None] - np.cumsum(bands[:, :2], axis=1))
    hop = graph.adjacency()
    hop.data[:] = 1
    near = hop @ columns
    return [
        _joint_distribution(np.hstack([columns, smoothings]), -1) - len(columns) / 2,
        _joint_distribution(np.hstack([columns, near]), _PEAK_FLOOR),
        _joint_distribution(np.hstack([columns, near, hop @ near]), _PEAK_FLOOR),
    ]


def _summarize(
    graph: WeightedGraph, columns: Array, bands: Array, band_filter: _BandFilter
) -> Array:
    n, degree, sizes = max(len(columns), 1), columns[:, -1], np.abs(bands)
    parts = [
        [len(columns)],
        columns.sum(axis=0),
        columns.sum(axis=0) / n,
        sizes.sum(axis=0),
        (bands**2).sum(axis=0) / n,
        bands.max(axis=0, initial=0),
        bands.min(axis=0, initial=0),
        # How the signal goes with the structure.
        degree @ columns,
        degree**2 @ columns,
        degree @ as_columns(bands),
        bands[:, :, -1].T @ columns,
        *_joint_distributions(graph, columns, bands),
    ]
    for band in range(band_filter.n_bands - 1):  # second order: coarser bands of a band's size
        parts.append(np.abs(band_filter(sizes[:, band])[:, band + 1 :]).sum(axis=0))
    return np.concatenate([np.ravel(part) for part in parts])


def summary_names(channels: Sequence[str], n_bands: int) -> list[str]:
    """What each entry of the summary is. Those with "band" in their name use the wavelets."""
    columns = [*channels, "degree"]
    bands = [[f"band{band}({name})" for name in columns] for band in range(n_bands)]
    flat = [name for band in bands for name in band]
    names = ["node_count"]
    names += [f"{what}({name})" for what in ("sum", "mean") for name in columns]
    names += [
        f"{what}({name})" for what in ("sum_abs", "mean_square", "max", "min") for name in flat
    ]
    names += [f"sum({factor}*{name})" for factor in ("degree", "degree^2") for name in columns]
    names += [f"sum(degree*{name})" for name in flat]
    names += [f"dot({band[-1]};{name})" for band in bands for name in columns]
    kinds = ("joint_with_bands", "joint_with_1_hop_sums", "joint_with_2_hop_sums")
    names += [f"{kind}({wave})" for kind in kinds for wave in range(_WAVES)]
    for finer, band in enumerate(bands):
        coarser = range(finer + 1, n_bands)
        names += [f"sum_abs(band{second}(abs({name})))" for second in coarser for name in band]
    return names


def wavelet_features(
    adjacency: Any,
    signal: Any = None,
    n_bands: int = DEFAULT_BANDS,
    n_trees: int = DEFAULT_TREES,
    *,
    summary: bool = True,
    **options: Any,
) -> Features:
    """Band features of each node and a summary of the graph, in widths that ignore its size.

    Parameters
    ----------
    adjacency, **options
        As for `build_basis`.
    signal : (N,) or (N, ...) array, optional
        C channels; by default the number of each node's neighbours.
    n_bands : int
        Band b holds regions of ``2**(b + 1)`` nodes and up, in every graph. The last has all that
        is coarser, with the mean, so the bands sum to the signal.
    n_trees : int
        Trees to average the bands over.
    summary : bool
        False leaves the summary empty, which saves most of the time on wide signals.

    Returns
    -------
    nodes : (N, n_bands * C) array
        The bands, fine to coarse.
    summary : (G,) array
        For the signal and the degree: moments of the bands, their second-order (scattering) sums,
        and the joint distribution of the values around a node. The graph is first put in a
        canonical order, so neither result depends on the nodes' numbering, beyond swaps of
        symmetric nodes.

    Examples
    --------
    >>> import numpy as np, aiw_graph as aiw
    >>> small, large = (aiw.wavelet_features(np.eye(n, k=1)) for n in (3, 50))
    >>> small.nodes.shape, small.summary.shape == large.summary.shape
    ((3, 5), True)
    """
    n_bands = read_integer("n_bands", n_bands, 1, _MOST_BANDS)
    basis, position, columns = _canonical_basis(adjacency, signal, options)
    check_memory(columns.size * n_bands, "the bands", "lower n_bands or pass fewer channels")
    band_filter, precise = _BandFilter(basis.random_trees(n_trees), n_bands), columns.astype(float)
    bands = band_filter(precise)
    nodes = as_columns(bands[position, :, :-1]).astype(columns.dtype)
    if not summary:
        return Features(nodes, np.zeros(0, columns.dtype))
    with serial_blas():
        sums = _summarize(basis.graph, precise, bands, band_filter)
    # Trees that split on a feature would otherwise learn the rounding errors of exact zeros.
    sums[np.abs(sums) < 1e-12 * np.abs(precise[:, :-1]).max(initial=0).clip(max=1)] = 0
    return Features(nodes, sums.astype(columns.dtype))
