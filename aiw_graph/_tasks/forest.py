"""The stored trees of a batch of graphs, as the linear maps that network layers are made of."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._basis import (
    Basis,
    Interior,
    Records,
    basis_from_bytes,
    decode,
    encode,
    encode_each,
    face_of,
    fits,
    interior_of,
)
from .._diffusion import Diffuser
from .._graph import WeightedGraph, contract, invert_order
from .._runtime import Array, aligned_empty
from .._tree import TreeArrays
from .._wavelets import LiftingStep, Side, sweep, unscaled_steps
from .band_filters import OCTAVE
from .coarsening import Coarsening

_MOST_ROOT_WEIGHT = 1e3


class Sweep(NamedTuple):
    """Gather rows into tree order, analyse or synthesise, and sum them into the result's rows."""

    basis: Interior
    inverse: bool
    source: Side
    target: Side
    shape: tuple[int, int]  # as a matrix
    round_once: bool = False  # sum float32 in float64

    def apply(self, x: Array, transposed: bool) -> Array:
        """The map, or its transpose, on the columns of x."""
        source, target = (self.target, self.source) if transposed else (self.source, self.target)
        return sweep(
            self.basis.lifting,
            x,
            source,
            aligned_empty((self.shape[transposed], x.shape[1]), x.dtype),
            target,
            inverse=self.inverse,
            adjoint=transposed,
            precision=np.float64 if self.round_once else x.dtype.type,
        )

    def steps(self) -> list[LiftingStep]:
        """What happens between `source` and `target`, for other array libraries."""
        positions, volumes = np.arange(self.basis.n_nodes), self.basis.tree.merges.volumes
        return unscaled_steps(self.basis.lifting, volumes, positions, self.inverse)


def tree_records(basis: Basis, n_trees: int) -> list[bytes]:
    """What a `Forest` reads for one graph. The first record has the edges too."""
    first, *others = interior_of(basis).random_trees(n_trees)
    return [encode(first, first.graph), *(encode(other, None) for other in others)]


def joined_records(records: Sequence[bytes], n_trees: int, nodes: Array) -> list[bytes]:
    """One record for each tree of several graphs, whose nodes in sequence have these numbers."""
    joined = []
    for number in range(n_trees):
        union = interior_of(basis_from_bytes(*records[number::n_trees]))
        tree = TreeArrays(
            nodes[union.tree.order].astype(np.int32), union.tree.level, union.tree.volume
        )
        graph = None if number else contract(union.graph, nodes, len(nodes))
        joined.append(encode(Interior(tree, union.prediction, None), graph))
    return joined


