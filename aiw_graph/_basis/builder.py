"""The stages from a graph to a tree with prediction weights."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.graph import (
    MeshGraph,
    WeightedGraph,
    breadth_first,
    contract,
    find_copies,
    graph_from_edges,
    invert_order,
    renumber,
    weld,
)
from .._core.input import (
    Options,
    as_columns,
    check_finite,
    inherited,
    read_node_values,
    reordered,
    warn,
)
from .._core.runtime import Array, Report, mix, silent
from .embedding import Embedding, embed
from .tree import (
    MAX_DEPTH,
    SplitRule,
    TreeArrays,
    are_regions,
    is_connected_in,
    keep_tree,
    leaf_levels,
    split,
    split_around_groups,
)
from .wavelets import Prediction, WaveletTransform, predict

# A split is fitted to this many nodes of its region, which places the plane within a few degrees.
# The paper's spectral embedding uses all of them.
_SAMPLE_SIZE = 256
# Random trees cut between this quantile and its mirror, so that their boundaries differ.
_RANDOM_BALANCE = 0.35


def split_rule(options: Options, number: int, n_nodes: int) -> SplitRule:
    """How tree `number` is split."""
    everyone = isinstance(options.embedding, str) and options.embedding == "spectral"
    return SplitRule(
        MAX_DEPTH if options.levels is None else min(options.levels - 1, MAX_DEPTH),
        _RANDOM_BALANCE if number else options.balance,
        n_nodes if everyone and not number else _SAMPLE_SIZE,
        mix(options.seed, number),
        number > 0,
    )


def read_points(graph: WeightedGraph, embedding: object) -> Array:
    """The user's own embedding, checked and copied."""
    points = read_node_values(embedding, graph.n_nodes, graph.labels, "embedding")
    check_finite(points, graph.labels, "embedding", "give every node its coordinates")
    if len(points) and not points.size:
        raise ValueError(f"embedding needs at least one column, got shape {points.shape}")
    return np.array(as_columns(points), np.float64, order="C")


class Welded(NamedTuple):
    """A mesh without its copies of vertices. Trees are built on it, so that no split parts them."""

    builder: "Builder"
    group: Array  # each node's number in it
    is_copy: Array

    @classmethod
    def of(
        cls, graph: WeightedGraph, vertex_weight: Array, options: Options, original: Array
    ) -> "Welded":
        (welded, nodes, group), groups = weld(graph, original), options.groups
        options = replace(reordered(options, nodes), tree=None)
        if options.groups is not None and not np.array_equal(options.groups[group], groups):
            options = replace(options, groups=None)  # They part copies, and so cannot be welded.
        if isinstance(graph, MeshGraph):
            welded = MeshGraph(*welded)
            welded.mesh_edges = group[graph.mesh_edges]
        builder = Builder(welded, np.bincount(group, vertex_weight), options)
        return cls(builder, group, original != np.arange(len(group)))

    def with_copies(self, vertex_weight: Array, welded: TreeArrays) -> TreeArrays:
        """The welded mesh's tree, in which each vertex is a region that splits into its copies."""
        position = invert_order(welded.order)[self.group]
        order = np.lexsort((self.is_copy, -vertex_weight, position)).astype(np.int32)
        starts = np.searchsorted(position[order], np.arange(len(welded.order)))
        level = leaf_levels(welded.level)[position[order]]
        level[starts] = welded.level
        return TreeArrays(order, level, vertex_weight[order])

    def without_copies(self, whole: TreeArrays) -> TreeArrays | None:
        """The reverse, or None if the tree parts copies, as the user's groups may."""
        vertices = self.group[whole.order]
        if not are_regions(whole.level, vertices):
            return None
        starts = np.flatnonzero(np.diff(vertices, prepend=-1))
        order = vertices[starts].astype(np.int32)
        return TreeArrays(order, whole.level[starts], self.builder.vertex_weight[order])

    def extended(self, whole: TreeArrays, welded: WaveletTransform) -> WaveletTransform:
        """The welded mesh's predictions on the whole tree. Copies get Haar wavelets."""
        starts = np.flatnonzero(np.diff(self.group[whole.order], prepend=-1)).astype(np.int32)
        sizes, prediction = np.zeros(len(whole.order), np.int64), welded.prediction
        sizes[starts[welded.tree.merges.child]] = np.diff(prediction.indptr)
        indptr = np.append(0, np.cumsum(sizes[whole.merges.child]))
        return WaveletTransform(
            whole, Prediction(indptr, starts[prediction.starts], prediction.weights)
        )


