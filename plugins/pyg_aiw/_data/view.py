"""What a function needs of its graph: the trees, each node's graph, and their tensors."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._internals import key_of, parent_of
from .convert import Array, listed_edges
from .members import Members, graph_numbers
from .stored import TREE, Stored, plain_tensors


def as_tensors(value: Any, dtype: torch.dtype, device: torch.device) -> Any:
    """Copy the arrays in any nesting of lists and tuples to a device, the floats in that type."""
    if isinstance(value, list | tuple):
        return [as_tensors(part, dtype, device) for part in value]
    if not isinstance(value, np.ndarray):
        return value
    tensor = torch.from_numpy(np.array(value, order="C"))
    return (tensor.to(dtype) if tensor.is_floating_point() else tensor).to(device)


def at_least_single(x: Tensor) -> Tensor:
    """Dense, and in float64 or float32 or their complex types."""
    x = x if x.layout is torch.strided else x.to_dense()
    if x.is_complex():
        return x
    kind = x.dtype if x.is_floating_point() else torch.get_default_dtype()
    return x.to(torch.float64 if kind == torch.float64 else torch.float32)


def as_columns(x: Tensor) -> Tensor:
    """[N, C] in float64 or float32. A complex number becomes two columns."""
    x = at_least_single(x)
    x = at_least_single(torch.view_as_real(x.resolve_conj())) if x.is_complex() else x
    return x[:, None] if x.dim() == 1 else x.flatten(1)


def check_real(x: Any, allow_complex: bool = False) -> Tensor:
    """Refuse anything but a tensor of real numbers."""
    if not isinstance(x, Tensor) or (x.is_complex() and not allow_complex):
        raise TypeError(f"expected a tensor of real numbers, got {getattr(x, 'dtype', type(x))}")
    return x


class View:
    """The trees on some data, for the length of one call.

    Functions work with the nodes on the first axis, and get their constants from `tensors`. A
    `FixedGraph` has a view of its own, in which the compiler can trace both.
    """

    is_fixed = False

    def __init__(self, stored: Stored, nodes: Any) -> None:
        self.stored, self._nodes, self.n_nodes = stored, nodes, stored.forest.n_nodes

    @property
    def device(self) -> torch.device:
        """Where the graph is."""
        return self._nodes[TREE]["records"].device

    @cached_property
    def graphs(self) -> tuple[Array, int | None]:
        """The graph of each node, -1 for padding, and their number if the data is a batch."""
        with plain_tensors():
            owner, found = Members.of(self._nodes).owner, graph_numbers(self._nodes)
        if owner is None or not self.stored.forest.keeps_components(owner):
            return np.zeros(self.n_nodes, np.int64), None
        return owner.astype(np.int64), found and found[1]

    def edge_lists(self) -> list[Array]:
        """The lists of edges between these nodes, which edge attributes may follow."""
        stores = [
            edges
            for edges in parent_of(self._nodes).edge_stores
            if (kind := key_of(edges)) is None or kind[0] == kind[2] == key_of(self._nodes)
        ]
        return [ends for edges in stores if (ends := listed_edges(edges)) is not None]

    def node_axis(self, x: Tensor) -> int:
        """The axis of a tensor that has its nodes."""
        return 0

    def check(self, x: Any, rows: int | None = None, allow_complex: bool = False) -> None:
        """Refuse anything but a tensor with a row for each node, or with that many `rows`."""
        check_real(x, allow_complex)
        rows = self.n_nodes if rows is None else rows
        if x.dim() > 0 and x.shape[self.node_axis(x)] == rows:
            return
        advice = "it needs a row for each, or the basis belongs to another graph"
        if self.is_fixed:
            advice = "a FixedGraph takes [..., N, C], with the nodes on the last axis but one"
        elif x.dim() > 2 and x.shape[-2] == rows:
            advice = "for samples before the nodes, pass a FixedGraph in place of the data"
        raise ValueError(
            f"the tensor has shape {list(x.shape)}, but the basis has {rows} nodes: {advice}"
        )

    def nodes_first(self, x: Any, rows: int | None = None, allow_complex: bool = False) -> Tensor:
        """A checked signal, with its nodes on the first axis."""
        self.check(x, rows, allow_complex)
        return x.movedim(-2, 0) if self.node_axis(x) else x

    def nodes_back(self, x: Tensor) -> Tensor:
        """Undo `nodes_first`."""
        return x.movedim(0, -2).contiguous() if self.node_axis(x) else x

    def columns(self, x: Any) -> Tensor:
        """A checked real signal as [N, C], in at least single precision."""
        return as_columns(self.nodes_first(x))

    def kept(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """`make()`, which may depend on the graphs of the nodes, worked out once."""
        graph_of, count = self.graphs
        return self.stored.keep_while(key, (graph_of.tobytes(), count), make)

    def tensors(
        self, make: Callable[..., Any], dtype: torch.dtype, device: torch.device, *settings: Any
    ) -> Any:
        """The arrays of ``make(view, *settings)`` as tensors, which must not be changed."""
        return self.kept(
            (make, dtype, device, *settings),
            lambda: as_tensors(make(self, *settings), dtype, device),
        )
