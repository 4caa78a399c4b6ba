"""Transforms that add coefficients and features to PyG data."""

import copy
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
import torch
from torch_geometric.data.datapipes import functional_transform

import aiw_graph as aiw
from aiw_graph import interop

from .._data import stored as _stored
from .._data.convert import DEFAULT_WEIGHT, Array, EdgeType, Piece, to_numpy
from .._data.geometry import Geometry
from .attributes import check_rerun, made_from, name_taken, node_features
from .base import GraphTransform, Job

_COEFFICIENTS = "aiw_coef"


def _is_our_level(nodes: dict[str, Any]) -> bool:
    """Whether `aiw_level` is from `nx_aiw.attach_wavelets`, or from a tree that was dropped."""
    return "aiw_path" in nodes or interop.are_levels(to_numpy(nodes[_stored.LEVEL]))


@functional_transform("add_wavelet_coefficients")
class AddWaveletCoefficients(GraphTransform):
    """Add `aiw_coef` [N, C], `aiw_level` [N] and the basis `aiw_tree`.

    Its functional name is ``add_wavelet_coefficients``. The graph comes from `edge_index` or
    `adj_t`, or else from `pos` and `face`, or else from `pos`. A mesh or a point cloud brings its
    own default `vertex_weight`.

    Parameters
    ----------
    signal : str or None
        The node attribute to transform. None, or "x" where there is none, takes the degree.
    n_trees : int
        Trees to store. `WaveletConv` averages over all of them; everything else uses the first.
    weight : str or None
        The edge attribute that holds the weights.
    edge_type : tuple or str, optional
        For `HeteroData`: an edge type between nodes of one type. Results go to that node type.
    k : int, optional
        Neighbours of each point, for a point cloud.
    sphere, period, location : optional
        As for `aiw_graph.mesh_graph`. With any of them the graph comes from `pos` and `face` even
        if the data has edges, so ``location="vertex"`` keeps a mesh's areas after ``FaceToEdge``.
    **options : dict
        See `aiw_graph.Options`. `vertex_weight`, `embedding` and `groups` may name attributes.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> data = Data(x=torch.tensor([[1.0], [3.0]]), edge_index=torch.tensor([[0], [1]]))
    >>> pyg_aiw.AddWaveletCoefficients()(data).aiw_coef.tolist()
    [[2.0], [1.0]]
    """

    _parameters = ("signal", "n_trees", "weight", "edge_type", "k")

    def __init__(
        self,
        signal: str | None = "x",
        *,
        n_trees: int = 1,
        weight: str | None = DEFAULT_WEIGHT,
        edge_type: EdgeType = None,
        k: int | None = None,
        sphere: float | None = None,
        period: Any = None,
        location: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(signal, weight, edge_type, k, options, Geometry(sphere, period, location))
        self.n_trees = interop.read_integer("n_trees", n_trees, 1, interop.MOST_TREES)

    def _check_names(self, nodes: dict[str, Any]) -> None:
        earlier_run = isinstance(nodes.get(_stored.TREE), dict)
        if not earlier_run:
            for name in (_COEFFICIENTS, _stored.LEVEL, _stored.TREE):
                if name in nodes and not (name == _stored.LEVEL and _is_our_level(nodes)):
                    raise ValueError(
                        f"the data already has its own attribute {name!r}; "
                        f"rename it, say to 'my_{name}', or delete it"
                    )

    def _padding(self, like: dict[str, Any], count: int) -> list[dict[str, Any]]:
        """Isolated nodes, since the layers need a basis on every row."""
        coefficients = like[_COEFFICIENTS].numpy()
        zeros = np.zeros((count, *coefficients.shape[1:]), coefficients.dtype)
        isolated = Piece(slice(0), 0, interop.graph_from_edges(count, [], []), None)
        return self._compute([Job(None, isolated, zeros, {})])

    def _start(self, jobs: list[Job], pool: Executor | None) -> Callable[[], list[Any]]:
        inputs = [(job.piece.graph, job.signal, job.options) for job in jobs]
        return interop.decompose(inputs, self.n_trees, pool, self._last)

    def _compute(self, jobs: list[Job]) -> list[dict[str, Any]]:
        return list(map(self._attributes, self._start(jobs, None)()))

    def _start_each(self, graphs: list[Any], pool: Executor) -> Callable[[], list[Any]]:
        """Start on several data at once; calling the result gives what a call on each would."""
        places, jobs = zip(*(self._read(copy.copy(data)) for data in graphs), strict=True)
        pending = self._start([job for own in jobs for job in own], pool)

        def finish() -> list[Any]:
            found = map(self._attributes, pending())
            return [self._write(at, [next(found) for _ in at.members.rows]) for at in places]

        return finish

    def _attributes(self, found: Any) -> dict[str, Any]:
        tree = _stored.pack_content(found.content, found.lengths, self.n_trees)
        if self._geometry.given():
            tree[_stored.GEOMETRY] = tree["version"].new_ones(1)
        return {
            _COEFFICIENTS: torch.from_numpy(found.coefficients),
            _stored.LEVEL: torch.from_numpy(found.level),
            _stored.TREE: tree,
        }


@functional_transform("add_wavelet_features")
class AddWaveletFeatures(GraphTransform):
    """Add band features `aiw_x` [N, n_bands * C] and a summary `aiw_summary` [1, G].

    Its functional name is ``add_wavelet_features``. Widths do not depend on the graph's size, and
    nothing depends on the nodes' numbering or on a sign. See `aiw_graph.wavelet_features`.

    Parameters
    ----------
    signal : str or None
        The node attribute to split into bands. None, or "x" where there is none, takes the degree.
    n_bands : int
        The number of bands.
    attr_name : str or None
        Where the node features go. None appends them to `x`.
    n_trees : int
        Trees to average over.
    summary_name : str or None
        Where the summary goes. None skips it, which saves most of the time.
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
    >>> pyg_aiw.AddWaveletFeatures(n_bands=4)(data).aiw_x.shape
    torch.Size([3, 12])
    """

    _parameters = (*AddWaveletCoefficients._parameters, "n_bands", "attr_name", "summary_name")

    def __init__(
        self,
        signal: str | None = "x",
        n_bands: int = interop.DEFAULT_BANDS,
        attr_name: str | None = "aiw_x",
        *,
        n_trees: int = interop.DEFAULT_TREES,
        summary_name: str | None = "aiw_summary",
        weight: str | None = DEFAULT_WEIGHT,
        edge_type: EdgeType = None,
        k: int | None = None,
        sphere: float | None = None,
        period: Any = None,
        location: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(signal, weight, edge_type, k, options, Geometry(sphere, period, location))
        self.n_trees = interop.read_integer("n_trees", n_trees, 1, interop.MOST_TREES)
        self.n_bands = interop.read_integer("n_bands", n_bands, 1)
        self.attr_name, self.summary_name = attr_name, summary_name

    def _check_names(self, nodes: dict[str, Any]) -> None:
        names = {"attr_name": self.attr_name, "summary_name": self.summary_name}
        taken = [(parameter, name) for parameter, name in names.items() if name in nodes]
        if len(taken) == 1 and self.summary_name is not None:  # both are from an earlier run
            raise name_taken(*taken[0])

    def _name_by_graph(self) -> str | None:
        return self.summary_name

    def _features(
        self, nodes: Any, piece: Piece, signal: Array, options: dict[str, Any]
    ) -> dict[str, Any]:
        wanted = self.summary_name is not None
        found = aiw.wavelet_features(
            piece.graph, signal, self.n_bands, self.n_trees, summary=wanted, **options
        )
        result = node_features(nodes, piece, self.attr_name, found.nodes)
        if self.summary_name is not None:
            result[self.summary_name] = torch.from_numpy(found.summary[None])
        else:

            def is_ours(old: Array) -> bool:
                sums = old.reshape(len(old), self.n_bands, -1).sum(axis=1)
                return made_from(old, signal, sums, self._takes_degree(nodes))

            check_rerun(nodes, "attr_name", self.attr_name, found.nodes, is_ours, piece)
        return result
