"""The basis and coefficients as attributes that survive files; docs/formats.md describes them."""

import base64
import json
import re
import zlib
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import networkx as nx
import numpy as np

import aiw_graph as aiw
from aiw_graph import interop

from ._convert import Array, node_values, read_signal, signal_names
from ._dispatch import dispatchable
from ._graphs import Call, WaveletGraph, source

PREFIX = "aiw_"
_BASIS, _PATH, _LEVEL = "aiw_basis", "aiw_path", "aiw_level"
_FORMAT_VERSION = 1
_MARK = "aiw-graph:"
_PATH_FORM = re.compile(r"\d+(/\d+)*")


def _encode(names: list[str], record: bytes) -> str:
    listed, data = (
        base64.b64encode(part).decode() for part in (json.dumps(names).encode(), record)
    )
    return f"{_MARK}{_FORMAT_VERSION}:{zlib.crc32(listed.encode()):08x}:{listed}:{data}"


def _decode(text: Any) -> tuple[list[str], bytes]:
    """The names of the coefficient attributes, and the engine's record."""
    damaged = ValueError(
        f"the graph attribute {_BASIS!r} is damaged (cut short or edited); attach it again"
    )
    head = re.match(_MARK + r"([0-9]{1,9}):", text) if isinstance(text, str) else None
    if head is None:
        raise damaged
    interop.check_version(int(head[1]), _FORMAT_VERSION, f"the graph attribute {_BASIS!r}")
    with suppress(ValueError, TypeError, RecursionError):
        checksum, listed, data = text[head.end() :].split(":")
        names = json.loads(base64.b64decode(listed, validate=True))
        if checksum == f"{zlib.crc32(listed.encode()):08x}" and all(
            isinstance(name, str) and name.startswith(PREFIX) for name in names
        ):
            return list(names), base64.b64decode(data, validate=True)
    raise damaged


def stored_basis(G: Any) -> aiw.Basis:
    """Read the basis that `attach_wavelets` stored, matched to the nodes as they are now.

    Parameters
    ----------
    G : NetworkX graph
        The graph.

    Returns
    -------
    aiw_graph.Basis
        The basis in ``list(G)`` order, for `basis=`. It is stored without the edges. To diffuse,
        denoise, regress or classify with it, or to keep it on a changed graph, pass it as `tree=`.

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> G = nx.cycle_graph(8)
    >>> nx_aiw.attach_wavelets(G)
    >>> nx_aiw.stored_basis(G)
    Basis(n_nodes=8, depth=3)
    """
    G = source(G)
    if _BASIS not in G.graph:
        raise ValueError(
            f"the graph has no {_BASIS!r} attribute: call attach_wavelets, and keep the graph in "
            "GraphML, GML, JSON or pickle (GEXF drops graph attributes)"
        )
    basis = aiw.basis_from_bytes(_decode(G.graph[_BASIS])[1])
    if basis.n_nodes != len(G):
        raise ValueError(
            f"the stored basis belongs to another graph: it has {basis.n_nodes} nodes, not "
            f"{len(G)}; attach the wavelets again"
        )
    unclaimed = {path: number for number, path in enumerate(basis.tree.paths())}
    order = [unclaimed.pop(str(path), -1) for _, path in G.nodes(data=_PATH)]
    if strangers := [i for i, number in enumerate(order) if number < 0]:
        raise ValueError(
            f"the stored basis belongs to another graph: {_PATH!r} is missing, repeated or "
            f"unknown at {interop.node_names(list(G), strangers)}; attach the wavelets again"
        )
    return basis.renumbered(order, labels=list(G))


def _parse_vector(value: Any) -> Any:
    if isinstance(value, str) and value.startswith("["):
        with suppress(ValueError, RecursionError):
            return json.loads(value)
    return value


def read_coefficients(G: nx.Graph, name: str) -> Array:
    """An attached coefficient attribute as an array."""
    if name in (_PATH, _LEVEL):
        raise ValueError(f"{name!r} describes the tree; name a coefficient attribute")
    values = [_parse_vector(value) for value in node_values(G, name)]
    return interop.read_signal(
        values, len(G), list(G), what=f"the coefficient {name!r}", allow_complex=True
    )


