"""Where users' numbers enter: parsing, and errors that name the place."""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from ..runtime import Array
from .labels import Labels, in_node_order, node_name, node_names

_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))
_READY = (*_FLOATS, np.dtype(np.complex64), np.dtype(np.complex128))


def read_integer(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Check an integer.

    Parameters
    ----------
    name : str
        What to call the input in an error message.
    value : object
        What the user passed.
    least : number
        The smallest value allowed.
    most : number
        The largest value allowed.

    Returns
    -------
    int
        The value.
    """
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if not least <= int(value) <= most:
        bounds = f"at least {least}" if most == math.inf else f"between {least} and {most}"
        raise ValueError(f"{name} must be {bounds}, got {value}")
    return int(value)


def read_real(
    name: str, value: Any, least: float = 0, most: float = math.inf, *, positive: bool = False
) -> float:
    """Check a finite real number.

    Parameters
    ----------
    name : str
        What to call the input in an error message.
    value : object
        What the user passed.
    least : number
        The smallest value allowed.
    most : number
        The largest value allowed.
    positive : bool
        Whether to refuse 0.

    Returns
    -------
    float
        The value.
    """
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
    """Tell whether a value stands for no value.

    Parameters
    ----------
    value : object
        What the user passed.

    Returns
    -------
    bool
        True for None, NaN, pandas' NA, a masked entry and an empty cell.
    """
    if isinstance(value, str):
        return not value.strip()
    if isinstance(value, float | np.floating):
        return bool(np.isnan(value))
    return value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType")


def _to_number(value: Any) -> complex:
    if is_missing(value):
        return math.nan
    if isinstance(value, str):
        if "_" in value:  # Python would read "1_5" as 15
            raise ValueError(value)
        value = value.replace("\N{MINUS SIGN}", "-")
    if isinstance(value, complex | np.complexfloating):
        return complex(value)
    return (
        complex(value) if isinstance(value, str) and value.endswith(("j", "j)")) else float(value)
    )


def from_tensor(tensor: Any) -> Any:
    """A torch tensor as an array; a sparse matrix stays sparse."""
    tensor = tensor.detach().cpu()
    if tensor.is_floating_point() and tensor.element_size() < 4:
        tensor = tensor.float()
    if "sparse" in str(tensor.layout) and tensor.ndim == 2 and not tensor.dense_dim():
        entries = tensor.to_sparse_coo().coalesce()
        places = tuple(entries.indices().numpy())
        return scipy.sparse.coo_array((from_tensor(entries.values()), places), tuple(tensor.shape))
    return np.asarray(tensor.to_dense().resolve_conj())


def _is_lazy(kind: type) -> bool:
    """Whether this is an array that stands for values elsewhere, as a file's variable does."""
    is_array = all(hasattr(kind, name) for name in ("shape", "dtype", "__getitem__", "__array__"))
    is_own = issubclass(kind, np.ndarray | np.generic) or hasattr(kind, "to_numpy")
    return is_array and not is_own and not hasattr(kind, "detach")


def in_memory(values: Any) -> Any:
    """Read a lazy array or a tensor, and keep its mask, which `np.asarray` would drop.

    Parameters
    ----------
    values : object
        A netCDF4 or HDF5 variable, a Dask array, a stored field, or a tensor.

    Returns
    -------
    object
        An array or a masked array. Anything else comes back as it is.
    """
    if hasattr(values, "detach"):
        return from_tensor(values)
    if not _is_lazy(type(values)):
        return values
    return values.compute() if hasattr(values, "__dask_graph__") else values[...]


def _unwrapped(values: Any) -> Any:
    """Sparse and lazy arrays as dense ones, and masked entries as NaN, in rows too."""
    values = in_memory(values)
    if scipy.sparse.issparse(values):
        return values.toarray()
    if isinstance(values, np.ma.MaskedArray):
        kind = values.dtype.kind
        roomy = values if kind in "fc" else values.astype(float if kind in "biu" else object)
        return np.ma.filled(roomy, np.nan)
    if isinstance(values, list | tuple) or (
        isinstance(values, np.ndarray) and values.dtype == object
    ):
        kinds = set(map(type, values)) if getattr(values, "ndim", 1) == 1 else set()
        if any(
            issubclass(k, np.ma.MaskedArray) or hasattr(k, "detach") or _is_lazy(k) for k in kinds
        ):
            return [math.nan if row is np.ma.masked else _unwrapped(row) for row in values]
    return values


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


def _parsed(array: Array, describe: Callable[[int], str]) -> Array:
    parsed = np.empty(array.size, complex)
    any_complex = False
    for i, value in enumerate(array.flat):
        try:
            parsed[i] = number = _to_number(value)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f"{describe(i // (array.size // len(array)))} is {value!r:.80}, which is not a "
                "number; write numbers like 1234.5, with a decimal point and no other separator"
            ) from None
        any_complex = any_complex or isinstance(number, complex)
    return (parsed if any_complex else parsed.real.copy()).reshape(array.shape)


