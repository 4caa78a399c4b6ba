"""The one way in for fields: eager or lazy, masked or labelled, with the nodes on any axis."""

from collections.abc import ItemsView, Iterator, Mapping
from contextlib import suppress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._core.input import (
    Labels,
    as_pandas,
    from_tensor,
    in_memory,
    in_node_order,
    read_integer,
    read_numbers,
    warn,
)
from .._core.runtime import Array, spans
from .stream import DTYPES

# The attributes by which the CF conventions declare fill values, and packed integers.
_FILLS, _PACKING = ("_FillValue", "missing_value"), ("scale_factor", "add_offset")


def read_field(field: Any, n_nodes: int, labels: Labels) -> Array:
    """Check a field, and keep its own type if that is a number's.

    Parameters
    ----------
    field : array, list, dict, pandas or xarray object
        The values in node order, or keyed by `labels`.
    n_nodes : int
        The number of nodes.
    labels : sequence, optional
        The label of each node. By default the nodes are their numbers.

    Returns
    -------
    array
        An array or a masked array of shape (N, ...), with NaN for a missing value.
    """
    return Source(field, n_nodes, labels).whole()


def _is_sliceable(field: Any) -> bool:
    """Whether it is an array of numbers, or gives one when it is indexed, as a file's variable."""
    kind = getattr(getattr(field, "dtype", None), "kind", "O")
    return kind in "biuf" and hasattr(field, "shape") and not scipy.sparse.issparse(field)


def _check_exact(values: Any, what: str) -> None:
    """Refuse integers that would be rounded, where they must become floats."""
    array = np.asarray(values)
    if array.dtype.kind == "O":
        is_large = any(isinstance(v, Integral) and abs(int(v)) > 2**53 for v in array.flat)
    else:
        is_large = array.dtype.kind in "iu" and bool(((array > 2**53) | (array < -(2**53))).any())
    if is_large:
        raise ValueError(
            f"the integers in {what} would be rounded when joined with missing values or with "
            "other types; store them as a field of their own, and as a masked array if some are "
            "missing"
        )


def _in_memory(field: Any) -> Array:
    """Lists, sparse arrays and text as an array of numbers, which keeps their own type."""
    if scipy.sparse.issparse(field):
        return field.toarray()
    array: Any = None
    if isinstance(field, list | tuple):
        field = list(map(in_memory, field))
        if masked := [part for part in field if np.ma.isMaskedArray(part)]:
            with suppress(ValueError):
                array = np.ma.stack(field)
                array.fill_value = next((m.fill_value for m in masked if m.ndim), None)
    if array is None:
        with suppress(ValueError):
            array = np.asarray(field)
    if array is None or array.dtype.kind not in "biuf":
        array = read_numbers(field, lambda row: f"row {row} of the field")
    if array.dtype.kind == "f" and (np.abs(array) >= 2**53).any():
        for part in field:
            _check_exact(np.asarray(part, object), "the field")
    return array


def _frame_values(frame: Any) -> Array:
    """A pandas object's columns in one type, which must hold every integer among them."""
    columns = dict(frame.items()) if frame.ndim == 2 else {frame.name: frame}
    kinds = {getattr(column.dtype, "numpy_dtype", column.dtype) for column in columns.values()}
    large = [
        name
        for name, column in columns.items()
        if getattr(column.dtype, "kind", "") in "iu" and (column.abs() > 2**53).any()
    ]
    if large and len(kinds) == 1 and not frame.isna().any(axis=None):
        return frame.to_numpy(kinds.pop())
    for name in large:
        _check_exact(columns[name].dropna().astype(object), f"column {name!r}")
    return frame.to_numpy()


def _attributes(field: Any) -> dict[str, Any]:
    """What a variable declares and has not applied yet, as xarray, h5py or netCDF4 holds it."""
    if not hasattr(field, "ncattrs"):
        return dict(attrs) if isinstance(attrs := getattr(field, "attrs", None), Mapping) else {}
    applied = _PACKING * bool(field.scale) + _FILLS * bool(field.mask)
    return {name: field.getncattr(name) for name in field.ncattrs() if name not in applied}


