"""The transform that adds the harmonic encoding of nodes and edges."""

import copy
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data.datapipes import functional_transform

import aiw_graph as aiw
from aiw_graph import interop

from .._data import convert as _convert
from .._data.convert import DEFAULT_WEIGHT, Array, EdgeType
from .._data.geometry import Geometry
from .._internals import attributes
from .attributes import appended, check_rerun, node_features
from .base import GraphTransform, Job, set_on_batch

_NO_EDGES = np.zeros((2, 0), int)


def _are_kernels(values: Array, rows: Array) -> bool:
    """Whether the rows that are not 0 have the form of the encoding's first six columns.

    The kernel of 1 / (1 + t λ) falls as the time t is multiplied by 4, but by less than that, and
    stays below the kernel of 1 / (t λ). The slack is for estimates from random probes.
    """
    ratios = (values[:, :5] / values[:, 1:6])[rows.any(axis=1)]
    falling = ((ratios[:, :4] > 0.9) & (ratios[:, :4] < 5)).all(axis=1)
    return not len(rows) or bool(len(ratios) and np.mean(falling & (ratios[:, 4] < 0.01)) > 0.9)


def _are_node_rows(rows: Array) -> bool:
    return _are_kernels(np.exp(rows), rows)


def _are_edge_rows(rows: Array) -> bool:
    return _are_kernels(rows, rows)


