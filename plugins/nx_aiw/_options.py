"""Options that name attributes or partitions, as values by node."""

from collections.abc import Hashable, Iterator, Set, ValuesView
from typing import Any

import networkx as nx

from aiw_graph import interop

from ._convert import attribute_list, is_name, keys_of, node_values


def _is_partition(G: nx.Graph, parts: Any) -> bool:
    """Whether these are sets of nodes. Lists count too, unless there is one for each node."""
    if not isinstance(parts, list | tuple | Set | ValuesView) or not len(parts):
        return False
    kinds = (Set,) if len(parts) == len(G) else (Set, list, tuple)
    return all(isinstance(part, kinds) for part in parts) and any(
        node in G for part in parts for node in part
    )


def _labels(G: nx.Graph, parts: Any) -> list[int | None]:
    number: dict[Hashable, int] = {}
    for k, part in enumerate(parts):
        for node in part:
            if number.setdefault(node, k) != k:
                raise ValueError(f"groups has node {node!r} in two sets of one partition")
    return interop.in_node_order(number, len(G), list(G), "groups")


def _read_groups(G: nx.Graph, groups: Any) -> Any:
    """From attributes' names, a partition, or partitions in any order; the rest as it is."""
    groups = list(groups) if isinstance(groups, Iterator | ValuesView) else groups
    if is_name(groups):
        return node_values(G, groups)
    if names := attribute_list(G, groups):
        columns = [node_values(G, name) for name in names]
    elif _is_partition(G, groups):
        return _labels(G, groups)
    elif isinstance(groups, list | tuple) and groups and all(_is_partition(G, p) for p in groups):
        columns = [_labels(G, parts) for parts in sorted(groups, key=len)]
    else:
        return interop.in_node_order(node_values(G, groups), len(G), keys_of(G), "groups")
    return list(map(list, zip(*columns, strict=True)))


def read_options(G: nx.Graph, options: dict[str, Any]) -> dict[str, Any]:
    """Replace the names of node attributes among the options by their values."""
    resolved = dict(options)
    for name, value in options.items():
        if name == "groups":
            resolved[name] = None if value is None else _read_groups(G, value)
        # A name that no node has is left for the engine, whose error lists the valid choices.
        elif interop.names_attribute(name, value) and any(value in d for d in G.nodes.values()):
            resolved[name] = node_values(G, value)
        elif hasattr(interop.as_pandas(value), "iloc"):
            resolved[name] = interop.in_node_order(value, len(G), keys_of(G), name)
        elif not is_name(value):
            resolved[name] = node_values(G, value)
    return resolved
