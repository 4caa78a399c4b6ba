"""NetworkX graphs, signals and options to the engine's, and results back."""

import numbers
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain
from typing import Any

import networkx as nx
import numpy as np
from networkx.classes.reportviews import DiDegreeView, NodeDataView
from numpy.typing import NDArray

from aiw_graph import interop

Array = NDArray[Any]

_INVISIBLE = " \t\r\n\ufeff\xa0\x00"
_UTF8_MARK_AS_LATIN1 = "ï»¿"


def _trimmed(text: str) -> str:
    return text.removeprefix(_UTF8_MARK_AS_LATIN1).strip(_INVISIBLE)


def _check_labels(G: nx.Graph, nodes: Sequence[Hashable]) -> None:
    """Refuse the phantom nodes that file readers make of blank rows, padding and marks."""
    for node in nodes:
        if type(node) is int:
            continue
        blank = interop.is_missing(node)
        if blank and (not isinstance(node, str) or set(nx.all_neighbors(G, node)) == {node}):
            raise ValueError(
                f"the graph has the node {node!r}, as an empty row or cell of a file gives; "
                "drop those rows before making the graph"
            )
        if isinstance(node, str) and not blank and (clean := _trimmed(node)) != node and clean in G:
            raise ValueError(
                f"nodes {node!r} and {clean!r} differ only by white space or a byte-order mark; "
                "strip the labels, and read the file with encoding='utf-8-sig'"
            )


def attribute_names(dicts: Iterable[dict[Any, Any]]) -> list[Any]:
    return sorted(set(chain.from_iterable(dicts)), key=repr)


def _check_weight_name(attributes: list[dict[Any, Any]], weight: Hashable) -> None:
    if not attributes or any(weight in data for data in attributes):
        return
    names = attribute_names(attributes)
    lookalikes = [
        name
        for name in names
        if isinstance(name, str) and _trimmed(name).strip("\"'").lower() == weight
    ]
    if weight != "weight" or lookalikes:
        raise ValueError(
            f"no edge has the attribute {weight!r}; the edges have {names or 'no attributes'}, "
            "so pass one of those as weight=, or weight=None"
        )


def _warn_of_default(
    G: nx.Graph, kind: str, name: Hashable, attributes: list[dict[Any, Any]], read_as: Any
) -> None:
    """NetworkX keeps the defaults that a GraphML file declares apart, and never applies them."""
    declared = G.graph.get(f"{kind}_default")
    default = declared.get(name, read_as) if isinstance(declared, dict) else read_as
    if default != read_as and not all(name in data for data in attributes):
        interop.warn(
            f"the graph declares the default {default!r} for {name!r}, as GraphML files may, but "
            f"{kind}s without that attribute are read as {read_as or 'missing'}; set it on them, "
            f"or delete it from G.graph['{kind}_default']"
        )


def edge_arrays(G: nx.Graph) -> tuple[list[Hashable], Array, Array, list[dict[Any, Any]]]:
    """The nodes, and the ends and attributes of each edge; an undirected one comes twice."""
    nodes = list(G)
    number = {node: i for i, node in enumerate(nodes)}
    adjacency = dict(G.adjacency())
    rows = [adjacency[node] for node in nodes]
    sources = np.repeat(np.arange(len(nodes)), [len(row) for row in rows])
    targets = np.fromiter(map(number.__getitem__, chain.from_iterable(rows)), int, len(sources))
    attributes = [data for row in rows for data in row.values()]
    if G.is_multigraph():
        repeats = [len(parallel) for parallel in attributes]
        sources, targets = np.repeat(sources, repeats), np.repeat(targets, repeats)
        attributes = [data for parallel in attributes for data in parallel.values()]
    return nodes, sources, targets, attributes


def edge_weights(attributes: list[dict[Any, Any]], weight: Hashable) -> list[Any] | None:
    """The weight of each edge: 1 where it has none."""
    return None if weight is None else [data.get(weight, 1) for data in attributes]


def read_graph(G: nx.Graph, weight: Hashable) -> interop.WeightedGraph:
    """The engine's graph, in `list(G)` order."""
    nodes, sources, targets, attributes = edge_arrays(G)
    _check_labels(G, nodes)
    if weight is not None:
        _warn_of_default(G, "edge", weight, attributes, 1)
        _check_weight_name(attributes, weight)
    weights = edge_weights(attributes, weight)
    return interop.graph_from_edges(len(nodes), sources, targets, weights, nodes)


def is_name(value: Any) -> bool:
    """Whether `value` names an attribute, rather than holding values."""
    return isinstance(value, str | numbers.Integral)


def _lists_names(G: nx.Graph, values: Any) -> bool:
    """Whether `values` lists node attributes, though some of the names may be misspelt."""
    listed = isinstance(values, list | tuple) or type(values).__name__ == "Index"
    if not (listed and len(values) and all(isinstance(name, str) for name in values)):
        return False
    present = set().union(*(data for _, data in G.nodes(data=True)))
    return present.issuperset(values) or (len(values) != len(G) and not present.isdisjoint(values))


