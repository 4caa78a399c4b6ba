"""Node labels: naming nodes in messages, and matching keyed values to them."""

import unicodedata
from collections.abc import Hashable, ItemsView, Mapping, Sequence
from typing import Any

import numpy as np

from ..runtime import Array
from .warning import warn

Labels = Sequence[Hashable] | None

_NAMES_SHOWN = 5


class FrameLabels(tuple[Hashable, ...]):
    """The row labels of a DataFrame. Keys are read as row numbers only if they cannot be labels."""


class InheritedLabels(tuple[Hashable, ...]):
    """The labels of a plugin's graph. Keys that could be row numbers are read as row numbers."""


def node_name(labels: Labels, node: int) -> str:
    """A node as the user knows it."""
    return repr(int(node) if labels is None else labels[node])


def node_names(labels: Labels, nodes: Sequence[int] | Array) -> str:
    """Name some nodes for an error message.

    Parameters
    ----------
    labels : sequence, optional
        The label of each node. By default the nodes are their numbers.
    nodes : sequence of int
        Their numbers.

    Returns
    -------
    str
        The first few labels, and how many more there are.
    """
    names = ", ".join(node_name(labels, node) for node in nodes[:_NAMES_SHOWN])
    more = len(nodes) - _NAMES_SHOWN
    return f"node{'s' * (len(nodes) > 1)} {names}" + (f" and {more} more" if more > 0 else "")


def warn_of_lookalikes(labels: Sequence[Hashable]) -> None:
    """Two spellings of one accented name look the same and are two nodes."""
    seen: dict[str, str] = {}
    for label in labels:
        if isinstance(label, str) and not label.isascii():
            other = seen.setdefault(unicodedata.normalize("NFC", label), label)
            if other != label:
                warn(
                    f"nodes {other!a} and {label!a} ({label}) differ only by their Unicode normal "
                    "form; if they are one, pass the labels through unicodedata.normalize"
                )
                return


def _has_coordinate(values: Any) -> bool:
    """Whether `values` is an xarray `DataArray` whose first dimension has labels."""
    return hasattr(values, "indexes") and len(values.dims) > 0 and values.dims[0] in values.indexes


def as_pandas(values: Any) -> Any:
    """Give a labelled xarray `DataArray` the form of a Series or a DataFrame.

    Parameters
    ----------
    values : object
        What the user passed.

    Returns
    -------
    object
        Anything else, and an array of more than two dimensions, comes back as it is.
    """
    xarray = not hasattr(values, "iloc") and _has_coordinate(values) and values.ndim <= 2
    return values.to_pandas() if xarray else values


def frame_entries(frame: Any, what: str) -> tuple[Array, Labels]:
    """A square DataFrame's values with the columns in the order of the rows, and the labels."""
    rows, columns, values = frame.index.tolist(), frame.columns.tolist(), frame.to_numpy()
    numbers = list(range(len(rows)))
    if len(rows) == len(columns) and rows != columns:
        # A CSV file gives the same labels as numbers in the index and as text in the header.
        for spell in (lambda label: label, str):
            place = {spell(label): i for i, label in enumerate(columns)}
            if len(place) == len(rows) and place.keys() == set(map(spell, rows)):
                values = values[:, [place[spell(label)] for label in rows]]
                break
        else:
            if rows == numbers:
                rows = columns
            elif columns != numbers and set(rows) & set(columns):
                odd = [*(set(rows) ^ set(columns))] or [r for r in rows if rows.count(r) > 1]
                raise ValueError(
                    f"{what} has {node_names(odd, range(len(odd)))} not once among both its rows "
                    "and its columns; reindex both to the same labels, or pass .to_numpy()"
                )
    unlabelled = rows == numbers or len(set(rows)) < len(rows)
    return values, None if unlabelled else FrameLabels(rows)


def _keyed_by(keys: list[Hashable], n_nodes: int, labels: Labels, what: str) -> Labels:
    """What the keys stand for: the labels, or None for row numbers."""
    may_be_rows = set(keys) <= set(range(n_nodes))
    if not (isinstance(labels, FrameLabels | InheritedLabels) and may_be_rows):
        return labels
    if not set(keys) <= set(labels):
        return None
    if isinstance(labels, FrameLabels):
        return labels
    if any(labels[int(key)] != key for key in keys):  # type: ignore[call-overload]
        warn(
            f"the keys of {what} are read as row numbers, but the graph's nodes have the same "
            "numbers in another order; pass an array in the order of basis.labels"
        )
    return None


