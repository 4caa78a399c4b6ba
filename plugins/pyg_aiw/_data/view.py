"""What a function needs of its graph: the trees, each node's graph, and their tensors."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .convert import Array
from .members import Members, graph_numbers
from .stored import Stored, plain_tensors, read_stored, read_with_graph, store_with_tree


def as_tensors(value: Any, dtype: torch.dtype, device: torch.device) -> Any:
    """Copy the arrays in any nesting of lists and tuples to a device, the floats in that type."""
    if isinstance(value, list | tuple):
        return [as_tensors(part, dtype, device) for part in value]
    if not isinstance(value, np.ndarray):
        return value
    tensor = torch.from_numpy(np.array(value, order="C"))
    return (tensor.to(dtype) if tensor.is_floating_point() else tensor).to(device)


def check_rows(x: Any, n_nodes: int, allow_complex: bool = False) -> None:
    """Refuse anything but a tensor with a row for each node."""
    if not isinstance(x, Tensor) or (x.is_complex() and not allow_complex):
        raise TypeError(f"expected a tensor of real numbers, got {getattr(x, 'dtype', type(x))}")
    if x.dim() == 0 or len(x) != n_nodes:
        raise ValueError(
            f"the tensor has shape {list(x.shape)}, but the basis has {n_nodes} nodes: "
            "it needs a row for each, or the basis belongs to another graph"
        )


def as_columns(x: Tensor) -> Tensor:
    """[N, C] in float64 or float32. A complex number becomes two columns."""
    x = x if x.layout is torch.strided else x.to_dense()
    x = torch.view_as_real(x.resolve_conj()) if x.is_complex() else x
    x = (
        x
        if x.is_floating_point()
        else x.to(torch.promote_types(torch.get_default_dtype(), torch.float32))
    )
    x = x if x.dtype == torch.float64 else x.float()
    return x if x.dim() == 2 else x.reshape(len(x), x.shape[1:].numel())


class View:
    """The trees on some data, for the length of one call."""

    def __init__(self, stored: Stored, nodes: Any) -> None:
        self.stored, self._nodes, self.n_nodes = stored, nodes, stored.forest.n_nodes

    @cached_property
    def graphs(self) -> tuple[Array, int | None]:
        """The graph of each node, -1 for padding, and their number if the data is a batch."""
        with plain_tensors():
            owner, found = Members.of(self._nodes).owner, graph_numbers(self._nodes)
        if owner is None or not self.stored.forest.keeps_components(owner):
            return np.zeros(self.n_nodes, np.int64), None
        return owner.astype(np.int64), found and found[1]

    def columns(self, x: Any) -> Tensor:
        """A checked real signal as [N, C], in at least single precision."""
        check_rows(x, self.n_nodes)
        return as_columns(x)

    def by_graph(self, make: Callable[["View"], Any]) -> Any:
        """`make(self)`, which depends on the graphs of the nodes, worked out once."""
        graph_of, count = self.graphs
        return self.stored.keep_while(make, (graph_of.tobytes(), count), lambda: make(self))

    def tensors_by_graph(self, make: Callable[["View"], Any], like: Tensor) -> Any:
        """The arrays of `by_graph` as tensors that go with `like`."""
        graph_of, count = self.graphs
        return self.stored.keep_while(
            (make, like.dtype, like.device),
            (graph_of.tobytes(), count),
            lambda: as_tensors(make(self), like.dtype, like.device),
        )


def read_view(data: Any, with_graph: bool = False) -> View:
    """The view of some data, and `with_graph` also of the edges that its trees were built on."""
    return View(read_with_graph(data) if with_graph else read_stored(data), store_with_tree(data))