def _places(keys: list[Any], labels: Any) -> list[int]:
    """The place among a tolerance's keys of each label along one axis of the channels."""
    place = {key: number for number, key in enumerate(keys)}
    if labels is None or not (lacking := [label for label in labels if label not in place]):
        return list(range(len(keys))) if labels is None else [place[label] for label in labels]
    numbered = list(range(len(keys)))
    if len(lacking) == len(labels) and numbered in (keys, list(labels)):  # One side has no labels.
        return numbered
    raise ValueError(
        f"the tolerance has no value for the channel {lacking[0]!r}; its labels are {keys[:8]}, so "
        "correct those, or pass an array in the order of the channels"
    )


class Arrangement(NamedTuple):
    """How a piece that was read from a source becomes an array (N, ...) in node order."""

    axis: int
    rows: Array | None  # the source's row of each node, or -1; None if they are in order
    fills: tuple[Any, ...] = ()  # the values that the source declares to stand for no data

    def __call__(self, piece: Any, shape: tuple[int, ...]) -> Array:
        values = piece.compute() if hasattr(piece, "__dask_graph__") else piece
        values = values if np.ma.isMaskedArray(values) else np.asarray(values)
        if values.shape != shape:
            raise ValueError(f"the field gave a part of shape {values.shape} where {shape} was due")
        dtype = values.dtype.newbyteorder("=")
        if dtype not in DTYPES:
            raise TypeError(f"the field has type {dtype}; real numbers of up to 64 bits are needed")
        arranged = np.moveaxis(values.astype(dtype, copy=False), self.axis, 0)
        if self.rows is not None:
            arranged = arranged[self.rows]
            if (absent := self.rows < 0).any():
                _check_exact(arranged, "the field")
                arranged = arranged.astype(dtype if dtype.kind == "f" else float)
                arranged[absent] = np.nan
        return arranged