def in_node_order(values: Any, n_nodes: int, labels: Labels, what: str) -> Any:
    """Match keyed values to the nodes.

    Parameters
    ----------
    values : object
        A dict, or a pandas or xarray object. Anything else is in order already.
    n_nodes : int
        The number of nodes.
    labels : sequence, optional
        The label of each node. By default the nodes are their numbers.
    what : str
        What to call the input in an error message.

    Returns
    -------
    object
        The values in node order, with None for a node that has none.
    """
    if hasattr(values, "iloc") or _has_coordinate(values):
        pandas = hasattr(values, "iloc")
        index = values.index if pandas else values.indexes[values.dims[0]]
        keys, rows = index.tolist(), values.to_numpy() if pandas else np.asarray(values)
        numbers = set(range(n_nodes)) if labels is None and len(keys) == n_nodes else None
        if numbers is not None and not (set(keys) <= numbers and keys == sorted(keys)):
            if set(keys) != numbers:  # names, or a filtered or concatenated frame
                return rows
            warn(
                f"{what} is matched to the nodes by its index, which is 0 to {n_nodes - 1} in "
                "another order, as after sort_values. If the graph was made from the rows in their "
                "present order, pass .to_numpy() to read it by position; otherwise .sort_index()"
            )
        elif numbers is not None and len(set(keys)) == n_nodes:
            return rows
        if not index.is_unique:
            repeated = index[index.duplicated()].tolist()[0]
            raise ValueError(f"{what} lists node {repeated!r} more than once; keep one row a node")
        values = dict(zip(keys, rows, strict=True))
    values = dict(values) if isinstance(values, ItemsView) else values
    if not isinstance(values, Mapping):
        return values
    nodes = _keyed_by(list(values), n_nodes, labels, what) or range(n_nodes)
    known = set(nodes)
    strangers = [key for key in values if key not in known]
    if strangers:
        example = f" (its nodes look like {nodes[0]!r})" if n_nodes else ""
        raise ValueError(
            f"{what} has a value for {node_names(strangers, range(len(strangers)))}, not in the "
            f"graph{example}; check the keys' type and spelling, or drop them"
        )
    return [values.get(node) for node in nodes]


def in_channel_order(values: Any, signal: Any) -> Any:
    """Match a parameter to the columns of a DataFrame signal.

    Parameters
    ----------
    values : object
        The parameter, such as a noise level or a time.
    signal : object
        The signal as the user passed it.

    Returns
    -------
    object
        The values in column order if their keys are the columns, and otherwise `values`. Keys that
        are only some of the columns are an error.
    """
    values, signal = as_pandas(values), as_pandas(signal)
    if not (hasattr(signal, "iloc") and signal.ndim == 2 and hasattr(values, "keys")):
        return values
    columns, keys = signal.columns.tolist(), list(values.keys())
    if not (len(keys) == len(set(keys)) >= len(columns) and set(keys) >= set(columns)):
        lacking, numbers = [c for c in columns if c not in keys], list(range(len(columns)))
        is_unlabelled = numbers in (keys, columns) or getattr(values, "ndim", 1) == 2
        by_node = set(keys) <= set(signal.index)
        if lacking and not by_node and (len(lacking) < len(columns) or not is_unlabelled):
            raise ValueError(
                f"the signal has the column {lacking[0]!r}, but its parameter has the labels "
                f"{keys[:_NAMES_SHOWN]}; correct those, or pass an array in the columns' order"
            )
        return values
    if len(keys) > len(columns) and set(keys) <= set(signal.index):  # They are nodes.
        return values
    if getattr(values, "ndim", 1) == 2:
        return values[columns]
    by_node = isinstance(values, Mapping) and set(keys) == set(signal.index)
    return values if by_node else [values[column] for column in columns]


def inherited(labels: Labels) -> Labels:
    """The labels as a basis keeps them."""
    return labels if labels is None or isinstance(labels, FrameLabels) else InheritedLabels(labels)


def labels_to_json(labels: Labels) -> Any:
    """None unless all are strings, numbers, or tuples of these."""

    def plain(label: Any) -> Any:
        if isinstance(label, tuple):
            return [plain(part) for part in label]
        label = label.item() if isinstance(label, np.number | np.bool_) else label
        if not isinstance(label, str | int | float):
            raise TypeError(label)
        return label

    try:
        kind = "rows" if isinstance(labels, FrameLabels) else "nodes"
        return None if labels is None else {kind: plain(tuple(labels))}
    except TypeError:
        return None


def labels_from_json(stored: Any, n_nodes: int) -> Labels:
    """The reverse of `labels_to_json`."""

    def hashable(label: Any) -> Any:
        return tuple(map(hashable, label)) if isinstance(label, list) else label

    ((kind, labels),) = dict(stored).items()
    if len(set(hashable(labels))) != n_nodes or len(labels) != n_nodes:
        raise ValueError("its labels do not fit its nodes")
    return (FrameLabels if kind == "rows" else InheritedLabels)(hashable(labels))
