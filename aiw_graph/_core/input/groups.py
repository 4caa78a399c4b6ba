"""The user's own groups of nodes, at one level or several."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..runtime import Array
from .inputs import in_memory, is_missing
from .labels import Labels, in_node_order, node_name, node_names


def _plain(value: Any) -> Any:
    """Arrays and tensors as lists and Python scalars, with None where they are masked."""
    value = in_memory(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _columns(rows: list[Any], labels: Labels) -> list[list[Any]]:
    """The labels by level. A list is a node's labels, and anything else is one label."""
    width = next((len(row) for row in rows if isinstance(row, list)), None)
    if width is None:
        return [rows]
    for node, row in enumerate(rows):
        if not (is_missing(row) or (isinstance(row, list) and len(row) == width)):
            raise ValueError(
                f"groups has {row!r:.80} at node {node_name(labels, node)}, but other nodes have "
                f"{width} labels; give every node one label for each level"
            )
    return [[row[k] if isinstance(row, list) else None for row in rows] for k in range(width)]


def _numbered(column: list[Any], labels: Labels) -> Array:
    """Equal labels get equal numbers, in the order in which they first occur."""
    numbers: dict[Hashable, int] = {}
    try:
        codes = np.array([numbers.setdefault(label, len(numbers)) for label in column], np.int64)
    except TypeError:
        node = node_name(labels, [isinstance(label, Hashable) for label in column].index(False))
        raise TypeError(f"groups has a label that is not hashable at node {node}") from None
    if blank := [number for label, number in numbers.items() if is_missing(label)]:
        raise ValueError(
            f"groups has no label at {node_names(labels, np.flatnonzero(np.isin(codes, blank)))}; "
            "give every node a group, if need be one for all the rest"
        )
    return codes


def _straddler(coarse: Array, fine: Array) -> tuple[int, int] | None:
    """Two nodes of one fine group that lie in two coarse ones."""
    first = np.unique(fine, return_index=True)[1][fine]
    strays = np.flatnonzero(coarse != coarse[first])
    return (first[strays[0]], strays[0]) if len(strays) else None


def _nested(columns: list[list[Any]], labels: Labels) -> Array:
    codes = [_numbered(column, labels) for column in columns]
    for level in range(1, len(codes)):
        if pair := _straddler(codes[level - 1], codes[level]):
            (i, j), coarse = pair, columns[level - 1]
            backwards = _straddler(codes[level], codes[level - 1]) is None
            raise ValueError(
                f"the levels of groups do not nest: nodes {node_name(labels, i)} and "
                f"{node_name(labels, j)} are both in {columns[level][i]!r}, but lie in "
                f"{coarse[i]!r} and {coarse[j]!r} on the level above; "
                + ("list the levels from coarse to fine" if backwards else "give each one parent")
            )
    return np.column_stack(codes)


def read_groups(groups: Any, n_nodes: int, labels: Labels) -> Array:
    """Each node's group as a number, in (N, levels) from coarse to fine."""
    rows = _plain(in_node_order(groups, n_nodes, labels, "groups"))
    if isinstance(rows, str) or not isinstance(rows, list | tuple | range):
        raise TypeError(f"groups must have a label for each node, got {groups!r:.80}")
    if len(rows) != n_nodes:
        raise ValueError(f"groups has length {len(rows)}, but the graph has {n_nodes} nodes")
    kinds = set(map(type, rows))
    rows = list(map(_plain, rows) if any(hasattr(kind, "tolist") for kind in kinds) else rows)
    if kinds == {tuple} and len(set(map(len, rows))) == 1 and rows[0]:
        # Tuples may be labels or rows of labels. If they nest, both readings hold at once.
        try:
            return _nested(_columns(list(map(list, rows)), labels), labels)
        except ValueError:
            if any(is_missing(label) for row in rows for label in row):
                raise
    return _nested(_columns(rows, labels) or [[None] * n_nodes], labels)
