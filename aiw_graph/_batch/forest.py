"""The stored trees of a batch of graphs, as the linear maps that network layers are made of."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._basis import Records, basis_from_state, decode, encode, encode_each, fits
from .._basis.wavelets import WaveletTransform, free_field
from .._core import RowMap
from .._core.graph import WeightedGraph, invert_order
from .._core.runtime import Array
from .._signals import Octaves
from .._signals.features import OCTAVE
from .._solvers.diffusion import Diffuser, Medium
from .coarsening import Coarsening
from .maps import BandMap, ForestMap, ResidualMap, Sweep, TransformMap, named_map
from .media import medium_of
from .records import joined_records  # noqa: F401  Pickles of 0.3.0 and 0.4.0 look for it here.
from .volume_bands import VolumeBands, nested_clusters, volume_bands

# Bounds the normalisation, so that a nearly weightless node cannot blow up an activation.
_MOST_ROOT_WEIGHT = 1e3


class Forest:
    """The decoded trees of a graph or a batch.

    Parameters
    ----------
    content : bytearray
        The records back to back, by graph and then by tree.
    sizes : sequence of int
        The length of each record.
    n_trees : int
        The number of trees.
    """

    def __init__(self, content: bytearray, sizes: Sequence[int], n_trees: int) -> None:
        self._records, self.n_trees = Records.back_to_back(content, sizes), n_trees
        self._first = decode(self._records.some(slice(None, None, n_trees)))
        self.basis, self.n_nodes = basis_from_state(self._first), self._first.n_nodes
        # None of these refers back to the forest, so it is freed without the garbage collector.
        self._sweeps: dict[ForestMap, Sweep] = {}
        self._band_rows: dict[int, tuple[RowMap, list[int]]] = {}
        self._coarsenings: dict[tuple[int, int], Coarsening] = {}

    @property
    def has_graph(self) -> bool:
        """Whether the records hold the edges, which those of release 0.1.0 do not."""
        return self._first.has_graph

    @property
    def graph(self) -> WeightedGraph:
        """The graph that the trees were built on, if the records hold its edges."""
        return self._first.graph

    def record_with_graph(self, readings: Iterable[WeightedGraph]) -> bytes:
        """Add the edges to records that lack them.

        Parameters
        ----------
        readings : iterable of WeightedGraph
            The graphs that the trees may have been built on.

        Returns
        -------
        bytes
            The first trees, with the reading whose degrees are their vertex weights, or else with
            the first reading that has their components.
        """
        chosen = None
        for graph in (g for g in readings if fits(g, self._first.tree)):
            if np.allclose(graph.degrees(isolated=1.0), self.basis.vertex_weight, 1e-6, 0):
                chosen = graph
                break
            chosen = chosen or graph
        if chosen is None:
            raise ValueError("the basis belongs to another graph: the components differ")
        return encode(self._first.wavelets, chosen)

    @cached_property
    def _stacked(self) -> WaveletTransform:
        """One basis on `n_trees` copies of the nodes, with another tree on each copy."""
        if self.n_trees == 1:
            return self._first.wavelets
        by_tree = np.arange(len(self._records.sizes)).reshape(-1, self.n_trees).T.ravel()
        basis = decode(self._records.some(by_tree)).wavelets
        if basis.n_nodes != self.n_trees * self.n_nodes:
            raise ValueError("the stored basis is damaged: its trees are of different graphs")
        return basis

    def _bands(self, n_bands: int) -> tuple[RowMap, list[int]]:
        """The permutation that sorts the residuals of all trees by band, and the bands' sizes."""
        if n_bands not in self._band_rows:
            stacked = self._stacked
            band = stacked.band_of(n_bands, OCTAVE)[stacked.tree.order].astype(np.int16)
            rows = invert_order(np.argsort(band, kind="stable").astype(np.int32))
            sizes = np.bincount(band, minlength=n_bands).tolist()
            self._band_rows[n_bands] = RowMap(rows, np.ones(len(rows))), sizes
        return self._band_rows[n_bands]

    def band_sizes(self, n_bands: int) -> list[int]:
        """Count the rows that a `BandMap` gives to each band.

        Parameters
        ----------
        n_bands : int
            The number of bands.

        Returns
        -------
        list of int
            The counts, from fine to coarse.
        """
        return self._bands(n_bands)[1]

    @cached_property
    def _root_weights(self) -> Array:
        """By node, the root of its vertex weight over the mean of its component."""
        weight, labels = self.basis.vertex_weight, self._first.tree.labels(0)
        roots = np.sqrt(weight / (np.bincount(labels, weight) / np.bincount(labels))[labels])
        return roots.clip(1 / _MOST_ROOT_WEIGHT, _MOST_ROOT_WEIGHT)

    def _band_sweep(self, inverse: bool, n_bands: int, normalize: bool) -> Sweep:
        stacked, n, bands = self._stacked, self.n_nodes, self._bands(n_bands)[0]
        nodes = stacked.tree.order % np.int32(max(n, 1))
        roots = self._root_weights[nodes] if normalize else bands.factors
        if inverse:
            return Sweep(stacked, True, bands, RowMap(nodes, roots / self.n_trees), (n, len(nodes)))
        return Sweep(stacked, False, RowMap(nodes, 1 / roots), bands, (len(nodes), n))

    def _make_sweep(self, kind: ForestMap) -> Sweep:
        first, n = self._first.wavelets, self.n_nodes
        if isinstance(kind, BandMap):
            return self._band_sweep(kind.inverse, kind.n_bands, kind.normalize)
        plain = first.plain_rows
        if isinstance(kind, ResidualMap):
            return Sweep(first, kind.inverse, plain, plain, (n, n), round_once=True)
        if isinstance(kind, TransformMap):
            if kind.inverse:
                return Sweep(first, True, first.from_coefficients, plain, (n, n), round_once=True)
            return Sweep(first, False, plain, first.to_coefficients, (n, n), round_once=True)
        cut = self.coarsening(kind.max_size, kind.level)
        if kind.inverse:
            return Sweep(cut.refiner, True, plain, plain, (n, n))
        clusters = plain._replace(rows=cut.by_position)
        return Sweep(first.haar, False, clusters, plain, (n, len(cut.volume)))

    def linear_map(self, kind: ForestMap) -> Sweep:
        """Give one of the linear maps of these trees.

        Parameters
        ----------
        kind : TransformMap, ResidualMap, BandMap or UnpoolMap
            Which map.

        Returns
        -------
        Sweep
            Its ``apply(x, transposed)`` multiplies the columns of x.
        """
        if kind not in self._sweeps:
            self._sweeps[kind] = self._make_sweep(kind)
        return self._sweeps[kind]

    def sweep(self, name: str, settings: Sequence[int] = ()) -> Sweep:
        """Give the `linear_map` that `map_name` spells this way.

        Parameters
        ----------
        name : str
            The name of the map, such as "transform" or "inverse".
        settings : sequence of int
            The map's fields after `inverse`.

        Returns
        -------
        Sweep
            The map.
        """
        return self.linear_map(named_map(name, tuple(settings)))

    def diffuser(self, in_steps: bool) -> Diffuser:
        """Give the solver of diffusion under the stored vertex weights.

        Parameters
        ----------
        in_steps : bool
            Whether to scale the weights so that a time counts the steps of a random walk.

        Returns
        -------
        Diffuser
            It has the methods `resolvent` and `laplacian`.
        """
        return self._first.diffusers.rescaled if in_steps else self._first.diffusers.by_weight

    def medium(self, kept: dict[bytes, Any]) -> Medium:
        """Give the graphs as a medium, which diffuses under any conductances and capacities.

        Parameters
        ----------
        kept : dict
            Where large graphs are kept for later batches. The oldest are dropped when it is full.

        Returns
        -------
        Medium
            It has the methods `mass_and_weights` and `solver`.
        """
        return medium_of(self._first, self._records.some(slice(None, None, self.n_trees)), kept)

    def keeps_components(self, graph_of: Array) -> bool:
        """Tell whether a division of the nodes into graphs leaves each component whole.

        Parameters
        ----------
        graph_of : array of int
            The graph of each node, or -1 for padding.

        Returns
        -------
        bool
            False if the trees were built on edges between these graphs.
        """
        tree = self._first.tree
        return not np.diff(graph_of[tree.order])[tree.level[1:] >= 0].any()

    def octaves(self, graph_of: Array, n_graphs: int) -> Octaves:
        """Sort the first trees' coefficients by wavelength, for a spectrum.

        Parameters
        ----------
        graph_of : array of int
            The graph of each node, or -1 for padding.
        n_graphs : int
            The number of graphs.

        Returns
        -------
        Octaves
            It has each position's `cell` and `factors`, and the method `spectrum`.
        """
        first, graph_of = self._first, graph_of[self._first.tree.order]
        bounds = np.append(np.flatnonzero(np.diff(graph_of, prepend=-2)), self.n_nodes)
        field = free_field(first.wavelets, first.graph, bounds)
        return Octaves(first.wavelets, field, graph_of, n_graphs)

    def volume_bands(self, graph_of: Array) -> VolumeBands:
        """Sort the first trees' coefficients by the volume of their regions, for a loss.

        Parameters
        ----------
        graph_of : array of int
            The graph of each node, or -1 for padding.

        Returns
        -------
        VolumeBands
            Each node's factors and band.
        """
        return volume_bands(self._first.wavelets, graph_of[self._first.tree.order])

    def nested_clusters(self) -> list[tuple[Array, int]]:
        """Group the nodes in steps of about four, up to the components.

        Returns
        -------
        list of (array of int, int)
            For each step, the group of each node or earlier group, and the number of groups.
        """
        return nested_clusters(self._first.tree)

    def counted_regions(self, count: int, graph_of: Array) -> Array:
        """Cut the first tree of each graph into a number of regions.

        Parameters
        ----------
        count : int
            The regions of each graph.
        graph_of : array of int
            The graph of each node, or -1 for padding.

        Returns
        -------
        array of int
            The region of each node, numbered from 0 through the batch.
        """
        tree = self._first.tree
        return tree.by_node(np.cumsum(tree.counted_starts(count, graph_of[tree.order])) - 1)

    def common_levels(self, pairs: Array, graph_of: Array) -> Array:
        """Find the deepest level of the first trees at which two nodes share a region.

        Parameters
        ----------
        pairs : (2, P) array of int
            The nodes, which must be in range.
        graph_of : array of int
            The graph of each node, or -1 for padding.

        Returns
        -------
        array of int
            The levels: -1 across components, and the depth of its graph's tree for a node itself.
        """
        tree = self._first.tree
        depth = np.zeros(graph_of.max(initial=0) + 2, np.int64)
        np.maximum.at(depth, graph_of, self.basis.level + 1)
        levels, apart = depth[graph_of[pairs[0]]], np.flatnonzero(pairs[0] != pairs[1])
        levels[apart] = tree.common_levels(*invert_order(tree.order)[pairs[:, apart]])
        return levels

    def coarsening(self, max_size: int, level: int) -> Coarsening:
        """Cut the first trees into clusters.

        Parameters
        ----------
        max_size : int
            The most nodes in a cluster.
        level : int
            The level whose regions are the clusters. If it is negative, `max_size` decides.

        Returns
        -------
        Coarsening
            It has each node's `cluster`, and each cluster's `volume`.
        """
        if (max_size, level) not in self._coarsenings:
            cut = Coarsening(self._first, max_size, None if level < 0 else level)
            self._coarsenings[max_size, level] = cut
        return self._coarsenings[max_size, level]

    def coarse_records(self, max_size: int, level: int, bounds: Array) -> list[bytes]:
        """Record the part of each graph's tree that lies above the clusters.

        Parameters
        ----------
        max_size, level : int
            The clusters, as for `coarsening`.
        bounds : array of int
            The first cluster of each graph, and the end.

        Returns
        -------
        list of bytes
            One record for each graph.
        """
        top = self.coarsening(max_size, level).top
        return encode_each(top.wavelets, top.graph, bounds)
