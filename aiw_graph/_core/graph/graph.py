"""The one form in which the engine holds a graph, and the way into it from an edge list."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..input import Labels, node_name, read_numbers, warn_of_lookalikes
from ..runtime import Array, empty, tiered_kernel, zeros

# Node and region numbers, of which there are 2 N, must fit int32 with room to spare.
MAX_NODES = 100_000_000
# Sums of weights must stay finite in float64.
MAX_TOTAL_WEIGHT = 1e300


class Csr(NamedTuple):
    """A graph's arrays as kernels take them: row i has the entries ``indptr[i]:indptr[i + 1]``."""

    indptr: Array
    indices: Array
    weights: Array


class WeightedGraph(NamedTuple):
    """A checked undirected graph, with positive weights and no self-loops.

    Make one with `graph_from_edges`.

    Parameters
    ----------
    indptr, indices, weights : array
        The symmetric adjacency in CSR form, as int64, int32 and float64.
    labels : sequence, optional
        The nodes' labels, which name them in error messages.
    """

    indptr: Array
    indices: Array
    weights: Array
    labels: Labels = None

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self.indptr) - 1

    @property
    def csr(self) -> Csr:
        """The three arrays without the labels, which compiled code cannot take."""
        return Csr(self.indptr, self.indices, self.weights)

    def sources(self) -> Array:
        """Expand `indptr`.

        Returns
        -------
        array of int32
            The row of each entry.
        """
        return np.arange(self.n_nodes, dtype=np.int32).repeat(self.indptr[1:] - self.indptr[:-1])

    def edges(self) -> tuple[Array, Array, Array]:
        """List each edge once.

        Returns
        -------
        tuple of arrays
            The lower end, the higher end and the weight of each edge.
        """
        sources = self.sources()
        once = np.flatnonzero(sources < self.indices)  # three times as fast as masking each array
        return sources.take(once), self.indices.take(once), self.weights.take(once)

    def degrees(self, isolated: float = 0.0) -> Array:
        """Sum the edge weights at each node.

        Parameters
        ----------
        isolated : float
            The value for a node without edges.

        Returns
        -------
        (N,) array
            The weighted degrees.
        """
        return row_sums(self.indptr, self.weights, isolated)

    def adjacency(self) -> scipy.sparse.csr_array:
        """Copy the graph to SciPy.

        Returns
        -------
        scipy.sparse.csr_array
            The adjacency W.
        """
        small = len(self.indices) < 2**31  # much of SciPy takes 32-bit indices only
        arrays = (self.weights, self.indices, self.indptr.astype(np.int32 if small else np.int64))
        return scipy.sparse.csr_array(arrays, shape=(self.n_nodes, self.n_nodes), copy=True)

    def walk(self) -> scipy.sparse.csr_array:
        """Form the transition matrix of the random walk.

        Returns
        -------
        scipy.sparse.csr_array
            D⁻¹ W, which averages each node's neighbours. An isolated node keeps its value.
        """
        walk, alone = self.adjacency(), self.indptr[1:] == self.indptr[:-1]
        walk.data /= self.degrees()[self.sources()]
        return (walk + scipy.sparse.diags_array(alone * 1.0)).tocsr() if alone.any() else walk


@tiered_kernel
def row_sums(indptr: Array, weights: Array, of_empty: float) -> Array:
    """Of CSR rows, with `of_empty` for a row without entries."""
    sums = empty(len(indptr) - 1)
    for row in range(len(sums)):
        sums[row] = of_empty if indptr[row] == indptr[row + 1] else 0.0
        for entry in range(indptr[row], indptr[row + 1]):
            sums[row] += weights[entry]
    return sums


