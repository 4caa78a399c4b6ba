"""Adjacency matrices in any sparse, dense or labelled form."""

from typing import Any

import numpy as np
import scipy.sparse

from ..input import Labels, as_pandas, frame_entries, in_memory
from ..runtime import Array, kernel, mix
from .graph import MAX_TOTAL_WEIGHT, WeightedGraph, check_size, graph_from_edges

# For a matrix of fewer entries, sorting its edges anew costs less than compiling the check.
_LEAST_FINISHED = 100_000
# The attribute under which a matrix from `mesh_graph` holds the mesh's own edges, as (2, E).
MESH_EDGES = "_aiw_mesh_edges"


class MeshGraph(WeightedGraph):
    """The graph of a mesh, whose edges are not all the mesh's own, which are `mesh_edges`."""

    mesh_edges: Array


def matrix_entries(matrix: Any, what: str) -> tuple[int, Array, Array, Array, Labels]:
    """The size, rows, columns, values and labels of a square matrix in any sparse or dense form."""
    labels, matrix = None, in_memory(matrix)
    matrix = as_pandas(matrix)
    if hasattr(matrix, "iloc") and matrix.ndim == 2:
        matrix, labels = frame_entries(matrix, what)
    elif not scipy.sparse.issparse(matrix):
        if hasattr(matrix, "edges") or hasattr(matrix, "edge_index"):
            raise TypeError(
                f"{what} must be a matrix, got {type(matrix).__name__}; "
                "nx_aiw takes NetworkX graphs and pyg_aiw takes PyG data"
            )
        if isinstance(matrix, tuple) and matrix and scipy.sparse.issparse(matrix[0]):
            raise TypeError(
                f"{what} must be a matrix, got a tuple; unpack what mesh_graph or "
                "point_cloud_graph returns, and pass its second part as vertex_weight="
            )
        if isinstance(matrix, list | tuple) and any(map(np.ma.isMaskedArray, matrix)):
            matrix = np.ma.stack(matrix)
        kind = type(matrix).__name__
        matrix = np.asarray(matrix.filled(0) if np.ma.isMaskedArray(matrix) else matrix)
        if matrix.ndim == 0 and kind != "ndarray":
            raise ValueError(f"{what} must be a square matrix, got {kind}")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{what} must be a square matrix, got shape {matrix.shape}")
    check_size(matrix.shape[0])
    if isinstance(matrix, np.ndarray):
        # In an array of objects, None is falsy but must reach the check of the weights.
        rows, columns = np.nonzero(matrix != 0 if matrix.dtype == object else matrix)
        return len(matrix), rows, columns, matrix[rows, columns], labels
    entries = matrix.tocoo()
    return matrix.shape[0], entries.row, entries.col, entries.data, None


@kernel
def _is_finished(indptr: Array, indices: Array, weights: Array) -> bool:
    """Whether CSR arrays are already symmetric and sorted, with valid weights and no self-loops.

    Each entry adds a hash of its ends and weight to a sum above the diagonal, and subtracts it
    below, so a symmetric matrix sums to 0, and any other does with a probability near 2^-63.
    """
    bits, balance, most = weights.view(np.int64), 0, MAX_TOTAL_WEIGHT / len(weights)
    for row in range(len(indptr) - 1):
        if not 0 <= indptr[row] <= indptr[row + 1] <= len(indices):
            return False
        previous = -1
        for entry in range(indptr[row], indptr[row + 1]):
            column = indices[entry]
            if not (
                previous < column < len(indptr) - 1 and column != row and 0 < weights[entry] <= most
            ):
                return False
            mark = mix(mix(min(row, column), max(row, column)), bits[entry])
            previous, balance = column, balance + (mark if row < column else -mark)
    return balance == 0 and indptr[0] == 0 and indptr[-1] == len(indices) == len(weights)


def _finished_copy(matrix: Any) -> WeightedGraph | None:
    """A copy of a large matrix that needs no sorting, which would take a fifth of its build."""
    large = getattr(matrix, "format", "") in ("csr", "csc") and matrix.nnz >= _LEAST_FINISHED
    if not (
        large and matrix.shape == (len(matrix.indptr) - 1,) * 2 and matrix.dtype.kind in "biuf"
    ):
        return None
    check_size(matrix.shape[0])
    arrays = (
        matrix.indptr.astype(np.int64),
        matrix.indices.astype(np.int32),
        matrix.data.astype(float),
    )
    return WeightedGraph(*arrays) if _is_finished(*arrays) else None


def read_graph(adjacency: Any) -> WeightedGraph:
    """Check an adjacency matrix, as `graph_from_edges` checks edges.

    Parameters
    ----------
    adjacency : sparse or dense (N, N) matrix
        The edge weights, as for `build_basis`.

    Returns
    -------
    WeightedGraph
        The graph.
    """
    if isinstance(adjacency, WeightedGraph):
        return adjacency
    graph = _finished_copy(adjacency)
    graph = graph or graph_from_edges(*matrix_entries(adjacency, "the adjacency"))
    if scipy.sparse.issparse(adjacency) and hasattr(adjacency, MESH_EDGES):
        graph = MeshGraph(*graph)
        graph.mesh_edges = getattr(adjacency, MESH_EDGES)
    return graph
