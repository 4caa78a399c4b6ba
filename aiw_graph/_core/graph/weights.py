"""The vertex weights S of L = S^-1 (D - W), and both kinds of weight as solvers see them."""

from typing import Any

import numpy as np
import scipy.sparse

from ..input import node_names, read_node_values, read_numbers
from ..runtime import Array, empty, kernel, tiered_kernel
from .copies import welded_degrees
from .graph import WeightedGraph
from .matrices import matrix_entries

# Solvers see no weight below this share of the component's largest: float64 cannot resolve more.
_WEIGHT_FLOOR = 1e-10


def lumped(matrix_or_vector: Any) -> Any:
    """The row sums of a mass matrix, which keep its total. Anything else stays as it is."""
    shape: tuple[int, ...] = getattr(matrix_or_vector, "shape", ())
    if not (len(shape) == 2 and shape[0] == shape[1] > 1):
        return matrix_or_vector
    n, rows, _, values, labels = matrix_entries(matrix_or_vector, "the mass")
    sums = np.bincount(rows, read_numbers(values, lambda i: f"row {rows[i]} of the mass"), n)
    return sums if labels is None else dict(zip(labels, sums, strict=True))


def read_vertex_weight(graph: WeightedGraph, vertex_weight: Any) -> Array:
    """The diagonal of S, checked. An isolated node's degree counts as 1."""
    if isinstance(vertex_weight, str):
        if vertex_weight == "unit":
            return np.ones(graph.n_nodes)
        return welded_degrees(graph)
    if scipy.sparse.issparse(vertex_weight):
        vertex_weight = lumped(vertex_weight)
    values = read_node_values(vertex_weight, graph.n_nodes, graph.labels, "vertex_weight")
    if values.size != len(values):
        raise ValueError(f"vertex_weight needs one number a node, got shape {values.shape}")
    values = values.astype(np.float64).ravel()
    bad = np.flatnonzero(~((values > 0) & (values < 1e300 / max(len(values), 1))))
    if len(bad):
        raise ValueError(
            f"vertex_weight must be positive and finite, but is {values[bad[0]]} at "
            f"{node_names(graph.labels, bad)}; correct it, or use 'degree' or 'unit'"
        )
    return values


@kernel.inner
def _rescale(values: Array, start: int, stop: int) -> float:
    largest = 0.0
    for i in range(start, stop):
        largest = max(largest, values[i])
    for i in range(start, stop):
        values[i] = max(values[i] / largest, _WEIGHT_FLOOR)
    return largest


@tiered_kernel
def condition_in_place(indptr: Array, weights: Array, vertex_weight: Array, starts: Array) -> Array:
    """Scale the weights as `conditioned` does, and return its factors."""
    eigenvalue_scales = empty(len(starts) - 1)
    for c in range(len(eigenvalue_scales)):
        heaviest_edge = _rescale(weights, indptr[starts[c]], indptr[starts[c + 1]])
        eigenvalue_scales[c] = heaviest_edge / _rescale(vertex_weight, starts[c], starts[c + 1])
    return eigenvalue_scales


def conditioned(
    graph: WeightedGraph, vertex_weight: Array, starts: Array, by_degree: bool
) -> tuple[WeightedGraph, Array, Array]:
    """Scale each component's edge and vertex weights to at most 1, and clamp them from below.

    Returns the graph, its vertex weights, and for each component the factor that takes the
    eigenvalues back to the user's eigenvalue_scales.
    """
    scaled = WeightedGraph(graph.indptr, graph.indices, graph.weights.copy())
    vertex_weight = vertex_weight.copy()
    eigenvalue_scales = condition_in_place(graph.indptr, scaled.weights, vertex_weight, starts)
    if by_degree:
        vertex_weight = scaled.degrees(isolated=1.0)
        eigenvalue_scales[:] = 1.0
    return scaled, vertex_weight, eigenvalue_scales


def symmetric_laplacian(graph: WeightedGraph, vertex_weight: Array) -> scipy.sparse.csr_array:
    """S^-1/2 (D - W) S^-1/2, which has L's eigenvalues and S^1/2 times its eigenvectors."""
    scale = vertex_weight**-0.5
    adjacency = graph.adjacency()
    adjacency.data *= scale[graph.sources()] * scale[graph.indices]
    return (scipy.sparse.diags_array(graph.degrees() / vertex_weight) - adjacency).tocsr()
