"""Warnings for data whose graph stands in a form that is not read."""

from typing import Any

import torch
from torch import Tensor

from aiw_graph import interop

from .._internals import attributes
from .members import node_count

_INTEGERS = (torch.int32, torch.int64)
# Parts of the names under which data sets keep a mesh's elements and its coordinates.
_ELEMENTS, _COORDINATES = ("face", "cell", "tetra", "tri", "elem", "quad"), ("pos", "coord", "vert")


def _unread_graph(known: dict[str, Any], n_nodes: int) -> str | None:
    """What data without `edge_index`, and without a mesh that is read, may hold instead."""
    tables = {
        k: v for k, v in known.items() if isinstance(v, Tensor) and v.dim() == 2 and v.numel()
    }
    for name, value in tables.items():
        is_integer = value.dtype in _INTEGERS
        is_named = any(word.startswith(_ELEMENTS) for word in name.lower().split("_"))
        if is_integer and is_named and len(value) != n_nodes:  # and no label, such as `cell_type`
            return f"{name!r} is not read as a mesh; that needs pos [N, d] and face [corners, F]"
        pairs = len(value) == 2 and is_integer and (n_nodes != 2 or "edge" in name)
        pairs |= value.shape[1] == 2 and is_integer and "edge" in name and "attr" not in name
        is_square = value.shape == (n_nodes, n_nodes) and name != "x"
        if pairs or (is_square and (value.layout is not torch.strided or "adj" in name)):
            return f"{name!r} is not read as edges; if those are the graph, set edge_index to them"
    for name, value in tables.items():
        is_place = value.is_floating_point() and value.shape in ((n_nodes, 2), (n_nodes, 3))
        if is_place and "pos" not in known and any(part in name.lower() for part in _COORDINATES):
            return f"{name!r} is not read as a cloud; if those are the points, set pos to them"
    return None


def _other_nodes(known: dict[str, Any], ends: Any, n_nodes: int) -> str | None:
    """Signs that the first axis of `x` does not hold the nodes that the edges join."""
    x, reached = known.get("x"), int(ends.max(initial=-1)) + 1
    for first, second in (("x_s", "x_t"), ("x_src", "x_dst"), ("x1", "x2"), ("x_l", "x_r")):
        if x is None and first in known and second in known:
            return (
                f"{first!r} and {second!r} look like two sets of nodes, but edge_index is read "
                "within one; join them, and shift the targets' numbers by the number of sources"
            )
    if isinstance(x, Tensor) and x.dim() > 2 and x.shape[-2] == reached != n_nodes:
        return (
            f"x has shape {list(x.shape)}, and its first axis is read as the nodes, but the edges "
            f"join {reached}; for samples on one graph, transform the graph alone, and use "
            "FixedGraph"
        )
    return None


def warn_of_unread(nodes: Any, edges: Any, listed: Any) -> None:
    """Warn if the data seems to hold another graph than the edges `listed`, which may be None."""
    if listed is not None:
        is_usual = getattr((known := attributes(nodes)).get("x"), "ndim", 0) in (1, 2)
        if not is_usual and (message := _other_nodes(known, listed[0], node_count(nodes))):
            interop.warn(message)
    elif message := _unread_graph(attributes(nodes) | attributes(edges), node_count(nodes)):
        interop.warn(f"the data has no edge_index, and its attribute {message}")
