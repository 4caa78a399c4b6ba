"""The vertex weights S of L = S^-1 (D - W), and both kinds of weight as solvers see them."""

from typing import Any

import numpy as np
import scipy.sparse

from .._input import node_names, read_node_values, read_numbers
from .._runtime import Array, kernel
from .copies import welded_degrees
from .graph import WeightedGraph
from .matrices import matrix_entries

# Solvers see no weight below this share of the component's largest: float64 cannot resolve more.
_WEIGHT_FLOOR = 1e-10


def lumped(mass: Any) -> Any:
    """The row sums of a mass matrix, which keep its total. Anything else stays as it is."""
    shape: tuple[int, ...] = getattr(mass, "shape", ())
    if not (len(shape) == 2 and shape[0] == shape[1] > 1):
        return mass
    n, rows, _, values, labels = matrix_entries(mass, "the mass")
    sums = np.bincount(rows, read_numbers(values, lambda i: f"row {rows[i]} of the mass"), n)
    return sums if labels is None else dict(zip(labels, sums, strict=True))


def read_vertex_weight(graph: WeightedGraph, vertex_weight: Any) -> Array:
    """The volume of each node. An isolated node's degree counts as 1."""
    if isinstance(vertex_weight, str):
        if vertex_weight == "unit":
            return np.ones(graph.n_nodes)
        return welded_degrees(graph)
    if scipy.sparse.issparse(vertex_weight):
        vertex_weight = lumped(vertex_weight)
    volume = read_node_values(vertex_weight, graph.n_nodes, graph.labels, "vertex_weight")
    if volume.size != len(volume):
        raise ValueError(f"vertex_weight needs one number a node, got shape {volume.shape}")
    volume = volume.astype(np.float64).ravel()
    bad = np.flatnonzero(~((volume > 0) & (volume < 1e300 / max(len(volume), 1))))
    if len(bad):
        raise ValueError(
            f"vertex_weight must be positive and finite, but is {volume[bad[0]]} at "
            f"{node_names(graph.labels, bad)}; correct it, or use 'degree' or 'unit'"
        )
    return volume


@kernel
def _rescale(values: Array, start: int, stop: int) -> float:
    largest = 0.0
    for i in range(start, stop):
        largest = max(largest, values[i])
    for i in range(start, stop):
        values[i] = max(values[i] / largest, _WEIGHT_FLOOR)
    return largest


@kernel
def condition_in_place(indptr: Array, weights: Array, mass: Array, starts: Array) -> Array:
    """The scaling of `conditioned`; gives the factors."""
    units = np.empty(len(starts) - 1)
    for c in range(len(units)):
        heaviest_edge = _rescale(weights, indptr[starts[c]], indptr[starts[c + 1]])
        units[c] = heaviest_edge / _rescale(mass, starts[c], starts[c + 1])
    return units


def conditioned(
    graph: WeightedGraph, volume: Array, starts: Array, by_degree: bool
) -> tuple[WeightedGraph, Array, Array]:
    """Scale each component's edge and vertex weights to at most 1, and lift the tiniest.

    Returns the graph, its vertex weights, and the factor by component that takes its eigenvalues
    back to the user's units.
    """
    scaled, mass = WeightedGraph(*graph[:2], graph.weights.copy()), volume.copy()
    units = condition_in_place(graph.indptr, scaled.weights, mass, starts)
    if by_degree:
        mass, units[:] = scaled.degrees(isolated=1.0), 1.0
    return scaled, mass, units


def symmetric_laplacian(graph: WeightedGraph, mass: Array) -> scipy.sparse.csr_array:
    """S^-1/2 (D - W) S^-1/2, which has L's eigenvalues and S^1/2 times its eigenvectors."""
    scale = mass**-0.5
    adjacency = graph.adjacency()
    adjacency.data *= scale[graph.sources()] * scale[graph.indices]
    return (scipy.sparse.diags_array(graph.degrees() / mass) - adjacency).tocsr()