@tiered_kernel
def _symmetrize(n: int, sources: Array, targets: Array, weights: Array) -> tuple[Array, ...]:
    """Sum repeats within each direction, keep the larger direction, and sort the rows."""
    start = zeros(n + 2, np.int64)
    for edge in range(len(weights)):
        start[sources[edge] + 2] += 1
        start[targets[edge] + 2] += 1
    for row in range(n):
        start[row + 2] += start[row + 1]
    other = empty(2 * len(weights), np.int32)
    signed = empty(2 * len(weights))  # negative for an edge that arrives
    for edge in range(len(weights)):
        u, v = sources[edge], targets[edge]
        other[start[u + 1]], signed[start[u + 1]] = v, weights[edge]
        start[u + 1] += 1
        other[start[v + 1]], signed[start[v + 1]] = u, -weights[edge]
        start[v + 1] += 1

    indptr = zeros(n + 2, np.int64)
    leaving, arriving = zeros(n), zeros(n)
    kept = 0
    for row in range(n):
        for entry in range(start[row], start[row + 1]):
            leaving[other[entry]] += max(signed[entry], 0.0)
            arriving[other[entry]] += max(-signed[entry], 0.0)
        for entry in range(start[row], start[row + 1]):
            column = other[entry]
            weight = max(leaving[column], arriving[column])
            leaving[column] = arriving[column] = 0.0
            if weight > 0 and column != row:
                other[kept], signed[kept] = column, weight
                kept += 1
        indptr[row + 2] = kept

    # Transposing a symmetric matrix sorts its rows, so the order of the edges leaves no trace.
    indices, merged = empty(kept, np.int32), empty(kept)
    for row in range(n):
        start[row] = indptr[row + 1]
    for row in range(n):
        for entry in range(indptr[row + 1], indptr[row + 2]):
            column = other[entry]
            indices[start[column]], merged[start[column]] = row, signed[entry]
            start[column] += 1
    return indptr[1:], indices, merged


@tiered_kernel
def _first_outside(ends: Array, n: int) -> int:
    for edge in range(ends.shape[1]):
        if not (0 <= ends[0, edge] < n and 0 <= ends[1, edge] < n):
            return edge
    return -1


def check_size(n_nodes: int) -> None:
    """Refuse more nodes than the limit."""
    if n_nodes > MAX_NODES:
        raise ValueError(f"the graph has {n_nodes} nodes, above the limit of {MAX_NODES}")


def graph_from_edges(
    n_nodes: int,
    sources: Any,
    targets: Any,
    weights: Any = None,
    labels: Labels = None,
    *,
    absolute: bool = False,
) -> WeightedGraph:
    """Check an edge list and read it as undirected.

    Repeated edges are summed, and a pair gets the larger of its two directions. Self-loops and zero
    weights are ignored.

    Parameters
    ----------
    n_nodes : int
        The number of nodes.
    sources, targets : sequence of int
        The ends of the edges, from 0 to `n_nodes` - 1.
    weights : sequence, optional
        The weight of each edge, which is 1 by default.
    labels : sequence, optional
        The label of each node. By default the nodes are their numbers.
    absolute : bool
        Whether a negative weight counts as its magnitude, and not as an error.

    Returns
    -------
    WeightedGraph
        The graph.
    """
    check_size(n_nodes)
    ends = np.array((sources, targets))
    if ends.ndim != 2 or (ends.size and ends.dtype.kind not in "iu"):
        raise TypeError("the ends of the edges must be two sequences of integers")
    ends = ends.astype(np.int64, copy=False)
    if (edge := _first_outside(ends, n_nodes)) >= 0:
        u, v = ends[:, edge]
        raise ValueError(f"edge ({u}, {v}) leaves the graph, which has {n_nodes} nodes")

    def describe(edge: int) -> str:
        u, v = (node_name(labels, node) for node in ends[:, edge])
        return f"the weight of edge ({u}, {v})"

    if weights is None:
        weights = np.empty(ends.shape[1])
        weights.fill(1)
    else:
        if len(weights) != ends.shape[1]:
            raise ValueError(f"there are {len(weights)} weights for {ends.shape[1]} edges")
        if isinstance(weights, np.ma.MaskedArray):
            weights = weights.filled(0)
        elif isinstance(weights, list):
            weights = [0 if weight is np.ma.masked else weight for weight in weights]
        weights = read_numbers(weights, describe).astype(np.float64)
        if weights.size != ends.shape[1]:
            raise ValueError(f"{describe(0)} has shape {weights.shape[1:]}; one number is needed")
        weights = np.abs(weights.ravel()) if absolute else weights.ravel()
        weights[ends[0] == ends[1]] = 0
        valid = (weights >= 0) & (weights < np.inf)
        if not valid.all():
            edge = int(valid.argmin())
            raise ValueError(
                f"{describe(edge)} is {weights[edge]}; weights must be finite and not negative, "
                "so correct it or remove the edge"
            )
        if weights.max(initial=0) > MAX_TOTAL_WEIGHT / max(len(weights), 1):
            raise ValueError(f"{describe(int(weights.argmax()))} is too large to sum; rescale them")
    if labels is not None:
        warn_of_lookalikes(labels)
    indptr, indices, weights = _symmetrize(n_nodes, ends[0], ends[1], weights)
    return WeightedGraph(indptr, indices, weights, labels)
