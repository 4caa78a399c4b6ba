"""The bytes of a stored record; docs/formats.md describes them.

One kernel writes a record, so that compiled loops over small graphs can call it too, and `seal`
then adds the checksums by zlib. Reading takes many records at once, since a minibatch has one for
each graph.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core import CHECKSUM_SIZE, check_version, checksum, is_intact
from .._core.runtime import Array, kernel, tiered_kernel

FORMAT_VERSION = 1
_MAGIC = b"AIWBASIS"
# The header has seven words: the magic, the version, and the counts of nodes, prediction weights,
# edges, embedding columns and bytes of options.
_HEADER_SIZE = 56
_OVERHEAD = _HEADER_SIZE + CHECKSUM_SIZE
_MAGIC_NUMBER = int.from_bytes(_MAGIC, "little")


class Fields(NamedTuple):
    """The arrays in their stored order, each joined over the records."""

    vertex_weight: Array
    order: Array
    level: Array
    counts: Array
    offsets: Array
    weights: Array
    sources: Array
    targets: Array
    edge_weights: Array
    points: Array
    options: Array


_TYPES = list(map(np.dtype, ("<f8", "<i4", "<i2", "<i2", "<i4", "<f8")))
_TYPES += map(np.dtype, ("<i4", "<i4", "<f8", "<f8", "u1"))
_ITEM_SIZES = np.array([kind.itemsize for kind in _TYPES])
_COUNTED_BY = [0, 0, 0, 0, 1, 1, 2, 2, 2, 0, 4]  # which of the header's counts


def damaged(cause: str) -> ValueError:
    """The refusal of a record."""
    return ValueError(f"the stored basis is damaged: {cause}; restore it or build it again")


def _byte_lengths(counts: Array) -> Array:
    """Of each field, for rows of header counts."""
    lengths = counts.take(_COUNTED_BY, axis=1) * _ITEM_SIZES
    lengths[:, -2] *= counts[:, 3]
    return lengths


@tiered_kernel
def _join_fields(records: Array, starts: Array, lengths: Array, fields: Array) -> None:
    """Copy each field of all records into one run of `fields`, which is padded to 8 bytes."""
    place = 0
    for field in range(lengths.shape[1]):
        for record in range(len(starts)):
            start, length = starts[record], lengths[record, field]
            stored, joined = records[start : start + length], fields[place : place + length]
            for i in range(length):
                joined[i] = stored[i]
            starts[record] = start + length
            place = place + length
        place += -place % 8


@tiered_kernel
def _put_records(fields: tuple[Array, ...], bounds: Array, out: Array, ends: Array) -> None:
    """`put_record` on each record's part of the bytes of joined fields."""
    weight, order, level, counts, offsets, weights, sources, targets, edge_weights = fields[:9]
    for r in range(len(bounds) - 1):
        i, j = bounds[r, 0], bounds[r + 1, 0]
        k, m = bounds[r, 1], bounds[r + 1, 1]
        u, v = bounds[r, 2], bounds[r + 1, 2]
        parts = (
            weight[8 * i : 8 * j], order[4 * i : 4 * j], level[2 * i : 2 * j],
            counts[2 * i : 2 * j], offsets[4 * k : 4 * m], weights[8 * k : 8 * m],
            sources[4 * u : 4 * v], targets[4 * u : 4 * v], edge_weights[8 * u : 8 * v],
            fields[9], fields[10],
        )  # fmt: skip
        ends[r + 1] = ends[r] + put_record(parts, out[ends[r] :])


def write_records(fields: Fields, bounds: Array) -> list[bytes]:
    """Records from joined fields. Only a lone record may have points and options.

    Row r of `bounds` has the first node, prediction weight and edge of record r.
    """
    typed = (
        np.require(field, kind, ["C", "W"]) for field, kind in zip(fields, _TYPES, strict=True)
    )
    arrays = tuple(array.ravel().view(np.uint8) for array in typed)
    out = np.empty(sum(map(len, arrays)) + _OVERHEAD * len(bounds), np.uint8)
    ends = np.zeros(len(bounds), np.int64)
    _put_records(arrays, bounds.astype(np.int64), out, ends)
    seal(out, np.diff(ends).tolist())
    return [out[start:stop].tobytes() for start, stop in itertools.pairwise(ends.tolist())]


