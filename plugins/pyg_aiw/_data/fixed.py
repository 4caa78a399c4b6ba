"""One graph for many samples, as a module that torch can move, compile and export."""

import itertools
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import torch
from torch import Tensor

import aiw_graph as aiw
from aiw_graph import interop

from .convert import Array
from .stored import (
    Stored,
    pack_content,
    plain_tensors,
    read_stored,
    read_with_graph,
    store_with_tree,
    unpack,
)
from .view import View, as_tensors

_FORMAT_VERSION = 1
_ENTRIES = ("version", "trees", "lengths", "records", "graph", "graphs")
_views: WeakValueDictionary[str, "FixedView"] = WeakValueDictionary()


class _Constants:
    """A plain object. Its attributes are inputs to the compiler, and constants to the exporter."""


@torch.compiler.assume_constant_result
def _prepare(
    token: str, make: Any, dtype: torch.dtype, device: torch.device, *settings: Any
) -> str:
    """The attribute of a view's constants that has these tensors. Tracing runs this for real."""
    view, key = _views[token], (make, dtype, device, *settings)

    def prepare() -> None:
        with plain_tensors():
            found = as_tensors(make(view, *settings), dtype, device)
        setattr(view.constants, name := f"{make.__name__}_{next(view.numbers)}", found)
        view.names[key] = name

    if key not in view.names and torch.compiler.is_compiling():
        with ThreadPoolExecutor(1) as other:  # New tensors are fake in the thread that traces.
            other.submit(prepare).result()
    elif key not in view.names:
        prepare()
    return view.names[key]


class FixedView(View):
    """The view of a `FixedGraph`, which lasts as long as its tree and its device stay."""

    is_fixed = True

    def __init__(
        self,
        stored: Stored,
        graphs: tuple[Array, int | None],
        edge_lists: list[Array],
        device: torch.device,
    ) -> None:
        super().__init__(stored, None)
        self.graphs, self._edge_lists, self._device = graphs, edge_lists, device
        self.token, self.constants, self.numbers = uuid.uuid4().hex, _Constants(), itertools.count()
        self.names: dict[tuple[Any, ...], str] = {}
        _views[self.token] = self

    @property
    def device(self) -> torch.device:
        return self._device

    def edge_lists(self) -> list[Array]:
        return self._edge_lists

    def node_axis(self, x: Tensor) -> int:
        return max(x.dim() - 2, 0)

    def tensors(
        self, make: Callable[..., Any], dtype: torch.dtype, device: torch.device, *settings: Any
    ) -> Any:
        return getattr(self.constants, _prepare(self.token, make, dtype, device, *settings))


def _entries(view: View) -> dict[str, Tensor]:
    """The state of a graph; docs/formats.md describes it."""
    stored, (graph_of, count) = view.stored, view.graphs
    arrays = (
        np.array([_FORMAT_VERSION]),
        np.array([stored.forest.n_trees]),
        np.array(stored.lengths),
        np.frombuffer(stored.content, np.uint8),
        graph_of if graph_of.any() else np.zeros(1, np.int64),
        np.array([count or 0]),
    )
    return {name: torch.from_numpy(a.copy()) for name, a in zip(_ENTRIES, arrays, strict=True)}


def _read_entries(entries: Mapping[str, Any]) -> tuple[Stored, tuple[Array, int | None]]:
    def damaged(cause: str) -> ValueError:
        return ValueError(f"the state of the FixedGraph is damaged: {cause}")

    arrays = {}
    for name in _ENTRIES:
        value, kind = entries.get(name), torch.uint8 if name == "records" else torch.int64
        if not isinstance(value, Tensor) or value.dtype != kind or value.dim() != 1:
            raise damaged(f"its entry {name!r} is missing or of the wrong kind")
        arrays[name] = value.numpy(force=True).copy()
        if name in ("version", "trees", "graphs") and len(value) != 1:
            raise damaged(f"its entry {name!r} is not one number")
        if name == "version":
            interop.check_version(arrays[name].item(), _FORMAT_VERSION, "the FixedGraph's state")
    n_trees, count, graph_of = arrays["trees"].item(), arrays["graphs"].item(), arrays["graph"]
    if n_trees < 1 or count < 0:
        raise damaged("its counts do not add up")
    stored = unpack(pack_content(arrays["records"], arrays["lengths"].tolist(), n_trees))
    graph_of = graph_of.repeat(stored.forest.n_nodes) if len(graph_of) == 1 else graph_of
    in_range = ((graph_of >= -1) & (graph_of < max(count, 1))).all()
    if len(graph_of) != stored.forest.n_nodes or not in_range:
        raise damaged("its graphs do not fit its nodes")
    return stored, (graph_of, count or None)


