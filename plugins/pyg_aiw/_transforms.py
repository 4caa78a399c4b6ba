"""Transforms that add coefficients and features to PyG data."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch, Data, HeteroData
from torch_geometric.data.datapipes import functional_transform
from torch_geometric.transforms import BaseTransform

import aiw_graph as aiw
from aiw_graph import interop

from . import _convert, _stored
from ._convert import DEFAULT_WEIGHT, Array, EdgeType, Piece

_COEFFICIENTS = "aiw_coef"
_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))


def _shown(value: Any) -> str:
    """A value for `repr`; arrays by digest, since printing would hide most of their entries."""
    if isinstance(value, str | int | float | tuple | None):
        return repr(value)
    if isinstance(value, Mapping) or hasattr(value, "iloc"):
        value = interop.in_node_order(value, len(value), None, "the option")
    array = np.ascontiguousarray(_convert.to_numpy(value), float)
    return f"<array {list(array.shape)} {hashlib.sha256(array.tobytes()).hexdigest()[:16]}>"


def _device_of(*stores: Any) -> torch.device | None:
    """Where the data is, if not on the CPU."""
    for store in stores:
        for value in _convert.attributes(store).values():
            if isinstance(value, Tensor):
                return None if value.is_cpu else value.device
    return None


def _to_device(value: Any, device: torch.device) -> Any:
    if isinstance(value, dict):
        return {key: entry.to(device) for key, entry in value.items()}
    return value.to(device)


def _add_to_batch(batch: Any, nodes: Any, results: list[dict[str, Any]]) -> None:
    """Set the attributes together with the slices that `to_data_list` needs to keep them."""
    added = Batch.from_data_list([Data(num_nodes=0, **result) for result in results])
    for book in ("_slice_dict", "_inc_dict"):
        if hasattr(batch, book):
            entries = {name: getattr(added, book)[name] for name in results[0]}
            old = getattr(batch, book)
            if isinstance(batch, HeteroData):
                entries = {nodes._key: {**old[nodes._key], **entries}}
            setattr(batch, book, {**old, **entries})
    for name in results[0]:
        nodes[name] = added[name]


class _WaveletTransform(BaseTransform):
    """Reads the graph and the signal, and stores what a subclass computes from them."""

    _parameters: tuple[str, ...]

    def __init__(
        self,
        signal: str | None,
        n_trees: int,
        weight: str | None,
        edge_type: EdgeType,
        k: int | None,
        options: dict[str, Any],
    ) -> None:
        interop.describe_options(options)
        if not isinstance(signal, str | None):
            raise TypeError(f"signal must name a node attribute, got {type(signal).__name__}")
        self.signal, self.weight, self.edge_type, self.options = signal, weight, edge_type, options
        self.n_trees = interop.read_integer("n_trees", n_trees, 1)
        self.k = None if k is None else interop.read_integer("k", k, 1)

    def _check_names(self, nodes: dict[str, Any]) -> None:
        raise NotImplementedError

    def _compute(
        self, nodes: Any, piece: Piece, signal: Array, options: dict[str, Any]
    ) -> dict[str, Any]:
        raise NotImplementedError

    def _read_signal(self, nodes: Any, piece: Piece) -> Array:
        """float64 stays; all else becomes float32, as the coefficients outgrow half precision."""
        if self.signal is None or (self.signal == "x" and "x" not in nodes):
            return np.diff(piece.graph.indptr).astype(np.float32)[:, None]
        values = _convert.node_attribute(nodes, self.signal, piece)
        kind = getattr(values, "dtype", None)
        if kind in _FLOATS:
            return values
        return interop.read_signal(values, piece.graph.n_nodes).astype(np.float32)

    def forward(self, data: Any) -> Any:
        nodes, edges = _convert.stores_of(data, self.edge_type)
        self._check_names(_convert.attributes(nodes))
        device = _device_of(nodes, edges)
        results: list[dict[str, Any]] = []
        try:
            for piece in _convert.pieces(data, self.edge_type, self.weight, self.k):
                options = _convert.piece_options(nodes, piece, self.options)
                result = self._compute(nodes, piece, self._read_signal(nodes, piece), options)
                if device is not None:
                    result = {name: _to_device(value, device) for name, value in result.items()}
                results.append(result)
        except (TypeError, ValueError) as error:
            if isinstance(data, Batch):
                raise type(error)(f"graph {len(results)} of the batch: {error}") from error
            raise
        if isinstance(data, Batch):
            _add_to_batch(data, nodes, results)
        else:
            for name, value in results[0].items():
                nodes[name] = value
        return data

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in self._parameters}
        values |= interop.describe_options(self.options)
        if "vertex_weight" not in self.options:  # which differs from "degree" on meshes and clouds
            values["vertex_weight"] = None
        listed = ", ".join(f"{name}={_shown(value)}" for name, value in values.items())
        return f"{type(self).__name__}({listed})"


@functional_transform("add_wavelet_coefficients")
class AddWaveletCoefficients(_WaveletTransform):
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
    **options
        See `aiw_graph.Options`. `vertex_weight` and `embedding` may name node attributes.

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
        **options: Any,
    ) -> None:
        super().__init__(signal, n_trees, weight, edge_type, k, options)

    def _check_names(self, nodes: dict[str, Any]) -> None:
        earlier_run = isinstance(nodes.get(_stored.TREE), dict)
        if not earlier_run:
            for name in (_COEFFICIENTS, _stored.LEVEL, _stored.TREE):
                if name in nodes:
                    raise ValueError(
                        f"the data already has its own attribute {name!r}; "
                        f"rename it, say to 'my_{name}', or delete it"
                    )

    def _compute(
        self, nodes: Any, piece: Piece, signal: Array, options: dict[str, Any]
    ) -> dict[str, Any]:
        basis = aiw.build_basis(piece.graph, **options)
        return {
            _COEFFICIENTS: torch.from_numpy(basis.transform(signal)),
            _stored.LEVEL: torch.from_numpy(basis.level.copy()),
            _stored.TREE: _stored.pack(basis.random_trees(self.n_trees)),
        }


@functional_transform("add_wavelet_features")
class AddWaveletFeatures(_WaveletTransform):
    """Add band features `aiw_x` [N, n_bands * C] and a summary `aiw_summary` [1, G].

    Its functional name is ``add_wavelet_features``. Widths do not depend on the graph's size, and
    nothing depends on the nodes' numbering or on a sign. See `aiw_graph.wavelet_features`.

    Parameters
    ----------
    signal, weight, edge_type, k, **options
        As for `AddWaveletCoefficients`.
    n_bands : int
    attr_name : str or None
        Where the node features go. None appends them to `x`.
    n_trees : int
        Trees to average over.
    summary_name : str
        Where the summary goes.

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
        summary_name: str = "aiw_summary",
        weight: str | None = DEFAULT_WEIGHT,
        edge_type: EdgeType = None,
        k: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__(signal, n_trees, weight, edge_type, k, options)
        self.n_bands = interop.read_integer("n_bands", n_bands, 1)
        self.attr_name, self.summary_name = attr_name, summary_name

    def _check_names(self, nodes: dict[str, Any]) -> None:
        names = {"attr_name": self.attr_name, "summary_name": self.summary_name}
        taken = [(parameter, name) for parameter, name in names.items() if name in nodes]
        if len(taken) == 1:  # both together are from an earlier run
            parameter, name = taken[0]
            raise ValueError(
                f"the data already has an attribute {name!r}; choose another name, "
                f"as in {parameter}='{name}_2'"
            )

    def _compute(
        self, nodes: Any, piece: Piece, signal: Array, options: dict[str, Any]
    ) -> dict[str, Any]:
        found = aiw.wavelet_features(piece.graph, signal, self.n_bands, self.n_trees, **options)
        features = torch.from_numpy(found.nodes)
        if self.attr_name is None and "x" in nodes:
            x = nodes["x"].to_dense()[piece.rows]
            x = x.unsqueeze(1) if x.dim() == 1 else x.flatten(1)
            dtype = x.dtype if x.is_floating_point() else features.dtype
            features = torch.cat([x.to(dtype), features.to(x.device, dtype)], dim=1)
        return {
            self.attr_name or "x": features,
            self.summary_name: torch.from_numpy(found.summary[None]),
        }
