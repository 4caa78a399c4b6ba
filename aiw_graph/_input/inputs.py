"""Where users' numbers enter: parsing, and errors that name the place."""

import math
import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from .._runtime import Array

Labels = Sequence[Hashable] | None

_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))
_NAMES_SHOWN = 5
MAX_ARRAY_BYTES = 4 << 30


def node_name(labels: Labels, node: int) -> str:
    """A node as the user knows it."""
    return repr(int(node) if labels is None else labels[node])


def node_names(labels: Labels, nodes: Sequence[int] | Array) -> str:
    """A few of `nodes`, and how many more there are."""
    names = ", ".join(node_name(labels, node) for node in nodes[:_NAMES_SHOWN])
    more = len(nodes) - _NAMES_SHOWN
    return f"node{'s' * (len(nodes) > 1)} {names}" + (f" and {more} more" if more > 0 else "")


def check_memory(entries: float, what: str, remedy: str) -> None:
    """Refuse an array of float64 `entries` past the limit, before it is allocated."""
    if 8 * entries > MAX_ARRAY_BYTES:
        raise ValueError(
            f"{what} would take {8 * entries / 2**30:.1f} GiB, above the limit of "
            f"{MAX_ARRAY_BYTES >> 30} GiB for one array; {remedy}"
        )


def read_integer(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """`value` as an int within bounds."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if not least <= int(value) <= most:
        bounds = f"at least {least}" if most == math.inf else f"between {least} and {most}"
        raise ValueError(f"{name} must be {bounds}, got {value}")
    return int(value)


def read_real(
    name: str, value: Any, least: float = 0, most: float = math.inf, *, positive: bool = False
) -> float:
    """`value` as a finite float within bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    number = float(value)
    if not (math.isfinite(number) and least <= number <= most) or (positive and number == 0):
        bounds = f"at least {least}" if most == math.inf else f"between {least} and {most}"
        raise ValueError(
            f"{name} must be finite and {'positive' if positive else bounds}, got {value}"
        )
    return number


def read_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    """`value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, choices))}")
    return value


def is_missing(value: Any) -> bool:
    """Whether `value` is None, NaN, pandas' NA, or an empty cell."""
    if isinstance(value, str):
        return not value.strip()
    if isinstance(value, float | np.floating):
        return bool(np.isnan(value))
    return value is None or type(value).__name__ == "NAType"


def _to_float(value: Any) -> float:
    if is_missing(value):
        return math.nan
    # Python would read "1_5" as 15, and NumPy would drop an imaginary part.
    if (isinstance(value, str) and "_" in value) or isinstance(value, np.complexfloating):
        raise ValueError(value)
    return float(value)


def _stack_rows(rows: Sequence[Any], describe: Callable[[int], str]) -> Array:
    """Stack rows of unequal shape, where the only fault allowed is a missing row."""
    arrays = {i: np.asarray(row, dtype=object) for i, row in enumerate(rows) if not is_missing(row)}
    shape = next(iter(arrays.values())).shape
    stacked = np.full((len(rows), *shape), None, dtype=object)
    for i, row in arrays.items():
        if row.shape != shape:
            raise ValueError(f"{describe(i)} has shape {row.shape}, but the first has {shape}")
        stacked[i] = row if shape else row.item()
    return stacked


def read_numbers(values: Any, describe: Callable[[int], str]) -> Array:
    """`values` as a float array, NaN where missing. `describe(i)` names row i in an error."""
    if scipy.sparse.issparse(values):
        values = values.toarray()
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(object), math.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        array = _stack_rows(values, describe)
    if array.dtype.kind in "biuf":
        single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
        return array.astype(np.float32 if single else np.float64, copy=False)
    if array.ndim == 0:
        raise TypeError(f"expected an array of numbers, got {values!r:.80}")
    if array.dtype.kind not in "OUS":
        raise TypeError(f"{describe(0)} is of type {array.dtype}; real numbers are needed")
    if array.dtype.kind != "O":  # among strings, NumPy would have turned True into "True"
        array = np.asarray(values, dtype=object)
    elif array.ndim == 1 and any(isinstance(row, list | tuple | np.ndarray) for row in array):
        array = _stack_rows(list(array), describe)
    parsed = np.empty(array.size)
    for i, value in enumerate(array.flat):
        try:
            parsed[i] = _to_float(value)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f"{describe(i // (array.size // len(array)))} is {value!r:.80}, which is not a "
                "number; write numbers like 1234.5, with a decimal point and no other separator"
            ) from None
    return parsed.reshape(array.shape)


def in_node_order(values: Any, n_nodes: int, labels: Labels, what: str) -> Any:
    """Match a dict or a pandas object to the nodes by key. Anything else is in order already."""
    if hasattr(values, "iloc"):
        if not values.index.is_unique:
            repeated = values.index[values.index.duplicated()].tolist()[0]
            raise ValueError(f"{what} lists node {repeated!r} more than once; keep one row a node")
        values = dict(zip(values.index.tolist(), values.to_numpy(), strict=True))
    if not isinstance(values, Mapping):
        return values
    nodes = range(n_nodes) if labels is None else labels
    known = set(nodes)
    strangers = [key for key in values if key not in known]
    if strangers:
        example = f" (its nodes look like {nodes[0]!r})" if n_nodes else ""
        raise ValueError(
            f"{what} has a value for {node_names(strangers, range(len(strangers)))}, not in the "
            f"graph{example}; check the keys' type and spelling, or drop them"
        )
    return [values.get(node) for node in nodes]


def read_node_values(values: Any, n_nodes: int, labels: Labels, what: str) -> Array:
    """One row of floats for each node, NaN where missing."""
    plain = type(values) is np.ndarray and values.dtype in _FLOATS
    array = (
        values
        if plain
        else read_numbers(
            in_node_order(values, n_nodes, labels, what),
            lambda i: f"{what} at node {node_name(labels if i < n_nodes else None, i)}",
        )
    )
    if array.ndim == 0 or len(array) != n_nodes:
        length = f"length {len(array)}" if array.ndim else "no length"
        raise ValueError(f"{what} has {length}, but the graph has {n_nodes} nodes")
    return array


def check_finite(array: Array, labels: Labels, what: str, remedy: str) -> None:
    """Refuse NaN and infinity, naming the nodes."""
    if np.count_nonzero(np.isfinite(array)) < array.size:
        bad = np.flatnonzero(~np.isfinite(array).reshape(len(array), -1).all(axis=1))
        raise ValueError(
            f"{what} is missing, NaN or infinite at {node_names(labels, bad)}; {remedy}"
        )


def read_signal(
    values: Any,
    n_nodes: int,
    labels: Labels = None,
    *,
    what: str = "the signal",
    allow_missing: bool = False,
) -> Array:
    """Check a signal and return it as a float32 or float64 array of shape (N, ...).

    `values` is an array or a list in node order, or a dict or pandas object keyed by `labels`
    (by default 0 to N - 1). The result may share memory with `values`.
    """
    array = read_node_values(values, n_nodes, labels, what)
    if not allow_missing:
        check_finite(array, labels, what, "use regress to fill in unknown (NaN) values")
    elif np.isinf(array).any():
        check_finite(np.where(np.isnan(array), 0, array), labels, what, "mark unknowns with NaN")
    return array


def as_columns(array: Array) -> Array:
    """View (N, ...) as (N, C)."""
    return array.reshape(len(array), math.prod(array.shape[1:]))
