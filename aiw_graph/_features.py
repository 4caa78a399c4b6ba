"""Multiscale features of nodes and of whole graphs, for machine learning."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ._basis import Basis, grow_basis
from ._canonical import canonical_order
from ._components import invert_order
from ._graph import graph_from_edges
from ._inputs import as_columns, check_memory, read_integer, read_signal
from ._jit import Array
from ._recipe import Recipe, read_inputs

DEFAULT_BANDS = 5
DEFAULT_TREES = 8
_OCTAVE = 2


class Features(NamedTuple):
    """What `wavelet_features` returns."""

    nodes: Array
    summary: Array


def _canonical_basis(adjacency: Any, signal: Any, given: dict[str, Any]) -> tuple[Basis, Array, Array]:
    """A basis of the graph in canonical order; that order; the signal and the degree in it."""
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
    by_degree = isinstance(options.vertex_weight, str) and options.vertex_weight == "degree"
    # Degrees are summed again in the new order, so that not even their rounding differs.
    volume = np.where(graph.degrees() > 0, graph.degrees(), 1) if by_degree else volume[order]
    return grow_basis(Recipe(graph, volume, options)), position, columns[order]


def _mean_bands(trees: list[Basis], columns: Array, n_bands: int) -> Array:
    return sum(tree.bands(columns, n_bands, _OCTAVE) for tree in trees) / len(trees)


def wavelet_features(
    adjacency: Any,
    signal: Any = None,
    n_bands: int = DEFAULT_BANDS,
    n_trees: int = DEFAULT_TREES,
    **options: Any,
) -> Features:
    """Band features of each node and a summary of the graph, in widths that ignore its size."""
    n_bands = read_integer("n_bands", n_bands, 1, 32)
    basis, position, columns = _canonical_basis(adjacency, signal, options)
    trees = basis.random_trees(n_trees)
    bands = _mean_bands(trees, columns.astype(np.float64), n_bands)
    return trees, columns, bands
