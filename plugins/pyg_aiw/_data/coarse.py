"""The graph of a tree's clusters, with the top of the tree, as data or as a `FixedGraph`."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch, Data

from aiw_graph import interop

from .convert import DEFAULT_WEIGHT, Array
from .fixed import FixedGraph, FixedView
from .host import remember
from .stored import LEVEL, TREE, Stored, pack_content, plain_tensors
from .view import View


def edge_index(graph: interop.WeightedGraph) -> Array:
    """Both directions of each edge."""
    return np.array([graph.sources(), graph.indices], np.int64)


def coarse_graphs(view: View, *cut: int) -> tuple[Array, int | None]:
    """`View.graphs` for the clusters."""
    clusters, (graph_of, count) = view.stored.forest.coarsening(*cut), view.graphs
    owner = np.zeros(len(clusters.volume), np.int64)
    owner[clusters.cluster] = graph_of
    return owner, count


def _coarse_trees(view: View, *cut: int) -> tuple[Stored, Array | None]:
    """Also the first cluster of each graph and the end, if the graphs are runs.

    The finer level holds the result, so a U-Net of any depth decodes each level once.
    """
    owner, count = coarse_graphs(view, *cut)
    batch = np.maximum(owner, 0)
    runs = (
        np.searchsorted(batch, np.arange((count or 1) + 1)) if (np.diff(batch) >= 0).all() else None
    )

    def trees() -> Stored:
        bounds = np.array([0, len(batch)]) if runs is None else runs
        records = view.stored.forest.coarse_records(cut[0], cut[1], bounds)
        return Stored(bytearray().join(records), list(map(len, records)), 1)

    return view.kept(("coarse trees", *cut), trees), runs


def coarse_fixed_graph(view: View, *cut: int) -> FixedGraph:
    """The coarse graph of a `FixedGraph`."""
    ends = edge_index(view.stored.forest.coarsening(*cut).top.graph)
    stored, graphs = _coarse_trees(view, *cut)[0], coarse_graphs(view, *cut)
    return FixedGraph(FixedView(stored, graphs, [ends], view.device))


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


def _moved(value: Any, device: torch.device) -> Any:
    if isinstance(value, dict):
        return {key: _moved(entry, device) for key, entry in value.items()}
    if isinstance(value, Tensor):
        remember(on_device := value.to(device), value)
        return on_device
    return value


def coarse_data(view: View, cut: tuple[int, int], weight: str | None, double: bool) -> Data:
    """The coarse graph of a `Data` or a `Batch`."""
    with plain_tensors():
        (stored, bounds), top = _coarse_trees(view, *cut), view.stored.forest.coarsening(*cut).top
        (batch, count), cuts = coarse_graphs(view, *cut), torch.tensor(top.graph.weights)
        coarse = Data(num_nodes=len(batch), edge_index=torch.from_numpy(edge_index(top.graph)))
        for name in {DEFAULT_WEIGHT, weight or DEFAULT_WEIGHT}:
            coarse[name] = cuts if double else cuts.float()
        coarse[LEVEL] = torch.tensor(top.wavelets.level)
        coarse[TREE] = pack_content(np.array(stored.content, np.uint8), stored.lengths, 1)
        if count and bounds is not None:
            coarse = _as_batch(coarse, bounds, top.graph.indptr[bounds])
        elif count:
            coarse.batch = torch.from_numpy(batch)
        if view.device.type != "cpu":
            for name, value in coarse.to_dict().items():
                coarse[name] = _moved(value, view.device)
        return coarse
