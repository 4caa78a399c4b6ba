"""Transforms that store node attributes compressed, and restore them as they are loaded."""

import json
import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch
from torch_geometric.data.datapipes import functional_transform
from torch_geometric.transforms import BaseTransform

import aiw_graph as aiw
from aiw_graph import interop

from .._data.convert import EdgeType, on_cpu, stores_of, to_numpy
from .._data.members import node_count
from .._internals import key_of

_ENCODED, _FORMAT_VERSION = "aiw_encoded", 1


@lru_cache(maxsize=2)  # The graphs of a simulation often share one mesh.
def _cached_codec(points: bytes, dimensions: int, elements: bytes, corners: int) -> aiw.Codec:
    rows = np.frombuffer(elements, np.int64).reshape(-1, corners) if corners else None
    return aiw.Codec(np.frombuffer(points).reshape(-1, dimensions), rows)


def _codec(nodes: Any, edges: Any) -> aiw.Codec:
    """Without `pos`, the nodes' numbers are their coordinates."""
    points = to_numpy(nodes["pos"]) if "pos" in nodes else np.arange(node_count(nodes))
    elements = nodes["face"] if "face" in nodes else edges.get("edge_index", np.zeros((0, 0)))
    rows = to_numpy(elements).T.astype(np.int64)
    dimensions = math.prod(points.shape[1:])
    return _cached_codec(points.astype(float).tobytes(), dimensions, rows.tobytes(), rows.shape[1])


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, Mapping):
        return isinstance(new, Mapping) and all(
            _same(entry, new.get(k)) for k, entry in old.items()
        )
    if not isinstance(old, Tensor) or old.layout is not torch.strided:
        return not isinstance(old, list) or len(old) == len(new)
    return (
        isinstance(new, Tensor)
        and old.shape == new.shape
        and bool(((old == new.to(old.device)) | (old != old)).all())
    )


def _graph_by_graph(forward: Callable[[Any], Any], batch: Batch) -> Batch:
    """PyG splits a batch as it was collated, so what was set or resized since needs care."""
    advice = "apply the transform to each graph before batching, or before editing the batch"
    with on_cpu():
        try:
            graphs = batch.to_data_list()
            again = Batch.from_data_list(graphs)
        except (KeyError, IndexError, RuntimeError) as error:
            raise ValueError(f"the batch cannot be split into its graphs; {advice}") from error
        later = []
        for store in batch.stores:
            kept = again.stores[0] if key_of(store) is None else again[key_of(store)]
            for name, value in store.items():
                if name not in kept:
                    later.append((key_of(store), name, value))
                elif not _same(value, kept[name]):
                    raise ValueError(f"{name!r} no longer fits the graphs of the batch; {advice}")
        result = Batch.from_data_list(list(map(forward, graphs)))
    for key, name, value in later:
        store = result.stores[0] if key is None else result[key]
        if name in store:
            raise ValueError(f"the data has a new {name!r}, which the transform would overwrite")
        store[name] = value
    for old, new in zip(batch.node_stores, result.node_stores, strict=True):
        for name in {"batch", "ptr"}.intersection(old, new):  # Collating made them on the CPU.
            new[name] = new[name].to(old[name].device)
    return result


def _as_tensor(content: bytes) -> Tensor:
    return torch.from_numpy(np.frombuffer(bytearray(content), np.uint8))


