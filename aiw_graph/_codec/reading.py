"""A field in a file, as an array that decodes only the slabs that are indexed."""

import math
import os
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from .._core import CHECKSUM_SIZE
from .._core.input import check_total_memory
from .._core.runtime import Array
from .contents import Entry, read_contents
from .description import restore, shared_coder
from .fields import FieldCoder
from .geometry import Geometry
from .stream import damaged_field, read_stream_head, stream_version

# An open field keeps its latest slab, and earlier ones up to this many bytes in all.
_KEPT_BYTES = 1 << 26


class StoredField:
    """A read-only array in a file of `Codec.save`. Get one from `open_field`.

    Indexing it as a NumPy array decodes the slabs that are needed, and keeps the latest, and
    ``np.asarray`` decodes all. It holds no open file, so it can be pickled and sent to workers that
    see the same path.

    Attributes
    ----------
    shape : tuple of int
        The shape of the field.
    dtype : numpy.dtype
        Its type.
    chunks : tuple of int
        The shape of one slab, which Dask takes as the unit of its own.
    """

    def __init__(self, path: str, description: bytes, n_nodes: int, entry: Entry) -> None:
        self._path, self._description, self._n_nodes, self._entry = (
            path,
            description,
            n_nodes,
            entry,
        )
        self._kind, self._axis = entry.kind, 0 if entry.kind.node_axis else 1
        self.shape, self.dtype = entry.kind.shape(n_nodes), entry.kind.dtype
        self.chunks = tuple(entry.step if k == self._axis else n for k, n in enumerate(self.shape))
        self._coder: FieldCoder | None = None
        self._kept: dict[int, Array] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredField, (self._path, self._description, self._n_nodes, self._entry)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Take a pickle of release 0.3.0."""
        entry = Entry(state["_kind"], state["_step"], state["_blocks"])
        StoredField.__init__(self, state["_path"], state["_description"], state["shape"][0], entry)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def points(self) -> Array | None:
        """The coordinates of the nodes, or None if the codec was made from a basis."""
        return getattr(self._geometry(), "points", None)

    @property
    def elements(self) -> Array | None:
        """The elements, padded with -1, or None if there were none."""
        return getattr(self._geometry(), "elements", None)

    def _geometry(self) -> Geometry | None:
        origin = restore(self._description)
        return origin if isinstance(origin, Geometry) else None

    def _decode(self, number: int) -> Array:
        start, length, own_checksum = self._entry.slabs[number]
        with open(self._path, "rb") as file:
            file.seek(start)
            stream = file.read(length)
        if stream[-CHECKSUM_SIZE:] != own_checksum:
            raise damaged_field("a slab is not the one that was there when the file was opened")
        self._coder = self._coder or shared_coder(self._description, stream_version(stream))
        whole, step = self._kind, self._entry.step
        channels = whole.channels and (
            min(step, whole.channels[0] - number * step),
            *whole.channels[1:],
        )
        kind = read_stream_head(stream, self._coder.fingerprint)[0]
        alike = (kind.dtype, kind.channels, kind.node_axis) == (
            whole.dtype,
            channels,
            whole.node_axis,
        )
        if not alike or kind.masked > whole.masked:
            raise damaged_field("a slab does not fit the field")
        return self._coder.decode(stream)

    def _slab(self, number: int) -> Array:
        if (values := self._kept.get(number)) is None:
            values, earlier = self._decode(number), list(self._kept.items())
            room = _KEPT_BYTES // max(values.nbytes, 1) - 1
            # A new dict, since Dask's threads share a field.
            self._kept = dict([*(earlier[-room:] if room > 0 else ()), (number, values)])
        return values

    def _narrowed(self, key: Any) -> tuple[list[Array], tuple[Any, ...]]:
        """The places that an index needs on each axis, and the same index among those alone."""
        entries: list[Any] = []
        for entry in key if isinstance(key, tuple) else (key,):
            is_mask = np.ndim(entry) and np.asarray(entry).dtype == bool
            entries += np.nonzero(entry) if is_mask else [entry]
        takes_axis = [not (e is None or e is ... or np.asarray(e).dtype == bool) for e in entries]
        needed, axis = [np.arange(length) for length in self.shape], 0
        for k, entry in enumerate(entries):
            if entry is ...:  # It stays, since even an empty one parts two lists.
                axis += self.ndim - sum(takes_axis)
            elif takes_axis[k]:
                wanted = needed[axis][entry]
                needed[axis] = np.unique(wanted)
                if isinstance(entry, slice):
                    entries[k] = slice(None, None, -1 if (entry.step or 1) < 0 else 1)
                else:
                    entries[k] = np.searchsorted(needed[axis], wanted)
                axis += 1
        return needed, tuple(entries)

    def __getitem__(self, key: Any) -> Any:
        if self.ndim == 1:
            return self._slab(0)[key].copy()
        np.broadcast_to(False, self.shape)[key]  # NumPy checks the index.
        needed, key = self._narrowed(key)
        axis, step, shape = self._axis, self._entry.step, tuple(map(len, needed))
        check_total_memory(
            2 * math.prod(shape) * self.dtype.itemsize,
            f"an array of shape {shape}",
            "index fewer channels at a time",
        )
        values = np.zeros(shape, self.dtype)
        if self._kind.masked:
            values = np.ma.MaskedArray(values, False, fill_value=self._kind.fill_value)
        for number in np.unique(needed[axis] // step).tolist() if values.size else ():
            in_slab = slice(*np.searchsorted(needed[axis], [number * step, (number + 1) * step]))
            part = self._slab(number).take(needed[axis][in_slab] % step, axis)
            for k, places in enumerate(needed):
                part = part if k == axis or len(places) == self.shape[k] else part.take(places, k)
            values[*(slice(None),) * axis, in_slab] = part
        return values[key]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if self._kind.masked and np.ma.is_masked(values := self[...]):
            if self.dtype.kind != "f":
                raise ValueError("the field has masked entries; take field[...] to keep its mask")
            return np.asarray(values.filled(np.nan), dtype)
        return np.asarray(self[...], dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __dask_tokenize__(self) -> Any:
        return self._path, self._entry.slabs

    def __repr__(self) -> str:
        return f"StoredField({self._path!r}, shape={self.shape}, dtype={self.dtype})"


def open_fields(path: str | os.PathLike[str]) -> Mapping[str, StoredField]:
    """Open a file of several fields that `Codec.save` wrote, without decoding them.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    mapping
        A read-only mapping of the names to arrays such as `open_field` gives. A field that was
        saved without a name is called "field".

    See Also
    --------
    open_field : Open a file of one field.
    """
    path = os.path.abspath(path)
    description, entries = read_contents(path)
    origin = restore(description)
    n_nodes = len(origin.points) if isinstance(origin, Geometry) else len(origin.tree.order)
    fields = {
        name: StoredField(path, description, n_nodes, entry) for name, entry in entries.items()
    }
    return MappingProxyType(fields)


def open_field(path: str | os.PathLike[str]) -> StoredField:
    """Open a file that `Codec.save` wrote, without decoding it.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    array-like
        It has `shape`, `dtype`, `points` and `elements`. Indexing it gives NumPy arrays, and
        decodes only the slabs of up to 64 steps that are needed. `dask.array.from_array` takes
        it.

    Raises
    ------
    ValueError
        If the file is damaged, or of a newer format. Damage inside a slab is found when that slab
        is read.

    See Also
    --------
    open_fields : Open a file of several fields.
    """
    fields = open_fields(path)
    if len(fields) != 1:
        raise ValueError(f"the file holds the fields {list(fields)}; use open_fields")
    return next(iter(fields.values()))