@functional_transform("add_harmonic_pe")
class AddHarmonicPE(GraphTransform):
    """Add a structural encoding: `aiw_pe` [N, 7] for the nodes and `aiw_edge_pe` [E, 7].

    Its functional name is ``add_harmonic_pe``. The graph is read as `AddWaveletCoefficients` reads
    it, and `aiw_graph.harmonic_encoding` defines the columns. The edge rows follow `edge_index`,
    with its directions, repeats and self-loops, or else the entries of a sparse `adj_t` by rows.
    A mesh, a cloud or a dense `adj` has no list of edges, and gets the node rows alone.

    Put this transform last. PyG's ``coalesce``, ``ToUndirected`` and ``AddSelfLoops`` reorder, sum
    or fail to extend the edge rows. After any change of the edges, such as a link split, run it
    again: it replaces its own earlier output, which has seen the held-out edges.

    Parameters
    ----------
    attr_name : str or None
        Where the node rows go. None appends them to `x`.
    edge_attr_name : str or None
        Where the edge rows go. None appends them to `edge_attr`.
    weight : str or None
        The edge attribute that holds the weights. None gives every edge the weight 1.
    edge_type : tuple or str, optional
        For `HeteroData`, an edge type between nodes of one type. Both get the results.
    k : int, optional
        The number of neighbours of each point of a point cloud.
    sphere, period, location : optional
        As for `aiw_graph.mesh_graph`. With any of them the graph comes from `pos` and `face` even
        if the data has edges, so ``location="vertex"`` keeps a mesh's areas after ``FaceToEdge``.
    progress : bool, optional
        Show a progress bar; by default only for long work on a terminal.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> data = Data(num_nodes=4, edge_index=torch.tensor([[0, 1, 2, 2], [1, 2, 0, 3]]))
    >>> pyg_aiw.AddHarmonicPE()(data).aiw_edge_pe[:, 5]
    tensor([0.6667, 0.6667, 0.6667, 1.0000])
    """

    _parameters = ("attr_name", "edge_attr_name", "weight", "edge_type", "k")
    _uses_areas = False

    def __init__(
        self,
        attr_name: str | None = "aiw_pe",
        edge_attr_name: str | None = "aiw_edge_pe",
        *,
        weight: str | None = DEFAULT_WEIGHT,
        edge_type: EdgeType = None,
        k: int | None = None,
        sphere: float | None = None,
        period: Any = None,
        location: str | None = None,
        progress: bool | None = None,
    ) -> None:
        super().__init__(None, weight, edge_type, k, {}, Geometry(sphere, period, location))
        for name in (attr_name, edge_attr_name):
            if not isinstance(name, str | None):
                raise TypeError(f"an attribute's name must be a string or None, got {name!r}")
        if (attr_name or "x") == (edge_attr_name or "edge_attr"):
            raise ValueError("attr_name and edge_attr_name must differ")
        self.attr_name, self.edge_attr_name, self.progress = attr_name, edge_attr_name, progress

    def _shown_options(self) -> dict[str, Any]:
        return {}

    def forward(self, data: Any) -> Any:
        """Add the encoding.

        Parameters
        ----------
        data : Data, HeteroData or Batch
            The graph.

        Returns
        -------
        Data, HeteroData or Batch
            The graph, with the rows of its nodes and of its edges.
        """
        compute, finish = self._prepare(data)
        return finish(compute())

    def _start_each(self, graphs: list[Any], pool: Executor) -> Callable[[], list[Any]]:
        """Start on several data at once; calling the result gives what a call on each would."""
        steps = [self._prepare(copy.copy(data)) for data in graphs]
        pending = pool.submit(lambda: [compute() for compute, _ in steps])
        return lambda: [step[1](found) for step, found in zip(steps, pending.result(), strict=True)]

    def _prepare(self, data: Any) -> tuple[Callable[[], Any], Callable[[Any], Any]]:
        """Read the data. The first function is the engine's work, and the second stores it."""
        place, jobs = self._read(data)
        edges = _convert.stores_of(data, self.edge_type)[1]
        ends = _convert.listed_edges(edges)
        parts: Any = place.members.split(_NO_EDGES if ends is None else ends)
        dtype = _convert.default_float()

        def compute() -> list[tuple[Array, Array]]:
            pairs = zip(jobs, parts, strict=True)
            return [self._encode(job.piece.graph, local.T) for job, (_, local) in pairs]

        def finish(found: list[tuple[Array, Array]]) -> Any:
            by_graph = zip(jobs, found, strict=True)
            results = [self._node_rows(job, own[0].astype(dtype)) for job, own in by_graph]
            if ends is not None:
                rows = np.zeros((ends.shape[1], found[0][1].shape[1]), dtype)
                for (own, _), (_, distances) in zip(parts, found, strict=True):
                    rows[own] = distances
                name, values = self._edge_rows(edges, rows, place.device)
                if place.several and hasattr(data, "_slice_dict"):
                    sizes = [len(distances) for _, distances in found]
                    set_on_batch(data, edges, [{name: own} for own in values.split(sizes)])
                edges[name] = values
            return self._write(place, results)

        return compute, finish

    def _encode(self, graph: interop.WeightedGraph, pairs: Array) -> tuple[Array, Array]:
        encode = partial(aiw.harmonic_encoding, graph, pairs, progress=self.progress)
        if graph.n_nodes <= interop.WHOLE_KERNEL_NODES:  # as quick to encode as to recognise
            return encode()
        return self._last.recall("encoding", encode.args, encode)

    def _node_rows(self, job: Job, rows: Array) -> dict[str, Tensor]:
        check_rerun(job.nodes, "attr_name", self.attr_name, rows, _are_node_rows, job.piece)
        return node_features(job.nodes, job.piece, self.attr_name, rows)

    def _edge_rows(self, edges: Any, rows: Array, device: Any) -> tuple[str, Tensor]:
        name, values = self.edge_attr_name or "edge_attr", torch.from_numpy(rows)
        old = attributes(edges).get(name)
        if old is not None and self.edge_attr_name is None:
            if len(old) != len(rows):
                raise ValueError(
                    f"edge_attr has length {len(old)}, but there are {len(rows)} edges"
                )
            return name, appended(old, values)
        check_rerun(edges, "edge_attr_name", self.edge_attr_name, rows, _are_edge_rows)
        return name, values if device is None else values.to(device)