def holds_coefficients(G: nx.Graph, name: Any) -> bool:
    """Whether `name` is an attribute of coefficients that `attach_wavelets` wrote."""
    is_ours = isinstance(name, str) and name.startswith(PREFIX) and _BASIS in G.graph
    return is_ours and name in _decode(G.graph[_BASIS])[0]


def basis_that_made(G: nx.Graph, name: str) -> aiw.Basis:
    """The stored basis, unless another made these coefficients, as after `nx.compose`."""
    basis, present, signal = stored_basis(G), _node_attributes(G), name.removeprefix(PREFIX)
    if holds_coefficients(G, name) or name not in present or name in (_PATH, _LEVEL):
        return basis
    if signal not in present:
        interop.warn(
            f"attach_wavelets did not write {name!r} with the basis that the graph has now; if you "
            "made it from that basis's coefficients, say so with basis=stored_basis(G)"
        )
        return basis
    right, found = (
        basis.transform(read_signal(G, signal, allow_complex=True)),
        read_coefficients(G, name),
    )
    if right.shape != found.shape or not np.allclose(found, right, 0, 1e-6 * np.abs(right).max()):
        raise ValueError(
            f"the stored basis did not make {name!r}, which may come from another graph, as after "
            "nx.compose; pass the basis that did as basis="
        )
    return basis


def _node_attributes(G: nx.Graph) -> set[Hashable]:
    return set().union(*(data for _, data in G.nodes(data=True)))


def _could_be_coefficients(G: nx.Graph, name: str) -> bool:
    attached = (data for _, data in G.nodes(data=True) if _PATH in data)
    return all(isinstance(_parse_vector(data.get(name)), float | list) for data in attached)


def _own_attributes(
    G: nx.Graph, present: set[Hashable], targets: Iterable[str] = ()
) -> tuple[set[str], bytes | None]:
    """The names that an earlier call wrote, and its record if that is still readable."""
    text = G.graph.get(_BASIS)
    with suppress(ValueError):
        names, record = _decode(text)
        return {_BASIS, _PATH, _LEVEL, *names}, record
    # The list is lost, as in GEXF. Paths are recognisable, and coefficients sit beside signals.
    ours = {_BASIS} if isinstance(text, str) and text.startswith(_MARK) else set()
    paths = [path for _, path in G.nodes(data=_PATH) if path is not None]
    recognised = all(isinstance(path, str) and _PATH_FORM.fullmatch(path) for path in paths)
    if paths and recognised and _LEVEL in present:
        ours |= {_PATH, _LEVEL} | {f"{PREFIX}{name}" for name in present if name != "basis"}
        ours |= {name for name in targets if _could_be_coefficients(G, name)}  # under `rename`
    elif _LEVEL in present and interop.are_levels([level for _, level in G.nodes(data=_LEVEL)]):
        ours.add(_LEVEL)  # from PyG's transform
    return ours, None


def _remove(G: nx.Graph, names: set[Any]) -> None:
    for _, data in G.nodes(data=True):
        for name in names:
            data.pop(name, None)


def _hides_wavelets(G: nx.Graph) -> bool:
    """Whether G is a view, which shares its attributes, and leaves out nodes that have a path."""
    if not hasattr(nx.subgraph_view(nx.Graph()), "_graph"):  # a private name; all views are frozen
        return bool(nx.is_frozen(G))
    whole = G
    while hasattr(whole, "_graph"):
        whole = whole._graph
    hidden = (data for node, data in whole.nodes(data=True) if node not in G)
    return len(whole) != len(G) and any(_PATH in data for data in hidden)


def _writable(G: Any) -> nx.Graph:
    if isinstance(G, WaveletGraph):
        raise TypeError("a WaveletGraph is a private copy; pass the NetworkX graph itself")
    graph = source(G)
    if _BASIS in graph.graph and _hides_wavelets(graph):
        raise ValueError(
            "this view shares its attributes with a larger graph, whose wavelets would be lost; "
            "work on view.copy()"
        )
    return graph


def _targets(signals: Any, rename: Mapping[Any, str]) -> dict[str, Any]:
    """The attribute to write for each signal."""
    targets: dict[str, Any] = {}
    for name in signal_names(signals, "attach_wavelets"):
        target = f"{PREFIX}{rename.get(name, name)}"
        if target in (_BASIS, _PATH, _LEVEL) or target in targets:
            raise ValueError(
                f"the coefficients of {name!r} would overwrite {target!r}; give them another name, "
                f"as in rename={{{name!r}: '{name}_coef'}}"
            )
        targets[target] = name
    return targets


