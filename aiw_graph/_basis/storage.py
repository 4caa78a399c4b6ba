"""The stored form of a basis; docs/formats.md describes it.

Nothing read is trusted: sizes are checked against the bytes at hand before any allocation, and
indices before any kernel follows them.
"""

import dataclasses
import json
import os
import secrets
import shutil
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._graph import MAX_NODES, graph_from_edges
from .._input import Options, option_values, read_options
from .._runtime import Array
from .._tree import MAX_DEPTH, TreeArrays
from .recipe import Prediction, Recipe, read_points

FORMAT_VERSION = 1
_MAGIC = b"AIWBASIS"
# magic, version, then the counts: nodes, weights, edges, embedding columns, bytes of options
_HEADER = struct.Struct("<8s6Q")
_CHECKSUM = struct.Struct("<I")


class _Record(NamedTuple):
    """The arrays in their stored order. All but the last five are by position in tree order."""

    volume: Array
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


def _damaged(cause: str) -> ValueError:
    return ValueError(f"the stored basis is damaged: {cause}; restore it or build it again")


def _by_position(rows: Array, indptr: Array) -> Array:
    """The indices that list the entries of the CSR rows `rows` one after another."""
    counts = indptr[rows + 1] - indptr[rows]
    return np.arange(counts.sum()) + np.repeat(indptr[rows] - (np.cumsum(counts) - counts), counts)


def _recipe_arrays(recipe: Recipe) -> tuple[Array, ...]:
    graph, values = recipe.graph, option_values(recipe.options)
    points = np.zeros(0) if isinstance(values["embedding"], str) else values["embedding"]
    plain = {name: value for name, value in values.items() if not isinstance(value, np.ndarray)}
    del plain["progress"]
    sources = graph.sources()
    once = sources < graph.indices
    text = np.frombuffer(json.dumps(plain).encode(), np.uint8)
    return sources[once], graph.indices[once], graph.weights[once], points, text


def encode(tree: TreeArrays, prediction: Prediction, recipe: Recipe | None) -> bytes:
    """One record."""
    n, child = len(tree.order), tree.merges.child
    row_sizes = prediction.indptr[1:] - prediction.indptr[:-1]
    counts = np.zeros(n, np.int16)
    counts.put(child, row_sizes)
    offsets = prediction.starts - child.repeat(row_sizes)
    arrays = [tree.volume, tree.order, tree.level, counts, offsets, prediction.weights]
    sizes = (n, len(offsets), 0, 0, 0)
    if recipe is not None:
        record = _Record(*arrays, *_recipe_arrays(recipe))
        columns = record.points.size // max(n, 1)
        arrays, sizes = (
            list(record),
            (*sizes[:2], len(record.sources), columns, len(record.options)),
        )
    parts: Iterator[Any] = map(np.ascontiguousarray, arrays, _TYPES)
    body = b"".join([_HEADER.pack(_MAGIC, FORMAT_VERSION, *sizes), *parts])
    return body + _CHECKSUM.pack(zlib.crc32(body))


def check_version(version: int, newest: int, what: str) -> None:
    """Refuse a format that this release cannot read."""
    if version > newest:
        raise ValueError(
            f"{what} has format version {version}, newer than the {newest} that this release "
            "reads; upgrade aiw-graph"
        )
    if version < 1:
        raise ValueError(f"{what} is damaged: its format version is {version}; build it again")


def _parse(data: bytes) -> _Record:
    if not data.startswith(_MAGIC):
        raise ValueError("this is not a stored aiw-graph basis, or its beginning is damaged")
    if len(data) < _HEADER.size + _CHECKSUM.size:
        raise _damaged("it is cut short")
    _, version, n, entries, edges, columns, text = _HEADER.unpack_from(data)
    check_version(version, FORMAT_VERSION, "the stored basis")
    lengths = [n] * 4 + [entries] * 2 + [edges] * 3 + [n * columns, text]
    end = _HEADER.size + sum(k * kind.itemsize for k, kind in zip(lengths, _TYPES, strict=True))
    if end + _CHECKSUM.size != len(data):
        raise _damaged(f"it has {len(data)} bytes, not {end + _CHECKSUM.size}: cut short or edited")
    if _CHECKSUM.unpack_from(data, end)[0] != zlib.crc32(memoryview(data)[:end]):
        raise _damaged("its checksum does not match")
    arrays, start = [], _HEADER.size
    for length, kind in zip(lengths, _TYPES, strict=True):
        arrays.append(np.frombuffer(data, kind, length, start))
        start += length * kind.itemsize
    return _Record(*arrays)


def _joined(records: Sequence[_Record], field: str, kind: type) -> Array:
    return np.concatenate([getattr(record, field) for record in records], dtype=kind)


