"""Pooling along the tree, and the way back."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from aiw_graph import interop

from .._data import convert as _convert
from .._data.coarse import coarse_data, coarse_fixed_graph, coarse_graphs, edge_index
from .._data.convert import DEFAULT_WEIGHT, Array, EdgeType
from .._data.fixed import FixedGraph, read_view, runner
from .._data.stored import GEOMETRY, TREE, plain_tensors
from .._data.view import View, as_columns, at_least_single
from .._ops.derivatives import apply_map
from .._ops.functional import keep_precision, shaped_like

_NODE_AXIS = "_aiw_node_axis"
# Rotating a mesh in float32 changes its weights by less than this share of their sum.
_SAME_WEIGHTS = 1e-4


def _clusters(view: View, *cut: int) -> list[Array]:
    """Each node's cluster and its share of it, and each cluster's graph."""
    clusters = view.stored.forest.coarsening(*cut)
    return [clusters.cluster, clusters.shares, np.maximum(coarse_graphs(view, *cut)[0], 0)]


def _cluster_count(view: View, *cut: int) -> int:
    return len(view.stored.forest.coarsening(*cut).volume)


def _edge_tensors(graph: interop.WeightedGraph, dtype: torch.dtype, device: Any) -> list[Tensor]:
    """The weights get that type, or float32 if they would overflow or vanish in half precision."""
    weights = torch.tensor(graph.weights)
    narrow = weights.to(dtype)
    fits = dtype.itemsize > 2 or (narrow.isfinite() & (narrow > 0)).all()
    ends = torch.from_numpy(edge_index(graph))
    return [ends.to(device), (narrow if fits else weights.float()).to(device)]


def _stored_edges(view: View, dtype: torch.dtype, device: Any, weighted: bool, *cut: int) -> Any:
    clusters = view.stored.forest.coarsening(*cut)
    return _edge_tensors(clusters.top.graph if weighted else clusters.edge_counts(), dtype, device)


def _compare_edges(data: Any, view: View, edge_type: EdgeType) -> None:
    """Warn if the data's graph is not the one stored with the tree, from which coarse edges come.

    Releases up to 0.4.0 contracted the data's graph instead, so their coarse edges would differ.
    """
    nodes, edges = _convert.stores_of(data, edge_type)

    def compare() -> None:
        present = _convert.whole_graph(data, edge_type, DEFAULT_WEIGHT, None, listed).adjacency()
        stored = view.stored.forest.graph.adjacency()
        if abs(present - stored).sum() > _SAME_WEIGHTS * stored.sum():
            interop.warn(
                "the data's edges or weights are not those that the tree was built on. WaveletPool "
                "cuts the tree's, as its coarse_graph does, where releases up to 0.4.0 cut the "
                "data's. To have those, pass weight=None, or another name as weight=, or k="
            )

    with plain_tensors(), suppress(TypeError, ValueError):  # Nothing depends on what was an error.
        if GEOMETRY not in nodes[TREE]:
            listed = _convert.edge_list(edges, DEFAULT_WEIGHT, False)
            source = _convert.graph_fingerprint(data, edge_type, DEFAULT_WEIGHT, None, listed)
            view.stored.keep_while("edges compared", source, compare)


def _fixed_clusters(view: View, device: torch.device, *cut: int) -> Tensor:
    return _marked(torch.tensor(view.stored.forest.coarsening(*cut).cluster).to(device))


def _marked(cluster: Tensor) -> Tensor:
    """`unpool` gets no graph, so the clusters of a `FixedGraph` tell it where the nodes are."""
    setattr(cluster, _NODE_AXIS, -2)
    return cluster


class Pooled(NamedTuple):
    """What `WaveletPool` returns: the features and edges of the graph of M clusters.

    Attributes
    ----------
    x : Tensor [M, ...]
        The weighted average of each cluster.
    edge_index : Tensor [2, E]
        The pairs of adjacent clusters, in both directions.
    edge_weight : Tensor [E]
        The total weight of the edges between each pair.
    batch : Tensor [M]
        The graph of each cluster.
    cluster : Tensor [N]
        The cluster of each node.
    """

    x: Tensor
    edge_index: Tensor
    edge_weight: Tensor
    batch: Tensor
    cluster: Tensor


class WaveletPool(torch.nn.Module):
    r"""Coarsen along the partition tree: each region becomes a node with its weighted average.

    .. math::
        x'_R = \sum_{i \in R} s_i x_i \Big/ \sum_{i \in R} s_i

    Here R is a region of the first stored tree, and s holds the vertex weights.

    Parameters
    ----------
    max_size : int
        Pool the largest regions that have at most this many nodes.
    level : int, optional
        Pool the regions of this level instead.
    weight : str or None
        By default the cuts are those of the graph that the tree was built on. With another name, or
        None for unit weights, they are those of the data's present edges.
    edge_type : tuple or str, optional
        For `HeteroData`, an edge type between nodes of one type, which gets the results.
    k : int, optional
        If given, the cuts are those of a point cloud with this many neighbours of each point.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> data = pyg_aiw.AddWaveletCoefficients()(Data(pos=torch.rand(20, 3)))
    >>> pool = pyg_aiw.WaveletPool(level=2)
    >>> coarse = pool(data.pos, data)
    >>> len(coarse.x), len(pool.unpool(coarse.x, coarse.cluster))
    (4, 20)
    >>> pyg_aiw.WaveletConv(3, 8)(coarse.x, pool.coarse_graph(data)).shape
    torch.Size([4, 8])
    """

    def __init__(
        self,
        max_size: int = 4,
        *,
        level: int | None = None,
        weight: str | None = DEFAULT_WEIGHT,
        edge_type: EdgeType = None,
        k: int | None = None,
    ) -> None:
        super().__init__()
        self.max_size = interop.read_integer("max_size", max_size, 1)
        self.level = None if level is None else interop.read_integer("level", level, 0)
        self.weight, self.edge_type, self.k = weight, edge_type, k

    def reset_parameters(self) -> None:
        """Do nothing, since the layer has no parameters."""

    def _cut(self) -> tuple[int, int]:
        """The clusters, as `Forest.coarsening` names them."""
        return self.max_size, -1 if self.level is None else self.level

    def _nodes(self, data: Any) -> Any:
        if isinstance(data, Tensor | FixedGraph):
            return data
        return _convert.stores_of(data, self.edge_type)[0]

    def _coarse_edges(self, data: Any, view: View, dtype: torch.dtype, device: Any) -> list[Tensor]:
        """The cuts of the stored graph. Only other weights than its own are read from the data."""
        reading, forest = (self.edge_type, self.weight, self.k), view.stored.forest
        if view.is_fixed or (self.weight == DEFAULT_WEIGHT and self.k is None and forest.has_graph):
            if not view.is_fixed:
                _compare_edges(data, view, self.edge_type)
            weighted = self.weight is not None
            return view.tensors(_stored_edges, dtype, device, dtype, device, weighted, *self._cut())
        cut = forest.coarsening(*self._cut())

        def contracted() -> list[Tensor]:
            graph = interop.contract(
                _convert.whole_graph(data, *reading), cut.cluster, len(cut.volume)
            )
            return _edge_tensors(graph, dtype, device)

        with plain_tensors():
            source = _convert.graph_fingerprint(data, *reading), dtype, device
        return view.stored.keep_while(("edges", *self._cut()), source, contracted)

    def _pool(self, x: Tensor, data: Any) -> Pooled:
        view = read_view(self._nodes(data))
        view.check(x, allow_complex=True)
        precise, axis = at_least_single(x), view.node_axis(x)
        real = precise.real.dtype
        cluster, shares, batch = view.tensors(_clusters, real, x.device, *self._cut())
        weighted = shares.view(-1, *[1] * (x.dim() - 1 - axis)) * precise
        shape = (*x.shape[:axis], len(batch), *x.shape[axis + 1 :])
        pooled = keep_precision(precise.new_zeros(shape).index_add_(axis, cluster, weighted), x)
        edges = self._coarse_edges(data, view, x.dtype if x.is_floating_point() else real, x.device)
        if not view.is_fixed:
            cluster = cluster.clone()
        elif torch.compiler.is_compiling():
            cluster = view.tensors(_fixed_clusters, real, x.device, x.device, *self._cut())
        else:
            cluster = _marked(cluster.clone())
        return Pooled(pooled, edges[0].clone(), edges[1].clone(), batch.clone(), cluster)

    def _coarse_graph(self, data: Any) -> Any:
        view = read_view(nodes := self._nodes(data), with_graph=True)
        if view.is_fixed:
            return view.tensors(coarse_fixed_graph, torch.float32, view.device, *self._cut())
        kind = getattr(getattr(nodes, "x", None), "dtype", torch.int64)
        kind = kind if kind.is_floating_point else torch.get_default_dtype()
        return coarse_data(view, self._cut(), self.weight, kind == torch.float64)

    def _refine(self, x: Tensor, data: Any) -> Tensor:
        view = read_view(self._nodes(data))
        count = view.tensors(_cluster_count, torch.float32, view.device, *self._cut())
        x = view.nodes_first(x, count, allow_complex=True)
        residuals = apply_map(as_columns(x), view, interop.UnpoolMap, False, *self._cut())
        found = apply_map(residuals, view, interop.UnpoolMap, True, *self._cut())
        return view.nodes_back(keep_precision(shaped_like(found, x), x))

    def forward(self, x: Tensor, data: Any) -> Pooled:
        """Pool node features.

        Parameters
        ----------
        x : Tensor [N, ...]
            The node features.
        data : Data, HeteroData, Batch or FixedGraph
            The graph, after `AddWaveletCoefficients`.

        Returns
        -------
        Pooled
            The features and the edges of the clusters.
        """
        return runner(data)(self._pool, x, data)

    def coarse_graph(self, data: Any) -> Any:
        """Make the graph of the clusters, for the layers that follow.

        Parameters
        ----------
        data : Data, HeteroData, Batch or FixedGraph
            The graph, after `AddWaveletCoefficients`.

        Returns
        -------
        Data, Batch or FixedGraph
            It carries the top of the first tree, so nothing is built. Its `edge_weight` are the
            cuts in the graph that `AddWaveletCoefficients` read. A `FixedGraph` makes its coarse
            graph once, and then gives the same one.
        """
        return runner(data)(self._coarse_graph, data)

    def refine(self, x: Tensor, data: Any) -> Tensor:
        """Unpool smoothly, by average-interpolating refinement.

        Parameters
        ----------
        x : Tensor [M, ...]
            The features of the clusters.
        data : Data, HeteroData, Batch or FixedGraph
            The fine graph.

        Returns
        -------
        Tensor [N, ...]
            Features of the nodes, which pooling takes back to `x`.
        """
        return runner(data)(self._refine, x, data)

    @staticmethod
    def unpool(x: Tensor, cluster: Tensor) -> Tensor:
        """Unpool by giving each node the features of its cluster.

        Parameters
        ----------
        x : Tensor [M, ...]
            The features of the clusters.
        cluster : Tensor [N]
            The cluster of each node. If pooling on a `FixedGraph` returned this very tensor, `x` is
            read as ``[..., M, C]``.

        Returns
        -------
        Tensor [N, ...]
            The features of the nodes.
        """
        return x.index_select(getattr(cluster, _NODE_AXIS, 0) if x.dim() > 2 else 0, cluster)

    def extra_repr(self) -> str:
        return f"max_size={self.max_size}" if self.level is None else f"level={self.level}"