def attribute_list(G: nx.Graph, values: Any) -> list[str] | None:
    """The names, if `values` lists node attributes by name, rather than holding values."""
    return list(values) if _lists_names(G, values) else None


def signal_names(signals: Any, function: str) -> list[Any]:
    """The distinct names among None, one name, or several."""
    names = [] if signals is None else [signals] if is_name(signals) else signals
    names = list(names) if type(names).__name__ == "Index" else names
    if not isinstance(names, list | tuple) or not all(map(is_name, names)):
        raise TypeError(
            f"{function} takes the name of a node attribute, or a list of names; "
            "put the values on the graph with nx.set_node_attributes first"
        )
    return list(dict.fromkeys(names))


def from_view(values: Any) -> Any:
    """`G.degree` and `G.nodes(data=name)` as dicts, and a labelled xarray array as pandas'."""
    if isinstance(values, DiDegreeView | NodeDataView):  # they iterate as pairs
        return dict(values)
    return interop.as_pandas(interop.in_memory(values))


def _warn_of_pairs(G: nx.Graph, values: Any) -> None:
    rows: Any = values if isinstance(values, list | tuple) and len(values) == len(G) > 2 else [None]
    paired = all(type(row) is tuple and len(row) == 2 and row[0] in G for row in rows)
    if paired and len({row[0] for row in rows}) == len(G):
        interop.warn(
            "the values look like (node, value) pairs, but each is read whole as one node's "
            "value; pass dict(pairs), or else an array"
        )


def node_values(G: nx.Graph, values: Any) -> Any:
    """The values of a node attribute, None where it is missing, if `values` names one."""
    if not is_name(values):
        _warn_of_pairs(G, values)
        return from_view(values)
    attributes = [data for _, data in G.nodes(data=True)]
    _warn_of_default(G, "node", values, attributes, None)
    if attributes and not any(values in data for data in attributes):
        raise ValueError(
            f"no node has the attribute {values!r}; the nodes have "
            f"{attribute_names(attributes) or 'no attributes'}"
        )
    return [data.get(values) for data in attributes]


def keys_of(G: nx.Graph) -> list[Hashable] | None:
    """What keys of values are matched to. The nodes of a cloud or a mesh are mere row numbers."""
    nodes = list(G)
    from_rows = bool(nodes) and {"pos", "volume"} <= G.nodes[nodes[0]].keys()
    return None if from_rows and nodes == list(range(len(nodes))) else nodes


def read_signal(G: nx.Graph, signal: Any, **rules: Any) -> Array:
    """A signal given by a name or by several, by node or in order, as a checked array."""
    what = f"the signal {signal!r}" if is_name(signal) else "the signal"
    if not _lists_names(G, signal):
        return interop.read_signal(node_values(G, signal), len(G), keys_of(G), what=what, **rules)
    channels = [read_signal(G, name, **rules) for name in signal]
    if len({channel.shape for channel in channels}) > 1:
        raise ValueError(f"the attributes {list(signal)} differ in shape; pass one at a time")
    return np.stack(channels, axis=1)


def _is_minus_one(label: Hashable) -> bool:
    return isinstance(label, numbers.Number) and label == -1


def read_classes(G: nx.Graph, signal: Any) -> tuple[list[int], list[Hashable]]:
    """The number of each node's class or -1, and the classes."""
    labels = interop.in_node_order(node_values(G, signal), len(G), keys_of(G), "the labels")
    if hasattr(labels, "tolist"):
        labels = labels.squeeze(1) if labels.shape[1:] == (1,) else labels
        labels = labels.tolist() if getattr(labels.dtype, "kind", "") != "M" else list(labels)
    if len(labels := list(labels)) != len(G):
        raise ValueError(f"the labels have length {len(labels)}, but the graph has {len(G)} nodes")
    classes: dict[Hashable, int] = {}
    codes, signed = [], False
    for i, label in enumerate(labels):
        if hasattr(label, "tolist") and not isinstance(label, np.generic) and label.ndim == 0:
            label = label.tolist()  # a tensor hashes by identity
        if not isinstance(label, Hashable) or hasattr(label, "detach"):
            raise TypeError(f"the label at {interop.node_names(list(G), [i])} is not hashable")
        unknown = interop.is_missing(label) or _is_minus_one(label)
        signed = signed or (unknown and _is_minus_one(label))
        codes.append(-1 if unknown else classes.setdefault(label, len(classes)))
    if signed and list(classes) == [1]:
        interop.warn_of_signs()
    interop.warn_of_spelled_unknowns(classes)
    return codes, list(classes)


def by_node(nodes: Iterable[Hashable], values: Array) -> dict[Hashable, Any]:
    """Python scalars by node, or an array a node for several channels."""
    return dict(zip(nodes, values.tolist() if values.ndim == 1 else values, strict=True))