def _read_tree(records: Sequence[_Record]) -> TreeArrays:
    sizes = np.array([len(record.order) for record in records])
    firsts, n = np.cumsum(sizes) - sizes, sizes.sum()
    order, level = _joined(records, "order", np.int32), _joined(records, "level", np.int32)
    volume = _joined(records, "volume", np.float64)
    if n > MAX_NODES or ((order < 0) | (order >= sizes.repeat(sizes))).any():
        raise _damaged("a node number is out of range")
    order += firsts.repeat(sizes).astype(np.int32)
    if not np.bincount(order, minlength=n).all():
        raise _damaged("a node is listed twice")
    if ((level < -1) | (level >= MAX_DEPTH)).any() or (level[firsts[sizes > 0]] != -1).any():
        raise _damaged("a level is out of range")
    if not ((volume > 0) & (volume <= 1e300)).all():
        raise _damaged("a vertex weight is not positive and finite")
    tree = TreeArrays(order, level, volume)
    merges = tree.merges
    counts = np.diff(merges.level_starts)
    depths, joined = np.repeat(np.arange(tree.depth), counts), merges.ids[:, :2] - n
    # What a row joins is a single node, or was completed on the row's level or the next.
    rows, sides = np.nonzero(joined >= 0)
    if not counts.all() or (depths[joined[rows, sides]] > depths[rows] + 1).any():
        raise _damaged("its tree skips a level")
    if not ((merges.share < 0.51) & (merges.scale > 1e-300) & (merges.scale < np.inf)).all():
        raise _damaged("its vertex weights do not fit its tree")
    return tree


def _read_prediction(records: Sequence[_Record], tree: TreeArrays) -> Prediction:
    counts, level, merges = _joined(records, "counts", np.int64), tree.level, tree.merges
    ends = np.cumsum([len(record.order) for record in records])
    stored_ends = np.cumsum([len(record.offsets) for record in records])
    if (counts < 0).any() or counts[level < 0].any():
        raise _damaged("a neighbour count is out of range")
    if (np.r_[0, np.cumsum(counts)][ends] != stored_ends).any():
        raise _damaged("its neighbour counts do not add up")
    row_sizes = counts[merges.child]
    indptr = np.r_[0, np.cumsum(row_sizes)]
    offsets, weights = (
        _joined(records, "offsets", np.int64),
        _joined(records, "weights", np.float64),
    )
    if len(records) > 1:  # each record lists its rows by level; so must their union
        record_of = np.searchsorted(ends, merges.child, side="right")
        stored_rows = np.argsort(record_of, kind="stable")
        stored_indptr = np.r_[0, np.cumsum(row_sizes[stored_rows])]
        entries = _by_position(np.argsort(stored_rows), stored_indptr)
        offsets, weights = offsets[entries], weights[entries]
    child = merges.child.repeat(row_sizes)
    starts, component = child + offsets, np.cumsum(level < 0)
    if ((starts < 0) | (starts >= len(level))).any() or (
        (level[starts] >= level[child]) | (component[starts] != component[child])
    ).any():
        raise _damaged("a neighbour is not a region of its level")
    if not (np.abs(weights) < 1e6).all():
        raise _damaged("a prediction weight is out of range")
    return Prediction(indptr, starts.astype(np.int32), weights)


def _read_recipe(record: _Record, tree: TreeArrays) -> Recipe:
    n, volume = len(tree.order), tree.by_node(tree.volume)
    try:
        graph = graph_from_edges(n, record.sources, record.targets, record.edge_weights)
        plain: dict[str, Any] = json.loads(record.options.tobytes())
        options: Options = read_options({"vertex_weight": volume, **plain})
        if not all(isinstance(plain.get(name, ""), str) for name in ("vertex_weight", "embedding")):
            raise ValueError("an array stands among its options")
        if record.points.size:
            points = read_points(graph, record.points.reshape(n, -1))
            options = dataclasses.replace(options, embedding=points)
    except (ValueError, TypeError, RecursionError) as error:
        raise _damaged(f"its graph or options cannot be read ({error})") from None
    recipe = Recipe(graph, volume, options)
    if len(recipe.starts) - 1 != (tree.level < 0).sum():
        raise _damaged("its graph does not fit its tree")
    return recipe


def decode(data: Sequence[bytes]) -> tuple[TreeArrays, Prediction, Recipe | None]:
    """The disjoint union of the records. Only a lone record keeps its graph."""
    if not data:
        raise ValueError("there is no stored basis to read")
    records = [_parse(bytes(memoryview(record))) for record in data]
    tree = _read_tree(records)
    has_graph = len(records) == 1 and len(records[0].options)
    return (
        tree,
        _read_prediction(records, tree),
        _read_recipe(records[0], tree) if has_graph else None,
    )


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """Write beside `path` and rename, so that an interruption leaves the earlier file whole."""
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".aiw-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename == draft:
            error.filename = os.fspath(path)
        raise
    finally:
        with suppress(OSError):
            os.remove(draft)