def _check_free(
    G: nx.Graph, targets: dict[str, Any], present: set[Hashable], ours: set[str]
) -> None:
    taken = (present & {_PATH, _LEVEL, *targets}) | (G.graph.keys() & {_BASIS})
    for name in sorted(taken - ours):
        remedy = f"rename it, say to 'my_{name}'"
        if name in targets:
            remedy += f", or pass rename={{{targets[name]!r}: '{targets[name]}_coef'}}"
        raise ValueError(f"the graph already has its own attribute {name!r}; {remedy}")


@dispatchable(mutates_input=True)
def attach_wavelets(
    G: Any,
    signals: Any = None,
    *,
    rename: Mapping[Any, str] | None = None,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> None:
    """Store the basis, the tree and the coefficients of signals on the graph, in place.

    Nodes get ``aiw_path``, ``aiw_level`` and ``aiw_<name>`` for each signal (a JSON string for a
    vector), and the graph gets ``aiw_basis``. Coefficients attached earlier stay if the basis is
    the same, and are removed with a warning otherwise.

    Parameters
    ----------
    G : NetworkX graph
        The graph.
    signals : attribute name, list of names, or None
        The node attributes to transform. None attaches the tree alone.
    rename : dict, optional
        For a signal's name, what to put after ``aiw_`` instead.
    {basis}

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> G = nx.path_graph(2)
    >>> nx.set_node_attributes(G, {0: 1.0, 1: 3.0}, "temp")
    >>> nx_aiw.attach_wavelets(G, "temp")
    >>> G.nodes[0]
    {'temp': 1.0, 'aiw_path': '0/0', 'aiw_level': -1, 'aiw_temp': 2.0}
    """
    graph, targets = _writable(G), _targets(signals, rename or {})
    present = _node_attributes(graph)
    ours, old_record = _own_attributes(graph, present, targets)
    _check_free(graph, targets, present, ours)
    call = Call(G, weight, basis, options, warns=False)
    values = {key: read_signal(graph, name, allow_complex=True) for key, name in targets.items()}
    basis = call.in_graph_order()
    record, paths = basis.to_bytes(with_graph=False), basis.tree.paths()
    columns: dict[str, list[Any]] = {_PATH: paths, _LEVEL: basis.level.tolist()}
    for target, signal in values.items():
        coefficients = basis.transform(signal.astype(np.result_type(signal, float)))
        # No graph file holds a complex number, but all hold its text.
        rows = (coefficients.astype(str) if np.iscomplexobj(signal) else coefficients).tolist()
        columns[target] = rows if signal.ndim == 1 else [json.dumps(row) for row in rows]

    earlier = (ours & present) - {_BASIS, _PATH, _LEVEL}
    if record != old_record or paths != [path for _, path in graph.nodes(data=_PATH)]:
        if lost := sorted(map(str, earlier - targets.keys())):
            interop.warn(
                f"the basis is not the attached one, so the coefficients {lost} are removed; to "
                "keep them, pass basis=stored_basis(G), or attach their signals in this call"
            )
        _remove(graph, earlier)
        earlier = set()
    attributes = [data for _, data in graph.nodes(data=True)]
    for name, column in columns.items():
        for data, value in zip(attributes, column, strict=True):
            data[name] = value
    graph.graph[_BASIS] = _encode(sorted(map(str, earlier | targets.keys())), record)


def detach_wavelets(G: nx.Graph) -> None:
    """Remove every attribute that `attach_wavelets` wrote, and none of the user's.

    Parameters
    ----------
    G : NetworkX graph
        The graph.

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> G = nx.path_graph(2)
    >>> nx_aiw.attach_wavelets(G)
    >>> nx_aiw.detach_wavelets(G)
    >>> G.graph, G.nodes[0]
    ({}, {})
    """
    graph = _writable(G)
    ours = _own_attributes(graph, _node_attributes(graph))[0]
    _remove(graph, ours - {_BASIS})
    if _BASIS in ours:
        del graph.graph[_BASIS]
