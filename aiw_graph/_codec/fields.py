"""Encoding and decoding whole fields, chunk by chunk.

The channels are seen as a matrix, whose rows are the first axis past the nodes. A chunk is a *tile*
of that matrix with at most 64 entries.
"""

import hashlib
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.input import check_total_memory, memory_limit
from .._core.runtime import Array, serial_blas, spans, thread_limit, thread_map
from .borrowed import Borrowed
from .channels import MOST_CHANNELS
from .chunk import decoded_values, read_chunk
from .edges import positions_in
from .encoder import encode_chunk
from .geometric import first_format, second_format
from .geometry import Geometry
from .merges import merges_of
from .scheme import Scheme
from .stream import (
    FieldType,
    Reader,
    damaged_field,
    read_stream_chunks,
    read_stream_head,
    stream_version,
    varint,
    write_stream,
)

# Bytes of work for each entry of a chunk, at the peak of encoding and of decoding.
ENCODING_BYTES, _DECODING_BYTES = 200, 80
# The longest sides of the tiles that are tried: along one axis, along the other, and along both.
_TILES = ((MOST_CHANNELS, 1), (1, MOST_CHANNELS), (8, 8))


def even_step(length: int, most: int) -> int:
    """The length of each of as few runs of at most `most` as cover `length`, but for the last."""
    return math.ceil(length / math.ceil(length / most)) if length else 1


def _tiles(matrix: tuple[int, int], tile: tuple[int, int]) -> list[tuple[slice, slice]]:
    sides = ([slice(*span) for span in spans(*pair)] for pair in zip(matrix, tile, strict=True))
    return list(itertools.product(*sides))


class FieldCoder:
    """The `Scheme` of one format, with the fingerprint of the geometry that it came from."""

    def __init__(self, origin: Geometry | Borrowed, version: int) -> None:
        identity: list[Any]
        if isinstance(origin, Borrowed):
            merges, identity = merges_of(origin.tree.level, origin.vertex_weight), [origin.record]
            self.scheme = Scheme(origin.tree, merges, origin.prediction, None)
        else:
            self.scheme, graph = first_format(origin) if version == 1 else second_format(origin)
            edges = graph.indptr.astype("<i8"), graph.indices.astype("<i4")
            identity = [origin.points.astype("<f8"), *edges]
        self.n_nodes, self._position = len(self.scheme.order), positions_in(self.scheme.order)
        digest = hashlib.sha256(varint(self.n_nodes))
        for part in identity:
            digest.update(part)
        self.fingerprint = digest.digest()[:6]

    def _map(
        self, run: Callable[[Any], Any], jobs: Sequence[Any], fixed: float, each: float
    ) -> list[Any]:
        """On as many threads as the memory limit has room for."""
        check_total_memory(
            fixed + each, "the field", "work on fewer channels at a time, as Codec.save does"
        )
        with thread_limit(max(int((memory_limit() - fixed) // max(each, 1)), 1)), serial_blas():
            return thread_map(run, jobs, each)

    def encode(
        self,
        field: Array,
        bounds: Array,
        by_rms: bool,
        node_axis: int = 0,
        fills: Sequence[Any] = (),
    ) -> bytes:
        """A checked field with the nodes first, which is to be decoded with them on `node_axis`.

        The values `fills` are kept exactly.
        """
        kind = FieldType.of(field, node_axis)
        values, bounds = (
            np.asarray(field).reshape(self.n_nodes, *kind.matrix),
            bounds.reshape(kind.matrix),
        )
        mask = np.ma.getmaskarray(field).reshape(values.shape) if np.ma.is_masked(field) else None
        if kind.dtype == bool:
            values, bounds = values.view(np.uint8), 0 * bounds

        def run(tile: tuple[slice, slice]) -> bytes:
            def columns_of(array: Array) -> Array:
                return np.ascontiguousarray(array[self.scheme.order, *tile]).reshape(
                    self.n_nodes, -1
                )

            hidden = None if mask is None else columns_of(mask)
            return encode_chunk(
                self.scheme, columns_of(values), hidden, bounds[tile], by_rms, fills
            )

        each = ENCODING_BYTES * self.n_nodes * min(kind.width, MOST_CHANNELS)
        shapes = []
        for (
            rows,
            columns,
        ) in _TILES:  # An axis that is shorter than its side leaves room to the other.
            rows = min(
                max(rows, MOST_CHANNELS // min(columns, max(kind.matrix[1], 1))), kind.matrix[0]
            )
            rows = even_step(kind.matrix[0], max(rows, 1))
            shapes.append(
                (rows, even_step(kind.matrix[1], MOST_CHANNELS // rows if columns > 1 else 1))
            )
        shapes = list(dict.fromkeys(shapes)) if values.size else shapes[:1]
        tile, found = shapes[0], {}
        if len(shapes) > 1:  # Each shape is judged by its middle tile.
            samples = [cut[len(cut) // 2] for cut in (_tiles(kind.matrix, s) for s in shapes)]
            trials = self._map(run, samples, 0, each)
            best = np.argmin(
                [len(data) / bounds[t].size for data, t in zip(trials, samples, strict=True)]
            )
            tile, found = shapes[best], {repr(samples[best]): trials[best]}
        tiles = _tiles(kind.matrix, tile) if self.n_nodes else []
        chunks = self._map(lambda tile: found.get(repr(tile)) or run(tile), tiles, 0, each)
        return write_stream(self.fingerprint, kind, tile, chunks)

    def decode(self, data: bytes) -> Array:
        """The field, in its own type and layout."""
        kind, source = read_stream_head(data, self.fingerprint)
        n, width = self.n_nodes, kind.width
        size = n * width * (kind.dtype.itemsize + kind.masked)
        each = _DECODING_BYTES * n * min(width, MOST_CHANNELS)
        check_total_memory(size + each, f"the field of shape {kind.shape(n)}", "check its source")
        matrix, tile = (width, 1), (even_step(width, MOST_CHANNELS), 1)
        if stream_version(data) > 1 and len(kind.channels) > 1:
            matrix, tile = kind.matrix, (source.varint(), source.varint())
            if not 0 < tile[0] * tile[1] <= MOST_CHANNELS:
                raise damaged_field("the shape of its chunks is out of range")
        count = math.prod(-(-length // side) for length, side in zip(matrix, tile, strict=True))
        streams = read_stream_chunks(source, count if n else 0)
        dtype = np.dtype("u1") if kind.dtype == bool else kind.dtype
        values, mask = (
            np.empty((n, *matrix), kind.dtype),
            np.zeros((n * kind.masked, *matrix), bool),
        )

        def run(job: tuple[bytes, tuple[slice, slice]]) -> None:
            tile_values = values[:, *job[1]]
            chunk = read_chunk(self.scheme, Reader(job[0]), tile_values.shape[1:], dtype)
            tile_values[:] = (
                decoded_values(self.scheme, chunk, dtype)
                .take(self._position, axis=0)
                .reshape(tile_values.shape)
            )
            if kind.masked and chunk.classes is not None:
                mask[:, *job[1]] = chunk.classes.T[self._position].reshape(tile_values.shape) < 0

        self._map(
            run,
            list(zip(streams, _tiles(matrix, tile) if streams else [], strict=True)),
            size,
            each,
        )
        found = values.reshape(n, *kind.channels)
        if kind.masked:
            found = np.ma.MaskedArray(found, mask.reshape(found.shape), fill_value=kind.fill_value)
        return np.moveaxis(found, 0, kind.node_axis) if kind.node_axis else found
