"""Cutting a tree into its top, which is a basis of the coarse graph, and the clusters below."""

from functools import cached_property, partial

import numpy as np

from .._basis import BasisState
from .._basis.tree import TreeArrays
from .._basis.wavelets import Prediction, WaveletTransform
from .._core.graph import WeightedGraph, contract
from .._core.runtime import Array


def _only_rows(prediction: Prediction, kept: Array) -> tuple[Array, Array, Array]:
    """The size of each row, 0 unless it is kept, and the entries that remain."""
    sizes = np.diff(prediction.indptr)
    entries = kept.repeat(sizes)
    return sizes * kept, prediction.starts[entries], prediction.weights[entries]


class Coarsening:
    """The regions of a level, or else the largest that have at most `max_size` nodes."""

    def __init__(self, basis: BasisState, max_size: int, level: int | None) -> None:
        self._basis, tree = basis, basis.tree
        self._begins = tree.cluster_starts(max_size) if level is None else tree.level < level
        self.by_position = (np.cumsum(self._begins) - 1).astype(np.int32)
        self.cluster = tree.by_node(self.by_position).astype(np.int64)
        self.volume = np.bincount(self.by_position, tree.vertex_weight).astype(np.float64)
        self.shares = basis.wavelets.vertex_weight / self.volume[self.cluster]

    @cached_property
    def top(self) -> BasisState:
        """The wavelets above the clusters. A neighbour inside a cluster stands for all of it."""
        basis, count = self._basis, len(self.volume)
        tree = TreeArrays(
            np.arange(count, dtype=np.int32), basis.tree.level[self._begins], self.volume
        )
        above = self._begins[basis.wavelets.lifting.child]
        sizes, starts, weights = _only_rows(basis.wavelets.prediction, above)
        indptr = np.append(0, np.cumsum(sizes[above]))
        graph = partial(contract, basis.graph, self.cluster, count)
        prediction = Prediction(indptr, self.by_position[starts], weights)
        return BasisState(WaveletTransform(tree, prediction), read_graph=graph)

    def edge_counts(self) -> WeightedGraph:
        """The graph of the clusters, weighted by the number of edges between them."""
        graph = self._basis.graph
        unweighted = graph._replace(weights=np.ones(len(graph.weights)))
        return contract(unweighted, self.cluster, len(self.volume))

    @cached_property
    def refiner(self) -> WaveletTransform:
        """Haar wavelets above the clusters, and the basis's own predictions inside them."""
        basis = self._basis
        sizes, starts, weights = _only_rows(
            basis.wavelets.prediction, ~self._begins[basis.wavelets.lifting.child]
        )
        return WaveletTransform(
            basis.tree, Prediction(np.append(0, np.cumsum(sizes)), starts, weights)
        )
