"""A basis to and from the fields of stored records.

Nothing read is trusted: `record` checks sizes against the bytes at hand before any allocation, and
`checks` the indices before any kernel follows them.
"""

import dataclasses
import json
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._graph import WeightedGraph, breadth_first, graph_from_edges
from .._input import Labels, Options, labels_from_json, labels_to_json, option_values, read_options
from .._runtime import Array
from .._tree import TreeArrays
from .checks import checked_wavelets
from .interior import Interior
from .recipe import Recipe, read_points
from .record import Fields, Records, damaged, read_records, write_record, write_records

# Labels stand under a key that comes again, so that release 0.1.0 reads past them.
_LABELS = b'{"seed": '


def _by_position(rows: Array, indptr: Array) -> Array:
    """The indices that list the entries of the CSR rows `rows` one after another."""
    counts = indptr[rows + 1] - indptr[rows]
    return np.arange(counts.sum()) + np.repeat(indptr[rows] - (np.cumsum(counts) - counts), counts)


def _rows_by_record(tree: TreeArrays, ends: Array) -> Array:
    """A union lists its rows by level, while each record lists its own."""
    return np.argsort(np.searchsorted(ends, tree.merges.child, side="right"), kind="stable")


def _fields(basis: Interior, graph: WeightedGraph | None) -> list[Array]:
    tree, (indptr, starts, weights) = basis.tree, basis.prediction
    row_sizes, counts = indptr[1:] - indptr[:-1], np.zeros(basis.n_nodes, np.int16)
    counts.put(tree.merges.child, row_sizes)
    offsets = starts - tree.merges.child.repeat(row_sizes)
    fields = [tree.volume, tree.order, tree.level, counts, offsets, weights]
    return fields if graph is None else [*fields, *graph.edges()]


def encode(
    basis: Interior,
    graph: WeightedGraph | None,
    recipe: Recipe | None = None,
    labels: Labels = None,
) -> bytes:
    """One record, with as much as is given."""
    fields, columns, text = _fields(basis, graph), 0, b""
    if recipe is not None:
        values = option_values(recipe.options)
        points = np.zeros((0, 0)) if isinstance(values["embedding"], str) else values["embedding"]
        plain = {name: value for name, value in values.items() if not isinstance(value, np.ndarray)}
        del plain["progress"]
        columns, text = points.size // max(len(points), 1), json.dumps(plain).encode()
        if listed := labels_to_json(labels):
            text = b"%s%s, %s" % (_LABELS, json.dumps(listed).encode(), text[1:])
        fields += [points, np.frombuffer(text, np.uint8)]
    edges = 0 if graph is None else len(graph.indices) // 2
    return write_record(fields, (basis.n_nodes, len(fields[4]), edges, columns, len(text)))


def encode_each(basis: Interior, graph: WeightedGraph | None, bounds: Array) -> list[bytes]:
    """The records of a disjoint union, whose graph g has the nodes from `bounds[g]` on."""
    fields, sizes = _fields(basis, graph), np.diff(bounds)
    firsts = bounds[:-1].repeat(sizes)
    fields[1] = fields[1] - firsts
    entries = _by_position(_rows_by_record(basis.tree, bounds[1:]), basis.prediction.indptr)
    fields[4:6] = fields[4][entries], fields[5][entries]
    counts = np.zeros((len(sizes), 5), np.int64)
    counts[:, 0], counts[:, 1] = sizes, np.diff(np.append(0, np.cumsum(fields[3]))[bounds])
    if graph is not None:
        counts[:, 2] = np.diff(graph.indptr[bounds]) // 2
        fields[6:8] = (ends - firsts[ends] for ends in fields[6:8])
    return write_records(fields, counts)


def fits(graph: WeightedGraph, tree: TreeArrays) -> bool:
    """Whether the graph's components are the tree's."""
    labels, starts = tree.labels(0), breadth_first(graph.indptr, graph.indices)[1]
    same = (labels[graph.sources()] == labels[graph.indices]).all()
    return bool(same and len(starts) - 1 == np.count_nonzero(tree.level < 0))


def _read_graph(stored: Sequence[Array], sizes: Array, tree: TreeArrays) -> WeightedGraph:
    nodes, _, edges = sizes
    ends = np.array(stored[:2], np.int64)
    try:
        if ((ends < 0) | (ends >= nodes.repeat(edges))).any():
            raise ValueError("an edge leaves the graph")
        ends += (np.cumsum(nodes) - nodes).repeat(edges)
        graph = graph_from_edges(len(tree.order), ends[0], ends[1], stored[2])
    except ValueError as error:
        raise damaged(f"its graph cannot be read ({error})") from None
    if not fits(graph, tree):
        raise damaged("its graph does not fit its tree")
    return graph


def _read_recipe(fields: Fields, graph: WeightedGraph, volume: Array) -> Recipe:
    try:
        text = fields.options.tobytes()
        plain: dict[str, Any] = json.loads(text)
        if text.startswith(_LABELS + b"{"):
            labels = json.JSONDecoder().raw_decode(text.decode(), len(_LABELS))[0]
            graph = graph._replace(labels=labels_from_json(labels, len(volume)))
        options: Options = read_options({"vertex_weight": volume, **plain})
        if not all(isinstance(plain.get(name, ""), str) for name in ("vertex_weight", "embedding")):
            raise ValueError("an array stands among its options")
        if fields.points.size:
            points = read_points(graph, fields.points.reshape(len(volume), -1))
            options = dataclasses.replace(options, embedding=points)
    except (ValueError, TypeError, RecursionError) as error:
        raise damaged(f"its options cannot be read ({error})") from None
    return Recipe(graph, volume, options)


def decode(records: Records) -> Interior:
    """The disjoint union of the records. Only a lone record keeps its options."""
    fields, sizes = read_records(records)
    tree, prediction = checked_wavelets(fields, sizes)
    graph = partial(_read_graph, fields[6:9], sizes, tree)
    if len(records.sizes) == 1 and len(fields.options):
        return Interior(tree, prediction, _read_recipe(fields, graph(), tree.by_node(tree.volume)))
    # A record with a detail has an edge, unless its edges were left out.
    left_out = not sizes[2].all() and (tree.level[(sizes[2] == 0).repeat(sizes[0])] >= 0).any()
    return Interior(tree, prediction, None, None if left_out else graph)
