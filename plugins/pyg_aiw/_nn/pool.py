"""Pooling along the tree, and the way back."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch, Data

from aiw_graph import interop

from .._data import convert as _convert
from .._data.convert import DEFAULT_WEIGHT, Array, EdgeType
from .._data.members import graph_numbers
from .._data.stored import LEVEL, TREE, Stored, pack, plain_tensors, read_stored, read_with_graph
from .._data.view import as_columns, check_rows
from .._ops.derivatives import apply_map
from .._ops.functional import keep_precision, shaped_like


def _edge_tensors(graph: interop.WeightedGraph) -> tuple[Tensor, Tensor]:
    ends = np.array([graph.sources(), graph.indices], np.int64)
    return torch.from_numpy(ends), torch.from_numpy(graph.weights.copy())


def _in_type(weights: Tensor, dtype: torch.dtype) -> Tensor:
    """In that type, or in float32 if they would overflow or vanish in half precision."""
    narrow = weights.to(dtype)
    fits = dtype.itemsize > 2 or (narrow.isfinite() & (narrow > 0)).all()
    return narrow if fits else weights.float()


def _coarse_batch(nodes: Any, cluster: Array, size: int) -> tuple[Array, int | None]:
    """The graph of each cluster, and the number of graphs if the data is a batch."""
    batch, (numbers, count) = np.zeros(size, np.int64), graph_numbers(nodes) or (0, None)
    batch[cluster] = numbers
    return (batch, count) if (batch[cluster] == numbers).all() else (0 * batch, None)


def _as_batch(coarse: Data, bounds: Array, edge_bounds: Array) -> Batch:
    """With the slices and increments that `to_data_list` needs, and without collating anything."""
    batch, ptr, count = Batch(**coarse.to_dict()), torch.from_numpy(bounds), len(bounds) - 1
    batch.batch, batch.ptr = torch.arange(count).repeat_interleave(ptr.diff()), ptr
    bytes_before = torch.nn.functional.pad(coarse[TREE]["lengths"].cumsum(0), (1, 0))
    slices = dict.fromkeys(coarse.keys(), torch.from_numpy(edge_bounds)) | {LEVEL: ptr}
    slices[TREE] = dict.fromkeys(coarse[TREE], torch.arange(count + 1)) | {"records": bytes_before}
    del slices["num_nodes"]
    batch._inc_dict = dict.fromkeys(slices) | {"edge_index": ptr[:-1]}
    batch._inc_dict[TREE] = dict.fromkeys(coarse[TREE])
    batch._slice_dict, batch._num_graphs, batch._num_nodes = slices, count, ptr.diff().tolist()
    return batch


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
        The edge attribute that holds the weights. None gives every edge the weight 1.
    edge_type : tuple or str, optional
        For `HeteroData`, an edge type between nodes of one type, which gets the results.
    k : int, optional
        The number of neighbours of each point of a point cloud.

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
        return data if isinstance(data, Tensor) else _convert.stores_of(data, self.edge_type)[0]

    def _coarse_edges(self, data: Any, stored: Stored) -> tuple[Tensor, Tensor]:
        cut, reading = stored.forest.coarsening(*self._cut()), (self.edge_type, self.weight, self.k)

        def contracted() -> interop.WeightedGraph:
            graph = _convert.whole_graph(data, *reading)
            return interop.contract(graph, cut.cluster, len(cut.volume))

        source = _convert.graph_fingerprint(data, *reading)
        return _edge_tensors(stored.keep_while(("edges", *self._cut()), source, contracted))

    @torch.compiler.disable
    def forward(self, x: Tensor, data: Any) -> Pooled:
        """Pool node features.

        Parameters
        ----------
        x : Tensor [N, ...]
            The node features.
        data : Data, HeteroData or Batch
            The graph, after `AddWaveletCoefficients`.

        Returns
        -------
        Pooled
            The features and the edges of the clusters.
        """
        stored = read_stored(nodes := self._nodes(data))
        check_rows(x, stored.forest.n_nodes, allow_complex=True)
        cut, columns = stored.forest.coarsening(*self._cut()), as_columns(x)
        with plain_tensors():
            ends, cuts = self._coarse_edges(data, stored)
            cuts = _in_type(cuts, x.dtype if x.is_floating_point() else columns.dtype)
            batch, _ = _coarse_batch(nodes, cut.cluster, len(cut.volume))
        cluster = torch.tensor(cut.cluster, device=x.device)
        shares = torch.as_tensor(cut.shares[:, None], dtype=columns.dtype, device=x.device)
        pooled = columns.new_zeros(len(batch), columns.shape[1]).index_add(
            0, cluster, shares * columns
        )
        ends, cuts, owners = (part.to(x.device) for part in (ends, cuts, torch.from_numpy(batch)))
        return Pooled(keep_precision(shaped_like(pooled, x), x), ends, cuts, owners, cluster)

    @torch.compiler.disable
    def coarse_graph(self, data: Any) -> Data:
        """Make the graph of the clusters, for the layers that follow.

        Parameters
        ----------
        data : Data, HeteroData or Batch
            The graph, after `AddWaveletCoefficients`.

        Returns
        -------
        Data or Batch
            It carries the top of the first tree, so nothing is built. Its `edge_weight` are the
            cuts in the graph that `AddWaveletCoefficients` read.
        """
        nodes = self._nodes(data)
        stored = read_with_graph(nodes)
        cut = stored.forest.coarsening(*self._cut())
        with plain_tensors():
            batch, count = _coarse_batch(nodes, cut.cluster, len(cut.volume))
            in_order = (np.diff(batch) >= 0).all()
            bounds = (
                np.searchsorted(batch, np.arange((count or 1) + 1)) if in_order else [0, len(batch)]
            )
            key, bounds = ("records", *self._cut(), *bounds), np.array(bounds)
            records = stored.keep(key, lambda: stored.forest.coarse_records(*self._cut(), bounds))
            coarse = Data(num_nodes=len(batch))
            coarse.edge_index, cuts = _edge_tensors(cut.top.graph)
            kind = getattr(getattr(nodes, "x", None), "dtype", torch.int64)
            double = (
                kind if kind.is_floating_point else torch.get_default_dtype()
            ) == torch.float64
            for name in {DEFAULT_WEIGHT, self.weight or DEFAULT_WEIGHT}:
                coarse[name] = cuts if double else cuts.float()
            coarse[LEVEL], coarse[TREE] = torch.tensor(cut.top.wavelets.level), pack(records, 1)
            if count and in_order:
                coarse = _as_batch(coarse, bounds, cut.top.graph.indptr[bounds])
            elif count:
                coarse.batch = torch.from_numpy(batch)
            device = nodes[TREE]["records"].device
            return coarse if device.type == "cpu" else coarse.to(device)

    @torch.compiler.disable
    def refine(self, x: Tensor, data: Any) -> Tensor:
        """Unpool smoothly, by average-interpolating refinement.

        Parameters
        ----------
        x : Tensor [M, ...]
            The features of the clusters.
        data : Data, HeteroData or Batch
            The fine graph.

        Returns
        -------
        Tensor [N, ...]
            Features of the nodes, which pooling takes back to `x`.
        """
        stored = read_stored(self._nodes(data))
        check_rows(x, len(stored.forest.coarsening(*self._cut()).volume), allow_complex=True)
        residuals = apply_map(as_columns(x), stored, interop.UnpoolMap(False, *self._cut()))
        return keep_precision(
            shaped_like(apply_map(residuals, stored, interop.UnpoolMap(True, *self._cut())), x), x
        )

    @staticmethod
    def unpool(x: Tensor, cluster: Tensor) -> Tensor:
        """Unpool by giving each node the features of its cluster.

        Parameters
        ----------
        x : Tensor [M, ...]
            The features of the clusters.
        cluster : Tensor [N]
            The cluster of each node.

        Returns
        -------
        Tensor [N, ...]
            The features of the nodes.
        """
        return x.index_select(0, cluster)

    def extra_repr(self) -> str:
        return f"max_size={self.max_size}" if self.level is None else f"level={self.level}"
