"""What a `Basis` holds, as the rest of the engine sees it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .._core.graph import WeightedGraph, invert_order
from .._core.input import check_total_memory, read_integer, read_signal
from .._core.runtime import Array, progress_bar, thread_map
from .builder import Builder
from .wavelets import FreeField, WaveletTransform, free_field
from .weightings import Diffusers

# Averages over more trees gain nothing, and a larger number is likely a mistake.
MOST_TREES = 1024


class BasisState:
    """A wavelet transform, with as much of its graph and builder as was kept.

    A basis that was just built, or saved whole, has its `builder`. One from a PyG batch has only
    `read_graph`, which decodes the graph when it is first needed. One from NetworkX attributes has
    neither.
    """

    def __init__(
        self,
        wavelets: WaveletTransform,
        builder: Builder | None = None,
        read_graph: Callable[[], WeightedGraph] | None = None,
    ) -> None:
        self.wavelets, self.builder, self.read_graph = wavelets, builder, read_graph
        self.tree, self.n_nodes = wavelets.tree, wavelets.n_nodes
        self.labels = builder.labels if builder else None
        self.seed = builder.options.seed if builder else 0
        self._random_trees: dict[int, WaveletTransform] = {}

    def read(self, signal: Any, **rules: Any) -> Array:
        """A user's signal, checked and in node order; see `read_signal`."""
        return read_signal(signal, self.n_nodes, self.labels, **rules)

    def require_builder(self) -> Builder:
        """The graph, the options and the embedding."""
        if self.builder is None:
            raise ValueError(
                "this basis was stored without its graph or options, needed here; pass it as tree= "
                "with the graph, which fits it to the edges again, or build a new one"
            )
        return self.builder

    @cached_property
    def graph(self) -> WeightedGraph:
        """The graph, in node order."""
        return self.require_builder().graph if self.read_graph is None else self.read_graph()

    @property
    def has_graph(self) -> bool:
        """Whether `graph` is at hand."""
        return self.builder is not None or self.read_graph is not None

    @cached_property
    def walk(self) -> scipy.sparse.csr_array:
        """See `WeightedGraph.walk`."""
        return self.graph.walk()

    def points(self) -> Array:
        """The embedding, by node."""
        builder = self.require_builder()
        return (
            builder.embedding().points[invert_order(builder.order)].astype(np.float64, copy=False)
        )

    @cached_property
    def diffusers(self) -> Diffusers:
        """The solvers of diffusion on this graph."""
        return Diffusers(self.wavelets, self.graph)

    @cached_property
    def free_field(self) -> FreeField:
        """The coefficients' wavelengths over 2π, by position."""
        return free_field(self.wavelets, self.graph, np.array([0, self.n_nodes]))

    @cached_property
    def without_copies(self) -> "BasisState | None":
        """The basis of the welded mesh, or None if no vertex has a copy."""
        welded = self.builder and self.builder.welded
        if not welded:
            return None
        builder, tree = welded.builder, welded.without_copies(self.tree)
        return BasisState(builder.fit(tree) if tree else builder.build_tree(), builder)

    def random_trees(self, count: int) -> list[WaveletTransform]:
        """The basis's own transform, and then those of `count` - 1 trees with random splits."""
        count = read_integer("the number of trees", count, 1, MOST_TREES)
        if count == 1:
            return [self.wavelets]
        builder = self.require_builder()
        # Each tree later keeps about as much again: noise norms, bands and its Haar transform.
        size = 2 * sum(array.nbytes for array in (*self.tree.merges, *self.wavelets.prediction))
        check_total_memory(count * size, f"{count} trees of {self.n_nodes} nodes", "lower n_trees")
        builder.embedding()  # once, before the threads ask for it

        def build(number: int) -> WaveletTransform:
            if number not in self._random_trees:
                self._random_trees[number] = builder.build_tree(number)
            return self._random_trees[number]

        return [self.wavelets, *thread_map(build, range(1, count), self.n_nodes * count * 8)]


def build_state(builder: Builder) -> BasisState:
    """Run the stages of a build, under a progress bar."""
    with progress_bar(builder.options.progress, len(builder.order)) as report:
        return BasisState(builder.build_tree(0, report), builder)