class Forest:
    """The decoded trees of a graph or a batch. Records are by graph, and then by tree."""

    def __init__(self, content: bytearray, sizes: Sequence[int], n_trees: int) -> None:
        self._records, self.n_trees = Records.back_to_back(content, sizes), n_trees
        self._first = decode(self._records.some(slice(None, None, n_trees)))
        self.basis, self.n_nodes = face_of(self._first), self._first.n_nodes

    @property
    def has_graph(self) -> bool:
        """False for records of release 0.1.0."""
        return self._first.has_graph

    def record_with_graph(self, readings: Iterable[WeightedGraph]) -> bytes:
        """The first trees with the reading whose degrees are the vertex weights, or the first."""
        chosen = None
        for graph in (g for g in readings if fits(g, self._first.tree)):
            if np.allclose(graph.degrees(isolated=1.0), self._first.vertex_weight, 1e-6, 0):
                chosen = graph
                break
            chosen = chosen or graph
        if chosen is None:
            raise ValueError("the basis belongs to another graph: the components differ")
        return encode(self._first, chosen)

    @cached_property
    def _stacked(self) -> Interior:
        """One basis on `n_trees` copies of the nodes, with another tree on each copy."""
        if self.n_trees == 1:
            return self._first
        by_tree = np.arange(len(self._records.sizes)).reshape(-1, self.n_trees).T.ravel()
        basis = decode(self._records.some(by_tree))
        if basis.n_nodes != self.n_trees * self.n_nodes:
            raise ValueError("the stored basis is damaged: its trees are of different graphs")
        return basis

    def _bands(self, n_bands: int) -> tuple[Side, list[int]]:
        def compute() -> tuple[Side, list[int]]:
            stacked = self._stacked
            band = stacked.band_of(n_bands, OCTAVE)[stacked.tree.order].astype(np.int16)
            rows = invert_order(np.argsort(band, kind="stable").astype(np.int32))
            return Side(rows, np.ones(len(rows))), np.bincount(band, minlength=n_bands).tolist()

        return self._first.remember(("bands", n_bands), compute)

    def band_sizes(self, n_bands: int) -> list[int]:
        """How many rows of the "analysis" are in each octave band, fine to coarse."""
        return self._bands(n_bands)[1]

    @cached_property
    def _root_weights(self) -> Array:
        weight, labels = self._first.vertex_weight, self._first.tree.labels(0)
        roots = np.sqrt(weight / (np.bincount(labels, weight) / np.bincount(labels))[labels])
        return roots.clip(1 / _MOST_ROOT_WEIGHT, _MOST_ROOT_WEIGHT)

    def _band_sweep(self, inverse: bool, n_bands: int, normalize: int) -> Sweep:
        stacked, n, bands = self._stacked, self.n_nodes, self._bands(n_bands)[0]
        nodes = stacked.tree.order % np.int32(max(n, 1))
        roots = self._root_weights[nodes] if normalize else bands.factors
        if inverse:
            return Sweep(stacked, True, bands, Side(nodes, roots / self.n_trees), (n, len(nodes)))
        return Sweep(stacked, False, Side(nodes, 1 / roots), bands, (len(nodes), n))

    def _make_sweep(self, name: str, settings: tuple[int, ...]) -> Sweep:
        first, n = self._first, self.n_nodes
        if name in ("analysis", "synthesis"):
            return self._band_sweep(name == "synthesis", *settings)
        plain = first.side("plain")
        if name == "transform":
            return Sweep(first, False, plain, first.side("scale"), (n, n), True)
        if name == "inverse":
            return Sweep(first, True, first.side("reciprocal"), plain, (n, n), True)
        cut = self.coarsening(*settings)
        if name == "spread":
            clusters = plain._replace(rows=cut.by_position)
            return Sweep(first.haar(), False, clusters, plain, (n, len(cut.volume)))
        return Sweep(cut.refiner, True, plain, plain, (n, n))

    def sweep(self, name: str, settings: Sequence[int] = ()) -> Sweep:
        """One of these maps:

        - "transform" and "inverse", on the first tree.
        - "analysis" and "synthesis", given the bands and whether to normalise: from the nodes to
          the coefficients of all trees by band, and back to the mean over the trees.
        - "spread" and then "refine", given a `coarsening`: from clusters to nodes, smoothly.
        """
        key = (name, tuple(settings))
        return self._first.remember(key, lambda: self._make_sweep(*key))

    def diffuser(self, in_steps: bool) -> Diffuser:
        """Diffusion under the stored vertex weights; `in_steps` scales them to the degrees."""
        return self._first.diffuser("scaled" if in_steps else "own")

    def coarsening(self, max_size: int, level: int) -> Coarsening:
        """The clusters of a level or, if that is negative, of at most `max_size` nodes."""
        settings = (max_size, None if level < 0 else level)
        return self._first.remember(settings, lambda: Coarsening(self._first, *settings))

    def coarse_records(self, max_size: int, level: int, bounds: Array) -> list[bytes]:
        """The top of each graph's tree, where graph g has the clusters from `bounds[g]` on."""
        top = self.coarsening(max_size, level).top
        return encode_each(top, top.graph, bounds)