class FixedGraph(torch.nn.Module):
    """One graph with its tree, for any number of samples on it.

    Every function, layer and loss takes it in place of `data`, and then reads ``x`` as
    ``[..., N, C]``, as PyG's layers do. Keep it as an attribute of your model. It then moves with
    the model, and the model's `state_dict` holds the tree that it was trained on.

    Parameters
    ----------
    data : Data, HeteroData or Batch
        The graph, after `AddWaveletCoefficients`. Later changes to it are not seen.

    Notes
    -----
    The transform, its inverse, `WaveletConv`, `WaveletPool`, `regions` and the losses then run in
    plain torch operations. They read nothing back from a device, and pass `torch.export` and
    ``torch.compile(fullgraph=True)``. Each prepares its sparse matrices at its first call. The
    solves of `spectrum` and of diffusion stay on the CPU, and do not export.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> data = pyg_aiw.AddWaveletCoefficients()(Data(pos=torch.rand(20, 2)))
    >>> graph = pyg_aiw.FixedGraph(data)
    >>> pyg_aiw.WaveletConv(3, 8)(torch.randn(16, 20, 3), graph).shape
    torch.Size([16, 20, 8])
    """

    def __init__(self, data: Any) -> None:
        super().__init__()
        with plain_tensors():
            view = data if isinstance(data, View) else read_view(data, with_graph=True)
            edge_lists = [ends.copy() for ends in view.edge_lists()]
            self._view = FixedView(view.stored, view.graphs, edge_lists, view.device)

    @property
    def num_nodes(self) -> int:
        """The number of nodes."""
        return self._view.n_nodes

    # The module has no buffers. They would take the device's memory for bytes that only the host
    # reads, and an exported program cannot hold any under a model's attribute named `graph`.

    def _apply(self, fn: Callable[[Tensor], Tensor], *rest: Any, **keywords: Any) -> "FixedGraph":
        view = self._view
        device = fn(torch.empty(0, dtype=torch.uint8, device=view.device)).device
        if device != view.device:  # What was prepared on the earlier device is dropped.
            self._view = FixedView(view.stored, view.graphs, view.edge_lists(), device)
        return self

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        with plain_tensors():
            destination.update({prefix + k: value for k, value in _entries(self._view).items()})

    def _load_from_state_dict(
        self, state: Any, prefix: str, metadata: Any, strict: bool, missing: list[str], *rest: Any
    ) -> None:
        given = {name: state[prefix + name] for name in _ENTRIES if prefix + name in state}
        if not given:
            missing += [prefix + name for name in _ENTRIES]
            return
        with plain_tensors():
            stored, graphs = _read_entries(given)
        if stored.forest.n_nodes != self.num_nodes:
            raise ValueError(
                f"the state holds a FixedGraph of {stored.forest.n_nodes} nodes, but this one has "
                f"{self.num_nodes}; to use the weights on another graph, leave out the keys "
                f"'{prefix}*' and pass strict=False"
            )
        self._view = FixedView(stored, graphs, self._view.edge_lists(), self._view.device)

    def __getstate__(self) -> dict[str, Any]:
        view = self._view
        with plain_tensors():  # The device goes as a tensor, so that `map_location` moves it.
            place = torch.zeros(1, dtype=torch.uint8, device=view.device)
            edge_lists = list(map(torch.from_numpy, view.edge_lists()))
            return vars(self) | {"_view": (_entries(view), edge_lists, place)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        entries, edge_lists, place = state["_view"]
        with plain_tensors():
            edge_lists = [ends.numpy(force=True) for ends in edge_lists]
            self._view = FixedView(*_read_entries(entries), edge_lists, place.device)

    def extra_repr(self) -> str:
        return f"num_nodes={self.num_nodes}"


def read_view(data: Any, with_graph: bool = False) -> View:
    """The view of some data, and `with_graph` also of the edges that its trees were built on."""
    if isinstance(data, FixedGraph):
        return data._view
    return View(read_with_graph(data) if with_graph else read_stored(data), store_with_tree(data))


def _directly(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


_uncompiled = torch.compiler.disable(_directly)


def runner(data: Any) -> Callable[..., Any]:
    """Calls a function, and hides it from the compiler if the graph may change in each step."""
    return _directly if isinstance(data, FixedGraph) else _uncompiled


def wavelet_basis(data: Any) -> aiw.Basis:
    """Read the engine's basis that `AddWaveletCoefficients` stored.

    Parameters
    ----------
    data : Data, HeteroData, Batch or FixedGraph
        The graph, after `AddWaveletCoefficients`.

    Returns
    -------
    aiw_graph.Basis
        For a batch, the basis of all its graphs. It is stored without its options, so it cannot
        denoise or classify.
    """
    return read_view(data).stored.forest.basis