def seal(content: Array, lengths: list[int]) -> None:
    """Fill in the checksums of records that lie back to back."""
    view, start = content.data, 0
    for length in lengths:
        end = start + length - CHECKSUM_SIZE
        start += length
        view[end:start] = checksum(view[start - length : end])


@kernel.inner
def record_size(nodes: int, weights: int, edges: int) -> int:
    """The bytes of a record without options."""
    return _OVERHEAD + 16 * nodes + 12 * weights + 16 * edges


@kernel.inner
def put_record(fields: tuple[Array, ...], out: Array) -> int:
    """Write the bytes of all fields, with room for the checksum; gives the record's length."""
    n_nodes = len(fields[0]) // 8
    columns = len(fields[9]) // 8 // max(n_nodes, 1)
    counts = n_nodes, len(fields[5]) // 8, len(fields[8]) // 8, columns, len(fields[10])
    for k, number in enumerate((_MAGIC_NUMBER, FORMAT_VERSION) + counts):  # noqa: RUF005
        for byte in range(8):
            out[8 * k + byte] = number >> 8 * byte & 255
    place = _HEADER_SIZE
    for field in fields:
        target = out[place:]
        for i in range(len(field)):
            target[i] = field[i]
        place += len(field)
    return place + CHECKSUM_SIZE


class Records(NamedTuple):
    """Record r is ``content[starts[r] : starts[r] + sizes[r]]``, which must be within it."""

    content: bytearray
    starts: Array
    sizes: Array

    @classmethod
    def back_to_back(cls, content: bytearray, sizes: Sequence[int]) -> "Records":
        lengths = np.array(sizes, np.int64)
        if lengths.min(initial=0) < 0 or sum(sizes) != len(content):
            raise damaged("it is cut short or edited")
        return cls(content, np.cumsum(lengths) - lengths, lengths)

    def some(self, which: Any) -> "Records":
        return Records(self.content, self.starts[which], self.sizes[which])


def _checked_counts(records: Records) -> Array:
    content, starts, sizes = records
    if not all(content.startswith(_MAGIC, start) for start in starts.tolist()):
        raise ValueError("this is not a stored aiw-graph basis, or its beginning is damaged")
    if sizes.min() < _OVERHEAD:
        raise damaged("it is cut short")
    headers = np.frombuffer(content, np.uint8)[starts[:, None] + np.arange(8, _HEADER_SIZE)]
    versions, counts = headers.view("<u8")[:, 0], headers.view("<u8")[:, 1:]
    for version in set(versions.tolist()):
        check_version(version, FORMAT_VERSION, "the stored basis")
    # In floats, where no count can wrap around.
    needed = _byte_lengths(counts.astype(float)).sum(axis=1) + _OVERHEAD
    if (wrong := needed != sizes).any():
        size, right = sizes[wrong][0], needed[wrong][0]
        raise damaged(f"it has {size} bytes, not {right:.0f}: cut short or edited")
    view, bounds = memoryview(content), zip(starts.tolist(), (starts + sizes).tolist(), strict=True)
    if not all(is_intact(view[start:stop]) for start, stop in bounds):
        raise damaged("its checksum does not match")
    return counts.astype(np.int64)


def read_records(records: Records) -> tuple[Fields, Array]:
    """The joined arrays, and three rows that count each record's nodes, weights and edges."""
    if not len(records.sizes):
        raise ValueError("there is no stored basis to read")
    counts = _checked_counts(records)
    lengths = _byte_lengths(counts)
    totals, arrays, place = lengths.sum(axis=0).tolist(), [], 0
    joined = np.empty(sum(totals) + 8 * len(totals), np.uint8)
    content = np.frombuffer(records.content, np.uint8)
    _join_fields(content, records.starts + _HEADER_SIZE, lengths, joined)
    for total, kind in zip(totals, _TYPES, strict=True):
        arrays.append(joined[place : place + total].view(kind))
        place += total + -total % 8
    return Fields(*arrays), counts[:, :3].T
