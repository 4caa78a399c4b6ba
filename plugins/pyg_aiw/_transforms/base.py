"""What all transforms share: reading the data, batches, devices and `repr`."""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch, Data, HeteroData
from torch_geometric.transforms import BaseTransform

from aiw_graph import interop

from .._data import convert as _convert
from .._data import stored as _stored
from .._data.convert import Array, EdgeType, Piece
from .._data.geometry import Geometry
from .._data.members import Members
from .._internals import attributes, batches_keep_slices, keep_by_graph, key_of

_FLOATS = tuple(map(np.dtype, ("f4", "f8", "c8", "c16")))
_last_builds: WeakKeyDictionary[Any, interop.LastBuild] = WeakKeyDictionary()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _shown(name: str, value: Any) -> str:
    """A value for `repr`; arrays by digest, since printing would hide most of their entries."""
    if name == "tree":
        return f"<tree {_digest(' '.join(getattr(value, 'tree', value).paths()).encode())}>"
    if isinstance(value, str | int | float | tuple | None):
        return repr(value)
    if isinstance(value, Mapping) or hasattr(interop.as_pandas(value), "iloc"):
        value = interop.in_node_order(value, len(value), None, "the option")
    if name == "groups":
        labels = np.asarray(_convert.to_numpy(value), object).tolist()
        return f"<groups {_digest(repr(labels).encode())}>"
    array = np.ascontiguousarray(_convert.to_numpy(value), float)
    return f"<array {list(array.shape)} {_digest(array.tobytes())}>"


def _device_of(*stores: Any) -> torch.device | None:
    """Where the data is, if not on the CPU."""
    for store in stores:
        for value in attributes(store).values():
            if isinstance(value, Tensor):
                return None if value.is_cpu else value.device
    return None


def _to_device(value: Any, device: torch.device) -> Any:
    if isinstance(value, dict):
        return {key: entry.to(device) for key, entry in value.items()}
    return value.to(device)


def set_on_batch(batch: Any, nodes: Any, results: list[dict[str, Any]]) -> None:
    """Set the attributes together with the slices that `to_data_list` needs to keep them."""
    added = Batch.from_data_list([Data(num_nodes=0, **result) for result in results])
    if isinstance(batch, Batch) and not batches_keep_slices():
        interop.warn(
            "with this version of torch_geometric, to_data_list will drop the new attributes; "
            "transform the graphs before batching them, or upgrade aiw-graph"
        )
    for book in ("_slice_dict", "_inc_dict"):
        if hasattr(batch, book):
            entries = {name: getattr(added, book)[name] for name in results[0]}
            old = getattr(batch, book)
            if isinstance(batch, HeteroData):
                entries = {key_of(nodes): {**old[key_of(nodes)], **entries}}
            setattr(batch, book, {**old, **entries})
    for name in results[0]:
        nodes[name] = added[name]


def _interleaved(
    results: list[dict[str, Any]], members: Members, by_graph: str | None
) -> dict[str, Any]:
    """The results of graphs that are not runs of rows. Padding gets zeros by default."""
    sequence = members.sequence()
    whole: dict[str, Any] = {}
    for name in results[0]:
        parts = [result[name] for result in results]
        if isinstance(parts[0], dict):
            whole[name] = _stored.joined(parts, sequence)
            continue
        whole[name] = rows = torch.cat(parts)
        if name != by_graph:
            whole[name] = rows.new_zeros(members.total, *rows.shape[1:])
            whole[name][sequence[: len(rows)]] = rows
    return whole


class Job(NamedTuple):
    """One graph of some data, with its signal and its options."""

    nodes: Any
    piece: Piece
    signal: Array
    options: dict[str, Any]


class _Place(NamedTuple):
    """Where the results go."""

    data: Any
    nodes: Any
    members: Members
    several: bool
    device: torch.device | None


def _of_graph(number: int, error: Exception) -> Exception:
    return type(error)(f"graph {number} of the batch: {error}")