def read_numbers(values: Any, describe: Callable[[int], str], allow_complex: bool = False) -> Array:
    """`values` as a float array, NaN where missing. `describe(i)` names row i in an error."""
    values = _unwrapped(values)
    try:
        array = np.asarray(values)
    except ValueError:
        array = _stack_rows(values, describe)
    if array.dtype.kind in "biuf":
        single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
        return array.astype(np.float32 if single else np.float64, copy=False)
    if array.ndim == 0:
        raise TypeError(f"expected an array of real numbers, got {values!r:.80}")
    if array.dtype.kind in "US":  # among strings, NumPy would have turned True into "True"
        array = _parsed(np.asarray(values, dtype=object), describe)
    elif array.dtype.kind == "O":
        if array.ndim == 1 and any(isinstance(row, list | tuple | np.ndarray) for row in array):
            array = _stack_rows(list(array), describe)
        array = _parsed(array, describe)
    if array.dtype.kind == "c" and not allow_complex:
        row = int(np.argmax(array.imag != 0)) // (array.size // len(array)) if array.size else 0
        raise TypeError(
            f"{describe(row)} is complex, but real numbers are needed here; pass the magnitude, or "
            "the real and imaginary parts on their own"
        )
    if array.dtype.kind not in "fc":
        raise TypeError(f"{describe(0)} is of type {array.dtype}; real numbers are needed")
    return array if array.dtype in _READY else array.astype(complex)


def read_node_values(
    values: Any, n_nodes: int, labels: Labels, what: str, allow_complex: bool = False
) -> Array:
    """One row of floats for each node, NaN where missing."""
    plain = type(values) is np.ndarray and values.dtype in _FLOATS
    names = labels
    if labels is None and hasattr(values, "iloc") and set(values.index) != set(range(n_nodes)):
        names = values.index.tolist()  # The rows are read by position, but known by these labels.
    array = (
        values
        if plain
        else read_numbers(
            in_node_order(values, n_nodes, labels, what),
            lambda i: f"{what} at node {node_name(names if i < len(names or ()) else None, i)}",
            allow_complex,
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
    allow_nan: bool = False,
    allow_complex: bool = False,
    advice: str = "use regress to fill in unknown (NaN) values",
) -> Array:
    """Check a signal.

    Parameters
    ----------
    values : array, list, dict, pandas or xarray object
        The values in node order, or keyed by `labels`.
    n_nodes : int
        The number of nodes.
    labels : sequence, optional
        The label of each node. By default the nodes are their numbers.
    what : str
        What to call the input in an error message.
    allow_missing : bool
        Whether to pass absent, NaN and masked values as NaN.
    allow_nan : bool
        The same, but a node that is merely absent from a dict is still an error.
    allow_complex : bool
        Whether to pass complex numbers.
    advice : str
        What the error for a missing value says to do.

    Returns
    -------
    (N, ...) array
        The signal in single or double precision. It may share memory with `values`.
    """
    if allow_nan:
        values = in_node_order(values, n_nodes, labels, what)
        absent = [i for i, v in enumerate(values) if v is None] if isinstance(values, list) else []
        if absent and len(values) == n_nodes:
            raise ValueError(
                f"{what} is missing at {node_names(labels, absent)}; use regress to fill in "
                "unknown values, or give NaN to leave nodes out"
            )
    array = read_node_values(values, n_nodes, labels, what, allow_complex)
    if not (allow_missing or allow_nan):
        check_finite(array, labels, what, advice)
    elif np.isinf(array).any():
        check_finite(np.where(np.isnan(array), 0, array), labels, what, "mark unknowns with NaN")
    return array


def read_noise_level(sigma: Any, n_nodes: int, labels: Labels) -> Array:
    """One standard deviation for each node, given so or as one number."""
    if not hasattr(sigma, "keys") and np.ndim(sigma) == 0:
        number = sigma.item() if hasattr(sigma, "item") else sigma
        return np.full(n_nodes, read_real("sigma", number))
    levels = read_node_values(sigma, n_nodes, labels, "sigma").astype(np.float64)
    if levels.size != n_nodes:
        raise ValueError(f"sigma needs one number, or one for each node; got shape {levels.shape}")
    if len(bad := np.flatnonzero(~((levels >= 0) & (levels < np.inf)))):
        raise ValueError(
            f"sigma must be finite and not negative, but is {levels.flat[bad[0]]} at "
            f"{node_names(labels, bad)}"
        )
    return levels.ravel()


def as_columns(array: Array) -> Array:
    """View (N, ...) as real (N, C), in which a complex number is two columns."""
    columns = array.reshape(len(array), math.prod(array.shape[1:]))
    if array.dtype.kind == "c":
        return np.ascontiguousarray(columns).view(array.real.dtype)
    return columns


def from_columns(columns: Array, like: Array) -> Array:
    """The reverse of `as_columns`, for any number of rows."""
    real = np.ascontiguousarray(columns, like.real.dtype)
    return real.view(like.dtype).reshape(len(columns), *like.shape[1:])
