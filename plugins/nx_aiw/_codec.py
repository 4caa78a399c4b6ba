"""Compressing a signal to bytes, with a guaranteed error."""

from collections.abc import Hashable
from typing import Any

import numpy as np

import aiw_graph as aiw
from aiw_graph import interop

from . import _convert
from ._dispatch import dispatchable
from ._graphs import Call, once, source


def _text(node: Hashable) -> str:
    """A node's text, in which the members of a set are sorted, so no hash seed changes it."""
    if isinstance(node, frozenset | tuple):
        parts = list(map(_text, node))
        return f"{type(node).__name__}{sorted(parts) if isinstance(node, frozenset) else parts}"
    return f"{node} {isinstance(node, str)}"


def _check_distinct(graph: Any, order: _convert.Array, points: _convert.Array, texts: Any) -> None:
    tied = (points[order[1:]] == points[order[:-1]]).all(axis=1)
    for pair in zip(order[:-1][tied], order[1:][tied], strict=True):
        if texts[pair[0]] == texts[pair[1]] or " at 0x" in texts[pair[0]]:
            raise ValueError(
                f"{interop.node_names(list(graph), pair)} have the same position, and no text that "
                "tells them apart in another process; relabel them, or pass basis="
            )


def _geometric_codec(G: Any, pos: Any, first_format: bool) -> tuple[aiw.Codec, _convert.Array]:
    """Nodes are sorted by position and then by text, so the graph's order does not matter.

    Format 1 took the text as Python prints it.
    """
    graph = source(G)
    points = _convert.read_signal(graph, pos).astype(float)
    points = points[:, None] if points.ndim == 1 else points
    texts = np.array(list(map(str if first_format else _text, graph)), str)
    order = np.lexsort((texts, *points.T))
    if not first_format:
        _check_distinct(graph, order, points, texts)
    rows, (_, sources, targets, _) = np.argsort(order), _convert.edge_arrays(graph)
    edges = rows[np.column_stack([sources, targets])]
    return aiw.Codec(points[order], edges if len(edges) else None), rows


def _codec(
    G: Any, pos: Any, basis: aiw.Basis | None, first_format: bool = False
) -> tuple[aiw.Codec, _convert.Array]:
    """The codec, and its row of each node."""
    if basis is not None:
        rows = Call(G, None, basis, {}).rows
        return aiw.Codec.from_basis(basis), np.arange(basis.n_nodes) if rows is None else rows
    if not _convert.is_name(pos):
        return _geometric_codec(G, pos, first_format)
    if len(G) and not any(pos in data for data in source(G).nodes.values()):
        raise ValueError(
            f"no node has the attribute {pos!r}; pass the nodes' coordinates as pos=, or for a "
            "graph without any, pass basis= and keep that basis for decoding"
        )
    return once(G, ("codec", pos, first_format), lambda: _geometric_codec(G, pos, first_format))


class _Declared:
    """Values in the codec's order, with the attributes by which their source declares a fill."""

    def __init__(self, values: Any, attrs: Any) -> None:
        self._values, self.attrs, self.shape, self.dtype = values, attrs, values.shape, values.dtype

    def __getitem__(self, key: Any) -> Any:
        return self._values[key]


@dispatchable()
def encode(
    G: Any,
    signal: Any,
    tolerance: Any = None,
    pos: Any = "pos",
    *,
    rms: Any = None,
    basis: aiw.Basis | None = None,
) -> bytes:
    """Compress a signal to bytes, from which `decode` restores it on the same graph.

    Parameters
    ----------
    {G}
    {signal} A node without a value comes back as NaN.
    tolerance : float, or one for each channel
        No decoded value differs from the original by more than this. 0 is lossless.
    pos : attribute name, dict or array
        The coordinates of the nodes. They and the edges must be the same for `decode`, in any
        order.
    rms : float, or one for each channel
        In place of `tolerance`, a bound on the root mean square error.
    basis : aiw_graph.Basis, optional
        A basis of `G` to use in place of coordinates.

    Returns
    -------
    bytes
        The encoded signal; see `aiw_graph.Codec`.

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> G = nx.random_geometric_graph(200, 0.15, seed=0)
    >>> nx_aiw.decode(G, nx_aiw.encode(G, G.degree, 0)) == dict(G.degree)
    True
    """
    (codec, rows), graph = _codec(G, pos, basis), source(G)
    values = _convert.node_values(graph, signal)
    field = interop.read_field(values, len(graph), _convert.keys_of(graph))
    bounds = (interop.in_channel_order(bound, signal) for bound in (tolerance, rms))
    declared = _Declared(field[np.argsort(rows)], getattr(signal, "attrs", None))
    return codec.encode(declared, next(bounds), rms=next(bounds))


@dispatchable()
def decode(
    G: Any, data: bytes, pos: Any = "pos", *, basis: aiw.Basis | None = None
) -> dict[Hashable, Any]:
    """Restore a signal that `encode` compressed.

    Parameters
    ----------
    {G}
    data : bytes
        The encoded signal.
    pos : attribute name, dict or array
        The coordinates that `encode` was given.
    basis : aiw_graph.Basis, optional
        The basis that `encode` was given, if any.

    Returns
    -------
    dict
        The signal, by node.
    """
    codec, rows = _codec(G, pos, basis, bytes(memoryview(data)[:4]) == b"AIW\1")
    return _convert.by_node(source(G), codec.decode(data)[rows])