class Builder:
    """A graph, its vertex weights and options, from which any number of trees can be built."""

    def __init__(self, graph: WeightedGraph, vertex_weight: Array, options: Options) -> None:
        self.graph, self.options = WeightedGraph(*graph.csr), options
        self.labels, self.welded = inherited(graph.labels), None
        self._mesh_edges = getattr(graph, "mesh_edges", None) if options.connected else None
        if (original := find_copies(graph)) is not None:
            self.welded = Welded.of(graph, vertex_weight, options, original)
        # Breadth-first order makes each component a run, and keeps neighbours close in memory.
        self.order, self.starts, self._hops = breadth_first(graph.indptr, graph.indices)
        self.vertex_weight, self._ordered_vertex_weight = (
            vertex_weight,
            vertex_weight.take(self.order),
        )
        self._embedding: Embedding | None = None

    def renumbered(self, order: Array) -> "Builder":
        """The same graph and options, with node `order[i]` as node i."""
        graph = contract(self.graph, invert_order(order.astype(np.int32)), len(order))
        return Builder(graph, self.vertex_weight[order], reordered(self.options, order))

    def embedding(self, report: Report = silent) -> Embedding:
        """The embedding, whose row i is node `order[i]`. It is computed once."""
        if self._embedding is None and self.welded:
            builder, group, _ = self.welded
            own, rows = builder.embedding(report), invert_order(builder.order)[group[self.order]]
            spread = own.points[rows]
            kernel = spread if own.kernel is own.points else own.kernel[rows]
            self._embedding = Embedding(spread, kernel, own.n_moments)
        if self._embedding is None:
            points = None
            if not isinstance(self.options.embedding, str):
                points = self.options.embedding[self.order]
                points /= max(np.abs(points).max(initial=0), 1e-300)
            graph, vertex_weight = renumber(self.graph, self.order), self._ordered_vertex_weight
            self._embedding = embed(
                graph, vertex_weight, self.starts, self._hops, points, self.options, report
            )
        return self._embedding

    def _connecting(self, number: int) -> WeightedGraph:
        """The graph in which regions are connected, in breadth-first order.

        On a mesh, that has the mesh's own edges. A stored basis does not keep those, so the random
        trees, which it builds anew, never use them.
        """
        graph = self.graph
        if self._mesh_edges is not None and number == 0:
            mesh = graph_from_edges(graph.n_nodes, *self._mesh_edges)
            order, starts, _ = breadth_first(mesh.indptr, mesh.indices)
            # The matrix may have been edited since, and the tree has its components.
            if np.array_equal(starts, self.starts):
                owner = np.arange(len(starts) - 1).repeat(np.diff(starts))
                if np.array_equal(owner[invert_order(order)], owner[invert_order(self.order)]):
                    graph = mesh
        return renumber(graph, self.order)

    def _kept(self, rule: SplitRule, report: Report) -> tuple[Array, Array]:
        points, weight = self.embedding(report).points, self._ordered_vertex_weight
        order, level = keep_tree(
            lambda: renumber(self.graph, self.order),
            weight,
            self.starts,
            self.options.tree[self.order],
            lambda nodes, bounds: split(points[nodes], weight[nodes], bounds, rule, report),
        )
        if self.options.connected and not is_connected_in(self._connecting(0), order, level):
            warn(
                "connected=True does not change a kept tree, and some of its regions are not "
                "connected in this graph; leave out tree= to have them connected, or connected=True"
            )
        return order, level

    def _partition(self, number: int, report: Report) -> TreeArrays:
        """Tree 0 is the one that the options describe. The others split in random directions."""
        options, weight = self.options, self._ordered_vertex_weight
        rule, is_first = split_rule(options, number, len(weight)), number == 0 and len(weight) > 0
        groups = options.groups if is_first else None
        if options.tree is not None and is_first:
            order, level = self._kept(rule, report)
        elif self.welded and (groups is None or self.welded.builder.options.groups is not None):
            tree = self.welded.builder._partition(number, report)
            return self.welded.with_copies(self.vertex_weight, tree)
        else:
            inputs = self.embedding(report).points, weight, self.starts
            within = self._connecting(number) if options.connected else None
            if groups is None:
                order, level = split(*inputs, rule, report, within and within.csr)
            else:
                order, level = split_around_groups(
                    *inputs, groups[self.order], rule, report, within
                )
        return TreeArrays(self.order.take(order), level, weight.take(order))

    def fit(self, tree: TreeArrays, report: Report = silent) -> WaveletTransform:
        """Find the neighbours and the prediction weights of a tree on this graph."""
        if self.welded and (welded := self.welded.without_copies(tree)):
            return self.welded.extended(tree, self.welded.builder.fit(welded, report))
        embedding = self.embedding(report)
        stencils, weights = predict(
            renumber(self.graph, tree.order),
            tree,
            embedding.kernel,
            invert_order(self.order)[tree.order],
            embedding.n_moments,
            self.options,
            report,
        )
        return WaveletTransform(tree, Prediction(stencils.indptr, stencils.starts, weights))

    def build_tree(self, number: int = 0, report: Report = silent) -> WaveletTransform:
        """Split the embedding into a tree, and fit it. Random trees ignore `tree` and `groups`."""
        return self.fit(self._partition(number, report), report)