class Source:
    """A field whose shape and labels are checked, and whose values are read only when asked for.

    `channels` is its shape without the axis of the nodes. What it declares as its type is not
    trusted, since a packed variable of a netCDF file declares integers and gives floats.
    """

    def __init__(self, field: Any, n_nodes: int, labels: Labels, node_axis: Any = 0) -> None:
        if isinstance(field, Mapping | ItemsView):
            field = in_node_order(field, n_nodes, labels, "the field")
        field = from_tensor(field) if hasattr(field, "detach") else field
        self._indexes: list[Any] = []
        given = field
        self._names = [
            getattr(axis, "label", axis) for axis in getattr(field, "dims", ())
        ]  # h5py's
        declared = _attributes(field)
        self._packing = [
            k
            for k, idle in zip(_PACKING, (1, 0), strict=True)
            if np.any(declared.get(k, idle) != idle)
        ]
        if hasattr(field, "iloc"):
            self._indexes, field = list(field.axes), _frame_values(field)
        elif hasattr(field, "indexes"):
            self._indexes = [field.indexes.get(name) for name in self._names]
            field = field.variable if field.chunks is None else field.data
        self._array = field if _is_sliceable(field) else _in_memory(field)
        self._shape = tuple(map(int, self._array.shape))
        self._names = self._names or list(getattr(given, "dimensions", ()))
        axis = self._read_axis(node_axis, n_nodes)
        self.channels = self._shape[:axis] + self._shape[axis + 1 :]
        fills = (value for name in _FILLS for value in np.ravel(declared.get(name, ())).tolist())
        numbers = tuple(value for value in fills if isinstance(value, int | float))
        self.arrangement = Arrangement(axis, self._rows(axis, n_nodes, labels), numbers)

    def _read_axis(self, node_axis: Any, n_nodes: int) -> int:
        shape = self._shape
        if isinstance(node_axis, str):
            if node_axis not in self._names:
                raise ValueError(
                    f"node_axis is {node_axis!r}, but the field's axes are named {self._names}"
                )
            node_axis = self._names.index(node_axis)
        if not shape:
            raise ValueError(f"the field has shape (), but the codec has {n_nodes} nodes")
        axis = read_integer("node_axis", node_axis, -len(shape), len(shape) - 1) % len(shape)
        others = [k for k, size in enumerate(shape) if size == n_nodes and k != axis]
        labelled = bool(self._indexes) and self._indexes[axis] is not None
        if shape[axis] != n_nodes and (others or not labelled):
            raise ValueError(
                f"the field has shape {shape}, but the codec has {n_nodes} nodes, which must lie "
                f"along its axis {axis}" + (f"; pass node_axis={others[0]}" if others else "")
            )
        if others and self._names and self._names[axis] == "time":
            warn("the nodes are read along the axis 'time'; if that is wrong, pass node_axis=")
        return axis

    def _rows(self, axis: int, n_nodes: int, labels: Labels) -> Array | None:
        """Match the labels along the axis to the nodes, by the rules for any signal."""
        if not self._indexes or self._indexes[axis] is None:
            return None
        numbers = self._indexes[axis].to_frame(index=False).index.to_series(self._indexes[axis])
        rows = in_node_order(numbers, n_nodes, labels, "the field")
        rows = np.array([-1 if row is None else row for row in rows], np.intp)
        if len(rows) != n_nodes:
            raise ValueError(f"the field has length {len(rows)}, but the codec has {n_nodes} nodes")
        return None if np.array_equal(rows, np.arange(self._shape[axis])) else rows

    def _by_label(self, bound: Any) -> Any:
        """A bound that has labels, in the order of the channels."""
        axis = self.arrangement.axis
        names, indexes = (own[:axis] + own[axis + 1 :] for own in (self._names, self._indexes))
        if hasattr(bound, "indexes") and bound.ndim and set(bound.dims) <= set(names):
            shared = zip(names, indexes, strict=False)
            wanted = {k: index for k, index in shared if index is not None and k in bound.indexes}
            if lacking := [
                k for k, index in wanted.items() if not index.isin(bound.indexes[k]).all()
            ]:
                raise ValueError(
                    f"the tolerance lacks some of the field's labels along {lacking[0]!r}"
                )
            bound = bound.sel(wanted).expand_dims([k for k in names if k not in bound.dims])
            return bound.transpose(*names).to_numpy()
        if hasattr(bound, "indexes") and bound.ndim > 1 and names:
            raise ValueError(
                f"the tolerance has the axes {bound.dims}, but the channels have {names}"
            )
        bound = as_pandas(bound)
        if not hasattr(bound, "keys") or len(indexes) != getattr(bound, "ndim", 1):
            return bound
        keys = [list(axis) for axis in getattr(bound, "axes", [bound])]
        places = tuple(map(_places, keys, indexes))
        values = np.array(list(bound.values()) if isinstance(bound, Mapping) else bound)
        return values[np.ix_(*places)]

    def read_bounds(self, tolerance: Any, rms: Any) -> Array:
        """The bound of each channel, in the shape of the channels."""
        if (tolerance is None) == (rms is None):
            raise TypeError("pass a tolerance or rms=, and not both")
        name, given = ("tolerance", tolerance) if rms is None else ("rms", rms)
        given = self._by_label(given)
        bounds = read_numbers(given if np.ndim(given) else [given], lambda _: name).astype(float)
        if not (valid := np.isfinite(bounds) & (bounds >= 0)).all():
            raise ValueError(f"{name} must be finite and not negative, got {bounds[~valid][0]}")
        if self._packing and bounds.any():
            warn(
                f"the field has a {self._packing[0]} that was not applied, so the {name} counts in "
                "its packed numbers; unpack it first, as xarray does by default"
            )
        try:
            return np.broadcast_to(bounds.item() if bounds.size == 1 else bounds, self.channels)
        except ValueError:
            raise ValueError(
                f"{name} has shape {bounds.shape}, but the channels have shape {self.channels}; "
                "pass one number, or one for each channel"
            ) from None

    @property
    def is_dask(self) -> bool:
        return hasattr(self._array, "to_delayed")

    def whole(self) -> Array:
        """All values, with the nodes first."""
        return self.arrangement(self._array[(slice(None),) * len(self._shape)], self._shape)

    def slabs(self, step: int) -> Iterator[tuple[Any, tuple[int, ...]]]:
        """Each run of `step` along the first axis of the channels, and the shape that it must have.

        Those of a Dask array are delayed, and share one graph, so that no chunk is computed twice.
        """
        along = 1 - min(self.arrangement.axis, 1) if self.channels else len(self._shape)
        parts = spans(self.channels[0], step) if self.channels else [(0, 1)]
        if self.is_dask:
            sizes = [step if k == along else -1 for k in range(len(self._shape))]
            lazy: Any = self._array
            delayed = lazy.rechunk(sizes).to_delayed(optimize_graph=False).ravel()
        for number, (start, stop) in enumerate(parts):
            shape = tuple(stop - start if k == along else n for k, n in enumerate(self._shape))
            key = tuple(
                slice(start, stop) if k == along else slice(None) for k in range(len(shape))
            )
            yield delayed[number] if self.is_dask else self._array[key], shape
