"""The transform that adds diffusion features."""

import math
from collections.abc import Sequence
from typing import Any

from torch_geometric.data.datapipes import functional_transform

from aiw_graph import interop

from .._data import convert as _convert
from .._data.convert import DEFAULT_WEIGHT, Array, EdgeType, Piece
from .._data.geometry import Geometry
from .attributes import check_rerun, made_from, node_features
from .base import GraphTransform


@functional_transform("add_diffusion_features")
class AddDiffusionFeatures(GraphTransform):
    """Add `aiw_diffusion` [N, (1 + hops + len(times)) * C]: averages at growing distances.

    Its functional name is ``add_diffusion_features``. The graph is read as `AddWaveletCoefficients`
    reads it, and `aiw_graph.diffusion_features` defines the columns.

    Parameters
    ----------
    signal : str or None
        The node attribute to diffuse. None, or "x" where there is none, takes the degree.
    attr_name : str or None
        Where the features go. None appends them to `x`.
    hops : int
        How many times to average the neighbours.
    times : sequence of float
        The times of the diffusions, in steps of a random walk, on meshes and clouds too.
    tol : float
        The relative error of each diffusion.
    weight : str or None
        The edge attribute that holds the weights. None gives every edge the weight 1.
    edge_type : tuple or str, optional
        For `HeteroData`, an edge type between nodes of one type, which gets the results.
    k : int, optional
        The number of neighbours of each point of a point cloud.
    sphere, period, location : optional
        As for `aiw_graph.mesh_graph`. With any of them the graph comes from `pos` and `face` even
        if the data has edges, so ``location="vertex"`` keeps a mesh's areas after ``FaceToEdge``.
    **options : dict
        Options of the basis; see `aiw_graph.Options`.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> data = Data(x=torch.eye(3), edge_index=torch.tensor([[0, 1], [1, 2]]))
    >>> pyg_aiw.AddDiffusionFeatures()(data).aiw_diffusion.shape
    torch.Size([3, 24])
    """

    _parameters = ("signal", "attr_name", "hops", "times", "tol", "weight", "edge_type", "k")

    def __init__(
        self,
        signal: str | None = "x",
        attr_name: str | None = "aiw_diffusion",
        *,
        hops: int = interop.DEFAULT_HOPS,
        times: Sequence[float] = interop.DEFAULT_TIMES,
        tol: float = interop.DEFAULT_TOLERANCE,
        weight: str | None = DEFAULT_WEIGHT,
        edge_type: EdgeType = None,
        k: int | None = None,
        sphere: float | None = None,
        period: Any = None,
        location: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(signal, weight, edge_type, k, options, Geometry(sphere, period, location))
        self.attr_name, self.hops = attr_name, interop.read_integer("hops", hops, 0)
        self.times = tuple(interop.read_times(_convert.to_numpy(times)).tolist())
        self.tol = interop.read_tolerance(tol)

    def _features(
        self, nodes: Any, piece: Piece, signal: Array, options: dict[str, Any]
    ) -> dict[str, Any]:
        settings = self.hops, self.times, self.tol
        found = self._last.diffusion_features(piece.graph, signal, settings, options)

        def is_ours(old: Array) -> bool:
            first = old[:, : math.prod(signal.shape[1:])]
            return made_from(old, signal, first, self._takes_degree(nodes))

        check_rerun(nodes, "attr_name", self.attr_name, found, is_ours, piece)
        return node_features(nodes, piece, self.attr_name, found)