class GraphTransform(BaseTransform):
    """Reads the graph and the signal, and stores what a subclass computes from them."""

    _parameters: tuple[str, ...]
    _geometry = Geometry()  # Pickles of earlier releases have none.
    _uses_areas = True

    def __init__(
        self,
        signal: str | None,
        weight: str | None,
        edge_type: EdgeType,
        k: int | None,
        options: dict[str, Any],
        geometry: Geometry,
    ) -> None:
        interop.describe_options(options)
        self._geometry = geometry.checked()
        if not isinstance(signal, str | None):
            raise TypeError(f"signal must name a node attribute, got {type(signal).__name__}")
        self.signal, self.weight, self.edge_type, self.options = signal, weight, edge_type, options
        self.k = None if k is None else interop.read_integer("k", k, 1)

    @property
    def _last(self) -> interop.LastBuild:
        """Kept beside the transform, so that its pickles and copies stay small."""
        return _last_builds.get(self) or _last_builds.setdefault(self, interop.LastBuild())

    def _check_names(self, nodes: dict[str, Any]) -> None:
        """Refuse, ahead of the work, to overwrite what is the user's own."""

    def _compute(self, jobs: list[Job]) -> list[dict[str, Any]]:
        """The attributes to add for each graph; by default its `_features`, one at a time."""
        return [self._features(*job) for job in jobs]

    def _features(
        self, nodes: Any, piece: Piece, signal: Array, options: dict[str, Any]
    ) -> dict[str, Any]:
        raise NotImplementedError

    def _name_by_graph(self) -> str | None:
        """The attribute, if any, that has a row for each graph and not for each node."""
        return None

    def _padding(self, like: dict[str, Any], count: int) -> list[dict[str, Any]]:
        """A result for the padding of `ToDense`, where zeros will not do."""
        return []

    def _takes_degree(self, nodes: Any) -> bool:
        return self.signal is None or (self.signal == "x" and "x" not in attributes(nodes))

    def _read_signal(self, nodes: Any, piece: Piece) -> Array:
        """Keep float32 and float64, widen halves to float32, and else use torch's default."""
        if self.signal is None or self._takes_degree(nodes):
            return np.diff(piece.graph.indptr).astype(_convert.default_float())[:, None]
        values = _convert.node_attribute(nodes, self.signal, piece)
        kind = getattr(values, "dtype", None)
        if kind in _FLOATS:
            return values
        return interop.read_signal(values, piece.graph.n_nodes).astype(_convert.default_float())

    def _warn_of_unused_mesh(self, edges: Any) -> None:
        has_chosen = self._geometry.given() or "vertex_weight" in self.options
        if self._uses_areas and not has_chosen and _convert.edge_list(edges, None) is not None:
            interop.warn(
                "the data has both edges and a mesh, so its edges are read, and the mesh's areas "
                "are not used; pass location='vertex' to use the mesh, or vertex_weight='degree' "
                "to keep to the edges"
            )

    def _read(self, data: Any) -> tuple[_Place, list[Job]]:
        nodes, edges = _convert.stores_of(data, self.edge_type)
        self._check_names(attributes(nodes))
        members, pieces = _convert.pieces(
            data, self.edge_type, self.weight, self.k, self._geometry, self._last
        )
        if "face" in (known := attributes(nodes)) and "pos" in known:
            self._warn_of_unused_mesh(edges)
        several, jobs = len(members.rows) > 1 or isinstance(data, Batch), []
        try:
            for piece in pieces:
                options = _convert.piece_options(nodes, piece, self.options)
                jobs.append(Job(nodes, piece, self._read_signal(nodes, piece), options))
        except (TypeError, ValueError) as error:
            raise _of_graph(len(jobs), error) if several else error from None
        return _Place(data, nodes, members, several, _device_of(nodes, edges)), jobs

    def forward(self, data: Any) -> Any:
        place, jobs = self._read(data)
        try:
            return self._write(place, self._compute(jobs))
        except (TypeError, ValueError):
            for number, job in enumerate(jobs if place.several else []):  # find the one at fault
                try:
                    self._compute([job])
                except (TypeError, ValueError) as error:
                    raise _of_graph(number, error) from None
            raise

    def _write(self, place: _Place, results: list[dict[str, Any]]) -> Any:
        data, nodes, members, several, device = place
        if not members.in_runs:
            padding = members.total - sum(map(np.size, members.rows))  # type: ignore[arg-type]
            results += self._padding(results[0], padding) if padding else []
            several, results = False, [_interleaved(results, members, self._name_by_graph())]
        if device is not None:
            results = [
                {name: _to_device(v, device) for name, v in result.items()} for result in results
            ]
        if several:
            with _convert.on_cpu():
                set_on_batch(data, nodes, results)
        else:
            for name, value in results[0].items():
                nodes[name] = value
            if name_by_graph := self._name_by_graph():
                keep_by_graph(nodes, name_by_graph)
        return data

    def _shown_options(self) -> dict[str, Any]:
        options = interop.describe_options(self.options)
        if "vertex_weight" not in self.options:  # which differs from "degree" on meshes and clouds
            options["vertex_weight"] = None
        return options

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in self._parameters}
        values |= self._geometry.given() | self._shown_options()
        listed = ", ".join(f"{name}={_shown(name, value)}" for name, value in values.items())
        return f"{type(self).__name__}({listed})"