@functional_transform("encode_attributes")
class EncodeAttributes(BaseTransform):
    """Replace node attributes by their compressed bytes in `aiw_encoded`, as a `pre_transform`.

    Its functional name is ``encode_attributes``. `DecodeAttributes` restores them, from the same
    `pos` and the same `face` or else `edge_index`. See `aiw_graph.Codec` for the method.

    Parameters
    ----------
    tolerances : dict
        For each attribute's name, the largest error of a value, or a list with one for each
        channel. 0 is lossless.
    edge_type : tuple or str, optional
        For `HeteroData`, an edge type between the nodes that have the attributes.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> pos = torch.rand(500, 2)
    >>> stored = pyg_aiw.EncodeAttributes({"x": 1e-3})(Data(pos=pos, x=pos.sin()))
    >>> "x" in stored, bool((pyg_aiw.DecodeAttributes()(stored).x - pos.sin()).abs().max() <= 1e-3)
    (False, True)
    """

    def __init__(self, tolerances: Mapping[str, Any], *, edge_type: EdgeType = None) -> None:
        if not isinstance(tolerances, Mapping):
            raise TypeError(f"expected a dict such as {{'x': 1e-3}}, got {tolerances!r}")
        for name in {"pos", "face", "edge_index"} & tolerances.keys():
            raise ValueError(f"{name!r} cannot be encoded, since decoding needs it")
        self.tolerances = {
            k: np.asarray(to_numpy(v), float).tolist() for k, v in tolerances.items()
        }
        for name, bounds in self.tolerances.items():
            for bound in np.ravel(bounds):
                interop.read_real(f"the tolerance of {name!r}", bound)
        self.edge_type = edge_type

    def forward(self, data: Any) -> Any:
        """Encode the attributes.

        Parameters
        ----------
        data : Data, HeteroData or Batch
            The graph.

        Returns
        -------
        Data, HeteroData or Batch
            The graph, with `aiw_encoded` in place of the attributes.
        """
        if isinstance(data, Batch):
            return _graph_by_graph(self.forward, data)
        nodes, edges = stores_of(data, self.edge_type)
        if _ENCODED in nodes:
            raise ValueError(
                f"the data already has {_ENCODED!r}; encode all attributes in one call"
            )
        codec, listing, streams, count = _codec(nodes, edges), [], [], node_count(nodes)
        for name, tolerance in self.tolerances.items():
            if not isinstance(value := nodes.get(name), Tensor):
                raise ValueError(f"the data has no tensor {name!r}; it has {sorted(nodes.keys())}")
            # NumPy lacks bfloat16, and rounding to it could break the bound, so its bits are kept.
            bits = value.dtype == torch.bfloat16
            field = (value.detach().view(torch.int16) if bits else value.to_dense()).numpy(
                force=True
            )
            try:
                streams.append(codec.encode(field, 0 if bits else tolerance))
            except (TypeError, ValueError) as error:
                raise type(error)(f"{name}: {error}") from None
            listing.append([name, len(streams[-1]), bits])
        device = next((nodes[name].device for name in self.tolerances), "cpu")
        for name in self.tolerances:
            del nodes[name]
        if "pos" not in nodes:
            nodes.num_nodes = count
        encoded = {
            "version": torch.from_numpy(np.array([_FORMAT_VERSION])),
            "listing": _as_tensor(json.dumps(listing).encode()),
            "streams": _as_tensor(b"".join(streams)),
        }
        nodes[_ENCODED] = {key: entry.to(device) for key, entry in encoded.items()}
        return data

    def __repr__(self) -> str:
        return f"EncodeAttributes({self.tolerances}, edge_type={self.edge_type!r})"


def _streams(encoded: Any) -> list[tuple[str, bytes, bool]]:
    """Each attribute's name and bytes, and whether it is bfloat16."""
    damaged = ValueError(f"{_ENCODED} is damaged, or joins several graphs; process the data again")
    try:
        (version,), content = encoded["version"].tolist(), to_numpy(encoded["streams"]).tobytes()
    except (KeyError, TypeError, AttributeError, ValueError, IndexError):
        raise damaged from None
    interop.check_version(version, _FORMAT_VERSION, _ENCODED)
    try:
        found, start = [], 0
        for name, length, bits in json.loads(to_numpy(encoded["listing"]).tobytes()):
            found.append((str(name), content[start : start + length], bool(bits)))
            start += length
    except (KeyError, TypeError, ValueError, RecursionError):
        raise damaged from None
    if start != len(content):
        raise damaged
    return found


@functional_transform("decode_attributes")
class DecodeAttributes(BaseTransform):
    """Restore the attributes that `EncodeAttributes` compressed, as a dataset's `transform`.

    Its functional name is ``decode_attributes``. Put it ahead of any transform that moves the nodes
    or changes the edges.

    Parameters
    ----------
    edge_type : tuple or str, optional
        For `HeteroData`, the edge type that `EncodeAttributes` was given.
    """

    def __init__(self, *, edge_type: EdgeType = None) -> None:
        self.edge_type = edge_type

    def forward(self, data: Any) -> Any:
        """Decode the attributes.

        Parameters
        ----------
        data : Data, HeteroData or Batch
            The graph, with `aiw_encoded`.

        Returns
        -------
        Data, HeteroData or Batch
            The graph, with the attributes in its place.
        """
        if isinstance(data, Batch):
            return _graph_by_graph(self.forward, data)
        nodes, edges = stores_of(data, self.edge_type)
        if _ENCODED not in nodes:
            raise ValueError(f"the data has no {_ENCODED!r}; apply EncodeAttributes first")
        codec, found = _codec(nodes, edges), {}
        for name, stream, bits in _streams(nodes[_ENCODED]):
            if name in nodes:
                raise ValueError(f"the data has a new {name!r}, which decoding would overwrite")
            value = torch.from_numpy(codec.decode(stream)).to(nodes[_ENCODED]["streams"].device)
            found[name] = value.view(torch.bfloat16) if bits else value
        del nodes[_ENCODED]
        for name, value in found.items():
            nodes[name] = value
        return data

    def __repr__(self) -> str:
        return f"DecodeAttributes(edge_type={self.edge_type!r})"
